"""OSQP prints nothing, and leaves threads and Ctrl-C alone."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hybridlab as hl

from ..replay import assert_optimal
from ..searches import solve
from ..small_problems import UNIT, riccati, stay, step

box = hl.Polytope.box


@pytest.mark.parametrize(("threads", "jobs"), [(2, 4), (4, 8)])
def test_osqp_in_threads_leaves_the_output_alone(threads, jobs, search, capfd):
    def job(_):
        return solve(stay(UNIT, [step(1, 0.1), step(1, 2)], [1], 5), search, qp="osqp")

    before = sys.stdout
    with ThreadPoolExecutor(threads) as pool:
        solutions = list(pool.map(job, range(jobs)))
    assert sys.stdout is before
    print("still here")
    assert capfd.readouterr() == ("still here\n", "")
    for solution in solutions:
        assert_optimal(solution, riccati(1, 2, 5))


@pytest.mark.parametrize("curvature", [1e20, 1e40])
def test_osqp_prints_nothing_when_it_cannot_factor_a_matrix(curvature, capfd):
    """Rounding makes this Hessian indefinite beside the small numbers that OSQP adds to it."""
    for seed in range(5):
        direction = np.random.RandomState(seed).normal(size=(1, 4))
        cost = hl.Quadratic(curvature * direction.T @ direction, [0, 1, 1, 1])
        move = hl.Transition("a", "a", [[1]], [1, 2, 3], inputs=box([-1] * 3, [1] * 3), cost=cost)
        solve(stay(UNIT, [move], [0], 2), None, qp="osqp")
    assert capfd.readouterr() == ("", "")


# The signal comes from a thread of the child, once OSQP is at work on a solve that takes minutes.
CTRL_C = """
import os, signal, sys, threading, time
import hybridlab as hl
from hybridlab.convex.backends import Osqp

signal.signal(signal.SIGINT, signal.default_int_handler)
at_work = threading.Event()
original = Osqp.solve

def announced(self, qp):
    at_work.set()
    return original(self, qp)

def interrupt(delay):
    at_work.wait()
    time.sleep(delay)
    os.kill(os.getpid(), signal.SIGINT)

Osqp.solve = announced
problem = hl.examples.field.vehicle(horizon=72)
for options in ({"bound": "none"}, {"search": "relaxation"}, {}):
    for delay in (0.02, 0.05, 0.11):
        at_work.clear()
        threading.Thread(target=interrupt, args=[delay]).start()
        print(hl.solve(problem, qp="osqp", time_limit=20, **options).reason)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="os.kill would end the process")
def test_osqp_keeps_ctrl_c():
    command = [sys.executable, "-c", CTRL_C]
    child = subprocess.run(command, capture_output=True, text=True, timeout=400)
    assert (child.stdout, child.stderr) == ("interrupted\n" * 9, "")
