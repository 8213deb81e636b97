"""Which units run: starts, stops, and minimum up and down times."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Kind, is_variable
from pp_reserve.system.arrays import Array, previous
from pp_reserve.system.horizon import duration


@dataclass(frozen=True, eq=False)
class Commitment:
    """Step x unit."""

    on: Array
    was_on: Array
    start: Array
    stop: Array


def add_commitment(op: Operation) -> Commitment:
    program, u, before = op.program, op.system.units, op.start
    chosen = u.committable & np.isnan(u.p_set_mw) & u.available
    given = u.available & ~(u.committable & (u.p_set_mw == 0))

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
    k = may_change & (is_variable(on) | is_variable(was_on))
    fixed = ~is_variable(on) & ~is_variable(was_on)
    rise = np.zeros(on.shape)
    rise[fixed] = on[fixed] - was_on[fixed]
    start = program.variables("unit_start", 0, 1, k, np.maximum(rise, 0), Kind.RATIO)
    stop = program.variables("unit_stop", 0, 1, k, np.maximum(-rise, 0), Kind.RATIO)
    program.equal("unit_switching", start[k] - stop[k], on[k] - was_on[k])

    # An outage ends a run, whatever its minimum up time.
    first_up, first_down = (op.system.horizon.first_within(h) for h in (u.min_up_h, u.min_down_h))
    never_out = 1.0 * np.logical_and.accumulate(u.available)
    k = (chosen & opens) | k
    program.at_most("unit_min_up", _recent(start, first_up, k, u.available) + (before.held_on * never_out)[k], on[k])
    k &= chosen
    program.at_most("unit_min_down", _recent(stop, first_down, k, None) + before.held_off[k], 1 - on[k])

    # A unit whose size is being chosen is "on" by the share that is built.
    sized = is_variable(op.built.units) & u.available
    on[sized] = was_on[sized] = np.broadcast_to(op.built.units, on.shape)[sized]
    return Commitment(on, was_on, start, stop)


def _recent(events: Array, first: Array, where: Array, available: Array | None) -> Array:
    """At each marked place, the sum of a unit's events since the `first` step, or since an outage after that."""
    step = np.arange(len(events))[:, None]
    if available is not None:
        first = np.maximum(first, np.maximum.accumulate(np.where(available, 0, step + 1)))
    sums = (events[min(first[t, g], t) : t + 1, g].sum() for t, g in zip(*np.nonzero(where), strict=True))
    return np.fromiter(sums, object, int(where.sum()))
