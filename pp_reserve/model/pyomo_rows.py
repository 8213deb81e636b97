"""Matrix rows as Pyomo components."""

from __future__ import annotations

from typing import Any

import numpy as np
from pyomo.core import Constraint
from pyomo.core.expr import LinearExpression

from pp_reserve.model.program import Rows
from pp_reserve.system.arrays import Array


def bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def expression(values: Array, columns: Array, variables: list[Any], constant: float = 0.0) -> Any:
    terms = [variables[column] for column in columns]
    return LinearExpression(constant=constant, linear_coefs=values.tolist(), linear_vars=terms)


def constraints(rows: Rows, variables: list[Any]) -> Any:
    """The rows as one indexed Pyomo constraint."""
    starts = rows.starts

    def rule(_: Any, r: int) -> Any:
        entries = slice(starts[r], starts[r + 1])
        low, high = bound(rows.lower[r]), bound(rows.upper[r])
        if not rows.counts[r] or (low is None and high is None):
            return Constraint.Skip
        body = expression(rows.values[entries], rows.columns[entries], variables)
        return body == high if low == high else (low, body, high)

    return Constraint(range(len(rows.counts)), rule=rule)
