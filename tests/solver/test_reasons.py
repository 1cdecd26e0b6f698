"""What a result says about the search that proved it, or that could not."""

import numpy as np
import pytest

import hybridlab as hl
from hybridlab.convex.backends import Claim, Highs

from ..cases import FIELD_CASES
from ..replay import assert_solved

BATTERY = FIELD_CASES["battery"][0]


@pytest.mark.parametrize(
    ("search", "name"),
    [("prefix", "prefixes"), ("relaxation", "relaxations"), (None, "relaxations")],
)
def test_our_own_proofs_name_their_search(search, name):
    solution = hl.solve(hl.examples.field.battery(horizon=4), search=search)
    assert solution.status == "optimal"
    assert solution.reason.endswith(f"as proven by the search of {name}")


@pytest.mark.parametrize("iterations", [0, 20, 600])
def test_a_limit_says_why_highs_was_of_no_use(iterations):
    solution = hl.solve(hl.examples.field.switched(horizon=20), max_iterations=iterations)
    assert solution.status == "limit"
    assert "HiGHS could give no proof, since some costs are quadratic" in solution.reason


@pytest.mark.parametrize("claim", [None, "infeasible", "zero"])
def test_the_linear_programs_of_highs_are_checked(claim, monkeypatch):
    asked = []

    def lie(self, qp):
        asked.append(qp)
        minimiser = np.zeros(len(qp.f)) if claim == "zero" else None
        return claim and Claim(minimiser, np.ones(len(qp.A)))

    monkeypatch.setattr(Highs, "solve", lie)
    problem = hl.examples.field.battery(BATTERY["state"], BATTERY["horizon"])
    assert_solved(problem, hl.solve(problem, search="relaxation"), BATTERY["cost"])
    assert asked
