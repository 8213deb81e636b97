"""A dispatch that was made elsewhere, as a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.adapters.given import read_given_dispatch
from pp_reserve.errors import warn
from pp_reserve.physics.power_flow import power_flow
from pp_reserve.physics.reserve import deliverable
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, make_plan
from pp_reserve.results.summary import reasons
from pp_reserve.results.unset_limits import warn_beyond_usual
from pp_reserve.system.arrays import spread
from pp_reserve.system.options import Options
from pp_reserve.system.voltage_control import references


def evaluate(
    net: Any,
    profiles: Any = None,
    *,
    step: Any = None,
    response_min: float = 10,
    sustain_min: float | None = None,
    network: str = "ac",
    island_switches: Sequence[int] | None = None,
    default_limits: bool = False,
) -> Plan:
    """Turn a given dispatch into a Plan, to check it or to judge its readiness. Nothing is optimised.

    Every element runs at its `p_mw` profile, or at its `p_mw` in the net; a committable unit at 0 MW is off. The
    slacks take the balance, and each element holds all the reserve that it can deliver. No costs are needed.
    An sgen with a profile is a renewable, unless it is controllable and has `offers_reserve`, `committable` or
    `grid_forming` set.
    """
    options = Options(**{name: value for name, value in locals().items() if name not in ("net", "profiles")})
    with task("Evaluate", None):
        return _evaluated(net, profiles, options)


def _evaluated(net: Any, profiles: Any, options: Options) -> Plan:
    report("reading the net")
    inputs, d = read_given_dispatch(net, profiles, options)
    system, e = inputs.system, inputs.system.elements
    slack = references(system, d.on)
    lacking = (system.fixed_mw - system.by_zone(e.sign * d.p_mw)) / np.maximum(system.by_zone(slack), 1)
    d = replace(d, p_mw=d.p_mw + e.sign * slack * spread(lacking, system.zone))
    if options.network != "none":
        report("running the power flows", 0.3)
        d = power_flow(system, d, options.network == "ac").dispatch
    s, k = system.storage, system.columns("storage")
    d.e_mwh[:, k] = s.initial_e_mwh + np.cumsum(s.stored_mw(d.p_mw[:, k]), axis=0) * system.horizon.step_h
    up, down = deliverable(system, options, d)
    d = replace(d, reserve_up_mw=up, reserve_down_mw=down)
    plan = make_plan(inputs, d, {}, np.full((3, *system.live.shape), np.nan), "optimal", 0.0, {})
    report("checking", 0.7)
    if missed := reasons(plan.check()):
        warn(f"The given dispatch breaks a limit: {'; '.join(missed)}. See plan.check().")
    warn_beyond_usual(system, plan.tables)
    return plan
