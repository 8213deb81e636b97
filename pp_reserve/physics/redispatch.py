"""Corrective redispatch that brings the worst violation of a limit as low as it will go.

It is sequential linear programming: each power flow adds tangents to its worst limits, and one linear program moves
the set points of all cases. Its prices tell how another plan would fare.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.deployment import Deployment
from pp_reserve.physics.flow.power_flow import scheduled_flow
from pp_reserve.physics.limit_violation import LimitViolation, limit_slopes, set_point_ranges
from pp_reserve.physics.rule_based import SteadyState, Task, judged_flow, rule_based, with_power
from pp_reserve.system.system import Dispatch

# The most power flows, and after each the most programs, which cut off what lies beyond a converter's rating.
FLOWS, PROGRAMS = 8, 3
# Violations this close, as in `LimitViolation`, are the same. A rating may be passed by this share before it is cut.
LEVEL, RATING_SHARE = 2e-4, 1e-3
# As multiples of a case's steepest slope: a move's price, so that what does not matter stays, and an imbalance's.
MOVE_PRICE, IMBALANCE_PRICE = 1e-3, 100


@dataclass(frozen=True, eq=False)
class Redispatch:
    """By case. The least excess over a limit is in the units of `LimitViolation`, and NaN where no tangent tells it.

    The slopes are case x element: in the lowest and the highest injection that it may go to, and in its running.
    """

    found: SteadyState
    excess: Floats
    low_mw: Floats
    high_mw: Floats
    by_low: Floats
    by_high: Floats
    by_on: Floats


def redispatched(deployment: Deployment, start: Dispatch) -> Redispatch:
    """From the set points in `start`. Something forms the grid in every case."""
    task, count = deployment.task, len(deployment.cases)
    system, sign, program = task.system, task.system.elements.sign, _Program(task, start)
    best, least, dispatch, done = None, np.full(count, np.inf), start, np.zeros(count, dtype=bool)
    for _ in range(FLOWS):
        flow = scheduled_flow(system, dispatch)
        state, violations = judged_flow(task, flow)
        state = deployment.with_ties_judged(state)
        # Those whose Q is set here stay within their limits, and are often on them.
        violations.excess[
            program.sets[1, np.arange(count), violations.holder] & ~violations.beyond[:, -1], -1
        ] = -np.inf
        worst = np.where(flow.converged, violations.excess.max(axis=1), np.inf)
        best = best or state.take(np.arange(count))
        better = np.flatnonzero((state.ok & ~best.ok) | ((worst < least) & (state.ok == best.ok)))
        best.put(better, state.take(better))
        least[better] = worst[better]
        if not (cases := np.flatnonzero(going := flow.converged & ~done)).size:
            break
        x = np.nan_to_num([sign * flow.dispatch.p_mw, sign * flow.dispatch.q_mvar, flow.dispatch.vm_pu])
        program.add_tangents(violations, limit_slopes(system, flow, violations, task.q_per_mw, cases), x, cases)
        loss_mw = np.where(deployment.ties_take_losses, deployment.planned_loss_mw, state.loss_mw)
        x = program.solved(x, system.fixed_mw + loss_mw, going)
        done |= best.ok | ((np.abs(least - program.excess) < LEVEL) & (least > LEVEL))
        if done.all():
            break
        q_mvar, vm_pu = np.where(program.sets[1:], [sign * x[1], x[2]], [start.q_mvar, start.vm_pu])
        dispatch = with_power(task, replace(dispatch, q_mvar=q_mvar, vm_pu=vm_pu), x[0])
        # Where only the losses are still to be met, another move would change them again.
        if (rows := np.flatnonzero(~state.broken & ~state.ok & ~best.ok)).size:
            own = deployment.at(rows)
            met = rule_based(own.task, state.dispatch.take(rows), state.loss_mw[rows], most_flows=FLOWS)
            holds = own.with_ties_judged(met).ok
            best.put(rows[holds], met.take(np.flatnonzero(holds)))
    assert best is not None
    excess = np.where(best.ok, np.minimum(program.excess, least), program.excess)
    return Redispatch(best, excess, program.low[0], program.high[0], *program.by_plan)


class _Program:
    """Set points are (P, Q, voltage) x case x element, powers as injections. The columns are moves up and down."""

    def __init__(self, task: Task, start: Dispatch) -> None:
        system, shape = task.system, start.p_mw.shape
        idle = replace(start, p_mw=np.zeros(shape))  # the ratings are rows, so Q has its whole range
        self.system, self.tolerance_mw, self.least_slope = system, task.tolerance_mw, 0.01 / task.scale_mw
        self.low, self.high = set_point_ranges(system, idle, task.low_mw, task.high_mw)
        self.low[0], self.high[0] = task.levels[0].mw, task.levels[-1].mw
        self.sets = ~np.isnan(self.low)
        self.sets[0], self.sets[2] = system.zone >= 0, self.sets[2] & ~np.isnan(start.vm_pu)
        running = set_point_ranges(system, replace(idle, on=np.ones(shape)), task.low_mw, task.high_mw)
        self.q_if_running = np.nan_to_num(running)[:, 1]
        self.sn_mva = np.where(self.sets[1], system.elements.sn_mva, np.inf)
        # The tangents to the limits; and those to the ratings, as (case, element) and an angle.
        self.case, self.place, self.rated = np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((2, 0), dtype=int)
        self.offset, self.slope, self.angle = np.zeros(0), np.zeros((0, 3, shape[1])), np.zeros(0)
        self.excess, self.by_plan = np.full(shape[0], np.nan), np.zeros((3, *shape))

    def add_tangents(self, violations: LimitViolation, slopes: Floats, x: Floats, cases: Integers) -> None:
        """A new tangent to a place stands for the old one."""
        row, kind = np.nonzero(np.isfinite(violations.excess[cases]))
        case, slope = cases[row], slopes[kind, :, row]
        place = (violations.output[case, kind] * len(slopes) + kind) * len(self.excess) + case
        offset = violations.excess[case, kind] - np.einsum("tke,kte->t", slope, x[:, case])
        kept = ~np.isin(self.place, place)
        for name, values in {"case": case, "place": place, "offset": offset, "slope": slope}.items():
            setattr(self, name, np.concatenate([getattr(self, name)[kept], values]))

    def solved(self, x: Floats, total_mw: Floats, chosen: Mask) -> Floats:
        """For the chosen cases, the set points with the least excess whose injections add up to the zones' totals."""
        x = np.where(self.sets, np.clip(x, self.low, self.high), x)
        for _ in range(PROGRAMS):
            found = self._moved(x, total_mw, chosen)
            if not (beyond := np.argwhere(np.hypot(found[0], found[1]) > (1 + RATING_SHARE) * self.sn_mva).T).size:
                break
            self.rated = np.hstack([self.rated, beyond])
            self.angle = np.append(self.angle, np.arctan2(found[1], found[0])[tuple(beyond)])
        room = np.sqrt((self.sn_mva**2 - found[0] ** 2).clip(0))
        found[1] = found[1].clip(-room, room)
        return found

    def _rows(self, x: Floats, total_mw: Floats, free: Mask, own: Integers) -> tuple[list[sparse.coo_array], Floats]:
        """Of these tangents, the ratings and the zones' balance, by free set point. And the room that `x` leaves."""
        system, column = self.system, np.cumsum(free).reshape(free.shape) - 1
        row, kind, element = np.nonzero((self.slope[own] != 0) & free.transpose(1, 0, 2)[self.case[own]])
        limits = self.slope[own[row], kind, element], (row, column[kind, self.case[own[row]], element])
        excess = self.offset[own] + np.einsum("tke,kte->t", self.slope[own], x[:, self.case[own]])
        (case, element), normal = self.rated, np.array([np.cos(self.angle), np.sin(self.angle)])
        cells = np.tile(np.arange(len(case)), 2), column[:2, case, element].ravel().clip(0)
        ratings = (normal * free[:2, case, element]).ravel(), cells
        spare_mva = self.sn_mva[case, element] - (normal * x[:2, case, element]).sum(axis=0)
        zone = (system.zone + system.zones * np.arange(len(free[0]))[:, None])[free[0]]
        balance = np.ones(len(zone)), (zone, np.arange(len(zone)))
        need_mw = np.nan_to_num(total_mw - system.by_zone(x[0])) * system.live * free[0].any(axis=1, keepdims=True)
        parts = (limits, -excess), (ratings, spare_mva.clip(0)), (balance, need_mw.ravel())
        blocks = [sparse.coo_array(entries, (len(room), free.sum())) for entries, room in parts]
        return blocks, np.concatenate([room for _, room in parts])

    def _moved(self, x: Floats, total_mw: Floats, chosen: Mask) -> Floats:
        free, own, count = self.sets & chosen[:, None], np.flatnonzero(chosen[self.case]), len(chosen)
        (limits, ratings, balance), room = self._rows(x, total_mw, free, own)
        worst = sparse.coo_array((-np.ones(len(own)), (np.arange(len(own)), self.case[own])), (len(own), count))
        slack, size, split = sparse.identity(total_mw.size), free.sum(), len(room) - total_mw.size
        blocks = [[limits, -limits, worst, None, None], [ratings, -ratings, None, None, None]]
        matrix = sparse.bmat([*blocks, [balance, -balance, None, slack, -slack]], "csr")
        steepest = np.full(count, self.least_slope)
        np.maximum.at(steepest, self.case[own], np.abs(self.slope[own, :2]).max(axis=(1, 2)))
        move, imbalance = MOVE_PRICE * steepest[np.nonzero(free)[1]], np.repeat(steepest, total_mw.shape[1])
        cost = np.concatenate([move, move, np.ones(count), IMBALANCE_PRICE * np.tile(imbalance, 2)])
        bounds = np.tile([0, np.inf], (len(cost), 1))
        bounds[: 2 * size, 1] = np.append((self.high - x)[free], (x - self.low)[free]).clip(0)
        bounds[2 * size : 2 * size + count, 0] = -1.0  # for a case that has no limits
        rows = matrix[:split], room[:split], matrix[split:], room[split:]
        found, moved, by_p = linprog(cost, *rows, bounds, options={"presolve": False}), x.copy(), np.zeros(x.shape)
        if not found.success:  # the cases stay as they are, and are left to the search
            return moved
        moved[free] += found.x[:size] - found.x[size : 2 * size]
        weight, by_q = -np.append(found.ineqlin.marginals, found.eqlin.marginals), np.zeros(x.shape[1:])
        by_p[free] = (matrix.T @ weight)[:size]
        np.add.at(by_q, self.case[own], weight[: len(own), None] * self.slope[own, 1])
        at_low, at_high = (np.abs(moved[0] - limit[0]) <= self.tolerance_mw for limit in (self.low, self.high))
        by_on = np.where(self.sets[1], by_q * moved[1], (by_q * self.q_if_running).min(axis=0))
        by_plan = np.array([by_p[0].clip(0) * at_low, by_p[0].clip(None, 0) * at_high, by_on])
        self.excess[chosen], self.by_plan[:, chosen] = found.x[2 * size :][:count][chosen], by_plan[:, chosen]
        return moved
