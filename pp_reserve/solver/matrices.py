"""What goes to a solver, and what comes back."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.solver.rows import Rows


@dataclass(frozen=True, eq=False)
class Matrices:
    cost: Floats
    offset: float
    lower: Floats
    upper: Floats
    integer: Mask
    rows: Rows

    def cost_of(self, x: Floats | None) -> float:
        return np.inf if x is None else float(self.cost @ x + self.offset)


@dataclass(frozen=True)
class Request:
    goal: str  # solves with one goal start from each other's basis
    gap: float
    time_limit_s: float
    presolve: bool = True
    most_nodes: int | None = None  # of a search by HiGHS
    precise: bool = False  # what each of a thousand rows may be off by would add up in the power flow


@dataclass(frozen=True, eq=False)
class Answer:
    status: Literal["optimal", "time_limit", "infeasible", "unbounded", "infeasible_or_unbounded", "failed"]
    x: Floats | None = None
    duals: Floats | None = None
    bound: float = -np.inf
    ran_out_of_nodes: bool = False


class Scaling:
    """Solver tolerances are absolute, so a net of a few kW is handed over as if it were one of some MW.

    All factors are powers of two, which lose no digits.
    """

    def __init__(self, problem: Matrices, is_amount: Mask, scale: float) -> None:
        factor = _power_of_two(max(16 / scale, 1))
        rows, self.amount = problem.rows, factor
        row_of_entry = np.repeat(np.arange(len(rows.counts)), rows.counts)
        self.column = np.where(is_amount, factor, 1.0)
        self.row = np.where(np.bincount(row_of_entry, is_amount[rows.columns], len(rows.counts)) > 0, factor, 1.0)
        cost = problem.cost / self.column
        self.money = _power_of_two(max(1000 / np.abs(cost).max(), 1)) if cost.any() else 1.0
        values = rows.values * self.row[row_of_entry] / self.column[rows.columns]
        self.problem = Matrices(
            cost * self.money,
            problem.offset * self.money,
            problem.lower * self.column,
            problem.upper * self.column,
            problem.integer,
            replace(rows, values=values, lower=rows.lower * self.row, upper=rows.upper * self.row),
        )

    def undone(self, answer: Answer) -> Answer:
        return Answer(
            answer.status,
            None if answer.x is None else answer.x / self.column,
            None if answer.duals is None else answer.duals * self.row / self.money,
            answer.bound / self.money,
        )


def _power_of_two(value: float) -> float:
    return 2.0 ** min(round(np.log2(value)), 30)
