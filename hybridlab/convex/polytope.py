"""Polytopes, given by inequalities.

This file holds what a polytope offers. The computations are in `frame` (where a set lies, and
whether it is empty), `vertices` and `projection`.
"""

from functools import cached_property
from itertools import product
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Frozen, Mask, array, count, instance, read_only, vector
from .boxes import Box
from .frame import SHORTEST, Extent, fit, is_proven_empty, offsets
from .linear import maximise
from .program import ROUNDING
from .projection import cancel, shadow
from .vertices import find_vertices

# A point may lie outside a set by this share of the set's size and still count as a member. It has
# to cover the error of the solver that computed the point.
MEMBERSHIP = 1e-8

# Rows may miss each other by this share of the box that they lie in, and still count as touching.
# It has to cover the rounding in the sums that gave the rows.
TOUCHING = 1e-10

# The size that tolerances are taken from is at most LARGEST_SIZE, since a huge set often stands for
# "no limit". Along an axis where the set is flat or unbounded, it is at most UNKNOWN_SIZE.
LARGEST_SIZE = 100.0
UNKNOWN_SIZE = 1e-3


class Polytope(Frozen):
    """The set ``{z : A z <= b}``. It may be flat, one point, or empty.

    Parameters
    ----------
    A : (r, d) array_like
        One row for each inequality.
    b : (r,) array_like
        Their right-hand sides.

    Notes
    -----
    ``p & q`` is the intersection and ``z in p`` the test of membership. A guard may be unbounded,
    but `vertices`, `reduced` and `project` need a bounded set.

    Tolerances follow the set's own width along each axis. Membership forgives 1e-8 of it, and at
    most 1e-6. To `vertices`, a set thinner than 1e-9 of it in some slanted direction is flat.

    Examples
    --------
    >>> triangle = Polytope.box([0, 0], [2, 2]) & Polytope([[1, 1]], [1])
    >>> [0.5, 0.5] in triangle, len(triangle.reduced().b)
    (True, 3)
    >>> triangle.project([0]).vertices
    array([[0.],
           [1.]])
    """

    A: Array
    b: Array

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        A = array(A, "A", 2)
        name = f"b (one entry for each row of A, of shape {A.shape})"
        b = vector(b, name, len(A), ": for no limit, leave the row out or use a large box")
        self._set(A=A, b=b)

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """Return the set ``lower <= z <= upper``. An infinite limit leaves that side open."""
        lower = np.array(np.squeeze(lower), float, ndmin=1)
        upper = np.array(np.squeeze(upper), float, ndmin=1)
        if lower.ndim != 1 or lower.shape != upper.shape:
            shapes = f"{lower.shape} and {upper.shape}"
            raise ValueError(f"lower and upper must be vectors of one length, not {shapes}")
        if not ((lower <= upper) & (lower < inf) & (upper > -inf)).all():
            raise ValueError(f"a box needs lower <= upper and no NaN, but got {lower} and {upper}")
        axes = np.eye(len(lower))
        A = np.vstack([axes, -axes])
        b = np.concatenate([upper, -lower])
        return cls(A[b < inf] + 0.0, b[b < inf] + 0.0)  # adding 0 turns -0 into 0

    @property
    def dimension(self) -> int:
        """The length of ``z``."""
        return self.A.shape[1]

    @cached_property
    def key(self) -> tuple[int, bytes, bytes]:
        """A hashable value that two polytopes share exactly when their arrays are equal."""
        # Adding 0 turns -0 into 0.
        return self.dimension, (self.A + 0.0).tobytes(), (self.b + 0.0).tobytes()

    @cached_property
    def is_box(self) -> bool:
        """Whether every row involves one coordinate, so that the set is its `axis_limits`."""
        return bool(((self.A != 0).sum(axis=1) == 1).all())

    def __contains__(self, point: ArrayLike) -> bool:
        return bool(self.holds(vector(point, "the point", self.dimension)))

    def __and__(self, other: "Polytope") -> "Polytope":
        instance(other, Polytope, "what a polytope is intersected with")
        if other.dimension != self.dimension:
            raise ValueError(f"cannot intersect dimensions {self.dimension} and {other.dimension}")
        return Polytope(np.vstack([self.A, other.A]), np.concatenate([self.b, other.b]))

    def __repr__(self) -> str:
        return f"<Polytope: {len(self.b)} inequalities in dimension {self.dimension}>"

    def preimage(self, M: ArrayLike, c: ArrayLike | None = None) -> "Polytope":
        """Return the set of ``z`` for which ``M z + c`` lies in this one."""
        M = array(M, "M", 2)
        if len(M) != self.dimension:
            raise ValueError(f"M must have {self.dimension} rows, but has shape {M.shape}")
        shift = 0 if c is None else self.A @ vector(c, "c", len(M))
        return Polytope(cancel(self.A @ M, abs(self.A) @ abs(M)), self.b - shift)

    @cached_property
    def is_empty(self) -> bool:
        """Whether the set is proven to hold no point."""
        if self._is_plain_box:
            return False
        if not np.isfinite(self._enclosure).all():
            return bool(np.greater(*self.bounding_box).any())
        return is_proven_empty(self.A, self.b + self._touching, self._enclosure)

    @cached_property
    def vertices(self) -> Array:
        """The extreme points, one in each row, in lexicographic order."""
        if self.is_empty:
            return read_only(np.zeros((0, self.dimension)))
        extent = self._bounded_extent()
        if self._is_plain_box or self.dimension == 0:
            sides = zip(*extent.box, extent.flat, strict=True)
            values = [[low] if flat else [low, high] for low, high, flat in sides]
            points = np.array(list(product(*values)))
        else:
            points = find_vertices(self.A, self.b, extent)
        return read_only(points + 0.0)

    def reduced(self) -> "Polytope":
        """Return the same set without its redundant inequalities."""
        return self._shadow(list(range(self.dimension)))

    def project(self, axes: ArrayLike) -> "Polytope":
        """Return the shadow of the set on the coordinates `axes`, in that order."""
        kept = [count(i, "an axis", most=self.dimension - 1) for i in np.atleast_1d(axes)]
        if not kept or len(set(kept)) < len(kept):
            raise ValueError(f"the axes must be distinct, and at least one, not {kept}")
        return self._shadow(kept)

    # The members below serve the rest of the module, and are not part of the released interface.

    @cached_property
    def axis_limits(self) -> Box:
        """The box given by the rows that involve one coordinate."""
        alone = (self.A != 0).sum(axis=1, keepdims=True) == 1
        limit = self.b[:, None] / np.where(self.A == 0, 1, self.A)
        lower = np.where(alone & (self.A < 0), limit, -inf).max(axis=0, initial=-inf)
        upper = np.where(alone & (self.A > 0), limit, inf).min(axis=0, initial=inf)
        return read_only((lower + 0.0, upper + 0.0))  # adding 0 turns -0 into 0

    @cached_property
    def bounding_box(self) -> Box:
        """A box around the set: a tight one if the set is bounded, and else an unbounded one.

        For an empty set, the lower limits are infinity and the upper ones minus infinity.
        """
        return read_only(self._extent.box)

    @property
    def flat_axes(self) -> Mask:
        """Whether the set has no width, beyond rounding, along each axis."""
        return self._extent.flat

    @cached_property
    def tolerance(self) -> Array:
        """How far a member may lie outside the set, along each axis."""
        lower, upper = self.bounding_box
        width = upper - lower
        has_width = np.isfinite(width) & ~self.flat_axes

        # An axis with no width of its own takes the least length that the set has to show.
        farthest_row = offsets(self.A, self.b).max(initial=0) or inf
        borrowed = min(UNKNOWN_SIZE, farthest_row, width[has_width].min(initial=inf))
        size = np.where(has_width, np.minimum(width, LARGEST_SIZE), borrowed)
        return read_only(MEMBERSHIP * size + self.flat_axes * self._extent.blur)

    def holds(self, points: Array) -> Any:
        """Test a point, or each row of `points`, for membership."""
        slack = (self.tolerance + ROUNDING * abs(points)).dot(abs(self.A).T)
        return (points.dot(self.A.T) <= self.b + slack).all(axis=-1)

    def support(self, directions: Array) -> Array:
        """Bound from above the product of each row of `directions` with the points of the set.

        The bounds are tight if the set is bounded or a box.
        """
        lower, upper = self.bounding_box
        corners = np.select([directions > 0, directions < 0], [upper, lower])
        on_box = np.vecdot(directions, corners)
        if self.is_box or not np.isfinite(self.bounding_box).all():
            return on_box

        frame = self._extent.frame(self.A, self.b)
        local = directions * frame.scale
        size = abs(local).max(axis=1, initial=SHORTEST)
        most = maximise(local / size[:, None], frame.A, frame.b).bounds
        rounding = ROUNDING * (abs(directions) @ abs(frame.centre))
        return np.minimum(on_box, directions @ frame.centre + size * most + rounding)

    @cached_property
    def _is_plain_box(self) -> bool:
        """Whether the set is a box whose limits do not cross, which needs no linear program."""
        return self.is_box and bool(np.less_equal(*self.axis_limits).all())

    @cached_property
    def _enclosure(self) -> Box:
        """A box that is known to hold the set without any linear program."""
        return self.axis_limits

    @property
    def _touching(self) -> Array:
        """How far each row may miss the others, and still count as touching them."""
        widths = np.ptp([self.axis_limits, self._enclosure], axis=1)
        size = np.where(np.isfinite(widths), widths, 0).max(axis=0)
        return TOUCHING * abs(self.A) @ np.minimum(size, LARGEST_SIZE)

    @cached_property
    def _extent(self) -> Extent:
        """Where the set lies. An empty set lies between infinity and minus infinity."""
        if self._is_plain_box:
            lower, upper = self.axis_limits
            nearest = np.clip(0, lower, upper)
            return Extent(lower, upper, 25 * ROUNDING * abs(nearest) + SHORTEST)
        tight = fit(self.A, self.b, self.axis_limits)
        nowhere = Extent(*np.outer([inf, -inf, 0], np.ones(self.dimension)))
        return tight or fit(self.A, self.b, self.axis_limits, self._touching) or nowhere

    def _shadow(self, kept: list[int]) -> "Polytope":
        """Project on some of the axes or on all, and leave out the redundant rows."""
        if self.is_empty:
            return Polytope(np.zeros((1, len(kept))), [-1])
        order = kept + [i for i in range(self.dimension) if i not in kept]
        extent = self._bounded_extent()
        A, b = shadow(self.A[:, order], self.b, extent.take(order), len(kept))

        # The result inherits the extent, and so the blur. Only a box gives its limits exactly.
        result = Polytope(A, b)
        lower, upper, blur = extent.take(kept)
        if result._is_plain_box:
            lower, upper = result.axis_limits
        result._set(_extent=Extent(lower, upper, blur), is_empty=False)
        return result

    def _bounded_extent(self) -> Extent:
        """Return the extent of a set that is not empty, and refuse an unbounded one."""
        if not np.isfinite(self.bounding_box).all():
            raise ValueError("the polytope is unbounded")
        return self._extent


class Enclosed(Polytope):
    """A polytope that is known to lie in a finite `box`, which makes `is_empty` quick."""

    def __init__(self, A: Array, b: Array, box: ArrayLike) -> None:
        super().__init__(A, b)
        self._set(_enclosure=box)
