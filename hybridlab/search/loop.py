"""Branch and bound (Algorithm 7.1, which is the paper's Algorithm 2).

The loop knows a tree only through the methods of `Tree`, so it serves both the tree of prefixes
and the tree of relaxations.
"""

from collections.abc import Iterable, Iterator
from math import inf
from typing import Generic, Protocol

from ..convex.clock import remaining
from .attempts import Attempt
from .progress import Progress
from .queue import N, Queue


class Tree(Protocol[N]):
    """A way to split the trajectories of a problem into ever smaller sets, which are its nodes."""

    def roots(self) -> Iterable[N]:
        """Return nodes that together hold every trajectory."""

    def bound(self, node: N) -> None:
        """Bring the lower bound of a node up to date."""

    def finish(self, node: N) -> Iterable[Attempt]:
        """Try to make whole trajectories from a node."""

    def branch(self, node: N) -> Iterable[N]:
        """Return nodes that together hold the trajectories that `finish` did not cover."""

    def learn(self, node: N) -> None:
        """Improve the bounds, given the leaf of a new incumbent or a node just expanded."""


def branch_and_bound(search: "Search[N]") -> Iterator[None]:
    """Search until the queue is empty, and pause before each iteration."""
    tree = search.tree
    search.add_candidates(tree.roots())
    consider_candidates(search)

    while search.queue:
        yield

        # Step 4. Take a node from the queue.
        node = search.take()

        # Step 5. Drop it if the incumbent or its bound has improved enough while it waited.
        tree.bound(node)
        if search.prunes(node):
            consider_candidates(search)  # the next in the queue may still need its QP
            continue

        # Otherwise its children are the next candidates.
        node.fate = "expanded"
        search.add_candidates(tree.branch(node))
        consider_candidates(search)
        tree.learn(node)


def consider_candidates(search: "Search[N]") -> None:
    """Prune or queue each candidate."""
    tree = search.tree
    while node := search.next_candidate():
        # Step 1. Bound it, and drop it if it cannot beat the incumbent.
        if search.prunes(node):  # by its parent's bound, which needs no QP
            continue
        tree.bound(node)
        if search.prunes(node):
            continue

        # Step 2. Try to finish it, and keep a trajectory that beats the incumbent.
        for attempt in tree.finish(node):
            if search.accepts(attempt):
                node.improved = True
                tree.learn(attempt.leaf)

        # Step 3. Queue it, unless it has no children.
        if node.is_leaf:
            node.fate = "leaf"
        else:
            search.queue.push(node)


class Search(Generic[N]):
    """The books of one search, which are in order whenever it is interrupted.

    Every trajectory lies below a node that is in the queue, or in hand, or closed.

    Attributes
    ----------
    nodes : list or None
        All the nodes made, if they are to be kept.
    """

    def __init__(
        self, tree: Tree[N], queue: Queue[N], progress: Progress, keep_nodes: bool = False
    ) -> None:
        self.tree = tree
        self.queue = queue
        self.progress = progress
        self.nodes: list[N] | None = [] if keep_nodes else None
        self._in_hand = -inf  # the least bound of the nodes taken since the last pause
        self._closed = inf  # the least bound of the nodes pruned or finished

    def add_candidates(self, nodes: Iterable[N]) -> None:
        """Hand new nodes to the queue."""
        nodes = list(nodes)
        for node in nodes:
            node.created = self.progress.iterations
        if self.nodes is not None:
            self.nodes += nodes
        self.queue.add_candidates(nodes)

    def next_candidate(self) -> N | None:
        """Return the next candidate. If there is none, then no node is in hand."""
        node = self.queue.next_candidate(self.prunes)
        if node is None:
            self._in_hand = inf
        elif node.lower_bound < self._in_hand:
            self._in_hand = node.lower_bound
        return node

    def take(self) -> N:
        """Take the next node from the queue, which counts as an iteration."""
        remaining()
        self._in_hand = self.queue.peek().lower_bound
        node = self.queue.pop()
        self.progress.iterations += 1
        node.taken = self.progress.iterations
        return node

    def prunes(self, node: N) -> bool:
        """Close a node if it is proven that nothing below it beats the incumbent."""
        if node.lower_bound < self.progress.cutoff:
            return False
        if node.lower_bound < self._closed:
            self._closed = node.lower_bound
        node.fate = "pruned"
        return True

    def accepts(self, attempt: Attempt) -> bool:
        """Close the trajectories that an attempt covers; say whether it is the new incumbent."""
        self._closed = min(self._closed, attempt.lower_bound)
        return self.progress.offer(attempt.found)

    def lower_bound(self) -> float:
        """Return a number that no trajectory is below (Proposition 7.1)."""
        waiting = min([node.lower_bound for node in self.queue], default=inf)
        return min(self.progress.cost, self._closed, self._in_hand, waiting)
