"""The last line of defence: every trajectory is played through what the user wrote, and checked.

Only the inputs come from a solver. The states follow from the user's dynamics, so they are those
that a plant would reach. A state or an input may miss its set by ``LARGEST_MISS`` times the size of
that set, or of the trajectory's own motion if that is smaller, plus rounding.

For ``l`` steps, the *points* ``[x; u]`` are the rows of an array of shape (l + 1, n + m). The last
one has no input, and holds zeros there.
"""

from collections.abc import Mapping, Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..convex.polytope import LARGEST_SIZE, Polytope
from ..convex.quadratic import Cost, expand_each
from ..hybrid.problem import Problem, Trajectory
from ..hybrid.system import Transition

LARGEST_MISS = 1e-7
NOISE = 1e-13  # the relative error that a whole computation may gather
CANCELLING = 1e6  # terms up to this much larger than their sum leave it nine digits
LEAST_MOTION = 1e-4  # as a fraction of a set's size, for a trajectory that hardly moves


class Replayed(NamedTuple):
    """A trajectory that meets all its constraints, and how much `rounding` can change its cost.

    If it was cut short, and the whole cost the same, then `tie` is the rounding of the whole.
    """

    trajectory: Trajectory
    rounding: float
    tie: float = 0.0


def replay(
    problem: Problem,
    start: Any,
    transitions: Sequence[Transition],
    states: Array,
    inputs: Array,
    gains: Mapping[int, Array] | None = None,
    is_rest: bool = False,
) -> Replayed | None:
    """Play `inputs` from the mode `start`, check the motion, and work out its cost.

    Unstable dynamics would drift from the planned `states`, so the steps in `gains` steer back to
    them. The rest of a trajectory that has passed is not held to its own, smaller motion.
    """
    n = problem.system.n
    steps = tuple(transitions)
    modes = (start, *(t.target for t in steps))
    systems = (problem.systems or (problem.system,))[: len(modes)]
    systems += systems[-1:] * (len(modes) - len(systems))
    domains = [system.modes[q] for system, q in zip(systems, modes, strict=True)]
    limits = [t.limits for t in steps]
    ends = [problem.terminal_set] if problem.terminal_set else []

    # A box around the sets of each point.
    boxes = np.zeros((len(modes), 2, n + problem.system.m))
    for box, each in zip(boxes, limits + ends, strict=False):
        box[:, : each.dimension] = each.axis_limits
    around = np.array([domain.bounding_box for domain in domains])

    points = _played(problem.state, steps, states, inputs, boxes[:-1, :, n:], gains or {})
    if not np.isfinite(points).all():
        return None
    states = points[:, :n]

    # The boxes give the sizes of the sets, and of the numbers in them.
    sizes = _sizes(boxes)
    sizes[:, :n] = np.minimum(sizes[:, :n], _sizes(around))
    boxes[:, :, :n] = around
    extents = abs(boxes).max(1)

    # Rounding errors grow with the largest numbers on the way, but no set's exceed its own.
    scales = np.minimum(abs(points).max(0), extents)
    motion = inf if is_rest else points.max(0) - points.min(0)
    least_motion = np.minimum(sizes, 1)
    least_motion[1:] *= LEAST_MOTION  # the first state may come from a plan that moved more
    least_motion[0, n:] *= LEAST_MOTION
    slack = NOISE * scales + LARGEST_MISS * np.minimum(sizes, motion + least_motion)
    dynamics = np.array([t.A for t in steps]).reshape(len(steps), n, n)
    slack[1:, :n] += NOISE * np.vecdot(abs(dynamics), abs(states[:-1, None]))  # as they mix entries
    if not (
        _all_inside(domains[1:], states[1:], slack[1:, :n])
        and _all_inside(limits, points[:-1], slack[:-1])
        and _all_inside(ends, states[-1:], slack[-1:, :n])
    ):
        return None

    cost, rounding = _total([t.cost for t in steps], points[:-1], scales[:-1], extents[:-1])
    if problem.terminal_cost is not None:
        last, more = _total([problem.terminal_cost], states[-1:], scales[-1:, :n], extents[-1:, :n])
        cost += last
        rounding += more
    return Replayed(Trajectory(cost, modes, steps, states.copy(), points[:-1, n:].copy()), rounding)


def _played(
    state: Array,
    steps: Sequence[Transition],
    planned: Array,
    inputs: Array,
    boxes: Array,
    gains: Mapping[int, Array],
) -> Array:
    """Put the inputs inside their boxes, apply them one by one, and return the points."""
    n = len(state)
    points = np.zeros((len(steps) + 1, n + boxes.shape[2]))
    points[0, :n] = state
    inputs = np.minimum(np.maximum(inputs, boxes[:, 0]), boxes[:, 1])
    for k, t in enumerate(steps):
        if k in gains:
            inputs[k] = np.clip(inputs[k] + gains[k].dot(state - planned[k]), *boxes[k])
        points[k + 1, :n] = state = t.A.dot(state) + t.B.dot(inputs[k]) + t.c
    points[:-1, n:] = inputs
    return points


def _sizes(boxes: Array) -> Array:
    """Return the widths of boxes, up to a limit. A flat side says nothing about size."""
    widths = boxes[:, 1] - boxes[:, 0]
    return np.where(widths > 0, np.minimum(widths, LARGEST_SIZE), LARGEST_SIZE)


def _all_inside(sets: Sequence[Polytope], points: Array, slack: Array) -> bool:
    if not sets:
        return True
    counts = [len(each.b) for each in sets]
    A = np.concatenate([each.A for each in sets])
    b = np.concatenate([each.b for each in sets])
    terms = A * points.repeat(counts, 0) - abs(A) * slack.repeat(counts, 0)
    return bool((terms.sum(1) <= b).all())


def _total(
    costs: Sequence[Cost], points: Array, scales: Array, extents: Array
) -> tuple[float, float]:
    """Add up each cost at its point. Also return how much rounding can change the sum.

    That is the change if each entry, and each value, is off by `NOISE` times its scale, but by no
    more than itself. A linear program places an entry only as finely as it does the sides of its
    set. So where the cost has a linear part, the scale is at least the set's extent, up to 1.
    """
    if not costs:
        return 0.0, 0.0
    parts = [cost.quadratic for cost in costs]
    H, gradients, values = expand_each(parts, points, CANCELLING)
    slopes = abs(gradients)
    is_linear = np.array([part.gradient for part in parts]) != 0
    for k, cost in enumerate(costs):
        for piece_slopes, offsets in cost.maxima:
            pieces = piece_slopes.dot(points[k]) + offsets
            values[k] += pieces.max()
            slopes[k] += abs(piece_slopes[pieces.argmax()])
            is_linear[k] |= piece_slopes.any(0)

    scales = np.maximum(scales, is_linear * np.minimum(extents, 1))
    blur = np.minimum(NOISE * scales, abs(points))
    constants = [min(abs(part.level), 1) for part in parts]  # a constant may cancel the rest
    sizes = abs(values) + constants
    rounding = np.vecdot(slopes + np.vecdot(abs(H), blur[:, None]), blur) + NOISE * sizes
    return float(values.sum()), float(rounding.sum())
