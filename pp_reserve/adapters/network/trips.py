"""The nets whose branch outages cannot be judged."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import Net
from pp_reserve.errors import Problem, bad_option, listed, raise_any, warn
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
        names = listed(system.names.each(np.array(system.network.branch_names)[np.unique(cutting)]))
        message = f"the trip of {names} cuts off one end of a DC line, whose power is then not known"
        raise_any([bad_option("reserve", message, "Name the other branches in BranchOutages")])
    raise_any(_without_fuel(system, parts))
    if not parts:
        warn("BranchOutages has no effect, since none of its branches is in service.")


def _without_fuel(system: System, parts: list[Part]) -> Iterator[Problem]:
    units, in_island = system.units, np.zeros(len(system.network.buses), dtype=bool)
    for part in parts:
        if part.is_island and part.flown.any():
            in_island |= part.buses
    dry = (units.fuel_stock == 0) & ~units.standby & in_island[units.bus] & units.available.any(axis=0)
    message = "a trip leaves it in an island, where BranchOutages would count on it"
    for own in np.flatnonzero(dry):
        yield Problem(units.table[own], "fuel_stock", units.index[own], message, "Give it fuel, or name other branches")
