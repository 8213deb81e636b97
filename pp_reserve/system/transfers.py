"""The ties that are closed after the trip of a branch, to supply what it has cut off."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pp_reserve.arrays import Integers
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.islands.switched import Switchings
from pp_reserve.system.system import Network

NO_TIE = -1


@dataclass(frozen=True, eq=False)
class Transfers(FeatureData):
    ties: list[Switchings]  # a line may have a switch at each end
    chosen: Integers  # step x branch: a position among the ties, or NO_TIE
    closing: Callable[[Network, Switchings], Network]  # the same states with one closed, at whatever taps they have
