"""Which units to run in a sub-interval of an island run, by rules of thumb."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.forming import formed, may_form
from pp_reserve.system.system import System

Starting = Literal["needed", "useful", "all", "cheapest"]


class UnitOffers(NamedTuple):
    """By case. Powers are injections while running: `kept_mw` by storage, the demand by island, else by element."""

    may_run: Mask
    must_run: Mask
    low_mw: Floats
    high_mw: Floats
    kept_mw: Floats  # the most that a storage should give
    demand_mw: Floats
    has_room: Mask  # by island: its storage can take more
    dip_mw: Floats  # how far the demand may fall before a unit that starts now may stop
    rank: Integers  # by unit: of those with a stock of fuel, the lowest goes first
    needs_forming: Mask
    spare_mwh: Floats  # by storage, to form a grid with

    def at(self, cases: Integers) -> UnitOffers:
        return UnitOffers(*(values[cases] for values in self))  # type: ignore[arg-type]


def commitment(system: System, choice: UnitOffers, starts: Starting) -> Mask:
    """Case x element. First a unit that forms the grid, then those without a stock of fuel, and the largest first.

    Each runs if it is needed and fits. Where the load alone takes its minimum, it may also run to spare the storage or
    the fuel, to fill the storage, or just to give Q.
    """
    units, stores, cases = system.units, system.columns("storage"), np.arange(len(choice.low_mw))
    on = system.zone >= 0
    on[:, : len(units)] = choice.must_run
    if not (optional := choice.may_run & ~choice.must_run).any():
        return on
    stocked, is_unit = np.zeros(on.shape[1], dtype=bool), np.arange(on.shape[1]) < len(units)
    stocked[is_unit] = np.isfinite(units.fuel_stock)
    most, firm = choice.high_mw.copy(), choice.high_mw.copy()
    easy = np.where(is_unit, choice.low_mw, choice.high_mw)
    most[:, stores], firm[:, stores], easy[:, stores] = choice.kept_mw, 0.0, 0.0
    free = np.where(stocked, choice.low_mw, firm)
    able, keys = may_form(system), (-units.rating_mva, choice.rank, ~units.grid_forming, stocked[is_unit], ~optional)
    order = np.lexsort(np.broadcast_arrays(*keys), axis=1)[:, : optional.sum(axis=1).max()]
    lacking, drawn, burning, room, easy_room = (
        choice.demand_mw - system.by_zone(mw * on) for mw in (most, firm, free, choice.low_mw, easy)
    )
    easy_room -= choice.dip_mw
    dark = choice.needs_forming & ~formed(system, on, choice.spare_mwh)
    for only_to_form in (True, False)[not dark.any() :]:
        for unit in order.T:
            own = cases[optional[cases, unit] & ~on[cases, unit]], unit[optional[cases, unit] & ~on[cases, unit]]
            place, least, top = (own[0], system.zone[own]), choice.low_mw[own], choice.high_mw[own]
            saves = np.where(stocked[own[1]], drawn[place] > 0, (burning[place] > 0) | choice.has_room[place])
            welcome = {"needed": False, "all": True}.get(starts, saves) & (least <= easy_room[place])
            wanted = dark[place] & able[own] if only_to_form else welcome | (lacking[place] > 1e-9 * top)
            on[own] = runs = wanted & (least <= room[place]) & (least <= top)
            for left, amount in ((lacking, top), (drawn, top), (burning, free[own]), (room, least), (easy_room, least)):
                left[place] -= runs * amount
            dark[place] &= ~(runs & able[own])
    return on
