"""One stretch of many island runs, once it is known which units run."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.physics.settling import STRICTNESS, Settled, Task, balanced, island_voltages, settled
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


def is_stuck(low_mw: Floats, high_mw: Floats, scale_mw: float) -> Mask:
    """By case: a ramp keeps something from where it must be."""
    return np.asarray((low_mw > high_mw + STRICTNESS * RELATIVE_TOLERANCE * scale_mw).any(axis=1))


def carried_out(run: IslandRun, task: Task, on: Mask, loss_mw: Floats, loss_mvar: Floats) -> Settled:
    """From a guess at the losses, which stands where the islands have no networks."""
    system, zero = task.system, np.zeros(on.shape)
    p_mw, q_mvar = system.elements.sign * task.levels[0].mw, system.elements.q_set_mvar * on
    start = Dispatch(p_mw, q_mvar, zero + np.nan, 1.0 * on, zero, zero, zero)
    if run.networked and system.zones:
        return settled(task, replace(start, vm_pu=island_voltages(system, on)), loss_mw, loss_mvar)
    return balanced(task, start, loss_mw)
