"""A file that holds several series, one row of each for every time."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.errors import InputError, Problem, listed
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.table import FileTable


class SeveralSeries(InputError):
    """Each time has several rows. `choice` is a filter that picks the first of them."""

    def __init__(self, problems: list[Problem], choice: dict[str, str] | None = None) -> None:
        super().__init__(problems)
        self.choice = choice or {}


def require_one_series(table: FileTable, rows: np.ndarray, times: pd.Index, time_columns: set[int]) -> None:
    """Where most times have several rows, name the columns that tell those apart."""
    if times.duplicated(keep=False).mean() < 0.9:
        return
    codes = pd.factorize(times)[0]
    most = np.bincount(codes).max()
    cells = pd.DataFrame([table.rows[row][1] for row in rows]).drop(columns=list(time_columns))
    labels = [own for own in cells if 1 < cells[own].nunique() <= most and own < len(table.headers)]
    chosen: list[int] = []
    distinct = codes.max() + 1
    for position in sorted(labels, key=lambda own: (is_number(cells[own].iloc[0]), -cells[own].nunique())):
        with_it = len(cells[[*chosen, position]].assign(time=codes).drop_duplicates())
        if with_it > 1.2 * distinct:
            chosen, distinct = [*chosen, position], with_it
    if chosen:
        choice = {table.headers[position]: cells[position].iloc[0] for position in chosen}
        told = " and ".join(f"{table.headers[own]} ({listed(cells[own].unique(), 15)})" for own in chosen)
        example = ", ".join(f'"{header}": "{value}"' for header, value in choice.items())
        message = f"each time has up to {most} rows, told apart by {told}"
        raise SeveralSeries(
            [Problem(str(table.path), None, None, message, f"Choose one, as in where={{{example}}}")], choice
        )
