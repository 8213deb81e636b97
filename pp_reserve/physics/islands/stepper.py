"""Runs of the islands, each moved on by its policy.

Within a sub-interval, a dispatch holds until a storage or a tank meets its limit, or a unit has had the time to start.
So it depends on little more than which units can run and which storage is empty or full, and runs share it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.policies import POLICIES
from pp_reserve.physics.islands.ranges import Subinterval, UnitState, storage_range, unit_range
from pp_reserve.physics.islands.rule_dispatch import Asked
from pp_reserve.physics.rule_based import STRICTNESS
from pp_reserve.system.forming import FORMING_TOLERANCE
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import SheddingStarts, Starts
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Shares of its capacity within which a storage is empty and full.
EMPTY, FULL = 1e-9, 1e-4
# So many limits of storage are followed within a sub-interval. After that, what is left is spread over the rest of it.
MOST_CHANGES = 3
# Times the energy to form a grid: what a storage keeps while anything else can serve, and where it charges again.
KEPT, REGAINED = 2.0, 1.5


@dataclass(eq=False)
class Progress:
    """How far runs have come, a row for each."""

    start: Integers
    failed: Mask  # critical load has been lost
    out: Mask  # by member of the fleet, like the next two
    p_mw: Floats  # at the end of the sub-interval before, where a ramp counts from it
    now_mw: Floats
    e_mwh: Floats  # by storage
    fuel: Floats  # by tank
    on: Mask  # by unit, like the next three
    was_on: Mask  # at the end of the sub-interval before
    hours: Floats  # in its present state
    ready_h: Floats  # since the islanding: when it can run, if it does not
    subinterval: Integers
    end_h: Floats  # of the sub-interval, like the next
    left_h: Floats
    changes: Integers  # how often a storage has met a limit within it

    @property
    def now_h(self) -> Floats:
        return self.end_h - self.left_h

    def __len__(self) -> int:
        return len(self.start)

    def __getitem__(self, rows: Integers) -> Self:
        return type(self)(*(values.take(rows, axis=0) for values in vars(self).values()))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        parts = [part for part in parts if len(part)] or parts[:1]
        if len(parts) == 1:
            return parts[0]
        return cls(*(np.concatenate(own) for own in zip(*(vars(part).values() for part in parts), strict=True)))


class Stepper:
    """`policy` is by start. With `overdraws`, a tank gives fuel beyond its stock, so that the need can be counted."""

    sheds = False

    def __init__(
        self, book: DispatchBook, run: IslandRun, starts: Starts, policy: Integers, overdraws: bool = False
    ) -> None:
        self.book, self.fleet, self.policy, self.overdraws, fleet = book, book.fleet, policy, overdraws, book.fleet
        self.run, self.starts = replace(run, islands=fleet.alone), run.begun(starts)
        self.steps, (self.floor, self.top) = run.steps(starts.boundary), run.energy_limits_mwh(starts)
        self.shed_h = starts.shed_h if isinstance(starts, SheddingStarts) else None
        self.drains = bool(fleet.storage.drains.any())
        self.lowest, self.needed = (run.lowest_mwh(starts), run.needed_mwh(starts)) if self.drains else [self.floor] * 2
        self.first_mw = np.where(starts.on, self.starts.p_mw[:, : starts.on.shape[1]], np.nan)[:, fleet.among_units]
        self.by_charge = np.array([one.by_charge for one in POLICIES])[policy]
        self.runs_all = np.array([one.starts == "all" for one in POLICIES])[policy]
        self.margin_mwh = np.nan_to_num(fleet.storage.forming_e_mwh, posinf=0) * fleet.storage.grid_forming
        self.tolerance_mwh = STRICTNESS * RELATIVE_TOLERANCE * book.scale_mw
        self.filled = np.diff(fleet.tanks.deliveries(np.append(run.start_h[0], run.start_h)), axis=0) > 0

    def begun(self) -> Progress:
        """A row for each start, with nothing out."""
        fleet, starts, count = self.fleet, self.starts, len(self.starts)
        on, p_mw = starts.on[:, fleet.among_units], starts.p_mw[:, fleet.columns]
        return Progress(
            start=np.arange(count),
            failed=np.zeros(count, dtype=bool),
            out=np.zeros(p_mw.shape, dtype=bool),
            p_mw=p_mw,
            now_mw=p_mw.copy(),
            e_mwh=starts.e_mwh.copy(),
            fuel=np.tile(fleet.tanks.stock, (count, 1)),
            on=on,
            was_on=on.copy(),
            hours=starts.hours[:, fleet.among_units],
            ready_h=np.where(on, 0.0, fleet.delay_h),
            subinterval=np.zeros(count, dtype=int),
            end_h=np.zeros(count),
            left_h=np.zeros(count),
            changes=np.zeros(count, dtype=int),
        )

    def enter(self, rows: Progress, subinterval: int | Integers, which: Mask | bool = True) -> None:
        run, fleet, each = self.run, self.fleet, np.asarray(which)[..., None]
        rows.subinterval, rows.changes = (
            np.where(which, subinterval, rows.subinterval),
            np.where(which, 0, rows.changes),
        )
        rows.end_h, rows.left_h = (
            run.end_h[rows.subinterval],
            np.where(which, run.length_h[rows.subinterval], rows.left_h),
        )
        rows.fuel = np.where(each & self.filled.take(rows.subinterval, axis=0), fleet.tanks.stock, rows.fuel)
        rows.p_mw = np.where(each, np.where(fleet.tied, rows.now_mw, np.nan), rows.p_mw)
        rows.was_on = np.where(each, rows.on, rows.was_on)

    def decided(self, rows: Progress, hasty: bool = False) -> tuple[Integers, Mask]:
        """By row: its state, and whether that holds only until a storage meets a limit.

        Where spreading the stored energy over the sub-interval fails, it may still serve a part of it, unless `hasty`.
        """
        if self.shed_h is not None:
            cells, shed = (rows.start, rows.subinterval), self.shed_h[rows.start] <= rows.now_h[:, None] + INSTANT_H
            stage, period = self.run.stage[shed.sum(axis=1), rows.subinterval], self.run.period
            self.steps[cells] = self.steps[cells] % period + period * stage
        may_follow = rows.changes < MOST_CHANGES
        follows = may_follow & (self.by_charge[rows.start] == 0)
        recurs = follows & (not self.sheds)
        state = self.book(self.asked(rows, follows), recurs * (len(self.run) - 1 - rows.subinterval))
        if (again := np.flatnonzero((self.book.states.fault[state] > 0) & ~follows & ~rows.failed)).size and not hasty:
            again = again[rows.changes[again] < MOST_CHANGES + 2 * len(self.fleet.storage)]
            follows[again] = True
            state[again] = self.book(self.asked(rows[again], follows[again]))
        return state, follows

    def asked(self, rows: Progress, follows: Mask) -> Asked:
        """While its limits are followed, a storage gives either all that it can, or nothing."""
        fleet, units, steps = self.fleet, self.fleet.of_units, self.steps[rows.start, rows.subinterval]
        before = self.steps[rows.start, np.maximum(rows.subinterval - 1, 0)]
        now = Subinterval(rows.subinterval, steps, before, self._until_ready_h(rows)[:, None])
        low, high = fleet.low_mw.take(steps, axis=0), fleet.high_mw.take(steps, axis=0)
        of_storage = self._of_storage(rows, now, follows[:, None], low, high)

        started = rows.on | (rows.ready_h <= (rows.now_h + INSTANT_H)[:, None])
        started &= ((rows.fuel <= 0) @ fleet.tanks.feeds.T == 0) | self.overdraws
        state = UnitState(rows.on, rows.hours, rows.was_on, rows.p_mw[:, units], self.first_mw[rows.start], started)
        least, most, may_run, must_run = unit_range(
            self.run, fleet.units.at(steps), now, (low[:, units], high[:, units]), state
        )
        may_run &= ~rows.out[:, units]
        low[:, units], high[:, units] = least * may_run, most * may_run
        policy = self.policy[rows.start]
        # Within a sub-interval no unit stops by choice. Else one would chatter beside a storage that is all but empty.
        stays_on = rows.on & may_run & (self.runs_all[rows.start] | (rows.changes > 0))[:, None]
        members, sheds = np.hstack([may_run, ~rows.out[:, fleet.of_storage]]), np.full(len(rows), self.sheds)
        rank = self._rank(rows) * may_run
        return Asked(steps, policy, sheds, low, high, members, must_run & may_run, stays_on, rank, *of_storage)

    def _of_storage(
        self, rows: Progress, now: Subinterval, follows: Mask, low: Floats, high: Floats
    ) -> tuple[Mask, Floats, Floats]:
        """Narrows its limits. Returns whether it forms a grid, what it gives while others can, and its share."""
        fleet, stores, e_mwh = self.fleet, self.fleet.of_storage, rows.e_mwh
        if not len(fleet.storage):
            return e_mwh > 0, e_mwh, e_mwh
        storage, works = fleet.storage.at(now.step), ~rows.out[:, stores]
        floor, needed, top = (limit[rows.start, rows.subinterval] for limit in (self.floor, self.needed, self.top))

        def usable_mwh(limit: Floats, side: int, near_mwh: Floats) -> Floats:
            """Near its limit, only the drain counts."""
            is_near = np.abs(e_mwh - limit) <= near_mwh
            exact = side * storage.usable_mwh(e_mwh, np.where(is_near, e_mwh, limit), now.length_h)
            exact = exact if self.drains else exact.clip(0)
            return np.nan_to_num(np.where(follows & (side * (e_mwh - limit) > near_mwh), 1e30, exact)) * works

        spare, room = usable_mwh(needed, 1, EMPTY * fleet.capacity_mwh), usable_mwh(top, -1, FULL * fleet.capacity_mwh)
        limits, before = (low[:, stores], high[:, stores]), np.where(works, rows.p_mw[:, stores], np.nan)
        low[:, stores], high[:, stores] = storage_range(self.run, storage, now, limits, before, spare, room)
        above, kept_mwh = e_mwh - floor, floor + KEPT * self.margin_mwh
        free = storage.usable_mwh(e_mwh, np.where(above < REGAINED * self.margin_mwh, kept_mwh, e_mwh), now.length_h)
        free = np.where(e_mwh > kept_mwh + EMPTY * fleet.capacity_mwh, usable_mwh(kept_mwh, 1, 0 * spare), free)
        kept_mw = free * np.where(free > 0, storage.efficiency_discharge, 1 / storage.efficiency_charge) / now.length_h
        kept_mw = np.fmin(np.maximum(np.where(self.margin_mwh > 0, kept_mw, np.inf), low[:, stores]), high[:, stores])

        share, power = fleet.capacity_mwh * (spare > 0), self.by_charge[rows.start, None]
        if power.any():
            left_mwh = np.nan_to_num(e_mwh - needed).clip(0) * storage.efficiency_discharge * works
            endurance = left_mwh / np.maximum(-storage.p_min_mw, 1e-12)
            endurance /= np.maximum(endurance.max(axis=1, keepdims=True), 1e-300)
            share = np.where(power > 0, left_mwh * endurance ** (power - 1).clip(0), share)
        # An island that has gone dark comes back with the sun, on the last of its stored energy.
        forms = (above >= storage.forming_e_mwh * (1 - FORMING_TOLERANCE)) | (rows.failed[:, None] & (above >= 0))
        return forms & works, kept_mw, share

    def _rank(self, rows: Progress) -> Integers:
        """By unit: the fullest tank goes first, so that all are there for a late peak.

        One that runs keeps its place until its fuel has halved, since each start may fail.
        """
        fleet = self.fleet
        if fleet.stocked.sum() < 2:
            return np.zeros(rows.on.shape, dtype=int)
        left = np.where(fleet.stocked, rows.fuel.clip(None, 1e30), 0.0)
        if self.overdraws:
            level = (left / np.where(fleet.stocked, fleet.tanks.stock, 1).clip(1e-9)) @ fleet.tanks.feeds.T
        else:
            level = np.floor(np.log2((left / fleet.most_fuel_per_h.clip(1e-30)).clip(1e-9))) @ fleet.tanks.feeds.T
            level += 0.5 * rows.on
        level[:, np.isinf(fleet.units.fuel_stock)] = -np.inf
        return np.asarray((level[:, None] > level[..., None]).sum(axis=2) * np.isfinite(fleet.units.fuel_stock))

    def _until_ready_h(self, rows: Progress) -> Floats:
        """To the sub-interval's end, or until a further unit can run or a tier is shed."""
        times_h = rows.ready_h if self.shed_h is None else np.hstack([rows.ready_h, self.shed_h[rows.start]])
        wait_h = times_h - rows.now_h[:, None]
        return np.minimum(rows.left_h, _least(np.where(wait_h > INSTANT_H, wait_h, np.inf)))

    def advance(self, rows: Progress, state: Integers, follows: Mask, given_h: Floats | None = None) -> Floats:
        """To the next moment at which the dispatch must change, or by `given_h` where that is set. Returns how far."""
        fleet, storage, cells = self.fleet, self.fleet.storage, (state[:, None], self.fleet.columns)
        p_mw, on = self.book.states.p_mw[cells], self.book.states.on[cells][:, fleet.of_units]
        burnt, span_h = fleet.tanks.burnt_per_h(p_mw[:, fleet.of_units].clip(0), on), self._until_ready_h(rows)
        with np.errstate(divide="ignore", invalid="ignore"):
            # Round-off must not end a run that has exactly what it needs.
            runs_dry = burnt * span_h[:, None] > rows.fuel + STRICTNESS * RELATIVE_TOLERANCE * fleet.tanks.stock
            dry_h = np.where(runs_dry & (burnt > 0) & (not self.overdraws), rows.fuel.clip(0) / burnt, np.inf)
            limit_h = np.where(follows, self._until_limit_h(rows, p_mw[:, fleet.of_storage], span_h), np.inf)
        span_h = np.minimum(span_h, np.minimum(limit_h, _least(dry_h)))
        span_h = span_h if given_h is None else np.where(np.isnan(given_h), span_h, given_h)
        rows.changes += limit_h <= span_h
        span, steps = span_h[:, None], self.steps[rows.start, rows.subinterval]
        rows.left_h = np.where(rows.left_h - span_h > INSTANT_H, rows.left_h - span_h, 0.0)
        rows.e_mwh += storage.gained_mwh(rows.e_mwh, p_mw[:, fleet.of_storage], span, steps)
        rows.fuel = np.where(dry_h <= span, 0.0, rows.fuel - burnt * span)
        rows.hours = np.where(on == rows.on, rows.hours, 0.0) + span
        rows.on, rows.now_mw = on, p_mw
        return span_h

    def _until_limit_h(self, rows: Progress, p_mw: Floats, span_h: Floats) -> Floats:
        """Until a storage is full, empty or down to what it keeps. Infinite if none gets there within the span."""
        storage, near_mwh = self.fleet.storage, EMPTY * self.fleet.capacity_mwh
        if not len(storage):
            return span_h + np.inf
        floor, needed, top = (limit[rows.start, rows.subinterval] for limit in (self.floor, self.needed, self.top))
        rate_mw = storage.stored_mw(p_mw) - storage.drain_mw(rows.e_mwh, self.steps[rows.start, rows.subinterval])
        kept_mwh = np.maximum(floor + KEPT * self.margin_mwh, needed)
        lower = np.where(rows.e_mwh > kept_mwh + near_mwh, kept_mwh, needed)
        stock_mwh = np.where(rate_mw > 0, top - rows.e_mwh, rows.e_mwh - lower)
        beyond = np.abs(rate_mw) * storage.effective_h(span_h[:, None]) > stock_mwh + self.tolerance_mwh
        return _least(np.where(beyond & (stock_mwh > near_mwh), storage.hours_for(stock_mwh / np.abs(rate_mw)), np.inf))

    def misses_a_withdrawal(self, rows: Progress) -> Mask:
        if not self.drains:
            return np.zeros(len(rows), dtype=bool)
        below = rows.e_mwh < self.lowest[rows.start, rows.subinterval] - 2 * self.tolerance_mwh
        return np.asarray((below & ~rows.out[:, self.fleet.of_storage]).any(axis=1))


def _least(values: Floats) -> Floats:
    """Of each row, NaN left out. With few columns this is many times as fast as numpy's own."""
    found = np.full(len(values), np.inf)
    for column in values.T:
        np.fmin(found, column, out=found)
    return found
