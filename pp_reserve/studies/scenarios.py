"""Weighted wind and PV days from a weather record."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd
from scipy import stats

from pp_reserve.arrays import Floats
from pp_reserve.errors import Problem, bad_option, raise_any
from pp_reserve.system.declared import Count, problems_of
from pp_reserve.system.scenarios import Scenarios, clusters, typical_days
from pp_reserve.system.weather import Panel, Turbine

HOURS = pd.RangeIndex(24, name="hour")
QUANTILES = (np.arange(4000) + 0.5) / 4000
WIND_STATES, SUN_STATES = 6, 4
LEAST_DAYS = 7


def scenarios(
    wind_speed: pd.Series | None = None,
    irradiance: pd.Series | None = None,
    temperature: pd.Series | None = None,
    *,
    days: Count = 10,
    method: Literal["sampled", "days"] = "sampled",
    draws: Count = 2000,
    seed: int = 0,
    turbine: Turbine | None = None,
    panel: Panel | None = None,
    others: pd.DataFrame | None = None,
) -> Scenarios:
    """Weighted days with the per-unit series "wind" and "pv", for sgens that name them in their `profile` column.

    Args:
        wind_speed: In m/s, by time. Like the other series, it is averaged to hours.
        irradiance: In W/m².
        temperature: In °C (default 25).
        days: The number of days to give.
        method: "sampled" fits a distribution to each hour, draws `draws` days and reduces them by k-means. Its hours
            are independent, so it has no long calms. "days" picks real days of the record, which do.
        draws: The number of days that "sampled" draws.
        seed: Of the draws and the clustering.
        others: With "days", further profiles by time, such as loads, that go along with the days.
    """
    record = _hourly(wind_speed, irradiance, temperature, others)
    problems = problems_of(scenarios, locals())
    if others is not None and method == "sampled":
        problems.append(bad_option("others", "sampled days have no dates to take them from", 'Use method="days"'))
    raise_any(problems)
    turbine, panel = turbine or Turbine(), panel or Panel()
    if method == "days":
        return _real_days(record, turbine, panel, days, seed)

    random, fits, drawn = np.random.default_rng(seed), [], {}
    for hour, seen in record.groupby(record.index.hour):
        fit: dict[str, float] = {}
        if "wind_speed" in record:
            speeds = _weibull_quantiles(seen["wind_speed"].to_numpy(), fit)
            drawn["wind", hour] = _roulette(speeds, turbine(speeds), WIND_STATES, draws, random)
        if "irradiance" in record:
            light = _beta_quantiles(seen["irradiance"].to_numpy(), fit)
            drawn["pv", hour] = _roulette(light, panel(light, seen["temperature"].mean()), SUN_STATES, draws, random)
        fits.append(fit)
    table = pd.DataFrame(drawn)
    groups = table.groupby(clusters(table.to_numpy(), days, seed))
    profiles = [mean.unstack(0).set_axis(HOURS) for _, mean in groups.mean().iterrows()]
    return Scenarios(profiles, groups.size().to_numpy() / draws, pd.DataFrame(fits, HOURS))


def _hourly(
    wind_speed: pd.Series | None,
    irradiance: pd.Series | None,
    temperature: pd.Series | None,
    others: pd.DataFrame | None,
) -> pd.DataFrame:
    """The weather, checked and averaged to hours."""
    given = {"wind_speed": wind_speed, "irradiance": irradiance, "temperature": temperature}
    given |= {} if others is None else dict(pd.DataFrame(others).items())
    if wind_speed is None and irradiance is None:
        raise_any([bad_option("wind_speed", "there is no weather", "Give wind_speed, irradiance or both")])
    ranges = {"wind_speed": (0, 120, "m/s"), "irradiance": (-10, 2000, "W/m²"), "temperature": (-90, 70, "°C")}
    problems, columns = [], {}
    for name, series in given.items():
        if series is None:
            continue
        if not isinstance(series, pd.Series) or not isinstance(series.index, pd.DatetimeIndex):
            problems.append(Problem(name, None, None, "it is no Series by time", "Give it a DatetimeIndex"))
            continue
        low, high, unit = ranges.get(name, (-np.inf, np.inf, "its unit"))
        if (bad := ~pd.to_numeric(series, errors="coerce").between(low, high)).any():
            message = f"it holds {series[bad].iloc[0]} at {series.index[bad][0]}"
            problems.append(Problem(name, None, None, message, f"Give a number in {unit} for every time"))
        elif name == "irradiance" and 0 < series.max() < 2:
            problems.append(Problem(name, None, None, "it looks like kW/m²", "Multiply it by 1,000"))
        else:
            columns[name] = series.astype(float).resample("h").mean()
    if len({series.index.tz is None for series in columns.values()}) > 1:
        problems.append(bad_option("wind_speed", "some series have a time zone and some have none", "Index all alike"))
    raise_any(problems)
    record = pd.DataFrame(columns)
    for name in record.columns[record.isna().any()]:
        problems.append(
            Problem(name, None, None, f"it has no value for {record[name].isna().idxmax()}", "Fill the gap")
        )
    if len(record) < 24 * LEAST_DAYS:
        problems.append(
            bad_option("wind_speed", f"{len(record)} hours are too few", f"Give at least {LEAST_DAYS} days")
        )
    raise_any(problems)
    return record if "temperature" in record else record.assign(temperature=25.0)


def _weibull_quantiles(speeds: Floats, fit: dict[str, float]) -> Floats:
    """A Weibull distribution has no calms, so their share is counted beside it."""
    windy = speeds[speeds > 0]
    calm = 1 - len(windy) / len(speeds)
    fit |= {"calm_share": calm, "weibull_shape": np.nan, "weibull_scale": np.nan}
    if len(windy) < 3 or np.ptp(windy) < 1e-9:
        return np.quantile(speeds, QUANTILES)
    shape, _, scale = stats.weibull_min.fit(windy, 2.0, floc=0, scale=windy.mean())
    fit |= {"weibull_shape": shape, "weibull_scale": scale}
    return stats.weibull_min.ppf((QUANTILES - calm).clip(0) / (1 - calm), shape, scale=scale)


def _beta_quantiles(irradiance: Floats, fit: dict[str, float]) -> Floats:
    """By moments, which keeps the mean. The scale is 1,000 W/m² unless the record goes higher."""
    light = irradiance.clip(0)
    top = max(1000.0, light.max())
    mean, variance = light.mean() / top, light.var() / top**2
    fit |= {"beta_a": np.nan, "beta_b": np.nan, "irradiance_scale": top}
    if variance < 1e-12 or variance >= mean * (1 - mean) * (1 - 1e-9):
        return np.quantile(light, QUANTILES)
    concentration = mean * (1 - mean) / variance - 1
    fit |= {"beta_a": mean * concentration, "beta_b": (1 - mean) * concentration}
    return top * stats.beta.ppf(QUANTILES, mean * concentration, (1 - mean) * concentration)


def _roulette(weather: Floats, power: Floats, states: int, draws: int, random: np.random.Generator) -> Floats:
    """Cut the weather into equally wide states, and spin. A state's power is its mean, which keeps the energy."""
    state = np.digitize(weather, np.linspace(weather.min(), np.quantile(weather, 0.995), states + 1)[1:-1])
    count = np.bincount(state)
    # Evenly spaced pointers in random order give each state its exact share of the draws.
    pointers = (random.permutation(draws) + random.random(draws)) / draws
    return (np.bincount(state, power) / np.maximum(count, 1))[np.searchsorted(np.cumsum(count) / len(state), pointers)]


def _real_days(record: pd.DataFrame, turbine: Turbine, panel: Panel, count: int, seed: int) -> Scenarios:
    table = record.drop(columns=["wind_speed", "irradiance", "temperature"], errors="ignore")
    if "wind_speed" in record:
        table["wind"] = turbine(record["wind_speed"])
    if "irradiance" in record:
        table["pv"] = panel(record["irradiance"], record["temperature"])
    # Days with a clock change, and broken ones at either end, cannot stand for others.
    days = np.array([day.to_numpy() for _, day in table.groupby(table.index.date) if len(day) == 24])
    picked, weights = typical_days(days / np.maximum(np.abs(days).max(axis=(0, 1)), 1e-12), count, seed)
    return Scenarios([pd.DataFrame(days[day], HOURS, table.columns) for day in picked], weights)
