"""Would the planned grid survive islanding?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_reserve.adapters.gas.supply import GasSupply
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats, Mask
from pp_reserve.check.phases import FIGURES
from pp_reserve.errors import Problem, raise_any, warn
from pp_reserve.measures.workings import Workings
from pp_reserve.physics.reserve import need_mw
from pp_reserve.progress import report, task
from pp_reserve.results.frequency import FrequencyResponse
from pp_reserve.results.plan import Plan, require_plan, workings
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.remedies import Advice
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.frequency import limits_problems
from pp_reserve.studies.islanding.first_seconds import judge_frequency
from pp_reserve.studies.islanding.not_judged import GAVE_UP, Gap, gaps, told, wasting
from pp_reserve.studies.islanding.phase_gaps import (
    ISLAND_DISPATCH,
    NEUTRAL,
    before_islanding,
    of_the_sources,
    without_data,
)
from pp_reserve.studies.islanding.phase_runs import Asked
from pp_reserve.studies.islanding.phases import darks_up_to, island_phasing, judge_island_phases
from pp_reserve.studies.islanding.remedies.search import Search
from pp_reserve.studies.islanding.remedies.trials import Question
from pp_reserve.studies.islanding.survival import Outlasting, Survival
from pp_reserve.studies.islanding.transition import (
    Transition,
    judge_restart,
    judge_transition,
    with_all_reserve,
    with_island_grids,
)
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.islands.islanding import energised, unformed
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.rules.frequency_limits import FrequencyLimits
from pp_reserve.system.rules.ride_through import TRANSITIONS
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.validate import choice, flag, number, whole

MAX_HOURS = 10_000
# In steps x buses: up to here a summary searches for remedies by itself.
SMALL_PLAN = 3000
# Where the single phases are judged, a plan counts as this many times as large.
PHASES_WEIGHT = 10


@remembers_warnings
def islanding_readiness(
    plan: Plan,
    hours: float = 1,
    samples: int = 3000,
    seed: int = 0,
    *,
    switches: Sequence[int] | None = None,
    search_hours: float | None = None,
    gas: GasSupply | None = None,
    transition: str | None = None,
    progress: bool | None = None,
    frequency: FrequencyLimits | None = None,
) -> Readiness:
    """Judge each step of a plan. It is ready when, should islanding come at any moment of it,

    1. every island with critical load has something running that forms a grid,
    2. the reserve that can be delivered covers the lost tie flow,
    3. with that reserve deployed, the island's AC power flow holds all limits,
    4. critical load is served for `hours`, within all limits in the AC power flow of every step,
    5. where there are `FrequencyLimits`, the frequency holds them in the first seconds, and
    6. where an island has uneven elements and zero-sequence data, 3 and 4 hold in each single phase.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        samples: Forecast errors drawn in each step for `success_rate`.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network to judge by. By default the plan's, if it has one.
        search_hours: `survival_h` is followed this far: by default four times `hours`, and at least 24 steps.
        transition: "interrupted" lets the island go dark while its units start, so that only 4 counts. By default
            it is that of the plan's `RideThrough`, or else "seamless".
        progress: Whether to show progress. By default as for the plan.
        frequency: The limits to judge the first seconds by. By default the plan's, if it has any.
    """
    require_plan(plan)
    raise_any(readiness_problems(hours, samples, seed, search_hours, transition, progress, frequency))
    planned = workings(plan)
    options, system = planned.options, planned.system
    transition, progress = transition or options.transition, options.progress if progress is None else progress
    question = Question(hours, transition, switches, gas, frequency)
    judge = partial(_judged, samples=samples, seed=seed, search_hours=search_hours, progress=progress)
    found = judge(plan, question)
    # A trial needs only the verdict, and neither the success rate nor how much longer the island lasts.
    search = Search(found, question, partial(judge, samples=0, search_hours=hours), judge, progress)
    # Printing a result must not call the user's own code.
    size = len(system.horizon) * len(system.network.buses) * (PHASES_WEIGHT if "phase_min_vm_pu" in found.steps else 1)
    unasked = size <= SMALL_PLAN and not options.extend
    return replace(found, _advice=Advice(search, planned.inputs.net, unasked))


def _judged(
    plan: Plan, question: Question, samples: int, seed: int, search_hours: float | None, progress: bool | None
) -> Readiness:
    planned, (hours, transition, switches, gas, frequency) = workings(plan), question
    options, horizon = planned.options, planned.system.horizon
    search_hours = _followed_h(horizon, hours, search_hours)
    with task("Readiness", progress):
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its readiness is judged as it stands.")
        system = with_island_grids(planned, switches, gas)
        response, unsimulated = judge_frequency(plan, system, frequency, transition == "seamless")
        dispatch = with_all_reserve(system, options, planned.dispatch)
        outlasting = Outlasting(system, options, dispatch, hours, interrupted=transition == "interrupted")
        outlasting.simulate(search_hours, planned.evidence)
        report("deploying reserve", 0.6)
        if transition == "seamless":
            proven = _proven_sigmas(plan) * (switches is None and gas is None)
            first = judge_transition(system, options, dispatch, planned.evidence, proven, samples, seed)
        else:
            first = judge_restart(system, options, dispatch, outlasting.survival().interruption_h.max(), samples, seed)
        outlasting.search(np.flatnonzero([not cause for cause in first.limit]))
        steps = _steps_table(system, dispatch, first, outlasting.survival(), response)
        steps, of_phases = _with_phases(planned, outlasting, first, steps, search_hours, in_full=samples > 0)
    return Readiness(
        plan,
        hours,
        search_hours,
        steps,
        pd.DataFrame(first.vm_pu, horizon.times, system.network.buses),
        pd.DataFrame(first.loading_percent, horizon.times, system.network.branch_names),
        transition,
        _not_judged(
            planned.inputs, steps["ready"].to_numpy(), outlasting, unsimulated, response is not None, of_phases
        ),
        response,
    )


def _followed_h(horizon: Horizon, hours: float, search_hours: float | None) -> float:
    """In whole steps."""
    if search_hours is None:
        return max(int(horizon.steps_in(4 * hours)), 24) * horizon.step_h
    return int(horizon.steps_in(max(search_hours, hours))) * horizon.step_h


def _steps_table(
    system: System, dispatch: Dispatch, first: Transition, survival: Survival, response: FrequencyResponse | None
) -> pd.DataFrame:
    swings = [""] * len(first.limit) if response is None else response.causes
    causes = zip(first.limit, swings, survival.limit, map(any, unformed(system, dispatch)), strict=True)
    limit = [
        static if is_dark and static else ", and ".join(filter(None, (static, swing))) or later
        for static, swing, later, is_dark in causes
    ]
    table = {
        "ready": np.array([not cause for cause in limit]),
        "success_rate": first.success_rate,
        "survival_h": survival.hours,
        "limit": limit,
        "need_mw": need_mw(system, dispatch, ISLANDING).sum(axis=1),
        "reserve_up_mw": system.islanded.by_zone(dispatch.reserve_up_mw).sum(axis=1),
        "reserve_down_mw": system.islanded.by_zone(dispatch.reserve_down_mw).sum(axis=1),
        "interruption_min": 60 * survival.interruption_h,
    }
    if response:
        table |= response.steps[["extreme_hz", "rocof_hz_per_s", "settled_hz"]].to_dict("series")
    return pd.DataFrame(table, system.horizon.times)


def _with_phases(
    planned: Workings, outlasting: Outlasting, first: Transition, steps: pd.DataFrame, follow_h: float, in_full: bool
) -> tuple[pd.DataFrame, list[Gap]]:
    """The table with what the single phases change in it, and what they leave open."""
    net, system, hours, ready = planned.inputs.net, outlasting.system, outlasting.hours, steps["ready"].to_numpy()
    phasing, problems = island_phasing(net, system)
    if phasing is None:
        return steps, without_data(net, system, problems, bool(ready.any()))
    report("the single phases", 0.9)
    longest_h = steps["interruption_min"].max() / 60 if outlasting.interrupted else None
    asked = Asked(system, planned.options, phasing, outlasting.dispatch, hours, darks_up_to(system, hours, longest_h))
    followed = np.flatnonzero(ready | (in_full & (steps["survival_h"] > 0)))
    deployed = None if outlasting.interrupted else first.deployed
    found = judge_island_phases(asked, deployed, followed, np.flatnonzero(ready), follow_h, planned.evidence)
    steps = steps.assign(
        ready=ready & (found.causes == ""),
        success_rate=steps["success_rate"].mask(found.fails_at_once, 0.0),
        survival_h=np.minimum(steps["survival_h"], found.hours),
        limit=steps["limit"].mask(ready, found.causes),
        **{f"phase_{name}": values for name, values in zip(FIGURES, found.phases.figures.T, strict=True)},
    )
    left_open = [ISLAND_DISPATCH, NEUTRAL, *of_the_sources(net, energised(system), phasing)]
    return steps, left_open + (before_islanding(planned) if in_full and steps["ready"].any() else [])


def _not_judged(
    inputs: Inputs,
    ready: Mask,
    outlasting: Outlasting,
    of_frequency: Sequence[Gap],
    has_frequency: bool,
    of_phases: list[Gap],
) -> list[str]:
    interruption_h = outlasting.survival().interruption_h if outlasting.interrupted else None
    others = gaps(
        inputs,
        outlasting.system,
        outlasting.dispatch,
        ready,
        outlasting.hours,
        interruption_h,
        has_frequency,
        of_phases,
    )
    found = [*of_frequency, *others]
    found += wasting(int((outlasting.wastes & ready).sum()))
    found += [GAVE_UP] * (outlasting.patience.gave_up and not ready.all())
    return told(found)


def readiness_problems(
    hours: object = 1,
    samples: object = 1,
    seed: object = 0,
    search_hours: object = None,
    transition: object = None,
    progress: object = None,
    frequency: object = None,
    **_: object,
) -> list[Problem]:
    problems = (
        number("hours", hours, high=MAX_HOURS, strict=True) + whole("samples", samples, 1) + whole("seed", seed, 0)
    )
    problems += [] if search_hours is None else number("search_hours", search_hours, high=MAX_HOURS, strict=True)
    problems += [] if transition is None else choice("transition", transition, TRANSITIONS)
    problems += limits_problems("frequency", frequency)
    return problems + ([] if progress is None else flag("progress", progress))


def _proven_sigmas(plan: Plan) -> Floats:
    """By step: the forecast error on top of islanding that the checker has seen the network carry."""
    planned = workings(plan)
    conditions = planned.options.conditions(planned.system) if planned.options.network == "ac" else []
    asked = [condition.sigmas for condition in conditions if condition.event == ISLANDING]
    return max(asked, default=0.0) * ~plan.times.isin(plan.check()["time"])
