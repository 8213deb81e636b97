"""The charts that belong to one kind of study."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.report.charts import BLUE, GREEN, GREY, ORANGE, RED, Chart, Clock, bars, label, numbers
from pp_reserve.results.figures import plan_of
from pp_reserve.results.readiness import Readiness
from pp_reserve.results.robustness import Robustness
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.results.summary import power_unit


def study_charts(result: Any, currency: str) -> list[Chart]:
    plan = plan_of(result)
    clock = Clock(plan.times, plan._system.horizon.step_h)
    if isinstance(result, Readiness):
        return _readiness(result, clock)
    if isinstance(result, Sizing):
        return [
            bars("Units to build", "Beside what the net has already.", "units", result.units.astype(float)),
            bars("Yearly cost", "The estimate that the design was chosen on.", currency, result.costs),
        ]
    if isinstance(result, StochasticPlan):
        unit, per_mw = power_unit(plan._system)
        supply = (
            np.array(
                [one["sgen", "p_mw"].sum(axis=1) + one["sgen", "curtailed_mw"].sum(axis=1) for one in result.plans]
            )
            * per_mw
        )
        traces = [
            *clock.band("all scenarios", supply.min(axis=0), supply.max(axis=0), GREY),
            clock.steps("expected", result.weights @ supply, GREEN),
        ]
        costs = pd.Series(
            {
                f"scenario {k} ({100 * weight:.3g} %)": one.cost
                for k, (one, weight) in enumerate(zip(result.plans, result.weights, strict=True))
            }
        )
        return [
            Chart("Renewable supply", "The other charts show the likeliest scenario.", unit, traces),
            bars("Cost by scenario", "With each one's probability.", currency, costs),
        ]
    if isinstance(result, Robustness) and result.curve is not None:
        curve = result.curve.sort_index()
        trace = {
            "type": "scatter",
            "mode": "lines+markers",
            "x": numbers(100 * curve.index),
            "y": numbers(100 * curve["alpha"]),
            "line": {"color": BLUE},
        }
        layout = {"xaxis": {"title": {"text": "budget above the base cost, %"}}}
        return [Chart("Robustness", "How far renewables may stray for each budget.", "± %", [trace], layout, False)]
    return []


def _readiness(result: Readiness, clock: Clock) -> list[Chart]:
    steps = result.steps
    verdict = {
        "type": "heatmap",
        "x": clock.edges,
        "y": [0],
        "z": [steps["ready"].astype(int).tolist()],
        "text": [[label(limit or "ready") for limit in steps["limit"]]],
        "zmin": 0,
        "zmax": 1,
        "colorscale": [[0, RED], [1, GREEN]],
        "showscale": False,
        "xgap": 1 if len(steps) <= 100 else 0,
        "hovertemplate": "%{x}<br>%{text}<extra></extra>",
    }
    strip = {"height": 110, "yaxis": {"visible": False}, "margin": {"l": 10, "r": 10, "t": 5, "b": 10}}
    survival = [clock.steps("survives", steps["survival_h"], BLUE), *clock.limits("asked", result.hours)]
    rates = [clock.steps("success rate", 100 * steps["success_rate"], ORANGE)]
    return [
        Chart(
            "Islanding readiness",
            "Green is ready, red is not. Point at a step for its cause.",
            "",
            [verdict],
            strip,
            False,
            True,
        ),
        Chart(
            "Survival",
            f"How long critical load is served, followed for up to {result.search_hours:g} h.",
            "h",
            survival,
            {"yaxis": {"rangemode": "tozero"}},
        ),
        Chart(
            "Success rate",
            "The share of sampled forecast errors for which reserve reaches the load on islanding.",
            "%",
            rates,
            {"yaxis": {"range": [-3, 103]}},
        ),
    ]
