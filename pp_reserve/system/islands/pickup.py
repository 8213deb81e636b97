"""When the supply is back after an islanding, for the whole and for each load."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, unset_to
from pp_reserve.system.islands.subintervals import INSTANT_H, start_delays_h
from pp_reserve.system.islands.switched import switching_h, switchings_of
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Tiers

# An interruption waits for the units that start within this time.
LONGEST_INTERRUPTION_H = 1.0
# A start in minutes and a limit in seconds are equal within this, as 0.1667 and 10 are.
ROUNDING_S = 0.01


def interruptions_h(system: System, hours: float) -> list[float]:
    """How long an island may stay dark, shortest first: until it has switched, or a further unit has started.

    Load that may not wait so long is back sooner. There is none if the switching takes all of the hours.
    """
    waits_h, tiers = _waits_h(system), system.feature(Tiers)
    if tiers and tiers.is_critical.any():
        waits_h = waits_h[waits_h <= max(latest_h(system)[tiers.is_critical].max(), waits_h[0])]
    return [wait_h for wait_h in waits_h.tolist() if wait_h < hours or not wait_h]


def latest_h(system: System) -> Floats:
    """By row of `Tiers`: the longest of those interruptions that it may have, or else 0."""
    tiers, waits_h = system.feature(Tiers), np.append(0.0, _waits_h(system))
    assert tiers is not None
    limit_h = (unset_to(tiers.max_interruption_s, np.inf) + ROUNDING_S * (tiers.max_interruption_s > 0)) / 3600
    return waits_h[np.searchsorted(waits_h, limit_h + INSTANT_H, side="right") - 1]


def first_back_h(system: System, interruption_h: float) -> float:
    """When the first load is back, if the last is after this interruption."""
    tiers = system.feature(Tiers)
    return float(latest_h(system).min(initial=interruption_h, where=tiers.is_critical)) if tiers else interruption_h


def _waits_h(system: System) -> Floats:
    delays_h = start_delays_h(system)
    waits_h = np.append(0.0, delays_h[delays_h <= LONGEST_INTERRUPTION_H])
    return np.unique(waits_h.clip(switching_h(switchings_of(system))))
