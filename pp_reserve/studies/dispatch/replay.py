"""A whole dispatch in one call, from a record of what really happened."""

from __future__ import annotations

from typing import Unpack

import numpy as np
import pandas as pd

from pp_reserve.adapters.profiles.align import Profiles, align_profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Integers
from pp_reserve.check.reasons import reasons
from pp_reserve.errors import Problem, raise_any, warn
from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.measures.unset_limits import warn_beyond_usual
from pp_reserve.progress import counted, task
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.dispatch.dispatcher import Dispatcher
from pp_reserve.studies.keywords import DispatchKeywords
from pp_reserve.system.declared import takes
from pp_reserve.system.horizon import HOUR, Duration, Horizon, duration
from pp_reserve.system.tracking import Tracking
from pp_reserve.text import counted_steps


@remembers_warnings
@takes(Tracking)
def dispatch(
    plan: Plan, actuals: GivenProfiles, *, step: Duration | None = None, **settings: Unpack[DispatchKeywords]
) -> Dispatched:
    """Run a `Dispatcher` through what really happened.

    `actuals` are profiles in any accepted form, from the plan's first step on. `step` defaults to theirs. A whole
    table without actuals follows its forecast, with a warning. The other settings are the Dispatcher's.
    """
    require_plan(plan)
    inputs = internals(plan).inputs
    aligned = aligned_actuals(inputs, actuals, step)
    if "unmeasured" not in settings:
        settings["unmeasured"] = unmeasured_tables(inputs.profiles, aligned)
    step = min(aligned.horizon.step_h, inputs.system.horizon.step_h) * HOUR
    return replayed(Dispatcher(plan, step=step, **settings), aligned)


def replayed(dispatcher: Dispatcher, aligned: Profiles) -> Dispatched:
    """Through all of the actuals, with a warning of whatever did not hold."""
    inputs = internals(dispatcher.plan).inputs
    step = min(aligned.horizon.step_h, inputs.system.horizon.step_h) * HOUR
    rows = _rows_by_step(aligned.horizon, inputs.system.horizon.finer(step)[0])
    places = [(table, index, column) for (table, column), frame in aligned.frames.items() for index in frame.columns]
    with task("Dispatch", inputs.options.progress):
        for values in counted(np.hstack(list(aligned.frames.values()))[rows].tolist(), "step"):
            dispatcher.step(dict(zip(places, values, strict=True)))
    result = dispatcher.result()
    if missed := reasons(result.check(), inputs.system.names):
        warn(f"The dispatch could not hold every limit: {'; '.join(missed)}. See its check().")
    if (frequencies := Frequencies.of(internals(result))) and (count := int(frequencies.insecure.sum())):
        warn(f"As dispatched, the frequency is beyond the plan's limits in {counted_steps(count)}.")
    if inputs.system.network.droppable and internals(result).system.off_grid.any():
        warn("The dispatch keeps motors and asymmetric loads on in an island, whatever their critical_share.")
    if np.isfinite(inputs.system.units.refuel_every_h).any() and internals(result).system.off_grid.any():
        warn("The dispatch counts on no delivery of fuel, whatever refuel_every_h says.")
    warn_beyond_usual(internals(result).system, result.tables)
    return result


def aligned_actuals(inputs: Inputs, actuals: GivenProfiles, step: Duration | None) -> Profiles:
    problems: list[Problem] = []
    aligned = align_profiles(inputs.net, actuals, duration("step", step), problems)
    if not aligned.frames and not problems:
        problems.append(Problem("actuals", None, None, "they are empty", "Give profiles, or use sample_actuals(plan)"))
    raise_any(problems)
    return aligned


def unmeasured_tables(forecast: Profiles, actuals: Profiles) -> list[str]:
    if absent := sorted(_powered(forecast) - _powered(actuals)):
        warn(f"There are no actuals for {' or '.join(absent)}, so the forecast is used.")
    return absent


def _powered(profiles: Profiles) -> set[str]:
    """Which of the loads and the sgens have a profile of their power."""
    return {table for table, column in profiles.frames if "p_mw" in column} & {"load", "sgen"}


def _rows_by_step(actual: Horizon, dispatched: Horizon) -> Integers:
    """The row of the actuals that each dispatch step takes."""
    rows = np.repeat(np.arange(len(actual)), max(round(actual.step_h / dispatched.step_h), 1))
    dated = isinstance(actual.times, pd.DatetimeIndex) and isinstance(dispatched.times, pd.DatetimeIndex)
    if len(rows) > len(dispatched) or (dated and actual.times[0] != dispatched.times[0]):
        message = f"they run from {actual.times[0]} to {actual.times[-1]}"
        raise_any([Problem("actuals", None, None, message, f"Cut them to the plan, from {dispatched.times[0]} on")])
    return rows
