"""An island's balance of P and Q together, without its network. Every deployment implies these rows.

With them, the first choice of units knows which must run for their reactive power. The cases' power flows would teach
it that one choice at a time.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.model.devices.clusters import Cluster, any_running
from pp_reserve.model.operation import Operation
from pp_reserve.physics.deliverability import Deliverability
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.flow.least_draw import DIRECTIONS, least_drawn
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.solution import Rank
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL
from pp_reserve.system.system import System
from pp_reserve.system.voltage_control import reactive_per_mw, reactive_range


def add_island_supply(op: Operation, deliverability: Deliverability, clusters: list[Cluster]) -> None:
    """For the islanding with its forecast error; and in a zone that is an island already, for each cluster's outage."""
    if op.options.holds_first_instant(op.system):
        steps = np.arange(len(op.system.horizon))
        sensitivity, sigmas = deliverability.sensitivities[True], np.full(len(steps), deliverability.sigmas[ISLANDING])
        deficit_mw, _ = sensitivity.extremes_mw(sensitivity.of_zones(steps), sigmas)
        _cover(
            op,
            deliverability.areas[True],
            replace(Cases.of(deliverability.areas[True], ISLANDING, steps), error_mw=deficit_mw),
        )
    for cluster in clusters if op.system.off_grid.any() else ():
        if {event.lost for event in deliverability.sigmas} >= set(cluster.units.tolist()):
            _cover(op, op.system, Cases.of(op.system, NORMAL, np.arange(len(op.system.horizon))), cluster)


def _cover(op: Operation, area: System, cases: Cases, losing: Cluster | None = None) -> None:
    """In each direction, the most that the elements can inject covers the least that the network draws."""
    elements, network, (sets_q, low, high) = area.elements, area.network, reactive_range(area)
    members = losing.members(area) & sets_q if losing else np.zeros(sets_q.shape, dtype=bool)
    switched = sets_q & is_variable(op.dispatch.on)
    if not switched.any() or is_variable(op.size).any() or network.runpp or area.loads.depend_on_voltage:
        return
    per_mw, sign = reactive_per_mw(area), elements.sign
    given_mvar = sign * np.nan_to_num(elements.q_set_mvar) * (kept_share(area) if cases.islanded else 1)
    most_mvar = np.where(sets_q, np.maximum(sign * low, sign * high), given_mvar)
    most_mvar, most_mw = np.where(area.zone >= 0, most_mvar, 0.0), area.injection_limits_mw[1]
    wanted = (area.by_zone(members if losing else switched) > 0) & (area.by_zone(1.0, "ties") == 0)
    wanted &= area.by_zone(~np.isfinite(most_mvar)) == 0
    most_mvar = np.nan_to_num(most_mvar, posinf=0)

    blocks = []
    # The pool's condition is the row for P alone.
    for direction, drawn in zip(DIRECTIONS[1:], least_drawn(area)[1:], strict=True):
        by_p, by_q = direction.real, direction.imag
        rating = np.minimum(elements.sn_mva, corner := by_p * most_mw + by_q * most_mvar)
        rated = sets_q & (rating < corner) | members
        # Where what always runs has the Q beside all of its P, the pool's condition is enough.
        spare = np.where(rated, rating - by_p * most_mw, by_q * most_mvar)
        if (where := wanted & (area.by_zone(np.where(switched, spare.clip(None, 0), spare)) < 0)).any():
            slope = np.where(rated, 0.0, by_p + by_q * per_mw)
            size = np.where(rated, rating, by_q * most_mvar * (per_mw == 0))
            blocks.append((slope, size, drawn, where))
    if not blocks:
        return

    before = cases.before_reserve(area, op.counted(cases.islanded))
    injected, any_on = sign * before.p_mw, any_running(op, members)
    lacking = op.program.slacks("shortfall_in_island", np.any([block[-1] for block in blocks], axis=0), Rank.RESERVE)
    for slope, size, drawn, where in blocks:
        moved = injected + np.where(slope > 0, before.reserve_up_mw, -before.reserve_down_mw)
        lost = size.min(axis=1, where=members, initial=area.ceiling_mw) * any_on
        given = area.by_zone(slope * moved + size * before.on) + lacking - lost[:, None]
        op.program.at_most("island_supply", -given[where & np.isfinite(drawn)], -drawn[where & np.isfinite(drawn)])
