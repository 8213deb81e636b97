"""What the verdicts on faults and starts leave open, and the inrush of transformers."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.errors import Problem, listed
from pp_reserve.features.faults.data import StartData
from pp_reserve.features.faults.physics.requirements import Clearing, Island, able_mva
from pp_reserve.features.faults.physics.starts import inrush, source_reactance
from pp_reserve.features.faults.read.sources import inrush_of
from pp_reserve.system.names import Names
from pp_reserve.system.system import System

HOOKS = None
OF_FAULTS = [
    "Faults through an arc or to earth with a resistance, earth-fault and differential relays, a breaker's opening "
    "time, and breaking capacity: faults are bolted, and a low-voltage fuse's time is its mean melting time.",
    "What does not form a grid is taken to give a fault nothing, and to drop out by itself. Nor is it judged whether "
    "the sources that are left can carry the load, or whether a device lets a run-up of over half a second pass.",
]
OF_STARTS = [
    "A motor's run-up, and starts that coincide: each is the first instant of one motor, with the load shared by the "
    "sources' ratings and no help from what forms no grid. A machine's voltage may sink 0.05 p.u. further."
]


def lacking_words(problems: list[Problem], names: Names) -> str:
    """As in "xds_pu, k of gen 0; endtemp_degree of line 1, 2"."""
    rows: dict[tuple[str, str], list[object]] = {}
    for one in problems:
        rows.setdefault((one.table, one.column or f"({one.message})"), []).append(one.index)
    columns: dict[str, list[str]] = {}
    for (table, column), indices in rows.items():
        columns.setdefault(table if indices == [None] else names.listed(table, indices, 3), []).append(column)
    said = [
        f"{place} {own[0]}" if own[0].startswith("(") else f"{', '.join(own)} of {place}"
        for place, own in columns.items()
    ]
    return "; ".join(said[:6]) + "; and more" * (len(said) > 6)


def unjudged_busbars(clearing: Clearing, islands: list[Island]) -> list[str]:
    places: dict[str, None] = {}
    for island in islands:
        if found := clearing.found(island):
            circuit = clearing.circuit(island)
            nodes = np.flatnonzero(~found.judged) // len(clearing.data.kinds)
            places |= dict.fromkeys(circuit.places[node] for node in nodes)
    text = f"Faults at {listed(places, 12)}: no fuse or relay lies between them and a running source, so only its own "
    return [f"{text}protection ends them, and what it feeds goes dark."] * bool(places)


def inrush_table(net: Net, profiles: Profiles, system: System, data: StartData, min_vm_pu: float) -> pd.DataFrame:
    """By transformer that has `inrush_pu`: switched on to the largest source of its island alone."""
    given, sources = inrush_of(net, profiles, findings := Findings()), data.sources
    rows: dict[object, tuple[float, float, bool, str]] = {}
    findings.tell()
    mva = able_mva(system.islanded, sources).max(axis=0, initial=0) * sources.known
    for circuit in (circuit for circuits in data.circuits for circuit in circuits.values()) if len(given) else ():
        if not (here := mva * (circuit.node_of_bus[sources.bus] >= 0)).any():
            continue
        source = int(here.argmax())
        is_known = np.isfinite(sources.subtransient_pu[source])
        reactance = source_reactance(data, circuit, source, here[source]) if is_known else np.full(len(circuit), np.nan)
        for index, trafo in net.trafo.loc[given.index].iterrows():
            nodes = circuit.node_of_bus[net.bus.index.get_indexer([trafo["hv_bus"], trafo["lv_bus"]])]
            if (nodes >= 0).any():
                rating_mva = trafo["sn_mva"] * trafo["parallel"]
                peak_pu, vm_pu = inrush(reactance[nodes[nodes >= 0]].min() * rating_mva, given[index])
                is_limited = sources.is_converter[source] and peak_pu * rating_mva > sources.k[source] * here[source]
                own = peak_pu, vm_pu, vm_pu >= min_vm_pu and not is_limited, sources.names[source]
                rows[index] = min(rows.get(index, own), own, key=lambda row: (row[2], row[1]))
    columns = ["peak_current_pu", "rms_vm_pu", "ok", "source"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="trafo"), columns).astype({"ok": bool})


def inrush_words(table: pd.DataFrame, names: Names) -> list[str]:
    """One line for those that cannot be switched on, and one for those of which that is not known."""
    found, unknown = [], table["rms_vm_pu"].isna()
    if len(failing := table[~table["ok"] & ~unknown].sort_values("rms_vm_pu")):
        index, (peak_pu, vm_pu, _, source) = failing.index[0], failing.iloc[0]
        others = f" So does {names.listed('trafo', failing.index[1:], 3)}." * (len(failing) > 1)
        found.append(
            f"The inrush of {names.of('trafo', index)} at a black start: it would draw {peak_pu:.1f} times its rated "
            f"peak from {source}, at {vm_pu:.2f} p.u., so it needs a voltage ramp.{others}"
        )
    if unknown.any():
        lacking = listed(dict.fromkeys(table["source"][unknown]), 3)
        found.append(f"The inrush of {names.listed('trafo', table.index[unknown], 3)}: {lacking} has no xdss_pu.")
    return found
