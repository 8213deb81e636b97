"""The passive network in one switching state, in pandapower's internal node numbers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Complexes, Floats, Integers, Mask, Sparse, unset_to

USUAL_BAND_PU, USUAL_LOADING_PERCENT = (0.9, 1.1), 100.0
# A limit on an angle difference counts as a loading, which is 100 % at the limit. A full line has some 10° across it.
PERCENT_PER_DEGREE = 10.0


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


class Links(NamedTuple):
    """The branches of pandapower's internal model, each with what it adds to the grid's matrices."""

    owner: Integers  # position among the network's branches, or -1; a three-winding transformer has three links
    admittance: Complexes  # link x end x end
    susceptance: Floats
    shift_mw: Floats  # at its first end


class OutageLimits(NamedTuple):
    """What takes the place of the grid's limits of these names after a branch has tripped; NaN where those stay."""

    bus_vm_min_pu: Floats
    bus_vm_max_pu: Floats
    max_loading_percent: Floats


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
    # One row for each end of a rated branch. Its product with the voltages is the current in percent.
    end_admittance: Sparse
    end_by_power: Mask  # its loading is that current times its node's voltage
    # Each limit on an angle difference is a further end. Its row above is empty, and its DC row holds in AC too.
    end_is_angle: Mask
    branch_of_end: Integers  # position among the network's branches
    node_of_end: Integers
    max_loading_percent: Floats  # by branch
    circuits: Floats  # by branch: how many alike it stands for
    outage_limits: OutageLimits
    branch_nodes: Integers  # the two nodes of every branch in pandapower's internal model
    links: Links
    link_of_end: Integers
    # The DC power flow: injections and end loadings are linear in the angles.
    susceptance: Sparse
    shift_mw: Floats
    end_susceptance: Sparse
    end_shift_percent: Floats
    for_ac: bool  # whether it follows the options of runpp, or those of rundcpp
    has_angles: bool  # whether the ext_grids' angles count

    def __len__(self) -> int:
        return len(self.zone_of_node)

    @property
    def end_limit_percent(self) -> Floats:
        return np.where(self.end_is_angle, 100.0, self.max_loading_percent[self.branch_of_end])

    def loading_percent(self, by_end: Floats) -> Floats:
        """From step x end to step x branch; 0 for a branch with no live end."""
        return self._highest_by_branch(by_end, ~self.end_is_angle, 0.0)

    def angle_excess_degree(self, by_end: Floats) -> Floats:
        """From step x end to step x branch: how far it is beyond its nearer limit; -inf for a branch with none."""
        return (self._highest_by_branch(by_end, self.end_is_angle, -np.inf) - 100) / PERCENT_PER_DEGREE

    def _highest_by_branch(self, by_end: Floats, ends: Mask, without: float) -> Floats:
        highest = np.full((len(by_end), len(self.max_loading_percent)), without)
        if ends.any():
            order = np.flatnonzero(ends)[np.argsort(self.branch_of_end[ends], kind="stable")]
            branches, first = np.unique(self.branch_of_end[order], return_index=True)
            highest[:, branches] = np.maximum.reduceat(by_end[:, order], first, axis=1)
        return highest

    def with_more(self, bus: Integers, injection_mva: Complexes) -> Grid:
        """It shares all else with this grid."""
        fixed_mva, node = self.fixed_mva.copy(), self.node_of_bus[bus]
        np.add.at(fixed_mva, node[node >= 0], injection_mva[node >= 0])
        return replace(self, fixed_mva=fixed_mva)

    def buses_at(self, nodes: Mask) -> Mask:
        return (self.node_of_bus >= 0) & nodes[self.node_of_bus]

    def opened_by(self, branch: int) -> Mask:
        """The links that the trip of this branch opens. Of several circuits, the others stay."""
        return (self.links.owner == branch) & (self.circuits[branch] <= 1)

    def after_trip(self, branch: int, nodes: Mask) -> Grid:
        """These nodes as a zone of their own, without one circuit of the branch."""
        whole = self._with_circuit_less(branch) if self.circuits[branch] > 1 else self
        return whole.part(nodes, self.opened_by(branch)).with_outage_limits()

    def _with_circuit_less(self, branch: int) -> Grid:
        """Its rating falls with its current, so the rows of its loading stay. Those of its switches do not."""
        own = self.links.owner == branch
        left = np.where(own, 1 - 1 / self.circuits[branch], 1.0)
        owner, admittance, susceptance, shift_mw = self.links
        by_end = np.where(self.branch_of_end == branch, 1.0, left[self.link_of_end])
        fewer = replace(
            self,
            links=Links(owner, admittance * left[:, None, None], susceptance * left, shift_mw * left),
            end_admittance=sparse.diags_array(by_end) @ self.end_admittance,
        )
        return self.with_links_of([(fewer, own)])

    def part(self, nodes: Mask, tripped: Mask) -> Grid:
        """These nodes as a zone of their own, without the `tripped` links, which alone may join them to the others."""
        links, sides, number = self.links, self.branch_nodes, np.cumsum(nodes) - 1
        own = np.flatnonzero(tripped)
        cells = _cells(sides[own])

        def left(matrix: Sparse, of_links: Complexes) -> Sparse:
            whole = matrix.tocoo()
            row, column = np.append(whole.row, cells[0]), np.append(whole.col, cells[1])
            inside = nodes[row] & nodes[column]
            values = np.append(whole.data, -of_links.ravel())[inside]
            return sparse.csr_array((values, (number[row[inside]], number[column[inside]])), (number[-1] + 1,) * 2)

        kept = ~tripped & nodes[sides[:, 0]]
        ends, supplied = kept[self.link_of_end], self.buses_at(nodes)
        shift_mw = np.bincount(sides[own].ravel(), np.outer(links.shift_mw[own], [1, -1]).ravel(), len(self))
        by_node = "fixed_mva link_mw fixed_vm_pu fixed_q_min_mvar fixed_q_max_mvar shunt_mw vm_min_pu vm_max_pu"
        return replace(
            self,
            **{name: getattr(self, name)[nodes] for name in by_node.split()},
            node_of_bus=np.where(supplied, number[self.node_of_bus], -1),
            zone_of_node=np.zeros(number[-1] + 1, dtype=int),
            admittance=left(self.admittance, links.admittance[own]),
            bus_vm_min_pu=np.where(supplied, self.bus_vm_min_pu, -np.inf),
            bus_vm_max_pu=np.where(supplied, self.bus_vm_max_pu, np.inf),
            end_admittance=_rows_and_columns(self.end_admittance, ends, nodes),
            end_by_power=self.end_by_power[ends],
            end_is_angle=self.end_is_angle[ends],
            branch_of_end=self.branch_of_end[ends],
            node_of_end=number[self.node_of_end[ends]],
            branch_nodes=number[sides[kept]],
            links=Links._make(np.asarray(values)[kept] for values in links),
            link_of_end=(np.cumsum(kept) - 1)[self.link_of_end[ends]],
            susceptance=left(self.susceptance, np.outer(links.susceptance[own], [1, -1, -1, 1])),
            shift_mw=(self.shift_mw - shift_mw)[nodes],
            end_susceptance=_rows_and_columns(self.end_susceptance, ends, nodes),
            end_shift_percent=self.end_shift_percent[ends],
        )

    def with_links_of(self, others: list[tuple[Grid, Mask]]) -> Grid:
        """With the marked links as other grids have them, which differ from this one in those links' values alone."""
        links, sides = Links(*map(np.copy, self.links)), self.branch_nodes
        ends = self.end_admittance
        for other, own in others:
            for mine, theirs in zip(links, other.links, strict=True):
                mine[own] = theirs[own]
            ends = ends + sparse.diags_array(1.0 * own[self.link_of_end]) @ (other.end_admittance - self.end_admittance)
        moved = np.flatnonzero(np.any([own for _, own in others], axis=0))
        cells = _cells(sides[moved])
        by_admittance, by_susceptance, by_shift = (
            (new - old)[moved] for new, old in zip(links[1:], self.links[1:], strict=True)
        )

        def changed(matrix: Sparse, by: Complexes) -> Sparse:
            return sparse.csr_array(matrix + sparse.csr_array((by.ravel(), cells), matrix.shape))

        return replace(
            self,
            links=links,
            admittance=changed(self.admittance, by_admittance),
            end_admittance=sparse.csr_array(ends),
            susceptance=changed(self.susceptance, np.outer(by_susceptance, [1, -1, -1, 1])),
            shift_mw=self.shift_mw + np.bincount(sides[moved].ravel(), np.outer(by_shift, [1, -1]).ravel(), len(self)),
        )

    def with_usual_limits(self) -> Grid:
        """Each limit that the net does not set, at its usual value."""
        supplied, (low, high) = self.node_of_bus >= 0, USUAL_BAND_PU
        bus_low = np.where(
            supplied & np.isinf(self.bus_vm_min_pu), np.minimum(low, self.bus_vm_max_pu), self.bus_vm_min_pu
        )
        bus_high = np.where(supplied & np.isinf(self.bus_vm_max_pu), np.maximum(high, bus_low), self.bus_vm_max_pu)
        loading = np.where(np.isinf(self.max_loading_percent), USUAL_LOADING_PERCENT, self.max_loading_percent)
        return self._with_limits(bus_low, bus_high, loading)

    def with_outage_limits(self) -> Grid:
        (low, high, loading), supplied = self.outage_limits, self.node_of_bus >= 0
        return self._with_limits(
            unset_to(np.where(supplied, low, np.nan), self.bus_vm_min_pu),
            unset_to(np.where(supplied, high, np.nan), self.bus_vm_max_pu),
            unset_to(loading, self.max_loading_percent),
        )

    def _with_limits(self, bus_low: Floats, bus_high: Floats, loading_percent: Floats) -> Grid:
        vm_min, vm_max = band_by_node(self.node_of_bus, bus_low, bus_high, len(self))
        return replace(
            self,
            vm_min_pu=vm_min,
            vm_max_pu=vm_max,
            bus_vm_min_pu=bus_low,
            bus_vm_max_pu=bus_high,
            max_loading_percent=loading_percent,
        )


def _cells(sides: Integers) -> tuple[Integers, Integers]:
    """The row and the column of each link's four entries in a matrix of nodes."""
    return np.repeat(sides, 2, axis=1).ravel(), np.tile(sides, 2).ravel()


def _rows_and_columns(matrix: Sparse, rows: Mask, columns: Mask) -> Sparse:
    """The kept rows have entries in kept columns only."""
    counts = np.diff(matrix.indptr)
    kept, starts = np.repeat(rows, counts), np.append(0, np.cumsum(counts[rows]))
    places = (np.cumsum(columns) - 1)[matrix.indices[kept]]
    return sparse.csr_array((matrix.data[kept], places, starts), (int(rows.sum()), int(columns.sum())))


def band_by_node(node_of_bus: Integers, low: Floats, high: Floats, nodes: int) -> tuple[Floats, Floats]:
    """The tightest voltage limits among each node's buses."""
    supplied, vm_min, vm_max = node_of_bus >= 0, np.full(nodes, -np.inf), np.full(nodes, np.inf)
    np.maximum.at(vm_min, node_of_bus[supplied], low[supplied])
    np.minimum.at(vm_max, node_of_bus[supplied], high[supplied])
    return vm_min, vm_max
