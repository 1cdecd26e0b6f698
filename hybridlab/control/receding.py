"""Receding-horizon control of a hybrid system (Algorithm 1)."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._checks import MAX_HORIZON, Array, array, count, function, instance
from ..bounds.bound import Bound
from ..bounds.lyapunov import Lyapunov
from ..hybrid.problem import Problem, Trajectory, shown
from ..hybrid.system import Transition, read_modes
from ..programs.model import model_of
from ..solver.report import INTERRUPTED, NO_TRAJECTORY
from ..solver.solution import Solution
from ..solver.solve import solve
from .lookahead import End, Lookahead
from .memory import Forecast, Memory, steps_known
from .widening import widened

Plant = Callable[[Array, Array, Transition], ArrayLike]


@dataclass(frozen=True, eq=False, repr=False)
class Plan(Solution):
    """A controller's `Solution`. The domains of its first `widened` states made room for noise."""

    widened: int = 0


@dataclass(frozen=True, eq=False, repr=False)
class Run(Trajectory):
    """The `Trajectory` of a closed loop, with its `status`, the `reason`, and the `plans`."""

    status: str
    reason: str
    plans: tuple[Plan, ...]

    def __repr__(self) -> str:
        cost = f"; cost {shown(self.cost)}" if self.transitions else ""
        return f"<Run: {self.reason}{cost}>"


class Controller:
    """A receding-horizon controller: plan, apply the first input, measure, and plan again.

    Unlike the module's other objects it has a memory: the mode, the time, its last plan and the
    bound that it has learned. `run` starts afresh and leaves that memory alone.

    Parameters
    ----------
    problem : Problem
        The system, the start and the goal. If it has a list of systems, each step moves one place
        along the list, and the plans shorten as the list runs out.
    horizon : int, optional
        Plan only this many steps, or fewer into the target, where the controller stops. By default
        each plan solves the whole problem from the measured state; with ``exact_length`` that is
        ordinary MPC, which regulates for as long as it is run. With ``exact_length`` and a list of
        systems, the controller does not stop in the target: it goes on to the end of the list or
        the `deadline`, and only a plan that gets there has the target and the terminal cost.
    lyapunov : Lyapunov, optional
        The terminal cost of plans of `horizon` steps; 0 by default. Undisturbed, and if each step
        costs at least δ > 0 and no terminal cost is negative, the target is reached within
        ``plans[0].cost / δ`` steps (Proposition 2), or one more if the arriving step may be free.
    deadline : int, optional
        Plan no further than this step, and end each plan in a cell near enough to the target.
        Undisturbed, and with `lyapunov` or a first plan that long, the target is then reached by
        the deadline (Proposition 3).
    bound : Bound or str, optional
        As in `solve`, for plans of the whole problem; one from `prepare_bound`, say.
    reuse : bool
        Keep the learned bound from step to step, and try the rest of the last plan first.
    noise : float or (n,) array_like
        How far outside the domains each entry of a measured state may be. Where there would be no
        plan, the domains are widened by this much for as few states as it takes. The plan starts
        from the measured state; its ``widened`` counts those states, and its ``reason`` says so.
        Guards, input sets and the terminal set are never widened.
    **options
        Passed to each `solve`: ``time_limit``, ``learn``, ``qp`` and so on.

    Examples
    --------
    >>> from hybridlab.examples import double_integrator
    >>> Controller(double_integrator(), deadline=9).run()
    <Run: reached the target in 9 steps; cost 11.7188>
    """

    def __init__(
        self,
        problem: Problem,
        horizon: int | None = None,
        *,
        lyapunov: Lyapunov | None = None,
        deadline: int | None = None,
        bound: Bound | str | None = None,
        reuse: bool = True,
        noise: ArrayLike = 0.0,
        **options: Any,
    ) -> None:
        instance(problem, Problem, "the problem")
        if horizon is None and lyapunov is not None:
            raise ValueError(
                "a Lyapunov function is the terminal cost of a short plan: give horizon"
            )
        if horizon is not None and bound is not None:
            raise ValueError("a bound serves plans of the whole problem: give no horizon with it")
        if problem.systems and isinstance(bound, Bound):
            raise ValueError("a Bound fits one list of systems, and the list changes at each step")
        quiet: dict[str, Any] = options | {"progress": False}
        solve(problem.replace(horizon=0), bound, **quiet)  # refuses a wrong bound or option now
        if isinstance(bound, str) and options.get("learn") is None:
            options["learn"] = False  # as for a name, also once that has become a Bound

        self._problem = problem
        self._bound = bound
        self._has_lyapunov = lyapunov is not None
        self._reuse = reuse
        self._options = options
        self._horizon = 0 if horizon is None else count(horizon, "horizon", 1, MAX_HORIZON - 1)
        self._deadline = inf if deadline is None else count(deadline, "deadline")
        self._lookahead = None if horizon is None else Lookahead(problem, lyapunov)
        self._noise = _read_noise(noise, problem)
        self._memory = Memory(problem)

    def step(self, state: ArrayLike, mode: Any = None, *, forecast: Forecast | None = None) -> Plan:
        """Plan from a measured state. The caller applies ``plan.inputs[0]``.

        Parameters
        ----------
        state : array_like
            The measured state.
        mode : name or list of names, optional
            The mode, if it is known. By default it is the one planned, or after a disturbance
            another that holds the state, at the stage of a `Task` that the measured states imply.
        forecast : list of HybridSystem, HybridSystem or Problem, optional
            New data: a system for this step and for each one after it, or one for all steps. They
            serve until the next forecast, and are built as the problem was, with the same switches
            and task; the regions may differ. A problem also brings its target, and its terminal
            set and terminal cost if it has them, but not its start, horizon or length rule. With
            systems alone, a target that holds every region also holds those that they add.

        Returns
        -------
        Solution
            The plan. It has no inputs if the target is reached, or if it has no trajectory at all
            (its cost is then infinite, and the controller's memory stays as it was, without this
            forecast). Only a plan with inputs moves the controller along a list of systems. From
            the state that the last plan predicted, it is no dearer than the rest of that plan,
            where that still reaches the target. Its ``widened`` is 0 unless `noise` was needed.
        """
        return self._plan(self._memory, state, mode, forecast)

    def run(
        self,
        plant: Plant | None = None,
        steps: int = 100,
        *,
        forecast: Callable[[int], Forecast | None] | None = None,
    ) -> Run:
        """Close the loop from the problem's initial state.

        Parameters
        ----------
        plant : callable, optional
            ``plant(state, input, transition)`` returns the next state. By default it is the model.
        steps : int
            The most steps to take.
        forecast : callable, optional
            ``forecast(k)`` returns the `forecast` for step ``k``, as in `step`, or None.

        Returns
        -------
        Run
            A `Trajectory`, with the ``plans`` of its steps, a ``reason`` in words and a ``status``:
            "reached", "infeasible" (no plan exists at its last state), or "limit" (the steps ran
            out, a plan was cut short with no trajectory, or Ctrl-C was pressed).
        """
        function(plant, "plant", "the state, the input and the transition")
        function(forecast, "forecast", "the step")
        steps = count(steps, "steps")
        memory = Memory(self._problem)
        states = [self._problem.state]
        plans: list[Plan] = []
        plan = None  # from the last state
        status, reason = "limit", f"stopped after {steps} steps"
        try:
            for k in range(steps + 1):
                # Plan. After the last step this only tells whether the target has been reached,
                # and data that forecasts keep extending have not come to their end.
                if k == steps and memory.is_rolling:
                    memory.data = memory.data.varied(horizon=max(memory.data.horizon, 1))
                news = forecast(k) if forecast and k < steps else None
                plan = self._plan(memory, states[-1], None, news)
                if plan.reason == INTERRUPTED:
                    raise KeyboardInterrupt
                if plan.cost < inf and not plan.transitions:
                    status, reason = "reached", f"reached the target in {k} steps"
                elif plan.cost == inf and (k < steps or not k):
                    status, reason = plan.status, f"no plan at step {k}: {plan.reason}"
                if k == steps or not plan.transitions:
                    break

                # Apply the first input, and measure.
                x, u, t = states[-1], plan.inputs[0], plan.transitions[0]
                after = t.successor(x, u) if plant is None else plant(x.copy(), u.copy(), t)
                states.append(
                    self._problem.system.read_state(after, f"the plant's state after step {k}")
                )
                plans.append(plan)
                plan = None
        except KeyboardInterrupt:
            reason = INTERRUPTED

        # The last mode is that of the last plan, or else one that holds the state, or the planned.
        del states[len(plans) + 1 :]
        taken = tuple(each.transitions[0] for each in plans)
        last = [
            *(plan.modes if plan else ()),
            *memory.modes(memory.now(states[-1]), memory.data.system),
            *(t.target for t in taken[-1:]),
            *(self._problem.mode or self._problem.system.modes),
        ]
        modes = (*(t.source for t in taken), last[0])

        inputs = np.reshape([each.inputs[0] for each in plans], (len(plans), memory.data.system.m))
        cost = sum(t.cost(np.append(x, u)) for t, x, u in zip(taken, states, inputs, strict=False))
        if plan and status == "reached":
            cost += plan.cost  # which is the terminal cost
        return Run(
            float(cost), modes, taken, np.array(states), inputs, status, reason, tuple(plans)
        )

    def _plan(self, memory: Memory, state: ArrayLike, mode: Any, forecast: Forecast | None) -> Plan:
        """Make one plan, and note it in `memory`."""
        if forecast is not None and self._has_lyapunov:
            raise ValueError("a Lyapunov function holds for one system, and not for a forecast")
        now = memory.now(state, forecast)

        # Find the mode.
        roomy = widened(now.system, self._noise)
        if mode is None:
            modes = memory.modes(now, now.system) or memory.modes(now, roomy)
        else:
            modes = roomy.holding(now.state, read_modes(mode, roomy.modes, "mode"))
        if not modes:
            reason = f"the state {now.state.round(4).tolist()} is in none of the domains open to it"
            nothing = solve(now.varied(target=(), horizon=0))
            return replace(Plan(**vars(nothing)), reason=reason)
        now = now.varied(mode=tuple(modes))

        # Solve. If that fails, make room for noise at one more state at a time.
        posed = self._pose(now, self._deadline - memory.time)
        for states in range(posed.horizon + 2):
            whole = self._solve(memory, posed, states)
            if whole.status != "infeasible" or not self._noise.any():
                break
        plan = Lookahead.trimmed(whole)

        if plan.cost < inf:
            if memory.rest is None and self._deadline:
                self._problem.warn_of_no_steps(plan)
            memory.note(now, whole, min(len(plan.transitions), 1), forecast is not None)

        reason = plan.reason
        if plan.status == "infeasible":
            states = 0
            if not steps_known(now):
                reason = "the list of systems has run out, outside the target"
            elif End(0) in posed.target:
                words = f"no {posed.horizon - 1} steps end where a plan may end"
                reason = reason.replace(NO_TRAJECTORY, words)  # it may go on to credit HiGHS
        elif states and reason != INTERRUPTED:
            reason += f"; the domains were widened by the noise up to state {states - 1}"
        return replace(Plan(**vars(plan)), reason=reason, widened=states)

    def _pose(self, now: Problem, steps_left: float) -> Problem:
        """Return the problem of one plan."""
        if self._lookahead is None:
            return now.varied(horizon=min(now.horizon, steps_left))
        to_the_end = min(steps_known(now), steps_left)
        steps = int(min(self._horizon, to_the_end))
        if not (now.systems and now.exact_length):
            if has_arrived(now):
                steps = 0
            return self._lookahead.problem(now, steps, steps_left - steps if steps else 0)

        # Unless these steps of a list are the last, they may end anywhere for free.
        if steps < to_the_end:
            anywhere = tuple(now.system_at(steps).modes)
            now = now.varied(target=anywhere, terminal_set=None, terminal_cost=None)
        return now.varied(horizon=steps)

    def _solve(self, memory: Memory, posed: Problem, states: int) -> Solution:
        """Solve for one plan, with room for noise at its first `states`, helped by the last."""
        bound = self._bound
        if states:
            systems = tuple(map(posed.system_at, range(posed.horizon + 1)))
            posed = posed.varied(
                (*(widened(s, self._noise) for s in systems[:states]), *systems[states:])
            )
            bound = bound if isinstance(bound, str) else None  # it holds only in the true domains
        options = self._options
        if self._reuse:
            bound = memory.bounds.get(model_of(posed), bound)
        steps = memory.rest.guess(posed) if memory.rest else []
        if self._reuse and memory.rest and End(0) not in posed.target:
            # In ordinary MPC the rest is a step short, so the guess then stays in its last mode.
            end = steps[-1].target if steps else memory.rest.mode
            last = posed.system_at(len(steps)).transitions if posed.exact_length else ()
            stay = [t for t in last if t.source == t.target == end]
            options = {"guess": (steps + stay[:1])[: posed.horizon]} | options

        plan = solve(posed, bound, **options)
        if posed.systems is None:
            memory.bounds = {model_of(posed): plan.bound}
        if memory.rest is None or plan.reason == INTERRUPTED:
            return plan
        return memory.rest.or_better(plan, posed, steps, **self._options)


def _read_noise(noise: ArrayLike, problem: Problem) -> Array:
    """Read one size of noise for all entries of the state, or one for each."""
    sizes = array(noise, "noise")
    if isinstance(noise, bool) or (sizes < 0).any():
        raise ValueError(f"noise must be a distance of zero or more, not {noise!r}")
    return problem.system.read_state(sizes if sizes.ndim else [sizes] * problem.system.n, "noise")


def has_arrived(problem: Problem) -> bool:
    """Whether the initial state of a problem is in its target."""
    return solve(problem.varied(horizon=0)).cost < inf
