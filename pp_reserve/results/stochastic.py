"""One commitment for several scenarios."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.study_charts import supply_chart
from pp_reserve.report.summary import proof
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.stage import Figures, Files
from pp_reserve.system.horizon import Time
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import csv_text


@dataclass(frozen=True, eq=False, repr=False)
class StochasticPlan(AboutPlans):
    """`plans` has a plan for each scenario, all with the same commitment and reserve.

    `mean_cost` is the expected cost with the commitment that is best for the mean scenario. It is infinite if that
    commitment fails a scenario, and NaN if the scenarios have no mean.
    """

    plans: list[Plan]
    weights: Floats
    mean_cost: float

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        """The expected table; for `on` and the reserves, which are shared, the table itself."""
        if key[1] == "on" or key[1].startswith("reserve_"):
            return self.plans[0][key]
        return sum(weight * plan[key] for weight, plan in zip(self.weights, self.plans, strict=True))

    def _ipython_key_completions_(self) -> list[tuple[str, str]]:
        return list(self.plans[0])

    def by_name(self, table: str, column: str) -> pd.DataFrame:
        """As for a `Plan`."""
        return self._view().names.as_columns(table, self[table, column])

    @property
    def times(self) -> pd.Index:
        return self.plans[0].times

    @property
    def status(self) -> str:
        return self.plans[0].status

    @property
    def gap(self) -> float:
        return self.plans[0].gap

    @property
    def costs(self) -> pd.Series:
        """Expected, by kind."""
        return sum(weight * plan.costs for weight, plan in zip(self.weights, self.plans, strict=True))

    @property
    def costs_by_step(self) -> pd.DataFrame:
        """Expected, as time x kind."""
        return sum(weight * plan.costs_by_step for weight, plan in zip(self.weights, self.plans, strict=True))

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def value(self) -> float:
        """What planning for the scenarios saves over planning for their mean."""
        return self.mean_cost - self.cost

    @property
    def ok(self) -> bool:
        return self.check().empty

    def check(self) -> pd.DataFrame:
        """Each plan's violations with its scenario, and any commitment or reserve that is not the shared one."""
        rows = [
            (number, *row)
            for number, plan in enumerate(self.plans)
            for row in (*plan.check().itertuples(index=False), *self._not_shared(plan))
        ]
        return pd.DataFrame(rows, columns=["scenario", "rule", "time", "element", "amount"])

    def _not_shared(self, plan: Plan) -> Iterator[tuple[str, Time, str, float]]:
        tolerance = RELATIVE_TOLERANCE * internals(plan).system.scale_mw
        for table, column in plan:
            if (column == "on" and table in ("gen", "sgen")) or column.startswith("reserve_"):
                own = plan[table, column].astype(float)
                first = self.plans[0][table, column].astype(float)
                for step, element in np.argwhere(~np.isclose(own, first, rtol=0, atol=tolerance)):
                    amount = abs(own.iat[step, element] - first.iat[step, element])
                    yield "shared", own.index[step], f"{table}.{own.columns[element]}", amount

    def __repr__(self) -> str:
        costs = [plan.cost for plan in self.plans]
        value = "its commitment fails a scenario" if np.isinf(self.mean_cost) else f"{self.value:,.2f} more"
        return "\n".join(
            [
                f"Plan for {len(self.plans)} scenarios of {len(self.times)} steps: {proof(self.status, self.gap)}",
                f"  Expected cost  {self.cost:,.2f} (from {min(costs):,.2f} to {max(costs):,.2f})",
                *([] if np.isnan(self.mean_cost) else [f"  For the mean   {value}"]),
                f"  Verdict        {'OK, every requirement is met' if self.ok else 'NOT OK; see check()'}",
            ]
        )

    def _shown(self) -> Plan:
        return self.plans[int(np.argmax(self.weights))]

    def _scenario_plans(self) -> list[Plan]:
        return self.plans

    def _violations(self) -> pd.DataFrame:
        return self.check()

    def _figures(self, earlier: Figures) -> Figures:
        return super()._figures(earlier) | {"cost": self.cost, "mean_cost": self.mean_cost, "value": self.value}

    def _own_files(self) -> Files:
        table = pd.DataFrame({"weight": self.weights, "cost": [plan.cost for plan in self.plans]})
        return super()._own_files() | {"scenarios.csv": csv_text(table.rename_axis("scenario"))}

    def _assumed(self) -> list[str]:
        own = (
            f"One of {len(self.plans)} scenarios comes true, with its stated probability. "
            "Which units run is the same in all."
        )
        return [own, *super()._assumed()]

    def _own_charts(self, currency: str) -> list[Chart]:
        names = [f"scenario {number} ({100 * weight:.3g} %)" for number, weight in enumerate(self.weights)]
        costs = pd.Series([plan.cost for plan in self.plans], names)
        supply = supply_chart(self._scenario_views(), self.weights)
        return [supply, bars("Cost by scenario", "With each one's probability.", currency, costs)]

    def _cost_chart(self, currency: str) -> Chart:
        return bars("Costs", "Expected over the scenarios; revenue is below zero.", currency, self.costs)
