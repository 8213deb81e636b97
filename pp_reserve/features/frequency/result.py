"""The frequency in the first seconds of an island, step by step."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from pp_reserve.errors import bad_option, nearest, raise_any
from pp_reserve.features.frequency.check.causes import frequency_causes
from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.report.charts import frequency_charts
from pp_reserve.report.charts import Chart
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan
from pp_reserve.results.stage import Figures, Files, by_cause, first_causes
from pp_reserve.system.horizon import Time
from pp_reserve.text import csv_text


class FrequencyResponse(AboutPlans):
    """What `frequency_response` finds."""

    def __init__(self, plan: Plan, frequencies: Frequencies) -> None:
        self._frequencies = frequencies
        self.plan: Plan = plan
        """The plan that was judged."""
        self.events: pd.DataFrame = frequencies.events.sort_index(kind="stable")
        """Every event that was simulated, by time, with the figures of `steps`."""
        self.steps: pd.DataFrame = frequencies.steps.assign(
            **{"secure": ~frequencies.insecure} if frequencies.rules else {}
        )
        """By time, for the worst event: `event`, `extreme_hz`, `rocof_hz_per_s`, `settled_hz`, `lost_mw` and
        `collapses`; with limits, also `secure`. A collapse has 0 Hz, and a rise without end is infinite."""
        self.not_judged: list[str] = ["Whether the frequency is within limits: none were given."] * (
            not frequencies.rules
        )
        """What the figures leave open."""
        self.not_judged += frequencies.not_judged

    @cached_property
    def causes(self) -> pd.Series:
        """By time: what is wrong and what would mend it. Empty where nothing is."""
        return pd.Series(frequency_causes(self._frequencies), self.steps.index, name="cause")

    def curve(self, time: Time, event: str | None = None) -> pd.Series:
        """The frequency in Hz by seconds after the event: the step's worst, or one of its `events`."""
        frequencies = self._frequencies
        step, simulated = frequencies.system.horizon.position(time), frequencies.shown
        own = np.flatnonzero(simulated.events.step == step)
        names, wanted = simulated[own].names, event or self.steps["event"].iloc[step]
        if event is not None and event not in names:
            raise_any([bad_option("event", f"{event!r} does not happen in that step", nearest(event, names))])
        seconds, hz = simulated.curve(own[names.index(wanted)]) if names else ([0.0], [frequencies.f_hz])
        return pd.Series(hz, pd.Index(seconds, name="seconds"), name="frequency_hz")

    def __repr__(self) -> str:
        frequencies, insecure = self._frequencies, self._frequencies.insecure
        count = f"{(~insecure).sum()} of {len(insecure)} steps are"
        verdict = f"{'NOT SECURE' if insecure.any() else 'SECURE'} ({count} within the limits)"
        lines = [
            f"Frequency in the first seconds: {verdict if frequencies.rules else 'no limits were given'}",
            f"  Range         {frequencies.span}",
            *first_causes(self.causes, ".causes"),
        ]
        return "\n".join([*lines, "  Not judged:", *(f"  - {gap}" for gap in self.not_judged)])

    def _shown(self) -> Plan:
        return self.plan

    def _figures(self, earlier: Figures) -> Figures:
        return super()._figures(earlier) | earlier | self._own_figures() | {"not_judged": " ".join(self.not_judged)}

    def _own_figures(self) -> Figures:
        extremes = [self._frequencies.f_hz, *self.events["extreme_hz"]]
        return {
            "min_hz": min(extremes),
            "max_hz": max(extremes),
            "max_rocof_hz_per_s": max([0.0, *self.events["rocof_hz_per_s"]]),
        }

    def _own_misses(self) -> list[str]:
        return by_cause("the frequency is not secure", self.causes)

    def _own_files(self) -> Files:
        worst = self.steps.index[self._frequencies.shown.events.step[np.argsort(self._frequencies.badness)[-1:]]]
        files = {
            "frequency.csv": csv_text(self.steps.assign(cause=self.causes)),
            "frequency.events.csv": csv_text(self.events),
        }
        return files | {"frequency.worst_curve.csv": csv_text(self.curve(worst[0]))} if len(worst) else files

    def _own_charts(self, currency: str) -> list[Chart]:
        return frequency_charts(self._view(), self._frequencies)

    def _judges_islanding(self) -> bool:
        return True

    def _passes(self) -> bool:
        return bool(self._frequencies.rules)

    def _headline(self, missed: bool) -> str | None:
        if self._frequencies.insecure.any():
            return "The frequency is not secure"
        if not self._frequencies.rules:
            return None if missed else "No island collapses, but no limits were given for its frequency"
        return None if missed else "The frequency is secure at every step"

    def _left_open(self) -> list[str]:
        return self.not_judged
