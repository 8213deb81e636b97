"""For every condition, required or not: the probability that reserve suffices, and the MW that are missing."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pp_reserve.arrays import Floats
from pp_reserve.measures.boundaries import boundaries
from pp_reserve.physics.reserve import missing, spare
from pp_reserve.system.forecast_errors import Ensemble
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL, Condition, Event, applies, area, outages, sigma_mw
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def all_events(system: System, conditions: list[Condition]) -> list[Event]:
    """The trips of storage, wind and PV are among them only where a rule asks for them."""
    shown = {*outages(system), *(condition.event for condition in conditions)}
    return [NORMAL, ISLANDING, *(event for event in outages(system, "all") if event in shown)]


def sufficiency_table(
    system: System, options: Options, dispatch: Dispatch, asked: list[Condition] | None = None
) -> pd.DataFrame:
    """With several zones, that of the weakest. While a unit is out of service, its outage changes nothing."""
    events = all_events(system, options.conditions(system) if asked is None else asked)
    chances: dict[Event, Floats] = {}
    for alike in ([event for event in events if event != ISLANDING], [ISLANDING]):
        up, down = np.stack([spare(system, dispatch, event) for event in alike], axis=1)
        within = _share_within(area(system, alike[0]), options, up, down, RELATIVE_TOLERANCE * system.scale_mw)
        chances |= dict(zip(alike, within.min(axis=2, initial=1.0).clip(0), strict=True))
    columns = {
        event.name: chances[event]
        if event.lost is None
        else np.where(applies(system, event).any(axis=1), chances[event], chances[NORMAL])
        for event in events
    }
    return pd.DataFrame(columns, system.horizon.times)


def _share_within(system: System, options: Options, up_mw: Floats, down_mw: Floats, tolerance_mw: float) -> Floats:
    """Event x step x zone: the probability that the forecast error lies between these margins."""
    if ensemble := Ensemble.of(system, options.correlation):
        found = np.empty(up_mw.shape)
        for step in range(len(system.horizon)):
            surplus_mw = ensemble.zones_mw(step)[:, None]
            beyond_mw = np.maximum(-surplus_mw - up_mw[:, step], surplus_mw - down_mw[:, step])
            found[:, step] = (beyond_mw <= tolerance_mw).mean(axis=0)
        return found
    sigma = sigma_mw(system, options.correlation)
    scale = np.where(sigma > 0, sigma, 1.0)
    return np.where(
        sigma > 0, ndtr(up_mw / scale) - ndtr(-down_mw / scale), np.minimum(up_mw, down_mw) >= -tolerance_mw
    )


def shortfall_table(
    system: System, options: Options, dispatch: Dispatch, asked: list[Condition] | None = None
) -> pd.DataFrame:
    """Against what the rules ask. A condition that none asks for is measured at the ChanceReserve's probability."""
    asked = options.conditions(system) if asked is None else asked
    events = all_events(system, asked)
    conditions = [own for own in asked if own.event in events]
    unasked = [event for event in events if event not in {condition.event for condition in conditions}]
    for rule in options.reserve:
        conditions += rule.conditions_for(system, unasked) if isinstance(rule, ChanceReserve) else []
    lacking = {event.name: np.zeros((2, *area(system, event).live.shape)) for event in events}
    for condition in conditions:
        lacking[condition.event.name] = np.maximum(lacking[condition.event.name], missing(system, dispatch, condition))
    for bounded in options.rules(BoundedReserve):
        limits = boundaries(system, options, dispatch, bounded)
        lacking["normal"] = np.maximum(lacking["normal"], limits.lower - limits.held)
    tolerance = RELATIVE_TOLERANCE * system.scale_mw
    columns = {name: (mw * (mw > tolerance)).sum(axis=(0, 2)) for name, mw in lacking.items()}
    return pd.DataFrame(columns, system.horizon.times)
