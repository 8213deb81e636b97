"""Made-up days to dispatch: the forecast with its stated errors and outages."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Floats, unset_to
from pp_reserve.errors import raise_any
from pp_reserve.measures.tables import Tables
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.system.declared import Positive, problems_of
from pp_reserve.system.devices import error_sources
from pp_reserve.system.forecast_errors import Ensemble
from pp_reserve.system.horizon import Duration, duration
from pp_reserve.system.interpolation import interpolated
from pp_reserve.system.system import System


def sample_actuals(
    plan: Plan,
    seed: int = 0,
    *,
    step: Duration = "5min",
    repair_h: Positive = 1,
    persistence_h: float = 0,
    interpolate: bool = True,
) -> dict[tuple[str, str], pd.DataFrame]:
    """Profiles for `dispatch`, drawn from the net's `forecast_error` and `forced_outage_rate`.

    Errors are normal, shared within each `error_group`, and correlated as the plan's ChanceReserve says; no sgen goes
    beyond its rating. With the plan's `ForecastErrors`, they are drawn from that history instead. A unit is out
    for the share of the time that its outage rate gives.

    Args:
        seed: Of the random numbers.
        repair_h: The mean length of an outage.
        persistence_h: An error fades to 1/e in this time. With 0 it is new in each step.
        interpolate: The forecast runs along straight lines between the plan's steps, as a dispatcher takes it to.
    """
    require_plan(plan)
    raise_any(problems_of(sample_actuals, locals()))
    inputs = internals(plan).inputs
    horizon, within = inputs.system.horizon.finer(duration("step", step))
    system = replace(inputs.system.at(within), horizon=horizon)
    errors, outages = np.random.default_rng(seed).spawn(2)
    memory = np.exp(-horizon.step_h / persistence_h) if persistence_h else 0.0
    parts = len(horizon) // len(inputs.system.horizon) if interpolate else 1
    actuals = _powers(system, inputs.net, inputs.options.correlation, memory, parts, errors)
    actuals |= _outages(system, repair_h, outages)
    return {key: frame for key, frame in actuals.items() if frame.shape[1]}


def _powers(
    system: System, net: Net, correlation: float, memory: float, parts: int, random: np.random.Generator
) -> Tables:
    """`memory` is the correlation from step to step, and `parts` the steps over which the forecast is interpolated."""
    units, times, found = system.units, system.horizon.times, {}
    past_mw = _past_errors_mw(system, memory, random)
    forecasts = np.where(units.renewable, units.p_max_mw, np.where(units.can_trip, np.nan, units.p_set_mw))
    for table, kind, forecast in (("load", "loads", system.loads.p_set_mw), ("sgen", "units", forecasts)):
        group = getattr(system, kind)
        members = (group.table == table) & ~np.isnan(forecast).any(axis=0)
        forecast, draws = forecast[:, members], _persistent(random, (len(times), members.sum() + 1), memory)
        # A past error is measured from the forecast of its period, so it has the ramp within that already.
        as_before_mw = forecast + past_mw[:, system.columns(kind)][:, members]
        own = draws[:, 1 + error_sources(group.error_group[members])]
        sigmas = np.sqrt(correlation) * draws[:, :1] + np.sqrt(1 - correlation) * own
        runs = group.available[::parts, members]
        forecast, sigma_mw = (
            interpolated(values[::parts], parts, runs) for values in (forecast, group.sigma_mw[:, members])
        )
        p_mw = unset_to(as_before_mw, np.maximum(forecast + sigmas * sigma_mw, np.minimum(forecast, 0)))
        rated_mw = np.sqrt((group.sn_mva**2 - np.nan_to_num(group.q_set_mvar) ** 2).clip(0))[:, members]
        p_mw = np.minimum(p_mw, np.maximum(rated_mw, forecast))
        # Actuals are profiles, which the net's scaling applies to.
        scaling = net[table]["scaling"].reindex(group.index[members]).fillna(1).replace(0, 1).to_numpy(dtype=float)
        found[table, "p_mw"] = pd.DataFrame(p_mw / scaling, times, list(group.index[members]))
    return found


def _persistent(random: np.random.Generator, shape: tuple[int, int], memory: float) -> Floats:
    """Standard normal draws, each with this correlation to the one above it."""
    draws = random.standard_normal(shape)
    for step in range(1, len(draws) * bool(memory)):
        draws[step] = memory * draws[step - 1] + np.sqrt(1 - memory**2) * draws[step]
    return draws


def _past_errors_mw(system: System, memory: float, random: np.random.Generator) -> Floats:
    """Step x element: one member of each step's ensemble, whose rank persists. NaN for those without a history."""
    found = np.full(system.zone.shape, np.nan)
    if ensemble := Ensemble.of(system, 0):
        known, sign = ensemble.known, system.elements.sign
        for step, share in enumerate(ndtr(_persistent(random, (len(found), 1), memory))[:, 0]):
            members_mw = ensemble.members_mw(step)[:, : len(known)]
            member = np.argsort(members_mw.sum(axis=1), kind="stable")[
                min(int(share * ensemble.size), ensemble.size - 1)
            ]
            found[step, known] = sign[known] * members_mw[member]
    return found


def _outages(system: System, repair_h: float, random: np.random.Generator) -> Tables:
    units, horizon = system.units, system.horizon
    rate, repair = np.minimum(units.forced_outage_rate, 0.999) * units.can_trip, min(horizon.step_h / repair_h, 1)
    chance = random.random((len(horizon), len(units)))
    out = chance < rate
    for step in range(1, len(horizon)):
        out[step] = np.where(out[step - 1], chance[step] >= repair, chance[step] < repair * rate / (1 - rate))
    in_service = pd.DataFrame(units.available & ~out, horizon.times, list(units.index))
    return {(table, "in_service"): in_service.loc[:, (units.table == table) & (rate > 0)] for table in ("gen", "sgen")}
