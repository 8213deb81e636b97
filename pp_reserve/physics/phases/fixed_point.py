"""What the library has no model of, by repeating its power flow until that stops moving.

These are elements in delta, the net's voltage dependence, and slacks that hold their positive sequence.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.arrays import Complexes, Integers, Mask
from pp_reserve.physics.phases.batch import Batch, Sources
from pp_reserve.physics.phases.components import (
    POSITIVE,
    TO_PHASES,
    TO_SEQUENCES,
    Admittances,
    as_star,
    joined_to,
)

SETTLED_PU, MOST_ROUNDS = 1e-7, 50


class Injections(NamedTuple):
    """Case x node, without the slacks'."""

    even_mva: Complexes  # in star, the three phases together, at 1 p.u.
    by_current_mva: Complexes  # its parts that grow with the voltage, and with its square
    by_impedance_mva: Complexes
    star_mva: Complexes  # also by phase: what uneven elements in star differ from their mean
    delta_mva: Complexes  # also by phase


class FixedPoint(NamedTuple):
    voltage: Complexes  # case x node x phase; 0 where a node is dark, and NaN in a case that diverges
    source_mva: Complexes  # case x source x phase
    unearthed: Mask  # case x node: uneven elements in star, whose current has no way back


def fixed_point(
    matrices: Admittances, sources: Sources, given: Injections, balanced: Complexes, scale_mw: float
) -> FixedPoint:
    """`balanced` are the voltages of the balanced power flow. The slacks keep theirs in the positive sequence."""
    grid, cases = matrices.grid, len(balanced)
    live = joined_to(grid, grid.series != 0, sources.node)
    earthed = joined_to(grid, grid.series_zero != 0, np.append(sources.node, grid.sides[grid.earths]))
    used = np.any([(values != 0).reshape(cases, len(live), -1).any(axis=(0, 2)) for values in given], axis=0)
    loaded = np.union1d(np.flatnonzero(used & live), sources.node)
    unearthed = (given.star_mva != 0).any(axis=2) & live & ~earthed
    given, has_neutral = Injections(*(values[:, loaded] for values in given)), earthed[loaded, None]

    def injected(rows: Integers, voltage: Complexes) -> Complexes:
        even, by_current, by_impedance, star, delta = (values[rows] for values in given)
        size = np.abs(voltage)
        even = (even[..., None] + by_current[..., None] * (size - 1) + by_impedance[..., None] * (size**2 - 1)) / 3
        return (even + star) * has_neutral + as_star(delta + even * ~has_neutral, voltage)

    # A part without a neutral carries no zero sequence, so earthing it changes nothing, and makes it solvable.
    batch = Batch(grid, sources, loaded, scale_mw * ~earthed + 0j)
    held, at_sources = balanced[:, sources.node], np.searchsorted(loaded, sources.node)
    voltage, rows = balanced[..., None] * TO_PHASES[POSITIVE], np.arange(cases)
    power = injected(rows, voltage[:, loaded])
    supplied = (matrices.injection_mva(voltage, sources.node) - power[:, at_sources]).sum(axis=2)
    behind, gain = held + np.conj(supplied / held) / sources.negative, _gain(matrices, sources, live)
    rows = rows[~unearthed.any(axis=1)]
    voltage[:] = np.nan
    for _ in range(MOST_ROUNDS):
        if not rows.size:
            break
        found = batch.voltages(power[rows], behind[rows])
        off_pu, wanted = held[rows] - found[:, sources.node] @ TO_SEQUENCES[POSITIVE], injected(rows, found[:, loaded])
        moved = np.maximum(np.abs(off_pu).max(axis=1), np.abs(wanted - power[rows]).max(axis=(1, 2)) / scale_mw)
        voltage[rows[moved < SETTLED_PU]] = found[moved < SETTLED_PU]
        power[rows], behind[rows] = wanted, behind[rows] + off_pu @ gain.T
        rows = rows[moved >= SETTLED_PU]
    return FixedPoint(voltage, matrices.injection_mva(voltage, sources.node) - power[:, at_sources], unearthed)


def _gain(matrices: Admittances, sources: Sources, live: Mask) -> Complexes:
    """How far the voltages behind the sources must move for those at their nodes. Neighbours hold each other back."""
    admittance, own = matrices.nodes[POSITIVE], sources.node
    seen = admittance[own][:, own].toarray()
    if (others := np.setdiff1d(np.flatnonzero(live), own)).size:
        inner = splu(sparse.csc_array(admittance[others][:, others]))
        seen -= admittance[own][:, others] @ inner.solve(admittance[others][:, own].toarray())
    return np.eye(len(own)) + seen / sources.negative[:, None]
