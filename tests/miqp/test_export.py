"""The mixed-integer form of a problem has the same optimum, as SCIP finds it."""

from math import inf

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

import hybridlab as hl
from hybridlab.examples import springboard

from ..cases import load
from ..optima import by_enumeration, by_miqp
from ..random_problems import random_problem

pytest.importorskip("pyscipopt")
box = hl.Polytope.box

REFERENCE = [("double_integrator", "I1"), ("random_rewards", 0), ("pendulum_wall", 3)]
REFERENCE += [("rotation", 2), ("rotation", 3)]


@pytest.mark.parametrize(("name", "case"), REFERENCE)
def test_reference_problems(name, case):
    problem, cost = load(name, case)
    assert by_miqp(problem) == cost


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("horizon", "n"), [(0, None), (1, None), (2, 1)])
def test_random_problems(horizon, n, exact):
    problems = [random_problem(seed, n, n, horizon, exact) for seed in range(8 - 2 * horizon)]
    costs = list(map(by_enumeration, problems))
    assert list(map(by_miqp, problems)) == costs and min(costs) < inf


@pytest.mark.parametrize("exact", [True, False])
@pytest.mark.parametrize(("state", "horizon"), [(4, 1), (4, 3), (2, 1), (9, 0), (9, 2), (11, 2)])
def test_problems_in_which_the_mode_decides_the_step(state, horizon, exact):
    plain = springboard(state, horizon, exact_length=exact)
    timed = hl.Task.sequence("board", "goal").problem(
        plain.system, state=state, horizon=horizon, exact_length=exact, time_cost=0.5
    )
    assert [by_miqp(plain), by_miqp(timed)] == [by_enumeration(plain), by_enumeration(timed)]


@pytest.mark.parametrize("exact", [True, False])
def test_systems_with_no_inputs_or_no_transitions(exact):
    halve = hl.Transition("m", "m", 0.5, [], cost=hl.Quadratic(0, constant=1))
    options = {"state": 8, "target": "m", "horizon": 4, "terminal_cost": hl.Quadratic(1)}
    for steps, cost in [([halve], 4.25 if exact else 4), ([], inf if exact else 64)]:
        system = hl.HybridSystem({"m": box(0, 8)}, steps)
        assert by_miqp(hl.Problem(system, exact_length=exact, **options)) == cost


def test_a_solution_holds_the_trajectory_which_stands_still_after_its_end():
    fuel = hl.Quadratic(np.zeros((2, 2)), [0, 1], 1)
    rooms = {"a": box(100, 103), "b": box(103, 105)}
    system = hl.piecewise_affine(rooms, (1, 1), inputs=box(1, 1.5), cost=fuel)
    p = hl.to_miqp(hl.Problem(system, state=100, target="b", horizon=4))
    rows = [LinearConstraint(p.A, ub=p.b), LinearConstraint(p.A_eq, p.b_eq, p.b_eq)]
    result = milp(p.h, integrality=p.binary, bounds=Bounds(p.lower, p.upper), constraints=rows)
    assert result.fun + p.constant == approx(5) and p.H.nnz == 0
    assert result.x[p.states].ravel() == approx([100, 101.5, 103, 103, 103])
    assert result.x[p.inputs].ravel()[:2] == approx([1.5, 1.5])


@pytest.mark.parametrize(("inputs", "cost"), [(box(0, 1), -4), (None, -2)])
def test_a_system_with_no_continuous_state(inputs, cost):
    """Each of two steps earns 1, and as much again as its input if it has one."""
    m = 1 if inputs else 0
    reward = hl.Quadratic(np.zeros((m, m)), [-1] * m, -1)
    step = hl.Transition("m", "m", [], [], inputs=inputs, cost=reward)
    system = hl.HybridSystem({"m": hl.Polytope(np.zeros((0, 0)), [])}, [step])
    assert by_miqp(hl.Problem(system, state=[], target="m", horizon=2)) == cost
