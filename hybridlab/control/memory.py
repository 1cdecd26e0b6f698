"""What a controller remembers from step to step, and what it infers from that."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..bounds.bound import Bound
from ..hybrid.problem import Problem, Trajectory, read_systems
from ..hybrid.product import memories
from ..hybrid.system import HybridSystem, Transition
from ..programs.model import Model
from .following import Rest, setting_of
from .widening import widened

Forecast = Problem | HybridSystem | Iterable[HybridSystem]


class Memory:
    """The past of a controller of `problem`.

    Attributes
    ----------
    time : int
        The steps taken.
    data : Problem
        The systems from the present step on, with the latest goal. A list that has run out keeps
        its last system, and has the horizon 0.
    is_rolling : bool
        Whether the latest forecast moved the end of the data, so that more of them are likely.
    bounds : dict
        The bound of the last plan on a single system, under the model that it serves.
    rest : Rest or None
        What is left of the last plan.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._left: tuple[HybridSystem, Any, tuple[Transition, ...]]  # see `note`
        self.time = 0
        self.data = problem
        self.is_rolling = False
        self.bounds: dict[Model, Bound] = {}
        self.rest: Rest | None = None

    def now(self, state: ArrayLike, forecast: Forecast | None = None) -> Problem:
        """Return the controller's problem from a measured state, with the latest data."""
        state = self._problem.system.read_state(state, "the state")
        if forecast is None:
            return self.data.varied(state=state)
        return _with_forecast(self._problem.varied(state=state), forecast)

    def note(self, now: Problem, plan: Trajectory, steps: int, is_news: bool) -> None:
        """Remember a plan for the problem `now`, of which 0 or 1 `steps` are about to be taken."""
        if is_news:
            self.is_rolling = not self.time or steps_known(now) != steps_known(self.data)
        self.time += steps
        self._left = now.system, plan.modes[0], plan.transitions[:steps]
        self.rest = Rest(plan, steps)
        self.data = now
        if now.systems:
            later = now.systems[steps:]
            self.data = now.varied(later or now.systems, horizon=min(now.horizon, len(later)))

    def modes(self, now: Problem, system: HybridSystem) -> list[Any]:
        """Infer the mode from the last step, which keeps what the modes remember of the past.

        The domains are those of `system`, which is the first of `now` or has been widened from it.
        """
        first = self._problem.system
        starts = self._problem.mode or tuple(first.modes)
        if self.rest is None:
            return system.holding(now.state, [*starts, *_anywhere(starts, [first], [system])])

        # A state that was predicted is in the planned mode, unless a forecast has moved that.
        planned = self.rest.mode
        has_stayed = now.system.regions.get(planned) == self.data.system.regions[planned]
        inside = system.holding(now.state, system.modes)
        if planned in inside or (has_stayed and self.rest.predicted(now)):
            return [planned]

        # A disturbance moves the state. It does not change the history of a switch.
        history = memories(self.data.system, planned, "switched")
        inside = [q for q in inside if memories(system, q, "switched") == history]

        # Best is a mode that the same kind of step leads to.
        before, source, taken = self._left
        before = before.towards(now.system)
        leaving = [t for t in before.transitions if t.source == source]
        near = [t.target for t in leaving if all(setting_of(t) == setting_of(s) for s in taken)]

        # Where modes share a state and not all may start, they remember something: do not guess.
        may_guess = len(inside) == 1 or _anywhere(starts, [first], [first])
        far = before.jumps.get(source, inside if may_guess else ())
        return [q for q in near if q in inside] or [q for q in far if q in inside]


def steps_known(now: Problem) -> float:
    """Count the steps ahead for which a problem from `Memory.now` has data."""
    if now.systems is None:
        return float("inf")
    return len(now.systems) if now.horizon else 0


def _with_forecast(own: Problem, forecast: Any) -> Problem:
    """Return a problem with the systems of a forecast, and with its goal if it has one."""
    if isinstance(forecast, Problem):
        own = own.varied(
            target=forecast.target,
            terminal_set=forecast.terminal_set or own.terminal_set,
            terminal_cost=forecast.terminal_cost or own.terminal_cost,
        )
        systems = forecast.every_system
        is_one = forecast.systems is None
    else:
        is_one = isinstance(forecast, HybridSystem)
        systems = read_systems(forecast, "the forecast")
        ends = [own.system_at(own.horizon)] if own.exact_length else own.every_system
        added = _anywhere(own.target, ends, systems)
        own = own.varied(target=tuple(dict.fromkeys([*own.target, *added])))
    for system in systems:
        _require_fit(system, own.system)

    # The inputs that the state remembers were applied under earlier limits, so make room for them.
    first = systems[0]
    overhang = abs(own.state - np.clip(own.state, *first.hull.bounding_box))
    overhang[: first.n - first.remembered] = 0
    first = widened(first, overhang)
    if is_one:
        return own.varied(system=first, systems=None)
    return own.varied((first, *systems[1:]), horizon=min(own.horizon, len(systems)))


def _require_fit(system: HybridSystem, own: HybridSystem) -> None:
    """Refuse the system of a forecast that was not built as the controller's `own` was."""
    if "switched" in own.builders and any(setting_of(t) == () for t in system.transitions[:1]):
        raise ValueError("the forecast must pass through switched, as the problem did")
    if (system.n, system.m) != (own.n, own.m):
        raise ValueError(
            f"the forecast does not fit the problem: it has {system.n} states and "
            f"{system.m} inputs, not {own.n} and {own.m}"
        )
    if odd := system.modes.keys() ^ own.modes.keys():
        made = [{memories(s, q, "switched") for q in s.modes} for s in (system, own)]
        places = {_place(s, q) for s in (system, own) for q in s.modes}
        one_splits = any(place[:k] in places for place in places for k in range(len(place)))
        if sorted(system.builders) != sorted(own.builders) or made[0] != made[1] or one_splits:
            raise ValueError(
                f"the forecast does not fit the problem: only one of them has the mode "
                f"{min(odd, key=repr)!r}, so build both with the same switches, task and refinement"
            )


def _place(system: HybridSystem, mode: Any) -> tuple[Any, ...]:
    """Return a mode's region, its past, and last its splits. So a part extends its whole."""
    splits = filter(None, memories(system, mode, "refine"))
    return *memories(system, mode, "region", "Task", "switched"), *splits


def _anywhere(
    names: tuple[Any, ...], old: Sequence[HybridSystem], new: Sequence[HybridSystem]
) -> list[Any]:
    """Where `names` mean "in any region" of the `old` systems, list such modes of the `new`."""
    pasts = {q: _past(each, q) for each in set(old) for q in each.modes}
    whole = set(pasts.values()) - {pasts[q] for q in pasts.keys() - names}
    return [q for each in dict.fromkeys(new) for q in each.modes if _past(each, q) in whole]


def _past(system: HybridSystem, mode: Any) -> tuple[Any, ...]:
    """Return what a mode tells apart from its region: stages of tasks, histories of switches."""
    return memories(system, mode, "Task", "switched")
