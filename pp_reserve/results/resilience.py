"""The odds of getting through an outage, by its start and its duration."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.physics.outages.odds import Odds
from pp_reserve.report.assumptions import island_assumptions
from pp_reserve.report.charts import Chart
from pp_reserve.report.resilience_charts import duration_chart, start_map, unserved_chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files
from pp_reserve.system.tiers import FIRST
from pp_reserve.text import csv_text, duration_words, percent, when

SHOWN_H = (1, 4, 24, 72, 168)
# The least of many estimates lies some errors too low. With no larger an error than this, that is little.
MOST_ERROR_OF_THE_WORST = 0.005


class Resilience(AboutPlans):
    """What `resilience` finds. Durations are in hours."""

    def __init__(
        self,
        plan: Plan,
        transition: str,
        durations_h: Floats,
        odds: Odds,
        starts: pd.DataFrame,
        policy: list[str],
        not_judged: list[str],
        by_priority: dict[Any, Floats] | None = None,
    ) -> None:
        whole = (durations_h % 1 == 0).all()
        durations = pd.Index(durations_h.astype(int) if whole else durations_h.round(9), name="duration_h")
        self.plan: Plan = plan
        """The plan that the outages start from."""
        self.hours: float = float(durations_h[-1])
        """The longest duration."""
        self.transition: str = transition
        """Either "seamless" or "interrupted"."""
        self.by_start: pd.DataFrame = pd.DataFrame(odds.served, plan.times, durations)
        """Start time x duration: the probability that critical load is served throughout."""
        self.survival: pd.Series = self.by_start.mean().rename("survival")
        """Its mean over the starts, by duration."""
        self.by_priority: pd.DataFrame = pd.DataFrame(
            by_priority or {FIRST: self.survival.to_numpy()}, durations
        ).rename_axis(columns="priority")
        """Duration x priority: the probability that this tier is served throughout, as a mean over the starts."""
        self._has_tiers = bool(by_priority)
        self.unserved_by_start_mwh: pd.DataFrame = pd.DataFrame(odds.lost_mwh, plan.times, durations)
        """Start time x duration: the critical energy that is expected to be lost."""
        self.unserved_mwh: pd.Series = self.unserved_by_start_mwh.mean().rename("unserved_mwh")
        """Its mean over the starts, by duration."""
        self.samples: int = int(odds.samples.max())
        """The histories drawn for each start; 0 if every figure is exact."""
        # One more of each outcome keeps the error above 0 where all samples agree.
        drawn = np.maximum(odds.samples, 1)
        eased = (odds.served * drawn + 1) / (drawn + 2)
        sampled = (odds.samples > 0) & (starts["fails_at_once"] == "").to_numpy()[:, None]
        variance = eased * (1 - eased) / drawn * sampled
        self.by_start_error: pd.DataFrame = pd.DataFrame(np.sqrt(variance), plan.times, durations)
        """The standard error of `by_start`, at most; 0 where it is exact."""
        self.error: pd.DataFrame = pd.DataFrame(
            np.sqrt([variance.sum(axis=0), odds.lost_variance.sum(axis=0)]).T / len(variance),
            durations,
            ["survival", "unserved_mwh"],
        )
        """By duration: the standard errors of `survival` and `unserved_mwh`."""
        self.starts: pd.DataFrame = starts
        """By start time: its `policy`, and `fails_at_once`, which says why a seamless islanding fails if it does."""
        self.policy: list[str] = policy
        """How the island is taken to be run."""
        self.not_judged: list[str] = not_judged
        """What the figures leave open, that which probably matters first."""

    def __repr__(self) -> str:
        lost_at_once = self.starts["fails_at_once"]
        shown = [hours for hours in self.survival.index if hours in SHOWN_H or hours == self.survival.index[-1]]
        longest = duration_words(self.hours)
        shares = (f"{percent(self.survival[hours])} for {duration_words(hours)}" for hours in shown)
        lines = [
            f"Outages of up to {longest}: {percent(self.survival.iloc[-1])} of the longest are survived",
            f"  Survival      {', '.join(shares)}",
            *(
                f"  {f'Priority {tier}':<14}{_tier_words(own)}"
                for tier, own in self.by_priority.items()
                if self._has_tiers
            ),
            f"  Worst start   {self._worst_words()}",
            f"  Unserved      {self.unserved_mwh.iloc[-1]:.3g} MWh in {longest}, on average",
            f"  Accuracy      {self._accuracy()}",
        ]
        if len(failing := lost_at_once[lost_at_once != ""]):
            first = f"first at {when(failing.index[0])}: {failing.iloc[0]}"
            lines.append(f"  Islanding     fails at once from {len(failing)} of {len(self.starts)} starts, {first}")
        lines += ["  Policy:", *(f"  - {line}" for line in self.policy)]
        return "\n".join([*lines, "  Not judged:", *(f"  - {gap}" for gap in self.not_judged)])

    @property
    def _worst(self) -> pd.Series:
        """By duration: the odds of the worst start; NaN where the samples are too few to tell it from the others."""
        is_lost = ((self.by_start == 0) & (self.by_start_error == 0)).any()
        return self.by_start.min().where(is_lost | (self.by_start_error.max() <= MOST_ERROR_OF_THE_WORST))

    def _worst_words(self) -> str:
        longest, error = self.by_start.iloc[:, -1], self.by_start_error.iloc[:, -1]
        if pd.isna(worst := self._worst.iloc[-1]):
            return f"not known: a single start's odds are uncertain by {100 * error.max():.2g} points. Raise samples"
        return f"{percent(worst)} for {duration_words(self.hours)} ({when((longest + error * (worst == 0)).idxmin())})"

    def _accuracy(self) -> str:
        if not self.samples:
            return "exact"
        exact = self.error.index[(self.error["survival"] == 0).cummin()]
        lead = f"exact up to {duration_words(exact[-1])}, then " if len(exact) else ""
        mean, one = 100 * self.error["survival"].max(), 100 * self.by_start_error.max(axis=None)
        return (
            f"{lead}{self.samples} samples a start: standard error {mean:.2g} points, and up to {one:.2g} for one start"
        )

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        said = earlier.get("not_judged") or ""
        own = {
            "survival": self.survival.iloc[-1],
            "survival_error": self.error["survival"].iloc[-1],
            "worst_survival": self._worst.iloc[-1],
            "unserved_mwh": self.unserved_mwh.iloc[-1],
            "not_judged": " ".join([said, *(gap for gap in self.not_judged if gap not in said)]).strip(),
        }
        own |= {f"survival.{tier}": odds for tier, odds in self.by_priority.iloc[-1].items() if self._has_tiers}
        return super()._figures(earlier) | earlier | own

    def _own_files(self) -> Files:
        by_duration = pd.concat([self.survival, self.unserved_mwh, self.error.add_suffix("_error")], axis=1)
        return {
            "resilience.csv": csv_text(by_duration),
            "resilience.by_start.csv": csv_text(self.by_start.round(9)),
            "resilience.unserved_mwh.csv": csv_text(self.unserved_by_start_mwh.round(9)),
            "resilience.starts.csv": csv_text(self.starts),
        } | ({"resilience.by_priority.csv": csv_text(self.by_priority.round(9))} if self._has_tiers else {})

    def _own_charts(self, currency: str) -> list[Chart]:
        view = self._view()
        own = [
            duration_chart(self.by_start, self.error["survival"], self._worst),
            unserved_chart(self.unserved_mwh * view.per_mw, f"{view.unit}h"),
            start_map(self.by_start, view.system.horizon.step_h),
        ]
        return list(filter(None, own))

    def _headline(self, missed: bool) -> str | None:
        return (
            None
            if missed
            else f"{percent(self.survival.iloc[-1])} of outages of {duration_words(self.hours)} are survived"
        )

    def _left_open(self) -> list[str]:
        return self.not_judged

    def _assumed(self) -> list[str]:
        return island_assumptions(self._view(), self.transition) + self.policy + super()._assumed()

    def _judges_islanding(self) -> bool:
        return True

    def _passes(self) -> bool:
        return False


def _tier_words(odds: pd.Series) -> str:
    """Of a tier that is shed before the end, also the longest that any start gives it."""
    shown = dict.fromkeys([*odds.index[odds > 0][-1:], odds.index[-1]])
    return ", ".join(f"{percent(odds[hours])} for {duration_words(hours)}" for hours in shown)
