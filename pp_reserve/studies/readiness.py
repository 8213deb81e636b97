"""Would the planned grid survive islanding?"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.gas import with_gas
from pp_reserve.adapters.gas_supply import GasSupply
from pp_reserve.adapters.islands import with_islands
from pp_reserve.errors import Problem, raise_any, warn
from pp_reserve.model.search import Patience
from pp_reserve.physics.evidence import known_deployments
from pp_reserve.physics.reserve import need_mw
from pp_reserve.progress import counted, part, report, task
from pp_reserve.results.not_judged import GAVE_UP, gaps
from pp_reserve.results.plan import Plan, require_plan
from pp_reserve.results.readiness import Readiness
from pp_reserve.studies.survival import endurances, worst_by_step
from pp_reserve.studies.transition import after_interruption, judge_transition, with_all_reserve
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import ISLANDING
from pp_reserve.system.ride_through import TRANSITIONS
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, flag, number, whole

MAX_HOURS = 10_000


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
) -> Readiness:
    """Judge each step of a plan. It is ready when, should islanding come at any moment of it,

    1. every island with critical load has something running that forms a grid,
    2. the reserve that can be delivered covers the lost tie flow,
    3. with that reserve deployed, the island's AC power flow holds all limits, and
    4. critical load is served for `hours`, within all limits in the AC power flow of every step.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        samples: Forecast errors drawn in each step for `success_rate`.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network to judge by. By default the plan's, if it has one.
        search_hours: `survival_h` is followed this far: by default four times `hours`, and at least 24 steps.
        transition: "interrupted" lets the island go dark while its units start, so that only 4 counts. By default
            it is that of the plan's `RideThrough`, or else "seamless".
        progress: Whether to show progress. By default as for the plan.
    """
    require_plan(plan)
    raise_any(readiness_problems(hours, samples, seed, search_hours, transition, progress))
    options, horizon = plan._options, plan._system.horizon
    transition = transition or options.transition
    steps = (
        max(int(horizon.steps_in(4 * hours)), 24)
        if search_hours is None
        else int(horizon.steps_in(max(search_hours, hours)))
    )
    with task("Readiness", options.progress if progress is None else progress):
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its readiness is judged as it stands.")
        system, tables = _with_island_grids(plan, switches, gas), plan.tables | plan._supplement
        d = with_all_reserve(system, options, plan._dispatch)
        kinds = endurances(system, options, d, hours, transition == "interrupted")
        with part("running the islands", 0.05, 0.6):
            for endurance in counted(kinds, "moment"):
                endurance.simulate(steps * horizon.step_h)
                endurance.consult(tables)

        report("deploying reserve", 0.6)
        if transition == "seamless":
            proven = _proven_sigmas(plan) * (switches is None and gas is None)
            first = judge_transition(system, options, d, known_deployments(system, tables), proven, samples, seed)
            limit = first.limit
        else:
            restored = after_interruption(system, options, d, worst_by_step(kinds).interruption_h.max())
            first = judge_transition(
                system, options, restored, known_deployments(system, {}), np.zeros(len(horizon)), samples, seed
            )
            limit = [""] * len(horizon)
        with part("looking for a way to survive", 0.7):
            hopeful = np.flatnonzero([not text for text in limit])
            patience = Patience()
            for endurance in counted(kinds, "moment"):
                hopeful = endurance.search(hopeful, patience)
    survival = worst_by_step(kinds)
    limit = [one or other for one, other in zip(limit, survival.limit, strict=True)]
    ready = np.array([not text for text in limit])
    left_open = gaps(
        plan._inputs, system, d, ready, hours, None if transition == "seamless" else survival.interruption_h
    )
    left_open += [GAVE_UP] * (patience.gave_up and not ready.all())
    for gap in left_open:
        if gap.matters:
            warn(f"Not judged, and it probably matters. {gap.text}")
    table = {
        "ready": ready,
        "success_rate": first.success_rate,
        "survival_h": survival.hours,
        "limit": limit,
        "need_mw": need_mw(system, d, ISLANDING).sum(axis=1),
        "reserve_up_mw": system.islanded.by_zone(d.reserve_up_mw).sum(axis=1),
        "reserve_down_mw": system.islanded.by_zone(d.reserve_down_mw).sum(axis=1),
        "interruption_min": 60 * survival.interruption_h,
    }
    return Readiness(
        plan,
        hours,
        steps * horizon.step_h,
        pd.DataFrame(table, horizon.times),
        pd.DataFrame(first.vm_pu, horizon.times, system.network.buses),
        pd.DataFrame(first.loading_percent, horizon.times, system.network.branch_names),
        transition,
        [gap.text for gap in sorted(left_open, key=lambda gap: not gap.matters)],
    )


def readiness_problems(
    hours: Any = 1,
    samples: Any = 1,
    seed: Any = 0,
    search_hours: Any = None,
    transition: Any = None,
    progress: Any = None,
    **_: Any,
) -> list[Problem]:
    problems = (
        number("hours", hours, high=MAX_HOURS, strict=True) + whole("samples", samples, 1) + whole("seed", seed, 0)
    )
    problems += [] if search_hours is None else number("search_hours", search_hours, high=MAX_HOURS, strict=True)
    problems += [] if transition is None else choice("transition", transition, TRANSITIONS)
    return problems + ([] if progress is None else flag("progress", progress))


def _with_island_grids(plan: Plan, switches: Sequence[int] | None, gas: GasSupply | None) -> System:
    system, options = plan._system, plan._options
    if system.energised is None or switches is not None:
        system = with_islands(plan._inputs.net, system, options.island_switches if switches is None else switches, True)
    if gas or (options.gas and not options.ride_through_h):
        system = with_gas(system, gas or options.gas, with_islands=True)
    return system


def _proven_sigmas(plan: Plan) -> Array:
    """By step: the forecast error on top of islanding that the checker has seen the network carry."""
    options = plan._options
    asked = [c.sigmas for c in options.conditions(plan._system) if c.event == ISLANDING and options.network == "ac"]
    return max(asked, default=0.0) * ~plan.times.isin(plan.check()["time"])
