"""The net after a branch has tripped: as the plan leaves it, and with reserve deployed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Integers, Mask
from pp_reserve.physics.corrective import Assessment, Search, has_set_points, secure
from pp_reserve.physics.deployment import Cases, Deployment
from pp_reserve.physics.rule_based import STRICTNESS, island_voltages
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.system import Dispatch
from pp_reserve.system.trips import Trips


def is_formed(trips: Trips, planned: Dispatch) -> Mask:
    """By case: whether something forms its grid, at both ends of the step."""
    spare, on = spare_energy_mwh(trips.base, planned), planned.on[trips.step]
    # An island rests on no storage whose energy is not known.
    in_island = np.nan_to_num(spare_energy_mwh(trips.base.islanded, planned))
    ends = (np.where(trips.is_island[:, None], in_island[step], spare[step]) for step in (trips.step, trips.step + 1))
    return np.asarray(np.all([formed(trips.system, on, own)[:, 0] for own in ends], axis=0))


def untouched(trips: Trips, before: Dispatch) -> Dispatch:
    """Every set point as planned, so that the slack takes the change. A converter may now hold a voltage."""
    vm_pu = np.where(np.isnan(before.vm_pu), island_voltages(trips.system, before.on), before.vm_pu)
    return replace(before, vm_pu=vm_pu).map(np.copy)


def cases_of(trips: Trips) -> Cases:
    """The trips' own system has a step for each."""
    nothing = np.zeros(trips.system.zone.shape)
    return Cases(False, np.arange(len(trips)), np.full(len(trips), -1), trips.label, nothing, each_tie=True)


def secure_trips(
    trips: Trips, before: Dispatch, known: Dispatch | None = None, search: Search | None = None
) -> tuple[Integers, Assessment]:
    """The cases that do not hold with every set point as planned, and how they fare. `known` may be NaN."""
    cases, scale_mw, as_planned = cases_of(trips), trips.base.scale_mw, untouched(trips, before)
    flow, violation = Deployment.of(trips.system, before, cases, scale_mw).flown(as_planned, False, STRICTNESS)
    rows = np.flatnonzero(violation > 0)
    if known is not None:
        as_planned.put(has := has_set_points(known), known.take(has))
    first, start = as_planned.take(rows), flow.dispatch.take(rows)
    return rows, secure(
        trips.system, before, cases[rows], scale_mw, first, start, search, quick=not search, with_fuel=bool(search)
    )
