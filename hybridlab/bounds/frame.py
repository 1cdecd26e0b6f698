"""Coordinates in which to choose cuts.

Cuts are kept in the user's units. But to say which slopes are steep, or which states are far
apart, the states and the costs must first be brought to a size near 1. A `Frame` does that::

    x = centre + scale * (x in the frame),          cost = unit * (cost in the frame)

It steers only the choice of cuts, never their validity.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..convex.program import ROUNDING
from ..hybrid.system import box_around
from ..programs.law import units_of
from ..programs.model import Model, per_model

# Modes share one frame, so that their cuts are alike, unless it would be this much too large.
LARGEST_MISFIT = 100


class Frame(NamedTuple):
    """A `centre` and a `scale` for the state, each of shape (n,), and a `unit` of cost."""

    centre: Array
    scale: Array
    unit: float

    def inside(self, states: Array) -> Array:
        """Express the user's states in the frame."""
        return (states - self.centre) / self.scale

    def user_cuts(self, cuts: Array, unit: float) -> Array:
        """Express rows ``[intercept, slope]`` in the user's states, multiplied by `unit`."""
        slopes = cuts[:, 1:] / self.scale
        rounding = ROUNDING * abs(slopes) @ abs(self.centre)
        return unit * np.column_stack([cuts[:, 0] - slopes @ self.centre - rounding, slopes])


@per_model
def frame_of(model: Model, q: int) -> Frame:
    """Return the frame of mode `q`."""
    shared = _shared_frame(model)
    centre, scale = _around(*model.domains[q].bounding_box)
    distance = abs(centre - shared.centre) + shared.scale
    return (
        shared if (distance <= LARGEST_MISFIT * scale).all() else Frame(centre, scale, shared.unit)
    )


@per_model
def _shared_frame(model: Model) -> Frame:
    return Frame(*_around(*box_around(model.domains).bounding_box), _typical_cost(model))


def _around(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the centre and the scale for a box. In a lopsided one, the centre is near zero."""
    near_zero = np.maximum(lower, -upper) < (upper - lower) / 100
    centre = np.where(near_zero, np.clip(0, lower, upper), (lower + upper) / 2)
    reach = np.maximum(upper - centre, centre - lower)
    return centre, _power_of_two(units_of(centre - reach, centre + reach))


def _typical_cost(model: Model) -> float:
    """Return the median size of the costs, which a few heavy penalties do not move."""
    some = range(0, len(model.source), 1 + len(model.source) // 50)
    stages = [*map(model.stage, some), *map(model.ending, sorted(model.goals)[:1])]
    sizes = [stage.unit for stage in stages if stage.unit]
    sizes = sizes or [abs(stage.cost[0, 0]) for stage in stages if stage.cost[0, 0]] or [1.0]
    return float(_power_of_two(np.array(sorted(sizes)[(len(sizes) - 1) // 2])))


def _power_of_two(size: Array) -> Array:
    """Round up to a power of two, by which one can scale without rounding."""
    return 2.0 ** np.ceil(np.log2(size) - 1e-6)
