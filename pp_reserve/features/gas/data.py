"""The gas network, as the schedule sees it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.system.curves import Curve
from pp_reserve.system.feature_data import FuelNetwork

PRESSURE_TOLERANCE_BAR = 1e-5
ATMOSPHERE_BAR = 1.01325


@dataclass(frozen=True, eq=False)
class Gas(FuelNetwork):
    units: Integers
    curves: tuple[Curve, ...]  # kg/s at each power
    junctions: pd.Index
    min_p_bar: Floats  # by junction; 0 where none is stated, and -inf where there is no gas
    demand_of_step: Integers  # steps with the same other demand share a number
    # (demand, kg/s by unit) -> bar by junction, NaN if the pipe flow fails.
    pressures: Callable[[int, Floats], Floats]
    stated: Mask  # by junction: whether its limit is the user's

    def at(self, steps: Integers) -> Gas:
        return replace(self, demand_of_step=self.demand_of_step[steps])

    def violation(self, p_mw: Floats, on: Floats, strictness: float) -> Floats:
        lack_bar = np.array([-self.margin_bar(row) for row in self.all_pressures(self.offtake(p_mw, on))])
        return np.where(lack_bar > strictness * PRESSURE_TOLERANCE_BAR, lack_bar.clip(None, 1), 0.0)

    def deliverable_in(self, step: int, least_mw: Floats, most_mw: Floats, on: Floats) -> Floats:
        return self.deliverable_mw(self.demand_of_step[step], least_mw, most_mw, on)

    def offtake(self, p_mw: Floats, on: Floats) -> Floats:
        """Step x gas unit in kg/s, from step x element."""
        return np.column_stack(
            [curve(p_mw[:, unit], on[:, unit]) for unit, curve in zip(self.units, self.curves, strict=True)]
        )

    def all_pressures(self, offtake: Floats) -> Floats:
        return np.array([self.pressures(demand, row) for demand, row in zip(self.demand_of_step, offtake, strict=True)])

    def deliverable_mw(self, demand: int, least_mw: Floats, most_mw: Floats, on: Floats) -> Floats:
        """By unit: outputs that can all be kept up at once, raised from the least, together first and then singly.

        It is infinite where gas sets no limit.
        """
        share = np.zeros(len(most_mw))

        def holds() -> bool:
            p_mw = least_mw + share * (most_mw - least_mw)
            return self.margin_bar(self.pressures(demand, self.offtake(p_mw[None], on[None])[0])) >= 0

        for rising in (self.units, *self.units[:, None]) if len(self.units) > 1 else (self.units,):
            low, high = share[rising].min(), 1.0
            for attempt in range(11):
                trial = share[rising] = (low + high) / 2 if attempt else high
                low, high = (trial, high) if holds() else (low, trial)
                if low == 1:
                    break
            share[rising] = low
        limited = np.isin(np.arange(len(share)), self.units) & (share < 1)
        return np.where(limited, least_mw + share * (most_mw - least_mw), np.inf)

    def margin_bar(self, p_bar: Floats) -> float:
        """The least pressure above a limit; -inf where the flow fails."""
        return float(np.nan_to_num(p_bar - self.min_p_bar, nan=-np.inf)[np.isfinite(self.min_p_bar)].min())
