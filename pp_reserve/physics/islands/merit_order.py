"""The order in which a simulated island calls on its units, storage and load."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.physics.islands.commitment import Starting
from pp_reserve.physics.settling import Level
from pp_reserve.system.system import System

# A converter keeps this share of its rating for P before others are called on, so that it can give Q as well.
EASY_SHARE = 0.9


class Policy(NamedTuple):
    starts: Starting
    charges: Literal["without fuel", "always", "never"]  # whether units fill the storage, or it is emptied first
    sharp: bool = False  # a storage that lasts long at its full power goes first


HOARD, BY_ENDURANCE = Policy("useful", "without fuel"), Policy("useful", "without fuel", sharp=True)
MAKE_ROOM = Policy("needed", "never")
CYCLE = Policy("needed", "always")
ALL_ON = Policy("all", "without fuel")


def keeping_the_grid_formed(system: System, length: Floats, low: Floats, high: Floats, spare_mwh: Floats) -> Floats:
    """By storage: the most that it gives while it keeps, or regains, twice the energy to form a grid."""
    storage, stores = system.storage, system.columns("storage")
    free_mwh = spare_mwh - np.where(
        storage.grid_forming & np.isfinite(storage.forming_e_mwh), 2 * storage.forming_e_mwh, 0.0
    )
    most = free_mwh * np.where(free_mwh > 0, storage.efficiency_discharge, 1 / storage.efficiency_charge) / length
    return np.minimum(np.maximum(most, low[:, stores]), high[:, stores])


def merit_order(
    system: System, policy: Policy, networked: bool, low: Floats, high: Floats, kept_mw: Floats, spare_mwh: Floats
) -> list[Level]:
    """From everything at its least to everything at its most."""
    batteries, elements, stores = system.storage, system.elements, system.columns("storage")
    is_unit, is_load = np.arange(len(elements)) < len(system.units), elements.table == "load"
    stocked = np.zeros(len(elements), dtype=bool)
    stocked[system.columns("units")] = np.isfinite(system.units.fuel_stock) & (policy.charges != "always")
    weight = np.zeros(low.shape)
    weight[:, stores] = spare_mwh.clip(0) * batteries.efficiency_discharge
    if policy.sharp:
        endurance = weight[:, stores] / np.maximum(-batteries.p_min_mw, 1e-12)
        weight[:, stores] *= (endurance / np.maximum(endurance.max(axis=1, keepdims=True), 1e-300)) ** 8

    def storage(most_mw: Floats | float) -> Floats:
        level = low.copy()
        level[:, stores] = np.maximum(low[:, stores], np.minimum(kept_mw, most_mw))
        return level

    def full(which: Mask) -> Floats:
        return np.where(which, high, low)

    easy_mw = EASY_SHARE * batteries.sn_mva if networked else np.full(len(batteries), np.inf)
    emptying = [Level(storage(0.0)), Level(storage(easy_mw), weight)]
    if policy.charges == "never":
        order = [*emptying, Level(full(is_unit & ~stocked)), Level(full(is_load)), Level(full(stocked))]
    else:
        first = Level(np.maximum(storage(-easy_mw), full(is_load)))
        order = [first, Level(full(is_unit & ~stocked)), emptying[0], Level(full(stocked)), emptying[1]]
    levels = [Level(low)]
    for level in (*order, Level(storage(np.inf), weight), Level(high)):
        levels.append(level._replace(mw=np.maximum(level.mw, levels[-1].mw)))
    return levels
