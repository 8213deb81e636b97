"""BoundedReserve: units and storage hold the lower boundary, as reserve that arrives within one dispatch step.

The scenario probabilities depend on which units run. Each is replaced by its bound on the safe side, which asks for
about one outage rate (a percent or so) more of the outage terms than the exact boundary does.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import spread
from pp_reserve.model.operation import Operation
from pp_reserve.solver.solution import Rank
from pp_reserve.system.rules.bounded_reserve import BoundedReserve, outage_odds, regulating
from pp_reserve.system.rules.conditions import sigma_mw


def add_bounded_reserve(op: Operation, rule: BoundedReserve) -> None:
    program, system, dispatch, elements = op.program, op.system, op.dispatch, op.system.elements
    errors, chances = rule.error_states()
    sigma, odds = sigma_mw(system, op.options.correlation), outage_odds(system)
    trips = (system.zone >= 0) & (odds > 0)
    own_sigma = spread(sigma, system.zone)
    expected = float(chances @ errors.clip(0))
    for direction, offers, reserve, ramp, allowance in (
        (1, op.offers_up, dispatch.reserve_up_mw, elements.ramp_up_mw_per_min, rule.allowances_mw(system)[0]),
        (-1, op.offers_down, dispatch.reserve_down_mw, elements.ramp_down_mw_per_min, rule.allowances_mw(system)[1]),
    ):
        where = offers & regulating(system)
        fast = program.variables("fast_reserve_mw", 0, ramp * rule.step_min, where)
        program.at_most("fast_within_reserve", fast[where], reserve[where])

        # The expected gap with a unit out is convex in its output: one straight piece for each state.
        gap = program.variables("gap_after_outage_mw", 0, np.inf, trips)
        for first in range(len(errors)):
            chance, mean = chances[first:].sum(), chances[first:] @ errors[first:]
            program.at_most(
                "expected_gap", float(direction * chance) * dispatch.p_mw[trips] - gap[trips], -mean * own_sigma[trips]
            )
        weight = odds * trips / (1 if direction > 0 else 1 + spread(system.by_zone(odds), system.zone))
        lower = expected * sigma + system.by_zone(weight * (gap - expected * own_sigma) + odds * fast) - allowance

        short = program.slacks("boundary_shortfall_mw", system.live, Rank.RESERVE)
        surviving = system.by_zone((1 - odds).clip(0) * fast)
        program.at_most("lower_boundary", lower[system.live], (surviving + short)[system.live])
