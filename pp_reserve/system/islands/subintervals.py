"""How an island run is cut into sub-intervals of steady power."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.system.system import System
from pp_reserve.system.tanks import Tanks

INSTANT_H = 1e-9
# A ramp is followed in this many sub-intervals, which leaves out at most 1/64 of the energy that it lacks.
RAMP_PARTS, SHORTEST_RAMP_H = 4, 1 / 60
MOST_PARTS_OF_A_STEP = 4


def start_delays_h(system: System) -> Floats:
    units = system.units
    return np.unique(units.startup_time_min[units.committable & units.available.any(axis=0)] / 60)


def edges_h(islands: System, first_h: float, last_h: float, share: float, parts: int, more_h: Floats) -> Floats:
    """Since the islanding, which comes `share` into a step. Each step has at least so many `parts`.

    `more_h` are further edges.
    """
    step_h = islands.horizon.step_h
    even = np.arange(np.ceil((last_h / step_h + share) * parts)) * step_h / parts - share * step_h
    turns = start_delays_h(islands), Tanks.of(islands.units).delivery_times_h(last_h), _ramp_edges_h(islands, first_h)
    events = np.concatenate([*turns, more_h, [first_h, last_h]])
    # A share is rounded, so a boundary between steps that is meant to fall on an event may miss it by so much.
    is_own = np.abs(even[:, None] - events).min(axis=1) > INSTANT_H * step_h
    edges = np.unique(np.append(even[is_own], events).clip(first_h, last_h))
    return edges[np.append(True, np.diff(edges) > INSTANT_H)]


def parts_for_cycling(islands: System) -> int:
    """A unit whose minimum is above the load must take turns with the storage, which a whole step may overfill."""
    units, storage = islands.units, islands.storage
    room_mwh = np.nansum(((storage.e_max_mwh - storage.e_min_mwh) * storage.available).max(axis=0))
    least_mw = (units.p_min_mw * units.available * units.committable).max(initial=0)
    surplus_mw = least_mw - (islands.loads.p_max_mw * islands.loads.available).sum(axis=1).min()
    parts = np.ceil(2 * surplus_mw * islands.horizon.step_h / room_mwh) if room_mwh > 0 else 1
    return int(np.clip(parts, 1, MOST_PARTS_OF_A_STEP))


def _ramp_edges_h(islands: System, first_h: float) -> Floats:
    """While a unit ramps up, after the islanding or after its start, the storage gives what it does not give yet."""
    units, found = islands.units, [np.empty(0)]
    if islands.storage.available.any():
        with np.errstate(divide="ignore", invalid="ignore"):
            ramp_h = np.fmax.reduce(
                (units.p_max_mw - units.p_min_mw) * units.available / units.ramp_up_mw_per_min / 60, axis=0
            )
        slow = (ramp_h > SHORTEST_RAMP_H) & (ramp_h < RAMP_PARTS * islands.horizon.step_h)
        for begins_h, takes in ((0 * ramp_h, ~units.standby), (units.startup_time_min / 60, units.committable)):
            for begin_h in np.unique(begins_h[slow & takes]):
                own = ramp_h[slow & takes & (begins_h == begin_h)]
                parts = np.outer([own.min(), own.max()], np.arange(1, RAMP_PARTS + 1) / RAMP_PARTS)
                found.append(max(begin_h, first_h) + parts.ravel())
    return np.concatenate(found).round(7)
