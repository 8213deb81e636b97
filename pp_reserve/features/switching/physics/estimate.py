"""A quick AC power flow for any switch state, to rank thousands of them. It proves nothing."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.arrays import Complexes, Floats, Integers, Mask
from pp_reserve.features.switching.data import Circuit, components

ITERATIONS, TOLERANCE_PU = 12, 1e-6
# Beyond a collapse the iteration has no solution. It stops the currents from growing, so that states still rank.
LOWEST_PU = 0.5
# A voltage that is off by 0.01 p.u. counts like a branch that is overloaded by 10 %.
PER_PU = 10.0


class Estimate(NamedTuple):
    excess: Floats  # step x part: the sum of all that lies beyond a limit
    source_mw: Floats  # step x source
    voltage: Complexes  # step x node; 0 where it is dark


@dataclass(frozen=True, eq=False)
class Estimator:
    """Each ext_grid holds its voltage. In an island the largest source does, and the others share its load."""

    circuit: Circuit
    injection_mva: Complexes  # step x node: all that is given
    node: Integers  # by source, the likeliest leader first
    is_tie: Mask
    forms: Mask
    vm_pu: Floats  # step x source, like the next two
    most_mw: Floats
    most_mva: Floats
    shares: bool  # without, those that do not lead give nothing

    def __call__(self, closed: Mask, part: Integers, live: Mask, steps: Integers) -> Estimate:
        """`part` and `live` are by block."""
        circuit, count = self.circuit, len(self.circuit)
        fused = components(circuit.switch_nodes[closed], count)
        nodes = int(fused.max()) + 1
        part_of_node, lit = part[circuit.block_of_node], live[circuit.block_of_node]
        own, parts = part_of_node[self.node], int(part.max()) + 1
        leads = self.is_tie.copy()
        leads[np.flatnonzero(self.forms)[np.unique(own[self.forms], return_index=True)[1]]] = True
        leads &= lit[self.node]

        power = np.where(lit, self.injection_mva[steps], 0)
        most_mw, lacking = self.most_mw[steps] * lit[self.node], -_summed(power, part_of_node, parts)
        local = most_mw * ~self.is_tie * self.shares
        share = local / _summed(local, own, parts).real[:, own].clip(1e-9)
        given = share * lacking[:, own]
        given = given * (local / np.abs(given).clip(1e-12)).clip(None, 1) * ~leads
        power = (_summed(power, fused, nodes) + _summed(given, fused[self.node], nodes)).T

        sides = fused[circuit.link_nodes]
        row = np.concatenate([np.repeat(sides, 2, axis=1).ravel(), fused])
        column = np.concatenate([np.tile(sides, 2).ravel(), fused])
        values = np.concatenate([circuit.link_admittance.ravel(), circuit.shunt_mva])
        held, leader = np.ones(nodes, dtype=bool), fused[self.node[leads]]
        held[fused[lit]] = False
        held[leader] = True
        free, fixed = ~held[row], np.flatnonzero(held)
        cells = np.append(row[free], fixed), np.append(column[free], fixed)
        factors = splu(sparse.csc_array((np.append(values[free], np.ones(len(fixed))), cells), shape=(nodes, nodes)))
        set_points = np.zeros(power.shape, dtype=complex)
        set_points[leader] = self.vm_pu[steps][:, leads].T
        voltage, drawn = factors.solve(set_points), np.conj(power) * ~held[:, None]
        for _ in range(ITERATIONS):
            before = voltage
            voltage = factors.solve(set_points + drawn * voltage / (np.abs(voltage) ** 2).clip(LOWEST_PU**2))
            if np.abs(voltage - before).max() < TOLERANCE_PU:
                break

        at_node = voltage[fused].T
        current = np.einsum("lab,slb->sla", circuit.link_admittance, at_node[:, circuit.link_nodes])
        leaving = _summed(current.reshape(len(steps), -1), sides.ravel(), nodes)
        leaving += _summed(circuit.shunt_mva * at_node, fused, nodes)
        needed = (voltage.T * np.conj(leaving) - power.T)[:, fused[self.node]]
        source = np.where(leads, needed / np.bincount(leader, minlength=nodes).clip(1)[fused[self.node]], given)
        vm_pu = np.abs(at_node)
        outside = (np.maximum(circuit.vm_min_pu - vm_pu, vm_pu - circuit.vm_max_pu) - TOLERANCE_PU / 10).clip(0) * lit
        overload = ((np.abs(current) / circuit.link_limit_mva).max(axis=2, initial=0) - 1).clip(0)
        beyond = np.maximum(source.real / most_mw.clip(1e-9), np.abs(source) / self.most_mva[steps].clip(1e-9)) - 1
        excess = _summed(PER_PU * outside, part_of_node, parts) + _summed(beyond.clip(0, 1e3) * leads, own, parts)
        excess += _summed(overload, part_of_node[circuit.link_nodes[:, 0]], parts)
        return Estimate(excess.real, source.real, at_node)


def _summed(values: Complexes, group: Integers, groups: int) -> Complexes:
    found = np.zeros((len(values), groups), dtype=values.dtype)
    np.add.at(found.T, group, values.T)
    return found
