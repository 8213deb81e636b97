"""Which units run: starts, stops, and minimum up and down times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Expressions, Integers, Mask, previous
from pp_reserve.model.devices.clusters import Cluster, add_clusters
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, is_variable
from pp_reserve.system.horizon import duration


@dataclass(frozen=True, eq=False)
class Commitment:
    """Step x unit."""

    on: Expressions
    was_on: Expressions
    start: Expressions
    stop: Expressions
    clusters: list[Cluster]


def add_commitment(op: Operation) -> Commitment:
    program, units, before = op.program, op.system.units, op.start
    chosen = units.committable & np.isnan(units.p_set_mw) & units.available & ~is_variable(op.built.units)
    given = units.available & ~(units.committable & (units.p_set_mw == 0))

    # A decision holds until the next boundary, or until the unit's availability changes.
    opens = op.whole.horizon.boundaries(duration("commitment_step", op.options.commitment_step))
    opens = opens[op.first_step : op.first_step + len(chosen), None]
    opens = opens | (chosen != previous(chosen, False))
    on = program.variables("unit_on", 0, 1, chosen & opens, 1.0 * given, Kind.INTEGER)
    decided = np.maximum.accumulate(np.where(opens | ~chosen, np.arange(len(on))[:, None], 0))
    on = np.take_along_axis(on, decided, axis=0)

    # With no history, the first state is free and is no start.
    was_on = previous(on, np.where(before.knows_on, before.on, on[0]))
    may_change = opens.copy()
    may_change[0] &= before.knows_on
    where = may_change & (is_variable(on) | is_variable(was_on))
    fixed = ~is_variable(on) & ~is_variable(was_on)
    rise = np.zeros(on.shape)
    rise[fixed] = on[fixed] - was_on[fixed]
    start = program.variables("unit_start", 0, 1, where, np.maximum(rise, 0), Kind.RATIO)
    stop = program.variables("unit_stop", 0, 1, where, np.maximum(-rise, 0), Kind.RATIO)
    program.equal("unit_switching", start[where] - stop[where], on[where] - was_on[where])

    # An outage ends a run, whatever its minimum up time.
    first_up, first_down = (op.system.horizon.first_within(least_h) for least_h in (units.min_up_h, units.min_down_h))
    never_out = 1.0 * np.logical_and.accumulate(units.available)
    where = (chosen & opens) | where
    program.at_most(
        "unit_min_up", _recent(start, first_up, where, units.available) + (before.held_on * never_out)[where], on[where]
    )
    where &= chosen
    program.at_most("unit_min_down", _recent(stop, first_down, where, None) + before.held_off[where], 1 - on[where])

    clusters = add_clusters(op, on)

    # A unit whose size is being chosen is "on" by the share that is built.
    sized = is_variable(op.built.units) & given
    on[sized] = was_on[sized] = np.broadcast_to(op.built.units, on.shape)[sized]
    return Commitment(on, was_on, start, stop, clusters)


def _recent(events: Expressions, first: Integers, where: Mask, available: Mask | None) -> Expressions:
    """At each marked place, the sum of a unit's events since the `first` step, or since an outage after that."""
    step = np.arange(len(events))[:, None]
    if available is not None:
        first = np.maximum(first, np.maximum.accumulate(np.where(available, 0, step + 1)))
    sums = (
        events[min(first[now, unit], now) : now + 1, unit].sum() for now, unit in zip(*np.nonzero(where), strict=True)
    )
    return np.fromiter(sums, object, int(where.sum()))
