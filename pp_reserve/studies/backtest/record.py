"""The forecast and the actuals of a backtest, checked against each other and cut into days."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.errors import InputError, Problem, bad_option, nearest, raise_any, warn
from pp_reserve.studies.dispatch.replay import aligned_actuals, unmeasured_tables
from pp_reserve.system.declared import problems_of
from pp_reserve.system.forecast_errors import ErrorHistory
from pp_reserve.system.horizon import HOUR, Horizon
from pp_reserve.system.options import Options
from pp_reserve.system.products import Products
from pp_reserve.system.tracking import Tracking


@dataclass(frozen=True, eq=False)
class Record:
    inputs: Inputs  # of all days together
    actuals: Profiles  # in dispatch steps, on the forecast's clock
    tracking: Tracking

    @property
    def days(self) -> list[slice]:
        """The plan's steps that begin on each date of the forecast's clock."""
        dates = self.inputs.system.horizon.days
        firsts = np.flatnonzero(np.diff(dates, prepend=dates[0] - 1)).tolist()
        return [slice(first, after) for first, after in pairwise([*firsts, len(dates)])]

    def forecast_of(self, day: slice) -> Profiles:
        return _cut(self.inputs.profiles, day)

    def actuals_of(self, day: slice) -> Profiles:
        parts = len(self.actuals.horizon) // len(self.inputs.system.horizon)
        return _cut(self.actuals, slice(day.start * parts, day.stop * parts))


def read_record(
    net: Net, forecast: GivenProfiles, actuals: GivenProfiles, settings: Mapping[str, Any] | None, options: Options
) -> Record:
    """All days are read here, so that a fault in the last does not wait for the others to be solved."""
    tracking, settings = _tracking(settings), settings or {}
    if options.taps == "controllers":
        message = "tap controllers would act on the actual voltages, which the dispatcher cannot follow"
        raise_any([bad_option("taps", message, 'Use taps="scheduled", or give the tap_pos as a profile')])
    raise_any(options.problems() if options.switching != "fixed" else [])
    inputs = replace(read_inputs(net, forecast, replace(options, switching="fixed")), options=options)
    planned = inputs.system.horizon
    _require_dates("forecast", planned)
    if products := inputs.system.feature(Products):  # a list of prices could not be cut into days
        priced = zip(options.products, products.price.T, strict=True)
        dated = [
            own if np.isscalar(own.price) else replace(own, price=pd.Series(price, planned.times))
            for own, price in priced
        ]
        inputs = replace(inputs, options=replace(options, products=dated))
    if (history := inputs.system.feature(ErrorHistory)) and history.analogues.past.times.isin(planned.times).any():
        warn(
            "The history of forecast errors has days of the backtest in it, so the reserve may look better than it is."
        )
    try:
        aligned = aligned_actuals(inputs, actuals, settings.get("step"))
        if aligned.horizon.step_h > planned.step_h:
            aligned = aligned_actuals(inputs, actuals, (planned.step_h * HOUR).round("s"))
    except InputError as error:
        raise InputError(map(_of_the_actuals, error.problems)) from None
    _require_dates("actuals", aligned.horizon)
    step = (aligned.horizon.step_h * HOUR).round("s")
    horizon = planned.finer(step)[0]
    _require_same_span(horizon, aligned.horizon, step)
    aligned = Profiles(horizon, {key: frame.set_axis(horizon.times) for key, frame in aligned.frames.items()})
    unmeasured = tracking.unmeasured if "unmeasured" in settings else unmeasured_tables(inputs.profiles, aligned)
    return Record(inputs, aligned, replace(tracking, step=step, unmeasured=unmeasured))


def _tracking(settings: Mapping[str, Any] | None) -> Tracking:
    if not isinstance(settings, Mapping | None):
        remedy = 'Give the dispatcher\'s settings by name, as in {"replans": True}'
        raise_any([bad_option("dispatch", f"got a {type(settings).__name__}", remedy)])
    given, known = settings or {}, [field.name for field in fields(Tracking)]
    raise_any(
        Problem("dispatch", str(name), None, "there is no such setting", nearest(name, known))
        for name in given
        if name not in known
    )
    tracking = Tracking(**given)
    raise_any(replace(problem, table="dispatch") for problem in problems_of(Tracking, vars(tracking)))
    return tracking


def _of_the_actuals(problem: Problem) -> Problem:
    """The same words could be about the forecast."""
    if problem.column == "step" and "numbered" in problem.message:
        return _undated("actuals")
    return problem if problem.table == "actuals" else replace(problem, message=f"in the actuals, {problem.message}")


def _undated(name: str) -> Problem:
    return Problem(
        name, None, None, "there are no dates, so the days are not known", "Give profiles with a DatetimeIndex"
    )


def _require_dates(name: str, horizon: Horizon) -> None:
    raise_any([] if isinstance(horizon.times, pd.DatetimeIndex) else [_undated(name)])


def _require_same_span(planned: Horizon, actual: Horizon, step: pd.Timedelta) -> None:
    if (planned.times.tz is None) != (actual.times.tz is None):
        has, lacks = ("forecast", "actuals") if actual.times.tz is None else ("actuals", "forecast")
        message = f"the times of the {has} have a zone, and those of the {lacks} have none"
        raise_any([Problem("actuals", None, None, message, "Give both a zone with tz_localize, or neither")])
    if actual.times[0] != planned.times[0] or len(actual) != len(planned):
        own, wanted = (f"from {times[0]} to {times[-1] + step}" for times in (actual.times, planned.times))
        raise_any(
            [Problem("actuals", None, None, f"they run {own}, and the forecast {wanted}", "Cut both to the same span")]
        )


def _cut(profiles: Profiles, steps: slice) -> Profiles:
    horizon = Horizon(profiles.horizon.times[steps], profiles.horizon.step_h)
    return Profiles(horizon, {key: frame.iloc[steps] for key, frame in profiles.frames.items()})
