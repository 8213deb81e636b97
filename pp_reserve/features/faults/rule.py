"""The rules that enough sources run for an island to clear its faults and to start its motors."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, TypeAlias

from pp_reserve.errors import raise_any
from pp_reserve.system.declared import Positive, problems_of
from pp_reserve.system.options import Options
from pp_reserve.system.rules.island_rule import IslandRule
from pp_reserve.system.rules.rule import register_rule
from pp_reserve.system.validate import Number

Voltage: TypeAlias = Annotated[float, Number(high=1, strict=True)]


@register_rule
@dataclass(frozen=True)
class FaultClearing(IslandRule):
    """Enough sources run for the fuses and relays to clear every fault, should the grid be lost.

    Args:
        max_time_s: The longest that a fault may last.
    """

    max_time_s: Positive = 5

    def __post_init__(self) -> None:
        raise_any(problems_of(FaultClearing, vars(self)))

    def words(self, power: Callable[[float], str]) -> str:
        return f"the sources that clear an island's faults within {self.max_time_s:g} s"


@register_rule
@dataclass(frozen=True)
class MotorStarts(IslandRule):
    """Enough sources run for each motor to start, should the grid be lost.

    Args:
        min_vm_pu: The lowest voltage at any bus of the island, as a motor starts.
    """

    min_vm_pu: Voltage = 0.8

    def __post_init__(self) -> None:
        raise_any(problems_of(MotorStarts, vars(self)))

    def words(self, power: Callable[[float], str]) -> str:
        return f"the sources that start an island's motors at {self.min_vm_pu:g} p.u. or more"


def strictest_clearing(options: Options) -> FaultClearing | None:
    return min(options.rules(FaultClearing), key=lambda rule: rule.max_time_s, default=None)


def strictest_starts(options: Options) -> MotorStarts | None:
    return max(options.rules(MotorStarts), key=lambda rule: rule.min_vm_pu, default=None)
