"""Columns of ours on tables that do not read them."""

from __future__ import annotations

from collections.abc import Iterator

from pp_reserve.adapters.net_files.parameters import optional_columns
from pp_reserve.adapters.net_tables import FACTS, FIXED_POWER, PASSIVE
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.topology import CONSUMING
from pp_reserve.errors import listed
from pp_reserve.system.names import Names
from pp_reserve.system.system import TABLES

# pandapower and SimBench give these a meaning of their own on further tables.
THEIRS = """controllable profile min_p_mw max_p_mw min_q_mvar max_q_mvar min_vm_pu max_vm_pu max_loading_percent
efficiency_percent xdss_pu rdss_ohm s_sc_max_mva rx_max x0x_max r0x0_max r0_ohm_per_km x0_ohm_per_km c0_nf_per_km
g0_us_per_km vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial rn_ohm xn_ohm rft0_pu xft0_pu
k endtemp_degree s_sc_min_mva rx_min x0x_min r0x0_min"""
# The value that asks for nothing, where that is not 0 or False.
NEUTRAL = {"critical_share": 1, "efficiency_charge": 1, "efficiency_discharge": 1, "offers_reserve": None}
NEUTRAL |= dict.fromkeys(("fuel_stock", "ramp_up_mw_per_min", "ramp_down_mw_per_min"))


def misplaced_columns(net: Net) -> Iterator[str]:
    readers: dict[str, list[str]] = {}
    for table, columns in optional_columns().items():
        for column in set(columns) - set(THEIRS.split()):
            readers.setdefault(column, []).append(table)
    for table in ("bus", *TABLES, *FIXED_POWER, *PASSIVE, *FACTS):
        for column in net[table].columns if table in net else ():
            if column not in readers or table in readers[column]:
                continue
            if table in CONSUMING and column in ("critical_share", "interruptible_share"):
                continue  # `check_shares` has a remedy for these
            values = net[table][column].dropna()
            if len(rows := values.index[~values.isin(["", NEUTRAL.get(column, 0)])]):
                named = Names(net).listed(table, rows)
                yield f"{named}: {column} has no effect. It is read only on {listed(readers[column])}."
