"""The first moments of an island."""

from __future__ import annotations

import numpy as np

from pp_reserve.system.arrays import Array
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.system import Dispatch, System


def kept_share(system: System) -> Array:
    """Step x element. Load that is neither critical nor interruptible is dropped at the moment of islanding."""
    share = np.ones(system.zone.shape)
    share[:, system.columns("loads")] = np.minimum(system.loads.critical_share + system.loads.interruptible_share, 1)
    return share


def critical_mw(system: System) -> Array:
    """Step x island."""
    islands, loads = system.islanded, system.loads
    return islands.by_zone(np.fmax(loads.p_set_mw, loads.p_min_mw) * loads.critical_share, "loads") + islands.fixed_mw


def energised(system: System) -> System:
    """The islands that have something to form a grid, with their networks."""
    assert system.energised is not None
    return system.on_network(system.energised, ties=False)


def unformed(system: System, d: Dispatch) -> Array:
    """Step x island: critical load, and at the step's start or end nothing that forms a grid."""
    islands, spare = system.islanded, np.nan_to_num(spare_energy_mwh(system, d))
    return (critical_mw(system) > 0) & ~(formed(islands, d.on, spare[:-1]) & formed(islands, d.on, spare[1:]))
