"""The rows that stand in for the power flow of one step.

Each watched result gets a tangent at the latest power flow. Earlier tangents stay as cuts for as long as they prove
to lie below the truth. That keeps them for losses, low voltages and loadings, which are convex, and drops them for
high voltages, which are not.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.power_flow import Point
from pp_reserve.adapters.sensitivities import gradients, inputs_of
from pp_reserve.model.program import Program, Rows
from pp_reserve.system.arrays import Array

IDLE_ROUNDS = 4
# With more, faint slopes would fill the matrix. Leaving them out costs no accuracy at the point where the rounds end.
MANY_PORTS = 200


class Watch(NamedTuple):
    """side·(result - bound) ≤ helper, or with side 0: result - bound = helper."""

    output: int
    side: int
    bound: float
    helper: int  # a column
    tolerance: float


def _row_weight(tolerance: Array) -> Array:
    """Rows in percent are scaled down, so that the solver's tolerance means about the same for all."""
    return np.minimum(1e-6 / tolerance, 1.0)


class Tangents:
    def __init__(self, program: Program, columns: Array, given: Array, zones: int) -> None:
        self.program, self.zones = program, zones
        self.ports = np.flatnonzero(columns >= 0)
        self.columns, self.given = columns[self.ports], given
        self.watches: dict[tuple[str, int], Watch] = {}
        self.point: Point | None = None
        self._equality_ids: dict[tuple[str, int], int] = {}
        # One entry for each row: result ≈ slope·ports + offset.
        self.keys: list[tuple[str, int]] = []
        self.slope: Array = np.empty((0, len(self.ports)))
        self.offset: Array = np.empty(0)
        self.ids: Array = np.empty(0, dtype=int)
        self.idle: Array = np.empty(0, dtype=int)

    def errors(self, x: Array, duals: Array | None, values: Array) -> tuple[float, float, set[tuple[str, int]]]:
        """The rows' largest error in tolerances, what their errors cost, and the watches that bind nowhere."""
        if not self.keys:
            return (np.inf if self.point is None else 0.0), 0.0, set()
        output, side, bound, helper, tolerance = self._columns_of(self.keys)
        sign = np.where(side == 0, 1, side)
        modelled = sign * (self.slope @ x[self.columns] + self.offset - bound) - x[helper]
        true = sign * (values[output] - bound) - x[helper]
        binding = (side == 0) | (modelled > -tolerance)
        self.idle = np.where(binding, 0, self.idle + 1)
        error = np.where(binding, np.abs(true), true) / tolerance
        worth = np.inf if duals is None else float(np.abs(duals[self.ids] * _row_weight(tolerance) * true).sum())
        return float(error.max()), worth, set(self.keys) - {key for key, b in zip(self.keys, binding, strict=True) if b}

    def linearise(self, point: Point, values: Array) -> None:
        keys = list(self.watches)
        output, side, *_ = self._columns_of(keys)
        nodes, inputs = len(point.grid), inputs_of(point)
        full = gradients(point, output, self.zones)
        at_point = values[: 3 * nodes]
        ports_at_point = (at_point - self.given)[self.ports]
        # Inputs that no variable moves differ from the point only after a power flow that had to back off.
        shift = np.where(inputs, self.given - at_point, 0.0)
        shift[self.ports], shift[2 * nodes :] = 0.0, 0.0
        slope = full[:, self.ports]
        faint = 1e-6 if len(self.ports) <= MANY_PORTS else 1e-3
        slope[np.abs(slope) < np.maximum(faint * np.abs(slope).max(axis=1, initial=0, keepdims=True), 1e-9)] = 0
        offset = values[output] + full @ shift - slope @ ports_at_point

        for key in keys:
            if self.watches[key].side == 0 and key not in self._equality_ids:
                self._equality_ids[key] = int(self.program.new_ids(1)[0])
        ids = self.program.new_ids(len(keys))
        ids[side == 0] = [self._equality_ids[key] for key in keys if self.watches[key].side == 0]
        keep = self._still_useful(keys, ports_at_point, slope @ ports_at_point + offset, slope, ids)
        self.keys = [key for key, kept in zip(self.keys, keep, strict=True) if kept] + keys
        self.slope, self.offset = np.vstack([self.slope[keep], slope]), np.concatenate([self.offset[keep], offset])
        self.ids = np.concatenate([self.ids[keep], ids])
        self.idle = np.concatenate([self.idle[keep], np.zeros(len(keys), dtype=int)])
        self.point = point

    def rows(self) -> Rows:
        _, side, bound, helper, tolerance = self._columns_of(self.keys)
        sign = np.where(side == 0, 1, side)
        weight = _row_weight(tolerance)
        values = np.column_stack([sign[:, None] * self.slope, -np.ones(len(side))]) * weight[:, None]
        columns = np.column_stack([np.tile(self.columns, (len(side), 1)), helper])
        upper = sign * (bound - self.offset) * weight
        used = values != 0
        return Rows(used.sum(axis=1), columns[used], values[used], np.where(side == 0, upper, -np.inf), upper, self.ids)

    def _still_useful(self, keys: list[tuple[str, int]], ports: Array, truth: Array, slope: Array, ids: Array) -> Array:
        """Which old rows stay. A new row takes over the id, and so the basis status, of one that it replaces."""
        position = {key: k for k, key in enumerate(keys)}
        new = np.array([position.get(key, -1) for key in self.keys], dtype=int)
        _, side, _, _, tolerance = (column[new] for column in self._columns_of(keys))
        below = side * (truth[new] - self.slope @ ports - self.offset)
        keep = (new >= 0) & (side != 0) & (below > tolerance / 10) & (self.idle < IDLE_ROUNDS)
        replaced = ~keep & (new >= 0) & (side != 0) & (self.idle == 0)
        ids[new[replaced]] = self.ids[replaced]
        return keep

    def _columns_of(self, keys: list[tuple[str, int]]) -> tuple[Array, ...]:
        table = np.array([self.watches[key] for key in keys], dtype=float).reshape(-1, 5).T
        return table[0].astype(int), table[1], table[2], table[3].astype(int), table[4]
