"""Building blocks of the charts, as plotly's own JSON. Plain dicts skip its slow validation."""

from __future__ import annotations

import html
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import numpy.typing as npt
import pandas as pd

Trace = dict[str, Any]
BLUE, ORANGE, GREEN, RED, GREY, PURPLE = "#2f6db5", "#e08a1e", "#2e8b57", "#c0392b", "#6b7480", "#7a5aa6"
PALETTE = ["#8c6d4f", "#4b5563", "#d9a8b4", "#c9b48a", "#b07aa1", "#9aa4b1", "#5c6bc0", "#2b7a8c"]
# Red and green say that a requirement is missed or met. Limits, and figures that nothing judges, are in these.
DARK, BLUES = "#111820", [[0, "#e9f0f8"], [0.5, "#7fa8d6"], [1, "#173f73"]]


@dataclass
class Chart:
    title: str
    note: str
    unit: str
    traces: list[Trace]
    layout: dict[str, Any] = field(default_factory=dict)
    over_time: bool = True
    wide: bool = False
    is_detail: bool = False  # a part of the horizon, which another chart shows whole

    @property
    def is_blank(self) -> bool:
        """No trace but a limit has a value other than 0. A heat map's 0 is a colour."""
        shown = [trace for trace in self.traces if trace.get("name") != "limit"]
        return not any("z" in trace or any(trace["x" if trace["type"] == "bar" else "y"]) for trace in shown)

    @property
    def is_strip(self) -> bool:
        """A heat map along the time axis, whose `x` are the edges of its cells."""
        return any("z" in trace and len(trace["x"]) == len(trace["z"][0]) + 1 for trace in self.traces)

    def figure(self) -> dict[str, Any]:
        axis = {"gridcolor": "#e8ebef", "zerolinecolor": "#aab2bd", "automargin": True}
        layout: dict[str, Any] = {
            "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#28313c"},
            "margin": {"l": 10, "r": 10, "t": 30, "b": 10},
            "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
            "showlegend": any(trace.get("name") for trace in self.traces),
            "hovermode": "x unified" if self.over_time else "closest",
            "plot_bgcolor": "white",
            "height": 360 if self.wide else 300,
            "xaxis": axis,
            "yaxis": axis | {"title": {"text": label(self.unit), "standoff": 8}},
        }
        for key, value in self.layout.items():
            layout[key] = layout[key] | value if key.endswith("axis") else value
        return {"data": self.traces, "layout": layout}


def label(text: object) -> str:
    """plotly reads some HTML in its labels, so users' text is escaped."""
    return html.escape(str(text), quote=False).replace("%{", "%&#123;")


def numbers(values: npt.ArrayLike) -> list[Any]:
    """Rounded to keep the page small; what is not finite becomes a gap."""
    values = np.asarray(values, dtype=float)
    finite = np.isfinite(values)
    size = np.abs(values[finite]).max(initial=1e-9) or 1
    rounded = (np.round(values, 5 - int(np.floor(np.log10(size)))) + 0.0).astype(object)
    rounded[~finite] = None
    return rounded.tolist()


def tint(colour: str, strength: float = 0.2) -> str:
    return f"rgba({', '.join(str(int(colour[digit : digit + 2], 16)) for digit in (1, 3, 5))}, {strength})"


def bars(title: str, note: str, unit: str, values: pd.Series) -> Chart:
    values = values[values.abs() > 1e-6 * values.abs().max()][::-1]
    whole = values.abs().max() >= 1e4 or (values % 1 == 0).all()
    trace = {
        "type": "bar",
        "orientation": "h",
        "x": numbers(values),
        "y": [label(name) for name in values.index],
        "text": [f"{value:,.{0 if whole else 2}f}" for value in values],
        "textposition": "auto",
        "textangle": 0,
        "cliponaxis": False,
        "hoverinfo": "x+y",
        "marker": {"color": [BLUE if value >= 0 else "#8fb3dc" for value in values]},
    }
    layout = {"xaxis": {"title": {"text": label(unit)}}, "yaxis": {"type": "category", "ticksuffix": " "}}
    height = min(110 + 32 * max(len(values), 2), 600)
    return Chart(title, note, "", [trace], layout | {"height": height}, over_time=False)
