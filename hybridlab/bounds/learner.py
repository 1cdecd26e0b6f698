"""Learning: raising value functions with the cuts that a `Backup` makes (Chapter 9)."""

from functools import cached_property
from math import inf

import numpy as np

from .._checks import Array
from ..convex.boxes import span
from ..convex.qp import Solver
from ..programs.model import Model
from .backup import Backup
from .slopes import best_feasibility_cuts, best_optimality_cuts
from .value_function import Levels, ValueFunction, larger

LEAST_GAIN = 1e-6  # a cut must gain this much in its frame; each cut kept slows later QPs
RAYS_PER_STATE = 6  # more rays give tighter feasibility cuts, for more QPs
TRIALS = 15  # of the search for a slope; it nearly always ends sooner


class Learner:
    """Raises the value functions of `levels`, one at a time. They are valid at every moment.

    See `Backup` for `looks_ahead`.
    """

    def __init__(
        self, model: Model, levels: Levels, solver: Solver, looks_ahead: bool = False
    ) -> None:
        self.looks_ahead = looks_ahead
        self.model = model
        self.levels = levels
        self.solver = solver

    @cached_property
    def random(self) -> np.random.RandomState:
        """Random numbers that are the same in every run."""
        return np.random.RandomState(0)

    def add_optimality_cuts(
        self, steps_left: int, q: int, states: Array, trials: int = TRIALS
    ) -> None:
        """Add the best cut at each of `states`, if it raises the value function there."""
        old = self.levels[steps_left][q]
        if old.constant == inf:
            return
        backup = Backup(self.model, self.levels, steps_left, q, self.solver, self.looks_ahead)
        frame = backup.frame
        samples, cuts = best_optimality_cuts(backup, frame.inside(states), trials)
        if not backup.qps:  # no choice is feasible
            self.levels[steps_left][q] = ValueFunction.flat(self.model.n, inf)
            return

        # The first cut is flat, and so gives the constant.
        constant = max(old.constant / frame.unit, float(cuts.intercepts[0]))
        if constant == -inf:
            return
        points = np.column_stack([np.ones(len(samples)), frame.centre + frame.scale * samples])
        before = (points @ old.optimality_cuts.T / frame.unit).max(1, initial=constant)
        gains = cuts.at(samples) > (before + LEAST_GAIN * (1 + abs(before)))[:, None]
        if gains.any() or constant > old.constant / frame.unit + LEAST_GAIN:
            new = backup.value_function(constant, cuts.select(gains.any(0)))
            self.levels[steps_left][q] = larger(old, new)

    def add_feasibility_cuts(self, steps_left: int, q: int, effort: float = 1) -> Array:
        """Enclose the states that can finish; return some states on the edge of their hull."""
        n = self.model.n
        old = self.levels[steps_left][q]
        if old.constant == inf or n == 0:
            return np.zeros((0, n))
        backup = Backup(self.model, self.levels, steps_left, q, self.solver, with_costs=False)
        rays = self.random.normal(size=(int(RAYS_PER_STATE * n * effort), n))
        cuts = best_feasibility_cuts(backup, rays)
        if not backup.qps:  # no choice is feasible
            self.levels[steps_left][q] = ValueFunction.flat(n, inf)
            return np.zeros((0, n))

        frame = backup.frame
        intercepts = cuts.intercepts - 1e-9  # a flat set must not come out empty
        rows = frame.user_cuts(np.column_stack([intercepts, cuts.slopes]), 1.0)
        deepest = rows[:, 0] + span(rows[:, 1:], *self.model.domains[q].bounding_box)[1]
        new = ValueFunction.flat(n, -inf, rows[deepest > LEAST_GAIN])
        self.levels[steps_left][q] = larger(old, new)
        return frame.centre + frame.scale * backup.contacts
