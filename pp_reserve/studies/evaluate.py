"""A dispatch that was made elsewhere, as a plan."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.given import read_given_dispatch
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.arrays import spread
from pp_reserve.check.reasons import reasons
from pp_reserve.errors import bad_option, raise_any, warn
from pp_reserve.features.taps.read.changers import TapNetworks, at_positions
from pp_reserve.features.taps.read.control import replay
from pp_reserve.measures.unset_limits import warn_beyond_usual
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.reserve import deliverable
from pp_reserve.progress import report, task
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.system.horizon import Duration
from pp_reserve.system.names import Names
from pp_reserve.system.options import NetworkModel, Options, TapMode
from pp_reserve.system.rules.conditions import is_connected
from pp_reserve.system.voltage_control import references


@remembers_warnings
def evaluate(
    net: Net,
    profiles: GivenProfiles = None,
    *,
    step: Duration | None = None,
    response_min: float = Options.response_min,
    sustain_min: float | None = None,
    network: NetworkModel = Options.network,
    island_switches: Sequence[int] | None = None,
    default_limits: bool = Options.default_limits,
    taps: TapMode = Options.taps,
) -> Plan:
    """Turn a given dispatch into a Plan, to check it or to judge its readiness. Nothing is optimised.

    Every element runs at its `p_mw` profile, or at its `p_mw` in the net; a committable unit at 0 MW is off. The
    slacks take the balance, and each element holds all the reserve that it can deliver. No costs are needed.
    An sgen with a profile is a renewable, unless it is controllable and has `offers_reserve`, `committable` or
    `grid_forming` set. With `taps="controllers"`, the net's tap and shunt controllers act.
    """
    options = Options(
        step=step,
        response_min=response_min,
        sustain_min=sustain_min,
        network=network,
        island_switches=island_switches,
        default_limits=default_limits,
        taps=taps,
    )
    if taps == "scheduled":
        raise_any([bad_option("taps", "evaluate optimises nothing", 'Use "controllers", or give a tap_pos profile')])
    with task("Evaluate", None), Names(net).in_errors():
        return _evaluated(net, profiles, options)


def _evaluated(net: Net, profiles: GivenProfiles, options: Options) -> Plan:
    report("reading the net")
    inputs, dispatch = read_given_dispatch(net, profiles, options)
    system, elements = inputs.system, inputs.system.elements
    slack = references(system, dispatch.on)
    lacking = (system.fixed_mw - system.by_zone(elements.sign * dispatch.p_mw)) / np.maximum(system.by_zone(slack), 1)
    dispatch = replace(dispatch, p_mw=dispatch.p_mw + elements.sign * slack * spread(lacking, system.zone))
    if taps := system.feature(TapNetworks):
        report("running the controllers", 0.2)
        inputs = at_positions(inputs, replay(taps, system, dispatch, None).positions)
        system = inputs.system
    if options.network != "none":
        report("running the power flows", 0.3)
        dispatch = power_flow(system, dispatch, options.network == "ac").dispatch
    storage, stores = system.storage, system.columns("storage")
    dispatch.e_mwh[:, stores] = storage.energy_mwh(dispatch.p_mw[:, stores], system.horizon.step_h)
    up, down = np.where(is_connected(system), deliverable(system, options, dispatch), 0.0)
    dispatch = replace(dispatch, reserve_up_mw=up, reserve_down_mw=down)
    plan = make_plan(inputs, dispatch, {}, np.full((3, *system.live.shape), np.nan), "optimal", 0.0, {})
    report("checking", 0.7)
    if missed := reasons(plan.check(), system.names):
        warn(f"The given dispatch breaks a limit: {'; '.join(missed)}. See plan.check().")
    warn_beyond_usual(system, plan.tables)
    return plan
