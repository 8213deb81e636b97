"""The order in which a simulated island calls on its units, storage and load."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.physics.island_commitment import Starting
from pp_reserve.physics.settling import Level
from pp_reserve.system.arrays import Array
from pp_reserve.system.system import System

# A converter keeps this share of its rating for P before others are called on, so that it can give Q as well.
EASY_SHARE = 0.9


class Policy(NamedTuple):
    starts: Starting
    charges: Literal["without fuel", "always", "never"]  # whether units fill the storage, or it is emptied first
    sharp: bool = False  # a storage that lasts long at its full power goes first


HOARD, BY_ENDURANCE = Policy("useful", "without fuel"), Policy("useful", "without fuel", sharp=True)
MAKE_ROOM, CYCLE, ALL_ON = Policy("needed", "never"), Policy("needed", "always"), Policy("all", "without fuel")


def keeping_the_grid_formed(system: System, length: Array, low: Array, high: Array, spare_mwh: Array) -> Array:
    """By storage: the most that it gives while it keeps, or regains, twice the energy to form a grid."""
    s, stores = system.storage, system.columns("storage")
    free_mwh = spare_mwh - np.where(s.grid_forming & np.isfinite(s.forming_e_mwh), 2 * s.forming_e_mwh, 0.0)
    most = free_mwh * np.where(free_mwh > 0, s.efficiency_discharge, 1 / s.efficiency_charge) / length
    return np.minimum(np.maximum(most, low[:, stores]), high[:, stores])


def merit_order(
    system: System, policy: Policy, networked: bool, low: Array, high: Array, kept_mw: Array, spare_mwh: Array
) -> list[Level]:
    """From everything at its least to everything at its most."""
    s, e, stores = system.storage, system.elements, system.columns("storage")
    is_unit, is_load = np.arange(len(e)) < len(system.units), e.table == "load"
    stocked = np.zeros(len(e), dtype=bool)
    stocked[system.columns("units")] = np.isfinite(system.units.fuel_stock) & (policy.charges != "always")
    weight = np.zeros(low.shape)
    weight[:, stores] = spare_mwh.clip(0) * s.efficiency_discharge
    if policy.sharp:
        endurance = weight[:, stores] / np.maximum(-s.p_min_mw, 1e-12)
        weight[:, stores] *= (endurance / np.maximum(endurance.max(axis=1, keepdims=True), 1e-300)) ** 8

    def storage(most_mw: Array | float) -> Array:
        level = low.copy()
        level[:, stores] = np.maximum(low[:, stores], np.minimum(kept_mw, most_mw))
        return level

    def full(which: Array) -> Array:
        return np.where(which, high, low)

    easy_mw = EASY_SHARE * s.sn_mva if networked else np.full(len(s), np.inf)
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
