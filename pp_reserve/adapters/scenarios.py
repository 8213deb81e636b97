"""The inputs of each scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.controllers import controlled_frames
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net, require_net
from pp_reserve.adapters.profiles.align import DISCRETE, Profiles, align_frames
from pp_reserve.adapters.profiles.forms import GivenProfiles, sorted_frames
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.arrays import Floats
from pp_reserve.errors import InputError, Problem, held_warnings, raise_any, warn
from pp_reserve.system.horizon import HOUR, Horizon, duration
from pp_reserve.system.options import Options
from pp_reserve.system.scenarios import Scenarios


def scenario_profiles(
    net: Net, profiles: GivenProfiles | Profiles, scenarios: Scenarios, options: Options, more: Sequence[Any] = ()
) -> list[Profiles]:
    """The common profiles with each scenario's laid over them, all on one horizon."""
    require_net(net)
    problems = options.problems()
    raise_any(problems)
    step = duration("step", options.step)
    common = [*sorted_frames(net, profiles, problems), *more]
    if not isinstance(profiles, Profiles):
        findings = Findings(problems)
        common += controlled_frames(net, common, step, findings)
        for message in findings.warnings:
            warn(message)
    found = []
    for number, own in enumerate(scenarios.profiles):
        mine: list[Problem] = []
        if isinstance(own, pd.DataFrame) and own.index.name == "hour":
            own = _by_time(net, own, align_frames(common, step, []).horizon if common else _one_day(step), mine)
            step = step or (None if common else HOUR)
        frames = sorted_frames(net, own, mine)
        replaced = {(key, index) for key, frame in frames for index in frame.columns}
        kept = [(key, frame.loc[:, [(key, index) not in replaced for index in frame.columns]]) for key, frame in common]
        found.append(align_frames([(key, frame) for key, frame in kept if frame.shape[1]] + frames, step, mine))
        if not found[-1].horizon.times.equals(found[0].horizon.times):
            mine.append(
                Problem("profiles", None, None, "its times differ from the first scenario's", "Use the same times")
            )
        problems += [
            replace(one, message=f"in scenario {number}, " * (len(scenarios) > 1) + one.message) for one in mine
        ]
        raise_any(problems)
    return found


def read_each(net: Net, each: list[Profiles], options: Options, needs_costs: bool = True) -> list[Inputs]:
    """A warning that holds for many scenarios is given once."""
    found = []
    with held_warnings() as held:
        for number, profiles in enumerate(each):
            try:
                found.append(read_inputs(net, profiles, options, needs_costs))
            except InputError as error:
                prefix = f"in scenario {number}, " if number else ""
                raise InputError(replace(one, message=prefix + one.message) for one in error.problems) from None
    for message in dict.fromkeys(held):
        warn(message)
    return found


def mean_profiles(each: list[Profiles], weights: Floats) -> Profiles | None:
    """None where the scenarios differ in more than numbers that can be averaged."""
    frames = {}
    for key, first in each[0].frames.items():
        if any(one.frames.keys() != each[0].frames.keys() or set(one.frames[key]) != set(first) for one in each):
            return None
        values = np.array([one.frames[key][first.columns] for one in each])
        mean = np.tensordot(weights, values, 1)
        discrete = key[1] in DISCRETE
        frames[key] = pd.DataFrame(values[np.argmax(weights)] if discrete else mean, first.index, first.columns)
    return Profiles(each[0].horizon, frames)


def _one_day(step: pd.Timedelta | None) -> Horizon:
    return Horizon(pd.RangeIndex(24), 1.0).finer(step or HOUR)[0]


def _by_time(net: Net, day: pd.DataFrame, horizon: Horizon, problems: list[Problem]) -> pd.DataFrame:
    """A day that is indexed by hour, laid onto every day of the horizon."""
    used = set(net.sgen.get("profile", ()))
    day = day.drop(columns=[name for name in ("wind", "pv") if name in day and name not in used])
    if not day.shape[1]:
        remedy = "Set net.sgen['profile'] to 'wind' or 'pv', and p_mw to the rating"
        problems.append(Problem("sgen", "profile", None, "no element follows its series", remedy))
    times = horizon.times
    hour = times.hour if isinstance(times, pd.DatetimeIndex) else (times * horizon.step_h + 1e-9).astype(int) % 24
    return day.reindex(hour).set_axis(times)
