"""How likely is critical load to be served through a long outage?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.gas.supply import GasSupply
from pp_reserve.arrays import Floats, Mask
from pp_reserve.errors import Problem, listed, raise_any, warn
from pp_reserve.physics.outages.fleet import Fleet
from pp_reserve.physics.outages.odds import Odds, Outages
from pp_reserve.physics.outages.policies import POLICIES
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, require_plan, workings
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.resilience import Resilience
from pp_reserve.studies.islanding.first_seconds import judge_frequency
from pp_reserve.studies.islanding.not_judged import PROTECTION, Gap, of_the_inputs, told
from pp_reserve.studies.islanding.transition import judge_transition, with_all_reserve, with_island_grids
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.islands.emergency import IslandRun, interruptions_h
from pp_reserve.system.islands.moments import Moment, Starts
from pp_reserve.system.islands.stretches import INSTANT_H
from pp_reserve.system.rules.ride_through import TRANSITIONS
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, flag, number, whole

MAX_HOURS = 14 * 24
# With more starts x durations than this, steps that are shorter than an hour are no durations of their own.
MOST_CELLS = 4_000_000


@remembers_warnings
def resilience(
    plan: Plan,
    hours: float = 72,
    transition: str | None = None,
    samples: int | None = None,
    seed: int = 0,
    *,
    switches: Sequence[int] | None = None,
    gas: GasSupply | None = None,
    progress: bool | None = None,
) -> Resilience:
    """For an outage from the start of each step: the probability that critical load is served, and the energy lost.

    Units may be out beforehand (`forced_outage_rate`), fail to start (`failure_to_start`), fail while they run
    (`mean_time_to_failure_h`) and run out of fuel (`fuel_stock`). What is left must hold every limit in the island's AC
    power flow. No dispatch foresees a failure.

    Args:
        plan: From `schedule` or `evaluate`. It gives the state in which each outage finds the units and the storage.
        hours: The longest outage, up to two weeks.
        transition: "interrupted" forgives the time that the units take to start. By default it is that of the plan's
            `RideThrough`, or else "seamless".
        samples: Histories drawn for each start, once there are too many to follow all. By default as many as are cheap.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network that feeds the units. By default the plan's, if it has one.
        progress: Whether to show progress. By default as for the plan.
    """
    require_plan(plan)
    raise_any(resilience_problems(hours, transition, samples, seed, progress))
    planned = workings(plan)
    options, horizon = planned.options, planned.system.horizon
    transition = transition or options.transition
    seamless = transition == "seamless"
    with task("Resilience", options.progress if progress is None else progress):
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its resilience is judged as it stands.")
        system = with_island_grids(planned, switches, gas)
        report("judging the moment of islanding")
        causes, gaps = _first_moment(plan, system) if seamless else ([""] * len(horizon), [])
        starts = Starts.of(system, planned.dispatch, [Moment(step, 0) for step in range(len(horizon))])
        grace_h = 0.0 if seamless else interruptions_h(system, np.inf)[-1]
        lost_at_once, durations_h = np.array(causes) != "", _durations_h(horizon, hours)

        def lasting(length_h: float) -> Outages:
            run = IslandRun.of(system, length_h, options.response_h, None if seamless else 0.0)
            return Outages(
                run,
                starts,
                planned.dispatch.p_mw,
                lost_at_once,
                grace_h,
                options.response_h if seamless else None,
                system.scale_mw,
            )

        outages = lasting(hours)
        odds = outages.odds(durations_h, samples, seed)
        if hours <= grace_h + INSTANT_H:  # whether the supply comes back shows only later
            later_h = (int(grace_h / horizon.step_h + INSTANT_H) + 1) * horizon.step_h
            later = lasting(later_h).odds(np.array([later_h]), samples, seed)
            odds = replace(odds, served=later.served + 0 * odds.served, samples=later.samples + 0 * odds.samples)
    gaps += _gaps(system, outages.fleet, seamless, grace_h, options.response_min)
    gaps += of_the_inputs(planned.inputs, system, planned.dispatch, hours, bool(odds.served.any()))
    odds = replace(odds, lost_mwh=odds.lost_mwh + _never_energised_mwh(system, outages.run, durations_h))
    starts_table = pd.DataFrame(
        {"policy": [POLICIES[number].name for number in odds.policy], "fails_at_once": causes}, horizon.times
    )
    return Resilience(plan, transition, durations_h, odds, starts_table, _policy(odds, seamless, grace_h), told(gaps))


def resilience_problems(
    hours: object = 72,
    transition: object = None,
    samples: object = None,
    seed: object = 0,
    progress: object = None,
    **_: object,
) -> list[Problem]:
    problems = number("hours", hours, strict=True) or number("hours", hours, high=MAX_HOURS)
    problems += whole("seed", seed, 0) + ([] if samples is None else whole("samples", samples, 1))
    problems += [] if transition is None else choice("transition", transition, TRANSITIONS)
    return problems + ([] if progress is None else flag("progress", progress))


def _durations_h(horizon: Horizon, hours: float) -> Floats:
    """Whole steps, and last the hours asked for."""
    count = int(horizon.steps_in(hours))
    stride = int(horizon.steps_in(1)) if count * len(horizon) > MOST_CELLS else 1
    return np.append(np.arange(stride, count, stride) * horizon.step_h, hours)


def _first_moment(plan: Plan, system: System) -> tuple[list[str], list[Gap]]:
    """By step: why the islanding itself fails with every unit there, as `islanding_readiness` judges it."""
    planned = workings(plan)
    dispatch = with_all_reserve(system, planned.options, planned.dispatch)
    first = judge_transition(system, planned.options, dispatch, planned.evidence, np.zeros(len(plan.times)), 0, 0)
    response, gaps = judge_frequency(plan, system, None, seamless=True)
    swings = [""] * len(first.limit) if response is None else response.causes
    later = [Gap("The frequency with a unit out, or after one fails.")] * (response is not None)
    return [static or swing for static, swing in zip(first.limit, swings, strict=True)], [*gaps, *later]


def _never_energised_mwh(system: System, run: IslandRun, durations_h: Floats) -> Floats:
    """Start x duration: critical load in islands that have nothing to form a grid, and so are no part of the run."""
    islands, loads = system.islanded, system.loads
    formless = islands.by_zone(system.elements.grid_forming) == 0
    critical_mw = np.where(np.isnan(loads.p_set_mw), loads.p_min_mw, loads.p_set_mw).clip(0) * loads.critical_share
    lost_mw = ((islands.by_zone(critical_mw, "loads") + islands.fixed_mw.clip(0)) * formless).sum(axis=1) * run.unformed
    if not lost_mw.any():
        return np.zeros((1, 1))
    count, step_h = len(lost_mw), system.horizon.step_h
    so_far = np.append(0, np.cumsum(np.resize(lost_mw, count + int(durations_h[-1] / step_h) + 1))) * step_h
    ends = np.interp(np.arange(count)[:, None] + durations_h / step_h, np.arange(len(so_far)), so_far)
    return np.asarray(ends - so_far[:count, None])


def _policy(odds: Odds, seamless: bool, grace_h: float) -> list[str]:
    counts, rule = np.bincount(odds.policy, minlength=len(POLICIES)), POLICIES[0]
    found = [f"{rule.words[0].upper()}{rule.words[1:]}."]
    found += [
        f"From {count} of the starts, {one.words}, since that lasts longer when nothing fails."
        for one, count in zip(POLICIES[1:], counts[1:], strict=True)
        if count
    ]
    found.append("The load's profile is known, but no failure is foreseen. Nothing is repaired or refuelled.")
    found.append(
        "A unit that fails within a step is lost from that step's start. Others start only once it has failed."
    )
    if seamless:
        found.append("The islanding and each failure must be ridden through by what is running.")
    elif grace_h > INSTANT_H:
        found.append(f"Load that is lost in the first {60 * grace_h:g} min, while units start, is no failure.")
    return [
        *found,
        "An island that falls short sheds what it must and goes on. If it cannot, it is dark for that time.",
    ]


def _gaps(system: System, fleet: Fleet, seamless: bool, grace_h: float, response_min: float) -> list[Gap]:
    units, names = system.units, np.array([name.replace(".", " ") for name in system.units.names], dtype=object)
    found = [
        Gap("Failures of lines and transformers, and failures with a common cause: each unit fails by itself."),
        PROTECTION,
        Gap("Forecast errors: each outage follows the profiles."),
    ]
    machines = (units.can_trip | units.standby) & units.available.any(axis=0)
    risk: Mask = (units.forced_outage_rate + units.failure_to_start > 0) | np.isfinite(units.mean_time_to_failure_h)
    if (sure := machines & ~risk).any():
        columns = "forced_outage_rate, failure_to_start or mean_time_to_failure_h"
        found.append(Gap(f"Failures of {listed(names[sure], 3)}: with no {columns}, they never come.", True))
    if (endless := machines & (units.table == "gen") & np.isinf(units.fuel_stock)).any():
        found.append(Gap(f"The fuel of {listed(names[endless], 3)}: with no fuel_stock, it never runs out."))
    if (running := machines & (units.failure_to_start > 0) & ~units.committable & np.isinf(units.fuel_stock)).any():
        text = f"The failure_to_start of {listed(names[running], 3)}: only committable and standby units start."
        found.append(Gap(text, True))
    slow = ((units.p_max_mw - units.p_min_mw) * units.available > response_min * units.ramp_up_mw_per_min).any(axis=0)
    if fleet.fragile.size and slow.any():
        found.append(Gap(f"The energy that is missing while {listed(names[slow], 3)} ramp up after a failure.", True))
    if not seamless:
        found.append(
            Gap("The black start: units are taken to start and pick up the load.", 60 * grace_h > response_min)
        )
    return found
