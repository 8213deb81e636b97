"""Storage: energy from step to step, ramps, and reserve that the stored energy can sustain."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.one_way import OneWay
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import is_variable
from pp_reserve.system.arrays import Array, previous, unset_to


def add_storage(op: Operation) -> None:
    program, s, own = op.program, op.system.storage, op.part("storage")
    if not len(s):
        return
    scheduled, given = np.isnan(s.p_set_mw) & s.available, own.p_mw.astype(float)
    charge = program.variables("storage_charge_mw", s.p_min_mw.clip(0), s.p_max_mw.clip(0), scheduled, given.clip(0))
    low, high = (-s.p_max_mw).clip(0), (-s.p_min_mw).clip(0)
    discharge = program.variables("storage_discharge_mw", low, high, scheduled, (-given).clip(0))
    p = own.p_mw[:] = charge - discharge
    op.pay_hourly(s.wear_cost_per_mwh, charge)
    op.pay_hourly(s.wear_cost_per_mwh, discharge)
    if op.weight:
        program.restful += [program.column_numbers(flow[scheduled]) for flow in (charge, discharge)]
    k = scheduled & is_variable(op.built.storage_power)
    for flow, most in ((charge, s.p_max_mw), (discharge, -s.p_min_mw)):
        program.at_most("storage_built_power", flow[k], _scaled(most, op.built.storage_power)[k])

    columns = op.system.columns("storage")
    p_before = previous(p, op.start.p_mw[columns])
    linked = scheduled & previous(s.available, op.start.knows_p[columns])
    for direction, ramp in ((-1, s.ramp_up_mw_per_min), (1, s.ramp_down_mw_per_min)):
        k = linked & np.isfinite(ramp)
        program.at_most("storage_ramp", direction * (p[k] - p_before[k]), ramp[k] * op.step_h * 60)

    floor, top = _add_energy(op, charge, discharge, given)
    _add_reserve(op, charge, discharge, floor, top)

    # Doing both at once would burn energy, or feign reserve.
    up, down = op.offers("storage")
    lossy = s.efficiency_charge * s.efficiency_discharge < 1
    if (matters := scheduled & (s.p_min_mw < 0) & (s.p_max_mw > 0) & (lossy | up | down)).any():
        program.refiners.append(OneWay(op, matters, charge, discharge, floor, top))


def _add_energy(op: Operation, charge: Array, discharge: Array, given_mw: Array) -> tuple[Array, Array]:
    """Returns the least and most energy at each boundary between steps, the start included."""
    program, s, own = op.program, op.system.storage, op.part("storage")
    k = np.broadcast_to((np.isnan(s.p_set_mw) & s.available).any(axis=0), given_mw.shape)
    given_mwh = np.where(k, np.nan, s.initial_e_mwh + np.cumsum(s.stored_mw(given_mw), axis=0) * op.step_h)
    floor, top = s.energy_limits_mwh(op.step_h)
    sized = k & is_variable(op.built.storage_energy)
    low, high = np.where(sized, 0, floor), top.copy()
    target = np.where(np.isnan(s.final_price_per_mwh), s.final_e_mwh, np.nan)
    low[-1], high[-1] = unset_to(target, low[-1]), unset_to(target, high[-1])
    e = own.e_mwh[:] = program.variables("storage_e_mwh", low, high, k, given_mwh)
    hours = op.system.horizon.lengths_h
    gain, drain = np.broadcast_arrays(s.efficiency_charge * hours, hours / s.efficiency_discharge, k)[:2]
    program.equal(
        "storage_energy", previous(e, op.start.e_mwh)[k] + gain[k] * charge[k] + -drain[k] * discharge[k] - e[k], 0.0
    )
    program.at_most("storage_built_floor", _scaled(floor, op.built.storage_energy)[sized], e[sized])
    program.at_most("storage_built_top", e[sized], _scaled(top, op.built.storage_energy)[sized])

    k = (s.final_price_per_mwh > 0) & ~np.isnan(s.final_e_mwh)
    distance = program.variables("storage_final_distance_mwh", 0, np.inf, k)
    for direction in (1, -1):
        program.at_most("storage_final", direction * (e[-1, k] - s.final_e_mwh[k]), distance[k])
    op.pay(np.where(k, s.final_price_per_mwh, 0), distance)

    actual = np.vstack([s.initial_e_mwh, given_mwh])
    return np.fmin(np.vstack([floor[:1], floor]), actual), np.fmax(np.vstack([top[:1], top]), actual)


def _add_reserve(op: Operation, charge: Array, discharge: Array, floor: Array, top: Array) -> None:
    program, s, own, (up, down) = op.program, op.system.storage, op.part("storage"), op.offers("storage")
    if not (up.any() or down.any()):
        return
    power, energy = op.built.storage_power, op.built.storage_energy
    program.at_most("storage_swing_up", own.reserve_up_mw[up] - own.p_mw[up], _scaled(-s.p_min_mw, power)[up])
    program.at_most("storage_swing_down", own.reserve_down_mw[down] + own.p_mw[down], _scaled(s.p_max_mw, power)[down])

    steady_floor, steady_top = floor[:-1] == floor[1:], top[:-1] == top[1:]
    level, floor, top = np.vstack([op.start.e_mwh, own.e_mwh]), _scaled(floor, energy), _scaled(top, energy)
    drawn = (own.reserve_up_mw[up] - charge[up]) * op.options.sustain_h
    taken = (own.reserve_down_mw[down] - discharge[down]) * op.options.sustain_h
    hours = np.broadcast_to(op.system.horizon.lengths_h, up.shape)
    for name, k, asked, flow, room, steady in (
        ("storage_sustain_up", up, drawn, discharge, (level - floor) * s.efficiency_discharge, steady_floor),
        ("storage_sustain_down", down, taken, charge, (top - level) * (1 / s.efficiency_charge), steady_top),
    ):
        # Under steady limits one row covers both ends, and charging while discharging then gains it little.
        program.at_most(name, asked + (hours * steady)[k] * flow[k], room[:-1][k])
        program.at_most(name, asked[~steady[k]], room[1:][k & ~steady])


def _scaled(limit: Array, share: Array) -> Array:
    return limit * share if is_variable(share).any() else limit
