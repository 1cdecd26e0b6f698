"""Solving quadratic programs, and believing only what passes the checks of `program`."""

from collections.abc import Iterator
from math import inf

import numpy as np

from .._checks import Array, choice
from .backends import BACKENDS, FEW_ROUNDS, LARGEST_ONE_OFF, Backend, Claim, Daqp, Highs
from .clock import remaining
from .program import (
    FEASIBLE,
    INFEASIBLE,
    QP,
    ROUNDING,
    Answer,
    Verdict,
    check_minimum,
    proves_infeasibility,
)
from .retries import retries, sharpened

GAP = 1e-8  # the accepted distance from a minimum to its proven bound, as a fraction of the minimum
CUT_GAP = 100 * GAP  # for cuts; a looser one weakens them a little, and saves retries
RETRY_ITERATIONS = 1000  # what a retry counts for; it starts cold, and often runs until stopped


class Solver:
    """Solves QPs with the back end `name`, and with the other if no claim passes the check.

    Attributes
    ----------
    solved, retried, unsure : int
        The QPs solved, those passed on to the second back end, and those that neither settled.
    calls, products : number
        The calls to a back end, and roughly the multiplications that those took. These
        measure the work done, and unlike the clock they are the same in every run.
    cost_size : float
        The size of the costs that matter. A minimum nearer to 0 needs no more digits than that.
    """

    def __init__(self, name: str = "daqp") -> None:
        choice(name, BACKENDS, "qp")
        self.name = name
        self.solved = 0
        self.retried = 0
        self.unsure = 0
        self.calls = 0
        self.products = 0.0
        self.cost_size = inf

    def backend(self, qp: QP) -> Backend:
        """Set up the first back end, for a series of QPs that differ only in their limits."""
        if self.name != "daqp" or len(qp.f) <= LARGEST_ONE_OFF:
            return BACKENDS[self.name](qp)

        # DAQP solves a singular QP as a series of others, and a linear program as a long series.
        return Daqp(qp, **FEW_ROUNDS) if qp.H.any() else Highs(qp)

    def solve(self, qp: QP, backend: Backend | None = None) -> Answer:
        """Solve one QP. If no claim passes, the answer has only the best bound that was proven."""
        remaining()
        self.solved += 1
        if not len(qp.f):  # there is nothing to choose
            violation = np.maximum(qp.lower, -qp.upper).max(initial=0)
            least = qp.constant - ROUNDING * abs(qp.constant)
            return INFEASIBLE if violation > FEASIBLE else Answer(least, qp.f, np.zeros(len(qp.A)))

        # Nearly always, the first claim is a minimiser that passes at once.
        first = self._ask(backend or self.backend(qp), qp)
        if first and first.minimiser is not None:
            verdict = check_minimum(qp, first.minimiser, first.multipliers)
            if self._passes(qp, verdict):
                return Answer(float(verdict.lower_bound), first.minimiser, verdict.multipliers)

        proven = -inf
        for w, y in filter(None, self._claims(qp, first)):
            if w is None:
                if proves_infeasibility(qp, y):
                    return INFEASIBLE
                continue
            for point, verdict in sharpened(qp, w, y):
                if self._passes(qp, verdict):
                    return Answer(float(verdict.lower_bound), point, verdict.multipliers)
                if verdict.lower_bound > proven:
                    proven = float(verdict.lower_bound)
        remaining()
        self.unsure += 1
        return Answer(proven)

    def solve_each(self, qp: QP, linear_terms: Array, backend: Daqp) -> tuple[Array, Array]:
        """Solve a QP with each row of `linear_terms` as ``f``; return the bounds and minimisers.

        The bounds are proven but may be slightly loose. A minimiser is 0 where there is none. DAQP
        is far quicker at such a series, so `name` is asked only where it fails.
        """
        remaining()
        W, Y = backend.solve_each(qp, linear_terms)
        bounds, _, gaps, violations = check_minimum(QP(qp.H, linear_terms, *qp[2:]), W, Y)
        errors = np.maximum(gaps / (qp.unit + abs(bounds + gaps)), violations).tolist()
        self.calls += 1
        for i, error in enumerate(errors):
            if error <= CUT_GAP:
                self.solved += 1
                continue
            bounds[i], w, _ = self.solve(qp._replace(f=linear_terms[i]))
            W[i] = 0 if w is None else w
            if bounds[i] == inf:
                return np.full(len(W), inf), W
        return bounds, W

    def _claims(self, qp: QP, first: Claim | None) -> Iterator[Claim | None]:
        """Yield the `first` claim and ever more costly ones, and None where a back end has none."""
        yield first
        if not all(np.isfinite(part).all() for part in (qp.H, qp.f, qp.A, qp.upper)):
            return  # the dynamics have overflowed

        # DAQP with no warm start, which can lead it astray, and then in other units.
        self.retried += self.name != "daqp"
        yield self._ask(BACKENDS["daqp"](qp), qp)
        for retry in retries(qp):
            remaining()
            self.products += RETRY_ITERATIONS * qp.A.size
            yield retry

        # OSQP, which is slow but seldom stuck.
        if self.name != "osqp":
            self.retried += 1
            yield self._ask(BACKENDS["osqp"](qp), qp)

    def _ask(self, backend: Backend, qp: QP) -> Claim | None:
        before = backend.products
        claim = backend.solve(qp)
        self.calls += 3 if isinstance(backend, Highs) else 1  # it has more overhead
        self.products += backend.products - before
        return claim

    def _passes(self, qp: QP, verdict: Verdict) -> bool:
        size = abs(verdict.lower_bound) + min(self.cost_size, qp.unit)
        return verdict.violation <= FEASIBLE and verdict.gap <= GAP * size < inf
