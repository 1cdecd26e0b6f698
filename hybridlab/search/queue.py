"""The open nodes of a search, and the orders in which they can be taken (Chapter 7).

An order is a function that gives a node a key, of which the least goes first. To add one that can
be asked for by name, enter it in `ORDERS`.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from ctypes import c_float
from heapq import heappop, heappush
from itertools import chain
from operator import itemgetter
from typing import Any, Generic, TypeVar

Order = Callable[[Any], Any]


class SearchNode:
    """What the loop and the queue know of a node of either tree.

    Attributes
    ----------
    lower_bound : float
        No trajectory below this node costs less.
    is_bounded : bool
        Whether its own QP has been solved. Until then, its bound comes from its parent.
    can_wait : bool
        Whether that inherited bound is good enough for the node to queue with.
    is_leaf : bool
        Whether it has nothing to branch on.
    fate : str
        Whether it is still "open", or has been "expanded", "pruned" or finished as a "leaf".
    """

    is_bounded = False
    can_wait = False
    is_leaf = False
    fate = "open"
    improved = False
    created = 0
    taken: int | None = None

    def __init__(self, depth: int, lower_bound: float) -> None:
        self.depth = depth
        self.lower_bound = lower_bound


N = TypeVar("N", bound=SearchNode)


def rounded_bound(node: SearchNode) -> float:
    """Round a node's bound to single precision, so that rounding errors break no ties."""
    return c_float(node.lower_bound).value


ORDERS: dict[str, Order] = {
    "best": lambda node: (rounded_bound(node), -node.depth),
    "depth": lambda node: (-node.depth, rounded_bound(node)),
    "breadth": lambda node: (node.depth, rounded_bound(node)),
}


class Queue(Generic[N]):
    """The open nodes, least key first, and oldest first among equal keys.

    A new node is first a *candidate*: the loop bounds it, and then pushes it or prunes it.
    """

    def __init__(self, order: Order) -> None:
        self._order = order
        self._pushed = 0
        self._heap: list[tuple[Any, int, N]] = []
        self._candidates: deque[N] = deque()

    def __bool__(self) -> bool:
        return bool(self._heap)

    def __iter__(self) -> Iterator[N]:
        return chain(self._candidates, map(itemgetter(2), self._heap))

    def add_candidates(self, nodes: Iterable[N]) -> None:
        """Take in new nodes."""
        self._candidates.extend(nodes)

    def next_candidate(self, prunes: Callable[[N], bool]) -> N | None:
        """Hand out a node that must be looked at before the next iteration, if there is one."""
        return self._candidates.popleft() if self._candidates else None

    def push(self, node: N) -> None:
        """Let a node wait for its turn."""
        self._pushed += 1
        heappush(self._heap, (self._order(node), self._pushed, node))

    def peek(self) -> N:
        """Return the node whose turn it is."""
        return self._heap[0][2]

    def pop(self) -> N:
        """Remove and return the node whose turn it is."""
        return heappop(self._heap)[2]


class BestFirstQueue(Queue[N]):
    """Least bound first, which allows two savings.

    A node that can wait gets its QP only if it comes to the front. And once the search `prunes`
    the node at the front, the others follow at once, which counts as no iteration.
    """

    def __init__(self) -> None:
        super().__init__(ORDERS["best"])

    def next_candidate(self, prunes: Callable[[N], bool]) -> N | None:
        """Hand out a node that must be looked at before the next iteration, if there is one."""
        while self._candidates:
            node = self._candidates.popleft()
            if not node.can_wait:
                return node
            self.push(node)
        while self._heap:
            front = self.peek()
            if not prunes(front):
                return None if front.is_bounded else self.pop()
            self._heap = sorted(entry for entry in self._heap if not prunes(entry[2]))
        return None


def queue_for(order: Order) -> Queue[Any]:
    """Return an empty queue that follows `order`."""
    return BestFirstQueue() if order is ORDERS["best"] else Queue(order)
