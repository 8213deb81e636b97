"""The verdict on islanding, step by step."""

from __future__ import annotations

from dataclasses import dataclass, field

import pandas as pd

from pp_reserve.report.charts import Chart
from pp_reserve.report.study_charts import readiness_strip, success_chart, survival_chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.frequency import FrequencyResponse
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files, by_cause, first_causes
from pp_reserve.text import csv_text, when


@dataclass(frozen=True, eq=False, repr=False)
class Readiness(AboutPlans):
    """`steps` has, by time: `ready`, `success_rate`, `survival_h` and `limit` (empty when ready), and the figures
    behind them. `vm_pu` and `loading_percent` are the islands' with the reserve deployed; NaN where none forms.
    `not_judged` says what the verdict leaves open and why, that which probably matters first. `frequency`
    has the first seconds, where they were judged.
    """

    plan: Plan
    hours: float
    search_hours: float
    steps: pd.DataFrame
    vm_pu: pd.DataFrame
    loading_percent: pd.DataFrame
    transition: str = "seamless"
    not_judged: list[str] = field(default_factory=list)
    frequency: FrequencyResponse | None = None

    @property
    def ready(self) -> bool:
        """Whether every step is."""
        return bool(self.steps["ready"].all())

    @property
    def summary(self) -> str:
        """The verdict in a few lines of text."""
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
        if self.frequency:
            lines.append(f"  Frequency     {self.frequency._frequencies.span}")
        lines += first_causes(steps["limit"], ".steps")
        return "\n".join(
            [*lines, *["  Not judged:"] * bool(self.not_judged), *(f"  - {gap}" for gap in self.not_judged)]
        )

    def __repr__(self) -> str:
        return self.summary

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        own = {
            "ready": self.ready,
            "ready_share": self.steps["ready"].mean(),
            "success_rate": self.steps["success_rate"].min(),
            "survival_h": self.steps["survival_h"].min(),
            "not_judged": " ".join(self.not_judged),
        }
        return super()._figures(earlier) | earlier | (self.frequency._own_figures() if self.frequency else {}) | own

    def _own_misses(self) -> list[str]:
        return by_cause("not ready for islanding", self.steps["limit"])

    def _own_files(self) -> Files:
        tables = {"": self.steps, ".vm_pu": self.vm_pu, ".loading_percent": self.loading_percent}
        files = {f"readiness{suffix}.csv": csv_text(frame) for suffix, frame in tables.items()}
        return files | (self.frequency._own_files() if self.frequency else {})

    def _own_charts(self, currency: str) -> list[Chart]:
        steps, clock = self.steps, self._view().clock
        survival = survival_chart(steps, clock, self.hours, self.search_hours)
        first_seconds = self.frequency._own_charts(currency) if self.frequency else []
        return [readiness_strip(steps, clock), survival, success_chart(steps, clock), *first_seconds]

    def _headline(self, missed: bool) -> str | None:
        if not self.ready:
            return f"Not ready for {self.hours:g} h of islanding"
        return None if missed else f"Ready for {self.hours:g} h of islanding at every step"

    def _left_open(self) -> list[str]:
        return self.not_judged
