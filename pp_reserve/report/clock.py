"""The time axis of the charts. A long horizon is drawn day by day."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np
import numpy.typing as npt
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.report.charts import DARK, Trace, label, numbers, tint

# Beyond both of these, single steps can no longer be told apart on a page.
MOST_STEPS, MOST_DAYS = 750, 14
Daily = Literal["mean", "min", "max"]
_shown_h: ContextVar[float] = ContextVar("shown_h", default=np.inf)


@contextmanager
def showing(hours: float) -> Iterator[None]:
    """Charts made meanwhile are as fine as suits a span of this length, however long their plan is."""
    token = _shown_h.set(hours)
    try:
        yield
    finally:
        _shown_h.reset(token)


class Clock:
    """A value that holds for a step is drawn flat across it."""

    def __init__(self, times: pd.Index, step_h: float) -> None:
        self.times, self.step_h, count = times, step_h, len(times)
        shown_h = min(count * step_h, _shown_h.get())
        self.by_day = shown_h > max(MOST_STEPS * step_h, 24 * MOST_DAYS) and step_h < 24
        self._day = pd.factorize(days_and_hours(times, step_h)[0])[0] if self.by_day else np.arange(count)
        shown = [*np.flatnonzero(np.diff(self._day, prepend=-1)), count]
        if isinstance(times, pd.DatetimeIndex):
            step = pd.Timedelta(hours=step_h).round("s")
            edges = _on_the_wall(pd.date_range(times[0], periods=count + 1, freq=step))
            self.edges: list[Any] = edges[shown].strftime("%Y-%m-%d %H:%M:%S").tolist()
        else:
            self.edges = [int(times[0] + step) for step in shown]

    def edge_of(self, step: int) -> Any:
        return self.edges[self._day[step]]

    def span(self, first: int, after: int) -> tuple[Any, Any]:
        """The ends of an axis that shows these steps."""
        return self.edge_of(first), self.edges[self._day[after - 1] + 1]

    def says(self, words: str) -> str:
        """For a chart's note, where it is drawn day by day."""
        return f" {words}" * self.by_day

    def shown(self, values: npt.ArrayLike, daily: Daily) -> Floats:
        found = np.asarray(values, dtype=float)
        return (
            np.asarray(pd.DataFrame(found).groupby(self._day).agg(daily)).reshape(-1, *found.shape[1:])
            if self.by_day
            else found
        )

    def steps(
        self, name: str, values: npt.ArrayLike, colour: str, dash: str = "solid", daily: Daily = "mean", **more: Any
    ) -> Trace:
        held = numbers(self.shown(values, daily))
        line = {"shape": "hv", "color": colour, "width": 1.3 if self.by_day else 2, "dash": dash}
        trace = {"type": "scatter", "mode": "lines", "name": label(name), "x": self.edges, "y": [*held, held[-1]]}
        return trace | {"line": line} | more

    def line_or_band(self, name: str, values: npt.ArrayLike, colour: str) -> list[Trace]:
        """A line, or the band of each day."""
        return self.band(name, values, values, colour) if self.by_day else [self.steps(name, values, colour)]

    def area(self, name: str, values: npt.ArrayLike, colour: str, stack: str, **more: Any) -> Trace:
        trace = self.steps(name, values, colour, stackgroup=stack, fillcolor=colour, legendgroup=label(name), **more)
        trace["line"]["width"] = 0
        return trace

    def band(self, name: str, low: npt.ArrayLike, high: npt.ArrayLike, colour: str) -> list[Trace]:
        group, fill = label(name), tint(colour, 0.6 if self.by_day else 0.2)
        traces = [
            self.steps(f"{name}, low", low, colour, daily="min", showlegend=False, legendgroup=group),
            self.steps(name, high, colour, daily="max", fill="tonexty", fillcolor=fill, legendgroup=group),
        ]
        for trace in traces:
            trace["line"]["width"] = 0.4 if self.by_day else 1
        return traces

    def limits(self, name: str, *values: npt.ArrayLike) -> list[Trace]:
        shown = [np.broadcast_to(limit, len(self.times)) for limit in values if np.isfinite(limit).any()]
        return [
            self.steps(name, limit, DARK, "dot", showlegend=not number, legendgroup=name)
            for number, limit in enumerate(shown)
        ]


def _on_the_wall(times: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The local times, as the text gives them. The hour that comes twice is squeezed, so that none runs backwards."""
    walls = times.tz_localize(None).as_unit("s")
    seconds = walls.asi8.astype(float)
    later = np.r_[np.minimum.accumulate(seconds[::-1])[::-1][1:], np.inf]
    earlier = np.r_[-np.inf, np.maximum.accumulate(seconds)[:-1]]
    # The first stamp of that hour and the one after it stay, as do the ends of the axis.
    stays = (seconds > earlier) & (seconds <= later)
    stays[[0, -1]], seconds[-1] = True, max(seconds[-1], earlier[-1] + 60)
    return pd.to_datetime(np.interp(np.arange(len(walls)), np.flatnonzero(stays), seconds[stays]).round(), unit="s")


def days_and_hours(times: pd.Index, step_h: float) -> tuple[pd.Index, Floats]:
    if isinstance(times, pd.DatetimeIndex):
        return times.strftime("%Y-%m-%d"), np.asarray(times.hour + times.minute / 60)
    day, hour = np.divmod((np.arange(len(times)) * step_h).round(6), 24)
    return pd.Index(day), hour


def by_day_and_hour(values: pd.Series, step_h: float) -> Trace:
    """A heat map. The hour that a clock change repeats shows its lower value."""
    day, hour = days_and_hours(values.index, step_h)
    table = values.groupby([hour, day]).min().unstack()
    cells = {"x": table.columns.tolist(), "y": numbers(table.index), "z": numbers(table)}
    return {"type": "heatmap", "hoverongaps": False} | cells
