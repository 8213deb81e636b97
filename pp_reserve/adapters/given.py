"""Reading a dispatch that the user brings as profiles."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.adapters.nets import require_net, snapshot
from pp_reserve.adapters.profiles import align_profiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.adapters.table import Findings, Table
from pp_reserve.errors import held_warnings, raise_any, warn
from pp_reserve.system.horizon import duration
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch


def read_given_dispatch(net: Any, profiles: Any, options: Options) -> tuple[Inputs, Dispatch]:
    """The system is read as if it were to be scheduled, so that the checker holds the powers against its limits."""
    require_net(net)
    own, findings = snapshot(net), Findings(options.problems())
    raise_any(findings.problems)
    aligned = align_profiles(own, profiles, duration("step", options.step), findings.problems)
    frames, powers = dict(aligned.frames), []
    for name in ("gen", "sgen", "storage", "load"):
        table = Table(own, name, aligned, findings)
        p_mw = table.series("p_mw")
        table.refuse(
            np.isnan(p_mw) & ~table.has_profile("max_p_mw"), "p_mw", "it is not set", "Set it, or give it a profile"
        )
        powers.append(np.nan_to_num(p_mw) * table.series("scaling", 1.0))
        is_unit = table.flag("controllable", name == "gen") & (name != "load")
        if name == "storage":
            is_unit = table.flag("controllable", (table.value("max_e_mwh") > 0) & ~np.isnan(table.value("soc_percent")))
        if name == "sgen":
            priced = own.sgen.index.isin(
                np.concatenate([own[c].element[own[c].et == "sgen"] for c in ("poly_cost", "pwl_cost")])
            )
            doubtful = is_unit & priced & table.has_profile("p_mw") & np.isnan(table.value("offers_reserve"))
            is_unit &= (
                table.flag("committable", False)
                | table.flag("grid_forming", False)
                | table.flag("offers_reserve", False)
            )
            table.warn(
                doubtful & ~is_unit,
                "it is taken for a renewable, with no up reserve. If it is a unit, set offers_reserve.",
            )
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
        if not re.search("no cost row|no price|scaling is not 1", message):
            warn(message)

    system, d = inputs.system, Dispatch.idle(inputs.system)
    e, k = system.elements, system.columns("units")
    given = np.hstack([*powers, np.zeros(system.ties.available.shape)])
    d.p_mw[:] = np.where(e.available & np.isnan(e.p_set_mw), given, d.p_mw)
    d.on[:, k] *= ~(system.units.committable & (d.p_mw[:, k] == 0))
    return inputs, replace(d, q_mvar=d.q_mvar * d.on)
