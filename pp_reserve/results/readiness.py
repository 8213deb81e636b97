"""The verdict on islanding, step by step."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from pp_reserve.results.output import Output
from pp_reserve.results.plan import Plan
from pp_reserve.text import when


@dataclass(frozen=True, eq=False, repr=False)
class Readiness(Output):
    """`steps` has, by time: `ready`, `success_rate`, `survival_h` and `limit` (empty when ready), and the figures
    behind them. `vm_pu` and `loading_percent` are the islands' with the reserve deployed; NaN where none forms.
    `not_judged` says what the verdict leaves open and why, that which probably matters first.
    """

    plan: Plan
    hours: float
    search_hours: float
    steps: pd.DataFrame
    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    transition: str = "seamless"
    not_judged: list[str] = field(default_factory=list)

    @property
    def ready(self) -> bool:
        """Whether every step is."""
        return bool(self.steps["ready"].all())

    @property
    def summary(self) -> str:
        steps = self.steps
        verdict = "READY" if self.ready else "NOT READY"
        shortest = steps["survival_h"].min()
        lasts = (
            f"at least {shortest:g} h"
            if shortest >= self.search_hours
            else f"{shortest:.3g} h at worst ({when(steps['survival_h'].idxmin())})"
        )
        lines = [
            f"Islanding for {self.hours:g} h: {verdict} ({int(steps['ready'].sum())} of {len(steps)} steps are ready)",
            f"  Success rate  {steps['success_rate'].min():.1%} at worst ({when(steps['success_rate'].idxmin())})",
            f"  Survival      {lasts}",
        ]
        if self.transition == "interrupted":
            longest = steps["interruption_min"].max()
            lines.append(
                f"  Transition    interrupted: dark {f'for up to {longest:g} min' if longest else 'for a moment'} first"
            )
        if self.vm_pu.notna().any(axis=None):
            lines.append(f"  Voltage       {self.vm_pu.min(axis=None):.4f} to {self.vm_pu.max(axis=None):.4f} p.u.")
        if self.loading_percent.notna().any(axis=None):
            highest = self.loading_percent.max()
            lines.append(f"  Loading       at most {highest.max():.1f} % ({highest.idxmax().replace('.', ' ')})")
        failing = steps.loc[~steps["ready"], "limit"]
        lines += [f"  {when(time)}  {limit}" for time, limit in failing.iloc[:8].items()]
        if len(failing) > 8:
            lines.append(f"  and {len(failing) - 8} more; see .steps")
        return "\n".join(
            [*lines, *["  Not judged:"] * bool(self.not_judged), *(f"  - {gap}" for gap in self.not_judged)]
        )

    def __repr__(self) -> str:
        return self.summary
