"""The history of `ForecastErrors`, read, and matched to each step of a plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles, sorted_frames
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InputError, Problem, bad_option, listed, raise_any
from pp_reserve.system.forecast_errors import Analogues, ErrorHistory, ForecastErrors, Past, samples_of
from pp_reserve.system.horizon import HOUR, hours_of_day
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.system import System

# An ensemble has so many hours that this many lie outside the band. Two for each tail place its end.
HOURS_OUTSIDE = 4
# So many hours of the clock set two periods as far apart as one standard deviation of the forecasts does.
LIKE_ONE_DEVIATION_H = 4
# With more than this share of the history in each ensemble, a morning is no longer told from a noon.
MOST_SHARE = 0.25


def with_error_history(net: Net, system: System, options: Options, findings: Findings) -> System:
    """The elements that it covers get its root mean square as their `sigma_mw`."""
    rules = options.rules(ChanceReserve)
    if not any(rule.errors for rule in rules):
        return system
    if len({rule.errors for rule in rules}) > 1:
        raise _refusal("the rules differ in them", "Give every ChanceReserve the same ForecastErrors object")
    assert rules[0].errors
    past = read_past(net, rules[0].errors, system.horizon.times)
    places, forecast_mw, scaling = _forecasts(net, system, past)
    count = _ensemble_size(past, max(rule.probability for rule in rules), findings)
    profile_mw, is_load = forecast_mw / scaling, system.elements.table[places] == "load"
    periods = _nearest(past, profile_mw, hours_of_day(system.horizon.times, system.horizon.step_h), count)
    # Beyond the largest past forecast, the errors grow with it.
    largest_mw = np.abs(past.forecast_mw).max(axis=0)
    factor = scaling * np.maximum(np.abs(profile_mw) / np.where(largest_mw > 0, largest_mw, np.inf), 1)
    least_mw, most_mw = past.actual_mw.min(axis=(0, 1)), past.actual_mw.max(axis=(0, 1))
    low_mw = np.where(least_mw < 0, -np.inf, -forecast_mw.clip(0))
    high_mw = np.where(is_load, np.inf, (np.maximum(most_mw, largest_mw) * factor - forecast_mw).clip(0))
    analogues = Analogues(past, periods, *(values.astype(np.float32) for values in (factor, low_mw, high_mw)))
    sigma_mw = system.elements.sigma_mw.copy()
    sigma_mw[:, places] = analogues.sigma_mw
    units, loads = (
        replace(getattr(system, group), sigma_mw=sigma_mw[:, system.columns(group)]) for group in ("units", "loads")
    )
    history = ErrorHistory(analogues, np.arange(len(system.horizon))[:, None])
    return replace(system, units=units, loads=loads).with_feature(history)


def read_past(net: Net, errors: ForecastErrors, plan_times: pd.Index) -> Past:
    zone = getattr(plan_times, "tz", None)
    forecast, actual = (_powers(net, getattr(errors, side), side, zone) for side in ("forecast", "actual"))
    if alone := sorted(forecast.keys() ^ actual.keys()):
        raise _refusal(f"only the forecast or only the actual has {listed(alone)}", "Give both for each element")
    names = sorted(forecast)
    (starts, period), (_, sample) = (
        min(((own.index, _step_of(own.index)) for own in side.values()), key=lambda pair: pair[1])
        for side in (forecast, actual)
    )
    if period % sample:
        message = f"the actual's step of {sample} does not divide the forecast's of {period}"
        raise _refusal(message, "Resample the forecast to the actual's step")
    parts = period // sample
    samples = samples_of(starts, period, parts)
    forecast_mw = np.column_stack([_held(forecast[name], starts) for name in names])
    actual_mw = np.column_stack([_held(actual[name], samples) for name in names]).reshape(len(starts), parts, -1)
    if not (whole := np.isfinite(forecast_mw).all(axis=1) & np.isfinite(actual_mw).all(axis=(1, 2))).any():
        raise _refusal("the forecast and the actual have no time in common", "Give both for the same past days")
    return Past(names, starts[whole], period / HOUR, forecast_mw[whole], actual_mw[whole], int((~whole).sum()))


def _powers(net: Net, profiles: GivenProfiles, side: str, zone: object) -> dict[str, pd.Series]:
    """By element, on the plan's clock. A renewable's forecast may stand in `max_p_mw`."""
    problems: list[Problem] = []
    frames, found = sorted_frames(net, profiles, problems), {}
    raise_any(problems)
    for key in (("sgen", "max_p_mw"), ("sgen", "p_mw"), ("load", "p_mw")):
        for frame in (frame for own, frame in frames if own == key):
            times = frame.index
            if not isinstance(times, pd.DatetimeIndex) or times.hasnans or times.has_duplicates or len(times) < 2:
                remedy = "Index it by time, each once; across a clock change, give the index a time zone"
                raise _refusal(f"the {side}'s {'.'.join(key)} has no distinct times", remedy)
            if (times.tz is None) != (zone is None):
                message = f"the {side}'s times have {'a' if zone is None else 'no'} time zone, unlike the plan's"
                raise _refusal(message, "Index both alike, with tz_localize")
            frame = frame.set_axis((times.tz_convert(zone) if zone else times).as_unit("ns")).sort_index()
            for index, series in frame.items():
                try:
                    found[f"{key[0]}.{index}"] = series.astype(float)
                except (TypeError, ValueError):
                    raise _refusal(f"the {side} of {key[0]} {index} holds text", "Give numbers, or NaN") from None
    if not found:
        raise _refusal(f"the {side} has no p_mw of a load or an sgen", "Give profiles as for schedule")
    return found


def _step_of(times: pd.DatetimeIndex) -> pd.Timedelta:
    """The usual one. Longer ones are gaps."""
    lengths, counts = np.unique(np.diff(times.asi8), return_counts=True)
    return pd.Timedelta(int(lengths[counts.argmax()]))


def _held(series: pd.Series, times: pd.DatetimeIndex) -> Floats:
    """Each row holds for one step; NaN in a gap."""
    row = np.searchsorted(series.index.asi8, times.asi8, "right") - 1
    is_within = (row >= 0) & (times.asi8 - series.index.asi8[row] < _step_of(series.index).value)
    return np.where(is_within, series.to_numpy()[row], np.nan)


def _forecasts(net: Net, system: System, past: Past) -> tuple[Integers, Floats, Floats]:
    """Where the history's elements stand, their forecast by step, and the net's scaling of each."""
    elements, names = system.elements, system.elements.names
    places = np.array([names.index(name) for name in past.names])
    forecast_mw, units = elements.p_set_mw.copy(), system.columns("units")
    forecast_mw[:, units] = np.where(system.units.renewable, system.units.p_max_mw, system.units.p_set_mw)
    if (scheduled := places[np.isnan(forecast_mw[:, places]).any(axis=0)]).size:
        message = f"the plan has no forecast of {listed([names[place] for place in scheduled])}"
        raise _refusal(message, "Give the plan a p_mw profile of it, or take it out of the history")
    scaling = pd.Series([net[elements.table[place]].at[elements.index[place], "scaling"] for place in places])
    return places, forecast_mw[:, places], scaling.fillna(1).replace(0, 1).to_numpy(dtype=float)


def _ensemble_size(past: Past, probability: float, findings: Findings) -> int:
    """In periods."""
    per_period_h, least_h = min(past.period_h, 1), 2 / (1 - probability) - 1
    wanted_h = max(HOURS_OUTSIDE / (1 - probability), np.sqrt(past.hours))
    days, to_days = len(past.times) * past.period_h / 24, past.period_h / per_period_h / 24
    short = f"history of {days:.4g} days is too short for a probability of {100 * probability:g} %"
    enough = f"{np.ceil(round(HOURS_OUTSIDE / (1 - probability) / MOST_SHARE * to_days, 6)):.0f} days"
    if past.hours < least_h - 1e-6:
        most = np.floor(1e4 * max(1 - 2 / (past.hours + 1), 0)) / 1e4
        raise _refusal(f"the {short}, and shows at most {100 * most:g} %", f"Give {enough}, or lower the probability")
    if wanted_h > MOST_SHARE * past.hours + 1e-6:
        findings.warnings.append(
            f"The forecast errors' {short}: it hardly tells times of day and sizes of the forecast apart, "
            f"so reserve may fall short more often at some. Give {enough} or more."
        )
    return min(round(wanted_h / per_period_h), len(past.times))


def _nearest(past: Past, forecast_mw: Floats, hour: Floats, count: int) -> Integers:
    """Step x analogue. Each element's forecast counts as much as its errors are large."""
    size_mw, spread_mw = np.sqrt(np.square(past.error_mw).mean(axis=(0, 1))), past.forecast_mw.std(axis=0)
    scale = np.sqrt(size_mw / max(size_mw.sum(), 1e-30)) / np.where(spread_mw > 1e-9, spread_mw, np.inf)

    def places(mw: Floats, hours: Floats) -> Floats:
        clock = np.exp(2j * np.pi * hours / 24) * 24 / (2 * np.pi * LIKE_ONE_DEVIATION_H)
        return np.column_stack([(mw - past.forecast_mw.mean(axis=0)) * scale, clock.real, clock.imag])

    known, found = places(past.forecast_mw, hours_of_day(past.times, past.period_h)), []
    for wanted in np.array_split(places(forecast_mw, hour), -(-len(hour) * len(known) // 2**22)):
        distance = (np.square(known).sum(axis=1) - 2 * wanted @ known.T).round(9)
        # Among equals the latest counts, so that the choice does not hang on round-off.
        found.append(np.argpartition(distance - 1e-10 * np.linspace(0, 1, len(known)), count - 1)[:, :count])
    return np.sort(np.vstack(found).astype(np.int32))


def _refusal(message: str, remedy: str) -> InputError:
    return InputError([bad_option("errors", message, remedy)])
