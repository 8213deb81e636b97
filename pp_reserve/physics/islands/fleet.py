"""The units and storage whose state can differ from one run to the next."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.system.devices import Units
from pp_reserve.system.system import System
from pp_reserve.system.tanks import Tanks


class Fleet:
    """Its members are those units, and then all storage. The other units give what their step allows."""

    def __init__(self, islands: System) -> None:
        units, elements = islands.units, islands.elements
        ramps = np.asarray(np.isfinite([elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min]).any(axis=(0, 1)))
        fragile = (units.forced_outage_rate > 0) | np.isfinite(units.mean_time_to_failure_h)
        rigid = ~units.can_offer & np.isnan(units.p_set_mw).any(axis=0)  # it takes nothing over from a unit that fails
        tracked = units.committable | ramps[: len(units)] | fragile | rigid
        self.among_units = np.flatnonzero(tracked & units.available.any(axis=0))
        self.columns = np.append(self.among_units, len(units) + np.arange(len(islands.storage)))  # among the elements
        self.units, self.storage = Units.joined([units.select(self.among_units)]), islands.storage
        self.of_units, self.of_storage = slice(len(self.units)), slice(len(self.units), None)
        self.rigid = np.append(rigid[self.among_units], np.isnan(self.storage.reserve_up_price).all(axis=0))
        self.tied = ramps[self.columns]  # its power counts for the next sub-interval
        self.tied[self.of_units] |= np.isfinite(self.units.shutdown_p_mw).any(axis=0)
        self.low_mw, self.high_mw = (limit[:, self.columns] for limit in islands.injection_limits_mw)
        self.delay_h = self.units.startup_time_min / 60 * self.units.committable
        self.capacity_mwh = np.nan_to_num((self.storage.e_max_mwh - self.storage.e_min_mwh).max(axis=0), posinf=0)
        self.tanks = Tanks.of(self.units)
        self.stocked = np.isfinite(self.tanks.stock)
        most_mw = self.high_mw[:, self.of_units].max(axis=0).clip(0)
        self.most_fuel_per_h = self.tanks.burnt_per_h(most_mw, np.ones(len(most_mw)))
        self.alone = replace(islands, units=self.units)  # for a run whose arrays by unit fit the fleet's
        vars(self.alone)["ceiling_mw"] = islands.ceiling_mw
