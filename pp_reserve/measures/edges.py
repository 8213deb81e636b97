"""The edges of the info-gap band, and what the dearer one costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.measures.costs import peak_cost, running_cost
from pp_reserve.measures.tables import Tables
from pp_reserve.measures.variability import swing_excess_mw
from pp_reserve.system.options import Options
from pp_reserve.system.rules.info_gap import EDGES, takes_deviation
from pp_reserve.system.system import Dispatch, System, renewable_mw
from pp_reserve.system.voltage_control import forming_converters


def edge_dispatches(system: System, dispatch: Dispatch, tables: Tables) -> dict[str, Dispatch]:
    """Reactive set points stay as planned, but for converters that form a grid."""
    forming = forming_converters(system)
    return {
        name: replace(
            dispatch,
            p_mw=tables[name, "p_mw"].to_numpy(),
            q_mvar=np.where(forming, tables[name, "q_mvar"], dispatch.q_mvar),
        )
        for name in EDGES
    }


def edge_surcharge(system: System, options: Options, dispatch: Dispatch, tables: Tables) -> float:
    """What the dearer edge of every step costs above the forecast."""
    counted = takes_deviation(system) & (renewable_mw(system) == 0)
    edges = list(edge_dispatches(system, dispatch, tables).values())
    hourly = [system.by_zone(running_cost(system, state) * counted) for state in (dispatch, *edges)]
    once = peak_cost(system, edges[0]).sum() - peak_cost(system, dispatch).sum()
    if (contract := options.contract) and contract.penalty:
        once += (
            contract.penalty
            * (
                swing_excess_mw(system, edges[0], contract, edges[1]) - swing_excess_mw(system, dispatch, contract)
            ).sum()
        )
    return float((np.maximum(hourly[1], hourly[2]) - hourly[0]).sum() * system.horizon.step_h + once)
