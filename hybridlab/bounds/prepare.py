"""A strong bound for all initial states, computed ahead of time."""

from collections.abc import Iterable
from math import ceil, inf

import numpy as np

from .._checks import Array, amount
from ..convex.clock import OutOfTime, limited, remaining
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..programs.model import Model
from .bound import Bound
from .learner import Learner
from .value_function import Levels

SAMPLES = 32  # states for each value function; more give a stronger bound that is slower to use
CANDIDATES = 8  # random states for each one picked; more leave smaller holes between the picks
EXTRA_RAYS = 2  # times those of a backward pass; tighter feasibility cuts spare many nodes
TRIALS = 2  # of the search for slopes; more make each cut a little better


def prepare_bound(
    problem: Problem,
    *,
    effort: float = 1.0,
    progress: bool = False,
    qp: str = "daqp",
    time_limit: float | None = None,
) -> Bound:
    """Compute a bound that serves every initial state, and every horizon up to the problem's.

    Going back from the target, it encloses the states of each mode that can still finish in
    feasibility cuts, and spreads optimality cuts over them. It serves longer horizons too, more
    weakly in their first steps.

    Parameters
    ----------
    problem : Problem
        The problem. Its initial state plays no part.
    effort : float
        Scales the number of cuts, and roughly the time. With 0 there are only feasibility cuts.
    progress : bool
        Show a progress bar.
    qp : {"daqp", "osqp"}
        The QP solver to ask first. The many small QPs for the cuts start with DAQP anyway.
    time_limit : float, optional
        The most seconds to spend. The bound is valid at every moment, and is returned as far as it
        has got: strong near the target, and "abstraction" further from it.

    Returns
    -------
    Bound

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> bound = prepare_bound(double_integrator(horizon=4))
    >>> bound.value("C4'", [-4, -2], 2)  # too far to the left, and moving away
    inf
    """
    bound = Bound(problem)
    model = bound.model
    solver = Solver(qp)
    if amount(effort, "effort") > 1000:
        raise ValueError(f"effort must be at most 1000, not {effort!r}")
    seconds = inf if time_limit is None else amount(time_limit, "time_limit")

    levels: Levels = []
    try:
        with limited(seconds):
            levels = bound.levels(problem.horizon, solver)
            learner = Learner(model, levels, solver, looks_ahead=True)
            for steps_left, q in _places(model, levels, progress):
                spread_cuts(learner, steps_left, q, effort)
    except OutOfTime:
        remaining()  # an enclosing limit is not ours to handle
    return bound.with_levels(levels)


def spread_cuts(learner: Learner, steps_left: int, q: int, effort: float = 1) -> None:
    """Enclose the states of one mode that can finish, and cut at random states among them."""
    corners = learner.add_feasibility_cuts(steps_left, q, EXTRA_RAYS * max(1, effort))
    if len(corners) and effort:
        # Very uneven weights, so that the samples lie near the edge as well as in the middle.
        samples = ceil(effort * SAMPLES)
        weights = learner.random.random_sample((CANDIDATES * samples, len(corners))) ** min(
            len(corners) / 2, 50
        )
        candidates = weights @ corners / weights.sum(1, keepdims=True)
        states = far_apart(candidates, samples)
        learner.add_optimality_cuts(steps_left, q, states, TRIALS)


def far_apart(points: Array, count: int) -> Array:
    """Pick points one by one, each as far as possible from those before."""
    spread = np.ptp(points, axis=0)
    scaled = points / np.where(spread > 1e-9 * abs(points).max(0), spread, inf)
    picked = [0]
    distance = np.full(len(points), inf)
    while len(picked) < count:
        distance = np.minimum(distance, abs(scaled - scaled[picked[-1]]).sum(1).round(6))
        if not distance.any():
            break
        picked.append(int(distance.argmax()))
    return points[picked]


def _places(model: Model, levels: Levels, progress: bool) -> Iterable[tuple[int, int]]:
    """List the steps left and the modes that have a way to the target, fewest steps first."""
    places = [
        (steps_left, q)
        for steps_left in range(1, len(levels))
        for q in model.modes_with(steps_left)
        if levels[steps_left][q].constant < inf
    ]
    if not progress:
        return places
    from tqdm.auto import tqdm

    return tqdm(places, desc="prepare_bound", unit=" value functions")
