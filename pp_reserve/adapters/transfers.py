"""Which tie supplies the load that the trip of a branch cuts off, where that load may wait for the switching."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from pp_reserve.adapters.island_switching import may_close, operated
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.islands import with_switches
from pp_reserve.adapters.network.topology import Topology
from pp_reserve.arrays import Floats, Mask
from pp_reserve.features.switching.data import Switches
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.system.islands.pickup import ROUNDING_S
from pp_reserve.system.islands.switched import Switchings, switching_h
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, Network, System
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.transfers import NO_TIE, Transfers
from pp_reserve.system.trips import Part, Trips, parts_of, parts_with_tie


def with_transfers(net: Net, system: System, options: Options) -> System:
    """Of several ties, the one that is furthest from its limits at the peak load, with all that is scheduled at rest.

    A part that could be an island is transferred only if the limits hold that way.
    """
    switches, tiers = system.feature(Switches), system.feature(Tiers)
    if not switches or not tiers:
        return system
    cut_off = [
        part for part in parts_of(system, options) if part.is_island and tiers.is_critical[part.buses[tiers.bus]].any()
    ]
    ties, closing = _ties(net, switches), partial(_closing, net, options.default_limits is True)
    chosen = np.full((len(system.horizon), len(system.network.branch_names)), NO_TIE, dtype=np.int16)
    least = [np.inf if part.doomed.any() else 1.0 for part in cut_off]
    for number, tie in enumerate(ties):
        if not (waiting := [row for row, part in enumerate(cut_off) if _may_wait(tiers, part.buses, tie)]):
            continue
        after = parts_with_tie(system, closing(system.network, tie), tie)
        for row in waiting:
            part = cut_off[row]
            joined = [own for own in after(part.branch, part.state, part.steps) if own.buses[part.buses].all()]
            if len(joined) == 1 and not joined[0].is_island and (use := _use(system, joined[0])) < least[row]:
                least[row], chosen[part.steps, part.branch] = use, number
    return system.with_feature(Transfers(ties, chosen, closing)) if (chosen != NO_TIE).any() else system


def _ties(net: Net, switches: Switches) -> list[Switchings]:
    """The open switches of one branch close together."""
    has_bus = np.isin(np.arange(switches.blocks), switches.block_of_bus)
    together: dict[int, list[int]] = {}
    for place in np.flatnonzero(may_close(switches)).tolist():
        behind = switches.sides[place][~has_bus[switches.sides[place]]]
        together.setdefault(int(behind[0]) if behind.size else -1 - place, []).append(place)
    return [operated(net, switches, places) for places in together.values()]


def _may_wait(tiers: Tiers, buses: Mask, tie: Switchings) -> bool:
    """Load with no max_interruption_s may not, and a ward has none."""
    limit_s = tiers.max_interruption_s[tiers.is_critical & buses[tiers.bus]]
    is_enough = (limit_s > 0) & (limit_s + ROUNDING_S >= 3600 * switching_h(tie))
    return bool(is_enough.all() and not tiers.has_ward[buses].any())


def _closing(net: Net, default_limits: bool, network: Network, tie: Switchings) -> Network:
    topology = Topology(net, [with_switches(own, tie) for own in network.changes], np.arange(len(network.changes)))
    found = topology.network(topology.holds(network.zone_of_bus >= 0, np.arange(len(net.bus))), "ac")
    found = replace(found, state_of_step=network.state_of_step, droppable=network.droppable)
    return found.with_usual_limits() if default_limits else found


def _use(system: System, part: Part) -> float:
    """The highest share of a loading limit, or of the way from 1 p.u. to a voltage limit. Unset ones are as usual."""
    own = part.buses[system.loads.bus]
    load_mw: Floats = np.nansum(system.loads.p_set_mw[np.ix_(part.steps, own)], axis=1)
    area = Trips(system, [part], np.zeros(1, dtype=int), part.steps[[load_mw.argmax()]]).system
    at_rest, grid = Dispatch.idle(area), part.grid.with_usual_limits()
    at_rest.on[:, area.columns("units")] *= ~area.units.committable
    flow = power_flow(area, at_rest)
    if not flow.converged[0]:
        return float(np.finfo(float).max)
    room_pu = np.where(flow.vm_pu[0] < 1, 1 - grid.bus_vm_min_pu, grid.bus_vm_max_pu - 1).clip(1e-9)
    return float(
        np.nanmax([*(flow.loading_percent[0] / grid.max_loading_percent), *(np.abs(flow.vm_pu[0] - 1) / room_pu)])
    )
