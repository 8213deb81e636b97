"""Reactive power and voltage set points, and the need of every zone for something that forms its grid."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Miss, is_variable, numbers
from pp_reserve.system.voltage_control import forming_converters, reactive_range

# Overrunning a machine's reactive limit is worse than the voltage that it would mend.
REACTIVE_WEIGHT = 100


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
    bounds = np.where(switched, np.minimum(low, 0), low), np.where(switched, np.maximum(high, 0), high)
    q = program.variables("q_mvar", *bounds, free, d.q_mvar)
    share = np.where(switched, d.on, op.size)
    k = free & is_variable(share)
    program.at_most("q_maximum", q[k], op.limited(high)[k] * share[k])
    program.at_most("q_minimum", op.limited(low)[k] * share[k], q[k])

    # What holds a voltage gives whatever Q that takes.
    for direction, limit in ((1, high), (-1, low)):
        k = holds & running & np.isfinite(limit)
        excess = program.misses("q_excess_mvar", k, rank, REACTIVE_WEIGHT)
        program.at_most("q_excess_when_on", excess[k & switched], system.ceiling_mw * d.on[k & switched])
        q[k] = q[k] + direction * excess[k]
    d.q_mvar[:] = q


def add_grid_forming(op: Operation, rank: Miss) -> None:
    system, forming = op.system, op.forming
    always = system.by_zone(numbers(forming, 0.0) == 1) > 0
    k = system.live & ~always & (system.demand_mw != 0)
    if k.any():
        running = system.by_zone(forming)
        lacking = op.program.misses("nothing_forms_the_grid", k, rank, 1000)
        op.program.at_most("grid_forming", system.scale_mw * (1 - running[k]), lacking[k])
