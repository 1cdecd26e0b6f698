"""Where a set ``{z : A z <= b}`` lies and how large it is, at any scale.

A solver's tolerances mean something only for a set of size about 1. A *frame* writes the rows, of
shape (r, d), in the coordinates ``(z - centre) / scale``, in which a box around the set is the unit
box. There, 2 d linear programs prove a smaller box, which gives a better frame. `fit` repeats this
until the box stops shrinking. Each round can gain about twelve digits, so it may start from a box
that is far too large, and neither a row of 1e20 nor a coefficient of 1e-20 needs special care.

Rounding blurs each side of the box. Where the set is flat, the blur is all the width that it has,
and a frame of that size would show only noise. So the frame in which a set is then examined is
never smaller than a large multiple of the blur.
"""

from collections.abc import Sequence
from math import inf
from sys import float_info
from typing import NamedTuple

import numpy as np

from .._checks import Array, Mask
from .boxes import Box
from .linear import deepest, maximise
from .program import ROUNDING

# Rows are loosened by this share of the box, so that the two sides of a flat set may disagree in
# their last digits. A larger value forgives more, and takes a long thin set for an unbounded one.
PLAY = 5e-14

# In the frame of its extent, a detail of a set that is smaller than this is ignored. A smaller
# value resolves finer detail, and mistakes more noise for it.
NEGLIGIBLE = 1e-9

# A box that shrinks by this factor along some axis is worth another round. A smaller factor costs
# more rounds, and a larger one gives up sooner on a long thin set.
WORTH_A_ROUND = 8

# Lengths stay in this range, in which their products neither underflow nor overflow.
SHORTEST = 1e-100
LONGEST = 1e140


class Frame(NamedTuple):
    """The rows ``A y <= b`` of a set, in ``y = (z - centre) / scale``.

    The largest entry of a row is 1. Each entry of `b` has been loosened by that of `noise`.
    """

    A: Array
    b: Array
    noise: Array
    centre: Array
    scale: Array


class Extent(NamedTuple):
    """A tight box around a set, and the `blur`: how much of each width may be due to rounding."""

    lower: Array
    upper: Array
    blur: Array

    def take(self, axes: Sequence[int]) -> "Extent":
        """Return the extent of the set's shadow on `axes`."""
        return Extent(*np.take(self, axes, axis=1))

    @property
    def box(self) -> Box:
        """The lower and the upper limits."""
        return self.lower, self.upper

    @property
    def flat(self) -> Mask:
        """Whether the width along each axis is only blur."""
        return self.upper - self.lower <= 4 * self.blur

    def frame(self, A: Array, b: Array) -> Frame:
        """Write rows in coordinates that put the set in the unit box, with a negligible blur."""
        centre, radius = _ball(*self.box)
        return _frame(A, b, centre, np.maximum(radius, 4 * self.blur / NEGLIGIBLE))


def fit(A: Array, b: Array, box: Box, slack: Array | float = 0.0) -> Extent | None:
    """Shrink a box around a set until it is tight. Return None if the set is proven empty.

    The box may have infinite sides, and so has the result if the set is unbounded. The rows are
    loosened by `slack`, which counts as noise.
    """
    extent = _shrink(A, b, np.nan_to_num(box, posinf=LONGEST, neginf=-LONGEST), slack)
    if extent is None:
        return None

    # An open side stays far out, even if it moves much more slowly than another.
    is_open = np.isinf(box) & (np.abs(extent.box) > LONGEST * PLAY**2)

    # A box that is open, or is still all blur, may be so large that it hides a contradiction.
    if (is_open.any() or extent.flat.all()) and _rows_contradict(A, b + slack):
        return None
    lower, upper = np.where(is_open, box, extent.box)
    return Extent(lower, upper, extent.blur)


def is_proven_empty(A: Array, b: Array, box: Box) -> bool:
    """Whether no point of a finite `box` satisfies the rows. One linear program usually tells."""
    frame = _frame(A, b, *_ball(*box))
    depth, _, inner = deepest(frame.A, frame.b)
    if depth < 0:
        return True
    point = frame.centre + frame.scale * inner
    if (A @ point <= b + ROUNDING * (abs(A) @ abs(point))).all():
        return False
    return fit(A, b, box) is None


def _ball(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the centre of a box, and a positive radius along each axis."""
    centre = lower / 2 + upper / 2
    radius = abs(upper / 2 - lower / 2)
    return centre, radius + ROUNDING * abs(centre) + SHORTEST


def _frame(A: Array, b: Array, centre: Array, scale: Array, slack: Array | float = 0.0) -> Frame:
    noise = abs(A) @ (ROUNDING * abs(centre) + PLAY * scale) + slack
    offset = b - A @ centre + noise
    scaled = A * scale
    size = abs(scaled).max(axis=1, initial=float_info.min)  # so a row of zeros misses by far

    # A row that misses the box by far is moved closer, which changes nothing in or near the box.
    most = (4 * len(scale) + 1) * size
    offset = offset.clip(-most, most)
    return Frame(scaled / size[:, None], offset / size, noise / size, centre, scale)


def _shrink(A: Array, b: Array, box: Array, slack: Array | float) -> Extent | None:
    """Do the work of `fit` for a finite box."""
    lower, upper = np.sort(box, axis=0)  # limits that cross are left for the rows to refute
    d = len(lower)
    directions = np.vstack([np.eye(d), -np.eye(d)])
    blur = np.full(d, inf)
    while True:
        # The frame is larger than the box, so that it is the rows that hold the set.
        centre, radius = _ball(lower, upper)
        frame = _frame(A, b, centre, 2 * radius, slack)
        depth, _, _ = deepest(frame.A, frame.b)
        if depth < 0:
            return None

        # Bound each coordinate from both sides.
        bounds, multipliers, _ = maximise(directions, frame.A, frame.b)
        rounding = ROUNDING * (abs(centre) + frame.scale)
        new_lower = (centre - frame.scale * bounds[d:] - rounding).clip(lower, upper)
        upper = (centre + frame.scale * bounds[:d] + rounding).clip(lower, upper)
        lower = new_lower
        if (lower > upper).any():
            return None

        # Whatever part of a bound the exact rows do not account for is blur. A round in which
        # some axis is down to mere noise can do worse than an earlier one.
        excess = bounds - multipliers @ (frame.b - frame.noise)
        blur = np.minimum(blur, frame.scale * abs(excess[:d] + excess[d:]) + rounding + SHORTEST)

        if (WORTH_A_ROUND * _ball(lower, upper)[1] > radius).all():
            return Extent(lower, upper, blur)


def offsets(A: Array, b: Array) -> Array:
    """Return how far the rows pass from the origin, for those that do not pass through it."""
    size = abs(A).max(axis=1, initial=0)
    counted = (size > 0) & (b != 0)
    return abs(b[counted]) / size[counted]


def _rows_contradict(A: Array, b: Array) -> bool:
    """Look for multipliers ``y >= 0`` with ``A'y = 0`` and ``b'y < 0``, as in Farkas's lemma.

    Far out along an unbounded direction, the gap between two such rows is lost in rounding. So the
    multipliers are sought in a box that reaches only some way past the rows that exclude 0.
    """
    d = A.shape[1]
    radius = offsets(A, np.minimum(b, 0)).max(initial=SHORTEST) / PLAY ** (1 / 4)
    frame = _frame(A, b, np.zeros(d), np.full(d, radius))
    depth, y, _ = deepest(frame.A, frame.b)
    y = np.where(y > PLAY * y.max(initial=0), y, 0)
    cancels = abs(y @ frame.A) <= PLAY * (y @ abs(frame.A))
    return bool(depth < 0 and cancels.all())
