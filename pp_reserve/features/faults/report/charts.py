"""A device's time-current curve, and the voltages as motors start."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.features.faults.check.causes import ampere_words
from pp_reserve.features.faults.data import Device
from pp_reserve.report.charts import BLUE, DARK, GREY, ORANGE, Chart, Trace, label

MODE_COLOURS = {"in the island": ORANGE, "on the grid": BLUE}


def _line(name: str, x: list[float], y: list[float], colour: str, dash: str = "solid") -> Trace:
    """Rounded by digits, since the axes are logarithmic."""
    points = {axis: [float(f"{value:.4g}") for value in values] for axis, values in (("x", x), ("y", y))}
    return {"type": "scatter", "mode": "lines", "name": name, "line": {"color": colour, "dash": dash}, **points}


def time_current_chart(device: Device, fault: str, currents_a: dict[str, float], max_time_s: float) -> Chart:
    """`currents_a` is by mode."""
    currents_a = {mode: amperes for mode, amperes in currents_a.items() if amperes > 0}
    starts_a = [curve.amperes[0] * 1.0001 for curve in device.curves if curve.opens]
    low_a, high_a = (
        min(*starts_a, *currents_a.values(), np.inf) / 1.5,
        2 * max(5 * max(starts_a), *currents_a.values(), 0),
    )
    amperes = np.unique([*np.geomspace(low_a, high_a, 150), *starts_a, *(np.array(starts_a) / 1.0002)])
    amperes = amperes[np.isfinite(device.seconds(amperes))]
    seconds = device.seconds(amperes)
    short_s, long_s = min(max(seconds.min(), 1e-3), max_time_s) / 2, 3 * max(min(seconds.max(), 1e4), max_time_s)
    # Below its first point it never acts.
    traces = [_line(label(device.name), [amperes[0], *amperes], [max(long_s, seconds[0]), *seconds], DARK)]
    traces.append(_line("limit", [low_a, high_a], [max_time_s] * 2, GREY, "dot"))
    for mode, own in currents_a.items():
        traces.append(_line(f"{ampere_words(own)} {mode}", [own] * 2, [short_s, long_s], MODE_COLOURS[mode], "dash"))
    layout = {
        "xaxis": {"type": "log", "title": {"text": "A"}, "range": np.log10([low_a, high_a]).tolist()},
        "yaxis": {"type": "log", "range": np.log10([short_s, long_s]).tolist(), "dtick": 1, "exponentformat": "none"},
    }
    note = f"The device that fares worst, with its currents for {fault}. It acts where a current meets its curve."
    return Chart("Time-current curve", note, "s", traces, layout, over_time=False, wide=True)


def start_chart(lowest_pu: pd.Series, min_vm_pu: float) -> Chart:
    """By the motors' names."""
    names = [label(name) for name in lowest_pu.index]
    dots = {"type": "scatter", "mode": "markers", "name": "lowest voltage", "marker": {"color": BLUE, "size": 10}}
    limit = {"type": "scatter", "mode": "lines+markers", "name": "limit", "line": {"color": DARK, "dash": "dot"}}
    traces = [
        dots | {"x": names, "y": lowest_pu.round(4).tolist()},
        limit | {"x": names, "y": [min_vm_pu] * len(names), "marker": {"symbol": "line-ew-open", "size": 30}},
    ]
    note = "The island's lowest voltage in the first instant of each motor's start, in its worst step."
    return Chart("Motor starts", note, "p.u.", traces, {"xaxis": {"type": "category"}}, over_time=False)
