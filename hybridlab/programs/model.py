"""A problem without its initial state, with its modes and transitions numbered.

This is the one place where what the user wrote is translated: the searches and the bounds ask a
`Model` for the `Law` or the `Stage` of a transition. Each is made when first asked for, and shared
by the transitions that it fits.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cached_property, wraps
from typing import Any, NamedTuple, TypeVar
from weakref import WeakKeyDictionary, ref

import numpy as np

from .._cache import Cache
from .._checks import Array, Indices, Mask, instance
from ..convex.clock import remaining
from ..convex.polytope import Polytope
from ..convex.quadratic import Cost, Quadratic
from ..hybrid.problem import Problem
from ..hybrid.system import HybridSystem, Transition
from .feedback import steps_without_feedback
from .graph import Graph
from .law import Law, Pieces, Region, helpers_of, region_of, with_helpers
from .stage import Stage, stage_of

T = TypeVar("T")

MODELS_KEPT = 32  # for each system; more would spare a few rebuilds and hold more memory
_models: WeakKeyDictionary[HybridSystem, dict[Hashable, "Model"]] = WeakKeyDictionary()


class LawKey(NamedTuple):
    """Numbers that are equal for transitions with equal source domains, and with equal motions.

    A motion is the dynamics, the limits, and the cost apart from its constant `level`.
    """

    domain: int
    motion: int
    level: float

    @property
    def without_level(self) -> tuple[int, int]:
        """The domain and the motion."""
        return self[:2]


def model_of(problem: Problem) -> "Model":
    """Return the model of a problem, which those with the same systems and goal share."""
    instance(problem, Problem, "the problem")
    ends = problem.terminal_set
    cost = problem.terminal_cost
    key = (
        problem.target,
        problem.exact_length,
        ends and ends.key,
        cost and (cost.key, cost.quadratic.level),
        problem.horizon if problem.systems else None,
        tuple(map(ref, (problem.systems or ())[: problem.horizon + 1])),
    )
    models = _models.setdefault(problem.system, {})
    model = models.get(key)
    if model is None:
        if len(models) >= MODELS_KEPT:
            models.clear()
        model = models[key] = Model(problem)
    return model


def per_model(make: Callable[..., T]) -> Callable[..., T]:
    """Decorate a function of a model and of hashable arguments, so that the model keeps results."""

    @wraps(make)
    def remembered(model: "Model", *arguments: Hashable) -> T:
        return model.cache.once(arguments, make, model, *arguments)

    return remembered


class Model(Graph):
    """The graph of a problem, with the law of each transition and of each ending."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.terminal_set = problem.terminal_set
        self.terminal_cost = problem.terminal_cost
        self.last_cost: Cost = problem.terminal_cost or Quadratic(np.zeros((self.n, self.n)))
        self._last_set = problem.terminal_set or Polytope(np.zeros((0, self.n)), [])
        self.cache = Cache()

    def find(self, transition: Transition, q: int) -> int:
        """Return the number of a transition that leaves mode `q`, or of one with the same data."""
        instance(transition, Transition, "each step of a prefix")
        for t in self.leaving[q]:
            if self.transitions[t] is transition:
                return t
        for t in self.leaving[q]:  # it may be a copy, as from pickle or from an equal system
            if _data(self.transitions[t]) == _data(transition):
                return t
        raise ValueError(
            f"{transition!r} is not a transition that leaves mode {self.names[q]!r}: none has its "
            "source, target, dynamics, limits and cost"
        )

    @cached_property
    def edges(self) -> Indices:
        """The lists `source` and `target`, as the two rows of an array."""
        return np.array([self.source, self.target], np.intp)

    @cached_property
    def helpers(self) -> int:
        """The number of helper variables in each transition's law."""
        return max((len(cost.maxima) for cost in {t.cost for t in self.transitions}), default=0)

    @cached_property
    def is_never_negative(self) -> bool:
        """Whether it is plain to see that no cost is ever below zero."""
        laws = [*map(self.law, range(len(self.source))), *map(self.terminal_law, self.goals)]
        return all(law.least_cost >= 0 for law in laws)

    @cached_property
    def worth_taking(self) -> Mask:
        """For each transition, whether a best trajectory may need it.

        None that leaves the target is needed, if stopping is free and going on never pays.
        """
        stopping_is_free = not (self.exact_length or self.terminal_set or self.terminal_cost)
        if stopping_is_free and self.is_never_negative:
            return np.array([q not in self.goals for q in self.source], bool)
        return np.ones(len(self.source), bool)

    def live_layers(self, starts: Sequence[int], length: int) -> list[Indices]:
        """List the transitions of each step on some path to the target; and last, its end modes."""
        source, target = self.edges
        *before, last = self.distances(starts, length, 0.0)
        useful = np.zeros(len(self.names), bool)
        useful[list(self.goals)] = True
        layers = [np.flatnonzero(useful & (last == 0))]
        for distances in reversed(before):
            layers.append(
                np.flatnonzero((distances == 0)[source] & useful[target] & self.worth_taking)
            )
            useful = np.zeros(len(self.names), bool)
            useful[source[layers[-1]]] = True
        return layers[::-1]

    def least_costs(self, starts: Sequence[int], horizon: int) -> dict[int, float]:
        """Give each length of a path to the target a quick lower bound on the cost of that path."""
        goals = list(self.goals)
        moves = [self.law(t).least_cost for t in range(len(self.source))]
        ends = [self.terminal_law(q).least_cost for q in goals]
        totals = (each[goals] + ends for each in self.distances(starts, horizon, moves))
        least = (float(total.min(initial=np.inf)) for total in totals)
        return {length: cost for length, cost in enumerate(least) if cost < np.inf}

    def distances(self, starts: Sequence[int], steps: int, weights: Any) -> Iterator[Array]:
        """Yield the weight of the lightest way to each mode in 0, 1, ... `steps` steps."""
        source, target = self.edges
        weights = np.where(self.worth_taking, weights, np.inf)
        distances = np.full(len(self.names), np.inf)
        distances[list(starts)] = 0
        for _ in range(steps + 1):
            remaining()
            yield distances
            totals = distances[source] + weights
            distances = np.full(len(self.names), np.inf)
            np.minimum.at(distances, target, totals)

    @cached_property
    def law_keys(self) -> list[LawKey]:
        """For each transition, what decides its law."""
        numbers: dict[Hashable, int] = {}
        return [
            LawKey(
                numbers.setdefault(self.domains[q].key, t),
                numbers.setdefault((action_of(step), step.limits.key), t),
                step.cost.quadratic.level,
            )
            for t, (q, step) in enumerate(zip(self.source, self.transitions, strict=True))
        ]

    def law(self, t: int) -> Law:
        """Return what transition `t` does and demands, apart from where it must arrive."""
        return self.cache.once(self.law_keys[t], self._law, t)

    def _law(self, t: int) -> Law:
        step = self.transitions[t]
        B = step.B
        if self.helpers:  # they have no effect on the state
            B = B.dot(np.eye(self.m, self.m + self.helpers))
        prices, pieces = self.cache.once(step.cost, helpers_of, step.cost, self.helpers)
        region = self._region(self.source[t], step.limits, self.input_boxes[t], pieces)
        return Law(step.A, B, step.c, *region, step.cost.quadratic, prices)

    @per_model
    def terminal_law(self, q: int) -> Law:
        """Return the law of ending in mode `q`: stay in the terminal set, at the terminal cost."""
        cost = self.last_cost
        prices, pieces = helpers_of(cost, len(cost.maxima))
        region = self._region(q, self._last_set, np.zeros((2, 0)), pieces)
        still = np.eye(self.n), np.zeros((self.n, len(prices))), np.zeros(self.n)
        return Law(*still, *region, cost.quadratic, prices)

    def _region(self, q: int, limits: Polytope, inputs: Array, pieces: Sequence[Pieces]) -> Region:
        """Return the region of a law. Laws that differ only in a price share it."""
        place = self.domains[q].key, limits.key, inputs.tobytes()
        plain = self.cache.once(place, region_of, self.domains[q], limits, inputs)
        return self.cache.once((place, pieces), with_helpers, plain, pieces)

    def stage(self, t: int, step: int = 0) -> Stage:
        """Return transition `t` as a piece of a QP in which `step` others come before it."""
        return self._stage(t, step > 0 and step >= self.steps_without_feedback(t))

    @per_model
    def _stage(self, t: int, feedback: bool) -> Stage:
        ends = self.domains[self.source[t]], self.domains[self.target[t]]
        return stage_of(self.law(t), *ends, feedback)

    @per_model
    def ending(self, q: int) -> Stage:
        """Return the terminal set and cost in mode `q`, as a piece of a QP."""
        return stage_of(self.terminal_law(q), self.domains[q], None)

    @per_model
    def steps_without_feedback(self, t: int) -> float:
        """Return a number of steps over which transition `t` amplifies errors only harmlessly."""
        law = self.law(t)
        units = law.units[: self.n]
        A = law.A * units / units[:, None]
        return self.cache.once(A.tobytes(), steps_without_feedback, A)


def action_of(step: Transition) -> Hashable:
    """Return a value that steps share if they differ only in limits and a constant cost."""
    return step.A.tobytes(), step.B.tobytes(), step.c.tobytes(), step.cost.key


def _data(t: Transition) -> Hashable:
    return t.source, t.target, action_of(t), t.limits.key, t.cost.quadratic.level
