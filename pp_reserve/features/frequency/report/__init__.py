"""The frequency in a plan's summary and charts."""

from __future__ import annotations

from weakref import WeakKeyDictionary

from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.report.charts import frequency_charts
from pp_reserve.report.hooks import ReportHooks
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import counted_steps

# The summary, the charts and what is not judged share one simulation.
_SIMULATED: WeakKeyDictionary[PlanView, Frequencies | None] = WeakKeyDictionary()


def _frequencies(view: PlanView) -> Frequencies | None:
    if view not in _SIMULATED:
        _SIMULATED[view] = Frequencies.of(view.internals)
    return _SIMULATED[view]


def _summary(view: PlanView) -> dict[str, str]:
    if (frequencies := _frequencies(view)) is None:
        return {}
    count = int(frequencies.insecure.sum()) if view.internals.inputs.followed else 0
    return {"Frequency": frequencies.span + f"; beyond the plan's limits in {counted_steps(count)}" * bool(count)}


HOOKS = ReportHooks(
    summary=_summary,
    not_judged=lambda view: found.not_judged if (found := _frequencies(view)) else [],
    charts=lambda view: frequency_charts(view, _frequencies(view)),
    leads=True,
)
