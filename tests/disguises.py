"""Ways to make a well-scaled problem badly scaled, while its optimum stays known.

A *padding* adds what cannot change the optimum. `Units` then rewrite the result.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

import hybridlab as hl

from .families import FEATURES, regulator, relaxable_problem, some_features
from .optima import by_enumeration
from .random_problems import random_problem
from .units import Units

box = hl.Polytope.box

# Rounding would make a flat domain a matter of luck. The others have tests of their own.
SCALABLE = FEATURES[: FEATURES.index("flat domains")]


@dataclass
class Disguise:
    """A `problem` made of `padded` by `units`. The `optimum` is in the units of `padded`."""

    problem: hl.Problem
    padded: hl.Problem
    units: Units
    optimum: float
    story: list

    def restore(self, run):
        """Return the transitions, states and inputs of a trajectory, in the units of `padded`."""
        units = self.units
        numbers = [self.problem.system.transitions.index(t) for t in run.transitions]
        transitions = [self.padded.system.transitions[i] for i in numbers]
        states = run.states / [units.scales[q] for q in run.modes] - units.shift
        input_scales = np.reshape([units.input_scales[i] for i in numbers], run.inputs.shape)
        return transitions, states, run.inputs / input_scales


def disguise(seed):
    """Draw a small problem, solve it by enumeration, and then pad, shift and rescale it."""
    rng = np.random.RandomState([seed, 2])
    story = []
    padded, optimum = _loosened(seed, rng, story)
    for pad in PADDINGS:
        if rng.rand() < 0.2:
            size = 10.0 ** rng.randint(3, 10)
            padded = pad(padded, size, rng)
            story.append(f"{pad.__name__} {size:.0e}")
    units = _some_units(padded, rng, story)
    return Disguise(units.rewrite(padded), padded, units, optimum, story)


def _loosened(seed, rng, story):
    """Return a problem, perhaps with huge limits that do not bind, and its optimum."""
    size = 10.0 ** rng.randint(3, 10)
    kind = rng.rand()
    if kind < 0.12:
        story.append(f"regulator {size:.0e}")
        return regulator(seed, size), by_enumeration(regulator(seed, 100))
    if kind < 0.4:
        story.append("unlike Hessians")
        problem = random_problem(seed)
    else:
        story.append("like Hessians")
        problem = relaxable_problem(seed, some_features(seed, SCALABLE))
        problem = problem.replace(horizon=min(problem.horizon, 3))
    problem = problem.replace(mode=_start_mode(problem) if rng.rand() < 0.3 else problem.mode)

    if rng.rand() < 0.5:
        return problem, by_enumeration(problem)
    loosen = LOOSENINGS[rng.randint(len(LOOSENINGS))]
    story.append(f"{loosen.__name__} {size:.0e}")
    return loosen(problem, size, rng)


def _start_mode(problem):
    modes = problem.system.modes
    return min(modes, key=lambda q: (modes[q].A @ problem.state - modes[q].b).max())


def _some_units(problem, rng, story):
    system = problem.system

    def powers(name, count, chance):
        if rng.rand() > chance:
            return np.ones(count)
        exponents = rng.uniform(-8, 8, count)
        story.append(f"{name} by 10^{exponents.round(1).tolist()}")
        return 10**exponents

    axes = powers("states", system.n, 0.5)
    inputs = powers("inputs", system.m, 0.4)
    cost_scale = powers("costs", 1, 0.4).item()

    # Tiny beside huge: some transitions have their own unit of input, and a mode its own of state.
    input_scales = [inputs] * len(system.transitions)
    if rng.rand() < 0.15:
        factor = powers("every other transition's inputs", 1, 1)
        input_scales[::2] = [factor * each for each in input_scales[::2]]
    scales = dict.fromkeys(system.modes, axes)
    if problem.mode == ("a",) and "a" not in problem.target and rng.rand() < 0.4:
        scales["a"] = axes * powers("the states of mode a", 1, 1)

    shift = np.zeros(system.n)
    multiplied_out = False
    if rng.rand() < 0.35:
        shift = rng.choice([-1, 1], system.n) * 10 ** rng.uniform(1, 6, system.n)
        multiplied_out = rng.rand() < 0.3
        story.append(f"shift {shift.round().tolist()}" + multiplied_out * ", multiplied out")
    return Units(scales, shift, input_scales, cost_scale, multiplied_out, rng.rand() < 0.5)


def _with(problem, modes=(), transitions=None):
    """Return a problem with some modes added or replaced, and perhaps with other transitions."""
    system = problem.system
    transitions = system.transitions if transitions is None else transitions
    starts = list(problem.mode or system.modes)
    system = hl.HybridSystem(dict(system.modes) | dict(modes), transitions)
    return problem.replace(system=system, mode=problem.mode and starts)


# Each of these returns a problem with something huge in it, and its optimum. That comes from a
# twin in which the huge number is a moderate one, and still too large to matter.


def inputs_limited_by_domains(problem, size, rng):
    """Free the inputs that have so much effect that the domains keep them below 100."""

    def freed(limit):
        m = problem.system.m
        transitions = [
            t.replace(inputs=box([-limit] * m, [limit] * m)) if is_limited(t) else t
            for t in problem.system.transitions
        ]
        return _with(problem, transitions=transitions)

    def is_limited(t):
        largest_move = 2.5 * (1 + abs(t.A).sum(axis=1)) + abs(t.c)  # no state is beyond 2.5
        has_rank = np.linalg.matrix_rank(t.B) == problem.system.m
        return has_rank and (abs(np.linalg.pinv(t.B)) @ largest_move).max() < 100

    return freed(size), by_enumeration(freed(100))


def one_sided_domains(problem, size, rng):
    """Move one face of each domain beyond all that the inputs, which are at most 1, can reach."""
    n = problem.system.n
    face = rng.randint(2 * n)
    reach = np.ones(n)
    for _ in range(problem.horizon):
        moves = [abs(t.A) @ reach + abs(t.B).sum(1) + abs(t.c) for t in problem.system.transitions]
        reach = np.max([reach, *moves], axis=0)

    def opened(limit):
        modes = {}
        for q, domain in problem.system.modes.items():
            b = np.where(np.arange(2 * n) == face, limit, domain.b[: 2 * n])
            modes[q] = hl.Polytope(domain.A[: 2 * n], b)  # the rows of its box
        return _with(problem, modes)

    return opened(max(size, reach.max())), by_enumeration(opened(reach.max()))


def slack_with_a_big_box(problem, size, rng):
    """Soften a new limit by a slack, which never needs to exceed 100."""
    row = rng.uniform(-1, 1, problem.system.n)
    price = rng.uniform(0.5, 5)
    twin = _with_slack(problem, row, 100, price)
    return _with_slack(problem, row, size, price), by_enumeration(twin)


def heavy_price_on_a_slack(problem, size, rng):
    """If a moderate price keeps a slack at zero, then so does every higher price."""
    row = rng.uniform(-1, 1, problem.system.n)
    limit = rng.choice([100, 1e4, 1e6])
    hard = by_enumeration(_with_slack(problem, row, 0, 0))
    soft = by_enumeration(_with_slack(problem, row, 100, 100))
    if soft < hard - 1e-7:
        return _with_slack(problem, row, limit, 100), soft
    return _with_slack(problem, row, limit, size), hard


def _with_slack(problem, row, limit, price):
    """Add an input ``s`` between 0 and `limit`, with ``row @ (x - x0) <= 0.1 + s``."""
    n = problem.system.n
    m = problem.system.m
    old_part = np.eye(n + m, n + m + 1)
    soft_limit = hl.Polytope([[*row, *[0] * m, -1]], [row @ problem.state + 0.1])

    def softened(t):
        A = block_diag(t.inputs.A, [[1], [-1]])
        guard = t.guard and hl.Polytope(t.guard.A @ old_part, t.guard.b)
        return t.replace(
            B=np.column_stack([t.B, np.zeros(n)]),
            inputs=hl.Polytope(A, [*t.inputs.b, limit, 0]),
            guard=soft_limit & guard if guard else soft_limit,
            cost=hl.Quadratic(block_diag(t.cost.H, 0), [*t.cost.h, price], t.cost.constant),
        )

    return _with(problem, transitions=list(map(softened, problem.system.transitions)))


LOOSENINGS = (
    inputs_limited_by_domains,
    one_sided_domains,
    slack_with_a_big_box,
    heavy_price_on_a_slack,
)

# Each of these returns a problem with the same optimum.


def big_boxes_limited_by_guards(problem, size, rng):
    n = problem.system.n
    m = problem.system.m

    def guarded(t):
        limits = hl.Polytope(t.inputs.A @ np.eye(m, n + m, n), t.inputs.b)
        guard = limits & t.guard if t.guard else limits
        return t.replace(inputs=box([-size] * m, [size] * m), guard=guard)

    return _with(problem, transitions=list(map(guarded, problem.system.transitions)))


def heavy_unused_transition(problem, size, rng):
    """Add a dearer copy of a transition."""
    transitions = problem.system.transitions
    t = transitions[rng.randint(len(transitions))]
    weights = np.eye(t.cost.dimension) * rng.randint(2)
    if rng.randint(2):
        weights[: problem.system.n] = 0
    dearer = t.replace(cost=t.cost + hl.Quadratic(size * weights, None, size))
    return _with(problem, transitions=[dearer, *transitions])


def unreachable_huge_mode(problem, size, rng):
    """Add a mode with cheap ways to the target, which neither starts nor is entered."""
    n = problem.system.n
    t = problem.system.transitions[-1]
    exits = [
        t.replace(source="huge", target=q, cost=t.cost + -50) for q in ("huge", problem.target[0])
    ]
    problem = problem.replace(mode=list(problem.mode or problem.system.modes))
    modes = {"huge": box([-size] * n, [size] * n)}
    return _with(problem, modes, [*problem.system.transitions, *exits])


def far_mode(problem, size, rng):
    """Add a mode that lies too far for the transition into it, and a cheap way back."""
    n = problem.system.n
    t = problem.system.transitions[-1]
    far = np.full(n, size + 10 * abs(problem.system.hull.b).max())
    there = t.replace(target="far", B=0 * t.B)
    back = t.replace(
        source="far", target=problem.target[0], c=t.c - t.A @ far, guard=None, cost=t.cost + -50
    )
    return _with(problem, {"far": box(far, far + 3)}, [*problem.system.transitions, there, back])


def tiny_dead_end(problem, size, rng):
    """Add a tiny mode that can be entered and not left."""
    n = problem.system.n
    t = problem.system.transitions[-1]
    modes = {"tiny": box([-1 / size] * n, [1 / size] * n)}
    entry = t.replace(target="tiny", cost=t.cost + -50)
    return _with(problem, modes, [*problem.system.transitions, entry])


PADDINGS = (
    heavy_unused_transition,
    unreachable_huge_mode,
    far_mode,
    tiny_dead_end,
    big_boxes_limited_by_guards,
)
