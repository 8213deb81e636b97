"""The limits."""

from dataclasses import dataclass

from pp_reserve.arrays import Floats
from pp_reserve.system.feature_data import FeatureData


@dataclass(frozen=True, eq=False)
class IslandDischarge(FeatureData):
    most_mw: Floats  # step x storage; infinite where there is no limit
