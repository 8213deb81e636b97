"""The first moments of islanding, judged for each step of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.adapters.gas.pipe_flow import with_gas
from pp_reserve.adapters.gas.supply import GasSupply
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.check.deployment import check_deployed
from pp_reserve.check.island_causes import flow_causes, forming_causes, reserve_causes
from pp_reserve.check.violations import Violations
from pp_reserve.measures.tables import Tables
from pp_reserve.measures.workings import Workings
from pp_reserve.model.contingencies.deployment_search import search_deployments
from pp_reserve.physics.deployment import Cases, deploy
from pp_reserve.physics.evidence import known_deployments
from pp_reserve.physics.islands.runs import simulate
from pp_reserve.physics.reserve import deliverable
from pp_reserve.physics.success import success_rates
from pp_reserve.progress import report
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.islands.moments import Moment, Starts
from pp_reserve.system.options import Options
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class Transition:
    """By step."""

    limit: list[str]  # what fails first; empty where nothing does
    success_rate: Floats
    vm_pu: Floats
    loading_percent: Floats
    deployed: Dispatch  # the set points that these belong to; NaN where there are none


def with_island_grids(plan: Workings, switches: Sequence[int] | None, gas: GasSupply | None) -> System:
    system, options = plan.system, plan.options
    if system.energised is None or switches is not None:
        system = with_islands(plan.inputs.net, system, options.island_switches if switches is None else switches, True)
    if gas or (options.gas and not options.ride_through_h):
        system = with_gas(system, gas or options.gas, with_islands=True)
    return system


def judge_transition(
    system: System,
    options: Options,
    dispatch: Dispatch,
    evidence: Tables,
    proven_sigmas: Floats,
    samples: int,
    seed: int,
) -> Transition:
    """Something forms each island's grid, reserve covers the lost tie flow, and the network carries that reserve."""
    area, unforming = energised(system), forming_causes(system, dispatch)
    dark = np.array(unforming) != ""
    found = Transition(
        [first or second for first, second in zip(unforming, reserve_causes(system, dispatch), strict=True)],
        1.0 * ~dark,
        np.full((len(dark), len(system.network.buses)), np.nan),
        np.full((len(dark), len(system.network.branch_names)), np.nan),
        Dispatch.unknown(dispatch.p_mw.shape),
    )
    if not len(cases := Cases.of(area, ISLANDING, np.flatnonzero(area.live.any(axis=1) & ~dark))):
        return found
    deployed = known_deployments(system, evidence)(cases)
    holds = _deploy_reserve(system, options, dispatch, cases, deployed, found)
    if not samples:
        return found
    report("sampling forecast errors")
    units, up_mw = system.columns("units"), dispatch.reserve_up_mw.copy()
    up_mw[:, units] = np.minimum(up_mw[:, units], (system.units.island_p_max_mw - dispatch.p_mw[:, units]).clip(0))
    supplied, proven = replace(dispatch, reserve_up_mw=up_mw), proven_sigmas[cases.step]
    found.success_rate[cases.step] = success_rates(
        area, supplied, cases, deployed, holds, proven, options.correlation, samples, seed
    )
    return found


def judge_restart(
    system: System, options: Options, dispatch: Dispatch, interruption_h: float, samples: int, seed: int
) -> Transition:
    """The figures of the moment when supply is back. After an interruption, the island's run alone sets the limits."""
    restored = _after_interruption(system, options, dispatch, interruption_h)
    steps = len(system.horizon)
    return replace(judge_transition(system, options, restored, {}, np.zeros(steps), samples, seed), limit=[""] * steps)


def _deploy_reserve(
    system: System, options: Options, dispatch: Dispatch, cases: Cases, deployed: Dispatch, found: Transition
) -> Mask:
    """Fill in `deployed`, and what the flows add to `found`. Returns the cases that hold.

    The plan's own deployment is tried first, then the rules of dispatch, and last a search.
    """
    area, covered = energised(system), np.array([not found.limit[step] for step in cases.step])
    causes = np.full(len(cases), "unknown", dtype=object)

    def judge(rows: Integers, attempt: Dispatch) -> None:
        deployed.put(rows, attempt)
        if (rows := rows[covered[rows]]).size:
            violations, steps = Violations.of(system), cases.step[rows]
            flow = check_deployed(area, dispatch, cases[rows], deployed.take(rows), violations.at(steps, "island_"))
            found.vm_pu[steps], found.loading_percent[steps] = flow.vm_pu, flow.loading_percent
            found.deployed.put(steps, flow.dispatch)
            by_step = flow_causes(system, violations.frame(), found.vm_pu, found.loading_percent)
            causes[rows] = np.array(by_step, dtype=object)[steps]

    judge(rows := np.flatnonzero(~np.isnan(deployed.p_mw).any(axis=1)), deployed.take(rows))
    if (rows := np.flatnonzero(causes != "")).size:
        judge(rows, deploy(area, dispatch, cases[rows], system.scale_mw).dispatch)
    if (rows := np.flatnonzero((causes != "") & covered)).size:
        judge(rows, search_deployments(area, options, dispatch, cases[rows], system.scale_mw))
    for step, cause in zip(cases.step[covered], causes[covered], strict=True):
        found.limit[step] = cause
    return causes == ""


def with_all_reserve(system: System, options: Options, dispatch: Dispatch) -> Dispatch:
    """All that can be delivered in an island, whether or not the plan has paid for it."""
    units, storage = system.units, system.storage
    free = np.broadcast_to(np.where(units.can_offer, 0.0, np.nan), units.available.shape)
    willing = replace(
        system,
        units=replace(units, reserve_up_price=free, reserve_down_price=free),
        storage=replace(storage, e_min_mwh=storage.island_e_min_mwh),
    )
    up, down = deliverable(willing, options, dispatch)
    return replace(dispatch, reserve_up_mw=up, reserve_down_mw=down)


def _after_interruption(system: System, options: Options, dispatch: Dispatch, interruption_h: float) -> Dispatch:
    """The plan with the units that would run once supply is back, each free to give any power in its range."""
    run = IslandRun.of(system, min(system.horizon.step_h, options.sustain_h), options.response_h, interruption_h)
    starts = Starts.of(system, dispatch, [Moment(step, 0) for step in range(len(system.horizon))])
    first = simulate(run, starts, system.scale_mw, "go on").dispatch
    units = system.units
    dispatch = dispatch.map(np.copy)
    assert first is not None
    on = dispatch.on[:, : len(units)] = np.where(
        run.islands.units.available, first.on[:, 0, : len(units)], dispatch.on[:, : len(units)]
    )
    dispatch.p_mw[:, : len(units)] = np.clip(dispatch.p_mw[:, : len(units)], units.p_min_mw, units.p_max_mw) * on
    return with_all_reserve(system, replace(options, response_min=1e9, sustain_min=60 * options.sustain_h), dispatch)
