"""The passive network in one switching state, in pandapower's internal node numbers."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from pp_reserve.system.arrays import Array

BRANCH_TABLES = ("line", "trafo", "trafo3w")


@dataclass(frozen=True, eq=False)
class Grid:
    """Admittances are scaled so that powers come out in MW and Mvar; the matrices are scipy sparse arrays."""

    node_of_bus: Array  # -1 for a bus without supply; closed bus-bus switches fuse buses into one node
    zone_of_node: Array
    admittance: Any
    fixed_mva: Array  # injection of wards, motors, DC lines and the like
    fixed_vm_pu: Array  # voltage held by an xward or a DC line, else NaN
    shunt_mw: Array  # drawn at 1 p.u.
    vm_min_pu: Array
    vm_max_pu: Array
    bus_vm_min_pu: Array
    bus_vm_max_pu: Array
    # One row for each end of a line or transformer. Its product with the voltages is the loading in percent.
    end_admittance: Any
    branch_of_end: Array  # position among all lines, then transformers, then three-winding transformers
    max_loading_percent: Array  # by branch
    # The DC power flow: injections and end loadings are linear in the angles.
    susceptance: Any
    shift_mw: Array
    end_susceptance: Any
    end_shift_percent: Array

    def __len__(self) -> int:
        return len(self.zone_of_node)
