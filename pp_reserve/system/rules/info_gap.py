"""A plan that holds while renewables stray from their forecast (Zhang, Sun, Zhang and Kong 2018)."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Mask
from pp_reserve.errors import raise_any
from pp_reserve.system.declared import Share, problems_of
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import System

EDGES = {"low_edge": -1.0, "high_edge": 1.0}


@register_rule
@dataclass(frozen=True)
class InfoGapReserve(ReserveRule):
    """Renewables may be anywhere within ±`alpha` of their forecast. The tie takes the deviation within its limits,
    own reserve covers islanding at both edges, and the cost that is minimised is that of each step's dearer edge.
    """

    alpha: Share

    def __post_init__(self) -> None:
        raise_any(problems_of(InfoGapReserve, vars(self)))

    @property
    def covers_islanding(self) -> bool:
        """As in the paper, the islands' networks are left out."""
        return False

    def conditions(self, outlook: Outlook) -> list[Condition]:
        margin_mw = self.alpha * outlook.islands.renewable_mw
        return outlook.islands.require(margin_mw, margin_mw)

    def words(self, power: Callable[[float], str]) -> str:
        return f"limits and islanding reserve that hold with renewables ±{100 * self.alpha:.3g} % off their forecast"


def takes_deviation(system: System) -> Mask:
    """Step x element: the ties, or the units where a zone has none."""
    table = system.elements.table
    return (system.zone >= 0) & ((table == "ext_grid") | (system.off_grid & np.isin(table, ("gen", "sgen"))))
