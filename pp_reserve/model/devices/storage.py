"""Storage: energy from step to step, ramps, and reserve that the stored energy can sustain."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Terms, previous, unset_to
from pp_reserve.model.devices.one_way import OneWay
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import is_variable


def add_storage(op: Operation) -> None:
    program, storage, own = op.program, op.system.storage, op.part("storage")
    if not len(storage):
        return
    scheduled, given = np.isnan(storage.p_set_mw) & storage.available, own.p_mw.astype(float)
    charge = program.variables(
        "storage_charge_mw", storage.p_min_mw.clip(0), storage.p_max_mw.clip(0), scheduled, given.clip(0)
    )
    low, high = (-storage.p_max_mw).clip(0), (-storage.p_min_mw).clip(0)
    discharge = program.variables("storage_discharge_mw", low, high, scheduled, (-given).clip(0))
    p_mw = own.p_mw[:] = charge - discharge
    op.pay_hourly(storage.wear_cost_per_mwh, charge)
    op.pay_hourly(storage.wear_cost_per_mwh, discharge)
    if op.weight:
        program.zero_on_ties += [program.column_numbers(flow[scheduled]) for flow in (charge, discharge)]
    where = scheduled & is_variable(op.built.storage_power)
    for flow, most in ((charge, storage.p_max_mw), (discharge, -storage.p_min_mw)):
        program.at_most("storage_built_power", flow[where], _scaled(most, op.built.storage_power)[where])

    columns = op.system.columns("storage")
    p_before = previous(p_mw, op.start.p_mw[columns])
    linked = scheduled & previous(storage.available, op.start.knows_p[columns])
    for direction, ramp in ((-1, storage.ramp_up_mw_per_min), (1, storage.ramp_down_mw_per_min)):
        where = linked & np.isfinite(ramp)
        program.at_most("storage_ramp", direction * (p_mw[where] - p_before[where]), ramp[where] * op.step_h * 60)

    floor, top = _add_energy(op, charge, discharge, given)
    _add_reserve(op, charge, discharge, floor, top)

    # Doing both at once would burn energy, or feign reserve.
    up, down = op.offers("storage")
    lossy = storage.efficiency_charge * storage.efficiency_discharge < 1
    if (matters := scheduled & (storage.p_min_mw < 0) & (storage.p_max_mw > 0) & (lossy | up | down)).any():
        program.refiners.append(OneWay(op, matters, charge, discharge, floor, top))


def _add_energy(op: Operation, charge: Expressions, discharge: Expressions, given_mw: Floats) -> tuple[Floats, Floats]:
    """Returns the least and most energy at each boundary between steps, the start included."""
    program, storage, own = op.program, op.system.storage, op.part("storage")
    where = np.broadcast_to((np.isnan(storage.p_set_mw) & storage.available).any(axis=0), given_mw.shape)
    given_mwh = np.where(
        where, np.nan, storage.initial_e_mwh + np.cumsum(storage.stored_mw(given_mw), axis=0) * op.step_h
    )
    floor, top = storage.energy_limits_mwh(op.step_h)
    sized = where & is_variable(op.built.storage_energy)
    low, high = np.where(sized, 0, floor), top.copy()
    target = np.where(np.isnan(storage.final_price_per_mwh), storage.final_e_mwh, np.nan)
    low[-1], high[-1] = unset_to(target, low[-1]), unset_to(target, high[-1])
    e_mwh = own.e_mwh[:] = program.variables("storage_e_mwh", low, high, where, given_mwh)
    hours = op.system.horizon.lengths_h
    gain, drain = np.broadcast_arrays(storage.efficiency_charge * hours, hours / storage.efficiency_discharge, where)[
        :2
    ]
    program.equal(
        "storage_energy",
        previous(e_mwh, op.start.e_mwh)[where]
        + gain[where] * charge[where]
        + -drain[where] * discharge[where]
        - e_mwh[where],
        0.0,
    )
    program.at_most("storage_built_floor", _scaled(floor, op.built.storage_energy)[sized], e_mwh[sized])
    program.at_most("storage_built_top", e_mwh[sized], _scaled(top, op.built.storage_energy)[sized])

    where = (storage.final_price_per_mwh > 0) & ~np.isnan(storage.final_e_mwh)
    distance = program.variables("storage_final_distance_mwh", 0, np.inf, where)
    for direction in (1, -1):
        program.at_most("storage_final", direction * (e_mwh[-1, where] - storage.final_e_mwh[where]), distance[where])
    op.pay(np.where(where, storage.final_price_per_mwh, 0), distance)

    actual = np.vstack([storage.initial_e_mwh, given_mwh])
    return np.fmin(np.vstack([floor[:1], floor]), actual), np.fmax(np.vstack([top[:1], top]), actual)


def _add_reserve(op: Operation, charge: Expressions, discharge: Expressions, floor: Floats, top: Floats) -> None:
    """Reserve lies within the power limits, and the stored energy sustains it."""
    program = op.program
    storage = op.system.storage
    own = op.part("storage")
    up, down = op.offers("storage")
    if not (up.any() or down.any()):
        return
    power, energy = op.built.storage_power, op.built.storage_energy
    program.at_most("storage_swing_up", own.reserve_up_mw[up] - own.p_mw[up], _scaled(-storage.p_min_mw, power)[up])
    program.at_most(
        "storage_swing_down", own.reserve_down_mw[down] + own.p_mw[down], _scaled(storage.p_max_mw, power)[down]
    )

    steady_floor, steady_top = floor[:-1] == floor[1:], top[:-1] == top[1:]
    level = np.vstack([op.start.e_mwh, own.e_mwh])
    floor = _scaled(floor, energy)
    top = _scaled(top, energy)
    drawn = (own.reserve_up_mw[up] - charge[up]) * op.options.sustain_h
    taken = (own.reserve_down_mw[down] - discharge[down]) * op.options.sustain_h
    hours = np.broadcast_to(op.system.horizon.lengths_h, up.shape)
    for name, where, asked, flow, room, steady in (
        ("storage_sustain_up", up, drawn, discharge, (level - floor) * storage.efficiency_discharge, steady_floor),
        ("storage_sustain_down", down, taken, charge, (top - level) * (1 / storage.efficiency_charge), steady_top),
    ):
        # Under steady limits one row covers both ends, and charging while discharging then gains it little.
        program.at_most(name, asked + (hours * steady)[where] * flow[where], room[:-1][where])
        program.at_most(name, asked[~steady[where]], room[1:][where & ~steady])


def _scaled(limit: Floats, share: Expressions) -> Terms:
    return limit * share if is_variable(share).any() else limit
