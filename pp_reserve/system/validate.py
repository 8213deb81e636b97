"""Checks on single options. Each returns its problems, so that a caller can report all at once."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reserve.errors import Problem, bad_option, nearest

# By option, wherever it is given. A larger one is a slip, and would end only when the memory or the patience does.
LARGEST = {"samples": 10**7, "states": 1000, "workers": 10_000, "seed": math.inf}
LARGEST |= dict.fromkeys(("hours", "search_hours", "curve_hours", "years"), 10_000)
# A run of the islands needs a length that round-off does not swallow.
SMALLEST = dict.fromkeys(("hours", "search_hours", "curve_hours"), 1e-6)
LARGEST_COUNT = 10**6  # of any other whole number


@dataclass(frozen=True)
class Number:
    """A finite number between `low` and `high`; with `strict`, neither end itself."""

    low: float = 0
    high: float = math.inf
    strict: bool = False

    def __call__(self, name: str, value: object) -> list[Problem]:
        size, high = _finite(value), min(self.high, LARGEST.get(name, math.inf))
        low = SMALLEST.get(name, self.low) if size > self.low else self.low
        if low < size < high if self.strict else low <= size <= high:
            return []
        wanted = replace(self, low=low).words(name)
        return [bad_option(name, f"{_shown(value)} is out of range", f"Give {wanted}")]

    def words(self, name: str) -> str:
        high = min(self.high, LARGEST.get(name, math.inf))
        lower, upper = ("above", "below") if self.strict else ("of at least", "at most")
        return f"a number {lower} {self.low:g}" + f" and {upper} {high:g}" * math.isfinite(high)


@dataclass(frozen=True)
class Whole:
    low: int

    def __call__(self, name: str, value: object) -> list[Problem]:
        is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        if is_whole and self.low <= int(value) <= LARGEST.get(name, LARGEST_COUNT):  # type: ignore[call-overload]
            return []
        return [bad_option(name, f"{_shown(value)} is out of range", f"Give {self.words(name)}")]

    def words(self, name: str) -> str:
        high = LARGEST.get(name, LARGEST_COUNT)
        return f"a whole number of at least {self.low}" + f" and at most {high:,}" * math.isfinite(high)


@dataclass(frozen=True)
class Instance:
    kind: Any
    remedy: str

    def __call__(self, name: str, value: object) -> list[Problem]:
        return [] if isinstance(value, self.kind) else [bad_option(name, f"got {_shown(value)}", self.remedy)]


def number(name: str, value: object, low: float = 0, high: float = math.inf, *, strict: bool = False) -> list[Problem]:
    return Number(low, high, strict)(name, value)


def unchecked(name: str, value: object) -> list[Problem]:
    return []


def flag(name: str, value: object) -> list[Problem]:
    return (
        [] if isinstance(value, bool | np.bool_) else [bad_option(name, f"got {_shown(value)}", "Give True or False")]
    )


def choice(name: str, value: object, known: Sequence[str]) -> list[Problem]:
    if isinstance(value, str) and value in known:
        return []
    return [bad_option(name, f"{_shown(value)} is not known", nearest(_shown(value).strip("'"), known))]


def _finite(value: object) -> float:
    """NaN for anything but a finite number."""
    try:
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:
        return math.nan
    return float(value) if is_number else math.nan  # type: ignore[arg-type]


def _shown(value: object) -> str:
    """Cut short, since it may be of any length and depth."""
    try:
        return repr(value) if isinstance(value, str | numbers.Real) and len(str(value)) < 80 else reprlib.repr(value)
    except ValueError:  # Python prints no integer of thousands of digits
        return "the value"
