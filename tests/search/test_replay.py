"""No real trajectory is lost to rounding, and no node is closed by a tie or by a user's edit."""

from math import inf

import numpy as np
import pytest
from pytest import approx

import hybridlab as hl

from ..disguises import disguise
from ..replay import assert_optimal, assert_solved
from ..searches import solve
from ..small_problems import constant, stay, step

box = hl.Polytope.box


def linear(slopes, toll=0):
    return hl.Quadratic(np.zeros((len(slopes), len(slopes))), slopes, toll)


@pytest.mark.parametrize(("toll", "steps"), [(-0.3, 3), (0, 4), (0.7, 2)])
def test_a_state_that_rests_on_a_limit(toll, steps, search):
    """Raising the state is impossible, so the input stays at 0."""
    problem = stay(box(-3, 0), [step(1, -1, box(-1, 0), linear([0.2, 0.1], toll))], 0, steps)
    assert_solved(problem, solve(problem, search), steps * toll)


def test_an_input_that_rests_on_a_limit(search):
    """Any input would carry the second entry out of the terminal set."""
    cost = hl.Quadratic.tracking([[1.1, 1, 1], [1, 1, 1], [1, 1, 2]], state=[0, -1, -1])
    move = hl.Transition("a", "a", np.eye(2), [1, 1], inputs=box(0, 2), cost=cost)
    problem = stay(box([-3, -2], [3, 2]), [move], [-3, 0], 2)
    problem = problem.replace(terminal_set=box([-inf, -inf], [inf, 0]))
    assert_solved(problem, solve(problem, search), 2 * cost([-3, 0, 0]))


@pytest.mark.parametrize("low", [0, 300, 1e4])
def test_the_rest_of_a_plan_along_a_limit_can_be_found_again(low, search):
    """The input is 0.55 and then 1, since the state sinks even then and must end at low + 2."""
    room = hl.piecewise_affine(
        {"r": box(low, low + 8)}, (1, 2, -2.05), inputs=box(0, 1), cost=linear([1, 0.2])
    )
    problem = hl.Problem(
        room,
        state=low + 3.1,
        target="r",
        horizon=4,
        exact_length=True,
        terminal_set=box(low + 2, low + 8),
    )
    problem = hl.rate_limited(problem, 0.6, previous=0)
    for expected in (0.55, 1, 1, 1):
        plan = solve(problem, search)
        assert plan.status == "optimal" and plan.inputs[0] == approx(expected)
        after = plan.transitions[0].successor(problem.state, plan.inputs[0])
        assert plan.states[1] == approx(after, rel=1e-15)
        problem = problem.replace(state=after, horizon=problem.horizon - 1)


def test_a_dear_last_step_of_a_guess_does_not_blur_the_cost(search):
    """The guess is cut short at the goal, and the rounding of its last step goes with that step."""
    arrivals = [
        step(1, 1, cost=constant(2, toll)).replace(source="a", target="goal") for toll in (1.5, 1)
    ]
    dear = step(1, 1, cost=constant(2, 1e13)).replace(source="goal", target="goal")
    system = hl.HybridSystem(dict.fromkeys(["a", "goal"], box(-1, 1)), [*arrivals, dear])
    problem = hl.Problem(system, state=0, mode="a", target="goal", horizon=2)
    assert_solved(problem, solve(problem, search, guess=[arrivals[0], dear]), 1)


@pytest.mark.parametrize("centre", [1e5, 3e6])
def test_a_cost_that_was_multiplied_out_is_added_up_exactly(centre):
    """The terms are near centre**2, and all are exact in floats; their sum is x^2 + u^2."""
    cost = hl.Quadratic(np.eye(2), [-2 * centre, 0], centre**2)
    problem = stay(box(centre - 1, centre + 1), [step(1, 1, cost=cost)], centre + 0.3, 3)
    solution = hl.solve(problem)
    expected = ((solution.states[:-1] - centre) ** 2).sum() + (solution.inputs**2).sum()
    assert solution.status == "optimal" and solution.cost == approx(expected, rel=1e-12)


def test_editing_an_abstraction_or_cuts_changes_no_solve():
    problem = hl.examples.springboard()
    _, cost, terminal = hl.abstraction(problem)
    cost.update({move: 10 for move in cost if move[0] == "board"})
    terminal.clear()
    assert_solved(problem, hl.solve(problem, "abstraction"), 5)

    bound = hl.prepare_bound(problem)
    for steps in range(problem.horizon + 1):
        for part in bound.cuts("board", steps):
            part += 10
    assert_solved(problem, hl.solve(problem, bound, search="prefix"), 5)


@pytest.mark.parametrize("name", ["order", "upper"])
def test_a_function_of_a_node_may_not_edit_its_bound(name):
    def edit(node):
        node.lower_bound = inf

    with pytest.raises(ValueError, match=f"{name} must not change the lower_bound"):
        hl.solve(hl.examples.springboard(), **{name: edit})


def test_a_large_entry_that_feeds_a_small_one():
    """In this badly scaled problem, the rounding of one state's shift reaches another state."""
    case = disguise(3221)
    assert_optimal(hl.solve(case.problem, search="prefix"), case.optimum * case.units.cost_scale)
