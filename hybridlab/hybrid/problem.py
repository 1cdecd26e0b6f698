"""The optimal control problem, and its trajectories."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import MAX_HORIZON, Array, Frozen, count, instance, read_only
from ..convex.polytope import Polytope
from ..convex.quadratic import Cost
from .system import (
    HybridSystem,
    Transition,
    Written,
    altered,
    check_cost,
    check_set,
    read_modes,
    warn,
)


class Problem(Frozen):
    """Find the cheapest trajectory from a state to the target (Problem 1).

    Parameters
    ----------
    system : HybridSystem or list of HybridSystem
        The system. For data that change with time, give one for each step, all with the same
        numbers of states and inputs. State ``k`` lies in a domain of the ``k``-th, or of the last
        if the list has ended, and step ``k`` takes a transition of the ``k``-th. The modes may
        differ in place, number and name. The list may be longer than the horizon.
    state : (n,) array_like
        The initial state.
    target : name or list of names
        The modes in which a trajectory may end. Each must occur in one of the systems.
    horizon : int
        The most steps that it may take; at most 10,000.
    mode : name or list of names, optional
        The modes in which it may start; all by default. Those count whose domain holds `state`.
    exact_length : bool
        Take exactly `horizon` steps.
    terminal_set : Polytope, optional
        A set that must hold the last state.
    terminal_cost : Quadratic or Penalty, optional
        A convex cost on the last state.

    Notes
    -----
    Each argument is an attribute too, with `target` and `mode` as tuples of names. If a list of
    systems was given, `systems` holds it as a tuple and `system` is its first entry. Otherwise
    `systems` is None.

    Each system in `systems` has the transitions that lead into the modes of the next. A step of
    `piecewise_affine` may arrive in any region of the next system that it can reach. A transition
    written by hand arrives in the mode that it names, and is left out if the next system lacks it.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> double_integrator().replace(state=[1, -6], horizon=11)
    <Problem: from [1.0, -6.0] in exactly 11 steps>
    """

    system: HybridSystem
    systems: tuple[HybridSystem, ...] | None
    state: Array
    target: tuple[Any, ...]
    horizon: int
    mode: tuple[Any, ...] | None
    exact_length: bool
    terminal_set: Polytope | None
    terminal_cost: Cost | None
    is_internal = False  # whether the module posed it, so that the user need not be warned of it

    def __init__(
        self,
        system: HybridSystem | Iterable[HybridSystem],
        *,
        state: ArrayLike,
        target: Any,
        horizon: int,
        mode: Any = None,
        exact_length: bool = False,
        terminal_set: Polytope | None = None,
        terminal_cost: Cost | None = None,
    ) -> None:
        horizon = count(horizon, "the horizon", most=MAX_HORIZON)
        is_one = isinstance(system, HybridSystem)
        systems = read_systems(system)
        if not is_one and len(systems) < horizon:
            raise ValueError(
                f"a horizon of {horizon} steps needs {horizon} systems, "
                f"but the list has {len(systems)}"
            )
        system = systems[0]
        if terminal_set is not None:
            check_set(terminal_set, system.n, "the terminal set")
        if terminal_cost is not None:
            check_cost(terminal_cost, system.n, "the terminal cost")
        if exact_length not in (True, False):
            raise TypeError(f"exact_length must be True or False, not {exact_length!r}")
        self._set(
            system=system,
            systems=None if is_one else systems,
            state=system.read_state(state, "the initial state"),
            target=read_modes(target, all_modes(systems), "target"),
            horizon=horizon,
            mode=None if mode is None else read_modes(mode, system.modes, "mode"),
            exact_length=bool(exact_length),
            terminal_set=terminal_set,
            terminal_cost=terminal_cost,
        )

    def replace(self, **changes: Any) -> "Problem":
        """Return a copy in which the arguments named take new values."""
        arguments: dict[str, Any] = {
            "system": self.systems or self.system,
            "state": self.state,
            "target": list(self.target),  # a tuple could be read as one name
            "horizon": self.horizon,
            "mode": self.mode and list(self.mode),
            "exact_length": self.exact_length,
            "terminal_set": self.terminal_set,
            "terminal_cost": self.terminal_cost,
        }
        return Problem(**(arguments | changes))

    def system_at(self, step: int) -> HybridSystem:
        """Return the system of a step, counted from 0. Past the end of a list, it is the last."""
        systems = self.every_system
        return systems[min(count(step, "the step"), len(systems) - 1)]

    def __repr__(self) -> str:
        length = f"{'exactly' if self.exact_length else 'at most'} {self.horizon} steps"
        return f"<Problem: from {self.state.tolist()} in {length}>"

    # The members below serve the rest of the module, and are not part of the released interface.

    @property
    def every_system(self) -> tuple[HybridSystem, ...]:
        """The list of systems, or the one system in a list of its own."""
        return self.systems or (self.system,)

    def varied(self, later: tuple[HybridSystem, ...] | None = None, **attributes: Any) -> "Problem":
        """Copy the problem for the module's own use, with no checks. `later` replaces `systems`."""
        if later:
            attributes.update(system=later[0], systems=later)
        return altered(self, is_internal=True, **attributes)

    def warn_of_no_steps(self, result: "Trajectory") -> None:
        """Warn if a trajectory ends at once only because it may end anywhere, at any time."""
        if len(result.modes) != 1 or self.is_internal or self.terminal_set or not self.horizon:
            return
        if set(self.target).issuperset(self.system.modes):
            warn(
                "the best trajectory has 0 steps, because every mode is a target and it may stop "
                "at any time: to take all the steps, give the problem exact_length=True, and a "
                "Controller of one system no horizon of its own"
            )


def read_systems(given: Any, name: str = "the system") -> tuple[HybridSystem, ...]:
    """Read one system, or a list of them with the same sizes, and make each lead into the next."""
    if isinstance(given, HybridSystem):
        given = [given]
    if not isinstance(given, Iterable) or isinstance(given, str | Mapping | set | frozenset):
        kind = type(given).__name__
        raise TypeError(f"{name} must be a HybridSystem, or a list of them, not {kind}")
    systems = tuple(given)
    if not systems:
        raise ValueError(f"{name} has no systems: the list of systems is empty")
    first = systems[0]
    for k, system in enumerate(systems):
        instance(system, HybridSystem, f"{name} must be a list of systems: system {k} of the list")
        if (system.n, system.m) != (first.n, first.m):
            raise ValueError(
                f"system {k} has {system.n} states and {system.m} inputs, "
                f"but system 0 has {first.n} and {first.m}"
            )
    return linked(systems)


def linked(systems: Sequence[HybridSystem]) -> tuple[HybridSystem, ...]:
    """Make each system lead into the next, and the last into itself. Repeats stay shared."""
    pairs = list(zip(systems, [*systems[1:], systems[-1]], strict=True))
    made = {}
    for k, (system, following) in enumerate(pairs):
        if (system, following) in made:
            continue
        if isinstance(system.recipe, Written) and system.modes.keys().isdisjoint(following.modes):
            raise ValueError(
                f"system {k} has {next(iter(system.modes))!r} and system {k + 1} does not, nor any "
                "other of its modes, so no transition leads on: keep the names, or build the "
                "systems with piecewise_affine"
            )
        made[system, following] = system.towards(following)
        if system.remembered and made[system, following] is not system:
            _require_room(system, following)
    return tuple(made[pair] for pair in pairs)


def _require_room(system: HybridSystem, following: HybridSystem) -> None:
    """Refuse a step whose input the next state, which ends with it, has no room to remember."""
    own, later = (np.array(each.hull.bounding_box)[:, -system.m :] for each in (system, following))
    if not Polytope.box(*later).holds(np.clip(system.input_boxes, *own)).all():
        raise ValueError(
            "a system of the list cannot remember all the inputs of the one before it: join the "
            "lists first, and then pass the whole problem through rate_limited"
        )


def all_modes(systems: Iterable[HybridSystem]) -> dict[Any, Polytope]:
    """Gather the modes of some systems, in the order in which they first occur."""
    modes: dict[Any, Polytope] = {}
    for system in dict.fromkeys(systems):
        modes.update(system.modes)
    return modes


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """A run of a hybrid system, of ``l`` steps.

    Attributes
    ----------
    cost : float
        Its cost.
    modes : tuple
        The ``l + 1`` modes.
    transitions : tuple of Transition
        The ``l`` transitions.
    states : (l + 1, n) ndarray
        The states.
    inputs : (l, m) ndarray
        The inputs.
    """

    cost: float
    modes: tuple[Any, ...]
    transitions: tuple[Transition, ...]
    states: Array
    inputs: Array

    def __post_init__(self) -> None:
        read_only((self.states, self.inputs))

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {len(self.transitions)} steps, cost {shown(self.cost)}>"


def shown(cost: float) -> str:
    """Write a cost with six digits, of which rounding errors do not decide the last."""
    return f"{float(f'{cost:.10g}'):.6g}"


def no_trajectory(system: HybridSystem) -> Trajectory:
    """Return the stand-in for a trajectory that does not exist."""
    return Trajectory(np.inf, (), (), np.zeros((0, system.n)), np.zeros((0, system.m)))
