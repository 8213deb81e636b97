"""Why a step's frequency is not secure, and what would mend it, in plain words."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.physics.remedies import NO_UNIT, secure_loss_mw, unit_to_start
from pp_reserve.features.frequency.physics.response import Responses
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.physics.steady import beyond_step_mw
from pp_reserve.features.frequency.physics.swing import NEVER
from pp_reserve.features.frequency.rule import Figures, FrequencyLimits, stated, tightened
from pp_reserve.measures.power_unit import power_unit

NO_LIMITS = Figures(np.inf, np.inf, np.inf)


def frequency_causes(frequencies: Frequencies) -> list[str]:
    """By step, for its worst event. Empty where it is secure."""
    causes, names = [""] * len(frequencies.times), frequencies.system.names.each(frequencies.system.elements.names)
    judged: list[tuple[FrequencyLimits | None, SimulatedEvents]] = [*frequencies.judged] or [(None, frequencies.shown)]
    for rule, simulated in judged[::-1]:
        limits = tightened(rule) if rule else NO_LIMITS
        utilisation = simulated.found.utilisation(limits)
        worst = simulated.worst_by_step(utilisation)
        failing = simulated[worst[utilisation[worst] > 1 + 1e-9]]
        for step, cause in zip(failing.events.step, _causes(failing, rule, limits, names), strict=True):
            causes[step] = cause
    return causes


def step_causes(simulated: SimulatedEvents, rule: FrequencyLimits) -> list[str]:
    """By step of load that is switched on. Empty where it is secure."""
    found, f_hz, power = simulated.found, simulated.dynamics.f_hz, partial(_power, *power_unit(simulated.system))
    beyond_mw, step_mw = beyond_step_mw(simulated.dynamics, simulated.cases), simulated.cases.lost_mw
    return [
        f"as {power(step_mw[event])} come on, {_outcome(found[event], f_hz, beyond_mw[event], rule, power)}"
        if fails
        else ""
        for event, fails in enumerate(found.utilisation(tightened(rule)) > 1 + 1e-9)
    ]


def _power(unit: str, per_mw: float, mw: float) -> str:
    """Rounded up, so that doing as it says is enough."""
    last_digit = 10 ** (np.floor(np.log10(max(abs(mw) * per_mw, 1e-9))) - 2)
    return f"{np.ceil(abs(mw) * per_mw / last_digit - 1e-6) * last_digit:g} {unit}"


def _causes(failing: SimulatedEvents, rule: FrequencyLimits | None, limits: Figures, names: list[str]) -> list[str]:
    power, islands, events = partial(_power, *power_unit(failing.system)), failing.system.islanded, failing.events
    lost_mw, secure_mw, starts = failing.cases.lost_mw, secure_loss_mw(failing, limits), unit_to_start(failing, limits)
    beyond_mw, causes = beyond_step_mw(failing.dynamics, failing.cases), []
    least_mw = np.fmin(failing.system.units.p_min_mw, failing.system.units.stated_min_mw)
    for event, tripped in enumerate(events.lost):
        cause = _outcome(failing.found[event], failing.dynamics.f_hz, beyond_mw[event], rule, power)
        if islands.zones > 1:
            first = islands.names.of("bus", islands.network.zone_buses[events.island[event]])
            cause = f"in the island of {first}, {cause}"
        remedies = [f"start {names[starts[event]]}"] if starts[event] != NO_UNIT else []
        less_mw = lost_mw[event] - secure_mw[event]
        cause = f"if {names[tripped]} trips, {cause}" if events.is_trip[event] else cause
        if tripped >= len(failing.system.units):
            verb = "discharge" if lost_mw[event] > 0 else "charge"
            if 0 < less_mw * np.sign(lost_mw[event]) <= abs(lost_mw[event]):
                remedies.append(f"{verb} {names[tripped]} {power(less_mw)} less")
        elif events.is_trip[event]:
            remedies += [f"run {names[tripped]} {power(less_mw)} lower"] * bool(
                0 < less_mw <= lost_mw[event] - least_mw[events.step[event], tripped]
            )
        elif not np.isnan(less_mw):
            flow, more = (
                "import" if lost_mw[event] > 0 else "export",
                "less" if less_mw * lost_mw[event] > 0 else "more",
            )
            remedies.append(
                f"{flow} {power(less_mw)} {more}"
                if lost_mw[event]
                else f"{'export' if less_mw > 0 else 'import'} {power(less_mw)}"
            )
        causes.append(f"{cause}; {' or '.join(remedies)}" if remedies else cause)
    return causes


def _outcome(
    found: Responses, f_hz: float, beyond_mw: float, rule: FrequencyLimits | None, power: Callable[[float], str]
) -> str:
    """Of a single event."""
    if not found.is_formed:
        return "the frequency collapses, since nothing that forms a grid is running"
    if found.stalls:
        return f"the frequency collapses, since the step is {power(beyond_mw)} more than max_step_share allows"
    if found.collapse_tick != NEVER:
        when = "" if found.collapse_tick == 0 else f" after {found.collapse_tick * found.tick_s:g} s"
        lack = f"{power(float(found.unmet_mw))} short of the step" if found.collapse_tick == 0 else "at their limit"
        return f"the frequency collapses{when}, since the grid-forming converters are {lack}"
    moves = "falls" if found.extreme_hz > 0 else "rises"
    if np.isinf(found.settled_hz):
        return f"the frequency {moves} without end, since the droops have too little headroom"
    if found.loop_gain >= 1 or rule is None:
        return "the frequency swings ever wider, since the droops are too stiff for their delays"
    words = Figures._make(
        [
            f"{moves} to {f_hz - found.extreme_hz:.2f} Hz",
            f"changes by {abs(found.rocof_hz_per_s):.2f} Hz/s"
            + f" over {rule.rocof_window_s:g} s" * (rule.rocof_window_s != 0.5),
            f"settles at {f_hz - found.settled_hz:.2f} Hz",
        ]
    )
    broken = found.sizes > np.array(tightened(rule))
    broken[-1] &= rule.max_settled_hz is not None
    only_margin = (found.sizes <= np.array(stated(rule))).all()
    return (
        f"the frequency {' and '.join(np.array(words)[broken])}{', inside the margin of its limit' * bool(only_margin)}"
    )
