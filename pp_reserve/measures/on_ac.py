"""A plan on the AC network, for the three-phase power flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.adapters.network.topology import Topology
from pp_reserve.arrays import unset_to
from pp_reserve.errors import Problem, raise_any
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import references


def with_ac_network(planned: PlanInternals) -> tuple[System, Dispatch]:
    """Whatever network the plan was made on. Limits that the net does not set are the usual ones."""
    system, dispatch, network = planned.system, planned.dispatch, planned.system.network
    if planned.options.network != "ac":
        topology = Topology(planned.inputs.net, list(network.changes), network.state_of_step)
        supplied = (network.zone_of_bus >= 0)[network.state_of_step]
        network = topology.network(topology.holds(supplied, np.arange(len(network.buses))), "ac")
    system = system.on_network(network.with_usual_limits())
    unformed = (system.live & (system.by_zone(references(system, dispatch.on)) == 0)).any(axis=0)
    remedy = "Give its zone an ext_grid, a gen, or an element with grid_forming=True"
    raise_any(Problem("bus", None, bus, "nothing sets its voltage", remedy) for bus in network.zone_buses[unformed])
    return system, replace(dispatch, vm_pu=unset_to(dispatch.vm_pu, system.elements.vm_set_pu))
