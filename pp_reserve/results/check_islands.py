"""The checker's rules for islanding. The plan carries the evidence: how each island would be run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.adapters.power_flow import Flow, power_flow
from pp_reserve.results.check_devices import check_commitment, check_elements, check_storage
from pp_reserve.results.check_network import check_limits
from pp_reserve.results.gas import check_pressures
from pp_reserve.results.violations import Violations, zone_names
from pp_reserve.system.arrays import Array
from pp_reserve.system.islanding import critical_mw, energised, kept_share
from pp_reserve.system.options import Options
from pp_reserve.system.ride_through import emergency, moments, needs_forming, started_from, window
from pp_reserve.system.system import Dispatch, System


def unformed(system: System, d: Dispatch) -> Array:
    """Step x island: critical load, and nothing running that forms a grid."""
    running = system.islanded.by_zone(system.elements.grid_forming & (d.on > 0.5))
    return (critical_mw(system) > 0) & (running == 0)


def check_island_flow(system: System, d: Dispatch, deployed: Dispatch, found: Violations) -> tuple[Flow, Array] | None:
    """The islands' power flow with the reserve deployed. Returns it, with the steps that it covers."""
    dark = unformed(system, d)
    found.add("island_grid_forming", 1.0 * dark, zone_names(system.islanded), tolerance=0.5)
    islands, steps = energised(system, np.asarray(~dark.any(axis=1)))
    blank = np.asarray(np.isnan(deployed.p_mw[steps]).any(axis=1))
    found.at(steps, "island_").add("power_flow", 1.0 * blank[:, None], ["net"], tolerance=0.5)
    islands, steps = islands.at(~blank), steps[~blank]
    if not steps.size:
        return None
    e, inside, base = islands.elements, islands.zone >= 0, d.map(lambda values: values[steps])
    island = replace(deployed.map(lambda values: values[steps]), on=base.on * inside)
    flow, within = power_flow(islands, island), found.at(steps, "island_")
    moved = e.sign * (flow.dispatch.p_mw - kept_share(islands) * base.p_mw)
    within.outside("reserve", moved, -base.reserve_down_mw, base.reserve_up_mw, e.names, inside)
    check_limits(islands, island, flow, True, within)
    if islands.gas:
        check_pressures(islands.gas, flow.dispatch.p_mw, island.on, within)
    return flow, steps


def check_ride_through(
    system: System, options: Options, d: Dispatch, runs: dict[str, Array], found: Violations
) -> None:
    """Each run, as moment x step x element, is checked like a plan of its own that starts from the planned state."""
    islands, steps = emergency(system), runs["p_mw"].shape[1]
    lacking = np.zeros((len(system.horizon), islands.zones))
    dark = np.zeros_like(lacking)
    invalid = np.zeros((len(system.horizon), 1))
    for moment, p_mw, on in zip(moments(system), runs["p_mw"], runs["on"], strict=True):
        ahead = started_from(
            window(islands, system, moment, options.ride_through_h, options.response_h), system, d, moment
        )
        s, k = ahead.storage, ahead.columns("storage")
        run = replace(Dispatch.idle(ahead), p_mw=p_mw, on=on)
        run.e_mwh[:, k] = s.initial_e_mwh + np.cumsum(s.stored_mw(p_mw[:, k]) * ahead.horizon.lengths_h, axis=0)
        own = Violations(system).at(np.zeros(steps, dtype=int))
        check_elements(ahead, run, own)
        check_commitment(ahead, replace(options, commitment_step=None), run, own)
        check_storage(ahead, run, own)
        u = ahead.units
        too_soon = (np.arange(steps)[:, None] * ahead.horizon.step_h < u.startup_time_min / 60 - 1e-9) & (
            u.initial_on_h < 0
        )
        broken = (
            bool(own.found) or not np.isfinite(p_mw).all() or (too_soon & u.committable & (on[:, : len(u)] > 0.5)).any()
        )
        dark[moment.step] += (
            needs_forming(ahead) & (ahead.by_zone(ahead.elements.grid_forming & (on > 0.5)) == 0)
        ).any(axis=0)
        invalid[moment.step] += broken
        imbalance = np.abs(ahead.by_zone(ahead.elements.sign * np.nan_to_num(p_mw)) - ahead.fixed_mw).max(axis=0)
        lacking[moment.step] = np.maximum(lacking[moment.step], imbalance)
    found.add("ride_through", lacking, zone_names(islands))
    found.add("ride_through_grid_forming", dark, zone_names(islands), tolerance=0.5)
    found.add("ride_through_state", invalid, ["net"], tolerance=0.5)
