"""The instant at which each row's interval starts."""

from __future__ import annotations

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from pp_reserve.errors import InputError
from pp_reserve.tables.cells import refuse
from pp_reserve.tables.numbers import is_number
from pp_reserve.tables.reading import Reading
from pp_reserve.tables.several_series import require_one_series
from pp_reserve.tables.spacing import lengths_before, span_text, usual_step
from pp_reserve.tables.stamps import DAY, HOUR, OpenQuestion, Stamps
from pp_reserve.tables.table import Fault, FileTable
from pp_reserve.tables.time_columns import TimeColumns
from pp_reserve.tables.years import in_one_year
from pp_reserve.tables.zone_names import OFFSETS_H, SHARED
from pp_reserve.tables.zones import ZONE_WORD, in_zone, meant_by, named_in, named_in_titles, standard_time, with_offsets

# Stamps this close are as often readings of an instant, which may well end at 24:00.
SAMPLED = pd.Timedelta(minutes=5)
_LOCAL = re.compile("lo[ck]aa?l|ortszeit", re.IGNORECASE)
_TITLE_SAYS_END = re.compile(r"(hour|interval)s?[- ]ending(?!\W*\d)|end of (the |each )?(interval|hour)", re.IGNORECASE)


@dataclass(eq=False)
class Timeline:
    rows: np.ndarray  # of the table, in the order of their times
    times: pd.Index
    columns: set[int]  # that hold times
    strays: dict[int, Fault]  # by line
    skipped: list[int] = field(default_factory=list)  # rows at times that the clocks skip
    zone: str | None = None  # of the file's clock
    typical: bool = False  # its year is a stand-in
    doubts: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)  # how it was understood
    zone_in_header: bool = False


def timeline(table: FileTable, reading: Reading) -> Timeline:
    if table.dated:
        return _Dated(table, reading).line
    numbers = np.array([int(cell) for cell in table.column(table.at)])
    order = np.arange(len(numbers))[:: -1 if numbers[0] > numbers[-1] else 1]
    require_one_series(table, order, pd.Index(numbers[order]), {table.at})
    return Timeline(order, pd.Index(numbers[order]), {table.at}, dict(table.strays), facts={"Times": "step numbers"})


class _Dated:
    def __init__(self, table: FileTable, reading: Reading) -> None:
        self.table, self.reading, self.found = table, reading, TimeColumns(table, reading)
        self.label = self.found.label(self.found.chosen)
        # A format that gives its own offset keeps it all year, whatever it calls the zone.
        titles = table.titles + [fact for fact in table.facts if ZONE_WORD.search(fact) and not table.cells.zone]
        self.named = named_in(self.label, reading.tz) or named_in_titles(titles, self.label, reading.tz)
        self.line = Timeline(np.arange(len(table.rows)), pd.Index([]), self.found.columns, dict(table.strays))
        self.line.facts["Times"] = self.label or "the first column"
        stamps = self._readable(self._stamps())
        require_one_series(
            table, self.line.rows, pd.MultiIndex.from_arrays([stamps.walls, stamps.zones.fillna("")]), self.line.columns
        )
        stamps = self._in_its_year(_with_days_ending_at_24(stamps))
        self.convention = self._convention(stamps)
        self.walls = stamps.walls
        times = self._placed(stamps)
        self._doubt_rivals()
        self.line.skipped = self.line.rows[times.isna()].tolist()
        self.line.rows, times = self.line.rows[times.notna()], times.dropna()
        if times.empty:
            refuse(table.path, f"the clocks in {self.line.zone} skip all its times", "Pass a fixed offset as file_tz")
        self.line.times = (times.tz_convert(reading.tz) if reading.tz else times).rename("time")

    def _stamps(self) -> Stamps:
        zone = self.reading.file_tz or self.table.cells.zone or (self.named and self.named.region) or self.reading.tz
        try:
            return self.found.stamps(self.found.chosen, zone)
        except OpenQuestion as question:
            row, message, remedy = question.args
            refuse(self.table.path, f"{self._holds(row)}: {message}", remedy)

    def _holds(self, row: int) -> str:
        line, cells = self.table.rows[row]
        return f"line {line} holds {' '.join(cells[position] for position in self.found.chosen.columns)!r}"

    def _readable(self, stamps: Stamps) -> Stamps:
        """The rows that have a time, earliest first."""
        marked = stamps.zones.notna()
        # Some files name the zone only in the hour that comes twice.
        if (
            marked.any()
            and marked.mean() < 0.9
            and stamps.zones.dropna().isin(OFFSETS_H).all()
            and (self.named or self.reading.tz)
        ):
            stamps = replace(stamps, zones=stamps.zones.where(~marked, np.nan))
        wrong = {
            ("this is no date in the order of the others", "Correct it"): stamps.dates.isna(),
            ("this is no time of day", "Correct it"): stamps.clock.isna(),
            ("it has no UTC offset, but others have", "Write all times alike"): stamps.zones.isna().to_numpy()
            & stamps.zones.notna().any(),
        }
        for (message, remedy), mask in wrong.items():
            for row in np.flatnonzero(mask).tolist():
                self.line.strays.setdefault(self.table.rows[row][0], Fault(f"{self._holds(row)}: {message}", remedy))
        rows = np.flatnonzero(~np.any(list(wrong.values()), axis=0))
        if not rows.size:
            fault = self.line.strays[min(self.line.strays)]
            refuse(self.table.path, fault.message, fault.remedy)
        falling = np.sign(np.diff(stamps.walls.asi8[rows])).sum() < 0
        moves = np.diff(stamps.dates.asi8[rows])
        # The newest day first, each from its morning. A typical year goes back by years.
        if not falling and (moves <= 0).all() and (moves == -DAY.value).any():
            rows = rows[np.argsort(stamps.dates.asi8[rows], kind="stable")]
        self.line.rows = rows[::-1] if falling else rows
        return stamps.at(self.line.rows)

    def _in_its_year(self, stamps: Stamps) -> Stamps:
        dates = in_one_year(stamps.dates, certain=stamps.yearless or self.table.cells.typical)
        if dates is None:
            if stamps.yearless:
                refuse(self.table.path, "its dates have no year, and do not run through one", "Add the year to them")
            return stamps
        self.line.typical = True
        self.line.facts["Year"] = "none" if stamps.yearless else "a typical one, with months of several years"
        return replace(stamps, dates=dates)

    def _convention(self, stamps: Stamps) -> str:
        walls, role = stamps.walls, self.found.role(self.found.chosen)
        step = pd.Timedelta(usual_step(walls.asi8) or 0)
        said_by_title = any(map(_TITLE_SAYS_END.search, self.table.titles))
        if stamps.convention == "counted":
            ends = (self.reading.stamps or role) == "end" and self._counts_from_zero()
            self.line.facts["Stamps"] = "number the hours or periods of each day"
            return "end" if ends else "start"
        reasons = [
            (self.reading.stamps, "you say"),
            (self.table.cells.stamps, "the format says"),
            (stamps.convention, "the cells show"),
            (role if (stamps.clock > pd.Timedelta(0)).any() else None, "the header says"),
            ("end" if said_by_title else None, "a title says"),
            (
                "end"
                if step > SAMPLED and (stamps.clock == DAY).any() and stamps.clock.min() > pd.Timedelta(0)
                else None,
                "24:00 shows",
            ),
        ]
        convention, reason = next((pair for pair in reasons if pair[0]), (None, "is usual"))
        has_other_ends = any(self.found.role(rival) != "start" for rival in self.found.rivals)
        if convention is None and not has_other_ends and _fills_days_by_its_ends(walls, step):
            message = (
                f"its times run from {walls.min()} to {walls.max()}, "
                f"so each could end its {span_text(step)} or start it"
            )
            refuse(self.table.path, message, "Pass stamps='end' or stamps='start'", self.label or None)
        if convention in ("end", "inside") and not step:
            refuse(
                self.table.path,
                "with one time alone, the start of its interval is not known",
                "Give two rows, or pass stamps='start'",
            )
        verb = {"end": "end", "inside": "lie inside"}.get(str(convention), "start")
        self.line.facts["Stamps"] = f"{verb} their intervals, as {reason}"
        return convention or "start"

    def _counts_from_zero(self) -> bool:
        return any(cell.strip("0.") == "" for cell in self.table.column(self.found.chosen.columns[1]) if cell)

    def _starts(self, times: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.convention == "start":
            return times
        if self.convention == "inside":
            return pd.DatetimeIndex(
                times - (self.walls - self.walls.floor(pd.Timedelta(usual_step(self.walls.asi8) or 1)))
            )
        return pd.DatetimeIndex(times - pd.to_timedelta(lengths_before(self.walls.asi8)))

    def _in(self, zone: str) -> pd.DatetimeIndex:
        """Across a clock change, an interval's end may be written on the clock of its start or on the new one."""
        ways = [in_zone(self._starts(self.walls), zone)]
        if self.convention == "end":
            ways.append(self._starts(in_zone(self.walls, zone)))
        return min(ways, key=self._flaws)

    def _flaws(self, times: pd.DatetimeIndex) -> int:
        """Uneven steps, and values at times that do not exist."""
        nights = np.flatnonzero((self.walls.dayofweek == 6) & (self.walls.hour < 5))
        used = np.ones(len(times), bool)
        used[nights] = [any(map(is_number, self._values(row))) for row in self.line.rows[nights]]
        gaps = np.diff(np.sort(times[used].dropna().asi8))
        return int(times[used].isna().sum() + (gaps != usual_step(self.walls.asi8)).sum())

    def _values(self, row: int) -> list[str]:
        return [cell for position, cell in enumerate(self.table.rows[row][1]) if position not in self.line.columns]

    def _placed(self, stamps: Stamps) -> pd.DatetimeIndex:
        if stamps.zones.notna().any():
            self.line.facts["Zone"] = "as each row says"
            times = with_offsets(self.walls, stamps.zones, self.reading.tz)
            self.line.zone, self.walls = str(times.tz), times.tz_localize(None)
            return self._starts(times)
        zone, reason = self._zone()
        if zone is not None and self.line.typical and standard_time(zone) != zone:
            zone, reason = standard_time(zone), f"the standard time of {zone}"
        self.line.zone, self.line.facts["Zone"] = zone, f"{zone}, {reason}" if zone else reason
        if zone is None:
            return self._starts(self.walls)
        times = self._in(zone)
        if (np.diff(self.walls.asi8) < -HOUR.value).sum() > 2 and self.walls.has_duplicates and times.is_unique:
            message = (
                "its rows are out of order, so the two hours of the night when the clocks go back cannot be told apart"
            )
            refuse(self.table.path, message, "Sort the rows by time, or add UTC offsets")
        is_newest_first = self.line.rows[0] > self.line.rows[-1]
        if is_newest_first and self.walls.is_monotonic_increasing and not times.dropna().is_monotonic_increasing:
            self.line.doubts.append(
                "of each time that comes twice when the clocks go back, the lower row is taken as the earlier one. "
                "Add UTC offsets if that is wrong"
            )
        return times

    def _zone(self) -> tuple[str | None, str]:
        reading, named, site = self.reading, self.named, self.table.cells.zone
        if reading.file_tz:
            return reading.file_tz, "as you say"
        if named is not None:
            if (
                named.text in SHARED
                and reading.tz
                and named.region != reading.tz
                and not reading.tz.startswith(("America", "US", "Canada", "-", "Etc", "UTC"))
            ):
                message = f"its times are marked {named.text}, which names several zones"
                refuse(self.table.path, message, f"Pass the one that is meant, such as file_tz='{named.region}'")
            if named.text not in SHARED or reading.tz:
                zone, doubt = meant_by(named, self.walls, reading.tz, lambda zone: self._flaws(self._in(zone)))
                self.line.doubts += [doubt] if doubt else []
                self.line.zone_in_header = True
                return zone, f"since the file says {named.text}"
        if site is not None:
            if reading.tz or site == "UTC":
                self.line.zone_in_header = True
                return site, "as the file says"
            return None, f"the site's standard time, {site}; with tz it is converted"
        return (reading.tz, "as you say") if reading.tz else (None, "not stated")

    def _doubt_rivals(self) -> None:
        """Another column of times that names no zone either should be the intervals' other ends."""
        step = pd.Timedelta(usual_step(self.walls.asi8) or 0)
        chosen = self.found.chosen
        for rival in self.found.rivals:
            other = self.found.label(rival)
            if self.named and _LOCAL.search(other):
                continue
            try:
                later = pd.Series(self.found.stamps(rival, None).at(self.line.rows).walls - self.walls)
            except (OpenQuestion, InputError):
                continue
            is_near = -step * int(self.convention == "end") <= later.median() <= step
            # Zones differ by half hours too, so only the headers can tell such an end from another clock.
            is_other_clock = ((later != pd.Timedelta(0)) & (later % (HOUR / 2) == pd.Timedelta(0))).mean() > 0.1
            is_other_end = rival.date == chosen.date or self.found.role(rival) != self.found.role(chosen)
            is_other_end &= bool(_LOCAL.search(other)) == bool(_LOCAL.search(self.label))
            if step and not self.line.typical and not (is_near and (is_other_end or not is_other_clock)):
                self.line.doubts.append(
                    f"its times are taken from {self.label!r}, though {other!r} has other ones. "
                    "Pass time to say which count"
                )


def _with_days_ending_at_24(stamps: Stamps) -> Stamps:
    """A day's last row may say 00:00 under that day's date."""
    same_day = np.r_[False, stamps.dates[1:] == stamps.dates[:-1]]
    late = np.r_[False, stamps.clock[:-1] >= 22 * HOUR]
    midnight = stamps.clock == pd.Timedelta(0)
    if not midnight.any() or not (same_day & late)[midnight].all():
        return stamps
    return replace(stamps, clock=stamps.clock.where(~midnight, DAY))


def _fills_days_by_its_ends(walls: pd.DatetimeIndex, step: pd.Timedelta) -> bool:
    """As 00:05 to 24:00 does, or a trading day from 04:05 to 04:00."""
    before, last = walls.min() - step, walls.max()
    if not pd.Timedelta(0) < step <= HOUR or before.time() != last.time():
        return False
    return bool(last == last.floor("D" if step == HOUR else "h"))
