"""The asymmetric elements, phase by phase."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import column_of
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats, Mask
from pp_reserve.system.names import Names
from pp_reserve.system.phases import PHASES, Uneven
from pp_reserve.system.system import Network

# By table, the sign that makes its power an injection.
ASYMMETRIC = {"asymmetric_load": -1, "asymmetric_sgen": 1}
POWER_COLUMNS = {"scaling", "in_service", *(name for one in PHASES for name in (f"p_{one}_mw", f"q_{one}_mvar"))}


def is_power(key: tuple[str, str]) -> bool:
    """Whether a profile of this table and column moves only what an asymmetric element draws."""
    return key[0] in ASYMMETRIC and key[1] in POWER_COLUMNS


def read_uneven(net: Net, changes: Sequence[Mapping[tuple[str, str], pd.Series]]) -> Uneven:
    """`changes` are by state."""

    def values(table: str, column: str) -> Floats:
        found = np.tile(column_of(net[table], column), (len(changes), 1))
        if changes and (table, column) in changes[0]:
            rows = net[table].index.get_indexer(changes[0][table, column].index)
            found[:, rows] = [change[table, column].to_numpy(dtype=float) for change in changes]
        return found

    powers = []
    for table, sign in ASYMMETRIC.items():
        given = np.stack([values(table, f"p_{one}_mw") + 1j * values(table, f"q_{one}_mvar") for one in PHASES], -1)
        runs = values(table, "in_service") != 0
        powers.append(np.where(runs[..., None], sign * values(table, "scaling")[..., None] * given, 0))
    return Uneven(
        names=[f"{table}.{index}" for table in ASYMMETRIC for index in net[table].index],
        bus=net.bus.index.get_indexer([bus for table in ASYMMETRIC for bus in net[table]["bus"]]),
        in_delta=np.concatenate([in_delta(net[table]) for table in ASYMMETRIC]),
        injection_mva=np.concatenate(powers, axis=1),
    )


def uneven_elements(net: Net, network: Network) -> tuple[list[str], float]:
    """Those with supply whose phases differ in some step, and the most that they do so together, in MVA."""
    uneven, states = read_uneven(net, network.changes), np.unique(network.state_of_step)
    spread = (uneven.spread_mva * (network.zone_of_bus[:, uneven.bus] >= 0))[states]
    names = Names(net).each(uneven.names[place] for place in np.flatnonzero(spread.any(axis=0)))
    return names, float(spread.sum(axis=1).max())


def in_delta(rows: Any) -> Mask:
    """`type` is also free text, such as "PV". Whatever does not say delta is in star."""
    kinds = rows["type"] if "type" in rows else [None] * len(rows)
    return np.array([str(kind).strip().lower() == "delta" for kind in kinds], dtype=bool)
