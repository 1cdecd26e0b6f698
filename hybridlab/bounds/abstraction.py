"""The abstraction that keeps the mode and forgets the state, and its bound (Chapters 3 and 6).

Each transition gets the least cost that any state and input can give it, which is one QP. By the
paper's Theorem 1, value iteration on that finite system bounds the cost-to-go throughout a mode::

    V_k(q) = min over transitions t from q of  least_cost(t) + V_{k-1}(target of t)
"""

from collections.abc import Hashable, Iterator
from math import inf
from typing import Any, NamedTuple

from .. import finite
from ..convex.clock import remaining
from ..convex.qp import Solver
from ..finite.values import sweeps
from ..hybrid.problem import Problem
from ..programs.condensed import CondensedQP, condense
from ..programs.law import Law
from ..programs.model import Model, model_of, per_model
from ..programs.stage import Stage
from .value_function import ValueFunction


class Abstraction(NamedTuple):
    """A finite system that simulates a hybrid one, with the costs of the paper's Theorem 1.

    Attributes
    ----------
    system : finite.System
        Its states are the modes, and its inputs the transitions that some state can take. For a
        list of systems, its states are the pairs ``(step, mode)``.
    cost : dict
        The least cost of each ``(mode, transition)`` over the states and inputs that enable it.
    terminal : dict
        The least terminal cost of each mode in which a trajectory can end.
    """

    system: finite.System
    cost: dict[Any, float]
    terminal: dict[Any, float]


def abstraction(problem: Problem) -> Abstraction:
    """Return the abstraction of a problem: a finite system, its cost and its terminal cost.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> values = finite.value_iteration(*abstraction(double_integrator()))
    >>> round(values["C8"], 4)
    4.0
    """
    system, cost, terminal = _abstraction(model_of(problem), "daqp")
    return Abstraction(system, dict(cost), dict(terminal))  # the solver keeps its own


def constant_levels(
    model: Model, solver: Solver, cap: float = inf
) -> Iterator[list[ValueFunction]]:
    """Yield a constant value function for each mode with 0, 1, 2, ... steps left, without end.

    No constant exceeds `cap`, except the infinite one of a mode with no way to the target.
    """
    functions: dict[float, ValueFunction] = {}
    level = []
    for values in sweeps(*_abstraction(model, solver.name), stop=not model.exact_length):
        remaining()
        constants = [value if value == inf else min(value, cap) for value in values.values()]
        for constant in set(constants).difference(functions):
            functions[constant] = ValueFunction.flat(model.n, constant)
        level = [functions[constant] for constant in constants]
        yield level
    while True:  # the values have settled
        yield level


@per_model
def least_costs(model: Model, qp: str) -> list[float]:
    """List the least cost of each transition, which is infinite if no state can take it."""
    solver = Solver(qp)  # these QPs are solved once for all, so no search counts them
    known: dict[Hashable, float] = {}  # transitions with the same data share a QP
    costs = []
    for t, (q, r) in enumerate(zip(model.source, model.target, strict=True)):
        key = model.law_keys[t], model.domains[r].key
        if key not in known:
            known[key] = least_cost(model, q, model.law(t), [model.stage(t)], solver)
        costs.append(known[key])
    return costs


@per_model
def can_follow(model: Model, first: int, second: int) -> bool:
    """Return False if it is proven that no state can take these two transitions in a row."""
    stages = [model.stage(first), model.stage(second, 1)]
    return least_cost(model, model.source[first], model.law(first), stages, Solver()) < inf


@per_model
def _abstraction(model: Model, qp: str) -> Abstraction:
    names = model.names
    if model.horizon is not None:
        names = list(zip(model.times, names, strict=True))

    cost = {}
    moves = []
    for t, least in enumerate(least_costs(model, qp)):
        if least < inf:
            source, target = names[model.source[t]], names[model.target[t]]
            cost[source, model.transitions[t]] = least
            moves.append((source, model.transitions[t], target))

    terminal = {}
    for q in sorted(model.goals):
        least = least_cost(model, q, model.terminal_law(q), [model.ending(q)], Solver(qp))
        if least < inf:
            terminal[names[q]] = least
    return Abstraction(finite.System(moves, states=names), cost, terminal)


def least_cost(model: Model, q: int, law: Law, stages: list[Stage], solver: Solver) -> float:
    """Bound from below the cost of some stages, from any state of mode `q`.

    The first stage follows `law`. With more than one, only an infinite result is a proof.
    """
    start = CondensedQP.anywhere_in(model.domains[q], stages[0].origin, law.units[: model.n])
    return max(condense(start, stages).solve(solver).lower_bound, law.least_cost)
