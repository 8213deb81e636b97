"""A long plan judged in parts: side by side, and so that a run that is stopped keeps those that it has finished."""

from __future__ import annotations

import hashlib
import io
import zipfile
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeAlias

import cloudpickle
import numpy as np

from pp_reserve import __version__
from pp_reserve.adapters.net_files.read import net_text
from pp_reserve.arrays import Array, Integers
from pp_reserve.atomic import write_files
from pp_reserve.errors import Problem, bad_option
from pp_reserve.progress import counted
from pp_reserve.results.ownership import require_writable
from pp_reserve.security.islanding import Islanding
from pp_reserve.system.forecast_errors import ErrorHistory
from pp_reserve.system.islands.moments import parts_of_the_plan
from pp_reserve.workers import finished

# Arrays by step of a part.
Found = dict[str, Array]
# The parts of the latest run that was stopped, by the names of their files.
_UNFINISHED: dict[str, Found] = {}


class Spread(NamedTuple):
    executor: Any = None
    workers: int = 1
    folder: str | PathLike[str] | None = None


def _executor_problems(name: str, executor: object) -> list[Problem]:
    remedy = "Give a concurrent.futures executor, or a Dask client"
    return [] if hasattr(executor, "submit") else [bad_option(name, f"got {executor!r}", remedy)]


def _folder_problems(name: str, folder: object) -> list[Problem]:
    if isinstance(folder, str | PathLike) and not Path(folder).is_file():
        return []
    return [bad_option(name, f"{folder!r} is no folder", "Name a folder, or leave it out")]


AnyExecutor: TypeAlias = Annotated[Executor, _executor_problems]
Folder: TypeAlias = Annotated[str | PathLike[str], _folder_problems]


def parts_of(asked: Islanding, hours: float | None = None) -> list[Integers]:
    """For runs of so many hours, by default the question's. They do not depend on who works on them."""
    return parts_of_the_plan(asked.system, int(asked.system.horizon.steps_in(hours or asked.question.hours)) + 1)


def in_parts(
    job: Callable[[Islanding, Integers], Found],
    asked: Islanding,
    parts: list[Integers],
    spread: Spread,
    key: tuple[object, ...],
) -> Found:
    """`key` tells this job from others on the same question."""
    if len(parts) == 1 and spread == Spread():
        return job(asked, parts[0])
    stem = _identity(asked, key)
    names = [f"{stem}-{steps[0]}-{steps[-1]}.npz" for steps in parts]
    done = {name: found for name in names if (found := _UNFINISHED.get(name) or _kept(spread.folder, name))}
    _UNFINISHED.clear()
    left = {number: steps for number, steps in enumerate(parts) if names[number] not in done}
    if spread.folder is not None and left:
        require_writable(Path(spread.folder), "folder")
    run: Callable[[Integers], Found] = partial(job, asked)
    if spread.executor is not None or spread.workers > 1:
        # The standard library's pickle cannot take what a notebook has defined, such as a user's own rule.
        run = partial(_unpacked, cloudpickle.dumps(run))
    try:
        with closing(finished(run, left, spread.executor, spread.workers)) as each:
            for _ in counted(list(left), "part"):
                number, future = next(each)
                done[names[number]] = found = future.result()
                if spread.folder is not None:
                    np.savez_compressed(stored := io.BytesIO(), **found)
                    write_files(Path(spread.folder), {names[number]: stored.getvalue()})
    except BaseException:
        _UNFINISHED.update(done)
        raise
    columns = dict.fromkeys(column for name in names for column in done[name])
    return {
        column: np.concatenate(
            [done[name].get(column, steps + np.nan) for name, steps in zip(names, parts, strict=True)]
        )
        for column in columns
    }


def _unpacked(job: bytes, steps: Integers) -> Found:
    return dict(cloudpickle.loads(job)(steps))


def _identity(asked: Islanding, key: tuple[object, ...]) -> str:
    """It changes with anything that a verdict rests on."""
    planned, question = asked.planned, asked.question
    options = replace(planned.options, extend=None, gas=None, progress=None)
    said = (
        __version__,
        key,
        question._replace(gas=None),
        options,
        planned.fingerprint,
        list(planned.inputs.profiles.frames),
    )
    digest = hashlib.sha256(f"{said} {planned.system.horizon.step_h} {net_text(planned.inputs.net)}".encode())
    for frame in planned.inputs.profiles.frames.values():
        digest.update(f"{list(frame.columns)}".encode() + frame.to_numpy(dtype=float).tobytes())
    if history := planned.system.feature(ErrorHistory):
        digest.update(history.analogues.past.error_mw.tobytes() + history.analogues.periods.tobytes())
    digest.update(asked.system.units.island_p_max_mw.tobytes() + bytes([asked.system.fuel_network is not None]))
    return digest.hexdigest()[:24]


def _kept(folder: str | PathLike[str] | None, name: str) -> Found | None:
    """A file that is missing or damaged is worked out again."""
    if folder is None:
        return None
    try:
        with np.load(Path(folder) / name, allow_pickle=False) as stored:
            return dict(stored)
    except (OSError, ValueError, EOFError, zipfile.BadZipFile):
        return None
