"""The steps of a list share what the builders make, and a problem that is dropped is freed."""

from weakref import ref

import pytest

import hybridlab as hl
from hybridlab import Polytope, Quadratic

box = Polytope.box
DEMANDS = [1, 2, 1, 3]


def two_pumps():
    """Pose steps that differ only in a guard, each with sets of its own."""
    fuel = Quadratic.tracking(0, [[1, 0], [0, 2]])
    systems = [
        hl.piecewise_affine(
            {"tank": box(0, 20)},
            (1, [[1, 1]]),
            inputs=box([0, 0], [2, 2]),
            guard=Polytope([[0, -1, -1]], [-demand]),
            cost=fuel,
        )
        for demand in DEMANDS
    ]
    problem = hl.Problem(systems, state=0, target="tank", horizon=len(DEMANDS), exact_length=True)
    for off in ([0, 2], [2, 0]):
        settings = {"off": box([0, 0], off), "on": box([0, 0], [2, 2])}
        problem = hl.switched(problem, settings, cost={("off", "on"): 3 + off[0]}, start="off")
    return problem


BUILDS = {
    "switched": two_pumps,
    "rate_limited": lambda: hl.rate_limited(two_pumps(), 2, previous=[0, 0]),
    "refine": lambda: hl.refine(two_pumps()),
}


@pytest.mark.parametrize("builder", ["switched", "rate_limited"])
def test_equal_limits_and_costs_are_one_object(builder):
    steps = [t for system in BUILDS[builder]().systems for t in system.transitions]
    assert len({t.inputs for t in steps}) == 2 * 2
    assert len({t.limits for t in steps}) == 2 * 2 * len(set(DEMANDS))
    assert sorted(cost.constant for cost in {t.cost for t in steps}) == [0, 3, 5, 8]


@pytest.mark.parametrize("build", BUILDS.values(), ids=BUILDS)
@pytest.mark.parametrize("is_solved", [False, True])
def test_a_problem_that_is_dropped_is_freed(build, is_solved):
    problem = build()
    if is_solved:
        assert hl.solve(problem).status == "optimal"
    t = problem.system.transitions[-1]
    parts = [ref(part) for part in (problem.system, t, t.inputs, t.guard, t.limits, t.cost)]
    del problem, t
    assert [part() for part in parts] == [None] * len(parts)
