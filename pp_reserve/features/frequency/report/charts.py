"""The charts of the first seconds of an island."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.rule import Figures, stated, tightened
from pp_reserve.report.charts import BLUE, DARK, GREY, ORANGE, RED, Chart, Trace, numbers
from pp_reserve.report.clock import Clock
from pp_reserve.report.plan_view import PlanView
from pp_reserve.text import when


def frequency_charts(view: PlanView, frequencies: Frequencies | None) -> list[Chart]:
    if frequencies is None or not len(frequencies.shown):
        return []
    return [
        _curve_chart(view, frequencies),
        _extremes_chart(frequencies, view.clock),
        _rocof_chart(frequencies, view.clock),
    ]


def _limits(frequencies: Frequencies) -> dict[str, Figures]:
    """The tightest of each, as stated and less the margin. A rate counts only for the window that is shown."""
    found: dict[str, Figures] = {}
    for name, figures in (("limit", stated), ("less the margin", tightened)) if frequencies.rules else ():
        own = [
            figures(rule)._replace(**{} if rule.rocof_window_s == frequencies.shown.window_s else {"rocof": np.inf})
            for rule in frequencies.rules
        ]
        if (tightest := Figures(*np.min(own, axis=0))) not in found.values():
            found[name] = tightest
    return found


def _levels(name: str, ends: list[object], values: list[float]) -> list[Trace]:
    line = {"color": DARK if name == "limit" else GREY, "width": 1.5, "dash": "dot"}
    return [
        {"type": "scatter", "mode": "lines", "name": name, "x": ends, "y": [float(value)] * 2, "line": line}
        | {"legendgroup": name, "showlegend": not number, "hoverinfo": "skip"}
        for number, value in enumerate(values)
        if np.isfinite(value)
    ]


def _bands(frequencies: Frequencies, ends: list[object]) -> list[Trace]:
    return [
        trace
        for name, limit in _limits(frequencies).items()
        for trace in _levels(name, ends, [frequencies.f_hz + side * limit.deviation for side in (-1, 1)])
    ]


def _reach_hz(frequencies: Frequencies) -> float:
    """How far from nominal the charts go. A collapse is drawn at their edge."""
    found = frequencies.shown.found
    limits = [limit.deviation for limit in _limits(frequencies).values()]
    return 1.15 * max(np.abs(found.extreme_hz[~found.collapses]).max(initial=0.1), *limits, 0)


def _curve_chart(view: PlanView, frequencies: Frequencies) -> Chart:
    simulated, worst = frequencies.shown, int(frequencies.badness.argmax())
    seconds, hz = simulated.curve(worst)
    lost, elements = simulated.events.lost[worst], frequencies.system.elements
    what = f"{view.name(elements.table[lost], elements.index[lost])} trips" if lost >= 0 else "The grid is lost"
    note = f"{what} at {when(frequencies.times[simulated.events.step[worst]])}"
    note += ", and the island collapses." if simulated.found.collapses[worst] else "."
    trace = {"type": "scatter", "mode": "lines", "name": "frequency", "x": numbers(seconds), "y": numbers(hz)}
    reach_hz = _reach_hz(frequencies)
    layout = {
        "xaxis": {"title": {"text": "seconds after the event"}},
        "yaxis": {"range": [frequencies.f_hz - reach_hz, frequencies.f_hz + reach_hz]},
    }
    traces = [trace | {"line": {"color": BLUE}}, *_bands(frequencies, [0, max(float(seconds[-1]), 2)])]
    return Chart("Frequency in the worst step", note, "Hz", traces, layout, over_time=False)


def _largest_by_step(frequencies: Frequencies, sizes: Floats) -> Floats:
    """Of the events that the island survives. NaN where it survives none."""
    simulated, found = frequencies.shown, np.zeros(len(frequencies.times))
    found[simulated.events.step] = np.nan
    lasts = ~simulated.found.collapses
    np.fmax.at(found, simulated.events.step[lasts], sizes[lasts].clip(0))
    return found


def _extremes_chart(frequencies: Frequencies, clock: Clock) -> Chart:
    fall_hz, f_hz = frequencies.shown.found.extreme_hz, frequencies.f_hz
    traces = [
        clock.steps("lowest", f_hz - _largest_by_step(frequencies, fall_hz), BLUE, daily="min"),
        clock.steps("highest", f_hz + _largest_by_step(frequencies, -fall_hz), ORANGE, daily="max"),
        *_bands(frequencies, [clock.edges[0], clock.edges[-1]]),
    ]
    if (lost := np.flatnonzero(frequencies.steps["collapses"])).size:
        places = {
            "x": [clock.edge_of(step) for step in lost.tolist()],
            "y": [f_hz - _reach_hz(frequencies)] * len(lost),
        }
        marker = {"symbol": "x", "color": RED if frequencies.rules else DARK, "size": 8}
        traces.append({"type": "scatter", "mode": "markers", "name": "collapse", "marker": marker} | places)
    return Chart("Frequency extremes", "How far it would go, should the worst event come in that step.", "Hz", traces)


def _rocof_chart(frequencies: Frequencies, clock: Clock) -> Chart:
    simulated = frequencies.shown
    traces = [
        clock.steps("fastest", _largest_by_step(frequencies, np.abs(simulated.found.rocof_hz_per_s)), BLUE, daily="max")
    ]
    for name, limit in _limits(frequencies).items():
        traces += _levels(name, [clock.edges[0], clock.edges[-1]], [limit.rocof])
    note = f"As a mean over {simulated.window_s:g} s."
    return Chart("Rate of change of frequency", note, "Hz/s", traces, {"yaxis": {"rangemode": "tozero"}})
