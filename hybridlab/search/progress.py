"""What all the searches of one solve share: the incumbent, and the count of iterations."""

from dataclasses import dataclass
from math import inf
from time import perf_counter

from ..convex.qp import GAP
from ..hybrid.problem import Trajectory
from ..programs.model import Model
from .replay import Replayed

OPTIMAL = 1e-6  # the relative gap at which a cost is called optimal
TIE = 1e-7  # a node must promise to beat the incumbent by this fraction, or it is pruned


@dataclass(frozen=True, eq=False, repr=False)
class Incumbent(Trajectory):
    """A trajectory that was the best so far, found at `iteration` after `time` seconds."""

    iteration: int
    time: float


class Progress:
    """The best trajectories so far. Only a trajectory that has been replayed can be offered.

    Attributes
    ----------
    incumbents : list of Incumbent
        The improving trajectories.
    cost : float
        The cost of the last one.
    cutoff : float
        A node whose bound is at least this is pruned.
    proven : float
        A lower bound on the optimum that is known apart from any open node.
    rounding, cost_size : float
        What rounding can do to the incumbent's cost, and the size of the costs that matter.
    """

    def __init__(self, model: Model, gap: float, started: float) -> None:
        self.started = started
        self.gap = max(gap, TIE)
        self.iterations = 0
        self.incumbents: list[Incumbent] = []
        self.cost = inf
        self.cutoff = inf
        self.proven = -inf
        self.rounding = 0.0
        self.cost_size = inf
        # The rounding of trajectories that tie with the incumbent. The bounds along their paths may
        # be short by that much, so it counts for the status. It closes no node.
        self._tie = 0.0
        self._model = model

    def offer(self, found: Replayed | None) -> bool:
        """Make a trajectory the incumbent if it is better, and say whether it was."""
        if found is None:
            return False
        saving = self.cost - found.trajectory.cost
        if saving <= min(self.rounding, found.rounding):  # a tie, even by the sharper of the two
            if saving >= -found.rounding:
                self._tie = max(self._tie, found.rounding + max(saving, 0), found.tie)
            return False
        seconds = perf_counter() - self.started
        incumbent = Incumbent(**vars(found.trajectory), iteration=self.iterations, time=seconds)
        self.incumbents.append(incumbent)
        self.cost = incumbent.cost
        self.rounding = found.rounding
        self._tie = found.tie
        self.cost_size = cost_size(self.cost, self.rounding)
        self.cutoff = self.cost - (self.gap * abs(self.cost) + self.rounding)

        # No relative gap can close at a cost of zero, but often no cost is negative.
        if abs(self.cost) <= self.rounding and self._model.is_never_negative:
            self.proven = max(self.proven, 0.0)
            self.cutoff = -inf
        return True

    def is_settled_by(self, lower_bound: float, fraction: float = OPTIMAL) -> bool:
        """Whether a lower bound proves the incumbent optimal, or that there is no trajectory."""
        if not self.incumbents:
            return lower_bound == inf
        slack = fraction * abs(self.cost) + max(self.rounding, self._tie)
        return max(lower_bound, self.proven) >= self.cost - slack

    def is_enough(self, lower_bound: float) -> bool:
        """Whether a lower bound ends the solve, by a proof or by the gap that the user allows."""
        return self.is_settled_by(lower_bound, max(self.gap, OPTIMAL))


def cost_size(cost: float, rounding: float) -> float:
    """Return a `Solver.cost_size` at which a QP's gap is small beside a cost or its rounding."""
    return abs(cost) + rounding / (4 * GAP)
