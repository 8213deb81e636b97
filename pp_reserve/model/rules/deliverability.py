"""Reserve sits where the AC network can carry it to the load.

Every case is simulated. For one whose reserve falls short by the losses, a single row goes into the program. One that
breaks a limit of the network joins it whole; in a large program it gets single rows first.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.model.devices.clusters import Cluster
from pp_reserve.model.network.forming import add_island_forming, require_forming, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import Planned, PlanReader
from pp_reserve.model.rules.feasibility_cuts import FEW_FLOWS, FeasibilityCuts, room_for
from pp_reserve.model.rules.island_supply import add_island_supply
from pp_reserve.model.rules.limit_rows import LimitRows
from pp_reserve.physics.corrective import Assessment
from pp_reserve.physics.deliverability import Deliverability
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.reserve import within_island_floors
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_range

# The simple rules do not share Q out perfectly.
Q_ALLOWANCE = 1.1
# From so many columns, a program with whole cases in it takes minutes.
MANY_COLUMNS = 10_000


class DeliverabilityModel:
    def __init__(self, op: Operation, planned: PlanReader, clusters: list[Cluster]) -> None:
        self.op, self.planned, self.deliverability = op, planned, Deliverability(op.system, op.options)
        self.cuts = FeasibilityCuts(op.program, "reserve_for_losses")
        self.limit_rows = LimitRows(op)
        self.joined: dict[Hashable, tuple[DeploymentModel, int]] = {}
        self._latest: tuple[Floats, bool, list[Assessment]] | None = None
        add_island_supply(op, self.deliverability, clusters)
        if self.deliverability.sigmas or op.units_sigma_mw is not None:
            op.program.screeners.append(self)
        if op.options.holds_first_instant(op.system):
            add_island_forming(op)

    def join_islanding(self) -> None:
        """Add the islanding in every step whole, untested."""
        area = self.deliverability.areas[True]
        cases = Cases.of(area, ISLANDING, np.flatnonzero(area.live.any(axis=1)))
        self._join(cases, self._keys(cases, None))

    def screen(self, solution: Solution) -> bool:
        x, grew = solution.x, False
        is_large = len(self.op.program.cost) >= MANY_COLUMNS and not is_variable(self.op.size).any()
        rough = is_large and solution.interior
        plan, trials = self.planned(x), self._trials(x, rough)
        # A limit's single row has no slope in a tap's position, so it would cut off valid plans.
        is_relaxed = is_large and self.planned.taps is not None
        few = sum(len(trial.cases) for trial in trials) <= FEW_FLOWS
        for trial in trials:
            keys = self._keys(trial.cases, plan)
            failing = ~trial.found.ok & np.array([key not in self.joined for key in keys])
            if not failing.any():
                continue
            if is_large and not few and not is_relaxed:
                cut = self.limit_rows.add(
                    x, self.deliverability.areas[trial.cases.islanded], self._held(x, trial.cases), trial, keys, failing
                )
                grew, failing = grew or bool(cut.any()), failing & ~cut
                if not failing.any():
                    continue
            whole, added = (failing, False) if few else self._add_rows(x, trial, keys, failing)
            joining = np.flatnonzero(whole & plan.whole & (not rough and not is_relaxed))[
                : room_for(1, len(self.joined), x, self.op.program)
            ]
            self._join(trial.cases[joining], [keys[case] for case in joining], trial.dispatch.take(joining))
            grew |= added or bool(joining.size)
        return grew

    def evidence(self, x: Floats) -> list[Assessment]:
        return self._trials(x)

    def _held(self, x: Floats, cases: Cases) -> Dispatch:
        plan = self.planned(x)
        return within_island_floors(plan.system, self.op.options, plan.dispatch) if cases.islanded else plan.dispatch

    def _keys(self, cases: Cases, plan: Planned | None) -> list[Hashable]:
        """The errors of a case change with the wind and PV that is built."""
        sizes = (
            plan.sizes.power[: len(self.op.system.units)].tobytes()
            if plan and self.op.units_sigma_mw is not None
            else b""
        )
        return [(*key, sizes if error.any() else b"") for key, error in zip(cases.keys, cases.error_mw, strict=True)]

    def _trials(self, x: Floats, rough: bool = False) -> list[Assessment]:
        """Every case simulated on this solution. One that has joined is read from it, if simple rules fail."""
        if self._latest is None or self._latest[0] is not x or self._latest[1] != rough:
            plan, solved = self.planned(x), cache(lambda model: model.dispatch(x))

            def known(cases: Cases) -> Dispatch:
                found = Dispatch.unknown(cases.error_mw.shape)
                for row, key in enumerate(self._keys(cases, plan)):
                    if key in self.joined and self.joined[key][0].width <= len(x):
                        found.put(row, solved(self.joined[key][0]).take(self.joined[key][1]))
                return found

            deliverability = (
                self.deliverability if plan.system is self.op.system else Deliverability(plan.system, self.op.options)
            )
            # Straight lines in the taps' positions leave a plan a little beyond its limits too.
            trials = deliverability.trials(
                plan.dispatch, known, as_fallback=True, rough=rough or bool(self.planned.taps)
            )
            self._latest = x, rough, list(trials)
        return self._latest[2]

    def _add_rows(self, x: Floats, trial: Assessment, keys: list[Hashable], failing: Mask) -> tuple[Mask, bool]:
        """Returns the cases that must join whole, and whether any row was added.

        A case that holds gets its first row along with those that fail, since the next solution would fail there.
        """
        cases, found, area = trial.cases, trial.found, self.deliverability.areas[trial.cases.islanded]
        system = area.at(cases.step)
        off_grid, short = system.live & (system.by_zone(1.0, "ties") == 0), found.short_mw
        dispatch = cases.before_reserve(area, self.op.counted(cases.islanded))
        allowance_mw = 2 * self.cuts.allowance_mw(keys, found.loss_mw)
        # A search that has failed may have lowered the voltage, and the losses that this adds absorb no surplus.
        lowest_pu = np.where(found.broken, np.nanmin(found.vm_pu, axis=1, initial=1.0), 1.0)[:, None]
        losses_mw = {1: found.loss_mw, -1: found.loss_mw * lowest_pu**2}
        needed = {side: side * (system.fixed_mw + losses_mw[side]) + allowance_mw for side in losses_mw}
        rated, left_mw = self._left_by_ratings(system, dispatch, found.dispatch)
        planned = cases.before_reserve(area, self._held(x, cases))
        for side in needed:
            over_mw = needed[side] - left_mw - system.by_zone(np.where(rated, 0.0, _most_mw(system, planned, side)))
            short = np.where(off_grid & found.broken[:, None] & (over_mw > 0), side * over_mw, short)
        explained = (off_grid | (short == 0)).all(axis=1) & short.any(axis=1)
        verdicts = np.array(
            [self.cuts.verdict(key, x, explained[row]) if failing[row] else "" for row, key in enumerate(keys)]
        )
        if not (verdicts == "row").any():
            return verdicts == "whole", False
        untried = np.array([key not in self.cuts.tries and key not in self.joined for key in keys]) & ~failing
        untried &= cases.step > 0  # the start is given, so a margin there could only be missed
        error = np.sign(system.by_zone(cases.error_mw))
        for side in needed:
            wanted = (verdicts == "row")[:, None] & (side * short > 0)
            wanted |= untried[:, None] & off_grid & (side * error <= 0) & (side * short > 0).any()
            if not wanted.any():
                continue
            most, capped = _most_mw(system, dispatch, side, wanted.any(axis=1)), wanted & np.isfinite(left_mw)
            given = [system.by_zone(most)[wanted], system.by_zone(np.where(rated, 0.0, most))[capped] + left_mw[capped]]
            case, zone = np.hstack([np.nonzero(wanted), np.nonzero(capped)])
            own_keys, loss_mw = [keys[row] for row in case], np.abs(found.loss_mw[case, zone])
            self.cuts.add(own_keys, needed[side][case, zone], np.concatenate(given), loss_mw)
        return verdicts == "whole", True

    def _left_by_ratings(self, system: System, dispatch: Dispatch, found: Dispatch) -> tuple[Mask, Floats]:
        """The converters that always give a zone its Q, and by case x zone the P that their ratings leave beside it.

        That is infinite where it is no limit, or where the ratings are being chosen.
        """
        elements, (sets_q, low, high) = system.elements, reactive_range(system)
        sets_q = sets_q & (numbers(dispatch.on, 1.0) > 0)
        rated = sets_q & np.isfinite(elements.sn_mva) & ~is_variable(dispatch.on) & ~is_variable(self.op.size).any()
        from_others = system.by_zone(np.where(sets_q & ~rated, np.maximum(-low, high).clip(0, system.ceiling_mw), 0))
        q_mvar = np.abs(system.by_zone(np.where(sets_q, elements.sign * found.q_mvar, 0.0))) - from_others
        sn_mva = system.by_zone(np.where(rated, elements.sn_mva, 0.0))
        left_mw = np.sqrt((sn_mva**2 - (Q_ALLOWANCE * q_mvar) ** 2).clip(0))
        return rated, np.where((q_mvar > 0) & (left_mw > 0), left_mw, np.inf)

    def _join(self, cases: Cases, keys: list[Hashable], tried: Dispatch | None = None) -> None:
        """Add these cases whole, each with a power flow, in place of their single rows."""
        if not len(cases):
            return
        op, area = self.op, self.deliverability.areas[cases.islanded]
        model = DeploymentModel(op.program, area, op.options, op.counted(cases.islanded), cases, op.built)
        if (taps := self.planned.taps) and tried:
            model.follow(
                taps,
                cases.step,
                lambda own: (energised(at_islanding(own)) if cases.islanded else own).at(cases.step),
                tried,
            )
        if (hit := (cases.lost[:, None] >= 0) & (area.demand_mw[cases.step] != 0)).any():
            spare = spare_energy(op)
            require_forming(
                model.op,
                model.op.system,
                model.op.dispatch.on,
                [spare[cases.step], spare[cases.step + 1]],
                hit,
                Rank.RESERVE,
            )
        op.contingencies += [] if cases.islanded else [(model.network, cases.step)]
        for place, key in enumerate(keys):
            self.cuts.lift(key)
            self.limit_rows.cuts.lift(key)
            self.joined[key] = model, place


def _most_mw(system: System, dispatch: Dispatch, side: int, cases: Mask | None = None) -> Expressions:
    """Case x element: the injection with all reserve of this side deployed, times the side. 0 in other cases."""
    rows, reserve = (
        slice(None) if cases is None else cases,
        dispatch.reserve_up_mw if side > 0 else dispatch.reserve_down_mw,
    )
    most = np.zeros(reserve.shape, dtype=reserve.dtype)
    most[rows] = side * system.elements.sign * dispatch.p_mw[rows] + reserve[rows]
    return most
