"""What can hold a grid up: a running grid-forming unit, or a grid-forming storage that is not empty."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask, sum_by, unset_to
from pp_reserve.system.products import island_levels_mwh
from pp_reserve.system.system import Dispatch, System

# A storage forms a grid only while it holds the energy to give its rating, or the peak load, for this long.
FORMING_H = 10 / 3600
# Of that energy; it is far more than the solver's round-off.
FORMING_TOLERANCE = 1e-3


def with_forming_energy(system: System) -> System:
    storage = system.storage
    least = np.fmin(np.fmin(storage.rating_mva, system.scale_mw) * FORMING_H, 0.01 * storage.e_max_mwh.max(axis=0))
    return replace(system, storage=replace(storage, forming_e_mwh=np.where(least > 0, least, np.inf)))


def may_form(system: System) -> Mask:
    """Step x element. A renewable forms nothing while it has no wind or sun."""
    elements, units = system.elements, system.units
    able = elements.grid_forming & (system.zone >= 0)
    able[:, : len(units)] &= ~units.renewable | (units.p_max_mw > 0)
    return able


def may_be_running(system: System) -> Mask:
    """By element: at the moment of islanding, which a standby set is not."""
    found = np.ones(len(system.elements), dtype=bool)
    found[system.columns("units")] = ~system.units.standby
    return found


def forming_floor_mwh(system: System) -> Floats:
    """By each boundary between steps, the start included, and by storage."""
    storage = system.storage
    floor = np.fmin(storage.e_min_mwh, storage.island_e_min_mwh)
    return np.vstack([floor[:1], floor])


def spare_energy_mwh(system: System, dispatch: Dispatch) -> Floats:
    """The energy above that floor; NaN where it is not tracked."""
    return (island_levels_mwh(system, dispatch) - forming_floor_mwh(system)).clip(0)


def charged(system: System, spare_mwh: Floats) -> Mask:
    """By storage, for each row of spare energy: whether it could form a grid by itself. NaN cannot be counted on."""
    return spare_mwh >= system.storage.forming_e_mwh * (1 - FORMING_TOLERANCE)


def formed(system: System, on: Floats | Mask, spare_mwh: Floats) -> Mask:
    """Step x zone, for this spare energy by step x storage. NaN is taken to suffice."""
    strength = 1.0 * (may_form(system) & (on > 0.5))
    strength[:, system.columns("storage")] *= unset_to(spare_mwh.clip(0, 1e30) / system.storage.forming_e_mwh, 1.0)
    return system.by_zone(strength) >= 1 - FORMING_TOLERANCE


def has_critical(system: System) -> Mask:
    """Step x island. What feeds in beside a load does not make it less critical."""
    islands, loads, network = system.islanded, system.loads, system.islanded.network
    needy = np.fmax(loads.p_set_mw, loads.p_max_mw) * loads.critical_share > 0
    fixed = sum_by(network.draws, network.zone_of_bus, islands.zones)[network.state_of_step]
    return islands.by_zone(needy, "loads") + fixed > 0
