"""Which of two plans at different positions is the better."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats
from pp_reserve.check.reasons import wording
from pp_reserve.model.weights import LOADING_WEIGHT, VOLTAGE_WEIGHT
from pp_reserve.results.plan import Plan, internals

Solve = Callable[[Inputs], Plan]
MOST_PASSES = 6
WEIGHTS = {"p.u.": VOLTAGE_WEIGHT, "percentage points": LOADING_WEIGHT, "positions": 1e3, None: 1e3}


def badness(plan: Plan) -> Floats:
    """By step: its violations, in the weights that the model gives to misses."""
    found, per_mw = plan.check(), 1 / internals(plan).system.scale_mw
    weight = found["rule"].map({rule: WEIGHTS.get(wording(rule).unit, per_mw) for rule in found["rule"].unique()})
    by_step = (found["amount"].clip(upper=1e6) * weight + 1e-6).groupby(found["time"]).sum()
    return np.asarray(by_step.reindex(plan.times, fill_value=0.0).to_numpy(dtype=float))


def broken_units(plan: Plan) -> set[str | None]:
    """Of the rules that it breaks. No position lights a part that goes dark."""
    return {wording(rule).unit for rule in set(plan.check()["rule"]) - {"outage_dark"}}


def better(best: Plan | None, plan: Plan) -> Plan:
    """By the violations, then by having converged, and then by cost."""
    if best is None:
        return plan
    old, new = badness(best).sum(), badness(plan).sum()
    if abs(old - new) > 1e-4 * max(old, new):
        return plan if new < old else best
    if (best.status == "not_converged") != (plan.status == "not_converged"):
        return plan if best.status == "not_converged" else best
    return plan if plan.worst_cost < best.worst_cost else best
