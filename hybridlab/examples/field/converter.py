"""A three-level inverter that drives an induction motor.

The model is that of Stellato, Geyer and Goulart, with the constants of the power converter example
of miOSQP. The terminal cost and the limits on the state were chosen for this project.

Quantities are per unit. The entries of the state are:

====== ==========================================================
0, 1   the stator current
2, 3   the rotor flux
4, 5   the reference for the current, which rotates
6 to 8 the level of each phase in the step before
9, 10  a filter that estimates the switching frequency
11     the frequency wanted, which is constant
====== ==========================================================
"""

from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from ..._checks import MAX_HORIZON, Array, count, vector
from ...convex.polytope import Polytope
from ...convex.quadratic import Quadratic
from ...hybrid.problem import Problem
from ...hybrid.system import HybridSystem, Transition

STATOR_RESISTANCE = 0.0108
ROTOR_RESISTANCE = 0.0091
MUTUAL_REACTANCE = 2.3489
ROTOR_REACTANCE = 0.1104 + MUTUAL_REACTANCE
DETERMINANT = 0.6266  # of the matrix of reactances
ROTOR_SPEED = 0.9911
LINK_VOLTAGE = 1.930
PERIOD = 25e-6  # of a step, in seconds
BASE_FREQUENCY = 50  # Hz
WANTED_FREQUENCY = 300  # Hz, for each of the devices
DEVICES = 12
FILTER_POLE = 1 - 1 / 800
DISCOUNT = 0.95

# The errors that cost: two of the current, and one of the switching frequency.
ENTRY = np.eye(12)
ERRORS = np.vstack([ENTRY[:2] - ENTRY[4:6], 5.5 * (ENTRY[11] - ENTRY[10])])
ERROR = Quadratic(ERRORS.T @ ERRORS)

LIMITS = Polytope.box([-2] * 6 + [-1] * 3 + [0, 0, 1], [2] * 6 + [1] * 3 + [3, 3, 1])
LEVELS = list(product((-1, 0, 1), repeat=3))


def dynamics() -> tuple[Array, Array]:
    """Return A and B, for the input made of the three levels and the size of each one's change."""
    from scipy.linalg import block_diag, expm  # slow to import, and often not needed

    # The motor, in continuous time.
    eye = np.eye(2)
    turn = np.array([[0, -1], [1, 0]])
    losses = STATOR_RESISTANCE * ROTOR_REACTANCE**2 + ROTOR_RESISTANCE * MUTUAL_REACTANCE**2
    stator_decay = losses / (ROTOR_REACTANCE * DETERMINANT)
    rotor_decay = ROTOR_RESISTANCE / ROTOR_REACTANCE
    rotor = -rotor_decay * eye + ROTOR_SPEED * turn
    motor = np.block(
        [
            [-stator_decay * eye, -MUTUAL_REACTANCE / DETERMINANT * rotor],
            [MUTUAL_REACTANCE * rotor_decay * eye, rotor],
        ]
    )
    phases = np.array([[2, -1, -1], [0, 3**0.5, -(3**0.5)]]) / 2
    drive = ROTOR_REACTANCE * LINK_VOLTAGE / (3 * DETERMINANT) * np.eye(4, 2) @ phases

    # One step of everything.
    angle = 2 * np.pi * BASE_FREQUENCY * PERIOD
    smoothing = [[FILTER_POLE, 0], [1 - FILTER_POLE, FILTER_POLE]]
    A = block_diag(expm(motor * angle), expm(turn * angle), np.zeros((3, 3)), smoothing, 1)
    B = np.zeros((12, 6))
    B[:4, :3] = np.linalg.solve(motor, (A[:4, :4] - np.eye(4)) @ drive)
    B[6:9, :3] = np.eye(3)
    B[9, 3:] = (1 - FILTER_POLE) / (WANTED_FREQUENCY * DEVICES * PERIOD)
    return A, B


def converter(state: ArrayLike, horizon: int = 3) -> Problem:
    """Return the problem of tracking a current, with three phases at levels -1, 0 or 1.

    A phase moves by at most one level in a step. Each change feeds a filter, so the dynamics depend
    on the old levels and the new: the modes are the 27 triples of levels, and there is no other
    input. The cost is discounted, which makes it change with time.
    """
    A, B = dynamics()
    drifts = {}
    for old, new in product(LEVELS, LEVELS):
        change = abs(np.subtract(new, old))
        if change.max() <= 1:
            drifts[old, new] = B @ [*new, *change]
    systems = []
    for left in range(count(horizon, "the horizon", 1, MAX_HORIZON), 0, -1):
        cost = DISCOUNT**-left * ERROR
        steps = [Transition(*pair, A, [], drift, cost=cost) for pair, drift in drifts.items()]
        systems.append(HybridSystem(dict.fromkeys(LEVELS, LIMITS), steps))
    levels = tuple(map(round, vector(state, "the initial state", 12)[6:9]))
    return Problem(
        systems,
        state=state,
        mode=[levels],
        target=LEVELS,
        horizon=horizon,
        exact_length=True,
        terminal_cost=10 * ERROR,
    )
