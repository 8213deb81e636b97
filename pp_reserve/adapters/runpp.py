"""The slow path: pandapower's own power flow, for voltage-dependent loads and FACTS devices."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import pandapower as pp
from scipy import sparse

from pp_reserve.adapters.nets import quietly
from pp_reserve.adapters.write import settings, write_step
from pp_reserve.system.arrays import Array
from pp_reserve.system.system import TABLES, Dispatch, System


class StepSolver:
    def __init__(self, net: Any, adapt: Callable[[Any], Any] = copy.copy) -> None:
        self.net, self.adapt = copy.deepcopy(net), adapt

    def __call__(self, system: System, dispatch: Dispatch, step: int) -> tuple[Array, Any] | None:
        """The node voltages and the admittance matrix with the FACTS devices in it, or None if it diverges."""
        net, steps = self.net, np.array([step])
        for table in TABLES:
            net[table]["in_service"] = False
            for column in {"p_mw", "q_mvar", "scaling"} & set(net[table].columns):
                net[table][column] = 0.0
        write_step(net, settings(system.at(steps), dispatch.map(lambda values: values[steps])), 0)
        net = self.adapt(net)
        tolerance = min(1e-8, 1e-8 * system.scale_mw / net.sn_mva)
        try:
            with quietly():
                # Voltage-dependent loads slow pandapower's Newton method down to linear convergence.
                pp.runpp(net, numba=False, max_iteration=60, tolerance_mva=tolerance)
        except (pp.LoadflowNotConverged, UserWarning):  # it raises the latter when nothing is a slack
            return None
        grid = system.network.grids[system.network.state_of_step[step]]
        solved = net._ppc["internal"]
        if "V" not in solved:  # every bus is a slack, so there was nothing to solve
            buses = net.res_bus.iloc[[np.argmax(grid.node_of_bus == node) for node in range(len(grid))]]
            return (buses.vm_pu * np.exp(1j * np.radians(buses.va_degree))).to_numpy(), grid.admittance
        if len(solved["V"]) != len(grid):  # a zone has gone dark
            return None
        return solved["V"].copy(), sparse.csc_matrix(solved["Ybus"] * solved["baseMVA"])
