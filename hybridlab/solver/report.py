"""Telling the user how a search goes, and how it ended."""

from collections.abc import Generator, Sequence
from contextlib import closing
from math import inf
from time import perf_counter

from ..bounds.bound import Bound
from ..hybrid.problem import Problem, no_trajectory
from ..miqp.search import HighsSearch
from ..programs.model import model_of
from ..relaxation.search import RelaxationSearch
from ..search.node import Node
from ..search.prefix_search import PrefixSearch
from ..search.progress import Progress
from .solution import Solution
from .turns import Runner

INTERRUPTED = "interrupted"
NO_TRAJECTORY = "no trajectory reaches the target within the horizon"
NAMES = {
    PrefixSearch: "the search of prefixes",
    RelaxationSearch: "the search of relaxations",
    HighsSearch: "HiGHS",
}
HUGE = 1e6  # a set this wide is worth naming as a cause of trouble


def lower_bound(progress: Progress, runners: Sequence[Runner]) -> float:
    """Return the best lower bound that any search has proven."""
    return min(progress.cost, max([progress.proven, *(each.lower_bound() for each in runners)]))


def report(
    problem: Problem,
    progress: Progress,
    runners: Sequence[Runner],
    bound: Bound,
    stopped: str | None,
    nodes: Sequence[Node] | None = None,
) -> Solution:
    """Say what the searches have proven. `stopped` is the reason, if they were cut short."""
    lower = lower_bound(progress, runners)
    solvers = [runner.solver for runner in runners]
    unsure = sum(solver.unsure for solver in solvers)
    leader = max(runners, key=lambda runner: runner.lower_bound())
    if lower == inf:
        status = "infeasible"
        reason = NO_TRAJECTORY
        if not model_of(problem).starts(problem):
            reason = "the initial state is in none of the domains of the modes it may start in"
        elif isinstance(leader, HighsSearch):
            reason += ", as proven by HiGHS"
    elif progress.is_settled_by(lower) and stopped != INTERRUPTED:
        status = "optimal"
        reason = "the lower bound has met the cost"
        if leader.lower_bound() > progress.proven:
            reason += f", as proven by {NAMES[type(leader)]}"
    else:
        status = "limit"
        reason = stopped or _why_unsettled(problem, progress, lower, unsure)
        if stopped != INTERRUPTED:
            reason += "".join(map(_remark, runners))
            if isinstance(leader, HighsSearch) and lower > progress.proven:
                reason += "; the lower bound is from HiGHS"

    best = progress.incumbents[-1] if progress.incumbents else no_trajectory(problem.system)
    return Solution(
        cost=best.cost,
        modes=best.modes,
        transitions=best.transitions,
        states=best.states,
        inputs=best.inputs,
        status=status,
        reason=reason,
        lower_bound=float(lower),
        iterations=progress.iterations,
        bound=bound,
        incumbents=tuple(progress.incumbents),
        tree=None if nodes is None else tuple(nodes),
        qps=sum(solver.solved for solver in solvers),
        retried_qps=sum(solver.retried for solver in solvers),
        unsure_qps=unsure,
        time=perf_counter() - progress.started,
    )


def _remark(runner: Runner) -> str:
    """Say why a search was of no use, if that is known."""
    if isinstance(runner, PrefixSearch) or not runner.doubt:
        return ""
    return f"; {NAMES[type(runner)]} could give no proof, since {runner.doubt}"


def _why_unsettled(problem: Problem, progress: Progress, lower: float, unsure: int) -> str:
    """Explain a search that has run to its end without a proof."""
    if progress.is_enough(lower):
        return "the gap limit was reached"
    cause = (
        "the QP solvers were unsure of some nodes"
        if unsure
        else "rounding errors leave some nodes undecided"
    )
    model = model_of(problem)
    laws = list(map(model.law, range(len(model.source))))
    if any((law.upper - law.lower).max(initial=0) > HUGE for law in laws):
        return (
            f"{cause}; a domain or an input set is huge, so try realistic limits, or larger units"
        )
    if any(model.steps_without_feedback(t) < problem.horizon for t in range(len(laws))):
        return f"{cause}; the dynamics amplify errors over this horizon, so try a shorter one"
    return f"{cause}; try roomier sets, an origin nearer to them, or costs of more similar sizes"


def with_progress_bar(
    steps: Generator[None, None, None], progress: Progress, runners: Sequence[Runner]
) -> Generator[None, None, None]:
    """Pass on the steps of a search, and show the iterations and both bounds as it goes."""
    from tqdm.auto import tqdm

    def show() -> None:
        bar.set_postfix(cost=progress.cost, lower=lower_bound(progress, runners), refresh=False)

    with tqdm(desc="solve", unit=" nodes", mininterval=0.25) as bar, closing(steps):
        for _ in steps:
            if bar.update(progress.iterations - bar.n):
                show()
            yield
        bar.update(progress.iterations - bar.n)
        show()
