"""What the frequency asks that is exact and linear, and so needs no simulation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Integers
from pp_reserve.features.frequency.model.event_rows import EventRows
from pp_reserve.features.frequency.physics.disturbances import formers
from pp_reserve.features.frequency.physics.events import Events
from pp_reserve.features.frequency.physics.headroom import largest_step_mw
from pp_reserve.features.frequency.physics.steady import asked_mw
from pp_reserve.model.network.forming import island_spare_energy, require_forming
from pp_reserve.model.operation import Operation
from pp_reserve.solver.solution import Rank
from pp_reserve.system.islands.islanding import by_island, droppable_mva

SIDES = ((1, "up"), (-1, "down"))


def require_formers(op: Operation, events: Events) -> None:
    """After each event, something still forms the island's grid."""
    islands, able, spare = op.system.islanded, formers(op.system), island_spare_energy(op)
    groups = {
        name: replace(getattr(islands, name), grid_forming=able[islands.columns(name)]) for name in ("units", "storage")
    }
    area = replace(islands, **groups)
    for lost in np.unique(events.lost):
        wanted, on = np.zeros(islands.live.shape, dtype=bool), op.dispatch.on.copy()
        wanted[events.step[events.lost == lost], events.island[events.lost == lost]] = True
        on[:, np.arange(len(able)) == lost] = 0.0
        require_forming(op, area, on, [spare[:-1], spare[1:]], wanted, Rank.RESERVE)


def require_first_step(op: Operation, events: Events, rows: EventRows) -> None:
    """The forming converters' headroom and the running machines accept the power of the first instant."""
    system, dynamics = op.system, rows.dynamics
    reach_mw = system.islanded.by_zone(np.abs(system.injection_limits_mw).max(axis=0)) + np.abs(
        system.islanded.fixed_mw
    )
    any_step_mw = 1.5 * events.of_island(reach_mw + by_island(system, np.abs(droppable_mva(system).real)))
    accepted_mw = {"up": np.minimum(largest_step_mw(system)[events.step].T, any_step_mw), "down": any_step_mw}
    for side, room in SIDES:
        slopes = rows.slopes(
            lost=side,
            dropped=-side * (dynamics.drop_times_s == 0)[:, None],
            share=-accepted_mw[room] * dynamics.is_machine[:, None],
            **{room: -1.0 * dynamics.is_forming[:, None]},
        )
        rows.add("frequency_first_step", np.arange(len(events)), slopes, np.zeros(len(events)))


def require_settling(rows: EventRows, events: Integers, limit_hz: float) -> None:
    """At the limit, the headrooms suffice to make up for the loss, and so do the droops."""
    droop_mw = asked_mw(rows.dynamics, np.array([limit_hz]))
    for side, room in SIDES:
        for given in ({room: -1.0 * (droop_mw > 0)}, {"share": -droop_mw}):
            slopes = rows.slopes(lost=side, dropped=-side, damping=-limit_hz, **given)
            rows.add("frequency_settled", events, slopes[:, events], np.zeros(len(events)))
