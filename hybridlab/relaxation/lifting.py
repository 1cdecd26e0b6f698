"""One dynamics and one cost for all the laws of a step (Chapter 11).

Take one law as the base. Let ``H0`` be a Hessian that is below those of all the laws, so that each
has ``H = H0 + C'C`` for some ``C``. Let ``s`` lead from the base's set point to the law's. Then ::

    cost of a law  =  (z - s)'H0(z - s)  +  v'v  +  a linear cost,      where  v = C z.

So a law is given by four affine *outputs*: the next state, the linear cost, ``s`` and ``v``. ::

    outputs of a law  =  outputs of the base  +  U w,      where  w = E [1; z].

The columns of ``U`` span all the differences, and each law has its own ``E``. With ``w`` as a new
input, every law has the *same* dynamics and cost in ``y = [z; w]``. The laws then differ only in
their sets: each keeps its own limits, and gains the equalities that fix ``w``.

Those sets are described by one list of directions: the axes, and all the rows of all the laws. ::

    lower[law] <= directions y <= upper[law]

For one law that is exact. For several, the least `lower` and the largest `upper` give a polytope
around them all, so only the right-hand sides depend on which laws are allowed.

Steps that differ only in a price or a limit are lifted together, and share ``U`` and the
directions. In the shapes below there are ``K`` steps, with ``P`` laws in all.
"""

from collections.abc import Sequence
from math import inf
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .._checks import Array, Indices
from ..convex.boxes import span
from ..convex.program import ROUNDING, TOLERANCE
from ..convex.quadratic import Quadratic, expand_each
from ..programs.law import Law, units_of

NOISE = 1e-13  # a difference this small, beside the numbers that it came from, is rounding
MOST_COPIED_INPUTS = 16  # copies of the input tighten the relaxation, and make its QP larger
UNLIKE = "the transitions of one step differ too much in scale"


class NoRelaxation(Exception):
    """The relaxed QP does not exist for this problem, or would be too large."""


class Lifted(NamedTuple):
    """Some steps in ``y = [(z - reference) / units; w]``, which has ``d`` entries.

    A step leads to ``x' = dynamics [1; y]``, and costs ``y'Hy + gradient'y + constants[law]``.
    """

    reference: Array  # (K, entries of z)
    units: Array  # (entries of z,)
    inputs: Array  # (inputs, entries of z), from z to the input that is applied
    dynamics: Array  # (K, n, 1 + d)
    H: Array  # (K, d, d)
    gradient: Array  # (K, d)
    constants: Array  # (P,)
    directions: Array  # (r, d), which begin with the axes
    lower: Array  # (P, r)
    upper: Array  # (P, r)


def lifted(laws: Sequence[Law], costs: Sequence[Quadratic], steps: Indices) -> Lifted:
    """Lift some laws, given the quadratic part of each one's cost and the number of its step."""
    stack, base, inputs = _stacked(laws, costs, steps)
    n = len(laws[0].A)
    reference = stack.reference[base]
    size = reference.shape[1]

    # Let the smallest set choose the units, so that one tolerance suits them all.
    own_units = np.where(stack.upper > stack.lower, stack.units, inf).min(0)
    units = np.minimum(units_of(stack.lower.min(0), stack.upper.max(0)), own_units)
    lower = (stack.lower - stack.reference) / units
    upper = (stack.upper - stack.reference) / units

    # Each law's outputs, as a function of [1; z - reference], and those that all have in common.
    H0, roots = _common_curvature(stack.H, steps, base)
    shifts = (stack.set_points - stack.set_points[base][steps]) * H0[steps].any(1)
    moved = np.flatnonzero(shifts.any(0))
    outputs = _outputs(stack, np.vecdot(H0[steps], shifts[:, None]), shifts, moved, roots)
    common = outputs[base]
    common[:, n + 1 :] = 0
    helpers = 1 + np.flatnonzero(~inputs.any(0))[n:]  # at their least price, no law is below zero
    common[:, n, helpers] = np.minimum.reduceat(outputs[:, n, helpers], stack.firsts)

    # Write both in terms of y, and factor the differences.
    noise = NOISE * (abs(outputs) + abs(common)[steps])
    differences = outputs - common[steps]
    scale = np.append(1, units)
    for maps, origin in ((common, reference), (differences, stack.reference)):
        maps[:, :n, 0] += np.vecdot(maps[:, :n, 1:], origin[:, None])
        maps *= scale
    U, E = _factored(differences, units[:n], noise * scale)

    # Whatever U E fails to reproduce must be negligible on each law's box, or be paid for.
    misses = abs(differences - U @ E) + ROUNDING * abs(U) @ abs(E)
    errors = misses[..., 0] + np.vecdot(misses[..., 1:], np.maximum(upper, -lower)[:, None])
    if (errors[:, :n] > TOLERANCE * units[:n]).any():
        raise NoRelaxation(UNLIKE)

    # The rows of U follow the outputs: the next state, the linear cost, then s, and last v.
    maps = np.concatenate([common, [U] * len(base)], 2)
    first_root = n + 1 + len(moved)
    error = np.eye(size, size + U.shape[1]) * units[:, None]  # from y to z - reference - s
    error[moved, size:] = -U[n + 1 : first_root]
    H = error.T @ H0 @ error
    H[:, size:, size:] += U[first_root:].T @ U[first_root:]
    constants = common[steps, n, 0] - errors[:, n]
    template = _template(stack, units, lower, upper, E)
    return Lifted(reference, units, inputs, maps[:, :n], H, maps[:, n, 1:], constants, *template)


def _outputs(stack: Any, pulls: Array, shifts: Array, moved: Indices, roots: Array) -> Array:
    """Stack the next state, the linear cost, the entries of ``s`` that are `moved`, and ``v``.

    The linear cost leaves out what ``H0`` and the set point account for; `pulls` holds ``H0 s``.
    """
    P, n, m = stack.B.shape
    level = stack.level - np.vecdot(shifts, pulls) * (1 + ROUNDING)
    constants = np.column_stack([stack.drift, level, shifts[:, moved]])
    outputs = np.zeros((P, constants.shape[1] + roots.shape[1], 1 + n + m))
    outputs[:, : constants.shape[1], 0] = constants
    outputs[:, :n, 1 : 1 + n] = stack.A
    outputs[:, :n, 1 + n :] = stack.B
    outputs[:, n, 1:] = stack.gradient + 2 * pulls
    outputs[:, constants.shape[1] :, 1:] = roots
    return outputs


def _stacked(
    laws: Sequence[Law], costs: Sequence[Quadratic], steps: Indices
) -> tuple[Any, Indices, Array]:
    """Stack the arrays of the laws, with each cost written around the reference of its step.

    Also return the base of each step, which is its cheapest law, and `Lifted.inputs`. The `rows`
    of the stack are those of all the laws, and its `owners` say whose each is.
    """
    stack: Any = SimpleNamespace()
    for name in ("A", "B", "drift", "lower", "upper", "units", "prices"):
        setattr(stack, name, np.array([getattr(law, name) for law in laws]))
    n, d = len(laws[0].A), costs[0].dimension
    stack.rows = np.concatenate([law.rows for law in laws])
    stack.limits = np.concatenate([law.limits for law in laws])
    stack.owners = np.repeat(np.arange(len(laws)), [len(law.rows) for law in laws])

    embed = np.eye(d, stack.lower.shape[1])  # the helpers come last
    stack.set_points = np.array([cost.reference for cost in costs]) @ embed

    # A step's reference is the point of its base's box that is nearest to the set point.
    nearest = stack.set_points.clip(stack.lower, stack.upper)
    H, _, levels = expand_each(costs, nearest[:, :d])
    stack.H = embed.T @ H @ embed
    stack.firsts = steps.searchsorted(range(steps[-1] + 1))
    base = np.lexsort((levels + np.vecdot(stack.prices, nearest[:, d:]), steps))[stack.firsts]
    reference = nearest[base]
    actuators = _actuators(stack)
    if actuators.any():  # a copy of the input that is not in use stays at zero
        reference[:, n:] = 0

    stack.reference = reference[steps]
    _, gradients, levels = expand_each(costs, stack.reference[:, :d])
    stack.gradient = np.hstack([gradients, stack.prices])
    stack.level = levels + np.vecdot(stack.prices, stack.reference[:, d:])
    inputs = np.eye(d - n, reference.shape[1], n)
    if actuators.any():
        inputs = inputs[:, _copy_inputs(stack, actuators)]
    return stack, base, inputs


def _actuators(stack: Any) -> Indices:
    """Give the laws a number for their ``B``, if each ``B`` deserves its own copy of the input.

    Without copies, ``w`` would let the relaxation push in any actuator's direction for free. With
    them, it pays for each push.
    """
    P, n, m = stack.B.shape
    if n > m and (stack.B[0] != stack.B).any() and not stack.H[:, n:, :n].any():
        kinds, numbers = np.unique(stack.B, axis=0, return_inverse=True)
        directions = np.linalg.matrix_rank(np.hstack(list(kinds)) / stack.units[0, :n, None])
        if directions > m and len(kinds) * m <= MOST_COPIED_INPUTS:
            return numbers.ravel()
    return np.zeros(P, np.intp)


def _copy_inputs(stack: Any, actuators: Indices) -> Indices:
    """Give each actuator its own copy of the input, which is zero unless that actuator is used.

    Return the old entry of ``z`` of which each new one is a copy.
    """
    P, n, m = stack.B.shape
    _, examples = np.unique(actuators, return_index=True)
    entry = np.append(np.arange(n), np.tile(n + np.arange(m), len(examples)))
    owner = np.append(np.full(n, -1), np.repeat(np.arange(len(examples)), m))
    used = (owner < 0) | (owner == actuators[:, None])
    B = np.hstack(stack.B[examples])
    stack.B = np.broadcast_to(B, (P, *B.shape))
    stack.rows = stack.rows[:, entry] * used[stack.owners]
    stack.lower = stack.lower[:, entry] * used
    stack.upper = stack.upper[:, entry] * used
    stack.H = stack.H[:, entry[:, None], entry] * (owner == owner[:, None])
    stack.units = stack.units[:, entry]
    stack.gradient = stack.gradient[:, entry]
    stack.reference = stack.reference[:, entry]
    stack.set_points = stack.set_points[:, entry]
    return entry


def _common_curvature(H: Array, steps: Indices, base: Indices) -> tuple[Array, Array]:
    """Return each step's ``H0`` and each law's ``C``."""
    H0 = H[base]
    differing = np.flatnonzero((H0[steps] != H).any((1, 2)))
    if not len(differing):
        return H0, H[:, :0]
    for law in differing:
        H0[steps[law]] = _smaller(H0[steps[law]], H[law])

    # Take the square root of what is left, in the units in which each Hessian has a unit diagonal.
    sizes = _sizes(H)[:, None]
    values, vectors = np.linalg.eigh((H - H0[steps]) / sizes / sizes.mT)
    if values.min() < -NOISE:
        raise NoRelaxation(UNLIKE)
    roots = vectors * np.sqrt(np.where(values > NOISE, values, 0))[:, None] @ vectors.mT
    return H0, roots * sizes


def _smaller(first: Array, second: Array) -> Array:
    """Return a Hessian below two others: the smaller, along axes that make both diagonal."""
    sizes = _sizes(first + second)
    values, vectors = np.linalg.eigh((first + second) / sizes / sizes[:, None])
    axes = vectors[:, values > NOISE] / np.sqrt(values[values > NOISE]) / sizes[:, None]
    axes = axes @ np.linalg.eigh(axes.T @ first @ axes)[1]
    least = np.minimum(*(np.vecdot(axes.T, axes.T @ H) for H in (first, second)))
    duals = (first + second) @ axes * (np.minimum(first, second).diagonal() > 0)[:, None]
    return duals * np.where(least > NOISE, least, 0) @ duals.T


def _sizes(H: Array) -> Array:
    """Return the square roots of the diagonals of some Hessians, with a tiny number for a zero."""
    return np.sqrt(np.maximum(H.diagonal(0, -1, -2), 1e-100))


def least_rises(H: Array, directions: Array) -> Array:
    """For each Hessian, weigh the directions so that ``y'Hy >= sum of weights * (a'y)**2``.

    Alone, a direction would get ``1 / (a' inv(H) a)``. One move may serve directions that overlap,
    so those share their weight.
    """
    if not directions.size or not H.any():
        return np.zeros((len(H), len(directions)))

    # Change to the coordinates in which H is the identity.
    sizes = _sizes(H)[:, None]
    values, vectors = np.linalg.eigh(H / sizes / sizes.mT)
    parts = directions / sizes @ vectors / np.sqrt(np.maximum(values - NOISE, NOISE))[:, None]

    # There, divide each weight by the sum of its direction's absolute cosines with all of them.
    lengths = np.sqrt(np.vecdot(parts, parts))
    return 1 / (lengths * np.vecdot(abs(parts @ parts.mT), 1 / lengths[:, None]))


def _factored(differences: Array, units: Array, noise: Array) -> tuple[Array, Array]:
    """Return ``U`` and each law's ``E``, such that its differences are ``U E``.

    Each entry of ``w`` is the change in one output. Gaussian elimination picks those outputs, so
    that a choice among a few values keeps its box-like shape.
    """
    laws, height, width = differences.shape
    is_real = abs(differences) > noise
    owners, entries = np.nonzero(is_real.any(1))
    if not len(owners):
        return np.zeros((height, 0)), differences[:, :0]
    matrix = (differences[owners, :, entries] * is_real[owners, :, entries]).T
    noise = noise[owners, :, entries].T
    weights = np.full((height, 1), 1e-100)  # the costs are picked last
    weights[: len(units), 0] = 1 / units

    rows, columns = [], []
    rest = matrix
    while rest.any():
        row, column = divmod(int(abs(rest * weights).argmax()), rest.shape[1])
        rows.append(row)
        columns.append(column)
        factors = rest[:, column, None] / rest[row, column]
        shares = abs(rest[row] / rest[row, column])
        noise = noise + abs(factors) * noise[row] + noise[:, column, None] * shares
        rest = rest - factors * rest[row]
        rest[abs(rest) <= noise] = 0
        rest[row] = 0

    picked = matrix[rows] / abs(matrix[rows]).max(1, keepdims=True)
    E = np.zeros((laws, len(rows), width))
    E[owners, :, entries] = picked.T
    try:
        U = matrix[:, columns] @ np.linalg.inv(picked[:, columns])
    except np.linalg.LinAlgError:
        raise NoRelaxation(UNLIKE) from None
    return U, E


def _template(
    stack: Any, units: Array, lower: Array, upper: Array, E: Array
) -> tuple[Array, Array, Array]:
    """Return the directions, and how far each law reaches along them, given its box."""
    n, rank = stack.A.shape[1], E.shape[1]
    size = len(units)
    d = size + rank

    # A law's limits, and its equalities w = E [1; z], are rows with row [1; y] <= 0.
    offsets = np.vecdot(stack.rows, stack.reference[stack.owners]) - stack.limits
    own = np.column_stack([offsets, stack.rows * units, np.zeros((len(offsets), rank))])
    varying, entries = np.nonzero(E[..., 1:].any(2))  # where w is constant, its axis will do
    fixing = np.hstack([-E[varying, entries], np.eye(rank)[entries]])
    rows = np.vstack([own, fixing, -fixing])
    owners = np.concatenate([stack.owners, varying, varying])

    # Scale each row so that its largest entry is +1. Then a row and its opposite are one direction.
    slopes = np.column_stack([np.zeros(len(rows)), rows[:, 1:]])  # so that there is a largest
    scales = slopes[np.arange(len(rows)), abs(slopes).argmax(1)]
    scales[scales == 0] = 1
    rows = rows / scales[:, None] + 0.0
    candidates = np.concatenate([np.eye(d), rows[:, 1:]])
    numbers: dict[bytes, int] = {}
    places = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in candidates], int)
    directions = np.zeros((len(numbers), d))
    directions[places] = candidates

    # A law's box limits it along every direction, and its own rows do better along theirs.
    along = directions[:, size:] @ E  # with w eliminated
    slopes = directions[:, :size] + along[..., 1:]
    least, most = along[..., 0] + np.squeeze(span(slopes, lower[:, None], upper[:, None]), 2)
    above = scales > 0
    np.minimum.at(most, (owners[above], places[d:][above]), -rows[above, 0])
    np.maximum.at(least, (owners[~above], places[d:][~above]), -rows[~above, 0])

    # Make room for the rounding of the change to these coordinates. A fixed input has none.
    rounding = ROUNDING * abs(stack.reference / units) @ abs(directions[:, :size]).T
    rounding[:, n:d] *= (most > least)[:, n:d]
    return directions, least - rounding, most + rounding
