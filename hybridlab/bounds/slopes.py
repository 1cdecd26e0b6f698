"""Choosing the slopes of cuts (Chapter 9; Chapter 15 for many feasibility cuts at once).

The best optimality cut at a state ``x`` maximises ``b(a) + a x`` over the slope ``a``. That is a
concave problem, and the cutting-plane method solves it: each intercept reveals a contact with
the backup's graph, and the next trial takes the slope of the highest plane below all the contacts.

Nothing here needs to be exact, so its QPs go unchecked. `Backup.intercepts` makes each cut valid.
"""

from math import inf

import numpy as np

from .._checks import Array
from ..convex.backends import Daqp
from ..convex.program import QP, check_minimum
from .backup import Backup, Cuts

# A spring holds the state while a slope is measured. A stiffer one holds it better, and gives
# needlessly steep cuts at the edge of the states that can finish.
SPRING_STIFFNESS = 1e3
# Steep slopes do well at one state and badly at its neighbours. A larger penalty gives cuts that
# are lower at their state and serve more widely, which suits cuts that are spread over many states.
STEEPNESS_PENALTY = 1e-2  # for each state
LARGEST_PENALTY = 0.1


def best_optimality_cuts(backup: Backup, samples: Array, trials: int) -> tuple[Array, Cuts]:
    """Search for the highest cut at each of the states `samples`.

    Returns the samples, moved to states that can go on, and the cuts, of which the first is flat.
    """
    samples, slopes = _tangents(backup, samples)
    cuts = backup.intercepts(_rounded(np.vstack([0 * samples[0], slopes])))
    first = range(len(cuts.slopes))
    for _ in range(trials if len(backup.heights) else 0):
        slopes = _promising_slopes(backup, samples, cuts.at(samples).max(1))
        if not len(slopes):
            break
        cuts = cuts.joined(backup.intercepts(slopes))
    highest = cuts.at(samples).round(7).argmax(1)
    return samples, cuts.select(np.array(sorted({*first, *highest.tolist()})))


def best_feasibility_cuts(backup: Backup, rays: Array) -> Cuts:
    """Enclose the states that can finish: along the axes, and along `rays` from their middle."""
    n = backup.n
    along_axes = backup.intercepts(np.vstack([np.eye(n), -np.eye(n)]))
    facets = along_axes
    for _ in range(2 if len(backup.heights) and n > 1 else 0):
        # Take the hull of the states seen so far, in axes that make it round.
        offsets = backup.contacts - backup.contacts.mean(0)
        variances, axes = np.linalg.eigh(offsets.T @ offsets / len(offsets))
        whitening = axes / np.sqrt(abs(variances) + 1e-8) @ axes.T

        # The facet that a ray hits has the normal that goes furthest along the ray.
        normals = _minimisers(1e-3 * np.eye(n), -rays, offsets @ whitening, np.ones(len(offsets)))
        normals = normals @ whitening
        facets = backup.intercepts(
            _rounded(normals / (abs(normals).max(1, keepdims=True) + 1e-100))
        )
    return along_axes.joined(facets)


def _tangents(backup: Backup, samples: Array) -> tuple[Array, Array]:
    """Move each sample to a state that can go on; return those, and the best choice's slopes.

    That slope is the dual of the choice's QP: the pull of a stiff spring that holds the state.
    """
    n = backup.n
    best = np.full(len(samples), inf)
    moved = samples.copy()
    slopes = np.zeros(samples.shape)
    for qp in backup.qps.values():
        state_part = np.eye(n, len(qp.f))
        held = qp._replace(H=qp.H + SPRING_STIFFNESS * state_part.T @ state_part)
        backend = Daqp(held)
        W, Y = backend.solve_each(held, qp.f - SPRING_STIFFNESS * samples @ state_part)
        near = W[:, :n]

        stretch = SPRING_STIFFNESS / 2 * ((near - samples) ** 2).sum(1)
        lower_bounds, _, gaps, violations = check_minimum(qp, W, 0 * Y)
        values = (lower_bounds + gaps + stretch).round(6)
        better = (violations < 1e-6) & (values < best)
        if better.any():
            W, _ = backend.solve_each(held, qp.f - SPRING_STIFFNESS * near @ state_part)
            best[better] = values[better]
            moved[better] = near[better]
            slopes[better] = SPRING_STIFFNESS * (near - W[:, :n])[better]
    return moved, slopes


def _promising_slopes(backup: Backup, samples: Array, achieved: Array) -> Array:
    """Find gentle planes that lie below all points seen, and would beat the cuts `achieved`."""
    seen = len(backup.heights)
    states = np.concatenate([backup.contacts, samples])
    width = states.max(0) - states.min(0) + 1e-3
    lowest = backup.heights.min()
    height = backup.heights.max() - lowest + 1e-2

    # Write the contacts and the samples as [1; x], in units that give them a size of 1.
    points = np.ones((len(states), 1 + backup.n))
    points[:, 1:] = (states - backup.contacts.sum(0) / seen) / width
    penalty = min(STEEPNESS_PENALTY * len(samples), LARGEST_PENALTY) * np.eye(1 + backup.n)
    penalty[0, 0] = 0
    planes = _minimisers(penalty, -points[seen:], points[:seen], (backup.heights - lowest) / height)
    hoped_for = lowest + height * np.vecdot(points[seen:], planes)
    promising = hoped_for > achieved + 1e-4 * (1 + abs(achieved))
    return _rounded(planes[promising, 1:] * height / width)


def _minimisers(H: Array, linear_terms: Array, A: Array, b: Array) -> Array:
    """Minimise ``w'Hw / 2 + f'w`` subject to ``A w <= b``, for each linear term ``f``."""
    upper = np.concatenate([np.full(len(H), inf), b])
    qp = QP(H, linear_terms[0], 0.0, A, np.full(len(upper), -inf), upper, 1.0)
    return Daqp(qp).solve_each(qp, linear_terms)[0]


def _rounded(slopes: Array) -> Array:
    """Round slopes and drop repeats, so that rounding errors do not steer what is learned."""
    largest = abs(slopes).max(1, keepdims=True, initial=0)
    spacing = 2.0 ** (np.ceil(np.log2(largest + 1e-6)) - 16)
    rounded = np.rint(slopes / spacing) * spacing
    return np.array(list(dict.fromkeys(map(tuple, rounded.tolist()))))
