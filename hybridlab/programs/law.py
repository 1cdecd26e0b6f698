"""What one step does, as arrays in the user's units (Chapter 6).

A `Law` is a transition without its target, or the ending of a trajectory. With ``z = [x; u]``, ::

    x' = A x + B u + drift,      rows z <= limits,      lower <= z <= upper,
    cost = a quadratic in the state and the input  +  prices' helpers.

Here ``u`` is the input followed by one *helper* for each maximum in a `Penalty`: a variable that
lies above all the affine pieces of the maximum, and is charged in its place.

No number is ever rescaled to suit the other modes or transitions. Each law takes its sizes from
its own sets, so a tiny set beside a huge one keeps all its digits.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._checks import Array
from ..convex.boxes import span
from ..convex.polytope import Polytope
from ..convex.program import ROUNDING
from ..convex.quadratic import Cost, Quadratic

# A huge box often stands for "no limit", and says little about the size of what moves in it. A
# larger cap saves retries in problems with large units, and costs retries in huge boxes.
LARGEST_UNIT = 128


Pieces = tuple[tuple[float, ...], ...]  # the rows [slope, offset] of a maximum, as a hashable value


class Region(NamedTuple):
    """The set of ``z`` that enable a step, for ``d`` entries of ``z`` and ``r`` rows."""

    rows: Array  # (r, d), without those that only say what the box says
    limits: Array  # (r,)
    lower: Array  # (d,)
    upper: Array  # (d,)
    units: Array  # (d,), a typical distance along each entry of z


@dataclass(eq=False)
class Law:
    """One step of ``n`` states. It has the fields of its `Region`."""

    A: Array  # (n, n)
    B: Array  # (n, d - n)
    drift: Array  # (n,)
    rows: Array
    limits: Array
    lower: Array
    upper: Array
    units: Array
    cost: Quadratic
    prices: Array  # (helpers,)

    @cached_property
    def expansion(self) -> tuple[Array, Array, float]:
        """A reference inside the box, and the gradient and the value of the whole cost there.

        Around a point where the cost is low, a small cost is not the difference of two large terms.
        """
        d = self.cost.dimension
        reference = np.append(self.cost.reference, 0 * self.prices).clip(self.lower, self.upper)
        gradient, level = self.cost.expand_at(reference[:d])
        return reference, np.append(gradient, self.prices), level + self.prices.dot(reference[d:])

    @cached_property
    def least_cost(self) -> float:
        """A quick lower bound on the cost, from the box alone."""
        reference, gradient, level = self.expansion
        corner = np.where(gradient > 0, self.lower, self.upper)
        return float(level + gradient.dot(corner - reference))


def region_of(domain: Polytope, constraints: Polytope, input_box: Array) -> Region:
    """Describe the states of `domain` and the inputs that meet `constraints` on ``[x; u]``."""
    lower = np.concatenate([domain.bounding_box[0], input_box[0]])
    upper = np.concatenate([domain.bounding_box[1], input_box[1]])

    # Intersect that box with the constraints' own. If they do not meet, some row is violated.
    least, most = constraints.axis_limits
    lower, upper = np.minimum(np.maximum([lower, upper], least), most)

    # Keep only the rows that the box does not imply.
    rows = np.vstack([domain.A @ np.eye(domain.dimension, len(lower)), constraints.A])
    limits = np.concatenate([domain.b, constraints.b])
    needed = span(rows, lower, upper)[1] > limits + ROUNDING * abs(limits)
    return Region(rows[needed], limits[needed], lower, upper, units_of(lower, upper))


def helpers_of(cost: Cost, number: int) -> tuple[Array, tuple[Pieces, ...]]:
    """Return the prices and the pieces of a `number` of helpers, of which the spare ones are zero.

    A helper is its maximum divided by its steepest slope, and that slope is its price. So it means
    the same in every region, and whatever the weight of the penalty is.
    """
    prices = np.zeros(number)
    pieces: list[Pieces] = [((0.0,) * (cost.dimension + 1),)] * number
    for i, (slopes, offsets) in enumerate(cost.maxima):
        prices[i] = abs(slopes).max()
        pieces[i] = tuple(map(tuple, (np.column_stack([slopes, offsets]) / prices[i]).tolist()))
    return prices, tuple(pieces)


def with_helpers(region: Region, helpers: Sequence[Pieces]) -> Region:
    """Add to a region a variable above the pieces of each helper."""
    for pieces in map(np.array, helpers):
        slopes = pieces[:, :-1].dot(np.eye(pieces.shape[1] - 1, len(region.lower)))
        offsets = pieces[:, -1]

        # A maximum is at least each of its pieces, and at least their mean.
        least, most = span(slopes, region.lower, region.upper) + offsets
        least_sum = span(slopes.sum(0)[None], region.lower, region.upper)[0].item() + offsets.sum()
        lower = max(least.max(), least_sum / len(offsets))
        rises = slopes.any(1)  # a flat piece needs no row
        helper = np.repeat([0, -1], [len(region.rows), rises.sum()])
        region = Region(
            rows=np.column_stack([np.vstack([region.rows, slopes[rises]]), helper]),
            limits=np.append(region.limits, -offsets[rises]),
            lower=np.append(region.lower, lower),
            upper=np.append(region.upper, most.max()),
            units=np.append(region.units, abs(slopes * region.units).max(initial=0) or 1),
        )
    return region


def units_of(lower: Array, upper: Array) -> Array:
    """Return a typical distance along each axis of a box. A flat axis borrows the others' least."""
    units = np.minimum((upper - lower) / 2, LARGEST_UNIT)
    noise = 1e3 * ROUNDING * abs(upper)
    flat = units <= noise
    if flat.any():
        units = np.where(flat, np.maximum(units[~flat].min(initial=1), noise), units)
    return units
