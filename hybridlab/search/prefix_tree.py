"""The paper's tree, whose nodes are prefixes of transitions (Chapters 6 and 7).

A prefix is bounded by the paper's Q-hat, which is one condensed QP::

    Q-hat(prefix) = min over the inputs of  (cost of the prefix) + V(state where it ends)

``V`` is the `ValueFunction` of the last mode and the steps left, or the terminal cost if none are.
"""

from collections.abc import Callable, Iterable, Iterator
from math import inf

import numpy as np

from .._checks import instance
from ..bounds.abstraction import can_follow, least_costs
from ..bounds.value_function import Levels, ValueFunction, evaluate
from ..convex.program import INFEASIBLE, Answer
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..hybrid.system import Transition
from ..programs.condensed import CondensedQP, condense
from ..programs.model import model_of
from .attempts import Attempt, best_along
from .node import Node
from .progress import Progress

Upper = Callable[[Node], Iterable[Transition] | None]
Learn = Callable[[Node], None]

QP_MEMORY = 40e6  # bytes for the QPs of prefixes; a forgotten one is built again
BYTES_PER_QP = 2000  # beside the entries of its matrices


class PrefixTree:
    """Makes the prefixes of a problem, and bounds them with the value functions in `levels`.

    `upper` may propose how a prefix goes on, and `learn` may raise the value functions. A tree that
    `is_watched` takes no short cut that would show in its pruned nodes.
    """

    def __init__(
        self,
        problem: Problem,
        levels: Levels,
        solver: Solver,
        progress: Progress,
        upper: Upper | None = None,
        learn: Learn | None = None,
        is_watched: bool = False,
    ) -> None:
        self.problem = problem
        self.model = model_of(problem)
        self.levels = levels
        self.solver = solver
        self._progress = progress
        self._upper = upper
        self._learn = learn
        self._is_watched = is_watched
        self._qps: dict[Node, CondensedQP] = {}
        self._memory = 0
        self._suspects: set[tuple[int, int]] = set()  # the last two steps of infeasible prefixes

    def roots(self) -> list[Node]:
        """Return the empty prefix in each mode where a trajectory can start."""
        return [
            Node(self.problem, self.model, None, -1, q) for q in self.model.starts(self.problem)
        ]

    def bound(self, node: Node) -> None:
        """Solve a node's QP, unless it has been solved with the present value function."""
        function = self.levels[node.steps_left][node.q]
        if function is node.value_function:
            return
        self.solver.cost_size = self._progress.cost_size
        node.answer = self._q_hat(node, function)
        node.value_function = function
        node.lower_bound = max(node.lower_bound, node.answer.lower_bound)
        node.is_bounded = True

    def finish(self, node: Node) -> Iterator[Attempt]:
        """Apply the paper's beta: stop at a node if allowed, and try what `upper` proposes."""
        if attempt := self._stop_at(node):
            yield attempt
        if self._upper and not node.is_leaf and (rest := self._upper(node)) is not None:
            end = self.follow(node, rest)
            if attempt := self._stop_at(end):
                yield attempt._replace(lower_bound=inf)  # the children of `node` cover it

    def branch(self, node: Node) -> Iterator[Node]:
        """Yield the prefixes that are one step longer, with the bounds that they get for no QP."""
        level = self.levels[node.steps_left - 1]
        for t, estimate in zip(self.model.leaving[node.q], self._estimates(node), strict=True):
            function = level[self.model.target[t]]
            if function.constant < inf:
                child = node.child(t)
                if estimate > node.lower_bound:
                    child.lower_bound = estimate
                    child.can_wait = True
                yield child
            elif self._is_watched:  # its mode has no way to the target
                child = node.child(t)
                child.value_function = function
                child.lower_bound = inf
                yield child

    def learn(self, node: Node) -> None:
        """Raise the value functions along a node, if a way to learn was given."""
        if self._learn:
            self._learn(node)

    def trace(self, transitions: Iterable[Transition]) -> list[Node]:
        """Return the node of the user's `transitions`, from each mode that they can start in."""
        steps = list(transitions)
        for step in steps:
            instance(step, Transition, "each step of a prefix")
        roots = [root for root in self.roots() if not steps or root.mode == steps[0].source]
        return [self.follow(root, steps) for root in roots]

    def try_guess(self, transitions: Iterable[Transition]) -> None:
        """Offer the best trajectory along the user's `transitions` as the incumbent."""
        for node in self.trace(transitions):
            if attempt := self._stop_at(node):
                self._progress.offer(attempt.found)

    def follow(self, node: Node, transitions: Iterable[Transition]) -> Node:
        """Return the prefix `node` followed by the user's `transitions`."""
        for transition in transitions:
            if node.is_leaf:
                raise ValueError(f"more transitions than the horizon, {self.problem.horizon}")
            node = node.child(self.model.find(transition, node.q))
        return node

    def _q_hat(self, node: Node, function: ValueFunction) -> Answer:
        """Minimise the cost of a prefix, plus `function` at the state where it ends."""
        parent = node.parent
        if function.constant == inf:
            return INFEASIBLE

        # Often no state at all can take the last two transitions in a row. One QP decides that for
        # all solves. It pays if the pair has failed before, and adds little to the cost of cuts.
        pair = parent.t if parent else -1, node.t
        is_worth_asking = node.depth > 1 and (function.size or pair in self._suspects)
        if is_worth_asking and not can_follow(self.model, *pair):
            return INFEASIBLE

        if node.is_leaf:
            return self._ended(node)
        if parent is None:  # the state is known, so there is nothing to minimise
            return Answer(function(self.problem.state), np.zeros(0))

        # Add the last step and the value function to the parent's QP, which siblings share.
        before = self._qp_of(parent)
        last = self.model.stage(node.t, parent.depth)
        qp = condense(before, [function.after(node.t, last, self.model.domains[node.q])])
        answer = qp.solve(self.solver, function.constant)

        if answer.lower_bound < self._progress.cutoff and node not in self._qps:
            rows = len(before.rows) + len(last.rows)
            self._remember(node, qp.leading(rows, len(before.box) + len(last.box)), qp)
        elif answer is INFEASIBLE:
            self._suspects.add(pair)
        return answer

    def _ended(self, node: Node) -> Answer:
        """Minimise the cost of a prefix, plus the terminal cost."""
        stages = [self.model.ending(node.q)]
        if node.parent:
            stages.insert(0, self.model.stage(node.t, node.parent.depth))
        return condense(self._qp_of(node.parent or node), stages).solve(self.solver)

    def _estimates(self, node: Node) -> list[float]:
        """Bound each child of a node from what is known of the node.

        The multipliers of its QP mix its optimality cuts into one. A child knows its transition, so
        it can raise that cut, and the bound with it::

            Q-hat(child i) >= Q-hat(node) + sum over cuts j of  weights[j] * surcharges[j, i]

        At a root the state is known, so each child takes the raised cut that is highest there. With
        no cuts, the transition's least cost stands in for a surcharge, and serves only to prune.
        """
        function = node.value_function
        assert function is not None
        so_far, _, multipliers = node.answer
        if function.surcharges.size and node.parent is None:
            heights = evaluate(function.optimality_cuts, self.problem.state)
            return (heights[:, None] + function.surcharges).max(0).tolist()
        if function.surcharges.size and multipliers is not None:
            return (so_far + function.surcharges_at(multipliers)).tolist()

        model = self.model
        leaving = model.leaving[node.q]
        cutoff = self._progress.cutoff
        if self._is_watched or cutoff == inf or len(function.optimality_cuts):
            return [-inf] * len(leaving)
        so_far -= function.constant
        level = self.levels[node.steps_left - 1]
        costs = least_costs(model, self.solver.name)
        estimates = [so_far + costs[t] + level[model.target[t]].constant for t in leaving]
        return [each if each >= cutoff else -inf for each in estimates]

    def _stop_at(self, node: Node) -> Attempt | None:
        """Return the best trajectory that ends at a node, if one may end there."""
        if node.q not in self.model.goals or (self.model.exact_length and not node.is_leaf):
            return None
        leaf = node
        if not node.is_leaf:
            leaf = Node(self.problem, self.model, node.parent, node.t, node.q)
            leaf.lower_bound = node.lower_bound
            leaf.is_leaf = True
        if not leaf.is_bounded:
            leaf.answer = self._ended(leaf)
            leaf.lower_bound = max(leaf.lower_bound, leaf.answer.lower_bound)
        if leaf.lower_bound >= self._progress.cutoff:
            return Attempt(None, leaf.lower_bound)
        start = leaf.ancestry()[0].q
        best = best_along(self.problem, self.model, start, leaf.path(), self.solver, leaf.answer)
        return Attempt(best.found, max(best.lower_bound, leaf.lower_bound), leaf)

    def _qp_of(self, node: Node) -> CondensedQP:
        """Return the condensed QP of a prefix alone."""
        if node not in self._qps:
            qp = CondensedQP.starting_at(self.problem.state)
            if node.parent:
                qp = condense(qp, node.stages())
            self._remember(node, qp, qp)
        return self._qps[node]

    def _remember(self, node: Node, qp: CondensedQP, whole: CondensedQP) -> None:
        """Keep the QP of a prefix, which shares its memory with `whole`."""
        if self._memory > QP_MEMORY:
            self._qps.clear()
            self._memory = 0
        self._qps[node] = qp
        self._memory += whole.cost.nbytes + whole.rows.nbytes + BYTES_PER_QP
