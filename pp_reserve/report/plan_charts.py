"""The charts of any plan, in the order of the page."""

from __future__ import annotations

from functools import partial

from pp_reserve.features.frequency.report.charts import frequency_charts
from pp_reserve.report.charts import Chart
from pp_reserve.report.cost_charts import step_cost_chart
from pp_reserve.report.net_map import net_map, price_map
from pp_reserve.report.network_charts import gas_chart, voltage_chart
from pp_reserve.report.operation_charts import outage_chart, tap_chart
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.reserve_charts import reserve_chart, sufficiency_chart
from pp_reserve.report.supply_charts import dispatch_chart, storage_chart, swings_chart, tie_chart, week_chart


def plan_charts(view: PlanView, with_islanding: bool) -> list[Chart]:
    """Each maker gives None where the plan has nothing for it to show."""
    sufficiency = partial(sufficiency_chart, with_islanding=with_islanding)
    makers = (
        dispatch_chart,
        week_chart,
        reserve_chart,
        sufficiency,
        storage_chart,
        tie_chart,
        swings_chart,
        step_cost_chart,
        voltage_chart,
        tap_chart,
        outage_chart,
        gas_chart,
        net_map,
        price_map,
    )
    return frequency_charts(view, view.frequencies) + [chart for make in makers if (chart := make(view)) is not None]
