"""The islands that the loss of every ext_grid, or the opening of switches, leaves."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.topology import Topology
from pp_reserve.errors import bad_option, listed, raise_any
from pp_reserve.system.system import System


def with_islands(net: Any, system: System, switches: Any, with_grids: bool) -> System:
    if switches is None and not with_grids:
        return system
    e, network = system.elements, system.network
    changes = list(network.changes)
    if switches is not None:
        opened = pd.Series(0.0, _known_switches(net, switches))
        key = "switch", "closed"
        changes = [change | {key: opened.combine_first(change.get(key, opened))} for change in changes]
    topology = Topology(net, changes, network.state_of_step)
    is_tie = e.table == "ext_grid"
    islands = topology.holds((network.zone_of_bus >= 0)[network.state_of_step], np.arange(len(net.bus)))
    if switches is not None:
        islands &= ~topology.holds(is_tie & e.available, e.bus)
        if not (islands & topology.holds(e.available, e.bus)).any():
            message = f"opening switch {listed(opened.index)} cuts nothing off from the ext_grids"
            raise_any([bad_option("island_switches", message, "Name every switch that joins the island to the grid")])
    system = replace(system, islands=None if switches is None else topology.network(islands, "none"))
    formed = islands & topology.holds(e.grid_forming & e.available & ~is_tie, e.bus)
    return replace(system, energised=topology.network(formed, "ac") if with_grids else None)


def _known_switches(net: Any, switches: Any) -> list[Any]:
    named = list(dict.fromkeys(np.atleast_1d(list(switches) if isinstance(switches, set) else switches).tolist()))
    remedy = "Give indices of net.switch"
    raise_any(
        bad_option("island_switches", f"switch {s!r} is not in the net", remedy)
        for s in named
        if s not in net.switch.index
    )
    return named
