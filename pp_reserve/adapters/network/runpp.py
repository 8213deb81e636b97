"""The slow path: pandapower's own power flow, for nets with FACTS devices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.pypower import idx_ssc as ssc
from pandapower.pypower import idx_svc as svc
from pandapower.pypower import idx_tcsc as tcsc
from pandapower.pypower import idx_vsc as vsc
from scipy import sparse

from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import Net, copied, quietly, with_changes
from pp_reserve.adapters.network.pf_options import followed
from pp_reserve.adapters.network.svcs import overruled_svcs
from pp_reserve.adapters.write import settings, write_step
from pp_reserve.arrays import Floats
from pp_reserve.system.grid import Control, WithDevices
from pp_reserve.system.system import TABLES, Dispatch, System


class StepSolver:
    def __init__(self, net: Net, adapt: Callable[[Net], Net] = copy.copy) -> None:
        self.net, self.adapt = copied(net), adapt
        self.net["user_pf_options"] = followed(net)

    def __call__(self, system: System, dispatch: Dispatch, step: int) -> WithDevices | None:
        """None if it diverges."""
        net, steps = self.net, np.array([step])
        for table in TABLES:
            net[table]["in_service"] = False
            for column in {"p_mw", "q_mvar", "scaling"} & set(net[table].columns):
                net[table][column] = 0.0
        write_step(net, settings(system.at(steps), dispatch.map(lambda values: values[steps])), 0)
        grid = system.network.grids[system.network.state_of_step[step]]
        holders = np.concatenate([net[table]["bus"][in_service(net, table)] for table in ("gen", "ext_grid")])
        idle = overruled_svcs(net, grid, net.bus.index.get_indexer(holders))
        net = with_changes(self.adapt(net), {("svc", "in_service"): pd.Series(False, idle)})
        tolerance = min(1e-8, 1e-8 * system.scale_mw / net.sn_mva)
        try:
            with quietly():
                # Voltage-dependent loads slow pandapower's Newton method down to linear convergence.
                pp.runpp(net, numba=False, max_iteration=60, tolerance_mva=tolerance)
        except (pp.LoadflowNotConverged, UserWarning):  # it raises the latter when nothing is a slack
            return None
        solved = net._ppc["internal"]
        if "V" not in solved:  # every bus is a slack, so there was nothing to solve
            buses = net.res_bus.iloc[[np.argmax(grid.node_of_bus == node) for node in range(len(grid))]]
            return WithDevices((buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy(), grid.admittance, [])
        if len(solved["V"]) != len(grid):  # a zone has gone dark
            return None
        # Which of some fused buses stands for them depends on their elements, and so does the order of the nodes.
        theirs, supplied = np.arange(len(grid)), grid.node_of_bus >= 0
        theirs[grid.node_of_bus[supplied]] = net._pd2ppc_lookups["bus"][net.bus.index[supplied]]
        ours, admittance = np.argsort(theirs), sparse.csr_array(solved["Ybus"] * solved["baseMVA"])
        controls = [own._replace(node=int(ours[own.node]), other=int(ours[own.other])) for own in _controls(solved)]
        return WithDevices(solved["V"][theirs], admittance[theirs][:, theirs], controls)


def _controls(solved: dict[str, Any]) -> list[Control]:
    """From pandapower's internal tables, whose rows are the devices in service."""

    def active(table: str, status: int, controllable: int) -> Floats:
        rows = np.real(solved[table])
        return rows[(np.nan_to_num(rows[:, status]) > 0) & (rows[:, controllable] > 0)]

    found: list[tuple[Any, float, float, str]] = []
    for row in active("svc", svc.SVC_STATUS, svc.SVC_CONTROLLABLE):
        found.append(("voltage", row[svc.SVC_BUS], row[svc.SVC_BUS], "svc"))
    for row in active("ssc", ssc.SSC_STATUS, ssc.SSC_CONTROLLABLE):
        found.append(("voltage", row[ssc.SSC_BUS], row[ssc.SSC_INTERNAL_BUS], "ssc"))
    for row in active("tcsc", tcsc.TCSC_STATUS, tcsc.TCSC_CONTROLLABLE):
        found.append(("p_flow", row[tcsc.TCSC_T_BUS], row[tcsc.TCSC_F_BUS], "tcsc"))
    for row in active("vsc", vsc.VSC_STATUS, vsc.VSC_CONTROLLABLE):
        holds = "q_flow" if row[vsc.VSC_MODE_AC] == vsc.VSC_MODE_AC_Q else "voltage"
        found.append((holds, row[vsc.VSC_BUS], row[vsc.VSC_INTERNAL_BUS], "vsc"))
    # One that controls nothing keeps its inner voltage.
    inner = [*solved["ssc"][:, ssc.SSC_INTERNAL_BUS], *solved["vsc"][:, vsc.VSC_INTERNAL_BUS]]
    found += [("voltage", node, node, "ssc") for node in np.intersect1d(np.real(inner), solved["pv"])]
    return [
        Control(holds, int(node), int(other), -solved[f"Ybus_{table}"][int(node), int(other)] * solved["baseMVA"])
        for holds, node, other, table in found
    ]
