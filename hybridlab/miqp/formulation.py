"""The variables and the rows that state a problem, after Bemporad and Morari (1999).

Each layer of the graph has a variable ``s_i`` for each of its *choices*, of which one is 1.

- Where the mode decides the law and may lead to several others, as in a piecewise-affine system, a
  choice is a mode. It can be made only after one that leads to it, and before one that it leads to.
- Otherwise a choice is a law, and one unit flows along the edges. The flow need not be whole: once
  the laws are chosen, all paths that remain allow the same motions, and the cheapest takes it all.

Choices with the same dynamics and cost form a *class*. The step's ``z = [x; u]`` is split into one
copy ``z_j`` for each class, which is zero unless the class is chosen::

    z  = sum over j of z_j
    x' = sum over j of ([A_j B_j] z_j + c_j t_j),   where t_j = sum over i in class j of s_i
    D_j z_j <= sum over i in class j of S_i s_i

The rows of ``D_j`` are those of all the regions of the class, and ``S_i`` is the support of region
``i`` along them. A lone class needs no copy. Each maximum in a penalty has a variable ``w``, which
is added to the cost::

    slopes z_j + offsets t_j <= w.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from itertools import compress, pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._cache import Cache
from .._checks import Array
from ..convex.boxes import hull, span
from ..convex.clock import remaining
from ..convex.polytope import Polytope
from ..convex.quadratic import Cost
from ..hybrid.problem import Problem
from ..programs.model import action_of, model_of
from .layers import REST, Edge, Layer, layers_of
from .matrices import Builder, Term

T = TypeVar("T")


class Choice(NamedTuple):
    """Some edges with one law, and the variable that is 1 if one of them is taken, and else 0."""

    edges: list[Edge]
    variable: int


class Formulation(Builder):
    """A problem as a mixed-integer QP.

    With `counts`, some binaries give way to whole numbers; see `_make_binary`.

    Attributes
    ----------
    points : list
        The variables ``[x; u]`` of each step, and then those of the last state.
    arcs : list
        For each layer, its choices split up by the mode that they leave.
    """

    def __init__(self, problem: Problem, counts: bool = False) -> None:
        super().__init__()
        self._model = model_of(problem)
        self._cache = Cache()
        self._owed: dict[int, float] = {}  # for arriving in each mode of the next layer
        layers = layers_of(problem)
        n = self._model.n

        leaks = any((np.eye(n) != edge.step.A).any() for edge in layers[0].edges)
        self._has_counts = counts and leaks
        self._counts: dict[Hashable, list[int]] = {}  # the latest of each setting

        # The trajectory.
        self._box = _box(problem, layers)
        self.points = [self.variables(*self._box) for _ in range(problem.horizon)]
        self.points.append(self.variables(*self._box[:, :n]))
        self.lower[:n] = self.upper[:n] = problem.state

        # The steps, and the paths that they may form.
        self.arcs: list[list[Choice]] = []
        for layer, z, following in zip(layers, self.points, [*self.points[1:], []], strict=True):
            remaining()
            self._move(self._choose(layer.edges), z, following[:n])
            self._pick(layer.intervals, z[n:])
        for earlier, later in pairwise(self.arcs):
            self._link(earlier, later)

    def path(self, z: Array) -> tuple[int, list[int]]:
        """Return the first mode and the transitions of a solution, by tracing its flow back."""
        q = REST
        path = []
        for arcs, point in zip(self.arcs[::-1], self.points[::-1], strict=True):
            entering = [(z[share], e) for edges, share in arcs for e in edges if e.target == q]
            _, edge = max(entering, key=lambda pair: pair[0])
            q = edge.source

            # Of the settings that were merged, take the one nearest to the input.
            if edge.transitions:
                u = z[point[self._model.n :]]
                lower, upper = np.stack([self._model.input_boxes[t] for t in edge.transitions], 1)
                path.append(edge.transitions[abs(u.clip(lower, upper) - u).sum(1).argmin()])
        return q, path[::-1]

    # The discrete part.

    def _choose(self, edges: list[Edge]) -> list[Choice]:
        """Add the arcs of a layer, which carry its constant costs, and return its choices."""
        by_mode = _grouped(edges, lambda edge: edge.source)
        laws = {(edge.source, edge.law) for edge in edges}
        on_arrival = _constants_by(edges, [edge.target for edge in edges])
        on_leaving = _constants_by(edges, [edge.source for edge in edges])
        if len(laws) == len(by_mode) < len(edges) and (on_arrival or on_leaving):
            groups = by_mode
        else:
            on_arrival = {}
            groups = _grouped(edges, lambda edge: edge.law)
        variables = self.shares(len(groups))
        self.compare(variables, [], 1, equal=True)
        choices = list(map(Choice, groups, variables))
        if len(choices) > 1:
            for (edge, *_), variable in choices:
                lower, upper = map(tuple, edge.inputs)
                self._make_binary(variable, lower if edge.transitions and lower == upper else ())

        # The flow of a law is shared out among its edges.
        arcs = []
        for choice in choices:
            if groups is by_mode or len(choice.edges) == 1:
                arcs.append(choice)
                continue
            flows = self.shares(len(choice.edges))
            self.compare(flows, [choice.variable], equal=True)
            arcs += [Choice([edge], flow) for edge, flow in zip(choice.edges, flows, strict=True)]

        # A constant cost that goes with the mode entered is paid by the next layer.
        for (edge, *_), variable in arcs:
            own = 0 if on_arrival else edge.step.cost.quadratic.constant
            self.h[variable] += own + self._owed.get(edge.source, 0)
        self._owed = on_arrival
        self.arcs.append(arcs)
        return choices

    def _link(self, earlier: list[Choice], later: list[Choice]) -> None:
        """Let the arcs of two layers meet in the modes between them."""
        entering = defaultdict(list)
        leaving = defaultdict(list)
        targets = {arc.variable: sorted({edge.target for edge in arc.edges}) for arc in earlier}
        for variable, modes in targets.items():
            for q in modes:
                entering[q].append(variable)
        for arc in later:
            leaving[arc.edges[0].source].append(arc.variable)
        if len(leaving) == 1:
            return

        is_flow = all(len(modes) == 1 for modes in targets.values())
        for q, variables in leaving.items():
            self.compare(variables, entering[q], equal=is_flow)
        if not is_flow:
            for variable, modes in targets.items():
                self.compare([variable], [each for q in modes for each in leaving[q]])

    def _pick(self, intervals: Sequence[Any], u: list[int]) -> None:
        """Keep each input in one of its intervals: the first, unless a binary picks another."""
        signs = np.array([[-1], [1]])
        for axis, (first, *others) in enumerate(intervals):
            picks = self.shares(len(others))
            shifts = first - np.reshape(others, (-1, 2))
            self.constrain([([u[axis]], signs), (picks, signs * shifts.T)], signs[:, 0] * first)
            self.compare(picks, [], 1)
            for interval, pick in zip(others, picks, strict=True):
                self._make_binary(pick, (axis, interval))

    def _make_binary(self, variable: int, setting: tuple[Any, ...]) -> None:
        """Demand that a variable is 0 or 1. It may stand for a `setting` of the inputs.

        The same is said if the running count of that setting is whole. A state that slowly leaks,
        such as a temperature, nearly follows the count, so cuts and splits on counts are far
        stronger. A state that does not leak is its own count, and a second one only slows HiGHS.
        """
        if setting and self._has_counts:
            count = self.variables([0], [len(self.points)])
            self.compare(count, [variable, *self._counts.get(setting, [])], equal=True)
            self._counts[setting] = count
            variable = count[0]
        self.integers.append(variable)

    # The continuous part.

    def _move(self, choices: list[Choice], z: list[int], successor: list[int]) -> None:
        """Write the regions, the dynamics and the cost of the step from `z`."""
        classes = _grouped(choices, lambda choice: action_of(choice.edges[0].step))
        steps = [members[0].edges[0].step for members in classes]

        # A cost that all classes share is charged on z itself, which gives a tighter relaxation.
        shared_cost = len({step.cost.key for step in steps}) == 1
        if shared_cost:
            self._charge(z, steps[0].cost, choices)

        copies: list[Term] = [(z, -np.eye(len(z)))]
        dynamics: list[Term] = [(successor, -np.eye(len(successor)))]
        for members, step in zip(classes, steps, strict=True):
            copy = z
            if len(classes) > 1:
                copy = self.variables(np.minimum(self._box[0], 0), np.maximum(self._box[1], 0))
                copies.append((copy, np.eye(len(z))))
            self._confine(copy, members)
            if not shared_cost:
                self._charge(copy, step.cost, members)
            dynamics += [(copy, np.hstack([step.A, step.B])), _if_chosen(step.c, members)]
        if successor and classes:
            self.constrain(dynamics, 0, equal=True)
        if len(classes) > 1:
            self.constrain(copies, 0, equal=True)

    def _confine(self, z: list[int], choices: list[Choice]) -> None:
        """Keep `z` in the region of the choice that is made, and at zero if none is."""
        edges = [choice.edges[0] for choice in choices]
        key = tuple((edge.domain.key, edge.step.limits.key) for edge in edges)
        directions, supports = self._cache.once(key, _template, edges)

        # An empty region has no support.
        variables = [choice.variable for choice in choices]
        is_empty: Any = np.isinf(supports).any(axis=0)
        for variable in compress(variables, is_empty):
            self.upper[variable] = 0
        self.constrain([(z, directions), (variables, np.where(is_empty, 0, -supports))], 0)

    def _charge(self, z: list[int], cost: Cost, choices: list[Choice]) -> None:
        """Add the cost, without its constant, of the `z` that belongs to some choices."""
        self.H.add(min(z, default=0), z, cost.quadratic.H)
        for variable, slope in zip(z, cost.quadratic.h.tolist(), strict=True):
            self.h[variable] += slope
        for slopes, offsets in cost.maxima:
            least, most = (span(slopes, *self._box[:, : len(z)]) + offsets).max(axis=1)
            ceiling = self.variables([min(least, 0)], [max(most, 0)])
            self.h[-1] = 1
            terms = [(z, slopes), _if_chosen(offsets, choices)]
            self.constrain([*terms, (ceiling, -np.ones((len(slopes), 1)))], 0)


def _box(problem: Problem, layers: list[Layer]) -> Array:
    """Return lower and upper limits on ``[x; u]`` that hold at every step."""
    domains = {edge.domain for layer in layers for edge in layer.edges}
    states: list[Any] = [domain.bounding_box for domain in domains] or [problem.state]
    inputs = [edge.inputs for layer in layers[:-1] for edge in layer.edges]
    return np.hstack([hull(states), hull(inputs or [np.zeros(problem.system.m)])])


def _template(edges: list[Edge]) -> tuple[Array, Array]:
    """Return the distinct rows of the regions of some edges, and a column of supports for each."""
    n = edges[0].domain.dimension
    anywhere = Polytope(np.zeros((0, n)), [])
    regions = [edge.step.region(edge.domain, anywhere, edge.inputs) for edge in edges]
    rows = np.vstack([region.A for region in regions])
    sizes = abs(rows).max(axis=1, keepdims=True, initial=0)
    directions = np.unique(rows / np.where(sizes, sizes, 1), axis=0)
    return directions, np.column_stack([region.support(directions) for region in regions])


def _constants_by(edges: list[Edge], modes: list[int]) -> dict[int, float]:
    """Return the constant cost that goes with each mode, or nothing if the modes do not fix it."""
    pairs = {(q, edge.step.cost.quadratic.constant) for q, edge in zip(modes, edges, strict=True)}
    return dict(pairs) if len(pairs) == len(set(modes)) else {}


def _if_chosen(column: Array, choices: list[Choice]) -> Term:
    """Return the term that equals `column` if one of the choices is made, and else zero."""
    return [choice.variable for choice in choices], column[:, None].repeat(len(choices), axis=1)


def _grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> list[list[T]]:
    """Gather the items that have the same key, in the order of their first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return list(groups.values())
