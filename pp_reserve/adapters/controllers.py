"""`net.controller`: which of them a plan follows, and the profiles that a ConstControl holds."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from pandapower.control import ConstControl

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import in_service
from pp_reserve.adapters.nets import TAP_CONTROLLERS, Net, is_known
from pp_reserve.adapters.profiles.align import Profiles, align_frame, align_frames, align_profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles, Key, sorted_frames
from pp_reserve.adapters.write import PlanController, Settings
from pp_reserve.errors import Problem, listed, warn
from pp_reserve.system.options import Options

Frames = list[tuple[Key, pd.DataFrame]]


def active(net: Net) -> pd.Series:
    """The user's controllers in service."""
    found = net.controller["object"]
    if not len(found):
        return found
    return found[in_service(net, "controller") & [not isinstance(own, PlanController) for own in found]]


def tap_controllers(net: Net) -> pd.Series:
    return (found := active(net)).loc[[type(own) in TAP_CONTROLLERS for own in found]]


def _unknown(net: Net) -> dict[Any, str]:
    """By index: the class of each controller in service that no plan can follow."""
    return {index: type(own).__name__ for index, own in active(net).items() if not is_known(own)}


def warn_of_dropped(net: Net, copy: str) -> None:
    """For a `snapshot` that goes on in the net's place."""
    if found := _unknown(net):
        warn(f"net.controller {_named(found)} cannot be followed, and is not in {copy}. Give its settings as profiles.")


def silence_controllers(net: Net, values: Settings, profiles: Profiles, options: Options) -> None:
    """Take those out of service that would undo the plan in run_timeseries."""
    planned = {tuple(key.split(".", 1)): frame for key, frame in values.items()}
    undoing: dict[Any, str] = {}
    foreign: dict[Any, str] = {}
    for index, own in active(net).items():
        if type(own) is ConstControl:  # the plan's controller comes after it
            key = own.element, own.variable
            covered = [*getattr(planned.get(key), "columns", ()), *getattr(profiles.frames.get(key), "columns", ())]
            agrees = own.data_source is None or set(np.atleast_1d(own.element_index)) <= set(covered)
        else:
            agrees = type(own) in TAP_CONTROLLERS and (options.taps == "controllers" or options.network != "ac")
        if not agrees:
            (undoing if type(own).__module__.startswith("pandapower.") else foreign)[index] = type(own).__name__
    if undoing:
        net.controller.loc[list(undoing), "in_service"] = False
        warn(f"net.controller {_named(undoing)} is now out of service, since it would undo the plan.")
    if foreign:
        warn(f"net.controller {_named(foreign)} stays in service. Whatever it sets may overwrite the plan.")


def _named(controllers: dict[Any, str]) -> str:
    return listed(f"{index} ({name})" for index, name in controllers.items())


def check_controllers(net: Net, taps: str, findings: Findings) -> None:
    unknown = _unknown(net)
    if taps == "controllers":
        # One with no data source writes back what the net has.
        for index in (
            index for index in unknown if getattr(net.controller.at[index, "object"], "data_source", 1) is not None
        ):
            message = f"a plan cannot follow a {unknown[index]}, so it would not agree with runpp(run_control=True)"
            remedy = "Take it out of service, and give its settings as profiles"
            findings.problems.append(Problem("controller", None, index, message, remedy))
    elif unknown:
        findings.warnings.append(
            f"net.controller is not run, as in a plain runpp: {_named(unknown)}. Give its settings as profiles."
        )
    if len(found := tap_controllers(net)) and taps == "fixed":
        findings.warnings.append(
            f"net.controller is not run, as in a plain runpp: {listed(found.index)} would move taps or shunts. "
            'Pass taps="controllers" to follow them, or taps="scheduled" to have the positions chosen.'
        )


def all_profiles(
    net: Net, profiles: GivenProfiles | Profiles, step: pd.Timedelta | None, findings: Findings
) -> Profiles:
    """The given ones, with those of the ConstControls."""
    if isinstance(profiles, Profiles):
        return align_profiles(net, profiles, step, findings.problems)
    given = sorted_frames(net, profiles, findings.problems)
    return align_frames(given + controlled_frames(net, given, step, findings), step, findings.problems)


def controlled_frames(net: Net, given: Frames, step: pd.Timedelta | None, findings: Findings) -> Frames:
    """For the cells that have no `given` profile. What does not fit those is left out, with a warning."""
    if not (found := held_frames(net, findings, {(key, index) for key, frame in given for index in frame.columns})):
        return []
    problems: list[Problem] = []
    align_frames(given + found, step, problems)
    if not problems:
        return found
    if given:  # a longer series may still cover their times
        horizon, problems = align_frames(given, step, []).horizon, []
        found = [(key, align_frame(key, frame, horizon, problems)) for key, frame in found]
    if not problems:
        return found
    findings.warnings.append(
        f"net.controller is not run, and its ConstControls' data is not used: {problems[0].message}. "
        f"{problems[0].remedy}."
    )
    return []


def held_frames(net: Net, findings: Findings, taken: set[tuple[Key, Any]]) -> Frames:
    """What the ConstControls would write, but for the `taken` cells. Of two for one cell, the later counts."""
    found, taken = [], set(taken)
    if not len(own := active(net)):
        return []
    order = net.controller.loc[own.index].assign(level=lambda rows: rows["level"].map(np.max))
    for index in order.sort_values(["level", "order"], kind="stable").index[::-1]:
        if type(control := own[index]) is not ConstControl or not is_known(control):
            continue
        key, data = (control.element, control.variable), control.data_source.df
        elements, names = (
            np.atleast_1d(np.asarray(values, dtype=object)) for values in (control.element_index, control.profile_name)
        )
        if len(names) not in (1, len(elements)) or any(name not in data.columns for name in names):
            message = (
                f"net.controller {index} is not run: "
                "its profile_name does not name a column of its data for each element."
            )
            findings.warnings.append(message)
            continue
        frame = data[list(np.broadcast_to(names, elements.shape))].set_axis(list(elements), axis=1)
        frame = (
            frame
            if (frame.dtypes == "bool").all()
            else frame.apply(pd.to_numeric, errors="coerce") * control.scale_factor
        )
        frame = frame.loc[:, [(key, element) not in taken for element in elements]]
        taken |= {(key, element) for element in elements}
        found += sorted_frames(net, {key: frame}, findings.problems)
    # A profile of P alone would keep a load's power factor, but run_timeseries keeps its Q.
    for frame in [frame for key, frame in found if key == ("load", "p_mw")]:
        if steady := [index for index in frame.columns if (("load", "q_mvar"), index) not in taken]:
            q_mvar = net.load["q_mvar"][steady].fillna(0.0).to_numpy()
            found.append((("load", "q_mvar"), pd.DataFrame([q_mvar] * len(frame), frame.index, steady)))
    return found[::-1]
