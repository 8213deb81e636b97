"""The step between times, which are given as whole numbers: nanoseconds, or step numbers."""

from __future__ import annotations

import numpy as np
import pandas as pd

# So many equal gaps in a row are another step, and no missing rows.
RUN = 4


def in_runs(gaps: np.ndarray) -> np.ndarray:
    run = np.cumsum(np.r_[True, gaps[1:] != gaps[:-1]])[: len(gaps)]
    return np.asarray(np.bincount(run)[run] >= RUN)


def usual_step(times: np.ndarray) -> int | None:
    """The commonest gap, or the finest step where the file changes its step. None for a single time."""
    gaps = np.diff(np.unique(times))
    if not gaps.size:
        return None
    lengths, counts = np.unique(gaps, return_counts=True)
    return int(gaps[in_runs(gaps)].min(initial=lengths[counts.argmax()]))


def hours_of_blocks(times: pd.Index) -> pd.Series | None:
    """The position of each hour's block, where blocks are equal on the wall clock but a clock change stretches one."""
    if not isinstance(times, pd.DatetimeIndex) or times.tz is None:
        return None
    hour, walls = pd.Timedelta(hours=1), times.tz_localize(None)
    lengths, real = (walls[1:] - walls[:-1]).unique(), (times[1:] - times[:-1]).unique()
    if len(lengths) != 1 or lengths[0] <= hour or real.equals(lengths) or (real.append(lengths) % hour).asi8.any():
        return None
    end = (walls[-1] + lengths[0]).tz_localize(times.tz, ambiguous=True, nonexistent="shift_forward")
    hours = pd.date_range(times[0], end, freq=hour, inclusive="left", name=times.name)
    return pd.Series(times.searchsorted(hours, side="right") - 1, hours)


def lengths_before(ends: np.ndarray) -> np.ndarray:
    """The length of the interval that each time ends."""
    distinct, position = np.unique(ends, return_inverse=True)
    gaps = np.diff(distinct)
    known = pd.Series(np.r_[np.nan, np.where(in_runs(gaps), gaps, np.nan)])
    return np.asarray(known.ffill().bfill().fillna(usual_step(ends) or 0).to_numpy("int64")[position])


def span_text(length: pd.Timedelta) -> str:
    seconds = length.total_seconds()
    unit, size = next((pair for pair in (("d", 86400), ("h", 3600), ("min", 60)) if not seconds % pair[1]), ("s", 1))
    return f"{seconds / size:g} {unit}"
