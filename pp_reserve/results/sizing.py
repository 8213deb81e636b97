"""The result of sizing."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.study_charts import ride_through_chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files
from pp_reserve.text import csv_text, duration_words

NOTHING, NO_ISLANDING, DESIGN = "do nothing", "without islanding", "design"


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(AboutPlans):
    """`units` is the number of each candidate, and `net` with `profiles` the grid that has them.

    `costs` is the yearly estimate that the design was chosen on. `operated_cost` is the yearly cost from scheduling
    that design through the whole of the profiles, or through each scenario; `plans` are those schedules, and `plan`
    is the only one or the likeliest.

    `purchases` has each candidate's bus, kW, kWh and investment. `comparison` sets the design beside doing nothing,
    and beside the best design without the rules on islanding. `curve` is by hours of ride-through, if it was asked for.
    `failures` says why its islands are not ready, where they are not. `curtailed_mwh` is a year's, of all wind and PV.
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
    purchases: pd.DataFrame
    comparison: pd.DataFrame
    curve: pd.DataFrame | None
    assumptions: list[str]
    not_judged: list[str]
    failures: list[str] = field(default_factory=list)
    curtailed_mwh: float = 0.0

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def ok(self) -> bool:
        return all(plan.ok for plan in self.plans) and not self.failures

    @property
    def resilience_cost(self) -> float:
        """What the rules on islanding add to the yearly cost; 0 if there are none."""
        costs = self.comparison["yearly_cost"]
        return float(costs[DESIGN] - costs.get(NO_ISLANDING, costs[DESIGN]))

    def __repr__(self) -> str:
        parts = ", ".join(f"{kind} {cost:,.0f}" for kind, cost in self.costs.items() if abs(cost) >= 0.5)
        gap = "no bound" if pd.isna(self.gap) else f"gap {self.gap:.2%}"
        difference = f" ({(self.operated_cost - self.cost) / abs(self.cost):+z.1%})" if self.cost else ""
        rows = {
            "Buy": self._bought() or "nothing",
            "Units": ", ".join(f"{name} {count}" for name, count in self.units.items()),
            "Investment": f"{self.investment:,.0f}",
            "Yearly cost": f"{self.cost:,.0f} estimated ({parts})",
            "Operated": f"{self.operated_cost:,.0f}{difference}",
            "Curtailed": f"{self.curtailed_mwh:,.4g} MWh of wind and PV a year" * (self.curtailed_mwh >= 1e-3),
            **self._beside_doing_nothing(),
            "Curve": self._curve_words(),
            "Verdict": "OK, every requirement is met"
            if self.ok
            else f"NOT OK: {'; '.join(self.failures) or 'see plan.check()'}",
        }
        lines = [f"Sizing: {self.status}, {gap}", *(f"  {name:<13}{text}" for name, text in rows.items() if text)]
        for heading, texts in (("Assumptions", self.assumptions), ("Not judged", self._left_open())):
            lines += [f"  {heading}:"] * bool(texts) + [f"  - {text}" for text in texts]
        return "\n".join(lines)

    def _bought(self) -> str:
        return "; ".join(
            f"{name}: {row.power_kw:,.6g} kW{f' and {row.energy_kwh:,.6g} kWh' * bool(row.energy_kwh)} "
            f"at {self._view().name('bus', row.bus)}"
            for name, row in self.purchases[self.purchases["units"] > 0].iterrows()
        )

    def _beside_doing_nothing(self) -> dict[str, str]:
        design, nothing = self.comparison.loc[DESIGN], self.comparison.loc[NOTHING]
        possible = pd.notna(nothing["yearly_cost"])

        def both(column: str, digits: int, unit: str = "") -> str:
            against = f", against {nothing[column]:,.{digits}f} for doing nothing" * possible
            return f"{design[column]:,.{digits}f}{unit}{against}" * pd.notna(design[column])

        years, price = design["payback_years"], self.resilience_cost
        missed = ", and misses a requirement" * (not nothing["ok"])
        return {
            "As it is": f"{nothing['yearly_cost']:,.0f} a year{missed}"
            if possible
            else "the net cannot serve its load",
            "Present cost": both("net_present_cost", 0),
            "Energy cost": both("cost_per_mwh", 2, " per MWh of load"),
            "Payback": "" if pd.isna(years) else f"{years:.3g} years" if years < np.inf else "never",
            "Resilience": f"{price:,.0f} a year more than the best design that leaves islanding out"
            * (NO_ISLANDING in self.comparison.index and pd.notna(price)),
        }

    def _curve_words(self) -> str:
        points = [] if self.curve is None else self.curve.iterrows()
        return ", ".join(
            f"{duration_words(hours)} "
            + (f"for {row['resilience_cost']:,.0f} a year" if row["ok"] else "cannot be met")
            for hours, row in points
        )

    def _shown(self) -> Plan:
        return self.plan

    def _scenario_plans(self) -> list[Plan]:
        return self.plans

    def _figures(self, earlier: Figures) -> Figures:
        own = {name: getattr(self, name) for name in ("status", "gap", "cost", "operated_cost", "investment")}
        own |= self.comparison.loc[DESIGN, ["net_present_cost", "cost_per_mwh", "payback_years"]].to_dict()
        own |= {"resilience_cost": self.resilience_cost, "yearly_curtailed_mwh": self.curtailed_mwh}
        return super()._figures(earlier) | own | {f"units.{name}": count for name, count in self.units.items()}

    def _own_files(self) -> Files:
        tables = {
            "units": self.units.rename_axis("candidate"),
            "yearly_costs": self.costs.rename_axis("kind"),
            "purchases": self.purchases,
            "comparison": self.comparison,
            "curve": self.curve,
            "assumptions": pd.DataFrame({"assumption": self.assumptions}).rename_axis("number"),
        }
        return super()._own_files() | {f"{name}.csv": csv_text(own) for name, own in tables.items() if own is not None}

    def _own_charts(self, currency: str) -> list[Chart]:
        present = self.comparison["net_present_cost"].dropna()
        return [
            *[bars("Units to build", "Beside what the net has already.", "units", self.units.astype(float))]
            * int((self.units > 0).sum() > 1),
            bars("Yearly cost", "The estimate that the design was chosen on.", currency, self.costs),
            bars("Net present cost", "Equipment and operation over the project's life.", currency, present),
            *([] if self.curve is None else [ride_through_chart(self.curve, currency)]),
        ]

    def _left_open(self) -> list[str]:
        return list(dict.fromkeys(self.not_judged + super()._left_open()))

    def _own_misses(self) -> list[str]:
        return self.failures

    def _assumed(self) -> list[str]:
        return self.assumptions + super()._assumed()

    def _cost_chart(self, currency: str) -> None:
        """The yearly cost stands for it."""
