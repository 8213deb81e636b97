"""A dispatch through the three-phase power flow. Each element keeps the P and Q of the balanced one, but the slacks."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Integers, Mask, spread, sum_by
from pp_reserve.physics.flow.kernels import one_thread
from pp_reserve.physics.flow.power_flow import Flow, power_flow
from pp_reserve.physics.phases.batch import Sources
from pp_reserve.physics.phases.components import NEGATIVE, POSITIVE, TO_SEQUENCES, Admittances
from pp_reserve.physics.phases.fixed_point import Injections, fixed_point
from pp_reserve.system.forming import may_form
from pp_reserve.system.phases import Phasing
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import references

# The short-circuit power of an ideal source, over the size of the net.
IDEAL = 1e7
# What a former's worst phase has above its mean moves a little with the dispatch.
ROOM_FOR_UNBALANCE = 1.05


@dataclass(frozen=True, eq=False)
class PhaseFlow:
    """NaN where there is no supply, or no solution."""

    converged: Mask
    vm_pu: Floats  # step x bus x phase
    unbalance_percent: Floats  # step x bus
    loading_percent: Floats  # step x branch x phase
    former_percent: Floats  # step x element x phase, for the units and storage that carry a zone's unbalance
    former_room_mw: Floats  # step x element: about the most P with which its worst phase holds that rating
    unearthed: Mask  # step x bus


def phase_flow(system: System, phasing: Phasing, dispatch: Dispatch) -> PhaseFlow:
    network, steps = system.network, len(system.horizon)
    flow, reference = power_flow(system, dispatch), references(system, dispatch.on)
    found = PhaseFlow(
        flow.converged.copy(),
        np.full((*flow.vm_pu.shape, 3), np.nan),
        np.full(flow.vm_pu.shape, np.nan),
        np.full((*flow.loading_percent.shape, 3), np.nan),
        np.full((*reference.shape, 3), np.nan),
        np.full(reference.shape, np.nan),
        np.zeros(flow.vm_pu.shape, dtype=bool),
    )
    alike: dict[tuple[int, bytes], list[int]] = {}
    for step in np.arange(steps)[flow.converged & reference.any(axis=1)]:
        alike.setdefault((id(phasing.grids[network.state_of_step[step]]), reference[step].tobytes()), []).append(step)
    with one_thread(), np.errstate(divide="ignore", invalid="ignore"):
        for own in alike.values():
            _solve(system, phasing, flow, np.array(own), reference[own[0]], found)
    return found


def _solve(system: System, phasing: Phasing, flow: Flow, steps: Integers, slack: Mask, found: PhaseFlow) -> None:
    """Fill in these steps, which have the same wiring and the same slacks."""
    elements, state = system.elements, system.network.state_of_step[steps[0]]
    grid, sequences = system.network.grids[state], phasing.grids[state]
    assert sequences is not None
    node, nodes = np.where(system.zone[steps] >= 0, grid.node_of_bus[elements.bus], -1), len(grid)
    own_mva = elements.sign * (flow.dispatch.p_mw[steps] + 1j * flow.dispatch.q_mvar[steps])
    given, balanced = _injections(system, phasing, flow, steps, own_mva, node, slack)

    held, ideal = np.unique(node[0, slack]), -1j * IDEAL * system.scale_mw
    admittances = (np.where(np.isinf(own), ideal, own) for own in (phasing.source_negative, phasing.source_zero))
    sources = Sources(held, *(_at_nodes(own[None, slack], node[:1, slack], nodes)[0, held] for own in admittances))
    matrices = Admittances(sequences)
    voltage, source_mva, unearthed = fixed_point(matrices, sources, given, balanced, system.scale_mw)

    solved = found.converged[steps] = np.isfinite(voltage).all(axis=(1, 2))
    ends = np.nan_to_num(matrices.end_loading_percent(voltage))
    loading = np.zeros((len(steps), *found.loading_percent.shape[1:]))
    np.maximum.at(loading.swapaxes(0, 1), sequences.branch_of_end, ends.swapaxes(0, 1))
    found.loading_percent[steps[solved]] = loading[solved]
    at_bus = voltage[:, grid.node_of_bus]
    at_bus[(grid.node_of_bus < 0) | (at_bus == 0).all(axis=2)] = np.nan
    found.vm_pu[steps] = np.abs(at_bus)
    found.unbalance_percent[steps] = 100 * np.abs((at_bus @ TO_SEQUENCES[NEGATIVE]) / (at_bus @ TO_SEQUENCES[POSITIVE]))
    found.unearthed[steps] = spread(unearthed, grid.node_of_bus, False)

    beyond_mva = np.zeros((len(steps), nodes, 3), dtype=complex)
    beyond_mva[:, held] = source_mva - _at_nodes(own_mva * slack, node, nodes)[:, held, None] / 3
    forming = (may_form(system) & system.off_grid)[steps] & (flow.dispatch.on[steps] > 0.5)
    carries = (forming | slack) & (elements.table != "ext_grid") & np.isin(node, held)
    found.former_percent[steps], found.former_room_mw[steps] = _of_formers(system, own_mva, beyond_mva, node, carries)


def _injections(
    system: System, phasing: Phasing, flow: Flow, steps: Integers, own_mva: Complexes, node: Integers, slack: Mask
) -> tuple[Injections, Complexes]:
    """The balanced flow's power at each node, shared out among the phases; and its voltages."""
    states, uneven = system.network.state_of_step[steps], phasing.uneven
    grid = system.network.grids[states[0]]
    nodes = len(grid)
    even, by_current, by_impedance, balanced = np.zeros((4, len(steps), nodes), dtype=complex)
    for state in np.unique(states):
        points, rows = flow.points[state], states == state
        own = np.searchsorted(points.steps, steps[rows])
        even[rows], balanced[rows] = points.injection_mva[own] + points.grid.fixed_mva, points.voltage[own]
        if points.dependence:
            at_zero, at_one = (points.dependence[own].slope(np.full((len(own), nodes), pu)) for pu in (0.0, 1.0))
            by_current[rows], by_impedance[rows] = at_zero, (at_one - at_zero) / 2

    def by_phase(values: Complexes, chosen: Mask) -> Complexes:
        at = np.where(chosen, grid.node_of_bus[uneven.bus], -1) + np.zeros((len(steps), 1), dtype=int)
        return np.stack([_at_nodes(values[..., phase], at, nodes) for phase in range(3)], axis=-1)

    powers = uneven.injection_mva[states]
    star = by_phase(powers - powers.mean(axis=2, keepdims=True), ~uneven.in_delta & (uneven.spread_mva[states] > 0))
    delta = by_phase(powers, uneven.in_delta)
    delta += _at_nodes(own_mva * (phasing.in_delta & ~slack), node, nodes)[..., None] / 3
    even -= delta.sum(axis=2) + _at_nodes(own_mva * slack, node, nodes)
    return Injections(even, by_current, by_impedance, star, delta), balanced


def _of_formers(
    system: System, own_mva: Complexes, beyond_mva: Complexes, node: Integers, carries: Mask
) -> tuple[Floats, Floats]:
    """Their percent and their room. The formers on a slack's node share by their ratings what it gives unevenly."""
    elements, nodes = system.elements, beyond_mva.shape[1]
    weight = np.minimum(elements.rating_mva, IDEAL * system.scale_mw).clip(1e-12) * carries
    share = weight / spread(sum_by(weight, node, nodes), node, 1.0)
    mva = own_mva[..., None] / 3 + share[..., None] * np.take_along_axis(beyond_mva, node[..., None], axis=1)
    # Without sn_mva, only a limit on the active power is known.
    mva = np.where(np.isfinite(elements.sn_mva)[:, None], mva, mva.real)
    whole, size = mva.sum(axis=2), np.where(carries[..., None], 3 * np.abs(mva), np.nan)
    left_mva = (elements.rating_mva - ROOM_FOR_UNBALANCE * (size.max(axis=2) - np.abs(whole))).clip(0)
    return 100 * size / elements.rating_mva.clip(1e-12)[:, None], np.sqrt((left_mva**2 - whole.imag**2).clip(0))


def _at_nodes(values: Complexes, node: Integers, nodes: int) -> Complexes:
    return sum_by(values.real, node, nodes) + 1j * sum_by(values.imag, node, nodes)
