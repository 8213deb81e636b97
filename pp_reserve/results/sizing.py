"""The result of sizing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from pp_reserve.results.output import Output
from pp_reserve.results.plan import Plan


@dataclass(frozen=True, eq=False, repr=False)
class Sizing(Output):
    """`units` is the number of each candidate, and `net` with `profiles` the grid that has them.

    `costs` is the yearly estimate that the design was chosen on. `operated_cost` is the yearly cost from scheduling
    that design through the whole of the profiles, or through each scenario; `plans` are those schedules, and `plan`
    is the only one or the likeliest.
    """

    units: pd.Series
    costs: pd.Series
    operated_cost: float
    investment: float
    net: Any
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
