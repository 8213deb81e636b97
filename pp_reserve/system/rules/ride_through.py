"""The rule that critical load is served in an island for some hours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from pp_reserve.errors import raise_any
from pp_reserve.system.declared import Count, Positive, problems_of
from pp_reserve.system.first_instant import NeverDark, at_islanding
from pp_reserve.system.forming import has_critical, may_be_running
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.text import duration_words

TransitionKind = Literal["seamless", "interrupted"]


@register_rule
@dataclass(frozen=True)
class RideThrough(ReserveRule):
    """Critical load survives an islanding of this many hours, whenever it starts.

    With `transition="interrupted"` the island may go dark while its units start, so it needs running reserve only
    for load whose `max_interruption_s` is 0. With `priority`, only the tiers up to that one count.
    """

    hours: Positive
    transition: TransitionKind = "seamless"
    priority: Count | None = None

    def __post_init__(self) -> None:
        raise_any(problems_of(RideThrough, vars(self)))

    @property
    def covers_islanding(self) -> bool:
        return self.transition == "seamless"

    @property
    def ride_through_h(self) -> float:
        return self.hours

    def conditions(self, outlook: Outlook) -> list[Condition]:
        """With the AC network, the island must also be there to ride: reserve covers the lost tie flow."""
        system = at_islanding(outlook.system)
        if not (system.energised and (self.covers_islanding or outlook.system.feature(NeverDark))):
            return []
        # An island with no critical load and nothing to form a grid just goes dark.
        formers = system.elements.grid_forming & may_be_running(system)
        matters = has_critical(system) | (system.islanded.by_zone(formers) > 0)
        return outlook.islands.require(0, 0, where=matters | ~system.islanded.live)

    def words(self, power: Callable[[float], str]) -> str:
        interruption = ", after an interruption" * (self.transition == "interrupted")
        tiers = f" up to priority {self.priority}" * bool(self.priority)
        return f"critical load{tiers} served through {duration_words(self.hours)} of islanding{interruption}"
