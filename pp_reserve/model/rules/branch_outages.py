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
from pp_reserve.model.contingencies.deployment_search import probe_deployments, search_deployments
from pp_reserve.model.network.forming import require_forming, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.rules.stand_ins import FLOWS_AT_ONCE
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.evidence import Evidence, case_evidence
from pp_reserve.physics.trips import DIVERGED, by_rules, is_formed, judged, overrun_mw, untouched
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.solution import Miss, Solution
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.trips import Trips, parts_of

# Covering the worst outages of a step usually covers the others.
NEW_IN_A_STEP = 3

Key = tuple[int, str]


class BranchOutageModel:
    def __init__(self, op: Operation, planned: PlanReader) -> None:
        self.op, self.planned, self.parts = op, planned, parts_of(op.system, op.options)
        self.joined: dict[Key, tuple[DeploymentModel, int]] = {}
        self.hopeless: set[Key] = set()
        self._hopeful: set[Key] = set()
        self._known: dict[Key, Dispatch] = {}  # the latest set points of each case that needed any
        self._latest: tuple[Floats, list[Key], Trips, Floats] | None = None
        op.program.last_testers.append(self)

    def test(self, solution: Solution) -> bool:
        if not self.planned(solution.x).whole:
            return False
        _, failing, harm = self._tried(solution.x)
        count: Counter[int] = Counter()
        keys, rows = failing.keys, []
        for row in np.argsort(-harm, kind="stable").tolist():
            if keys[row] not in self.joined and keys[row] not in self.hopeless and count[keys[row][0]] < NEW_IN_A_STEP:
                count[keys[row][0]] += 1
                rows.append(row)
        if rows:
            self._join(replace(failing[np.sort(rows[:FLOWS_AT_ONCE])], base=self.op.system))
        return bool(rows)

    def holds(self, x: Floats) -> bool:
        """What no plan can serve is no miss of the program's, so a solution does not tell."""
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
            for trips in Trips.batches(plan.system, self.parts):
                harm, moves = self._served(trips, plan.dispatch)
                moved += trips[moves].keys
                failing.append((trips.part[harm > 0], trips.step[harm > 0], harm[harm > 0]))
            part, step, harm = (np.concatenate(values) for values in zip(*failing, strict=True))
            self._latest = x, moved, Trips(plan.system, self.parts, part, step), harm
        return self._latest[1:]

    def _served(self, trips: Trips, planned: Dispatch) -> tuple[Floats, Mask]:
        """By case: the harm that is left, and whether a set point moves. Each means gets what the ones before left."""
        before, formed, keys = trips.before_reserve(planned), is_formed(trips, planned), trips.keys
        flow, harm = judged(trips, before, untouched(trips, before))
        harm, best, moves = np.where(formed, harm, 2 * DIVERGED), flow.dispatch.map(np.copy), (harm > 0) & formed

        def offer(rows: Integers, dispatch: Dispatch) -> None:
            """Set points that are within the reserve are kept if they do less harm."""
            dispatch = replace(dispatch, on=before.on[rows])
            fits = overrun_mw(trips.system.at(rows), before.take(rows), dispatch) <= self._tolerance_mw
            if (rows := rows[fits := fits & formed[rows]]).size:
                flown, own = judged(trips[rows], before.take(rows), dispatch.take(fits))
                better = own < harm[rows]
                best.put(rows[better], flown.dispatch.take(better))
                harm[rows[better]] = own[better]

        def open_rows(*without: set[Key] | dict[Key, tuple[DeploymentModel, int]]) -> Integers:
            rows = [row for row in np.flatnonzero(harm > 0) if not any(keys[row] in others for others in without)]
            return np.array(rows, dtype=int)

        if (rows := np.array([row for row in np.flatnonzero(moves) if keys[row] in self._known], dtype=int)).size:
            offer(rows, Dispatch.stacked([self._known[keys[row]] for row in rows]))
        if (rows := (rows := open_rows(self.hopeless))[formed[rows]]).size:
            offer(rows, by_rules(trips[rows], before.take(rows), flow.dispatch.take(rows))[0])
        if (rows := open_rows(self.hopeless, self._hopeful, self.joined)).size:
            offer(rows, self._at_best(replace(trips[rows], base=self.op.system), planned, before.take(rows)))
        self._known |= {keys[row]: best.take([row]) for row in np.flatnonzero(moves)}
        return harm, moves

    @property
    def _tolerance_mw(self) -> float:
        return RELATIVE_TOLERANCE * self.op.system.scale_mw

    def _at_best(self, trips: Trips, planned: Dispatch, held: Dispatch) -> Dispatch:
        """With every unit running and free within its limits. Each case is noted as hopeful or hopeless."""
        loosest = trips.before_reserve(self._loosest(planned))
        found, holds = untouched(trips, loosest), np.zeros(len(trips), dtype=bool)
        freer = (loosest.reserve_up_mw > held.reserve_up_mw + self._tolerance_mw) | (loosest.on != held.on)
        freer |= loosest.reserve_down_mw > held.reserve_down_mw + self._tolerance_mw
        if (rows := np.flatnonzero(freer.any(axis=1))).size:
            own, start = trips[rows], found.take(rows)
            ruled, holds[rows] = by_rules(own, loosest.take(rows), judged(own, start, start)[0].dispatch)
            found.put(rows, ruled)
        if (rows := np.flatnonzero(~holds)).size:
            searched, holds[rows] = _searched(trips[rows], self.op.options, loosest.take(rows), found.take(rows))
            found.put(rows, searched)
        for key, hope in zip(trips.keys, holds, strict=True):
            (self._hopeful if hope else self.hopeless).add(key)
        # Set points that need a unit which does not run are of no use to this plan.
        return replace(found, p_mw=np.where((loosest.on == held.on).all(axis=1)[:, None], found.p_mw, np.nan))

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
        model = DeploymentModel(
            op.program, area, op.options, trips.before_reserve(op.dispatch), _cases(trips), op.built
        )
        if (untied := area.by_zone(1.0, "ties") == 0).any():
            spare = [spare_energy(op, untracked) for untracked in (0.0, np.nan)]
            ends = [
                np.where(trips.is_island[:, None], spare[0][at], spare[1][at]) for at in (trips.step, trips.step + 1)
            ]
            require_forming(model.op, model.op.system, model.op.dispatch.on, ends, untied, Miss.RESERVE)
        self.joined |= {key: (model, place) for place, key in enumerate(trips.keys)}
        op.contingencies.append((model.network, trips.step))


def _searched(trips: Trips, options: Options, before: Dispatch, found: Dispatch) -> tuple[Dispatch, Mask]:
    """Better set points than those `found`, and which of them hold. The full search gets only the close calls."""
    scale_mw, holds = trips.base.scale_mw, np.zeros(len(trips), dtype=bool)
    probed, hopeless = probe_deployments(trips.system, options, before, _cases(trips), scale_mw)
    known = np.flatnonzero(~np.isnan(probed.p_mw).any(axis=1))
    found.put(known, probed.take(known))
    if (rows := np.flatnonzero(~hopeless)).size:
        ruled, holds[rows] = by_rules(trips[rows], before.take(rows), found.take(rows))
        found.put(rows, ruled)
    if (rows := np.flatnonzero(~hopeless & ~holds)).size:
        own = trips[rows]
        searched = search_deployments(own.system, options, before.take(rows), _cases(own), scale_mw)
        known = np.flatnonzero(~np.isnan(searched.p_mw).any(axis=1))
        found.put(rows[known], searched.take(known))
        holds[rows] = judged(own, before.take(rows), found.take(rows))[1] == 0
    return found, holds


def _cases(trips: Trips) -> Cases:
    """The trips' own system has a step for each."""
    nothing = np.zeros(trips.system.zone.shape)
    return Cases(False, np.arange(len(trips)), np.full(len(trips), -1), trips.label, nothing, each_tie=True)
