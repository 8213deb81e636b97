"""Which columns give a table's times, and what their headers say about them."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
import pandas as pd

from pp_reserve.errors import listed
from pp_reserve.tables.cells import folded, refuse
from pp_reserve.tables.reading import Reading
from pp_reserve.tables.stamps import CLOCK, DAY, HOUR, STAMP, Stamps, has_clock, parse_clocks, parse_stamps
from pp_reserve.tables.table import FileTable
from pp_reserve.tables.zones import named_in, offset_minutes

_STARTS = re.compile(r"start|begin|anfang|d[ée]but|inicio|inizio|alku|\b(from|von|ab|van|desde|hb|fra|från|od)\b")
_ENDS = re.compile(
    r"ending|(interval|hour|period|time)end|ende\b|\b(slut|lopp|eind|konie?c)|\b(ende?|end(time|date|zeit)\w*|to|until|bis|fine?|tot|hasta|he)\b"
)
_HOURS = re.compile(r"\b(hours?|hr|he|h|stunde|heure|hora|ora|uur|time)\b|hourend")
_PERIODS = re.compile(r"\b(period[eo]?|interval|sp|ptu|isp|quarter|slot|viertelstunde|half hour)\b")
_MINUTES = re.compile(r"min(ute[ns]?)?|mn|mi")
_COUNT = re.compile(r"(?:HE? ?)?(\d{1,3})(?:\.0|[AaBbXx*]| DST)?")
_ZONE_HEADER = re.compile(r"time ?zone|\btz\b|offset|zeitzone")
STEPS_A_DAY = (24, 48, 96, 144, 288)


@dataclass(frozen=True)
class Source:
    """The columns that together give a time."""

    date: int
    clock: int | None = None
    count: int | None = None  # the number of the hour or period in its day
    minute: int | None = None

    @property
    def columns(self) -> list[int]:
        return [position for position in (self.date, self.clock, self.count, self.minute) if position is not None]


def words_of(header: str) -> str:
    return " ".join(
        re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", header).lower())
    )


def _mostly(table: FileTable, position: int, pattern: re.Pattern[str]) -> bool:
    return bool(np.mean([bool(pattern.fullmatch(cell)) for cell in table.sample(position)]) > 0.6)


class TimeColumns:
    def __init__(self, table: FileTable, reading: Reading) -> None:
        self.table, self.reading = table, reading
        self.sources = self._sources()
        self.zone_column = self._zone_column()
        self.chosen, self.rivals = self._choose()

    @property
    def columns(self) -> set[int]:
        """All that hold times, and so no values."""
        found = {position for source in self.sources for position in source.columns}
        return found if self.zone_column is None else found | {self.zone_column}

    def label(self, source: Source) -> str:
        return ", ".join(filter(None, (self.table.headers[position] for position in source.columns)))

    def role(self, source: Source) -> str | None:
        """Whether the headers say that its times start or end their intervals."""
        for position in reversed(source.columns):
            words = words_of(self.table.headers[position])
            if _STARTS.search(words) or _ENDS.search(words):
                return "start" if _STARTS.search(words) else "end"
        return None

    def stamps(self, source: Source, zone: str | None) -> Stamps:
        table, dayfirst = self.table, self.reading.dayfirst
        if dayfirst is None and (order := re.search(r"\b(dd\W?mm|mm\W?dd)", table.headers[source.date].lower())):
            dayfirst = order[1].startswith("dd")
        if source.clock is not None:
            clock, ranged = parse_clocks(table.column(source.clock))
            found = parse_stamps(table.column(source.date), dayfirst, clock)
            found = replace(found, convention="start" if ranged else None)
        elif source.count is not None:
            found = self._counted(source, source.count, dayfirst, zone)
        else:
            found = parse_stamps(table.column(source.date), dayfirst)
        if self.zone_column is not None and found.zones.isna().all() and not self._is_utc(source):
            found = replace(found, zones=pd.Series([cell or None for cell in table.column(self.zone_column)]))
        return found

    def _sources(self) -> list[Source]:
        table, everywhere = self.table, range(len(self.table.headers))
        dates = [position for position in everywhere if position == table.at or _mostly(table, position, STAMP)]
        days = [own for own in dates if not any(map(has_clock, [*table.sample(own), *table.column(own)[:3]]))]
        sources = [Source(position) for position in dates]
        for position in sorted(set(everywhere) - set(dates)):
            date = max((day for day in days if day < position), default=days[0] if days else dates[0])
            if _mostly(table, position, CLOCK):
                sources.append(Source(date, clock=position))
            elif (
                days
                and self._counts(position)
                and self._distinct(Source(date, count=position)) > self._distinct(Source(date))
            ):
                minutes = (own for own in everywhere if _MINUTES.fullmatch(words_of(table.headers[own])))
                parts = (own for own in everywhere if own != position and self._parts_of_an_hour(own))
                sources.append(Source(date, count=position, minute=next(chain(minutes, parts), None)))
        return sources

    def _counts(self, position: int) -> bool:
        header, named = self.table.headers[position], self.reading.time
        is_named = named is not None and folded(header).startswith(folded(named))
        if not _mostly(self.table, position, _COUNT) or self._parts_of_an_hour(position):
            return False
        words, cells = words_of(header), self.table.column(position)
        runs_through_a_day = any(cells[:count] == [str(nth + 1) for nth in range(count)] for count in STEPS_A_DAY)
        return bool(is_named or _HOURS.search(words) or _PERIODS.search(words) or runs_through_a_day)

    def _parts_of_an_hour(self, position: int) -> int:
        """How many an hour has, for a column that numbers them. Else 0."""
        if not _PERIODS.search(words_of(self.table.headers[position])):
            return 0
        cells = self.table.column(position)
        numbers = set(cells)
        is_whole = len(numbers) in (2, 4, 12) and numbers == {str(nth + 1) for nth in range(len(numbers))}
        return len(numbers) * (is_whole and len(cells) >= 2 * len(numbers))

    def _zone_column(self) -> int | None:
        for position, header in enumerate(self.table.headers):
            cells = self.table.sample(position)
            if _ZONE_HEADER.search(words_of(header)) and all(offset_minutes(cell) is not None for cell in cells):
                return position
        return None

    def _distinct(self, source: Source) -> int:
        return len({tuple(row[position] for position in source.columns) for _, row in self.table.rows[:3000]})

    def _is_utc(self, source: Source) -> bool:
        named = named_in(self.label(source), self.reading.tz)
        return named is not None and named.minutes == 0 and named.region is None

    def _is_absolute(self, source: Source) -> bool:
        first = STAMP.fullmatch(self.table.rows[0][1][source.date])
        return self._is_utc(source) or bool(first and first["zone"])

    def _choose(self) -> tuple[Source, list[Source]]:
        """The finest times. Of those, UTC needs no guess at the clock changes, and starts need no step."""
        table, reading = self.table, self.reading
        # A time of day beside a whole stamp adds nothing to it.
        sources = [own for own in self.sources if own.clock is None or not any(map(has_clock, table.sample(own.date)))]
        if reading.time is not None:
            position = table.find(reading.time, range(len(table.headers)))
            if not (sources := [source for source in sources if position in source.columns]):
                others = listed(dict.fromkeys(table.headers[own] for source in self.sources for own in source.columns))
                refuse(table.path, "it holds no times", f"Set time to one of: {others}", table.headers[position])
        counts = [self._distinct(source) for source in sources]
        finest = [source for source, count in zip(sources, counts, strict=True) if count >= 0.7 * max(counts)]

        def rank(source: Source) -> tuple[bool, ...]:
            wants_utc = reading.tz is not None and reading.file_tz is None
            has_date_alone = not any(map(has_clock, table.sample(source.date))) and len(source.columns) == 1
            wanted_role = self.role(source) == "end" if reading.stamps == "end" else self.role(source) != "end"
            local = not self._is_absolute(source) if wants_utc else reading.file_tz is not None and self._is_utc(source)
            return has_date_alone, local, not wanted_role, source.count is not None

        chosen = min(finest, key=rank)
        told_apart = reading.time is not None or self._is_absolute(chosen)
        rivals = [own for own in finest if own != chosen and own.count is None and not self._is_absolute(own)]
        return chosen, [] if told_apart else [own for own in rivals if not rank(own)[0]]

    def _counted(self, source: Source, position: int, dayfirst: bool | None, zone: str | None) -> Stamps:
        """Hours or periods that are numbered through each day."""
        table = self.table
        numbers = _numbers(table.column(position))
        is_period = bool(_PERIODS.search(words_of(table.headers[position])))
        if source.minute is not None and (parts := self._parts_of_an_hour(source.minute)):
            hours = numbers - self._first_number(source, numbers, 24, is_period=False)
            clock = pd.to_timedelta(60 * (hours + (_numbers(table.column(source.minute)) - 1) / parts), "min")
            return replace(parse_stamps(table.column(source.date), dayfirst, clock.as_unit("ns")), convention="counted")
        if source.minute is not None:
            minutes = _numbers(table.column(source.minute))
            # Hours 1 to 24 with minutes up to 60 count both from the hour's start.
            hours = numbers - (
                np.nanmax(minutes) == 60
                or (np.nanmax(numbers) == 24 and np.nanmin(numbers) == 1 and (minutes[numbers == 24] > 0).any())
            )
            clock = pd.to_timedelta(60 * hours + minutes, "min").as_unit("ns")
            found = parse_stamps(table.column(source.date), dayfirst, clock)
            return replace(found, convention="end" if np.nanmax(minutes) == 60 else None)
        most = np.nanmax(numbers)
        per_day = next((count for count in STEPS_A_DAY if most <= count * 25 / 24), None)
        if per_day is None or ((is_period or per_day > 24) and most < per_day * 23 / 24 - 1):
            message = f"it counts up to {most:g}, so the length of its periods cannot be told"
            refuse(table.path, message, "Give whole days, or times of day in its place", table.headers[position])
        step, first = DAY / per_day, self._first_number(source, numbers, per_day, is_period)
        clock = pd.to_timedelta((numbers - first) * step.value, "ns")
        found = parse_stamps(table.column(source.date), dayfirst, clock)
        return replace(found, clock=self._across_clock_changes(found, step, zone), convention="counted")

    def _first_number(self, source: Source, numbers: np.ndarray, per_day: int, is_period: bool) -> int:
        if np.nanmin(numbers) == 0:
            return 0
        role = self.reading.stamps or self.role(source)
        if is_period or np.nanmax(numbers) >= per_day or role == "end":
            return 1
        if role is None and (np.nanmin(numbers), np.nanmax(numbers)) != (1, 23):
            message = "its hours have neither a 0 nor a 24, so each number could start its hour or end it"
            refuse(self.table.path, message, "Pass stamps='start' or stamps='end'", self.label(source))
        return int(role is None)

    def _across_clock_changes(self, found: Stamps, step: pd.Timedelta, zone: str | None) -> pd.TimedeltaIndex:
        """A day that counts straight through 23 or 25 hours counts the time since midnight, not the clock's."""
        clock, per_hour = pd.Series(found.clock), HOUR // step
        for date, own in clock.groupby(found.dates):
            slots = own.drop_duplicates().sort_values()
            is_long = slots.max() >= DAY
            is_short = len(slots) == 23 * per_hour and slots.max() == 23 * HOUR - step
            if not (is_long or is_short):
                continue
            midnight = date.tz_localize(zone, ambiguous=True, nonexistent="shift_forward") if zone else date
            walls = (midnight + own).dt.tz_localize(None) - date
            if zone is None and (is_long or (date.dayofweek == 6 and date.month in (3, 4, 9, 10))):
                message = f"{date:%Y-%m-%d} has {25 if is_long else 23} hours, as when the clocks change"
                refuse(self.table.path, message, "Pass tz, such as 'Europe/Berlin'")
            early = own.iloc[: len(own) // 2] >= DAY
            # Hour 25 in the night's rows is the hour that comes twice, and the others are the clock's.
            clock[own.index] = own.where(own < DAY, own.shift(per_hour)) if per_hour == 1 and early.any() else walls
        return pd.TimedeltaIndex(clock.where(clock < DAY))


def _numbers(cells: list[str]) -> np.ndarray:
    known = {cell: float(found[1]) if (found := _COUNT.fullmatch(cell)) else np.nan for cell in set(cells)}
    return np.array([known[cell] for cell in cells])
