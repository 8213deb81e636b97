"""Matrix rows as Pyomo components."""

from __future__ import annotations

import numpy as np
from pyomo.core import Constraint
from pyomo.core.base.var import VarData
from pyomo.core.expr import LinearExpression

from pp_reserve.arrays import Floats, Integers
from pp_reserve.solver.rows import Rows


def bound(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def expression(values: Floats, columns: Integers, variables: list[VarData], constant: float = 0.0) -> LinearExpression:
    terms = [variables[column] for column in columns]
    return LinearExpression(constant=constant, linear_coefs=values.tolist(), linear_vars=terms)


def constraints(rows: Rows, variables: list[VarData]) -> Constraint:
    """The rows as one indexed Pyomo constraint, without those that always hold."""
    starts, found = rows.starts, {}
    for number, count in enumerate(rows.counts):
        entries = slice(starts[number], starts[number + 1])
        low, high = bound(rows.lower[number]), bound(rows.upper[number])
        if count and (low, high) != (None, None):
            body = expression(rows.values[entries], rows.columns[entries], variables)
            found[number] = body == high if low == high else (low, body, high)
        elif max(rows.lower[number], -rows.upper[number]) > 1e-7:
            found[number] = Constraint.Infeasible
    return Constraint(range(len(rows.counts)), rule=found)
