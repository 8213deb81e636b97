"""How the results of a power flow move with its inputs."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pp_reserve.adapters.kernels import solve
from pp_reserve.adapters.power_flow import Point
from pp_reserve.system.arrays import Array
from pp_reserve.system.grid import Grid


class Outputs:
    """One numbering for all results of a step: each node's P, Q and voltage, each end's loading, each zone's loss."""

    def __init__(self, grid: Grid) -> None:
        nodes = len(grid)
        self.p, self.q, self.vm, self.loading = 0, nodes, 2 * nodes, 3 * nodes
        self.loss = self.loading + len(grid.branch_of_end)

    @staticmethod
    def values(point: Point, loss_mw: Array) -> Array:
        vm_pu = np.ones(len(point.grid)) if point.admittance is None else np.abs(point.voltage)
        power = point.injection_mva
        return np.concatenate([power.real, power.imag, vm_pu, point.end_loading_percent, loss_mw])


def inputs_of(point: Point) -> Array:
    """Which of the nodes' P, Q and voltages are inputs to this power flow, numbered as in Outputs."""
    ac = point.admittance is not None
    return np.concatenate([~point.is_reference, ~point.holds_voltage & ac, point.holds_voltage & ac])


def gradients(point: Point, outputs: Array, zones: int) -> Array:
    """Output x (each node's P, Q and voltage); zero for what is no input.

    One factorisation and one adjoint solve for each output asked for, so that no full sensitivity matrix is formed.
    """
    nodes = len(point.grid)
    row, column, slope = _dc_derivatives(point) if point.admittance is None else _ac_derivatives(point)
    layout = Outputs(point.grid)
    in_p = row < nodes
    row = np.concatenate([row, layout.loss + point.grid.zone_of_node[row[in_p]]])
    column, slope = np.concatenate([column, column[in_p]]), np.concatenate([slope, slope[in_p]])

    # The state is the angles, then the magnitudes. Where one is held, its own equation replaces the power balance.
    held = np.concatenate([point.is_reference, point.holds_voltage | (point.admittance is None)])
    balance = row < 2 * nodes
    balance[balance] = ~held[row[balance]]
    own = np.flatnonzero(held)
    entries = np.concatenate([column[balance], own]), np.concatenate([row[balance], own])
    transposed = sparse.csc_array((np.concatenate([slope[balance], np.ones(len(own))]), entries), (2 * nodes,) * 2)

    distinct, inverse = np.unique(outputs, return_inverse=True)
    position = np.full(layout.loss + zones, -1)
    position[distinct] = np.arange(len(distinct))
    wanted = position[row] >= 0
    cell = column[wanted] * len(distinct) + position[row[wanted]]
    direct = np.bincount(cell, slope[wanted], 2 * nodes * len(distinct)).reshape(2 * nodes, -1)
    adjoint = solve(splu(transposed), direct.astype(float)).T[inverse]
    return np.hstack([adjoint, adjoint[:, nodes:]]) * inputs_of(point)


def _entries(matrix: sparse.sparray) -> tuple[Array, Array, Array]:
    major = np.repeat(np.arange(len(matrix.indptr) - 1), np.diff(matrix.indptr))
    return (major, matrix.indices, matrix.data) if matrix.format == "csr" else (matrix.indices, major, matrix.data)


def _ac_derivatives(point: Point) -> tuple[Array, ...]:
    """Output, state variable and derivative; entries of one cell add up."""
    v, nodes = point.voltage, len(point.grid)
    vm, own, layout = np.abs(v), np.arange(nodes), Outputs(point.grid)
    i, j, y = _entries(point.admittance)
    term, power = v[i] * np.conj(y * v[j]), v * np.conj(point.admittance @ v)
    row = np.concatenate([i, own, i, own])
    column = np.concatenate([j, own, j + nodes, own + nodes])
    by_state = np.concatenate([-1j * term, 1j * power, term / vm[j], power / vm])

    end, k, y = _entries(point.grid.end_admittance)
    current = point.grid.end_admittance @ v
    along = np.conj(current / np.maximum(np.abs(current), 1e-12))[end] * y * v[k]
    return (
        np.concatenate([row, row + layout.q, own + layout.vm, end + layout.loading, end + layout.loading]),
        np.concatenate([column, column, own + nodes, k, k + nodes]),
        np.concatenate([by_state.real, by_state.imag, np.ones(nodes), -along.imag, along.real / vm[k]]),
    )


def _dc_derivatives(point: Point) -> tuple[Array, ...]:
    grid = point.grid
    i, j, b = _entries(grid.susceptance)
    end, k, share = _entries(grid.end_susceptance)
    direction = np.sign(grid.end_susceptance @ point.voltage + grid.end_shift_percent)
    row = np.concatenate([i, end + Outputs(grid).loading])
    return row, np.concatenate([j, k]), np.concatenate([b, direction[end] * share])
