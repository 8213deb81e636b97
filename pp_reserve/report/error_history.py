"""A history of forecast errors in words and in a chart: what it covers, and how far it is from normal."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pp_reserve.errors import listed
from pp_reserve.report.charts import BLUE, DARK, Chart, numbers
from pp_reserve.report.plan_view import PlanView
from pp_reserve.system.forecast_errors import ErrorHistory, Past
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.system import System
from pp_reserve.text import counted_steps, duration_words, percent


def history_assumptions(system: System, options: Options) -> list[str]:
    if not (history := system.feature(ErrorHistory)) or not options.rules(ChanceReserve):
        return []
    analogues, past, elements = history.analogues, history.analogues.past, system.elements
    probability, outside = _outside_normal_band(options, past)
    by_hour = outside.groupby(level=0).mean()
    found = [
        f"Forecast errors are those of {len(past.times) * past.period_h / 24:.4g} days between "
        f"{past.times[0]:%Y-%m-%d} and {past.times[-1]:%Y-%m-%d}. Each step has those of the "
        f"{duration_words(analogues.periods.shape[1] * past.period_h)} that are most like it in time of day and in the "
        "size of the forecasts." + f" Left out for gaps: {counted_steps(past.left_out)}." * bool(past.left_out),
        f"The net load's past errors leave the {100 * probability:g} % band of a normal distribution of the same size "
        f"{percent(outside.mean())} of the time, and {percent(by_hour.max())} in the hour from {by_hour.idxmax()}:00.",
    ]
    names, is_new = np.array(elements.names), ~np.isin(elements.names, past.names)
    normal = is_new & elements.sigma_mw.any(axis=0)
    varies = np.isin(elements.table, ("load", "sgen")) & (np.ptp(elements.p_max_mw, axis=0) > 0)
    for chosen, words in ((normal, "have normal errors of their own"), (is_new & ~normal & varies, "have no error")):
        if chosen.any():
            found.append(f"Those without a history {words}: {listed(system.names.each(names[chosen]), 3)}.")
    return found


def history_chart(view: PlanView) -> Chart | None:
    if not (history := view.system.feature(ErrorHistory)) or not view.options.rules(ChanceReserve):
        return None
    probability, outside = _outside_normal_band(view.options, history.analogues.past)
    by_hour = 100 * outside.groupby(level=0).mean()
    hours = by_hour.index.tolist()
    promised = {"x": [-0.5, 23.5], "y": numbers([100 * (1 - probability)] * 2), "line": {"color": DARK, "dash": "dot"}}
    traces = [
        {"type": "bar", "name": "the history", "x": hours, "y": numbers(by_hour), "marker": {"color": BLUE}},
        {"type": "scatter", "mode": "lines", "name": "normal errors"} | promised,
    ]
    note = (
        f"How often the net load's past error left the {100 * probability:g} % band of one normal distribution of the "
        "same size. The plan's reserve follows the history."
    )
    return Chart("Forecast errors", note, "%", traces, {"xaxis": {"title": {"text": "hour of the day"}}}, False)


def _outside_normal_band(options: Options, past: Past) -> tuple[float, pd.Series]:
    """The probability, and for each past period, by its hour: the share of its samples outside that band."""
    probability = max(rule.probability for rule in options.rules(ChanceReserve))
    error_mw = past.error_mw @ np.array([1 if name.startswith("load") else -1 for name in past.names])
    band_mw = ndtri((1 + probability) / 2) * np.sqrt(np.square(error_mw).mean())
    return probability, pd.Series((np.abs(error_mw) > band_mw).mean(axis=1), past.times.hour)
