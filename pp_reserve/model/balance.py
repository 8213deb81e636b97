"""Each zone's power balance."""

from __future__ import annotations

from pp_reserve.arrays import Floats, sum_by
from pp_reserve.model.operation import Operation
from pp_reserve.solver.solution import Rank


def add_balance(op: Operation, weight: Floats | float | None = None, rank: Rank = Rank.RESERVE) -> None:
    """With a `weight`, as in a contingency, an imbalance is allowed and misses a requirement of this `rank`."""
    system, live = op.system, op.system.live
    injected, rest = op.injected_mw.copy(), ~op.has_injected
    injected[rest] = sum_by(system.elements.sign * op.dispatch.p_mw[rest], system.zone[rest], system.zones)
    injected = injected - op.losses_mw
    if weight is not None:
        short, surplus = (op.program.slacks("imbalance_mw", live, rank, weight) for _ in range(2))
        injected = injected + short - surplus
    op.balance = op.program.equal("balance", injected[live], system.fixed_mw[live])
