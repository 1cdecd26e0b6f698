"""Receding-horizon control of a finite system (Algorithm 1)."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import partial
from itertools import product
from math import inf
from typing import Any

from .._checks import MAX_HORIZON, count, function
from .system import System
from .tables import Cost, Table, Target, Value, cost_table, target_set, value_table
from .values import advance, bellman, worst

# With no deadline, a run gives up after this many steps more than there are states. A larger number
# allows longer detours, and takes longer to notice a run that goes in circles.
SPARE_STEPS = 1000


@dataclass(frozen=True)
class Run:
    """What a controller did.

    Attributes
    ----------
    status : {"reached", "infeasible", "limit"}
        It reached the target, found no plan of finite value, or used up its steps.
    states, inputs : tuple
        The states visited and the inputs applied.
    values : tuple of float
        The value of the plan behind each input.
    cost : float
        The total cost of the moves made.
    """

    status: str
    states: tuple[Any, ...]
    inputs: tuple[Any, ...]
    values: tuple[float, ...]
    cost: float


def receding_horizon(
    system: System,
    cost: Cost,
    state: Hashable,
    target: Target,
    horizon: int,
    lyapunov: Value | None = None,
    *,
    deadline: int | None = None,
    open_loop: bool = False,
    plant: Callable[[Any, Any], Any] | None = None,
    max_steps: int | None = None,
) -> Run:
    """Plan `horizon` steps ahead, apply the first input, and repeat until the target is reached.

    Parameters
    ----------
    system, cost, state, target
        The system, its cost, where it starts and where it must go. The target is absorbing.
    horizon : int
        How far to plan.
    lyapunov : callable or dict, optional
        The terminal cost of a plan; 0 by default. With a nonnegative Lyapunov function, and costs
        of at least δ > 0, a finite first value brings the target within ``values[0] / δ`` steps
        (Proposition 2).
    deadline : int, optional
        Let a plan end only where `lyapunov` is at most the steps then left. If it is a
        nonnegative Lyapunov function for the cost 1, a finite first value brings the target within
        `deadline` steps (Proposition 3).
    open_loop : bool
        Plan one input sequence for all outcomes, as the paper does. By default later inputs may
        depend on the outcomes, which the guarantees need if the system is nondeterministic.
    plant : callable, optional
        Gives the next state from ``(x, u)``. By default it is the worst outcome for the plan.
        It may give any state, but the guarantees hold only for outcomes that `system` allows.
    max_steps : int, optional
        When to give up. The default is the deadline, or else 1,000 more than the number of states.

    Returns
    -------
    Run

    Examples
    --------
    >>> s = System([("a", "stay", "a"), ("a", "go", "b"), ("b", "go", "c")])
    >>> receding_horizon(s, 1, "a", ["c"], 1).status
    'limit'
    >>> receding_horizon(s, 1, "a", ["c"], 1, {"a": 2, "b": 1, "c": 0}).states
    ('a', 'b', 'c')
    """
    function(plant, "plant", "(x, u)")
    costs = cost_table(system, cost)
    goal = target_set(system, target)
    terminal = value_table(system, (lambda x: 0) if lyapunov is None else lyapunov)
    needed = {x: 0 if x in goal else max(v, 1) for x, v in terminal.items()}  # steps, at most
    horizon = count(horizon, "horizon", least=1, most=MAX_HORIZON)
    left = inf if deadline is None else count(deadline, "deadline")
    limit = len(system.states) + SPARE_STEPS if deadline is None else left
    if max_steps is not None:
        limit = count(max_steps, "max_steps")
    system.require_state(state)

    states = [state]
    inputs = []
    values: list[float] = []
    spent = 0.0
    status = "reached"
    while states[-1] not in goal:
        # Plan ahead, to states from which the deadline can still be met.
        x = states[-1]
        steps = int(min(horizon, left))
        ends = {y: v if needed[y] <= left - steps else inf for y, v in terminal.items()}
        value, u, y = _plan(system, costs, goal, ends, x, steps, open_loop)
        if value == inf:
            status = "infeasible"
            break
        if len(values) == limit:
            status = "limit"
            break

        # Apply the first input.
        if plant is not None:
            y = plant(x, u)
            system.require_state(y, f"at {(x, u)!r}, the plant's answer")
        states.append(y)
        inputs.append(u)
        values.append(value)
        spent += costs[x, u]
        left -= 1
    return Run(status, tuple(states), tuple(inputs), tuple(values), spent)


def _plan(
    system: System, costs: Table, goal: set[Any], ends: Table, x: Any, steps: int, open_loop: bool
) -> tuple[float, Any, Any]:
    """Return the value of the best plan, its first input, and that input's worst outcome."""
    # The first inputs are fixed now. The later ones may depend on the outcomes, so the Bellman
    # operator folds them into the value of the state where the fixed ones end.
    fixed = steps if open_loop else min(steps, 1)
    outlook = ends
    for _ in range(steps - fixed):
        outlook = bellman(system, costs, outlook)
        outlook |= {y: ends[y] for y in goal}  # the target is absorbing

    def q(start: Any, sequence: tuple[Any, ...]) -> float:
        reached = {start: 0.0}
        for u in sequence:
            reached = advance(system, costs, reached, u, absorbing=goal)
        return worst(reached, outlook)

    sequences = product(system.inputs, repeat=fixed)
    best = min(sequences, key=partial(q, x), default=())
    if not best or q(x, best) == inf:
        return inf, None, None
    worst_outcome = max(system.outcomes(x, best[0]), key=lambda y: q(y, best[1:]))
    return q(x, best), best[0], worst_outcome
