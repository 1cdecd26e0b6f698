"""The second tree, whose nodes are sets of allowed transitions for every step (Chapter 11).

A node is bounded by the relaxed QP, plus the lightest path through the prices of its edges. That
path is the QP's best guess at a real sequence of transitions. If the minimiser keeps to the sets of
the path, it is a real trajectory. If not, the node is split at a step where it strays.

An input that is on or off allows a second kind of split. If the minimiser has it on for 13.4 steps
in all, one child allows at most 13 and the other at least 14. Where it matters little *when* the
input is on, that one split does the work of thousands.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from .._checks import Array, Indices, Mask
from ..convex.program import FEASIBLE
from ..convex.qp import Solver
from ..hybrid.piecewise import is_unrestricted
from ..hybrid.problem import Problem
from ..programs.condensed import simulate
from ..programs.model import model_of
from ..search.attempts import Attempt, best_along, replayed
from ..search.progress import TIE, Progress
from ..search.queue import SearchNode
from .paths import UnrolledGraph
from .relaxation import relaxation_of
from .relaxed_qp import RelaxedAnswer, RelaxedQP

ROUND_EVERY = 10  # nodes between tries of a path that strays; each try costs a QP
QPS_KEPT = 16  # relaxed QPs, one for each length; a forgotten one is set up again
FRACTIONAL = 1e-3  # a count nearer to a whole number is not worth a split
DISCOUNT = TIE / 100  # of a node's bound, for a whole path; too little to keep a node open
LEAST_DISCOUNT = 1e-100  # for a bound of zero

# A step strays by the distance from the minimiser to its nearest law, plus this share of the
# distance to the path's law. Where some law holds the minimiser, one child keeps nearly its bound.
PATH_SHARE = 0.3

# Split at the earliest step that strays at least this fraction as far as the worst. The worst step
# moves the bound most. But where the choice is only one of inputs, an early step settles more.
NEARLY_THE_WORST = 0.9
NEARLY_THE_WORST_INPUT = 0.4


class RelaxedNode(SearchNode):
    """The trajectories of one `length` that keep to some `edges`, and to limits on the `counts`.

    Without `edges` it holds all the trajectories of that length. Once the node is bounded, it knows
    its `children`.
    """

    def __init__(
        self, length: int, depth: int, lower_bound: float, edges: Any = None, counts: Any = None
    ) -> None:
        super().__init__(depth, lower_bound)
        self.length = length
        self.edges = edges  # packed into bits, so that a long queue takes little memory
        self.counts = counts  # (2, switches)
        self.children: list[RelaxedNode] = []

    def add_child(self, edges: Mask, counts: Array, lower_bound: float) -> None:
        """Add a child, with a bound that is known before its QP is solved."""
        bound = max(self.lower_bound, lower_bound)
        child = RelaxedNode(self.length, self.depth + 1, bound, np.packbits(edges), counts)
        self.children.append(child)


class RelaxationTree:
    """Makes and bounds the relaxations of a problem."""

    def __init__(self, problem: Problem, solver: Solver, progress: Progress) -> None:
        self.problem = problem
        self.model = model_of(problem)
        self.solver = solver
        self.layers_swept = 0  # this and the next two measure the work done beside the QPs
        self.reaches_read = 0
        self.laws = 0
        self._progress = progress
        self._has_rules = not all(map(is_unrestricted, problem.every_system))
        self._qps: dict[int, RelaxedQP] = {}
        self._latest: Any = None  # the QP, minimiser, strays and path of the node bounded last
        self._finished = 0

    def roots(self) -> Iterator[RelaxedNode]:
        """Yield a node for each length that a trajectory may have."""
        self._starts = tuple(self.model.starts(self.problem))
        if self.problem.exact_length:
            yield RelaxedNode(self.problem.horizon, 0, -inf)
            return

        # Each length has a QP of its own. To set that up only if its turn comes, and as an
        # iteration that the caller can see, the length waits behind a root with a quick bound.
        for length, cost in self.model.least_costs(self._starts, self.problem.horizon).items():
            root = RelaxedNode(length, 0, cost)
            root.children = [RelaxedNode(length, 1, cost)]
            root.is_bounded = True
            root.can_wait = True
            yield root

    def bound(self, node: RelaxedNode) -> None:
        """Solve a node's QP. If the node may beat the incumbent, also decide how to split it."""
        if node.is_bounded:
            return
        node.is_bounded = True
        qp = self._relaxed_qp(node.length)
        if qp is None:
            node.lower_bound = inf
            return
        graph = qp.relaxation.graph
        self.layers_swept += node.length * (not graph.is_chain) * (1 + self._has_rules)
        self.reaches_read += qp.relaxation.reaches.size
        self.solver.cost_size = self._progress.cost_size

        # A split at one step may cut off edges at others, in ways that the QP could not know.
        allowed, counts = qp.within_reach, qp.any_counts
        if node.edges is not None:
            allowed, counts = np.unpackbits(node.edges, count=len(allowed)).view(bool), node.counts
            if self._has_rules and not graph.is_chain:
                allowed = graph.on_a_path(allowed)

        # The node's QP may be enough to prune it.
        answer = qp.solve(allowed, counts)
        node.lower_bound = max(node.lower_bound, answer.lower_bound + qp.least_prices)
        if node.lower_bound >= self._progress.cutoff:
            return

        # The QP and the prices together bound the paths through each edge.
        bounds, path = _path_bounds(graph, answer, allowed, node.lower_bound)
        least = bounds.item(path[0])
        node.lower_bound = max(node.lower_bound, least)
        if node.lower_bound >= self._progress.cutoff:
            return

        # Drop the other edges that cannot beat the incumbent, and split what is left.
        kept = bounds < self._progress.cost
        kept[path] = True
        for edges, limits, changed in _split(qp, answer, kept, counts, path):
            node.add_child(edges, limits, bounds[edges & changed].min(initial=inf))
        if not node.children and (kept != allowed).any():  # no choice is left, unknown to the QP
            node.add_child(kept, counts, least)
        if not node.children:  # all its paths have the same laws, so the one of least tolls is best
            node.is_leaf = True
            _, path = graph.lightest(np.where(allowed, qp.relaxation.constants, inf))
        self._latest = qp, answer.minimiser, np.where(kept, answer.strays, inf), path

    def finish(self, node: RelaxedNode) -> Iterator[Attempt]:
        """Try the path of the node that has just been bounded."""
        qp, w, strays, path = self._latest
        is_real = w is not None and strays[path].max() <= FEASIBLE
        if is_real:
            yield self._replayed(qp, w, path)
        elif self._finished % ROUND_EVERY == 0:
            yield from self._rounded(qp, strays)
        self._finished += 1

        # If that should have closed the node and has not, then the path's own QP decides.
        best = Attempt(None, -inf)
        if (is_real or node.is_leaf) and node.lower_bound < self._progress.cutoff:
            best = best_along(self.problem, self.model, *self._read(qp, path), self.solver)
        yield Attempt(best.found, max(node.lower_bound, best.lower_bound) if node.is_leaf else inf)

    def branch(self, node: RelaxedNode) -> list[RelaxedNode]:
        """Return the children that `bound` chose."""
        return node.children

    def learn(self, node: RelaxedNode) -> None:
        """Do nothing: this tree has no value functions to raise."""

    def _rounded(self, qp: RelaxedQP, strays: Array) -> Iterator[Attempt]:
        """Optimise the inputs along the allowed path from which the minimiser strays least."""
        _, path = qp.relaxation.graph.lightest(strays)
        answer = qp.solve(np.bincount(path, minlength=len(strays)) > 0, qp.any_counts)
        cost = answer.lower_bound + answer.prices[path].sum()
        if answer.minimiser is not None and cost < self._progress.cutoff:
            yield self._replayed(qp, answer.minimiser, path)

    def _replayed(self, qp: RelaxedQP, w: Any, path: Indices) -> Attempt:
        motion = simulate(self.problem.state, qp.relaxation.stages[:-1], w)
        return Attempt(replayed(self.problem, self.model, *self._read(qp, path), *motion))

    def _read(self, qp: RelaxedQP, path: Indices) -> tuple[int, list[int]]:
        """Return the first mode and the transitions of a path."""
        *transitions, last_mode = qp.relaxation.graph.labels[path].tolist()
        return self.model.source[transitions[0]] if transitions else last_mode, transitions

    def _relaxed_qp(self, length: int) -> RelaxedQP | None:
        """Return the QP of one length, or None if no path of that length is within reach."""
        if length not in self._qps and (made := relaxation_of(self.model, self._starts, length)):
            if len(self._qps) == QPS_KEPT:
                self._qps.clear()
            self.laws += made.size
            qp = RelaxedQP(made, self.problem.state, self.solver)
            if qp.within_reach.any():
                self._qps[length] = qp
        return self._qps.get(length)


def _path_bounds(
    graph: UnrolledGraph, answer: RelaxedAnswer, allowed: Mask, node_bound: float
) -> tuple[Array, Indices]:
    """Bound the allowed paths through each edge. Also return the path whose bound is least.

    Between equal paths, a tiny discount picks the one from which the minimiser strays least. A
    discount only lowers the bounds, so they stay valid.
    """
    size = abs(node_bound) if node_bound > -inf else 0
    discounts = (DISCOUNT * size or LEAST_DISCOUNT) / (graph.steps[-1] + 1) / (1 + answer.strays)
    totals, path = graph.lightest(np.where(allowed, answer.prices - discounts, inf))
    return np.where(totals == inf, inf, answer.lower_bound + totals), path


def _split(
    qp: RelaxedQP, answer: RelaxedAnswer, allowed: Mask, counts: Array, path: Indices
) -> Iterator[tuple[Mask, Array, Mask]]:
    """Yield each child's edges, its limits on the counts, and the edges of the layer concerned."""
    relaxation = qp.relaxation
    if counts.size and answer.minimiser is not None:
        found = relaxation.counts @ np.append(1, answer.minimiser)
        fractions = abs(found - found.round())
        switch = fractions.argmax()
        if fractions[switch] > FRACTIONAL:
            for side, whole in (1, np.floor), (0, np.ceil):
                limits = counts.copy()
                limits[side, switch] = whole(found[switch]) - relaxation.counts[switch, 0]
                yield allowed, limits, allowed
            return

    laws = qp.laws_of(allowed)
    has_choice = laws.sum(0) > 1
    if has_choice.any():
        nearest = np.where(laws, answer.excess.max(0), inf).min(0)
        strays = (nearest + PATH_SHARE * answer.strays[path]) * has_choice
        fraction = NEARLY_THE_WORST_INPUT if relaxation.graph.is_chain else NEARLY_THE_WORST
        step = ((strays >= fraction * strays.max()) & has_choice).argmax()
        in_layer = relaxation.graph.steps == step
        for group in _groups(laws[:, step], relaxation.laws[path[step]], answer.excess[..., step]):
            yield allowed & (group[relaxation.laws] | ~in_layer), counts, in_layer


def _groups(allowed: Mask, law: int, excess: Array) -> Iterator[Mask]:
    """Part the allowed laws of a step into groups, of which each cuts the minimiser off if it can.

    `excess` has shape (sides, laws). The first group holds `law`, which is that of the path.
    """
    strays = excess.max(0)
    left = allowed
    while True:
        # On the law's worst side, take with it the laws that reach no further.
        beyond = excess[excess[:, law].argmax()]
        group = left & (beyond >= beyond[law] - FEASIBLE)
        if strays[law] <= FEASIBLE or (group == allowed).all():  # there is nothing to go by
            group = np.arange(len(allowed)) == law
        yield group
        left = left & ~group
        if not left.any():
            return

        # Laws that lie around the minimiser, with none holding it, would leave the bound as it is.
        law = int(np.where(left, strays, inf).argmin())
        if strays[law] <= FEASIBLE or excess[:, left].min(1).max() > FEASIBLE:
            yield left
            return
