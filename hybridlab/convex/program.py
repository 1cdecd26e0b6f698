"""A QP, and what can be proven about it.

With ``n`` variables ``w`` and ``r`` rows, the program is ::

    minimise  w'Hw / 2 + f'w + constant   subject to   lower <= [w; A w] <= upper

Both proofs below rest on weak duality, and hold however inexact a solver's answer is. Take any
point ``w`` and any multipliers ``y`` of the rows. The Lagrangian is at most the objective at each
feasible point, and being convex it lies above its tangent plane at ``w``. The least value of that
plane on the box of the variables is therefore a lower bound. With no objective, a positive lower
bound proves that no point is feasible.
"""

from math import inf, ulp
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array

ROUNDING = 4 * ulp(1)  # the relative error of a short sum of products
TOLERANCE = 1e-9  # the violation of a row that a solver may leave; a row's set has a size near 1
FEASIBLE = 10 * TOLERANCE  # the violation that is then accepted


class QP(NamedTuple):
    """The arrays of a quadratic program.

    `lower` and `upper` have ``n + r`` entries. All are finite, except that a row may have minus
    infinity as its lower limit. `unit` is the rough size of the objective's coefficients, by which
    they are divided for a solver.
    """

    H: Array
    f: Array
    constant: float
    A: Array
    lower: Array
    upper: Array
    unit: float


def unit_of(H: Array, f: Array) -> float:
    """Choose a `unit` for a QP. The least curvature is best, since a solver adds a little to it."""
    curvatures = H.diagonal().tolist()
    noise = 1e-7 * max(curvatures or [0])
    steepest = max(map(abs, f.tolist() or [0]))
    least = min([each for each in curvatures if each > noise] or [steepest])
    return max(least, 1e-6 * steepest) or 1.0


class Answer(NamedTuple):
    """What is proven about a QP.

    `lower_bound` is infinite if it is infeasible. If it is, or if the solvers are unsure, there is
    no `minimiser`. There is a multiplier for each limit on ``[w; A w]``: positive for an upper
    limit, and negative for a lower one. At every feasible point, the objective is above the bound
    by at least the multipliers times the slacks, plus ``d'Hd / 2`` at a distance ``d`` from the
    minimiser. There are no `multipliers` if the proof has used up that curvature.
    """

    lower_bound: float
    minimiser: Array | None = None
    multipliers: Array | None = None


INFEASIBLE = Answer(inf)
UNSURE = Answer(-inf)


class Verdict(NamedTuple):
    """What a claim proves: an `Answer`'s `lower_bound` and `multipliers`.

    The `gap` reaches from that bound up to the value of the claim's point, and `violation` says by
    how much that point breaks its worst limit.
    """

    lower_bound: Any
    multipliers: Any
    gap: Any
    violation: Any


def check_minimum(qp: QP, w: Array, y: Array) -> Verdict:
    """Prove a lower bound from a claimed minimiser `w`, with the multipliers `y` of the rows.

    To check several claims at once, stack them as the rows of `w`, `y` and ``qp.f``.
    """
    H, f, constant, A, lower, upper, _ = qp
    dot: Any = np.ndarray.dot if w.ndim == 1 else np.vecdot  # the first is quicker
    curvature = w.dot(H)
    quadratic = 0.5 * dot(w, curvature)
    linear = dot(w, f)
    point = np.concatenate([w, w.dot(A.T)], -1)

    # Whatever slope the rows leave to the Lagrangian is a multiplier of the box.
    slope = curvature + f + y.dot(A)
    multipliers = np.concatenate([-slope, y], -1)
    above = point - upper
    below = lower - point
    violation = _largest(np.maximum(above, below), -1, initial=0.0)
    weights = abs(multipliers)
    gap = -dot(weights, np.where(multipliers < _ZERO, below, above))

    sizes = abs(constant) + quadratic + abs(linear) + dot(weights, abs(point))
    lower_bound = constant + quadratic + linear - gap - ROUNDING * (sizes + abs(gap))
    return Verdict(lower_bound, multipliers, gap, violation)


def proves_infeasibility(qp: QP, y: Array) -> bool:
    """Whether the rows, added up with the weights `y`, give an inequality that no point meets."""
    n = len(qp.f)
    y = with_valid_signs(qp, y)
    origin = np.zeros(n)
    no_objective = QP(np.zeros((n, n)), origin, 0.0, *qp[3:])
    margin = check_minimum(no_objective, origin, y).lower_bound

    # Rows that miss each other by less than rounding can explain are taken to meet.
    extent = np.maximum(qp.upper[:n], -qp.lower[:n])
    doubt = 0.1 * TOLERANCE + 2 * ROUNDING * abs(qp.A).dot(extent)
    return bool(margin > abs(y).dot(doubt))


def with_valid_signs(qp: QP, y: Array) -> Array:
    """Set to zero the multipliers of lower limits that do not exist."""
    return np.where(qp.lower[len(qp.f) :] == -inf, np.maximum(y, 0), y)


_ZERO = np.zeros(())  # NumPy compares with an array sooner than with a number
_largest = np.maximum.reduce  # as the method `max`, without its overhead
