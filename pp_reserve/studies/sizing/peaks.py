"""The days that would set a billing period's peak, where the typical days have missed them."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats
from pp_reserve.studies.sizing.periods import WeightedSpan, day_of_step
from pp_reserve.system.billing import ONCE, Bills
from pp_reserve.system.system import System, renewable_mw


def highest_days(system: System) -> list[int]:
    """Of the load less the renewables, in each billing period that has a charge."""
    steps = _steps(system, net_load_mw(system), np.zeros(len(Bills.of(system.ties).keys)))
    return steps.loc[steps[steps["price"] > 0].groupby("period")["above_mw"].idxmax(), "day"].tolist()


def missed_days(
    system: System, drawn_mw: Floats, peak_mw: Floats, spans: list[WeightedSpan], least_cost: float
) -> list[int]:
    """The days that ask more power, or more energy, above their period's peak than any of the `spans` does.

    `peak_mw` is by charge, as the design was chosen. None is named if all could raise the bills by `least_cost` only.
    """
    steps = _steps(system, drawn_mw, peak_mw)
    steps["seen"] = np.isin(
        np.arange(len(steps)), np.concatenate([first + np.arange(size) for first, size, _ in spans])
    )
    days = (
        steps[(steps["above_mw"] > 0) & (steps["price"] > 0)]
        .groupby(["period", "day"])
        .agg(power=("above_mw", "max"), energy=("above_mw", "sum"), steps=("above_mw", "size"))
    )
    days[["price", "seen"]] = steps.groupby(["period", "day"])[["price", "seen"]].max()
    cost: dict[int, float] = {}
    for _, own in days.groupby("period"):
        for need, shared_by in (("power", 1), ("energy", own["steps"])):
            added = (own[need] - np.max(own[need].to_numpy(), where=own["seen"].to_numpy(bool), initial=0)) / shared_by
            if added.max() > 0:
                day = added.idxmax()[1]
                cost[day] = max(cost.get(day, 0.0), float((added * own["price"]).max()))
    return list(cost) if sum(cost.values()) > least_cost else []


def net_load_mw(system: System) -> Floats:
    return np.asarray(system.demand_mw.sum(axis=1) - renewable_mw(system).sum(axis=1))


def _steps(system: System, drawn_mw: Floats, peak_mw: Floats) -> pd.DataFrame:
    """The ties are taken together, with the highest yearly price of any."""
    bills, ties = Bills.of(system.ties), system.ties
    price, charge = bills.price_per_mw * sum(bills.times_a_year(system.horizon)), bills.covering(ties)
    return pd.DataFrame(
        {
            "period": ties.billing_period.max(axis=1, initial=ONCE),
            "day": day_of_step(system),
            "price": price[charge].max(axis=1, initial=0),
            "above_mw": drawn_mw - np.maximum(peak_mw, bills.initial_mw)[charge].sum(axis=1),
        }
    )
