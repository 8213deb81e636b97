"""How far each responder can move within seconds, as expressions."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.headroom import Stance, largest_step_mw, power_range_mw, top_mwh
from pp_reserve.features.frequency.physics.steady import asked_mw
from pp_reserve.model.network.forming import island_spare_energy, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.system.islands.islanding import RESPONSE_H
from pp_reserve.system.system import Dispatch


class Headroom:
    """`share` and both `headrooms`, up and down, are step x responder."""

    def __init__(self, op: Operation, dynamics: Dynamics, limit_hz: float) -> None:
        self.op, self.dynamics, system, program = op, dynamics, op.system, op.program
        elements, own, stores = system.elements, dynamics.element, system.columns("storage")
        shares = op.dispatch.on.copy()
        shares[:, stores] = np.where(system.storage.available, op.built.storage_power, 0.0)
        self.share, injected = shares[:, own], elements.sign[own] * op.counted(True).p_mw[:, own]
        self.injected, (low, high) = injected, power_range_mw(system)
        self.headrooms: Expressions = np.array([high * self.share - injected, injected - low * self.share])

        present = numbers(self.share, 1.0) > 0
        converter, droops = present & ~dynamics.is_machine, present & np.isin(np.arange(len(own)), dynamics.governors)
        rating_mva, most_mw = elements.rating_mva[own], largest_step_mw(system)
        # Within the limit a governor never asks for more than this. To say so spares the planes many iterations.
        useful_mw = np.where(droops, asked_mw(dynamics, np.array([limit_hz])).T, 2 * rating_mva)
        self.useful_mw = np.array([np.minimum(useful_mw, np.where(converter, most_mw, np.inf)), useful_mw])
        for room, highest_mw, name in zip(
            self.headrooms, self.useful_mw, ("headroom_up_mw", "headroom_down_mw"), strict=True
        ):
            where = converter | droops
            limited = program.variables(name, -np.inf, highest_mw, where)
            program.at_most("headroom_power", limited[where], room[where])
            room[:] = limited
            where = where & is_variable(self.share)
            program.at_most("headroom_running", room[where], highest_mw[where] * self.share[where])
        storing = converter & (own >= len(system.units))
        energies = self._limit_by_energy(storing)
        dispatch = op.dispatch
        self._read = [
            program.linear(terms) for terms in (dispatch.p_mw, dispatch.q_mvar, shares, op.stopped_mw, *energies)
        ]

    def _limit_by_energy(self, storing: Mask) -> tuple[Expressions, Expressions]:
        """Returns each storage's spare energy and its space, at the boundaries between steps."""
        op, storage = self.op, self.op.system.storage
        level = np.vstack([op.start.e_mwh, op.part("storage").e_mwh])
        known = is_variable(level) | (numbers(level, 0.0) < top_mwh(op.system))
        spare = island_spare_energy(op)
        space = np.where(
            known, np.nan_to_num(top_mwh(op.system)) * op.built.storage_energy - np.where(known, level, 0.0), 0.0
        )
        step, responder = np.nonzero(storing)
        store = self.dynamics.element[responder] - len(op.system.units)
        for side, room, energy, per_mwh in zip(
            (1, -1),
            self.headrooms,
            (spare, space),
            (storage.efficiency_discharge, 1 / storage.efficiency_charge),
            strict=True,
        ):
            for boundary in (step, step + 1):
                drawn_mwh = RESPONSE_H * (room[storing] + side * self.injected[storing])
                if side > 0 and storage.withdrawal_mw.any():
                    drawn_mwh += RESPONSE_H * (per_mwh * storage.withdrawal_mw)[step, store] * self.share[storing]
                op.program.at_most("headroom_energy", drawn_mwh, per_mwh[store] * energy[boundary, store])
        return spare_energy(op, 0.0, op.system.islanded), space

    def stance(self, x: Floats) -> Stance:
        p_mw, q_mvar, share, stopped_mw, spare_mwh, space_mwh = (read(x) for read in self._read)
        unknown = np.full(p_mw.shape, np.nan)
        dispatch = Dispatch(p_mw, q_mvar, unknown, share, unknown, unknown, unknown)
        return Stance(dispatch, share, stopped_mw, spare_mwh.clip(0), space_mwh)
