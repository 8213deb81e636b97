"""pandapower's two cost tables, read into curves."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.errors import Problem
from pp_reserve.system.curves import Curve
from pp_reserve.system.system import TABLES

Curves = dict[tuple[str, Hashable], Curve]
REDISPATCH = ("redispatch_up_eur_per_mw", "redispatch_down_eur_per_mw")
REACTIVE = ("cq0_eur", "cq1_eur_per_mvar", "cq2_eur_per_mvar2")


def read_curves(net: Net, findings: Findings) -> Curves:
    curves: Curves = {}
    for name, read in (("poly_cost", _polynomial), ("pwl_cost", _piecewise)):
        for label, row in zip(net[name].index, net[name].to_dict("records"), strict=True):
            table, index = row["et"], row["element"]
            element = f"{table} {index}"
            if table == "dcline":
                findings.warnings.append(f"{name} {label}: {element} keeps its p_mw, so its cost is left out.")
            elif table not in TABLES or index not in net[table].index:
                message = f"it prices {element}, which does not exist"
                findings.problems.append(Problem(name, "element", label, message, "Drop the row, or correct it"))
            elif row.get("power_type") == "q" or any(_number(row.get(column)) for column in REACTIVE):
                message = f"it prices the reactive power of {element}, which is not modelled"
                findings.problems.append(Problem(name, None, label, message, "Remove the reactive cost"))
            elif (table, index) in curves:
                message = f"{element} has two cost rows"
                findings.problems.append(Problem(name, "element", label, message, "Keep one row for each element"))
            else:
                if any(_number(row.get(column)) for column in REDISPATCH):
                    findings.warnings.append(f"{name} {label}: its redispatch prices are not used.")
                try:
                    curves[table, index] = read(row)
                except (TypeError, ValueError) as error:
                    remedy = "Give finite numbers; points are [[from_mw, to_mw, slope], ...] without gaps"
                    findings.problems.append(Problem(name, None, label, f"the cost of {element}: {error}", remedy))
    return curves


def _number(value: Any) -> Any:
    return 0.0 if pd.isna(value) else value


def _polynomial(row: dict[str, Any]) -> Curve:
    c0, c1, c2 = (float(_number(row.get(column))) for column in ("cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"))
    if not np.isfinite([c0, c1, c2]).all() or pd.isna(row["cp1_eur_per_mw"]):
        raise ValueError("a coefficient is missing or infinite")
    # pandapower's OPF turns the sign of the even terms for what consumes.
    even = -1 if row["et"] in ("load", "storage") else 1
    return Curve(even * c0, even * c2, (c1,))


def _piecewise(row: dict[str, Any]) -> Curve:
    points = np.array(row["points"], dtype=float)
    if points.ndim != 2 or points.shape[1] != 3 or np.isnan(points).any() or np.isinf(points[:, 2]).any():
        raise ValueError("a segment is not three numbers")
    if (points[:, 1] < points[:, 0]).any() or not np.allclose(points[1:, 0], points[:-1, 1]):
        raise ValueError("the segments do not follow one another")
    return Curve(slopes=tuple(points[:, 2]), breaks_mw=tuple(points[1:, 0]))
