"""The power flow of every step at once, on pandapower's admittance matrix."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Array, Complexes, Floats, Integers, Mask, spread, sum_by, unset_to
from pp_reserve.physics.flow.kernels import ac_voltages, dc_angles, one_thread
from pp_reserve.physics.flow.reactive_shares import reactive_shares
from pp_reserve.physics.flow.voltage_dependence import Dependence
from pp_reserve.system.grid import PERCENT_PER_DEGREE, Grid, WithDevices
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_room, references


@dataclass(frozen=True, eq=False)
class Points:
    """The steps of one grid state, as point x node. What a step that diverged holds has no meaning."""

    grid: Grid
    steps: Integers
    ac: bool
    solved: Mask
    voltage: Complexes  # complex; for DC, the angles
    is_reference: Mask
    holds_voltage: Mask
    injection_mva: Complexes  # of the five element tables
    end_loading_percent: Floats
    end_factor: Floats  # from an end's row to its loading
    with_devices: list[WithDevices]  # by point in a net with FACTS devices, else empty
    dependence: Dependence | None


@dataclass(frozen=True, eq=False)
class Flow:
    """Steps that diverged have NaN results, and their dispatch as it was given."""

    points: dict[int, Points]  # by grid state
    converged: Mask
    dispatch: Dispatch  # with the slacks' power, and the Q and voltage of what holds a voltage
    vm_pu: Floats  # step x bus
    va_degree: Floats
    loading_percent: Floats  # step x branch
    angle_excess_degree: Floats
    loss_mw: Floats  # step x zone: what the set points add up to, so with what loads draw beyond theirs


@one_thread()
def power_flow(system: System, dispatch: Dispatch, ac: bool = True, keeps_q: Mask | None = None) -> Flow:
    """What `apply` and runpp (or rundcpp) give. A gen marked in `keeps_q` holds its Q in place of its voltage."""
    elements, network, steps = system.elements, system.network, len(system.horizon)
    reference = references(system, dispatch.on)
    regulates = ((dispatch.on > 0.5) & ~np.isnan(elements.vm_set_pu) & (system.zone >= 0)) | reference
    holds = regulates if keeps_q is None or network.runpp else reference | (regulates & ~keeps_q)
    result = replace(dispatch, p_mw=dispatch.p_mw.copy(), q_mvar=dispatch.q_mvar.copy(), vm_pu=dispatch.vm_pu.copy())
    points, converged = {}, np.zeros(steps, dtype=bool)
    bus_voltage = np.full((steps, len(network.buses)), np.nan, dtype=complex)
    loading, angle_excess = np.full((2, steps, sum(map(len, network.branches.values()))), np.nan)
    for state in np.unique(network.state_of_step).tolist():
        grid, in_state = network.grids[state], np.flatnonzero(network.state_of_step == state)
        if grid is None:
            converged[in_state] = True
            continue
        node = np.where(system.zone[in_state] >= 0, grid.node_of_bus[elements.bus], -1)
        own, missing, dark = _solved(
            system, dispatch, ac, grid, in_state, node, reference[in_state], holds[in_state], regulates[in_state]
        )
        points[state], converged[in_state] = own, own.solved
        result.p_mw[in_state] += elements.sign * _shared_out(missing.real, reference[in_state], node)
        if ac:
            holders = np.flatnonzero(regulates[in_state].any(axis=0))
            members, cells = regulates[in_state][:, holders], np.ix_(in_state, holders)
            own_q = (
                sum_by(elements.sign[holders] * dispatch.q_mvar[cells] * members, node[:, holders], len(grid))
                + missing.imag
            )
            share = reactive_shares(system, grid, result.p_mw, cells, own_q, members, node[:, holders])
            known = members & own.solved[:, None]
            result.q_mvar[cells] = np.where(known, share, dispatch.q_mvar[cells])
            result.vm_pu[cells] = np.where(known, np.abs(spread(own.voltage, node[:, holders])), dispatch.vm_pu[cells])
        phasor = np.where(dark, np.nan, own.voltage if ac else np.exp(1j * own.voltage))
        bus_voltage[in_state] = spread(phasor, grid.node_of_bus, np.nan)
        rows, ends = in_state[own.solved], own.end_loading_percent[own.solved]
        loading[rows], angle_excess[rows] = grid.loading_percent(ends), grid.angle_excess_degree(ends)

    loss_mw = system.by_zone(elements.sign * result.p_mw) - system.fixed_mw
    loss_mw[~converged] = np.nan
    vm_pu, va_degree = np.abs(bus_voltage), np.angle(bus_voltage, deg=True)
    return Flow(points, converged, result, vm_pu, va_degree, loading, angle_excess, loss_mw)


def scheduled_flow(system: System, dispatch: Dispatch) -> Flow:
    """With every gen whose Q is scheduled held at that Q, which is the quicker to solve."""
    return power_flow(system, dispatch, keeps_q=np.broadcast_to(system.elements.schedules_q, dispatch.on.shape))


def flow_within_q_limits(system: System, dispatch: Dispatch, ac: bool) -> Flow:
    """As with runpp's enforce_q_lims: a gen that reaches its reactive limit or its rating stops holding its voltage."""
    flow, keeps_q = power_flow(system, dispatch, ac), np.zeros(dispatch.on.shape, dtype=bool)
    holds = (dispatch.on > 0.5) & ~np.isnan(system.elements.vm_set_pu) & ~references(system, dispatch.on) & ac
    while True:
        q_mvar = np.clip(flow.dispatch.q_mvar, *reactive_room(system, flow.dispatch.p_mw))
        if not (reached := holds & ~keeps_q & (np.abs(q_mvar - flow.dispatch.q_mvar) > 0)).any():
            return flow
        keeps_q = keeps_q | reached
        dispatch = replace(dispatch, q_mvar=np.where(reached, q_mvar, dispatch.q_mvar))
        flow = power_flow(system, dispatch, ac, keeps_q)


def converter_mvar(system: System, flow: Flow, points: Points) -> Floats:
    """Point x node: the Q that no element gives. A DC line's converter or an xward does, to hold its voltage."""
    elements, steps = system.elements, points.steps
    node = np.where(system.zone[steps] >= 0, points.grid.node_of_bus[elements.bus], -1)
    return points.injection_mva.imag - sum_by(elements.sign * flow.dispatch.q_mvar[steps], node, len(points.grid))


def _solved(
    system: System,
    dispatch: Dispatch,
    ac: bool,
    grid: Grid,
    steps: Integers,
    node: Integers,
    reference: Mask,
    holds: Mask,
    regulates: Mask,
) -> tuple[Points, Complexes, Mask]:
    """The steps of one grid; by node, what its slacks and voltage holders must add; and the nodes that are dark."""
    elements, runpp, nodes = system.elements, system.network.runpp, len(grid)
    injection = sum_by(elements.sign * dispatch.p_mw[steps], node, nodes) + 1j * sum_by(
        elements.sign * dispatch.q_mvar[steps], node, nodes
    )
    is_reference = _at_nodes(reference, reference, node, np.zeros(injection.shape, dtype=bool))
    vm_set = _at_nodes(unset_to(dispatch.vm_pu[steps], 1.0), holds, node, np.tile(grid.fixed_vm_pu, (len(steps), 1)))
    angle_set = _at_nodes(np.radians(elements.va_degree) * grid.has_angles, reference, node, np.zeros(injection.shape))
    # A zone that has lost everything that forms a grid is dark. Holding its nodes keeps it out of the equations.
    dark = spread(sum_by(is_reference, grid.zone_of_node, system.zones) == 0, grid.zone_of_node, False)
    is_reference, vm_set = is_reference | dark, np.where(dark, 1.0, vm_set)
    fixed = grid.fixed_mva if ac else grid.fixed_mva.real - grid.shunt_mw
    voltage: Complexes = dc_angles(grid, (injection + grid.fixed_mva).real - grid.shunt_mw, is_reference, angle_set)
    dependence, with_devices = None, []
    if ac and system.loads.depend_on_voltage:
        is_held = _at_nodes(regulates, regulates, node, ~np.isnan(vm_set))
        dependence = Dependence.of(system, dispatch, grid, steps, node, is_reference, is_held)
    if not ac:
        power = (grid.susceptance @ voltage.T).T + grid.shift_mw
    elif runpp:
        diverged = WithDevices(np.nan * grid.shunt_mw, grid.admittance, [])
        with_devices = [runpp(system, dispatch, step) or diverged for step in steps]
        voltage = np.array([own.voltage for own in with_devices])
        power = np.array([own.voltage * np.conj(own.admittance @ own.voltage) for own in with_devices])
    else:
        voltage = ac_voltages(grid, injection + fixed, is_reference, vm_set, voltage, system.scale_mw, dependence)
        power = voltage * np.conj((grid.admittance @ voltage.T).T)
    if dependence:
        power = power - dependence.extra_mva(np.abs(voltage))
    ends, factor = _ac_loadings(grid, voltage) if ac else _dc_loadings(grid, voltage, vm_set)
    ends = ends * ~dark[:, grid.node_of_end] if dark.any() else ends
    solved, held = np.asarray(np.isfinite(voltage).all(axis=1)), ~np.isnan(vm_set)
    missing = np.where(solved[:, None] & ~dark, power - fixed - injection, 0)
    missing = missing.real * is_reference + 1j * missing.imag * (held & ac)
    return (
        Points(
            grid,
            steps,
            ac,
            solved,
            voltage,
            is_reference,
            held,
            injection + missing,
            ends,
            factor,
            with_devices,
            dependence,
        ),
        missing,
        dark,
    )


def _ac_loadings(grid: Grid, voltage: Complexes) -> tuple[Floats, Floats]:
    """Point x end: the loading, and the factor on the current."""
    by_power, angles, factor = grid.end_by_power, grid.end_is_angle, np.ones((len(voltage), 1))
    if by_power.any():
        factor = np.where(by_power, np.abs(voltage)[:, grid.node_of_end], 1.0)
    loading = factor * np.abs((grid.end_admittance @ voltage.T).T)
    if angles.any():
        across, turn = np.angle(voltage) @ grid.end_susceptance[angles].T, 360 * PERCENT_PER_DEGREE
        loading[:, angles] = across - turn * np.round(across / turn) + grid.end_shift_percent[angles]
    return loading, factor


def _dc_loadings(grid: Grid, angle: Floats, vm_set: Floats) -> tuple[Floats, Floats]:
    """Point x end: the loading, and the factor on the flow, with its sign."""
    flow = angle @ grid.end_susceptance.T + grid.end_shift_percent
    # rundcpp works a current out at its node's voltage set point.
    vm_pu = np.where(grid.end_by_power, 1.0, unset_to(vm_set, 1.0)[:, grid.node_of_end])
    factor = np.where(grid.end_is_angle, 1.0, np.sign(flow) / vm_pu)
    return factor * flow, factor


def resistive_gens(system: System) -> Mask:
    """Step x element. On a resistive feeder a tiny error in a voltage set point means a large one in Q, so a gen
    whose Q is scheduled is better held at that Q, with its set point taken from the result."""
    elements, found = system.elements, np.zeros(system.zone.shape, dtype=bool)
    for state in np.unique(system.network.state_of_step):
        if (grid := system.network.grids[state]) is None:
            continue
        own = grid.admittance.diagonal()[grid.node_of_bus[elements.bus]]
        found[system.network.state_of_step == state] = elements.schedules_q & (
            np.abs(own.real) > 0.5 * np.abs(own.imag)
        )
    return found


def _at_nodes(values: Array, chosen: Mask, node: Integers, into: Array) -> Array:
    step, element = np.nonzero(chosen)
    into[step, node[step, element]] = values[step, element] if values.ndim == 2 else values[element]
    return into


def _shared_out(by_node: Floats, members: Mask, node: Integers) -> Floats:
    count = sum_by(members, node, by_node.shape[1])
    return spread(by_node / np.maximum(count, 1), node) * members
