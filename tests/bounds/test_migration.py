"""Saved bounds for problems whose sets have been computed, and differ in their last digits.

Each file was written by the release in its name. Users hold such files, so never write one anew.
"""

import json
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import hybridlab as hl
from hybridlab import Polytope, Quadratic

from ..optima import by_enumeration

FILES = Path(__file__).parents[1] / "fixtures" / "refined"
box = Polytope.box
EYE = np.eye(2)
DIAMOND = Polytope([[1, 1], [1, -1], [-1, 1], [-1, -1]], [3] * 4)
POINT = Polytope([[1, 1], [-1, -1]], [2, -2]) & box([-1, 1], [3, 1])


def sliding(domains, push=(1, 0), limit=1, weight=1, toll=0):
    cost = Quadratic(weight * np.eye(3), constant=toll)
    return hl.piecewise_affine(domains, (EYE, push), inputs=box(-limit, limit), cost=cost)


def triangle(side=4, **changes):
    return sliding({"t": Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, side])}, **changes)


def refined(system, target="t", **changes):
    problem = hl.Problem(system, state=[1, 1], target=target, horizon=2, exact_length=True)
    return hl.refine(problem.replace(**changes))


def cart():
    dynamics = [[1, 0.5], [0, 1]], [0.125, 0.5]
    cost = Quadratic(np.diag([0, 0, 1]), constant=1)
    system = hl.piecewise_affine({"t": DIAMOND}, dynamics, inputs=box(-1, 1), cost=cost)
    return refined(system, horizon=8, exact_length=False, terminal_set=box([-0.2] * 2, [0.2] * 2))


PROBLEMS = {
    "triangle": lambda: refined(triangle()),
    "twice": lambda: hl.refine(refined(triangle())),
    "point": lambda: refined(sliding({"p": POINT, "b": box([-2, -1], [2, 3])}), ["p", "b"]),
    "list": lambda: refined([triangle(), triangle(weight=2)]),
    "cart": cart,
}


def value_in_file(data, entry, state):
    """Evaluate an entry of a file, as the description of the format says."""
    constant, optimality, feasibility, _ = entry
    point = np.append(1, (state - data["centre"]) / data["scale"])
    if any(cut @ point > 1e-8 for cut in feasibility):
        return np.inf
    return data["unit"] * max([float(constant), *(cut @ point for cut in optimality)])


@pytest.mark.parametrize("path", sorted(FILES.iterdir()), ids=lambda path: path.stem)
def test_a_file_of_either_release_loads_whole(path):
    problem = PROBLEMS[path.stem.split("_")[0]]()
    bound = hl.load_bound(path, problem)
    data = json.loads(path.read_text())
    modes = problem.system.modes
    random = np.random.default_rng(0)
    for steps, level in enumerate(data["levels"]):
        if problem.systems:  # each time has its own modes
            level = level[(problem.horizon - steps) * len(modes) :][: len(modes)]
        # The first release lists the point twice.
        for (mode, domain), entry in zip(modes.items(), level[-len(modes) :], strict=True):
            if mode.mode == "t" and domain.flat_axes.any():
                continue  # a corner that rounding may have cut off
            state = random.dirichlet(np.ones(len(domain.vertices))) @ domain.vertices
            found = bound.value(mode, state, steps)
            saved = value_in_file(data, entry, state)
            assert found >= saved or found == approx(saved, rel=3e-3 if steps > 1 else 1e-9)
            if steps == 2:
                here = problem.replace(state=state, mode=[mode], horizon=2)
                assert found <= by_enumeration(here) + 1e-6
    assert hl.solve(problem, bound).cost == approx(hl.solve(problem).cost)


@pytest.mark.parametrize("release", ["9b4c578", "02f4f42"])
@pytest.mark.parametrize(
    ("system", "changes", "difference"),
    [
        (triangle(3.9), {}, "system"),
        (triangle(4.1), {}, "system"),
        (triangle(weight=0.9), {}, "system"),
        (triangle(weight=1.1), {}, "system"),
        (triangle(toll=0.1), {}, "system"),
        (triangle(limit=1.5), {}, "system"),
        (triangle(push=(0, 1)), {}, "system"),
        (triangle(), {"terminal_cost": Quadratic(EYE)}, "(system|target)"),
        (triangle(), {"exact_length": False}, "(system|length rule)"),
    ],
)
def test_a_file_for_a_similar_problem_is_refused(release, system, changes, difference):
    with pytest.raises(ValueError, match=f"another problem: it has a different {difference}"):
        hl.load_bound(FILES / f"triangle_{release}.json", refined(system, **changes))


@pytest.mark.parametrize("release", ["9b4c578", "02f4f42"])
def test_a_file_for_a_finer_problem_is_refused(release):
    with pytest.raises(ValueError, match="another problem: it has a different system"):
        hl.load_bound(FILES / f"twice_{release}.json", refined(triangle()))


@pytest.mark.parametrize("release", ["9b4c578", "02f4f42"])
def test_a_file_whose_cuts_do_not_show_a_difference_is_valid_all_the_same(release):
    problem = refined(triangle(limit=0.5))
    bound = hl.load_bound(FILES / f"triangle_{release}.json", problem)
    assert hl.solve(problem, bound).cost == approx(by_enumeration(problem))


def test_cuts_that_looked_ahead_are_proven_again(tmp_path):
    def with_a_slanted_mode(shift):
        problem = hl.examples.double_integrator(horizon=6)
        modes = dict(problem.system.modes, aside=Polytope(DIAMOND.A, DIAMOND.b + shift))
        return problem.replace(system=hl.HybridSystem(modes, problem.system.transitions))

    bound = hl.prepare_bound(with_a_slanted_mode(0))
    bound.save(tmp_path / "bound.json")
    loaded = hl.load_bound(tmp_path / "bound.json", with_a_slanted_mode(1e-13))
    assert loaded.size == bound.size
    assert loaded.value("C1", [-5.5, 0], 6) == approx(bound.value("C1", [-5.5, 0], 6), abs=1e-2)


@pytest.mark.parametrize("shift", [1e-13, -1e-13, 1e-6])
def test_a_bound_stays_valid_when_an_obstacle_moves_by_a_hair(shift, tmp_path):
    def around(shift):
        obstacle = Polytope(DIAMOND.A, DIAMOND.b / 3 - shift)
        regions = hl.free_space(box([-4, -4], [4, 4]), [obstacle])
        system = sliding(regions)
        return hl.Problem(system, state=[1, 0], target=list(regions), horizon=2, exact_length=True)

    bound = hl.prepare_bound(around(0))
    bound.save(tmp_path / "bound.json")
    loaded = hl.load_bound(tmp_path / "bound.json", around(shift))
    assert loaded.size == bound.size

    # The best that a state can do is to stay on the obstacle's edge, which has come nearer.
    state = np.full(2, (1 - shift) / 2)
    for mode, domain in around(shift).system.modes.items():
        if state in domain:
            assert loaded.value(mode, state, 2) == approx(2 * state @ state, abs=1e-5)
            assert loaded.value(mode, state, 2) <= 2 * state @ state + 1e-9
