"""What a search returns."""

from dataclasses import dataclass

from ..bounds.bound import Bound
from ..hybrid.problem import Trajectory, shown
from ..search.node import Node
from ..search.progress import Incumbent


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Trajectory):
    """The best `Trajectory` found, and what is proven about it.

    With no trajectory, `cost` is infinite and the modes, transitions, states and inputs are empty.

    Attributes
    ----------
    status : {"optimal", "infeasible", "limit"}
        The first two are proven; "optimal" means that no trajectory is cheaper by more than 1e-6
        of the cost, plus what rounding can change. That is the change in cost if each state and
        input is off by 1e-13 of its scale, but by no more than itself. The scale is its largest
        size on the trajectory. Where the cost has a linear part or is a `Penalty`, it is at least
        the size of its set, counted as at most 1. Each step's cost may also be off by 1e-13 of its
        value, and of its constant, counted as at most 1.
    reason : str
        Why the search ended, in words. It names the search that proved a cost optimal, and says so
        whenever a proof or a lower bound is HiGHS's, which we cannot check. At a limit, it also
        says why a search could not be used. After Ctrl-C it is just "interrupted", and the lower
        bound is never HiGHS's.
    lower_bound : float
        No trajectory costs less, whatever the status.
    iterations : int
        The nodes taken from the queue, to be expanded or pruned, by all searches together.
    bound : Bound
        The bound given, plus what this run learned.
    incumbents : tuple of Trajectory
        The improving trajectories, each with the ``iteration`` and ``time`` at which it was found.
    tree : tuple of Node or None
        With ``record_tree=True``, the nodes in the order of their making.
    qps, retried_qps, unsure_qps : int
        The QPs solved, those passed on to the second back end, and those that neither settled.
    time : float
        The seconds taken.
    """

    status: str
    reason: str
    lower_bound: float
    iterations: int
    bound: Bound
    incumbents: tuple[Incumbent, ...]
    tree: tuple[Node, ...] | None
    qps: int
    retried_qps: int
    unsure_qps: int
    time: float

    def __repr__(self) -> str:
        if self.status == "optimal":
            return f"<Solution: optimal, cost {shown(self.cost)}>"
        if self.status == "infeasible":
            return f"<Solution: infeasible, {self.reason}>"
        figures = f"cost {shown(self.cost)}, lower bound {shown(self.lower_bound)}"
        return f"<Solution: limit, {self.reason}, {figures}>"
