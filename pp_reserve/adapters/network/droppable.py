"""The `critical_share` of motors and asymmetric loads. An island has them scaled down to it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import DROPPABLE
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.topology import Changes, consuming_buses
from pp_reserve.arrays import Complexes, Mask
from pp_reserve.system.droppable import Droppable
from pp_reserve.system.phases import PHASES
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Tiers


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


def with_fixed_power(net: Net, system: System) -> System:
    """Gives its tiers what their motors and asymmetric loads draw in an island."""
    if not (tiers := system.feature(Tiers)):
        return system
    network = system.network
    drawn = np.array([_drawn_mva(with_changes(net, after_drop(net, own))) for own in network.changes])
    by_state = np.hstack([np.zeros((len(drawn), len(system.loads))), drawn])
    return system.with_feature(replace(tiers, fixed_mva=by_state[network.state_of_step]))


def serving(net: Net, system: System, served: Mask) -> System:
    """With only these rows of its tiers critical. Its islands must be made anew."""
    tiers, loads = system.feature(Tiers), system.loads
    assert tiers is not None
    share = np.where(tiers.served[tiers.is_load], loads.critical_share, tiers.critical_share) * served[tiers.is_load]
    system = replace(system.with_feature(replace(tiers, served=served)), loads=replace(loads, critical_share=share))
    return replace(system, network=replace(system.network, droppable=read_droppable(*as_served(net, system))))


def as_served(net: Net, system: System) -> tuple[Net, tuple[Changes, ...]]:
    """A view of the net, and its changes by state, in which what is not served has no critical share."""
    tiers, changes = system.feature(Tiers), system.network.changes
    if not tiers or tiers.served.all():
        return net, changes
    dropped = {
        (str(table), "critical_share"): pd.Series(0.0, list(tiers.index[~tiers.served & (tiers.table == table)]))
        for table in np.unique(tiers.table[~tiers.served])
    }
    return with_changes(net, dropped), tuple(
        own | {key: zero.combine_first(own[key]) for key, zero in dropped.items() if key in own} for own in changes
    )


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
