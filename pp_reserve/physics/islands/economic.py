"""Economic dispatch of an island: for each set of running units, the least that it draws from its stocks.

Fuel counts as the MWh that the thriftiest unit on its tank makes of it, so that all stocks add up.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.rule_based import Level, shifted
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tanks import Tanks

# The sets of so many units are enumerated.
MOST_ENUMERATED = 6


class Prices(NamedTuple):
    """By element: for each MWh that it injects, for each that it draws, and for each hour that it runs."""

    injected: Floats
    drawn: Floats
    running: Floats

    @classmethod
    def of(cls, system: System, discharged: Floats | float, charged: Floats | float) -> Prices:
        found = np.zeros((3, len(system.elements)))
        found[::2, system.columns("units")] = fuel_prices(system)
        found[0, system.columns("storage")], found[1, system.columns("storage")] = discharged, charged
        return cls(*found)

    def cost(self, system: System, injection_mw: Floats, on: Mask | Floats) -> Floats:
        """Case x island."""
        per_mwh = np.where(injection_mw > 0, self.injected, self.drawn)
        return system.by_zone(per_mwh * injection_mw + self.running * on)


# The optimal power flow of these steps, with these elements running between these injections, at these prices.
# It is NaN where the limits cannot be held.
OptimalFlow = Callable[[Integers, Mask, Floats, Floats, Prices], Dispatch]


def mwh_per_fuel(system: System) -> Floats:
    """By tank; 0 where it has no limit."""
    tanks, most_mw = Tanks.of(system.units), system.injection_limits_mw[1].max(axis=0)[: len(system.units), None]
    use = np.where(tanks.per_mwh > 0, tanks.per_mwh, tanks.per_h / most_mw.clip(1e-12))
    return np.isfinite(tanks.stock) / np.where(tanks.feeds > 0, use, np.inf).min(axis=0, initial=np.inf)


def fuel_prices(system: System) -> Floats:
    """(for each MWh, for each hour) x unit."""
    if np.isinf(system.units.fuel_stock).all():
        return np.zeros((2, len(system.units)))
    tanks, worth = Tanks.of(system.units), mwh_per_fuel(system)
    return np.array([tanks.per_mwh @ worth, tanks.per_h @ worth])


def commitments(system: System, optional: Mask) -> tuple[Mask, Mask]:
    """Set x element: which of the largest optional units run. And by element, the optional units that are left."""
    units = np.flatnonzero(optional.any(axis=0))
    chosen = units[np.argsort(-system.units.rating_mva[units], kind="stable")][:MOST_ENUMERATED]
    sets = np.ones((2 ** len(chosen), len(system.elements)), dtype=bool)
    sets[:, chosen] = np.arange(len(sets))[:, None] >> np.arange(len(chosen)) & 1
    return sets, np.isin(np.arange(sets.shape[1]), np.setdiff1d(units, chosen))


def least_cost(system: System, prices: Prices, on: Mask, low: Floats, high: Floats, demand_mw: Floats) -> Floats:
    """(the cost, the power that is lacking) x case x island, by merit order and without the network."""
    low, high = low * on, high * on
    rest = np.clip(0, low, high)
    levels = [
        Level(np.where(prices.injected <= price, high, np.where(prices.drawn <= price, rest, low)))
        for price in np.unique([prices.injected, prices.drawn])
    ]
    injection, lacking_mw = shifted(system, low, demand_mw - system.by_zone(low), levels)
    return np.array([prices.cost(system, injection, on), lacking_mw])
