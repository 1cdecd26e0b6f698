"""Piecewise-affine systems, whose dynamics are decided by the region that holds the state."""

import pickle
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import Array, instance
from ..convex.polytope import Polytope
from ..convex.quadratic import Cost
from .system import HybridSystem, Jumps, Transition, altered

# A region is passed over without a linear program only if a step misses it by this share of the
# numbers in its dynamics, which covers rounding. A larger share costs a few more programs.
CLEAR_MISS = 1e-5


def piecewise_affine(
    regions: Mapping[Any, Polytope],
    dynamics: Any,
    *,
    inputs: Polytope | Mapping[Any, Polytope],
    cost: Cost | Mapping[Any, Cost] | None = None,
    guard: Polytope | Mapping[Any, Polytope | None] | None = None,
    allow: Callable[[Any, Any], bool] | None = None,
) -> HybridSystem:
    """Build a system with a mode for each region, and every transition that some step can make.

    `dynamics`, `inputs`, `cost` and `guard` are each one value for all regions, or a dict with one
    for each. A step follows those of the region that it leaves. In a `Problem` with a list of
    systems it arrives in a region of the next one, so the regions may move, appear and vanish.

    Parameters
    ----------
    regions : dict
        A bounded `Polytope` under each name.
    dynamics : tuple, StateSpace or dict
        ``(A, B)`` or ``(A, B, c)``, for ``x' = A x + B u + c``. Of a sampled ``StateSpace`` from
        SciPy or python-control, ``A`` and ``B`` are taken.
    inputs : Polytope or dict
        The inputs allowed.
    cost : Quadratic, Penalty or dict, optional
        The cost of a step, as a function of ``[x; u]``.
    guard : Polytope or dict, optional
        The ``[x; u]`` allowed. In a dict, None leaves a region without a guard.
    allow : callable, optional
        ``allow(source, target)`` is false for steps to leave out, such as jumps over a thin wall.
        If the next system of a list has other regions, it is asked again, with those as targets.

    Returns
    -------
    HybridSystem

    Examples
    --------
    >>> regions = {name: Polytope.box([a], [a + 2]) for name, a in zip("abc", [0, 2, 4])}
    >>> piecewise_affine(regions, ([[1]], [1]), inputs=Polytope.box([-1], [1]))
    <HybridSystem: 3 modes, 7 transitions, n = 1, m = 1>
    """
    instance(regions, Mapping, "regions, which gives each name its domain,")
    laws = _for_each(regions, dynamics, "dynamics")
    limits = _for_each(regions, inputs, "inputs")
    costs = _for_each(regions, cost, "cost")
    guards = _for_each(regions, guard, "guard")

    # The step of each region, for now as a loop.
    loops = [
        Transition(q, q, *_matrices(laws[q], q), inputs=limits[q], guard=guards[q], cost=costs[q])
        for q in regions
    ]
    looping = HybridSystem(regions, loops)
    return looping.remade(dict(regions), _Laws(looping, allow, {})).towards(looping)


@dataclass
class _Laws:
    """The recipe of a piecewise-affine system: the step of each region goes wherever it can."""

    looping: HybridSystem
    allow: Callable[[Any, Any], bool] | None
    answers: dict[Any, bool]  # that `allow` has given

    def steps(self, following: HybridSystem) -> tuple[list[Transition], Jumps]:
        """Return a transition for each pair of regions that some step joins."""
        ends = list(following.modes.items())
        boxes = np.array([end.bounding_box for _, end in ends])
        transitions = []
        for step, inputs in zip(self.looping.transitions, self.looping.input_boxes, strict=True):
            # A linear program decides each pair of regions that their boxes leave open.
            start = self.looping.modes[step.source]
            lower, upper = _successors(step, start, inputs)
            for i in np.flatnonzero(((boxes[:, 0] <= upper) & (boxes[:, 1] >= lower)).all(axis=1)):
                r, end = ends[i]
                if self._allows(step.source, r) and not step.region(start, end, inputs).is_empty:
                    transitions.append(altered(step, target=r))
        return transitions, {}

    def _allows(self, source: Any, target: Any) -> bool:
        if self.allow is None:
            return True
        answer = bool(self.allow(source, target))
        if self.answers.setdefault((source, target), answer) != answer:
            raise ValueError(
                f"allow({source!r}, {target!r}) has changed its answer since the system was built: "
                "if it reads the variable of a loop, bind that, as in lambda q, r, k=k: ..."
            )
        return answer

    def __getstate__(self) -> dict[str, Any]:
        """Let a system be pickled even if its `allow` cannot be, as a lambda cannot."""
        try:
            pickle.dumps(self.allow)
        except (pickle.PicklingError, AttributeError, TypeError):
            return vars(self) | {"allow": _left_behind}
        return vars(self)


def is_unrestricted(system: HybridSystem) -> bool:
    """Whether it is known that only the dynamics decide which mode may follow which."""
    return isinstance(system.recipe, _Laws) and not system.recipe.allow


def _left_behind(source: Any, target: Any) -> bool:
    raise ValueError(
        "this system was copied without its function allow, which it needs where regions move: "
        "define that function with def, at the top level of a module"
    )


def _matrices(dynamics: Any, region: Any) -> Any:
    """Read the dynamics of a region as ``(A, B)`` or ``(A, B, c)``."""
    if hasattr(dynamics, "A") and hasattr(dynamics, "dt"):
        if not dynamics.dt:
            raise ValueError(
                f"region {region!r}: the StateSpace is not in discrete time: sample it first, by "
                "system.to_discrete(dt) in SciPy or system.sample(dt) in python-control"
            )
        return dynamics.A, dynamics.B
    if not isinstance(dynamics, tuple | list) or len(dynamics) not in (2, 3):
        raise ValueError(
            f"region {region!r}: the dynamics must be (A, B) or (A, B, c), for "
            "x' = A x + B u + c, or a sampled StateSpace"
        )
    return dynamics


def _for_each(regions: Mapping[Any, Polytope], value: Any, role: str) -> Mapping[Any, Any]:
    """Read one value for all regions, or a dict with one for each."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(regions, value)
    for name in regions:
        if name not in value:
            raise ValueError(f"{role}: {name!r} has no entry")
    for name in value:
        if name not in regions:
            raise ValueError(f"{role}: {name!r} is not a region")
    return value


def _successors(step: Transition, start: Polytope, inputs: Array) -> tuple[Array, Array]:
    """Return a box around the states that `step` can reach from `start` with a box of `inputs`."""
    # Each term of ``A x + B u``, at the two ends of its variable's range.
    terms = np.hstack([step.A, step.B]) * np.hstack([start.bounding_box, inputs])[:, None]
    margin = CLEAR_MISS * (abs(terms).max(0).sum(1) + abs(step.c))
    return terms.min(0).sum(1) + step.c - margin, terms.max(0).sum(1) + step.c + margin
