"""The charts of a backtest."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.report.charts import BLUE, GREY, ORANGE, RED, Chart
from pp_reserve.report.clock import Clock


def backtest_charts(
    clock: Clock, steps: pd.DataFrame, days: pd.DataFrame, promised: float, unit: str, per_mw: float, currency: str
) -> list[Chart]:
    """`steps` and `days` are the result's tables."""
    shown, counts = steps * per_mw, (days["hours"] / clock.step_h).round().astype(int)

    def daily(name: str) -> np.ndarray:
        return np.repeat(days[name].to_numpy(dtype=float), counts)

    def beside_the_plan(title: str, note: str, own_unit: str, planned: np.ndarray, real: np.ndarray) -> Chart:
        return Chart(
            title, note, own_unit, [clock.steps("planned", planned, GREY, "dash"), clock.steps("real", real, BLUE)]
        )

    reserve = clock.band("held", -shown["reserve_down_mw"], shown["reserve_up_mw"], BLUE)
    reserve += clock.line_or_band("needed", shown["needed_mw"], ORANGE)
    short = [clock.steps("short", 100 * daily("short_share"), BLUE), *clock.limits("promised", 100 * promised)]
    lost = [clock.steps("unserved", shown["unserved_mw"], RED, daily="max")]
    stored = shown["planned_stored_mwh"].to_numpy(), shown["stored_mwh"].to_numpy()
    charts = [
        Chart(
            "Reserve",
            "A step is short where the need leaves the band. Down reserve is below zero.",
            unit,
            reserve,
            wide=True,
        ),
        Chart("Short steps", "Their share of each day's steps.", "%", short),
        Chart("Lost load", "With what the plans shed." + clock.says("Each day's highest."), unit, lost),
        beside_the_plan("Stored energy", "All storage together." + clock.says("Daily means."), f"{unit}h", *stored),
        beside_the_plan("Money cost", "Of each day.", currency, daily("planned_money_cost"), daily("money_cost")),
        beside_the_plan("Fuel", "Of each day, in the fuel's own unit.", "", daily("planned_fuel"), daily("fuel")),
    ]
    return charts[:1] + [chart for chart in charts[1:] if not chart.is_blank]
