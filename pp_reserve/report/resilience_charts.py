"""The odds of a long outage: by its duration, and by the day and the hour at which it starts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.report.charts import BLUE, BLUES, GREY, ORANGE, Chart, Trace, numbers
from pp_reserve.report.clock import by_day_and_hour
from pp_reserve.text import duration_words

DURATION_AXIS = {"xaxis": {"title": {"text": "duration of the outage, h"}, "rangemode": "tozero"}}


def duration_chart(by_start: pd.DataFrame, error: pd.Series, worst: pd.Series) -> Chart | None:
    if by_start.min(axis=None) == by_start.max(axis=None):
        return None
    mean = _line("mean over all starts", 100 * by_start.mean(), BLUE)
    if error.any():
        mean["error_y"] = {"array": numbers(200 * error), "thickness": 1, "width": 0}
    traces = [mean, *[_line("worst start", 100 * worst, GREY, "dot")] * bool(worst.notna().any())]
    note = "The probability that critical load is served throughout." + " Bars are two standard errors." * bool(
        error.any()
    )
    return Chart("Survival by duration", note, "%", traces, DURATION_AXIS, over_time=False)


def unserved_chart(unserved: pd.Series, unit: str) -> Chart:
    layout = DURATION_AXIS | {"yaxis": {"rangemode": "tozero"}}
    note = "The critical energy that is expected to be lost, as the mean over all starts."
    return Chart("Unserved energy", note, unit, [_line("", unserved, ORANGE)], layout, over_time=False)


def start_map(by_start: pd.DataFrame, step_h: float) -> Chart | None:
    """For the duration that tells the starts apart best. None if none does."""
    spread = by_start.std(ddof=0)
    if spread.max() < 1e-9:
        return None
    hours = by_start.columns[-1] if spread.iloc[-1] > spread.max() / 4 else spread.idxmax()
    trace: Trace = by_day_and_hour(100 * by_start[hours], step_h) | {
        "zmin": min(float(np.floor(100 * by_start[hours].min())), 99),
        "zmax": 100,
        "colorscale": BLUES,
        "colorbar": {"ticksuffix": " %", "thickness": 12},
        "hovertemplate": "%{x}, hour %{y}<br>%{z} %<extra></extra>",
    }
    layout = {"xaxis": {"type": "category"}} if len(trace["x"]) < 8 else {}
    note = (
        f"The probability of getting through {duration_words(hours)}, by the day and hour at which the outage starts."
    )
    return Chart("Survival by start", note, "hour of the day", [trace], layout, over_time=False, wide=True)


def _line(name: str, values: pd.Series, colour: str, dash: str = "solid") -> Trace:
    mode, line = "lines" if len(values) > 12 else "lines+markers", {"color": colour, "dash": dash}
    return {
        "type": "scatter",
        "mode": mode,
        "name": name,
        "x": numbers(values.index),
        "y": numbers(values),
        "line": line,
    }
