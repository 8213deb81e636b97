"""The model's table of contents."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.errors import Problem, raise_any
from pp_reserve.model.balance import add_balance
from pp_reserve.model.commitment import Commitment, add_commitment
from pp_reserve.model.curves import add_cost_curves
from pp_reserve.model.island_flow import IslandFlow
from pp_reserve.model.loads import add_loads
from pp_reserve.model.network import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.reserve import Pool, add_offers
from pp_reserve.model.ride_through import add_ride_through
from pp_reserve.model.solver import Solution
from pp_reserve.model.storage import add_storage
from pp_reserve.model.ties import add_ties
from pp_reserve.model.units import add_units
from pp_reserve.system.arrays import Array
from pp_reserve.system.ride_through import Moment
from pp_reserve.system.system import Dispatch


@dataclass(frozen=True, eq=False)
class Model:
    op: Operation
    commitment: Commitment
    network: NetworkModel | None
    pool: Pool | None
    island_flow: IslandFlow | None
    runs: dict[Moment, Operation]

    def dispatch(self, solution: Solution) -> Dispatch:
        """The solution as numbers. With a network, the slacks' power and all Q and voltages are the power flow's."""
        x = solution.x
        found = self.op.dispatch.map(lambda expressions: self.op.program.linear(expressions)(x))
        found = replace(found, on=np.round(found.on) + 0.0)
        self._refuse_endless(found)
        if self.network is None:
            return replace(found, q_mvar=found.q_mvar * found.on)
        flown = self.network.flow(x).dispatch
        return replace(found, p_mw=flown.p_mw, q_mvar=flown.q_mvar * found.on, vm_pu=flown.vm_pu)

    def evidence(self, solution: Solution) -> dict[tuple[str, str], Array]:
        """How the islands would be run, as step x element, for the checker to verify."""
        found = {}
        if self.island_flow:
            deployed = self.island_flow.dispatch(solution.x)
            found |= {("island", name): getattr(deployed, name) for name in ("p_mw", "q_mvar", "vm_pu")}
        for name in ("p_mw", "on") if self.runs else ():
            expressions = np.vstack([getattr(run.dispatch, name) for run in self.runs.values()])
            found["ride_through", name] = self.op.program.linear(expressions)(solution.x)
        return found

    def prices(self, solution: Solution) -> Array:
        """Energy, up and down reserve, each as step x zone."""
        op = self.op
        prices = np.where(op.system.live, 0.0, np.nan)[None].repeat(3, axis=0)
        for price, rows in zip(prices, (op.balance, *(op.pools or ())), strict=False):
            price[op.system.live] = np.nan if solution.duals is None else solution.duals[rows.ids]
        return prices / (op.step_h * op.weight) + 0.0

    def _refuse_endless(self, dispatch: Dispatch) -> None:
        e, ceiling = self.op.system.elements, self.op.system.ceiling_mw
        raise_any(
            Problem(e.table[i], column, e.index[i], "it is not set, and more power always pays", "Set this limit")
            for column, sign, limit in (("max_p_mw", 1, e.p_max_mw), ("min_p_mw", -1, e.p_min_mw))
            for i in np.flatnonzero((np.isinf(limit) & (sign * dispatch.p_mw > 0.999 * ceiling)).any(axis=0))
        )


def build(op: Operation) -> Model:
    system, options = op.system, op.options
    conditions = options.conditions(system)
    paid_to_hold = (system.elements.reserve_up_price < 0).any() or (system.elements.reserve_down_price < 0).any()
    if conditions or system.energised or paid_to_hold or options.extend:
        add_offers(op)
    commitment = add_commitment(op)
    add_units(op, commitment)
    add_storage(op)
    add_loads(op)
    add_ties(op)
    add_cost_curves(op)
    network = NetworkModel(op) if options.network != "none" else None
    add_balance(op)
    pool = Pool(op, conditions) if conditions else None
    island_flow = IslandFlow(op.program, system, options, op.dispatch) if system.energised else None
    runs = add_ride_through(op, commitment) if options.ride_through_h else {}
    return Model(op, commitment, network, pool, island_flow, runs)
