"""Profiles brought onto one run of equal steps."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles, Key, sorted_frames
from pp_reserve.errors import InputError, Problem, bad_option
from pp_reserve.system.horizon import HOUR, MAX_STEPS, Horizon, Time
from pp_reserve.system.system import TABLES
from pp_reserve.tables.spacing import hours_of_blocks

MAX_STEP_ELEMENTS = 100_000_000
# These cannot be averaged over a step.
DISCRETE = ("in_service", "closed", "tap_pos", "step")


# A Timedelta, or 1 where the rows are numbered.
Stride = Any


@dataclass(frozen=True, eq=False)
class Profiles:
    horizon: Horizon
    frames: dict[Key, pd.DataFrame]  # floats, horizon.times x element index


@dataclass(frozen=True, eq=False)
class _Given:
    """One frame as the user gave it. Each row holds from its stamp for one `step`."""

    key: Key
    frame: pd.DataFrame
    step: Stride = None

    def problem(self, message: str, remedy: str) -> Problem:
        return Problem(*self.key, self.frame.columns[0], message, remedy)

    def end(self, default_step: Stride) -> Time:
        return self.frame.index[-1] + (self.step or default_step)


def align_profiles(
    net: Net, profiles: GivenProfiles | Profiles, step: pd.Timedelta | None, problems: list[Problem]
) -> Profiles:
    """Frames that cannot be used are reported and left out, so that the net can still be checked."""
    if isinstance(profiles, Profiles):
        return Profiles(profiles.horizon, {key: frame for key, frame in profiles.frames.items() if frame.shape[1]})
    return align_frames(sorted_frames(net, profiles, problems), step, problems)


def require_size(net: Net, steps: int) -> None:
    elements = sum(len(net[table]) for table in ("bus", *TABLES))
    if steps > MAX_STEPS or steps * elements > MAX_STEP_ELEMENTS:
        raise _too_large(f"{steps:,} steps of {elements:,} buses and elements")


def _too_large(size: str) -> InputError:
    message = f"{size} are beyond the limits of {MAX_STEPS:,} steps and {MAX_STEP_ELEMENTS:,} steps x elements"
    return InputError([Problem("profiles", None, None, message, "Use a longer step, or split the study with sweep")])


def align_frame(key: Key, frame: Any, horizon: Horizon, problems: list[Problem]) -> pd.DataFrame:
    """One more frame on a horizon that is settled."""
    nothing = pd.DataFrame(index=horizon.times)
    if not isinstance(frame, pd.DataFrame) or not frame.shape[1]:
        problems.append(Problem(*key, None, f"got a {type(frame).__name__}", "Give a DataFrame of time x index"))
        return nothing
    given = _with_step(_Given(key, frame), problems)
    if given is None or len(_on_one_clock([_Given(("the plan", "times"), nothing), given], problems)) < 2:
        return nothing
    stride = (horizon.step_h * HOUR).round("s") if isinstance(horizon.times, pd.DatetimeIndex) else 1
    aligned = _on_steps(given, horizon.times, stride, stride, problems)
    return nothing if aligned is None else aligned


def align_frames(
    sources: list[tuple[Key, pd.DataFrame]], step: pd.Timedelta | None, problems: list[Problem]
) -> Profiles:
    given = []
    for key, frame in sources:
        if (checked := _with_step(_Given(key, frame), problems)) is not None:
            given.append(checked)
    given = _on_one_clock(given, problems)
    if not given:
        return Profiles(Horizon(pd.RangeIndex(1), (step or HOUR) / HOUR), {})

    dated = isinstance(given[0].frame.index, pd.DatetimeIndex)
    if not dated and step is None:
        message = "the profiles are numbered, so the length of a step is not known"
        problems.append(bad_option("step", message, 'Pass one, such as step="15min", or use a DatetimeIndex'))
    finest = min((one.step for one in given if one.step), default=step or HOUR) if dated else 1
    stride = (step or finest) if dated else 1
    # Prices often come for longer than the study; anything else that sticks out is a mistake.
    leading = [one for one in given if "price" not in one.key[1]] or given
    # The longest series sets the horizon, so that an error points at the odd one out.
    longest = max(leading, key=lambda one: (one.end(finest) - one.frame.index[0], one.frame.shape[1]))
    start, end = longest.frame.index[0], longest.end(finest)
    if (end - start) % stride:
        problems.append(bad_option("step", "the profiles end within a step", "Give profiles for whole steps"))
    count = max((end - start) // stride, 1)
    if count > MAX_STEPS or count * sum(one.frame.shape[1] for one in given) > MAX_STEP_ELEMENTS:
        raise _too_large(f"{count:,} steps of {sum(one.frame.shape[1] for one in given):,} profiles")
    times = pd.date_range(start, periods=count, freq=stride) if dated else pd.RangeIndex(start, start + count)

    frames: dict[Key, pd.DataFrame] = {}
    for one in given:
        if (frame := _on_steps(one, times, stride, finest, problems)) is None:
            continue
        frame = pd.concat([frames[one.key], frame], axis=1) if one.key in frames else frame
        if (twice := frame.columns.duplicated()).any():
            problems += [Problem(*one.key, index, "has two profiles", "Keep one") for index in frame.columns[twice]]
            frame = frame.loc[:, ~twice]
        frames[one.key] = frame
    return Profiles(Horizon(times, ((stride if dated else step) or HOUR) / HOUR), frames)


def _with_step(given: _Given, problems: list[Problem]) -> _Given | None:
    """Its step, found from its index. None if the steps are not equal."""
    frame = given.frame.to_timestamp() if isinstance(given.frame.index, pd.PeriodIndex) else given.frame
    index = frame.index
    dated = isinstance(index, pd.DatetimeIndex)
    if len(index) == 0 or index.hasnans or not (dated or pd.api.types.is_integer_dtype(index)):
        message = "the profile has no rows" if len(index) == 0 else "the index is not all times or all whole numbers"
        problems.append(given.problem(message, 'Use a DatetimeIndex, or integers with step="15min"'))
        return None
    if (hours := hours_of_blocks(index)) is not None:
        frame, index = frame.iloc[hours.to_numpy()].set_axis(hours.index), hours.index
    gaps = np.diff(index.asi8 if dated else index.to_numpy(dtype=int))
    lengths, counts = np.unique(gaps[gaps > 0], return_counts=True)
    usual = lengths[counts.argmax()] if dated and len(lengths) else 1
    step = (pd.Timedelta(np.timedelta64(usual, index.unit)) if len(lengths) else None) if dated else 1
    if (uneven := np.flatnonzero((gaps <= 0) | (gaps != usual))).size:
        message = f"the steps are uneven: {index[uneven[0]]} is followed by {index[uneven[0] + 1]}"
        remedy = "Sort the rows and fill or remove the odd ones; across a clock change, give the index a time zone"
        problems.append(given.problem(message, remedy))
        return None
    return _Given(given.key, frame, step)


def _on_one_clock(given: list[_Given], problems: list[Problem]) -> list[_Given]:
    """Those that are indexed like the first. The others are problems."""

    def clock(one: _Given) -> str:
        if not isinstance(one.frame.index, pd.DatetimeIndex):
            return "step numbers"
        return "times without a zone" if one.frame.index.tz is None else "times with a zone"

    for one in given:
        if clock(one) != clock(given[0]):
            message = f"it has {clock(one)}, but {'.'.join(given[0].key)} has {clock(given[0])}"
            problems.append(one.problem(message, "Index all profiles alike (in a study file, set tz at the top)"))
    return [one for one in given if clock(one) == clock(given[0])]


def _on_steps(
    given: _Given, times: pd.Index, stride: Stride, finest: Stride, problems: list[Problem]
) -> pd.DataFrame | None:
    """A coarser series holds its value, and a finer one is averaged."""
    frame, own = given.frame, given.step or finest
    parts = max(stride // own, 1)
    first, end = frame.index[0], given.end(finest)
    if first > times[0] or end < times[-1] + stride:
        missing = times[0] if first > times[0] else times[times + stride > end][0]
        message = f"the profile has no value for {missing}: it runs from {first} to {frame.index[-1]}"
        problems.append(
            given.problem(
                message,
                f"Make it cover {times[0]} to {times[-1]}, like the others (in a study file, "
                "year or move_to gives it other dates)",
            )
        )
        return None
    if (own % stride and stride % own) or (times[0] - first) % min(own, stride):
        message = f"its rows, from {first} every {own}, do not line up with the plan's, from {times[0]} every {stride}"
        problems.append(
            given.problem(
                message,
                "Pass a step that divides both, or resample it. If its times lie inside their intervals, "
                "read it with stamps='inside'",
            )
        )
        return None

    rows = np.asarray((times - first) // own)[:, None] + np.arange(parts)
    numeric = all(dtype.kind in "fiub" for dtype in frame.dtypes)
    numbers = frame if numeric else frame.apply(pd.to_numeric, errors="coerce")
    values = numbers.to_numpy(dtype=float, na_value=np.nan)[rows]
    is_limit = given.key[1].startswith(("min_", "max_", "ramp_"))
    bad = np.isnan(values) if is_limit else ~np.isfinite(values)
    for label in np.flatnonzero(bad.any(axis=(0, 1))):
        row = rows[bad[:, :, label]][0]
        message = f"the profile holds {frame.iat[row, label]} at {frame.index[row]}"
        problems.append(Problem(*given.key, frame.columns[label], message, "Give a number for every step"))
    if given.key[1] in DISCRETE and (np.ptp(values, axis=1) > 0).any():
        problems.append(given.problem("it changes within a step", "Use a shorter step"))
        values = values[:, :1]
    return pd.DataFrame(np.where(bad, 0.0, values).mean(axis=1), times, frame.columns)
