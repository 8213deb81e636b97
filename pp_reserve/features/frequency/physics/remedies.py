"""What would make an event secure. Each answer has been simulated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.frequency.physics.disturbances import Disturbances, formers
from pp_reserve.features.frequency.physics.headroom import power_range_mw
from pp_reserve.features.frequency.physics.response import QUICK, WHOLE, SimulatedTime, respond
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.rule import Figures

BISECTIONS, MOST_UNITS_TRIED = 9, 8
NO_UNIT = -1


def secure_loss_mw(simulated: SimulatedEvents, limits: Figures) -> Floats:
    """The lost power nearest to each event's own that would be secure, with all else as it is. NaN if none is found."""
    cases, safe = simulated.cases, np.full(len(simulated), np.nan)
    # With load that drops late, the mildest event lies between losing nothing and losing just that load.
    for share in (0.0, 0.5, 1.0) if cases.dropped_mw.any() else (0.0,):
        own = np.flatnonzero(np.isnan(safe))
        tried = share * cases.dropped_mw[:, own].sum(axis=0)
        safe[own] = np.where(_holds(simulated, _with_loss(simulated, own, tried), limits, QUICK), tried, np.nan)
    own = np.flatnonzero(~np.isnan(safe))
    good, bad = safe[own], cases.lost_mw[own]
    for _ in range(BISECTIONS):
        middle = (good + bad) / 2
        holds = _holds(simulated, _with_loss(simulated, own, middle), limits, QUICK)
        good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
    safe[own] = np.where(_holds(simulated, _with_loss(simulated, own, good), limits, WHOLE), good, np.nan)
    return safe


def unit_to_start(simulated: SimulatedEvents, limits: Figures) -> Integers:
    """By event: the smallest unit that would make it secure by running at its least power, or NO_UNIT."""
    system, own, events = simulated.system, simulated.dynamics.element, simulated.events
    is_off, least_mw = events.members(system, own) & (simulated.cases.share == 0), power_range_mw(system)[0]
    largest = np.argsort(-system.elements.rating_mva[own], kind="stable")
    found = np.full(len(simulated), NO_UNIT)
    for responder in largest[is_off.any(axis=1)[largest]][:MOST_UNITS_TRIED][::-1]:
        tried = np.flatnonzero(is_off[responder] & (found == NO_UNIT))
        cases = simulated.cases[tried]
        cases.share[responder], cases.down_mw[responder] = 1.0, 0.0
        less_mw = least_mw[events.step[tried], responder] * ~events.is_trip[tried]
        cases = replace(
            cases, lost_mw=cases.lost_mw - less_mw, is_formed=cases.is_formed | formers(system)[own[responder]]
        )
        found[tried[_holds(simulated, cases, limits, WHOLE)]] = own[responder]
    return found


def _with_loss(simulated: SimulatedEvents, events: Integers, lost_mw: Floats) -> Disturbances:
    """Should less load be the way to it, that load's damping goes too."""
    cases = simulated.cases[events]
    less = (cases.lost_mw - lost_mw).clip(0) * simulated.dynamics.damping_per_hz.max(initial=0)
    return replace(cases, lost_mw=lost_mw, damping_mw_per_hz=(cases.damping_mw_per_hz - less).clip(0))


def _holds(simulated: SimulatedEvents, cases: Disturbances, limits: Figures, span: SimulatedTime) -> Mask:
    return respond(simulated.dynamics, cases, simulated.window_s, simulated.tolerance_mw, span).utilisation(limits) <= 1
