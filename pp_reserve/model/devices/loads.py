"""Loads: shedding, controllable demand, and the interruptible share as up reserve."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation


def add_loads(op: Operation) -> None:
    program, loads, own = op.program, op.system.loads, op.part("loads")
    flexible = np.isnan(loads.p_set_mw) & loads.available
    p_mw = program.variables("load_p_mw", loads.p_min_mw, loads.p_max_mw, flexible, own.p_mw)
    where = flexible & (loads.q_per_mw != 0)
    own.q_mvar[where] = loads.q_per_mw[where] * p_mw[where]

    where = ~np.isnan(loads.shed_cost_per_mwh) & loads.available
    shed = program.variables("load_shed_mw", 0, loads.p_set_mw - loads.p_min_mw, where)
    p_mw[where] = p_mw[where] - shed[where]
    own.p_mw[:] = p_mw
    own.q_mvar[where] = loads.q_set_mvar[where] / loads.p_set_mw[where] * p_mw[where]
    if where.any() and op.weight:
        op.pay_hourly(np.where(where, loads.shed_cost_per_mwh, 0), shed)
        program.guarded.append(program.linear(op.system.by_zone(shed, "loads")))
    add_load_reserve(op)


def add_load_reserve(op: Operation) -> None:
    (where, _), own, share = op.offers("loads"), op.part("loads"), op.system.loads.interruptible_share
    op.program.at_most("load_interruptible", op.taken("loads", "up")[where], share[where] * own.p_mw[where])
