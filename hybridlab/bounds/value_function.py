"""A convex lower bound on the cost-to-go from the states of one mode (Chapter 9).

::

    V(x) = max(constant, max over j of  b_j + a_j x)     where all feasibility cuts hold,

and infinity elsewhere. Each cut is a row ``[b, a]``, intercept first, in the user's units. An
optimality cut lies below the cost-to-go. A feasibility cut, ``b + a x <= 0``, holds at every state
that can still finish.
"""

from math import inf

import numpy as np

from .._checks import Array, Indices
from ..convex.boxes import span
from ..convex.polytope import Polytope
from ..convex.program import FEASIBLE, ROUNDING
from ..programs.stage import Stage

# The variable for the highest cut gets this much curvature. More is easier on the QP solvers, and
# lowers the bound by up to that fraction of the cut's height.
CUT_CURVATURE = 1e-4


class ValueFunction:
    """The bound for one mode and one number of steps left. Learning replaces it by a new one.

    Attributes
    ----------
    constant : float
        Infinite if the mode has no way to the target. With optimality cuts, it must be finite.
    optimality_cuts, feasibility_cuts : (cuts, 1 + n) ndarray
        The cuts.
    surcharges : (optimality cuts, transitions that leave the mode) ndarray
        A cut's intercept is the least of one intercept for each transition. Once the next
        transition is known to be the mode's i-th, cut j may be raised by ``surcharges[j, i]``.
        An empty array stands for zeros.
    """

    def __init__(
        self, constant: float, optimality_cuts: Array, feasibility_cuts: Array, surcharges: Array
    ) -> None:
        self.constant = constant
        self.optimality_cuts = optimality_cuts
        self.feasibility_cuts = feasibility_cuts
        self.surcharges = surcharges
        self.size = len(optimality_cuts) + len(feasibility_cuts)
        self._height = 0.0  # the range of theta, once it is known
        self._joined: dict[int, tuple[Stage, Stage]] = {}  # see `after`

    @classmethod
    def flat(
        cls, n: int, constant: float, feasibility_cuts: Array | None = None
    ) -> "ValueFunction":
        """Return a function of `n` states that has no optimality cuts."""
        none = np.zeros((0, 1 + n))
        feasibility_cuts = none if feasibility_cuts is None else feasibility_cuts
        return cls(constant, none, feasibility_cuts, np.zeros((0, 0)))

    def __call__(self, state: Array) -> float:
        """Return the value at a state."""
        if not self.size:
            return self.constant
        if evaluate(self.feasibility_cuts, state).max(initial=0) > 2 * FEASIBLE:
            return inf
        return float(evaluate(self.optimality_cuts, state).max(initial=self.constant))

    def after(self, t: int, stage: Stage, domain: Polytope) -> Stage:
        """Return the `stage` of transition `t`, followed by ``V - constant`` on its `domain`.

        The cuts add rows, with the optimality cuts last. If there are any of those, a last variable
        ``w`` between 0 and 1 gives the book's theta, as ``constant + height * w``. Each optimality
        cut demands ``cut <= theta``, and the stage also costs ``theta - constant``.
        """
        if not self.size:
            return stage
        if t not in self._joined or self._joined[t][0] is not stage:
            self._joined[t] = stage, self._join(stage, domain)
        return self._joined[t][1]

    def raised(self, joined: Stage, possible: list[bool]) -> Stage:
        """Raise the cuts in a result of `after`, given which transitions are `possible` next.

        A cut rises by at most half the range of theta, and so stays within that range.
        """
        rises = (self.surcharges[:, possible] / self._height).min(1, initial=0.5)
        rows = joined.rows.copy()
        rows[-len(rises) :, 0] += rises
        return joined._replace(rows=rows)

    def surcharges_at(self, multipliers: Array) -> Array:
        """Mix the surcharges of the cuts by the multipliers of a QP that ends with them."""
        weights = multipliers[-len(self.optimality_cuts) :]  # a checked answer has none below zero
        return weights.dot(self.surcharges) / self._height

    def _join(self, stage: Stage, domain: Polytope) -> Stage:
        cuts = np.concatenate([self.feasibility_cuts, self.optimality_cuts])
        rows = cuts[:, 1:].dot(stage.dynamics)
        rows[:, 0] = evaluate(cuts, stage.dynamics[:, 0])
        rows = np.concatenate([stage.rows, rows])
        if not len(self.optimality_cuts):
            return stage._replace(rows=rows)

        if not self._height:
            origin = np.clip(0, *domain.bounding_box)
            rises = span(self.optimality_cuts[:, 1:], *(domain.bounding_box - origin))[1]
            at_origin = evaluate(self.optimality_cuts, origin) - self.constant
            self._height = 2 * float((abs(at_origin) + rises).max()) or 1.0

        joined = stage._replace(rows=rows).with_variable()
        optimality = joined.rows[-len(self.optimality_cuts) :]
        optimality[:, 0] -= self.constant
        optimality /= self._height
        optimality[:, -1] = -1

        # On [0, 1], this cost is just below height * w.
        joined.cost[0, -1] = joined.cost[-1, 0] = self._height * (1 - CUT_CURVATURE)
        joined.cost[-1, -1] = 2 * self._height * CUT_CURVATURE
        return joined


Levels = list[list[ValueFunction]]  # by steps left, then by mode


def evaluate(cuts: Array, state: Array) -> Array:
    """Return the value of each cut at a state, less the rounding error of computing it."""
    point = np.concatenate([[1], state])
    return cuts.dot(point) - ROUNDING * abs(cuts).dot(abs(point))


def larger(first: ValueFunction, second: ValueFunction) -> ValueFunction:
    """Return the larger of two value functions of one mode (Proposition 9.1)."""
    if first.constant == inf or first is second:
        return first
    if second.constant == inf:
        return second
    optimality = np.vstack([first.optimality_cuts, second.optimality_cuts])
    feasibility = np.vstack([first.feasibility_cuts, second.feasibility_cuts])
    with_cuts = [each for each in (first, second) if len(each.optimality_cuts)] or [first]
    surcharges = np.vstack([each.surcharges for each in with_cuts])
    kept = _highest(optimality)
    constant = max(first.constant, second.constant)
    return ValueFunction(
        constant, optimality[kept], feasibility[_highest(feasibility)], surcharges[kept]
    )


def _highest(cuts: Array) -> Indices:
    """Pick, of the cuts with the same slope, only the highest."""
    order = np.lexsort(cuts.T)
    last_of_its_slope = np.append(np.diff(cuts[order, 1:], axis=0).any(1), True)
    return order[last_of_its_slope[: len(cuts)]]
