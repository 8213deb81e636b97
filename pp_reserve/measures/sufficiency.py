"""For every condition, required or not: the probability that reserve suffices, and the MW that are missing."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import ndtr

from pp_reserve.measures.boundaries import boundaries
from pp_reserve.physics.reserve import missing, spare
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL, Condition, Event, applies, area, outages, sigma_mw
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def all_events(system: System) -> list[Event]:
    return [NORMAL, ISLANDING, *outages(system)]


def sufficiency_table(system: System, options: Options, dispatch: Dispatch) -> pd.DataFrame:
    """With several zones, that of the weakest. While a unit is out of service, its outage changes nothing."""
    tolerance, columns = RELATIVE_TOLERANCE * system.scale_mw, {}
    for event in all_events(system):
        up, down = spare(system, dispatch, event)
        sigma = sigma_mw(area(system, event), options.correlation)
        scale = np.where(sigma > 0, sigma, 1.0)
        chance = np.where(sigma > 0, ndtr(up / scale) - ndtr(-down / scale), np.minimum(up, down) >= -tolerance)
        columns[event.name] = chance.min(axis=1, initial=1.0).clip(0)
        if event.lost is not None:
            columns[event.name] = np.where(applies(system, event).any(axis=1), columns[event.name], columns["normal"])
    return pd.DataFrame(columns, system.horizon.times)


def shortfall_table(
    system: System, options: Options, dispatch: Dispatch, asked: list[Condition] | None = None
) -> pd.DataFrame:
    """Against what the rules ask. A condition that none asks for is measured at the ChanceReserve's probability."""
    events = all_events(system)
    conditions = [own for own in (options.conditions(system) if asked is None else asked) if own.event in events]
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
