"""The condensed QP of a prefix (Chapter 6, "The condensed QP of a prefix").

Along a fixed sequence of transitions, each state is an affine function of the inputs before it.
Substituting those functions leaves a QP in the inputs alone. For ``k`` variables ``w`` so far, a
`CondensedQP` holds three matrices that act on ::

    p = [1; error; w]          (2 + k entries)

The cost so far is ``p' cost p / 2``, the constraints are ``rows p <= 0``, and the last state is
``state p``.

So ``cost`` holds the book's ``2 M``, ``f`` and ``2 r``, and ``rows`` its ``E`` and ``-e``.

The entry ``error`` is no variable. Its column carries an estimate of the rounding errors made so
far, which unstable dynamics amplify just as they do the state. The QP is loosened by that much, so
that rounding never passes for a proof.
"""

from collections.abc import Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..convex.polytope import Polytope
from ..convex.program import INFEASIBLE, QP, ROUNDING, Answer, unit_of
from ..convex.qp import Solver
from .law import units_of
from .stage import Stage, scaled_rows

ONE, ERROR, VARIABLES = 0, 1, slice(2, None)  # the entries of p
_NO_LIMIT = np.array(-inf)


class CondensedQP(NamedTuple):
    """The cost and the constraints of some steps, as functions of their variables."""

    cost: Array  # (2 + k, 2 + k)
    rows: Array  # (r, 2 + k)
    state: Array  # (n, 2 + k)
    box: Array  # (k, 2), the lower and the upper limit of each variable

    @classmethod
    def starting_at(cls, state: Array) -> "CondensedQP":
        """Return the QP of the empty prefix, which has no variables."""
        known = np.array([state, ROUNDING * abs(state)]).T
        return cls(np.zeros((2, 2)), np.zeros((0, 2)), known, np.zeros((0, 2)))

    @classmethod
    def anywhere_in(cls, domain: Polytope, centre: Array, scale: Array) -> "CondensedQP":
        """Start at any state ``x`` of a domain. The variables are ``(x - centre) / scale``."""
        n = len(centre)
        state = np.zeros((n, 2 + n))
        state[:, ONE] = centre
        state[:, ERROR] = ROUNDING * abs(centre)
        state[:, VARIABLES] = np.diag(scale)
        box = np.sort(domain.bounding_box, axis=0)  # rounding may swap them on a flat axis
        rows = state[:0]
        if not domain.is_box:
            slanted = np.count_nonzero(domain.A, axis=1) > 1
            rows = scaled_rows(domain.A[slanted], domain.b[slanted], state, units_of(*box))
        cost = np.zeros((2 + n, 2 + n))
        return cls(cost, rows, state, ((box - centre) / scale).T)

    def leading(self, rows: int, k: int) -> "CondensedQP":
        """Keep the first rows and variables. This undoes what a value function has added."""
        p = slice(2 + k)
        return CondensedQP(self.cost[p, p], self.rows[:rows, p], self.state[:, p], self.box[:k])

    def program(self) -> QP:
        """Write it out for a solver."""
        cost, rows, _, box = self
        H = cost[VARIABLES, VARIABLES].copy()
        f = cost[ONE, VARIABLES]
        A = rows[:, VARIABLES].copy()
        upper = np.concatenate([box[:, 1], abs(rows[:, ERROR]) - rows[:, ONE]])
        lower = np.concatenate([box[:, 0], _NO_LIMIT.repeat(len(A))])
        return QP(H, f, cost.item(ONE, ONE) / 2, A, lower, upper, unit_of(H, f))

    def solve(self, solver: Solver, constant: float = 0.0) -> Answer:
        """Minimise the cost, plus a `constant`."""
        return self.loosened(solver.solve(self.program()), constant)

    def loosened(self, answer: Answer, constant: float = 0.0) -> Answer:
        """Lower the bound of an answer by what rounding errors do to the cost; add a `constant`."""
        lower_bound, w, multipliers = answer
        if lower_bound == inf:
            return INFEASIBLE
        lower_bound = float(lower_bound - self.cost_error(w) + constant)
        return Answer(lower_bound if lower_bound > -inf else -inf, w, multipliers)  # never NaN

    def solve_closely(self, solver: Solver, unit: float) -> Answer:
        """Minimise the cost, with the variables and the rows measured in a small `unit`."""
        scale = np.append([1, 1], np.full(len(self.box), unit))
        cost = self.cost * scale * scale[:, None]
        rows = self.rows * scale / unit
        magnified = CondensedQP(cost, rows, self.state, self.box / unit)
        lower_bound, w, _ = magnified.solve(solver)
        return Answer(lower_bound, None if w is None else unit * w)

    def cost_error(self, w: Array | None) -> float:
        """Estimate what the rounding errors do to the cost at `w`, or at zero if that is None."""
        cost = self.cost
        slope = 0.0 if w is None else float(cost[ERROR, VARIABLES].dot(w))
        return abs(cost.item(ERROR, ONE) + slope) + cost.item(ERROR, ERROR)


def condense(prefix: CondensedQP, stages: Sequence[Stage]) -> CondensedQP:
    """Return the condensed QP of `prefix` followed by `stages`."""
    state = prefix.state
    n, old = state.shape
    box = np.concatenate([prefix.box] + [stage.box for stage in stages])
    width = 2 + len(box)
    rows = [np.zeros((len(prefix.rows), width))]
    rows[0][:, :old] = prefix.rows
    arguments = []
    weighted = []

    column = old
    for stage in stages:
        # Write the stage's s = [1; x - origin; w] in terms of p.
        s = np.zeros((len(stage.cost), width))
        s[0, ONE] = 1
        s[1 : 1 + n, : state.shape[1]] = state
        offset = s[1 : 1 + n, ONE]
        offset -= stage.origin
        for i in range(1 + n, len(s)):
            s[i, column] = 1
            column += 1

        # Substitute that into its cost, its rows and its dynamics.
        arguments.append(s)
        weighted.append(stage.cost.dot(s))
        rows.append(stage.rows.dot(s))
        state = stage.dynamics.dot(s)
        errors = state[:, ERROR]
        errors += np.copysign(ROUNDING * abs(stage.dynamics).dot(abs(s[:, ONE])), errors)

    cost = np.concatenate(arguments).T.dot(np.concatenate(weighted))
    cost[:old, :old] += prefix.cost
    return CondensedQP(cost, np.concatenate(rows), state, box)


def simulate(state: Array, stages: Sequence[Stage], w: Array) -> tuple[Array, list[Array]]:
    """Play the variables `w` through `stages`; return all the states, and each stage's inputs."""
    states = [state]
    inputs = []
    for stage in stages:
        k = len(stage.box)
        s = np.concatenate([[1], states[-1] - stage.origin, w[:k]])
        w = w[k:]
        inputs.append(stage.inputs.dot(s))
        states.append(stage.dynamics.dot(s))
    return np.array(states), inputs
