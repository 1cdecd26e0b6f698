"""Lyapunov functions of hybrid systems, from cells grown backwards from the target (Theorem 2)."""

from collections.abc import Hashable, Iterator
from functools import cache
from itertools import islice
from math import inf
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import finite
from .._checks import Frozen, count, vector
from ..convex.polytope import Polytope
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..hybrid.system import Transition, require_known
from ..programs.condensed import CondensedQP, condense, simulate
from ..programs.model import Model, model_of
from ..programs.stage import stage_of
from .abstraction import Abstraction
from .frame import frame_of


class Cell(NamedTuple):
    """States of `mode` that can all take `transition` into the cell numbered `successor`."""

    mode: Any
    domain: Polytope
    transition: Transition | None
    successor: int | None


class Lyapunov(Frozen):
    """A Lyapunov function of a hybrid system: an upper bound on the cost-to-go, constant on cells.

    The first cells are the target. Each further one is the set of states that one transition can
    take into an earlier cell, so the system simulates the finite system of cells. Cells are added
    nearest and largest first, except those that the earlier ones appear to cover. Their union is
    the paper's X_f, outside which the function is infinite.

    Parameters
    ----------
    problem : Problem
        Its system, target, terminal set and terminal cost count. Trajectories may have any length.
    cells : int
        The most cells to grow. A larger budget keeps the cells of a smaller one.

    Attributes
    ----------
    cells : tuple
        Each with its ``mode``, its ``domain``, its ``transition``, and the number of its
        ``successor``. The last two are None in the target.
    abstraction : tuple
        The finite ``system`` on the cells' numbers, its ``cost`` (the most that a state of a cell
        must pay to move on) and its ``terminal`` cost.
    cell_values, cell_steps : tuple
        The value of each cell for that cost, and for the cost 1.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> lyapunov = Lyapunov(double_integrator(), cells=10)
    >>> lyapunov.steps("C4'", [-1.5, 1.5]), lyapunov.steps("C3", [1, -6])
    (1.0, inf)
    """

    cells: tuple[Cell, ...]
    _abstraction: Abstraction
    cell_values: tuple[float, ...]
    cell_steps: tuple[float, ...]
    problem: Problem

    def __init__(self, problem: Problem, cells: int = 100) -> None:
        model = model_of(problem)
        if problem.systems:
            raise ValueError(
                "a Lyapunov function needs one system, not a list that changes with time"
            )
        grown = tuple(islice(_grow(problem), count(cells, "cells", least=1)))
        cost, terminal, moves = {}, {}, []
        for i, (_, domain, t, successor) in enumerate(grown):
            if t is None or successor is None:
                terminal[i] = max(map(model.last_cost, domain.vertices))
            else:
                cost[i, t] = _worst_cost(model, t, domain, grown[successor].domain)
                moves.append((i, t, successor))
        system = finite.System(moves, states=range(len(grown)))
        values = finite.value_iteration(system, cost, terminal)
        steps = finite.value_iteration(system, 1, dict.fromkeys(terminal, 0))
        self._set(cells=grown, _abstraction=Abstraction(system, cost, terminal), problem=problem)
        self._set(cell_values=tuple(values.values()), cell_steps=tuple(steps.values()))

    @property
    def abstraction(self) -> Abstraction:
        """The finite system of cells, with its costs in dictionaries that are the caller's own."""
        system, cost, terminal = self._abstraction
        return Abstraction(system, dict(cost), dict(terminal))

    def value(self, mode: Hashable, state: ArrayLike) -> float:
        """Return a cost for which the state can certainly reach the target, or infinity."""
        return self._least(self.cell_values, mode, state)

    def steps(self, mode: Hashable, state: ArrayLike) -> float:
        """Return a number of steps in which the state can surely reach the target, or infinity."""
        return self._least(self.cell_steps, mode, state)

    def __repr__(self) -> str:
        depth = max(self.cell_steps, default=0)
        return f"<Lyapunov: {len(self.cells)} cells, up to {depth:g} steps from the target>"

    def _least(self, values: tuple[float, ...], mode: Hashable, state: ArrayLike) -> float:
        """Relate a state to the best cell that holds it: Theorem 2 asks for exactly one."""
        system = self.problem.system
        require_known(mode, system.modes, "mode")
        x = vector(state, "the state", system.n)
        pairs = zip(values, self.cells, strict=True)
        return min((v for v, cell in pairs if cell.mode == mode and x in cell.domain), default=inf)


def _grow(problem: Problem) -> Iterator[Cell]:
    """Yield the cells layer by layer, from the target backwards."""
    system = problem.system
    model = model_of(problem)

    @cache
    def size(mode: Any, domain: Polytope) -> tuple[int, float]:
        """Return the dimension of a set and a rough, rounded measure of its volume."""
        corners = domain.vertices / frame_of(model, model.numbers[mode]).scale
        spread = np.linalg.svd(corners - corners.mean(0), compute_uv=False)
        spread = spread[spread > 1e-7]
        return len(spread), round(np.log(spread).sum(), 4)

    end = problem.terminal_set
    ends = {q: system.modes[q] & end if end else system.modes[q] for q in problem.target}
    layer = [Cell(q, d.reduced(), None, None) for q, d in ends.items() if not d.is_empty]
    cells: list[Cell] = []
    while layer:
        # Keep the cells of this layer that add something, the largest first.
        first = len(cells)
        for cell in sorted(layer, key=lambda cell: size(cell.mode, cell.domain), reverse=True):
            if not _covered(cell, cells):
                cells.append(cell)
                yield cell

        # The next layer holds the states that one transition takes into one of those.
        layer = []
        for i, (mode, domain, _, _) in enumerate(cells[first:], first):
            for t, inputs in zip(system.transitions, system.input_boxes, strict=True):
                if t.target != mode:
                    continue
                source = system.modes[t.source]
                region = t.region(source, domain, inputs)
                if region.is_empty:
                    continue
                new = region.project(range(system.n))
                least, _ = min(size(mode, domain), size(t.source, source))
                if size(t.source, new)[0] >= least:  # a set of lower dimension is a mere sliver
                    layer.append(Cell(t.source, new, t, i))


def _covered(cell: Cell, cells: list[Cell]) -> bool:
    """Test some points of a cell. A wrong yes makes X_f smaller, but the function stays valid."""
    corners = cell.domain.vertices
    points = (corners[:, None] + corners).reshape(-1, corners.shape[1]) / 2
    centre = corners.mean(0)
    points = np.vstack([centre + s * (points - centre) for s in (0.47, 0.93)])
    for other in cells:
        if other.mode == cell.mode:
            points = points[~other.domain.holds(points)]
    return not len(points)


def _worst_cost(model: Model, step: Transition, start: Polytope, goal: Polytope) -> float:
    """Return the most that a state of `start` must pay to reach `goal` by `step`.

    The least cost from a state is a convex function of that state, so it peaks at a vertex.
    """
    t = model.transitions.index(step)
    stages = [stage_of(model.law(t), model.domains[model.source[t]], goal)]
    costs = []
    for vertex in start.vertices:
        w = condense(CondensedQP.starting_at(vertex), stages).solve(Solver()).minimiser
        if w is None:  # a vertex on the very edge: take the dearest of all moves instead
            moves = step.region(start, goal, model.input_boxes[t]).vertices
            return max(map(step.cost, moves), default=inf)
        _, (inputs,) = simulate(vertex, stages, w)
        costs.append(step.cost(np.append(vertex, inputs[: model.m])))
    return max(costs)
