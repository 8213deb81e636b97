"""Element parameters from a study file, written into a net."""

from __future__ import annotations

import numbers

import numpy as np
import pandapower as pp
import pandas as pd

from pp_reserve.adapters.hooks import feature_columns
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.branches import ANGLE_BAND, BY_POWER, END_SHUNTS, OUTAGE_BAND, OUTAGE_LOADING
from pp_reserve.errors import Problem, nearest
from pp_reserve.system.stored import Keys
from pp_reserve.system.tanks import FUEL_POINTS

_POWER = "min_p_mw max_p_mw min_q_mvar max_q_mvar controllable reserve_up_price_per_mwh reserve_down_price_per_mwh"
_RAMPS = "initial_p_mw ramp_up_mw_per_min ramp_down_mw_per_min offers_reserve grid_forming"
_UNIT = f"{_POWER} {_RAMPS} committable startup_cost shutdown_cost min_up_h min_down_h startup_p_mw shutdown_p_mw"
_UNIT += " startup_time_min initial_on_h forced_outage_rate standby_only fuel_stock fuel_per_mwh fuel_per_h"
_UNIT += " cost_per_mwh failure_to_start mean_time_to_failure_h tank refuel_every_h fuel_price "
_UNIT += " ".join(FUEL_POINTS)
_STORAGE = (
    "forced_outage_rate efficiency_charge efficiency_discharge efficiency_percent wear_cost_per_mwh final_soc_percent"
    " self_discharge_percent_per_day withdrawal_mw"
)
_LOADING = " ".join(("max_loading_percent", *OUTAGE_LOADING))
_BRANCH = " ".join((_LOADING, BY_POWER, *ANGLE_BAND))
_OPTIONAL = {
    "gen": f"{_UNIT} min_vm_pu max_vm_pu xdss_pu rdss_ohm",
    "sgen": f"{_UNIT} forecast_error error_group curtail_cost_per_mwh profile",
    "storage": f"{_POWER} {_RAMPS} {_STORAGE} final_price_per_mwh island_min_e_mwh profile",
    "load": f"{_POWER} interruptible_share critical_share unserved_share shed_cost_per_mwh forecast_error profile"
    " error_group q_mvar_per_mw priority max_interruption_s",
    "motor": "critical_share priority max_interruption_s",
    "asymmetric_load": "critical_share priority max_interruption_s",
    "ext_grid": f"{_POWER} s_sc_max_mva rx_max x0x_max r0x0_max initial_p_mw"
    " buy_price_per_mwh sell_price_per_mwh peak_price_per_mw initial_peak_mw"
    " peak_period",
    "bus": f"min_vm_pu max_vm_pu {' '.join(OUTAGE_BAND)} max_unbalance_percent",
    "line": f"{_BRANCH} r0_ohm_per_km x0_ohm_per_km c0_nf_per_km g0_us_per_km",
    "trafo": f"{_BRANCH} vector_group vk0_percent vkr0_percent mag0_percent mag0_rx"
    f" si0_hv_partial rn_ohm xn_ohm {' '.join(END_SHUNTS)}",
    "trafo3w": f"{_LOADING} {BY_POWER}",
    "impedance": f"{_BRANCH} rft0_pu xft0_pu",
    "switch": "switching_time_s " + _LOADING,
}
COSTS = ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2")
TEXT = (
    "name",
    "tap_changer_type",
    "tap_side",
    "vector_group",
    "type",
    "profile",
    "error_group",
    "peak_period",
    "tank",
)


def optional_columns() -> dict[str, list[str]]:
    """By table: those that are read although a net may not have them yet."""
    found = {table: names.split() for table, names in _OPTIONAL.items()}
    for column in feature_columns():
        for table in column.tables:
            found.setdefault(table, []).append(column.name)
    return found


def set_parameters(net: Net, given: Keys, problems: list[Problem]) -> None:
    """By table: values for all its rows, and below them values by index or name."""
    tables = optional_columns()
    for table, entries in given.items():
        if table not in tables or not isinstance(entries, dict):
            problems.append(Problem("elements", table, None, "there is no such table", nearest(table, tables)))
            continue
        frame = net[table]
        _set(
            net,
            table,
            frame.index,
            {key: value for key, value in entries.items() if not isinstance(value, dict)},
            problems,
        )
        for label, own in entries.items():
            if not isinstance(own, dict):
                continue
            rows = frame.index[frame.index.astype(str) == label]
            rows = rows if len(rows) else frame.index[frame["name"].astype(str) == label]
            if not len(rows):
                remedy = nearest(label, [*frame["name"].dropna(), *frame.index])
                problems.append(Problem(f"elements.{table}", None, label, "no element has this index or name", remedy))
            _set(net, table, rows, own, problems)


def _set(net: Net, table: str, rows: pd.Index, values: Keys, problems: list[Problem]) -> None:
    """Write values into these rows. Costs go to poly_cost."""
    frame, optional = net[table], optional_columns()[table]
    known = [*frame.columns, *optional, *(COSTS if "min_p_mw" in optional else ())]
    texts = [*TEXT, *(column.name for column in feature_columns(table) if column.is_text)]
    for column, value in values.items():
        if column not in known:
            problems.append(
                Problem(f"elements.{table}", column, None, "there is no such column", nearest(column, known))
            )
        elif column in COSTS and isinstance(value, numbers.Real):
            for index in rows:
                mine = (net.poly_cost["et"] == table) & (net.poly_cost["element"] == index)
                row = (
                    net.poly_cost.index[mine][0]
                    if mine.any()
                    else pp.create_poly_cost(net, index, table, 0.0, check=False)
                )
                net.poly_cost.at[row, column] = float(value)
        elif isinstance(value, numbers.Real) or (isinstance(value, str) and (column in texts or value in frame)):
            # Text names another column to copy, as in max_p_mw = "sn_mva".
            copied = frame.loc[rows, value] if isinstance(value, str) and column not in texts else value
            merged = frame.get(column, pd.Series(np.nan, frame.index)).astype(object)
            merged.loc[rows] = copied
            frame[column] = merged.infer_objects()
        else:
            remedy = "Give a number, true or false, nan to unset it, or the name of a column to copy"
            problems.append(Problem(f"elements.{table}", column, None, f"{value!r} is no number", remedy))
