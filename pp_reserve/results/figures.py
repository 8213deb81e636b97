"""Any result in a few named figures, for a row of a sweep or for --json."""

from __future__ import annotations

from typing import Any

import numpy as np

from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.plan import Plan
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.robustness import Opportunity, Robustness
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.results.summary import reasons
from pp_reserve.results.unset_limits import beyond_usual
from pp_reserve.text import when


def plan_of(result: Any) -> Plan:
    """The plan to show for a result: its own, or the likeliest scenario's."""
    if isinstance(result, StochasticPlan):
        return result.plans[int(np.argmax(result.weights))]
    return result if isinstance(result, Plan) else result.plan


def misses(result: Any) -> list[str]:
    """Each requirement that it misses, in words."""
    if isinstance(result, StochasticPlan):
        return reasons(result.check())
    if isinstance(result, Sizing):
        return list(dict.fromkeys(reason for plan in result.plans for reason in reasons(plan.check())))
    found = reasons(plan_of(result).check())
    if isinstance(result, Readiness):
        failing = result.steps.loc[~result.steps["ready"], "limit"]
        # Causes that differ only in their figures are one cause.
        for _, alike in failing.groupby(failing.str.replace(r"\d[\d.e+-]*", "", regex=True), sort=False):
            count = f"{len(alike)} step{'s' if len(alike) > 1 else ''}"
            found.append(f"not ready for islanding in {count}, first at {when(alike.index[0])}: {alike.iloc[0]}")
    return found


def figures(results: list[Any]) -> dict[str, Any]:
    """A later stage of a study overrides the figures of an earlier one."""
    found: dict[str, Any] = {}
    for result in results:
        plan = plan_of(result)
        own = {"status": plan.status, "cost": plan.cost, "gap": plan.gap}
        if ("bus", "vm_pu") in plan:
            own |= {"min_vm_pu": plan["bus", "vm_pu"].min(axis=None), "max_vm_pu": plan["bus", "vm_pu"].max(axis=None)}
        if unusual := beyond_usual(plan._system, plan.tables):
            own |= {"beyond_usual_limits": "; ".join(unusual)}
        if isinstance(result, Readiness):
            steps = result.steps
            own = own | found | {"ready": result.ready, "ready_share": steps["ready"].mean()}
            own |= {"success_rate": steps["success_rate"].min(), "survival_h": steps["survival_h"].min()}
            own |= {"not_judged": " ".join(result.not_judged)}
        elif isinstance(result, Robustness | Opportunity):
            own |= {"alpha": result.alpha, "base_cost": result.base_cost, "worst_cost": plan.worst_cost}
        elif isinstance(result, Dispatched):
            own |= result.indices.to_dict()
        elif isinstance(result, StochasticPlan):
            own |= {"cost": result.cost, "mean_cost": result.mean_cost, "value": result.value}
        elif isinstance(result, Sizing):
            own |= {
                "status": result.status,
                "gap": result.gap,
                "cost": result.cost,
                "operated_cost": result.operated_cost,
            }
            own |= {"investment": result.investment} | {f"units.{name}": count for name, count in result.units.items()}
        found |= own
    missed = list(dict.fromkeys(reason for result in results for reason in misses(result)))
    plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in found.items()}
    return {"ok": not missed, **plain, "reason": "; ".join(missed)}
