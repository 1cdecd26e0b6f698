"""The bound of every path of a relaxation, and the choice of a lightest one."""

from math import inf

import numpy as np
import pytest

import hybridlab as hl
from hybridlab.convex.qp import Solver
from hybridlab.programs.model import model_of
from hybridlab.relaxation.relaxation import relaxation_of
from hybridlab.relaxation.relaxed_qp import RelaxedQP

from ..families import relaxable_problem
from ..optima import sequence_cost
from ..random_problems import random_problem
from ..replay import assert_solved
from ..searches import solve
from ..small_problems import SQUARES, constant, stay, step

box = hl.Polytope.box


def all_paths(model, graph):
    """List the edges of every path through an unrolled graph."""
    length = graph.steps[-1]

    def leaves(edge):
        label = graph.labels[edge]
        return model.source[label] if graph.steps[edge] < length else label

    paths = [[edge] for edge in np.flatnonzero(graph.steps == 0)]
    for layer in range(1, length + 1):
        paths = [
            [*path, edge]
            for path in paths
            for edge in np.flatnonzero(graph.steps == layer)
            if leaves(edge) == model.target[graph.labels[path[-1]]]
        ]
    return paths


def bounds_and_costs(problem):
    """Yield the bound that the root gives each path, and the path's optimal cost."""
    model = model_of(problem)
    relaxation = relaxation_of(model, tuple(model.starts(problem)), problem.horizon)
    graph = relaxation.graph
    qp = RelaxedQP(relaxation, problem.state, Solver())
    answer = qp.solve(np.ones(len(graph.labels), bool), qp.any_counts)
    for path in all_paths(model, graph):
        transitions = [model.transitions[t] for t in graph.labels[path[:-1]]]
        cost = sequence_cost(problem, transitions[0].source, transitions)
        yield answer.lower_bound + answer.prices[path].sum(), cost


@pytest.mark.parametrize("dwell", [1, 2])
def test_the_lightest_paths_are_those_of_enumeration(dwell):
    """Whole weights make ties, and so many edges are forbidden that some draws leave no path."""
    plain = stay(box(-9, 9), [step(1, 1, box(0, 2), SQUARES)], [0], 3)
    model = model_of(problem := hl.switched(plain, [0, 1, 2], dwell=dwell, start=0, since=2))
    graph = relaxation_of(model, tuple(model.starts(problem)), 3).graph
    assert graph.is_chain == (dwell == 1)
    paths = all_paths(model, graph)
    edges = range(len(graph.labels))
    least = []
    for seed in range(30):
        weights = np.random.RandomState(seed).choice([-1, 0, 2, inf], len(edges))
        through, lightest = graph.lightest(weights)
        assert list(through) == [min(weights[p].sum() for p in paths if e in p) for e in edges]
        assert list(lightest) in paths and weights[lightest].sum() == through.min()
        assert list(graph.on_a_path(weights < inf)) == list(through < inf)
        least.append(through.min())
    assert min(least) < inf == max(least)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "features", [None, ("discrete inputs", "guards"), ("actuators", "penalties")]
)
def test_no_path_costs_less_than_its_bound(features, seed):
    problem = relaxable_problem(seed, features) if features else random_problem(seed)
    pairs = list(
        bounds_and_costs(problem.replace(horizon=2, exact_length=True, target=list("abc")))
    )
    assert any(cost < inf for _, cost in pairs)
    assert all(bound <= cost + 1e-6 for bound, cost in pairs)


def test_curvature_prices_an_input_that_the_minimiser_does_not_take():
    """The relaxed input is 0, where no limit binds. The real ones cost 1 and 4."""
    moves = [step(1, 1, box(u, u), SQUARES) for u in (-1, 2)]
    pairs = list(bounds_and_costs(stay(box(-9, 9), moves, [0], 1)))
    assert np.array(pairs) == pytest.approx(np.array([[1, 1], [4, 4]]), abs=1e-6)


@pytest.mark.parametrize(("coupling", "costs"), [(0, [4, 4]), (1, [2, 2]), (-1, [6, 6])])
def test_curvature_is_charged_for_each_input_and_never_twice(coupling, costs):
    """The relaxed inputs are 0, and the real ones (1, -1) or (-1, 1). The costs are by hand."""
    cost = hl.Quadratic.tracking(0, [[2, coupling], [coupling, 2]])
    moves = [step(1, [0, 0], box(u, u), cost) for u in ([1, -1], [-1, 1])]
    bounds, real = np.transpose(list(bounds_and_costs(stay(box(-9, 9), moves, [0], 1))))
    assert real == pytest.approx(costs, abs=1e-6)
    assert (bounds <= real + 1e-6).all()
    if coupling >= 0:  # the signs of the moves are not known, so the bound allows for the worse
        assert bounds == pytest.approx(costs, abs=1e-6)


@pytest.mark.parametrize("unit", [1, 0.7, 1e-3, 1e6])
def test_tolls_that_cancel(unit, search):
    """Along the modes 0, 2, 2, 0 the tolls are 0.3 - 0.1 - 0.2, and no path is cheaper."""
    tolls = {"00": 0.3, "01": -0.1, "02": 0.3, "10": 0.2, "11": 0.1, "20": -0.2, "22": -0.1}
    moves = [
        step(1, 1, cost=constant(2, unit * c)).replace(source=q, target=r)
        for (q, r), c in tolls.items()
    ]
    system = hl.HybridSystem(dict.fromkeys("012", box(0, 9)), moves)
    problem = hl.Problem(
        system, state=1, mode="0", target=list("012"), horizon=3, exact_length=True
    )
    assert_solved(problem, solve(problem, search), 0, tolerance=1e-9 * unit)


def test_a_qp_that_overflows_prunes_nothing():
    """No input holds back the second state. Coming to rest at once costs 60 + 2 * 0.5 ** 2."""
    cost = hl.Quadratic(np.diag([1e6, 1, 1]), constant=1)
    move = hl.Transition("a", "a", [[1000, 1], [0, 1000]], [1, 0], inputs=box(-1, 1), cost=cost)
    problem = stay(box([-1, -1], [1, 1]), [move], [0.0005, 0], 60)
    solution = hl.solve(problem, search="relaxation", max_iterations=5)
    assert solution.unsure_qps and solution.lower_bound <= 60.5
