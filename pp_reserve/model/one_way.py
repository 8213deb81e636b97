"""A storage never charges and discharges in one step. The binaries for that are added only where they are needed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.model.program import Kind, Program
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.system.arrays import Array

FEW = 24


@dataclass(eq=False)
class OneWay:
    """All arrays are step x storage. `room_mw` and `stock_mw` are what the energy limits leave for a step."""

    program: Program
    open: Array
    charge: Array
    discharge: Array
    most_charge_mw: Array
    most_discharge_mw: Array
    room_mw: Array
    stock_mw: Array
    linearises = False
    offences = 0
    binaries = 0

    def __post_init__(self) -> None:
        self.columns = self.program.column_numbers(np.array([self.charge, self.discharge]))

    def refine(self, solution: Solution, solver: Solver) -> bool:
        program = self.program
        charge, discharge = solution.x[self.columns]
        both = self.open & (np.minimum(charge, discharge) > 1e-8 * program.scale_mw)
        if not both.any():
            return False
        self.offences += 1
        if self.offences == 1:
            # Often it gains nothing and is just a tie, which a trifling cost breaks.
            program.cost[self.columns[:, self.open]] += program.trifle
            return True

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
        program.settled[columns] = self.binaries > FEW and any(part.linearises for part in program.refiners)
        program.at_most("storage_charge_only", self.charge[k], self.most_charge_mw[k] * charging)
        program.at_most("storage_discharge_only", self.discharge[k], self.most_discharge_mw[k] * (1 - charging))
        program.at_most("storage_room", self.charge[k], self.room_mw[k])
        program.at_most("storage_stock", self.discharge[k], self.stock_mw[k])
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
