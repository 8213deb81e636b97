"""Reserve: each element's offer, each zone's pool, and the conditions that the rules put on the pool."""

from __future__ import annotations

import numpy as np

from pp_reserve.model.operation import Operation
from pp_reserve.model.program import Miss
from pp_reserve.system.arrays import Array
from pp_reserve.system.conditions import Condition, Event, applies


def add_offers(op: Operation) -> None:
    """The variables, limited by ramp x response time. Each device module adds its own further limits."""
    e, d = op.system.elements, op.dispatch
    for name, offers, reserve, price, ramp in (
        ("reserve_up", op.offers_up, d.reserve_up_mw, e.reserve_up_price, e.ramp_up_mw_per_min),
        ("reserve_down", op.offers_down, d.reserve_down_mw, e.reserve_down_price, e.ramp_down_mw_per_min),
    ):
        offers[:] = e.available & ~np.isnan(price)
        reserve[:] = op.program.variables(f"{name}_offer", 0, op.limited(ramp * op.options.response_min), offers)
        op.pay_hourly(np.where(offers, price, 0), reserve)


class Pool:
    """Each zone's total reserve."""

    def __init__(self, op: Operation) -> None:
        program, system, live = op.program, op.system, op.system.live
        self.op = op
        self.up = program.variables("pool_up_mw", -np.inf, np.inf, live)
        self.down = program.variables("pool_down_mw", -np.inf, np.inf, live)
        op.pools = (
            program.equal("pool_up", system.by_zone(op.dispatch.reserve_up_mw)[live], self.up[live]),
            program.equal("pool_down", system.by_zone(op.dispatch.reserve_down_mw)[live], self.down[live]),
        )

    def spare(self, event: Event) -> tuple[Array, Array]:
        """Step x zone: U - need and D + need, without the reserve of what is lost."""
        d, lost = self.op.dispatch, list(event.lost)
        up, down = self.up.copy(), self.down.copy()
        for i in lost:
            t = np.flatnonzero(self.op.system.zone[:, i] >= 0)
            zone = self.op.system.zone[t, i]
            up[t, zone] -= d.reserve_up_mw[t, i] + d.p_mw[t, i]
            down[t, zone] -= d.reserve_down_mw[t, i] - d.p_mw[t, i]
        return up, down

    def require(self, condition: Condition) -> None:
        program, where = self.op.program, applies(self.op.system, condition.event)
        for side, spare, asked in zip(
            ("up", "down"), self.spare(condition.event), (condition.up_mw, condition.down_mw), strict=True
        ):
            k = where & np.isfinite(asked)
            short = program.misses(f"shortfall_{side}_mw", k, Miss.RESERVE)
            program.at_most(f"condition_{side}", -spare[k] - short[k], -asked[k])
