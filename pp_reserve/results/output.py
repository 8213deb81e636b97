"""The methods that every result has."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pp_reserve.atomic import write_text
from pp_reserve.report.clock import showing
from pp_reserve.report.figure import Titles, chosen, figure_of
from pp_reserve.report.page import cards
from pp_reserve.results.reporting import charts_of, page_of, summaries_of, verdict_of
from pp_reserve.results.saving import save_results
from pp_reserve.results.stage import Stage
from pp_reserve.system.horizon import Time

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Output(Stage):
    def save(self, folder: str | PathLike[str]) -> None:
        """Write plain CSV and JSON. `load_plan(folder)` gives the plan back."""
        save_results([self], Path(folder))

    def to_html(self, path: str | PathLike[str], title: str | None = None, currency: str = "") -> None:
        """Write the report as one page that works offline."""
        write_text(Path(path), page_of([self], title, currency))

    def plot(self, charts: Titles = None, start: Time | None = None, end: Time | None = None) -> Figure:
        """Charts of the report, as one plotly figure.

        Args:
            charts: A title or several, such as "Dispatch", in capitals or not. By default, the charts over time.
            start: The charts over time begin here.
            end: They go up to this time, and do not include it.
        """
        horizon = self._view().system.horizon
        first, after = horizon.between(start, end)
        with showing((after - first) * horizon.step_h):
            span = None if start is None and end is None else self._view().clock.span(first, after)
            return figure_of(chosen(charts_of([self], ""), charts), span)

    def _repr_html_(self) -> str:
        """The verdict and the figures. Charts would put megabytes into every cell; `plot()` shows them."""
        return f"<div>{cards(verdict_of([self]), summaries_of([self]))}</div>".replace("h2>", "h4>")
