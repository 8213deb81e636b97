"""For cases in which simple rules leave a limit broken: the deployment that strains the network least.

Each power flow adds tangents to its worst limits. The highest of them is then brought down as far as the reserve, the
ratings and each zone's balance allow. The prices of that problem tell how another plan would fare.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.physics.deployment import Cases, deployment_task, tie_overrun_mw
from pp_reserve.physics.flow.power_flow import scheduled_flow
from pp_reserve.physics.relief import Strain, limit_slopes, set_point_ranges
from pp_reserve.physics.settling import Settled, Task, judged_flow, settled, with_power
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_range, references

FLOWS, EXCHANGES = 8, 6
MOST_TRIES = 40
# Between two flows, the element with the steepest slope is pushed so many times its size. Those that hardly matter
# then stay where they are, and break no other limit.
PUSH = 10
# A slope per unit of the net's power below this counts as this; and a slack's voltage moves so far for a slope of 1.
LEAST_SLOPE, VOLTAGE_STRIDE = 0.01, 0.01
# In the units of `Strain`: tangents this close are level.
LEVEL = 1e-4
# A case that stays so far inside every limit needs nothing better.
CLEAR = 2e-3
# At full power a rating leaves no Q, and the first MW less would be worth any number of Mvar.
MOST_MVAR_PER_MW = 5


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


def eased(area: System, planned: Dispatch, cases: Cases, start: Dispatch, scale_mw: float) -> Eased:
    """From the set points in `start`. Something forms the grid in every case."""
    task, before, planned_loss_mw = deployment_task(area, planned, cases, scale_mw)
    system, sign, tied = task.system, task.system.elements.sign, task.system.by_zone(1.0, "ties") > 0
    moves, limits = _Moves(task, start), _Limits(len(cases), len(sign))
    best, least, dispatch = None, np.full(len(cases), np.inf), start
    done, lowest = np.zeros(len(cases), dtype=bool), np.zeros(len(cases))
    bottom, slopes = np.zeros((2, *moves.low.shape))

    def overruns(found: Settled, rows: Integers) -> Mask:
        more_loss_mw = found.loss_mw - planned_loss_mw[rows]
        beyond_mw = tie_overrun_mw(system.at(rows), before.take(rows), found.dispatch, more_loss_mw)
        return np.asarray((beyond_mw > task.tolerance_mw).any(axis=1))

    for _ in range(FLOWS):
        flow = scheduled_flow(system, dispatch)
        state, strain = judged_flow(task, flow)
        state = replace(state, broken=state.broken | overruns(state, np.arange(len(cases))))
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
        # A tie takes the change in the losses beside its reserve.
        moves.balance(system.fixed_mw + np.where(tied, planned_loss_mw, state.loss_mw))
        x, slope, excess = limits.least(moves, x, ~done)
        slopes[:, ~done], lowest[~done], bottom[:, ~done] = slope[:, ~done], excess[~done], x[:, ~done]
        done |= best.ok | ((np.abs(least - excess) < 2 * LEVEL) & (least > 2 * LEVEL))
        if done.all():
            break
        q_mvar, vm_pu = np.where(moves.sets_q, sign * x[1], start.q_mvar), np.where(moves.sets_vm, x[2], start.vm_pu)
        dispatch = with_power(task, replace(dispatch, q_mvar=q_mvar, vm_pu=vm_pu), x[0])
        # Where only the losses are still to be met, another push would change them again.
        if (rows := np.flatnonzero(~state.broken & ~state.ok & ~best.ok)).size:
            met = settled(task.at(rows), state.dispatch.take(rows), state.loss_mw[rows], most_flows=FLOWS)
            holds = met.ok & ~overruns(met, rows)
            best.put(rows[holds], met.take(np.flatnonzero(holds)))
    assert best is not None
    excess = np.where(np.isfinite(least), np.where(best.ok, np.minimum(lowest, least), least), np.nan)
    return Eased(best, excess, moves.low[0], moves.high[0], *moves.sensitivities(bottom, slopes))


class _Moves:
    """Where the elements may go. Set points and slopes are (P, Q, voltage) x case x element, powers as injections."""

    def __init__(self, task: Task, start: Dispatch) -> None:
        system, elements = task.system, task.system.elements
        free, low, high = reactive_range(system, start.p_mw)
        insists = ~np.isnan(elements.vm_set_pu) & ~elements.schedules_q
        self.may_set_q = free & ~insists & ~references(system, start.on) & (elements.table != "ext_grid")
        self.sets_q, self.zone, self.zones = self.may_set_q & (start.on > 0.5), system.zone, system.zones
        most = np.minimum(elements.sn_mva, system.ceiling_mw)
        self.q_range = np.sort(elements.sign * np.clip([low, high], -most, most), axis=0)
        q_low, q_high = np.where(self.sets_q, self.q_range, elements.sign * np.nan_to_num(start.q_mvar))
        vm_range = np.array(set_point_ranges(system, start, task.low_mw, task.high_mw))[:, 2]
        self.sets_vm = ~np.isnan(vm_range[0]) & ~np.isnan(start.vm_pu)
        vm_low, vm_high = np.where(self.sets_vm, vm_range, np.nan_to_num(start.vm_pu))
        self.low = np.array([task.levels[0].mw, q_low, vm_low])
        self.high = np.array([task.levels[-1].mw, q_high, vm_high])
        self.sn_mva = np.where(self.sets_q, elements.sn_mva, np.inf)
        self.size = np.minimum((self.high - self.low)[:2].max(axis=0) / 2, task.scale_mw)
        self.scale_mw, self.tolerance_mw = task.scale_mw, task.tolerance_mw
        self.own = np.flatnonzero(self.size.any(axis=0))
        self.left_mw: Floats = np.zeros(system.live.shape)

    def at(self, cases: Integers) -> _Moves:
        """Enough of it for `down`."""
        found = copy(self)
        found.low, found.high, found.zone = self.low[:, cases], self.high[:, cases], self.zone[cases]
        found.sn_mva, found.size, found.left_mw = self.sn_mva[cases], self.size[cases], self.left_mw[cases]
        return found

    def balance(self, total_mw: Floats) -> None:
        """What each zone's injections must add up to."""
        held_mw, zone = (np.delete(values, self.own, axis=1) for values in (self.low[0], self.zone))
        self.left_mw = total_mw - sum_by(held_mw, zone, self.zones)

    def push(self, slope: Floats) -> Floats:
        steepest = (np.abs(slope) * (self.high > self.low))[:2].max(axis=(0, 2))
        return np.asarray(PUSH / np.maximum(steepest, LEAST_SLOPE / self.scale_mw))

    def down(self, x: Floats, slope: Floats, push: Floats) -> tuple[Floats, Floats]:
        """The set points after a push down the slope, and the slope less the price that balances each zone."""
        own, zone, stride = self.own, self.zone[:, self.own], push[:, None] * self.size[:, self.own]
        limits = self.low[..., own], self.high[..., own], self.sn_mva[:, own]
        p_mw, q_mvar = x[:2, :, own] - stride * slope[:2, :, own]

        def surplus_mw(price: Floats) -> Floats:
            moved_mw = _nearest(p_mw + stride * spread(price, zone), q_mvar, *limits)[0]
            return np.asarray(sum_by(moved_mw, zone, self.zones) - self.left_mw)

        most = np.tile(4 * PUSH / push[:, None], self.zones)
        price = _root(surplus_mw, -most, most, self.tolerance_mw)
        if (np.abs(price) == most).any():  # a rating's circle yields its last MW only to a high price
            price = _root(surplus_mw, -100 * most, 100 * most, self.tolerance_mw)
        found = np.clip(x, self.low, self.high)
        found[:2, :, own] = _nearest(p_mw + stride * spread(price, zone), q_mvar, *limits)
        found[2] = np.clip(x[2] - VOLTAGE_STRIDE * slope[2], self.low[2], self.high[2])
        return found, np.array([slope[0] - spread(price, self.zone), *slope[1:]])

    def sensitivities(self, x: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the least excess, as in `Eased`."""
        on_circle = np.hypot(x[0], x[1]) > (1 - 1e-6) * self.sn_mva
        mvar_per_mw = (x[0] / np.maximum(np.abs(x[1]), 1e-12)).clip(-MOST_MVAR_PER_MW, MOST_MVAR_PER_MW)
        by_p = slope[0] + on_circle * np.abs(slope[1]) * mvar_per_mw
        at_low, at_high = (np.abs(x[0] - limit[0]) <= 1e-6 * self.size + 1e-12 for limit in (self.low, self.high))
        by_on = np.where(self.sets_q, slope[1] * x[1], self.may_set_q * (slope[1] * self.q_range).min(axis=0))
        return by_p.clip(0) * at_low, by_p.clip(None, 0) * at_high, by_on


def _nearest(p_mw: Floats, q_mvar: Floats, low: Floats, high: Floats, sn_mva: Floats) -> tuple[Floats, Floats]:
    """Within the ranges and the rating."""
    shrink = np.minimum(sn_mva / np.maximum(np.hypot(p_mw, q_mvar), 1e-300), 1)
    # Where Q's own limit comes before the circle, P may go on along that limit.
    corner = np.sqrt((sn_mva**2 - np.clip(shrink * q_mvar, low[1], high[1]) ** 2).clip(0))
    p_mw = np.clip(np.clip(p_mw, -corner, corner), low[0], high[0])
    room = np.sqrt((sn_mva**2 - p_mw**2).clip(0))
    return p_mw, np.clip(np.clip(q_mvar, low[1], high[1]), -room, room)


def _root(rising: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float) -> Floats:
    """By the Illinois method, and the nearer end where there is no root. SciPy's takes longer to start than this."""
    below, above = rising(low), rising(high)
    x, is_open, side = np.where(below >= 0, low, high), (below < 0) & (above > 0), np.zeros(low.shape)
    for _ in range(MOST_TRIES):
        if not is_open.any():
            break
        x = np.where(is_open, low - below * (high - low) / np.where(is_open, above - below, 1), x)
        value = rising(x)
        is_open &= np.abs(value) > tolerance
        over, again = value > 0, np.where(np.sign(value) == side, 0.5, 1)
        low, below = np.where(over, low, x), np.where(over, again * below, value)
        high, above, side = np.where(over, x, high), np.where(over, value, again * above), np.sign(value)
    return x


class _Limits:
    """The tangents so far, and the weights with which they share the highest excess. Tangent x case comes first."""

    def __init__(self, cases: int, elements: int) -> None:
        self.offset: Floats = np.empty((0, cases))
        self.place: Integers = np.empty((0, cases), dtype=int)
        self.slope: Floats = np.empty((0, 3, cases, elements))

    def add(self, strain: Strain, slope: Floats, x: Floats, solved: Integers) -> None:
        """A new tangent to a place stands for the old one."""
        kinds = np.flatnonzero(np.isfinite(strain.excess[solved]).any(axis=0))
        offset, slopes = np.full((len(kinds), len(x[0])), -np.inf), np.zeros((len(kinds), *x.shape))
        slopes[:, :, solved] = slope[kinds]
        offset[:, solved] = (strain.excess.T[kinds] - (slopes * x).sum(axis=(1, 3)))[:, solved]
        place = (strain.output * strain.excess.shape[1] + np.arange(strain.excess.shape[1])).T[kinds]
        self.offset[((self.place[:, None] == place) & np.isfinite(offset)).any(axis=1)] = -np.inf
        kept = np.isfinite(self.offset).any(axis=1)
        self.offset, self.place = np.vstack([self.offset[kept], offset]), np.vstack([self.place[kept], place])
        self.slope = np.concatenate([self.slope[kept], slopes])

    def at(self, cases: Integers) -> _Limits:
        found = copy(self)
        found.offset, found.slope = self.offset[:, cases], self.slope[:, :, cases]
        return found

    def excess(self, x: Floats) -> Floats:
        return np.asarray(self.offset + np.einsum("tkce,kce->tc", self.slope, x))

    def _mixed(self, weight: Floats) -> Floats:
        return np.asarray(np.einsum("tc,tkce->kce", weight, self.slope))

    def least(self, moves: _Moves, x: Floats, wanted: Mask) -> tuple[Floats, Floats, Floats]:
        """Set points near `x` with the least excess, its slopes there, and that excess. Rough for those not wanted."""
        if not len(self.offset):
            return x, 0 * x, np.full(len(x[0]), np.nan)
        weight = 1.0 * (np.arange(len(self.offset))[:, None] == self.excess(x).argmax(axis=0))
        push, cases = moves.push(self._mixed(weight)), np.flatnonzero(wanted)
        for _ in range(EXCHANGES):
            if not cases.size:
                break
            passed = self.at(cases).exchange(moves.at(cases), x[:, cases], weight[:, cases], push[cases])
            weight[:, cases] += passed
            cases = cases[passed.any(axis=0)]
        found, slope = moves.down(x, self._mixed(weight), push)
        return found, slope, self.excess(found).max(axis=0)

    def exchange(self, moves: _Moves, x: Floats, weight: Floats, push: Floats) -> Floats:
        """Weight passes from the lowest tangent that has any to the highest, until the two are level."""
        case, tangent, mixed = np.arange(len(push)), np.arange(len(self.offset))[:, None], self._mixed(weight)
        excess = self.excess(moves.down(x, mixed, push)[0])
        rising, falling = excess.argmax(axis=0), np.where(weight > 0, excess, np.inf).argmin(axis=0)
        uneven = excess[rising, case] > np.maximum(excess[falling, case] + LEVEL, -CLEAR)
        passed = (1.0 * (tangent == rising) - (tangent == falling)) * uneven
        if (rows := np.flatnonzero(uneven)).size:
            own, moves, towards = self.at(rows), moves.at(rows), self._mixed(passed)[:, rows]

            def lead(share: Floats) -> Floats:
                found = own.excess(moves.down(x[:, rows], mixed[:, rows] + share[:, None] * towards, push[rows])[0])
                return np.asarray(found[falling[rows], case[: len(rows)]] - found[rising[rows], case[: len(rows)]])

            passed[:, rows] *= _root(lead, np.zeros(len(rows)), weight[falling, case][rows], LEVEL / 2)
        return np.asarray(passed)
