"""The checks on QP answers, and what a search does when a back end fails or lies."""

from itertools import count
from math import inf

import numpy as np
import pytest

import hybridlab as hl
from hybridlab.convex import backends, qp
from hybridlab.convex.backends import Claim, Daqp
from hybridlab.convex.program import QP
from hybridlab.convex.qp import Solver

from ..replay import assert_solved, replay

SQUARE = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]])
TOY = hl.examples.springboard()  # whose optimum is 5, by hand


@pytest.mark.parametrize("name", ["daqp", "osqp"])
@pytest.mark.parametrize(
    ("H", "A", "b", "minimum"),
    [
        (np.eye(2), SQUARE, [1, 1, 1, 1], -1),
        (np.zeros((2, 2)), SQUARE, [1, 1, 1, 1], -2),
        (np.diag([1.0, 0]), SQUARE, [1, 1, 1, 1], -1.5),
        (np.eye(2), SQUARE, [0.5, 0.5, -0.5, -0.5], 1.25),  # one point
        (np.eye(2), np.vstack([SQUARE, [0, 0]]), [1, 1, 1, 1, 0], -1),
        (np.eye(2), np.vstack([SQUARE, [0, 0]]), [1, 1, 1, 1, -1], inf),
        (np.eye(2), SQUARE, [0.5, 1, -0.5 - 1e-6, 1], inf),
    ],
)
def test_small_qps(name, H, A, b, minimum):
    lower = np.array([-2, -2, *[-inf] * len(b)])
    program = QP(H, np.ones(2), 0.0, A, lower, np.array([2.0, 2, *b]), 1.0)
    assert Solver(name).solve(program).lower_bound == pytest.approx(minimum, abs=1e-7)


def test_highs_gives_up_at_its_iteration_limit(monkeypatch):
    """Minimise the sum of 30 variables, of which any two neighbours add up to at least 1."""
    A = np.eye(29, 30) + np.eye(29, 30, 1)
    lower, upper = np.repeat([0.0, 1], [30, 29]), np.full(59, 9.0)
    program = QP(np.zeros((30, 30)), np.ones(30), 0.0, A, lower, upper, 1.0)
    assert backends.Highs(program).solve(program).minimiser.sum() == pytest.approx(15)

    with monkeypatch.context() as patch:
        patch.setattr(backends, "ITERATIONS_PER_VARIABLE", 0)
        stopped = backends.Highs(program)
    assert stopped.solve(program) is None
    assert Solver().solve(program, stopped).lower_bound == pytest.approx(15)


def silent(program):
    return None


def cries_infeasible(program):
    return Claim(None, np.ones(len(program.A)))


def stops_early(program):
    """Return a point that is feasible but not optimal."""
    return Daqp(program).solve(program._replace(f=0 * program.f + 1e3))


def gives_nan(program):
    return Claim(np.full(len(program.f), np.nan), np.full(len(program.A), np.nan))


def break_backend(monkeypatch, name, claim):
    class Broken:
        products = 0

        def __init__(self, program):
            pass

        def solve(self, program):
            return claim(program)

    monkeypatch.setitem(backends.BACKENDS, name, Broken)
    if name == "daqp":
        monkeypatch.setattr(qp, "retries", lambda program: iter(()))


@pytest.mark.parametrize("options", [{"bound": "abstraction", "learn": "nodes"}, {}])
@pytest.mark.parametrize("fault", [silent, cries_infeasible, stops_early, gives_nan])
@pytest.mark.parametrize("name", ["daqp", "osqp"])
def test_the_other_back_end_steps_in(monkeypatch, name, fault, options):
    break_backend(monkeypatch, name, fault)
    solution = hl.solve(hl.examples.springboard(), qp=name, **options)
    assert solution.cost == pytest.approx(5) and solution.status == "optimal"
    assert solution.retried_qps > 0


@pytest.mark.parametrize(
    "options",
    [
        *({"bound": bound, "learn": "nodes"} for bound in (None, "abstraction", "none")),
        {"search": "relaxation"},
        {},
    ],
)
def test_with_both_unsure_nothing_is_claimed(monkeypatch, options):
    for name in ("daqp", "osqp"):
        break_backend(monkeypatch, name, silent)
    solution = hl.solve(hl.examples.springboard(), **options)
    assert solution.status == "limit" and "unsure" in solution.reason
    assert solution.unsure_qps > 0 and solution.lower_bound <= 5 and solution.cost == inf


@pytest.mark.parametrize("search", ["prefix", "relaxation"])
def test_an_unsure_node_is_not_pruned(monkeypatch, search):
    """Fail each QP of a solve in turn. The optimum is then found anyway, or nothing is claimed."""
    bound = hl.solve(TOY, "abstraction").bound
    break_backend(monkeypatch, "osqp", silent)
    proofs = 0
    for failing in range(hl.solve(TOY, bound, search=search).qps):
        calls = count()

        def solve(solver, program, backend=None, failing=failing, calls=calls, real=Solver.solve):
            return real(solver, program, backend) if next(calls) != failing else qp.Answer(-inf)

        with monkeypatch.context() as patch:
            patch.setattr(Solver, "solve", solve)
            solution = hl.solve(TOY, bound, search=search)
        assert next(calls) > failing and solution.lower_bound <= 5 + 1e-9
        replay(TOY, solution)
        if solution.status == "optimal":
            assert_solved(TOY, solution, 5)
            proofs += 1
    assert proofs > 0
