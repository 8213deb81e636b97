"""The traditional reserve rules."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.errors import raise_any
from pp_reserve.system.conditions import NORMAL, Condition, ReserveRule, outages
from pp_reserve.system.system import System
from pp_reserve.system.validate import flag, number


@dataclass(frozen=True)
class FixedReserve(ReserveRule):
    """Each zone holds `up_mw` plus `load_share` of its load upward, and `down_mw` downward.

    With `largest_unit`, the others' up reserve also covers the output of any one unit.
    """

    up_mw: float = 0
    down_mw: float = 0
    load_share: float = 0
    largest_unit: bool = False

    def __post_init__(self) -> None:
        raise_any(
            number("up_mw", self.up_mw)
            + number("down_mw", self.down_mw)
            + number("load_share", self.load_share, high=1)
            + flag("largest_unit", self.largest_unit)
        )

    def conditions(self, system: System) -> list[Condition]:
        zero = np.zeros_like(system.demand_mw)
        normal = Condition(NORMAL, self.up_mw + self.load_share * system.demand_mw, zero + self.down_mw)
        trips = outages(system) if self.largest_unit else []
        return [normal, *(Condition(event, zero, zero - np.inf) for event in trips)]
