"""The charts that belong to one kind of study."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart, label, numbers
from pp_reserve.report.clock import Clock, by_day_and_hour
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import duration_words


def supply_chart(scenarios: list[PlanView], weights: Floats) -> Chart:
    view = scenarios[0]
    forecasts = [one.tables["sgen", "p_mw"] + one.tables["sgen", "curtailed_mw"] for one in scenarios]
    supply = np.array([forecast.sum(axis=1) for forecast in forecasts]) * view.per_mw
    traces = [
        *view.clock.band("all scenarios", supply.min(axis=0), supply.max(axis=0), GREY),
        view.clock.steps("expected", weights @ supply, BLUE),
    ]
    return Chart("Renewable supply", "The other charts show the likeliest scenario.", view.unit, traces)


def robustness_chart(curve: pd.DataFrame) -> Chart:
    curve = curve.sort_index()
    trace = {
        "type": "scatter",
        "mode": "lines+markers",
        "x": numbers(100 * curve.index),
        "y": numbers(100 * curve["alpha"]),
        "line": {"color": BLUE},
    }
    layout = {"xaxis": {"title": {"text": "budget above the base cost, %"}}}
    return Chart("Robustness", "How far renewables may stray for each budget.", "± %", [trace], layout, over_time=False)


def ride_through_chart(curve: pd.DataFrame, currency: str) -> Chart:
    met = curve[curve["ok"]]
    units = met.filter(regex=r"^units\.").rename(columns=lambda name: name.removeprefix("units."))
    trace = {
        "type": "scatter",
        "mode": "lines+markers",
        "x": numbers(met.index),
        "y": numbers(met["resilience_cost"]),
        "text": [label(", ".join(f"{name} {count:g}" for name, count in row.items())) for _, row in units.iterrows()],
        "line": {"color": BLUE},
    }
    layout = {
        "xaxis": {"title": {"text": "hours of ride-through"}, "rangemode": "tozero"},
        "yaxis": {"rangemode": "tozero"},
    }
    note = "The yearly cost above that of the best design that leaves islanding out. Point at one for its units."
    return Chart("The price of riding through", note, currency, [trace], layout, over_time=False)


def readiness_chart(steps: pd.DataFrame, clock: Clock) -> Chart:
    """A strip, or for a long horizon a map of day by hour."""
    colours = {"zmin": 0, "zmax": 1, "colorscale": [[0, RED], [1, GREEN]], "showscale": False}
    if clock.by_day and not steps["ready"].all():
        cells = by_day_and_hour(steps["ready"].astype(float), clock.step_h) | colours
        cells |= {"hovertemplate": "%{x}, hour %{y}<extra></extra>"}
        note = "By the day and the hour at which the grid is lost. Green is ready, red is not."
        return Chart("Islanding readiness", note, "hour of the day", [cells], over_time=False, wide=True)
    causes = (
        ["ready"] * (len(clock.edges) - 1) if clock.by_day else [label(limit or "ready") for limit in steps["limit"]]
    )
    trace = {
        "type": "heatmap",
        "x": clock.edges,
        "y": [0],
        "z": [numbers(clock.shown(steps["ready"], "min"))],
        "text": [causes],
        "xgap": 1 if len(steps) <= 100 else 0,
        "hovertemplate": "%{x}<br>%{text}<extra></extra>",
    }
    layout = {"height": 110, "yaxis": {"visible": False}, "margin": {"l": 10, "r": 10, "t": 5, "b": 10}}
    note = (
        "Every step is ready." if steps["ready"].all() else "Green is ready, red is not. Point at a step for its cause."
    )
    return Chart("Islanding readiness", note, "", [trace | colours], layout, over_time=False, wide=True)


def survival_chart(steps: pd.DataFrame, clock: Clock, hours: float, search_hours: float) -> Chart | None:
    """Without the steps whose first moment fails. None if it is the same in every step, which the summary says."""
    lasts_h = steps["survival_h"].where(steps["ready"] | (steps["survival_h"] < hours), 0.0)
    if lasts_h.min() == lasts_h.max():
        return None
    traces = [clock.steps("survives", lasts_h, BLUE, daily="min"), *clock.limits("asked", hours)]
    note = f"How long critical load is served, followed for up to {duration_words(search_hours)}."
    note += " It is 0 where the first moment fails." * bool((lasts_h < steps["survival_h"]).any())
    return Chart(
        "Survival", note + clock.says("The worst step of each day."), "h", traces, {"yaxis": {"rangemode": "tozero"}}
    )


def success_chart(steps: pd.DataFrame, clock: Clock) -> Chart | None:
    """None if it tells no more than the verdict of each step."""
    if steps["success_rate"].isin([0, 1]).all():
        return None
    traces = [clock.steps("success rate", 100 * steps["success_rate"], ORANGE, daily="min")]
    note = (
        "The share of sampled forecast errors for which reserve reaches the load. It says nothing of the hours after."
    )
    return Chart(
        "The first moment",
        note + clock.says("The worst step of each day."),
        "%",
        traces,
        {"yaxis": {"range": [-3, 103]}},
    )
