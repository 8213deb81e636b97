"""The dispatch layer's quadratic program for one step. It is built once, and then only its numbers change."""

from __future__ import annotations

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.errors import SolverError

# What comes after the reserve, in the order in which it is taken, as multiples of the dearest ordinary move.
TIE, SPARED, BEYOND_RESERVE, CURTAIL, DISCONNECT, SHED = 2, 4, 6, 13, 15, 21
SHED_AS_PLANNED, LIMIT_IN_A_CALL, NEW_PEAK = 14, 17, 19
NETWORK_LIMIT, BLACKOUT, IMBALANCE = 360, 5000, 18_000
# In hundredths of the net's size. A smaller gap is not worth sharing out, and trips HiGHS's active-set method up.
TINY_GAP = 1e-3
# A move helps a limit if it has this share of the effect of the strongest.
WORTH_MOVING = 0.1


@dataclass(frozen=True, eq=False)
class Moves:
    """Each move raises (+1) or lowers (-1) one element's injection of P or Q, or a zone's voltage, by at least 0."""

    element: Integers
    zone: Integers  # -1 for reactive power and voltage, which take no part in the balance
    direction: Floats
    tracked: Mask  # pays for its square
    uses_reserve: Mask
    sets_peak: Mask  # a tie's import beyond the peak that is paid for anyway
    voltage_zone: Integers  # the zone whose voltage set points it shifts together, or -1


class TrackingProgram:
    """Minimises weight·Σ(offset + amount)² + Σ price·amount. Amounts are in hundredths of the net's size inside."""

    def __init__(self, moves: Moves, zones: int, weight: float, scale_mw: float) -> None:
        self.moves, self.zones, self.weight, self.unit = moves, zones, weight, scale_mw / 100
        count = len(moves.zone)
        inside = sparse.csr_array(moves.zone == np.arange(zones)[:, None], dtype=float)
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
        columns, self.rows = count + 4 * zones, 3 * zones
        self.columns = np.arange(columns, dtype=np.int32)
        self.highs = _quiet_highs()
        self.highs.setOptionValue("qp_iteration_limit", 20 * columns + 1000)
        self.highs.addVars(columns, np.zeros(columns), np.full(columns, np.inf))
        free = np.full(self.rows, np.inf)
        self.highs.addRows(self.rows, -free, free, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._hard: list[Floats | None] = []  # by limit: its effect, if it is worth shedding load for
        self.relief_mw = np.zeros(count)  # by move: how much more of it would mend the limits that were passed
        self.money = 2 * weight * self.unit**2 or self.unit
        # The slight curvature of the rest shares equal moves equally, and keeps the active-set method from cycling.
        diagonal = np.full(columns, 1e-4)
        diagonal[:count] += moves.tracked * bool(weight)
        self.highs.passHessian(
            columns, columns, highspy.HessianFormat.kTriangular, self.columns, self.columns, diagonal
        )

    def start(self, offset_mw: Floats, price: Floats, last_resort: Floats, largest_mw: float) -> None:
        """A new step. `last_resort` is a rank from the top of this file, or 0 where the price counts."""
        self.keep_limits(0)
        slope = (price + 2 * self.weight * offset_mw * self.moves.tracked) * self.unit / self.money
        self.dearest = float(np.abs(slope).max(initial=0)) + largest_mw / self.unit * (1 if self.weight else 1e-2)
        fixed = np.repeat([IMBALANCE, IMBALANCE, BEYOND_RESERVE, BEYOND_RESERVE], self.zones)
        cost = np.concatenate([slope + last_resort * self.dearest, fixed * self.dearest])
        self.highs.changeColsCost(len(self.columns), self.columns, cost)

    def allow(self, most_mw: Floats) -> None:
        self.most_mw, count = most_mw, len(most_mw)
        self.highs.changeColsBounds(count, self.columns[:count], np.zeros(count), most_mw / self.unit)

    @property
    def limits(self) -> int:
        return int(self.highs.getNumRow()) - self.rows

    def keep_limits(self, count: int) -> None:
        """Drop all limits but the first few."""
        del self._hard[count:]
        if extra := self.limits - count:
            self.highs.deleteRows(extra, np.arange(extra, dtype=np.int32) + self.rows + count)
            self.highs.deleteCols(extra, np.arange(extra, dtype=np.int32) + len(self.columns) + count)

    def add_limit(self, effect: Floats, most: float, price: float | None = None, rank: float = NETWORK_LIMIT) -> None:
        """effect·amounts ≤ most. It may be passed at a price per unit, or else as a last resort of this rank."""
        # A set point's effect is on another scale. Measured by that, a power's would never be worth a last resort.
        size = np.abs(effect[self.moves.voltage_zone < 0]).max(initial=0)
        if (size := size if size >= 1e-12 else np.abs(effect).max(initial=0)) < 1e-12:
            return
        cost = rank * self.dearest if price is None else price * size * self.unit / self.money
        self._hard.append(effect / size if price is None and rank > SHED else None)
        self.highs.addCol(cost, 0, np.inf, 0, np.empty(0, np.int32), np.empty(0))
        used = np.flatnonzero(np.abs(effect) > 1e-6 * size)
        columns = np.append(used, self.highs.getNumCol() - 1).astype(np.int32)
        self.highs.addRow(-np.inf, most / size / self.unit, len(columns), columns, np.append(effect[used] / size, -1))

    def solve(self, gap_mw: Floats, reserve_mw: Floats) -> tuple[Floats, float]:
        """The amounts, and the reserve used beyond the allowance. `reserve_mw` is (up, down) x zone."""
        highs, count = self.highs, len(self.moves.zone)
        for row, most in enumerate([*gap_mw, *reserve_mw.flat]):
            highs.changeRowBounds(row, most / self.unit if row < self.zones else -np.inf, most / self.unit)
        worth_sharing = self.limits or np.abs(gap_mw).max() > TINY_GAP * self.unit
        if not (worth_sharing and _solved(highs)):
            # Without the squares it is a linear program, which always yields a feasible step.
            highs = _quiet_highs()
            highs.passModel(self.highs.getLp())
            if not _solved(highs):
                raise SolverError(
                    f"The dispatch step ended with '{highs.modelStatusToString(highs.getModelStatus())}'."
                )
        x = np.array(highs.getSolution().col_value) * self.unit
        self.relief_mw = np.zeros(count)
        for effect, passed_mw in zip(self._hard, x[len(self.columns) :], strict=True):
            if effect is not None and passed_mw > TINY_GAP * self.unit:
                self.relief_mw = np.maximum(
                    self.relief_mw, passed_mw * (effect < -WORTH_MOVING) / np.maximum(-effect, WORTH_MOVING)
                )
        return x[:count].clip(0, self.most_mw), float(x[count + 2 * self.zones : count + 4 * self.zones].sum())


def _quiet_highs() -> highspy.Highs:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


def _solved(highs: highspy.Highs) -> bool:
    highs.run()
    return bool(highs.getModelStatus() == highspy.HighsModelStatus.kOptimal)
