"""What a plan's reserve leaves out that the user would not expect it to."""

from __future__ import annotations

import numpy as np

from pp_reserve.errors import listed
from pp_reserve.physics.deployment import Cases, still_formed
from pp_reserve.physics.reserve import missing, spare
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import outages
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import counted_steps


def uncovered_trips(system: System, options: Options, dispatch: Dispatch) -> list[str]:
    """For a plan that covers the units' outages: the storage, wind or PV whose trip would black an island out."""
    if not (options.reserve and system.off_grid.any()):
        return []
    asked = {condition.event for condition in options.conditions(system)}
    trips = set(outages(system))
    if not (any(rule.outages for rule in options.rules(ChanceReserve)) or (trips and trips <= asked)):
        return []
    fatal, tolerance_mw = {}, RELATIVE_TOLERANCE * system.scale_mw
    for event in (event for event in outages(system, "all") if event not in asked):
        steps = np.flatnonzero(system.off_grid[:, event.lost])
        lacks = spare(system, dispatch, event)[0][steps].min(axis=1, initial=0) < -tolerance_mw
        if (dark := lacks | ~still_formed(system, dispatch, Cases.of(system, event, steps)).all(axis=1)).any():
            fatal[event.name] = steps[dark]
    if not fatal:
        return []
    steps = np.unique(np.concatenate(list(fatal.values())))
    return [
        f"The plan hangs on {listed(system.names.each(fatal), 3)}: in {counted_steps(len(steps))}, such a trip "
        'leaves too little reserve or nothing to form the grid. To cover storage, wind and PV too, use outages="all".'
    ]


def unused_renewables(system: System, options: Options, dispatch: Dispatch) -> list[str]:
    """Where down reserve is short: how wind and PV that are running could give it."""
    units, lacking = system.units, np.zeros(len(system.horizon), dtype=bool)
    for condition in options.conditions(system):
        lacking |= (missing(system, dispatch, condition)[1] > RELATIVE_TOLERANCE * system.scale_mw).any(axis=1)
    idle = units.renewable & np.isnan(units.reserve_down_price) & (dispatch.p_mw[:, system.columns("units")] > 0)
    if not (able := idle[lacking].any(axis=0)).any():
        return []
    first = "controllable to True and " * bool((~np.isnan(units.p_set_mw[:, able])).any())
    return [
        f"Down reserve could come from {listed(system.names.each(np.array(units.names)[able]), 3)}: in net.sgen, set "
        f"{first}reserve_down_price_per_mwh to 0."
    ]
