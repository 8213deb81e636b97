"""The checker's network rules, judged on a fresh power flow of the plan's set points."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.power_flow import Flow
from pp_reserve.results.tables import branch_names
from pp_reserve.results.violations import LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU, Violations, zone_names
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_range


def check_network(system: System, d: Dispatch, flow: Flow, ac: bool, found: Violations) -> None:
    e = system.elements
    formed = system.by_zone(e.grid_forming & (d.on > 0.5)) > 0
    found.add("grid_forming", np.abs(system.demand_mw), zone_names(system), system.live & ~formed)
    found.add("balance", np.abs(flow.dispatch.p_mw - d.p_mw), e.names)
    check_limits(system, d, flow, ac, found)


def check_limits(system: System, d: Dispatch, flow: Flow, ac: bool, found: Violations) -> None:
    e, network, names = system.elements, system.network, system.elements.names
    on, solved = d.on > 0.5, flow.converged[:, None]
    found.add("power_flow", 1.0 * ~solved, ["net"], tolerance=0.5)

    def by_step(name: str) -> np.ndarray:
        return np.array([getattr(network.grids[state], name) for state in network.state_of_step])

    overload = flow.loading_percent - by_step("max_loading_percent")
    found.add("loading", overload, branch_names(system), tolerance=LOADING_TOLERANCE_PERCENT)
    if not ac:
        return
    buses = [f"bus.{index}" for index in network.buses]
    low, high = by_step("bus_vm_min_pu"), by_step("bus_vm_max_pu")
    found.outside("voltage", flow.vm_pu, low, high, buses, tolerance=VOLTAGE_TOLERANCE_PU)
    found.outside("voltage", flow.vm_pu[:, e.bus], e.vm_min_pu, e.vm_max_pu, names, on, VOLTAGE_TOLERANCE_PU)
    found.add("set_point", np.abs(d.vm_pu - e.vm_set_pu), names, on & ~e.schedules_q, VOLTAGE_TOLERANCE_PU)

    free, q_min, q_max = reactive_range(system)
    found.outside(
        "reactive_limit", flow.dispatch.q_mvar, q_min, q_max, names, free & on & solved, 10 * found.tolerance_mw
    )
    # A shed load keeps its power factor.
    served = np.divide(d.p_mw, e.p_set_mw, out=np.ones(on.shape), where=(e.table == "load") & (e.p_set_mw > 0))
    found.add("given_power", np.abs(d.q_mvar - e.q_set_mvar * served * on), names, ~free)
