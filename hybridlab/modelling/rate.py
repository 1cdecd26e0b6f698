"""Limits and costs on the change of the input from one step to the next.

The change is a function of the state and the input once the state remembers the last input ``w``::

    [x'; w'] = [A 0; 0 0] [x; w] + [B; I] u + [c; 0],  and the change is u - w.

The new state has n + m entries, and ``[x; w; u]`` has n + 2m.
"""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import instance, read_only, vector
from ..convex.boxes import hull
from ..convex.polytope import Polytope
from ..convex.quadratic import Cost
from ..hybrid.problem import Problem
from ..hybrid.product import Bases, Builder, Copy, Product, posed_on
from ..hybrid.system import HybridSystem, Transition, altered, check_cost, check_set, joint_limits


def rate_limited(
    problem: Problem,
    limit: ArrayLike | Polytope | None = None,
    *,
    previous: ArrayLike,
    cost: Cost | None = None,
) -> Problem:
    """Return the problem with a limit or a cost on the change of the input between steps.

    Its state is ``[x; the input of the step before]``, so a solution's ``states[:, :n]`` are the
    original states, and a `Controller` must be told both parts. The modes stay as they are.

    Parameters
    ----------
    problem : Problem
        It may come from a `Task` or from `switched`, or have a list of systems. Give the whole
        list at once, since each domain must have room for the inputs of the step before.
    limit : float, (m,) array_like or Polytope, optional
        The most by which each input may rise or fall in a step, or the set of changes allowed. An
        infinite entry leaves that input free.
    previous : (m,) array_like
        The input before the first step.
    cost : Quadratic or Penalty, optional
        A convex function of the change, added to the cost of each step.

    Returns
    -------
    Problem

    Examples
    --------
    >>> from hybridlab import Quadratic, piecewise_affine, solve
    >>> road = piecewise_affine({"road": Polytope.box(0, 9)}, (1, 1), inputs=Polytope.box(0, 2))
    >>> far = Quadratic(0, -1)
    >>> race = Problem(road, state=0, target="road", horizon=3, terminal_cost=far)
    >>> solve(rate_limited(race, 0.75, previous=0)).inputs.ravel().round(3)
    array([0.75, 1.5 , 2.  ])
    """
    instance(problem, Problem, "the problem")
    n = problem.system.n
    m = problem.system.m
    if m == 0:
        raise ValueError("the system has no input whose change could be limited")
    if limit is None and cost is None:
        raise ValueError("give a limit on the change of the input, or a cost on it")
    if cost is not None:
        check_cost(cost, m, "the cost, a function of the change of the input,")
    previous = vector(previous, "the previous input", m)

    # Any input that a step allows may have to be remembered.
    systems = problem.every_system
    box = hull([previous, *(each.input_boxes.reshape(-1, m) for each in set(systems))])
    room = Polytope.box(*box).preimage(np.eye(m, n + m, n))
    memory = _Memory(n, _changes(limit, m), cost)
    with_room = cache(lambda domain: domain.preimage(memory.to_x) & room)

    def copies(system: HybridSystem) -> list[Copy]:
        return [Copy(q, (), q, with_room(domain)) for q, domain in system.modes.items()]

    return posed_on(
        problem,
        memory.build([(system,) for system in systems], copies),
        problem.systems,
        state=np.concatenate([problem.state, previous]),
        terminal_set=problem.terminal_set and problem.terminal_set.preimage(memory.to_x),
        terminal_cost=problem.terminal_cost and problem.terminal_cost.compose(memory.to_x),
    )


def _changes(limit: Any, m: int) -> Polytope:
    """Read a limit as a set of changes."""
    if isinstance(limit, Polytope):
        check_set(limit, m, "the set of changes")
        if limit.is_empty:
            raise ValueError("the set of changes is empty")
        return limit
    try:
        most = np.broadcast_to(np.array(np.inf if limit is None else limit, float), m)
    except (TypeError, ValueError):
        raise ValueError(
            f"the limit must be a number, one for each of the {m} inputs, or a Polytope, "
            f"not {limit!r}"
        ) from None
    if not (most >= 0).all():
        raise ValueError(f"the limit must be zero or more, not {limit!r}")
    return Polytope.box(-most, most)


class _Memory(Builder):
    """Rewrites systems for the state ``[x; w]``."""

    name = "rate_limited"

    def __init__(self, n: int, changes: Polytope, cost: Cost | None) -> None:
        m = self.remembered = changes.dimension
        self.to_x = np.eye(n, n + m)  # from [x; w]

        x, w, u = np.split(np.eye(n + 2 * m), [n, n + m])  # each picks its part of [x; w; u]
        self._to_x_and_u = np.vstack([x, u])
        self._changes = changes.preimage(u - w)
        self._change_cost = 0.0 if cost is None else cost.compose(u - w)

    def transitions(self, bases: Bases, here: Product, there: Product) -> Iterator[Transition]:
        m = self.remembered
        for step in bases[0].transitions:
            guard = self.once(self._guard, step.guard)
            yield altered(
                step,
                A=read_only(self.to_x.T @ step.A @ self.to_x),
                B=read_only(np.vstack([step.B, np.eye(m)])),
                c=read_only(step.c @ self.to_x),
                guard=guard,
                limits=joint_limits(bases[0].n + m, m, step.inputs, guard),
                cost=self.once(self._cost, step.cost),
            )

    def _guard(self, guard: Polytope | None) -> Polytope:
        if guard is None:
            return self._changes
        return guard.preimage(self._to_x_and_u) & self._changes

    def _cost(self, cost: Cost) -> Cost:
        return cost.compose(self._to_x_and_u) + self._change_cost
