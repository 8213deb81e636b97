"""What the sources give into a fault, and what the motors draw at rest."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Complexes, Floats, Mask, unset_to
from pp_reserve.errors import listed
from pp_reserve.features.faults.data import Sources
from pp_reserve.features.faults.physics.network import voltage_factor
from pp_reserve.features.faults.read.typical import CONVERTER, GENSET, TYPICAL_FAULTS, TYPICAL_START
from pp_reserve.system.names import Names
from pp_reserve.system.system import System

SOURCES = ("gen", "sgen", "storage")
# The least and the most of each. What lies beyond is most likely in another unit, such as percent.
RANGES = {
    "xds_pu": (1e-3, 5.0),
    "k": (0.1, 20.0),
    "fault_time_s": (1e-3, 3600.0),
    "earthed": (0.0, 1.0),
    "sn_mva": (1e-9, np.inf),
    "lrc_pu": (0.1, 30.0),
    "rx": (0.0, 10.0),
    "start_share": (1e-3, 1.0),
    "cos_phi_n": (0.1, 1.0),
    "efficiency_n_percent": (10.0, 100.0),
    "vn_kv": (1e-3, np.inf),
    "pn_mech_mw": (1e-9, np.inf),
    "s_sc_min_mva": (1e-9, 1e9),
    "rx_min": (0.0, 100.0),
    "x0x_min": (1e-9, 1e9),
    "r0x0_min": (0.0, 1e9),
}
FOR_STARTS, FOR_FAULTS = ("sn_mva", "xds_pu", "k"), ("sn_mva", "xds_pu", "k", "fault_time_s", "earthed")
OF_THE_GRID = ("s_sc_min_mva", "rx_min", "x0x_min", "r0x0_min")
OF_MOTORS = ("pn_mech_mw", "lrc_pu", "rx", "cos_phi_n", "efficiency_n_percent", "vn_kv")


def gives_source_data(net: Net) -> bool:
    columns = ("xds_pu", "fault_time_s", "typical_faults")
    return any(column in net[table] and net[table][column].notna().any() for table in SOURCES for column in columns)


def _values(
    table: Table, needed: Sequence[str], column: str, typical: Mapping[str, Mapping[str, float]], assumed: list[str]
) -> dict[str, Floats]:
    """The `needed` columns and those that the presets have. A preset fills only what is unset."""
    chosen, found = table.word(column, ("", *typical)) if typical else table.each(""), {}
    taken: dict[str, list[str]] = {}
    for name in dict.fromkeys([*needed, *(name for values in typical.values() for name in values)]):
        given = table.value(name, np.nan, *RANGES[name])
        found[name] = unset_to(given, np.array([typical.get(word, {}).get(name, np.nan) for word in chosen]))
        for word in dict.fromkeys(chosen[np.isnan(given) & ~np.isnan(found[name]) & table.used]):
            value = typical[word][name]
            taken.setdefault(word, []).append(name if name == "earthed" else f"{name} {value:.3g}")
        if name in needed:
            presets = [word for word, values in typical.items() if name in values]
            remedy = "Set it" + "".join(f', or choose typical values with {column} = "{word}"' for word in presets[:1])
            table.refuse(np.isnan(found[name]), name, "it is missing", remedy)
    for word, values in taken.items():
        rows = listed(table.frame.index[(chosen == word) & table.used])
        assumed.append(f"{table.name} {rows}: assumed for a typical {word!r}, where unset: {', '.join(values)}.")
    return found


def _voltage_ratio(table: Table, rated_kv: Floats, bus_kv: Floats) -> Floats:
    """One far from its bus's is most likely in volts, or of the other connection, and would flatter every start."""
    remedy, is_far = "Give it in kV, for the connection that it runs in", np.abs(rated_kv / bus_kv - 1) > 0.2
    table.refuse(is_far, "vn_kv", "it is {0:g} kV, on a bus of {1:g} kV", remedy, rated_kv, bus_kv)
    return rated_kv / bus_kv


def _sound(table: Table, findings: Findings) -> Mask:
    return np.asarray(~table.frame.index.isin([one.index for one in findings.problems if one.table == table.name]))


def read_sources(
    net: Net,
    profiles: Profiles,
    area: System,
    needed: Sequence[str],
    names: Names,
    findings: Findings,
    assumed: list[str],
) -> Sources:
    """Those of `area` that ever form a grid, its ext_grids among them."""
    elements, parts = area.elements, []
    forms = (elements.grid_forming | (elements.table == "ext_grid")) & (area.zone >= 0).any(axis=0)
    for name in (*SOURCES, "ext_grid"):
        if not (own := forms[elements.table == name]).any():
            continue
        table, element = Table(net, name, profiles, findings), np.flatnonzero(elements.table == name)
        table.used, kv = own, column_of(net.bus, "vn_kv")[elements.bus[element]]
        found = _of_the_grid(table, kv) if name == "ext_grid" else _of_a_source(table, kv, needed, assumed)
        found |= {"element": element, "bus": elements.bus[element], "known": _sound(table, findings)}
        found |= {"is_converter": table.each(name in SOURCES[1:]), "is_grid": table.each(name == "ext_grid")}
        found["is_storage"] = table.each(name == "storage")
        found["vm_pu"] = unset_to(np.fmin.reduce(elements.vm_set_pu[:, element], axis=0), 1.0)
        parts.append({key: values[own] for key, values in found.items()})
    kinds = {
        "element": int,
        "bus": int,
    } | dict.fromkeys(("known", "is_converter", "is_storage", "is_grid"), bool)
    columns = {
        key: np.concatenate([np.zeros(0, dtype=kinds.get(key, float)), *(part[key] for part in parts)])
        for key in Sources._fields
        if key != "names"
    }
    said = [names.of(elements.table[element], elements.index[element]) for element in columns["element"].tolist()]
    return Sources(names=said, **columns)


def _of_a_source(table: Table, kv: Floats, needed: Sequence[str], assumed: list[str]) -> dict[str, Floats | Complexes]:
    is_gen = table.name == "gen"
    preset = GENSET if is_gen else CONVERTER
    values = _values(table, needed, "typical_faults", {preset: TYPICAL_FAULTS[preset]}, assumed)
    table.refuse(values["earthed"] % 1 > 0, "earthed", "it is neither True nor False", "Set one of the two")
    ratio: Floats
    ratio, resistance, subtransient = np.ones(len(kv)), np.zeros(len(kv)), values["xds_pu"]
    if is_gen:
        ratio = _voltage_ratio(table, table.value("vn_kv", kv, *RANGES["vn_kv"]), kv)
        resistance = table.value("rdss_ohm", 0.0, 0.0) * values["sn_mva"] / kv**2
        subtransient = table.value("xdss_pu", np.nan, *RANGES["xds_pu"])
    impedance = resistance + 1j * values["xds_pu"] * ratio**2
    return {
        "impedance_pu": impedance,
        "zero_pu": np.where(values["earthed"] == 1, impedance, np.inf),
        "rated_pu": 1 / ratio,
        "k": values["k"],
        "fault_time_s": values["fault_time_s"],
        "subtransient_pu": subtransient * ratio**2,
    }


def _of_the_grid(table: Table, kv: Floats) -> dict[str, Floats | Complexes]:
    """On a rating of 1 MVA. It has no limit, and never stops."""
    values = _values(table, OF_THE_GRID, "", {}, [])
    with np.errstate(divide="ignore", invalid="ignore"):  # a value that is refused may be 0
        x_pu = voltage_factor(kv) / values["s_sc_min_mva"] / np.hypot(1, values["rx_min"])
        return dict.fromkeys(("rated_pu", "k", "fault_time_s"), table.each(np.inf)) | {
            "impedance_pu": x_pu * (values["rx_min"] + 1j),
            "zero_pu": x_pu * values["x0x_min"] * (values["r0x0_min"] + 1j),
            "subtransient_pu": x_pu,
        }


def locked_rotor_mva(
    net: Net, profiles: Profiles, used: Mask, findings: Findings, assumed: list[str]
) -> tuple[Complexes, Floats]:
    """By motor, at the nominal voltage of its bus; NaN for one that lacks data. And its start_share."""
    table = Table(net, "motor", profiles, findings)
    table.used = used
    values = _values(table, OF_MOTORS, "typical_start", TYPICAL_START, assumed)
    kv = net.bus["vn_kv"].reindex(net.motor["bus"]).to_numpy()
    with np.errstate(divide="ignore", invalid="ignore"):  # a value that is refused may be 0
        rated_mva = values["pn_mech_mw"] / (values["efficiency_n_percent"] / 100 * values["cos_phi_n"])
        share = unset_to(values["start_share"], 1.0)
        size_mva = share * values["lrc_pu"] * rated_mva / _voltage_ratio(table, values["vn_kv"], kv) ** 2
        return np.where(_sound(table, findings), size_mva * np.exp(1j * np.arctan2(1, values["rx"])), np.nan), share


def inrush_of(net: Net, profiles: Profiles, findings: Findings) -> pd.Series:
    """By transformer in service that has one."""
    table = Table(net, "trafo", profiles, findings)
    return pd.Series(table.value("inrush_pu", np.nan, 1.0, 50.0), net.trafo.index)[table.used].dropna()
