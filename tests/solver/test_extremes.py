"""Small problems at the edges of scale, whose right values are known in closed form."""

from math import inf

import numpy as np
import pytest
from pytest import approx

import hybridlab as hl

from ..cases import load
from ..optima import by_enumeration
from ..replay import assert_optimal, assert_solved
from ..searches import solve
from ..small_problems import (
    ONE_SIDED,
    UNIT,
    constant,
    riccati,
    stay,
    step,
    through_a_one_sided_domain,
)
from ..units import in_other_units

box = hl.Polytope.box


@pytest.mark.parametrize(
    "name", ["double_integrator", "rotation", "cart_pole_walls", "pendulum_wall", "random_singular"]
)
def test_the_answer_does_not_depend_on_units(name):
    problem, cost = load(name, 0)
    changes = [{"shift": 1e4}, {"shift": -1e4}]
    for factor in (1e3, 1e-3):
        changes += [{"scale": np.where(axis, factor, 1)} for axis in np.eye(problem.system.n)]
        changes += [{"input_scale": factor}, {"cost_scale": factor**2}]
    for change in changes:
        solution = hl.solve(in_other_units(problem, **change))
        assert solution.status == "optimal", change
        assert solution.cost / change.get("cost_scale", 1) == pytest.approx(cost, rel=1e-4), change


def test_large_units_throughout():
    problem, cost = load("double_integrator", "I1")
    solution = hl.solve(in_other_units(problem, scale=1e6, input_scale=1e6))
    assert solution.status == "optimal" and solution.cost == pytest.approx(cost)


@pytest.mark.parametrize("size", [1e2, 1e4, 1e6])
def test_huge_limits_that_stand_for_none(size):
    """The least-energy transfer of a cart has a closed form."""
    A, B, x0 = np.array([[1, 1], [0, 1]]), np.array([0.5, 1]), np.array([3, 1])
    step = hl.Transition(
        0, 0, A, B, inputs=hl.Polytope.box(-size, size), cost=hl.Quadratic(np.diag([0, 0, 1]))
    )
    system = hl.HybridSystem({0: hl.Polytope.box([-size] * 2, [size] * 2)}, [step])
    origin = hl.Polytope.box([0, 0], [0, 0])
    problem = hl.Problem(system, state=x0, target=0, horizon=6, terminal_set=origin)
    reach = np.column_stack([np.linalg.matrix_power(A, k) @ B for k in range(6)])
    inputs = np.linalg.pinv(reach) @ np.linalg.matrix_power(A, 6) @ x0
    assert_solved(problem, hl.solve(problem), inputs @ inputs)


@pytest.mark.parametrize("size", [1e3, 1e6, 1e9, 1e12, 1e20])
@pytest.mark.parametrize(("goal", "cost"), [(1, 0.5), (2.00001, inf), (2.001, inf)])
def test_a_huge_domain_does_not_loosen_the_constraints(size, goal, cost):
    """Two steps of at most 1 reach 2 and no further."""
    inputs, effort = hl.Polytope.box(-1, 1), hl.Quadratic(np.diag([0, 1]))
    step = hl.Transition(0, 0, [[1]], [1], inputs=inputs, cost=effort)
    system, end = (
        hl.HybridSystem({0: hl.Polytope.box(-size, size)}, [step]),
        hl.Polytope.box(goal, 3),
    )
    problem = hl.Problem(system, state=[0], target=0, horizon=2, terminal_set=end)
    assert_solved(problem, hl.solve(problem), cost)


@pytest.mark.parametrize(("x", "b"), [(1e-4, 2), (-3e-7, 0.7), (1e-12, 5), (1e-30, 2)])
def test_a_regulator_near_its_set_point(x, b, search):
    problem = stay(UNIT, [step(1, 0.1), step(1, b)], [x], 5)
    assert_optimal(solve(problem, search), riccati(1, b, 5) * x * x)


@pytest.mark.parametrize(("tiny", "x"), [(1e-6, 7.9), (1e-9, 7.999), (1e-12, 7.5)])
def test_small_inputs_beside_large_ones(tiny, x, search):
    """The cheap transition moves by at most 1, so it cannot arrive."""
    transitions = [
        step(1, 1 / tiny, box([-tiny], [tiny]), constant(2, 1)).replace(source="a", target="goal"),
        step(1, 0.01, box([-1e3], [1e3]), constant(2, 5)).replace(source="a", target="goal"),
    ]
    system = hl.HybridSystem({"a": box([0], [10]), "goal": box([9], [10])}, transitions)
    problem = hl.Problem(system, state=[x], mode="a", target="goal", horizon=1)
    assert_solved(problem, solve(problem, search), 5)


@pytest.mark.parametrize(("tiny", "large"), [(1e-6, 1e3), (1e-12, 1), (1e-9, 1e9)])
def test_a_large_mode_that_plays_no_part(tiny, large, search):
    modes = {
        "a": box([0], [tiny]),
        "goal": box([2 * tiny], [3 * tiny]),
        "large": box([-large], [large]),
    }
    problem = hl.Problem(hl.HybridSystem(modes, []), state=[tiny / 2], target="goal", horizon=0)
    assert_solved(problem, solve(problem, search), inf)


@pytest.mark.parametrize(("top", "low"), ONE_SIDED)
def test_a_one_sided_domain(top, low, search):
    assert_optimal(solve(through_a_one_sided_domain(top, low), search), low)


@pytest.mark.parametrize("top", [1e15, 3e19, 1e40])
def test_a_state_in_the_middle_of_a_huge_domain(top, search):
    halve = hl.Transition("a", "a", [[0.5]], [], cost=constant(1, 1))
    assert_optimal(solve(stay(box([0], [top]), [halve], [top / 2], 1), search), 1)


@pytest.mark.parametrize(("top", "goal"), [(1e7, 381991), (1e9, 271828182), (1e5, 77777.7)])
def test_a_far_set_point(top, goal, search):
    cost = hl.Quadratic.tracking([[1]], [[1]], state=[goal])
    transitions = [step(1, b, cost=cost) for b in (0.5, 2)]
    solution = solve(stay(box([0.02 * top - 10], [top]), transitions, [goal + 1], 5), search)
    replayed = ((solution.states[:-1] - goal) ** 2).sum() + (solution.inputs**2).sum()
    assert solution.cost == approx(replayed, rel=1e-9)
    # `Solution` states a floor of 1e-13 of the terms: here, slopes of less than 3 times the state.
    assert_optimal(solution, riccati(1, 2, 5), rounding=3e-13 * goal)


@pytest.mark.parametrize("weighted", [(1, 1), (0, 1), (0, 0)])
@pytest.mark.parametrize("weight", [1e6, 1e9, 1e13])
def test_a_heavy_weight_on_an_unused_transition(weight, weighted, search):
    """Three steps of -1 pass through 1, 0 and -1, and earn 0.5 each."""
    cheap = hl.Quadratic(np.zeros((2, 2)), [1, 0.5])
    heavy = hl.Quadratic(weight * np.diag(weighted), None, weight)
    problem = stay(box([-2], [2]), [step(1, 1, cost=cheap), step(1, 1, cost=heavy)], [1], 3)
    assert_solved(problem, solve(problem, search), -1.5)


@pytest.mark.parametrize("size", [1e-7, 1e-9, 1e-10, 1e-11])
@pytest.mark.parametrize("cost", [hl.Quadratic(np.eye(3)), hl.Penalty.norm(np.eye(2), [[0.1]])])
def test_a_regulator_that_settles_on_the_border_of_two_modes(cost, size):
    """No limit binds, so the optimum scales with the start, or with its square."""
    A = np.array([[1, 0.5], [0, 1]])
    regions = {"left": box([-5, -5], [0, 5]), "right": box([0, -5], [5, 5])}
    dynamics = {"left": (A, [0.125, 0.5]), "right": (A * [[1], [0.9]], [0.125, 0.5])}
    system = hl.piecewise_affine(regions, dynamics, inputs=box(-1, 1), cost=cost)
    start = np.array([-0.1, 0.03])
    large = hl.Problem(system, state=start, target=list(regions), horizon=5, exact_length=True)
    expected = by_enumeration(large) * size ** (2 if isinstance(cost, hl.Quadratic) else 1)
    solution = hl.solve(large.replace(state=size * start), max_iterations=200)
    assert solution.status == "optimal"
    floor = 0 if isinstance(cost, hl.Quadratic) else 2e-11
    # A state within 1e-11 of the border may count for either mode, which can only lower the cost.
    assert 0.9 * expected - floor <= solution.cost <= (1 + 1e-6) * expected + floor
