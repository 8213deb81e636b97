"""The periods that a design is chosen on, and their costs as those of a year."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers
from pp_reserve.measures.costs import costs_by_step
from pp_reserve.model.model import Model
from pp_reserve.model.sizing import Period
from pp_reserve.solver.master import Outcome
from pp_reserve.system.billing import Bills, is_monthly
from pp_reserve.system.devices import Ties
from pp_reserve.system.scenarios import typical_days
from pp_reserve.system.system import System, renewable_mw


class WeightedSpan(NamedTuple):
    """Steps of the profiles, and how often a year they occur."""

    first: int
    length: int
    weight: float

    def of(self, system: System, ahead_h: float) -> Period:
        if self.length == len(system.horizon):
            return Period(system, self.weight)
        steps = self.first + np.arange(self.length + int(system.horizon.steps_in(ahead_h)))
        ahead = system.at(steps % len(system.horizon)) if ahead_h else None
        return Period(_with_target_in_reach(system.at(steps[: self.length])), self.weight, ahead)


def _with_target_in_reach(day: System) -> System:
    """A vehicle that is back late cannot end this day as it ends the profiles."""
    storage = day.storage
    if not storage.drains.any():
        return day
    least, most = storage.reach_mwh(day.horizon.step_h)
    final = np.where(storage.drains, np.clip(storage.final_e_mwh, least[-1], most[-1]), storage.final_e_mwh)
    return replace(day, storage=replace(storage, final_e_mwh=final))


def day_of_step(system: System) -> Integers:
    return (np.arange(len(system.horizon)) * system.horizon.step_h / 24 + 1e-9).astype(int)


def typical_spans(
    system: System, repeats: float, count: int, seed: int, failed: Counter[int], operated: Sequence[Floats]
) -> list[WeightedSpan]:
    """Real days that stand for the profiles, and for the `operated` costs by step. The `failed` ones are among them.

    One that has failed more than once begins that many days early, since what came before it must matter.
    """
    length = system.horizon.whole_steps("days", pd.Timedelta(days=1))
    days = len(system.horizon) // length
    if days <= count:
        return [WeightedSpan(0, len(system.horizon), repeats)]
    supply = renewable_mw(system)
    buy, sell = system.ties.buy_price_per_mwh, system.ties.sell_price_per_mwh
    others = system.units.cost_per_mwh, system.storage.withdrawal_mw, sell[:, (sell != buy).any(axis=0)]
    varying = [own[:, np.ptp(own, axis=0) > 0] for own in (*others, *(cost[:, None] for cost in operated))]
    series = np.hstack([system.demand_mw, supply[:, supply.any(axis=0)], buy, *varying])
    series = (series / np.maximum(np.abs(series).max(axis=0), 1e-12))[: days * length].reshape(days, length, -1)
    tries = Counter({min(day, days - 1): times for day, times in sorted(failed.items())})
    # Clusters may pass over the one day with the highest load, or with a spike in a price.
    highest = (
        np.column_stack([system.demand_mw.sum(axis=1), buy, sell])[: days * length]
        .reshape(days, length, -1)
        .max(axis=1)
    )
    extremes = highest.argmax(axis=0)[np.ptp(highest, axis=0) > 0].tolist()
    picked, shares = typical_days(series, count, seed, [*extremes, *tries])
    spans = []
    for day, share in zip(picked.tolist(), shares.tolist(), strict=True):
        first = max(day - max(tries[day] - 1, 0), 0) * length
        # The steps after the last whole day belong to it, if they have failed.
        end = len(system.horizon) if day == days - 1 and days in failed else (day + 1) * length
        spans.append(WeightedSpan(first, end - first, share * repeats * len(system.horizon) / (end - first)))
    return spans


def period_costs(model: Model, outcome: Outcome) -> pd.Series:
    op, x = model.op, outcome.solution.x
    share = op.program.values(op.built.units, x)
    units = op.system.units
    curves = [own and own.scaled(built) for own, built in zip(units.curve, share, strict=True)]
    p_max_mw = np.where(units.renewable, units.p_max_mw * share, units.p_max_mw)
    system = replace(op.system, units=replace(units, p_max_mw=p_max_mw, curve=np.array(curves, dtype=object)))
    vm_pu = model.network.flow(x).vm_pu if model.network and op.options.voltage_penalty else None
    by_step = costs_by_step(system, op.options, model.dispatch(x), vm_pu)
    return pd.Series({kind: values.sum() for kind, values in by_step.items()})


def period_load_mwh(model: Model, outcome: Outcome) -> float:
    op = model.op
    drawn_mw = (
        op.program.values(op.part("loads").p_mw, outcome.solution.x).clip(0).sum() + op.system.fixed_mw.clip(0).sum()
    )
    return float(drawn_mw * op.step_h)


def yearly_costs(costs: list[pd.Series], weights: list[float]) -> pd.Series:
    """The peak is paid once a year, however often its period occurs."""
    table = pd.DataFrame(costs)
    yearly = table.T @ np.array(weights)
    yearly["peak"] = table["peak"].max()
    return yearly


def with_monthly_peaks(yearly: pd.Series, whole: System, imports: list[tuple[Ties, Floats]]) -> pd.Series:
    """With twelve charges for a tie that has them. `imports` has each period's ties, and their powers."""
    if not is_monthly(whole.ties):
        return yearly
    bills, found, peak_mw = Bills.of(whole.ties), yearly.copy(), peaks_mw(whole, imports)
    eased, in_full = bills.times_a_year(whole.horizon)
    found["peak"] = bills.price_per_mw @ (eased * (peak_mw - bills.initial_mw).clip(0) + in_full * peak_mw)
    return found


def peaks_mw(whole: System, imports: list[tuple[Ties, Floats]]) -> Floats:
    """By charge."""
    bills = Bills.of(whole.ties)
    found = np.zeros(len(bills.keys))
    for ties, p_mw in imports:
        np.maximum.at(found, bills.covering(ties), p_mw)
    return found
