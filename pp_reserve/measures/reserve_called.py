"""The reserve that a plan held, beside what really happened."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.rules.conditions import NORMAL, applies
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


class Called(NamedTuple):
    """By dispatch step, summed over the zones. Each zone is judged by itself."""

    needed_mw: Floats  # below 0 for a surplus
    reserve_up_mw: Floats  # without that of what has tripped
    reserve_down_mw: Floats
    short_up_mw: Floats
    short_down_mw: Floats


def reserve_called(coarse: System, planned: Dispatch, within: Integers, available: Mask, given_mw: Floats) -> Called:
    """`available` and `given_mw` are as measured, and `within` is the plan's step for each of their rows."""
    system, planned = coarse.at(within), planned.take(within)
    elements, renewable = system.elements, np.zeros(len(system.elements), dtype=bool)
    renewable[system.columns("units")] = system.units.renewable
    forecast_mw = np.where(renewable, elements.p_max_mw, elements.p_set_mw)
    # A forecast is cut to the rating of what can be curtailed, so the measurement must be too.
    given_mw = np.where(renewable & np.isnan(elements.p_set_mw), np.minimum(given_mw, elements.sn_mva), given_mw)
    tripped = elements.available & ~available
    error_mw = np.nan_to_num(forecast_mw * elements.available - given_mw * available)
    lost_mw = elements.sign * np.where(tripped, planned.p_mw, error_mw)

    # As in the plan's own condition for islanding, an island drops the load that is not critical.
    ties, loads = system.columns("ties"), system.columns("loads")
    had_grid, has_grid = (system.by_zone(1.0 * own[:, ties], "ties") > 0 for own in (elements.available, available))
    dropped = spread(had_grid & ~has_grid, system.zone, False) * (1 - kept_share(coarse)[within])
    lost_mw[:, loads] -= (dropped * (planned.p_mw + lost_mw))[:, loads]

    judged = applies(system, NORMAL)
    needed_mw, up_mw, down_mw = (
        np.where(judged, system.by_zone(mw), 0.0)
        for mw in (lost_mw, *(np.where(tripped, 0, held) for held in (planned.reserve_up_mw, planned.reserve_down_mw)))
    )
    short_mw = np.array([needed_mw - up_mw, -needed_mw - down_mw])
    short_mw = np.where(short_mw > RELATIVE_TOLERANCE * system.scale_mw, short_mw, 0.0)
    return Called(*(mw.sum(axis=1) for mw in (needed_mw, up_mw, down_mw, *short_mw)))
