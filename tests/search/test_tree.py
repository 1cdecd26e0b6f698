"""The tree that the search of prefixes records."""

from math import inf

import pytest

import hybridlab as hl
from hybridlab.bounds.abstraction import can_follow
from hybridlab.programs.model import model_of

from ..cases import PAPER, PAPER_OPTIMUM
from ..optima import sequence_cost, sequences
from ..random_problems import random_problem

I1 = hl.examples.double_integrator()


def test_the_tree_gives_the_reason_for_each_pruning():
    solution = hl.solve(I1, **PAPER, record_tree=True)
    nodes = solution.tree
    assert {node.outcome for node in nodes} == {
        "expanded",
        "leaf",
        "bound",
        "infeasible",
        "no path",
    }
    assert sorted(n.taken for n in nodes if n.taken) == list(range(1, solution.iterations + 1))
    assert sum(node.improved for node in nodes) == len(solution.incumbents)
    assert all(n.lower_bound >= PAPER_OPTIMUM - 1e-5 for n in nodes if n.outcome == "bound")
    assert all(n.parent.outcome == "expanded" for n in nodes[1:])
    assert hl.solve(I1).tree is None


@pytest.mark.parametrize("bound", ["cost", "abstraction"])
def test_short_cuts_spare_qps_and_change_no_iteration(bound):
    """A recorded tree solves the QP of each node that its parent's bound does not prune."""
    problem = hl.examples.double_integrator([1, -6], 11)
    quick, recorded = (
        hl.solve(problem, bound, order="depth", record_tree=r) for r in (False, True)
    )
    assert quick.iterations == recorded.iterations and quick.qps < recorded.qps
    assert [each.cost for each in quick.incumbents] == [each.cost for each in recorded.incumbents]

    # Some of these were called infeasible with no QP, by their last two transitions.
    infeasible = [node for node in recorded.tree if node.outcome == "infeasible"]
    assert infeasible
    for node in infeasible:
        assert hl.solve_prefix(problem, node.transitions, "cost").lower_bound == inf


@pytest.mark.parametrize(
    ("width", "stride", "is_possible"), [(1, 1, True), (1.5, 1, False), (0.3, 0.3, True)]
)
def test_two_steps_that_cross_a_region(width, stride, is_possible):
    """The middle state must be near enough to both sides. At a tie, just one state is."""
    box = hl.Polytope.box
    regions = {"a": box(-1, 0), "b": box(0, 2 * width), "c": box(2 * width, 9)}
    system = hl.piecewise_affine(regions, (1, 1), inputs=box(-stride, stride))
    problem = hl.Problem(system, state=0, mode="a", target="c", horizon=2)
    pairs = [(t.source, t.target) for t in system.transitions]
    crossing = pairs.index(("a", "b")), pairs.index(("b", "c"))
    assert can_follow(model_of(problem), *crossing) == is_possible
    solution = hl.solve(problem, hl.prepare_bound(problem), search="prefix")
    assert solution.status == ("optimal" if is_possible else "infeasible")


@pytest.mark.parametrize("seed", range(8))
def test_no_trajectory_is_below_a_bound_that_a_child_gets_from_cuts(seed):
    """The search is stopped early too, since children then still have the bounds given them."""
    problem = random_problem(seed, horizon=3).replace(target=list("abc"), terminal_set=None)
    problem = problem.replace(state=0.3 * problem.state)
    bound = hl.prepare_bound(problem)
    trees = [hl.solve(problem, bound, record_tree=True, max_iterations=k).tree for k in (1, None)]
    assert any(node.parent for node in trees[0])
    starts = {node.mode for node in trees[0] if node.parent is None}
    costs = {ts: sequence_cost(problem, q, ts) for q in starts for ts in sequences(problem, q)}
    for node in trees[0] + trees[1]:
        below = [cost for ts, cost in costs.items() if ts[: node.depth] == node.transitions]
        assert node.parent is None or node.lower_bound <= min(below, default=inf) + 1e-6
