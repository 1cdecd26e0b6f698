"""Switches: a choice at each step among a few settings, with rules on changing them.

The rules are a finite automaton. Its states, the *histories*, are pairs ``(setting, age)``, where
the age counts the steps for which the setting has been in force, up to its dwell time::

    (s, age)      -> (s, min(age + 1, dwell[s]))   by keeping s
    (s, dwell[s]) -> (r, 1)                        by changing to r, if allowed, at a cost

The system that is built is the product of this automaton with the user's modes, as for a task.
Without rules there is nothing to remember, and the settings are parallel transitions.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from operator import add
from typing import Any

import numpy as np

from .._checks import count, function, price
from ..convex.polytope import Polytope
from ..hybrid.problem import Problem
from ..hybrid.product import Bases, Builder, Copy, Product, posed_on, require_small
from ..hybrid.system import HybridSystem, Transition, altered, joint_limits
from .settings import Settings

History = tuple[Any, ...]  # (setting, age), or () for a switch without rules


def switched(
    problem: Problem | Mapping[Any, Problem],
    inputs: Iterable[Any] | None = None,
    *,
    dwell: int | Mapping[Any, int] = 1,
    cost: float | Mapping[tuple[Any, Any], float] = 0.0,
    allow: Callable[[Any, Any], bool] | None = None,
    start: Any = None,
    since: int | None = None,
) -> Problem:
    """Return the problem in which each step uses one of a few settings.

    The settings are either the `inputs` listed for one problem, or named problems with different
    dynamics. Each transition of the result has the name of its own as the attribute ``setting``.

    With a rule (`dwell`, `cost` or `allow`) a mode becomes ``(mode, setting, age)``: the setting
    of the step before, and for how many steps it has been in force, counted up to its dwell time.
    Without one, the modes stay as they are.

    For a second switch with rules of its own, apply this function to its result. A ``setting`` is
    then the pair of the first switch's and the second's.

    Parameters
    ----------
    problem : Problem or dict
        One problem, or a problem under the name of each setting. These may differ only in their
        transitions. Any of them may come from a `Task`, or have a list of systems; the result has
        data for as many steps as the shortest list.
    inputs : list or dict, optional
        With one problem, the values that the input may take. A setting is then named by its
        number, or by its tuple of numbers. A dict gives them names, and may hold a `Polytope` in
        place of a value, to leave some inputs free. The system's own limits still hold.
    dwell : int or dict
        The fewest steps for which a setting stays in force, or a dict of these for some settings.
        The end of the trajectory may cut the last spell short.
    cost : float or dict
        The cost of each change of setting, or ``{(old, new): cost}`` for those that are not free.
    allow : callable, optional
        ``allow(old, new)`` is false for changes to leave out. Keeping a setting is always allowed.
    start : name, optional
        The setting in force before the first step. It must be given if there is a rule.
    since : int, optional
        For how many steps `start` has been in force. It must be given if that has a dwell time.

    Returns
    -------
    Problem
        Its ``mode`` holds the history at the start, so change it with `Problem.replace` rather than
        posing a new problem on its systems. A `Controller` keeps the history from step to step. It
        must be told the mode only if a disturbance throws the state into a region that no
        transition from the last one leads to.

    Examples
    --------
    Walk to 2 by steps of 0 or 1, where each change of pace costs 5.

    >>> from hybridlab import Polytope, piecewise_affine, solve
    >>> road = piecewise_affine({"road": Polytope.box(0, 9)}, (1, 1), inputs=Polytope.box(0, 1))
    >>> end = Polytope.box(2, 2)
    >>> walk = Problem(road, state=0, target="road", horizon=3, exact_length=True, terminal_set=end)
    >>> best = solve(switched(walk, [0, 1], cost=5, start=0))
    >>> [step.setting for step in best.transitions], round(best.cost, 6)
    ([0, 1, 1], 5.0)
    """
    settings = Settings(problem, inputs)
    switch = _Switch(settings, dwell, cost, allow)
    history = switch.first_history(start, since, settings)
    choices = sum(map(len, switch.moves.values())) / len(switch.histories)
    systems = switch.build(settings.steps, switch.copies, choices)

    # In a forecast a setting may be out of use for a while. Otherwise it is a slip.
    plain = settings.problem
    for name, chosen in settings.inputs.items():
        is_fixed = chosen and not settings.length
        if is_fixed and not any(_narrowed(chosen, t.inputs) for t in plain.system.transitions):
            raise ValueError(f"no transition of the system allows the input {name!r}")
    for k, (system, bases) in enumerate(zip(systems, settings.steps, strict=True)):
        if bases[0].transitions and not system.transitions:
            raise ValueError(f"at step {k} the system allows none of the inputs listed")

    mode = [(q, *history) for q in plain.mode or plain.system.modes]
    return posed_on(plain, systems, settings.length, mode=mode if history else plain.mode)


class _Switch(Builder):
    """The automaton of a switch, which copies each transition for each move that it can make.

    Attributes
    ----------
    histories : list
        The states of the automaton.
    moves : dict
        For each setting, the triples of a history, the history after one step in that setting, and
        the cost of the move.
    """

    name = "switched"

    def __init__(self, settings: Settings, dwell: Any, cost: Any, allow: Any) -> None:
        function(allow, "allow", "the old and new settings")
        self._inputs = settings.inputs
        self._dwell = dwell = _dwell_times(dwell, settings)
        usual, special = _change_costs(cost, settings)

        self.histories: list[History] = [()]
        self.moves: dict[Any, list[tuple[History, History, float]]]
        self.moves = {name: [((), (), 0.0)] for name in dwell}
        if max(dwell.values()) == 1 and not (usual or any(special.values()) or allow):
            return

        modes = sum(len(bases[0].modes) for bases in set(settings.steps))
        require_small("the switch needs", modes * sum(dwell.values()), "modes")
        self.histories = [(name, age) for name in dwell for age in range(1, dwell[name] + 1)]
        for new, least in dwell.items():
            # A setting is kept and grows older, or takes over from one that has served its time.
            ages = range(1, least + 1)
            self.moves[new] = [((new, age), (new, min(age + 1, least)), 0.0) for age in ages]
            self.moves[new] += [
                ((old, dwell[old]), (new, 1), special.get((old, new), usual))
                for old in dwell
                if old != new and (allow is None or allow(old, new))
            ]

    def first_history(self, start: Any, since: Any, settings: Settings) -> History:
        """Read the history before the first step."""
        if since is not None:
            since = count(since, "since", least=1)
        if start is not None:
            start = settings.find(start, "start")
        if self.histories == [()]:
            return ()
        if start is None:
            raise ValueError(
                "with dwell, cost or allow, the first step depends on the setting before it: "
                "give that as start"
            )
        dwell = self._dwell[start]
        if since is None and dwell > 1:
            raise ValueError(
                f"say for how many steps {start!r} has been in force: "
                f"since={dwell} or more lets it change at once"
            )
        return start, min(since or 1, dwell)

    def copies(self, system: HybridSystem) -> list[Copy]:
        """Copy each mode for each history."""
        return [
            Copy(q, history, (q, *history) if history else q)
            for q in system.modes
            for history in self.histories
        ]

    def transitions(self, bases: Bases, here: Product, there: Product) -> Iterator[Transition]:
        once = cache(self.once)  # which is quicker for objects that it has met
        for (name, moves), base in zip(self.moves.items(), bases, strict=True):
            chosen = self._inputs[name]
            for step in base.transitions:
                # Hold the transition to the inputs of the setting, and mark it as that one's.
                inputs = once(_narrowed, chosen, step.inputs) if chosen else step.inputs
                if chosen and not inputs:
                    continue
                limits = once(joint_limits, base.n, base.m, inputs, step.guard)
                setting = (step.setting, name) if hasattr(step, "setting") else name

                sources = here.names[step.source]
                targets = there.names[step.target]
                for before, after, toll in moves:
                    if after in targets:
                        yield altered(
                            step,
                            source=sources[before],
                            target=targets[after],
                            inputs=inputs,
                            limits=limits,
                            cost=once(add, step.cost, toll),
                            setting=setting,
                        )


def _narrowed(chosen: Any, allowed: Polytope | None) -> Polytope | None:
    """Return the inputs of a setting that a transition allows, or None if there are none."""
    if allowed is None:
        return chosen
    lower, upper = chosen.axis_limits
    if np.array_equal(lower, upper):
        return chosen if lower in allowed else None
    both = chosen & allowed
    return None if both.is_empty else both


def _dwell_times(dwell: Any, settings: Settings) -> dict[Any, int]:
    """Read one dwell time, or a dict of them. A setting always lasts for its own step."""
    if not isinstance(dwell, Mapping):
        dwell = dict.fromkeys(settings.inputs, count(dwell, "dwell"))
    times = dict.fromkeys(settings.inputs, 1)
    for name, steps in dwell.items():
        times[settings.find(name, "dwell")] = max(count(steps, f"the dwell of {name!r}"), 1)
    return times


def _change_costs(cost: Any, settings: Settings) -> tuple[float, dict[Any, float]]:
    """Return the usual cost of a change, and the costs of the changes that are listed."""
    if not isinstance(cost, Mapping):
        return price(cost, "the cost of a change"), {}
    special = {}
    for pair, value in cost.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
            raise ValueError(f"each key of cost must be a change (old, new), not {pair!r}")
        old, new = (settings.find(name, "cost") for name in pair)
        special[old, new] = price(value, f"the cost of the change {pair!r}")
    return 0.0, special
