"""The search of prefixes from start to end, with the ways in which it learns on the way."""

from collections import Counter, defaultdict
from collections.abc import Generator, Iterator
from functools import cached_property
from heapq import nsmallest
from math import inf

import numpy as np

from .._checks import Array
from ..bounds.bound import Bound
from ..bounds.learner import TRIALS, Learner
from ..bounds.prepare import far_apart, spread_cuts
from ..bounds.value_function import Levels
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..programs.model import model_of
from .loop import Search, branch_and_bound
from .node import Node, only_reading
from .prefix_tree import PrefixTree, Upper
from .progress import Progress
from .queue import ORDERS, Order, queue_for

METHODS = ("paper", "trajectories", "nodes")  # of a backward pass
TRIALS_AT_A_NODE = 3  # fewer than on a trajectory, since there are many more nodes
STRENGTHEN = "strengthen"  # the way to learn that `solve` uses unless it is told another

# The first search may take about as long as a stronger bound would: this many iterations, and a
# few more for each value function. Fewer would buy cuts for problems that need none.
FIRST_ITERATIONS = 120
ITERATIONS_PER_FUNCTION = 2
IF_FREE_LENGTH = 10  # a generous horizon then adds many value functions, and few nodes
GROWTH = 1.5  # of that allowance in each round; more favours searching, and less favours cuts
DIVE_SHARE = 0.25  # of the allowance, for a dive that tends to find an incumbent
SPREAD_EFFORT = 0.45  # as in `prepare_bound`; more makes each round stronger and dearer
NODES_SAMPLED = 16  # the open nodes whose states show where cuts are needed
CUTS_PER_ROUND = 8  # for each value function


class BackwardPass:
    """Learns from each new incumbent and, with the method "nodes", from each expanded node.

    This is Algorithm 9.1.
    """

    def __init__(self, learner: Learner, method: str) -> None:
        self._learner = learner
        self._method = method
        self._visits = Counter[tuple[int, int]]()

    def __call__(self, node: Node) -> None:
        """Add a cut at each state of a leaf, from the last to the first, or at a node's last."""
        if node.answer.minimiser is None or not (node.is_leaf or self._method == "nodes"):
            return
        visits = list(zip(node.ancestry(), node.motion()[0], strict=True))
        for prefix, state in reversed(visits[:-1] if node.is_leaf else visits[-1:]):
            place = prefix.steps_left, prefix.q
            self._visits[place] += 1

            # Feasibility cuts soon stop improving, so they come at visits 1, 2, 4, 8, ...
            if self._method != "paper" and self._visits[place].bit_count() == 1:
                self._learner.add_feasibility_cuts(*place)
            trials = TRIALS if node.is_leaf else TRIALS_AT_A_NODE
            self._learner.add_optimality_cuts(*place, state[None], trials)


class PrefixSearch:
    """Branch and bound on the tree of prefixes, with the user's settings.

    Attributes
    ----------
    levels : list
        The value functions of `bound`, with what has been learned. Empty until the search starts.
    search : Search or None
        The books of the run under way.
    has_cuts : bool
        Whether the bound came with cuts.
    """

    def __init__(
        self,
        problem: Problem,
        bound: Bound,
        solver: Solver,
        progress: Progress,
        order: Order = ORDERS["best"],
        upper: Upper | None = None,
        learn: str | None = None,
        keep_nodes: bool = False,
    ) -> None:
        self.solver = solver
        self.levels: Levels = []
        self.search: Search[Node] | None = None
        self.has_cuts = bound.size > 0
        self._problem = problem
        self._model = model_of(problem)
        self._bound = bound
        self._progress = progress
        self._order = order if order in ORDERS.values() else only_reading(order, "order")
        self._upper = upper and only_reading(upper, "upper")
        self._learn = learn
        self._keep_nodes = keep_nodes
        self._proven = -inf  # by earlier runs

    @property
    def nodes(self) -> list[Node]:
        """The nodes kept since the last restart."""
        return (self.search and self.search.nodes) or []

    def lower_bound(self) -> float:
        """Return a number that no trajectory is below."""
        return max(self._proven, self.search.lower_bound() if self.search else -inf)

    def steps(self) -> Generator[None, None, None]:
        """Search, and pause after each small piece of work."""
        self.levels = self._bound.levels(self._problem.horizon, self.solver)
        backward = None
        if self._learn in METHODS:
            backward = BackwardPass(Learner(self._model, self.levels, self.solver), self._learn)
        tree = PrefixTree(
            self._problem,
            self.levels,
            self.solver,
            self._progress,
            self._upper,
            backward,
            self._keep_nodes,
        )
        if self._learn == STRENGTHEN:
            yield from self._search_and_strengthen(tree)
        else:
            yield from branch_and_bound(self._restart(tree, self._order))

    def _restart(self, tree: PrefixTree, order: Order) -> Search[Node]:
        self._proven = self.lower_bound()
        self.search = Search(tree, queue_for(order), self._progress, self._keep_nodes)
        return self.search

    def _search_and_strengthen(self, tree: PrefixTree) -> Iterator[None]:
        """Search, and whenever that has cost about as much as a stronger bound would, buy one.

        The first round spreads cuts at random states. Each round cuts where the search has been: at
        states of the incumbent, of the nodes left open, and of those met in a short dive. Then it
        starts again.
        """
        learner = Learner(self._model, self.levels, self.solver)
        horizon = self._problem.horizon
        growth = 1.0
        while True:
            visited: dict[int, list[Array]] = defaultdict(list)
            for order, share in (self._order, growth), (ORDERS["depth"], DIVE_SHARE * growth):
                search = self._restart(tree, order)
                for done, _ in enumerate(branch_and_bound(search)):
                    yield
                    # Most solves end within the first iterations, and need not list the places.
                    if done >= share * FIRST_ITERATIONS and done >= share * self._allowance:
                        break
                else:
                    return
                solved = (node for node in search.queue if node.answer.minimiser is not None)
                for node in nsmallest(NODES_SAMPLED, solved, key=order):
                    for k, state in enumerate(node.motion()[0]):
                        visited[horizon - k].append(state)
            for incumbent in self._progress.incumbents[-1:]:
                for k, state in enumerate(incumbent.states):
                    visited[horizon - k].insert(0, state)  # the first is always picked

            for steps_left, q in self._places:
                if growth == 1:
                    spread_cuts(learner, steps_left, q, SPREAD_EFFORT)
                if visited[steps_left]:
                    states = far_apart(np.array(visited[steps_left]), CUTS_PER_ROUND)
                    nearest = np.clip(states, *self._model.domains[q].bounding_box)
                    learner.add_optimality_cuts(steps_left, q, nearest, trials=1)
                yield

            growth *= GROWTH

    @cached_property
    def _allowance(self) -> int:
        """The iterations that take about as long as a round of cuts."""
        per_function = ITERATIONS_PER_FUNCTION if self._problem.exact_length else IF_FREE_LENGTH
        return FIRST_ITERATIONS + per_function * len(self._places)

    @cached_property
    def _places(self) -> list[tuple[int, int]]:
        """The steps left and the modes that the search can meet, fewest steps first."""
        horizon = self._problem.horizon
        reached = self._model.distances(self._model.starts(self._problem), horizon - 1, 0.0)
        return sorted(
            (horizon - k, q)
            for k, distances in enumerate(reached)
            for q in np.flatnonzero(distances == 0).tolist()
            if self.levels[horizon - k][q].constant < inf
        )
