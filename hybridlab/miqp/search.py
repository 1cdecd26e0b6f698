"""HiGHS on the whole problem, when all its costs are linear.

HiGHS is told of our incumbents, and we optimise and replay the paths that it finds. Its lower bound
counts only under the rule in `scaled.py`, and never if a trajectory that we replayed costs less.
"""

from collections.abc import Generator
from contextlib import closing
from math import inf
from typing import Any

import numpy as np

from ..convex.clock import remaining
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..programs.model import Model, model_of, per_model
from ..search.attempts import best_along
from ..search.progress import Progress
from .formulation import Formulation
from .scaled import ScaledModel
from .stepping import ASKS, FOUND, callbacks

# Work is counted in passes over the matrix. HiGHS makes about one between two callbacks.
SET_UP_PASSES = 45
ENTRIES_PER_STEP = 50  # beside one for each transition; a guess, until the matrix is written
ROOT_PASSES = 7  # between two callbacks before the first branching, when it makes most of its cuts


@per_model
def why_not(model: Model) -> str | None:
    """Say why HiGHS cannot be given a problem, or return None if it can."""
    costs = {step.cost for step in model.transitions} | {model.last_cost}
    if any(cost.quadratic.H.any() for cost in costs):
        return "some costs are quadratic"
    return None


class HighsSearch:
    """The branch and cut of HiGHS, which ends at once if `why_not` has an objection.

    Attributes
    ----------
    bound : float
        The best of its lower bounds that count.
    doubt : str or None
        Why its bound does not count, or why it has ended without a proof, once that is known.
    entries_read : int
        A measure of the work done, which is the same in every run.
    """

    def __init__(self, problem: Problem, solver: Solver, progress: Progress) -> None:
        self.solver = solver
        self.doubt: str | None = None
        self.entries_read = 0
        self._problem = problem
        self._model = model_of(problem)
        self._progress = progress
        self.bound = -inf
        self._known_cost = inf  # of the last incumbent that HiGHS has found or been told of

    def lower_bound(self) -> float:
        """Return a number that no trajectory is below."""
        progress = self._progress
        if self.bound > progress.cost + progress.rounding:
            self.doubt = "a trajectory costs less than its bound"
            return -inf
        return min(self.bound, progress.cost)

    def steps(self) -> Generator[None, None, None]:
        """Search, and pause after each small piece of work."""
        self.doubt = why_not(self._model)
        if self.doubt:
            return

        # The set-up cannot pause, so it is charged ahead, and the other searches may go first.
        self.entries_read += SET_UP_PASSES * (
            len(self._model.source) + ENTRIES_PER_STEP * self._problem.horizon
        )
        yield
        self._form = Formulation(self._problem, counts=True)
        if not self._form.arcs[0]:
            self.bound = inf  # the graph has no path, which needs no solver
            return
        self._scaled = ScaledModel(self._form)
        if not self._scaled.is_safe:
            self.doubt = "the numbers of the problem differ too much in size for its tolerances"
        self.entries_read += SET_UP_PASSES * len(self._form.A.values)
        yield

        highs = self._scaled.highs
        highs.setOptionValue("time_limit", remaining())
        yield from self._follow(highs)

        status = highs.getModelStatus()
        if status == status.kOptimal:
            self._try(highs.getSolution().col_value)
            info = highs.getInfo()
            is_mixed = self._form.integers
            self._note(info.mip_dual_bound if is_mixed else info.objective_function_value)
        elif status == status.kInfeasible and not self.doubt:
            self.bound = inf
        if not self._is_settled():
            remaining()
            self.doubt = self.doubt or "the cost is too near to zero, or a limit too close to call"

    def _follow(self, highs: Any) -> Generator[None, None, None]:
        """Run HiGHS until it ends or its bound is enough, and pause at each callback and node."""
        progress = self._progress
        nodes = 0
        with closing(callbacks(highs)) as calls:
            for kind, output, input in calls:
                remaining()
                self.entries_read += len(self._form.A.values) * (1 if nodes else ROOT_PASSES)
                if kind == FOUND:
                    self._try(output.mip_solution)
                elif kind == ASKS:
                    self._tell(input)
                else:
                    self._note(output.mip_dual_bound)
                if self._is_settled():
                    return
                yield
                while nodes < output.mip_node_count:
                    nodes += 1
                    progress.iterations += 1
                    yield

    def _is_settled(self) -> bool:
        return self._progress.is_enough(self.lower_bound())

    def _note(self, claimed: float) -> None:
        """Take over a bound of HiGHS, if it counts."""
        if self._scaled.is_safe:
            self.bound = max(self.bound, self._scaled.safe_bound(claimed))

    def _try(self, solution: Any) -> None:
        """Optimise and replay the path that a solution of HiGHS takes."""
        start, path = self._form.path(self._scaled.sizes * solution)
        attempt = best_along(self._problem, self._model, start, path, self.solver)
        if self._progress.offer(attempt.found):
            self._known_cost = self._progress.cost

    def _tell(self, input: Any) -> None:
        """Give HiGHS the motion of a new incumbent, for which it finds the other variables."""
        if self._progress.cost < self._known_cost:
            best = self._progress.incumbents[-1]
            self._known_cost = best.cost
            motion = np.append(np.hstack([best.states[:-1], best.inputs]), best.states[-1])
            resting = [z[: self._model.n] for z in self._form.points[len(best.states) :]]
            places = np.append(range(len(motion)), resting).astype(int)  # the points come first
            motion = np.append(motion, best.states[-1:].repeat(len(resting), axis=0))
            input.setSolution(places, motion / self._scaled.sizes[places])
            input.repairSolution()
