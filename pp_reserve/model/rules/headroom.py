"""How far each responder can move within seconds, as expressions."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.network.forming import spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.physics.frequency.headroom import Stance, beside_q_mw, largest_step_mw, power_range_mw, top_mwh
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.system.dynamics import RESPONSE_H, Dynamics
from pp_reserve.system.system import Dispatch

# What Q takes of a rating is set this much too high, so that it need not be set again after every round.
ALLOWANCE, LEAST_ALLOWANCE = 0.02, 2e-5


class Headroom:
    """`share` and both `rooms`, up and down, are step x responder."""

    def __init__(self, op: Operation, dynamics: Dynamics) -> None:
        self.op, self.dynamics, system, program = op, dynamics, op.system, op.program
        elements, own, stores = system.elements, dynamics.element, system.columns("storage")
        shares = op.dispatch.on.copy()
        shares[:, stores] = np.where(system.storage.available, op.built.storage_power, 0.0)
        self.share, injected = shares[:, own], elements.sign[own] * op.dispatch.p_mw[:, own]
        low, high = power_range_mw(system)
        self.rooms: Expressions = np.array([high * self.share - injected, injected - low * self.share])

        # A converter may have further limits. Then its headroom is a variable below all of them.
        converter = ~dynamics.is_machine & (numbers(self.share, 1.0) > 0)
        self.rating_mva, most_mw = elements.rating_mva[own], largest_step_mw(system)
        has_q = converter & ((numbers(op.dispatch.q_mvar[:, own], 1.0) != 0) | dynamics.is_forming)
        stepped, storing = converter & np.isfinite(most_mw), converter & (own >= len(system.units))
        taken = program.variables("rating_taken_by_q_mw", 0, 0, has_q)
        self.taken = program.column_numbers(taken)
        for side, room, name in zip((1, -1), self.rooms, ("headroom_up_mw", "headroom_down_mw"), strict=True):
            where = has_q | storing | (stepped & (side > 0))
            limited = program.variables(name, -2 * self.rating_mva, 2 * self.rating_mva, where)
            program.at_most("headroom_power", limited[where], room[where])
            room[where] = limited[where]
            left = self.rating_mva * self.share - taken
            program.at_most("headroom_rating", room[has_q] + side * injected[has_q], left[has_q])
        program.at_most("headroom_step", self.rooms[0][stepped], most_mw[stepped] * self.share[stepped])
        energies = self._limit_by_energy(storing)
        dispatch = op.dispatch
        self._read = [program.linear(terms) for terms in (dispatch.p_mw, dispatch.q_mvar, shares, *energies)]

    def _limit_by_energy(self, storing: Mask) -> tuple[Expressions, Expressions]:
        """Returns each storage's spare energy and its space, at the boundaries between steps."""
        op, storage = self.op, self.op.system.storage
        level = np.vstack([op.start.e_mwh, op.part("storage").e_mwh])
        known = is_variable(level) | (numbers(level, 0.0) < top_mwh(op.system))
        spare = spare_energy(op, untracked=0.0)
        space = np.where(
            known, np.nan_to_num(top_mwh(op.system)) * op.built.storage_energy - np.where(known, level, 0.0), 0.0
        )
        step, responder = np.nonzero(storing)
        store = self.dynamics.element[responder] - len(op.system.units)
        for room, flow, energy, per_mwh in zip(
            self.rooms,
            op.storage_flows,
            (spare, space),
            (storage.efficiency_discharge, 1 / storage.efficiency_charge),
            strict=True,
        ):
            for boundary in (step, step + 1):
                drawn_mwh = RESPONSE_H * (room[storing] - flow[step, store])
                op.program.at_most("headroom_energy", drawn_mwh, per_mwh[store] * energy[boundary, store])
        return spare, space

    def stance(self, x: Floats) -> Stance:
        p_mw, q_mvar, share, spare_mwh, space_mwh = (read(x) for read in self._read)
        unknown = np.full(p_mw.shape, np.nan)
        return Stance(Dispatch(p_mw, q_mvar, unknown, share, unknown, unknown, unknown), share, spare_mwh, space_mwh)

    def follow_q(self, x: Floats, share: Floats, q_mvar: Floats) -> Mask:
        """Set what this Q takes of each rating. Returns the steps in which the solution counted on too much."""
        program, rating, has_q = self.op.program, self.rating_mva * share, self.taken >= 0
        taken_mw, held_mw = rating - beside_q_mw(rating, q_mvar), program.upper[self.taken]
        ample_mw = (1 + ALLOWANCE) * taken_mw + LEAST_ALLOWANCE * rating * (taken_mw > 0)
        stale = has_q & ((taken_mw > held_mw) | (held_mw > (1 + 5 * ALLOWANCE) * ample_mw))
        program.lower[self.taken[stale]] = program.upper[self.taken[stale]] = ample_mw[stale]
        return np.asarray((has_q & (taken_mw > x[self.taken] + 1e-8 * program.scale)).any(axis=1))
