"""The nets whose branch outages cannot be judged."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.errors import Problem, bad_option, listed, raise_any, warn
from pp_reserve.system.options import Options
from pp_reserve.system.system import System
from pp_reserve.system.trips import parts_of


def require_trippable(net: Net, system: System, options: Options) -> None:
    if system.network.runpp:
        message = "BranchOutages cannot follow FACTS devices or VSCs through a trip"
        raise_any([bad_option("reserve", message, "Model each as a gen, shunt or dcline, or leave the rule out")])
    parts, lines = parts_of(system, options), net.dcline[in_service(net, "dcline")]
    ends = net.bus.index.get_indexer([*lines["from_bus"], *lines["to_bus"]])
    cutting = [
        part.branch
        for part in parts
        if len(ends) and (part.is_island or not part.flown.all()) and part.buses[ends].any()
    ]
    if cutting:
        names = listed(np.array(system.network.branch_names)[np.unique(cutting)])
        message = f"the trip of {names} cuts off one end of a DC line, whose power is then not known"
        raise_any([bad_option("reserve", message, "Name the other branches in BranchOutages")])
    storage, units = system.storage, system.units
    held_back = (storage.island_e_min_mwh > storage.e_min_mwh + 1e-12).any(axis=0) & np.isnan(storage.p_set_mw).any(
        axis=0
    )
    in_island = np.any([part.buses for part in parts if part.is_island and part.flown.any()], axis=0) | np.zeros(
        len(net.bus), dtype=bool
    )
    raise_any(
        Problem(
            group.table[own],
            column,
            group.index[own],
            f"a trip leaves it in an island, where BranchOutages {cannot}",
            remedy,
        )
        for group, marked, column, cannot, remedy in (
            (
                storage,
                held_back,
                "island_min_e_mwh",
                "counts from min_e_mwh",
                "Raise min_e_mwh to it, or name other branches",
            ),
            (
                units,
                (units.fuel_stock == 0) & ~units.standby,
                "fuel_stock",
                "would count on it",
                "Give it fuel, or name other branches",
            ),
        )
        for own in np.flatnonzero(marked & in_island[group.bus] & group.available.any(axis=0))
    )
    if not parts:
        warn("BranchOutages has no effect, since none of its branches is in service.")
