"""Runs in which units fail. Each follows the run that the judge of autonomy has found, until something fails."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands import policies
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.simulation import Attempts
from pp_reserve.physics.islands.stepper import Stepper
from pp_reserve.physics.outages.histories import Chance, Histories
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


class FailingStepper(Stepper):
    """
    Args:
        grace_h: Until then, load that is not served is no failure, unless the units have brought the supply back.
        response_h: If given, what runs must take over from a unit that fails, with that much time to ramp.
    """

    sheds = True
    before_switching: FailingStepper | None = None  # the islands of the first instant, where they differ

    def __init__(
        self,
        book: DispatchBook,
        run: IslandRun,
        starts: Starts,
        unfailing: Attempts,
        grace_h: float,
        response_h: float | None,
    ) -> None:
        plain = policies.LEAST_FUEL if book.fleet.stocked.any() else policies.FEWEST
        super().__init__(
            book, run, starts, np.where(unfailing.policy < policies.LEAST_LOSSES[0], unfailing.policy, plain)
        )
        self.unfailing, self.grace_h, self.response_h, units = unfailing, grace_h, response_h, book.fleet.units
        self.out_rate = np.append(units.forced_outage_rate, book.fleet.storage.forced_outage_rate)
        self.out_rate *= run.islands.elements.available[:, book.fleet.columns].any(axis=0)
        self.start_risk, self.hazard_per_h = (
            units.failure_to_start * units.committable,
            1 / units.mean_time_to_failure_h,
        )
        self.fragile = np.flatnonzero((self.start_risk > 0) | (self.hazard_per_h > 0))

    def failures_within(self, hours: float) -> float:
        """How many failures an outage has on average, if every unit starts once and runs throughout."""
        return float(self.out_rate.sum() + self.start_risk.sum() - np.expm1(-hours * self.hazard_per_h).sum())

    def histories(self, chosen: Integers) -> Histories:
        """One for each of these starts, with nothing out."""
        rows, count = self.begun()[chosen], len(chosen)
        return Histories(
            **vars(rows),
            weight=np.ones(count),
            lost_mwh=np.zeros(count),
            lost_squared=np.zeros(count),
            is_served=np.ones(count, dtype=bool),
            is_back=np.full(count, self.response_h is not None),
            segment=np.zeros(count, dtype=int),
            proven=rows.on.copy(),
            exposed=np.zeros(rows.on.shape, dtype=bool),
        )

    def with_outages(self, rows: Histories, chance: Chance, planned_mw: Floats) -> Histories:
        """Split by what is out beforehand. The plan, with these powers by start x element, has not known of it."""
        for member in np.flatnonzero(self.out_rate).tolist():
            taken = chance.part(rows.weight, self.out_rate[member])
            without = rows[source := np.flatnonzero(taken)]
            without.weight, without.out[:, member], rows.weight = taken[source], True, rows.weight - taken
            rows = Histories.joined([rows[np.flatnonzero(rows.weight > 0)], without])
        if first := self.before_switching:
            same = first.histories(rows.start)
            same.out = rows.out @ (self.fleet.columns[:, None] == first.fleet.columns)
            first.begin_without(same, planned_mw)
            rows.failed |= same.failed
        self.begin_without(rows, planned_mw)
        return rows

    def begin_without(self, rows: Histories, planned_mw: Floats) -> None:
        self.enter(rows, 0)
        was_running = np.hstack([rows.on, np.ones(rows.e_mwh.shape, dtype=bool)])
        self._take_over(rows, (rows.out & was_running).any(axis=1), rows.on, planned_mw[rows.start])

    def through(self, rows: Histories, number: int, chance: Chance) -> Histories:
        """To the end of this sub-interval."""
        self.enter(rows, number)
        rows.exposed[:], done, states = False, [], self.book.states
        while len(rows):
            state, follows, given_h = self._followed(rows)
            fallen = self._failures(rows, state, chance)
            if len(kept := np.flatnonzero(rows.weight > 0)) < len(rows):
                rows, state, follows, given_h = rows[kept], state[kept], follows[kept], given_h[kept]
            lost_mwh, fails = (
                states.lost_mw[state] * self.advance(rows, state, follows, given_h),
                states.fault[state] > 0,
            )
            rows.lost_squared += lost_mwh * (2 * rows.lost_mwh + lost_mwh)
            rows.lost_mwh += lost_mwh
            is_late = rows.is_back | (rows.now_h > self.grace_h + INSTANT_H)
            rows.failed |= (fails & is_late) | self.misses_a_withdrawal(rows)
            rows.is_served, rows.proven = ~fails, rows.on.copy()
            rows.is_back = rows.is_back | self._is_served_by_units(state)
            goes_on = rows.left_h > 0
            done.append(rows[np.flatnonzero(~goes_on)] if goes_on.any() else rows)
            rows = Histories.joined([rows[np.flatnonzero(goes_on)], *fallen])
        return self._merged(Histories.joined(done))

    def _is_served_by_units(self, state: Integers) -> Mask:
        """A storage that bridges the wait could as well have stayed idle, so it does not end the first interruption."""
        states, stores = self.book.states, self.fleet.columns[self.fleet.of_storage]
        discharges = states.p_mw[state[:, None], stores] < -RELATIVE_TOLERANCE * self.book.scale_mw
        forms = states.on[state[:, None], np.flatnonzero(self.book.run.islands.units.grid_forming)]
        return np.asarray((states.fault[state] == 0) & forms.any(axis=1) & ~discharges.any(axis=1))

    def _followed(self, rows: Histories) -> tuple[Integers, Mask, Floats]:
        """As `decided`, with how long the state of the unfailing run holds. That is NaN for a row that has left it."""
        runs, now_h = self.unfailing.runs, rows.now_h
        rows.segment += (rows.segment >= 0) & (runs.edges_h[rows.start, rows.segment + 1] <= now_h + INSTANT_H)
        rows.segment[now_h >= runs.edges_h[rows.start, 0] + self.unfailing.hours[rows.start] - 1e-8] = -1
        state = runs.state[rows.start, rows.segment]
        rows.segment[(self.book.states.on[state[:, None], self.fleet.columns] & rows.out).any(axis=1)] = -1
        given_h = np.minimum(runs.edges_h[rows.start, rows.segment + 1] - now_h, rows.left_h)
        follows = np.zeros(len(rows), dtype=bool)
        if (left := np.flatnonzero(rows.segment < 0)).size:
            (state[left], follows[left]), given_h[left] = self.decided(rows[left]), np.nan
        return state, follows, given_h

    def _failures(self, rows: Histories, state: Integers, chance: Chance) -> list[Histories]:
        """A unit that is to run may not start, or not last the sub-interval. Then it is lost from this moment on.

        That weight is taken from the rows, and returned as histories that need another dispatch.
        """
        if not self.fragile.size:
            return []
        fallen, sources, started, on = [], [], [], self.book.states.on[state[:, None], self.fleet.among_units]
        for unit in self.fragile:
            running = -np.expm1(-self.hazard_per_h[unit] * rows.left_h * ~rows.exposed[:, unit])
            for has_started, risk in enumerate((self.start_risk[unit] * ~rows.proven[:, unit], running)):
                taken = chance.part(rows.weight, on[:, unit] * risk) if risk.any() else np.zeros(len(rows))
                own = rows[source := np.flatnonzero(taken)]
                own.weight, own.out[:, unit], rows.weight = taken[source], True, rows.weight - taken
                fallen.append(own)
                sources.append(source)
                started.append(np.full(len(source), bool(has_started)))
            rows.proven[:, unit] |= on[:, unit]
            rows.exposed[:, unit] |= on[:, unit]
        if len(lost := Histories.joined(fallen)):
            source, had_started = np.concatenate(sources), np.concatenate(started)
            # Units that stand still are called only now. One that has just become ready stands in for a start that
            # fails, but a unit that runs fails later than that.
            now_h, running = lost.now_h[:, None], on[source] | lost.on
            unwarned = ~running & (lost.ready_h < now_h + np.where(had_started, INSTANT_H, -INSTANT_H)[:, None])
            lost.ready_h, lost.segment[:] = np.where(unwarned, now_h + self.fleet.delay_h, lost.ready_h), -1
            lost.is_back |= had_started & self._is_served_by_units(state[source])
            self._take_over(lost, had_started, running, self.book.states.p_mw[state[source]])
        return [lost]

    def _take_over(self, rows: Histories, which: Mask, running: Mask, p_mw: Floats) -> None:
        """Of these histories, those fail in which what is running cannot carry the critical load at once."""
        fleet, units = self.fleet, self.fleet.of_units
        if self.response_h is not None and (cases := np.flatnonzero(which & ~rows.failed)).size:
            asked, elements = self.asked(rows[cases], cases >= 0), self.book.run.islands.elements
            running, now_mw = running[cases] | ~fleet.units.committable, (elements.sign * p_mw[cases])[:, fleet.columns]
            low, high = (
                np.clip(
                    now_mw + side * np.where(fleet.rigid, 0, ramp[asked.step][:, fleet.columns] * 60 * self.response_h),
                    asked.low_mw,
                    asked.high_mw,
                )
                for side, ramp in ((-1, elements.ramp_down_mw_per_min), (1, elements.ramp_up_mw_per_min))
            )
            asked.may_run[:, units] &= running
            low, high = np.fmax(low, asked.low_mw), np.fmin(high, asked.high_mw)
            asked = asked._replace(
                low_mw=low, high_mw=high, must_run=asked.must_run & running, stays_on=asked.may_run[:, units]
            )
            state = self.book(asked)
            rows.failed[cases] = self.book.states.fault[state] > 0
        rows.on &= ~rows.out[:, units]

    def _merged(self, rows: Histories) -> Histories:
        """Forget what can no longer matter, so that more histories are alike."""
        fleet, out = self.fleet, rows.out[:, self.fleet.of_units]
        is_idle = ~out @ fleet.tanks.feeds == 0
        rows.fuel = np.where(
            is_idle | (rows.fuel > fleet.most_fuel_per_h * (self.run.end_h[-1] - rows.end_h[:, None])),
            np.inf,
            rows.fuel,
        )
        rows.hours = np.minimum(rows.hours, np.where(rows.on, fleet.units.min_up_h, fleet.units.min_down_h)) * ~out
        rows.ready_h = rows.ready_h * (~out & (rows.ready_h >= rows.end_h[:, None] - INSTANT_H))
        amounts = [rows.e_mwh / self.book.scale_mw, rows.hours, rows.fuel, rows.ready_h, rows.now_mw[:, fleet.tied]]
        is_back = rows.is_back | (rows.end_h > self.grace_h + INSTANT_H)
        flags = np.column_stack([rows.out, rows.on, rows.is_served, is_back, rows.segment < 0])
        return rows.merged(flags, np.hstack(amounts).round(9))
