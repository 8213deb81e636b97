"""The reserve boundaries of a dispatch, with exact scenario probabilities."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, spread
from pp_reserve.physics.reserve import deliverable
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve, outage_odds, regulating
from pp_reserve.system.rules.conditions import sigma_mw
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class Boundaries:
    """Each is (up, down) x step x zone. `held` is the plan's reserve that arrives within one dispatch step."""

    lower: Floats
    upper: Floats
    held: Floats


def boundaries(system: System, options: Options, dispatch: Dispatch, rule: BoundedReserve) -> Boundaries:
    errors, chances = rule.error_states()
    sigma = sigma_mw(system, options.correlation)
    odds = outage_odds(system) * (dispatch.on > 0.5)
    none_out = 1 / (1 + system.by_zone(odds))
    out = odds * spread(none_out, system.zone)
    within_step = deliverable(system, replace(options, response_min=rule.step_min, sustain_min=rule.step_min), dispatch)
    found = []
    for direction, possible, reserve, allowance in zip(
        (1, -1),
        within_step,
        (dispatch.reserve_up_mw, dispatch.reserve_down_mw),
        rule.allowances_mw(system),
        strict=True,
    ):
        possible = np.where(regulating(system), np.minimum(possible, system.ceiling_mw), 0)
        held = np.minimum(possible, reserve)
        gap = (errors[:, None, None] * spread(sigma, system.zone) + direction * dispatch.p_mw).clip(0)
        lower = none_out * (chances @ errors.clip(0)) * sigma + system.by_zone(
            out * (np.tensordot(chances, gap, 1) + held)
        )
        found.append(((lower - allowance).clip(0), system.by_zone((1 - out) * possible), system.by_zone(held)))
    return Boundaries(*(np.array(pair) for pair in zip(*found, strict=True)))
