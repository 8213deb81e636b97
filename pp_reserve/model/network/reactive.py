"""Reactive power and voltage set points, and the need of every zone for something that forms its grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Integers
from pp_reserve.model.network.capability import Capability
from pp_reserve.model.operation import Operation
from pp_reserve.model.weights import REACTIVE_WEIGHT
from pp_reserve.solver.program import is_variable, numbers
from pp_reserve.solver.solution import Rank
from pp_reserve.system.voltage_control import forming_converters, reactive_range, reactive_room


def add_reactive_power(op: Operation, rank: Rank) -> Integers:
    """Returns the column of each Q that is scheduled, as step x element, or -1."""
    program, system, dispatch = op.program, op.system, op.dispatch
    free, low, high = reactive_range(system)
    switched = is_variable(dispatch.on)
    holds = free & (~np.isnan(system.elements.vm_set_pu) | forming_converters(system))
    if op.follows:
        free = holds
    where = switched & ~free & (system.elements.q_set_mvar != 0) & (not op.follows)
    dispatch.q_mvar[where] = system.elements.q_set_mvar[where] * dispatch.on[where]
    running = switched | (np.where(switched, 0.0, dispatch.on).astype(float) > 0)
    dispatch.q_mvar[~running] = 0.0

    free &= running
    # With its power given, an element's rating and curve are plain bounds.
    given = ~is_variable(dispatch.p_mw) & ~switched & ~is_variable(op.size)
    low, high = np.where(given, reactive_room(system, numbers(dispatch.p_mw, 0.0)), (low, high))
    bounds = np.where(switched, np.minimum(low, 0), low), np.where(switched, np.maximum(high, 0), high)
    q_mvar = program.variables("q_mvar", *bounds, free, dispatch.q_mvar)
    columns = np.where(free, program.column_numbers(q_mvar), -1)
    share = np.where(switched, dispatch.on, op.size)
    where = free & is_variable(share)
    program.at_most("q_maximum", q_mvar[where], op.limited(high)[where] * share[where])
    program.at_most("q_minimum", op.limited(low)[where] * share[where], q_mvar[where])

    if (where := free & ~given & system.elements.has_capability).any():
        Capability(op, where, q_mvar, share, rank)
    # What holds a voltage gives whatever Q that takes.
    for direction, limit in ((1, high), (-1, low)):
        where = holds & running & np.isfinite(limit)
        excess = program.slacks("q_excess_mvar", where, rank, REACTIVE_WEIGHT)
        if rank == Rank.NETWORK:  # an island in which nothing can run must still have a least bad solution
            program.at_most(
                "q_excess_when_on", excess[where & switched], system.ceiling_mw * dispatch.on[where & switched]
            )
        q_mvar[where] = q_mvar[where] + direction * excess[where]
    dispatch.q_mvar[:] = q_mvar
    return columns
