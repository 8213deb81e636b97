"""The gas pressure in a plan's summary and charts."""

from __future__ import annotations

import numpy as np

from pp_reserve.features.gas.data import Gas
from pp_reserve.report.charts import BLUE, ORANGE, Chart
from pp_reserve.report.hooks import ReportHooks
from pp_reserve.report.plan_view import PlanView


def _summary(view: PlanView) -> dict[str, str]:
    if not (gas := view.system.feature(Gas)):
        return {}
    p_bar = view.tables["junction", "deployed_p_bar"].min()[gas.stated].dropna()
    if not len(p_bar):
        return {"Gas": "no flow"}
    return {"Gas": f"at least {p_bar.min():.4f} bar with reserve deployed (junction {p_bar.idxmin()})"}


def _holds(view: PlanView) -> list[str]:
    return ["gas pressures with reserve deployed"] * bool(view.options.gas)


def _charts(view: PlanView) -> list[Chart]:
    if not (gas := view.system.feature(Gas)):
        return []
    planned, deployed = view.tables["junction", "p_bar"], view.tables["junction", "deployed_p_bar"]
    junction = int(np.nan_to_num(deployed.min() - gas.min_p_bar, nan=np.inf, posinf=np.inf).argmin())
    traces = [
        view.clock.steps("as planned", planned.iloc[:, junction], BLUE, daily="min"),
        view.clock.steps("reserve deployed", deployed.iloc[:, junction], ORANGE, daily="min"),
    ]
    note = f"At junction {gas.junctions[junction]}, the one nearest to its limit."
    return [Chart("Gas pressure", note, "bar", traces + view.clock.limits("limit", gas.min_p_bar[junction]))]


HOOKS = ReportHooks(summary=_summary, holds=_holds, charts=_charts)
