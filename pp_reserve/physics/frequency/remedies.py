"""What would make an event secure. Each answer has been simulated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.frequency.disturbances import Disturbances, formers
from pp_reserve.physics.frequency.headroom import power_range_mw
from pp_reserve.physics.frequency.response import QUICK, WHOLE, Span, respond
from pp_reserve.physics.frequency.upsets import Upsets
from pp_reserve.system.rules.frequency_limits import Figures

BISECTIONS, MOST_UNITS_TRIED = 9, 8
NO_UNIT = -1


def secure_loss_mw(upsets: Upsets, limits: Figures) -> Floats:
    """The lost power nearest to each event's own that would be secure, with all else as it is. NaN if none is found."""
    cases, safe = upsets.cases, np.full(len(upsets), np.nan)
    # With load that drops late, the mildest event lies between losing nothing and losing just that load.
    for share in (0.0, 0.5, 1.0) if cases.dropped_mw.any() else (0.0,):
        own = np.flatnonzero(np.isnan(safe))
        tried = share * cases.dropped_mw[:, own].sum(axis=0)
        safe[own] = np.where(_holds(upsets, _with_loss(upsets, own, tried), limits, QUICK), tried, np.nan)
    own = np.flatnonzero(~np.isnan(safe))
    good, bad = safe[own], cases.lost_mw[own]
    for _ in range(BISECTIONS):
        middle = (good + bad) / 2
        holds = _holds(upsets, _with_loss(upsets, own, middle), limits, QUICK)
        good, bad = np.where(holds, middle, good), np.where(holds, bad, middle)
    safe[own] = np.where(_holds(upsets, _with_loss(upsets, own, good), limits, WHOLE), good, np.nan)
    return safe


def unit_to_start(upsets: Upsets, limits: Figures) -> Integers:
    """By event: the smallest unit that would make it secure by running at its least power, or NO_UNIT."""
    system, own, events = upsets.system, upsets.dynamics.element, upsets.events
    is_off, least_mw = events.members(system, own) & (upsets.cases.share == 0), power_range_mw(system)[0]
    largest = np.argsort(-system.elements.rating_mva[own], kind="stable")
    found = np.full(len(upsets), NO_UNIT)
    for responder in largest[is_off.any(axis=1)[largest]][:MOST_UNITS_TRIED][::-1]:
        tried = np.flatnonzero(is_off[responder] & (found == NO_UNIT))
        cases = upsets.cases[tried]
        cases.share[responder], cases.down_mw[responder] = 1.0, 0.0
        less_mw = least_mw[events.step[tried], responder] * ~events.is_trip[tried]
        cases = replace(
            cases, lost_mw=cases.lost_mw - less_mw, is_formed=cases.is_formed | formers(system)[own[responder]]
        )
        found[tried[_holds(upsets, cases, limits, WHOLE)]] = own[responder]
    return found


def _with_loss(upsets: Upsets, events: Integers, lost_mw: Floats) -> Disturbances:
    """Should less load be the way to it, that load's damping goes too."""
    cases = upsets.cases[events]
    less = (cases.lost_mw - lost_mw).clip(0) * upsets.dynamics.damping_per_hz.max(initial=0)
    return replace(cases, lost_mw=lost_mw, damping_mw_per_hz=(cases.damping_mw_per_hz - less).clip(0))


def _holds(upsets: Upsets, cases: Disturbances, limits: Figures, span: Span) -> Mask:
    return respond(upsets.dynamics, cases, upsets.window_s, upsets.tolerance_mw, span).strain(limits) <= 1
