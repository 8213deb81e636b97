"""A long horizon solved window by window, each starting from the state that the last one left."""

from __future__ import annotations

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats
from pp_reserve.errors import InfeasibleError, SolverError
from pp_reserve.progress import counted, report
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan
from pp_reserve.solver.master import Outcome
from pp_reserve.studies.solving import Solving, worst_status
from pp_reserve.system.billing import peak_reached_mw, running_peaks_mw
from pp_reserve.system.devices import Storage
from pp_reserve.system.horizon import duration
from pp_reserve.system.islands.moments import hours_in_state
from pp_reserve.system.products import Products
from pp_reserve.system.system import Dispatch, System

LONGEST_WHOLE_H, WINDOW_H, LOOKAHEAD_H = 31 * 24, 7 * 24, 24
# A storage that takes longer than this to empty carries energy beyond what a window sees.
SEASONAL_H = 72


def with_windows(inputs: Inputs, always: bool = False) -> Inputs:
    """Long profiles get windows of a week, unless they are quick to solve whole or need to be."""
    system, options, horizon = inputs.system, inputs.options, inputs.system.horizon
    if options.horizon is not None or len(horizon) * min(horizon.step_h, 1) <= LONGEST_WHOLE_H:
        return inputs
    storage = system.storage
    is_hard = options.network != "none" or options.covers_islanding or options.ride_through_h
    is_hard = is_hard or bool((system.units.committable & ~system.units.standby).any())
    seasonal = np.isnan(storage.p_set_mw) & (storage.e_max_mwh - storage.e_min_mwh > -SEASONAL_H * storage.p_min_mw)
    if not always and (not is_hard or seasonal.all(axis=0).any()):
        return inputs
    step = pd.Timedelta(hours=horizon.step_h).round("s")
    ahead_h = max(LOOKAHEAD_H, min(_cycle_h(storage), WINDOW_H))
    length, ahead = (step * int(horizon.steps_in(hours)) for hours in (WINDOW_H, ahead_h))
    return replace(inputs, options=replace(options, horizon=length, lookahead=ahead), automatic_windows=True)


def _cycle_h(storage: Storage) -> float:
    """The longest that a scheduled storage takes to fill and to empty. A window's end sways it so far back."""
    scheduled = np.isnan(storage.p_set_mw) & storage.available
    span_mwh, charge_mw, discharge_mw = (
        np.where(scheduled, values, 0.0).max(axis=0)
        for values in (storage.e_max_mwh - storage.e_min_mwh, storage.p_max_mw, -storage.p_min_mw)
    )
    cycles = (charge_mw > 0) & (discharge_mw > 0)
    return float((span_mwh[cycles] * (1 / charge_mw[cycles] + 1 / discharge_mw[cycles])).max(initial=0))


def solve_in_windows(inputs: Inputs) -> Plan:
    whole, options = inputs.system, inputs.options
    deadline = time.monotonic() + (options.time_limit_s or np.inf)
    total, firsts = len(whole.horizon), window_starts(inputs)
    ahead = whole.horizon.whole_steps("lookahead", duration("lookahead", options.lookahead, zero=True))
    dispatch, prices = Dispatch.idle(whole), np.empty((3, *whole.live.shape))
    evidence: dict[tuple[str, str], list[pd.DataFrame]] = {}
    extra: dict[str, float] = {}
    outcomes: list[tuple[str, float, float]] = []  # each window's status, gap, and the cost that this is a share of
    window, fills, added, needed_mwh = whole, True, [], _needed_mwh(whole)
    spans = list(zip(firsts, [*firsts[1:], total], strict=True))
    least_peak_mw = _expected_peaks_mw(inputs) if inputs.automatic_windows else np.zeros(whole.ties.available.shape)
    report(f"{len(spans)} windows")
    for first, end in counted(spans, "window"):
        steps = np.arange(first, min(end + ahead, total))
        window = _inherited(whole.at(steps), window, dispatch, first)
        peak_mw = np.maximum(window.ties.initial_peak_mw, least_peak_mw[steps])
        window = replace(window, ties=replace(window.ties, initial_peak_mw=peak_mw))
        spare_cost = sum((options.gap - gap) * size for _, gap, size in outcomes) if inputs.automatic_windows else 0.0
        state = window, dispatch.take(slice(first)), needed_mwh[steps[-1]], spare_cost
        shares_time = inputs.automatic_windows and options.time_limit_s
        solving, outcome = (
            _in_time(inputs, state, deadline, len(spans) - len(outcomes)) if shares_time else _solved(inputs, *state)
        )
        found, proof, window_prices = solving.model.read(outcome.solution)
        if not first:
            dispatch = found.map(lambda values: np.zeros((total, *values.shape[1:])))
        for name, values in vars(found).items():
            getattr(dispatch, name)[first:end] = values[: end - first]
        prices[:, first:end] = window_prices[:, : end - first]
        for key, frame in proof.items():
            evidence.setdefault(key, []).append(_kept_rows(frame, whole, first, end))
        fills &= solving.model.op.fills_reserve
        outcomes.append((outcome.status, outcome.gap, max(solving.solver.size(outcome.solution), 1e-9)))
        extra = {kind: extra.get(kind, 0.0) + cost for kind, cost in solving.extra_costs(outcome, end - first).items()}
        if solving.extension:
            added.append(solving.extension.cost_by_step(outcome.solution.x).iloc[: end - first])
        window = window.at(np.arange(end - first))
    joined = {key: pd.concat(parts) for key, parts in evidence.items()}
    statuses, gaps, sizes = zip(*outcomes, strict=True)
    gap = float(np.average(gaps, weights=sizes)) if inputs.automatic_windows else max(gaps)
    plan = make_plan(inputs, dispatch, joined, prices, worst_status(list(statuses)), gap, extra, fills)
    if added:
        plan.tables["extension", "cost"] = pd.concat(added)
    return plan


def _expected_peaks_mw(inputs: Inputs) -> Floats:
    """Step x tie: the peak that its billing period will have anyway, so that no window pays to stay below it.

    It is that of the period's linear relaxation, without the network and the reserve.
    """
    whole, ties = inputs.system, inputs.system.ties
    plain = replace(inputs.options, network="none", reserve=(), extend=None, horizon=None, voltage_penalty=0)
    found, charged = np.zeros(ties.available.shape), ties.peak_price_per_mw > 0
    periods = ties.billing_period[:, charged].min(axis=1) if charged.any() else np.zeros(0)
    for period in np.unique(periods):
        steps = np.flatnonzero(periods == period)
        solving = Solving(Inputs(inputs.net, inputs.profiles, plain, _with_soft_end(whole.at(steps))))
        with suppress(SolverError):
            if solution := solving.solver.solve_freely(relaxed=True):
                op = solving.model.op
                p_mw = op.program.values(op.part("ties").p_mw, solution.x)
                found[steps] = np.where(charged, np.maximum(*running_peaks_mw(ties.billing_period[steps], p_mw)), 0)
    return found


def _needed_mwh(whole: System) -> Floats:
    """Step x storage: what a window must leave for the withdrawals that it does not see. NaN where there are none."""
    storage = whole.storage
    if not (withdrawn := storage.withdrawal_mw.any(axis=0)).any():
        return np.broadcast_to(np.nan, storage.e_min_mwh.shape)
    floor = whole.energy_limits_mwh[0].copy()
    floor[-1] = np.fmax(floor[-1], np.where(np.isnan(storage.final_price_per_mwh), storage.final_e_mwh, np.nan))
    return np.where(withdrawn, storage.needed_mwh(floor, whole.horizon.step_h), np.nan)


def _in_time(
    inputs: Inputs, state: tuple[System, Dispatch, Floats, float], deadline: float, windows_left: int
) -> tuple[Solving, Outcome]:
    """A window has its share of the time that is left, and all of that if its plan is not valid by then.

    Only one that has found no plan at all gets the whole limit.
    """
    least_s, found = (inputs.options.time_limit_s or np.inf) / len(window_starts(inputs)), None
    given_s = 0.0
    for sharers in (windows_left, 1):
        if (limit_s := max((deadline - time.monotonic()) / sharers, least_s)) <= given_s:
            break
        given_s = limit_s
        with suppress(SolverError):
            found = solving, outcome = _solved(
                replace(inputs, options=replace(inputs.options, time_limit_s=limit_s)), *state
            )
            if not (outcome.solution.violated and solving.solver.late):
                break
    return found or _solved(inputs, *state)


def _solved(
    inputs: Inputs, window: System, past: Dispatch, needed_mwh: Floats, spare_cost: float
) -> tuple[Solving, Outcome]:
    """Only the last window must meet the storage's end target."""
    first = len(past.p_mw)

    def solved(system: System) -> tuple[Solving, Outcome]:
        solving = Solving(replace(inputs, system=system), whole=(inputs.system, past))
        solving.solver.spare_cost = spare_cost
        return solving, solving.solve()

    if first + len(window.horizon) == len(inputs.system.horizon):
        try:
            return solved(window)
        except InfeasibleError:
            # Earlier windows may have put the target out of reach; the checker will say so.
            if not first:
                raise
    elif not np.isnan(needed_mwh).all():
        least_mwh = np.minimum(needed_mwh, window.storage.reach_mwh(window.horizon.step_h)[1][-1])
        bound = replace(window, storage=replace(window.storage, least_final_e_mwh=least_mwh))
        with suppress(InfeasibleError):  # the net cannot charge it so far; the checker will say what that leads to
            return solved(_with_soft_end(bound))
    return solved(_with_soft_end(window))


def _kept_rows(frame: pd.DataFrame, whole: System, first: int, end: int) -> pd.DataFrame:
    """A window's evidence without its lookahead, numbered by the steps of the whole."""
    if frame.index.nlevels == 1:
        return frame.iloc[: end - first]
    frame = frame.set_axis(frame.index.set_levels(frame.index.levels[0] + first, level="step"))
    step = frame.index.get_level_values("step")
    if "moment" in frame.index.names and not whole.remembers:
        return frame[
            (step < end) & ((frame.index.get_level_values("moment") != "end") | (step == len(whole.horizon) - 1))
        ]
    return frame[step < end]


def window_starts(inputs: Inputs) -> list[int]:
    """A window ends where units may switch and no block of a sale is open, so it can be a little longer than asked."""
    horizon, options = inputs.system.horizon, inputs.options
    length = horizon.whole_steps("horizon", duration("horizon", options.horizon))
    firsts, may_open = [0], horizon.boundaries(duration("commitment_step", options.commitment_step))
    if products := inputs.system.feature(Products):
        may_open = may_open & products.opens.all(axis=1)
    for step in np.flatnonzero(may_open):
        if step >= firsts[-1] + length:
            firsts.append(int(step))
    return firsts


def _inherited(window: System, before: System, dispatch: Dispatch, first: int) -> System:
    """The window with the state at the end of the kept part of the one `before` it."""
    if not first:
        return window
    past = dispatch.map(lambda values: values[first - len(before.horizon) : first])
    units, stores, ties = map(before.columns, ("units", "storage", "ties"))
    on, p_mw = past.on[:, units] > 0.5, past.p_mw[-1]
    hours = hours_in_state(before, on)[-1] + before.horizon.step_h
    period = window.ties.billing_period
    peak_mw = np.where(period == period[0], peak_reached_mw(before.ties, past.p_mw[:, ties], period[0]), 0.0)
    storage_mw = np.where(before.storage.available[-1], p_mw[stores], np.nan)
    return replace(
        window,
        units=replace(window.units, initial_on_h=np.where(on[-1], hours, -hours), initial_p_mw=p_mw[units]),
        storage=replace(window.storage, initial_e_mwh=past.e_mwh[-1, stores], initial_p_mw=storage_mw),
        ties=replace(window.ties, initial_p_mw=p_mw[ties], initial_peak_mw=peak_mw),
    )


def _with_soft_end(window: System) -> System:
    """Each window aims at the final state of charge, so that it does not empty the storage for the next one.

    The aim is a price just above any that the window offers. It gives way to requirements and to load.
    """
    elements, storage = window.elements, window.storage
    largest_mw = np.minimum(np.abs([elements.p_min_mw, elements.p_max_mw]).max(axis=(0, 1)), window.scale_mw)
    slopes = [
        np.abs(curve.slopes).max() + 2 * curve.quadratic * mw
        for curve, mw in zip(elements.curve, largest_mw, strict=True)
        if curve
    ]
    tariffs = np.abs([window.ties.buy_price_per_mwh, window.ties.sell_price_per_mwh])
    own_cost = max(slopes, default=0) + np.abs(window.units.cost_per_mwh).max(initial=0)
    dearest = max(own_cost, tariffs.max(initial=0), 1e-3) + storage.wear_cost_per_mwh.max(axis=0)
    shedding = np.nanmin(window.loads.shed_cost_per_mwh, initial=np.inf)
    price = np.minimum(1.5 * dearest / storage.efficiency_charge, 0.9 * shedding * storage.efficiency_discharge)
    return replace(window, storage=replace(storage, final_price_per_mwh=np.fmin(storage.final_price_per_mwh, price)))
