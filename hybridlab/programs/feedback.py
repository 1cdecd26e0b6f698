"""Feedback that keeps the QPs of long horizons well scaled when the dynamics are unstable.

Eliminating the states multiplies the dynamics together, so the matrices grow with each step. With
the input written as ``u = K x + w``, where ``K`` has shape (m, n), they grow only as the powers of
``A + B K`` do. This is a mere change of variables: a poor gain costs precision, and nothing else.

Both functions take the dynamics in units in which the sets have a size near 1.
"""

from math import inf

import numpy as np

from .._checks import MAX_HORIZON, Array, Indices
from ..convex.boxes import span

# Feedback turns the limits on the inputs into rows, which makes a QP slower. Without it, the
# condition number of the QP is about the square of this growth.
LARGEST_GROWTH = 100


def steps_without_feedback(A: Array, most: int = MAX_HORIZON) -> float:
    """Return a number of steps over which the powers of `A` grow harmlessly, or inf past `most`."""
    steps = 0
    power = A
    largest = LARGEST_GROWTH * abs(A - np.diag(A.diagonal())).max(initial=1)
    while steps < most:
        if abs(power).max(initial=0) > largest:
            return steps
        steps = 2 * steps or 1
        power = power @ power
    return inf


def feedback_for(
    dynamics: Array, inputs: Indices, lower: Array, upper: Array
) -> tuple[Array, Array, Array] | None:
    """Return the gain ``K`` of a linear-quadratic regulator, and the limits that ``w`` then has.

    `dynamics` acts on a vector whose limits are `lower` and `upper`. It begins with the state, and
    its entries `inputs` are steered. The result is None if the gain does not slow the growth.
    """
    n = len(dynamics)
    A, B = dynamics[:, :n], dynamics[:, inputs]
    P = np.eye(n)
    for _ in range(40):
        K = -np.linalg.pinv(np.eye(len(inputs)) + B.T @ P @ B) @ B.T @ P @ A
        P = np.eye(n) + A.T @ P @ (A + B @ K)
        P *= min(1, 1e8 / abs(P).max())  # it grows without limit if B cannot stabilise A
    if steps_without_feedback(A + B @ K) <= steps_without_feedback(A):
        return None
    least, most = span(K, lower[..., :n], upper[..., :n])
    return K, lower[..., inputs] - most, upper[..., inputs] - least
