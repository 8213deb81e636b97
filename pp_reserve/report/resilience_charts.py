"""The odds of a long outage: by its duration, and by the day and the hour at which it starts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.report.charts import BLUE, GREY, ORANGE, SCALE, Chart, Trace, numbers

DURATION_AXIS = {"xaxis": {"title": {"text": "duration of the outage, h"}, "rangemode": "tozero"}}


def duration_chart(by_start: pd.DataFrame, error: pd.Series) -> Chart:
    mean = _line("mean over all starts", 100 * by_start.mean(), BLUE)
    if error.any():
        mean["error_y"] = {"array": numbers(200 * error), "thickness": 1, "width": 0}
    traces = [mean, _line("worst start", 100 * by_start.min(), GREY, "dot")]
    note = "The probability that critical load is served throughout." + " Bars are two standard errors." * bool(
        error.any()
    )
    return Chart("Survival by duration", note, "%", traces, DURATION_AXIS, over_time=False)


def unserved_chart(unserved: pd.Series, unit: str) -> Chart:
    layout = DURATION_AXIS | {"yaxis": {"rangemode": "tozero"}}
    note = "The critical energy that is expected to be lost, as the mean over all starts."
    return Chart("Unserved energy", note, unit, [_line("", unserved, ORANGE)], layout, over_time=False)


def start_map(by_start: pd.DataFrame, step_h: float) -> Chart:
    """For the longest duration that tells the starts apart."""
    differs = by_start.columns[by_start.max() > by_start.min()]
    hours = differs[-1] if len(differs) else by_start.columns[-1]
    if isinstance(times := by_start.index, pd.DatetimeIndex):
        day, hour = times.strftime("%Y-%m-%d"), times.hour + times.minute / 60
    else:
        day, hour = np.divmod((np.arange(len(times)) * step_h).round(6), 24)
    # The hour that a clock change repeats shows its worse start.
    table = (100 * by_start[hours]).groupby([hour, day]).min().unstack()
    trace = {
        "type": "heatmap",
        "x": table.columns.tolist(),
        "y": numbers(table.index),
        "z": numbers(table),
        "zmin": min(float(np.floor(table.min(axis=None))), 99),
        "zmax": 100,
        "colorscale": SCALE,
        "colorbar": {"ticksuffix": " %", "thickness": 12},
        "hoverongaps": False,
        "hovertemplate": "%{x}, hour %{y}<br>%{z} %<extra></extra>",
    }
    layout = {"xaxis": {"type": "category"}} if len(table.columns) < 8 else {}
    note = f"The probability of getting through {hours:g} h, by the day and the hour at which the outage starts."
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
