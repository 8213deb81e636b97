"""The first moments of an island."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Mask, sum_by
from pp_reserve.system.forming import formed, has_critical, spare_energy_mwh
from pp_reserve.system.system import Dispatch, Network, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# The energy of the tolerated power over so long is round-off.
ROUND_OFF_H = 1 / 60
# In the first seconds, a storage answers only with the power that its energy can keep up for this long.
RESPONSE_H = 30 / 3600


def kept_share(system: System) -> Floats:
    """Step x element. Load that is neither critical nor interruptible is dropped at the moment of islanding."""
    share = np.ones(system.zone.shape)
    share[:, system.columns("loads")] = np.minimum(system.loads.critical_share + system.loads.interruptible_share, 1)
    return share


def droppable_mva(system: System) -> Complexes:
    """Step x droppable motor or asymmetric load: what it draws until the islanding, and no longer."""
    network = system.network
    if not (droppable := network.droppable):
        return np.zeros((len(system.horizon), 0), dtype=complex)
    return np.asarray(droppable.dropped_mva * (network.zone_of_bus[:, droppable.bus] >= 0))[network.state_of_step]


def by_island(system: System, values: Floats) -> Floats:
    """From step x droppable element to step x island."""
    islands, droppable = system.islanded, system.network.droppable
    zone = islands.network.zone_of_bus[:, droppable.bus if droppable else slice(0)]
    return sum_by(values, zone[islands.network.state_of_step], islands.zones)


def energised(system: System) -> System:
    """The islands that have something to form a grid, with their networks."""
    assert system.energised is not None
    return system.on_network(system.energised, ties=False)


def without_idle_islands(system: System, network: Network, running: Mask) -> Network:
    """An island that never has critical load goes dark, unless one of the `running` elements keeps it up."""
    own = system.on_network(network, ties=False)
    stays = (has_critical(own) | (own.by_zone(running & own.elements.grid_forming) > 0) | ~own.live.any(axis=0)).any(
        axis=0
    )
    if stays.all():
        return network
    return replace(network, zone_of_bus=np.where(np.append(stays, False)[network.zone_of_bus], network.zone_of_bus, -1))


def unformed(system: System, dispatch: Dispatch) -> Mask:
    """Step x island: critical load, and at the step's start or end nothing that forms a grid."""
    islands, spare = system.islanded, np.nan_to_num(spare_energy_mwh(system.islanded, dispatch))
    return has_critical(system) & ~(formed(islands, dispatch.on, spare[:-1]) & formed(islands, dispatch.on, spare[1:]))


def has_higher_floor(system: System) -> Mask:
    """Step x storage: an island may take less of its energy than the plan may."""
    return system.islanded.storage.e_min_mwh > system.storage.e_min_mwh


def above_island_floor_mwh(system: System, levels_mwh: Floats) -> Floats:
    """Step x storage, at the worse end of the step; -inf where it lies below. The levels are by boundary."""
    above = np.minimum(levels_mwh[:-1], levels_mwh[1:]) - system.islanded.storage.e_min_mwh
    return np.where(above < -RELATIVE_TOLERANCE * system.scale_mw * ROUND_OFF_H, -np.inf, above.clip(0))


def stopped_discharge_mw(system: System, p_mw: Floats, levels_mwh: Floats) -> Floats:
    """Step x storage: the discharge that ends at the islanding, since it goes below the island's floor."""
    return np.where(has_higher_floor(system) & (above_island_floor_mwh(system, levels_mwh) < 0), (-p_mw).clip(0), 0.0)


def with_discharge_stopped(dispatch: Dispatch) -> Dispatch:
    """In numbers, such a discharge is an up reserve below 0. Here it has ended, which counts as down reserve used."""
    if dispatch.p_mw.dtype == object or not (stopped_mw := (-dispatch.reserve_up_mw).clip(0)).any():
        return dispatch
    up_mw, down_mw = dispatch.reserve_up_mw + stopped_mw, (dispatch.reserve_down_mw - stopped_mw).clip(0)
    return replace(dispatch, p_mw=dispatch.p_mw + stopped_mw, reserve_up_mw=up_mw, reserve_down_mw=down_mw)
