"""Tables and records as text."""

from __future__ import annotations

import json
import math

import pandas as pd


def csv_text(frame: pd.DataFrame | pd.Series, index: bool = True) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and value.lstrip(" ")[:1] in tuple("=+-@\t\r\n") else value

    frame = pd.DataFrame(frame).rename(columns=inert)
    frame = frame.rename(index=inert) if frame.index.dtype == object else frame
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(position, frame.iloc[:, position].map(inert))
    label = None if any(frame.index.names) else "time"
    return frame.to_csv(index=index, index_label=label, lineterminator="\n")


def json_text(record: object) -> str:
    """Strict JSON: what is not finite becomes null."""

    def finite(value: object) -> object:
        if isinstance(value, dict):
            return {str(key): finite(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [finite(item) for item in value]
        return None if isinstance(value, float) and not math.isfinite(value) else value

    return json.dumps(finite(record), indent=2, default=str) + "\n"


def when(time: object) -> str:
    return f"{time:%Y-%m-%d %H:%M}" if isinstance(time, pd.Timestamp) else f"step {time}"


def counted_steps(count: int) -> str:
    return f"{count} step{'s' if count > 1 else ''}"


def joined(parts: list[str]) -> str:
    """As a list within a sentence: "a, b, and c"."""
    mark = ";" if any("," in part or " and " in part for part in parts[:-1]) else ","
    return parts[0] if len(parts) == 1 else f"{f'{mark} '.join(parts[:-1])}{mark * (len(parts) > 2)} and {parts[-1]}"


def percent(share: float) -> str:
    """With enough digits that only 1 reads as 100 %, and only 0 as 0 %."""
    edge = min(share, 1 - share)
    digits = 0 if edge <= 0 else min(max(1, math.ceil(-math.log10(100 * edge)) + 1), 10)
    return f"{100 * share:.{digits}f} %"


def duration_words(hours: float) -> str:
    """As people say it: 10 s, 15 min, 1.5 h, 1 h 40 min."""
    seconds = round(3600 * hours, 3)
    if seconds < 60 or (seconds < 600 and seconds % 30):
        return f"{seconds:.4g} s"
    if (minutes := round(seconds / 60, 1)) < 60:
        return f"{minutes:g} min"
    if seconds % 900 == 0 or not math.isfinite(hours):
        return f"{hours:g} h"
    whole, rest = divmod(round(minutes), 60)
    return f"{whole} h" + f" {rest} min" * bool(rest)


def lasted_words(hours: float) -> str:
    """Rounded down, but for round-off, so that what falls short never reads as enough."""
    seconds = round(3600 * hours, 2)
    unit = 0.1 if seconds < 1 else 1 if seconds < 600 else 60
    return duration_words(math.floor(seconds / unit) * unit / 3600) if seconds >= 0.1 else "0 h"
