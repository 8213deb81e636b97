"""The limits."""

from dataclasses import dataclass

from pp_reserve.arrays import Floats
from pp_reserve.system.feature_data import DeviceConstraint


@dataclass(frozen=True, eq=False)
class DailyDischarge(DeviceConstraint):
    column = "max_discharge_mwh_per_day"
    most_mwh: Floats  # by storage; infinite where there is no limit
