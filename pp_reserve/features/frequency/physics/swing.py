"""The swing equation, integrated for many events at once. `fall_hz` is how far the frequency is below nominal."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.disturbances import Disturbances

LONGEST_TICK_S = 0.01
TICK_PARTS = (1, 2, 5)
# The most that the fastest swing may turn in one tick, in radians.
MOST_TURN = 0.16
NEVER = -1


def tick_lengths_s(dynamics: Dynamics, cases: Disturbances, window_s: float) -> Floats:
    """By event. Quick governors on little inertia need short ticks, and so does a short window."""
    tick_s, governors, forming = _tick_for_drops_s(dynamics), dynamics.governors, dynamics.is_forming
    pull = (dynamics.gain_mw_per_hz / (dynamics.lag_s + tick_s))[governors] @ cases.share[governors]
    weight = (dynamics.inertia_mws_per_hz + dynamics.gain_mw_per_hz * forming * tick_s) @ cases.share
    briefest_s = dynamics.drop_times_s[dynamics.drop_times_s > 0].min(initial=window_s)
    pace = np.maximum(np.sqrt(pull / weight.clip(1e-30)) * (weight > 0), 1.5 / briefest_s)
    lengths_s = [tick_s / parts for parts in TICK_PARTS]
    return np.select([pace * length_s <= MOST_TURN for length_s in lengths_s], lengths_s, lengths_s[-1])


def _tick_for_drops_s(dynamics: Dynamics) -> float:
    """A dip often turns at a drop, and would be missed between two ticks. So the ticks fall on the drops."""
    times_s = dynamics.drop_times_s[dynamics.drop_times_s >= LONGEST_TICK_S / 2]
    if not times_s.size:
        return LONGEST_TICK_S
    least = int(np.ceil(times_s[0] / LONGEST_TICK_S - 1e-9))
    lengths_s = times_s[0] / np.arange(least, 5 * least + 1)
    ticks = times_s[:, None] / lengths_s
    missed = np.abs(np.round(ticks) / ticks - 1).max(axis=0)
    return float(lengths_s[missed.clip(1e-3).argmin()])


class Governors:
    """Each reads the frequency of a delay ago at mid-tick, and its lag follows by the exact exponential."""

    def __init__(self, dynamics: Dynamics, cases: Disturbances, tick_s: float) -> None:
        self.own = own = dynamics.governors
        back = dynamics.delay_s[own] / tick_s - 0.5
        whole = np.floor(back).clip(0).astype(int)
        self.ticks_back = np.unique(np.concatenate([[0], whole, whole + 1]))
        later, earlier = whole[:, None] == self.ticks_back, whole[:, None] + 1 == self.ticks_back
        self.reading = later + (back - whole)[:, None] * (1.0 * earlier - later)
        ticks_of_lag = (dynamics.lag_s[own] / tick_s).clip(1e-9)
        # Of the gap between the command and the power: what is closed by the tick's end, and on its average.
        self.closed = -np.expm1(-1 / ticks_of_lag)[:, None]
        self.closed_on_average = 1 - ticks_of_lag * self.closed[:, 0]
        self.gain, self.band = dynamics.gain_mw_per_hz[own, None], dynamics.deadband_hz[own, None]
        self.has_band = bool(self.band.any())
        self.share, self.low, self.high = cases.share[own], -cases.down_mw[own], cases.up_mw[own]

    def asked_mw(self, history: Floats, now: int) -> Floats:
        seen = self.reading @ history[now - self.ticks_back]
        if self.has_band:
            seen -= np.minimum(np.maximum(seen, -self.band), self.band)
        seen *= self.gain
        return seen


class Balance(NamedTuple):
    """In a tick, per_change·change + per_fall·fall + held = what the governors leave."""

    side: Integers  # forming converter x event: 1 at its upper limit, -1 at its lower, else 0
    per_change: Floats  # infinite once the island has collapsed
    per_fall: Floats
    held_mw: Floats


class Formers:
    """The machines' inertia, the loads' damping and the forming converters: all that acts within a tick."""

    def __init__(self, dynamics: Dynamics, cases: Disturbances, tick_s: float, tolerance_mw: float) -> None:
        self.own = own = np.flatnonzero(dynamics.is_forming)
        self.gain = dynamics.gain_mw_per_hz[own, None]
        # With less inertia than this, the trapezoid rule would ring.
        self.per_change = np.maximum(dynamics.inertia_mws_per_hz[own, None] / tick_s, self.gain / 2) + self.gain / 2
        self.share = cases.share[own]
        allowance = tolerance_mw / self.share.clip(1e-6) * (self.share > 0)
        self.low, self.high = -cases.down_mw[own] - allowance, cases.up_mw[own] + allowance
        self.machines = (dynamics.inertia_mws_per_hz * dynamics.is_machine) @ cases.share / tick_s
        self.damping = cases.damping_mw_per_hz

    def wanted_mw(self, change_hz: Floats, fall_hz: Floats) -> Floats:
        return self.per_change * change_hz + self.gain * fall_hz

    def sides(self, wanted_mw: Floats, events: Integers | slice = slice(None)) -> Integers:
        return (wanted_mw > self.high[:, events]).view(np.int8) - (wanted_mw < self.low[:, events]).view(np.int8)

    def balance(self, side: Integers, events: Integers | slice = slice(None)) -> Balance:
        share = self.share[:, events]
        free, held = share * (side == 0), np.where(side > 0, self.high[:, events], self.low[:, events]) * (side != 0)
        inertia = self.machines[events] + self.per_change[:, 0] @ free
        per_change = np.where(inertia > 0, inertia + self.damping[events] / 2, np.inf)
        return Balance(side, per_change, self.damping[events] + self.gain[:, 0] @ free, (share * held).sum(axis=0))

    def solved(self, lacking_mw: Floats, fall_hz: Floats, events: Integers) -> Balance:
        """Those that overrun their limits on the weightier side are held there, until none does."""
        found = self.balance(np.zeros((len(self.own), len(events)), dtype=np.int8), events)
        for _ in self.own:
            wanted = self.wanted_mw((lacking_mw - found.held_mw - found.per_fall * fall_hz) / found.per_change, fall_hz)
            beyond = wanted - np.minimum(np.maximum(wanted, self.low[:, events]), self.high[:, events])
            beyond *= self.share[:, events] * (found.side == 0)
            if not beyond.any():
                break
            weightier = np.where(beyond.sum(axis=0) >= 0, 1, -1).astype(np.int8)
            found = self.balance(np.where(beyond * weightier > 0, weightier, found.side), events)
        wanted = self.wanted_mw((lacking_mw - found.held_mw - found.per_fall * fall_hz) / found.per_change, fall_hz)
        found.side[:] = np.where(self.share[:, events] > 0, found.side, self.sides(wanted, events))
        return found


@dataclass(frozen=True, eq=False)
class Swing:
    tick_s: float
    history: Floats  # tick x event, with zeros for the time before the event
    start: int  # the row of the event's moment
    collapse_tick: Integers  # NEVER where something keeps the balance throughout
    unmet_mw: Floats  # what nothing could give at the collapse
    balances: list[Balance]  # by tick
    governors: Governors
    formers: Formers

    @property
    def fall_hz(self) -> Floats:
        return self.history[self.start :]


def dropped_shares(dynamics: Dynamics, tick_s: float, ticks: int) -> Floats:
    """Tick x drop time: for how much of the tick that load is off."""
    return (np.arange(1, ticks + 1)[:, None] - dynamics.drop_times_s / tick_s).clip(0, 1)


def swing(dynamics: Dynamics, cases: Disturbances, tick_s: float, ticks: int, tolerance_mw: float) -> Swing:
    governors, formers = Governors(dynamics, cases, tick_s), Formers(dynamics, cases, tick_s, tolerance_mw)
    start, count = int(governors.ticks_back[-1]), len(cases)
    history, power_mw = np.zeros((start + ticks + 1, count)), np.zeros(governors.share.shape)
    balance = formers.balance(np.zeros(formers.share.shape, dtype=np.int8))
    alive: Mask = np.isfinite(balance.per_change)
    collapse_tick, unmet_mw = np.where(alive, NEVER, 0), np.where(alive, 0.0, cases.lost_mw)
    dropped, balances = dropped_shares(dynamics, tick_s, ticks), []
    drops = np.append(True, (np.diff(dropped, axis=0) != 0).any(axis=1))
    for tick in range(ticks):
        now = start + tick
        if drops[tick]:
            lost_mw = cases.lost_mw - dropped[tick] @ cases.dropped_mw
        lacking_mw, fall_hz = lost_mw, history[now]
        if len(power_mw):
            gap = governors.asked_mw(history, now)
            np.minimum(np.maximum(gap, governors.low, out=gap), governors.high, out=gap)
            gap *= governors.share
            gap -= power_mw
            lacking_mw = lost_mw - power_mw.sum(axis=0) - governors.closed_on_average @ gap
            gap *= governors.closed
            power_mw += gap
        change_hz = (lacking_mw - balance.held_mw - balance.per_fall * fall_hz) / balance.per_change
        # Mostly the same converters are at their limits as in the tick before.
        if (
            len(formers.own)
            and (moved := (formers.sides(formers.wanted_mw(change_hz, fall_hz)) != balance.side) & alive).any()
        ):
            events = np.flatnonzero(moved.any(axis=0))
            balance = Balance._make(map(np.copy, balance))
            for values, new in zip(balance, formers.solved(lacking_mw[events], fall_hz[events], events), strict=True):
                values[..., events] = new
            left_mw = lacking_mw - balance.held_mw - balance.per_fall * fall_hz
            change_hz, ended = left_mw / balance.per_change, alive & np.isinf(balance.per_change)
            collapse_tick[ended], unmet_mw[ended], alive = tick, left_mw[ended], alive & ~ended
        np.add(fall_hz, change_hz, out=history[now + 1])
        balances.append(balance)
    return Swing(tick_s, history, start, collapse_tick, unmet_mw, balances, governors, formers)
