"""The variables through which the dispatch acts on the network: each node's P, Q and voltage."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, spread, sum_by
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import REACTIVE_WEIGHT
from pp_reserve.solver.program import Kind, is_variable, numbers
from pp_reserve.solver.solution import Rank
from pp_reserve.system.grid import USUAL_BAND_PU, Grid
from pp_reserve.system.voltage_control import forming_converters, node_band_pu

LEEWAY_PU = 0.3


class NodalInjections:
    """For the steps of one grid state. The arrays are step x (P, Q and voltage of each node), as in Outputs."""

    def __init__(self, op: Operation, grid: Grid, steps: Integers, ac: bool, rank: Rank) -> None:
        program, elements = op.program, op.system.elements
        self.node = np.where(op.system.zone[steps] >= 0, grid.node_of_bus[elements.bus], -1)
        variables, given, movable = [], [], np.zeros(len(elements), dtype=bool)
        for name, power in (("node_p_mw", op.dispatch.p_mw[steps]), ("node_q_mvar", op.dispatch.q_mvar[steps])):
            moves = is_variable(power) & (ac or name == "node_p_mw")
            where = sum_by(moves, self.node, len(grid)) > 0
            some = moves.any(axis=0)
            movable |= some
            total = sum_by(elements.sign[some] * power[:, some], np.where(moves, self.node, -1)[:, some], len(grid))
            if name == "node_q_mvar" and (linked := where & ~np.isnan(grid.fixed_vm_pu)).any():
                over, under = (program.slacks("q_excess_mvar", linked, rank, REACTIVE_WEIGHT) for _ in range(2))
                own = program.variables("dcline_q_mvar", grid.fixed_q_min_mvar, grid.fixed_q_max_mvar, linked)
                total = total + own + over - under
            injection = program.variables(name, -np.inf, np.inf, where)
            program.equal(f"{name}_sum", total[where], injection[where])
            variables.append(injection)
            given.append(sum_by(elements.sign * numbers(power, 0.0), self.node, len(grid)))

        self.vm_min_pu, self.vm_max_pu = node_band_pu(grid, elements, self.node)
        if op.steering.held:
            buses, band_pu = op.steering.held
            for place, node in enumerate(grid.node_of_bus[buses]):
                if node >= 0:
                    # The net's own limits go first.
                    own = band_pu[:, op.first_step + steps, place].clip(
                        self.vm_min_pu[:, node], self.vm_max_pu[:, node]
                    )
                    apart = own[0] >= own[1]
                    self.vm_min_pu[~apart, node], self.vm_max_pu[~apart, node] = own[:, ~apart]
        self.insisting = np.zeros(self.vm_min_pu.shape, dtype=bool)
        vm = self._add_voltages(op, grid, steps) if ac else np.zeros(self.vm_min_pu.shape, dtype=object)
        self.columns = program.column_numbers(np.hstack([*variables, vm]))
        self.given = np.hstack([*given, np.zeros(vm.shape)])
        ported = np.flatnonzero((self.columns[:, : len(grid)] >= 0).any(axis=0))
        rating, scale_mw = elements.rating_mva, op.system.scale_mw
        sizes = np.where(rating > 0, rating, scale_mw).clip(0, scale_mw) * movable * np.ones(self.node.shape)
        self.size_mva: Floats = sum_by(sizes, self.node, len(grid)).max(axis=0).clip(1e-6 * scale_mw, scale_mw)
        if ac:
            zone, zones = grid.zone_of_node, op.system.zones
            op.injected_mw[steps] = sum_by(variables[0][:, ported], zone[ported], zones) + sum_by(given[0], zone, zones)
            op.has_injected[steps] = True

    def _add_voltages(self, op: Operation, grid: Grid, steps: Integers) -> Expressions:
        program, elements, node = op.program, op.system.elements, self.node
        on, vm_set = op.dispatch.on[steps], elements.vm_set_pu[steps]
        regulates = (node >= 0) & (~np.isnan(vm_set) | forming_converters(op.system)[steps])
        insists = regulates & ~np.isnan(vm_set) & ~elements.schedules_q
        pins = insists & (numbers(on, 0.0) == 1)
        pinned = np.tile(grid.fixed_vm_pu, (len(steps), 1))
        pinned[np.nonzero(pins)[0], node[pins]] = vm_set[pins]

        free = (sum_by(regulates, node, len(grid)) > 0) & np.isnan(pinned)
        vm = program.variables("node_vm_pu", 0.5, 1.5, free, pinned, Kind.RATIO)
        self.insisting = sum_by(insists, node, len(grid)) > 0
        at_element = spread(vm, node, np.nan)
        op.dispatch.vm_pu[steps] = np.where(regulates, at_element, np.nan)
        where = insists & is_variable(on) & spread(free, node, False)
        for direction in (1, -1):
            program.at_most(
                "holds_voltage_when_on", direction * (at_element[where] - vm_set[where]), LEEWAY_PU * (1 - on[where])
            )
        if op.follows:
            where = regulates & is_variable(at_element)
            change = at_element[where] - op.follows.dispatch.vm_pu[steps][where]
            # A converter holds its voltage only while no gen does; then it keeps its Q instead.
            has_gen = spread(
                sum_by(np.where(np.isnan(vm_set), 0.0, on), op.system.zone[steps], op.system.zones),
                op.system.zone[steps],
                0.0,
            )
            leeway = LEEWAY_PU * np.where(np.isnan(vm_set), has_gen, 1 - on)[where]
            for direction in (1, -1):
                program.at_most("keeps_set_point", direction * change, leeway)
        return vm

    def set_point_range(self) -> tuple[Floats, Floats]:
        """Step x node. The usual band where no limits are stated; stated ones may give way, so it is wider there."""
        low, high = self.vm_min_pu, self.vm_max_pu
        low = np.where(np.isinf(low), np.minimum(USUAL_BAND_PU[0], high), low - 0.05)
        high = np.where(np.isinf(high), np.maximum(USUAL_BAND_PU[1], low), high + 0.05)
        return np.where(self.insisting, 0.5, low), np.where(self.insisting, 1.5, high)
