"""A lower bound on the cost-to-go, for every mode and number of steps left, as users see it."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from itertools import islice
from math import inf
from os import PathLike

import numpy as np
from numpy.typing import ArrayLike

from .._checks import MAX_HORIZON, Array, Frozen, choice, count, instance, vector
from ..convex.polytope import Polytope
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..programs.model import Model, model_of
from .fingerprint import fingerprint, require_match
from .kinds import KINDS, SIZES
from .learner import Learner
from .storage import read_levels, write_levels
from .value_function import Levels, ValueFunction, larger


class Bound(Frozen):
    """A function that is nowhere above the optimal cost-to-go.

    For each mode and number of steps left it is the largest of a constant and some affine *cuts*,
    and infinite outside a polytope. It serves every initial state and horizon of problems with the
    same system, target, terminal set, terminal cost and length rule, and is refused for any other.
    A bound for a list of systems serves only the same data over the same horizon.

    Parameters
    ----------
    problem : Problem
        The problem. Its initial state plays no part.
    kind : {"abstraction", "cost", "none", "grid"}
        "abstraction" is the paper's Q2: value iteration on the `abstraction`. "cost" is zero, which
        prunes by the cost so far (it is lower where negative costs call for that), and "none" is
        minus infinity. "grid" has cuts whose slopes lie on a grid. It takes a state of up to four
        entries, is slow to make with more than two, and is "abstraction" from 200 steps on. Each
        is infinite at modes with no way to the target.

    See Also
    --------
    prepare_bound, learn_cut, load_bound

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> bound = Bound(double_integrator())
    >>> round(bound.value("C8", [1.5, -2.5], 9), 4), bound.value("C8", [1.5, -2.5], 2)
    (4.0, inf)
    """

    problem: Problem
    model: Model
    kind: str  # which serves beyond the levels held
    held: tuple[tuple[ValueFunction, ...], ...]  # by steps left, then by mode
    _made: Levels  # the levels of that kind, as far as they have been asked for

    def __init__(
        self,
        problem: Problem,
        kind: str = "abstraction",
        *,
        _levels: Sequence[Sequence[ValueFunction]] = (),
    ) -> None:
        choice(kind, KINDS, "the kind of bound")
        model = model_of(problem)
        if kind == "grid" and model.n not in SIZES:
            raise ValueError(f"a grid bound takes up to {max(SIZES)} states, not {model.n}")
        self._set(problem=problem, model=model, kind=kind, held=tuple(map(tuple, _levels)))
        self._set(_made=[])

    def value(self, mode: Hashable, state: ArrayLike, steps: int) -> float:
        """Return the bound at a state of `mode` with `steps` steps left.

        With no steps left it is only a bound on the terminal cost, which a search takes exactly.
        """
        domain, function = self._find(mode, steps)
        state = vector(state, "the state", self.model.n)
        return function(state) if domain.holds(state) else inf

    def cuts(self, mode: Hashable, steps: int) -> tuple[Array, Array]:
        """Return ``slopes, intercepts``, the constant first. The bound is the largest of them."""
        _, function = self._find(mode, steps)
        slopes = np.vstack([np.zeros(self.model.n), function.optimality_cuts[:, 1:]])
        return slopes, np.append(function.constant, function.optimality_cuts[:, 0])

    def domain(self, mode: Hashable, steps: int) -> Polytope:
        """Return a polytope that holds every state of `mode` that can finish in `steps` steps."""
        domain, function = self._find(mode, steps)
        if function.constant == inf:
            return Polytope(np.zeros((1, self.model.n)), -1)
        cuts = function.feasibility_cuts
        return domain & Polytope(cuts[:, 1:], -cuts[:, 0])

    @cached_property
    def size(self) -> int:
        """The number of cuts held, feasibility cuts included."""
        return sum(function.size for level in self.held for function in level)

    def merge(self, other: "Bound") -> "Bound":
        """Return the larger of two bounds (Proposition 9.1).

        For more steps than either has been solved, learned or prepared for, it is of the kind that
        comes later in "none", "cost", "abstraction", "grid".
        """
        instance(other, Bound, "what a bound is merged with")
        other.require_valid_for(self.model)
        steps = max(len(self.held), len(other.held)) - 1
        solver = Solver()
        pairs = zip(self.levels(steps, solver), other.levels(steps, solver), strict=True)
        levels = [list(map(larger, mine, theirs)) for mine, theirs in pairs]
        kind = max(self.kind, other.kind, key=list(KINDS).index)
        return Bound(self.problem, kind, _levels=levels)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the bound to a JSON file for `load_bound`. A failure keeps the old file."""
        write_levels(path, self.model, self.kind, self.held)

    def __repr__(self) -> str:
        return f"<Bound: {self.kind!r}, with {self.size} cuts>"

    def levels(self, steps: int, solver: Solver) -> Levels:
        """Return a working copy of the value functions, for up to `steps` steps left or more."""
        if steps >= max(len(self.held), len(self._made)):
            self._made[:] = list(islice(KINDS[self.kind](self.model, solver), steps + 1))
        return [list(level) for level in (*self.held, *self._made[len(self.held) : steps + 1])]

    def with_levels(self, levels: Levels) -> "Bound":
        """Return a bound of the same kind that holds other value functions."""
        return Bound(self.problem, self.kind, _levels=levels)

    def require_valid_for(self, model: Model) -> None:
        """Refuse a model that this bound was not made for."""
        if model is not self.model:
            require_match(fingerprint(self.model), model, "the bound")

    def _find(self, mode: Hashable, steps: int) -> tuple[Polytope, ValueFunction]:
        steps = count(steps, "steps", most=MAX_HORIZON)
        q = self.model.number(mode, steps)
        levels = self.held if steps < len(self.held) else self.levels(steps, Solver())
        return self.model.domains[q], levels[steps][q]


def as_bound(problem: Problem, bound: Bound | str | None) -> Bound:
    """Read the argument `bound` of a search."""
    if bound is None or isinstance(bound, str):
        return Bound(problem) if bound is None else Bound(problem, bound)
    instance(bound, Bound, "bound, unless it is a name,")
    bound.require_valid_for(model_of(problem))
    return bound


def learn_cut(
    bound: Bound, mode: Hashable, state: ArrayLike, steps: int, *, feasibility: bool = False
) -> Bound:
    """Return `bound` with the highest cut at one state that one Bellman backup can justify.

    A backward pass does the same at each state of a trajectory, from the last to the first.

    Parameters
    ----------
    bound : Bound
        The bound so far. The backup reads it with one step fewer left.
    mode, state, steps
        Where to cut, and the steps left there.
    feasibility : bool
        Also add feasibility cuts around the states of `mode` that can finish.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> bound = learn_cut(Bound(double_integrator()), "C4'", [-1.5, 1.5], 1)
    >>> round(bound.value("C4'", [-1.5, 1.5], 1), 2)
    1.0
    """
    instance(bound, Bound, "bound")
    steps = count(steps, "steps", most=MAX_HORIZON)
    q = bound.model.number(mode, steps)
    state = vector(state, "the state", bound.model.n)
    solver = Solver()
    learner = Learner(bound.model, bound.levels(steps, solver), solver)
    if feasibility:
        learner.add_feasibility_cuts(steps, q)
    learner.add_optimality_cuts(steps, q, state[None])
    return bound.with_levels(learner.levels)


def load_bound(path: str | PathLike[str], problem: Problem) -> Bound:
    """Read a bound that `Bound.save` wrote.

    Parameters
    ----------
    path : path-like
        The file.
    problem : Problem
        A problem that the bound is valid for. Its initial state and horizon may differ.

    Returns
    -------
    Bound

    Raises
    ------
    ValueError
        If the file is truncated, damaged, foreign, of a newer version or for another problem.
    """
    kind, levels = read_levels(path, model_of(problem))
    return Bound(problem, kind).with_levels(levels)
