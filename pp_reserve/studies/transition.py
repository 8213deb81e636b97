"""The first moments of islanding, judged for each step of a plan."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.model.search import search_deployments
from pp_reserve.physics.deployment import Cases, Known, deploy
from pp_reserve.physics.island_runs import simulate
from pp_reserve.physics.reserve import deliverable
from pp_reserve.physics.success import success_rates
from pp_reserve.progress import report
from pp_reserve.results.check_islands import check_deployed
from pp_reserve.results.island_causes import flow_causes, forming_cause, reserve_causes
from pp_reserve.results.violations import Violations
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import ISLANDING
from pp_reserve.system.emergency import IslandRun
from pp_reserve.system.islanding import energised, unformed
from pp_reserve.system.moments import Moment, Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class Transition:
    """By step."""

    limit: list[str]  # what fails first; empty where nothing does
    success_rate: Array
    vm_pu: Array
    loading_percent: Array


def judge_transition(
    system: System, options: Options, d: Dispatch, known: Known, proven_sigmas: Array, samples: int, seed: int
) -> Transition:
    """Something forms each island's grid, reserve covers the lost tie flow, and the network carries that reserve.

    The plan's own deployment is tried first, then the rules of dispatch, and last a search.
    """
    area, dark = energised(system), np.asarray(unformed(system, d).any(axis=1))
    limit = [forming_cause(system, d, t) if dark[t] else cause for t, cause in enumerate(reserve_causes(system, d))]
    vm_pu, loading = (
        np.full((len(dark), width), np.nan) for width in (len(system.network.buses), len(system.network.branch_names))
    )
    rates = 1.0 * ~dark
    if not len(cases := Cases.of(area, ISLANDING, np.flatnonzero(area.live.any(axis=1) & ~dark))):
        return Transition(limit, rates, vm_pu, loading)

    covered, deployed = np.array([not limit[t] for t in cases.step]), known(cases)
    causes = np.full(len(cases), "unknown", dtype=object)

    def judge(rows: Array, dispatch: Dispatch) -> None:
        deployed.put(rows, dispatch)
        if (rows := rows[covered[rows]]).size:
            found, steps = Violations.of(system), cases.step[rows]
            flow = check_deployed(area, d, cases[rows], deployed.take(rows), found.at(steps, "island_"))
            vm_pu[steps], loading[steps] = flow.vm_pu, flow.loading_percent
            causes[rows] = np.array(flow_causes(system, found.frame(), vm_pu, loading), dtype=object)[steps]

    judge(rows := np.flatnonzero(~np.isnan(deployed.p_mw).any(axis=1)), deployed.take(rows))
    if (rows := np.flatnonzero(causes != "")).size:
        judge(rows, deploy(area, d, cases[rows], system.scale_mw).dispatch)
    if (rows := np.flatnonzero((causes != "") & covered)).size:
        judge(rows, search_deployments(area, options, d, cases[rows], system.scale_mw))
    for t, cause in zip(cases.step[covered], causes[covered], strict=True):
        limit[t] = cause

    report("sampling forecast errors")
    up = d.reserve_up_mw.copy()
    up[:, : len(system.units)] = np.minimum(
        up[:, : len(system.units)], (system.units.island_p_max_mw - d.p_mw[:, : len(system.units)]).clip(0)
    )
    rates[cases.step] = success_rates(
        area,
        replace(d, reserve_up_mw=up),
        cases,
        deployed,
        causes == "",
        proven_sigmas[cases.step],
        options.correlation,
        samples,
        seed,
    )
    return Transition(limit, rates, vm_pu, loading)


def with_all_reserve(system: System, options: Options, d: Dispatch) -> Dispatch:
    """All that can be delivered in an island, whether or not the plan has paid for it."""
    u, s = system.units, system.storage
    free = np.broadcast_to(np.where(u.can_offer, 0.0, np.nan), u.available.shape)
    willing = replace(
        system,
        units=replace(u, reserve_up_price=free, reserve_down_price=free),
        storage=replace(s, e_min_mwh=s.island_e_min_mwh),
    )
    up, down = deliverable(willing, options, d)
    return replace(d, reserve_up_mw=up, reserve_down_mw=down)


def after_interruption(system: System, options: Options, d: Dispatch, interruption_h: float) -> Dispatch:
    """The plan with the units that would run once supply is back, each free to give any power in its range."""
    run = IslandRun.of(system, min(system.horizon.step_h, options.sustain_h), options.response_h, interruption_h)
    starts = Starts.of(system, d, [Moment(t, 0) for t in range(len(system.horizon))])
    first, u, d = simulate(run, starts, system.scale_mw, "go on").dispatch, system.units, d.map(np.copy)
    assert first is not None
    on = d.on[:, : len(u)] = np.where(run.islands.units.available, first.on[:, 0, : len(u)], d.on[:, : len(u)])
    d.p_mw[:, : len(u)] = np.clip(d.p_mw[:, : len(u)], u.p_min_mw, u.p_max_mw) * on
    return with_all_reserve(system, replace(options, response_min=1e9, sustain_min=60 * options.sustain_h), d)
