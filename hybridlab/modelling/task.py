"""Tasks: finite automata that read the regions which a trajectory visits."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from operator import add
from types import MappingProxyType
from typing import Any

from numpy.typing import ArrayLike

from .._checks import MAX_HORIZON, Frozen, array, count, instance
from ..hybrid.problem import Problem, all_modes, read_systems
from ..hybrid.product import Bases, Builder, Copy, Product, require_small
from ..hybrid.system import HybridSystem, Jumps, Transition, altered, require_known

Namer = Callable[[Any, Any], Hashable]


def _several(names: Any) -> list[Any]:
    """Read one name or several."""
    one = isinstance(names, str | tuple | frozenset) or not isinstance(names, Iterable)
    return [names] if one else list(names)


class Task(Frozen):
    """A deterministic automaton whose letters are region names, and whose states are *stages*.

    It reads the region of every state of a trajectory, the first included, and must end in an
    accepting stage. Several names are given as a list or set, since a tuple can be one name.

    Parameters
    ----------
    moves : dict
        ``{(stage, region): next stage}``. The region ``...`` stands for all that the stage does not
        list. With no entry the stage stays, and the next stage None forbids the region.
    start : hashable
        The stage before the first region is read.
    accept : stage or list of stages
        The stages in which the task is done.
    avoid : name or list of names, optional
        Regions forbidden in every stage.

    Notes
    -----
    ``a & b`` is the task of doing both, in any order or at once. Its stages are pairs of theirs.

    Examples
    --------
    >>> task = Task({("empty", "shop"): "laden", ("laden", "home"): "done"}, "empty", "done")
    >>> task.accepts(["home", "shop", "home"]), task.accepts(["home", "shop"])
    (True, False)
    """

    start: Any
    accept: tuple[Any, ...]
    avoid: tuple[Any, ...]
    stages: tuple[Any, ...]
    _moves: dict[Any, Any]

    def __init__(
        self, moves: Mapping[Any, Any], start: Hashable, accept: Any, *, avoid: Any = None
    ) -> None:
        instance(moves, Mapping, "moves")
        for key in moves:
            if not isinstance(key, tuple) or len(key) != 2:
                raise ValueError(f"each key of moves must be a pair (stage, region), not {key!r}")
        stages = dict.fromkeys([start, *(stage for stage, _ in moves), *moves.values()])
        stages.pop(None, None)
        accept = _several(accept)
        for stage in [start, *(accept or [None])]:
            require_known(stage, stages, "the task", "stages")
        avoid = [] if avoid is None else _several(avoid)
        self._set(
            _moves=dict(moves),
            start=start,
            accept=tuple(accept),
            stages=tuple(stages),
            avoid=tuple(avoid),
        )

    @classmethod
    def sequence(cls, *goals: Any, avoid: Any = None) -> "Task":
        """Visit the goals in order, and end in the last.

        Each goal is a region, or a list of regions of which any one will do. The stage is the
        number of goals met.

        Examples
        --------
        >>> task = Task.sequence(["A", "B"], "T", avoid="pond")
        >>> task.accepts(["T", "B", "road", "T"]), task.accepts(["A", "T", "road"])
        (True, False)
        """
        goals = tuple(map(_several, goals))
        if not goals or not all(goals):
            raise ValueError("a sequence needs at least one goal, and each goal a region")
        last = len(goals)
        moves = {(i, region): i + 1 for i, goal in enumerate(goals) for region in goal}
        # Leaving the last goal undoes it.
        moves |= {(last, region): last for region in goals[-1]}
        moves[last, ...] = last - 1
        return cls(moves, 0, last, avoid=avoid)

    @classmethod
    def stay(cls, regions: Any, steps: int, *, avoid: Any = None) -> "Task":
        """At some time, stay in `regions` for `steps` steps in a row. Afterwards, go anywhere.

        That takes ``steps + 1`` consecutive states, so 0 steps ask for a visit. `regions` is one
        region or a list, and moving within the list counts as staying. The stage is the number of
        consecutive states so far.

        Examples
        --------
        >>> task = Task.stay("dock", 2) & Task.stay("shop", 0)
        >>> task.accepts(["dock", "dock", "dock", "shop", "road"])
        True
        >>> task.accepts(["dock", "dock", "shop", "dock"])
        False
        """
        regions = _several(regions)
        if not regions:
            raise ValueError("a stay needs at least one region")
        done = count(steps, "steps", most=MAX_HORIZON) + 1
        require_small("the task needs up to", done * len(regions), "moves")
        moves = {(seen, region): seen + 1 for seen in range(done) for region in regions}
        # Leaving too early starts the count again.
        moves |= {(seen, ...): 0 for seen in range(1, done)}
        return cls(moves, 0, done, avoid=avoid)

    def __and__(self, other: "Task") -> "Task":
        instance(other, Task, "what a task is combined with")
        regions = dict.fromkeys(region for _, region in [*self.moves, *other.moves])
        regions[...] = None
        require_small(
            "the task needs up to", len(self.stages) * len(other.stages) * len(regions), "moves"
        )

        # Run both automata side by side, and keep the pairs of stages that can occur.
        start = (self.start, other.start)
        stages = [start]
        seen = {start, None}
        moves = {}
        for first, second in stages:  # a list that grows as it is read
            for region in regions:
                pair = (self.next_stage(first, region), other.next_stage(second, region))
                after = None if None in pair else pair
                moves[(first, second), region] = after
                if after not in seen:
                    seen.add(after)
                    stages.append(pair)

        accept = [pair for pair in stages if pair[0] in self.accept and pair[1] in other.accept]
        if not accept:
            raise ValueError("no sequence of regions completes both tasks")
        avoid = list(dict.fromkeys([*self.avoid, *other.avoid]))
        return Task(moves, start, accept, avoid=avoid)

    @property
    def moves(self) -> Mapping[Any, Any]:
        """The moves of the automaton."""
        return MappingProxyType(self._moves)

    def accepts(self, regions: Iterable[Hashable]) -> bool:
        """Whether visiting `regions` in turn completes the task."""
        stage = self.start
        for region in regions:
            stage = self.next_stage(stage, region)
        return stage in self.accept

    def product(
        self,
        system: HybridSystem | Iterable[HybridSystem],
        *,
        time_cost: float = 0.0,
        name: Namer | None = None,
    ) -> Any:
        """Return the system whose modes remember the stage of the task.

        Parameters
        ----------
        system : HybridSystem or list of HybridSystem
            Its modes are the regions. A list, with one system for each step, gives a list.
        time_cost : float
            Added to the cost of each step that does not arrive in an accepting stage.
        name : callable, optional
            Names a mode from its region and its stage. By default the name is that pair.
        """
        systems = read_systems(system)
        regions = all_modes(systems)
        for region in [*self.avoid, *(region for _, region in self._moves if region is not ...)]:
            require_known(region, regions, "the task")

        reader = _Reader(self, float(array(time_cost, "time_cost", 0)))
        built = reader.build([(each,) for each in systems], partial(self._copies, name=name))
        return built[0] if isinstance(system, HybridSystem) else list(built)

    def problem(
        self,
        system: HybridSystem | Iterable[HybridSystem],
        *,
        state: ArrayLike,
        horizon: int,
        time_cost: float = 0.0,
        name: Namer | None = None,
        **options: Any,
    ) -> Problem:
        """Return the problem of completing the task, posed on the `product`.

        `state`, `horizon` and the `options` (`exact_length`, `terminal_set`, `terminal_cost`) go
        to `Problem`.
        """
        product = self.product(system, time_cost=time_cost, name=name)
        systems = product if isinstance(product, list) else [product]
        mode = _following(self, self.start, systems[0].recipe)
        target = {
            q
            for each in set(systems)
            for q, copy in each.recipe.modes.items()
            if copy.memory in self.accept
        }
        if not mode or not target:
            raise ValueError("the task forbids every region in which it could start or end")
        return Problem(product, state=state, horizon=horizon, mode=mode, target=target, **options)

    def __repr__(self) -> str:
        return f"<Task: {len(self.stages)} stages>"

    def next_stage(self, stage: Any, region: Any) -> Any:
        """Return the stage after reading `region`, or None if the task has failed."""
        if stage is None or region in self.avoid:
            return None
        otherwise = self._moves.get((stage, ...), stage)
        return self._moves.get((stage, region), otherwise)

    def _copies(self, system: HybridSystem, name: Namer | None) -> list[Copy]:
        """Copy each region for each stage that reading it can lead to."""
        require_small("the task needs up to", len(self.stages) * len(system.modes), "modes")
        pairs = [(q, self.next_stage(before, q)) for before in self.stages for q in system.modes]
        copies = [
            Copy(q, stage, name(q, stage) if name else (q, stage))
            for q, stage in dict.fromkeys(pairs)
            if stage is not None
        ]
        if not copies:
            raise ValueError("the task forbids every region of a system")
        if len({copy.name for copy in copies}) < len(copies):
            raise ValueError("name must give each pair of region and stage its own name")
        return copies


@dataclass
class _Reader(Builder):
    """Copies each transition to every stage in which a task allows it."""

    task: Task
    time_cost: float
    name = "Task"

    def transitions(self, bases: Bases, here: Product, there: Product) -> Iterator[Transition]:
        leaving: dict[Any, list[Transition]] = {region: [] for region in here.names}
        for t in bases[0].transitions:
            leaving[t.source].append(t)

        accept = set(self.task.accept)
        for region, stage, source, _ in here.modes.values():
            for t in leaving[region]:
                after = self.task.next_stage(stage, t.target)
                if after in there.names[t.target]:
                    cost = t.cost if after in accept else self.once(add, t.cost, self.time_cost)
                    yield altered(t, source=source, target=there.names[t.target][after], cost=cost)

    def jumps(self, base: HybridSystem, here: Product, there: Product) -> Jumps:
        later = {stage: tuple(_following(self.task, stage, there)) for stage in self.task.stages}
        return {name: later[copy.memory] for name, copy in here.modes.items()}


def _following(task: Task, stage: Any, product: Product) -> list[Any]:
    """List the modes of a product that can follow `stage`, if the state may be in any region."""
    pairs = [(names, task.next_stage(stage, region)) for region, names in product.names.items()]
    return [names[after] for names, after in pairs if after in names]
