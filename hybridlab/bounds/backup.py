"""Making a cut: one Bellman backup, by Lagrangian duality (Chapter 9; the paper's section 3.3).

The cost-to-go is a minimum over transitions, so it is not convex, and the dual of one transition's
QP gives no valid cut. But for *any* slope ``a``, ::

    b(a) = min over transitions t, states x and inputs u of  cost(t, x, u) + V(x') - a x

is a valid intercept, where ``V`` is the value function one step later. It takes one QP for each
transition. This file computes intercepts. The file `slopes` chooses the slopes, and a poor choice
can only make a cut weak.

Everything here is in the mode's `Frame`. Slopes come as the rows of an array of shape (cuts, n).
"""

from math import inf
from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices, Mask
from ..convex.backends import Daqp
from ..convex.program import QP
from ..convex.qp import Solver
from ..programs.condensed import CondensedQP, condense
from ..programs.model import Model
from ..programs.stage import Stage
from .abstraction import can_follow
from .frame import frame_of
from .value_function import Levels, ValueFunction

STOP = -1  # the choice to end the trajectory, in place of the i-th transition that leaves the mode
LARGEST_SURCHARGE = 1e6  # stands for infinity, where a transition leads nowhere
MOST_AHEAD = 32  # transitions of the next mode; with more, the pairs take longer than the cuts


class Cuts(NamedTuple):
    """Cuts ``intercept + slope x``, with the `surcharges` that `ValueFunction` describes."""

    intercepts: Array  # (cuts,)
    slopes: Array  # (cuts, n)
    surcharges: Array  # (cuts, transitions that leave the mode)

    def at(self, states: Array) -> Array:
        """Return the value of each cut, in a column, at each state, in a row."""
        return states @ self.slopes.T + self.intercepts

    def select(self, chosen: Indices | Mask) -> "Cuts":
        """Keep some of the cuts."""
        return Cuts(*(part[chosen] for part in self))

    def joined(self, other: "Cuts") -> "Cuts":
        """Return these cuts followed by the others."""
        return Cuts(*map(np.concatenate, zip(self, other, strict=True)))


class Backup:
    """The choices of mode `q` with `steps_left` steps left, each followed by its value function.

    With ``with_costs=False`` all costs count as zero, and the cuts are feasibility cuts.

    A backup that `looks_ahead` goes beyond the paper. After a given transition, only some of those
    that leave the next mode can be taken at all. So each cut of the next value function may be
    raised by its least surcharge among those. That takes a QP for each pair, once for all steps.

    Attributes
    ----------
    qps : dict
        For each choice not known to be infeasible, a QP whose first ``n`` variables are the state.
    contacts, heights : ndarray
        The states at which the cuts so far touch the backup, and the backup's value at each.
    """

    def __init__(
        self,
        model: Model,
        levels: Levels,
        steps_left: int,
        q: int,
        solver: Solver,
        looks_ahead: bool = False,
        with_costs: bool = True,
    ) -> None:
        self.n = model.n
        self.frame = frame_of(model, q)
        self.contacts = np.zeros((0, model.n))
        self.heights = np.zeros(0)
        self._solver = solver
        self._leaving = model.leaving[q]

        start = CondensedQP.anywhere_in(model.domains[q], self.frame.centre, self.frame.scale)
        self.qps: dict[int, QP] = {}
        weight = 1 / self.frame.unit if with_costs else 0.0
        choices = _choices(model, levels, steps_left, q, with_costs, looks_ahead)
        for choice, (stages, constant) in choices.items():
            condensed = condense(start, stages)
            qp = condensed.program()
            constant += qp.constant - condensed.cost_error(None)
            constant = weight * constant if with_costs else 0.0
            self.qps[choice] = qp._replace(
                H=weight * qp.H, f=weight * qp.f, constant=constant, unit=1.0
            )
        self._backends = {choice: Daqp(qp) for choice, qp in self.qps.items()}

    def intercepts(self, slopes: Array) -> Cuts:
        """Return the highest valid cut for each slope (Lemma 9.1)."""
        # For each choice and each slope, minimise cost + V(x') - slope x. The last row is STOP's.
        by_choice = np.full((len(self._leaving) + 1, len(slopes)), inf)
        states = np.zeros((len(by_choice), *slopes.shape))
        for choice, qp in list(self.qps.items()):
            linear_terms = qp.f - slopes.dot(np.eye(self.n, len(qp.f)))
            bounds, minimisers = self._solver.solve_each(qp, linear_terms, self._backends[choice])
            by_choice[choice] = bounds
            states[choice] = minimisers[:, : self.n]
            if bounds[0] == inf:
                del self.qps[choice]

        # A cut must hold whichever choice is made. It touches the backup at that choice's state.
        least = by_choice.min(0)
        contacts = states[by_choice.argmin(0), np.arange(len(slopes))]
        known = np.isfinite(least)
        heights = least + np.vecdot(slopes, contacts)
        self.contacts = np.concatenate([self.contacts, contacts[known]])
        self.heights = np.concatenate([self.heights, heights[known]])
        surcharges = (by_choice[:STOP] - np.where(known, least, 0)).T
        return Cuts(least, slopes, np.minimum(np.maximum(surcharges, 0), LARGEST_SURCHARGE))

    def value_function(self, constant: float, cuts: Cuts) -> ValueFunction:
        """Express a constant and some optimality cuts in the user's units."""
        unit = self.frame.unit
        rows = self.frame.user_cuts(np.column_stack([cuts.intercepts, cuts.slopes]), unit)
        return ValueFunction(constant * unit, rows, rows[:0], cuts.surcharges * unit)


def _choices(
    model: Model, levels: Levels, steps_left: int, q: int, with_costs: bool, looks_ahead: bool
) -> dict[int, tuple[list[Stage], float]]:
    """List what each choice adds to a QP: its stages, and the constant of its value function."""
    choices = {}
    if q in model.goals and (steps_left == 0 or not model.exact_length):
        choices[STOP] = [model.ending(q)], 0.0
    for i, t in enumerate(model.leaving[q] if steps_left else ()):
        r = model.target[t]
        later = levels[steps_left - 1][r]
        if later.constant == inf:
            continue
        if steps_left == 1:  # the terminal cost is known exactly
            choices[i] = [model.stage(t), model.ending(r)], 0.0
            continue
        if not with_costs:
            later = ValueFunction.flat(model.n, 0.0, later.feasibility_cuts)
        stage = later.after(t, model.stage(t), model.domains[r])
        must_go_on = model.exact_length or r not in model.goals  # a stop would raise no cut
        following = model.leaving[r]
        if looks_ahead and must_go_on and later.surcharges.size and len(following) <= MOST_AHEAD:
            stage = later.raised(stage, [can_follow(model, t, each) for each in following])
        choices[i] = [stage], later.constant
    return choices
