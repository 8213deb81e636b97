"""The dispatch layer's quadratic program for one step. It is built once, and then only its numbers change."""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pp_reserve.errors import SolverError
from pp_reserve.system.arrays import Array

# What gives way first, as multiples of the dearest ordinary move.
BEYOND_RESERVE, LAST_RESORT_UNUSED, NETWORK_LIMIT, LAST_RESORT_UNSERVED, IMBALANCE = 2, 4, 20, 300, 1000


@dataclass(frozen=True, eq=False)
class Moves:
    """Ways to close the gap: each raises (+1) or lowers (-1) a zone's injection by an amount of at least 0."""

    zone: Array
    direction: Array
    tracked: Array  # pays for its square
    uses_reserve: Array


class TrackingProgram:
    """Minimises weight·Σ(offset + amount)² + Σ price·amount. Amounts are in hundredths of the net's size inside."""

    def __init__(self, moves: Moves, zones: int, weight: float, scale_mw: float) -> None:
        self.moves, self.zones, self.weight, self.unit = moves, zones, weight, scale_mw / 100
        count, each = len(moves.zone), np.arange(zones)
        inside = sparse.csr_array(moves.zone == each[:, None], dtype=float)
        eye, up = sparse.eye_array(zones), moves.direction > 0
        # Beside the moves: each zone's imbalance either way, and the use of reserve beyond its allowance either way.
        matrix = sparse.block_array(
            [
                [inside * moves.direction, eye, -eye, None, None],
                [inside * (moves.uses_reserve & up), None, None, -eye, None],
                [inside * (moves.uses_reserve & ~up), None, None, None, -eye],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        self.columns, self.rows = np.arange(count + 4 * zones, dtype=np.int32), 3 * zones
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("qp_iteration_limit", 20 * len(self.columns) + 1000)
        self.highs.addVars(len(self.columns), np.zeros(len(self.columns)), np.full(len(self.columns), np.inf))
        free = np.full(self.rows, np.inf)
        self.highs.addRows(self.rows, -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self.money = 2 * weight * self.unit**2 or self.unit
        self._curve(len(self.columns))

    def start(self, most_mw: Array, offset_mw: Array, price: Array, last_resort: Array) -> None:
        """A new step. `last_resort` is a rank from the top of this file, or 0 where the price counts."""
        highs = self.highs
        self.keep_limits(0)
        slope = (price + 2 * self.weight * offset_mw * self.moves.tracked) * self.unit / self.money
        self.dearest = float(np.abs(slope).max(initial=0)) + (200 if self.weight else 1)
        fixed = np.repeat([IMBALANCE, IMBALANCE, BEYOND_RESERVE, BEYOND_RESERVE], self.zones)
        cost = np.concatenate([np.where(last_resort > 0, last_resort * self.dearest, slope), fixed * self.dearest])
        highs.changeColsCost(len(self.columns), self.columns, cost)
        self.allow(most_mw)

    def keep_limits(self, count: int) -> None:
        """Drop all limits but the first few."""
        if extra := self.limits - count:
            self.highs.deleteRows(extra, np.arange(extra, dtype=np.int32) + self.rows + count)
            self.highs.deleteCols(extra, np.arange(extra, dtype=np.int32) + len(self.columns) + count)

    @property
    def limits(self) -> int:
        return int(self.highs.getNumRow()) - self.rows

    def allow(self, most_mw: Array) -> None:
        self.most_mw = most_mw
        self.highs.changeColsBounds(
            len(most_mw), self.columns[: len(most_mw)], np.zeros(len(most_mw)), most_mw / self.unit
        )

    def add_limit(self, effect: Array, most: float, price: float | None = None) -> None:
        """effect·amounts ≤ most. It may be passed at a price per unit, or else only to keep load on."""
        size = np.abs(effect).max(initial=0)
        if size < 1e-12:
            return
        cost = NETWORK_LIMIT * self.dearest if price is None else price * size * self.unit / self.money
        self.highs.addCol(cost, 0, np.inf, 0, np.empty(0, np.int32), np.empty(0))
        used = np.flatnonzero(np.abs(effect) > 1e-6 * size)
        columns = np.append(used, self.highs.getNumCol() - 1).astype(np.int32)
        self.highs.addRow(-np.inf, most / size / self.unit, len(columns), columns, np.append(effect[used] / size, -1))

    def solve(self, gap_mw: Array, reserve_mw: Array) -> tuple[Array, Array]:
        """The amounts, and by zone the reserve used beyond the allowance. `reserve_mw` is (up, down) x zone."""
        highs, count = self.highs, len(self.moves.zone)
        for row, (low, high) in enumerate(
            zip([*gap_mw, *np.full(2 * self.zones, -np.inf)], [*gap_mw, *reserve_mw.flat], strict=True)
        ):
            highs.changeRowBounds(row, low / self.unit, high / self.unit)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SolverError(f"The dispatch step ended with '{highs.modelStatusToString(highs.getModelStatus())}'.")
        x = np.array(highs.getSolution().col_value) * self.unit
        return x[:count].clip(0, self.most_mw), x[count + 2 * self.zones : count + 4 * self.zones].reshape(2, -1).sum(
            axis=0
        )

    def _curve(self, columns: int) -> None:
        # The slight curvature of the rest shares equal moves equally, and keeps the active-set method from cycling.
        diagonal = np.full(columns, 1e-4)
        diagonal[: len(self.moves.zone)] += self.moves.tracked * bool(self.weight)
        index = np.arange(columns, dtype=np.int32)
        self.highs.passHessian(columns, columns, highspy.HessianFormat.kTriangular, index, index, diagonal)
