"""After the trip of a branch, reserve brings the net back within its limits.

Every case is simulated once a plan stands. One that fails joins the program, unless no plan could serve it, or a
search finds a way within the reserve that is held already.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.model.network.forming import island_spare_energy, require_forming, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.rules.feasibility_cuts import FLOWS_AT_ONCE
from pp_reserve.physics.deployment import DIVERGED
from pp_reserve.physics.evidence import Evidence, case_evidence
from pp_reserve.physics.reserve import within_island_floors
from pp_reserve.physics.trips import cases_of, is_formed, secure_trips, untouched
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.system import Dispatch
from pp_reserve.system.trips import Trips, parts_of

# Covering the worst outages of a step usually covers the others.
NEW_IN_A_STEP = 3

Key = tuple[int, str]


class BranchOutageModel:
    def __init__(self, op: Operation, planned: PlanReader) -> None:
        self.op, self.planned, self.parts = op, planned, parts_of(op.system, op.options)
        self.joined: dict[Key, tuple[DeploymentModel, int]] = {}
        self._hopeful: dict[Key, bool] = {}  # for each case that has failed: whether any plan could serve it
        self._known: dict[Key, Dispatch] = {}  # the latest set points of each case that needed any
        self._latest: tuple[Floats, list[Key], Trips, Floats] | None = None
        op.program.last_screeners.append(self)

    def screen(self, solution: Solution) -> bool:
        if not self.planned(solution.x).whole:
            return False
        _, failing, violation = self._tried(solution.x)
        count: Counter[int] = Counter()
        keys, rows = failing.keys, []
        for row in np.argsort(-violation, kind="stable").tolist():
            if keys[row] not in self.joined and self._hopeful[keys[row]] and count[keys[row][0]] < NEW_IN_A_STEP:
                count[keys[row][0]] += 1
                rows.append(row)
        if rows:
            self._join(failing[np.sort(rows[:FLOWS_AT_ONCE])].within(self.op.system, self.op.options))
        return bool(rows)

    def holds(self, x: Floats) -> bool:
        """What no plan can serve has no slack in the program, so a solution does not tell."""
        return not len(self._tried(x)[1]) and not any(part.doomed.any() for part in self.parts)

    def evidence(self, x: Floats) -> Evidence:
        """The cases in which a set point moves. The checker finds the others by itself."""
        keys = self._tried(x)[0]
        return case_evidence(self.op.system, "outage", keys, [self._known[key] for key in keys])

    def _tried(self, x: Floats) -> tuple[list[Key], Trips, Floats]:
        """The cases in which a set point moves; and those that fail, with how badly."""
        if self._latest is None or self._latest[0] is not x:
            plan, moved, none = self.planned(x), [], np.empty(0, dtype=int)
            failing: list[tuple[Integers, Integers, Floats]] = [(none, none, np.empty(0))]
            solved = cache(lambda model: model.dispatch(x))
            for key, (model, place) in self.joined.items():
                if model.width <= len(x):
                    self._known[key] = solved(model).take([place])
            parts = parts_of(plan.system, self.op.options) if self.planned.taps else self.parts
            for trips in Trips.batches(plan.system, parts):
                violation, moves = self._served(trips, plan.dispatch)
                moved += trips[moves].keys
                failing.append((trips.part[violation > 0], trips.step[violation > 0], violation[violation > 0]))
            part, step, violation = (np.concatenate(values) for values in zip(*failing, strict=True))
            self._latest = x, moved, Trips(plan.system, parts, part, step), violation
        return self._latest[1:]

    def _served(self, trips: Trips, planned: Dispatch) -> tuple[Floats, Mask]:
        """By case: the violation that is left, and whether a set point moves."""
        keys, formed = trips.keys, is_formed(trips, planned)
        in_island = within_island_floors(trips.base, self.op.options, planned)
        violation, moves = np.where(formed, 0.0, 2 * DIVERGED), np.zeros(len(trips), dtype=bool)

        def judge(chosen: Integers) -> None:
            if not chosen.size:
                return
            own = trips if len(chosen) == len(trips) else trips[chosen]
            known = Dispatch.unknown(own.system.zone.shape)
            for place, row in enumerate(chosen):
                if keys[row] in self._known:
                    known.put([place], self._known[keys[row]])
            places, found = secure_trips(own, own.before_reserve(planned, in_island), known)
            violation[chosen[places]], moves[chosen[places]] = found.violation, True
            self._known |= {keys[row]: found.dispatch.take([place]) for place, row in enumerate(chosen[places])}

        judge(np.flatnonzero(formed))
        new = [row for row in np.flatnonzero(violation > 0) if keys[row] not in self._hopeful]
        if (rows := np.array(new, dtype=int)).size:
            self._judge_at_best(trips[rows].within(self.op.system, self.op.options), planned)
            judge(rows[formed[rows]])
        return violation, moves

    def _judge_at_best(self, trips: Trips, planned: Dispatch) -> None:
        """With every unit running and free within its limits. What serves a case then may serve it as planned."""
        keys, loosest = trips.keys, self._loosest(planned)
        search = Optimiser(self.op.options, trips.base.scale_mw).deployments
        rows, found = secure_trips(trips, trips.before_reserve(loosest, loosest), search=search)
        self._hopeful |= dict.fromkeys(keys, True)
        for place, row in enumerate(rows):
            self._hopeful[keys[row]], self._known[keys[row]] = found.holds[place], found.dispatch.take([place])

    def _loosest(self, planned: Dispatch) -> Dispatch:
        """No load is shed for the sake of reserve, so loads with a given power stay as they are planned."""
        system, elements, units = self.op.system, self.op.system.elements, self.op.system.columns("units")
        on, may_stop = 1.0 * elements.available, is_variable(self.op.size)
        on[:, units] *= ~system.units.standby
        may_stop[units] |= system.units.committable
        limits = elements.sign * np.clip([elements.p_min_mw, elements.p_max_mw], -system.ceiling_mw, system.ceiling_mw)
        low, high = np.minimum(limits.min(axis=0), np.where(may_stop, 0, np.inf)), limits.max(axis=0)
        injection, scheduled = elements.sign * planned.p_mw, np.isnan(elements.p_set_mw) | may_stop
        up = np.where(scheduled | self.op.offers_up, high - injection, 0.0)
        loads = system.columns("loads")
        up[:, loads] = np.where(
            scheduled[:, loads], up[:, loads], system.loads.interruptible_share * planned.p_mw[:, loads]
        )
        down = np.where(scheduled | self.op.offers_down, injection - low, 0.0)
        vm_pu = np.where(np.isnan(planned.vm_pu), elements.vm_set_pu, planned.vm_pu)
        return replace(planned, on=on, vm_pu=vm_pu, reserve_up_mw=on * up.clip(0), reserve_down_mw=on * down.clip(0))

    def _join(self, trips: Trips) -> None:
        op, area = self.op, trips.system
        before = trips.before_reserve(op.dispatch, op.counted(True))
        model = DeploymentModel(op.program, area, op.options, before, cases_of(trips), op.built)
        if taps := self.planned.taps:
            at = untouched(trips, trips.before_reserve(taps.dispatch, taps.dispatch))
            model.follow(taps, trips.step, lambda moved: trips.within(moved, op.options).system, at)
        if (untied := area.by_zone(1.0, "ties") == 0).any():
            spare = island_spare_energy(op), spare_energy(op)
            ends = [
                np.where(trips.is_island[:, None], spare[0][at], spare[1][at]) for at in (trips.step, trips.step + 1)
            ]
            require_forming(model.op, model.op.system, model.op.dispatch.on, ends, untied, Rank.RESERVE)
        self.joined |= {key: (model, place) for place, key in enumerate(trips.keys)}
        op.contingencies.append((model.network, trips.step))
