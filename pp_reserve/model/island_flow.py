"""The islands' AC power flow with the reserve deployed, so that reserve sits where the network can carry it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.model.balance import add_balance
from pp_reserve.model.gas import GasModel
from pp_reserve.model.network import LOSS_WEIGHT, NetworkModel
from pp_reserve.model.operation import Built, Operation
from pp_reserve.model.program import Miss, Program, is_variable, numbers
from pp_reserve.system.arrays import Array
from pp_reserve.system.islanding import energised, kept_share
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


class IslandFlow:
    """`planned` holds expressions when a plan is being made, and numbers when one is being judged."""

    def __init__(
        self,
        program: Program,
        system: System,
        options: Options,
        planned: Dispatch,
        wanted: Array | bool = True,
        built: Built | None = None,
    ) -> None:
        self.system = system
        islands, self.steps = energised(system, wanted)
        self.network = None
        if not self.steps.size:
            return
        self.op = op = Operation(program, islands, replace(options, network="ac"), weight=0, built=built)
        base, e, inside = (
            planned.map(lambda values: values[self.steps].astype(object)),
            islands.elements,
            islands.zone >= 0,
        )

        self.moves = []
        for reserve in (base.reserve_up_mw, base.reserve_down_mw):
            most = op.limited(numbers(reserve, np.inf))
            self.moves.append(program.variables("deployed_mw", 0, most, inside & (most > 0)))
            k = inside & is_variable(reserve)
            program.at_most("deployed_within_reserve", self.moves[-1][k], reserve[k])
        p = kept_share(islands) * base.p_mw + e.sign * (self.moves[0] - self.moves[1])
        op.dispatch.p_mw[inside], op.dispatch.on[inside] = p[inside], base.on[inside]
        # Loads keep their power factor.
        k = inside & (e.table == "load") & (np.nan_to_num(e.p_set_mw) != 0)
        op.dispatch.q_mvar[k] = e.q_set_mvar[k] / e.p_set_mw[k] * p[k]

        self.network = NetworkModel(op, Miss.RESERVE)
        add_balance(op, may_miss=LOSS_WEIGHT)
        if islands.gas and not is_variable(base.reserve_up_mw).any():  # a plan being made has all its reserve supplied
            GasModel(op, islands.gas, op.dispatch.p_mw, Miss.RESERVE)
        # Among equals: deploy little, and spare the loads.
        for move in self.moves:
            program.pay(self.network.trifle * np.where(e.table == "load", 2.0, 1.0), move)

    def dispatch(self, x: Array) -> Dispatch:
        """Over all steps of the plan; NaN in those without an island."""
        found = Dispatch.idle(self.system).map(lambda values: np.full(values.shape, np.nan))
        if self.network:
            flown = self.network.flow(x).dispatch
            for name in ("p_mw", "q_mvar", "vm_pu"):
                getattr(found, name)[self.steps] = getattr(flown, name)
        return found
