"""The results of the info-gap studies."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_reserve.results.output import Output
from pp_reserve.results.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Output):
    """`alpha` is the widest band that the budget pays for, and `plan` the cheapest plan for that band."""

    alpha: float
    base_cost: float
    budget: float
    plan: Plan
    curve: pd.DataFrame | None = None  # where a study file asks for several budgets

    def __repr__(self) -> str:
        return (
            f"Renewables may stray by ±{self.alpha:.1%} for {self.budget:.1%} above the base cost "
            f"of {self.base_cost:,.2f} (at worst {self.plan.worst_cost:,.2f})\n{self.plan}"
        )


@dataclass(frozen=True, eq=False, repr=False)
class Opportunity(Output):
    """`alpha` is the narrowest band within which some outcome brings the saving."""

    alpha: float
    base_cost: float
    saving: float
    plan: Plan

    def __repr__(self) -> str:
        return (
            f"Saving {self.saving:.1%} of the base cost of {self.base_cost:,.2f} takes a lucky deviation of "
            f"{self.alpha:.1%}\n{self.plan}"
        )
