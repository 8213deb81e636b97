"""The results of the info-gap studies."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_reserve.report.charts import Chart
from pp_reserve.report.study_charts import robustness_chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files
from pp_reserve.text import csv_text


class _AboutBand(AboutPlans):
    alpha: float
    base_cost: float
    plan: Plan

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        own = {"alpha": self.alpha, "base_cost": self.base_cost, "worst_cost": self.plan.worst_cost}
        return super()._figures(earlier) | own


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(_AboutBand):
    """`alpha` is the widest band that the budget pays for, and `plan` the cheapest plan for that band."""

    alpha: float
    base_cost: float
    budget: float
    plan: Plan
    curve: pd.DataFrame | None = None  # where a study file asks for several budgets
    budget_on: str = "worst"

    def __repr__(self) -> str:
        return (
            f"Renewables may stray by ±{self.alpha:.1%} for {self.budget:.1%} above the base cost "
            f"of {self.base_cost:,.2f}{self._where} (at worst {self.plan.worst_cost:,.2f})\n{self.plan}"
        )

    @property
    def _where(self) -> str:
        return " at the forecast" * (self.budget_on == "forecast")

    def _own_files(self) -> Files:
        return {} if self.curve is None else {"robustness_curve.csv": csv_text(self.curve)}

    def _own_charts(self, currency: str) -> list[Chart]:
        return [] if self.curve is None else [robustness_chart(self.curve)]

    def _headline(self, missed: bool) -> str | None:
        found = (
            f"Renewables may stray by ±{100 * self.alpha:.1f} % for {100 * self.budget:.3g} % more cost{self._where}"
        )
        return None if missed else found


@dataclass(frozen=True, eq=False, repr=False)
class Opportunity(_AboutBand):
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

    def _headline(self, missed: bool) -> str | None:
        return (
            None if missed else f"Saving {100 * self.saving:.3g} % takes a lucky deviation of {100 * self.alpha:.1f} %"
        )
