"""The unrolled graph of a problem, in the form in which its mixed-integer QP needs it.

There is a layer of edges for each step, and a last one whose edges end the trajectory, in the
terminal set and at the terminal cost. Only the edges on a path to the target are kept. A trajectory
that ends early goes on in the mode `REST`, where it stands still at no cost.

Settings that combine one interval for each input in every way, as on/off inputs do, become one
edge. The layer then lists the intervals, so eight such inputs need 8 binaries and not 256.
"""

from collections import defaultdict
from collections.abc import Hashable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array
from ..convex.boxes import hull
from ..convex.clock import remaining
from ..convex.polytope import Polytope
from ..hybrid.problem import Problem
from ..hybrid.system import Transition, box_around
from ..programs.model import Model, action_of, model_of

REST = -1


class Edge(NamedTuple):
    """Take `step` from the mode `source`, with the state in `domain` and the input in a box.

    Edges with equal values of `law` differ only in their modes and in a constant cost. An edge
    stands for some of the model's `transitions`: none at rest, and several if settings were merged.
    """

    source: int
    target: int
    step: Transition
    domain: Polytope
    inputs: Array
    law: Hashable
    transitions: tuple[int, ...] = ()


class Layer(NamedTuple):
    """The edges of one step, and if they are merged, the intervals that each input may lie in."""

    edges: list[Edge]
    intervals: list[list[tuple[float, float]]]


def layers_of(problem: Problem) -> list[Layer]:
    """Return the layers of the times 0 to the horizon, which are empty if there is no path."""
    model = model_of(problem)
    horizon = problem.horizon
    starts = model.starts(problem)
    live: list[set[int]] = [set() for _ in range(horizon)]
    stops: list[list[int]] = [[] for _ in range(horizon + 1)]
    for length in range(horizon if problem.exact_length else 0, horizon + 1):
        *steps, ends = model.live_layers(starts, length)
        stops[length] = ends.tolist()
        for transitions, more in zip(live, steps, strict=False):
            transitions.update(more.tolist())
    layers = [_merged(model, sorted(transitions)) for transitions in live]
    layers.append(Layer([], []))

    # The edges by which a trajectory stops, rests, and ends.
    at_rest: dict[int, Polytope] = {}
    for k, (edges, _) in enumerate(layers):
        domains = {q: model.domains[q] for q in stops[k]} | at_rest
        if not domains:
            continue
        if k < horizon:
            idle = edges[0].inputs[0] if edges else np.zeros(model.m)
            rules: dict[str, Any] = {"inputs": Polytope.box(idle, idle)}
            at_rest = {REST: box_around(domains.values())}
        else:
            idle = np.zeros(0)
            rules = {"guard": problem.terminal_set, "cost": problem.terminal_cost}
        step = Transition(REST, REST, np.eye(model.n), np.zeros((model.n, len(idle))), **rules)
        inputs = np.array([idle, idle])
        edges += [Edge(q, REST, step, domain, inputs, domain.key) for q, domain in domains.items()]
    return layers


def _merged(model: Model, transitions: list[int]) -> Layer:
    """Make the edges of a step, and merge its settings if they are a product of intervals."""
    remaining()
    edges = [
        Edge(
            model.source[t],
            model.target[t],
            model.transitions[t],
            model.domains[model.source[t]],
            model.input_boxes[t],
            model.law_keys[t].without_level,
            (t,),
        )
        for t in transitions
    ]
    plain = Layer(edges, [])

    # The sets of inputs must be boxes, and combine the intervals of each input in every way.
    sets: set[Any] = {edge.step.inputs for edge in edges}
    if len(sets) < 2 or not all(each and each.is_box and not each.is_empty for each in sets):
        return plain
    sides = {
        inputs: tuple(zip(*map(np.ndarray.tolist, inputs.axis_limits), strict=True))
        for inputs in sets
    }
    boxes = set(sides.values())
    intervals = [sorted(set(axis)) for axis in zip(*boxes, strict=True)]
    if len(boxes) != prod(map(len, intervals)) or not np.isfinite(list(boxes)).all():
        return plain

    # Transitions that differ only in their inputs must have every one of those boxes.
    groups: dict[Any, dict[Hashable, Edge]] = defaultdict(dict)
    for edge in edges:
        step = edge.step
        others = action_of(step), step.cost.quadratic.level, step.guard and step.guard.key
        groups[edge.source, edge.target, others][sides[step.inputs]] = edge
    if any(len(group) < len(boxes) for group in groups.values()):
        return plain

    box = hull(map(np.transpose, boxes))
    inputs = Polytope.box(*box)
    merged = []
    for (source, target, others), group in groups.items():
        _, _, step, domain, *_ = next(iter(group.values()))
        members = tuple(edge.transitions[0] for edge in group.values())
        law = domain.key, others
        merged.append(Edge(source, target, step.replace(inputs=inputs), domain, box, law, members))
    return Layer(merged, intervals)
