"""What a feature's `report` module can give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pp_reserve.features import hooks
from pp_reserve.report.charts import Chart
from pp_reserve.report.plan_view import PlanView


@dataclass(frozen=True)
class ReportHooks:
    """Each is called for every plan, and gives nothing where the plan does not use the feature."""

    summary: Callable[[PlanView], dict[str, str]] = lambda _: {}  # lines, by a label of up to 12 letters
    holds: Callable[[PlanView], list[str]] = lambda _: []  # to follow "The plan holds"
    assumptions: Callable[[PlanView], list[str]] = lambda _: []
    not_judged: Callable[[PlanView], list[str]] = lambda _: []
    charts: Callable[[PlanView], list[Chart]] = lambda _: []
    leads: bool = False  # its charts come first on the page, and not after the network's


def report_hooks() -> list[ReportHooks]:
    return hooks("report", ReportHooks)
