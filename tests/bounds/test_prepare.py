"""Prepared bounds are valid, however little time they had."""

from functools import cache
from itertools import count

import pytest

import hybridlab as hl
from hybridlab.bounds import backup
from hybridlab.convex import clock

from ..cases import CASES, PAPER_OPTIMUM, load, read
from ..replay import assert_solved


@cache
def prepared(name, exact_length):
    horizon = max(c["horizon"] for c in read(name)["cases"] if c["exact_length"] == exact_length)
    return hl.prepare_bound(load(name, 0)[0].replace(horizon=horizon, exact_length=exact_length))


@pytest.mark.parametrize(("name", "case"), CASES)
def test_a_prepared_bound_is_valid_and_keeps_the_optimum(name, case):
    problem, cost = load(name, case)
    bound = prepared(name, problem.exact_length)
    solution = hl.solve(problem, bound)
    assert_solved(problem, solution, cost)
    to_go = solution.cost
    for k, t in enumerate(solution.transitions):
        x, u = solution.states[k], solution.inputs[k]
        assert bound.value(t.source, x, problem.horizon - k) <= to_go + 1e-6 * max(1, abs(cost))
        to_go -= t.cost([*x, *u])


@pytest.mark.parametrize("ticks", [0, 30, 300, 1000])
def test_a_bound_prepared_in_too_little_time_is_valid(ticks, monkeypatch):
    problem = hl.examples.double_integrator()
    now = count()
    with monkeypatch.context() as patch:
        patch.setattr(clock, "perf_counter", now.__next__)
        bound = hl.prepare_bound(problem, time_limit=ticks)
    assert ticks <= next(now) <= ticks + 6

    best = hl.solve(problem, bound, search="prefix")
    assert_solved(problem, best, PAPER_OPTIMUM)
    to_go = best.cost
    for k, t in enumerate(best.transitions):
        assert bound.value(t.source, best.states[k], problem.horizon - k) <= to_go + 1e-6
        to_go -= t.cost([*best.states[k], *best.inputs[k]])


def test_the_progress_bar_fills(capsys):
    hl.prepare_bound(hl.examples.double_integrator(horizon=3), progress=True)
    assert "100%" in capsys.readouterr().err


@pytest.mark.parametrize("top", [50, 1e9])
def test_a_cut_is_tight_near_the_floor_of_a_domain_with_no_ceiling(top):
    """From 1, the least cost of one step to 0.5 or below is 1 + 0.5 ** 2."""
    box = hl.Polytope.box
    cost = hl.Quadratic([[1, 0], [0, 1]])
    tank = hl.piecewise_affine({"tank": box(0, top)}, (1, 1), inputs=box(-1, 1), cost=cost)
    problem = hl.Problem(tank, state=1, target="tank", horizon=1, terminal_set=box(0, 0.5))
    bound = hl.learn_cut(hl.Bound(problem), "tank", [1], 1)
    assert 1.249 < bound.value("tank", [1], 1) <= 1.25


def toll_road(toll, target, exact_length):
    """The road is free only at its ends, and the ramp joins it in the middle. Stopping costs x."""
    box = hl.Polytope.box

    def step(source, target, lower, upper, cost=0):
        fee = hl.Quadratic([[0]], constant=cost)
        return hl.Transition(source, target, 1, [], guard=box(lower, upper), cost=fee)

    steps = [step("ramp", "road", 4, 6), step("road", "exit", 1, 9, toll)]
    steps += [step("road", "exit", 0, 1), step("road", "exit", 9, 10)]
    return hl.Problem(
        hl.HybridSystem({"ramp": box(4, 6), "road": box(0, 10), "exit": box(0, 10)}, steps),
        state=5,
        mode="ramp",
        target=target,
        horizon=2,
        exact_length=exact_length,
        terminal_cost=hl.Quadratic([[0]], [1]),
    )


@pytest.mark.parametrize(
    ("toll", "target", "exact_length", "least", "optimum"),
    [
        (4, "exit", True, 8.99, 9),
        (4, "exit", False, 8.99, 9),
        (4, ["road", "exit"], True, 8.99, 9),
        (4, ["road", "exit"], False, 4.99, 5),  # it may stop on the road
        (1000, "exit", True, 10, 1005),  # far above all the road's cuts
    ],
)
def test_a_cut_knows_which_steps_cannot_follow(toll, target, exact_length, least, optimum):
    problem = toll_road(toll, target, exact_length)
    bound = hl.prepare_bound(problem)
    assert bound.value("road", [5], 1) <= 5  # the convex envelope hides the toll
    assert least <= bound.value("ramp", [5], 2) <= optimum
    assert_solved(problem, hl.solve(problem, bound, search="prefix"), optimum)


@pytest.mark.parametrize(("settings", "horizon", "pairs"), [(3, 2, 9), (3, 1, 0), (40, 2, 0)])
def test_pairs_of_steps_are_tried_only_if_they_are_few_and_can_occur(
    settings, horizon, pairs, monkeypatch
):
    asked = set()
    monkeypatch.setattr(backup, "can_follow", lambda _, *pair: asked.add(pair) or True)
    box = hl.Polytope.box
    cost = hl.Quadratic([[1, 0], [0, 0]])
    line = hl.piecewise_affine({"line": box(-99, 99)}, (1, 1), inputs=box(0, 40), cost=cost)
    problem = hl.Problem(line, state=0, target="line", horizon=horizon, exact_length=True)
    hl.prepare_bound(hl.switched(problem, range(settings)))
    assert len(asked) == pairs
