"""Redundant rows, and shadows, of a bounded set ``{z : A z <= b}`` with ``A`` of shape (r, d).

A row is redundant if its largest value on the other rows respects it. A coordinate is projected
away by Fourier-Motzkin elimination: the rows ``z[-1] <= p(z[:-1])`` and ``z[-1] >= q(z[:-1])`` can
be met together exactly where ``q <= p``, so each such pair gives a row of the shadow.
"""

import numpy as np

from .._checks import Array
from .frame import NEGLIGIBLE, Extent, is_proven_empty
from .linear import deepest, maximise
from .program import ROUNDING


def without_redundant_rows(A: Array, b: Array, extent: Extent) -> tuple[Array, Array]:
    """Drop the rows that the others imply. Of two equal rows, the first stays."""
    b = _reconciled(A, b, extent)
    frame = extent.frame(A, b)

    # Each row is tested in a box twice as large, so that the box itself implies none of them.
    keep = np.ones(len(b), bool)
    halved = frame.b / 2
    for i in reversed(range(len(b))):
        keep[i] = False
        most = 2 * maximise(frame.A[i, None], frame.A[keep], halved[keep]).bounds[0]
        keep[i] = most > frame.b[i] + NEGLIGIBLE
    return A[keep], b[keep]


def shadow(A: Array, b: Array, extent: Extent, dimension: int) -> tuple[Array, Array]:
    """Return the rows of the set's shadow on its first `dimension` coordinates."""
    A, b = without_redundant_rows(A, b, extent)
    for d in reversed(range(dimension, A.shape[1])):
        A, b = _eliminate_last(A, b, extent.frame(A, b).scale)
        extent = extent.take(range(d))
        A, b = without_redundant_rows(A, b, extent)
    return A, b


def cancel(sums: Array, sizes: Array) -> Array:
    """Set to zero the sums that are only the rounding error of terms of the given total size."""
    return np.where(abs(sums) <= 4 * ROUNDING * sizes, 0, sums)


def _reconciled(A: Array, b: Array, extent: Extent) -> Array:
    """Move rows that miss each other by rounding until they meet, since the set is not empty."""
    if not is_proven_empty(A, b, extent.box):
        return b
    frame = extent.frame(A, b)
    _, _, point = deepest(frame.A, frame.b)
    return np.maximum(b, A @ (frame.centre + frame.scale * point))


def _eliminate_last(A: Array, b: Array, scale: Array) -> tuple[Array, Array]:
    """Add each upper limit on the last coordinate to each lower limit on it."""
    slope = A[:, -1]
    rows = np.column_stack([A[:, :-1], b]) / np.where(slope, abs(slope), 1)[:, None]
    above = rows[slope > 0, None]
    below = rows[slope < 0]
    sums = above + below
    sizes = abs(above) + abs(below)

    # The two sides of a flat set add up to mere noise, which must not become a row.
    variation = abs(sums[..., :-1]) @ scale[:-1]
    is_real = variation > NEGLIGIBLE * (sizes[..., :-1] @ scale[:-1])
    rows = np.vstack([rows[slope == 0], cancel(sums, sizes)[is_real]])

    rows /= abs(rows[:, :-1]).max(axis=1, keepdims=True)
    return rows[:, :-1], rows[:, -1]
