"""The solver's entry point, which turns the user's settings into searches and runs them."""

from collections.abc import Generator, Iterable
from contextlib import closing
from math import inf
from time import perf_counter

import numpy as np

from .._checks import amount, choice, count, function
from ..bounds.bound import Bound, as_bound
from ..convex.clock import OutOfTime, limited, remaining
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..hybrid.system import Transition
from ..miqp.search import HighsSearch, why_not
from ..programs.model import model_of
from ..relaxation.search import RelaxationSearch
from ..search.prefix_search import METHODS, STRENGTHEN, PrefixSearch
from ..search.prefix_tree import PrefixTree, Upper
from ..search.progress import Progress
from ..search.queue import ORDERS, Order
from .report import INTERRUPTED, report, with_progress_bar
from .solution import Solution
from .turns import Runner, by_turns

TIME_RESERVE = 0.04  # the share of a time limit that is kept for winding up


class _Default(str):
    """A default value, which can be told from the same word given by the user."""


BEST = _Default("best")


def solve(
    problem: Problem,
    bound: Bound | str | None = None,
    qp: str = "daqp",
    time_limit: float | None = None,
    *,
    order: str | Order = BEST,
    upper: Upper | None = None,
    learn: str | bool | None = None,
    guess: Iterable[Transition] | None = None,
    max_iterations: int | None = None,
    gap: float = 0.0,
    record_tree: bool = False,
    progress: bool = False,
    search: str | None = None,
) -> Solution:
    """Find the cheapest trajectory by branch and bound (the paper's Algorithm 2).

    By default several searches share the time: one over prefixes of transitions, as in the paper,
    one that refines a relaxation, and, if all costs are linear, the solver HiGHS on the whole
    problem. The paper's settings (a `bound` given by name, `order`, `upper`, `learn` and
    `record_tree`) belong to the first, and select it alone.

    A limit, or Ctrl-C, ends the search with the status "limit". The solution then holds the best
    trajectory so far, a proven lower bound, and every cut learned.

    Parameters
    ----------
    problem : Problem
        The problem.
    bound : Bound or {"abstraction", "cost", "none", "grid"}, optional
        The lower bound for prefixes, or the name of a kind of `Bound`. By default it starts as
        "abstraction".
    qp : {"daqp", "osqp"}
        The QP solver to ask first. The other is asked when an answer fails its check. The small
        QPs for cuts, and for pairs of transitions, start with DAQP anyway.
    time_limit : float, optional
        The most seconds to spend, set-up included.
    order : {"best", "depth", "breadth"} or callable
        Which node to take next: the one of least bound, the deepest (as in the paper), or the
        shallowest. A function of a `Node` gives a key, of which the least goes first.
    upper : callable, optional
        Given a `Node`, returns transitions that may complete it, or None; see `rollout`. The search
        optimises their inputs itself, so a poor proposal costs only time.
    learn : {"paper", "trajectories", "nodes"} or False, optional
        "paper" runs a backward pass along each improving trajectory. "trajectories" adds
        feasibility cuts to that, and "nodes" also learns at each expanded node. By default nothing
        is learned if `bound` is a name; otherwise a search that drags on strengthens its bound and
        restarts.
    guess : sequence of Transition, optional
        The transitions of a trajectory to try first.
    max_iterations : int, optional
        The most nodes to take from the queue.
    gap : float
        Stop once the lower bound is below the cost by at most this fraction of the cost.
    record_tree : bool
        Keep every node (since the last restart) in ``Solution.tree``.
    progress : bool
        Show a progress bar, in a terminal or a notebook.
    search : {"prefix", "relaxation", "highs"}, optional
        Run only this search. The first two never rely on a proof by HiGHS, and the third is refused
        if any cost is quadratic. The search of prefixes still takes over where there is no
        relaxation. That is so if the transitions of one step differ vastly in scale, or if the
        relaxed QP would be too large.

    Returns
    -------
    Solution

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> solve(double_integrator())
    <Solution: optimal, cost 11.7188>
    >>> len(solve(double_integrator(), "abstraction", order="depth").incumbents)  # as in the paper
    13
    """
    started = perf_counter()
    model = model_of(problem)
    shared = Progress(model, amount(gap, "gap"), started)
    given = as_bound(problem, bound)
    seconds = inf if time_limit is None else amount(time_limit, "time_limit")
    budget = inf if max_iterations is None else count(max_iterations, "max_iterations")
    search = _chosen_search(search, bound, order, upper, learn, record_tree)
    if not callable(order):
        choice(order, ORDERS, "order, unless it is a function,")
        order = ORDERS[order]
    function(upper, "upper", "a node")
    choice(learn, (*METHODS, False, None), "learn")
    if learn is None and not isinstance(bound, str):
        learn = STRENGTHEN

    prefixes = PrefixSearch(
        problem, given, Solver(qp), shared, order, upper, str(learn) if learn else None, record_tree
    )
    relaxations = RelaxationSearch(problem, Solver(qp), shared)
    highs = HighsSearch(problem, Solver(qp), shared)
    runners: list[Runner] = [relaxations, highs, prefixes]
    if search == "highs" and (objection := why_not(model)):
        raise ValueError(f'search="highs" cannot be used, since {objection}')

    def run() -> Generator[None, None, None]:
        """Run one search or all, and pause after each small piece of work."""
        if search is None:
            yield from by_turns(runners, model, shared)
        elif search == "highs":
            yield from highs.steps()
        elif search == "relaxation":
            yield from relaxations.steps()
        if search == "prefix" or (search and relaxations.doubt):
            yield from prefixes.steps()

    steps = run()
    if progress:
        steps = with_progress_bar(steps, shared, runners)

    stopped = None
    try:
        # An overflow makes a QP fail its check, so it needs no warning.
        with (
            limited((1 - TIME_RESERVE) * seconds - (perf_counter() - started)),
            np.errstate(all="ignore"),
            closing(steps),
        ):
            if guess is not None:
                PrefixTree(problem, [], prefixes.solver, shared).try_guess(guess)
            for _ in steps:
                if shared.iterations >= budget:
                    stopped = "the iteration limit was reached"
                    break
    except OutOfTime:
        remaining()  # an enclosing limit is not ours to handle
        stopped = "the time limit was reached"
    except KeyboardInterrupt:
        stopped = INTERRUPTED
        # Programs compare the reason with that word, so it cannot also credit HiGHS for a bound.
        highs.bound = -inf

    learned = given.with_levels(prefixes.levels) if prefixes.levels else given
    nodes = prefixes.nodes if record_tree else None
    solution = report(problem, shared, runners, learned, stopped, nodes)
    problem.warn_of_no_steps(solution)
    return solution


def _chosen_search(
    search: str | None,
    bound: object,
    order: object,
    upper: object,
    learn: object,
    record_tree: bool,
) -> str | None:
    """Return the one search that the settings ask for, or None for all."""
    choice(search, ("prefix", "relaxation", "highs", None), "search")
    settings = {
        "a bound given by name": isinstance(bound, str),
        "order": order is not BEST,
        "upper": upper is not None,
        "learn": learn is not None,
        "record_tree": record_tree,
    }
    used = [name for name, is_used in settings.items() if is_used]
    if used and search not in ("prefix", None):
        raise ValueError(
            f'{used[0]} is a setting of the search of prefixes, not of search="{search}"'
        )
    return "prefix" if used else search
