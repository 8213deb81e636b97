"""A dispatch as the user's tables of time x element index, and back."""

from __future__ import annotations

from dataclasses import fields

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, sum_by
from pp_reserve.measures.costs import curtailed_mw, fuel_burnt, shed_mw
from pp_reserve.physics.evidence import Evidence
from pp_reserve.physics.flow.power_flow import Flow
from pp_reserve.physics.flow.voltage_dependence import drawn
from pp_reserve.physics.sales import sales_in, with_sales
from pp_reserve.system.products import Products, Selling
from pp_reserve.system.system import TABLES, Dispatch, System

Tables = dict[tuple[str, str], pd.DataFrame]
# Of angles, loadings and prices. Further digits are the solvers' round-off, and only make saved plans larger.
DECIMALS = 8
SHARED = ("p_mw", "q_mvar", "reserve_up_mw", "reserve_down_mw", "on")
SOLD_COLUMNS = "sold_up_mw", "sold_down_mw"  # only in a plan with products
COLUMNS = {
    "gen": (*SHARED, "vm_pu"),
    "sgen": (*SHARED, "vm_pu", "curtailed_mw"),
    "storage": (*SHARED, "vm_pu", "e_mwh"),
    "load": (*SHARED, "shed_mw"),
    "ext_grid": (*SHARED, "vm_pu"),
}


def derived(system: System, dispatch: Dispatch) -> dict[str, Floats]:
    """Columns that follow from the powers, as step x element."""
    shed, curtailed = np.zeros((2, *dispatch.p_mw.shape))
    shed[:, system.columns("loads")] = shed_mw(system, dispatch)
    curtailed[:, system.columns("units")] = curtailed_mw(system, dispatch)
    sold = {column: getattr(dispatch, column) for column in SOLD_COLUMNS if isinstance(dispatch, Selling)}
    return {"shed_mw": shed, "curtailed_mw": curtailed} | sold


def element_tables(system: System, dispatch: Dispatch) -> Tables:
    elements, arrays = system.elements, vars(dispatch) | derived(system, dispatch) | {"on": dispatch.on > 0.5}
    tables = {}
    for table in TABLES:
        members = elements.table == table
        index = pd.Index(list(elements.index[members]))
        for column in (*COLUMNS[table], *(own for own in SOLD_COLUMNS if own in arrays)):
            values = arrays[column][:, members]
            tables[table, column] = pd.DataFrame(
                values if column == "on" else values + 0.0, system.horizon.times, index
            )
    return tables


def fuel_table(system: System, dispatch: Dispatch) -> pd.DataFrame:
    """Time x each unit whose use of fuel is known."""
    table = pd.DataFrame(fuel_burnt(system, dispatch), system.horizon.times, system.units.names)
    return table.loc[:, system.units.burns]


def network_tables(system: System, flow: Flow, ac: bool) -> Tables:
    network, times = system.network, system.horizon.times
    tables = {("bus", "va_degree"): pd.DataFrame(flow.va_degree.round(DECIMALS), times, network.buses)}
    if ac:
        tables["bus", "vm_pu"] = pd.DataFrame(flow.vm_pu, times, network.buses)
        tables["zone", "loss_mw"] = pd.DataFrame(_network_loss_mw(system, flow), times, network.zone_buses)
    if ac and system.loads.depend_on_voltage:
        members, index = system.columns("loads"), pd.Index(list(system.loads.index))
        for column, values in zip(("p_mw", "q_mvar"), drawn(system, flow.dispatch, flow.vm_pu), strict=True):
            tables["load", f"set_{column}"] = pd.DataFrame(getattr(flow.dispatch, column)[:, members], times, index)
            tables["load", column] = pd.DataFrame(values, times, index)
    first = 0
    for table, index in network.branches.items():
        tables[table, "loading_percent"] = pd.DataFrame(
            flow.loading_percent[:, first : first + len(index)].round(DECIMALS), times, index
        )
        first += len(index)
    return tables


def _network_loss_mw(system: System, flow: Flow) -> Floats:
    found = flow.loss_mw.copy()
    for own in flow.points.values():
        if own.dependence:
            extra_mw = own.dependence.extra_mva(np.abs(own.voltage)).real
            found[own.steps] += sum_by(extra_mw, own.grid.zone_of_node, system.zones)
    return found


def evidence_tables(system: System, evidence: Evidence) -> Tables:
    """Those with a row for each step go by its time, like all others."""
    return {
        key: frame if frame.index.nlevels > 1 else frame.set_axis(system.horizon.times)
        for key, frame in evidence.items()
    }


def column_of(system: System, tables: Tables, column: str) -> Floats:
    """One column of all element tables, as step x element; NaN where a table has none. Powers are the set points."""
    elements = system.elements
    values = np.full(elements.available.shape, np.nan)
    for table in TABLES:
        members = elements.table == table
        if (column in COLUMNS[table] or (column in SOLD_COLUMNS and (table, column) in tables)) and members.any():
            frame = tables.get((table, f"set_{column}"), tables[table, column])
            times, labels = system.horizon.times, elements.index[members].tolist()
            if not frame.index.equals(times) or frame.columns.tolist() != labels:
                frame = frame.reindex(index=times, columns=labels)
            values[:, members] = frame.to_numpy(dtype=float)
    return values


def dispatch_of(system: System, tables: Tables) -> Dispatch:
    found = Dispatch(*(column_of(system, tables, field.name) for field in fields(Dispatch)))
    return with_sales(system, found, sales_in(system, tables)[1]) if system.feature(Products) else found
