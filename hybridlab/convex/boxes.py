"""Boxes, given by their lower and their upper limits."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .._checks import Array

Box = tuple[Array, Array]


def hull(points: Iterable[Any]) -> Array:
    """Return the lower and the upper corner of a box around some points, or stacks of them."""
    corners = np.vstack([*points])
    return np.array([corners.min(axis=0), corners.max(axis=0)])


def span(rows: Array, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the least and the largest value of each row on a box."""
    rising = np.maximum(rows, 0).mT
    falling = np.minimum(rows, 0).mT
    return lower @ rising + upper @ falling, upper @ rising + lower @ falling
