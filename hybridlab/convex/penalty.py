"""Costs with corners: 1-norms, infinity-norms and soft limits.

Each is a sum of maxima of affine functions, the form that `quadratic.py` describes::

    |a'z|                   = max(a'z, -a'z)
    the largest |a_i'z|     = max(a_1'z, -a_1'z, a_2'z, -a_2'z, ...)
    the excess of a'z <= b  = max(a'z - b, 0)

A solver gives each maximum one variable, which lies above all of its rows and is minimised.
"""

from math import inf
from warnings import warn

import numpy as np
from numpy.typing import ArrayLike

from .._checks import Array, array, choice, count, instance, price
from .polytope import Polytope
from .quadratic import Cost, constant_cost, join_state_and_input


class Penalty(Cost):
    """A convex cost with corners, made by `norm` or `outside`.

    It serves wherever a `Quadratic` does: as the cost of a step, a function of ``[x; u]``, or as a
    terminal cost, a function of ``x``. Penalties can be added to each other, to quadratics and to
    numbers, and multiplied or divided by positive numbers. A number or a quadratic can be
    subtracted from a penalty. A penalty cannot be subtracted, since its corners would be concave.

    Examples
    --------
    >>> comfort = Penalty.outside(Polytope.box([21], [23]), 10, dimension=2)
    >>> fuel = Penalty.norm([[0]], [[0.25]])
    >>> (comfort + fuel)([20.5, -2])
    5.5
    """

    @classmethod
    def norm(
        cls,
        Q: ArrayLike,
        R: ArrayLike | None = None,
        *,
        state: ArrayLike | None = None,
        input: ArrayLike | None = None,
        order: float = 1,
    ) -> "Penalty":
        """Return ``||Q (x - state)|| + ||R (u - input)||``.

        Parameters
        ----------
        Q : (p, n) array_like
            The weight on the state, with any number of rows. A row of zeros leaves the state free.
            A vector is one row, so write ``np.diag(weights)`` for a weight on each entry.
        R : (q, m) array_like, optional
            The weight on the input. Without it the result is a function of ``x`` alone, for use as
            a terminal cost.
        state, input : array_like, optional
            The references; zero by default.
        order : 1 or inf
            The norm: the sum of the absolute values, or the largest of them.

        Examples
        --------
        >>> Penalty.norm([[1, 0], [0, 2]], state=[5, 0])([4, 1])
        3.0
        >>> Penalty.norm([[1, 0], [0, 2]], state=[5, 0], order=float("inf"))([4, 1])
        2.0
        """
        choice(order, (1, inf), "order")
        Q = _weight(Q, "Q")
        R = None if R is None else _weight(R, "R")
        both, reference = join_state_and_input(Q, R, state, input)

        # The 1-norm has a maximum for each row, and the other norm one for Q and one for R.
        maxima = []
        for rows in np.split(both, range(1, len(both)) if order == 1 else [len(Q)]):
            if rows.any():
                slopes = np.vstack([rows, -rows])
                slopes = slopes[slopes.any(axis=1)]
                maxima.append((slopes, -slopes @ reference))
        return cls(constant_cost(len(reference)), maxima)

    @classmethod
    def outside(
        cls,
        limits: Polytope,
        weight: float = 1.0,
        *,
        dimension: int | None = None,
        order: float = 1,
    ) -> "Penalty":
        """Return a soft limit: zero inside a set, and growing in proportion to the excess outside.

        The excess over a row ``a'z <= b`` of the set is ``max(a'z - b, 0)``. For a box, that is the
        distance by which an entry passes its limit.

        Parameters
        ----------
        limits : Polytope
            Where the cost is zero. It may be unbounded.
        weight : float
            The price of a unit of excess.
        dimension : int, optional
            The length of ``z``, if `limits` concerns only its leading entries. For limits on the
            state in the cost of a step, it is ``n + m``.
        order : 1 or inf
            Charge the sum of the excesses, or only the largest.

        Examples
        --------
        >>> comfort = Penalty.outside(Polytope.box([21], [23]), 10)
        >>> comfort([22]), comfort([25])
        (0.0, 20.0)
        """
        instance(limits, Polytope, "the limits")
        choice(order, (1, inf), "order")
        weight = price(weight, "the weight")
        if dimension is None:
            dimension = limits.dimension
        dimension = count(dimension, "the dimension", least=limits.dimension)
        A = limits.A @ np.eye(limits.dimension, dimension)

        groups = _exclusive_rows(A, limits.b) if order == 1 else [list(range(len(A)))]
        maxima = []
        for rows in groups:
            slopes = np.vstack([A[rows], np.zeros(dimension)])
            offsets = np.append(-limits.b[rows], 0)
            maxima.append((weight * slopes, weight * offsets))
        return cls(constant_cost(dimension), maxima)

    def __repr__(self) -> str:
        return f"<Penalty: {len(self.maxima)} maxima in dimension {self.dimension}>"


def _weight(value: ArrayLike, name: str) -> Array:
    """Read the weight of a norm, and warn of a vector that was probably meant as a diagonal."""
    weight = array(value, name)
    if weight.ndim == 1 and np.count_nonzero(weight) > 1:
        warn(
            f"Penalty.norm reads the vector {name} as one row, so that its terms can cancel: write "
            f"np.diag({name}) for a weight on each entry, or [{name}] if one row is meant",
            stacklevel=3,
        )
    return array(weight, name, 2)


def _exclusive_rows(A: Array, b: Array) -> list[list[int]]:
    """Group the rows of ``A z <= b``, pairing each lower limit with its upper limit.

    No point exceeds both, so the sum of their excesses is one maximum, which saves a variable.
    """
    groups: list[list[int]] = []
    for i in range(len(A)):
        for group in groups:
            j = group[0]
            if len(group) == 1 and np.array_equal(A[i], -A[j]) and b[i] + b[j] >= 0:
                group.append(i)
                break
        else:
            groups.append([i])
    return groups
