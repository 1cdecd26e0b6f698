"""A node of the tree of prefixes, which is also what users see of a search."""

from collections.abc import Callable
from math import inf
from typing import Any, TypeVar

import numpy as np

from .._checks import Array
from ..bounds.value_function import ValueFunction
from ..convex.program import UNSURE
from ..hybrid.problem import Problem, Trajectory, shown
from ..hybrid.system import Transition
from ..programs.condensed import simulate
from ..programs.model import Model
from ..programs.stage import Stage
from .queue import SearchNode

T = TypeVar("T")


class Node(SearchNode):
    """A prefix of transitions: one node of the search tree.

    Attributes
    ----------
    lower_bound : float
        No trajectory that begins with this prefix costs less. It is the paper's Q-hat, unless the
        node was pruned or left open with a bound from its parent, before its own QP was solved.
    parent : Node or None
        The prefix that is one step shorter.
    depth : int
        The number of transitions.
    improved : bool
        Whether it gave a new incumbent, by stopping here or through the upper-bound function.
    created, taken : int or None
        The iterations at which it was made, and at which it left the queue.
    """

    value_function: ValueFunction | None = None  # the one that its QP used
    answer = UNSURE  # that QP's

    def __init__(
        self, problem: Problem, model: Model, parent: "Node | None", t: int, q: int
    ) -> None:
        self.depth = parent.depth + 1 if parent else 0
        self.lower_bound = parent.lower_bound if parent else -inf
        self.problem = problem
        self.model = model
        self.parent = parent
        self.t = t  # the number of its last transition
        self.q = q  # the number of the mode in which it ends
        self.steps_left = problem.horizon - self.depth
        self.is_leaf = self.steps_left == 0  # then the terminal cost follows, and no value function

    @property
    def mode(self) -> Any:
        """The mode in which the prefix ends."""
        return self.model.names[self.q]

    @property
    def transitions(self) -> tuple[Transition, ...]:
        """The prefix."""
        return tuple(self.model.transitions[t] for t in self.path())

    @property
    def trajectory(self) -> Trajectory | None:
        """The motion that attains the bound, with its cost so far; None if no QP gave one."""
        if self.answer.minimiser is None:
            return None
        states, inputs = self.motion()
        steps = self.transitions
        cost = sum(t.cost(np.append(x, u)) for t, x, u in zip(steps, states, inputs, strict=False))
        if self.is_leaf and self.problem.terminal_cost:
            cost += self.problem.terminal_cost(states[-1])
        modes = tuple(node.mode for node in self.ancestry())
        return Trajectory(float(cost), modes, steps, states, inputs)

    @property
    def outcome(self) -> str:
        """What became of it.

        It was "expanded", is still "open", or is a "leaf" with no steps left. Or it was pruned: as
        having "no path" to the target, as "infeasible", or by its "bound".
        """
        if self.fate != "pruned":
            return self.fate
        if self.value_function and self.value_function.constant == inf:
            return "no path"
        return "bound" if self.lower_bound < inf else "infeasible"

    def __repr__(self) -> str:
        modes = " ".join(str(node.mode) for node in self.ancestry())
        return f"<Node {modes}: {self.outcome}, bound {shown(self.lower_bound)}>"

    def child(self, t: int) -> "Node":
        """Return this prefix followed by transition `t`."""
        return Node(self.problem, self.model, self, t, self.model.target[t])

    def ancestry(self) -> list["Node"]:
        """List the nodes from the root to this one."""
        nodes = [self]
        while parent := nodes[-1].parent:
            nodes.append(parent)
        return nodes[::-1]

    def path(self) -> list[int]:
        """List the numbers of the transitions."""
        return [node.t for node in self.ancestry()[1:]]

    def stages(self) -> list[Stage]:
        """List the transitions as pieces of a QP."""
        return [self.model.stage(t, step) for step, t in enumerate(self.path())]

    def motion(self) -> tuple[Array, Array]:
        """Return the states and the inputs of the minimiser, which must exist."""
        assert self.answer.minimiser is not None
        states, inputs = simulate(self.problem.state, self.stages(), self.answer.minimiser)
        m = self.model.m
        return states, np.reshape([each[:m] for each in inputs], (self.depth, m))


def only_reading(function: Callable[[Node], T], name: str) -> Callable[[Node], T]:
    """Wrap a user's function of a node, so that an edit of the node cannot pass for a proof."""

    def checked(node: Node) -> T:
        before = node.lower_bound, node.depth, node.parent
        result = function(node)
        if (node.lower_bound, node.depth, node.parent) != before:
            raise ValueError(f"{name} must not change the lower_bound, depth or parent of a node")
        return result

    return checked
