"""The methods that every result has."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from pp_reserve.atomic import write_text
from pp_reserve.report.page import cards, overview
from pp_reserve.results.reporting import charts_of, page_of, summaries_of, verdict_of
from pp_reserve.results.saving import save_results
from pp_reserve.results.stage import Stage

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


class Output(Stage):
    def save(self, folder: str | PathLike[str]) -> None:
        """Write plain CSV and JSON. `load_plan(folder)` gives the plan back."""
        save_results([self], Path(folder))

    def to_html(self, path: str | PathLike[str], title: str | None = None, currency: str = "") -> None:
        """Write the report as one page that works offline."""
        write_text(Path(path), page_of([self], title, currency))

    def plot(self) -> Figure:
        """The main charts as one plotly figure."""
        return overview(charts_of([self], ""))

    def _repr_html_(self) -> str:
        """The verdict and the figures. Charts would put megabytes into every cell; `plot()` shows them."""
        return f"<div>{cards(verdict_of([self]), summaries_of([self]))}</div>".replace("h2>", "h4>")
