"""RideThrough: from each moment of the plan, a run of the islands with the same devices that serves critical load."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.model.balance import add_balance
from pp_reserve.model.commitment import Commitment, add_commitment
from pp_reserve.model.late_integers import LateIntegers
from pp_reserve.model.loads import add_loads
from pp_reserve.model.operation import Built, Operation, Start
from pp_reserve.model.program import Miss, Program, is_variable, numbers
from pp_reserve.model.storage import add_storage
from pp_reserve.model.units import add_units
from pp_reserve.system.arrays import Array
from pp_reserve.system.options import Options
from pp_reserve.system.ride_through import Moment, emergency, moments, needs_forming, window
from pp_reserve.system.system import System


def add_ride_through(op: Operation, c: Commitment) -> dict[Moment, Operation]:
    steps, islands = int(op.whole.horizon.steps_in(op.options.ride_through_h)), emergency(op.whole)
    runs = {}
    for moment in moments(op.whole, len(op.system.horizon)):
        ahead = window(
            islands,
            op.whole,
            Moment(op.first_step + moment.step, moment.at_end),
            op.options.ride_through_h,
            op.options.response_h,
        )
        runs[moment] = add_island_run(op.program, ahead, op.options, _start(op, c, moment, steps), True, op.built)
    LateIntegers(op.program, [run.part("units").on for run in runs.values()])
    return runs


def add_island_run(
    program: Program, ahead: System, options: Options, start: Start, may_miss: bool, built: Built | None = None
) -> Operation:
    op = Operation(program, ahead, replace(options, commitment_step=None), weight=0, start=start, built=built)
    c = add_commitment(op)
    add_units(op, c)
    add_storage(op)
    add_loads(op)
    add_balance(op, may_miss)

    starting = np.arange(len(c.on))[:, None] < ahead.horizon.steps_in(ahead.units.startup_time_min / 60)
    k = starting & is_variable(c.on)
    program.at_most("unit_startup_time", c.on[k], np.broadcast_to(op.start.on, k.shape)[k])

    # Where there is something to form the grid, it may not all be switched off.
    forming = op.forming
    k = needs_forming(ahead, ~is_variable(op.size)) & (ahead.by_zone(numbers(forming, 0.0) == 1) == 0)
    if k.any():
        lacking = program.misses("nothing_forms_the_grid", k & may_miss, Miss.RESERVE)
        running = ahead.by_zone(forming)
        op.formed = program.at_most("grid_forming", program.scale_mw * (1 - running[k]), lacking[k]), np.nonzero(k)[0]
    return op


def _start(op: Operation, c: Commitment, moment: Moment, steps: int) -> Start:
    system, t, boundary = op.system, moment.step, moment.boundary

    def held(events: Array, hours: Array, by_history: Array) -> Array:
        length = system.horizon.steps_in(hours)
        found = np.full((steps, len(length)), 0.0, dtype=object)
        for g in np.flatnonzero(system.units.committable):
            for k in range(min(steps, length[g])):
                found[k, g] = events[max(boundary + k - length[g] + 1, 0) : t + 1, g].sum() + 1.0 * (
                    boundary + k < by_history[g]
                )
        return found

    u, history = system.units, np.nan_to_num(system.units.initial_on_h, posinf=1e9, neginf=-1e9)
    stays_on = np.where(history > 0, system.horizon.steps_in(u.min_up_h - history), 0) * u.available[: t + 1].all(
        axis=0
    )
    stays_off = np.where(history < 0, system.horizon.steps_in(u.min_down_h + history), 0)
    return Start(
        p_mw=op.dispatch.p_mw[t],
        knows_p=np.ones(len(system.elements), dtype=bool),
        e_mwh=op.part("storage").e_mwh[boundary - 1] if boundary else op.start.e_mwh,
        on=c.on[t],
        knows_on=np.ones(len(u), dtype=bool),
        held_on=held(c.start, u.min_up_h, stays_on),
        held_off=held(c.stop, u.min_down_h, stays_off),
    )
