"""The charts of the three-phase power flow."""

from __future__ import annotations

import pandas as pd

from pp_reserve.report.charts import BLUE, GREY, ORANGE, PURPLE, Chart
from pp_reserve.report.clock import Clock

COLOURS = {"a": BLUE, "b": ORANGE, "c": PURPLE}


def phase_charts(clock: Clock, steps: pd.DataFrame, vm_pu: pd.DataFrame, loading_percent: pd.DataFrame) -> list[Chart]:
    loading, voltage = [], []
    for phase, colour in COLOURS.items():
        name = f"phase {phase}"
        if len(loading_percent.columns):
            loading.append(clock.steps(name, loading_percent[phase].max(axis=1), colour, daily="max"))
        voltage += clock.band(name, vm_pu[phase].min(axis=1), vm_pu[phase].max(axis=1), colour)
    unbalance = [clock.steps("as planned", steps["unbalance_percent"], BLUE, daily="max")]
    for traces, column, name, dash in (
        (loading, "former_percent", "grid former", "dot"),
        (loading, "island_loading_percent", "island", "dash"),
        (loading, "island_former_percent", "island's former", "dot"),
        (voltage, "island_min_vm_pu", "island, lowest", "dash"),
        (voltage, "island_max_vm_pu", "island, highest", "dot"),
        (unbalance, "island_unbalance_percent", "island", "dash"),
    ):
        if column in steps and steps[column].notna().any():
            traces.append(clock.steps(name, steps[column], GREY, dash, "min" if "min" in column else "max"))
    daily, from_zero = clock.says("The worst step of each day."), {"yaxis": {"rangemode": "tozero"}}
    charts = [
        Chart("Loading by phase", "The most loaded branch in each phase." + daily, "%", loading, from_zero),
        Chart("Voltage by phase", "From the lowest bus to the highest." + daily, "p.u.", voltage),
        Chart("Unbalance", "Negative over positive sequence, at the worst bus." + daily, "%", unbalance, from_zero),
    ]
    return [chart for chart in charts if chart.traces]


def island_phase_chart(steps: pd.DataFrame, clock: Clock) -> Chart | None:
    """From a readiness. None if it has not judged the phases."""
    shown = {"phase_loading_percent": ("branches", BLUE), "phase_former_percent": ("grid former", ORANGE)}
    traces = [
        clock.steps(name, steps[column], colour, daily="max")
        for column, (name, colour) in shown.items()
        if column in steps and steps[column].notna().any()
    ]
    note = "The most loaded phase in an island that begins in this step." + clock.says("The worst step of each day.")
    return Chart("The islands' worst phase", note, "%", traces, {"yaxis": {"rangemode": "tozero"}}) if traces else None
