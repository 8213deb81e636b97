"""Which units to run in a stretch of an island run, by rules of thumb."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.system.forming import formed, may_form
from pp_reserve.system.system import System

Starting = Literal["needed", "useful", "all"]


class Choice(NamedTuple):
    """By case. Powers are injections while running: `kept_mw` by storage, the demand by island, else by element."""

    may_run: Mask
    must_run: Mask
    low_mw: Floats
    high_mw: Floats
    kept_mw: Floats  # the most that a storage should give
    demand_mw: Floats
    room_mwh: Floats  # left in the storage
    dip_mw: Floats | float = 0.0  # how far the demand may fall before a unit that starts now may stop


def commitment(system: System, choice: Choice, needs_forming: Mask, spare_mwh: Floats, starts: Starting) -> Mask:
    """Case x element. Those that form a grid come first, and then the largest. Each runs if it is needed and fits.

    Where the load alone takes its minimum, it may also run to spare the storage, to fill it, or just to give Q.
    """
    units, stores, cases = system.units, system.columns("storage"), np.arange(len(choice.low_mw))
    on = system.zone >= 0
    on[:, : len(units)] = choice.must_run
    if not (optional := choice.may_run & ~choice.must_run).any():
        return on
    is_unit = np.arange(on.shape[1]) < len(units)
    most = choice.high_mw.copy()
    firm = choice.high_mw.copy()
    easy = np.where(is_unit, choice.low_mw, choice.high_mw)
    most[:, stores], firm[:, stores], easy[:, stores] = choice.kept_mw, 0.0, 0.0
    lacking, drawn, room, easy_room = (
        choice.demand_mw - system.by_zone(mw * on) for mw in (most, firm, choice.low_mw, easy)
    )
    easy_room -= choice.dip_mw
    dark, able = needs_forming & ~formed(system, on, spare_mwh), may_form(system)
    stocked = np.isfinite(units.fuel_stock)
    for unit in np.lexsort((-units.rating_mva, stocked, ~units.grid_forming)):
        steps = cases[optional[:, unit]]
        place, least, top = (steps, system.zone[steps, unit]), choice.low_mw[steps, unit], choice.high_mw[steps, unit]
        needed = (lacking[place] > 1e-9 * top) | (dark[place] & able[steps, unit])
        fills = ~stocked[unit] & (choice.room_mwh[place] > 2 * least * max(units.min_up_h[unit], system.horizon.step_h))
        useful = {"needed": False, "useful": (drawn[place] > 0) | fills, "all": True}[starts]
        welcome = useful & (least <= easy_room[place])
        on[steps, unit] = runs = (welcome | needed) & (least <= room[place]) & (least <= top)
        for left, amount in ((lacking, top), (drawn, top), (room, least), (easy_room, least)):
            left[place] -= runs * amount
        dark[place] &= ~(runs & able[steps, unit])
    return on
