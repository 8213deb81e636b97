"""The `critical_share` of motors and asymmetric loads. An island has them scaled down to it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import DROPPABLE
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.topology import Changes, consuming_buses
from pp_reserve.arrays import Complexes
from pp_reserve.system.droppable import Droppable
from pp_reserve.system.phases import PHASES


def after_drop(net: Net, changes: Changes) -> Changes:
    """The changes of one state, with what is not critical scaled away."""
    variant, found = with_changes(net, changes), dict(changes)
    for table in DROPPABLE:
        if "critical_share" in variant[table]:
            found[table, "scaling"] = variant[table]["scaling"] * _critical_share(variant[table])
    return found


def read_droppable(net: Net, changes: tuple[Changes, ...]) -> Droppable | None:
    """`changes` are by state."""
    if not any("critical_share" in net[table] or (table, "critical_share") in changes[0] for table in DROPPABLE):
        return None
    before, after = (
        [with_changes(net, own) for own in each] for each in (changes, [after_drop(net, own) for own in changes])
    )
    dropped_mva = np.array([_drawn_mva(whole) - _drawn_mva(rest) for whole, rest in zip(before, after, strict=True)])
    if not (own := dropped_mva.any(axis=0)).any():
        return None
    rows = [(table, index, bus) for table in DROPPABLE for index, bus in net[table]["bus"].items()]
    table, index, bus = np.array(rows, dtype=object)[own].T
    still_draws = np.array([consuming_buses(rest) for rest in after])
    return Droppable(table, index, net.bus.index.get_indexer(list(bus)), dropped_mva[:, own], still_draws)


def _critical_share(rows: pd.DataFrame) -> pd.Series:
    return pd.to_numeric(rows["critical_share"]).astype(float).fillna(1.0)


def _drawn_mva(net: Net) -> Complexes:
    """By motor and then by asymmetric load, as in runpp."""
    motor, uneven = net.motor, net.asymmetric_load
    p_mw = motor["pn_mech_mw"] * motor["loading_percent"] / motor["efficiency_percent"]
    motors = p_mw * (1 + 1j * np.tan(np.arccos(motor["cos_phi"].astype(float))))
    loads = sum(uneven[f"p_{one}_mw"] + 1j * uneven[f"q_{one}_mvar"] for one in PHASES)
    return np.concatenate(
        [
            np.where(rows["in_service"].astype(bool), (mva * rows["scaling"]).to_numpy(dtype=complex), 0)
            for rows, mva in ((motor, motors), (uneven, loads))
        ]
    )
