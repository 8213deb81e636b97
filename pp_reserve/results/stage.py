"""What every kind of result tells the summary file, the folder and the report about itself.

A study has one or more stages, such as a plan and then its readiness. The methods begin with an underscore because
users get these objects, and only this room calls them.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.check.reasons import reasons
from pp_reserve.report.charts import Chart
from pp_reserve.report.page import Remedies, Summary
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import counted_steps, when

MOST_CAUSES = 8
# A number, with its unit if that changes with its size.
FIGURE = r"\d+ h \d+ min|\d[\d.e+-]*(?: (?:s|min|h)\b)?"
Figures = dict[str, Any]
# The text of each file, by its path within the folder.
Files = dict[str, str]


class Reported(ABC):
    """Any result, whether or not it has a plan to show."""

    _warned: tuple[str, ...] = ()  # while it was made

    @abstractmethod
    def _figures(self, earlier: Figures) -> Figures:
        """For a row of a sweep or for --json. They replace those of the `earlier` stages."""

    @abstractmethod
    def _misses(self) -> list[str]:
        """Every requirement that it misses, in words."""

    @abstractmethod
    def _plan_files(self) -> Files:
        """What `load_plan` reads."""

    def _own_files(self) -> Files:
        return {}

    def _left_open(self) -> list[str]:
        """What it did not judge."""
        return []

    def _assumed(self) -> list[str]:
        """What it rests on, beside the net's own data."""
        return []

    def _warnings(self) -> list[str]:
        return list(self._warned)


class Stage(Reported):
    @abstractmethod
    def _view(self) -> PlanView:
        """The plan to show."""

    @abstractmethod
    def _violations(self) -> pd.DataFrame: ...

    @abstractmethod
    def _cost_chart(self, currency: str) -> Chart | None:
        """The last chart of the report."""

    def _scenario_views(self) -> list[PlanView]:
        return [self._view()]

    def _own_misses(self) -> list[str]:
        """Requirements that it misses beside its plan's violations."""
        return []

    def _misses(self) -> list[str]:
        return reasons(self._violations(), self._view().names) + self._own_misses()

    def _own_tables(self) -> list[Summary]:
        """To follow its summary in the report."""
        return []

    def _own_charts(self, currency: str) -> list[Chart]:
        return []

    def _headline(self, missed: bool) -> str | None:
        """None leaves it to whether the requirements are met."""
        return None

    def _remedies_shown(self) -> Remedies | None:
        return None

    def _judges_islanding(self) -> bool:
        """Whether it says more of islanding than a plan's reserve can."""
        return False

    def _passes(self) -> bool:
        """False for figures that no requirement judges."""
        return True

    def _summary_rows(self, printed: dict[str, str]) -> dict[str, str]:
        """The report's table, from the labelled lines of its text summary."""
        return printed


def figures(stages: Sequence[Reported]) -> Figures:
    """A whole study in a few named figures, with `ok` first and the `reason` last."""
    found: Figures = {}
    for stage in stages:
        found |= stage._figures(found)
    said = str(found.get("not_judged", ""))
    if gaps := dict.fromkeys(line for stage in stages for line in stage._left_open() if line not in said):
        found["not_judged"] = " ".join([said, *gaps]).strip()
    missed = dict.fromkeys(line for stage in stages for line in stage._misses())
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in found.items()}
    return {"ok": not missed, **plain, "reason": "; ".join(missed)}


def first_causes(causes: pd.Series, more_in: str) -> list[str]:
    """The first few steps that have a cause, as lines of a summary."""
    failing = causes[causes != ""]
    lines = [f"  {when(time)}  {cause}" for time, cause in failing.iloc[:MOST_CAUSES].items()]
    if len(failing) > MOST_CAUSES:
        lines.append(f"  and {len(failing) - MOST_CAUSES} more; see {more_in}")
    return lines


def by_cause(lead: str, causes: pd.Series) -> list[str]:
    """Causes that differ only in their figures or their remedies are one cause."""
    failing = causes[causes != ""]
    return [
        f"{lead} in {counted_steps(len(alike))}, first at {when(alike.index[0])}: {alike.iloc[0]}"
        for _, alike in failing.groupby(failing.str.replace(rf"{FIGURE}|;.*", "", regex=True), sort=False)
    ]
