"""What a plan with FaultClearing or MotorStarts assumes, and leaves open."""

from __future__ import annotations

from pp_reserve.features.faults.measures import OF_FAULTS, OF_STARTS, unjudged_busbars
from pp_reserve.features.faults.physics.requirements import Clearing, islands_of, planned_mva, required
from pp_reserve.report.hooks import ReportHooks
from pp_reserve.report.plan_view import PlanView


def _not_judged(view: PlanView) -> list[str]:
    found, system = [], view.system
    for one in required(system, view.options):
        if isinstance(one, Clearing):
            mva = planned_mva(system, one.data, view.internals.dispatch, view.options.transition == "interrupted")
            widest = {island._replace(low=0, high=0): island for island in islands_of(system, one.data, mva)[0]}
            found += unjudged_busbars(one, list(widest.values()))
        found += OF_FAULTS if isinstance(one, Clearing) else OF_STARTS
    return found + ["Faults and starts after an island's first moment: islanding_readiness judges them."] * bool(found)


def _assumptions(view: PlanView) -> list[str]:
    return list(dict.fromkeys(text for one in required(view.system, view.options) for text in one.data.assumptions))


HOOKS = ReportHooks(not_judged=_not_judged, assumptions=_assumptions)
