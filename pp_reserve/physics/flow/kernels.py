"""The equations of the power flow, solved for many steps of one grid. Arrays are step x node."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any
from weakref import finalize

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from threadpoolctl import ThreadpoolController

from pp_reserve.arrays import Array, Complexes, Floats, Integers, Mask, unset_to
from pp_reserve.physics.flow.jacobian import Jacobian
from pp_reserve.physics.flow.voltage_dependence import Dependence
from pp_reserve.system.grid import Grid

# Newton's method can also settle on the collapsed, low-voltage solution.
COLLAPSED_PU = 0.3
# Far from 1 p.u. there are several solutions. Those steps are left to Newton's method, to find the one of runpp.
ORDINARY_PU = 0.2
MAX_SWEEPS, MAX_NEWTON_STEPS = 25, 15
# Up to here, a product with the dense inverse is faster than the sparse factors.
FEW_NODES = 150
MOST_KEPT = 32
_WORKED_OUT: dict[int, dict[Hashable, Any]] = {}


@cache
def _thread_pools() -> Any:
    return ThreadpoolController().select(user_api="blas").lib_controllers


@contextmanager
def one_thread() -> Iterator[None]:
    """On a busy machine, BLAS's threads take ten times as long over these small products as one thread does."""
    limited = [(pool, threads) for pool in _thread_pools() if (threads := pool.get_num_threads()) not in (1, None)]
    try:
        for pool, _ in limited:
            pool.set_num_threads(1)
        yield
    finally:
        for pool, threads in limited:
            pool.set_num_threads(threads)


def _kept(grid: Grid, key: Hashable, make: Callable[[], Any]) -> Any:
    """Kept for as long as the grid's admittance is. States that differ only in loads or limits share that."""
    if (known := _WORKED_OUT.get(place := id(grid.admittance))) is None:
        known = _WORKED_OUT[place] = {}
        finalize(grid.admittance, _WORKED_OUT.pop, place, None)
    if (found := known.get(key)) is None:
        if len(known) >= MOST_KEPT:
            known.clear()
        found = known[key] = make()
    return found


def jacobian_of(grid: Grid, ac: bool) -> Jacobian:
    found: Jacobian = _kept(grid, ac, lambda: Jacobian(grid.admittance if ac else grid.susceptance))
    return found


def dc_angles(grid: Grid, injection_mw: Floats, is_reference: Mask, angle: Floats) -> Floats:
    """The DC power flow. It also starts the AC one, since a flat start fails behind phase-shifting transformers."""
    angle = angle.copy()
    for steps, free in _alike(is_reference):
        given = injection_mw[steps] - grid.shift_mw - (grid.susceptance @ angle[steps].T).T
        angle[np.ix_(steps, free)] = inverse(grid, free.tobytes(), False)(given[:, free].T).T
    return angle


def ac_voltages(
    grid: Grid,
    power_mva: Complexes,
    is_reference: Mask,
    vm_set: Floats,
    angle: Floats,
    scale_mw: float,
    dependence: Dependence | None = None,
) -> Complexes:
    """NaN where the power flow diverges."""
    held = ~np.isnan(vm_set)
    mean_pu = np.where(held, vm_set, 0).sum(axis=1, keepdims=True) / held.sum(axis=1, keepdims=True)
    start = unset_to(vm_set, mean_pu) * np.exp(1j * angle)
    # Round-off in a very short line sets a floor under the mismatch.
    tolerance_mva = max(1e-10 * scale_mw, 2e-15 * np.abs(grid.admittance.data).max(initial=0))
    done = np.asarray(is_reference.all(axis=1))
    voltage = np.where(done[:, None], start, np.nan)
    posed = np.isfinite(start).all(axis=1) & np.isfinite(power_mva).all(axis=1) & ~done
    plain = np.flatnonzero(posed & (~held | is_reference).all(axis=1))
    with np.errstate(all="ignore"):
        for alike, free in _alike(is_reference[plain]):
            steps = plain[alike]
            voltage[steps] = _by_currents(
                grid, power_mva[steps], start[steps], free, tolerance_mva, dependence and dependence[steps]
            )
        if (rest := np.flatnonzero(posed & np.isnan(voltage).any(axis=1))).size:
            jacobian, fixed = jacobian_of(grid, True), np.hstack([is_reference, held])
            for steps in (rest[chunk] for chunk in jacobian.chunks(len(rest))):
                voltage[steps] = _by_newton(
                    jacobian,
                    power_mva[steps],
                    start[steps],
                    fixed[steps],
                    tolerance_mva,
                    dependence and dependence[steps],
                )
    return voltage


def inverse(grid: Grid, free_nodes: bytes, ac: bool) -> Callable[[Array], Array]:
    """Multiplies columns by the inverse of the admittance or susceptance among the nodes that are no slacks."""
    found: Callable[[Array], Array] = _kept(grid, (free_nodes, ac), lambda: _inverted(grid, free_nodes, ac))
    return found


def _inverted(grid: Grid, free_nodes: bytes, ac: bool) -> Callable[[Array], Array]:
    free = np.frombuffer(free_nodes, dtype=bool)
    matrix = sparse.csr_array(grid.admittance if ac else grid.susceptance)[free][:, free]
    # The small diagonal keeps the DC side of a converter, which has no slack, from making the matrix singular.
    factors = splu(sparse.csc_array(matrix + 1e-14 * sparse.eye_array(matrix.shape[0])))
    if matrix.shape[0] > FEW_NODES:
        return factors.solve
    return factors.solve(np.eye(matrix.shape[0], dtype=matrix.dtype)).__matmul__


def _alike(is_reference: Mask) -> Iterator[tuple[Integers, Mask]]:
    """The steps that have the same slacks, and their other nodes."""
    left = np.arange(len(is_reference))
    while left.size:
        pattern = is_reference[left[0]]
        same = (is_reference[left] == pattern).all(axis=1)
        if not pattern.all():
            yield left[same], ~pattern
        left = left[~same]


def _by_currents(
    grid: Grid, power_mva: Complexes, start: Complexes, free: Mask, tolerance_mva: float, dependence: Dependence | None
) -> Complexes:
    """The Z-bus iteration, for steps where only slacks hold a voltage: one factorisation serves them all."""
    impedance = inverse(grid, free.tobytes(), True)
    admittance = _kept(grid, free.tobytes(), lambda: sparse.csr_array(grid.admittance)[free])
    voltage, wanted = start.T.copy(), power_mva.T[free]
    own, flowing = voltage[free], admittance @ voltage
    for sweep in range(MAX_SWEEPS + 1):
        if dependence:
            wanted = (power_mva + dependence.extra_mva(np.abs(voltage.T))).T[free]
        current = np.conj(wanted / own)
        # After a sweep, the currents flow that it aimed at, but for round-off. So the network is asked only at the end.
        if sweep == MAX_SWEEPS or np.abs(lacking := current - flowing).max() < tolerance_mva:
            lacking = current - admittance @ voltage
            if sweep == MAX_SWEEPS or np.abs(lacking).max() < tolerance_mva:
                break
        own = voltage[free] = own + impedance(lacking)
        flowing = current
    solved = np.abs(lacking).max(axis=0) < tolerance_mva
    return np.where(solved & (np.abs(np.abs(own) - 1).max(axis=0) < ORDINARY_PU), voltage, np.nan).T


def _by_newton(
    jacobian: Jacobian,
    power_mva: Complexes,
    start: Complexes,
    held: Mask,
    tolerance_mva: float,
    dependence: Dependence | None,
) -> Complexes:
    """`held` is step x (angle, then magnitude, of each node)."""
    found, left, voltage = np.full_like(start, np.nan), np.arange(len(start)), start
    for number in range(MAX_NEWTON_STEPS + 1):
        lacking = power_mva[left] - voltage * np.conj((jacobian.matrix @ voltage.T).T)
        if dependence:
            lacking += dependence[left].extra_mva(np.abs(voltage))
        mismatch = np.where(held[left], 0.0, np.hstack([lacking.real, lacking.imag]))
        worst = np.abs(mismatch).max(axis=1)
        found[left[worst < tolerance_mva]] = voltage[worst < tolerance_mva]
        going = (worst >= tolerance_mva) & (worst < 1e30) & (np.abs(voltage).min(axis=1) > 0)
        if not going.any() or number == MAX_NEWTON_STEPS:
            break
        left, voltage = left[going], voltage[going]
        entries = jacobian.ac_entries(voltage, dependence[left].slope(np.abs(voltage)) if dependence else None)
        change = jacobian.solve(entries, held[left], mismatch[going, :, None])[..., 0]
        by_angle, by_magnitude = np.split(change, 2, axis=1)
        voltage = (np.abs(voltage) + by_magnitude) * np.exp(1j * (np.angle(voltage) + by_angle))
    return np.where(np.abs(found).min(axis=1, keepdims=True) > COLLAPSED_PU, found, np.nan)
