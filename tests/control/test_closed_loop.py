"""Closed loops along limits, under noise, and with forecasts of other goals and regions."""

import numpy as np
import pytest
from pytest import approx
from scipy.linalg import solve_discrete_are

import hybridlab as hl

from ..everyday.build import build
from ..everyday.draw import draw

box = hl.Polytope.box
PLANE = np.eye(2)
EFFORT = hl.Quadratic(np.diag([0, 1]))


def exact(system, **rest):
    return hl.Problem(system, exact_length=True, **rest)


def linear(slopes):
    return hl.Quadratic(np.zeros((len(slopes),) * 2), slopes)


def heater(low):
    """Pose the cheapest way to end 2 above `low`: 0.55, and then full power."""
    room = {"room": box(low, low + 8)}
    system = hl.piecewise_affine(room, (1, 2, -2.05), inputs=box(0, 1), cost=linear([1, 0.2]))
    warm = box(low + 2, low + 8)
    problem = exact(system, state=low + 3.1, target="room", horizon=4, terminal_set=warm)
    return hl.rate_limited(problem, 0.6, previous=0)


@pytest.mark.parametrize("reuse", [True, False])
@pytest.mark.parametrize("low", [0, 300, 7000])
def test_a_loop_along_a_limit_arrives(low, reuse, search):
    run = hl.Controller(heater(low), deadline=4, reuse=reuse, search=search).run()
    assert run.status == "reached"
    assert run.inputs.ravel() == approx([0.55, 1, 1, 1])


def short_by_rounding(x, u, step):
    return step.successor(x, u) - 1e-9 * np.eye(len(x))[0]


@pytest.mark.parametrize("options", [{}, {"horizon": 4}], ids=str)
def test_a_plan_that_rounding_puts_out_of_reach_is_kept(options):
    walk = hl.piecewise_affine({"a": box(0, 9)}, (1, 1), inputs=box(0, 1), cost=EFFORT)
    problem = hl.Problem(walk, state=0, target="a", horizon=4, terminal_set=box(4, 9))
    run = hl.Controller(problem, deadline=4, **options).run(short_by_rounding)
    assert (run.status, run.cost) == ("reached", approx(4))


def test_ordinary_mpc_goes_on_where_it_needs_its_limit_to_the_last_digit():
    """The belt carries the load back by 2 for three steps. Only full speed keeps it above 0."""
    drifts = [-2, -2, -2, 0, 0, 0, 0]
    systems = [
        hl.piecewise_affine({"belt": box(0, 9)}, (1, 1, drift), inputs=box(0, 1), cost=EFFORT)
        for drift in drifts
    ]
    run = hl.Controller(exact(systems, state=3, target="belt", horizon=4)).run(short_by_rounding, 3)
    assert run.inputs.ravel() == approx([1, 1, 1])


def test_a_predicted_state_is_in_its_mode_even_if_that_is_one_point():
    """The plan misses the point by more than membership forgives."""
    problem = build(draw(888))
    run = hl.Controller(problem, deadline=problem.horizon).run()
    assert (run.status, run.cost) == ("reached", approx(hl.solve(problem).cost))


def test_a_plan_that_a_push_puts_out_of_reach_is_not_kept():
    def pushed(x, u, step):
        return step.successor(x, u) - [1e-4, 0]

    assert hl.Controller(heater(0), deadline=4).run(pushed).status == "infeasible"


def by_the_wall(dynamics, state):
    """Pose the wish to be at 2, behind a wall at 1."""
    n = len(state)
    weight = np.diag([1, 0][:n])
    cost = hl.Quadratic.tracking(weight, 0.001, state=[2, 0][:n])
    room = {"room": box([-5] * n, [1, 5][:n])}
    system = hl.piecewise_affine(room, dynamics, inputs=box(-1, 1), cost=cost)
    return exact(system, state=state, target="room", horizon=5)


@pytest.mark.parametrize(
    ("problem", "widened"),
    [
        (by_the_wall((1, 1), [1]), 1),
        (by_the_wall(([[1, 0.1], [0, 1]], [0, 0.1]), [1, 0]), 2),  # a force acts a step later
    ],
)
def test_noise_beside_a_wall_does_not_add_up(problem, widened):
    def plant(x, u, step):
        return step.successor(x, u) + 0.001 * np.eye(len(x))[0]

    assert hl.Controller(problem).run(plant).status == "infeasible"
    run = hl.Controller(problem, noise=0.003).run(plant, 20)
    assert len(run.plans) == 20 and 1 < run.states[:, 0].max() < 1.0021
    assert [plan.widened for plan in run.plans[:2]] == [0, widened]
    assert ["widened" in plan.reason for plan in run.plans[:2]] == [False, True]
    assert all(np.array_equal(p.states[0], x) for p, x in zip(run.plans, run.states, strict=False))


@pytest.mark.parametrize("options", [{}, {"horizon": 2}, {"bound": "prepared"}], ids=str)
def test_noise_forgives_no_more_than_it_says(options):
    problem = hl.examples.springboard()
    if "bound" in options:
        options = {"bound": hl.prepare_bound(problem)}
    controller = hl.Controller(problem, noise=0.01, **options)
    assert "in none of the domains" in controller.step(-0.02).reason
    plan = controller.step(-0.005)
    assert (plan.status, plan.widened, plan.modes[0]) == ("optimal", 1, "board")
    assert controller.step(4).widened == 0


@pytest.mark.parametrize("noise", [-1, True, [1, 1], np.inf])
def test_bad_noise(noise):
    with pytest.raises(ValueError, match="noise"):
        hl.Controller(hl.examples.springboard(), noise=noise)


def test_a_forecast_brings_its_terminal_cost():
    A, B = np.array([[1, 0.1], [0, 1]]), np.array([[0.005], [0.1]])
    last = solve_discrete_are(A, B, PLANE, 0.1)

    def track(goal):
        cost = hl.Quadratic.tracking(PLANE, 0.1, state=[goal, 0])
        space = {"x": box([-9, -9], [9, 9])}
        system = hl.piecewise_affine(space, (A, B), inputs=box(-1, 1), cost=cost)
        ending = hl.Quadratic.tracking(last, state=[goal, 0])
        return exact(system, state=[0, 0], target="x", horizon=3, terminal_cost=ending)

    run = hl.Controller(track(0)).run(steps=100, forecast={0: track(2)}.get)
    assert run.states[-1] == approx([2, 0], abs=1e-3)


@pytest.mark.parametrize("horizon", [None, 2])
def test_a_forecast_keeps_what_it_lacks_and_brings_the_rest(horizon):
    line = hl.piecewise_affine({"a": box(0, 9)}, (1, 1), inputs=box(-9, 9), cost=EFFORT)
    plain = hl.Problem(line, state=0, target="a", horizon=2)
    own = plain.replace(terminal_set=box(2, 2), terminal_cost=hl.Quadratic(0, 0, 100))

    def cost(**goal):
        controller = hl.Controller(own, horizon, deadline=2)
        return controller.run(forecast={0: plain.replace(**goal)}.get).cost

    assert cost() == approx(2 + 100)
    assert cost(terminal_set=box(4, 4)) == approx(8 + 100)
    assert cost(terminal_cost=hl.Quadratic(1)) == approx(2 + 4)


@pytest.mark.parametrize("as_list", [True, False])
@pytest.mark.parametrize(("rate", "inputs"), [(2, [2, 3, 2, 2]), (np.inf, [3, 3, 2, 2])])
def test_a_forecast_may_lower_a_cap_below_the_last_input(rate, inputs, as_list):
    def posed(cap):
        cost = hl.Quadratic.tracking(1, 0, state=50)
        system = hl.piecewise_affine({"r": box(0, 100)}, (1, 1), inputs=box(0, cap), cost=cost)
        problem = exact([system] * 3 if as_list else system, state=0, target="r", horizon=3)
        return hl.rate_limited(problem, rate, previous=0)

    run = hl.Controller(posed(3)).run(steps=4, forecast=lambda k: posed(3 if k < 2 else 2))
    assert run.inputs.ravel() == approx(inputs)
    assert not any(plan.widened for plan in run.plans)
    if rate == 2:  # the limit on the change still holds, and 0.5 is too far below 3
        assert hl.Controller(posed(3)).step([0, 3], forecast=posed(0.5)).status == "infeasible"


@pytest.mark.parametrize("steps", [1, 3])
def test_a_run_that_uses_up_its_steps_has_not_arrived(steps):
    system = hl.piecewise_affine({"r": box(0, 9)}, (1, 1), inputs=box(1, 1), cost=EFFORT)
    toll = hl.Quadratic(0, 0, 1000)
    problem = exact([system], state=0, target="r", horizon=1, terminal_cost=toll)
    rolling = hl.Controller(problem).run(steps=steps, forecast=lambda k: problem)
    assert (rolling.status, rolling.cost) == ("limit", approx(steps))
    timed = hl.Controller(problem, deadline=steps).run(steps=steps, forecast=lambda k: problem)
    assert (timed.status, timed.cost) == ("reached", approx(steps + 1000))
    to_the_end = hl.Controller(problem).run(steps=3, forecast=lambda k: [system] * (3 - k))
    assert (to_the_end.status, to_the_end.cost) == ("reached", approx(1003))


def test_a_push_keeps_the_dwell_time_after_refining():
    cost = hl.Quadratic.tracking(1, 0, state=4)
    system = hl.piecewise_affine({"a": box(0, 8)}, (1, 1), inputs=box(-0.5, 0.5), cost=cost)
    errand = hl.Task.sequence("a").problem(system, state=1, horizon=4, exact_length=True)
    problem = hl.switched(errand, [-0.5, 0.5], dwell=3, start=-0.5, since=3)
    controller = hl.Controller(hl.refine(hl.refine(problem)))
    assert controller.step(1).inputs[0] == approx([0.5])
    assert controller.step(7).cost == approx(3**2 + 3.5**2 + 4**2 + 3.5**2)


def test_a_named_bound_learns_at_no_step_unless_told_to():
    problem = hl.examples.double_integrator()
    controller = hl.Controller(problem, bound="cost", max_iterations=600)
    plans = [controller.step(problem.state, problem.mode) for _ in range(2)]
    assert [plan.bound.size for plan in plans] == [0, 0]


def lanes(k, seen=0):
    """Name the free parts of a line anew at each step. From step 2, a block parts it in two."""
    if k < 2:
        return {f"all{k}": box(-9, 9)}
    return {f"below{k}": box(-9, 0.5 + seen), f"above{k}": box(2.5 + seen, 9)}


def on_lanes(start, seen=0):
    cost = hl.Quadratic.tracking(1, 0, state=2)
    return [
        hl.piecewise_affine(lanes(k, seen), (1, 1), inputs=box(-1, 1), cost=cost)
        for k in range(start, start + 3)
    ]


@pytest.mark.parametrize("kind", ["systems", "problem", "own list"])
@pytest.mark.parametrize("horizon", [None, 2])
def test_a_target_of_every_region_follows_regions_that_move(kind, horizon):
    def posed(k):
        return exact(on_lanes(k), state=1, target=list(lanes(k + 2)), horizon=2)

    problem = posed(0)
    if kind == "own list":
        problem = problem.replace(
            system=on_lanes(0) + on_lanes(3), target=[q for k in range(6) for q in lanes(k)]
        )
    forecast = {"systems": on_lanes, "problem": posed}.get(kind)
    far = hl.Quadratic.tracking(1, state=2)
    controller = hl.Controller(problem.replace(terminal_cost=far), horizon)
    run = controller.run(steps=3, forecast=forecast)
    assert run.states.ravel() == approx([1, 2, 2.5, 2.5])
    assert run.modes == ("all0", "all1", "above2", "above3")


def test_a_forecast_with_other_regions_keeps_the_stage_and_the_history():
    task = hl.Task.sequence("shop", "home")

    def posed(road, parts):
        ends = np.linspace(1, 9, parts + 1)
        regions = {"home": box(0, 0.9), "shop": box(9.1, 10)}
        regions |= {(road, i): box(ends[i], ends[i + 1]) for i in range(parts)}
        system = hl.piecewise_affine(regions, (1, 1), inputs=box(-3, 3), cost=EFFORT)
        errand = task.problem([system] * 6, state=6.5, horizon=6)
        return hl.switched(errand, [-3, 3], dwell=2, start=3, since=2)

    controller = hl.Controller(posed("old", 1))
    assert controller.step(6.5).modes[1] == (("shop", 1), 3, 2)
    assert controller.step(9.5).modes[1] == ((("old", 0), 1), -3, 1)
    plan = controller.step(3.5, forecast=posed("new", 8).systems)  # pushed on by 3
    assert plan.modes == (((("new", 2), 1), -3, 1), (("home", 2), -3, 2))
    plain = hl.piecewise_affine({"road": box(0, 9)}, (1, 1), inputs=box(-3, 3))
    no_task = hl.switched(exact(plain, state=0, target="road", horizon=1), [-3, 3])
    with pytest.raises(ValueError, match="the same switches, task"):
        controller.step(1, forecast=no_task)


def test_a_forecast_that_was_refined_in_other_places_is_refused():
    problem = hl.examples.springboard()
    controller = hl.Controller(hl.refine(problem, "goal"))
    with pytest.raises(ValueError, match="the same switches, task and refinement"):
        controller.step(problem.state, forecast=hl.refine(problem, "board").system)


OUTER_BUILDERS = {
    "switched": lambda problem: hl.switched(problem, [-2, 0, 2]),
    "switched with a rule": lambda problem: hl.switched(problem, [-2, 0, 2], cost=1, start=0),
    "rate_limited": lambda problem: hl.rate_limited(problem, 2, previous=0),
}


@pytest.mark.parametrize("outer", OUTER_BUILDERS.values(), ids=OUTER_BUILDERS)
def test_a_refinement_in_other_places_is_seen_under_another_builder(outer):
    problem = hl.examples.springboard()
    own = outer(hl.refine(problem, "goal"))
    controller = hl.Controller(own)
    with pytest.raises(ValueError, match="the same switches, task and refinement"):
        controller.step(own.state, forecast=outer(hl.refine(problem, "board")).system)
    plan = controller.step(own.state, forecast=outer(hl.refine(problem, "goal")).system)
    assert plan.cost == approx(hl.solve(outer(problem)).cost)


def test_a_forecast_whose_parts_were_refined_in_other_places_is_refused():
    halved = hl.refine(hl.examples.springboard(), "goal")
    near, far = (hl.refine(halved, [part]) for part in halved.target)
    with pytest.raises(ValueError, match="the same switches, task and refinement"):
        hl.Controller(near).step(near.state, forecast=far.system)
