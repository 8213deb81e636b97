"""The passive network in one switching state, in pandapower's internal node numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Sparse

USUAL_BAND_PU, USUAL_LOADING_PERCENT = (0.9, 1.1), 100.0


class Control(NamedTuple):
    """What a FACTS device holds at its `node`. `other` is its inner node, or its other end, behind `admittance`."""

    holds: Literal["voltage", "q_flow", "p_flow"]
    node: int
    other: int
    admittance: complex


class WithDevices(NamedTuple):
    """One step of a net with FACTS devices, as runpp solves it."""

    voltage: Complexes
    admittance: Sparse
    controls: list[Control]


@dataclass(frozen=True, eq=False)
class Grid:
    """Admittances are scaled so that powers come out in MW and Mvar; the matrices are scipy sparse arrays."""

    node_of_bus: Integers  # -1 for a bus without supply; closed bus-bus switches fuse buses into one node
    zone_of_node: Integers
    admittance: Sparse
    fixed_mva: Complexes  # injection of wards, motors, DC lines and the like
    link_mw: Floats  # the part of it that is the DC lines'
    fixed_vm_pu: Floats  # voltage held by an xward or a DC line, else NaN
    fixed_q_min_mvar: Floats  # what a DC line's converter can give to hold it; no limit elsewhere
    fixed_q_max_mvar: Floats
    shunt_mw: Floats  # drawn at 1 p.u.
    vm_min_pu: Floats
    vm_max_pu: Floats
    bus_vm_min_pu: Floats
    bus_vm_max_pu: Floats
    # One row for each end of a rated branch. Its product with the voltages is the loading in percent.
    end_admittance: Sparse
    branch_of_end: Integers  # position among the network's branches
    node_of_end: Integers
    max_loading_percent: Floats  # by branch
    branch_nodes: Integers  # the two nodes of every branch in pandapower's internal model
    branch_loss_per_mw2: Floats  # its resistance: the loss at 1 p.u. for each MW² or Mvar² through it
    # The DC power flow: injections and end loadings are linear in the angles.
    susceptance: Sparse
    shift_mw: Floats
    end_susceptance: Sparse
    end_shift_percent: Floats
    for_ac: bool  # whether it follows the options of runpp, or those of rundcpp
    has_angles: bool  # whether the ext_grids' angles count

    def __len__(self) -> int:
        return len(self.zone_of_node)

    def highest_by_branch(self, by_end: Floats) -> Floats:
        """From step x end to step x branch; 0 for a branch with no live end."""
        order = np.argsort(self.branch_of_end, kind="stable")
        branches, first = np.unique(self.branch_of_end[order], return_index=True)
        highest = np.zeros((len(by_end), len(self.max_loading_percent)))
        if len(order):
            highest[:, branches] = np.maximum.reduceat(by_end[:, order], first, axis=1)
        return highest

    def with_usual_limits(self) -> Grid:
        """Each limit that the net does not set, at its usual value."""
        supplied, (low, high) = self.node_of_bus >= 0, USUAL_BAND_PU
        bus_low = np.where(
            supplied & np.isinf(self.bus_vm_min_pu), np.minimum(low, self.bus_vm_max_pu), self.bus_vm_min_pu
        )
        bus_high = np.where(supplied & np.isinf(self.bus_vm_max_pu), np.maximum(high, bus_low), self.bus_vm_max_pu)
        vm_min, vm_max = band_by_node(self.node_of_bus, bus_low, bus_high, len(self))
        return replace(
            self,
            vm_min_pu=vm_min,
            vm_max_pu=vm_max,
            bus_vm_min_pu=bus_low,
            bus_vm_max_pu=bus_high,
            max_loading_percent=np.where(
                np.isinf(self.max_loading_percent), USUAL_LOADING_PERCENT, self.max_loading_percent
            ),
        )


def band_by_node(node_of_bus: Integers, low: Floats, high: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The tightest voltage limits among each node's buses."""
    supplied, vm_min, vm_max = node_of_bus >= 0, np.full(nodes, -np.inf), np.full(nodes, np.inf)
    np.maximum.at(vm_min, node_of_bus[supplied], low[supplied])
    np.minimum.at(vm_max, node_of_bus[supplied], high[supplied])
    return vm_min, vm_max
