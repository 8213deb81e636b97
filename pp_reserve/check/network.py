"""The checker's network rules, judged on a fresh power flow of the plan's set points."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import spread
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.physics.flow.power_flow import Flow, converter_mvar
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import ANGLE_TOLERANCE_DEGREE, LOADING_TOLERANCE_PERCENT, VOLTAGE_TOLERANCE_PU
from pp_reserve.system.voltage_control import reactive_range


def check_network(system: System, dispatch: Dispatch, flow: Flow, ac: bool, found: Violations) -> None:
    elements = system.elements
    spare = spare_energy_mwh(system, dispatch)
    dark = system.live & ~formed(system, dispatch.on, spare[:-1] + spare[1:])
    found.add("grid_forming", np.abs(system.demand_mw), zone_names(system), dark)
    found.add("balance", np.abs(flow.dispatch.p_mw - dispatch.p_mw), elements.names)
    check_limits(system, dispatch, flow, ac, found)
    if ac:
        free = reactive_range(system)[0]
        # A shed load keeps its power factor.
        served = np.divide(
            dispatch.p_mw,
            elements.p_set_mw,
            out=np.ones(dispatch.on.shape),
            where=(elements.table == "load") & (elements.p_set_mw > 0),
        )
        given_mvar, loads = elements.q_set_mvar * served * (dispatch.on > 0.5), system.columns("loads")
        given_mvar[:, loads] += system.loads.q_per_mw * dispatch.p_mw[:, loads]
        found.add("given_power", np.abs(dispatch.q_mvar - given_mvar), elements.names, ~free)
        beyond = np.where(free, np.abs(dispatch.p_mw), np.hypot(dispatch.p_mw, dispatch.q_mvar)) - elements.sn_mva
        found.add("apparent_power", beyond, elements.names, tolerance=10 * found.tolerance_mw)


def check_limits(system: System, dispatch: Dispatch, flow: Flow, ac: bool, found: Violations) -> None:
    elements, network, names = system.elements, system.network, system.elements.names
    on, solved = dispatch.on > 0.5, flow.converged[:, None]
    found.add("power_flow", 1.0 * ~solved, ["net"], tolerance=0.5)

    overload = flow.loading_percent - network.by_step("max_loading_percent")
    found.add("loading", overload, network.branch_names, tolerance=LOADING_TOLERANCE_PERCENT)
    found.add("angle", flow.angle_excess_degree, network.branch_names, tolerance=ANGLE_TOLERANCE_DEGREE)
    if not ac:
        return
    buses = [f"bus.{index}" for index in network.buses]
    low, high = network.by_step("bus_vm_min_pu"), network.by_step("bus_vm_max_pu")
    found.outside("voltage", flow.vm_pu, low, high, buses, tolerance=VOLTAGE_TOLERANCE_PU)
    found.outside(
        "voltage", flow.vm_pu[:, elements.bus], elements.vm_min_pu, elements.vm_max_pu, names, on, VOLTAGE_TOLERANCE_PU
    )
    found.add(
        "set_point",
        np.abs(dispatch.vm_pu - elements.vm_set_pu),
        names,
        on & ~elements.schedules_q,
        VOLTAGE_TOLERANCE_PU,
    )

    flown, tolerance = flow.dispatch, 10 * found.tolerance_mw
    free, q_min, q_max = reactive_range(system, flown.p_mw)
    beyond = np.hypot(flown.p_mw, flown.q_mvar) - np.maximum(elements.sn_mva, np.abs(flown.p_mw))
    found.add("apparent_power", beyond, names, free & on & solved, tolerance)
    # The rating bounds these limits too, and has been spoken of.
    stated = np.where(np.abs([q_min, q_max]) < elements.sn_mva, [q_min, q_max], np.nan)
    found.outside("reactive_limit", flown.q_mvar, stated[0], stated[1], names, free & on & solved, tolerance)
    for points in flow.points.values():
        grid, beyond = points.grid, np.zeros(flow.vm_pu.shape)
        if np.isfinite([grid.fixed_q_min_mvar, grid.fixed_q_max_mvar]).any():
            q_mvar = converter_mvar(system, flow, points)
            beyond[points.steps] = spread(
                np.maximum(q_mvar - grid.fixed_q_max_mvar, grid.fixed_q_min_mvar - q_mvar), grid.node_of_bus
            )
            found.add("reactive_limit", beyond, [f"dcline at {bus}" for bus in buses], solved, tolerance)
