"""Switch states are proven by a plan: the schedule's own dispatch, its checker, and the criteria of an island."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.findings import Findings
from pp_reserve.arrays import Floats, Integers, Labels, Mask, spread
from pp_reserve.check.reasons import place_words, wording
from pp_reserve.errors import held_warnings
from pp_reserve.features.frequency.check.causes import step_causes
from pp_reserve.features.frequency.criterion import Frequency
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.read.dynamics import for_frequency
from pp_reserve.features.frequency.rule import FrequencyLimits
from pp_reserve.features.switching.data import States
from pp_reserve.features.switching.model.choice import add_tanks
from pp_reserve.features.switching.study.site import Site
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals
from pp_reserve.security.criteria.criterion import Criterion, findings
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.not_judged import Gap
from pp_reserve.security.survival import criteria_of
from pp_reserve.studies.solving import Solving
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.system import Dispatch

# Where no load can be shed, any dispatch that holds will do.
GAP_OF_A_PROOF = 0.05


class Proof(NamedTuple):
    plan: Plan
    causes: Labels  # by step; empty where it holds
    criteria: list[Criterion]

    def not_judged(self) -> list[Gap]:
        others = [one for one in self.criteria if not isinstance(one, Frequency)]
        return [gap for one in others for gap in one.not_judged(np.asarray(self.causes == ""))]


def prove(site: Site, states: States, least_load_mw: Floats | None = None) -> Proof:
    """Loads may be shed down to `least_load_mw`. It raises an InfeasibleError where the sources do not suffice."""
    with held_warnings():  # they were given when the site was read
        inputs = site.inputs(states)
        if not inputs.system.live.any():
            return Proof(_given(site, states, None), np.full(site.steps, "", dtype=object), [])
        if least_load_mw is not None:
            loads = inputs.system.loads
            least = np.where(np.isnan(loads.shed_cost_per_mwh), loads.p_min_mw, np.fmin(least_load_mw, loads.p_set_mw))
            inputs = replace(inputs, system=replace(inputs.system, loads=replace(loads, p_min_mw=least)))
        if np.isnan(inputs.system.loads.shed_cost_per_mwh).all():
            inputs = replace(inputs, options=replace(inputs.options, gap=GAP_OF_A_PROOF))
        solving = Solving(inputs)
        add_tanks(solving.model.op, solving.model.commitment)
        plan = solving.plan(solving.solve())
        causes, criteria = _of_criteria(site, states, plan)
    names = inputs.system.names
    for row in plan.check().sort_values("amount").itertuples():
        words = wording(row.rule)
        size = f" by {row.amount:.3g} {words.unit}" if words.unit else ""
        causes[plan.times.get_loc(row.time)] = (
            f"{row.rule} is missed at {place_words(row.rule, row.element, names)}{size}"
        )
    return Proof(plan, causes, criteria)


def islands_alone(site: Site, states: States, plan: Plan) -> Plan | None:
    """The plan without what hangs on a grid."""
    system = internals(plan).system
    if not (system.off_grid & (system.zone >= 0)).any():
        return None
    if not system.ties.available.any():
        return plan
    parts = [site.switches.parts(closed) for closed in states.closed]
    fed = np.array([np.isin(part, part[tied]) for part, tied in zip(parts, site.on_grid, strict=True)])
    return _given(site, States(states.closed, states.live & ~fed), internals(plan).dispatch)


def _given(site: Site, states: States, dispatch: Dispatch | None) -> Plan:
    inputs = site.inputs(states)
    system = inputs.system
    own = Dispatch.idle(system)
    own.e_mwh[:, system.columns("storage")] = system.storage.energy_mwh(
        0 * system.storage.p_min_mw, system.horizon.step_h
    )
    for name, values in vars(dispatch).items() if dispatch else ():
        np.copyto(getattr(own, name), values, where=system.zone >= 0)
    return make_plan(inputs, own, {}, np.full((3, *system.live.shape), np.nan), "optimal", 0.0, {}, False)


def _of_criteria(site: Site, states: States, plan: Plan) -> tuple[Labels, list[Criterion]]:
    causes = np.full(site.steps, "", dtype=object)
    if (alone := islands_alone(site, states, plan)) is None:
        return causes, []
    planned = internals(alone)
    asked = Islanding.of(planned, Question(planned.system.horizon.step_h, "interrupted"))
    criteria, area = criteria_of(asked), energised(asked.system)
    steps = np.flatnonzero(area.live.any(axis=1))
    if steps.size and (judging := [one for one in criteria if one.judges_states]):
        dispatch = planned.dispatch.take(steps)
        dispatch = replace(dispatch, e_mwh=np.where(np.isnan(dispatch.e_mwh), np.nan, np.inf))
        causes[steps] = [found.cause for found in findings(judging, area, steps, dispatch)]
    return causes, criteria


def frequency_causes(
    site: Site, states: States, plan: Plan, picked: Mask, step_mw: Floats, limits: FrequencyLimits
) -> Labels:
    """By step: whether its island holds the frequency as the `picked` step x block come on with so much load."""
    causes = np.full(site.steps, "", dtype=object)
    with held_warnings():
        if (alone := islands_alone(site, states, plan)) is None:
            return causes
        system = for_frequency(internals(alone).inputs, lacking := Findings())
    lacking.tell(warns=False)
    network = system.islanded.network
    zones = np.where(spread(picked, site.switches.block_of_bus, False), network.zone_of_bus[network.state_of_step], -1)
    island: Integers = zones.max(axis=1)
    if (steps := np.flatnonzero((island >= 0) & (step_mw > 0))).size:
        events = SimulatedEvents.of_load_steps(
            system, internals(alone).dispatch, steps, island[steps], step_mw[steps], limits.rocof_window_s
        )
        causes[steps] = step_causes(events, limits)
    return causes
