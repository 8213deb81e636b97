"""The files of time series that a study names, cut to its span and laid onto its year."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.errors import InputError, Problem, listed, raise_any, warn
from pp_reserve.files.schema import READING
from pp_reserve.files.shaping import shaped, with_every_element
from pp_reserve.system.stored import Keys
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.formats import UNSAID_UTC
from pp_reserve.tables.profiles import as_profiles
from pp_reserve.tables.reading import Reading, checked_zone
from pp_reserve.tables.readout import Readout, needs_a_year
from pp_reserve.tables.sheet import Sheet
from pp_reserve.tables.spans import WHOLE, Rows, Span, Use
from pp_reserve.tables.stamps import HOUR
from pp_reserve.tables.units import WEATHER, in_weather_units
from pp_reserve.tables.years import PLAIN_YEAR


class _WithGaps(Readout):
    """Missing rows and cells are NaN, unless they are to be filled. Other faults are refused as in any file."""

    def _whole(self, column: int, values: np.ndarray, needed: np.ndarray) -> np.ndarray:
        if self.use.fill or np.isnan(values[needed]).all():
            return super()._whole(column, values, needed)
        faults, coarse = self.steps.faults[needed], self.steps.coarse[needed]
        is_gap = np.array([fault is None or fault.fillable for fault in faults], dtype=bool) & ~coarse
        return super()._whole(column, values, needed[~is_gap])


class SeriesFiles:
    def __init__(self, settings: Keys, path_of: Callable[[str], Path], readout: type[Readout] = Readout) -> None:
        self.settings, self.path_of, self._readout = settings, path_of, readout
        self.span = WHOLE  # of the dated series so far

    def profiles(self, entries: list[Keys], net: Net | None) -> dict[str, pd.Series]:
        """Files without a year come last, since they take the span of the others."""
        problems: list[Problem] = []
        sheets: dict[int, Sheet] = {}
        frames: dict[int, pd.DataFrame] = {}
        for nth, entry in enumerate(entries):
            with _gathered(problems):
                sheets[nth] = self._sheet(entry)
        waits = {
            nth for nth in sheets if needs_a_year(sheets[nth]) and not {"year", "move_to", "start"} & set(entries[nth])
        }
        for group in (sorted(set(sheets) - waits), sorted(waits)):
            for nth in group:
                with _gathered(problems):
                    frames[nth] = self._frame(sheets[nth], entries[nth], net)
            self.note_span(list(frames.values()))
        raise_any(problems)
        self._on_one_clock(frames, sheets)
        found: dict[str, pd.Series] = {}
        implied: dict[str, pd.Series] = {}
        for nth in sorted(frames):
            for header, series in frames[nth].items():
                if header in frames[nth].attrs.get("implied", ()):
                    implied[str(header)] = series
                elif header in found:
                    problems.append(
                        Problem(
                            str(sheets[nth].path), str(header), None, "another file gives this profile too", "Keep one"
                        )
                    )
                else:
                    found[str(header)] = series
        raise_any(problems)
        return found | {header: series for header, series in implied.items() if header not in found}

    def frame(self, entry: Keys) -> pd.DataFrame:
        with in_study_words():
            return self._frame(self._sheet(entry), entry, None)

    def history(self, entries: list[Keys], net: Net | None) -> dict[str, pd.Series]:
        """Past values, which the study's span does not cut. Files may differ in elements, or in times."""
        own = SeriesFiles({key: self.settings[key] for key in ("tz",) if key in self.settings}, self.path_of, _WithGaps)
        found: dict[str, pd.Series] = {}
        for entry in entries:
            for header, series in own.profiles([entry], net).items():
                if header in found:
                    if len({getattr(one.index, "tz", None) is None for one in (found[header], series)}) > 1:
                        refuse(self.path_of(entry["file"]), "only some files have a time zone", "Set tz", header)
                    series = pd.concat([found[header].dropna(), series.dropna()]).sort_index()
                    if (twice := series.index[series.index.duplicated()]).size:
                        message = f"another file gives its value at {twice[0]} too"
                        refuse(self.path_of(entry["file"]), message, "Cut one with start or end", header)
                found[header] = series
        return found

    def prices(self, entry: Keys) -> pd.Series:
        """One column as it stands, whatever unit its header names."""
        with in_study_words():
            sheet = self._sheet(entry)
            if "column" not in entry and len(sheet.numeric_columns) != 1:
                known = listed(sheet.headers[own] for own in sheet.numeric_columns)
                refuse(sheet.path, "it is not clear which column has the price", f"Set column to one of: {known}")
            header = entry["column"] if "column" in entry else sheet.headers[sheet.numeric_columns[0]]
            if "kw" in header.lower() and "scale" not in entry:
                warn(f"{sheet.path}, {header}: it is read as a price for each MW and hour. Set scale to convert it.")
            return self._frame(sheet, entry | {"columns": {header: "price"}}, None).iloc[:, 0]

    def weather(self, entry: Keys) -> dict[str, pd.Series]:
        """All of it: scenarios are drawn from other days than the study's."""
        with in_study_words():
            sheet = self._sheet(entry)
            year = entry.get("year", PLAIN_YEAR if needs_a_year(sheet) else None)
            readout, found = Readout(sheet, Use(Span.of(entry), year=year, fill=entry.get("fill"))), {}
            for kind in set(entry) & set(WEATHER):
                series = self._in_its_zone(readout.series(sheet.find(entry[kind])))
                factor, term = in_weather_units(kind, str(series.name), (readout.step or HOUR) / HOUR)
                found[kind] = series * factor + term
            return found

    def _in_its_zone(self, rows: Rows) -> Rows:
        """That of the study, whatever the entry's own."""
        tz = self.settings.get("tz")
        return rows.tz_convert(tz) if tz and getattr(rows.index, "tz", None) else rows

    def note_span(self, frames: list[pd.DataFrame]) -> None:
        """Prices often come for longer than the study, so they count only where nothing else has dates."""
        dated = [frame for frame in frames if isinstance(frame.index, pd.DatetimeIndex) and len(frame) > 1]
        leading = [frame for frame in dated if any("price" not in str(header) for header in frame)] or dated
        if leading and not self.span:
            times = max((frame.index for frame in leading), key=lambda own: own[-1] - own[0])
            self.span = Span(times[0], times[-1] + (times[-1] - times[-2]))

    def _sheet(self, entry: Keys) -> Sheet:
        path = self.path_of(entry["file"])
        checked_zone(path, self.settings.get("tz"))
        given = {"tz": self.settings.get("tz")} | {key: entry[key] for key in READING if key in entry}
        return _remembered_sheet(path, version_of(path), Reading.of(path, **given))

    def _frame(self, sheet: Sheet, entry: Keys, net: Net | None) -> pd.DataFrame:
        path, columns = sheet.path, entry.get("columns")
        if columns and not all(
            isinstance(targets, str) or (isinstance(targets, list) and all(isinstance(item, str) for item in targets))
            for targets in columns.values()
        ):
            refuse(path, "its columns are not all text", 'Write "Header" = "load.0.p_mw", with quotes on both sides')
        year, study = entry.get("year"), Span.of(self.settings)
        is_undated = not (sheet.table.dated or year or study or self.span or "step" in self.settings.get("options", {}))
        if is_undated and needs_a_year(sheet) and not Span.of(entry) and "move_to" not in entry:
            year = PLAIN_YEAR
            warn(f"{path}: nothing in the study has a year, so it is laid onto {year}. Set year to choose one.")
        use = Use(Span.of(entry), entry.get("move_to"), study, year, self.span, entry.get("fill"), entry.get("counter"))
        use = replace(use, is_scaled="scale" in entry or "peak" in entry)
        columns = with_every_element(path, columns, net) if columns else None
        frame = self._in_its_zone(as_profiles(self._readout(sheet, use), columns, entry.get("unit")))
        return shaped(path, frame, columns, entry, net)

    def _on_one_clock(self, frames: dict[int, pd.DataFrame], sheets: dict[int, Sheet]) -> None:
        """Without tz, times that name no zone are taken to be on the clock that another file's header names."""
        zoned = [nth for nth in frames if getattr(frames[nth].index, "tz", None)]
        plain = [nth for nth in frames if isinstance(frames[nth].index, pd.DatetimeIndex) and nth not in zoned]
        for nth in plain if len(frames) > 1 else ():
            if sheets[nth].table.cells.zone == UNSAID_UTC:
                warn(f"{sheets[nth].path} is in UTC. If the other files are not, set tz at the top of the study file.")
        if plain and all(sheets[nth].line.zone_in_header for nth in zoned):
            for nth in zoned:
                frames[nth] = frames[nth].tz_localize(None)
                warn(
                    f"{sheets[nth].path} is in {sheets[nth].line.zone}, "
                    f"and {sheets[plain[0]].path.name} names no zone. "
                    "Both are taken to be on one clock. If they are not, set tz at the top of the study file."
                )


def version_of(path: Path) -> tuple[int, int] | None:
    return (path.stat().st_mtime_ns, path.stat().st_size) if path.is_file() else None


@lru_cache(maxsize=8)
def _remembered_sheet(path: Path, version: object, reading: Reading) -> Sheet:
    """A sweep reads the same files for every case."""
    return Sheet(path, reading)


@contextmanager
def _gathered(problems: list[Problem]) -> Iterator[None]:
    try:
        with in_study_words():
            yield
    except InputError as error:
        problems += error.problems


@contextmanager
def in_study_words() -> Iterator[None]:
    """Remedies are written for Python. A study file takes the same in TOML."""
    try:
        yield
    except InputError as error:
        raise InputError(replace(problem, remedy=_as_toml(problem.remedy)) for problem in error.problems) from None


def _as_toml(remedy: str) -> str:
    remedy = re.sub(r"where=\{.*\}", lambda found: found[0].replace('": "', '" = "'), remedy)
    remedy = re.sub(r"=(True|False)\b", lambda found: found[0].lower(), remedy)
    return re.sub(r"\b([Pp])ass ", lambda found: "Set " if found[1] == "P" else "set ", remedy)
