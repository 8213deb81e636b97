"""The events of a solution in numbers, with what only the power flow knows of them: the losses of P and of Q."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.features.frequency.model.headroom import Headroom
from pp_reserve.features.frequency.physics.disturbances import Disturbances, forming_q_mvar
from pp_reserve.features.frequency.physics.events import Events, drawn_mvar, holders, network_losses
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.solver.program import is_variable

# A power flow is believed where no Q differs from the solution's by more than this share of the net's size.
BELIEVED = 0.02


class DisturbanceReader:
    """Each loss is a variable that its bounds hold at the value of the latest power flow."""

    def __init__(self, op: Operation, planned: PlanReader, events: Events, headroom: Headroom) -> None:
        self.op, self.planned, self.events, self.headroom, system = op, planned, events, headroom, op.system
        program, ac = op.program, op.options.network == "ac"
        self.loss_mw = program.variables("island_loss_mw", 0, 0, ~events.is_trip & ac & (system.islands is not None))
        shares_q = np.full(len(events), ac and bool(headroom.dynamics.is_forming.any()))
        loss_mvar = program.variables("island_loss_mvar", 0, 0, shares_q)
        self._columns = program.column_numbers(np.array([self.loss_mw, loss_mvar]))
        # The Q of what holds a voltage is the flow's to say.
        self._sets_q = np.isnan(system.elements.vm_set_pu[0]) & ~holders(system)
        self.need_mvar = loss_mvar
        if shares_q.any():
            self.need_mvar = loss_mvar + drawn_mvar(system, events, op.dispatch.q_mvar, self._sets_q)
        self._read_need = program.linear(self.need_mvar)
        _, low, high = system.reactive_range
        self._has_own_q = is_variable(op.dispatch.q_mvar) & np.isfinite([low, high]).all(axis=0)

    def learn_from_flow(self, x: Floats) -> None:
        """Far from the last tangents, a solution's set points give a flow that no plan would keep."""
        system, program, events, network = self.op.system, self.op.program, self.events, self.planned.network
        if network is None or (self._columns < 0).all():
            return
        flown, solved = self.planned.dispatch(x), self.headroom.stance(x).dispatch
        near = (np.abs(flown.q_mvar - solved.q_mvar) * self._has_own_q).max(axis=1) <= BELIEVED * system.scale_mw
        believed = ((near | network.agrees) & network.flow(x).converged)[events.step] & (self._columns >= 0)
        losses = np.array(network_losses(system, events, flown))
        losses[1] += drawn_mvar(system, events, flown.q_mvar, ~self._sets_q & ~holders(system))
        program.lower[self._columns[believed]] = program.upper[self._columns[believed]] = losses[believed]

    def with_latest_losses(self, x: Floats) -> tuple[Floats, Mask]:
        """The solution, and the events whose losses it did not know."""
        held, latest = self._columns[self._columns >= 0], x.copy()
        latest[held] = self.op.program.upper[held]
        changed = np.abs(latest[self._columns] - x[self._columns]) > 1e-7 * self.op.system.scale_mw
        return latest, np.asarray((changed & (self._columns >= 0)).any(axis=0))

    def __call__(self, x: Floats) -> tuple[Disturbances, Mask, Floats]:
        """Also which events can happen, and the share that each responder is simulated with in each step."""
        system, events, own = self.op.system, self.events, self.headroom.dynamics.element
        stance = self.headroom.stance(x)
        # A unit that is partly on is simulated as on, since a sliver of inertia gives slopes that mean nothing.
        switched = np.isin(np.arange(len(system.elements)), np.flatnonzero(system.units.committable))
        running = np.where(switched, stance.share > 1e-4, stance.share)
        q_after = forming_q_mvar(system, events, running, self._read_need(x))
        cases = Disturbances.of(
            system, events, stance, np.where(self._columns[0] >= 0, x[self._columns[0]], 0.0), q_after
        )
        cases = replace(cases, share=running[:, own][events.step].T * (cases.share > 0))
        return cases, events.possible(running), running[:, own]
