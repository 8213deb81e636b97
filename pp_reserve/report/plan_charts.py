"""The charts of any plan, in the order of the page."""

from __future__ import annotations

from functools import partial

from pp_reserve.report.charts import Chart
from pp_reserve.report.cost_charts import step_cost_chart
from pp_reserve.report.error_history import history_chart
from pp_reserve.report.hooks import report_hooks
from pp_reserve.report.net_map import net_map, price_map
from pp_reserve.report.network_charts import voltage_chart
from pp_reserve.report.operation_charts import outage_chart
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.products import sales_chart
from pp_reserve.report.reserve_charts import reserve_chart, sufficiency_chart
from pp_reserve.report.supply_charts import dispatch_chart, storage_chart, swings_chart, tie_chart, week_chart


def plan_charts(view: PlanView, with_islanding: bool) -> list[Chart]:
    """Each maker gives None where the plan has nothing for it to show."""
    sufficiency = partial(sufficiency_chart, with_islanding=with_islanding)
    makers = (
        dispatch_chart,
        week_chart,
        reserve_chart,
        sales_chart,
        sufficiency,
        history_chart,
        storage_chart,
        tie_chart,
        swings_chart,
        step_cost_chart,
        voltage_chart,
        outage_chart,
    )
    first, later = (
        [chart for own in report_hooks() if own.leads == leads for chart in own.charts(view)] for leads in (True, False)
    )
    charts = [*first, *(make(view) for make in makers), *later, net_map(view), price_map(view)]
    return [chart for chart in charts if chart is not None]
