"""Reserve sits where the AC network can carry it to the load.

Every case is simulated. For one whose reserve falls short by the losses, a single row goes into the program. One that
breaks a limit of the network joins it whole.
"""

from __future__ import annotations

from collections.abc import Hashable
from functools import cache

import numpy as np

from pp_reserve.arrays import Floats, Mask, sum_by
from pp_reserve.model.contingencies.deployment import DeploymentModel
from pp_reserve.model.network.forming import add_island_forming, require_forming, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import Planned, PlanReader
from pp_reserve.model.rules.stand_ins import FEW_FLOWS, StandIns, room_for
from pp_reserve.physics.deployment import Cases, Reach, Trial
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.solver.solution import Miss, Solution
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch


class ReachModel:
    def __init__(self, op: Operation, planned: PlanReader) -> None:
        self.op, self.planned, self.reach = op, planned, Reach(op.system, op.options)
        self.stand_ins = StandIns(op.program, "reserve_for_losses")
        self.joined: dict[Hashable, tuple[DeploymentModel, int]] = {}
        self._latest: tuple[Floats, list[Trial]] | None = None
        if self.reach.sigmas or op.units_sigma_mw is not None:
            op.program.testers.append(self)
        if op.options.covers_islanding:
            add_island_forming(op)
            if op.options.extend:  # so that the user finds its components
                area = self.reach.areas[True]
                cases = Cases.of(area, ISLANDING, np.flatnonzero(area.live.any(axis=1)))
                self._join(cases, self._keys(cases, None))

    def test(self, solution: Solution) -> bool:
        x, grew = solution.x, False
        plan, trials = self.planned(x), self._trials(x)
        few = sum(len(trial.cases) for trial in trials) <= FEW_FLOWS
        for trial in trials:
            keys = self._keys(trial.cases, plan)
            failing = ~trial.found.ok & np.array([key not in self.joined for key in keys])
            if not failing.any():
                continue
            whole, added = (failing, False) if few else self._add_rows(x, trial, keys, failing)
            joining = np.flatnonzero(whole & plan.whole)[: room_for(1, len(self.joined), x, self.op.program)]
            self._join(trial.cases[joining], [keys[case] for case in joining])
            grew |= added or bool(joining.size)
        return grew

    def evidence(self, x: Floats) -> list[Trial]:
        return self._trials(x)

    def _keys(self, cases: Cases, plan: Planned | None) -> list[Hashable]:
        """The errors of a case change with the wind and PV that is built."""
        sizes = (
            plan.sizes.power[: len(self.op.system.units)].tobytes()
            if plan and self.op.units_sigma_mw is not None
            else b""
        )
        return [(*key, sizes if error.any() else b"") for key, error in zip(cases.keys, cases.error_mw, strict=True)]

    def _trials(self, x: Floats) -> list[Trial]:
        """Every case simulated on this solution. One that has joined is read from it, if simple rules fail."""
        if self._latest is None or self._latest[0] is not x:
            plan, solved = self.planned(x), cache(lambda model: model.dispatch(x))

            def known(cases: Cases) -> Dispatch:
                found = Dispatch.unknown(cases.error_mw.shape)
                for row, key in enumerate(self._keys(cases, plan)):
                    if key in self.joined and self.joined[key][0].width <= len(x):
                        found.put(row, solved(self.joined[key][0]).take(self.joined[key][1]))
                return found

            reach = self.reach if plan.system is self.op.system else Reach(plan.system, self.op.options)
            self._latest = x, list(reach.trials(plan.dispatch, known, as_fallback=True))
        return self._latest[1]

    def _add_rows(self, x: Floats, trial: Trial, keys: list[Hashable], failing: Mask) -> tuple[Mask, bool]:
        """Returns the cases that must join whole, and whether any row was added.

        A case that holds gets its first row along with those that fail, since the next solution would fail there.
        """
        cases, found, area = trial.cases, trial.found, self.reach.areas[trial.cases.islanded]
        system = area.at(cases.step)
        off_grid, short = system.live & (system.by_zone(1.0, "ties") == 0), found.short_mw
        explained = (off_grid | (short == 0)).all(axis=1) & short.any(axis=1)
        verdicts = np.array(
            [self.stand_ins.verdict(key, x, explained[row]) if failing[row] else "" for row, key in enumerate(keys)]
        )
        if (verdicts == "row").any():
            untried = np.array([key not in self.stand_ins.tries and key not in self.joined for key in keys]) & ~failing
            allowance_mw = 2 * self.stand_ins.allowance_mw(keys, found.loss_mw)
            error = np.sign(system.by_zone(cases.error_mw))
            dispatch = cases.before_reserve(area, self.op.dispatch)
            for side, reserve in ((1, dispatch.reserve_up_mw), (-1, dispatch.reserve_down_mw)):
                wanted = ((verdicts == "row")[:, None] & (side * short > 0)) | (
                    untried[:, None] & off_grid & (side * error <= 0) & (side * short > 0).any()
                )
                case, zone = np.nonzero(wanted)
                if not case.size:
                    continue
                own, rows = np.unique(case, return_inverse=True)
                moves = is_variable(dispatch.p_mw[own]) | is_variable(reserve[own])
                at_most = numbers(dispatch.p_mw[own], 0.0) * side * system.elements.sign
                most = np.where(
                    moves, side * system.elements.sign * np.where(moves, dispatch.p_mw[own], 0.0) + reserve[own], 0.0
                )
                zones = system.zone[own]
                given = sum_by(most, np.where(moves, zones, -1), system.zones)[rows, zone]
                certain = sum_by(at_most, np.where(moves, -1, zones), system.zones)[rows, zone]
                loss_mw, own_keys = found.loss_mw[case, zone], [keys[row] for row in case]
                needed = side * (system.fixed_mw[case, zone] + loss_mw) + allowance_mw[case, zone]
                self.stand_ins.add(own_keys, needed - certain, given, np.abs(loss_mw))
        return verdicts == "whole", bool((verdicts == "row").any())

    def _join(self, cases: Cases, keys: list[Hashable]) -> None:
        """Add these cases whole, each with a power flow, in place of their single rows."""
        if not len(cases):
            return
        op, area = self.op, self.reach.areas[cases.islanded]
        model = DeploymentModel(op.program, area, op.options, op.dispatch, cases, op.built)
        if (hit := (cases.lost[:, None] >= 0) & (area.demand_mw[cases.step] != 0)).any():
            spare = spare_energy(op)
            require_forming(
                model.op,
                model.op.system,
                model.op.dispatch.on,
                [spare[cases.step], spare[cases.step + 1]],
                hit,
                Miss.RESERVE,
            )
        for place, key in enumerate(keys):
            self.stand_ins.lift(key)
            self.joined[key] = model, place
