"""Checks on single options. Each returns its problems, so that a caller can report all at once."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence

import numpy as np

from pp_reserve.errors import Problem, bad_option, nearest


def number(name: str, value: object, low: float = 0, high: float = math.inf, *, strict: bool = False) -> list[Problem]:
    """A finite number between `low` and `high`; with `strict`, neither end itself."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    size = float(value) if is_number else math.nan  # type: ignore[arg-type]
    if low < size < high if strict else low <= size <= high:
        return []
    wanted = f"above {low:g}" if strict else f"of at least {low:g}"
    if math.isfinite(high):
        wanted += f" and below {high:g}" if strict else f" and at most {high:g}"
    return [bad_option(name, f"{value!r} is out of range", f"Give a number {wanted}")]


def whole(name: str, value: object, low: int) -> list[Problem]:
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and int(value) >= low:
        return []
    return [bad_option(name, f"{value!r} is out of range", f"Give a whole number of at least {low}")]


def flag(name: str, value: object) -> list[Problem]:
    return [] if isinstance(value, bool | np.bool_) else [bad_option(name, f"got {value!r}", "Give True or False")]


def choice(name: str, value: object, known: Sequence[str]) -> list[Problem]:
    if isinstance(value, str) and value in known:
        return []
    return [bad_option(name, f"{value!r} is not known", nearest(value, known))]
