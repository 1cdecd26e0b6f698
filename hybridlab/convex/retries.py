"""Second tries at a QP whose first answer failed its check.

Nearly all such QPs are badly scaled: a heavy penalty beside a light cost, a huge box around a small
solution, or a set with no interior. So a retry poses the same QP in other units, or sharpens the
answer that it got. Retries make claims, like a back end, and need not be right.
"""

from collections.abc import Iterator
from math import inf
from typing import Any

import numpy as np

from .._checks import Array
from .backends import Claim, Daqp, Highs
from .program import QP, ROUNDING, TOLERANCE, Verdict, check_minimum, with_valid_signs

NEARLY_ACTIVE = 1e-7  # a limit this near is taken to bind; more would suit a rougher solver

# Each row's slack, and the settings of DAQP. The second pair suits flat sets: with a negative
# `eta_prox`, DAQP stops as soon as it judges that it cannot do better.
EXACT_THEN_LENIENT = (
    (0, {"eps_prox": -1e-6, "eta_prox": 1e-13}),
    (2 * TOLERANCE, {"eps_prox": -1e-2, "eta_prox": -1}),
)


def retries(qp: QP) -> Iterator[Claim | None]:
    """Yield the claim of HiGHS if it finds no feasible point, and DAQP's in other units."""
    rows_alone = qp._replace(H=0 * qp.H, f=0 * qp.f)
    claim = Highs(rows_alone).solve(rows_alone)
    if claim and claim.minimiser is None:
        yield claim
    for scale in _scales(qp):
        for slack, settings in EXACT_THEN_LENIENT:
            yield _in_other_units(qp, scale, slack, settings)


def _scales(qp: QP) -> Iterator[Array]:
    """Yield units for the variables: from the objective, from the rows, from the box."""
    n = len(qp.f)
    widths = qp.upper[:n] - qp.lower[:n]
    widths = np.where(widths > 0, widths, 1)
    by_rows = np.minimum(widths, 1 / np.maximum(abs(qp.A).max(0, initial=0), 1e-300))

    # Give every variable the same effect on the objective, but no unit beyond what the rows allow.
    curvature = qp.H.diagonal()
    effects = curvature * by_rows**2 + abs(qp.f) * by_rows
    if effects.any():
        effect = effects[effects > 0].min()
        by_curvature = np.minimum(by_rows, np.sqrt(effect) / np.sqrt(np.maximum(curvature, 1e-300)))
        yield np.minimum(by_curvature, effect / np.maximum(abs(qp.f), 1e-150))
    yield by_rows
    yield widths


def _in_other_units(qp: QP, scale: Array, slack: float, settings: Any) -> Claim | None:
    """Return DAQP's claim with the variables measured in `scale`, and with rows of size 1."""
    A = qp.A * scale
    sizes = abs(A).max(1, initial=0)
    sizes[sizes == 0] = 1
    margin = np.append(0 * scale, np.full(len(sizes), slack))
    lower, upper = [qp.lower - margin, qp.upper + margin] / np.append(scale, sizes)
    H = qp.H * scale * scale[:, None]
    f = qp.f * scale
    unit = H.max(initial=0) or np.median(abs(f[f != 0]) if f.any() else 1)
    scaled = QP(H, f, 0.0, A / sizes[:, None], lower, upper, float(unit))

    backend = Daqp(scaled, zero_tol=1e-16, primal_tol=1e-12, **settings)
    if claim := backend.solve(scaled):
        w = None if claim.minimiser is None else scale * claim.minimiser
        return Claim(w, claim.multipliers / sizes)
    return None


def sharpened(qp: QP, w: Array, y: Array) -> Iterator[tuple[Array, Verdict]]:
    """Check a claim in ever more costly ways. Yield each point checked, with its verdict."""
    n = len(w)
    yield w, check_minimum(qp, w, y)
    if not (np.isfinite(w).all() and np.isfinite(y).all() and np.isfinite(qp.H).all()):
        return
    w, y = polished(qp, np.clip(w, qp.lower[:n], qp.upper[:n]), with_valid_signs(qp, y))
    yield w, check_minimum(qp, w, y)
    yield w, _with_curvature(qp, w, y)


def polished(qp: QP, w: Array, y: Array) -> tuple[Array, Array]:
    """Guess which limits bind, and take a Newton step on the optimality conditions."""
    n = len(w)
    point = np.concatenate([w, qp.A @ w])
    at_upper = qp.upper - point < point - qp.lower
    limits = np.where(at_upper, qp.upper, qp.lower)
    binding = abs(limits - point) <= NEARLY_ACTIVE * (1 + abs(point))
    binding[n:] &= (y != 0) | (point > qp.upper)[n:] | (point < qp.lower)[n:]
    free, rows = ~binding[:n], binding[n:]

    w = np.where(free, w, limits[:n])
    y = np.where(rows, y, 0)
    A = qp.A[rows][:, free]
    H = qp.H[free][:, free] / qp.unit
    system = np.block([[H, A.T], [A, np.zeros((len(A), len(A)))]])
    slope = (qp.H @ w + qp.f + y @ qp.A)[free] / qp.unit
    residual = np.concatenate([slope, (qp.A @ w - limits[n:])[rows]])
    step = np.linalg.lstsq(system, -residual, 1e-14)[0]
    w[free] += step[: len(H)]
    y[rows] += step[len(H) :] * qp.unit
    return w, with_valid_signs(qp, y)


def _with_curvature(qp: QP, w: Array, y: Array) -> Verdict:
    """Check a claim by a parabola below the Lagrangian, which a huge box does not drag down.

    If ``H`` is at least ``diag(mu)``, moving variable i gains at most ``slope**2 / (2 mu[i])``.
    """
    n = len(w)
    curved = qp.H.diagonal() > 0
    root = np.sqrt(qp.H.diagonal()[curved])
    least = np.linalg.eigvalsh(qp.H[curved][:, curved] / root / root[:, None]).min(initial=1)
    mu = max(least - n * ROUNDING, 0) * qp.H.diagonal()

    # So the box may be cut down to half the distance to the bottom of each parabola.
    slope = qp.H @ w + qp.f + y @ qp.A
    reach = np.divide(abs(slope), 2 * mu, out=np.full(n, inf), where=mu > 0)
    lower = np.concatenate([np.maximum(qp.lower[:n], w - reach), qp.lower[n:]])
    upper = np.concatenate([np.minimum(qp.upper[:n], w + reach), qp.upper[n:]])
    return check_minimum(qp._replace(lower=lower, upper=upper), w, y)._replace(multipliers=None)
