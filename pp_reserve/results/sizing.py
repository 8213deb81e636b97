"""The result of sizing."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.report.charts import Chart, bars
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files
from pp_reserve.text import csv_text


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(AboutPlans):
    """`units` is the number of each candidate, and `net` with `profiles` the grid that has them.

    `costs` is the yearly estimate that the design was chosen on. `operated_cost` is the yearly cost from scheduling
    that design through the whole of the profiles, or through each scenario; `plans` are those schedules, and `plan`
    is the only one or the likeliest.
    """

    units: pd.Series
    costs: pd.Series
    operated_cost: float
    investment: float
    net: Net
    profiles: dict[tuple[str, str], pd.DataFrame]
    plan: Plan
    plans: list[Plan]
    status: str
    gap: float

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def ok(self) -> bool:
        return all(plan.ok for plan in self.plans)

    def __repr__(self) -> str:
        parts = ", ".join(f"{kind} {cost:,.0f}" for kind, cost in self.costs.items() if abs(cost) >= 0.5)
        gap = "no bound" if pd.isna(self.gap) else f"gap {self.gap:.2%}"
        difference = f" ({self.operated_cost / self.cost - 1:+z.1%})" if self.cost else ""
        return "\n".join(
            [
                f"Sizing: {self.status}, {gap}",
                f"  Units        {', '.join(f'{name} {count}' for name, count in self.units.items())}",
                f"  Investment   {self.investment:,.0f}",
                f"  Yearly cost  {self.cost:,.0f} estimated ({parts})",
                f"  Operated     {self.operated_cost:,.0f}{difference}",
                f"  Verdict      {'OK, every requirement is met' if self.ok else 'NOT OK; see plan.check()'}",
            ]
        )

    def _shown(self) -> Plan:
        return self.plan

    def _scenario_plans(self) -> list[Plan]:
        return self.plans

    def _figures(self, earlier: Figures) -> Figures:
        own = {name: getattr(self, name) for name in ("status", "gap", "cost", "operated_cost", "investment")}
        return super()._figures(earlier) | own | {f"units.{name}": count for name, count in self.units.items()}

    def _own_files(self) -> Files:
        return super()._own_files() | {
            "units.csv": csv_text(self.units.rename_axis("candidate")),
            "yearly_costs.csv": csv_text(self.costs.rename_axis("kind")),
        }

    def _own_charts(self, currency: str) -> list[Chart]:
        return [
            bars("Units to build", "Beside what the net has already.", "units", self.units.astype(float)),
            bars("Yearly cost", "The estimate that the design was chosen on.", currency, self.costs),
        ]

    def _cost_chart(self, currency: str) -> None:
        """The yearly cost stands for it."""
