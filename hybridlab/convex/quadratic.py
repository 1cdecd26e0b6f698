"""Convex costs, and the quadratic ones among them.

Every cost of a vector ``z`` of ``d`` entries has the form::

    quadratic(z) + the sum, over its maxima, of max(slopes @ z + offsets)

with `slopes` of shape (r, d) and `offsets` of shape (r,). A `Quadratic` has no maxima. It is kept
twice: multiplied out, as the user reads it, and around a reference point, ::

    z'Hz + h'z + constant = e'He + gradient'e + level,  where e = z - reference.

Near a set point of 1e9 the terms on the left are of size 1e18 and cancel. Those on the right are
small, so values are computed from them.
"""

from collections.abc import Hashable, Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from itertools import chain
from numbers import Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, Frozen, array, instance, read_only, vector

CANCELLING = 1e3  # terms this much larger than their sum leave it too few digits

Maximum = tuple[Array, Array]  # the slopes and the offsets of max(slopes @ z + offsets)


class Cost(Frozen):
    """A quadratic plus a sum of maxima of affine functions.

    `Penalty` adds ways to build one. `Quadratic` does the arithmetic of the quadratic part.
    """

    __array_ufunc__ = None  # so that a NumPy number leaves `number * cost` to the cost

    quadratic: "Quadratic"
    maxima: tuple[Maximum, ...] = ()

    def __init__(self, quadratic: "Quadratic", maxima: Iterable[Maximum] = ()) -> None:
        instance(quadratic, Quadratic, "the quadratic part (see Penalty.norm and Penalty.outside)")
        kept = []
        for slopes, offsets in maxima:
            if slopes.any():
                kept.append((array(slopes, "the slopes"), array(offsets, "the offsets")))
            else:  # a constant needs no variable of the solver's
                quadratic = quadratic + offsets.max()
        self._set(quadratic=quadratic, maxima=tuple(kept))

    @property
    def dimension(self) -> int:
        """The length of ``z``."""
        return len(self.quadratic.h)

    @cached_property
    def key(self) -> Hashable:
        """A value shared by costs that differ at most in ``quadratic.level``."""
        quadratic = self.quadratic
        arrays = quadratic.H, quadratic.reference, quadratic.gradient, *chain(*self.maxima)
        return tuple(map(np.ndarray.tobytes, arrays))

    def __call__(self, z: ArrayLike) -> float:
        """Return the value at `z`."""
        z = vector(z, "the argument", self.dimension)
        _, value = self.quadratic.expand_at(z)
        for slopes, offsets in self.maxima:
            value += (slopes @ z + offsets).max()
        return float(value)

    def __add__(self, other: "Cost | float") -> Any:
        if isinstance(other, Real):
            if other == 0:
                return self
            other = constant_cost(self.dimension, _number(other, "a number added to a cost"))
        if not isinstance(other, Cost):
            return NotImplemented
        if other.dimension != self.dimension:
            raise ValueError(
                f"cannot add costs of dimensions {self.dimension} and {other.dimension}"
            )
        return self._plus(other)

    def __neg__(self) -> Self:
        return self * -1

    def __sub__(self, other: "Cost | float") -> Any:
        return self + -1.0 * other if isinstance(other, Cost | Real) else NotImplemented

    def __rsub__(self, other: float) -> Any:
        return -self + other

    def __mul__(self, factor: float) -> Self:
        return self._scaled(_number(factor, "the factor of a cost"))

    def __truediv__(self, divisor: float) -> Self:
        return self * (1 / _number(divisor, "the divisor of a cost"))

    __radd__ = __add__
    __rmul__ = __mul__

    def compose(self, M: ArrayLike) -> Self:
        """Return the cost whose value at ``z`` is this one's at ``M z``."""
        M = array(M, "M", 2)
        quadratic = self.quadratic.compose(M)
        return type(self)(quadratic, [(slopes @ M, offsets) for slopes, offsets in self.maxima])

    def require_cost(self, dimension: int, name: str) -> None:
        """Refuse to be the cost `name` unless convex and of the right size."""
        if self.dimension != dimension:
            raise ValueError(f"{name} must have dimension {dimension}, but has {self.dimension}")
        if not self.quadratic.is_convex:
            least = np.linalg.eigvalsh(self.quadratic.H)[0]
            raise ValueError(f"{name} must be convex, but H has the eigenvalue {least:.3g}")

    def _plus(self, other: "Cost") -> "Cost":
        return type(self)(self.quadratic + other.quadratic, self.maxima + other.maxima)

    def _scaled(self, factor: float) -> Self:
        if factor < 0 and self.maxima:
            raise ValueError(
                f"the factor of a penalty must be zero or more, not {factor:g}: "
                "a penalty that is negated or subtracted is not convex"
            )
        maxima = [(factor * slopes, factor * offsets) for slopes, offsets in self.maxima]
        return type(self)(factor * self.quadratic, maxima)


class Quadratic(Cost):
    """The function ``z'Hz + h'z + constant``.

    Parameters
    ----------
    H : (d, d) array_like
        Only its symmetric part matters, and is kept. A cost must be convex; `Transition` and
        `Problem` check that.
    h : (d,) array_like, optional
        Zero by default.
    constant : float
        It may be negative.

    Notes
    -----
    Quadratics and numbers can be added and subtracted, and a quadratic can be multiplied or divided
    by a number. A linear one stays convex under a negative factor, such as a price below zero.

    Examples
    --------
    >>> Quadratic([[1, 0], [0, 2]], [0, 1], 3)([1, 1])
    7.0
    >>> 2 * Quadratic([[1]]) + 5
    Quadratic([[2.0]], [0.0], 5.0)
    """

    H: Array
    h: Array
    constant: float
    reference: Array
    gradient: Array  # at the reference
    level: float  # the value at the reference

    def __init__(self, H: ArrayLike, h: ArrayLike | None = None, constant: float = 0.0) -> None:
        H = _square(H, "H")
        origin = np.zeros(len(H))
        h = origin if h is None else vector(h, "h", len(H))
        constant = vector(constant, "constant", 1).item()
        self._set(H=array((H + H.T) / 2, "H"), h=h, constant=constant)
        self._anchored(origin, h, constant)

    @classmethod
    def tracking(
        cls,
        Q: ArrayLike,
        R: ArrayLike | None = None,
        *,
        state: ArrayLike | None = None,
        input: ArrayLike | None = None,
    ) -> "Quadratic":
        """Return ``(x - state)'Q(x - state) + (u - input)'R(u - input)``.

        Parameters
        ----------
        Q : (n, n) array_like
            The weight on the state.
        R : (m, m) array_like, optional
            The weight on the input. Without it the result is a function of ``x`` alone, for use as
            a terminal cost.
        state, input : array_like, optional
            The references; zero by default.

        Examples
        --------
        >>> Quadratic.tracking([[1]], [[2]], state=[5])([4, 1])
        3.0
        """
        Q = _square(Q, "Q")
        R = None if R is None else _square(R, "R")
        H, z = join_state_and_input(Q, R, state, input)
        return cls(H, -(H + H.T) @ z, float(z @ H @ z))._anchored(z, np.zeros(len(z)), 0.0)

    @property
    def quadratic(self) -> "Quadratic":  # type: ignore[override]
        """The quadratic part, which is all of it."""
        return self

    @cached_property
    def is_convex(self) -> bool:
        """Whether `H` is positive semidefinite, up to rounding."""
        if not self.H.any():
            return True
        # Scaled to a unit diagonal, so that the verdict does not depend on units.
        size = np.sqrt(np.abs(self.H.diagonal()))
        size = np.maximum(size, 1e-7 * size.max() or 1)
        return bool(np.linalg.eigvalsh(self.H / size / size[:, None]).min() >= -1e-9)

    def expand_at(self, point: Array) -> tuple[Array, float]:
        """Return the gradient and the value at a point, with all their digits.

        If the terms nearly cancel, as those of a cost multiplied out around a far set point do,
        they are added up again in exact fractions.
        """
        parts: Any = point, self.reference, self.H, self.gradient, self.level
        gradient, value = _expansion(*parts)
        distance = abs(point - self.reference)
        if CANCELLING * abs(value) < distance.dot(abs(self.H)).dot(distance) < np.inf:
            gradient, value = _expansion(*map(np.frompyfunc(Fraction, 1, 1), parts))
        return gradient.astype(float), float(value)

    def compose(self, M: ArrayLike) -> Any:
        """Return the cost whose value at ``z`` is this one's at ``M z``."""
        M = array(M, "M", 2)
        if len(M) != self.dimension:
            raise ValueError(f"M must have {self.dimension} rows, but has shape {M.shape}")
        result = Quadratic(M.T @ self.H @ M, self.h @ M, self.constant)

        # The new reference is a point that M takes to the old one, or as near as it can.
        reference: Any = M.T @ self.reference  # exact if M selects entries
        if not np.array_equal(M @ reference, self.reference):
            reference = np.linalg.lstsq(M, self.reference, rcond=None)[0]
        gradient, level = self.expand_at(M @ reference)
        return result._anchored(reference, gradient @ M, level)

    def __repr__(self) -> str:
        return f"Quadratic({self.H.tolist()}, {self.h.tolist()}, {self.constant})"

    def _anchored(self, reference: Array, gradient: Array, level: float) -> Self:
        """Give a quadratic that is being built its form around a reference."""
        self._set(reference=read_only(reference), gradient=read_only(gradient), level=level)
        return self

    def _plus(self, other: Cost) -> Cost:
        if not isinstance(other, Quadratic):
            return other + self
        result = Quadratic(self.H + other.H, self.h + other.h, self.constant + other.constant)
        if self.reference.any() or other.reference.any():
            # In each coordinate, the term that curves more would lose more digits by moving.
            curves_more = self.H.diagonal() >= other.H.diagonal()
            reference = np.where(curves_more, self.reference, other.reference)
            gradient, level = self.expand_at(reference)
            other_gradient, other_level = other.expand_at(reference)
            return result._anchored(reference, gradient + other_gradient, level + other_level)
        return result

    def _scaled(self, factor: float) -> Any:
        result = Quadratic(factor * self.H, factor * self.h, factor * self.constant)
        return result._anchored(self.reference, factor * self.gradient, factor * self.level)


def expand_each(
    costs: Sequence[Quadratic], points: Array, cancelling: float = CANCELLING
) -> tuple[Array, Array, Array]:
    """Stack the Hessians of some costs, and the gradient and the value of each at its point."""
    H = np.array([cost.H for cost in costs])
    references = np.array([cost.reference for cost in costs])
    slopes = np.array([cost.gradient for cost in costs])
    gradients, values = _expansion(points, references, H, slopes, [cost.level for cost in costs])

    # With all its terms positive, the quadratic part shows how much may have cancelled.
    _, sizes = _expansion(abs(points - references), 0, abs(H), 0, 0)
    for k in (cancelling * abs(values) < sizes).nonzero()[0]:
        gradients[k], values[k] = costs[k].expand_at(points[k])
    return H, gradients, values


def constant_cost(dimension: int, value: float = 0.0) -> Quadratic:
    """Return the cost that has one value everywhere."""
    return Quadratic(np.zeros((dimension, dimension)), constant=value)


def _number(value: Any, name: str) -> float:
    if not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    return float(array(value, name))


def _expansion(point: Any, reference: Any, H: Any, gradient: Any, level: Any) -> tuple[Any, Any]:
    error = point - reference
    bend = np.vecdot(H, error[..., None, :])
    return gradient + 2 * bend, np.vecdot(error, bend + gradient) + level


def join_state_and_input(
    Q: Array, R: Array | None, state: ArrayLike | None, input: ArrayLike | None
) -> tuple[Array, Array]:
    """Return the weight on ``[x; u]``, which has `Q` and `R` on its diagonal, and the reference."""
    if R is None:
        if input is not None:
            raise ValueError("a reference input needs its weight R")
        R = np.zeros((0, 0))
    n = Q.shape[1]
    m = R.shape[1]
    weight = np.block([[Q, np.zeros((len(Q), m))], [np.zeros((len(R), n)), R]])
    x = np.zeros(n) if state is None else vector(state, "the reference state", n)
    u = np.zeros(m) if input is None else vector(input, "the reference input", m)
    return weight, np.concatenate([x, u])


def _square(value: ArrayLike, name: str) -> Array:
    matrix = array(value, name, 2)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, but has shape {matrix.shape}")
    return matrix
