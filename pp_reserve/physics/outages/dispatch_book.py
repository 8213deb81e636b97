"""The dispatch of the islands for each state that an outage meets. Each is worked out once, with its AC power flow."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from pp_reserve.arrays import Floats, Integers, Mask, spread
from pp_reserve.physics.islands.commitment import Choice, Starting, commitment
from pp_reserve.physics.islands.hopeless import VOLTAGE_RELIEF
from pp_reserve.physics.islands.merit_order import Policy, merit_order
from pp_reserve.physics.islands.runs import MOST_CELLS
from pp_reserve.physics.islands.stretch import carried_out, is_stuck
from pp_reserve.physics.outages.fleet import Fleet
from pp_reserve.physics.outages.histories import Digests, keyed
from pp_reserve.physics.settling import Level, Task
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.system import System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

MOST_KEPT_CELLS = 20_000_000
# The slack takes the error of the guess at the losses. Beyond this share of the peak load, the flow is run again.
LOSS_ERROR_SHARE = 0.003
MOST_LOSSES = 0.1  # of the peak load
# Which units start, and whether critical load may be shed.
RETRIES: list[tuple[Starting, bool]] = [("all", False), ("needed", False), ("all", True)]


class Asked(NamedTuple):
    """All that a dispatch depends on, by case."""

    step: Integers
    policy: Integers
    low_mw: Floats  # by member of the fleet, as injections
    high_mw: Floats
    may_run: Mask  # by member
    must_run: Mask  # by unit
    stays_on: Mask  # by unit: it goes on running if the island can take it
    forms: Mask  # by storage
    share: Floats  # by storage: its part in a discharge

    def at(self, cases: Integers) -> Asked:
        return Asked(*(values[cases] for values in self))  # type: ignore[arg-type]


class Entries(NamedTuple):
    """By case."""

    p_mw: Floats  # by member, with pandapower's signs
    on: Mask  # by unit
    failed: Mask
    lost_mw: Floats

    def at(self, cases: Integers) -> Entries:
        return Entries(*(values.take(cases, axis=0) for values in self))  # type: ignore[arg-type]

    def put(self, cases: Integers, other: Entries) -> None:
        for mine, theirs in zip(self, other, strict=True):
            mine[cases] = theirs

    @classmethod
    def joined(cls, parts: list[Entries]) -> Entries:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class DispatchBook:
    def __init__(self, run: IslandRun, fleet: Fleet, policies: list[Policy], scale_mw: float) -> None:
        self.run, self.fleet, self.policies, self.scale_mw, islands = run, fleet, policies, scale_mw, run.islands
        self.size = len(islands.elements) + len(islands.network.buses)
        self.worked_out = 0  # cases, in all
        self._guess = np.zeros((2, *islands.live.shape))  # the losses in MW and Mvar last seen in each step
        for name in ("live", "fixed_mw", "off_grid", "reactive_range"):
            getattr(islands, name)  # worked out once here, and then only looked up
        self._dip_mw = _dip_mw(islands, fleet)
        self._forget()

    def _forget(self) -> None:
        self._keys: Digests = np.empty(0, dtype=np.uint64)
        self._places, self._count, self._entries = np.empty(0, dtype=int), 0, self._blank(1024)

    def _blank(self, count: int) -> Entries:
        on = np.zeros((count, len(self.fleet.units)), dtype=bool)
        return Entries(np.zeros((count, len(self.fleet.columns))), on, np.ones(count, dtype=bool), np.zeros(count))

    def __call__(self, asked: Asked) -> Entries:
        if self._count * (len(self.fleet.columns) + 4) > MOST_KEPT_CELLS:
            self._forget()
        key = keyed(asked.step, asked.policy[:, None], *asked[2:])
        place = np.searchsorted(self._keys, key)
        known = self._keys.take(place, mode="clip") == key if len(self._keys) else np.zeros(len(key), dtype=bool)
        found = self._places.take(place, mode="clip") if len(self._keys) else place.copy()
        if (new := np.flatnonzero(~known)).size:
            keys, first, twin = np.unique(key[new], return_index=True, return_inverse=True)
            places = self._added(asked.at(new[first]))
            self._keys = np.insert(self._keys, place[new[first]], keys)
            self._places = np.insert(self._places, place[new[first]], places)
            found[new] = places[twin]
        return self._entries.at(found)

    def _added(self, asked: Asked) -> Integers:
        places = self._count + np.arange(len(asked.step))
        self._count, self.worked_out = self._count + len(places), self.worked_out + len(places)
        if self._count > len(self._entries.failed):
            self._entries = Entries.joined([self._entries, self._blank(self._count)])
        at_once = max(MOST_CELLS // self.size, 1)
        for cases in np.split(np.arange(len(places)), np.arange(at_once, len(places), at_once)):
            self._entries.put(places[cases], self._best(asked.at(cases)))
        return places

    def _best(self, asked: Asked) -> Entries:
        """By the policy; else with the units chosen afresh; else with as much of the critical load as can be served."""
        found, free = self._tried(asked, None), asked._replace(stays_on=asked.must_run)
        other_units = (asked.may_run[:, self.fleet.of_units] & ~asked.must_run).any(axis=1)
        for starts, sheds in RETRIES:
            if (cases := np.flatnonzero(found.failed & (other_units | sheds))).size:
                found.put(cases, self._tried(free.at(cases), starts, sheds))
        return found._replace(failed=found.failed | self.run.unformed[asked.step])

    def _tried(self, asked: Asked, starts: Starting | None, sheds: bool = False) -> Entries:
        """With no rule for the `starts`, each case has that of its policy."""
        run, fleet, system = self.run, self.fleet, self.run.islands.at(asked.step)
        loads, stores = system.columns("loads"), system.columns("storage")
        low, high = (limit[asked.step] for limit in run.islands.injection_limits_mw)
        low[:, fleet.columns], high[:, fleet.columns] = asked.low_mw, asked.high_mw
        policies = [(asked.policy == number, self.policies[number]) for number in np.unique(asked.policy)]
        on, dark = self._running(system, asked, low, high, [(own, starts or one.starts) for own, one in policies])
        critical_mw = -high[:, loads].clip(None, 0)
        in_the_dark = spread(dark, system.zone, False)
        on &= ~in_the_dark
        low, high = low * on, high * on
        stuck, low = is_stuck(low, high, self.scale_mw), np.minimum(low, high)

        levels = _mixed(
            [
                (own, merit_order(system, one, run.networked, low, high, high[:, stores], asked.share))
                for own, one in policies
            ]
        )
        if sheds:
            high = high.copy()
            high[:, loads] = high[:, loads].clip(0)
            levels.append(Level(high))
        # The flow needs a slack in a dark island too. It feeds the bare network there, and is not counted.
        idle = in_the_dark & system.elements.grid_forming
        endless = idle * system.ceiling_mw
        task = Task(system, levels, low - endless, high + endless, run.q_per_mw[asked.step], self.scale_mw)
        entries = self._blank(len(on))
        entries.lost_mw[:] = critical_mw.sum(axis=1) + system.fixed_mw.clip(0).sum(axis=1)
        hopeful = ~stuck & (system.live & ~dark).any(axis=1) & (sheds | ~dark.any(axis=1))
        if not (cases := np.flatnonzero(hopeful & self._may_balance(system, low, high, dark))).size:
            return entries._replace(failed=np.asarray(system.live.any(axis=1)))
        p_mw, works = self._flows(task.at(cases), (on | idle)[cases], asked.step[cases])
        cases, p_mw = cases[works], (p_mw * on[cases])[works]
        lost_mw = (critical_mw[cases] - p_mw[:, loads]).clip(0).sum(axis=1)
        lost_mw += (system.fixed_mw.clip(0) * dark)[cases].sum(axis=1)
        failed = (lost_mw > RELATIVE_TOLERANCE * self.scale_mw) | dark[cases].any(axis=1)
        entries.put(cases, Entries(p_mw[:, fleet.columns], on[cases][:, fleet.among_units], failed, lost_mw * failed))
        return entries

    def _may_balance(self, system: System, low: Floats, high: Floats, dark: Mask) -> Mask:
        """By case. No flow is spent where the losses could not make up for a shortage or a surplus."""
        short_mw, surplus_mw = system.fixed_mw - system.by_zone(high), system.by_zone(low) - system.fixed_mw
        drawn_mw = np.abs(system.fixed_mw) + np.abs(system.by_zone(low[:, system.columns("loads")], "loads"))
        relief_mw = VOLTAGE_RELIEF * (drawn_mw if system.loads.depend_on_voltage else np.abs(system.fixed_mw))
        beyond = (short_mw > relief_mw + RELATIVE_TOLERANCE * self.scale_mw) | (
            surplus_mw > MOST_LOSSES * self.scale_mw
        )
        return np.asarray(~(beyond & system.live & ~dark).any(axis=1))

    def _running(
        self, system: System, asked: Asked, low: Floats, high: Floats, rules: list[tuple[Mask, Starting]]
    ) -> tuple[Mask, Mask]:
        """Case x element: what runs. And case x island: where nothing of that forms the grid."""
        fleet, stores = self.fleet, system.columns("storage")
        may_run, must_run = system.units.available.copy(), system.units.available.copy()
        may_run[:, fleet.among_units] = asked.may_run[:, fleet.of_units]
        must_run[:, fleet.among_units] = asked.must_run | asked.stays_on
        demand_mw = (system.fixed_mw + self._guess[0, asked.step]) * system.live
        room_mwh = np.where(system.by_zone(low[:, stores] < 0, "storage") > 0, np.inf, 0.0)
        needs_forming, spare_mwh = self.run.needs_forming[asked.step], np.where(asked.forms, np.inf, 0.0)
        dip_mw = self._dip_mw[asked.step] + self._guess[0, asked.step].clip(0)
        choice = Choice(may_run, must_run, low, high, high[:, stores], demand_mw, room_mwh, dip_mw)
        on = np.zeros(low.shape, dtype=bool)
        for starts in {starts for _, starts in rules}:
            own = np.any([cases for cases, rule in rules if rule == starts], axis=0)
            on[own] = commitment(system, choice, needs_forming, spare_mwh, starts)[own]
        on[:, stores] &= asked.may_run[:, fleet.of_storage]
        return on, needs_forming & ~formed(system, on, spare_mwh)

    def _flows(self, task: Task, on: Mask, steps: Integers) -> tuple[Floats, Mask]:
        """The powers, and the cases in which they hold every limit."""
        guess = self._guess[:, steps]
        task = replace(task, system=task.system.with_slacks(task.system.elements.slack & on))
        found = carried_out(self.run, task, on, *guess)
        far = (np.abs(found.loss_mw - guess[0]) > LOSS_ERROR_SHARE * self.scale_mw).any(axis=1)
        if (again := np.flatnonzero(far & found.ok)).size:
            closer = carried_out(self.run, task.at(again), on[again], found.loss_mw[again], found.loss_mvar[again])
            found.dispatch.p_mw[again[closer.ok]] = closer.dispatch.p_mw[closer.ok]
        self._guess[:, steps[found.ok]] = found.loss_mw[found.ok], found.loss_mvar[found.ok]
        return found.dispatch.p_mw, found.ok


def _mixed(orders: list[tuple[Mask, list[Level]]]) -> list[Level]:
    """One merit order, in which each case has its own. Weights of 0 are like none."""
    levels = orders[0][1]
    for cases, order in orders[1:]:
        for number, (mine, theirs) in enumerate(zip(levels, order, strict=True)):
            weights = [0.0 if level.weight is None else level.weight for level in (theirs, mine)]
            weight = None if mine.weight is None and theirs.weight is None else np.where(cases[:, None], *weights)
            levels[number] = Level(np.where(cases[:, None], theirs.mw, mine.mw), weight)
    return levels


def _dip_mw(islands: System, fleet: Fleet) -> Floats:
    """Step x island: how far the load, less what must be fed in, falls within the units' minimum up time."""
    least_mw = islands.injection_limits_mw[0].copy()
    least_mw[:, fleet.columns] = 0
    taken_mw = islands.fixed_mw - islands.by_zone(least_mw)
    steps = min(int(islands.horizon.steps_in(fleet.units.min_up_h.max(initial=0))), len(taken_mw)) + 1
    return np.asarray(taken_mw - minimum_filter1d(taken_mw, steps, axis=0, mode="wrap", origin=-(steps // 2)))
