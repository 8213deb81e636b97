"""The checker's rules for faults and starts. Each is computed afresh from the plan's tables."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.hooks import CheckHooks, Wording
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.features.faults.physics.requirements import islands_of, planned_mva, required
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


def _check(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    for one in required(system, options):
        mva = planned_mva(system, one.data, dispatch, options.transition == "interrupted")
        islands, position = islands_of(system, one.data, mva)
        fails = np.array([*map(one.fails, islands), False])[position]
        found.add(one.name, 1.0 * fails, zone_names(system.islanded), tolerance=0.5)


HOOKS = CheckHooks(
    plan=_check,
    wordings={
        "fault_clearing": Wording("An island would not clear a fault", None, "fault_clearing(plan) gives the cause"),
        "motor_start": Wording("A motor would not start in an island", None, "motor_starts(plan) gives the cause"),
    },
)
