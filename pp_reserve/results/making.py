"""From a dispatch in arrays to a plan with its tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats
from pp_reserve.check.branch_outages import extremes
from pp_reserve.measures.hooks import feature_tables
from pp_reserve.measures.tables import element_tables, evidence_tables, network_tables
from pp_reserve.physics.evidence import Evidence
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.reserve import with_free_reserve
from pp_reserve.physics.sales import sales_in, sales_tables, with_sales
from pp_reserve.results.plan import Plan
from pp_reserve.system.products import Products
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import LEAST_GAP

PRICES = ("energy", "reserve_up", "reserve_down")


def make_plan(
    inputs: Inputs,
    dispatch: Dispatch,
    evidence: Evidence,
    prices: Floats,
    status: str,
    gap: float,
    extra_costs: dict[str, float],
    fill_reserve: bool = True,
) -> Plan:
    """With `fill_reserve`, reserve that costs nothing is reported in full."""
    system, options = inputs.system, inputs.options
    if system.feature(Products):
        sales = sales_in(system, evidence)
        dispatch, evidence = with_sales(system, dispatch, sales[1]), evidence | sales_tables(system, *sales)
    dispatch = with_free_reserve(system, options, dispatch) if fill_reserve else dispatch
    tables = element_tables(system, dispatch) | evidence_tables(system, evidence) | feature_tables(system, dispatch)
    if options.network != "none":
        flow = power_flow(system, dispatch, options.network == "ac")
        tables |= network_tables(system, flow, options.network == "ac")
        status = status if flow.converged.all() else "not_converged"
    status = proven(status, gap, options.gap)
    if options.rules(BranchOutages):
        tables |= extremes(system, options, dispatch, tables)
    return Plan(
        replace(inputs, steering=None, most_nodes=None), tables, status, gap, _price_table(system, prices), extra_costs
    )


def proven(status: str, gap: float, asked: float) -> str:
    """A search that came to its end is optimal only within the gap that was asked for."""
    if status not in ("optimal", "not_proven"):
        return status
    return "optimal" if gap <= max(asked, LEAST_GAP) else "not_proven"


def _price_table(system: System, prices: Floats) -> pd.DataFrame:
    """With several zones, the main columns are weighted by load and each zone has its own as well."""
    weight = np.where(system.live, np.abs(system.demand_mw) + 1e-12, 0)
    total = np.where(system.live.any(axis=1), weight.sum(axis=1), np.nan)  # a step may be dark
    mean = (np.where(system.live, prices, 0) * weight / total[:, None]).sum(axis=2)
    columns = dict(zip(PRICES, mean, strict=True))
    for zone, bus in enumerate(system.network.zone_buses if system.zones > 1 else ()):
        columns |= {f"{name}.zone.{bus}": price[:, zone] for name, price in zip(PRICES, prices, strict=True)}
    return pd.DataFrame(columns, system.horizon.times)
