"""The first moments of an island."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread, sum_by
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.system import Dispatch, System


def kept_share(system: System) -> Floats:
    """Step x element. Load that is neither critical nor interruptible is dropped at the moment of islanding."""
    share = np.ones(system.zone.shape)
    share[:, system.columns("loads")] = np.minimum(system.loads.critical_share + system.loads.interruptible_share, 1)
    return share


def has_critical(system: System) -> Mask:
    """Step x island. What feeds in beside a load does not make it less critical."""
    islands, loads, network = system.islanded, system.loads, system.islanded.network
    needy = np.fmax(loads.p_set_mw, loads.p_max_mw) * loads.critical_share > 0
    fixed = sum_by(network.draws, network.zone_of_bus, islands.zones)[network.state_of_step]
    return islands.by_zone(needy, "loads") + fixed > 0


def with_frequency(system: System) -> Mask:
    """Step x element: it is in an island whose frequency matters, since it has critical load or could be formed."""
    islands = system.islanded
    return spread(has_critical(system) | (islands.by_zone(system.elements.grid_forming) > 0), islands.zone, False)


def energised(system: System) -> System:
    """The islands that have something to form a grid, with their networks."""
    assert system.energised is not None
    return system.on_network(system.energised, ties=False)


def unformed(system: System, dispatch: Dispatch) -> Mask:
    """Step x island: critical load, and at the step's start or end nothing that forms a grid."""
    islands, spare = system.islanded, np.nan_to_num(spare_energy_mwh(system, dispatch, islanded=True))
    return has_critical(system) & ~(formed(islands, dispatch.on, spare[:-1]) & formed(islands, dispatch.on, spare[1:]))
