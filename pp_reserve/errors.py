"""What pp_reserve raises and warns."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

# A list that gets each warning too. Filters cannot be trusted with that while other threads change them.
LISTENING: ContextVar[list[str] | None] = ContextVar("listening", default=None)
# The key in a series' `attrs` under which it carries the warnings of its reading, for the report of any study of it.
NOTES = "pp_reserve.notes"
_held: ContextVar[list[str] | None] = ContextVar("held", default=None)


@dataclass(frozen=True)
class Problem:
    """One fault in the input: where it is, what is wrong, and how to mend it."""

    table: str
    column: str | None
    index: Hashable | None
    message: str
    remedy: str
    name: str | None = field(default=None, compare=False)
    """The element's own name, if it has one."""

    def __str__(self) -> str:
        place = self.table if self.index is None else f"{self.table} {self.index}"
        place = f"{self.name} ({place})" if self.name else place
        if self.column:
            place += f", {self.column}"
        return f"{place}: {self.message}. {self.remedy}."


class InputError(ValueError):
    """The input cannot be used. `problems` holds every fault that was found."""

    def __init__(self, problems: Iterable[Problem]) -> None:
        self.problems = list(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        # One slip can hit thousands of rows; every kind of fault must still be seen.
        kinds: dict[tuple[str, str | None, str], list[Problem]] = {}
        for problem in self.problems:
            kinds.setdefault((problem.table, problem.column, problem.remedy), []).append(problem)
        lines = [f"{len(self.problems)} problems in the input:"]
        for alike in kinds.values():
            lines += [f"- {problem}" for problem in alike[:5]]
            if len(alike) > 5:
                lines.append(f"- likewise {alike[0].table} {listed([problem.index for problem in alike[5:]])}")
        return "\n".join(lines)


class InfeasibleError(RuntimeError):
    """No plan exists. `time` is the first step that cannot be served; `missing_mw` is negative for a surplus."""

    def __init__(self, message: str, time: Any = None, missing_mw: float | None = None) -> None:
        super().__init__(message)
        self.time = time
        self.missing_mw = missing_mw


class SolverError(RuntimeError):
    """The solver stopped before it had a plan, for instance at the time limit."""


# What a trial raises if there is no plan for it.
UNSOLVED = (InfeasibleError, InputError, SolverError)


class PlanWarning(UserWarning):
    """The input may not mean what was intended, or the plan misses a requirement."""


def bad_option(name: str, message: str, remedy: str) -> Problem:
    return Problem("options", name, None, message, remedy)


def raise_any(problems: Iterable[Problem]) -> None:
    if found := list(dict.fromkeys(problems)):
        raise InputError(found)


def warn(message: str) -> None:
    """Warn at the user's own line of code, however deep the call is."""
    if (held := _held.get()) is not None:
        held.append(message)
        return
    if (heard := LISTENING.get()) is not None:
        heard.append(message)
    level, frame = 1, inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__", "").startswith("pp_reserve"):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, PlanWarning, stacklevel=level)


@contextmanager
def heard_warnings() -> Iterator[list[str]]:
    """A list of our warnings, which are still given."""
    heard: list[str] = []
    outer, token = LISTENING.get(), LISTENING.set(heard)
    try:
        yield heard
    finally:
        LISTENING.reset(token)
        if outer is not None:
            outer += heard


@contextmanager
def held_warnings() -> Iterator[list[str]]:
    """Gather our warnings in place of giving them. Unlike the filters of `warnings`, it leaves other threads alone."""
    held: list[str] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def listed(items: Iterable[object], most: int = 8) -> str:
    names = [str(item) for item in items]
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def nearest(word: object, known: Iterable[object]) -> str:
    """A remedy for a name that is not known."""
    names = [str(name) for name in known]
    close = difflib.get_close_matches(str(word), names, n=1)
    if close:
        return f"The nearest name is {close[0]!r}"
    return f"Use one of: {listed(names, 12)}" if names else "Remove it"
