"""Rows over the numbers of an event: its lost power, drops and damping, and each responder's share and headrooms."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask
from pp_reserve.features.frequency.model.headroom import Headroom
from pp_reserve.features.frequency.physics.disturbances import Disturbances
from pp_reserve.features.frequency.physics.events import Events, damping_mw_per_hz, dropped_mw, lost_mw
from pp_reserve.features.frequency.physics.slopes import Slopes
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solution import Rank


class Block(NamedTuple):
    """slopes·numbers + constant ≤ the event's shortfall, with `slopes` as number x row."""

    events: Integers
    slopes: Floats
    constant: Floats
    rows: Rows

    def excess_mw(self, numbers: Floats) -> Floats:
        """By row, for these numbers by event. A row that has been lifted asks nothing."""
        excess = (self.slopes * numbers[:, self.events]).sum(axis=0) + self.constant
        return np.where(np.isinf(self.rows.upper), -np.inf, excess)

    def lift(self, where: Mask) -> None:
        self.rows.upper[where] = np.inf


class EventRows:
    """The numbers are in the order of `Slopes`."""

    def __init__(self, headroom: Headroom, events: Events, loss_mw: Expressions) -> None:
        op, self.dynamics = headroom.op, headroom.dynamics
        system, p_mw, self.program, self.count = op.system, op.dispatch.p_mw, op.program, len(events)
        self.members = np.tile(events.members(system, self.dynamics.element), (3, 1))
        lacking = op.program.slacks("frequency_shortfall_mw", np.ones(len(events), dtype=bool), Rank.RESERVE)
        own = (
            lost_mw(system, events, p_mw, op.stopped_mw) + loss_mw,
            dropped_mw(system, events, p_mw),
            damping_mw_per_hz(system, events, p_mw),
        )
        by_event, by_step = np.vstack([*own, lacking]), np.array([headroom.share, *headroom.headrooms])
        self.terms = op.program.linear(np.concatenate([by_event.ravel(), by_step.ravel(), [1.0]]))
        *first, shortfall = np.arange(by_event.size).reshape(by_event.shape)
        responders = (by_event.size + np.arange(by_step.size).reshape(by_step.shape))[:, events.step]
        one = np.full(len(events), by_event.size + by_step.size)
        self.places: Integers = np.vstack([*first, *responders.transpose(0, 2, 1), shortfall, one])

    def slopes(self, **given: Floats | float) -> Floats:
        """Number x event, with 0 for what is not given."""
        rows = {"lost": 1, "dropped": len(self.dynamics.drop_times_s), "damping": 1}
        rows |= dict.fromkeys(("share", "up", "down"), len(self.dynamics))
        return np.vstack([np.broadcast_to(given.get(name, 0.0), (count, self.count)) for name, count in rows.items()])

    def values(self, x: Floats) -> tuple[Floats, Floats]:
        """The numbers as the solution has them, and each event's shortfall."""
        values = self.terms(x)[self.places]
        return self._of_members(values[:-2], np.arange(self.count)), values[-2]

    def add(self, name: str, events: Integers, slopes: Floats, constant: Floats) -> Block:
        slopes = self._of_members(slopes, events)
        factors = np.vstack([slopes, np.full(len(events), -1.0), constant])
        return Block(
            events, slopes, constant, self.program.weighted_at_most(name, self.terms, self.places[:, events], factors)
        )

    def _of_members(self, values: Floats, events: Integers) -> Floats:
        """What is not in an event's island has no part in it."""
        first = len(values) - len(self.members)
        return np.vstack([values[:first], values[first:] * self.members[:, events]])


def stacked(slopes: Slopes) -> Floats:
    return np.vstack(list(vars(slopes).values()))


def numbers_of(cases: Disturbances) -> Floats:
    headrooms = cases.share * cases.up_mw, cases.share * cases.down_mw
    return np.vstack([cases.lost_mw, cases.dropped_mw, cases.damping_mw_per_hz, cases.share, *headrooms])
