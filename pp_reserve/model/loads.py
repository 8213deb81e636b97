"""Loads: shedding, controllable demand, and the interruptible share as up reserve."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation


def add_loads(op: Operation) -> None:
    program, loads, own = op.program, op.system.loads, op.part("loads")
    flexible = np.isnan(loads.p_set_mw) & loads.available
    p = program.variables("load_p_mw", loads.p_min_mw, loads.p_max_mw, flexible, own.p_mw)

    k = ~np.isnan(loads.shed_cost_per_mwh) & loads.available
    shed = program.variables("load_shed_mw", 0, loads.p_set_mw, k)
    p[k] = p[k] - shed[k]
    own.p_mw[:] = p
    own.q_mvar[k] = loads.q_set_mvar[k] / loads.p_set_mw[k] * p[k]
    if k.any() and op.weight:
        op.pay_hourly(np.where(k, loads.shed_cost_per_mwh, 0), shed)
        program.shed.append(program.linear(op.system.by_zone(shed, "loads")))

    k, _ = op.offers("loads")
    program.at_most("load_interruptible", own.reserve_up_mw[k], loads.interruptible_share[k] * p[k])
