"""Reading a dispatch that the user brings as profiles."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.controllers import all_profiles, check_controllers
from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net, require_net, snapshot
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.profiles.library import unused_library
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.arrays import Mask
from pp_reserve.errors import held_warnings, raise_any, warn
from pp_reserve.system.horizon import duration
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch


def read_given_dispatch(net: Net, profiles: GivenProfiles | Profiles, options: Options) -> tuple[Inputs, Dispatch]:
    """The system is read as if it were to be scheduled, so that the checker holds the powers against its limits."""
    require_net(net)
    own, findings = snapshot(net), Findings(options.problems())
    raise_any(findings.problems)
    check_controllers(net, options.taps, findings)
    aligned = all_profiles(own, profiles, duration("step", options.step), findings)
    findings.warnings += unused_library(net, [aligned])
    frames, powers = dict(aligned.frames), []
    for name in ("gen", "sgen", "storage", "load"):
        table = Table(own, name, aligned, findings)
        p_mw = table.series("p_mw")
        table.refuse(
            np.isnan(p_mw) & ~table.has_profile("max_p_mw"), "p_mw", "it is not set", "Set it, or give it a profile"
        )
        powers.append(np.nan_to_num(p_mw) * table.series("scaling", 1.0))
        is_unit = _is_dispatched(table)
        if (name, "p_mw") in frames:
            frames[name, "p_mw"] = frames[name, "p_mw"].drop(columns=own[name].index[is_unit], errors="ignore")
    raise_any(findings.problems)
    for message in findings.warnings:
        warn(message)

    if "final_soc_percent" not in own.storage and "final_price_per_mwh" not in own.storage:
        own.storage["final_price_per_mwh"] = 0.0
    with held_warnings() as held:
        inputs = read_inputs(own, replace(aligned, frames=frames), options, needs_costs=False)
    for message in held:
        if not re.search("no cost row|no price|scaling is not 1|^net.controller", message):
            warn(message)

    system, dispatch = inputs.system, Dispatch.idle(inputs.system)
    elements, unit_columns = system.elements, system.columns("units")
    given = np.hstack([*powers, np.zeros(system.ties.available.shape)])
    dispatch.p_mw[:] = np.where(elements.available & np.isnan(elements.p_set_mw), given, dispatch.p_mw)
    dispatch.on[:, unit_columns] *= ~(system.units.committable & (dispatch.p_mw[:, unit_columns] == 0))
    loads = system.columns("loads")
    dispatch.q_mvar[:, loads] += system.loads.q_per_mw * dispatch.p_mw[:, loads]
    return inputs, replace(dispatch, q_mvar=dispatch.q_mvar * dispatch.on)


def _is_dispatched(table: Table) -> Mask:
    """Whether a p_mw profile is a decision within the element's limits, and no forecast."""
    if table.name == "storage":
        return table.flag("controllable", (table.value("max_e_mwh") > 0) & ~np.isnan(table.value("soc_percent")))
    controllable = table.flag("controllable", table.name == "gen") & (table.name != "load")
    if table.name != "sgen":
        return controllable
    marks = [table.flag(column, False) for column in ("committable", "grid_forming", "offers_reserve")]
    is_unit = controllable & (marks[0] | marks[1] | marks[2])
    costs = [table.net[name] for name in ("poly_cost", "pwl_cost")]
    priced = table.frame.index.isin(np.concatenate([rows.element[rows.et == "sgen"] for rows in costs]))
    doubtful = controllable & ~is_unit & priced & table.has_profile("p_mw") & np.isnan(table.value("offers_reserve"))
    table.warn(doubtful, "it is taken for a renewable, with no up reserve. If it is a unit, set offers_reserve.")
    return is_unit
