"""The methods of a result that sums up many plans, and so has no one plan to show."""

from __future__ import annotations

from abc import abstractmethod
from os import PathLike
from pathlib import Path

from pp_reserve.atomic import write_text
from pp_reserve.report.charts import Chart
from pp_reserve.report.page import Summary, VerdictWords, cards, laid_out, page
from pp_reserve.results.plan_files import record_file
from pp_reserve.results.saving import save_results
from pp_reserve.results.stage import Files, Reported


class Overview(Reported):
    def save(self, folder: str | PathLike[str]) -> None:
        """Write its tables as CSV, and its figures to summary.json."""
        save_results([self], Path(folder))

    def to_html(self, path: str | PathLike[str], title: str | None = None, currency: str = "") -> None:
        """Write the report as one page that works offline."""
        write_text(Path(path), self._page(title, currency))

    def _repr_html_(self) -> str:
        return f"<div>{cards(self._verdict(), self._summaries())}</div>".replace("h2>", "h4>")

    def _page(self, title: str | None, currency: str) -> str:
        charts = laid_out(self._charts(currency))
        return page(title or type(self).__name__, self._verdict(), self._summaries(), charts, self._assumed(), currency)

    def _plan_files(self) -> Files:
        """It marks the folder as a result's, and says of which kind."""
        return record_file(type(self).__name__.lower(), {})

    @abstractmethod
    def _verdict(self) -> VerdictWords: ...

    @abstractmethod
    def _summaries(self) -> list[Summary]: ...

    @abstractmethod
    def _charts(self, currency: str) -> list[Chart]: ...
