"""A storage never charges and discharges in one step. The binaries for that are added only where they are needed."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask, previous
from pp_reserve.model.devices.drain import at_rest_mwh
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, is_variable
from pp_reserve.solver.solution import Solution
from pp_reserve.solver.strategy import STRATEGY
from pp_reserve.system.products import called_mw


class OneWay:
    """`floor` and `top` are the energy limits at each boundary between steps; the other arrays are step x storage."""

    def __init__(
        self, op: Operation, where: Mask, charge: Expressions, discharge: Expressions, floor: Floats, top: Floats
    ) -> None:
        self.op, self.program, self.open, self.charge, self.discharge = op, op.program, where, charge, discharge
        self.floor, self.top = np.minimum(floor[:-1], floor[1:]), np.maximum(top[:-1], top[1:])
        self.columns = self.program.column_numbers(np.array([charge, discharge]))
        self.offences = self.binaries = 0
        self.program.leaning.append(self.columns[:, where])

    def refine(self, solution: Solution) -> bool:
        program = self.program
        charge, discharge = solution.x[self.columns]
        # An interior point is inexact by a share of each storage's own size.
        noise_mw = 1e-3 * program.units[self.columns].min(axis=0) if solution.interior else 1e-8 * program.scale
        both = self.open & (np.minimum(charge, discharge) > noise_mw)
        if not both.any():
            return False
        self.offences += 1
        if self.offences == 1 and self.op.weight:
            self.offences += 1
        elif self.offences == 1:
            # Often it gains nothing and is just a tie, which a tiny cost breaks.
            program.cost[self.columns[:, self.open]] += program.tie_break_price
            if not solution.interior:
                return True
            self.offences += 1

        # The offence tends to move next door, so the neighbourhood grows each time.
        where = both
        for _ in range(min(2 ** (self.offences - 2), len(where)) - 1):
            where = where | np.roll(where, 1, axis=0) | np.roll(where, -1, axis=0)
        where = where & self.open
        self._add_binaries(where, self._alternation(both, charge, discharge))
        return True

    def _add_binaries(self, where: Mask, likely_charging: Mask) -> None:
        program, self.open = self.program, self.open & ~where
        charging = program.variables("storage_charging", 0, 1, where, kind=Kind.INTEGER)[where]
        columns = program.column_numbers(charging)
        program.guess[columns] = likely_charging[where]
        self.binaries += len(columns)
        if self.binaries > STRATEGY.guessed_from and program.networks:
            program.is_guessed[columns] = True
        storage, step_h = self.op.system.storage, self.op.system.storage.effective_h(self.op.system.horizon.lengths_h)
        program.at_most("storage_charge_only", self.charge[where], storage.p_max_mw[where] * charging)
        program.at_most("storage_discharge_only", self.discharge[where], -storage.p_min_mw[where] * (1 - charging))
        # Implied by the binaries, but they tighten the relaxation.
        where = where & ~is_variable(called_mw(self.op.system, self.op.dispatch).astype(object))
        before = previous(self.op.part("storage").e_mwh, self.op.start.e_mwh)[where]
        gain, drain = np.broadcast_arrays(
            storage.efficiency_charge * step_h, step_h / storage.efficiency_discharge, where
        )[:2]
        floor = np.where(is_variable(self.op.built.storage_energy), 0, self.floor)
        program.at_most("storage_room", at_rest_mwh(self.op, where) + gain[where] * self.charge[where], self.top[where])
        program.at_most("storage_stock", drain[where] * self.discharge[where] - before, -floor[where])

    @staticmethod
    def _alternation(both: Mask, charge: Floats, discharge: Floats) -> Mask:
        """Directions that follow the relaxed solution: where it does both, take turns so that the sums stay close."""
        charging = charge >= discharge
        owed = np.zeros(both.shape[1])
        for step in np.flatnonzero(both.any(axis=1)):
            owed += np.where(both[step], charge[step] / np.maximum(charge[step] + discharge[step], 1e-12), 0)
            charging[step] = np.where(both[step], owed >= 0.5, charging[step])
            owed -= both[step] & charging[step]
        return charging
