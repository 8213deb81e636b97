"""Reserve boundaries for the dispatch layer (Lei, Huang, Yang, Fang and Wang 2019)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from scipy.special import ndtr

from pp_reserve.arrays import Floats, Mask, unset_to
from pp_reserve.errors import raise_any
from pp_reserve.system.declared import Positive, Share, problems_of
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import System, renewable_mw
from pp_reserve.system.validate import Whole


@register_rule
@dataclass(frozen=True)
class BoundedReserve(ReserveRule):
    """Units and storage hold the lower boundary: the expected gap from forecast errors and outages, less what may
    go unserved or unused, as reserve that arrives within one dispatch step.

    Args:
        unserved_share: The share of load that may go unserved, for loads without a column of that name.
        unused_share: The share of the renewable forecast that may go unused.
        step_min: The dispatch step.
        states: The normal error is cut into this many states over ±3.5 standard deviations.
    """

    unserved_share: Share = 0.002
    unused_share: Share = 0.002
    step_min: Positive = 5
    states: Annotated[int, Whole(2)] = 7

    def __post_init__(self) -> None:
        raise_any(problems_of(BoundedReserve, vars(self)))

    def conditions(self, outlook: Outlook) -> list[Condition]:
        """Its boundary depends on the dispatch, so it has rows and a check of its own."""
        return []

    def words(self, power: Callable[[float], str]) -> str:
        return "reserve at the dispatch layer's lower boundary"

    def error_states(self) -> tuple[Floats, Floats]:
        """Each state's error in standard deviations, and its probability. The outer states take the tails."""
        edges = np.linspace(-3.5, 3.5, self.states + 1)
        return (edges[:-1] + edges[1:]) / 2, np.diff(ndtr(np.concatenate([[-np.inf], edges[1:-1], [np.inf]])))

    def unserved_shares(self, system: System) -> Floats:
        return unset_to(system.loads.unserved_share, self.unserved_share)

    def allowances_mw(self, system: System) -> tuple[Floats, Floats]:
        """Step x zone: the load that may go unserved, and the power that may go unused."""
        unserved = self.unserved_shares(system) * np.nan_to_num(system.loads.p_set_mw).clip(0)
        return system.by_zone(unserved, "loads"), self.unused_share * system.by_zone(renewable_mw(system))


def regulating(system: System) -> Mask:
    """By element: dispatchable units and storage, whose reserve the boundaries count."""
    marked = system.elements.table == "storage"
    marked[system.columns("units")] = system.units.can_trip
    return marked


def outage_odds(system: System) -> Floats:
    """By element. With at most one unit out, each outage's probability is in proportion to rate / (1 - rate)."""
    odds, rate = np.zeros(len(system.elements)), np.minimum(system.units.forced_outage_rate, 0.999)
    odds[system.columns("units")] = system.units.can_trip * rate / (1 - rate)
    return odds
