"""Upper bounds, by running a receding-horizon controller from the end of a prefix (Algorithm 3)."""

from typing import Any

from .._checks import MAX_HORIZON, count, instance
from ..bounds.lyapunov import Lyapunov
from ..hybrid.problem import Problem
from ..hybrid.system import Transition
from ..search.node import Node
from ..search.prefix_tree import Upper
from ..solver.report import INTERRUPTED
from ..solver.solve import solve
from .lookahead import Lookahead
from .receding import has_arrived


def rollout(
    problem: Problem, lyapunov: Lyapunov, horizon: int, deadline: int | None = None
) -> Upper:
    """Return an upper-bound function, for the argument `upper` of `solve`.

    From the state in which a node's QP ends, it runs a controller with the deadline guarantee. If
    that has a first plan it reaches the target in time, and its transitions complete the node.
    Under ``exact_length``, a trajectory that arrives early is made up to length by a short search.

    Parameters
    ----------
    problem : Problem
        The problem that will be solved, from any initial state.
    lyapunov : Lyapunov
        The controller's terminal cost.
    horizon : int
        How far it plans. With 0, only nodes that end in a cell are completed, one step at a time.
    deadline : int, optional
        The most steps of a whole trajectory; by default, and at most, the problem's horizon.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> problem = double_integrator([1, -6], 11)
    >>> solve(problem, "abstraction", upper=rollout(problem, Lyapunov(problem, 20), 1))
    <Solution: optimal, cost 21.3851>
    """
    instance(problem, Problem, "the problem")
    instance(lyapunov, Lyapunov, "lyapunov")
    lookahead = Lookahead(problem, lyapunov)
    horizon = count(horizon, "horizon")
    last = MAX_HORIZON if deadline is None else count(deadline, "deadline")

    def plan(posed: Problem, **options: Any) -> Any:
        result = solve(posed, "abstraction", learn=False, **options)
        if result.reason == INTERRUPTED:
            raise KeyboardInterrupt
        return result

    def upper(node: Node) -> list[Transition] | None:
        motion = node.trajectory
        total = node.problem.horizon
        if motion is None:
            return None
        left = min(last, total) - node.depth
        if left < 0 or (horizon == 0 and lyapunov.steps(node.mode, motion.states[-1]) > left):
            return None
        now = problem.varied(mode=(node.mode,), state=motion.states[-1])
        rest: list[Transition] = []
        while not has_arrived(now):
            steps = min(max(horizon, 1), left)
            found = lookahead.trimmed(plan(lookahead.problem(now, steps, left - steps)))
            if not found.transitions:
                return None
            rest.append(found.transitions[0])
            now = now.varied(mode=found.modes[1:2], state=found.states[1])
            left -= 1
        if problem.exact_length and (spare := total - node.depth - len(rest)):
            waiting = plan(now.varied(horizon=spare), order="depth", max_iterations=3 * spare)
            rest += waiting.transitions
        return rest

    return upper
