"""The relaxed QP from one initial state, for any set of allowed edges (Chapter 11).

It minimises the cost of the `Relaxation`, with each side limited by the allowed law that reaches
furthest. Every real trajectory on allowed edges meets those limits, so the minimum is a lower
bound. By duality, the cost of such a trajectory is even at least ::

    the minimum  +  the multipliers times the slacks  +  the sum over steps of  d'Hd,

where ``d`` is its distance from the minimiser. An edge whose law reaches less far leaves a slack,
and one whose law does not hold the minimiser forces a distance. Those two make its *price*.

Sets of edges, and numbers on them, are vectors in the order of the `UnrolledGraph`.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from ..convex.backends import Backend
from ..convex.boxes import span
from ..convex.clock import SECONDS_PER_PRODUCT, remaining
from ..convex.program import ROUNDING
from ..convex.qp import Solver
from ..programs.condensed import ERROR, ONE, CondensedQP, condense
from .lifting import NoRelaxation
from .relaxation import OUT_OF_REACH, Relaxation


class RelaxedAnswer(NamedTuple):
    """The outcome of a relaxed QP. With no minimiser, no side is exceeded.

    No path of allowed edges costs less than `lower_bound` plus the `prices` of its edges.
    """

    lower_bound: float
    minimiser: Array | None
    prices: Array  # (edges,)
    excess: Array  # (sides, laws, layers): how far the minimiser is beyond each reach
    strays: Array  # (edges,): the most of that


class RelaxedQP:
    """The relaxed QP from `state`.

    Attributes
    ----------
    within_reach : (edges,) ndarray
        The edges of the paths that are not ruled out by the limits of the variables alone.
    least_prices : float
        The prices along any of those paths add up to at least this.
    any_counts : (2, switches) ndarray
        Lower and upper limits on the `counts`, less their constant terms, that rule nothing out.
    """

    def __init__(self, relaxation: Relaxation, state: Array, solver: Solver) -> None:
        self.relaxation = relaxation
        self._solver = solver
        self._backend: Backend | None = None
        layers = len(relaxation.stages)
        variables = relaxation.counts.shape[1] - 1

        # Setting up a QP cannot be interrupted.
        if relaxation.entries * variables * SECONDS_PER_PRODUCT > remaining():
            raise NoRelaxation("the relaxed QP would take longer than the time limit")
        self._cells = relaxation.laws * layers + relaxation.graph.steps
        self.any_counts = np.array([[-1], [layers]]) - relaxation.counts[:, 0]

        # The motion with all variables at zero shifts every limit, and its errors loosen them.
        self._condensed = condensed = condense(CondensedQP.starting_at(state), relaxation.stages)
        qp = condensed.program()
        offsets, errors = np.vstack([np.zeros((variables, 2)), condensed.rows[:, [ONE, ERROR]]]).T
        shifts = _both_sides(abs(errors) - offsets, abs(errors) + offsets)
        widest = relaxation.widest + shifts
        sides = relaxation.sides
        reaches = relaxation.reaches + shifts[sides][:, None]

        # The box of the variables rules out some edges.
        box = condensed.box.T
        least, most = map(np.append, box, span(qp.A, *box))
        nearest = _both_sides(least, -most)
        nearest -= OUT_OF_REACH + 1e3 * ROUNDING * (abs(nearest) + abs(shifts))
        misses = (nearest[sides][:, None] > reaches).any(0).take(self._cells)
        misses |= (nearest > widest).any()
        totals, _ = relaxation.graph.lightest(np.where(misses, inf, relaxation.constants))
        self.within_reach = totals < inf
        self.least_prices = float(totals.min())

        # That has settled the rows which no variable moves. Their extents are 0, so 1 is no limit.
        moves = np.append(np.ones(variables), abs(qp.A).sum(1))
        is_settled = _both_sides(moves, moves) == 0
        self._widest = np.where(is_settled, 1, widest)
        self._reaches = np.where(is_settled[sides][:, None], 1, reaches)
        self._qp = qp._replace(A=np.concatenate([qp.A, relaxation.counts[:, 1:]]))

    def solve(self, allowed: Mask, count_limits: Array) -> RelaxedAnswer:
        """Solve the QP for a set of edges that has some in every layer, and limits on counts."""
        relaxation = self.relaxation
        sides = relaxation.sides
        reaches = self._reaches

        # Each side is limited by the allowed law that reaches furthest.
        limits = self._widest.copy()
        limits[sides] = np.where(self.laws_of(allowed), reaches, -inf).max(1)
        extents = len(limits) // 2
        upper = limits[:extents]
        lower = np.minimum(-limits[extents:-1], upper)
        lower = np.concatenate([lower, count_limits[0]])
        upper = np.concatenate([upper, count_limits[1]])

        qp = self._qp._replace(lower=lower, upper=upper)
        if self._backend is None and len(qp.f):
            self._backend = self._solver.backend(qp)
        answer = self._solver.solve(qp, self._backend)
        lower_bound, w, multipliers = self._condensed.loosened(answer)

        excess = np.zeros(reaches.shape)
        if w is not None:
            point = np.concatenate([w, qp.A.dot(w)])[:extents]
            point = np.minimum(_both_sides(point, -point), limits)
            excess = np.maximum(point[sides][:, None] - reaches, 0)

        # A limit with a multiplier binds, so a law's slack there is the minimiser's excess over it.
        prices = relaxation.constants
        if multipliers is not None:
            rates = np.maximum(_both_sides(multipliers[:extents], -multipliers[:extents]), 0)
            charges = excess * (rates[sides][:, None] + relaxation.rises[:, None] * excess)
            prices = prices + charges.sum(0).take(self._cells)
        return RelaxedAnswer(lower_bound, w, prices, excess, excess.max(0).take(self._cells))

    def laws_of(self, edges: Mask) -> Mask:
        """Return a table of shape (laws, layers) that marks the laws of some edges."""
        table = np.zeros(self._reaches.shape[1:], bool)
        table.put(self._cells[edges], True)
        return table


def _both_sides(upper: Array, lower: Array) -> Array:
    """Lay out numbers for the upper and the lower sides of the extents, and the padding."""
    return np.concatenate([upper, lower, _PADDING])


_PADDING = np.zeros(1)
