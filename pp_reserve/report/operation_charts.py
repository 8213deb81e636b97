"""The chart of branch outages."""

from __future__ import annotations

from pp_reserve.check.branch_outages import outage_table
from pp_reserve.report.charts import BLUE, RED, Chart, label, numbers
from pp_reserve.report.plan_view import PlanView
from pp_reserve.system.rules.branch_outages import BranchOutages

MOST_BARS = 12


def outage_chart(view: PlanView) -> Chart | None:
    if not view.options.rules(BranchOutages):
        return None
    table = outage_table(view.system, view.options, view.dispatch, view.internals.evidence).groupby("branch")
    worst = table.agg({"ok": "all", "max_loading_percent": "max", "dark_mw": "max"})
    worst = worst.sort_values(["ok", "max_loading_percent"], ascending=[True, False]).iloc[:MOST_BARS][::-1]
    if not len(worst):
        return None
    names = [f"{view.name(kind, int(index))}" for kind, index in (name.split(".") for name in worst.index)]
    words = [
        ("covered" if ok else "not covered") + f", {mw * view.per_mw:.3g} {view.unit} go dark" * bool(mw)
        for ok, mw in zip(worst["ok"], worst["dark_mw"], strict=True)
    ]
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(worst["max_loading_percent"].fillna(0)),
        "y": list(range(len(worst))),
        "text": words,
        "textposition": "auto",
        "cliponaxis": False,
        "hoverinfo": "x+text",
        "marker": {"color": [BLUE if ok else RED for ok in worst["ok"]]},
    }
    layout = {
        "xaxis": {"title": {"text": "%"}},
        "yaxis": {"tickvals": trace["y"], "ticktext": [f"{label(name)} " for name in names]},
        "height": 110 + 26 * max(len(worst), 2),
    }
    note = f"The highest loading after each trip, with reserve deployed. The worst {len(worst)} of {table.ngroups}."
    return Chart("Branch outages", note, "", [trace], layout, over_time=False)
