"""The figures of each event: how far, how fast, where it settles, and whether the island lives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Selection
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.disturbances import Disturbances
from pp_reserve.features.frequency.physics.steady import (
    acting,
    beyond_step_mw,
    loop_gain,
    roles,
    settled_fall_hz,
    unlimited,
)
from pp_reserve.features.frequency.physics.swing import NEVER, Swing, swing, tick_lengths_s
from pp_reserve.features.frequency.rule import Figures
from pp_reserve.physics.flow.kernels import one_thread

LONGEST_S = 100
# Bounds on a batch: the first keeps a tick's arrays in the cache, and the second the curves in memory.
CELLS_IN_A_TICK, CELLS_IN_ALL = 20_000, 5_000_000


class SimulatedTime(NamedTuple):
    """A simulation lasts `least_s` beyond the last drop. It goes on if it then still nears this share of its peak."""

    least_s: float
    nearing: float


WHOLE, QUICK = SimulatedTime(10, 0.5), SimulatedTime(1.5, 0.9)


@dataclass(frozen=True, eq=False)
class Responses:
    """By event. The falls are below 0 where the frequency rises."""

    peak_hz: Floats  # the largest fall within the simulation
    peak_tick: Integers
    rocof_hz_per_s: Floats
    rocof_tick: Integers  # where its window begins
    settled_hz: Floats
    last_hz: Floats  # the largest deviation in the last third of the simulation, or once settled
    loop_gain: Floats
    collapse_tick: Integers
    unmet_mw: Floats
    stalls: Mask  # the first step is more than the running machines accept
    is_formed: Mask
    tick_s: Floats

    def __getitem__(self, chosen: Selection) -> Responses:
        return Responses(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @property
    def goes_dark(self) -> Mask:
        return (self.collapse_tick != NEVER) | self.stalls | ~self.is_formed

    @property
    def collapses(self) -> Mask:
        """It goes dark at once, or its frequency never comes to rest."""
        return self.goes_dark | np.isinf(self.settled_hz) | (self.loop_gain >= 1)

    @property
    def extreme_hz(self) -> Floats:
        return np.where(np.abs(self.settled_hz) > np.abs(self.peak_hz), self.settled_hz, self.peak_hz)

    @property
    def sizes(self) -> Floats:
        """As in `Figures`, by event."""
        return np.abs([self.extreme_hz, self.rocof_hz_per_s, self.settled_hz])

    def utilisation(self, limits: Figures) -> Floats:
        """The largest share of a limit that each event takes. Infinite for a collapse."""
        shares = np.where(self.collapses, 0.0, self.sizes) / np.array(limits)[:, None]
        return np.where(self.collapses, np.inf, shares.max(axis=0))


def respond(
    dynamics: Dynamics, cases: Disturbances, window_s: float, tolerance_mw: float, span: SimulatedTime = WHOLE
) -> Responses:
    """A difference of up to `tolerance_mw` between loss and headroom is round-off."""
    with one_thread():
        settled_hz, count = settled_fall_hz(dynamics, cases, tolerance_mw), len(cases)
        found = Responses(
            peak_hz=np.zeros(count),
            peak_tick=np.zeros(count, dtype=int),
            rocof_hz_per_s=np.zeros(count),
            rocof_tick=np.zeros(count, dtype=int),
            settled_hz=settled_hz,
            last_hz=np.abs(settled_hz),
            loop_gain=np.zeros(count),
            collapse_tick=np.full(count, NEVER),
            unmet_mw=np.zeros(count),
            stalls=(dynamics.is_machine @ cases.share > 0) & (beyond_step_mw(dynamics, cases) > tolerance_mw),
            is_formed=cases.is_formed,
            tick_s=tick_lengths_s(dynamics, cases, window_s),
        )
        _simulate(dynamics, cases, found, window_s, tolerance_mw, span)
    return found


def _simulate(
    dynamics: Dynamics, cases: Disturbances, found: Responses, window_s: float, tolerance_mw: float, span: SimulatedTime
) -> None:
    """Fill in the figures. An event whose outcome is still open is run again, three times as long."""
    is_free = unlimited(dynamics, cases, found.settled_hz, tolerance_mw)

    def gain(events: Integers) -> Floats:
        counted = (is_free & acting(dynamics, found.last_hz))[:, events]
        return loop_gain(dynamics, *roles(dynamics, cases.share[:, events], counted), cases.damping_mw_per_hz[events])

    found.loop_gain[:] = gain(np.arange(len(cases)))
    is_stable, at_rest = found.loop_gain < 1, acting(dynamics, found.settled_hz)
    # With every former at its limit where the frequency would settle, a collapse is only a matter of time.
    doomed = (dynamics.is_machine | dynamics.is_forming) @ roles(dynamics, cases.share, is_free)[1] == 0
    going_on = np.ones(len(cases), dtype=bool)
    length_s = max(span.least_s, 3 * window_s, 3 * dynamics.delay_s.max(initial=0)) + dynamics.drop_times_s.max(
        initial=0
    )
    while going_on.any():
        for events, tick_s in batches(dynamics, found.tick_s, np.flatnonzero(going_on), length_s):
            run = swing(dynamics, cases[events], tick_s, round(length_s / tick_s), tolerance_mw)
            _note_figures(found, events, run, window_s)
            going_on[events] = _still_grows(run.fall_hz, span.nearing * np.abs(found.peak_hz[events]))
        # A swing that keeps leaving a deadband may be kept going by that governor.
        wider = np.flatnonzero(
            ((acting(dynamics, found.last_hz) != at_rest).any(axis=0) | (found.loop_gain >= 1)) & is_stable
        )
        found.loop_gain[wider] = gain(wider)
        is_lost = found.goes_dark | np.isinf(found.settled_hz) | ~is_stable
        going_on = (going_on | doomed | (found.loop_gain >= 1)) & ~is_lost & (length_s < LONGEST_S)
        length_s = min(3 * length_s, LONGEST_S)


def batches(dynamics: Dynamics, tick_s: Floats, events: Integers, length_s: float) -> Iterator[tuple[Integers, float]]:
    """Events of one tick length, and that length."""
    for length in np.unique(tick_s[events]).tolist():
        own = events[tick_s[events] == length]
        size = max(int(min(CELLS_IN_A_TICK / max(len(dynamics), 1), CELLS_IN_ALL * length / length_s)), 1)
        for first in range(0, len(own), size):
            yield own[first : first + size], length


def window_ticks(window_s: float, tick_s: float) -> tuple[int, float]:
    """The window in whole ticks, and the share of one more."""
    ticks = round(window_s / tick_s, 9)
    return int(ticks), ticks % 1


def _note_figures(found: Responses, events: Integers, run: Swing, window_s: float) -> None:
    fall_hz, each = run.fall_hz, np.arange(len(events))
    whole, part = window_ticks(window_s, run.tick_s)
    moved = fall_hz[whole:-1] - fall_hz[: -whole - 1]
    if part:
        moved += part * np.diff(fall_hz[whole:], axis=0)
    for values, ticks, curve, per in (
        (found.peak_hz, found.peak_tick, fall_hz, 1.0),
        (found.rocof_hz_per_s, found.rocof_tick, moved, window_s),
    ):
        ticks[events] = np.abs(curve).argmax(axis=0)
        values[events] = curve[ticks[events], each] / per
    found.last_hz[events] = np.maximum(
        np.abs(np.array_split(fall_hz, 3)[-1]).max(axis=0), np.abs(found.settled_hz[events])
    )
    found.collapse_tick[events], found.unmet_mw[events] = run.collapse_tick, run.unmet_mw


def _still_grows(fall_hz: Floats, notable_hz: Floats) -> Mask:
    """Whether the last third of each curve goes further out than the third before it."""
    _, before, last = np.array_split(fall_hz, 3)
    earlier, later = (np.array([part.max(axis=0), -part.min(axis=0)]) for part in (before, last))
    return np.asarray(((later > earlier + 5e-4 * notable_hz + 1e-9) & (later > notable_hz)).any(axis=0))
