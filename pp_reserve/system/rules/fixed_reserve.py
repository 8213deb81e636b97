"""The traditional reserve rules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pp_reserve.errors import raise_any
from pp_reserve.system.declared import Share, problems_of
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule


@register_rule
@dataclass(frozen=True)
class FixedReserve(ReserveRule):
    """Each zone holds `up_mw` plus `load_share` of its load upward, and `down_mw` downward.

    With `largest_unit`, the others' up reserve also covers the output of any one unit.
    """

    up_mw: float = 0
    down_mw: float = 0
    load_share: Share = 0
    largest_unit: bool = False

    def __post_init__(self) -> None:
        raise_any(problems_of(FixedReserve, vars(self)))

    def conditions(self, outlook: Outlook) -> list[Condition]:
        normal = outlook.require(self.up_mw + self.load_share * outlook.load_mw, self.down_mw)
        return normal + outlook.require(up_mw=0, outages=True) if self.largest_unit else normal

    def words(self, power: Callable[[float], str]) -> str:
        up, parts = [], []
        if self.up_mw:
            up.append(power(self.up_mw))
        if self.load_share:
            up.append(f"{100 * self.load_share:g} % of the load")
        if up:
            parts.append(f"up reserve of {' plus '.join(up)}")
        if self.down_mw:
            parts.append(f"down reserve of {power(self.down_mw)}")
        if self.largest_unit:
            parts.append("cover for the outage of any unit")
        return ", ".join(parts) or "no reserve"
