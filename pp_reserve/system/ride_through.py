"""The rule that critical load is served in an island for some hours."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.errors import raise_any
from pp_reserve.system.conditions import ISLANDING, Condition, ReserveRule
from pp_reserve.system.system import System
from pp_reserve.system.validate import choice, number

TRANSITIONS = ("seamless", "interrupted")


@dataclass(frozen=True)
class RideThrough(ReserveRule):
    """Critical load survives an islanding of this many hours, whenever it starts.

    With `transition="interrupted"` the island may go dark while its units start, so it needs no running reserve.
    """

    hours: float
    transition: str = "seamless"

    def __post_init__(self) -> None:
        raise_any(number("hours", self.hours, strict=True) + choice("transition", self.transition, TRANSITIONS))

    @property
    def covers_islanding(self) -> bool:
        return self.transition == "seamless"

    @property
    def ride_through_h(self) -> float:
        return self.hours

    def conditions(self, system: System) -> list[Condition]:
        """With the AC network, the island must also be there to ride: reserve covers the lost tie flow."""
        zero = np.zeros(system.islanded.live.shape)
        return [Condition(ISLANDING, zero, zero)] if system.energised and self.covers_islanding else []
