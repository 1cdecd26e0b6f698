"""Parts of the search of prefixes that can be run alone: one prefix, and learning without proof."""

from collections.abc import Iterable
from math import inf
from time import perf_counter

from .._checks import count
from ..bounds.bound import Bound, as_bound
from ..bounds.learner import Learner
from ..convex.qp import Solver
from ..hybrid.problem import Problem
from ..hybrid.system import Transition
from ..programs.model import model_of
from ..search.loop import Search, branch_and_bound
from ..search.node import Node
from ..search.prefix_search import BackwardPass, PrefixSearch
from ..search.prefix_tree import PrefixTree
from ..search.progress import Progress
from ..search.queue import ORDERS, Queue
from .report import report
from .solution import Solution


def solve_prefix(
    problem: Problem,
    transitions: Iterable[Transition],
    bound: Bound | str = "abstraction",
    qp: str = "daqp",
) -> Node:
    """Solve the QP of one prefix: its cost plus the bound where it ends (the paper's Q-hat).

    Parameters
    ----------
    problem : Problem
        The problem.
    transitions : sequence of Transition
        The prefix. If it is as long as the horizon, the result is the best trajectory along it.
    bound : Bound or {"abstraction", "cost", "none", "grid"}
        The lower bound on the rest.
    qp : {"daqp", "osqp"}
        The QP solver to ask first.

    Returns
    -------
    Node
        With its ``lower_bound``, infinite if the prefix leads nowhere, and its ``trajectory``.

    Examples
    --------
    >>> from hybridlab import solve
    >>> from hybridlab.examples import double_integrator
    >>> problem = double_integrator()
    >>> solve_prefix(problem, solve(problem).transitions[:3])
    <Node C8 C4 C4 C5: open, bound 6.11429>
    """
    solver = Solver(qp)
    levels = as_bound(problem, bound).levels(problem.horizon, solver)
    tree = PrefixTree(problem, levels, solver, Progress(model_of(problem), 0, perf_counter()))
    nodes = tree.trace(transitions)
    if not nodes:
        raise ValueError("the prefix does not begin in a mode in which the problem can start")
    for node in nodes:
        root = node.ancestry()[0]
        tree.bound(root)
        node.lower_bound = root.lower_bound
        tree.bound(node)
    best = min(nodes, key=lambda node: node.lower_bound)
    if best.lower_bound == inf:
        best.fate = "pruned"
    return best


def forward_backward(
    problem: Problem, passes: int, bound: Bound | str = "abstraction"
) -> list[Solution]:
    """Learn a bound by alternating forward and backward passes, which need not reach the optimum.

    A forward pass takes, step by step, the transition that looks best under the bound, and backs up
    only from dead ends. A backward pass adds cuts and feasibility cuts along the trajectory that it
    found, and at its dead ends, so that the next pass is not drawn into them again.

    Parameters
    ----------
    problem : Problem
        The problem.
    passes : int
        How many of each.
    bound : Bound or {"abstraction", "cost", "none", "grid"}
        The bound to start from.

    Returns
    -------
    list of Solution
        For each pass, its best trajectory, the ``bound`` after it, and a ``lower_bound`` from
        that bound and from the nodes that the pass left open.
    """
    current = as_bound(problem, bound)
    results = []
    for _ in range(count(passes, "passes")):
        results.append(_one_pass(problem, current))
        current = results[-1].bound
    return results


def _one_pass(problem: Problem, bound: Bound) -> Solution:
    solver = Solver()
    model = model_of(problem)
    progress = Progress(model, 0, perf_counter())
    levels = bound.levels(problem.horizon, solver)

    # Forward: search depth first, until there is a trajectory and the next node means backing up.
    visited: list[Node] = []
    tree = PrefixTree(problem, levels, solver, progress, learn=visited.append)
    search = Search(tree, Queue[Node](ORDERS["depth"]), progress)
    for _ in branch_and_bound(search):
        if progress.incumbents and search.queue.peek().created < progress.iterations:
            break

    # Backward: cut along all that it visited, from the deepest node up.
    backward = BackwardPass(Learner(model, levels, solver), "nodes")
    for node in sorted(visited, key=lambda node: -node.depth):
        backward(node)

    at_start = [levels[problem.horizon][q](problem.state) for q in model.starts(problem)]
    progress.proven = max(progress.proven, min(at_start, default=inf), search.lower_bound())
    runner = PrefixSearch(problem, bound, solver, progress)
    stopped = "one pass was made" if search.queue else None
    return report(problem, progress, [runner], bound.with_levels(levels), stopped)
