"""The checker's rules for single elements. They restate the model on purpose, and share no code with it."""

from __future__ import annotations

import numpy as np
from scipy.special import exprel

from pp_reserve.arrays import Floats, previous
from pp_reserve.check.violations import Violations
from pp_reserve.measures.costs import switches
from pp_reserve.system.devices import Storage
from pp_reserve.system.horizon import duration
from pp_reserve.system.options import Options
from pp_reserve.system.products import Selling
from pp_reserve.system.system import Dispatch, System


def check_elements(system: System, dispatch: Dispatch, found: Violations) -> None:
    elements, names, on = system.elements, system.elements.names, dispatch.on > 0.5
    may_switch = np.zeros(len(elements), dtype=bool)
    may_switch[system.columns("units")] = system.units.committable
    may_run = elements.available.copy()
    may_run[:, system.columns("units")] &= ~system.units.standby
    found.add("availability", 1.0 * ((on & ~may_run) | (~on & elements.available & ~may_switch)), names, tolerance=0.5)
    found.outside(
        "power_limit", dispatch.p_mw, np.where(on, elements.p_min_mw, 0), np.where(on, elements.p_max_mw, 0), names
    )
    may_shed = np.zeros_like(on)
    may_shed[:, system.columns("loads")] = ~np.isnan(system.loads.shed_cost_per_mwh)
    found.add("given_power", np.abs(dispatch.p_mw - elements.p_set_mw), names, elements.available & ~may_shed)

    # A ramp binds between two running steps.
    history = np.zeros(len(elements))
    history[system.columns("units")] = np.nan_to_num(system.units.initial_on_h)
    from_rest = may_switch & (history == 0) & (elements.initial_p_mw == 0)
    running = on & previous(on, (history >= 0) & ~from_rest)
    rise = elements.sign * (dispatch.p_mw - previous(dispatch.p_mw, elements.initial_p_mw))
    step_min = system.horizon.step_h * 60
    found.outside(
        "ramp", rise, -elements.ramp_down_mw_per_min * step_min, elements.ramp_up_mw_per_min * step_min, names, running
    )


def check_commitment(system: System, options: Options, dispatch: Dispatch, found: Violations) -> None:
    units, unit_columns, names = system.units, system.columns("units"), system.units.names
    p_mw, on, step_h = dispatch.p_mw[:, unit_columns], dispatch.on[:, unit_columns] > 0.5, system.horizon.step_h
    starts, stops = switches(system, dispatch)
    chosen_stops = stops & units.available
    found.add("startup_power", p_mw - units.startup_p_mw, names, starts)
    last_output = previous(p_mw - units.shutdown_p_mw, units.initial_p_mw - units.shutdown_p_mw[0])
    found.add("shutdown_power", last_output, names, chosen_stops)

    # Hours spent in the present state when each step begins. With no history they are endless.
    hours, since = np.empty(on.shape), np.nan_to_num(np.abs(units.initial_on_h), nan=np.inf)
    for step in range(len(on)):
        hours[step] = since
        since = np.where(starts[step] | stops[step], 0, since) + step_h
    found.add("min_up", units.min_up_h - hours, names, chosen_stops & units.committable, 1e-6)
    found.add("min_down", units.min_down_h - hours, names, starts & units.committable, 1e-6)

    boundary = system.horizon.boundaries(duration("commitment_step", options.commitment_step))[:, None]
    free_choice = units.available & previous(units.available, True)
    found.add("commitment_step", 1.0 * (starts | stops), names, ~boundary & free_choice, 0.5)


def check_storage(system: System, dispatch: Dispatch, found: Violations) -> None:
    storage, stores = system.storage, system.columns("storage")
    p_mw, e_mwh = dispatch.p_mw[:, stores], dispatch.e_mwh[:, stores]
    # Worked out from the net power, so that charging and discharging at once shows as lost energy.
    drawn_mw = storage.withdrawal_mw
    if isinstance(dispatch, Selling):
        drawn_mw = drawn_mw + dispatch.called_up_mw[:, stores] / storage.efficiency_discharge
        drawn_mw -= dispatch.called_down_mw[:, stores] * storage.efficiency_charge
    retained, stored = energy_terms(storage, p_mw, drawn_mw, system.horizon.lengths_h)
    before = previous(e_mwh, storage.initial_e_mwh) + storage.correction_mwh
    found.add("energy_balance", np.abs(e_mwh - retained * before - stored), storage.names)
    floor, top = _energy_limits_mwh(system)
    # A store that was measured outside its limits need only not go further out.
    measured = np.logical_or.accumulate(storage.correction_mwh != 0)
    floor, top = (
        np.where(measured, pick(limit, e_mwh - stored), limit) for pick, limit in ((np.fmin, floor), (np.fmax, top))
    )
    top = np.where(measured & storage.drains, np.fmax(top, before), top)
    watched = (np.isnan(storage.p_set_mw) & storage.available.any(axis=0)) | storage.withdrawal_mw.any(axis=0)
    found.outside("energy_limit", e_mwh, floor, top, storage.names, watched)
    overrun = energies_mwh(storage.stated_e_mwh, retained, stored)
    found.outside(
        "energy_limit", overrun, np.fmin(storage.e_min_mwh, storage.stated_e_mwh), storage.e_max_mwh, storage.names
    )
    last = (np.arange(len(p_mw)) == len(p_mw) - 1)[:, None]
    found.add(
        "final_energy",
        np.abs(e_mwh - storage.final_e_mwh),
        storage.names,
        last & storage.available.any(axis=0) & np.isnan(storage.final_price_per_mwh),
    )


def energy_terms(storage: Storage, p_mw: Floats, withdrawal_mw: Floats, hours: Floats) -> tuple[Floats, Floats]:
    """The share of the energy before a step that is left after it, and what the step adds to that."""
    net_mw = p_mw.clip(0) * storage.efficiency_charge + p_mw.clip(None, 0) / storage.efficiency_discharge
    decay = storage.decay_per_h * hours
    return np.exp(-decay), (net_mw - withdrawal_mw) * hours * exprel(-decay)


def energies_mwh(first_mwh: Floats, retained: Floats, added_mwh: Floats) -> Floats:
    """After each step, from those terms. The steps are the last axis but one."""
    if (retained == 1).all():
        return first_mwh[..., None, :] + np.cumsum(added_mwh, axis=-2)
    found, level = np.empty(added_mwh.shape), first_mwh
    for step, share in enumerate(retained):
        found[..., step, :] = level = share * level + added_mwh[..., step, :]
    return found


def _energy_limits_mwh(system: System) -> tuple[Floats, Floats]:
    """As the user gave them. Only a store that starts outside its first limits has time to get back, at full rate."""
    storage, (least, most) = system.storage, system.storage.reach_mwh(system.horizon.step_h)
    # A low start excuses no withdrawal that it cannot cover.
    withdrawn = np.logical_or.accumulate(storage.withdrawal_mw > 0) & (most < previous(most, storage.initial_e_mwh))
    floor = np.where(withdrawn, storage.e_min_mwh, _eased_floor(storage.e_min_mwh, storage.initial_e_mwh, most))
    return floor, -_eased_floor(-storage.e_max_mwh, -storage.initial_e_mwh, -least)


def _eased_floor(floor: Floats, initial: Floats, most: Floats) -> Floats:
    """Unless the first floor ends before the store has got there, or it cannot move at all."""
    gets_there = ((most >= floor[0]) & (floor >= floor[0])).any(axis=0)
    on_its_way = (floor >= floor[0]).all(axis=0) & (most[-1] > initial)
    return np.where((initial < floor[0]) & (gets_there | on_its_way) & (floor <= floor[0]), np.fmin(floor, most), floor)
