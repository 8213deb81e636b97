"""The checker's rules for taps that a plan sets."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.violations import Violations
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.features.taps.read.control import replay
from pp_reserve.measures.tables import Tables, tap_positions
from pp_reserve.system.system import Dispatch, System

TOLERANCE = 1e-6


def check_taps(
    taps: TapNetworks, mode: str, system: System, dispatch: Dispatch, tables: Tables, found: Violations
) -> None:
    changers, names = taps.changers, taps.changers.names
    positions, stated = changers.positions(system.network), tap_positions(changers, tables, system.horizon.times)
    # The plan's power flows are those of the positions that it was made with.
    found.add("stale_result", np.nan_to_num(np.abs(stated - positions), nan=np.inf), names, tolerance=TOLERANCE)
    if mode == "scheduled":
        found.outside("tap_position", stated, changers.low, changers.high, names, tolerance=TOLERANCE)
        found.add("tap_position", np.abs(stated - np.round(stated)), names, tolerance=TOLERANCE)
    if mode == "controllers":
        ran = replay(taps, system, dispatch, positions, restarts=True)
        found.add("tap_controller", np.abs(ran.positions - stated), names, ~ran.hunting[:, None], TOLERANCE)
        found.add("tap_hunting", 1.0 * ran.hunting[:, None], ["net.controller"], tolerance=0.5)
