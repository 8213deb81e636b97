"""One commitment for several scenarios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reserve.results.output import Output
from pp_reserve.results.plan import Plan
from pp_reserve.system.arrays import Array


@dataclass(frozen=True, eq=False, repr=False)
class StochasticPlan(Output):
    """`plans` has a plan for each scenario, all with the same commitment and reserve.

    `mean_cost` is the expected cost with the commitment that is best for the mean scenario. It is infinite if that
    commitment fails a scenario, and NaN if the scenarios have no mean.
    """

    plans: list[Plan]
    weights: Array
    mean_cost: float

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        """The expected table; for `on` and the reserves, which are shared, the table itself."""
        if key[1] == "on" or key[1].startswith("reserve_"):
            return self.plans[0][key]
        return sum(weight * plan[key] for weight, plan in zip(self.weights, self.plans, strict=True))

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
        rows = []
        for number, plan in enumerate(self.plans):
            rows += [(number, *row) for row in plan.check().itertuples(index=False)]
            tolerance = 2e-6 * plan._system.scale_mw
            for table, column in plan:
                if (column == "on" and table in ("gen", "sgen")) or column.startswith("reserve_"):
                    own, first = (p[table, column].astype(float) for p in (plan, self.plans[0]))
                    for t, i in np.argwhere(~np.isclose(own, first, rtol=0, atol=tolerance)):
                        rows.append(
                            (
                                number,
                                "shared",
                                own.index[t],
                                f"{table}.{own.columns[i]}",
                                abs(own.iat[t, i] - first.iat[t, i]),
                            )
                        )
        return pd.DataFrame(rows, columns=["scenario", "rule", "time", "element", "amount"])

    def __repr__(self) -> str:
        costs = [plan.cost for plan in self.plans]
        value = "its commitment fails a scenario" if np.isinf(self.mean_cost) else f"{self.value:,.2f} more"
        return "\n".join(
            [
                f"Plan for {len(self.plans)} scenarios of {len(self.times)} steps: {self.status}, gap {self.gap:.2%}",
                f"  Expected cost  {self.cost:,.2f} (from {min(costs):,.2f} to {max(costs):,.2f})",
                *([] if np.isnan(self.mean_cost) else [f"  For the mean   {value}"]),
                f"  Verdict        {'OK, every requirement is met' if self.ok else 'NOT OK; see check()'}",
            ]
        )
