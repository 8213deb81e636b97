"""Storage: energy from step to step, ramps, and reserve that the stored energy can sustain."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask, Terms, previous, unset_to
from pp_reserve.model.devices.drain import at_rest_mwh
from pp_reserve.model.devices.one_way import OneWay
from pp_reserve.model.operation import IslandFloor, Operation, StorageTerms
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.solver.program import Kind, is_variable, numbers
from pp_reserve.solver.solution import Rank
from pp_reserve.system.islands.islanding import RESPONSE_H, has_higher_floor, stopped_discharge_mw
from pp_reserve.system.products import Selling, aside_mwh, called_mw
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.rules.island_rule import IslandRule

# A discharge that goes below an island's floor does so by this share of itself, so that round-off leaves no doubt.
CLEARLY_BELOW = 1e-3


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
    if isinstance(own, Selling):
        op.pay_hourly(storage.wear_cost_per_mwh, own.called_up_mw + own.called_down_mw)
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

    op.storage_terms = terms = StorageTerms(charge, discharge, *_add_energy(op, charge, discharge, given))
    _add_reserve(op, *terms)
    _sustain_against_drain(op, charge, terms.floor, terms.top)
    higher = _add_island_floor(op, charge, discharge, terms.top)
    up, down = op.offers("storage")
    _add_one_way(op, terms, _is_lossy(op) | up | down | higher)


def add_storage_reserve(op: Operation) -> None:
    """For offers that are added after the storage."""
    if terms := op.storage_terms:
        _add_reserve(op, *terms)
        _sustain_against_drain(op, terms.charge, terms.floor, terms.top)
        up, down = op.offers("storage")
        _add_one_way(op, terms, (up | down) & ~_is_lossy(op))


def _is_lossy(op: Operation) -> Mask:
    return op.system.storage.efficiency_charge * op.system.storage.efficiency_discharge < 1


def _add_one_way(op: Operation, terms: StorageTerms, where: Mask) -> None:
    """Charging and discharging at once would burn energy, or feign reserve."""
    storage = op.system.storage
    if (matters := where & is_variable(terms.charge) & (storage.p_min_mw < 0) & (storage.p_max_mw > 0)).any():
        op.program.generators.append(OneWay(op, matters, *terms))


def _add_energy(op: Operation, charge: Expressions, discharge: Expressions, given_mw: Floats) -> tuple[Floats, Floats]:
    """Returns the least and most energy at each boundary between steps, the start included."""
    program, storage, own = op.program, op.system.storage, op.part("storage")
    where = np.broadcast_to((np.isnan(storage.p_set_mw) & storage.available).any(axis=0), given_mw.shape)
    given_mwh = np.where(where, np.nan, storage.energy_mwh(given_mw, op.step_h))
    floor, top = storage.energy_limits_mwh(op.step_h)
    sized = where & is_variable(op.built.storage_energy)
    low, high = np.where(sized, 0, floor), top.copy()
    target = np.where(np.isnan(storage.final_price_per_mwh), storage.final_e_mwh, np.nan)
    low[-1] = np.fmax(low[-1], storage.least_final_e_mwh)
    low[-1], high[-1] = unset_to(target, low[-1]), unset_to(target, high[-1])
    e_mwh = own.e_mwh[:] = program.variables("storage_e_mwh", low, high, where, given_mwh)
    hours = storage.effective_h(op.system.horizon.lengths_h)
    gain, drain = np.broadcast_arrays(storage.efficiency_charge * hours, hours / storage.efficiency_discharge, where)[
        :2
    ]
    kept = at_rest_mwh(op, where) + _lent_mwh(op, where) if storage.drains.any() else at_rest_mwh(op, where)
    if op.sales:
        kept = kept + (hours * called_mw(op.system, op.dispatch))[where]
    program.equal(
        "storage_energy", kept + gain[where] * charge[where] + -drain[where] * discharge[where] - e_mwh[where], 0.0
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


def _lent_mwh(op: Operation, where: Mask) -> Expressions:
    """An island run that cannot keep up with the drain takes a slack, and does not rule out every plan."""
    short = where & op.system.storage.drains & (not op.weight)
    return op.program.slacks("storage_lacking_mwh", short, Rank.RESERVE, 4 * SUPPLY_WEIGHT / op.step_h)[where]


def _add_reserve(op: Operation, charge: Expressions, discharge: Expressions, floor: Floats, top: Floats) -> None:
    """Reserve lies within the power limits, and the stored energy sustains it."""
    program = op.program
    storage = op.system.storage
    own = op.part("storage")
    up, down = op.offers("storage")
    if not (up.any() or down.any()):
        return
    power, energy = op.built.storage_power, op.built.storage_energy
    for side, where, sign, most in (("up", up, -1, -storage.p_min_mw), ("down", down, 1, storage.p_max_mw)):
        swing = op.taken("storage", side)[where] + sign * own.p_mw[where]
        program.at_most(f"storage_swing_{side}", swing, _scaled(most, power)[where])

    steady_floor, steady_top = ((limit[:-1] == limit[1:]) & ~storage.drains for limit in (floor, top))
    level = np.vstack([op.start.e_mwh, own.e_mwh])
    floor = _scaled(floor, energy)
    top = _scaled(top, energy)
    drawn = (own.reserve_up_mw[up] - charge[up]) * op.options.sustain_h
    taken = (own.reserve_down_mw[down] - discharge[down]) * op.options.sustain_h
    hours = np.broadcast_to(op.system.horizon.lengths_h, up.shape)
    above, below = level - floor, top - level
    ends = [[above[:-1], above[1:]], [below[:-1], below[1:]]]
    if isinstance(own, Selling):
        # What is sold has its energy in full, even while the storage moves the other way.
        is_called = is_variable(own.called_up_mw + own.called_down_mw)
        steady_floor, steady_top = steady_floor & ~is_called, steady_top & ~is_called
        for rooms, aside in zip(ends, (own.aside_mwh, own.aside_room_mwh), strict=True):
            rooms[:] = [room - aside for room in rooms]
            program.at_most("storage_sale_energy", -np.array(rooms)[:, is_variable(aside)], 0.0)
    for name, where, asked, flow, (before, after), per_mwh, steady in (
        ("storage_sustain_up", up, drawn, discharge, ends[0], storage.efficiency_discharge, steady_floor),
        ("storage_sustain_down", down, taken, charge, ends[1], 1 / storage.efficiency_charge, steady_top),
    ):
        # Under steady limits one row covers both ends, and charging while discharging then gains it little.
        program.at_most(name, asked + (hours * steady)[where] * flow[where], (before * per_mwh)[where])
        rest = where & ~steady
        program.at_most(name, asked[~steady[where]], after[rest] * np.broadcast_to(per_mwh, rest.shape)[rest])


def _sustain_against_drain(op: Operation, charge: Expressions, floor: Floats, top: Floats) -> None:
    """To stop charging frees no power that the drain needs, since that goes on while the reserve is called."""
    program, storage, sustain_h = op.program, op.system.storage, op.options.sustain_h
    if not (where := op.offers("storage")[0] & storage.drains).any():
        return
    reserve, floor = op.part("storage").reserve_up_mw, np.minimum(floor[:-1], floor[1:])
    left = at_rest_mwh(op, where, sustain_h) - _scaled(floor, op.built.storage_energy)[where]
    if isinstance(own := op.part("storage"), Selling):
        left = left - own.aside_mwh[where]
    # Reserve that outlasts the step would make a store keep a margin even to offer none. So it may opt out, unless
    # that margin is only some self-discharge which it can charge for.
    most_mw = storage.drain_mw(top[:-1])
    holds = np.isnan(storage.p_set_mw) & (storage.p_max_mw * storage.efficiency_charge > most_mw)
    chooses = where & (sustain_h > op.step_h) & ((storage.withdrawal_mw > 0) | ((floor > 0) & ~holds))
    offering = program.variables("storage_offering", 0, 1, chooses, 1.0, Kind.INTEGER)
    swing_mw = op.limited(storage.p_max_mw - storage.p_min_mw)
    program.at_most("storage_offering_only", reserve[chooses], swing_mw[chooses] * offering[chooses])
    left += np.where(chooses, most_mw * sustain_h, 0.0)[where] * (1 - offering[where])
    for per_mw in (storage.efficiency_charge, 1 / storage.efficiency_discharge):
        hours = np.broadcast_to(per_mw * storage.effective_h(sustain_h), where.shape)[where]
        program.at_most("storage_sustain_drain", hours * (reserve[where] - charge[where]), left)


def _add_island_floor(op: Operation, charge: Expressions, discharge: Expressions, top: Floats) -> Mask:
    """What an island cannot count on, where it may take less from a storage than the plan may. Returns where."""
    program, system, storage, own = op.program, op.system, op.system.storage, op.part("storage")
    level, options = np.vstack([op.start.e_mwh, own.e_mwh]), op.options
    level = level - aside_mwh(system, op.dispatch) if op.sales else level
    is_judged = options.holds_first_instant(system) or any(
        isinstance(rule, IslandRule | BranchOutages) for rule in options.reserve
    )
    where = storage.available & ~np.isnan(numbers(level[1:], 0.0)) & bool(op.weight and is_judged)
    if not (where.any() and (where := where & has_higher_floor(system)).any()):
        return where
    full_floor, moves = system.islanded.storage.e_min_mwh, where & is_variable(level[1:])
    floor, swing_mw = _scaled(full_floor, op.built.storage_energy), op.limited(storage.p_max_mw - storage.p_min_mw)
    above = program.variables("storage_above_island_floor", 0, 1, where, kind=Kind.INTEGER)
    lost = program.variables("storage_lost_in_island_mw", 0, np.inf, where)
    program.at_most("storage_island_floor", (own.reserve_up_mw - own.p_mw - lost - swing_mw * above)[where], 0.0)
    per_mwh = storage.efficiency_discharge / options.sustain_h
    for energy in (level[:-1], level[1:]):
        spare = energy - floor + full_floor * (1 - above)
        program.at_most("storage_island_floor", -spare[where], 0.0)
        program.at_most("storage_island_floor", (own.reserve_up_mw - charge - lost - per_mwh * spare)[where], 0.0)

    # A discharge stops if and only if it ends below the floor, since to lose one can also help against a surplus.
    given_mw = stopped_discharge_mw(system, numbers(own.p_mw, 0.0), numbers(level, np.inf))
    stopped = program.variables("storage_stopped_in_island_mw", 0, np.inf, moves, given_mw * where)
    most_mw, hours = op.limited((-storage.p_min_mw).clip(0)), storage.effective_h(system.horizon.lengths_h)
    lowest = level[1:] + hours * (CLEARLY_BELOW * discharge - storage.efficiency_charge * charge)
    for left, right, rows in (
        (stopped, discharge, moves),
        (stopped, most_mw * (1 - above), moves),
        (discharge - stopped, most_mw * above, moves),
        (lowest - floor, (top[1:] + hours * most_mw) * above, moves & np.isfinite(top[1:])),
        (lost - stopped, own.reserve_up_mw, moves & op.offers("storage")[0]),
    ):
        program.at_most("storage_island_stop", left[rows], right[rows])

    # Below the floor it has no spare energy, and not less than none.
    ends, ends_floor = np.vstack([where[:1], where]) & is_variable(level), np.vstack([full_floor[:1], full_floor])
    useful_mwh = RESPONSE_H * (swing_mw + storage.withdrawal_mw).max(axis=0) / storage.efficiency_discharge
    useful_mwh = useful_mwh + np.nan_to_num(storage.forming_e_mwh, posinf=0)
    spare = program.variables("storage_island_spare_mwh", 0, useful_mwh, ends)
    before, after = np.vstack([above[:1], above]), np.vstack([above, above[-1:]])
    program.at_most("storage_island_spare", spare[ends], (useful_mwh * (before + after))[ends])
    for beside in (before, after):
        left = level - _scaled(ends_floor, op.built.storage_energy) + ends_floor * (1 - beside)
        program.at_most("storage_island_spare", spare[ends], left[ends])
    op.island_floor = IslandFloor(lost, stopped, spare)
    return where


def _scaled(limit: Floats, share: Expressions) -> Terms:
    return limit * share if is_variable(share).any() else limit
