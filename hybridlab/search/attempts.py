"""The best trajectory along one whole sequence of transitions, checked and ready to be offered."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..convex.program import Answer
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..programs.condensed import CondensedQP, condense, simulate
from ..programs.model import Model
from ..programs.stage import Stage
from .progress import TIE, cost_size
from .replay import LEAST_MOTION, Replayed, replay


class Attempt(NamedTuple):
    """An attempt to finish a node.

    `found` is the trajectory, if there is one. `lower_bound` holds for the trajectories that no
    other node will cover, and is infinite if there are none such. `leaf` is the node in which the
    trajectory ends, for the tree to learn from.
    """

    found: Replayed | None
    lower_bound: float = inf
    leaf: Any = None


def best_along(
    problem: Problem,
    model: Model,
    start: int,
    path: Sequence[int],
    solver: Solver,
    answer: Answer | None = None,
) -> Attempt:
    """Optimise the inputs along `path`, from mode `start`. Its QP's `answer` may be known already.

    If the trajectory fails its replay, or the bound falls short of its cost, a closer try follows.
    """
    steps = [model.stage(t, step) for step, t in enumerate(path)]
    steps.append(model.ending(model.target[path[-1]] if path else start))
    lower_bound = -inf
    best = None
    usual_size = solver.cost_size
    for stages, (proven, w, _) in _ever_closer(problem.state, steps, solver, answer):
        lower_bound = max(lower_bound, proven)
        if w is None:
            break
        states, inputs = simulate(problem.state, stages, w)
        found = replayed(problem, model, start, path, states, inputs[:-1])
        best = found or best
        if best:
            cost = best.trajectory.cost
            if cost - lower_bound <= TIE * abs(cost) + max(best.rounding, best.tie):
                break
            solver.cost_size = cost_size(cost, best.rounding)
    solver.cost_size = usual_size
    return Attempt(best, lower_bound)


def _ever_closer(
    state: Array, stages: list[Stage], solver: Solver, answer: Answer | None
) -> Iterator[tuple[list[Stage], Answer]]:
    """Yield some stages with the answer to their QP, and then the same around each minimiser.

    There a small cost is no longer the difference of two large terms, and in a small unit the
    solver is as strict as the replay is with a trajectory that hardly moves.
    """
    at_start = CondensedQP.starting_at(state)
    answer = answer or condense(at_start, stages).solve(solver)
    yield stages, answer
    for unit in LEAST_MOTION, LEAST_MOTION**2:
        assert answer.minimiser is not None
        parts = np.split(answer.minimiser, np.cumsum([len(stage.box) for stage in stages]))
        stages = [stage.around(w) for stage, w in zip(stages, parts, strict=False)]
        answer = condense(at_start, stages).solve_closely(solver, unit)
        yield stages, answer


def replayed(
    problem: Problem,
    model: Model,
    start: int,
    path: Sequence[int],
    states: Array,
    inputs: Sequence[Array],
) -> Replayed | None:
    """Make a trajectory from a solver's motion along `path`, if it passes its replay."""
    # Drop the helpers from the inputs, and replay those with the feedback of the stages.
    u = np.array([each[: model.m] for each in inputs]).reshape(len(path), model.m)
    gains = {
        step: model.stage(t, step).inputs[: model.m, 1 : 1 + model.n]
        for step, t in enumerate(path)
        if step >= model.steps_without_feedback(t)
    }
    transitions = [model.transitions[t] for t in path]
    found = replay(problem, model.names[start], transitions, states, u, gains)
    return found and _without_idle_steps(problem, found)


def _without_idle_steps(problem: Problem, found: Replayed) -> Replayed:
    """Leave out last steps that gain nothing. A controller must stop, even if staying is free."""
    run = found.trajectory
    for k in reversed(range(0 if problem.exact_length else len(run.transitions))):
        if run.modes[k] not in problem.target:
            break
        shorter = replay(problem, run.modes[0], run.transitions[:k], run.states, run.inputs[:k])
        if not shorter:
            break
        saving = found.trajectory.cost - shorter.trajectory.cost
        if saving < -found.rounding:
            break
        is_tie = saving <= found.rounding
        found = shorter._replace(tie=max(found.rounding, found.tie)) if is_tie else shorter
    return found
