"""What no dispatch of an island can get around: over some of its sub-intervals, supply must meet demand.

The bound is linear in the state that a run starts from. So it is one row that can stand for a whole run in the
schedule, and where it fails, no search can succeed.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, unset_to
from pp_reserve.physics.islands.drain import Drain
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.system import Sizes


@dataclass(frozen=True, eq=False)
class EnergyBound:
    """By start: needed_mwh ≤ by_size·size + by_on·on + by_energy·e_mwh + by_capacity·capacity.

    `size` and `capacity` are the shares of each element's power and of each storage's energy that are built.
    """

    needed_mwh: Floats
    by_size: Floats
    by_on: Floats
    by_energy: Floats
    by_capacity: Floats
    lacking_mwh: Floats  # by how much the start misses it
    loss_mwh: Floats  # the part of the need that is losses


def energy_bound(
    run: IslandRun,
    starts: Starts,
    loss_mw: Floats,
    island: int,
    side: int,
    sizes: Sizes,
    proof: bool = False,
    fuel_per_mwh: Floats | float = np.nan,
) -> EnergyBound:
    """The tightest bound on a shortage (side 1) or a surplus (-1), for these losses by start x sub-interval.

    Unless it is for a `proof`, it leaves a grid-forming storage what that needs. `fuel_per_mwh` is by start x tank, as
    a simulation has shown it; by default it is that of full load.
    """
    islands, units, storage, steps = run.islands, run.islands.units, run.islands.storage, run.steps(starts.boundary)
    unit_columns = islands.columns("units")
    stores = islands.columns("storage")
    rows = np.arange(len(starts))
    inside = islands.zone[steps] == island
    switches = (units.committable & np.isnan(units.p_set_mw))[steps]
    most = side * islands.injection_limits_mw[side > 0][steps] * inside
    most[..., unit_columns] = np.where(switches, most[..., unit_columns].clip(0), most[..., unit_columns])
    waits = np.zeros(most.shape, dtype=bool)
    waits[..., unit_columns] = switches & (run.start_h[:, None] < units.startup_time_min / 60 - INSTANT_H)
    on = np.zeros((len(starts), 1, most.shape[2]))
    on[:, 0, unit_columns] = starts.on
    now = most * np.where(waits, on, sizes.power)

    # What each could give over the whole run, in MWh: a storage by its energy, and a unit by its fuel.
    s_built = islands.built(sizes).storage
    floor, top = replace(run, islands=islands.built(sizes)).energy_limits_mwh(starts)
    limit, worth = (floor, storage.efficiency_discharge) if side > 0 else (top, -1 / storage.efficiency_charge)
    kept = np.zeros(limit.shape)
    if side > 0 and not proof and not (units.grid_forming & np.isinf(units.fuel_stock)).any():
        kept[:, :-1] = np.where(
            s_built.grid_forming & np.isfinite(storage.forming_e_mwh), 2 * storage.forming_e_mwh, 0.0
        )
    share = np.where(sizes.energy > 0, sizes.energy, 1)
    unbuilt_limit = (storage.e_min_mwh if side > 0 else storage.e_max_mwh)[0]
    full_limit = np.where(sizes.energy > 0, np.nan_to_num(limit) / share, unbuilt_limit)
    length_h, drain = run.length_h, None
    if storage.drains.any():
        drain = Drain.of(run, steps, inside[..., stores], side, proof)
        if proof and side > 0:
            limit = np.where(drain.counts, run.lowest_mwh(starts), limit)
        limit = np.where(drain.counts, limit / drain.retained + drain.withdrawn_mwh * sizes.energy, np.nan)
        full_limit, kept = full_limit / drain.retained + drain.withdrawn_mwh, kept / drain.retained
        length_h = drain.length_h
    stock = np.full(most.shape, np.inf)
    stock[..., stores] = unset_to(worth * (starts.e_mwh[:, None] - limit - kept), np.inf)
    # The first unit on each tank stands for all that share it.
    tanks, leader = run.tanks, np.arange(most.shape[2])
    first, fed = tanks.feeds.argmax(axis=0) if len(tanks) else leader[:0], np.nonzero(tanks.feeds)
    own_size = np.where(units.tank == "", sizes.power[unit_columns], 1.0)
    if side > 0 and np.isfinite(tanks.stock).any():
        leader[fed[0]], at_full_load = (
            first[fed[1]],
            tanks.per_mwh + tanks.per_h / most.max(axis=(0, 1))[unit_columns, None].clip(1e-12),
        )
        use = np.fmax(np.where(tanks.feeds > 0, at_full_load, np.inf).min(axis=0), fuel_per_mwh)
        stock[..., first] = tanks.stock * (1 + tanks.deliveries(run.start_h)) / np.atleast_2d(use)[:, None]
        now = now @ (leader[:, None] == np.arange(len(leader)))
    whole_stock = stock[..., unit_columns].copy()
    stock[..., unit_columns] *= np.where(np.isfinite(whole_stock), own_size, 1.0)
    stored = np.isfinite(stock).any(axis=(0, 1))

    demand = side * (islands.fixed_mw[steps, island] + loss_mw) * islands.live[steps, island]
    deficit = demand - now[..., ~stored].sum(axis=2)
    round_trip = storage.efficiency_charge * storage.efficiency_discharge
    # What is left over in one sub-interval serves a later one through the storage.
    carried = round_trip.max(initial=0) if side > 0 else 1 / round_trip.min(initial=1) * bool(len(storage))
    charging_mw = (s_built.p_max_mw * s_built.available).max(axis=0, initial=0)
    if side > 0 and not proof and charging_mw.any():
        carried = np.average(round_trip, weights=charging_mw)  # as the simulation shares it out
    weight = np.where(deficit > 0, 1.0, carried) * length_h
    lasting = np.broadcast_to(1.0, limit.shape)
    if drain:
        of_fuel, lasting = drain.worth(run, deficit, proof)
        stock[..., unit_columns] *= of_fuel
        whole_stock *= of_fuel
        stock[..., stores] *= lasting
    by_power = np.cumsum(weight[..., None] * now[..., stored], axis=1)
    lacking = np.cumsum(weight * deficit, axis=1) - np.minimum(stock[..., stored], by_power).sum(axis=2)
    last = lacking.argmax(axis=1)
    limited = np.zeros((len(starts), most.shape[2]), dtype=bool)
    limited[:, stored] = (stock[..., stored] <= by_power)[rows, last]
    weight, lacking = weight * (np.arange(len(run)) <= last[:, None]), lacking[rows, last]

    # Or one sub-interval lacks the power, whatever is stored.
    by_subinterval = (demand - now.sum(axis=2)) * run.length_h
    alone = by_subinterval.max(axis=1) > lacking.clip(0)
    weight[alone] = (run.length_h * (np.arange(len(run)) == by_subinterval.argmax(axis=1)[:, None]))[alone]
    limited[alone], lacking[alone] = False, by_subinterval.max(axis=1)[alone]

    given = weight[..., None] * most * ~limited[:, None, leader]
    by_energy = worth * limited[:, stores] * lasting[rows, last]
    fuel, by_size = np.where(limited[:, unit_columns], whole_stock[rows, last], 0.0), (given * ~waits).sum(axis=1)
    by_size[:, unit_columns] += fuel * (units.tank == "")
    by_capacity = -by_energy * full_limit[rows, last]
    return EnergyBound(
        needed_mwh=(weight * demand).sum(axis=1)
        - fuel @ (units.tank != "")
        + (by_energy * kept[rows, last]).sum(axis=1),
        by_size=by_size,
        by_on=(given * waits).sum(axis=1)[:, unit_columns],
        by_energy=by_energy,
        by_capacity=np.where(by_energy != 0, by_capacity, 0.0),
        lacking_mwh=lacking,
        loss_mwh=(weight * np.abs(loss_mw)).sum(axis=1),
    )
