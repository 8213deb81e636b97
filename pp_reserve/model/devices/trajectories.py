"""Rows that the ramps and minimum up times imply. They cut off no plan, and make the search for one shorter.

A unit that started a few steps ago, or will stop in a few, cannot be at its maximum. Without these rows, one that is
half started could.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Mask
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import is_variable

MOST_STEPS = 24


def add_trajectories(op: Operation, commitment: Commitment, p_mw: Expressions, p_max: Floats, scheduled: Mask) -> None:
    units, horizon = op.system.units, op.system.horizon
    if not op.weight or np.ptp(horizon.lengths_h) > 0:
        return
    # An outage ends a run early, and from any output.
    plain = (scheduled & is_variable(commitment.on)).all(axis=0) & ~is_variable(op.built.units)
    for unit in np.flatnonzero(plain & ((least_steps := horizon.steps_in(units.min_up_h)) > 1)):
        top, run = p_max[:, unit], min(int(least_steps[unit]), MOST_STEPS, len(p_mw))
        up, down = (ramp[:, unit] * op.step_h * 60 for ramp in (units.ramp_up_mw_per_min, units.ramp_down_mw_per_min))
        after = _cuts(top, units.startup_p_mw[:, unit], up, run)
        before = _cuts(top[::-1], units.shutdown_p_mw[::-1, unit], np.roll(down, -1)[::-1], run)[:, ::-1]
        if len(after) < 2 and len(before) < 2:
            continue
        starts = [_shifted(commitment.start[:, unit], back) for back in range(len(after))]
        stops = [_shifted(commitment.stop[:, unit], -1 - ahead) for ahead in range(len(before))]
        # A start and a stop share a row only if the run between them would be too short.
        shares = {(len(after), min(len(before), run - len(after))), (min(len(after), run - len(before)), len(before))}
        for back, ahead in sorted(shares):
            terms = zip((*after[:back], *before[:ahead]), (*starts[:back], *stops[:ahead]), strict=True)
            lowered = sum((cut * event for cut, event in terms), p_mw[:, unit])
            op.program.at_most("unit_trajectory", lowered, top * commitment.on[:, unit])


def _cuts(top: Floats, first_mw: Floats, ramp_mw: Floats, run: int) -> Floats:
    """Steps since the start x step: how far below `top` the unit is then. It ends where that is 0 throughout."""
    found: list[Floats] = []
    reach = np.minimum(first_mw, top)
    while len(found) < run and (cut := (top - reach).clip(0)).any():
        found.append(cut)
        reach = np.append(np.inf, reach[:-1]) + ramp_mw
    return np.array(found).reshape(-1, len(top))


def _shifted(events: Expressions, steps: int) -> Expressions:
    """At each step, the event of so many steps earlier; 0 beyond the plan."""
    source = np.arange(len(events)) - steps
    return np.where((source >= 0) & (source < len(events)), events[source.clip(0, len(events) - 1)], 0.0)
