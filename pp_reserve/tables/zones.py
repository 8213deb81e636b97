"""The clock that a file's times are on."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pp_reserve.tables.zone_names import OFFSETS_H, REGIONS, SHARED, WITH_SUMMER

_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+\u2212-])\s*(\d\d?)(?::?(\d\d)|\.(\d+))?")
_NAME = re.compile(rf"(?<![A-Z])(?:(?:UTC|GMT)\s*[+\u2212-]\s*\d[\d:.]*|UTC|GMT|{'|'.join(REGIONS)})(?![A-Z])")
_REGION = re.compile(r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Canada)/[A-Z][A-Za-z_]+")
ZONE_WORD = re.compile(r"time[ _]?zone|zeitzone|\btz\b|fuseau horaire|(?:utc|gmt)[ _]?offset", re.IGNORECASE)
_ABOUT_TIMES = re.compile(rf"time|zone|hour|date|zeit|heure|{ZONE_WORD.pattern}", re.IGNORECASE)
# The label "UTC offset" does not say UTC, and an offset after such a label need not.
_ZONE_LABEL = re.compile(
    rf"(?:{ZONE_WORD.pattern})(?:[ :=]+([+-])?(\d\d?(?:[:.]\d\d?)?)(?![\w./-]| \(?UTC))?", re.IGNORECASE
)
_WHEN_IT_WAS_MADE = re.compile(r"\d:\d\d(:\d\d)?\s*([AP]M)?\s*\(?[A-Z]{3,4}\b\S*")
_WORD_ENDS = re.compile(r"(?<=[a-z])(?=[A-Z]{3})|(?<=[A-Z]{3})(?=[A-Z][a-z])")
_RUN_TOGETHER = re.compile(r"(?:(?<![A-Z])|(?<=TIME|DATE|HOUR)|(?<=END)|(?<=START))(UTC|GMT)(?=[A-Z]|$)")


@dataclass(frozen=True)
class Named:
    """A zone that a header or a title names. Without an offset, it follows the region's clocks."""

    text: str
    minutes: int | None
    region: str | None


def offset_text(minutes: float) -> str:
    hours, rest = divmod(abs(round(minutes)), 60)
    return f"{'-' if minutes < 0 else '+'}{hours:02}:{rest:02}" if minutes else "UTC"


def offset_minutes(text: str, tz: str | None = None) -> int | None:
    """Of a name such as CET, or of +01:00. What `tz` calls its own time comes first."""
    if text in SHARED and tz and (own := _seasons(tz).get(text)) is not None:
        return own
    if text in OFFSETS_H:
        return round(60 * OFFSETS_H[text])
    if found := _OFFSET.fullmatch(text):
        minutes = 60 * float(f"{found[2]}.{found[4] or 0}") + int(found[3] or 0)
        return round(minutes if found[1] == "+" else -minutes) if minutes <= 14 * 60 else None
    return None


def standard_time(tz: object, year: int = 2025) -> str:
    return offset_text(min(_seasons(tz, year).values()))


def _seasons(tz: object, year: int = 2025) -> dict[str, int]:
    moments = [pd.Timestamp(year, month, 15, tz=tz) for month in (1, 7)]
    return {str(moment.tzname()): int(_offsets(pd.DatetimeIndex([moment]))[0]) for moment in moments}


def _offsets(times: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray((times.tz_localize(None) - times.tz_convert(None)) / pd.Timedelta(minutes=1))


def named_in(header: str, tz: str | None) -> Named | None:
    if region := _REGION.search(header):
        try:
            return Named(region[0], None, str(pd.Timestamp(0, tz=region[0]).tz))
        except Exception:  # each time zone library has its own class for it
            return None
    names = _NAME.findall(_RUN_TOGETHER.sub(r" \1 ", _WORD_ENDS.sub(" ", header).upper()))
    if not names:
        return None
    first, minutes = names[0], offset_minutes(names[0], tz)
    summer = [name for name in names[1:] if name in REGIONS and offset_minutes(name, tz) != minutes]
    if summer or minutes is None:
        region_name = REGIONS.get(summer[0] if summer else first)
        return Named("/".join(names), None, region_name) if region_name else None
    own = tz is not None and first in _seasons(tz)
    return Named(first, minutes, tz if own and minutes else REGIONS.get(first))


def named_in_titles(titles: list[str], header: str, tz: str | None) -> Named | None:
    """What a title says of this column comes first, as in "time in UTC, local_time in Europe/Berlin"."""
    titles = [_WHEN_IT_WAS_MADE.sub("", title) for title in titles if _ABOUT_TIMES.search(title)]
    titles = [_ZONE_LABEL.sub(lambda own: f"UTC{own[1] or '+'}{own[2]}" if own[2] else "", title) for title in titles]
    own = [found[1] for title in titles if (found := re.search(rf"\b{re.escape(header)} in (\S+)", title))]
    # In prose, only capitals make a zone of "west" or "est".
    words = (re.sub(r"(?<![\w/])(?!utc|gmt)[A-Za-z][a-z]{2,3}(?![\w/])", " ", title) for title in [*own, *titles])
    return next(filter(None, (named_in(title, tz) for title in words)), None)


def in_zone(walls: pd.DatetimeIndex, zone: str) -> pd.DatetimeIndex:
    """NaT where the clocks skip a time.

    In the hour that comes twice, summer time lasts until the clock falls back. Where it never does, the rows are sorted
    by the clock, and the first of each pair is in summer time.
    """
    twice = np.flatnonzero(walls.tz_localize(zone, ambiguous="NaT", nonexistent="shift_forward").isna() & walls.notna())
    summer = np.ones(len(walls), bool)
    for _, night in pd.Series(walls[twice], twice).groupby(walls[twice].normalize()):
        winter = (night.diff() < pd.Timedelta(0)).cummax()
        winter = winter if winter.any() else night.duplicated()
        # A file that opens in this hour, and has it once, goes on in winter time.
        summer[night.index] = ~winter & (winter.any() or night.index[0] > 0 or len(night) == len(walls))
    return walls.tz_localize(zone, ambiguous=summer, nonexistent="NaT")


def with_offsets(walls: pd.DatetimeIndex, zones: pd.Series, tz: str | None) -> pd.DatetimeIndex:
    """NaT where a row has none."""
    minutes = zones.map({text: offset_minutes(text, tz) for text in zones.dropna().unique()}).astype(float)
    utc = pd.DatetimeIndex(walls - pd.to_timedelta(minutes.to_numpy(), "min")).tz_localize("UTC")
    return utc.tz_convert(offset_text(minutes.max()) if minutes.nunique() == 1 else "UTC")


def meant_by(named: Named, walls: pd.DatetimeIndex, tz: str | None, flaws: Callable[[str], int]) -> tuple[str, str]:
    """The zone, and a doubt if one is left. "EST" may stand over times that follow summer time, or that do not."""
    if named.minutes is None:
        return str(named.region), ""
    fixed = offset_text(named.minutes)
    is_home = tz is not None and fixed != "UTC" and named.minutes in _seasons(tz).values()
    region = tz if is_home else named.region
    if region is None:
        return fixed, ""
    agrees = _offsets(in_zone(walls, region).dropna()) == named.minutes
    if agrees.all():
        return (region if flaws(region) < flaws(fixed) else fixed), ""
    if agrees.any() and flaws(region) != flaws(fixed):
        return min(region, fixed, key=flaws), ""
    taken, other = (region, fixed) if named.text in WITH_SUMMER else (fixed, region)
    doubt = (
        f"its times are marked {named.text}, but {region} is on another time at these dates. They are read as {taken}"
    )
    return taken, f"{doubt}. Pass file_tz='{other}' if that is wrong, or file_tz='{taken}' to confirm it"
