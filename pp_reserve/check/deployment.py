"""The checker's rules for reserve that is called on. How each case would be run is tested in a fresh power flow."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.check.hooks import check_hooks
from pp_reserve.check.network import check_limits
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.deliverability import Deliverability
from pp_reserve.physics.deployment import Cases, still_formed, tie_overrun_mw
from pp_reserve.physics.evidence import known_deployments
from pp_reserve.physics.flow.power_flow import Flow, power_flow
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.islands.islanding import kept_share, unformed
from pp_reserve.system.options import Options
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_per_mw, reactive_range


def check_deliverability(
    system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations
) -> None:
    deliverability = Deliverability(system, options)
    if options.holds_first_instant(system):
        found.add(
            "island_grid_forming",
            1.0 * unformed(at_islanding(system), dispatch),
            zone_names(system.islanded),
            tolerance=0.5,
        )
    known = known_deployments(system, tables)
    for trial in deliverability.trials(dispatch, known):
        cases, at_forecast = trial.cases, (trial.cases.label == ISLANDING.name).all()
        own = found.at(cases.step, "island_") if at_forecast else found.at(cases.step, "deployed_", cases.label)
        area, held = deliverability.areas[cases.islanded], deliverability.counted(dispatch, cases.islanded)
        check_deployed(area, held, cases, known(cases) if at_forecast else trial.dispatch, own)


def check_deployed(area: System, planned: Dispatch, cases: Cases, deployed: Dispatch, found: Violations) -> Flow:
    """Each element stays within its reserve, and the network within its limits. `found` has a step for each case."""
    system, before = area.at(cases.step), cases.before_reserve(area, planned)
    elements = system.elements
    inside = system.zone >= 0
    is_tie = system.elements.table == "ext_grid"
    kept = kept_share(system) if cases.islanded else 1.0
    run = replace(
        deployed,
        on=before.on,
        q_mvar=with_given_q(system, deployed, before.on, elements.q_set_mvar * kept, reactive_per_mw(system)),
    )
    flow = power_flow(system, run)
    after = flow.dispatch
    moved, held = elements.sign * (after.p_mw - before.p_mw), inside & (~is_tie | cases.each_tie)
    found.outside("reserve", moved, -before.reserve_down_mw, before.reserve_up_mw, elements.names, held)
    found.outside("power_limit", after.p_mw, elements.p_min_mw, elements.p_max_mw, elements.names, inside & is_tie)
    if not (cases.islanded or cases.each_tie):
        loss_mw = system.by_zone(elements.sign * planned.p_mw[cases.step]) - system.fixed_mw
        found.add("reserve", tie_overrun_mw(system, before, after, flow.loss_mw - loss_mw), zone_names(system))
        found.add("grid_forming", 1.0 * ~still_formed(area, planned, cases), zone_names(system), tolerance=0.5)
    check_limits(system, run, flow, True, found)
    for feature in check_hooks():
        feature.deployed(system, replace(run, p_mw=np.nan_to_num(after.p_mw)), found)
    return flow


def with_given_q(system: System, dispatch: Dispatch, on: Floats, given_mvar: Floats, q_per_mw: Floats) -> Floats:
    """The evidence has a say only over the Q that can be set."""
    fixed = np.where(q_per_mw != 0, q_per_mw * dispatch.p_mw, given_mvar)
    return np.where(reactive_range(system)[0], dispatch.q_mvar, fixed) * (on > 0.5)
