"""The power flow of every step at once, on pandapower's admittance matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pp_reserve.adapters.kernels import ac_voltages, dc_angles
from pp_reserve.system.arrays import Array, spread, sum_by, unset_to
from pp_reserve.system.grid import Grid
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_range, references


@dataclass(frozen=True, eq=False)
class Point:
    """One solved step, by node."""

    grid: Grid
    admittance: Any  # None for a DC power flow
    voltage: Array  # complex; for DC, the angles
    is_reference: Array
    holds_voltage: Array
    injection_mva: Array  # of the five element tables
    end_loading_percent: Array


@dataclass(frozen=True, eq=False)
class Flow:
    """Steps that diverged have no point, NaN results, and their dispatch as it was given."""

    points: list[Point | None]
    dispatch: Dispatch  # with the slacks' power, and the Q and voltage of what holds a voltage
    vm_pu: Array  # step x bus
    va_degree: Array
    loading_percent: Array  # step x branch
    loss_mw: Array  # step x zone

    @property
    def converged(self) -> Array:
        return np.array([point is not None for point in self.points])


def power_flow(system: System, dispatch: Dispatch, ac: bool = True, keeps_q: Array | None = None) -> Flow:
    """What `apply` and runpp (or rundcpp) give. A gen marked in `keeps_q` holds its Q in place of its voltage."""
    e, network, steps = system.elements, system.network, len(system.horizon)
    reference = references(system, dispatch.on)
    regulates = ((dispatch.on > 0.5) & ~np.isnan(e.vm_set_pu) & (system.zone >= 0)) | reference
    holds = regulates if keeps_q is None or network.runpp else reference | (regulates & ~keeps_q)
    _, q_low, q_high = reactive_range(system)
    p_mw, q_mvar, vm_pu = dispatch.p_mw.copy(), dispatch.q_mvar.copy(), dispatch.vm_pu.copy()
    points: list[Point | None] = [None] * steps
    bus_voltage = np.full((steps, len(network.buses)), np.nan, dtype=complex)
    loading = np.full((steps, sum(map(len, network.branches.values()))), np.nan)

    for state, grid in enumerate(network.grids):
        t = np.flatnonzero(network.state_of_step == state)
        if not t.size:
            continue
        node = np.where(system.zone[t] >= 0, grid.node_of_bus[e.bus], -1)
        injection = sum_by(e.sign * p_mw[t], node, len(grid)) + 1j * sum_by(e.sign * q_mvar[t], node, len(grid))
        is_reference = sum_by(reference[t], node, len(grid)) > 0
        vm_set = _at_nodes(unset_to(vm_pu[t], 1.0), holds[t], node, np.tile(grid.fixed_vm_pu, (len(t), 1)))
        angle_set = _at_nodes(np.radians(e.va_degree), reference[t], node, np.zeros(is_reference.shape))
        # A zone that has lost everything that forms a grid is dark. Holding its nodes keeps it out of the equations.
        dark = spread(sum_by(is_reference, grid.zone_of_node, system.zones) == 0, grid.zone_of_node, False)
        is_reference, vm_set = is_reference | dark, np.where(dark, 1.0, vm_set)
        fixed = grid.fixed_mva if ac else grid.fixed_mva.real - grid.shunt_mw
        angle = dc_angles(grid, (injection + grid.fixed_mva).real - grid.shunt_mw, is_reference, angle_set)
        admittances = [grid.admittance if ac else None] * len(t)
        if not ac:
            voltage, power = angle, angle @ grid.susceptance.T + grid.shift_mw
            ends = np.abs(angle @ grid.end_susceptance.T + grid.end_shift_percent)
        else:
            if network.runpp:
                found = [
                    network.runpp(system, dispatch, step) or (np.nan * grid.shunt_mw, grid.admittance) for step in t
                ]
                voltage, admittances = np.array([v for v, _ in found]), [y for _, y in found]
            else:
                voltage = ac_voltages(grid, injection + fixed, is_reference, vm_set, angle, system.scale_mw)
            power = np.array([v * np.conj(y @ v) for v, y in zip(voltage, admittances, strict=True)])
            ends = np.abs(voltage @ grid.end_admittance.T)
        ends = ends * (dark @ abs(grid.end_admittance).T == 0) if dark.any() else ends
        solved = np.asarray(np.isfinite(voltage).all(axis=1))
        missing = np.where(solved[:, None] & ~dark, power - fixed - injection, 0)
        missing = missing.real * is_reference + 1j * missing.imag * (~np.isnan(vm_set) & ac)

        p_mw[t] += e.sign * _shared_out(missing.real, reference[t], node)
        if ac:
            own_q = sum_by(e.sign * q_mvar[t] * regulates[t], node, len(grid)) + missing.imag
            share = _reactive_shares(own_q, regulates[t], node, e.sign, q_low[t], q_high[t])
            q_mvar[t] = np.where(regulates[t] & solved[:, None], share, q_mvar[t])
            vm_pu[t] = np.where(regulates[t] & solved[:, None], spread(np.abs(voltage), node), vm_pu[t])
        bus_voltage[t] = spread(
            np.where(dark, np.nan, voltage if ac else np.exp(1j * voltage)), grid.node_of_bus, np.nan
        )
        highest = np.zeros((loading.shape[1], len(t)))
        np.fmax.at(highest, grid.branch_of_end, ends.T)
        loading[t[solved]] = highest.T[solved]
        for k in np.flatnonzero(solved):
            held = ~np.isnan(vm_set[k])
            total = injection[k] + missing[k]
            points[t[k]] = Point(grid, admittances[k], voltage[k], is_reference[k], held, total, ends[k])

    loss_mw = system.by_zone(e.sign * p_mw) - system.fixed_mw
    loss_mw[[point is None for point in points]] = np.nan
    result = replace(dispatch, p_mw=p_mw, q_mvar=q_mvar, vm_pu=vm_pu)
    return Flow(points, result, np.abs(bus_voltage), np.angle(bus_voltage, deg=True), loading, loss_mw)


def resistive_gens(system: System) -> Array:
    """Step x element. On a resistive feeder a tiny error in a voltage set point means a large one in Q, so a gen
    whose Q is scheduled is better held at that Q, with its set point taken from the result."""
    e, found = system.elements, np.zeros(system.zone.shape, dtype=bool)
    for state in np.unique(system.network.state_of_step):
        grid = system.network.grids[state]
        own = grid.admittance.diagonal()[grid.node_of_bus[e.bus]]
        found[system.network.state_of_step == state] = e.schedules_q & (np.abs(own.real) > 0.5 * np.abs(own.imag))
    return found


def _at_nodes(values: Array, chosen: Array, node: Array, into: Array) -> Array:
    step, element = np.nonzero(chosen)
    into[step, node[step, element]] = np.broadcast_to(values, chosen.shape)[step, element]
    return into


def _shared_out(by_node: Array, members: Array, node: Array) -> Array:
    count = sum_by(members, node, by_node.shape[1])
    return spread(by_node / np.maximum(count, 1), node) * members


def _reactive_shares(by_node: Array, members: Array, node: Array, sign: Array, low: Array, high: Array) -> Array:
    """Elements on one node sit at the same fraction of their ranges, as in runpp. Those without limits take it all."""
    nodes = by_node.shape[1]
    low, high = np.where(sign > 0, low, -high), np.where(sign > 0, high, -low)
    endless = members & np.isinf(high - low)
    base = np.where(members, np.clip(0.0, low, high), 0.0)
    bounded = members & ~spread(sum_by(endless, node, nodes) > 0, node, False)
    base = np.where(bounded, low, base)
    weight = np.where(bounded, high - low + 1e-12, endless)
    rest = (by_node - sum_by(base, node, nodes)) / np.maximum(sum_by(weight, node, nodes), 1e-300)
    return sign * (base + weight * spread(np.where(sum_by(members, node, nodes) > 0, rest, 0), node))
