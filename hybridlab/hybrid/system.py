"""Hybrid systems: modes, and the transitions between them.

In a list of systems, a step leaves a mode of one system and arrives in a mode of the next. So a
system keeps the *recipe* that made its transitions, and `HybridSystem.towards` follows that recipe
again where the next system has other regions.
"""

import inspect
import warnings
from collections.abc import Collection, Hashable, Iterable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeVar
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Frozen, array, instance, read_only, vector
from ..convex.boxes import hull
from ..convex.polytope import Enclosed, Polytope
from ..convex.quadratic import Cost, constant_cost

T = TypeVar("T")
Jumps = dict[Any, tuple[Any, ...]]


def altered(value: T, **attributes: Any) -> T:
    """Copy a value with some new attributes. The others are shared, and nothing is checked."""
    copy = object.__new__(type(value))
    copy.__dict__.update(value.__dict__, **attributes)
    return copy


def warn(message: str) -> None:
    """Warn of a probable slip, at the line of the user's program that made it."""
    modules = [frame.frame.f_globals.get("__name__", "") for frame in inspect.stack(0)]
    depth = next(i for i, name in enumerate(modules, 1) if not name.startswith("hybridlab."))
    warnings.warn(message, stacklevel=depth)


def check_set(value: Any, dimension: int, name: str) -> None:
    """Refuse anything but a polytope of the given dimension."""
    instance(value, Polytope, name)
    if value.dimension != dimension:
        raise ValueError(f"{name} must have dimension {dimension}, but has {value.dimension}")


def check_cost(value: Any, dimension: int, name: str) -> None:
    """Refuse anything but a convex cost of the given dimension."""
    if not isinstance(value, Cost):
        message = f"{name} must be a Quadratic or a Penalty, not {type(value).__name__}"
        if isinstance(value, Iterable):
            message += (
                ": for a cost that changes with time, give Problem a list of systems, "
                "each with the cost of its own step"
            )
        raise TypeError(message)
    value.require_cost(dimension, name)


def require_known(name: Any, known: Collection[Any], role: object, kind: str = "modes") -> None:
    """Refuse a name that is not one of those `known`, and list the first of them."""
    if not isinstance(name, Hashable) or name not in known:
        shown = list(map(repr, known))[:20]
        more = ", ..." if len(shown) < len(known) else ""
        raise ValueError(f"{role}: {name!r} is not one of the {kind} {', '.join(shown)}{more}")


def read_modes(names: Any, modes: Collection[Any], role: str) -> tuple[Any, ...]:
    """Read one name or several, and list them in the order of `modes`."""
    several = isinstance(names, Iterable) and not isinstance(names, str)
    if several and isinstance(names, Hashable):  # such as a tuple, which may be one name
        several = names not in modes
    listed = list(names) if several else [names]
    if not listed:
        raise ValueError(f"{role} must name at least one mode")
    for name in listed:
        require_known(name, modes, role)
    chosen = set(listed)
    return tuple(name for name in modes if name in chosen)


def require_bounded(box: Any, name: str, symbol: str) -> None:
    """Refuse a box with an infinite side, and name that coordinate of `symbol`."""
    open_axes = np.flatnonzero(np.isinf(box).any(axis=0))
    if len(open_axes):
        raise ValueError(
            f"{name} must be bounded, but is unbounded in {symbol}[{open_axes[0]}]: where there is "
            "no limit, use a large box, such as ten times what a trajectory could need"
        )


class Transition(Frozen):
    """A step ``x' = A x + B u + c`` from one mode to another.

    It is enabled when ``x`` is in the domain of `source`, ``u`` is in `inputs`, ``z = [x; u]`` is
    in `guard`, and ``x'`` is in the domain of `target`.

    Parameters
    ----------
    source, target : hashable
        Names of modes.
    A : (n, n) array_like
        The effect of the state; ``[]`` if there is no continuous state.
    B : (n, m) array_like
        The effect of the input. A vector will do for one input, and ``[]`` for none.
    c : (n,) array_like, optional
        The drift; zero by default.
    inputs : Polytope, optional
        The inputs allowed. Together with `guard`, it must bound them.
    guard : Polytope, optional
        The ``z`` allowed.
    cost : Quadratic or Penalty, optional
        A convex function of ``z``; zero by default.

    Examples
    --------
    >>> step = Transition("a", "b", [[1, 1], [0, 1]], [0.5, 1], inputs=Polytope.box([-2], [2]))
    >>> step.successor([0, 1], [2])
    array([2., 3.])
    """

    source: Any
    target: Any
    A: Array
    B: Array
    c: Array
    inputs: Polytope | None
    guard: Polytope | None
    cost: Cost
    limits: Polytope  # `inputs` and `guard` together, on z

    def __init__(
        self,
        source: Hashable,
        target: Hashable,
        A: ArrayLike,
        B: ArrayLike,
        c: ArrayLike | None = None,
        *,
        inputs: Polytope | None = None,
        guard: Polytope | None = None,
        cost: Cost | None = None,
    ) -> None:
        self._set(source=source, target=target)
        instance(source, Hashable, f"{self}: the source")
        instance(target, Hashable, f"{self}: the target")

        # The dynamics.
        A = array(A, f"{self}: A", 2)
        if A.shape == (1, 0):  # which is how [] reads as a matrix
            A = A.reshape(0, 0)
        n = len(A)
        if A.shape != (n, n):
            raise ValueError(f"{self}: A must be square, but has shape {A.shape}")
        B = array(B, f"{self}: B")
        if B.ndim < 2 and B.size == n == 0:  # with no state, only the input set can give m
            B = B.reshape(0, getattr(inputs or guard, "dimension", 0))
        elif B.ndim < 2 and n > 0 and (B.size in (0, n) or n == 1):
            B = B.reshape(n, -1)
        if B.ndim != 2 or len(B) != n:
            raise ValueError(f"{self}: B must have {n} rows, as A has, but has shape {B.shape}")
        m = B.shape[1]
        drift = vector(np.zeros(n) if c is None else c, f"{self}: c", n)
        if n > 1 and np.shape(c) == (1, n):  # type: ignore[arg-type]
            warn(
                "the drift c of x' = A x + B u + c is given as a row: if that is an output matrix "
                "C, leave it out, and if it is the drift, give it as a vector or a column"
            )

        # The cost and the limits.
        if cost is None:
            cost = constant_cost(n + m)
        check_cost(cost, n + m, f"{self}: the cost, a function of [x; u],")
        if isinstance(inputs, Iterable):
            raise TypeError(
                f"{self}: the input set must be a Polytope, not {type(inputs).__name__}: give a "
                "range as Polytope.box(lower, upper), and to allow only a few values in it, pass "
                "the problem through switched(problem, values)"
            )
        if inputs is not None:
            check_set(inputs, m, f"{self}: the input set")
        if guard is not None:
            check_set(guard, n + m, f"{self}: the guard, a set of [x; u],")
        limits = joint_limits(n, m, inputs, guard)
        self._set(A=A, B=B, c=drift, inputs=inputs, guard=guard, cost=cost, limits=limits)

    def successor(self, state: ArrayLike, input: ArrayLike) -> Array:
        """Return ``A state + B input + c``, whether or not the step is enabled."""
        n, m = self.B.shape
        return self.A @ vector(state, "the state", n) + self.B @ vector(input, "u", m) + self.c

    def replace(self, **changes: Any) -> "Transition":
        """Return a copy in which the arguments named take new values."""
        arguments = {name: getattr(self, name) for name in _ARGUMENTS}
        return altered(self, **vars(Transition(**arguments | changes)))  # it keeps a `setting`

    def __repr__(self) -> str:
        return f"Transition({self.source!r} -> {self.target!r})"

    def region(self, start: Polytope, end: Polytope, inputs: Array) -> Polytope:
        """Return the ``z`` that take a state of `start` into `end`, given a box of the `inputs`."""
        arrives = end.preimage(np.hstack([self.A, self.B]), self.c)
        departs = start.A @ np.eye(start.dimension, arrives.dimension)
        A = np.vstack([departs, self.limits.A, arrives.A])
        b = np.concatenate([start.b, self.limits.b, arrives.b])
        return Enclosed(A, b, np.hstack([start.bounding_box, inputs]))


_ARGUMENTS = ("source", "target", "A", "B", "c", "inputs", "guard", "cost")


_limits: Any = WeakValueDictionary()  # an entry lasts as long as some transition has it


def joint_limits(n: int, m: int, inputs: Polytope | None, guard: Polytope | None) -> Polytope:
    """Join an input set and a guard. Transitions that share those two share the result."""
    key = n, m, inputs, guard
    limits = _limits.get(key)
    if limits is None:
        lifted = (inputs or Polytope(np.zeros((0, m)), [])).preimage(np.eye(m, n + m, n))
        limits = _limits[key] = lifted & guard if guard else lifted
    return limits


class Written(NamedTuple):
    """The recipe of a system written by hand, whose transitions name their targets."""

    transitions: tuple[Transition, ...]
    jumps: Jumps

    def steps(self, following: "HybridSystem") -> tuple[Iterable[Transition], Jumps]:
        """Leave out what leads to a mode that `following` lacks."""
        return [t for t in self.transitions if t.target in following.modes], self.jumps


class HybridSystem(Frozen):
    """A discrete-time hybrid system (Definition 6).

    Parameters
    ----------
    modes : dict
        The domain of each mode: a bounded `Polytope` under any hashable name. Domains may overlap.
    transitions : iterable of Transition
        All with the same numbers of states and of inputs. Several may join the same two modes.
    jumps : dict, optional
        For a mode, the modes that may follow it when a disturbance throws the state into a domain
        that no transition leads to. A `Controller` reads this, and a `Task` fills it in, so that
        such a jump does not lose what the modes remember.

    Attributes
    ----------
    modes : mapping
        Read-only.
    transitions : tuple of Transition
        In the order given, which also breaks ties.
    n, m : int
        The lengths of the state and of the input.

    Examples
    --------
    >>> step = Transition("line", "line", [[1]], [1], inputs=Polytope.box([-1], [1]))
    >>> HybridSystem({"line": Polytope.box([0], [5])}, [step])
    <HybridSystem: 1 modes, 1 transitions, n = 1, m = 1>
    """

    transitions: tuple[Transition, ...]
    n: int
    m: int
    input_boxes: Array  # (transitions, 2, m): lower and upper limits on the input
    recipe: Any  # its `steps(following)` returns the transitions and the jumps into that system
    builders: tuple[str, ...] = ()  # the names of those that it has passed through
    remembered = 0  # how many entries at the end of the state are earlier inputs
    _modes: dict[Any, Polytope]
    _jumps: Jumps
    _ahead: dict[Any, Hashable] | None  # the `regions` that the transitions lead into

    def __init__(
        self,
        modes: Mapping[Any, Polytope],
        transitions: Iterable[Transition],
        *,
        jumps: Mapping[Any, Iterable[Any]] | None = None,
    ) -> None:
        n = _check_domains(modes)
        instance(transitions, Iterable, "transitions")
        transitions = tuple(transitions)
        for t in transitions:
            instance(t, Transition, "each transition")
        m = transitions[0].B.shape[1] if transitions else 0
        for t in transitions:
            require_known(t.source, modes, t)
            require_known(t.target, modes, t)
            if t.B.shape != (n, m):
                found = f"{len(t.B)} and {t.B.shape[1]}"
                raise ValueError(f"{t}: expected {n} states and {m} inputs, but found {found}")
        recipe = Written(transitions, _checked_jumps(jumps, modes))
        self._set(n=n, m=m, recipe=recipe, _modes=dict(modes))
        self._set_steps(*recipe, self)

    @property
    def modes(self) -> Mapping[Any, Polytope]:
        """The domain of each mode."""
        return MappingProxyType(self._modes)

    @property
    def jumps(self) -> Mapping[Any, tuple[Any, ...]]:
        """The modes to which a jump of the state may lead each mode, where that is known."""
        return MappingProxyType(self._jumps)

    def __repr__(self) -> str:
        sizes = f"{len(self._modes)} modes, {len(self.transitions)} transitions"
        return f"<HybridSystem: {sizes}, n = {self.n}, m = {self.m}>"

    # The members below serve the rest of the module, and are not part of the released interface.

    @property
    def regions(self) -> dict[Any, Hashable]:
        """The domains, as values that can be compared."""
        return {q: domain.key for q, domain in self._modes.items()}

    def remade(self, modes: dict[Any, Polytope], recipe: Any, **attributes: Any) -> Any:
        """Return a system with other modes, which has no transitions until `towards` makes them."""
        return altered(self, _modes=modes, recipe=recipe, transitions=(), _ahead=None, **attributes)

    def towards(self, following: "HybridSystem") -> "HybridSystem":
        """Return this system with transitions that lead into the modes of `following`."""
        if self._ahead == following.regions:
            return self
        recipe = self.recipe
        if self.builders and self.builders[-1:] != following.builders[-1:]:  # go by names alone
            recipe = Written(self.transitions, self._jumps)
        transitions, jumps = recipe.steps(following)
        system = altered(self)
        system._set_steps(transitions, jumps, following)
        return self if self._ahead and system.transitions == self.transitions else system

    def _set_steps(
        self, transitions: Iterable[Transition], jumps: Jumps, following: "HybridSystem"
    ) -> None:
        self._set(transitions=tuple(transitions), _jumps=jumps, _ahead=following.regions)
        self._set(input_boxes=_input_boxes(self))

    @property
    def hull(self) -> Polytope:
        """A box around all the domains."""
        return box_around(self._modes.values())

    def holding(self, state: Array, names: Iterable[Any]) -> list[Any]:
        """List those of some names that are modes whose domain holds a state."""
        domains = {q: self._modes[q] for q in names if q in self._modes}
        inside = {domain for domain in set(domains.values()) if domain.holds(state)}
        return [q for q, domain in domains.items() if domain in inside]

    def read_state(self, value: Any, name: str) -> Array:
        """Read a vector that is to be a state of this system."""
        if self.remembered:
            name += ", which after rate_limited ends with the previous input,"
        return vector(value, name, self.n)


def box_around(domains: Iterable[Polytope]) -> Polytope:
    """Return the least box that holds some bounded sets."""
    return Polytope.box(*hull(domain.bounding_box for domain in set(domains)))


def _check_domains(modes: Mapping[Any, Polytope]) -> int:
    """Refuse a domain that is empty, unbounded or unlike the first; return their dimension."""
    instance(modes, Mapping, "modes, which gives each name its domain,")
    if not modes:
        raise ValueError("a system needs at least one mode")
    n = getattr(next(iter(modes.values())), "dimension", 0)
    for name, domain in modes.items():
        check_set(domain, n, f"mode {name!r}: the domain")
        if domain.is_empty:
            raise ValueError(f"mode {name!r}: the domain is empty")
        require_bounded(domain.bounding_box, f"mode {name!r}: the domain", "x")
    return n


def _checked_jumps(jumps: Any, modes: Mapping[Any, Polytope]) -> Jumps:
    """Copy `jumps`, and refuse a name that is not a mode."""
    if jumps is None:
        return {}
    instance(jumps, Mapping, "jumps")
    copied = {name: tuple(later) for name, later in jumps.items()}
    for name in set(copied).union(*copied.values()):
        require_known(name, modes, "jumps")
    return copied


def _input_boxes(system: HybridSystem) -> Array:
    """Return the limits on the inputs of each transition, found once for those that share them."""
    first: dict[Any, int] = {}  # the first transition with each pair of limits and domain
    steps = system.transitions
    like = [first.setdefault((t.limits, system._modes[t.source]), i) for i, t in enumerate(steps)]
    boxes = np.zeros((len(steps), 2, system.m))
    for (_, domain), i in first.items():
        boxes[i] = np.sort(_input_box(steps[i], domain), axis=0)
    return read_only(boxes[like])


def _input_box(t: Transition, domain: Polytope) -> Array:
    """Return lower and upper limits on the inputs that `t` allows in `domain`."""
    n, m = t.B.shape
    box = np.array(t.limits.axis_limits)[:, n:]
    if np.isfinite(box).all():
        return box

    # Where no row bounds an input alone, linear programs must.
    if t.guard is None and t.inputs is not None:
        allowed = t.inputs
    else:
        allowed = domain.preimage(np.eye(n, n + m)) & t.limits
    if allowed.is_empty:  # the transition is never enabled
        return np.zeros((2, m))
    box = np.array(allowed.bounding_box)[:, -m:]
    require_bounded(box, f"{t}: the input set (given by inputs= or guard=)", "u")
    return box
