"""ext_grids: buying, selling, the peak charge, and reserve bought from upstream."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Values
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind, Program
from pp_reserve.system.billing import Bills
from pp_reserve.system.products import expected_p_mw


def add_ties(op: Operation) -> Expressions:
    """Returns the hourly cost of the trade, as step x tie."""
    program, ties, own = op.program, op.system.ties, op.part("ties")
    p_min, p_max = op.limited(ties.p_min_mw), op.limited(ties.p_max_mw)
    own.p_mw[:] = program.variables("tie_p_mw", p_min, p_max, ties.available)

    # All power at the buy price, and export corrected to the sell price. The meter sees the expected calls too.
    p_mw = expected_p_mw(op.system, op.dispatch)[:, op.system.columns("ties")]
    cost, spread = ties.buy_price_per_mwh * p_mw, ties.buy_price_per_mwh - ties.sell_price_per_mwh
    where = ties.available & (p_min < 0) & (spread != 0)
    export = program.variables("tie_export_mw", 0, -p_min, where)
    program.at_most("tie_export", -p_mw[where] - export[where], 0.0)
    cost[where] += spread[where] * export[where]

    # Where selling pays more than buying costs, the tie would do both at once.
    where &= spread < 0
    buying = program.variables("tie_buying", 0, 1, where, kind=Kind.INTEGER)
    program.at_most("tie_buy_only", p_mw[where] + export[where], p_max.clip(0)[where] * buying[where])
    program.at_most("tie_sell_only", export[where], -p_min[where] * (1 - buying[where]))
    add_tie_reserve(op)
    return cost


def add_tie_reserve(op: Operation) -> None:
    program, ties, own = op.program, op.system.ties, op.part("ties")
    up, down = op.offers("ties")
    where = up & np.isfinite(ties.p_max_mw)
    program.at_most("tie_headroom", own.reserve_up_mw[where] + own.p_mw[where], ties.p_max_mw[where])
    where = down & np.isfinite(ties.p_min_mw)
    program.at_most("tie_footroom", own.reserve_down_mw[where] - own.p_mw[where], -ties.p_min_mw[where])


def paid_peak(program: Program, bills: Bills, weight: Values = 1.0, in_full: Values = 0.0) -> Expressions:
    """By charge. It is paid `weight` times above its initial peak, and `in_full` times without one."""
    priced = bills.price_per_mw > 0
    peak = program.variables("tie_peak_mw", bills.initial_mw, np.inf, priced)
    program.pay(weight * bills.price_per_mw, peak - bills.initial_mw)
    if (where := priced & (np.asarray(in_full) > 0)).any():
        whole = program.variables("tie_whole_peak_mw", 0, np.inf, where)
        program.pay(in_full * bills.price_per_mw, whole)
        program.at_most("tie_whole_peak", whole[where], peak[where])
        peak[where] = whole[where]
    return peak


def add_peak(op: Operation, peak: Expressions | None) -> None:
    """`peak` is step x tie, where several operations pay for the same ones."""
    ties = op.system.ties
    if not (where := ties.peak_price_per_mw > 0).any():
        return
    if peak is None:
        bills = Bills.of(ties)
        peak = paid_peak(op.program, bills, op.weight)[bills.covering(ties)]
    op.program.at_most("tie_peak", op.part("ties").p_mw[:, where], peak[:, where])
