"""Islands run hour by hour from many starting states at once, by simple rules of dispatch.

A run that lasts is a real dispatch, with an AC power flow of every stretch. One that fails proves nothing yet.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.islands.commitment import Choice, commitment
from pp_reserve.physics.islands.energy_bound import lacks_energy
from pp_reserve.physics.islands.merit_order import (
    ALL_ON,
    BY_ENDURANCE,
    CYCLE,
    HOARD,
    MAKE_ROOM,
    Policy,
    keeping_the_grid_formed,
    merit_order,
)
from pp_reserve.physics.islands.ranges import Stretch, UnitState, storage_range, unit_range
from pp_reserve.physics.islands.stretch import carried_out, is_stuck
from pp_reserve.physics.settling import STRICTNESS, Settled, Task
from pp_reserve.progress import report
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.stretches import INSTANT_H
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

MOST_CELLS = 400_000
# The end of a run is followed through this many changes of dispatch within its last stretch.
LAST_PIECES = 3
ROUND_OFF = 1e-9  # of the peak load
AfterFailure = Literal["stop", "go on", "refill"]


class Ending(IntEnum):
    LASTS = 0
    SHORT = 1
    SURPLUS = 2
    EMPTY = 3
    FULL = 4
    NO_FUEL = 5
    DARK = 6
    NETWORK = 7


@dataclass(frozen=True, eq=False)
class Runs:
    """A row for each start. `dispatch` is start x stretch x element, if it was asked for."""

    hours: Floats  # for which critical load is served
    ending: Integers
    stranded: Mask  # whether stored energy was left at the end
    loss_mw: Floats  # start x stretch x island
    dispatch: Dispatch | None

    def __getitem__(self, rows: Integers) -> Runs:
        return Runs(
            self.hours[rows],
            self.ending[rows],
            self.stranded[rows],
            self.loss_mw[rows],
            self.dispatch and self.dispatch.take(rows),
        )

    def improve(self, rows: Integers, other: Runs) -> None:
        """Take the other's runs for these rows, where they last longer."""
        better = other.hours > self.hours[rows] * (1 + 1e-9)
        mine, theirs = ({**vars(runs), **(vars(runs.dispatch) if runs.dispatch else {})} for runs in (self, other))
        for name in mine.keys() - {"dispatch"}:
            mine[name][rows[better]] = theirs[name][better]


def simulate(run: IslandRun, starts: Starts, scale_mw: float, after_failure: AfterFailure = "stop") -> Runs:
    """The longest run that any of the policies gives from each start.

    Args:
        after_failure: "stop" finds the instant at which a run ends. The others give whole stretches and the dispatch.
            They go on to the last stretch: "go on" with what is left, and "refill" with fresh energy, for the losses.
    """
    units, storage = run.islands.units, run.islands.storage
    found = _in_chunks(run, starts, scale_mw, HOARD, after_failure)
    stocked = np.isfinite(units.fuel_stock).any()
    open_ended = found.ending != Ending.LASTS
    if after_failure == "refill" and (rows := np.flatnonzero(open_ended)).size:
        open_ended[rows] = ~lacks_energy(run, starts[rows], found.loss_mw[rows], scale_mw)
    for policy in (BY_ENDURANCE, ALL_ON, MAKE_ROOM, CYCLE):
        lacks = np.isin(found.ending, (Ending.SHORT, Ending.EMPTY, Ending.NO_FUEL))
        if policy == BY_ENDURANCE:
            worth = lacks & found.stranded & (len(storage) > 1)
        elif policy == ALL_ON:
            worth = np.isin(found.ending, (Ending.NETWORK, Ending.SHORT)) & units.committable.any()
        elif policy == MAKE_ROOM:
            worth = ~lacks | stocked
        else:
            worth = (~lacks & units.committable.any()) | stocked
        if (rows := np.flatnonzero(worth & open_ended & (found.ending != Ending.LASTS))).size:
            found.improve(rows, _in_chunks(run, starts[rows], scale_mw, policy, after_failure))
    return found


def _in_chunks(run: IslandRun, starts: Starts, scale_mw: float, policy: Policy, after_failure: AfterFailure) -> Runs:
    size = max(MOST_CELLS // (len(run.islands.elements) + len(run.islands.network.buses)), 1)
    chunks = range(0, len(starts), size)
    parts = [
        _Simulation(run, starts[first : first + size], scale_mw, policy).runs(
            after_failure, (number, len(chunks)) if policy == HOARD else None
        )
        for number, first in enumerate(chunks)
    ]
    hours, ending, stranded, loss_mw = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("hours", "ending", "stranded", "loss_mw")
    )
    dispatches = [part.dispatch for part in parts if part.dispatch]
    return Runs(hours, ending, stranded, loss_mw, Dispatch.stacked(dispatches) if dispatches else None)


class _Simulation:
    """The state of each run, moved on a stretch at a time."""

    def __init__(self, run: IslandRun, starts: Starts, scale_mw: float, policy: Policy) -> None:
        self.run, self.scale_mw, self.policy, islands = run, scale_mw, policy, run.islands
        starts = run.begun(starts)
        self.steps = run.steps(starts.boundary)
        self.floor, self.top = run.energy_limits_mwh(starts)
        self.drains = bool(islands.storage.drains.any())
        self.lowest = run.lowest_mwh(starts) if self.drains else self.floor
        self.needed = run.needed_mwh(starts) if self.drains else self.floor
        self.was_on_at_first, self.on, self.hours = starts.on, starts.on.copy(), starts.hours.copy()
        self.p_mw, self.e_mwh = starts.p_mw.copy(), starts.e_mwh.copy()
        self.first_mw = np.where(starts.on, starts.p_mw[:, : len(islands.units)], np.nan)
        self.fuel = np.tile(islands.units.fuel_stock, (len(starts), 1))
        self.loss_mw, self.loss_mvar = np.zeros((2, len(starts), islands.zones))
        self.limits_mw = islands.injection_limits_mw
        self.units, self.stores = islands.columns("units"), islands.columns("storage")
        for name in ("live", "fixed_mw", "off_grid", "reactive_range"):
            getattr(islands, name)  # worked out once here, and then only looked up for each stretch

    def runs(self, after_failure: AfterFailure, chunk: tuple[int, int] | None) -> Runs:
        run, count, stops = self.run, len(self.steps), after_failure == "stop"
        hours = np.zeros(count)
        ending = np.zeros(count, dtype=int)
        stranded = np.zeros(count, dtype=bool)
        loss_mw, dispatches = np.zeros((count, len(run), run.islands.zones)), []
        rows, failed_in = np.arange(count), np.zeros(count, dtype=int)
        for number in range(len(run)):
            stretch, length_h = np.full(len(rows), number), np.full(len(rows), run.length_h[number])
            found, fault = self._dispatched(rows, stretch, length_h, self.needed)
            loss_mw[rows, number], new = found.loss_mw, (fault != Ending.LASTS) & (ending[rows] == Ending.LASTS)
            ending[rows[new]], failed_in[rows[new]] = fault[new], number
            stranded[rows[new]] = self._has_energy_left(rows, stretch, length_h, found.dispatch)[new]
            hours[ending == Ending.LASTS] = run.start_h[number] + run.length_h[number] - run.start_h[0]
            kept = np.flatnonzero((fault == Ending.LASTS) | (not stops))
            self._advance(rows[kept], stretch[kept], found.dispatch.take(kept), length_h[kept])
            self.loss_mw[rows], self.loss_mvar[rows] = found.loss_mw, found.loss_mvar
            if after_failure == "refill":
                self.e_mwh[rows[new]] = (self.floor[rows[new], number] + self.top[rows[new], number]) / 2
                self.fuel[rows[new]] = run.islands.units.fuel_stock
            dispatches += [] if stops else [found.dispatch.map(lambda values: values[:, None])]
            if stops and chunk:
                report(share=(chunk[0] + (number + 1) / len(run)) / chunk[1])
            if not (rows := rows[kept]).size:
                break
        if stops:
            self._follow_to_the_end(np.flatnonzero(ending != Ending.LASTS), failed_in, hours, ending)
        return Runs(hours, ending, stranded, loss_mw, None if stops else Dispatch.stacked(dispatches, axis=1))

    def _follow_to_the_end(self, rows: Integers, failed_in: Integers, hours: Floats, ending: Integers) -> None:
        """Add the part of the failed stretch that the energy and the fuel last for."""
        units, storage, left_h = self.run.islands.units, self.run.islands.storage, self.run.length_h[failed_in]
        for _ in range(LAST_PIECES):
            if not rows.size:
                return
            found, fault = self._dispatched(
                rows, failed_in[rows], 1e-4 * self.run.length_h[failed_in[rows]], self.lowest
            )
            rows, dispatch = rows[fault == Ending.LASTS], found.dispatch.take(fault == Ending.LASTS)
            stored_mw, stretch = storage.stored_mw(dispatch.p_mw[:, self.stores]), failed_in[rows]
            if self.drains:
                stored_mw -= storage.drain_mw(self.e_mwh[rows], self.steps[rows, stretch])
                stored_mw[np.abs(stored_mw) < ROUND_OFF * self.scale_mw] = 0  # it is held at a limit
            burnt = units.fuel_per_mwh * dispatch.p_mw[:, self.units] + units.fuel_per_h * dispatch.on[:, self.units]
            stocks = (
                self.e_mwh[rows] - self.lowest[rows, stretch],
                self.top[rows, stretch] - self.e_mwh[rows],
                self.fuel[rows],
            )
            empty_h, full_h, dry_h = (
                np.divide(stock, rate, out=np.full(rate.shape, np.inf), where=rate > 0)
                for stock, rate in zip(stocks, (-stored_mw, stored_mw, burnt), strict=True)
            )
            each_h = storage.hours_for(empty_h), storage.hours_for(full_h), dry_h
            lasts_h = np.array([own.min(axis=1, initial=np.inf) for own in each_h]).clip(0)
            piece_h = np.minimum(lasts_h.min(axis=0), left_h[rows])
            ended = lasts_h.min(axis=0) < left_h[rows]
            ending[rows[ended]] = np.array([Ending.EMPTY, Ending.FULL, Ending.NO_FUEL])[lasts_h.argmin(axis=0)][ended]
            hours[rows] += piece_h
            left_h[rows] -= piece_h
            # The ramps keep counting from the stretch before.
            before = self.p_mw[rows]
            self._advance(rows, stretch, dispatch, piece_h)
            self.p_mw[rows], rows = np.where(np.isnan(before), self.p_mw[rows], before), rows[ended]

    def _dispatched(
        self, rows: Integers, stretch: Integers, length_h: Floats, kept: Floats
    ) -> tuple[Settled, Integers]:
        """One stretch of these runs, and why it fails. `kept` is the energy that the storage does not give."""
        run, steps = self.run, self.steps[rows, stretch]
        system, length = run.islands.at(steps), length_h[:, None]
        low, high = (limit[steps] for limit in self.limits_mw)
        spare_mwh = np.nan_to_num(self.e_mwh[rows] - self.floor[rows, stretch])
        usable_mwh = np.nan_to_num(system.storage.usable_mwh(self.e_mwh[rows], kept[rows, stretch], length), posinf=0)
        room_mwh = -system.storage.usable_mwh(self.e_mwh[rows], self.top[rows, stretch], length)
        now, units, stores = (
            Stretch(stretch, steps, self.steps[rows, (stretch - 1).clip(0)], length),
            self.units,
            self.stores,
        )
        low[:, stores], high[:, stores] = storage_range(
            run, system.storage, now, (low[:, stores], high[:, stores]), self.p_mw[rows, stores], usable_mwh, room_mwh
        )
        low[:, units], high[:, units], may_run, must_run = unit_range(
            run, system.units, now, (low[:, units], high[:, units]), self._unit_state(rows, stretch)
        )
        demand_mw, needs_forming = (system.fixed_mw + self.loss_mw[rows]) * system.live, run.needs_forming[steps]
        kept_mw = keeping_the_grid_formed(
            system, length, low, high, self._above_floor(rows, stretch, length, usable_mwh)
        )
        room_mwh = system.by_zone(np.nan_to_num(room_mwh), "storage")
        choice = Choice(may_run, must_run, low, high, kept_mw, demand_mw, room_mwh)
        on = commitment(system, choice, needs_forming, spare_mwh, self.policy.starts)
        low, high = low * on, high * on
        stuck, low = is_stuck(low, high, self.scale_mw), np.minimum(low, high)
        task = Task(
            system,
            merit_order(system, self.policy, run.networked, low, high, kept_mw * on[:, self.stores], usable_mwh),
            low,
            high,
            run.q_per_mw[steps],
            self.scale_mw,
        )
        found = carried_out(run, task, on, self.loss_mw[rows], self.loss_mvar[rows])
        # The slack takes the error of the guess at the losses, which must not cost it the energy to form the grid.
        drained = (-found.dispatch.p_mw[:, stores] - kept_mw) * length > system.storage.forming_e_mwh / 4
        if run.networked and (again := np.flatnonzero(drained.any(axis=1) & found.ok)).size:
            found.put(again, carried_out(run, task.at(again), on[again], found.loss_mw[again], found.loss_mvar[again]))
        dark = (needs_forming & ~formed(system, on, spare_mwh)).any(axis=1) | run.unformed[steps]
        emptied = dark & (needs_forming <= formed(system, on, spare_mwh + np.inf)).all(axis=1) & ~run.unformed[steps]
        if self.drains:
            after = self._energy_after(rows, stretch, found.dispatch, length_h)
            least = self.lowest[rows, stretch] - STRICTNESS * RELATIVE_TOLERANCE * self.scale_mw
            emptied |= (system.storage.drains & (after < least)).any(axis=1)
        faults = {
            Ending.EMPTY: emptied,
            Ending.NO_FUEL: dark
            & (
                system.units.grid_forming & system.units.available & ~may_run & np.isfinite(system.units.fuel_stock)
            ).any(axis=1),
            Ending.DARK: dark,
            Ending.SHORT: (found.short_mw > 0).any(axis=1),
            Ending.SURPLUS: (found.short_mw < 0).any(axis=1) | stuck,
            Ending.NETWORK: found.broken,
        }
        return found, np.select(list(faults.values()), list(faults), Ending.LASTS)

    def _above_floor(self, rows: Integers, stretch: Integers, length: Floats, usable_mwh: Floats) -> Floats:
        """What is usable, counted from the floor itself. Forming a grid takes a margin above that."""
        if not self.drains:
            return usable_mwh
        storage, steps = self.run.islands.storage, self.steps[rows, stretch]
        above_mwh = storage.usable_mwh(self.e_mwh[rows], self.floor[rows, stretch], length, steps)
        return np.where(storage.grid_forming, np.fmin(usable_mwh, above_mwh), usable_mwh)

    def _unit_state(self, rows: Integers, stretch: Integers) -> UnitState:
        waited = self.run.start_h[stretch, None] >= self.run.islands.units.startup_time_min / 60 - INSTANT_H
        started, p_mw = self.was_on_at_first[rows] | waited, self.p_mw[rows, self.units]
        return UnitState(self.on[rows], self.hours[rows], p_mw, self.fuel[rows], self.first_mw[rows], started)

    def _has_energy_left(self, rows: Integers, stretch: Integers, length_h: Floats, dispatch: Dispatch) -> Mask:
        storage = self.run.islands.storage
        after = self._energy_after(rows, stretch, dispatch, length_h) - self.floor[rows, stretch]
        return np.asarray((after > 2.5 * storage.forming_e_mwh).any(axis=1))

    def _energy_after(self, rows: Integers, stretch: Integers, dispatch: Dispatch, length_h: Floats) -> Floats:
        storage, e_mwh, steps = self.run.islands.storage, self.e_mwh[rows], self.steps[rows, stretch]
        return np.asarray(e_mwh + storage.gained_mwh(e_mwh, dispatch.p_mw[:, self.stores], length_h[:, None], steps))

    def _advance(self, rows: Integers, stretch: Integers, dispatch: Dispatch, length_h: Floats) -> None:
        units, length = self.run.islands.units, length_h[:, None]
        on = dispatch.on[:, self.units] > 0.5
        self.hours[rows] = np.where(on == self.on[rows], self.hours[rows], 0.0) + length
        self.on[rows], self.p_mw[rows] = on, dispatch.p_mw[:, : self.p_mw.shape[1]]
        self.e_mwh[rows] = self._energy_after(rows, stretch, dispatch, length_h)
        self.fuel[rows] -= (units.fuel_per_mwh * dispatch.p_mw[:, self.units].clip(0) + units.fuel_per_h * on) * length
