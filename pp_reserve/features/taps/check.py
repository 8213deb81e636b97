"""The checker's rules for taps that a plan sets."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.hooks import CheckHooks, Wording
from pp_reserve.check.violations import Violations
from pp_reserve.features.taps.measures import tap_positions
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.features.taps.read.control import replay
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

TOLERANCE = 1e-6
WORDINGS = {
    "tap_controller": Wording(
        "A controller would move a tap elsewhere", "positions", 'widen its dead band, or use taps="scheduled"'
    ),
    "tap_hunting": Wording(
        "The controllers do not come to rest", None, "make each dead band wider than one step of its tap or shunt"
    ),
    "tap_position": Wording("A tap is at no position that it has", "positions"),
}


def _check_plan(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    if not (taps := system.feature(TapNetworks)):
        return
    changers, names = taps.changers, taps.changers.names
    positions, stated = changers.positions(system.network), tap_positions(changers, tables, system.horizon.times)
    # The plan's power flows are those of the positions that it was made with.
    found.add("stale_result", np.nan_to_num(np.abs(stated - positions), nan=np.inf), names, tolerance=TOLERANCE)
    if options.taps == "scheduled":
        found.outside("tap_position", stated, changers.low, changers.high, names, tolerance=TOLERANCE)
        found.add("tap_position", np.abs(stated - np.round(stated)), names, tolerance=TOLERANCE)
    if options.taps == "controllers":
        ran = replay(taps, system, dispatch, positions, restarts=True)
        found.add("tap_controller", np.abs(ran.positions - stated), names, ~ran.hunting[:, None], TOLERANCE)
        found.add("tap_hunting", 1.0 * ran.hunting[:, None], ["net.controller"], tolerance=0.5)


HOOKS = CheckHooks(plan=_check_plan, wordings=WORDINGS)
