"""SVCs at a bus whose voltage something else holds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Integers
from pp_reserve.errors import listed
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import Network


def overruled_svcs(net: Net, grid: Grid, holders: Integers) -> pd.Index:
    """Those that would control a voltage that is held already, as at the buses `holders`. runpp fails on that."""
    node = grid.node_of_bus[net.bus.index.get_indexer(net.svc["bus"])]
    held = np.isin(node, [*grid.node_of_bus[holders], *np.flatnonzero(~np.isnan(grid.fixed_vm_pu))]) & (node >= 0)
    return net.svc.index[held & in_service(net, "svc") & (column_of(net.svc, "controllable") == 1)]


def svc_doubts(net: Net, network: Network, holders: Integers, place: str = "") -> list[str]:
    found = {index for grid in network.grids if grid for index in overruled_svcs(net, grid, holders)}
    return [
        f"svc {listed(sorted(found))}: it counts as idle while another element holds the voltage of its bus{place}, "
        "since runpp cannot solve that. Give it a bus of its own, behind its transformer or a short line."
    ] * bool(found)
