"""The histories of an outage, moved on a stretch at a time.

Within a stretch, a dispatch holds until a storage or a tank meets its limit, or a unit has had the time to start.
So it depends on little more than which units can run and which storage is empty or full, and histories share it.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands.ranges import Stretch, UnitState, storage_range, unit_range
from pp_reserve.physics.outages.dispatch_book import Asked, DispatchBook, Entries
from pp_reserve.physics.outages.histories import Chance, Histories
from pp_reserve.physics.outages.policies import POLICIES
from pp_reserve.system.forming import FORMING_TOLERANCE
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.stretches import INSTANT_H

# Shares of its capacity within which a storage is empty and full, and of a stretch that is too short to count.
EMPTY, FULL, TOO_SHORT = 1e-9, 1e-4, 1e-5
# So many of these limits are followed within a stretch. After that, what is left is spread over the rest of it.
MOST_CHANGES = 3
STRANDED = 0.02  # of its capacity: energy that is worth another try


class Course:
    """
    Args:
        policy: By start, a position in POLICIES.
        grace_h: For so long after the islanding, load that is not served is no failure.
        response_h: If given, what runs must take over from a unit that fails, with that much time to ramp.
    """

    def __init__(
        self, book: DispatchBook, starts: Starts, policy: Integers, grace_h: float, response_h: float | None
    ) -> None:
        self.book, self.fleet, self.run, fleet = book, book.fleet, book.fleet.run, book.fleet
        self.policy, self.grace_h, self.response_h = policy, grace_h, response_h
        self.starts = starts = book.run.begun(starts)
        self.planned_mw, self.was_on = starts.p_mw[:, fleet.columns], starts.on[:, fleet.among_units]
        self.first_mw = np.where(self.was_on, self.planned_mw[:, fleet.of_units], np.nan)
        self.floor_mwh = np.fmin(fleet.storage.e_min_mwh[np.maximum(starts.boundary - 1, 0)], starts.e_mwh)
        self.top_mwh = np.fmax(fleet.storage.e_max_mwh[np.maximum(starts.boundary - 1, 0)], starts.e_mwh)
        self.withdrawn = np.asarray(fleet.storage.withdrawal_mw.any(axis=0))
        self.trips = (book.run.lowest_mwh(starts), book.run.needed_mwh(starts)) if self.withdrawn.any() else None
        elements = book.run.islands.elements
        ramps = [elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min]
        self.tied = np.asarray(np.isfinite([ramp[:, fleet.columns] for ramp in ramps]).any(axis=(0, 1)))
        self.tied[fleet.of_units] |= np.isfinite(fleet.units.shutdown_p_mw).any(axis=0)
        self.most_changes = np.array([0 if one.evenly else MOST_CHANGES for one in POLICIES])[policy]
        self.number, self.end_h, self.steps, self.steps_before = 0, 0.0, starts.boundary, starts.boundary

    def begun(self, chosen: Integers) -> Histories:
        """One history for each of these starts, with nothing out."""
        fleet, count, on = self.fleet, len(chosen), self.was_on[chosen]
        return Histories(
            start=chosen,
            weight=np.ones(count),
            failed=np.zeros(count, dtype=bool),
            lost_mwh=np.zeros(count),
            lost_squared=np.zeros(count),
            out=np.zeros((count, len(fleet.columns)), dtype=bool),
            p_mw=self.planned_mw[chosen],
            e_mwh=self.starts.e_mwh[chosen],
            primed=np.zeros((count, len(fleet.storage)), dtype=bool),
            on=on,
            hours=self.starts.hours[chosen][:, fleet.among_units],
            fuel=np.tile(fleet.units.fuel_stock, (count, 1)),
            ready_h=np.where(on, 0.0, fleet.delay_h),
            left_h=np.zeros(count),
            changes=np.zeros(count, dtype=int),
            now_mw=self.planned_mw[chosen],
            proven=on.copy(),
            exposed=np.zeros(on.shape, dtype=bool),
        )

    def with_outages(self, rows: Histories, chance: Chance, planned_mw: Floats) -> Histories:
        """Split by what is out beforehand. The plan, with these powers by start x element, has not known of it."""
        for member in np.flatnonzero(self.fleet.out_rate).tolist():
            rows = Histories.joined(list(_split(rows, chance, self.fleet.out_rate[member], member)))
        self._enter(rows, 0)
        was_running = np.hstack([rows.on, np.ones(rows.primed.shape, dtype=bool)])
        self._take_over(
            rows, (rows.out & was_running).any(axis=1), rows.on, planned_mw[np.ix_(rows.start, self.fleet.columns)]
        )
        return rows

    def through(self, rows: Histories, number: int, chance: Chance | None) -> Histories:
        """To the end of this stretch. With no `chance`, nothing fails."""
        self._enter(rows, number)
        done = []
        while len(rows):
            found, fallen = self.book(self._asked(rows)), list[Histories]()
            if chance and self.fleet.fragile.size:
                rows, found, fallen = self._with_failures(rows, found, chance)
            self._advance(rows, found)
            goes_on = rows.left_h > 0
            done.append(rows[np.flatnonzero(~goes_on)] if goes_on.any() else rows)
            rows = Histories.joined([rows[np.flatnonzero(goes_on)], *fallen])
        return self._tidied(Histories.joined(done), chance is not None)

    def stranded(self, rows: Histories) -> Mask:
        """Whether stored energy is left."""
        return np.asarray((self._spare_and_room(rows)[0] > STRANDED * self.fleet.capacity_mwh).any(axis=1))

    def _enter(self, rows: Histories, number: int) -> None:
        run, count = self.run, len(self.run.islands.horizon)
        self.number, self.end_h = number, run.start_h[number] + run.length_h[number]
        self.steps, self.steps_before = (
            (self.starts.boundary + int(run.steps_after[own] + 1e-7)) % count for own in (number, max(number - 1, 0))
        )
        storage = self.fleet.storage
        self._floor = np.fmin(storage.e_min_mwh[self.steps], self.floor_mwh)
        self._top = np.fmax(storage.e_max_mwh[self.steps], self.top_mwh)
        rows.left_h[:], rows.changes[:], rows.exposed[:] = run.length_h[number], 0, False
        rows.primed |= self._spare_and_room(rows)[0] >= storage.forming_e_mwh * (1 - FORMING_TOLERANCE)
        if self.trips:  # it gives nothing that its withdrawals need
            self._floor = np.where(self.withdrawn, self.trips[1][:, number], self._floor)

    def _spare_and_room(self, rows: Histories) -> tuple[Floats, Floats]:
        """NaN where the energy is not known."""
        return rows.e_mwh - self._floor.take(rows.start, axis=0), self._top.take(rows.start, axis=0) - rows.e_mwh

    def _until_ready_h(self, rows: Histories) -> Floats:
        """To the stretch's end, or until a further unit can run."""
        wait_h = rows.ready_h - (self.end_h - rows.left_h)[:, None]
        return np.minimum(rows.left_h, _least(np.where(wait_h > INSTANT_H, wait_h, np.inf)))

    def _asked(self, rows: Histories) -> Asked:
        """While its limits are followed, a storage or a tank gives either all that it can, or nothing."""
        fleet, steps, of_units, of_storage = (
            self.fleet,
            self.steps[rows.start],
            self.fleet.of_units,
            self.fleet.of_storage,
        )
        follows = (rows.changes < self.most_changes[rows.start])[:, None]
        now = Stretch(np.array([self.number]), steps, self.steps_before[rows.start], self._until_ready_h(rows)[:, None])
        low, high = fleet.low_mw.take(steps, axis=0), fleet.high_mw.take(steps, axis=0)

        spare, room = self._spare_and_room(rows)
        has_spare, has_room = spare > EMPTY * fleet.capacity_mwh, room > FULL * fleet.capacity_mwh
        works = ~rows.out[:, of_storage]
        spare, room = (
            np.where(has & works, np.where(follows, np.inf, mwh), 0.0)
            for has, mwh in ((has_spare, spare), (has_room, room))
        )
        if fleet.storage.drains.any():
            spare, room = self._less_the_drain(rows, now, spare, room)
        limits, before = (low[:, of_storage], high[:, of_storage]), np.where(works, rows.p_mw[:, of_storage], np.nan)
        low[:, of_storage], high[:, of_storage] = storage_range(
            self.run, fleet.storage.at(steps), now, limits, before, spare, room
        )

        fuel = np.where(follows & (rows.fuel > 0), np.inf, rows.fuel)
        started = rows.on | (rows.ready_h <= (self.end_h - rows.left_h + INSTANT_H)[:, None])
        state = UnitState(
            rows.on, rows.hours, rows.p_mw[:, of_units], fuel, self.first_mw.take(rows.start, axis=0), started
        )
        least, most, may_run, must_run = unit_range(
            self.run, fleet.units.at(steps), now, (low[:, of_units], high[:, of_units]), state
        )
        may_run &= ~rows.out[:, of_units]
        low[:, of_units], high[:, of_units] = least * may_run, most * may_run
        policy = self.policy[rows.start]
        # Within a stretch no unit stops by choice. Else one would chatter beside a storage that is all but empty.
        stays_on = rows.on & may_run & ((policy == 0) | (rows.changes > 0))[:, None]
        share = np.where(follows, fleet.capacity_mwh * (spare > 0), spare.clip(0))
        members = np.hstack([may_run, works])
        return Asked(steps, policy, low, high, members, must_run & may_run, stays_on, rows.primed & works, share)

    def _less_the_drain(self, rows: Histories, now: Stretch, spare: Floats, room: Floats) -> tuple[Floats, Floats]:
        """A spare below 0 is charged, for a withdrawal. Self-discharge alone may take a storage below its floor."""
        storage, works = self.fleet.storage, ~rows.out[:, self.fleet.of_storage]
        usable = storage.usable_mwh(rows.e_mwh, self._floor.take(rows.start, axis=0), now.length_h, now.step)
        usable = np.where(self.withdrawn, np.nan_to_num(usable), np.minimum(usable, spare).clip(0))
        limited = storage.drains & works & np.isfinite(spare)
        return np.where(limited, np.nan_to_num(usable), spare), room + storage.withdrawal_mw[
            now.step
        ] * now.length_h * works

    def _with_failures(
        self, rows: Histories, found: Entries, chance: Chance
    ) -> tuple[Histories, Entries, list[Histories]]:
        """A unit that is to run may not start, or not last the stretch. Then it is lost from this moment on.

        Returns the histories in which this dispatch holds, and those that need another.
        """
        fleet, fallen, sources, had_started = self.fleet, [], [], []
        for unit in fleet.fragile:
            runs = found.on[:, unit]
            at_start = fleet.start_risk[unit] * ~rows.proven[:, unit]
            running = -np.expm1(-fleet.hazard_per_h[unit] * rows.left_h * ~rows.exposed[:, unit])
            for started, risk in enumerate((at_start, running)):
                taken = chance.part(rows.weight, runs * risk) if risk.any() else np.zeros(len(rows))
                own = rows[source := np.flatnonzero(taken)]
                own.weight, own.out[:, unit] = taken[source], True
                fallen.append(own)
                sources.append(source)
                had_started.append(np.full(len(source), bool(started)))
                rows.weight = rows.weight - taken
            rows.proven[:, unit] |= runs
            rows.exposed[:, unit] |= runs
        lost = Histories.joined(fallen)
        if len(lost):
            self._after_failure(lost, found.at(np.concatenate(sources)), np.concatenate(had_started))
        if len(kept := np.flatnonzero(rows.weight > 0)) < len(rows):
            rows, found = rows[kept], found.at(kept)
        return rows, found, [lost]

    def _after_failure(self, rows: Histories, meant: Entries, had_started: Mask) -> None:
        """Units that stand still are called only now.

        One that has just become ready stands in for a start that fails. A unit that runs fails later than that.
        """
        now_h = (self.end_h - rows.left_h)[:, None]
        called_h = now_h + np.where(had_started, INSTANT_H, -INSTANT_H)[:, None]
        unwarned = ~meant.on & ~rows.on & (rows.ready_h < called_h)
        rows.ready_h = np.where(unwarned, now_h + self.fleet.delay_h, rows.ready_h)
        self._take_over(rows, had_started, meant.on | rows.on, meant.p_mw)

    def _take_over(self, rows: Histories, which: Mask, running: Mask, p_mw: Floats) -> None:
        """Of these histories, those fail in which what is running cannot carry the critical load at once."""
        fleet, units = self.fleet, self.fleet.of_units
        if self.response_h is not None and (cases := np.flatnonzero(which & ~rows.failed)).size:
            asked, elements = self._asked(rows[cases]), self.book.run.islands.elements
            running = running[cases] | ~fleet.units.committable
            now_mw = elements.sign[fleet.columns] * p_mw[cases]
            low, high = (
                np.clip(
                    now_mw
                    + side * np.where(fleet.rigid, 0, ramp[np.ix_(asked.step, fleet.columns)] * 60 * self.response_h),
                    asked.low_mw,
                    asked.high_mw,
                )
                for side, ramp in ((-1, elements.ramp_down_mw_per_min), (1, elements.ramp_up_mw_per_min))
            )
            asked.may_run[:, units] &= running
            asked = asked._replace(
                low_mw=np.fmax(low, asked.low_mw),
                high_mw=np.fmin(high, asked.high_mw),
                must_run=asked.must_run & running,
            )
            rows.failed[cases] = self.book(asked._replace(stays_on=asked.may_run[:, units])).failed
        rows.on &= ~rows.out[:, units]

    def _advance(self, rows: Histories, found: Entries) -> None:
        """To the next moment at which the dispatch must change."""
        fleet, units = self.fleet, self.fleet.units
        stored_mw = fleet.storage.stored_mw(found.p_mw[:, fleet.of_storage])
        burnt = units.fuel_per_mwh * found.p_mw[:, fleet.of_units].clip(0) + units.fuel_per_h * found.on
        (spare, room), span_h = self._spare_and_room(rows), self._until_ready_h(rows)
        storage, drains = fleet.storage, fleet.storage.drains.any()
        if drains:
            stored_mw -= storage.drain_mw(rows.e_mwh, self.steps[rows.start])
        with np.errstate(divide="ignore", invalid="ignore"):
            stock_h = np.where(stored_mw > 0, room, spare) / np.abs(stored_mw)
            if drains:  # a limit that it has reached already changes nothing
                ahead = np.where(stored_mw > 0, room > FULL * fleet.capacity_mwh, spare > EMPTY * fleet.capacity_mwh)
                stock_h = np.where(ahead | ~storage.drains, storage.hours_for(stock_h), np.inf)
            lasts_h = np.minimum(_least(stock_h), _least(rows.fuel / burnt))
        follows = rows.changes < self.most_changes[rows.start]
        meets = follows & (lasts_h < span_h - TOO_SHORT * self.run.length_h[self.number])
        span_h = np.where(meets, lasts_h.clip(0), span_h)

        lost_mwh, span = found.lost_mw * span_h, span_h[:, None]
        rows.lost_squared += lost_mwh * (2 * rows.lost_mwh + lost_mwh)
        rows.lost_mwh += lost_mwh
        rows.left_h = np.where(rows.left_h - span_h > INSTANT_H, rows.left_h - span_h, 0.0)
        rows.failed |= found.failed & (self.end_h - rows.left_h > self.grace_h + INSTANT_H)
        rows.changes += meets
        if drains:
            most_mwh = np.where(storage.drains, np.inf, spare.clip(0))
            rows.e_mwh += np.clip(stored_mw * storage.effective_h(span), -most_mwh, room.clip(0))
            rows.failed |= self._misses_a_withdrawal(rows)
        else:
            rows.e_mwh += np.clip(stored_mw * span, -spare.clip(0), room.clip(0))
        left = rows.fuel - burnt * span
        rows.fuel = np.where(left > burnt * INSTANT_H, left, 0.0)
        rows.hours = np.where(found.on == rows.on, rows.hours, 0.0) + span
        rows.on, rows.proven, rows.now_mw = found.on, found.on.copy(), found.p_mw

    def _misses_a_withdrawal(self, rows: Histories) -> Mask:
        if not self.trips:
            return np.zeros(len(rows), dtype=bool)
        below = rows.e_mwh < self.trips[0][rows.start, self.number] - FULL * self.fleet.capacity_mwh
        return np.asarray((below & self.withdrawn & ~rows.out[:, self.fleet.of_storage]).any(axis=1))

    def _tidied(self, rows: Histories, merges: bool) -> Histories:
        """Forget what can no longer matter, so that more histories are alike."""
        fleet, out = self.fleet, rows.out[:, self.fleet.of_units]
        rows.p_mw = np.where(self.tied, rows.now_mw, np.nan)
        if not merges:
            return rows[np.argsort(rows.start)]
        left_h = self.run.start_h[-1] + self.run.length_h[-1] - self.end_h
        rows.fuel = np.where(out | (rows.fuel > fleet.most_fuel_per_h * left_h), np.inf, rows.fuel)
        rows.hours = np.minimum(rows.hours, np.where(rows.on, fleet.units.min_up_h, fleet.units.min_down_h)) * ~out
        rows.ready_h = rows.ready_h * (~out & (rows.ready_h >= self.end_h - INSTANT_H))
        amounts = np.hstack(
            [rows.e_mwh / self.book.scale_mw, rows.hours, rows.fuel, rows.ready_h, rows.p_mw[:, self.tied]]
        )
        return rows.merged(np.hstack([rows.out, rows.on, rows.primed]), amounts.round(9))


def _split(rows: Histories, chance: Chance, probability: float, member: int) -> tuple[Histories, Histories]:
    """Those in which this member is there, and those in which it is out."""
    taken = chance.part(rows.weight, probability)
    without = rows[source := np.flatnonzero(taken)]
    without.weight, without.out[:, member] = taken[source], True
    rows.weight = rows.weight - taken
    return rows[np.flatnonzero(rows.weight > 0)], without


def _least(values: Floats) -> Floats:
    """Of each row, NaN left out. With few columns this is many times as fast as numpy's own."""
    found = np.full(len(values), np.inf)
    for column in values.T:
        np.fmin(found, column, out=found)
    return found
