"""Condensing keeps its accuracy over long horizons, also where the dynamics are unstable."""

import numpy as np
import pytest

import hybridlab as hl

from ..replay import assert_optimal, assert_solved
from ..searches import solve
from ..small_problems import constant, riccati, stay, step

box = hl.Polytope.box


@pytest.mark.parametrize(("a", "horizon"), [(1, 1000), (1.2, 300), (0.5, 200)])
def test_a_long_horizon(a, horizon, search):
    if search == "prefix":  # which solves a QP for every prefix, and is not meant for so many
        horizon //= 10
    problem = stay(box([-5], [5]), [step(a, 1)], [1], horizon)
    assert_optimal(solve(problem, search), riccati(a, 1, horizon))


@pytest.mark.parametrize(("a", "horizon"), [(2, 40), (1.3, 60), (10, 40)])
def test_unstable_dynamics_over_a_long_horizon(a, horizon):
    """No limit binds, so the Riccati recursion gives the cost."""
    inputs, cost = hl.Polytope.box(-20, 20), hl.Quadratic(np.eye(2))
    step = hl.Transition(0, 0, [[a]], [1], inputs=inputs, cost=cost)
    system, P = hl.HybridSystem({0: hl.Polytope.box(-1, 1)}, [step]), 1
    for _ in range(horizon):
        P = 1 + a * a * P / (1 + P)
    end = hl.Quadratic([[1]])
    problem = hl.Problem(
        system, state=0.5, target=0, horizon=horizon, exact_length=True, terminal_cost=end
    )
    assert_solved(problem, hl.solve(problem), P / 4)


@pytest.mark.parametrize(("a", "horizon"), [(2, 60), (1.5, 100), (-4, 40)])
def test_an_unstable_mode_with_a_dead_end(a, horizon, search):
    inputs = box([-10], [10])
    transitions = [step(a, 1, inputs), step(a, 0, inputs).replace(source="a", target="dead end")]
    system = hl.HybridSystem(dict.fromkeys(["a", "dead end"], box([-5], [5])), transitions)
    problem = hl.Problem(
        system, state=[1], mode="a", target="a", horizon=horizon, exact_length=True
    )
    assert_optimal(solve(problem, search), riccati(a, 1, horizon))


def balanced(a, top, horizon):
    """The state 1 stays at 1 exactly, with no input to hold it there."""
    balance = hl.Transition("a", "a", [[a]], [], [1 - a], cost=constant(1, 1))
    return stay(box([0.5], [top]), [balance], [1], horizon)


@pytest.mark.parametrize("horizon", [34, 45, 60])
@pytest.mark.parametrize(("a", "top"), [(3, 2.6), (7, 1.3), (-5, 9.1)])
def test_an_unstable_equilibrium(a, top, horizon, search):
    assert_optimal(solve(balanced(a, top, horizon), search), horizon)
