"""Each power flow adds tangents to its worst limits. The highest of them is then brought down as far as the reserve,
the ratings and each zone's balance allow. The prices of that problem tell how another plan would fare.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.physics.deployment import Deployment
from pp_reserve.physics.easing.limits import LEVEL, Limits
from pp_reserve.physics.easing.moves import Moves
from pp_reserve.physics.flow.power_flow import scheduled_flow
from pp_reserve.physics.relief import limit_slopes
from pp_reserve.physics.settling import Settled, judged_flow, settled, with_power
from pp_reserve.system.system import Dispatch

FLOWS = 8


@dataclass(frozen=True, eq=False)
class Eased:
    """By case. The least excess over a limit is in the units of `Strain`, and NaN where no tangent tells it.

    The slopes are case x element: in the lowest and the highest injection that it may go to, and in its running.
    """

    found: Settled
    excess: Floats
    low_mw: Floats
    high_mw: Floats
    by_low: Floats
    by_high: Floats
    by_on: Floats


def eased(deployment: Deployment, start: Dispatch) -> Eased:
    """From the set points in `start`. Something forms the grid in every case."""
    task, cases = deployment.task, deployment.cases
    system, sign = task.system, task.system.elements.sign
    moves, limits = Moves(task, start), Limits(len(cases), len(sign))
    best, least, dispatch = None, np.full(len(cases), np.inf), start
    done, lowest = np.zeros(len(cases), dtype=bool), np.zeros(len(cases))
    bottom, slopes = np.zeros((2, *moves.low.shape))
    for _ in range(FLOWS):
        flow = scheduled_flow(system, dispatch)
        state, strain = judged_flow(task, flow)
        state = deployment.with_ties_judged(state)
        # Those whose Q is set here stay within their limits, and are often on them.
        strain.excess[moves.sets_q[np.arange(len(cases)), strain.holder] & ~strain.beyond[:, -1], -1] = -np.inf
        worst = np.where(flow.converged, strain.excess.max(axis=1), np.inf)
        best = best or state.take(np.arange(len(cases)))
        better = np.flatnonzero((state.ok & ~best.ok) | ((worst < least) & (state.ok == best.ok)))
        best.put(better, state.take(better))
        least[better] = worst[better]
        x = np.nan_to_num([sign * flow.dispatch.p_mw, sign * flow.dispatch.q_mvar, flow.dispatch.vm_pu])
        solved = np.flatnonzero(flow.converged)
        limits.add(strain, limit_slopes(system, flow, strain, task.q_per_mw, solved), x, solved)
        moves.balance(
            system.fixed_mw + np.where(deployment.ties_take_losses, deployment.planned_loss_mw, state.loss_mw)
        )
        x, slope, excess = limits.least(moves, x, ~done)
        slopes[:, ~done], lowest[~done], bottom[:, ~done] = slope[:, ~done], excess[~done], x[:, ~done]
        done |= best.ok | ((np.abs(least - excess) < 2 * LEVEL) & (least > 2 * LEVEL))
        if done.all():
            break
        q_mvar, vm_pu = np.where(moves.sets_q, sign * x[1], start.q_mvar), np.where(moves.sets_vm, x[2], start.vm_pu)
        dispatch = with_power(task, replace(dispatch, q_mvar=q_mvar, vm_pu=vm_pu), x[0])
        # Where only the losses are still to be met, another push would change them again.
        if (rows := np.flatnonzero(~state.broken & ~state.ok & ~best.ok)).size:
            own = deployment.at(rows)
            met = settled(own.task, state.dispatch.take(rows), state.loss_mw[rows], most_flows=FLOWS)
            holds = own.with_ties_judged(met).ok
            best.put(rows[holds], met.take(np.flatnonzero(holds)))
    assert best is not None
    excess = np.where(np.isfinite(least), np.where(best.ok, np.minimum(lowest, least), least), np.nan)
    # At least half of an excess is left, so that its tangent forbids the plan.
    excess = np.maximum(excess - moves.uncounted(bottom, slopes), np.minimum(excess, excess / 2))
    return Eased(best, excess, moves.low[0], moves.high[0], *moves.sensitivities(bottom, slopes))
