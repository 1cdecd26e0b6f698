"""Systems that are built from others, by copying their modes and transitions.

A task, a switch, a rate limit and a refinement all work in this way. Each mode of a *base* system
gets a copy for each thing that it may have to remember, its *memory*: the stage of a task, the
history of a switch, a part of its domain. Each transition gets a copy for each pair of memories
that it may join. A `Builder` says which, and this file does the rest.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

from .._cache import Cache
from ..convex.polytope import Polytope
from .problem import Problem, linked
from .system import HybridSystem, Jumps, Transition, altered

# The most modes or transitions that may be built, over all steps. So many take 500 MB.
LARGEST_PRODUCT = 1_000_000

Bases = tuple[HybridSystem, ...]  # with the same modes; a switch has one for each setting


class Copy(NamedTuple):
    """A mode of a product: the copy of the mode `original` that remembers `memory`."""

    original: Any
    memory: Any
    name: Any
    domain: Any = None  # a Polytope, unless it is that of the original


class Builder(ABC):
    """A rule for copying transitions."""

    name: str  # as the user knows it
    remembered = 0  # how many earlier inputs it adds to the state

    @cached_property
    def _cache(self) -> Cache:
        return Cache()

    def once(self, make: Any, *arguments: Any) -> Any:
        """Call a function, unless it has been called with equal sets and the same other arguments.

        So all the steps of a list share the work, and the solver meets each result as one object.
        """
        key = tuple(each.key if isinstance(each, Polytope) else each for each in arguments)
        return self._cache.once(key, make, *arguments)

    @abstractmethod
    def transitions(self, bases: Bases, here: "Product", there: "Product") -> Iterable[Transition]:
        """Copy the transitions of `bases`, to lead from the modes `here` to those `there`."""

    def jumps(self, base: HybridSystem, here: "Product", there: "Product") -> Jumps:
        """Let a jump of `base` lead from every copy of its source to every copy of its target."""
        jumps: Jumps = {}
        for q, later in base.jumps.items():
            jumps |= dict.fromkeys(here.names[q].values(), tuple(there.copies_of(later)))
        return jumps

    def build(
        self,
        steps: Sequence[Bases],
        copies: Callable[[HybridSystem], Iterable[Copy]],
        choices: float = 1,
    ) -> tuple[HybridSystem, ...]:
        """Build a system for each step. `copies` lists the modes to be made from a base.

        On average, `choices` copies of a transition leave each copy of its source.
        """
        built = {}
        size = 0
        products = {}  # steps with the same regions share their copies
        for bases in dict.fromkeys(steps):
            base = bases[0]
            regions = tuple(base.regions.items())
            if regions not in products:
                products[regions] = Product(self, bases, copies(base))
            product = altered(products[regions], bases=bases)
            size += sum(len(product.names[t.source]) for t in base.transitions)
            require_small(f"{self.name} needs at least", round(choices * size), "transitions")
            domains = base.modes
            built[bases] = base.remade(
                {name: own or domains[q] for q, _, name, own in product.modes.values()},
                product,
                n=base.n + self.remembered,
                remembered=base.remembered + self.remembered,
                builders=(*base.builders, self.name),
            )
        return linked([built[bases] for bases in steps])


class Product:
    """The recipe of a system that a `builder` has made from its `bases`.

    Attributes
    ----------
    modes : dict
        The `Copy` under each name.
    names : dict
        For each original mode, the name of its copy under each memory.
    """

    def __init__(self, builder: Builder, bases: Bases, copies: Iterable[Copy]) -> None:
        self.builder = builder
        self.bases = bases
        self.modes = {copy.name: copy for copy in copies}
        self.names: dict[Any, dict[Any, Any]] = {q: {} for q in bases[0].modes}
        for original, memory, name, _ in self.modes.values():
            self.names[original][memory] = name

    def copies_of(self, originals: Iterable[Any]) -> list[Any]:
        """List the names of all the copies of some modes, as far as the bases have those."""
        return [name for q in originals for name in self.names.get(q, {}).values()]

    def steps(self, following: HybridSystem) -> tuple[Iterable[Transition], Jumps]:
        """Make the bases lead into the base of `following`, and copy their transitions."""
        there = following.recipe
        bases = tuple(base.towards(there.bases[0]) for base in self.bases)
        builder = self.builder
        return builder.transitions(bases, self, there), builder.jumps(bases[0], self, there)


def posed_on(problem: Problem, systems: Sequence[Any], is_list: object, **changes: Any) -> Problem:
    """Pose a problem on products of its systems. It may start and end in any copy of its modes."""
    return problem.replace(
        system=systems if is_list else systems[0],
        target={q for each in set(systems) for q in each.recipe.copies_of(problem.target)},
        **{"mode": problem.mode and systems[0].recipe.copies_of(problem.mode)} | changes,
    )


def memories(system: HybridSystem, mode: Any, *builders: str) -> tuple[Any, ...]:
    """Return what a mode remembers on behalf of the builders named.

    If "region" is among the names, the mode that the first builder copied comes first.
    """
    product = system.recipe
    if not isinstance(product, Product):
        return (mode,) if "region" in builders else ()
    copy = product.modes[mode]
    earlier = memories(product.bases[0], copy.original, *builders)
    return (*earlier, copy.memory) if product.builder.name in builders else earlier


def require_small(needs: str, size: int, what: str) -> None:
    """Refuse a product before the time is spent on building it."""
    if size > LARGEST_PRODUCT:
        raise ValueError(
            f"{needs} {size:,} {what}, which is too large: at most {LARGEST_PRODUCT:,} can be "
            "built, so use fewer stages or settings, or a shorter dwell"
        )
