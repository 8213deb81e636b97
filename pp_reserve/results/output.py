"""The methods that every result has. They only hand over to the layers that write files and pages."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any


class Output:
    def save(self, folder: str | PathLike[str]) -> None:
        """Write plain CSV and JSON. `load_plan(folder)` gives the plan back."""
        from pp_reserve.files.saving import save_results

        save_results([self], Path(folder))

    def to_html(self, path: str | PathLike[str], title: str | None = None, currency: str = "") -> None:
        """Write the report as one page that works offline."""
        from pp_reserve.report.page import write_page

        write_page([self], Path(path), title, currency)

    def plot(self) -> Any:
        """The main charts as one plotly figure."""
        from pp_reserve.report.page import overview

        return overview([self])

    def _repr_html_(self) -> str:
        from pp_reserve.report.page import notebook_view

        return notebook_view([self])
