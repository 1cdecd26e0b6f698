"""The relaxation of a problem for one length: all that does not depend on the state (Chapter 11).

Once lifted, every step has one dynamics and one cost, whatever its transition is. So it is one
`Stage`, and the stages of all the steps make one condensed QP. The *extents* of that QP are its
variables, followed by its rows, which are the directions of the steps. A node of the search is a
set of edges of the unrolled graph, and it changes only the limits on the extents.

Numbers that belong to limits are laid out in a vector ``[upper sides; lower sides; padding]``, with
a lower limit written as an upper limit on minus the extent.
"""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from math import inf
from typing import NamedTuple

import numpy as np

from .._checks import Array, Indices
from ..convex.clock import remaining
from ..convex.program import ROUNDING
from ..convex.quadratic import Quadratic
from ..programs.feedback import feedback_for, steps_without_feedback
from ..programs.law import Law
from ..programs.model import LawKey, Model, per_model
from ..programs.stage import Stage
from .lifting import Lifted, NoRelaxation, least_rises, lifted
from .paths import UnrolledGraph

# The matrices are dense. At this many entries each takes 100 MB, and a solver some seconds.
MOST_ENTRIES = 1.3e7
OUT_OF_REACH = 1e-6  # an edge that misses by more is dropped at once; the QP decides on the others
TOO_LARGE = "the relaxed QP would be too large"


class Step(NamedTuple):
    """The `laws` of a step, and the quadratic part of each one's cost."""

    laws: list[Law]
    costs: list[Quadratic]


class Family:
    """Steps that are lifted together, as pieces of a QP of `length` steps.

    Attributes
    ----------
    stages : list of Stage
        One for each step. They have equally many variables and rows.
    first_laws : (steps + 1,) ndarray
        Where the laws of each step begin, and where the last step's end.
    widest : (steps, 2 * extents) ndarray
        The limits of each step when all its laws are allowed.
    sides : ndarray
        The places in `widest` at which the laws differ.
    reaches : (sides, laws) ndarray
        How far each law reaches on those sides.
    rises : (sides, steps) ndarray
        Moves ``e`` along the sides make the quadratic term at least the sum of ``rises * e**2``,
        if at most one of two opposite sides is moved.
    constants : (laws,) ndarray
        The constant cost of each law; infinite if no point can follow it.
    is_switch : (steps, variables) ndarray
        The variables that the laws fix at one of two values.
    """

    def __init__(self, steps: Sequence[Step], length: int) -> None:
        remaining()
        sizes = [len(step.laws) for step in steps]
        self.first_laws = np.cumsum([0, *sizes])
        owners = np.repeat(np.arange(len(steps)), sizes)
        laws = [law for step in steps for law in step.laws]
        lift = lifted(laws, [cost for step in steps for cost in step.costs], owners)
        lower = np.minimum.reduceat(lift.lower, self.first_laws[:-1])
        upper = np.maximum.reduceat(lift.upper, self.first_laws[:-1])
        y, variables, rows, least, most = _change_of_variables(lift, lower, upper, length)
        self.stages = _stages(lift, y, rows, np.dstack([least, most]))

        # Tabulate the sides on which the laws differ.
        extents = np.append(variables, rows)
        reaches = np.hstack([lift.upper[:, extents], -lift.lower[:, extents]])
        self.widest = np.hstack([most, upper[:, rows], -least, -lower[:, rows]])

        # Under feedback every variable is also a row, and only that row has the laws' limits.
        steered = (variables[:, None] == rows).sum()  # all the variables, or none
        is_limited = np.tile(np.arange(len(extents)) >= steered, 2)
        self.sides = np.flatnonzero(is_limited & (reaches < self.widest[owners]).any(0))
        self.reaches = reaches[:, self.sides].T
        moved, of_side = np.unique(np.tile(extents, 2)[self.sides], return_inverse=True)
        self.rises = least_rises(lift.H, lift.directions[moved]).T[of_side]
        is_empty = (lift.lower > lift.upper + OUT_OF_REACH).any(1)
        self.constants = np.where(is_empty, inf, lift.constants)

        values = lift.lower[:, variables]
        at_an_end = (values == least[owners]) | (values == most[owners])
        is_fixed = at_an_end & (values == lift.upper[:, variables]) & (not steered)
        self.is_switch = np.logical_and.reduceat(is_fixed, self.first_laws[:-1]) & (least < most)


def _change_of_variables(
    lift: Lifted, lower: Array, upper: Array, length: int
) -> tuple[Array, Indices, Indices, Array, Array]:
    """Write ``y`` in terms of a stage's ``s``, given each step's limits along the directions.

    Also return the directions that become variables, those that become rows, and the lower and the
    upper limits of the variables. An input that stays at its reference needs no variable.
    """
    n, d = lift.dynamics.shape[1], lift.H.shape[1]
    variables = n + np.flatnonzero(lower[:, n:d].any(0) | upper[:, n:d].any(0))
    k = len(variables)
    y = np.zeros((d, 1 + n + k))
    y[:n, 1 : 1 + n] = np.diag(1 / lift.units[:n])
    y[variables, 1 + n :] = np.eye(k)
    rows = np.append(np.arange(n), np.arange(d, len(lift.directions)))
    least, most = lower[:, variables], upper[:, variables]

    # With feedback the inputs are no longer variables, so their limits become rows.
    scaled = lift.dynamics[0, :, 1:] / lift.units[:n, None]
    needs_feedback = k and length > steps_without_feedback(scaled[:, :n], length)
    if needs_feedback and (found := feedback_for(scaled, variables, lower, upper)):
        gain, least, most = found
        y[variables] += gain @ y[:n]
        rows = np.append(rows, variables)
    return y, variables, rows, least, most


def _stages(lift: Lifted, y: Array, rows: Indices, boxes: Array) -> list[Stage]:
    """Substitute `y` into the lifted steps."""
    costs = 2 * y.T @ lift.H @ y
    costs[:, 0] = costs[:, :, 0] = lift.gradient @ y
    dynamics = lift.dynamics[..., 1:] @ y
    dynamics[..., 0] = lift.dynamics[..., 0]
    inputs = np.tile(lift.inputs * lift.units @ y[: len(lift.units)], (len(boxes), 1, 1))
    inputs[..., 0] = lift.reference @ lift.inputs.T
    along = lift.directions[rows] @ y
    origins = lift.reference[:, : dynamics.shape[1]]
    parts = zip(origins, costs, dynamics, inputs, boxes, strict=True)
    return [Stage(x, c, along, f, u, box, 0.0) for x, c, f, u, box in parts]


class Relaxation:
    """The stages of the relaxed QP, and the tables that say how each edge limits it.

    Attributes
    ----------
    graph : UnrolledGraph
        The edges.
    stages : list of Stage
        One for each layer.
    size : int
        How many laws were lifted.
    laws, constants : (edges,) ndarray
        The number of each edge's law within its step, and its constant cost.
    widest : (2 * extents + 1,) ndarray
        The limits when all edges are allowed.
    sides, rises : (s, layers) ndarray
        For each layer, the places in `widest` that depend on the law, and their `Family.rises`.
    reaches : (s, laws, layers) ndarray
        How far each law reaches on each of those sides.
    counts : (switches, 1 + variables) ndarray
        For each input that is either on or off, the number of steps at which it is on, as a
        function of ``[1; variables]``. On a real trajectory that is a whole number.
    """

    def __init__(self, model: Model, edges: Sequence[Indices]) -> None:
        self.graph = UnrolledGraph(model, edges)
        steps, numbers, self.laws, self.constants = _steps_of(model, edges)
        self.size = sum(len(step.laws) for step in steps)

        # Find each layer's family, and its step within that.
        members = defaultdict(list)
        for number, step in enumerate(steps):
            members[_shape(step)].append(number)
        families = []
        stages: dict[int, Stage] = {}
        for group in members.values():
            family = Family([steps[number] for number in group], len(edges))
            layers, within = (numbers[:, None] == group).nonzero()
            families.append((family, layers, within))
            stages.update(zip(group, family.stages, strict=True))
        self.stages = [stages[number] for number in numbers.tolist()]
        self._tabulate(families)

    def _tabulate(self, families: Sequence[tuple[Family, Indices, Indices]]) -> None:
        first_variables = np.cumsum([0, *(len(stage.box) for stage in self.stages)])
        variables = first_variables[-1]
        first_rows = np.cumsum([variables, *(len(stage.rows) for stage in self.stages)])
        extents = first_rows[-1]
        self.entries = variables * extents
        if self.entries > MOST_ENTRIES:
            raise NoRelaxation(TOO_LARGE)

        shape = max(1, *(len(family.sides) for family, _, _ in families)), len(self.stages)
        laws = np.arange(self.laws.max() + 1)[:, None]
        self.widest = np.zeros(2 * extents + 1)
        self.sides = np.full(shape, 2 * extents)
        self.rises = np.zeros(shape)
        self.reaches = np.zeros((shape[0], len(laws), shape[1]))
        constants = np.zeros(self.reaches.shape[1:])
        counts: dict[int, Array] = defaultdict(lambda: np.zeros(1 + variables))
        for family, layers, steps in families:
            stage = family.stages[0]
            own_variables = first_variables[layers, None] + np.arange(len(stage.box))
            own_rows = first_rows[layers, None] + np.arange(len(stage.rows))
            upper_places = np.hstack([own_variables, own_rows])
            places = np.hstack([upper_places, upper_places + extents])
            own_laws = np.minimum(family.first_laws[steps] + laws, family.first_laws[steps + 1] - 1)

            s = len(family.sides)
            self.widest[places] = family.widest[steps]
            self.sides[:s, layers] = places[:, family.sides].T
            self.rises[:s, layers] = family.rises[:, steps]
            self.reaches[:s, :, layers] = family.reaches[:, own_laws]
            constants[:, layers] = family.constants[own_laws]

            for axis in np.flatnonzero(family.is_switch.any(0)).tolist():
                switches = own_variables[family.is_switch[steps, axis], axis]
                on, off = self.widest[switches], -self.widest[switches + extents]
                counts[axis][0] -= (off / (on - off)).sum()
                counts[axis][1 + switches] = 1 / (on - off)
        self.constants += constants[self.laws, self.graph.steps]
        self.constants *= 1 - ROUNDING * np.sign(self.constants)  # for the rounding of their sums
        self.counts = np.reshape(list(counts.values()), (len(counts), 1 + variables))


@per_model
def relaxation_of(model: Model, starts: tuple[int, ...], length: int) -> Relaxation | None:
    """Return the relaxation of the paths of one length from `starts`, or None if there are none.

    It is kept, so that a controller finds it ready at the next step.
    """
    if (length * model.m) ** 2 > MOST_ENTRIES:
        raise NoRelaxation(TOO_LARGE)
    edges = model.live_layers(starts, length)
    return Relaxation(model, edges) if len(edges[-1]) else None


def _steps_of(model: Model, edges: Sequence[Indices]) -> tuple[list[Step], Indices, Indices, Array]:
    """Collect the distinct steps. Return them, each layer's step, and each edge's law and toll.

    Layers with the same motions are one step. Transitions that differ only in their constant cost
    share a law. A law has the least constant of its motion, and the rest is a toll on the edge.
    """
    *moves, ends = edges
    keys: dict[bytes, dict[int, LawKey]] = {}
    groups = defaultdict(list)
    for transitions in moves:
        if (name := transitions.tobytes()) not in keys:
            remaining()
            keys[name] = {t: model.law_keys[t] for t in transitions.tolist()}
            groups[frozenset(key.motion for key in keys[name].values())].append(name)

    steps: list[Step] = []
    layers = {}
    for names in groups.values():
        examples = {key: t for name in names for t, key in keys[name].items()}
        dearest_first = sorted(examples, key=lambda key: -key.level)
        cheapest = {key.motion: key for key in dearest_first}
        chosen = sorted({key.without_level: key for key in dearest_first}.values())
        numbers = {key.without_level: i for i, key in enumerate(chosen)}
        for name in names:
            laws = [numbers[key.without_level] for key in keys[name].values()]
            tolls = [key.level - cheapest[key.motion].level for key in keys[name].values()]
            layers[name] = len(steps), laws, tolls
        costs = [model.transitions[examples[cheapest[key.motion]]].cost for key in chosen]
        steps.append(
            Step([model.law(examples[key]) for key in chosen], [c.quadratic for c in costs])
        )

    # The endings are one more step.
    domains = [model.domains[q].key for q in ends]
    examples_of_ends = dict(zip(domains, ends.tolist(), strict=True))
    ending = len(steps), list(map(list(examples_of_ends).index, domains)), [0.0] * len(ends)
    laws_of_ends = list(map(model.terminal_law, examples_of_ends.values()))
    steps.append(Step(laws_of_ends, [model.last_cost.quadratic] * len(laws_of_ends)))

    step_numbers, all_laws, all_tolls = zip(
        *(layers[each.tobytes()] for each in moves), ending, strict=True
    )
    return steps, np.array(step_numbers), np.concatenate(all_laws), np.concatenate(all_tolls)


def _shape(step: Step) -> Hashable:
    """Return a value that steps share if their laws differ from each other in the same ways.

    Any steps could be lifted together, but those of other shapes would loosen each other.
    """
    first = step.laws[0]
    drifts = np.array([law.drift for law in step.laws]) - first.drift
    levels = np.array([cost.level for cost in step.costs]) - step.costs[0].level
    matrices = frozenset(
        (law.A.tobytes(), law.B.tobytes(), law.rows.tobytes()) for law in step.laws
    )
    prices = (law.prices.tobytes() for law in step.laws)
    costs = frozenset(zip((cost.key for cost in step.costs), prices, strict=True))
    sizes = first.B.shape, step.costs[0].dimension
    return sizes, matrices, drifts.tobytes(), levels.tobytes(), costs if len(costs) > 1 else None
