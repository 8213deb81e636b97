"""The checker's rules for single elements. They restate the model on purpose, and share no code with it."""

from __future__ import annotations

import numpy as np

from pp_reserve.results.costs import switches
from pp_reserve.results.violations import Violations
from pp_reserve.system.arrays import Array, previous
from pp_reserve.system.horizon import duration
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


def check_elements(system: System, d: Dispatch, found: Violations) -> None:
    e, names, on = system.elements, system.elements.names, d.on > 0.5
    may_switch = np.zeros(len(e), dtype=bool)
    may_switch[system.columns("units")] = system.units.committable
    may_run = e.available.copy()
    may_run[:, system.columns("units")] &= ~system.units.standby
    found.add("availability", 1.0 * ((on & ~may_run) | (~on & e.available & ~may_switch)), names, tolerance=0.5)
    found.outside("power_limit", d.p_mw, np.where(on, e.p_min_mw, 0), np.where(on, e.p_max_mw, 0), names)
    may_shed = np.zeros_like(on)
    may_shed[:, system.columns("loads")] = ~np.isnan(system.loads.shed_cost_per_mwh)
    found.add("given_power", np.abs(d.p_mw - e.p_set_mw), names, e.available & ~may_shed)

    # A ramp binds between two running steps.
    history = np.zeros(len(e))
    history[system.columns("units")] = np.nan_to_num(system.units.initial_on_h)
    from_rest = may_switch & (history == 0) & (e.initial_p_mw == 0)
    running = on & previous(on, (history >= 0) & ~from_rest)
    rise = e.sign * (d.p_mw - previous(d.p_mw, e.initial_p_mw))
    step_min = system.horizon.step_h * 60
    found.outside("ramp", rise, -e.ramp_down_mw_per_min * step_min, e.ramp_up_mw_per_min * step_min, names, running)


def check_commitment(system: System, options: Options, d: Dispatch, found: Violations) -> None:
    u, k, names = system.units, system.columns("units"), system.units.names
    p_mw, on, step_h = d.p_mw[:, k], d.on[:, k] > 0.5, system.horizon.step_h
    starts, stops = switches(system, d)
    chosen_stops = stops & u.available
    found.add("startup_power", p_mw - u.startup_p_mw, names, starts)
    last_output = previous(p_mw - u.shutdown_p_mw, u.initial_p_mw - u.shutdown_p_mw[0])
    found.add("shutdown_power", last_output, names, chosen_stops)

    # Hours spent in the present state when each step begins. With no history they are endless.
    hours, since = np.empty(on.shape), np.nan_to_num(np.abs(u.initial_on_h), nan=np.inf)
    for t in range(len(on)):
        hours[t] = since
        since = np.where(starts[t] | stops[t], 0, since) + step_h
    found.add("min_up", u.min_up_h - hours, names, chosen_stops & u.committable, 1e-6)
    found.add("min_down", u.min_down_h - hours, names, starts & u.committable, 1e-6)

    boundary = system.horizon.boundaries(duration("commitment_step", options.commitment_step))[:, None]
    free_choice = u.available & previous(u.available, True)
    found.add("commitment_step", 1.0 * (starts | stops), names, ~boundary & free_choice, 0.5)


def check_storage(system: System, d: Dispatch, found: Violations) -> None:
    s, k = system.storage, system.columns("storage")
    p_mw, e_mwh = d.p_mw[:, k], d.e_mwh[:, k]
    # Worked out from the net power, so that charging and discharging at once shows as lost energy.
    stored = (
        p_mw.clip(0) * s.efficiency_charge + p_mw.clip(None, 0) / s.efficiency_discharge
    ) * system.horizon.lengths_h
    found.add("energy_balance", np.abs(e_mwh - previous(e_mwh, s.initial_e_mwh) - s.correction_mwh - stored), s.names)
    floor, top = _energy_limits_mwh(system)
    # A store that was measured outside its limits need only not go further out.
    measured = np.logical_or.accumulate(s.correction_mwh != 0)
    floor, top = (
        np.where(measured, pick(limit, e_mwh - stored), limit) for pick, limit in ((np.fmin, floor), (np.fmax, top))
    )
    found.outside("energy_limit", e_mwh, floor, top, s.names, np.isnan(s.p_set_mw) & s.available.any(axis=0))
    overrun = s.stated_e_mwh + np.cumsum(stored, axis=0)
    found.outside("energy_limit", overrun, np.fmin(s.e_min_mwh, s.stated_e_mwh), s.e_max_mwh, s.names)
    last = (np.arange(len(p_mw)) == len(p_mw) - 1)[:, None]
    found.add(
        "final_energy",
        np.abs(e_mwh - s.final_e_mwh),
        s.names,
        last & s.available.any(axis=0) & np.isnan(s.final_price_per_mwh),
    )


def _energy_limits_mwh(system: System) -> tuple[Array, Array]:
    """As the user gave them. Only a store that starts outside its first limits has time to get back, at full rate."""
    s, (least, most) = system.storage, system.storage.reach_mwh(system.horizon.step_h)
    return _eased_floor(s.e_min_mwh, s.initial_e_mwh, most), -_eased_floor(-s.e_max_mwh, -s.initial_e_mwh, -least)


def _eased_floor(floor: Array, initial: Array, most: Array) -> Array:
    """Unless the first floor ends before the store has got there, or it cannot move at all."""
    gets_there = ((most >= floor[0]) & (floor >= floor[0])).any(axis=0)
    on_its_way = (floor >= floor[0]).all(axis=0) & (most[-1] > initial)
    return np.where((initial < floor[0]) & (gets_there | on_its_way) & (floor <= floor[0]), np.fmin(floor, most), floor)
