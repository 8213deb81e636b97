"""The equations of the power flow, solved for many steps of one grid. Arrays are step x node."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np
from lightsim2grid.newtonpf import newtonpf_new
from pandapower.pypower.idx_bus import SL_FAC
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.grid import Grid

# Newton's method can also settle on the collapsed, low-voltage solution.
COLLAPSED_PU = 0.3
# Far from 1 p.u. there are several solutions. Those steps are left to Newton's method, to find the one of runpp.
ORDINARY_PU = 0.2
MANY_STEPS, MAX_SWEEPS = 4, 25


def dc_angles(grid: Grid, injection_mw: Array, is_reference: Array, angle: Array) -> Array:
    """The DC power flow. It also starts the AC one, since a flat start fails behind phase-shifting transformers."""
    angle = angle.copy()
    for steps, free in _alike(is_reference):
        given = injection_mw[steps] - grid.shift_mw - (grid.susceptance @ angle[steps].T).T
        angle[np.ix_(steps, free)] = solve(_factorised(grid, free.tobytes(), False), given[:, free].T).T
    return angle


def ac_voltages(
    grid: Grid, power_mva: Array, is_reference: Array, vm_set: Array, angle: Array, scale_mw: float
) -> Array:
    """NaN where the power flow diverges."""
    start = unset_to(vm_set, np.nanmean(vm_set, axis=1, keepdims=True)) * np.exp(1j * angle)
    # Round-off in a very short line sets a floor under the mismatch.
    tolerance_mva = max(1e-10 * scale_mw, 2e-15 * np.abs(grid.admittance.data).max(initial=0))
    done = np.asarray(is_reference.all(axis=1))
    voltage = np.where(done[:, None], start, np.nan)
    posed = np.isfinite(start).all(axis=1) & np.isfinite(power_mva).all(axis=1) & ~done
    plain = np.flatnonzero(posed & (np.isnan(vm_set) | is_reference).all(axis=1))
    for alike, free in _alike(is_reference[plain]):
        if len(k := plain[alike]) >= MANY_STEPS:
            voltage[k] = _by_currents(grid, power_mva[k], start[k], free, tolerance_mva)
    for step in np.flatnonzero(posed & np.isnan(voltage).any(axis=1)):
        held = ~np.isnan(vm_set[step])
        voltage[step] = _by_newton(grid, power_mva[step], start[step], is_reference[step], held, tolerance_mva)
    return voltage


def solve(factors: Any, columns: Array) -> Array:
    """A few columns at a time. More would wake BLAS's threads, which on a busy machine take ten times as long."""
    return np.hstack([factors.solve(columns[:, k : k + 4]) for k in range(0, columns.shape[1], 4)] or [columns])


def _alike(is_reference: Array) -> Iterator[tuple[Array, Array]]:
    """The steps that have the same slacks, and their other nodes."""
    kinds: dict[bytes, list[int]] = {}
    for step, pattern in enumerate(is_reference):
        kinds.setdefault(pattern.tobytes(), []).append(step)
    return ((np.array(k), ~is_reference[k[0]]) for k in kinds.values() if not is_reference[k[0]].all())


@lru_cache(maxsize=16)
def _factorised(grid: Grid, free_nodes: bytes, ac: bool) -> Any:
    free = np.frombuffer(free_nodes, dtype=bool)
    matrix = sparse.csr_array(grid.admittance if ac else grid.susceptance)[free][:, free]
    # The small diagonal keeps the DC side of a converter, which has no slack, from making the matrix singular.
    return splu(sparse.csc_array(matrix + 1e-14 * sparse.eye_array(int(free.sum()))))


def _by_currents(grid: Grid, power_mva: Array, start: Array, free: Array, tolerance_mva: float) -> Array:
    """The Z-bus iteration, for steps where only slacks hold a voltage: one factorisation serves them all."""
    factors, voltage, wanted = _factorised(grid, free.tobytes(), True), start.T.copy(), power_mva.T[free]
    with np.errstate(all="ignore"):
        for sweep in range(MAX_SWEEPS + 1):
            own = voltage[free]
            lacking = np.conj(wanted / own) - (grid.admittance @ voltage)[free]
            solved = np.abs(lacking * own).max(axis=0) < tolerance_mva
            if solved.all() or sweep == MAX_SWEEPS:
                break
            voltage[free] = own + solve(factors, lacking)
    return np.where(solved & (np.abs(np.abs(own) - 1).max(axis=0) < ORDINARY_PU), voltage, np.nan).T


def _by_newton(grid: Grid, power_mva: Array, start: Array, is_reference: Array, held: Array, tolerance: float) -> Array:
    """One step, with lightsim2grid's kernel."""
    weights = np.zeros((len(grid), SL_FAC + 1))
    weights[:, SL_FAC] = is_reference / is_reference.sum()
    nodes = (np.flatnonzero(kind) for kind in (is_reference, held & ~is_reference, ~held))
    options = {"max_iteration": 15, "tolerance_mva": tolerance}
    voltage, converged, *_ = newtonpf_new(grid.admittance, power_mva, start, *nodes, {"bus": weights}, options)
    return voltage if converged and np.abs(voltage).min() > COLLAPSED_PU else np.nan * start
