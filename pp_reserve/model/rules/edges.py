"""The edges of the info-gap band: the same set points, with more or less from the renewables."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from pp_reserve.arrays import Expressions, Floats
from pp_reserve.model.balance import add_balance
from pp_reserve.model.devices.curves import curve_costs
from pp_reserve.model.devices.ties import add_ties
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Operation
from pp_reserve.solver.expressions import Expression
from pp_reserve.solver.program import is_variable
from pp_reserve.system.rules.info_gap import EDGES, takes_deviation
from pp_reserve.system.system import renewable_mw

# The outcome within the band whose cost counts. The worst is each step's dearer edge.
Paid = Literal["worst", "forecast", "best"]


class Edge:
    """`cost` is step x zone: the hourly cost of what takes the deviation."""

    def __init__(self, base: Operation, deviation_mw: Expressions, is_priced: bool = True) -> None:
        program, system = base.program, base.system
        self.op = op = Operation(program, system, replace(base.options, voltage_penalty=0), base.weight, follows=base)
        dispatch, planned, takes = op.dispatch, base.dispatch, takes_deviation(system)
        dispatch.p_mw[:], dispatch.on[:], dispatch.q_mvar[:] = planned.p_mw + deviation_mw, planned.on, planned.q_mvar
        for direction, reserve in ((1, planned.reserve_up_mw), (-1, planned.reserve_down_mw)):
            where = takes & system.off_grid & is_variable(reserve)
            deployed = program.variables("edge_deployed_mw", 0, np.inf, where)
            program.at_most("edge_within_reserve", deployed[where], reserve[where])
            dispatch.p_mw[where] += direction * deployed[where]
        trade = add_ties(op)
        renewable = renewable_mw(system) > 0
        self.cost = system.by_zone(curve_costs(op, takes & ~renewable & is_priced)) + system.by_zone(trade, "ties")
        self.network = NetworkModel(op) if base.options.network != "none" else None
        add_balance(op)

    def powers(self, x: Floats) -> tuple[Floats, Floats]:
        if self.network:
            flown = self.network.flow(x).dispatch
            return flown.p_mw, flown.q_mvar
        return self.op.program.values(self.op.dispatch.p_mw, x), self.op.program.values(self.op.dispatch.q_mvar, x)


def band_mw(op: Operation, alpha: Expression) -> Expressions:
    """Step x element: how far each renewable may stray."""
    forecast = renewable_mw(op.system)
    band = np.full(forecast.shape, 0.0, dtype=object)
    where = forecast > 0
    band[where] = np.broadcast_to(op.size, where.shape)[where] * forecast[where] * np.array([alpha], dtype=object)
    return band


def add_edges(op: Operation, alpha: Expression, paid: Paid) -> dict[str, Edge]:
    """Both edges must hold, whichever outcome is paid for."""
    program, live, band = op.program, op.system.live, band_mw(op, alpha)
    edges = {name: Edge(op, side * band, paid != "forecast") for name, side in EDGES.items()}
    if paid == "forecast":
        return edges
    if paid == "best":
        where = renewable_mw(op.system) > 0
        luck = program.variables("lucky_deviation_mw", -np.inf, np.inf, where)
        for side in EDGES.values():
            program.at_most("luck_within_band", side * luck[where], band[where])
        op.pay_hourly(1.0, Edge(op, luck).cost)
        return edges
    dearer = program.variables("dearer_edge_cost", -np.inf, np.inf, live)
    for edge in edges.values():
        program.at_most("edge_cost", edge.cost[live], dearer[live])
    op.pay_hourly(1.0, dearer)
    return edges
