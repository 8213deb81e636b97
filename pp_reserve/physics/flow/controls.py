"""FACTS devices in the power flow's sensitivities. Each control adds an unknown, and an equation that it holds."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.arrays import Complexes, Floats, Integers, Mask
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.system.grid import Control


def controlled_adjoints(
    jacobian: Jacobian,
    entries: Floats,
    held: Mask,
    voltage: Complexes,
    controls: list[Control],
    direct: Floats,
    output: Integers,
) -> Floats:
    """Equation x slot, for one step. `direct` is unknown x slot: how each `output` moves with angles and magnitudes."""
    nodes, size = jacobian.nodes, 2 * jacobian.nodes
    controls = [own for own in controls if not (own.holds == "voltage" and held[nodes + own.node])]
    effect, holds = np.zeros((size, len(controls))), np.zeros((len(controls), size + len(controls)))
    for number, (kind, node, other, admittance) in enumerate(controls):
        power, slopes = _flow_into(voltage, node, other, admittance)
        if kind == "p_flow":
            # Its admittance changes, and both flows into it in proportion.
            back = _flow_into(voltage, other, node, admittance)[0]
            effect[[node, other, nodes + node, nodes + other], number] = power.real, back.real, power.imag, back.imag
            holds[number] = np.append(slopes.real, power.real * (np.arange(len(controls)) == number))
        elif kind == "q_flow":
            effect[nodes + other, number], holds[number, :size] = 1, slopes.imag
        else:
            effect[nodes + other, number], holds[number, nodes + node] = 1, 1
    values = np.where(held[jacobian.row], 1.0 * (jacobian.row == jacobian.column), entries)
    plain = sparse.coo_array((values, (jacobian.row, jacobian.column)), shape=(size, size))
    whole = sparse.vstack([sparse.hstack([plain, sparse.coo_array(effect * ~held[:, None])]), sparse.coo_array(holds)])
    is_series = np.array([own.holds == "p_flow" for own in controls], dtype=bool)
    by_control = effect[output.clip(None, size - 1)].T * (output < size) * is_series[:, None]
    try:
        return splu(sparse.csc_array(whole)).solve(np.vstack([direct, by_control]), "T")[:size]
    except RuntimeError:  # a control with nothing to act on
        return jacobian.solve(entries[None], held[None], direct[None], transposed=True)[0]


def _flow_into(voltage: Complexes, node: int, other: int, admittance: complex) -> tuple[complex, Complexes]:
    """The power from a node into a series admittance, and its slopes in all angles and then all magnitudes."""
    nodes, own = len(voltage), abs(voltage[node]) ** 2 * np.conj(admittance)
    power = voltage[node] * np.conj(admittance * (voltage[node] - voltage[other]))
    slopes = np.zeros(2 * nodes, complex)
    slopes[[node, other]] = 1j * (power - own), -1j * (power - own)
    slopes[[nodes + node, nodes + other]] = (power + own) / abs(voltage[node]), (power - own) / abs(voltage[other])
    return power, slopes
