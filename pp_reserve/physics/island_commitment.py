"""Which units to run in a stretch of an island run, by rules of thumb."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.system.arrays import Array
from pp_reserve.system.forming import formed, may_form
from pp_reserve.system.system import System

Starting = Literal["needed", "useful", "all"]


class Choice(NamedTuple):
    """By case. Powers are injections while running: `kept_mw` by storage, the demand by island, else by element."""

    may_run: Array
    must_run: Array
    low_mw: Array
    high_mw: Array
    kept_mw: Array  # the most that a storage should give
    demand_mw: Array
    room_mwh: Array  # left in the storage


def commitment(system: System, choice: Choice, needs_forming: Array, spare_mwh: Array, starts: Starting) -> Array:
    """Case x element. Those that form a grid come first, and then the largest. Each runs if it is needed and fits.

    Where the load alone takes its minimum, it may also run to spare the storage, to fill it, or just to give Q.
    """
    u, stores, cases = system.units, system.columns("storage"), np.arange(len(choice.low_mw))
    on = system.zone >= 0
    on[:, : len(u)] = choice.must_run
    if not (optional := choice.may_run & ~choice.must_run).any():
        return on
    is_unit = np.arange(on.shape[1]) < len(u)
    most, firm, easy = choice.high_mw.copy(), choice.high_mw.copy(), np.where(is_unit, choice.low_mw, choice.high_mw)
    most[:, stores], firm[:, stores], easy[:, stores] = choice.kept_mw, 0.0, 0.0
    lacking, drawn, room, easy_room = (
        choice.demand_mw - system.by_zone(mw * on) for mw in (most, firm, choice.low_mw, easy)
    )
    dark, able = needs_forming & ~formed(system, on, spare_mwh), may_form(system)
    stocked = np.isfinite(u.fuel_stock)
    for g in np.lexsort((-u.rating_mva, stocked, ~u.grid_forming)):
        t = cases[optional[:, g]]
        place, least, top = (t, system.zone[t, g]), choice.low_mw[t, g], choice.high_mw[t, g]
        needed = (lacking[place] > 1e-9 * top) | (dark[place] & able[t, g])
        fills = ~stocked[g] & (choice.room_mwh[place] > 2 * least * max(u.min_up_h[g], system.horizon.step_h))
        useful = {"needed": False, "useful": (drawn[place] > 0) | fills, "all": True}[starts]
        welcome = useful & (least <= easy_room[place])
        on[t, g] = runs = (welcome | needed) & (least <= room[place]) & (least <= top)
        for left, amount in ((lacking, top), (drawn, top), (room, least), (easy_room, least)):
            left[place] -= runs * amount
        dark[place] &= ~(runs & able[t, g])
    return on
