"""The figures of several results, side by side."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pp_reserve.errors import bad_option, raise_any
from pp_reserve.report.charts import Chart, label
from pp_reserve.report.comparison_charts import figure_chart, figure_words
from pp_reserve.report.figure import Titles, chosen, figure_of
from pp_reserve.report.page import Summary, VerdictWords
from pp_reserve.results.overview import Overview
from pp_reserve.results.stage import Figures, Files
from pp_reserve.text import csv_text

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# Whole sentences, which stand below the table and not in it.
PROSE = ("not_judged", "reason", "warnings")
AS_THEY_ARE = (
    "Each figure is the result's own. Costs cover its own span, which for a sizing is a year, and a dispatch's cost "
    "includes penalties that its money_cost leaves out."
)
NOT_JUDGED = "Whether the results rest on the same net, span and prices."
WIDEST_CELL = 40


class Comparison(Overview):
    """What `compare` returns."""

    def __init__(self, figures: dict[str, Figures]) -> None:
        table = pd.DataFrame(list(figures.values()), pd.Index(figures, name="result", dtype=object))
        last = [name for name in PROSE if name in table]
        self.table: pd.DataFrame = table[[*table.columns.drop(last), *last]].fillna(dict.fromkeys(last, ""))
        """Result x figure, with `ok` first. A figure that a result does not have is NaN."""

    @property
    def ok(self) -> bool:
        """Whether every result meets its requirements."""
        return bool(self.table["ok"].all())

    def plot(self, charts: Titles = None) -> Figure:
        """Bars of some figures by name, such as "cost", as one plotly figure. By default, of all that differ."""
        shown = self._charts("") if charts is None else chosen(self._every_chart(), charts)
        raise_any([bad_option("charts", "these results have no numbers to show", "See their reasons")] * (not shown))
        # A figure may be named for a user's candidate, and plotly reads HTML in titles.
        return figure_of([replace(chart, title=label(chart.title)) for chart in shown]).update_layout(showlegend=False)

    def __repr__(self) -> str:
        cells = self._cells().map(lambda text: text if len(text) <= WIDEST_CELL else f"{text[: WIDEST_CELL - 3]}...")
        lines = [self._headline(), *cells.rename_axis(columns=None).to_string().splitlines(), *self._misses()]
        return "\n  ".join(lines)

    def _cells(self) -> pd.DataFrame:
        """Figure x result, as text."""
        shown = self.table.drop(columns=list(PROSE), errors="ignore").dropna(axis=1, how="all")
        return shown.astype(object).map(figure_words).T

    def _headline(self) -> str:
        return f"Comparison: {self.table['ok'].sum()} of {len(self.table)} results meet every requirement"

    def _said(self, column: str) -> list[str]:
        return [f"{name}: {text}" for name, text in self.table.get(column, {}).items() if text]

    def _misses(self) -> list[str]:
        return self._said("reason")

    def _figures(self, earlier: Figures) -> Figures:
        return {"results": self.table.astype(object).to_dict("index")}

    def _own_files(self) -> Files:
        return {"comparison.csv": csv_text(self.table)}

    def _assumed(self) -> list[str]:
        return [AS_THEY_ARE]

    def _verdict(self) -> VerdictWords:
        beside = {"Warnings": self._said("warnings"), "Not judged": [NOT_JUDGED, *self._said("not_judged")]}
        return VerdictWords(self._headline(), self._misses(), "Each was judged by its own requirements.", "", beside)

    def _summaries(self) -> list[Summary]:
        cells = self._cells()
        return [Summary("Figures", {name: tuple(row) for name, row in cells.iterrows()}, tuple(cells.columns))]

    def _every_chart(self) -> list[Chart]:
        return [figure_chart(values) for values in self._numbers()]

    def _charts(self, currency: str) -> list[Chart]:
        """Bars of equal length, or a single one, compare nothing."""
        differing = [values for values in self._numbers() if values.map(figure_words)[values.notna()].nunique() > 1]
        return [figure_chart(values) for values in differing] or self._every_chart()

    def _numbers(self) -> list[pd.Series]:
        def is_number(value: object) -> bool:
            return isinstance(value, Real) and not isinstance(value, bool)

        columns = (values for _, values in self.table.astype(object).items() if values.dropna().map(is_number).all())
        return [values.astype(float) for values in columns if np.isfinite(values.astype(float)).any()]
