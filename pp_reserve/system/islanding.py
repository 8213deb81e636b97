"""The first moments of an island."""

from __future__ import annotations

import numpy as np

from pp_reserve.system.arrays import Array
from pp_reserve.system.system import System


def kept_share(system: System) -> Array:
    """Step x element. Load that is neither critical nor interruptible is dropped at the moment of islanding."""
    share = np.ones(system.zone.shape)
    share[:, system.columns("loads")] = np.minimum(system.loads.critical_share + system.loads.interruptible_share, 1)
    return share


def critical_mw(system: System) -> Array:
    """Step x island."""
    islands, loads = system.islanded, system.loads
    return islands.by_zone(np.fmax(loads.p_set_mw, loads.p_min_mw) * loads.critical_share, "loads") + islands.fixed_mw


def energised(system: System, wanted: Array | bool = True) -> tuple[System, Array]:
    """The islands that have something to form a grid, with their networks; and the steps that this covers."""
    assert system.energised is not None
    islands = system.on_network(system.energised, ties=False)
    steps = np.flatnonzero(islands.live.any(axis=1) & wanted)
    return islands.at(steps), steps
