"""The zero-sequence data of a net: what is missing, and the admittances that they give.

pandapower's own conversion is not used for them. It knows three vector groups, and its Yzn depends on net.sn_mva.
"""

from __future__ import annotations

import numbers
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import FACTS, column_of, in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Complexes, Floats, Mask
from pp_reserve.errors import Problem

FROM_TYPES = "pandapower.add_zero_impedance_parameters(net) takes it from a standard type that has it"
# By table and column: the least and the most that it may be, and what it is.
NEEDED: dict[str, dict[str, tuple[float, float, str]]] = {
    "line": {
        "r0_ohm_per_km": (0, np.inf, f"the zero-sequence resistance. {FROM_TYPES}"),
        "x0_ohm_per_km": (0, np.inf, f"the zero-sequence reactance. {FROM_TYPES}"),
        "c0_nf_per_km": (0, np.inf, "the zero-sequence capacitance; 0 will do at low voltage"),
    },
    "trafo": {
        "vk0_percent": (0, np.inf, "the zero-sequence short-circuit voltage; 0 stands for vk_percent"),
        "vkr0_percent": (0, np.inf, "the real part of vk0_percent; 0 stands for vkr_percent"),
        "mag0_percent": (1e-9, np.inf, "the zero-sequence magnetising impedance, in percent of that of vk0_percent"),
        "mag0_rx": (0, np.inf, "R/X of the zero-sequence magnetising impedance, such as 0"),
        "si0_hv_partial": (0, 1, "the high-voltage side's share of the zero-sequence impedance, such as 0.9"),
    },
    "impedance": {
        "rft0_pu": (-np.inf, np.inf, "the zero-sequence resistance"),
        "xft0_pu": (-np.inf, np.inf, "the zero-sequence reactance"),
    },
    "bus": {"max_unbalance_percent": (1e-9, 100, "a percentage, or leave it unset")},
    "ext_grid": {
        "s_sc_max_mva": (1e-9, np.inf, "the grid's short-circuit power"),
        "rx_max": (0, np.inf, "R/X of the grid's impedance, such as 0.1"),
        "x0x_max": (1e-9, np.inf, "the grid's X0/X, such as 1"),
        "r0x0_max": (0, np.inf, "the grid's R0/X0, such as 0.1"),
    },
}
BUSES = ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
# IEC 60909's factor on the voltage behind a short-circuit power, as in runpp_3ph.
VOLTAGE_FACTOR = 1.1


def phase_data_problems(net: Net, supplied: Mask | None = None, with_ties: bool = True) -> list[Problem]:
    """What keeps the elements at the `supplied` buses from a three-phase power flow."""
    buses = net.bus.index[in_service(net, "bus") if supplied is None else supplied]

    def used(table: str) -> pd.DataFrame:
        rows = net[table][in_service(net, table)]
        return rows[rows[[name for name in BUSES if name in rows]].isin(list(buses)).any(axis=1)]

    found = [*_unusable(used("line"), "line"), *_unusable(used("impedance"), "impedance")]
    found += _unusable(net.bus[net.bus.reindex(columns=list(NEEDED["bus"])).notna().all(axis=1)], "bus")
    found += _of_trafos(used("trafo"))
    found += _unusable(used("ext_grid"), "ext_grid") if with_ties else []
    for table, pair in (("line", ["r0_ohm_per_km", "x0_ohm_per_km"]), ("impedance", ["rft0_pu", "xft0_pu"])):
        none = (used(table).reindex(columns=pair) == 0).all(axis=1)
        message, remedy = "it has no zero-sequence impedance", f"Set {pair[0]} or {pair[1]} above 0"
        found += [Problem(table, pair[0], index, message, remedy) for index in none.index[none]]
    rows = used("impedance")
    for there, back in (("rft_pu", "rtf_pu"), ("xft_pu", "xtf_pu"), ("rft0_pu", "rtf0_pu"), ("xft0_pu", "xtf0_pu")):
        differs = np.abs(column_of(rows, there) - column_of(rows, back)) > 1e-12
        message = f"it differs from {there}, which the three-phase power flow cannot model"
        found += [Problem("impedance", back, index, message, "Make them equal") for index in rows.index[differs]]
    instead = {"trafo3w": "three two-winding trafos", **dict.fromkeys(FACTS, "an sgen, a shunt or an impedance")}
    for table, model in instead.items():
        message = "the three-phase power flow has no model of it"
        indices = used(table).index if len(net.get(table, ())) else ()
        found += [Problem(table, None, index, message, f"Model it as {model}") for index in indices]
    return found


def _unusable(rows: pd.DataFrame, table: str, columns: list[str] | None = None) -> Iterator[Problem]:
    for column in columns or NEEDED[table]:
        low, high, meaning = NEEDED[table][column]
        given = rows.get(column, pd.Series(np.nan, rows.index))
        values = given.map(lambda value: value if isinstance(value, numbers.Real) else np.nan).astype(float)
        for index, value in given[~(values.between(low, high) & np.isfinite(values))].items():
            message = "the three-phase power flow needs it" if pd.isna(value) else f"{value!r} is no possible value"
            yield Problem(table, column, index, message, f"Set it to {meaning}")


def _of_trafos(rows: pd.DataFrame) -> Iterator[Problem]:
    for index, group in rows.get("vector_group", pd.Series(np.nan, rows.index)).items():
        own = rows.loc[[index]]
        if (kinds := windings(group)) is None:
            message = "the three-phase power flow needs it" if pd.isna(group) else f"{group!r} is no vector group"
            yield Problem("trafo", "vector_group", index, message, 'Set it, such as to "Dyn"')
        if kinds is None or "yn" in kinds or "zn" in kinds:
            columns = None if kinds is None or "yn" in kinds else ["vk0_percent", "vkr0_percent"]
            yield from (faults := list(_unusable(own, "trafo", columns)))
            if not faults and np.greater(*_short_circuit_percent(own.iloc[0])[::-1]):
                yield Problem("trafo", "vkr0_percent", index, "it is above vk0_percent", "Give the real part of that")


def windings(vector_group: object) -> tuple[str, str] | None:
    """Of the high and the low side. A clock number is left to shift_degree, as in the balanced power flow."""
    found = re.fullmatch(r"(d|yn?|zn?)(d|yn?|zn?)\d*", str(vector_group).strip().lower())
    return (found[1], found[2]) if found else None


def line_zero(net: Net, rows: pd.DataFrame, vn_kv: Floats) -> tuple[Complexes, Complexes]:
    """The series admittance, and the shunt at each side."""
    r_ohm, x_ohm, c_nf, km, parallel = (column_of(rows, name) for name in (*NEEDED["line"], "length_km", "parallel"))
    shunt = np.nan_to_num(column_of(rows, "g0_us_per_km")) * 1e-6 + 2j * np.pi * net.f_hz * c_nf * 1e-9
    return vn_kv**2 * parallel / km / (r_ohm + 1j * x_ohm), np.tile(vn_kv**2 * shunt * km * parallel / 2, (2, 1)).T


def impedance_zero(rows: pd.DataFrame) -> tuple[Complexes, Complexes]:
    size = column_of(rows, "sn_mva")
    shunts = [np.nan_to_num(column_of(rows, f"g{side}0_pu") + 1j * column_of(rows, f"b{side}0_pu")) for side in "ft"]
    return size / (column_of(rows, "rft0_pu") + 1j * column_of(rows, "xft0_pu")), np.transpose(size * shunts)


def trafo_zero(row: Any, lv_pu: float, ratio: float, vn_kv: Floats) -> tuple[complex, list[complex], list[bool]]:
    """The series admittance, the shunt at each side, and which sides are earthed.

    The T of the two leakages and the magnetising impedance: a delta shorts its leg, and a star without a neutral opens
    it. A zigzag is a shunt of its own. `lv_pu` is the low side's rated voltage at its tap, over that of its bus.
    """
    kinds = windings(row["vector_group"])
    assert kinds is not None
    earthed = [kind.endswith("n") for kind in kinds]
    if not any(earthed):
        return 0j, [0j, 0j], earthed
    whole, real = _short_circuit_percent(row)
    leakage = complex(real, np.sqrt(whole**2 - real**2)) / 100 * lv_pu**2 / (row["sn_mva"] * row["parallel"])
    # All impedances are referred to the low side. The neutral's is at the first earthed winding, as in pandapower.
    neutral, side = [0j, 0j], earthed.index(True)
    ohm = complex(*(0.0 if pd.isna(row.get(name)) else row[name] for name in ("rn_ohm", "xn_ohm")))
    neutral[side] = 3 * ohm / (vn_kv[side] * (ratio, 1)[side]) ** 2
    series, shunts = 0j, [1 / (leakage + own) if kind == "zn" else 0j for kind, own in zip(kinds, neutral, strict=True)]
    if "yn" in kinds:
        share = float(np.clip(row["si0_hv_partial"], 1e-6, 1 - 1e-6))
        legs = [
            1 / (part * leakage + own) if kind in ("yn", "d") else 0j
            for kind, part, own in zip(kinds, (share, 1 - share), neutral, strict=True)
        ]
        core = 100 / (row["mag0_percent"] * abs(leakage) * np.exp(1j * np.arctan2(1, row["mag0_rx"])))
        total = sum(legs) + core
        series = legs[0] * legs[1] / total if kinds == ("yn", "yn") else 0j
        shunts = [
            leg * (total - leg) / total - series if kind == "yn" else own
            for kind, leg, own in zip(kinds, legs, shunts, strict=True)
        ]
    return series, [shunts[0] / ratio**2, shunts[1]], earthed


def _short_circuit_percent(row: Any) -> tuple[float, float]:
    return float(row["vk0_percent"]) or row["vk_percent"], float(row["vkr0_percent"]) or row["vkr_percent"]


def source_admittances(net: Net, table: str, index: Any) -> tuple[complex, complex]:
    """Negative and zero sequence. A gen has its subtransient impedance in both, and any other source is ideal."""

    def given(column: str) -> float:
        return float(pd.to_numeric(net[table][column][index], errors="coerce")) if column in net[table] else np.nan

    if table == "ext_grid" and given("s_sc_max_mva") > 0 and given("x0x_max") > 0:
        x = VOLTAGE_FACTOR / given("s_sc_max_mva") / np.hypot(1, given("rx_max"))
        return 1 / complex(x * given("rx_max"), x), 1 / (x * given("x0x_max") * complex(given("r0x0_max"), 1))
    if table == "gen" and given("xdss_pu") > 0 and given("sn_mva") > 0:
        bus_kv = net.bus.at[net.gen.at[index, "bus"], "vn_kv"]
        x_ohm = given("xdss_pu") * np.nan_to_num(given("vn_kv"), nan=bus_kv) ** 2 / given("sn_mva")
        return (bus_kv**2 / complex(np.nan_to_num(given("rdss_ohm")), x_ohm),) * 2
    return np.inf, np.inf
