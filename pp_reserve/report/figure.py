"""Charts as one plotly figure, for a notebook."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from pp_reserve.errors import bad_option, listed, raise_any
from pp_reserve.report.charts import Chart, Trace, label

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

ROW_HEIGHT = 240
Titles = str | Iterable[str] | None


def chosen(charts: list[Chart], titles: Titles) -> list[Chart]:
    """In the order of `titles`. By default, the main charts over time."""
    if titles is None:
        return [chart for chart in charts if chart.over_time and not chart.is_detail]
    wanted = list(titles) if isinstance(titles, Iterable) and not isinstance(titles, str) else [titles]
    known = {chart.title.lower(): chart for chart in charts}
    remedy = f"Use any of: {listed((repr(chart.title) for chart in charts), len(charts))}"
    raise_any(
        [bad_option("charts", "none is named", remedy)] * (not wanted)
        + [
            bad_option("charts", f"this result has no chart {title!r}", remedy)
            for title in wanted
            if str(title).lower() not in known
        ]
    )
    return [known[str(title).lower()] for title in wanted]


def figure_of(charts: list[Chart], span: tuple[Any, Any] | None = None) -> Figure:
    """One below the other. Those over time share their axis, which shows the `span`."""
    from plotly.subplots import make_subplots

    rows = len(charts)
    figure = make_subplots(rows, subplot_titles=[chart.title for chart in charts], vertical_spacing=0.3 / rows)
    timed = [row for row, chart in enumerate(charts, 1) if chart.over_time or chart.is_strip]
    for row, chart in enumerate(charts, 1):
        low, high = figure.get_subplot(row, 1).yaxis.domain
        for trace in chart.traces:
            shown = _within(trace, *span) if span and row in timed else trace
            figure.add_trace(shown | {"legendgroup": chart.title, "legendgrouptitle": {"text": chart.title}}, row, 1)
            # A colour bar would else run down the whole figure, beneath the legend.
            coloured = figure.data[-1].marker if "marker" in trace else figure.data[-1]
            if "colorbar" in trace.get("marker", coloured):
                coloured.colorbar.update(len=high - low, y=low, yanchor="bottom", x=1, xanchor="right")
        figure.update_yaxes({"title": {"text": label(chart.unit)}} | chart.layout.get("yaxis", {}), row=row)
        figure.update_xaxes(chart.layout.get("xaxis", {}), row=row)
        for note in chart.layout.get("annotations", []):
            figure.add_annotation(note, row=row, col=1)
    for row in timed:
        figure.update_xaxes(range=span, row=row)
        if row != timed[-1]:
            figure.update_xaxes(matches=f"x{timed[-1]}", showticklabels=row + 1 not in timed, title=None, row=row)
    return figure.update_layout(
        template="plotly_white",
        height=ROW_HEIGHT * rows + 100,
        hovermode="x unified" if len(timed) == rows else "closest",
        legend_groupclick="toggleitem",
    )


def _within(trace: Trace, start: Any, end: Any) -> Trace:
    """With the points that a line needs to reach both ends. The other axis then fits what is shown."""
    x = trace["x"]
    if trace["type"] != "scatter" or None in x:
        return trace
    kept = slice(max(bisect_right(x, start) - 1, 0), bisect_left(x, end) + 1)
    return {key: own[kept] if isinstance(own, list) and len(own) == len(x) else own for key, own in trace.items()}
