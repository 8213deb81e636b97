"""A result remembers the warnings of the call that made it, for its report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from typing import ParamSpec, TypeVar

import pandas as pd

from pp_reserve.errors import NOTES, heard_warnings
from pp_reserve.results.stage import Reported

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result", bound=Reported)


def remembers_warnings(study: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    @wraps(study)
    def run(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        with heard_warnings() as heard:
            result = study(*arguments, **named)
        given = [*arguments, *named.values()]
        earlier = [line for one in given if isinstance(one, Reported) for line in one._warnings()]
        remember(result, [*earlier, *_notes_of(given), *heard])
        return result

    return run


def remember(result: Reported, warnings: Iterable[str]) -> None:
    # Most results are frozen.
    vars(result)["_warned"] = tuple(dict.fromkeys([*warnings, *result._warned]))


def _notes_of(given: Iterable[object]) -> list[str]:
    """What was said when the profiles among these arguments were read."""
    tables = (table for one in given for table in (one.values() if isinstance(one, Mapping) else [one]))
    return [
        note for table in tables if isinstance(table, pd.Series | pd.DataFrame) for note in table.attrs.get(NOTES, ())
    ]
