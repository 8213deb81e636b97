"""Would the planned grid survive islanding?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.gas import with_gas
from pp_reserve.adapters.gas_supply import GasSupply
from pp_reserve.adapters.islands import with_islands
from pp_reserve.errors import Problem, listed, raise_any, warn
from pp_reserve.model.island_flow import IslandFlow
from pp_reserve.model.iterate import optimise
from pp_reserve.model.program import Program
from pp_reserve.model.solver import Solver
from pp_reserve.model.survival import Endurance, Survival
from pp_reserve.results.check_islands import check_island_flow, unformed
from pp_reserve.results.island_causes import endurance_cause, flow_causes, reserve_causes
from pp_reserve.results.plan import Plan, require_plan
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.reserve import need_mw
from pp_reserve.results.sampling import success_rate
from pp_reserve.results.tables import branch_names, dispatch_of, island_evidence
from pp_reserve.results.violations import Violations
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import ISLANDING
from pp_reserve.system.options import Options
from pp_reserve.system.ride_through import Moment, emergency, moments, started_from, window
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.validate import number, whole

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
) -> Readiness:
    """Judge each step of a plan. It is ready when, should islanding come at any moment of it,

    1. every island with critical load has something running that forms a grid,
    2. the reserve held covers the lost tie flow,
    3. with that reserve deployed, the island's AC power flow holds all limits, and
    4. critical load is served for `hours`.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        samples: Forecast errors drawn in each step for `success_rate`.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network to judge by. By default the plan's, if it has one.
        search_hours: `survival_h` is followed this far: by default four times `hours`, and at least 24 steps.
    """
    require_plan(plan)
    raise_any(readiness_problems(hours, samples, seed, search_hours))
    inputs, options = plan._inputs, replace(plan._options, time_limit_s=None, extend=None, gap=1e-3)
    system, d, horizon = inputs.system, dispatch_of(inputs.system, plan.tables), inputs.system.horizon
    evidence = island_evidence(system, plan.tables) if switches is None else None
    if evidence is None:
        system = with_islands(inputs.net, system, options.island_switches if switches is None else switches, True)
    if gas or (options.gas and not options.ride_through_h):
        system = with_gas(system, gas or options.gas, with_islands=True)
    if not plan.ok:
        warn("The plan itself misses a requirement; see plan.check(). Its readiness is judged as it stands.")

    limit = [""] * len(horizon)
    for t in np.flatnonzero(unformed(system, d).any(axis=1)).tolist():
        limit[t] = "no grid-forming unit running"
    limit = [first or second for first, second in zip(limit, reserve_causes(system, d), strict=True)]
    causes, vm_pu, loading = _island_flows(system, options, d, evidence, np.array([not text for text in limit]))
    limit = [first or second for first, second in zip(limit, causes, strict=True)]

    default_steps = max(int(horizon.steps_in(4 * hours)), 24)
    steps = default_steps if search_hours is None else int(horizon.steps_in(max(search_hours, hours)))
    survivals = _survivals(system, options, d, steps)
    for t, survival in enumerate(survivals):
        if survival.hours < hours * (1 - 1e-5) and not limit[t]:
            limit[t] = endurance_cause(survival.hours, survival.cause)

    if (overloaded := loading[[not text for text in limit]] > 100.01).any():
        unlimited = np.isinf([grid.max_loading_percent for grid in system.energised.grids if grid]).all(axis=0)  # type: ignore[union-attr]
        if names := [
            name
            for name, k in zip(branch_names(system), np.asarray(overloaded.any(axis=0) & unlimited), strict=True)
            if k
        ]:
            warn(
                f"{listed(names)}: above 100 % in the island, which passes only because max_loading_percent is not set."
            )

    islands = system.islanded
    table = {
        "ready": [not text for text in limit],
        "success_rate": success_rate(system, d, options.correlation, samples, seed),
        "survival_h": [round(survival.hours, 6) for survival in survivals],
        "limit": limit,
        "need_mw": need_mw(system, d, ISLANDING).sum(axis=1),
        "reserve_up_mw": islands.by_zone(d.reserve_up_mw).sum(axis=1),
        "reserve_down_mw": islands.by_zone(d.reserve_down_mw).sum(axis=1),
    }
    return Readiness(
        plan,
        hours,
        steps * horizon.step_h,
        pd.DataFrame(table, horizon.times),
        pd.DataFrame(vm_pu, horizon.times, system.network.buses),
        pd.DataFrame(loading, horizon.times, branch_names(system)),
    )


def readiness_problems(
    hours: Any = 1, samples: Any = 1, seed: Any = 0, search_hours: Any = None, **_: Any
) -> list[Problem]:
    problems = (
        number("hours", hours, high=MAX_HOURS, strict=True) + whole("samples", samples, 1) + whole("seed", seed, 0)
    )
    return problems + (
        [] if search_hours is None else number("search_hours", search_hours, high=MAX_HOURS, strict=True)
    )


def _island_flows(
    system: System, options: Options, d: Dispatch, evidence: Dispatch | None, wanted: Array
) -> tuple[list[str], Array, Array]:
    """Find the deployment that does least harm, and have the checker judge it. The plan's own is tried first."""
    causes = [""] * len(wanted)
    vm_pu = np.full((len(wanted), len(system.network.buses)), np.nan)
    loading = np.full((len(wanted), len(branch_names(system))), np.nan)
    for searching in (True,) if evidence is None else (False, True):
        if not wanted.any():
            break
        deployed = _deployment(system, options, d, wanted) if searching or evidence is None else evidence
        deployed = deployed.map(partial(_blank_unless, wanted))
        found = Violations(system)
        if flown := check_island_flow(system, d, deployed, found):
            vm_pu[flown[1]], loading[flown[1]] = flown[0].vm_pu, flown[0].loading_percent
        worded = flow_causes(system, found.frame(), vm_pu, loading)
        causes = [new if asked else old for new, old, asked in zip(worded, causes, wanted, strict=True)]
        wanted = np.array([bool(text) for text in causes])
    return causes, vm_pu, loading


def _deployment(system: System, options: Options, d: Dispatch, wanted: Array) -> Dispatch:
    program = Program(system.scale_mw)
    flow = IslandFlow(program, system, options, d, wanted)
    if flow.network is None:
        return flow.dispatch(np.empty(0))
    outcome = optimise(Solver(program, options))
    assert outcome is not None, "every row of this program may be missed"
    return flow.dispatch(outcome.solution.x)


def _blank_unless(steps: Array, values: Array) -> Array:
    return np.where(steps[:, None], values, np.nan)


def _survivals(system: System, options: Options, d: Dispatch, steps: int) -> list[Survival]:
    """For each step, the shorter of the survivals from its start and from its end."""
    islands, found, ends_at = emergency(system), {}, steps
    models: dict[int, Endurance] = {}
    for moment in moments(system):
        ahead = window(islands, system, moment, steps * system.horizon.step_h, options.response_h)
        if moment.boundary not in models:
            models = {moment.boundary: Endurance(ahead, options, system.scale_mw)}
        survival = models[moment.boundary].survival(started_from(ahead, system, d, moment), ends_at - moment.boundary)
        found[moment] = survival
        ends_at = moment.boundary + survival.steps + (not survival.cause)
    starts = [found[Moment(t, False)] for t in range(len(system.horizon))]
    ends = [found.get(Moment(t, True)) or found[Moment(t + 1, False)] for t in range(len(system.horizon))]
    pairs = zip(starts, ends, strict=True)
    return [min(pair, key=lambda survival: survival.hours) for pair in pairs]
