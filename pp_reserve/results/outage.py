"""One outage, hour by hour."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

from pp_reserve.errors import bad_option, raise_any
from pp_reserve.report.figure import Titles, chosen, figure_of
from pp_reserve.report.outage_charts import outage_charts
from pp_reserve.system.horizon import Time
from pp_reserve.system.names import Names
from pp_reserve.system.validate import number
from pp_reserve.text import duration_words, lasted_words, when

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Outage:
    """The grid is lost `after_h` into the step `start`, whose `verdict` and `limit` are as in `Readiness.steps`.

    The tables go by the hours since then, for as long as critical load is served. A row of `p_mw`, `on` and `vm_pu`
    holds until the next. `e_mwh` by storage, and `fuel` that is left and `burnt` by tank, also have the last moment.
    Motors, wards and losses are not in `p_mw`. A run is shown even where the step's first moment fails.
    With tiers, the run goes on for as long as the first is served, and `served_h` by priority says when each is shed.
    `switching` says what is operated at its start.
    """

    start: Time
    after_h: float
    verdict: str
    limit: str
    p_mw: pd.DataFrame
    on: pd.DataFrame
    vm_pu: pd.DataFrame
    e_mwh: pd.DataFrame
    fuel: pd.DataFrame
    burnt: pd.DataFrame
    _names: Names
    served_h: pd.Series = field(default_factory=pd.Series)
    switching: str = ""

    def plot(self, charts: Titles = None, start: float | None = None, end: float | None = None) -> Figure:
        """The dispatch, the stored energy and the fuel, as for `Plan.plot`. `start` and `end` are its hours."""
        span = None
        if start is not None or end is not None:
            last_h = float(self.e_mwh.index[-1])
            span = 0 if start is None else start, last_h if end is None else end
            raise_any(number("start", span[0]) + number("end", span[1]))
            if span[0] >= min(span[1], last_h):
                message = f"nothing of the outage lies between {start} and {end}"
                raise_any([bad_option("start and end", message, f"Give hours from 0 to {last_h:g}")])
        return figure_of(chosen(outage_charts(self.p_mw, self.e_mwh, self.fuel, self.burnt, self._names), charts), span)

    def __repr__(self) -> str:
        first_h, last_h = self.e_mwh.index[[0, -1]]
        later = f" and {duration_words(self.after_h)}" * bool(self.after_h)
        lines = [
            f"Outage from {when(self.start)}{later}: {self.limit or f'served for {lasted_words(last_h - first_h)}'}"
        ]
        lines += [f"  Dark          for the first {duration_words(first_h)}"] * bool(first_h)
        lines += [f"  Switching     {self.switching}"] * bool(self.switching)
        lines += [f"  {f'Priority {tier}':<14}served for {lasted_words(own)}" for tier, own in self.served_h.items()]
        for name, table, unit in (("Stored", self.e_mwh, " MWh"), ("Fuel", self.fuel, ""), ("Burnt", self.burnt, "")):
            said = [
                f"{self._names.in_words(key)} {own.iloc[0]:,.5g} to {own.iloc[-1]:,.5g}{unit}"
                + f", at least {own.min():,.5g}" * bool(own.min() < own.iloc[[0, -1]].min())
                for key, own in table.items()
                if own.iloc[-1] < 1e30
            ]
            lines += [f"  {name:<14}{'; '.join(said[:6])}"] * bool(said)
        return "\n".join(lines)
