"""One study over many parameters, days or nets."""

from __future__ import annotations

import itertools
import json
import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
from tqdm import tqdm

from pp_reserve import __version__
from pp_reserve.adapters.identity import digest_of, identity_of
from pp_reserve.adapters.net_files.read import net_text
from pp_reserve.atomic import write_text
from pp_reserve.errors import bad_option, raise_any
from pp_reserve.files.schema import check_keys, overridden
from pp_reserve.files.study import Study, read_settings
from pp_reserve.files.workers import Job, rows_of
from pp_reserve.nesting import from_json
from pp_reserve.results.ownership import require_writable
from pp_reserve.results.stage import Reported
from pp_reserve.system.rules.rule import OWN, ReserveRule, is_built_in, known_rules, register_rule
from pp_reserve.system.stored import Keys, Record
from pp_reserve.system.validate import LARGEST_COUNT, Whole


def sweep(
    study: str | PathLike[str] | Study | Callable[..., Any],
    grid: Mapping[str, Iterable[Any]] | Iterable[Mapping[str, Any]],
    executor: Executor | None = None,
    *,
    folder: str | PathLike[str] | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    trusted: bool = False,
) -> pd.DataFrame:
    """A row for each case: its parameters, `ok`, the study's figures, and the `reason` if it missed or failed.

    Args:
        study: A study, its name or its path; the grid's keys then override its file's, as in `load_study`. Or a
            function that takes the grid's keys as arguments and returns a result or a dict.
        grid: Values by key, for all their combinations; or a list of cases.
        executor: Any concurrent.futures executor, or a Dask client. By default, local processes.
        folder: Finished cases are kept here, so that an interrupted sweep resumes. A change to a study's files starts
            it anew; a change to a function's code is not seen.
        workers: The number of local processes (default: one for each core). With 1, cases run in this process.
        progress: Whether to show a progress bar. By default only a terminal gets one.
    """
    cases = _cases(grid)
    raise_any([] if workers is None else Whole(1)("workers", workers))
    run, identities = _for_function(study, cases) if callable(study) else _for_study(study, cases, trusted)
    files: list[Path | None] = [None] * len(cases)
    if folder is not None:
        files = [
            Path(folder) / f"{digest_of(__version__, identity, *map(identity_of, sorted(case.items())))}.json"
            for case, identity in zip(cases, identities, strict=True)
        ]
    rows = {number: row for number, file in enumerate(files) if (row := _kept(file)) is not None}
    open_cases = {number: case for number, case in enumerate(cases) if number not in rows}
    if folder is not None and open_cases:
        require_writable(Path(folder), "folder")
    with tqdm(
        total=len(cases), initial=len(rows), desc="cases", disable=None if progress is None else not progress
    ) as bar:
        for number, row in rows_of(run, open_cases, executor, workers):
            rows[number] = row
            if (file := files[number]) is not None and row.get("status") != "failed":
                write_text(file, json.dumps(row))
            bar.update()
    table = pd.DataFrame([rows[number] for number in range(len(cases))])
    given = pd.DataFrame([{key: _label(value) for key, value in case.items()} for case in cases])
    last = [column for column in ("reason", "warnings") if column in table]
    return given.join(table[[*table.columns.drop(last), *last]], rsuffix="_result")


def _for_function(function: Job, cases: list[Keys]) -> tuple[Job, list[str]]:
    name = f"{getattr(function, '__module__', '')}.{getattr(function, '__qualname__', None) or identity_of(function)}"
    return function, [name] * len(cases)


def _for_study(study: str | PathLike[str] | Study, cases: list[Keys], trusted: bool) -> tuple[Job, Iterable[str]]:
    """What runs a case, and for each case a text that changes with the study's files."""
    if isinstance(study, Study):
        _require_unchanged(study)
        path, settings, trusted = study._path, study._settings, trusted or study._trusted
    else:
        path, settings = read_settings(study)
    each = [overridden(settings, _as_settings(case)) for case in cases]
    check_keys(str(path), each[0])
    run = partial(_run_study, path.resolve(), settings, trusted, _own_rules(each))
    return run, (_study_identity(path.parent, one) for one in each)


def values_of(given: Record) -> Any:
    """A list from a study file or the command line, in which "2026-01-01..2026-12-31" stands for each of those days."""
    values: list[Any] = []
    for item in given if isinstance(given, list) else [given]:
        days = re.fullmatch(r"(\d{4}-\d\d-\d\d)\.\.(\d{4}-\d\d-\d\d)", item) if isinstance(item, str) else None
        try:
            values += pd.date_range(*days.groups()).strftime("%Y-%m-%d").tolist() if days else [item]
        except ValueError:
            raise_any([bad_option("day", f"{item!r} is no range of dates", "Write it as 2026-01-01..2026-12-31")])
    return values


def dask_client(address: str | None) -> AbstractContextManager[Any]:
    if address is None:
        return nullcontext()
    try:
        from distributed import Client
    except ImportError:
        raise_any([bad_option("--scheduler", "it needs Dask", 'Install the dask extra: pip install ".[dask]"')])
    return Client(address)


def _cases(grid: Any) -> list[Keys]:
    """A grid in either form, as a list of cases."""
    if isinstance(grid, Mapping):
        remedy = "Give a list of values, even for one"
        raise_any(
            bad_option(str(key), f"got {values!r}", remedy)
            for key, values in grid.items()
            if isinstance(values, str | Mapping) or not isinstance(values, Iterable)
        )
        lists = [list(itertools.islice(values, LARGEST_COUNT + 1)) for values in grid.values()]
        count = math.prod(map(len, lists)) if grid else 0
        given: Iterable[Any] = (zip(grid, values, strict=True) for values in itertools.product(*lists))
    else:
        is_list = isinstance(grid, Iterable) and not isinstance(grid, str)
        count = len(given := list(itertools.islice(grid, LARGEST_COUNT + 1)) if is_list else [])
    if count > LARGEST_COUNT:
        raise_any([bad_option("grid", f"it has more than {LARGEST_COUNT:,} cases", "Give fewer values")])
    if not count:
        raise_any([bad_option("grid", "it has no cases", "Give values by key, as in {'voltage_penalty': [0, 200]}")])
    return [dict(case) for case in given]


def _run_study(
    path: Path, settings: Keys, trusted: bool, rules: list[type[ReserveRule]], /, **case: Any
) -> Sequence[Reported]:
    for rule in rules:
        register_rule(rule)
    return Study(path, overridden(settings, _as_settings(case) | {"progress": False}), trusted)._stages()


def _own_rules(each: list[Keys]) -> list[type[ReserveRule]]:
    """The user's rules that these settings name. A worker has not run the code that registered them."""
    text = repr(each)
    return [
        rule for name, rule in known_rules().items() if not is_built_in(rule) and repr(name.removeprefix(OWN)) in text
    ]


def _as_settings(case: Keys) -> Keys:
    return {key: str(Path(value).resolve()) if isinstance(value, PathLike) else value for key, value in case.items()}


def _require_unchanged(study: Study) -> None:
    """Cases are made from the study's files, so edits to the loaded study would be lost."""
    fresh = Study(study._path, study._settings, study._trusted)
    parts = [
        (net_text(one.net), pd.DataFrame(one.profiles).to_csv(), repr(one.options | {"gas": None}))
        for one in (study, fresh)
    ]
    if parts[0] != parts[1]:
        remedy = "Pass the change as an override to load_study, or sweep over a function"
        raise_any([bad_option("study", "it was changed after it was loaded", remedy)])


def _study_identity(folder: Path, settings: Record) -> str:
    """The settings, with the size and time of change of each file that they name."""
    if isinstance(settings, dict):
        stats = [
            (folder / name).stat()
            for key in ("file", "net")
            if isinstance(name := settings.get(key), str) and (folder / name).is_file()
        ]
        parts = [f"{key}={_study_identity(folder, value)}" for key, value in settings.items() if key != "sweep"]
        return digest_of(*parts, *(f"{stat.st_size} {stat.st_mtime_ns}" for stat in stats))
    return (
        digest_of(*(_study_identity(folder, item) for item in settings))
        if isinstance(settings, list)
        else identity_of(settings)
    )


def _kept(file: Path | None) -> Keys | None:
    try:
        return from_json(file.read_text(encoding="utf-8")) if file else None
    except (OSError, ValueError):
        return None


def _label(value: Record) -> Any:
    return value.name or f"net of {len(value.bus)} buses" if type(value).__name__ == "pandapowerNet" else value
