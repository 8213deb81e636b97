"""The units and storage whose state can differ from one history of an outage to the next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.system.devices import Units
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.system import System


class Fleet:
    """Its members are those units, and then all storage. The other units give what their step allows.

    Args:
        takes_over: Whether what runs must make up for a failure at once. Then it matters what holds no reserve.
    """

    def __init__(self, run: IslandRun, takes_over: bool) -> None:
        islands, units = run.islands, run.islands.units
        ramps = np.isfinite([units.ramp_up_mw_per_min, units.ramp_down_mw_per_min]).any(axis=(0, 1))
        fragile = (units.forced_outage_rate > 0) | np.isfinite(units.mean_time_to_failure_h)
        rigid = ~units.can_offer & np.isnan(units.p_set_mw).any(axis=0)
        tracked = units.committable | ramps | fragile | (rigid & takes_over)
        self.among_units = np.flatnonzero(tracked & units.available.any(axis=0))
        self.columns = np.append(self.among_units, len(units) + np.arange(len(islands.storage)))  # among the elements
        self.units, self.storage = Units.joined([units.select(self.among_units)]), islands.storage
        self.of_units, self.of_storage = slice(len(self.units)), slice(len(self.units), None)
        self.rigid = np.append(rigid[self.among_units], np.isnan(self.storage.reserve_up_price).all(axis=0))
        self.run = replace(run, islands=self._alone(islands))
        self.low_mw, self.high_mw = (limit[:, self.columns] for limit in islands.injection_limits_mw)
        self.out_rate = np.append(self.units.forced_outage_rate, self.storage.forced_outage_rate)
        self.out_rate *= islands.elements.available[:, self.columns].any(axis=0)
        self.delay_h = self.units.startup_time_min / 60 * self.units.committable
        self.start_risk = self.units.failure_to_start * self.units.committable
        self.hazard_per_h = 1 / self.units.mean_time_to_failure_h
        self.fragile = np.flatnonzero((self.start_risk > 0) | (self.hazard_per_h > 0))
        self.capacity_mwh = np.nan_to_num((self.storage.e_max_mwh - self.storage.e_min_mwh).max(axis=0), posinf=0)
        self.most_fuel_per_h = (
            self.units.fuel_per_mwh * self.high_mw[:, self.of_units].max(axis=0).clip(0) + self.units.fuel_per_h
        )

    def _alone(self, islands: System) -> System:
        """With the fleet's units only, so that the run's arrays by unit fit them."""
        found = replace(islands, units=self.units)
        vars(found)["ceiling_mw"] = islands.ceiling_mw
        return found

    def failures_within(self, hours: float) -> float:
        """How many failures an outage has on average, if every unit starts once and runs throughout."""
        chances: list[Floats] = [self.out_rate, self.start_risk, -np.expm1(-hours * self.hazard_per_h)]
        return float(sum(chance.sum() for chance in chances))
