"""The vertices of a bounded set ``{z : A z <= b}``, with ``A`` of shape (r, d).

Qhull intersects half-spaces around a point that lies strictly inside them all. A flat set has no
such point, so it is first restricted to a hyperplane that holds it, as often as needed. At the end
each vertex is computed again from d of the rows that meet there, which makes it exact to rounding.
"""

import numpy as np

from .._checks import Array
from .frame import NEGLIGIBLE, Extent
from .linear import deepest

# A row that passes this close to a point, in the frame, meets it. Rows that meet at a small angle
# magnify their noise, so it is well above what is negligible in a row.
CLOSE = 1e-7


def find_vertices(A: Array, b: Array, extent: Extent) -> Array:
    """Return the vertices of a set that is not empty, in lexicographic order."""
    frame = extent.frame(A, b)
    reach = (extent.upper - frame.centre) / frame.scale
    local = _corners(frame.A, frame.b - frame.noise).clip(-reach, reach)

    # Points at which the same rows meet are one vertex.
    meets, first = np.unique(frame.b - local @ frame.A.T <= CLOSE, axis=0, return_index=True)
    local = local[first]
    points = frame.centre + frame.scale * local

    # Rows of like size make for good pivots, and powers of two scale them without rounding.
    exponents = np.frexp(abs(A * frame.scale).max(axis=1))[1]
    rows = np.ldexp(np.column_stack([A, b]), -exponents[:, None])
    for point, meeting in zip(points, meets, strict=True):
        basis = rows[meeting][_independent(frame.A[meeting])]
        if len(basis) == len(point):
            exact = np.linalg.solve(basis[:, :-1], basis[:, -1])
            if (abs(exact - point) <= CLOSE * frame.scale).all():
                point[:] = exact
    return points[np.lexsort(np.round(local / CLOSE).T[::-1])]


def _corners(A: Array, b: Array) -> Array:
    """Return the vertices of a set in the unit box, some of them more than once."""
    d = A.shape[1]

    # Drop the rows that hardly vary, such as the two sides of a flat set once it is restricted.
    # Each restriction magnifies their noise.
    size = np.linalg.norm(A, axis=1)
    varies = size > CLOSE
    A = np.vstack([A[varies] / size[varies, None], np.eye(d), -np.eye(d)])
    b = np.append(b[varies] / size[varies], np.full(2 * d, 2.0))

    if d == 1:
        limits = b / A[:, 0]
        return np.array([[limits[A[:, 0] < 0].max()], [limits[A[:, 0] > 0].min()]])

    _, multipliers, inner = deepest(A, b)
    slack = b - A @ inner
    if slack.min() > NEGLIGIBLE:
        return inner + _intersect(A, slack)

    # The set is flat, and the row with the largest multiplier holds with equality on all of it.
    normal = A[multipliers.argmax()]
    plane = np.linalg.svd(normal[None])[2][1:]
    span = 2 * np.sqrt(d)  # the diameter of the box, so that the restricted set fits a unit box
    return inner + span * _corners(A @ plane.T, slack / span) @ plane


def _intersect(A: Array, slack: Array) -> Array:
    """Return the vertices of ``A y <= slack``, which holds the origin strictly inside."""
    # Slow to import, and often not needed.
    from scipy.spatial import HalfspaceIntersection, QhullError

    halfspaces = np.column_stack([A, -slack])
    origin = np.zeros(A.shape[1])
    try:
        return HalfspaceIntersection(halfspaces, origin).intersections
    except QhullError:  # many rows meet almost in one point: let Qhull shake them apart
        return HalfspaceIntersection(halfspaces, origin, qhull_options="QJ").intersections


def _independent(rows: Array) -> Array:
    """Choose as many independent rows as possible, each far from the span of those before it."""
    from scipy.linalg.lapack import dgeqp3  # the QR factorisation with pivoting

    factors, order, *_ = dgeqp3(rows.T)
    rank = (abs(factors.diagonal()) > NEGLIGIBLE).sum()
    return np.sort(order[:rank] - 1)  # LAPACK counts from 1
