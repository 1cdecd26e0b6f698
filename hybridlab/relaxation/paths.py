"""The graph of modes, unrolled in time, and cheapest paths through it (Chapter 11).

A trajectory of ``L`` steps is a path with one *edge* in each of ``L + 1`` layers. An edge of the
first ``L`` layers is a transition, and one of the last layer ends the trajectory in a target mode.
Edges are numbered layer by layer, so a set of edges is a vector of booleans, and a weight on each
edge is a vector of numbers. An infinite weight forbids an edge.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import inf

import numpy as np

from .._checks import Array, Indices, Mask
from ..programs.model import Model


class UnrolledGraph:
    """The edges of `layers`, none of which may be empty.

    Attributes
    ----------
    labels : (edges,) ndarray
        The transition of each edge, or the mode for one in the last layer.
    steps : (edges,) ndarray
        The layer of each edge.
    is_chain : bool
        Whether each layer has one mode, so that any choice of edges is a path.
    """

    def __init__(self, model: Model, layers: Sequence[Indices]) -> None:
        sizes = list(map(len, layers))
        self.labels = np.concatenate(layers)
        self.steps = np.repeat(np.arange(len(layers)), sizes)
        self._first_edges = self.steps.searchsorted(range(len(layers)))

        # Number the vertices in order of time. All paths share the first one and the last one.
        sources, targets = model.edges[:, self.labels[: -sizes[-1]]]
        tails = np.append(sources, layers[-1]) + len(model.names) * self.steps
        heads = np.append(targets, 0 * layers[-1]) + len(model.names) * (self.steps + 1)
        tails[: sizes[0]] = 0
        vertices = np.unique(np.append(0, heads))
        self._tails, self._heads = vertices.searchsorted([tails, heads])
        self._vertices = len(vertices)
        self.is_chain = len(vertices) == len(layers) + 1

        # Distances to the end are distances from the start in the reversed graph. One sweep over
        # both graphs side by side takes hardly longer than a sweep over one.
        times = np.append(self.steps, self.steps[-1] - self.steps)
        order = times.argsort()
        starts = np.append(self._tails, self._heads + len(vertices))
        ends = np.append(self._heads, self._tails + len(vertices))
        firsts = times[order].searchsorted(range(len(layers) + 1))
        arcs = np.array([order % len(self.steps), starts[order], ends[order]])
        self._sweep = [tuple(arcs[:, first:last]) for first, last in pairwise(firsts)]

    def lightest(self, weights: Array) -> tuple[Array, Indices]:
        """Return the weight of the lightest path through each edge, and the lightest of all paths.

        Where every path is forbidden, it is one of those.
        """
        if self.is_chain:
            path = np.lexsort((weights, self.steps))[self._first_edges]
            least = weights[path]
            total = least.sum()
            return weights + ((total - least)[self.steps] if total < inf else inf), path

        from_start, to_end = self._distances(weights)
        arrivals = from_start[self._tails] + weights

        # Find the best edge into each vertex, and follow those back from the end.
        best = (arrivals == from_start[self._heads]).nonzero()[0]
        edge_into = np.zeros(self._vertices, np.intp)
        edge_into[self._heads[best]] = best
        before = self._tails[edge_into].tolist()
        vertices = [self._vertices - 1]
        while before[vertices[-1]]:
            vertices.append(before[vertices[-1]])
        return arrivals + to_end[self._heads], edge_into[vertices[::-1]]

    def on_a_path(self, edges: Mask) -> Mask:
        """Keep those of some edges that lie on a path within them."""
        from_start, to_end = self._distances(np.where(edges, 0, inf))
        return edges & (from_start[self._tails] + to_end[self._heads] == 0)

    def _distances(self, weights: Array) -> Array:
        """Return the distance from the start to each vertex, and from each vertex to the end."""
        distances = np.full(2 * self._vertices, inf)
        distances[0] = distances[-1] = 0
        for edges, starts, ends in self._sweep:
            np.minimum.at(distances, ends, distances[starts] + weights[edges])
        return distances.reshape(2, -1)
