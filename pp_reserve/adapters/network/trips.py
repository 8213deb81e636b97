"""The nets whose branch outages cannot be judged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Mask
from pp_reserve.errors import Problem, bad_option, listed, raise_any, warn
from pp_reserve.system.devices import Devices
from pp_reserve.system.options import Options
from pp_reserve.system.system import System
from pp_reserve.system.trips import Part, parts_of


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
    raise_any(_without_energy(system, parts))
    if not parts:
        warn("BranchOutages has no effect, since none of its branches is in service.")


def _without_energy(system: System, parts: list[Part]) -> Iterator[Problem]:
    """The sources that would have less energy in a trip's island than the rule counts on."""
    storage, units, in_island = system.storage, system.units, np.zeros(len(system.network.buses), dtype=bool)
    for part in parts:
        if part.is_island and part.flown.any():
            in_island |= part.buses

    def refused(group: Devices, marked: Mask, column: str, fault: str, remedy: str) -> Iterator[Problem]:
        message = f"a trip leaves it in an island, where BranchOutages {fault}"
        for own in np.flatnonzero(marked & in_island[group.bus] & group.available.any(axis=0)):
            yield Problem(group.table[own], column, group.index[own], message, f"{remedy}, or name other branches")

    has_higher_floor = (storage.island_e_min_mwh > storage.e_min_mwh + 1e-12).any(axis=0)
    held_back = np.asarray(has_higher_floor & np.isnan(storage.p_set_mw).any(axis=0))
    yield from refused(storage, held_back, "island_min_e_mwh", "counts from min_e_mwh", "Raise min_e_mwh to it")
    yield from refused(
        units, (units.fuel_stock == 0) & ~units.standby, "fuel_stock", "would count on it", "Give it fuel"
    )
