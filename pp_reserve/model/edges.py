"""The edges of the info-gap band: the same set points, with more or less from the renewables."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.model.balance import add_balance
from pp_reserve.model.curves import curve_costs
from pp_reserve.model.network import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import is_variable
from pp_reserve.model.ties import add_ties
from pp_reserve.system.arrays import Array
from pp_reserve.system.info_gap import EDGES, renewable_mw, takes_deviation


class Edge:
    """`cost` is step x zone: the hourly cost of what takes the deviation."""

    def __init__(self, base: Operation, deviation_mw: Array) -> None:
        program, system = base.program, base.system
        self.op = op = Operation(program, system, replace(base.options, voltage_penalty=0), base.weight, follows=base)
        d, planned, takes = op.dispatch, base.dispatch, takes_deviation(system)
        d.p_mw[:], d.on[:], d.q_mvar[:] = planned.p_mw + deviation_mw, planned.on, planned.q_mvar
        for direction, reserve in ((1, planned.reserve_up_mw), (-1, planned.reserve_down_mw)):
            k = takes & system.off_grid & is_variable(reserve)
            deployed = program.variables("edge_deployed_mw", 0, np.inf, k)
            program.at_most("edge_within_reserve", deployed[k], reserve[k])
            d.p_mw[k] += direction * deployed[k]
        trade = add_ties(op)
        renewable = renewable_mw(system) > 0
        self.cost = system.by_zone(curve_costs(op, takes & ~renewable)) + system.by_zone(trade, "ties")
        self.network = NetworkModel(op) if base.options.network != "none" else None
        add_balance(op)

    def powers(self, x: Array) -> tuple[Array, Array]:
        if self.network:
            flown = self.network.flow(x).dispatch
            return flown.p_mw, flown.q_mvar
        return self.op.program.values(self.op.dispatch.p_mw, x), self.op.program.values(self.op.dispatch.q_mvar, x)


def band_mw(op: Operation, alpha: Any) -> Array:
    """Step x element: how far each renewable may stray."""
    forecast = renewable_mw(op.system)
    band = np.full(forecast.shape, 0.0, dtype=object)
    k = forecast > 0
    band[k] = np.broadcast_to(op.size, k.shape)[k] * forecast[k] * np.array([alpha], dtype=object)
    return band


def add_edges(op: Operation, alpha: Any, hopeful: bool = False) -> dict[str, Edge]:
    """Each step pays for its dearer edge; or, if `hopeful`, for the best outcome within the band."""
    program, live, band = op.program, op.system.live, band_mw(op, alpha)
    edges = {name: Edge(op, side * band) for name, side in EDGES.items()}
    if hopeful:
        k = renewable_mw(op.system) > 0
        luck = program.variables("lucky_deviation_mw", -np.inf, np.inf, k)
        for side in EDGES.values():
            program.at_most("luck_within_band", side * luck[k], band[k])
        op.pay_hourly(1.0, Edge(op, luck).cost)
        return edges
    dearer = program.variables("dearer_edge_cost", -np.inf, np.inf, live)
    for edge in edges.values():
        program.at_most("edge_cost", edge.cost[live], dearer[live])
    op.pay_hourly(1.0, dearer)
    return edges
