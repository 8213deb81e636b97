"""A new plan for the rest of the day, from the state that a dispatcher has measured."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.profiles.align import Profiles, align_frame
from pp_reserve.adapters.profiles.forms import GivenProfiles, sorted_frames
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.adapters.rest_of_day import Standing, net_as_it_stands, with_outages
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import Problem, held_warnings, listed, raise_any, warn
from pp_reserve.features.taps.measures import tap_tables
from pp_reserve.physics.sales import SOLD
from pp_reserve.results.dispatcher_state import StepRecord
from pp_reserve.results.plan import Plan
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.sales import KeptSales
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.system.horizon import HOUR, Horizon
from pp_reserve.system.interpolation import interpolated
from pp_reserve.system.products import Products, ReserveProduct
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Times the day's highest price: what it costs to end short of the planned energy.
FINAL_PRICE_FACTOR = 2
# By table, index and column: values for the day's last dispatch steps.
Forecasts = dict[tuple[str, Any, str], Floats]


def rest_of_the_day(
    inputs: Inputs,
    problem: DispatchProblem,
    history: list[StepRecord],
    state: State,
    newer: Forecasts,
    out_for_h: float,
) -> Plan:
    """In the longest steps that fit the plan's, the present moment, and the times that units take to start."""
    system, first = problem.system, len(history)
    parts = round(inputs.system.horizon.step_h / system.horizon.step_h)
    stride = math.gcd(first, parts)
    elements, units, columns, last = system.elements, system.units, system.columns("units"), history[-1]
    tripped = elements.available[first - 1] & ~last["available"]
    is_tie, zone = elements.table == "ext_grid", system.zone[first - 1]
    islanded = np.isin(zone, zone[is_tie & tripped]) & ~np.isin(zone, zone[is_tie & last["available"]])
    released = units.standby & islanded[columns] & (state.fuel > 0)
    idle = units.committable & (released | ~units.standby) & ~state.on[columns]
    for delay_h in system.units.startup_time_min[idle] / 60:
        stride = math.gcd(stride, int(system.horizon.steps_in(delay_h)) if delay_h else 0)
    steps = np.arange(first, len(system.horizon), stride)
    times = (
        system.horizon.times[steps]
        if isinstance(system.horizon.times, pd.DatetimeIndex)
        else pd.RangeIndex(first // stride, first // stride + len(steps))
    )
    horizon = Horizon(times, system.horizon.step_h * stride)
    if positions := tap_tables(inputs.system):  # the dispatcher's network has the first plan's positions
        frames = dict(inputs.profiles.frames)
        for key, frame in positions.items():
            frames[key] = pd.concat([frames.get(key), frame], axis=1)
        inputs = replace(
            inputs, profiles=replace(inputs.profiles, frames=frames), options=replace(inputs.options, taps="fixed")
        )
    smooth = problem.tracking.interpolate and problem.fitting(state.misfit_mw2) is not problem.held
    profiles = _forecast(inputs, horizon, parts // stride, first // stride, smooth, newer, stride)

    ahead_h = (np.arange(len(steps)) * horizon.step_h)[:, None]
    out = tripped & (ahead_h < out_for_h)
    out[:, columns] |= released & (ahead_h >= out_for_h)
    # A start that was not planned takes its time.
    waits_h = units.startup_time_min / 60 - np.nan_to_num(state.called_h)
    unplanned = idle & ~problem.unit_on[steps]
    out[:, columns] |= unplanned & (ahead_h < waits_h - 1e-9)
    profiles = with_outages(profiles, system, elements.available[steps], out)

    storage = system.storage
    now = standing(problem, state, last, first)._replace(
        e_mwh=np.clip(state.e_mwh, np.where(storage.drains, 0, storage.e_min_mwh[first]), storage.e_max_mwh[first]),
        final_e_mwh=_final_e_mwh(problem.fitting(state.misfit_mw2), state, first),
        shed_cost_per_mwh=problem.tracking.unserved_cost_per_mwh,
        released=released,
    )
    # A unit that waits for its start could otherwise not run before the next of the plan's steps.
    plan_step = (
        None
        if (unplanned & (waits_h > 1e-9)).any() and tripped.any()
        else (inputs.system.horizon.step_h * HOUR).round("s")
    )
    options = replace(
        inputs.options,
        extend=None,
        step=None,
        products=_products_sold(inputs, problem, steps),
        commitment_step=inputs.options.commitment_step or plan_step,
    )
    with held_warnings():  # they were given for the first plan
        again = read_inputs(net_as_it_stands(inputs, now), profiles, options, needs_costs=False)
    return _keeping(problem.sales, again, steps) if problem.sales else solve_plan(with_windows(again))


def _keeping(sales: KeptSales, inputs: Inputs, steps: Integers) -> Plan:
    """What a holder that is out had sold moves to others where that pays. The rest is owed."""
    system, products = inputs.system, inputs.system.feature(Products)
    assert products
    owed_mw = sales.owed_mw(steps, system)
    system = system.with_feature(replace(products, accepted_mw=sales.sold_mw[steps], owed_mw=owed_mw))
    plan = solve_plan(with_windows(replace(inputs, system=system)))
    short_mw = (owed_mw - plan[SOLD]).max()
    if len(short_mw := short_mw[short_mw > RELATIVE_TOLERANCE * system.scale_mw]):
        warn(
            f"The new plan cannot keep all of {listed(short_mw.index)}. Up to {short_mw.max():.4g} MW stay with their "
            "first holders, beside that plan."
        )
    return plan


def _products_sold(inputs: Inputs, problem: DispatchProblem, steps: Integers) -> list[ReserveProduct]:
    """Priced for these dispatch steps. The bids are made, and what is left of one may be of any size."""
    if not (problem.sales and (products := problem.system.feature(Products))):
        return []
    return [
        replace(own, price=price.tolist(), block=None, min_mw=0, increment_mw=None)
        for own, price in zip(inputs.options.products, products.price[steps].T, strict=True)
    ]


def standing(problem: DispatchProblem, state: State, last: StepRecord, step: int) -> Standing:
    """The state after the `last` step, for a new plan. Its peaks are those of the billing period of this `step`."""
    system = problem.system
    prices = np.abs([problem.track.energy_price, system.ties.buy_price_per_mwh.max(axis=1, initial=0)])
    return Standing(
        p_mw=np.where(state.on & np.isnan(last["given_mw"]), state.p_mw, np.nan),
        on=state.on,
        hours=state.hours,
        e_mwh=state.e_mwh,
        final_e_mwh=system.storage.final_e_mwh,
        final_price_per_mwh=FINAL_PRICE_FACTOR * max(float(prices.max()), 1),
        peak_mw=np.maximum(state.peak_mw, system.ties.initial_peak_mw[step]),
        shed_cost_per_mwh=None,
        released=np.zeros(len(system.units), dtype=bool),
    )


def _final_e_mwh(problem: DispatchProblem, state: State, first: int) -> Floats:
    """The first plan's, less what only a higher peak could bring back. That energy was spent to avoid one."""
    system, final_mwh = problem.system, problem.first_track.e_after_mwh[-1]
    charged = system.zone[first, system.columns("ties")][system.ties.peak_price_per_mw > 0]
    yields = np.isin(system.zone[first, system.columns("storage")], charged) & np.isnan(
        system.storage.final_price_per_mwh
    )
    within_reach_mwh = problem.track.e_after_mwh[-1] + state.e_mwh - problem.needed_mwh[first - 1]
    return np.where(
        yields, np.minimum(final_mwh, np.maximum(within_reach_mwh, system.storage.e_min_mwh[-1])), final_mwh
    )


def _forecast(
    inputs: Inputs, horizon: Horizon, parts: int, first: int, smooth: bool, newer: Forecasts, stride: int
) -> Profiles:
    frames = {}
    for key, frame in inputs.profiles.frames.items():
        runs = np.full(frame.shape, smooth and key[1] in ("p_mw", "q_mvar") and key[0] in ("load", "sgen"))
        frames[key] = pd.DataFrame(interpolated(frame.to_numpy(), parts, runs)[first:], horizon.times, frame.columns)
    for (table, index, column), values in newer.items():
        frame = frames.setdefault((table, column), pd.DataFrame(index=horizon.times))
        frame[index] = values[-len(horizon) * stride :].reshape(-1, stride).mean(axis=1)
    return Profiles(horizon, frames)


def read_forecasts(inputs: Inputs, problem: DispatchProblem, first: int, given: GivenProfiles) -> Forecasts:
    """From this dispatch step on. Numbered rows are the steps of the first plan."""
    fine, coarse, within = problem.system.horizon, inputs.system.horizon, problem.within[first:]
    horizon, rows = Horizon(fine.times[first:], fine.step_h), np.arange(len(within))
    if not isinstance(fine.times, pd.DatetimeIndex):
        horizon, rows = Horizon(coarse.times[within[0] :], coarse.step_h), within - within[0]
    problems: list[Problem] = []
    frames = [
        (key, align_frame(key, frame, horizon, problems)) for key, frame in sorted_frames(inputs.net, given, problems)
    ]
    raise_any(problems)
    return {
        (table, int(index), column): frame[index].to_numpy()[rows]
        for (table, column), frame in frames
        for index in frame
    }
