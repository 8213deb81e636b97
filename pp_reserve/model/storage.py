"""Storage: energy from step to step, ramps, and reserve that the stored energy can sustain."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.one_way import OneWay
from pp_reserve.model.operation import Operation
from pp_reserve.system.arrays import previous, unset_to


def add_storage(op: Operation) -> None:
    program, s, own = op.program, op.system.storage, op.part("storage")
    scheduled, given = np.isnan(s.p_set_mw) & s.available, own.p_mw.astype(float)
    p_min, p_max = s.p_min_mw, s.p_max_mw
    charge = program.variables("storage_charge_mw", p_min.clip(0), p_max.clip(0), scheduled, given.clip(0))
    discharge = program.variables(
        "storage_discharge_mw", (-p_max).clip(0), (-p_min).clip(0), scheduled, (-given).clip(0)
    )
    p = own.p_mw[:] = charge - discharge
    op.pay_hourly(s.wear_cost_per_mwh, charge)
    op.pay_hourly(s.wear_cost_per_mwh, discharge)

    e_min, e_max = s.energy_limits_mwh(op.step_h)
    e_given = s.initial_e_mwh + np.cumsum(s.stored_mw(given), axis=0) * op.step_h
    low, high = e_min.copy(), e_max.copy()
    target = np.where(np.isnan(s.final_price_per_mwh), s.final_e_mwh, np.nan)
    low[-1], high[-1] = unset_to(target, low[-1]), unset_to(target, high[-1])
    k = np.broadcast_to(scheduled.any(axis=0), scheduled.shape)
    e = own.e_mwh[:] = program.variables("storage_e_mwh", low, high, k, e_given)
    e_before = previous(e, op.start.e_mwh)
    gain, drain = np.broadcast_arrays(s.efficiency_charge * op.step_h, op.step_h / s.efficiency_discharge, e_min)[:2]
    program.equal("storage_energy", e_before[k] + gain[k] * charge[k] + -drain[k] * discharge[k] - e[k], 0.0)

    k = (s.final_price_per_mwh > 0) & ~np.isnan(s.final_e_mwh)
    distance = program.variables("storage_final_distance_mwh", 0, np.inf, k)
    for direction in (1, -1):
        program.at_most("storage_final", direction * (e[-1, k] - s.final_e_mwh[k]), distance[k])
    op.pay(np.where(k, s.final_price_per_mwh, 0), distance)

    columns = op.system.columns("storage")
    p_before = previous(p, op.start.p_mw[columns])
    linked = scheduled & previous(s.available, op.start.knows_p[columns])
    for direction, ramp in ((-1, s.ramp_up_mw_per_min), (1, s.ramp_down_mw_per_min)):
        k = linked & np.isfinite(ramp)
        program.at_most("storage_ramp", direction * (p[k] - p_before[k]), ramp[k] * op.step_h * 60)

    up, down = op.offers("storage")
    reserve_up, reserve_down = own.reserve_up_mw, own.reserve_down_mw
    program.at_most("storage_swing_up", reserve_up[up] - p[up], -p_min[up])
    program.at_most("storage_swing_down", reserve_down[down] + p[down], p_max[down])
    out, into = np.broadcast_arrays(s.efficiency_discharge, 1 / s.efficiency_charge, e_min)[:2]
    sustain_h, actual = op.options.sustain_h, np.where(scheduled.any(axis=0), np.nan, e_given)
    e_min, e_max = np.fmin(e_min, actual), np.fmax(e_max, actual)
    floor_before = previous(e_min, np.fmin(e_min[0], s.initial_e_mwh))
    top_before = previous(e_max, np.fmax(e_max[0], s.initial_e_mwh))
    for level, floor, top in ((e_before, floor_before, top_before), (e, e_min, e_max)):
        program.at_most(
            "storage_sustain_up", (reserve_up[up] - charge[up]) * sustain_h, out[up] * (level[up] - floor[up])
        )
        k = down
        program.at_most(
            "storage_sustain_down", (reserve_down[k] - discharge[k]) * sustain_h, into[k] * (top[k] - level[k])
        )

    # Doing both at once would burn energy, or feign reserve.
    matters = scheduled & (p_min < 0) & (p_max > 0) & ((gain != drain) | up | down)
    if matters.any():
        room, stock = (top_before.clip(e_max) - e_before) / gain, (e_before - floor_before.clip(None, e_min)) / drain
        program.refiners.append(OneWay(program, matters, charge, discharge, p_max, -p_min, room, stock))
