"""The fuel that an island has. Amounts are in the user's own unit, such as litres."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Values
from pp_reserve.system.devices import Units

# A delivery counts from this much earlier, so that round-off cannot put it after the sub-interval that it opens.
EARLY_H = 1e-7
# The columns of a fuel curve, and the share of the rating that each stands for.
FUEL_POINTS = {f"fuel_per_h_at_{percent}_percent": percent / 100 for percent in (25, 50, 75, 100)}


@dataclass(frozen=True, eq=False)
class Tanks:
    """One for each name in the column `tank`, and one for each other unit that burns fuel."""

    names: list[str]
    stock: Floats  # infinite where there is no limit
    refuel_every_h: Floats  # infinite for never
    # Unit x tank, like `feeds`. For a fuel curve they are a line below it, so that what they prove is true.
    per_mwh: Floats
    per_h: Floats
    feeds: Floats  # 1 or 0
    units: Units

    @classmethod
    def of(cls, units: Units) -> Tanks:
        burns = units.burns & units.available.any(axis=0)
        own = np.where(burns, np.where(units.tank != "", units.tank, np.array(units.names, dtype=object)), "")
        names = [name for name in dict.fromkeys(own) if name]
        feeds = 1.0 * (own[:, None] == np.array(names, dtype=object))
        first = [list(own).index(name) for name in names]
        use = np.array([units.fuel_per_mwh, units.fuel_per_h])
        for unit in np.flatnonzero(units.fuel_curve):
            use[:, unit] = units.fuel_curve[unit].line_below(max(units.p_max_mw[:, unit].max(), 1e-6))
        per_mwh, per_h = use[..., None] * feeds
        return cls(names, units.fuel_stock[first], units.refuel_every_h[first], per_mwh, per_h, feeds, units)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def shared(self) -> Floats:
        """Unit x unit: 1 where both draw on the same tank, and on the diagonal."""
        return np.maximum(self.feeds @ self.feeds.T, np.eye(len(self.feeds)))

    def burnt_per_h(self, p_mw: Floats, on: Floats | Mask) -> Floats:
        """From the units on the last axis to the tanks."""
        return self.units.burnt_per_h(p_mw, on) @ self.feeds

    def deliveries(self, since_h: Values) -> Integers:
        """With a last axis for the tanks: how many each has had, so long after the grid was lost."""
        return ((np.asarray(since_h)[..., None] + EARLY_H) // self.refuel_every_h).astype(int)

    def delivery_times_h(self, last_h: float) -> Floats:
        every_h = self.refuel_every_h[np.isfinite(self.stock + self.refuel_every_h)]
        return np.concatenate([np.empty(0), *(np.arange(own, last_h, own) for own in every_h)])
