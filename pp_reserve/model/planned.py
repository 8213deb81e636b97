"""What a solution plans, in numbers, for the contingencies to be simulated on."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.reserve import with_free_reserve
from pp_reserve.physics.sales import with_sales
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.solver.rows import Linear
from pp_reserve.system.system import Dispatch, Sizes, System


@dataclass(frozen=True, eq=False)
class Planned:
    system: System  # as built, and at the nearest whole tap positions
    dispatch: Dispatch  # with free reserve in full
    sizes: Sizes
    whole: bool  # whether the integers are


class PlanReader:
    def __init__(self, op: Operation, network: NetworkModel | None) -> None:
        self.op, self.network, self.taps = op, network, network.taps if network else None
        self._read: dict[str, Linear] = {}
        self._sales = [op.program.linear(terms) for terms in op.sales or ()]
        self._latest: tuple[Floats, Planned] | None = None

    def dispatch(self, x: Floats) -> Dispatch:
        """With a network, the slacks' power and all Q and voltages are the power flow's."""
        program, names = self.op.program, [field.name for field in fields(Dispatch)]
        self._read = self._read or {name: program.linear(getattr(self.op.dispatch, name)) for name in names}
        found = Dispatch(**{name: read(x) for name, read in self._read.items()})
        flown = self.network.flow(x).dispatch if self.network else found
        on = 1.0 * (found.on > 1e-4)
        found = replace(found, on=on, p_mw=flown.p_mw, q_mvar=flown.q_mvar * on, vm_pu=flown.vm_pu)
        return with_sales(self.op.system, found, self.sales(x)[1], self.op.aside_before_mwh) if self._sales else found

    def sales(self, x: Floats) -> list[Floats]:
        """What is sold and who holds it, without the solver's round-off."""
        return [np.where(mw > 1e-9 * self.op.program.scale, mw, 0.0) for mw in (read(x) for read in self._sales)]

    def __call__(self, x: Floats) -> Planned:
        if self._latest is None or self._latest[0] is not x:
            self._latest = x, self._planned(x)
        return self._latest[1]

    def _planned(self, x: Floats) -> Planned:
        op, program, dispatch = self.op, self.op.program, self.dispatch(x)
        sizes = Sizes(*(program.values(shares, x).clip(0).round(9) for shares in (op.size, op.built.storage_energy)))
        system = self.taps.system_at(x) if self.taps else op.system
        if self.network and system is not op.system:
            dispatch = power_flow(system, dispatch, True, self.network.keeps_q).dispatch
        if op.units_sigma_mw is not None:
            system = replace(system, units=replace(system.units, sigma_mw=op.units_sigma_mw))
        system = system.built(sizes)
        if is_variable(op.start.e_mwh).any():
            system = replace(system, storage=replace(system.storage, initial_e_mwh=program.values(op.start.e_mwh, x)))
        runs = system.elements.available & (numbers(op.dispatch.on, 1.0) > 0)
        dispatch = replace(dispatch, on=np.where(is_variable(op.size), runs, dispatch.on))
        whole = program.is_whole(x)
        return Planned(
            system, with_free_reserve(system, op.options, dispatch) if op.fills_reserve else dispatch, sizes, whole
        )
