"""A plan that holds while renewables stray from their forecast (Zhang, Sun, Zhang and Kong 2018)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.errors import raise_any
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import ISLANDING, Condition, ReserveRule
from pp_reserve.system.system import System
from pp_reserve.system.validate import number

EDGES = {"low_edge": -1.0, "high_edge": 1.0}


@dataclass(frozen=True)
class InfoGapReserve(ReserveRule):
    """Renewables may be anywhere within ±`alpha` of their forecast. The tie takes the deviation within its limits,
    own reserve covers islanding at both edges, and the cost that is minimised is that of each step's dearer edge.
    """

    alpha: float

    def __post_init__(self) -> None:
        raise_any(number("alpha", self.alpha, high=1))

    def conditions(self, system: System) -> list[Condition]:
        margin = self.alpha * system.islanded.by_zone(renewable_mw(system))
        return [Condition(ISLANDING, margin, margin)]


def renewable_mw(system: System) -> Array:
    """Step x element: the forecast of each renewable."""
    forecast, u = np.zeros(system.zone.shape), system.units
    forecast[:, system.columns("units")] = np.where(u.renewable & u.available, u.p_max_mw.clip(0), 0)
    return forecast


def takes_deviation(system: System) -> Array:
    """Step x element: the ties, or the units where a zone has none."""
    table = system.elements.table
    return (system.zone >= 0) & ((table == "ext_grid") | (system.off_grid & np.isin(table, ("gen", "sgen"))))
