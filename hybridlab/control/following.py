"""Following the last plan.

A plan meets its limits up to rounding, but a proof is exact. So from the very state that a plan
predicted, a solve may prove that the rest of that plan misses a limit by 1e-12, and return a worse
plan or none. That rest is as good a trajectory as it was a step ago, and the controller keeps it.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from ..convex.program import ROUNDING
from ..hybrid.problem import Problem, Trajectory
from ..hybrid.system import Transition
from ..search.progress import OPTIMAL
from ..search.replay import replay
from ..solver.solution import Solution
from ..solver.solve import solve


def setting_of(transition: Transition) -> Any:
    """Return the setting that a transition of a switch stands for, and () for any other."""
    return getattr(transition, "setting", ())


class Rest:
    """What is left of a plan after some `steps`, and the `mode` in which that begins."""

    def __init__(self, plan: Trajectory, steps: int) -> None:
        self.mode = plan.modes[steps]
        self._transitions = plan.transitions[steps:]
        self._states = plan.states[steps:]
        self._inputs = plan.inputs[steps:]

    def predicted(self, now: Problem) -> bool:
        """Whether the state of `now`, whose system has the `mode`, is the planned one."""
        rounding = now.system.modes[self.mode].tolerance + ROUNDING * abs(now.state)
        return bool((abs(now.state - self._states[0]) <= rounding).all())

    def guess(self, posed: Problem) -> list[Transition]:
        """Return its transitions, as far as `posed` has them."""
        steps = []
        for k, old in enumerate(self._transitions[: posed.horizon]):
            # With a new forecast the transitions are new too, so find their counterparts.
            transitions = posed.system_at(k).transitions
            alike = (t for t in transitions if _role(t) == _role(old))
            step = old if old in transitions else next(alike, None)
            if step is None:
                break
            steps.append(step)
        return steps

    def or_better(
        self, plan: Solution, posed: Problem, steps: list[Transition], **options: Any
    ) -> Solution:
        """Return `plan`, unless this rest, along the `steps` of its `guess`, is cheaper."""
        if posed.mode != (self.mode,) or not self.predicted(posed):
            return plan
        found = None
        end = steps[-1].target if steps else self.mode
        if end in posed.target and (len(steps) == posed.horizon or not posed.exact_length):
            inputs = self._inputs[: len(steps)]
            found = replay(posed, self.mode, steps, self._states, inputs, is_rest=True)

        # In ordinary MPC the rest is a step short, so follow it until a solve can take over.
        for k, step in enumerate(steps, 1):
            if found or plan.status != "infeasible":
                break
            later = tuple(map(posed.system_at, range(k, posed.horizon + 1)))
            start = posed.varied(
                later, state=self._states[k], mode=(step.target,), horizon=posed.horizon - k
            )
            more = solve(start, **options)
            if more.modes:
                whole = [*steps[:k], *more.transitions]
                inputs = np.vstack([self._inputs[:k], more.inputs])
                found = replay(posed, self.mode, whole, self._states, inputs, is_rest=True)

        if not found:
            return plan
        kept = found.trajectory
        if kept.cost + OPTIMAL * abs(kept.cost) + found.rounding >= plan.cost:
            return plan
        return replace(
            plan,
            **vars(kept),
            status="optimal" if plan.lower_bound >= kept.cost else "limit",
            reason=f"it follows the last plan, as the search found nothing so good: {plan.reason}",
            lower_bound=min(plan.lower_bound, kept.cost),
        )


def _role(transition: Transition) -> tuple[Any, Any, Any]:
    return transition.source, transition.target, setting_of(transition)
