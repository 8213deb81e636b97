"""An island may not make room for a surplus by the losses of charging one storage from another."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, numbers
from pp_reserve.solver.solution import Solution
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def forbid_waste(op: Operation) -> None:
    storage = op.system.storage
    if len(storage) > 1 and (share := 1 / storage.efficiency_discharge.min() - storage.efficiency_charge.min()) > 0:
        op.program.generators.append(NoWaste(op, share))


class NoWaste:
    """Wherever a surplus must be stored, the storage has room for all that such transfers have lost before.

    That takes binaries, so it is added once a solution breaks it. `share` is the most that a transfer loses.
    Arrays are sub-interval x island.
    """

    def __init__(self, op: Operation, share: float) -> None:
        assert op.storage_terms
        system, storage, terms = op.system, op.system.storage, op.storage_terms
        self.program, self.lost_h = op.program, share * np.reshape(system.horizon.lengths_h, (-1, 1))
        least, most = system.injection_limits_mw
        stores, e_mwh = system.columns("storage"), op.part("storage").e_mwh
        self.most_charged, self.most_given = (
            np.asarray(system.by_zone(limit[:, stores].clip(0), "storage")) for limit in (-least, most)
        )
        self.charged, self.given = (system.by_zone(flow, "storage") for flow in (terms.charge, terms.discharge))
        # What the others could give less, without stopping a unit.
        above = system.elements.sign * op.dispatch.p_mw - least * op.dispatch.on
        above[:, stores] = 0.0
        self.surplus = self.charged - self.given - system.by_zone(above)
        top = storage.e_max_mwh + 0 * numbers(e_mwh, 0.0)  # NaN where the energy is not known
        known = np.isfinite(top)
        room = np.where(known, top, 0.0) * op.built.storage_energy - np.where(known, e_mwh, 0.0)
        self.room, self.open = system.by_zone(room, "storage"), system.by_zone(np.isinf(top), "storage") == 0
        self.terms = self.program.linear(np.array([self.charged, self.given, self.surplus, self.room], dtype=object))

    def refine(self, solution: Solution) -> bool:
        charged, given, surplus, room = self.terms(solution.x)
        tolerance = RELATIVE_TOLERANCE * self.program.scale
        fits = self._lost_mwh(np.minimum(charged, given)) <= room + tolerance
        if not (where := self.open & (self.open & ~fits & (surplus > tolerance)).any(axis=0)).any():
            return False
        program, self.open = self.program, self.open & ~where
        everywhere = np.broadcast_to(where.any(axis=0), where.shape)
        charging = self._binaries("island_charging", everywhere, charged >= given)
        must_store = self._binaries("island_has_surplus", where, fits | (surplus > tolerance))
        most_passed = np.minimum(self.most_charged, self.most_given)
        passed = program.variables("island_passed_on_mw", 0, most_passed, everywhere)
        for left, right, rows in (
            (self.given - passed, self.most_given * (1 - charging), everywhere),
            (self.charged - passed, self.most_charged * charging, everywhere),
            # Not needed for the amount, but they let the island's balance settle each direction at once.
            (self.charged - self.given, self.most_charged * charging, everywhere),
            (self.given - self.charged, self.most_given * (1 - charging), everywhere),
            (self.surplus, self.most_charged * must_store, where),
            (self._lost_mwh(passed) - self.room, self._lost_mwh(most_passed) * (1 - must_store), where),
        ):
            program.at_most("island_no_waste", left[rows], right[rows])
        return True

    def _lost_mwh(self, passed_mw: Floats | Expressions) -> Floats | Expressions:
        return np.cumsum(self.lost_h * passed_mw, axis=0)

    def _binaries(self, name: str, where: Mask, guess: Mask) -> Expressions:
        found = self.program.variables(name, 0, 1, where, kind=Kind.INTEGER)
        self.program.guess[self.program.column_numbers(found[where])] = guess[where]
        return found
