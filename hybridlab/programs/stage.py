"""One step as a piece of a QP (Chapter 6, "The condensed QP of a prefix").

A `Stage` brings ``k`` new variables ``w`` into a QP. Its matrices act on ::

    s = [1; x - origin; w]          (1 + n + k entries)

whose leading 1 lets one matrix hold both the linear and the constant terms. The stage costs
``s' cost s / 2``, demands ``rows s <= 0``, and leads to the state ``dynamics s``.

The variables are the inputs, shifted and scaled to a size near 1. Each row is divided by the size
of its own set, so that one tolerance suits all rows.
"""

from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..convex.polytope import Polytope
from ..convex.program import ROUNDING
from .feedback import feedback_for
from .law import Law, units_of


class Stage(NamedTuple):
    """The matrices of one step, with ``r`` rows."""

    origin: Array  # (n,)
    cost: Array  # (1 + n + k, 1 + n + k)
    rows: Array  # (r, 1 + n + k)
    dynamics: Array  # (n, 1 + n + k)
    inputs: Array  # (inputs and helpers, 1 + n + k), from s to their values
    box: Array  # (k, 2), the lower and the upper limit of each variable
    unit: float  # the rough size of the cost's coefficients

    def around(self, w: Array) -> "Stage":
        """Return the same stage with its variables measured from `w`."""
        shift = np.eye(len(self.cost))
        shift[len(shift) - len(w) :, 0] = w
        return self._substituted(shift, self.box - w[:, None])

    def with_variable(self) -> "Stage":
        """Return a copy with one more variable, which lies between 0 and 1 and has no effect."""
        ignoring = np.eye(len(self.cost), len(self.cost) + 1)
        return self._substituted(ignoring, np.vstack([self.box, [0, 1]]))

    def _substituted(self, T: Array, box: Array) -> "Stage":
        """Write ``s`` as `T` times a new vector, whose variables have the given box."""
        origin, cost, rows, dynamics, inputs, _, unit = self
        cost = T.T.dot(cost).dot(T)
        return Stage(origin, cost, rows.dot(T), dynamics.dot(T), inputs.dot(T), box, unit)


def stage_of(law: Law, domain: Polytope, arrival: Polytope | None, feedback: bool = False) -> Stage:
    """Make the stage that follows `law` from a state known to be in `domain`, into `arrival`."""
    n = len(law.A)
    reference, gradient, level = law.expansion
    origin = reference[:n]
    moving = n + np.flatnonzero(law.upper[n:] > law.lower[n:])  # a fixed input needs no variable
    k = len(moving)

    # `error` maps s to z - reference.
    error = np.zeros((len(law.lower), 1 + n + k))
    error[:n, 1 : 1 + n] = np.eye(n)
    error[moving, 1 + n :] = np.diag(law.units[moving])
    limits = ([law.lower, law.upper] - reference) / law.units
    box = limits[:, moving]
    step = np.hstack([law.A, law.B])

    # The box needs rows where neither the domain nor the box of the variables enforces it.
    axes = np.eye(len(law.lower))
    above = np.flatnonzero(law.upper[:n] < domain.bounding_box[1])
    below = np.flatnonzero(law.lower[:n] > domain.bounding_box[0])
    units = law.units[:n]
    if feedback and (found := feedback_for(step * law.units / units[:, None], moving, *limits)):
        gain, least, most = found
        box = np.array([least, most])
        error[moving, 1 : 1 + n] = law.units[moving, None] * gain / units
        above = np.append(above, moving)
        below = np.append(below, moving)

    z = error.copy()
    z[:, 0] = reference
    dynamics = step @ z
    dynamics[:, 0] += law.drift

    A = np.vstack([law.rows, axes[above], -axes[below]])
    b = np.concatenate([law.limits, law.upper[above], -law.lower[below]])
    rows = scaled_rows(A, b, z, law.units)
    if arrival is not None:
        there = units_of(*arrival.bounding_box)
        rows = np.vstack([rows, scaled_rows(arrival.A, arrival.b, dynamics, there)])

    curved = error[: law.cost.dimension]
    cost = 2 * curved.T @ law.cost.H @ curved
    cost[0] = cost[:, 0] = gradient @ error
    sizes = np.concatenate([[1], units, np.ones(k)])
    unit = float(abs(cost * sizes * sizes[:, None]).max())
    cost[0, 0] = 2 * level
    return Stage(origin, cost, rows, dynamics, z[n:], box.T, unit)


def scaled_rows(A: Array, b: Array, point: Array, units: Array) -> Array:
    """Write ``A (point s) <= b`` as rows on ``s``, in which one of `units` counts as about 1.

    The rows are loosened by the rounding error of this very computation.
    """
    rows = A @ point
    rows[:, 0] -= b + ROUNDING * (abs(b) + abs(A) @ abs(point[:, 0]))
    sizes = abs(A * units).max(1, initial=0)
    constant = sizes == 0
    sizes[constant] = np.where(b == 0, 1, abs(b))[constant]
    return rows / sizes[:, None]
