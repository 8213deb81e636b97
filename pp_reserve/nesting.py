"""JSON and TOML, read only if they are shallow enough for the code that copies, prints and saves them."""

from __future__ import annotations

import json
import re
import tomllib
from collections.abc import Callable
from typing import Any

MOST_LEVELS = 100
TOO_DEEP = f"it is nested too deeply, beyond {MOST_LEVELS} levels"


class NestingError(ValueError):
    pass


def from_json(text: str) -> Any:
    """Raises a ValueError for any text that cannot be used, as `from_toml` does."""
    return _read(json.loads, text)


def from_toml(text: str) -> dict[str, Any]:
    # tomllib's time and memory grow with the square of the parts of a dotted key.
    if re.search(rf"""(?m)^[ \t\[]*(?:[\w"'-]+[ \t]*\.[ \t]*){{{MOST_LEVELS}}}""", text):
        raise NestingError(TOO_DEEP)
    return _read(tomllib.loads, text)


def is_too_deep(value: object) -> bool:
    level = [value]
    for _ in range(MOST_LEVELS + 1):
        holders = {id(item): item for item in level if isinstance(item, dict | list | tuple)}.values()
        if not holders:
            return False
        level = [item for holder in holders for item in (holder.values() if isinstance(holder, dict) else holder)]
    return True


def _read(parse: Callable[[str], Any], text: str) -> Any:
    try:
        if not is_too_deep(record := parse(text)):
            return record
    except RecursionError:
        pass
    raise NestingError(TOO_DEEP)
