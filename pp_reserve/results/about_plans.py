"""The results that are about plans, and leave to them whatever they do not say themselves."""

from __future__ import annotations

from abc import abstractmethod

import pandas as pd

from pp_reserve.report.charts import Chart
from pp_reserve.report.plan_view import PlanView
from pp_reserve.results.output import Output
from pp_reserve.results.plan import Plan
from pp_reserve.results.saving import within
from pp_reserve.results.stage import Figures, Files, Stage


class AboutPlans(Output):
    @abstractmethod
    def _shown(self) -> Plan:
        """Its only plan, or the likeliest scenario's."""

    def _scenario_plans(self) -> list[Plan]:
        return [self._shown()]

    def _view(self) -> PlanView:
        return self._shown()._view()

    def _scenario_views(self) -> list[PlanView]:
        return [plan._view() for plan in self._scenario_plans()]

    def _violations(self) -> pd.DataFrame:
        found = [plan.check() for plan in self._scenario_plans()]
        return pd.concat([frame for frame in found if len(frame)] or found[:1], ignore_index=True)

    def _figures(self, earlier: Figures) -> Figures:
        return self._shown()._figures(earlier)

    def _left_open(self) -> list[str]:
        return self._shown()._left_open()

    def _assumed(self) -> list[str]:
        return self._shown()._assumed()

    def _warnings(self) -> list[str]:
        return self._shown()._warnings() + super()._warnings()

    def _plan_files(self) -> Files:
        return self._shown()._plan_files()

    def _own_files(self) -> Files:
        plans, files = self._scenario_plans(), Files()
        for number, plan in enumerate(plans if len(plans) > 1 else []):
            files |= within(f"scenario_{number}", plan._plan_files())
        return files

    def _cost_chart(self, currency: str) -> Chart | None:
        return self._shown()._cost_chart(currency)


def plan_of(stage: Stage) -> Plan:
    """The plan that the next stage of a study starts from."""
    assert isinstance(stage, Plan | AboutPlans)
    return stage if isinstance(stage, Plan) else stage._shown()
