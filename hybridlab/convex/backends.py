"""DAQP, HiGHS and OSQP behind one interface.

A back end is made for the objective and the rows of a `QP`, and then solves it with any limits,
each time starting from its last solution. It counts the `products`, or multiplications,
that its work roughly takes. Nothing that it says is trusted: `Solver` checks every claim.
"""

import ctypes
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from threading import Lock, get_ident
from typing import Any, NamedTuple

import daqp
import numpy as np

from .._checks import Array
from .clock import remaining
from .program import QP, TOLERANCE


class Claim(NamedTuple):
    """A `minimiser` and the `multipliers` of the rows, which alone claim infeasibility."""

    minimiser: Array | None
    multipliers: Array


# DAQP makes a singular H definite by adding `eps_prox`, and iterates until the effect of that is
# below `eta_prox`. A larger `eps_prox` is safer and needs more iterations.
DAQP_SETTINGS = {
    "eps_prox": -1e-3,
    "eta_prox": TOLERANCE / 10,
    "primal_tol": TOLERANCE,
    "sing_tol": 1e-13,
}
FEW_ROUNDS = {"eps_prox": -1e-5, "zero_tol": 1e-16}  # DAQP keeps the first above the second's root
ITERATIONS_PER_VARIABLE = 25  # a solve that needs more is going in circles, and a retry is quicker
LARGEST_ONE_OFF = 20  # variables; a larger QP is worth a workspace from its first solve on
PRODUCTS_PER_ENTRY = 14  # of the factor of the active rows, which each iteration updates
SOFTENED = {"rho_soft": 1e-9, "primal_tol": TOLERANCE}  # the settings for a certificate
SOFT = 8  # DAQP's mark for a row that may be violated at a price


class Daqp:
    """DAQP, a dual active-set method."""

    products = 0.0
    _model: Any = None
    _softened: Any = None
    _is_used = False
    _active = 0  # the limits that bound the last minimiser

    def __init__(self, qp: QP, **settings: float) -> None:
        self._settings = DAQP_SETTINGS | settings
        self._settings["iter_limit"] = ITERATIONS_PER_VARIABLE * (len(qp.f) + 10)

    def solve(self, qp: QP) -> Claim | None:
        """Solve a QP that differs from the first at most in its limits."""
        n = len(qp.f)
        if not self._is_used and n <= LARGEST_ONE_OFF:
            H = qp.H / qp.unit
            result = daqp.solve(H, qp.f / qp.unit, qp.A, qp.upper, qp.lower, **self._settings)
        elif self._update(qp):
            result = self._model.solve()
        else:
            return self._certificate(qp)
        self._is_used = True
        w, _, flag, info = result
        before = self._active
        if flag > 0:
            self._active = len(info["lam"].nonzero()[0])

        # On average, an iteration has the mean of the active limits before and after the solve.
        # A singular QP takes further rounds, which DAQP calls nodes. Each may need a new factor.
        active = (before + self._active) / 2
        iterations = info["iterations"] + max(info["nodes"] - 1, 0) * active / 4
        self.products += PRODUCTS_PER_ENTRY * iterations * active**2
        return Claim(w, info["lam"][n:] * qp.unit) if flag > 0 else self._certificate(qp)

    def solve_each(self, qp: QP, linear_terms: Array) -> tuple[Array, Array]:
        """Return a minimiser and multipliers for each linear term; zeros from a failure on.

        The back end must only ever serve this one QP.
        """
        W = np.zeros(linear_terms.shape)
        multipliers = np.zeros((len(W), len(qp.upper)))
        if W.size and (self._model or self._update(qp)):
            for i, f in enumerate(linear_terms / qp.unit):
                self._model.update(f=f)
                w, _, flag, info = self._model.solve()
                if flag <= 0:
                    break
                W[i] = w
                multipliers[i] = info["lam"]
        return W, multipliers[:, len(qp.f) :] * qp.unit

    def _update(self, qp: QP) -> bool:
        """Hand a QP to DAQP's workspace, and say whether it was accepted."""
        if self._model is None:
            self._settings["time_limit"] = min(remaining(), 1e9)  # a one-off needs none
            arrays = qp.H / qp.unit, qp.f / qp.unit, qp.A, qp.upper, qp.lower
            self._model = _workspace(self._settings, *arrays)
            self.products += len(qp.f) * qp.A.size
            return self._model is not None
        lower = np.minimum(qp.lower, qp.upper - TOLERANCE / 1000)  # a new equality costs a set-up
        return self._model.update(bupper=qp.upper, blower=lower) >= 0

    def _certificate(self, qp: QP) -> Claim | None:
        """DAQP gives no proof of infeasibility, but the violations of softened rows make one."""
        n = len(qp.f)
        sense = np.zeros(len(qp.upper), np.intc)
        sense[n:] = SOFT
        nearest = np.eye(n), np.zeros(n), qp.A, qp.upper, qp.lower, sense
        if n <= LARGEST_ONE_OFF:
            _, _, flag, info = daqp.solve(*nearest, **SOFTENED)
        else:
            model = self._softened = self._softened or _workspace(SOFTENED, *nearest)
            if not model or model.update(bupper=qp.upper, blower=qp.lower) < 0:
                return None
            _, _, flag, info = model.solve()
        self.products += info["iterations"] * qp.A.size // 2
        return Claim(None, info["lam"][n:]) if flag > 0 else None


def _workspace(settings: dict[str, float], *arrays: Any) -> Any:
    """Set DAQP up for a series of solves. Return None if it refuses."""
    model = daqp.Model()
    model.settings = settings  # before the set-up, which depends on them
    return model if model.setup(*arrays)[0] >= 0 else None


HIGHS_OPTIONS: dict[str, Any] = {
    "output_flag": False,
    "presolve": "off",  # it would forget the last basis, and gives no proof of infeasibility
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,
    "simplex_scale_strategy": 0,  # the rows have a size near 1 already
}


class Highs:
    """The simplex method of HiGHS, for a QP whose ``H`` is zero."""

    def __init__(self, qp: QP) -> None:
        import highspy  # slow to import, and often not needed

        self.products = 0
        self._highs: Any = highspy.Highs()
        for name, value in HIGHS_OPTIONS.items():
            self._highs.setOptionValue(name, value)
        r, n = qp.A.shape
        self._highs.setOptionValue("simplex_iteration_limit", ITERATIONS_PER_VARIABLE * (r + n))
        rows, columns = np.nonzero(qp.A)
        starts = rows.searchsorted(range(r))
        self._highs.addVars(n, qp.lower[:n], qp.upper[:n])
        self._highs.changeColsCost(n, np.arange(n), qp.f / qp.unit)
        entries = qp.A[rows, columns]
        self._highs.addRows(r, qp.lower[n:], qp.upper[n:], len(rows), starts, columns, entries)

    def solve(self, qp: QP) -> Claim | None:
        """Solve a QP that differs from the first at most in its limits."""
        highs = self._highs
        r, n = qp.A.shape
        if highs.getNumRow() < r:  # it refuses rows with huge numbers
            return None
        highs.changeColsBounds(n, np.arange(n), qp.lower[:n], qp.upper[:n])
        highs.changeRowsBounds(r, np.arange(r), qp.lower[n:], qp.upper[n:])
        highs.setOptionValue("time_limit", highs.getRunTime() + remaining())
        highs.run()
        self.products += highs.getInfoValue("simplex_iteration_count")[1] * qp.A.size // 2
        status = highs.getModelStatus().name
        if status == "kOptimal":
            solution = highs.getSolution()
            return Claim(np.array(solution.col_value), np.array(solution.row_dual) * -qp.unit)
        if status == "kInfeasible":
            return Claim(None, -highs.getDualRay()[2])
        return None


# OSQP misses a Ctrl-C while it polishes, so `retries.polished` does that work.
OSQP_SETTINGS = {
    "eps_abs": TOLERANCE,
    "eps_rel": TOLERANCE,
    "eps_prim_inf": 1e-7,
    "max_iter": 4000,
    "adaptive_rho_interval": 25,  # the default depends on the clock
    "polishing": False,
    "verbose": False,
}
_one_at_a_time = Lock()  # all threads share the handler of Ctrl-C, which OSQP swaps, and stdout


class _Muted:
    """Stands in for a stream, and drops what one thread writes."""

    def __init__(self, stream: Any) -> None:
        self.stream = stream
        self.thread: int | None = get_ident()

    def write(self, text: str) -> int:
        return len(text) if get_ident() == self.thread else self.stream.write(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)


@contextmanager
def _quietly() -> Iterator[None]:
    """Keep OSQP from printing, which it does on any failure. Other threads print as ever."""
    with _one_at_a_time:
        muted = sys.stdout = _Muted(sys.stdout)
        try:
            yield
        finally:
            muted.thread = None
            if sys.stdout is muted:
                sys.stdout = muted.stream


class Osqp:
    """OSQP, an operator-splitting method."""

    def __init__(self, qp: QP) -> None:
        import osqp  # slow to import, and often not needed
        from scipy import sparse

        self.products = 0
        self._solver = osqp.OSQP()
        H = sparse.csc_matrix(np.triu(qp.H / qp.unit))
        rows = sparse.csc_matrix(np.vstack([np.eye(len(qp.f)), qp.A]))
        lower, upper = np.clip([np.minimum(qp.lower, qp.upper), qp.upper], -1e30, 1e30)
        try:
            with _quietly():
                self._solver.setup(H, qp.f / qp.unit, rows, lower, upper, **OSQP_SETTINGS)
        except (osqp.OSQPException, ValueError):
            self._solver = None

    def solve(self, qp: QP) -> Claim | None:
        """Solve a QP that differs from the first at most in its limits."""
        if self._solver is None or not (qp.lower <= qp.upper).all():
            return None
        lower, upper = np.clip([qp.lower, qp.upper], -1e30, 1e30)
        self._solver.update_settings(time_limit=min(remaining(), 1e9))
        with _quietly():
            self._solver.update(l=lower, u=upper)
            result = self._solver.solve(raise_error=False)
            interrupted = result.info.status == "interrupted" or _saw_ctrl_c(self._solver)
        if interrupted:
            signal.raise_signal(signal.SIGINT)  # OSQP took it, so pass it on
            return None
        self.products += result.info.iter * (qp.H.size + qp.A.size)
        n = len(qp.f)
        if "primal infeasible" in result.info.status:
            return Claim(None, result.prim_inf_cert[n:])
        return Claim(result.x, result.y[n:] * qp.unit)


def _saw_ctrl_c(solver: Any) -> bool:
    """Read OSQP's own flag, since its status misses a Ctrl-C that comes in its last iteration."""
    with suppress(AttributeError, OSError):  # a build may not export the flag
        return bool(_library(solver.ext.__file__).osqp_is_interrupted())
    return False


_library = cache(ctypes.CDLL)

Backend = Daqp | Highs | Osqp
BACKENDS: dict[str, type[Backend]] = {"daqp": Daqp, "osqp": Osqp}  # those that take any QP
