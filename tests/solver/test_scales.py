"""The statuses "optimal" and "infeasible" hold at any scale, and "limit" is rare.

To try many more seeds, run ``python -m tests.solver.test_scales 3000 [first seed]``.
"""

import sys
from collections import Counter
from functools import cache
from math import inf

import numpy as np
import pytest

import hybridlab as hl

from ..disguises import disguise
from ..replay import measure

SEEDS = range(100)
LIMITS = {"time_limit": 30, "max_iterations": 1000}  # no tree here has so many nodes
EPSILON = np.finfo(float).eps

EVERY_TIME = {
    "plain": lambda problem: {},
    "prefix": lambda problem: {"search": "prefix"},
    "relaxation": lambda problem: {"search": "relaxation"},
}
BY_TURNS = {
    "none": lambda problem: {"bound": "none"},
    "cost": lambda problem: {"bound": "cost"},
    "abstraction": lambda problem: {"bound": "abstraction", "order": "depth"},
    "grid": lambda problem: {"bound": "grid" if problem.system.n < 3 else "cost"},  # it is slow
    "learn paper": lambda problem: {"learn": "paper"},
    "learn nodes": lambda problem: {"learn": "nodes"},
    "prepared": lambda problem: {"bound": hl.prepare_bound(problem, effort=0.2, time_limit=5)},
    "osqp prefix": lambda problem: {"qp": "osqp", "search": "prefix"},
    "osqp": lambda problem: {"qp": "osqp"},
}


def settings_for(seed):
    """Every other seed gets one more way to solve it."""
    if seed % 2:
        return EVERY_TIME
    name = list(BY_TURNS)[seed // 2 % len(BY_TURNS)]
    return EVERY_TIME | {name: BY_TURNS[name]}


def tolerances(case):
    """Return how far a constraint and the cost may be off, in the units before the disguise.

    That is the solver's 1e-6, plus the rounding of the shifted data. A shift moves a row by some
    ulps of itself, which its multiplier passes on to the cost.
    """
    shift = abs(case.units.shift)
    moved = 10 * EPSILON * shift.max()
    size = abs(case.optimum) if case.optimum < inf else 0
    cost_error = (1.5e-6 + 100 * moved) * max(size, 1)
    if case.units.multiplied_out:
        n = len(shift)
        costs = [case.padded.terminal_cost, *(t.cost for t in case.padded.system.transitions)]
        weights = [abs(cost.H[:n, :n]) for cost in costs if cost and cost.constant < 1e2]
        largest = max(shift @ H @ shift for H in weights)
        cost_error += 4 * EPSILON * largest * (case.padded.horizon + 1)
    return 1e-6 + moved, cost_error


def untruth(case, solution):
    """Return what is wrong with a solution, or None."""
    allowed_miss, allowed_error = tolerances(case)
    cost = solution.cost / case.units.cost_scale
    lower_bound = solution.lower_bound / case.units.cost_scale
    if not lower_bound <= case.optimum + allowed_error:
        return f"the lower bound is {lower_bound:.9g}"
    if not solution.lower_bound <= solution.cost:
        return "the lower bound is above the cost"
    if solution.status == "infeasible" and case.optimum < inf:
        return "it is called infeasible"
    if cost == inf:
        return "it is optimal with no trajectory" if solution.status == "optimal" else None

    miss, true_cost = measure(case.padded, solution.modes[0], *case.restore(solution))
    if not miss <= allowed_miss:
        return f"the trajectory misses a constraint by {miss:.3g}"
    if not abs(true_cost - cost) <= allowed_error * max(1, abs(cost / max(abs(case.optimum), 1))):
        return f"the cost is given as {cost:.9g}, but is {true_cost:.9g}"
    if cost < case.optimum - allowed_error:
        return f"the cost {cost:.9g} is below the optimum"
    if solution.status == "optimal" and cost > case.optimum + allowed_error:
        return f"the cost {cost:.9g} is called optimal"
    if solution.status == "optimal" and lower_bound < case.optimum - 2 * allowed_error:
        return f"it is called optimal with the lower bound {lower_bound:.9g}"
    return None


@cache
def verdicts(seed):
    """Return, for each way to solve a seed, "right", "unsettled" or "wrong", and the details."""
    case = disguise(seed)
    found = {}
    for name, options in settings_for(seed).items():
        solution = hl.solve(case.problem, **LIMITS, **options(case.problem))
        story = f"[optimum {case.optimum:.9g}; {'; '.join(case.story)}]"
        if wrong := untruth(case, solution):
            found[name] = "wrong", f"{wrong} {story}"
        elif solution.status == "limit":
            found[name] = "unsettled", f"{solution.reason} {story}"
        else:
            found[name] = "right", story
    return found


@pytest.mark.parametrize("seed", SEEDS)
def test_no_claim_is_wrong(seed):
    wrong = {name: why for name, (verdict, why) in verdicts(seed).items() if verdict == "wrong"}
    assert not wrong


def test_a_sharp_cost_replaces_one_that_rounding_blurs():
    """With OSQP, this seed first gives inputs that are nearly zero, under a price of 1e9."""
    case = disguise(952)
    solution = hl.solve(case.problem, qp="osqp")
    assert solution.status == "optimal" and untruth(case, solution) is None


@pytest.mark.parametrize(("name", "most"), [("plain", 1), ("prefix", 2), ("relaxation", 2)])
def test_few_are_unsettled(name, most):
    unsettled = [seed for seed in SEEDS if verdicts(seed)[name][0] == "unsettled"]
    assert len(unsettled) <= most


def main(count, first=0):
    """Print the seeds that are wrong or unsettled. Return whether any was wrong."""
    tally = {name: Counter() for name in [*EVERY_TIME, *BY_TURNS, "any"]}
    for seed in range(first, first + count):
        try:
            disguise(seed)
        except AssertionError:
            print(f"skipped {seed}: the enumeration's own QP solver failed", flush=True)
            continue
        try:
            found = verdicts(seed)
        except Exception as error:  # a crash is one more wrong answer, and the run goes on
            found = {"any": ("wrong", repr(error))}
        for name, (verdict, _) in found.items():
            tally[name][verdict] += 1
        for verdict, why in dict.fromkeys(found.values()):
            names = [name for name in found if found[name] == (verdict, why)]
            if verdict != "right":
                print(f"{verdict} {seed} ({', '.join(names)}): {why}", flush=True)

    for name, counts in tally.items():
        if counts:
            figures = f"{counts['wrong']} wrong and {counts['unsettled']} unsettled"
            print(f"{name}: {figures} of {counts.total()}")
    return any(counts["wrong"] for counts in tally.values())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
