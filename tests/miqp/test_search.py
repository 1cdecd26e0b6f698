"""HiGHS on the whole problem: its optima, the rule for its proofs, and its manners."""

import _thread
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice, product
from math import inf

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import Bounds, LinearConstraint, milp

import hybridlab as hl
from hybridlab.convex.qp import Solver
from hybridlab.examples import double_integrator
from hybridlab.miqp.scaled import ScaledModel
from hybridlab.miqp.search import HighsSearch
from hybridlab.programs.model import model_of
from hybridlab.search.progress import Progress
from hybridlab.search.replay import Replayed

from ..optima import by_enumeration
from ..replay import assert_solved, replay
from .problems import disguised_problem, regulator, round_problem

box = hl.Polytope.box


def furnace(horizon):
    """Keep a room in a band that one step nearly crosses. At 60 steps HiGHS needs minutes."""
    cost = hl.Penalty.outside(box(68, 70), 1, dimension=2)
    room = hl.piecewise_affine(
        {"room": box(20, 110)}, (0.96, 2.4, 1.6), inputs=box(0, 1), cost=cost
    )
    problem = hl.Problem(room, state=67, target="room", horizon=horizon, exact_length=True)
    return hl.switched(problem, [0, 1], cost=0.1, start=0)


def highs_is_running():
    return any(thread.name == "HiGHS" for thread in threading.enumerate())


def exported_optimum(problem):
    p = hl.to_miqp(problem)
    rows = [LinearConstraint(p.A, ub=p.b), LinearConstraint(p.A_eq, p.b_eq, p.b_eq)]
    result = milp(p.h, integrality=p.binary, bounds=Bounds(p.lower, p.upper), constraints=rows)
    assert result.success or "infeasible" in result.message
    return result.fun + p.constant if result.success else inf


@pytest.mark.filterwarnings("ignore:the best trajectory has 0 steps")
@pytest.mark.parametrize("seed", range(60))
def test_round_numbers(seed):
    problem = round_problem(seed)
    optimum = by_enumeration(problem)
    assert_solved(problem, hl.solve(problem, search="highs"), optimum)
    assert exported_optimum(problem) == approx(optimum, abs=1e-5)


def test_no_disguise_gets_a_wrong_bound():
    """Without the rule on small terms, the bound for seed 204 is too high."""
    statuses = set()
    for seed in range(190, 215):
        problem, optimum, unit = disguised_problem(seed)
        solution = hl.solve(problem, search="highs")
        assert solution.lower_bound <= optimum + 2e-6 * abs(optimum) + 1e-7 * unit, seed
        if solution.status == "limit":
            assert "HiGHS could give no proof" in solution.reason
        else:
            assert solution.cost == approx(optimum, rel=2e-6, abs=1e-7 * unit), seed
        statuses.add(solution.status)
    assert statuses == {"optimal", "infeasible", "limit"}


@pytest.mark.parametrize(
    ("start", "status"), [(1e-3, "optimal"), (1e-7, "limit"), (1e-10, "limit")]
)
def test_an_optimum_below_the_tolerances_is_not_proven(start, status):
    optimum = by_enumeration(regulator(0, 0.01)) * start / 0.01
    solution = hl.solve(regulator(0, start), search="highs")
    assert solution.status == status and solution.lower_bound <= optimum * (1 + 1e-5)


@pytest.mark.parametrize(("room", "status"), [(1e3, "optimal"), (1e9, "limit"), (1e15, "limit")])
def test_a_huge_domain_leaves_highs_without_a_proof(room, status):
    def walk(room):
        cost = hl.Penalty.norm(1, 0.5, state=2.4)
        domains = {"road": box(-room, room)}
        road = hl.piecewise_affine(domains, (0.9, 1), inputs=box(0, 1), cost=cost)
        problem = hl.Problem(road, state=0, target="road", horizon=5, exact_length=True)
        return hl.switched(problem, [0, 1])

    optimum = by_enumeration(walk(10))
    solution = hl.solve(walk(room), search="highs")
    assert solution.status == status and solution.lower_bound <= optimum
    assert ("differ too much in size" in solution.reason) == (status == "limit")
    assert hl.solve(walk(room)).cost == approx(optimum)


def test_a_start_that_is_outside_its_domain_by_a_hair():
    fuel = hl.Quadratic(np.zeros((2, 2)), [0, 1], 1)
    tank = hl.piecewise_affine({"tank": box(0, 100)}, (1, 1), inputs=box(1, 2), cost=fuel)
    problem = hl.Problem(tank, state=-5e-7, target="tank", horizon=2, exact_length=True)
    solution = hl.solve(problem, search="highs")
    assert (solution.status, solution.cost) == ("optimal", approx(4))


def test_a_huge_toll_does_not_hide_a_small_reward():
    def step(toll):
        cost = hl.Quadratic(np.zeros((2, 2)), None, toll)
        return hl.Transition("a", "a", 1, 1, inputs=box(0, 1), cost=cost)

    system = hl.HybridSystem({"a": box(0, 9)}, map(step, [0, 1e15, -1]))
    problem = hl.Problem(system, state=0, target="a", horizon=2, exact_length=True)
    solution = hl.solve(problem, search="highs")
    assert solution.lower_bound <= -2 and "costs less than its bound" not in solution.reason


def test_a_bound_that_a_trajectory_beats_is_void(monkeypatch):
    monkeypatch.setattr(ScaledModel, "safe_bound", lambda self, claimed: 1e3)
    solution = hl.solve(furnace(6), search="highs")
    assert (solution.status, solution.lower_bound) == ("limit", -inf)
    assert "a trajectory costs less than its bound" in solution.reason


def test_on_off_inputs_have_one_binary_each():
    """Four loads must each run for two of five hours, so each takes the two cheapest."""
    loads = np.array([1, 2, 3, 4])
    bills = [
        hl.Quadratic(np.zeros((8, 8)), [0] * 4 + [*price * loads]) for price in (5, 1, 4, 2, 3)
    ]
    hours = {"home": box([0] * 4, [2] * 4)}
    dynamics = np.eye(4), np.eye(4)
    shares = box([0] * 4, [1] * 4)
    systems = [hl.piecewise_affine(hours, dynamics, inputs=shares, cost=bill) for bill in bills]
    done = box([2] * 4, [2] * 4)
    day = hl.Problem(
        systems, state=[0] * 4, target="home", horizon=5, exact_length=True, terminal_set=done
    )
    problem = hl.switched(day, list(product([0, 1], repeat=4)))
    assert hl.to_miqp(problem).binary.sum() == 4 * 5
    assert exported_optimum(problem) == approx(30)
    assert_solved(problem, hl.solve(problem, search="highs"), 30)


def test_the_reason_names_highs_and_nothing_is_printed(capfd):
    problem = furnace(6)
    worse = hl.solve(problem, search="prefix", order="depth").incumbents[0]
    solution = hl.solve(problem, search="highs", guess=worse.transitions)
    assert_solved(problem, solution, by_enumeration(problem))
    assert "HiGHS" in solution.reason
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("steps", [30, 9])
def test_highs_is_told_of_the_incumbent(steps):
    """Heating all the time is so poor that HiGHS would not come upon it by itself."""
    problem = furnace(30).replace(exact_length=steps == 30, terminal_set=box(75, 110))
    heating = [t for t in problem.system.transitions if t.setting == 1]
    first, again = sorted(heating, key=lambda t: t.source == t.target)
    poor = hl.solve_prefix(problem.replace(horizon=steps), [first] + [again] * (steps - 1))
    progress = Progress(model_of(problem), 0, 0)
    progress.offer(Replayed(poor.trajectory, 0))

    search = HighsSearch(problem, Solver(), progress)
    with closing(search.steps()) as pauses:
        list(islice(pauses, 6))
    scaled = search._scaled
    known = scaled.safe_bound(scaled.highs.getInfo().objective_function_value)
    assert known == approx(poor.trajectory.cost, rel=1e-5)


def test_quadratic_costs_are_refused():
    with pytest.raises(ValueError, match="some costs are quadratic"):
        hl.solve(double_integrator(), search="highs")


@pytest.mark.parametrize("most", [0, 1, 5])
def test_the_iteration_limit_is_met_exactly(most):
    solution = hl.solve(furnace(22), search="highs", max_iterations=most)
    assert (solution.status, solution.iterations) == ("limit", most)
    assert not highs_is_running()


def test_a_gap_ends_the_search_early():
    problem = furnace(14)
    rough = hl.solve(problem, search="highs", gap=0.5)
    assert "gap" in rough.reason and rough.cost / 2 <= rough.lower_bound < 0.99 * rough.cost
    replay(problem, rough)


def test_the_time_limit_stops_highs():
    solution = hl.solve(furnace(60), search="highs", time_limit=0.3)
    assert solution.status == "limit" and "time limit" in solution.reason
    assert not highs_is_running()


def test_ctrl_c_stops_highs(monkeypatch):
    def safe_bound(self, claimed):
        timer = threading.Timer(0.01, _thread.interrupt_main)
        monkeypatch.undo()
        timer.start()
        return -inf

    monkeypatch.setattr(ScaledModel, "safe_bound", safe_bound)  # called once HiGHS is running
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # background jobs ignore it
    solution = hl.solve(furnace(60), search="highs", time_limit=60)
    signal.signal(signal.SIGINT, before)
    assert solution.reason == "interrupted" and not highs_is_running()


def test_ctrl_c_leaves_no_bound_of_highs_without_credit(monkeypatch):
    def safe_bound(self, claimed, real=ScaledModel.safe_bound):
        if any(bound > -inf for bound in bounds):
            raise KeyboardInterrupt
        bounds.append(real(self, claimed))
        return bounds[-1]

    bounds = []
    monkeypatch.setattr(ScaledModel, "safe_bound", safe_bound)
    solution = hl.solve(furnace(60), search="highs", time_limit=60)
    assert (solution.reason, solution.lower_bound) == ("interrupted", -inf)


def test_a_controller_credits_highs_with_its_proof():
    """The state rises by at least 1 in a step, so the third step leaves the domain."""
    box = hl.Polytope.box
    system = hl.piecewise_affine({"line": box(0, 2.5), "far": box(9, 10)}, (1, 1), inputs=box(1, 2))
    problem = hl.Problem(system, state=0, target="far", horizon=9)
    plan = hl.Controller(problem, 3, search="highs").step([0])
    assert plan.status == "infeasible"
    assert plan.reason == "no 3 steps end where a plan may end, as proven by HiGHS"


def test_solves_in_several_threads_take_the_same_course():
    def course(horizon):
        solution = hl.solve(furnace(horizon), search="highs")
        return solution.status, solution.cost, solution.iterations, solution.qps

    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(course, [6, 8, 8])) == [course(6), course(8), course(8)]


def test_inputs_that_only_a_guard_and_a_domain_bound():
    """With ``0 <= u <= x``, the first step earns 1 and the second, in the wider mode, 2."""
    guard = hl.Polytope([[-1, 1], [0, -1]], [0, 0])
    reward = hl.Quadratic(np.zeros((2, 2)), [0, -1])
    steps = [hl.Transition(q, "wide", 1, 1, guard=guard, cost=reward) for q in ("narrow", "wide")]
    system = hl.HybridSystem({"narrow": box(0, 1), "wide": box(0, 4)}, steps)
    problem = hl.Problem(system, state=1, mode="narrow", target="wide", horizon=2)
    assert_solved(problem, hl.solve(problem, search="highs"), -3)


def test_stopping_early_beside_settings_that_a_guard_rules_out():
    def step(source, target, **options):
        return hl.Transition(source, target, 1, 1, inputs=box(0, 1), **options)

    toll = hl.Quadratic(np.zeros((2, 2)), None, 1)
    never = hl.Polytope([[0, 1]], [-2])
    steps = [step("a", "b", cost=toll), step("b", "b", guard=never)]
    system = hl.HybridSystem({"a": box(0, 9), "b": box(0, 9)}, steps)
    plain = hl.Problem(system, state=0, mode="a", target="b", horizon=2, terminal_set=box(1, 9))
    problem = hl.switched(plain, [0, 1])
    assert_solved(problem, hl.solve(problem, search="highs"), 1)
    assert exported_optimum(problem) == approx(1)
