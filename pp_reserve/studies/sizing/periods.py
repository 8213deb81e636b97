"""The periods that a design is chosen on, and their costs as those of a year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.measures.costs import costs_by_step
from pp_reserve.model.model import Model
from pp_reserve.solver.search import Outcome
from pp_reserve.system.scenarios import typical_days
from pp_reserve.system.system import System, renewable_mw


def typical_periods(
    system: System, repeats: float, count: int, seed: int, also: list[int]
) -> list[tuple[System, float]]:
    """Real days that stand for the profiles, each with how often a year it occurs. The days `also` are among them."""
    length = system.horizon.whole_steps("days", pd.Timedelta(days=1))
    days = len(system.horizon) // length
    if days <= count:
        return [(system, repeats)]
    supply = renewable_mw(system)
    series = np.hstack([system.demand_mw, supply[:, supply.any(axis=0)], system.ties.buy_price_per_mwh])
    series = (series / np.maximum(np.abs(series).max(axis=0), 1e-12))[: days * length].reshape(days, length, -1)
    peak_day = int(system.demand_mw.sum(axis=1)[: days * length].argmax()) // length
    picked, shares = typical_days(series, count, seed, [peak_day, *(min(day, days - 1) for day in also)])
    occurrences = shares * repeats * len(system.horizon) / length
    return [
        (system.at(day * length + np.arange(length)), float(weight))
        for day, weight in zip(picked, occurrences, strict=True)
    ]


def period_costs(model: Model, outcome: Outcome) -> pd.Series:
    op, x = model.op, outcome.solution.x
    share = op.program.values(op.built.units, x)
    units = op.system.units
    system = replace(
        op.system, units=replace(units, p_max_mw=np.where(units.renewable, units.p_max_mw * share, units.p_max_mw))
    )
    vm_pu = model.network.flow(x).vm_pu if model.network and op.options.voltage_penalty else None
    by_step = costs_by_step(system, op.options, model.dispatch(x), vm_pu)
    return pd.Series({kind: values.sum() for kind, values in by_step.items()})


def yearly_costs(costs: list[pd.Series], weights: list[float]) -> pd.Series:
    """The peak is paid once a year, however often its period occurs."""
    table = pd.DataFrame(costs)
    yearly = table.T @ np.array(weights)
    yearly["peak"] = table["peak"].max()
    return yearly
