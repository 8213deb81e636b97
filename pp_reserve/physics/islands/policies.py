"""The rules by which an island is run, and the order in which each calls on units, storage and load."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands.commitment import Starting
from pp_reserve.physics.islands.economic import fuel_prices
from pp_reserve.physics.rule_based import Level
from pp_reserve.system.system import System

# A converter keeps this share of its rating for P before others are called on, so that it can give Q as well.
EASY_SHARE = 0.9
# Weights to this power are as good as a strict order.
STEEP = 100


class Policy(NamedTuple):
    name: str
    words: str
    starts: Starting
    charges: Literal["without fuel", "always", "never"]  # whether units fill the storage, or it is emptied first
    # Storage gives by its charge to this power, and spreads what is left over a sub-interval. With 0 it gives by its
    # capacity until it is empty, so that runs from different charges share their states.
    by_charge: int = 0
    optimised: bool = False  # its set points come from an optimal power flow


_FUEL, _FIRST = "the units run that burn least", "storage is used before fuel"
POLICIES = [
    Policy("least fuel", f"{_FUEL}, and storage is used last", "cheapest", "without fuel"),
    Policy("fewest units", "only as many units run as spare the storage", "useful", "without fuel"),
    Policy(
        "all units run",
        "every unit runs that the load can take; storage is filled from what needs no stock of fuel, and used last",
        "all",
        "without fuel",
    ),
    Policy(
        "all units run, kept full",
        "every unit runs that the load can take, and keeps the storage full",
        "all",
        "always",
    ),
    Policy("storage first", f"{_FIRST}, and units start when it cannot serve the load", "needed", "never"),
    Policy("least fuel, storage first", f"{_FUEL}, and {_FIRST}", "cheapest", "never"),
    Policy("cycling", "units start when they are needed, and then fill the storage", "needed", "always"),
    Policy("kept full", "units run to spare the storage, and burn fuel to fill it again", "useful", "always"),
    Policy("even discharge", "the fewest units run, and all storage runs empty together", "useful", "without fuel", 1),
    Policy(
        "by endurance", "the fewest units run, and storage that lasts longest goes first", "useful", "without fuel", 9
    ),
    Policy("least losses", f"{_FUEL}, with the least losses", "cheapest", "without fuel", optimised=True),
    Policy("least losses, storage first", f"{_FIRST}, with the least losses", "cheapest", "never", optimised=True),
    Policy("optimised", "the dispatch follows an optimisation of the whole outage", "useful", "without fuel"),
]
_NUMBER = {policy.name: number for number, policy in enumerate(POLICIES)}
LEAST_FUEL, LEAST_FUEL_LAST = _NUMBER["least fuel"], _NUMBER["least fuel, storage first"]
FEWEST, ALL_RUN, STORAGE_FIRST = _NUMBER["fewest units"], _NUMBER["all units run"], _NUMBER["storage first"]
CYCLING, KEPT_FULL, OPTIMISED = _NUMBER["cycling"], _NUMBER["kept full"], _NUMBER["optimised"]
EVEN, BY_ENDURANCE, ALL_RUN_FULL = (
    _NUMBER["even discharge"],
    _NUMBER["by endurance"],
    _NUMBER["all units run, kept full"],
)
LEAST_LOSSES = [number for number, policy in enumerate(POLICIES) if policy.optimised]
_CHARGES = np.array([policy.charges for policy in POLICIES])


def merit_order(
    system: System, policy: Integers, networked: bool, low: Floats, high: Floats, kept_mw: Floats, share: Floats
) -> list[Level]:
    """From everything at its least to everything at its most. `policy` is by case, `kept_mw` and `share` by storage."""
    batteries, elements, stores = system.storage, system.elements, system.columns("storage")
    is_unit, is_load = np.arange(len(elements)) < len(system.units), elements.table == "load"
    charges, stocked = _CHARGES[policy, None], np.zeros(low.shape, dtype=bool)
    stocked[:, system.columns("units")] = np.isfinite(system.units.fuel_stock) & (charges != "always")
    weight = np.zeros(low.shape)
    weight[:, stores] = share
    # Among the units with a stock, the one that burns less goes first.
    marginal = np.append(fuel_prices(system)[0], np.zeros(len(elements) - len(system.units)))
    thrift = (high - low) * stocked / marginal.clip(1) ** STEEP

    def storage(most_mw: Floats | float) -> Floats:
        level = low.copy()
        level[:, stores] = np.maximum(low[:, stores], np.minimum(kept_mw, most_mw))
        return level

    def full(which: Mask) -> Floats:
        return np.where(which, high, low)

    easy_mw = EASY_SHARE * batteries.sn_mva if networked else np.full(len(batteries), np.inf)
    emptying = [Level(storage(0.0)), Level(storage(easy_mw), weight)]
    free, burning = Level(full(is_unit & ~stocked)), Level(full(stocked), thrift)
    storage_first = [*emptying, free, Level(full(is_load)), burning]
    storage_last = [Level(np.maximum(storage(-easy_mw), full(is_load))), free, emptying[0], burning, emptying[1]]
    order = [_either(charges == "never", *pair) for pair in zip(storage_first, storage_last, strict=True)]
    levels = [Level(low)]
    for level in (*order, Level(storage(np.inf), weight), Level(high)):
        levels.append(level._replace(mw=np.maximum(level.mw, levels[-1].mw)))
    return levels


def _either(first: Mask, one: Level, other: Level) -> Level:
    """By case. A weight of 0 throughout is as good as none."""
    if first.all() or not first.any():
        return one if first.all() else other
    weights = (0.0 if level.weight is None else level.weight for level in (one, other))
    return Level(np.where(first, one.mw, other.mw), np.where(first, *weights))
