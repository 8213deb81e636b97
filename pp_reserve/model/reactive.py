"""Reactive power and voltage set points, and the need of every zone for something that forms its grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.capability import Capability
from pp_reserve.model.operation import Operation
from pp_reserve.model.program import REACTIVE_WEIGHT, Miss, is_variable, numbers
from pp_reserve.system.voltage_control import forming_converters, reactive_range, reactive_room


def add_reactive_power(op: Operation, rank: Miss) -> None:
    program, system, d = op.program, op.system, op.dispatch
    free, low, high = reactive_range(system)
    switched = is_variable(d.on)
    holds = free & (~np.isnan(system.elements.vm_set_pu) | forming_converters(system))
    if op.follows:
        free = holds
    k = switched & ~free & (system.elements.q_set_mvar != 0) & (not op.follows)
    d.q_mvar[k] = system.elements.q_set_mvar[k] * d.on[k]
    running = switched | (np.where(switched, 0.0, d.on).astype(float) > 0)
    d.q_mvar[~running] = 0.0

    free &= running
    # With its power given, an element's rating and curve are plain bounds.
    given = ~is_variable(d.p_mw) & ~switched & ~is_variable(op.size)
    low, high = np.where(given, reactive_room(system, numbers(d.p_mw, 0.0)), (low, high))
    bounds = np.where(switched, np.minimum(low, 0), low), np.where(switched, np.maximum(high, 0), high)
    q = program.variables("q_mvar", *bounds, free, d.q_mvar)
    share = np.where(switched, d.on, op.size)
    k = free & is_variable(share)
    program.at_most("q_maximum", q[k], op.limited(high)[k] * share[k])
    program.at_most("q_minimum", op.limited(low)[k] * share[k], q[k])

    if (k := free & ~given & system.elements.has_capability).any():
        Capability(op, k, q, share, rank)
    # What holds a voltage gives whatever Q that takes.
    for direction, limit in ((1, high), (-1, low)):
        k = holds & running & np.isfinite(limit)
        excess = program.misses("q_excess_mvar", k, rank, REACTIVE_WEIGHT)
        if rank == Miss.NETWORK:  # an island in which nothing can run must still have a least bad solution
            program.at_most("q_excess_when_on", excess[k & switched], system.ceiling_mw * d.on[k & switched])
        q[k] = q[k] + direction * excess[k]
    d.q_mvar[:] = q
