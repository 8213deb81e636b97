"""A storage never charges and discharges in one step. The binaries for that are added only where they are needed."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Kind, is_variable
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.system.arrays import Array, previous

FEW = 24


class OneWay:
    """`floor` and `top` are the energy limits at each boundary between steps; the other arrays are step x storage."""

    linearises = False

    def __init__(self, op: Operation, where: Array, charge: Array, discharge: Array, floor: Array, top: Array) -> None:
        self.op, self.program, self.open, self.charge, self.discharge = op, op.program, where, charge, discharge
        self.floor, self.top = np.minimum(floor[:-1], floor[1:]), np.maximum(top[:-1], top[1:])
        self.columns = self.program.column_numbers(np.array([charge, discharge]))
        self.offences = self.binaries = 0
        self.program.leaning.append(self.columns[:, where])

    def refine(self, solution: Solution, solver: Solver) -> bool:
        program = self.program
        charge, discharge = solution.x[self.columns]
        both = self.open & (np.minimum(charge, discharge) > (1e-3 if solution.guided else 1e-8) * program.scale_mw)
        if not both.any():
            return False
        self.offences += 1
        solver.doubt += np.inf if solution.guided else 0
        if self.offences == 1 and self.op.weight:
            self.offences += 1
        elif self.offences == 1:
            # Often it gains nothing and is just a tie, which a trifling cost breaks.
            program.cost[self.columns[:, self.open]] += program.trifle
            if not solution.guided:
                return True
            self.offences += 1

        # The offence tends to move next door, so the neighbourhood grows each time.
        k = both
        for _ in range(min(2 ** (self.offences - 2), len(k)) - 1):
            k = k | np.roll(k, 1, axis=0) | np.roll(k, -1, axis=0)
        k = k & self.open
        self.open = self.open & ~k
        charging = program.variables("storage_charging", 0, 1, k, kind=Kind.INTEGER)[k]
        columns = program.column_numbers(charging)
        program.guess[columns] = self._alternation(both, charge, discharge)[k]
        self.binaries += len(columns)
        # Beside a linearised network no optimum can be proven anyway, and hundreds of these would take minutes.
        if self.binaries > FEW and any(part.linearises for part in program.refiners):
            program.settled[columns] = True
        s, step_h = self.op.system.storage, self.op.system.horizon.lengths_h
        program.at_most("storage_charge_only", self.charge[k], s.p_max_mw[k] * charging)
        program.at_most("storage_discharge_only", self.discharge[k], -s.p_min_mw[k] * (1 - charging))
        # Implied by the binaries, but they tighten the relaxation.
        before = previous(self.op.part("storage").e_mwh, self.op.start.e_mwh)[k]
        gain, drain = np.broadcast_arrays(s.efficiency_charge * step_h, step_h / s.efficiency_discharge, k)[:2]
        floor = np.where(is_variable(self.op.built.storage_energy), 0, self.floor)
        program.at_most("storage_room", before + gain[k] * self.charge[k], self.top[k])
        program.at_most("storage_stock", drain[k] * self.discharge[k] - before, -floor[k])
        return True

    @staticmethod
    def _alternation(both: Array, charge: Array, discharge: Array) -> Array:
        """Directions that follow the relaxed solution: where it does both, take turns so that the sums stay close."""
        charging = charge >= discharge
        owed = np.zeros(both.shape[1])
        for t in np.flatnonzero(both.any(axis=1)):
            owed += np.where(both[t], charge[t] / np.maximum(charge[t] + discharge[t], 1e-12), 0)
            charging[t] = np.where(both[t], owed >= 0.5, charging[t])
            owed -= both[t] & charging[t]
        return charging
