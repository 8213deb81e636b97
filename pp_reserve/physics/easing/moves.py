"""Set points pushed down a slope, within their reserve, their ratings and each zone's balance."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from itertools import product

import numpy as np

from pp_reserve.arrays import Floats, Integers, spread, sum_by
from pp_reserve.physics.relief import set_point_ranges
from pp_reserve.physics.settling import Task
from pp_reserve.system.system import Dispatch
from pp_reserve.system.voltage_control import reactive_range, references

MOST_TRIES = 40
# Between two flows, the element with the steepest slope is pushed so many times its size. Those that hardly matter
# then stay where they are, and break no other limit.
PUSH = 10
# A slope per unit of the net's power counts as at least this; and a slack's voltage moves so far for a slope of 1.
LEAST_SLOPE, VOLTAGE_STRIDE = 0.01, 0.01
# At full power a rating leaves no Q, and the first MW less would be worth any number of Mvar.
MOST_MVAR_PER_MW = 5


class Moves:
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

    def at(self, cases: Integers) -> Moves:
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
        price = root(surplus_mw, -most, most, self.tolerance_mw)
        if (np.abs(price) == most).any():  # a rating's circle yields its last MW only to a high price
            price = root(surplus_mw, -100 * most, 100 * most, self.tolerance_mw)
        found = np.clip(x, self.low, self.high)
        found[:2, :, own] = _nearest(p_mw + stride * spread(price, zone), q_mvar, *limits)
        found[2] = np.clip(x[2] - VOLTAGE_STRIDE * slope[2], self.low[2], self.high[2])
        return found, np.array([slope[0] - spread(price, self.zone), *slope[1:]])

    def uncounted(self, x: Floats, slope: Floats) -> Floats:
        """By case: how far a tangent must be lowered to stay outside the circles whose slope it takes too small."""
        steep = self.sets_q & (np.abs(x[0]) > self.sn_mva * MOST_MVAR_PER_MW / np.hypot(1, MOST_MVAR_PER_MW))
        reach_mvar = np.hypot(1, MOST_MVAR_PER_MW) * self.sn_mva - MOST_MVAR_PER_MW * np.abs(x[0]) - np.abs(x[1])
        return np.asarray((np.abs(slope[1]) * np.where(steep, reach_mvar, 0.0)).sum(axis=1))

    def sensitivities(self, x: Floats, slope: Floats) -> tuple[Floats, Floats, Floats]:
        """Of the least excess, as in `Eased`."""
        on_circle = np.hypot(x[0], x[1]) > (1 - 1e-6) * self.sn_mva
        mvar_per_mw = (x[0] / np.maximum(np.abs(x[1]), 1e-12)).clip(-MOST_MVAR_PER_MW, MOST_MVAR_PER_MW)
        by_p = slope[0] + on_circle * np.abs(slope[1]) * mvar_per_mw
        at_low, at_high = (np.abs(x[0] - limit[0]) <= 1e-3 * self.size + 1e-12 for limit in (self.low, self.high))
        # With all of a zone's reserve called, any price beyond that of the first to yield would balance it.
        for zone, side in product(range(self.zones), (1, -1)):
            inside = self.zone == zone
            may_yield = inside & (self.high[0] - self.low[0] > self.tolerance_mw)
            first = np.where(may_yield, side * by_p * (at_low if side > 0 else at_high), np.inf).min(axis=1)
            by_p = by_p - side * inside * np.where(np.isfinite(first), first, 0).clip(0)[:, None]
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


def root(rising: Callable[[Floats], Floats], low: Floats, high: Floats, tolerance: float) -> Floats:
    """By the Illinois method, and the nearer end, in place of an error, where there is no root."""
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
