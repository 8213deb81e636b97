"""The elements that inject or draw power. Two-dimensional arrays are step x element; the rest are by element.

Powers carry pandapower's signs. `sign` turns them into injections.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Labels, Mask, Objects, Selection, Values


@dataclass(frozen=True, eq=False)
class Devices:
    table: Labels
    index: Objects
    sign: Floats
    bus: Integers  # position in net.bus
    available: Mask
    p_min_mw: Floats
    p_max_mw: Floats
    p_set_mw: Floats  # NaN where the power is scheduled
    initial_p_mw: Floats
    ramp_up_mw_per_min: Floats  # "up" is towards more injection, for every device
    ramp_down_mw_per_min: Floats
    curve: Objects  # a Curve, or None
    reserve_up_price: Floats  # NaN where none is offered
    reserve_down_price: Floats
    sigma_mw: Floats
    error_group: Integers  # those with one number err together; -1 for each by itself
    q_min_mvar: Floats
    q_max_mvar: Floats
    q_set_mvar: Floats
    vm_set_pu: Floats  # NaN for an element that holds no voltage
    vm_min_pu: Floats
    vm_max_pu: Floats
    schedules_q: Mask  # the optimiser picks its Q, or its voltage if it holds one
    rating_mva: Floats  # its size: sn_mva, or else its largest power limit
    sn_mva: Floats  # what P and Q together must stay within; infinite where it is not set
    q_curve: Objects  # a CapabilityCurve, or None
    slack: Mask
    va_degree: Floats
    grid_forming: Mask

    def __len__(self) -> int:
        return len(self.index)

    @property
    def names(self) -> list[str]:
        return [f"{table}.{index}" for table, index in zip(self.table, self.index, strict=True)]

    @cached_property
    def has_capability(self) -> Mask:
        """Whether its reactive limits depend on its power."""
        return np.isfinite(self.sn_mva) | self.q_curve.astype(bool)

    def select(self, elements: Selection) -> Self:
        return replace(self, **{field.name: getattr(self, field.name)[..., elements] for field in fields(self)})

    def scaled(self, share: Floats) -> Self:
        """Each element at a share of its size. One with none keeps its numbers, and is not available."""
        names = ["p_min_mw", "p_max_mw", "p_set_mw", "sigma_mw", "q_min_mvar", "q_max_mvar", "rating_mva", "sn_mva"]
        sized = {name: getattr(self, name) * np.where(share > 0, share, 1) for name in names}
        return replace(self, available=self.available & (share > 0), **sized)

    def at(self, steps: Integers) -> Self:
        """The same elements over a choice of the steps."""
        found = copy.copy(self)  # many times as fast as replace, and it keeps what has been worked out by element
        count = len(steps)
        for name, values in vars(self).items():
            if values.ndim == 2:
                # Most columns have no profile. They stay one row that is repeated, which is neither stored nor copied.
                repeated = values.strides[0] == 0 and count <= len(values)
                vars(found)[name] = values[:count] if repeated else _rows(values, steps)
        return found

    @classmethod
    def joined(cls, groups: Sequence[Devices]) -> Self:
        return cls(
            **{field.name: _side_by_side([getattr(group, field.name) for group in groups]) for field in fields(cls)}
        )


def _rows(values: Array, steps: Integers) -> Array:
    steady = values.strides[0] == 0 and len(values)
    return np.broadcast_to(values[0], (len(steps), values.shape[1])) if steady else values[steps]


def _side_by_side(arrays: list[Array]) -> Array:
    whole = np.ascontiguousarray(np.concatenate(arrays, axis=-1))
    bits = whole.view(np.uint8) if whole.ndim == 2 and whole.size else None  # NaN must equal NaN
    return np.broadcast_to(whole[0].copy(), whole.shape) if bits is not None and (bits == bits[0]).all() else whole


@dataclass(frozen=True, eq=False)
class Units(Devices):
    """Every gen and sgen. A renewable's forecast is its `p_max_mw`."""

    renewable: Mask
    can_trip: Mask  # a gen or a dispatchable sgen: the units whose outage is a condition
    committable: Mask
    startup_cost: Floats
    shutdown_cost: Floats
    min_up_h: Floats
    min_down_h: Floats
    startup_time_min: Floats  # counts only when a start was not planned, as in an island
    startup_p_mw: Floats
    shutdown_p_mw: Floats
    initial_on_h: Floats
    forced_outage_rate: Floats
    failure_to_start: Floats
    mean_time_to_failure_h: Floats  # of running; infinite if it never fails
    cost_per_mwh: Floats  # on top of its curve
    curtail_cost_per_mwh: Floats
    island_p_max_mw: Floats  # what its fuel network can keep up
    # The limits of one whose power is given. No schedule moves it, but its droop does. NaN where it cannot rise.
    stated_min_mw: Floats
    stated_max_mw: Floats
    standby: Mask  # it runs only in an island
    can_offer: Mask  # it could give reserve, whether or not it has a price for it
    tank: Labels  # the name of one that it shares; empty where it has its own
    fuel_stock: Floats  # of its whole tank, in an island; infinite where there is no limit
    refuel_every_h: Floats
    fuel_curve: Objects  # a Curve of the fuel for each hour, or None where the next two say it all
    # With a curve, they are a line that it never exceeds.
    fuel_per_mwh: Floats
    fuel_per_h: Floats

    @property
    def burns(self) -> Mask:
        """Whether its use of fuel is known."""
        return np.asarray(self.fuel_per_mwh + self.fuel_per_h > 0)

    def burnt_per_h(self, p_mw: Floats, on: Floats | Mask) -> Floats:
        """With the units on the last axis. Given MWh and running hours, it is the fuel at their mean power."""
        p_mw = p_mw.clip(0)
        found = self.fuel_per_mwh * p_mw + self.fuel_per_h * on
        for unit in np.flatnonzero(self.fuel_curve):
            running = on[..., unit]
            found[..., unit] = running * self.fuel_curve[unit](p_mw[..., unit] / np.where(running, running, 1))
        return found

    def scaled(self, share: Floats) -> Self:
        factor = np.where(share > 0, share, 1)
        stock = self.fuel_stock * np.where(self.tank == "", factor, 1)
        curves = np.array([own and own.scaled(by) for own, by in zip(self.fuel_curve, factor, strict=True)], object)
        return replace(super().scaled(share), fuel_curve=curves, fuel_per_h=self.fuel_per_h * factor, fuel_stock=stock)


@dataclass(frozen=True, eq=False)
class Storage(Devices):
    capacity_mwh: Floats  # what a state of charge is a share of
    e_min_mwh: Floats
    e_max_mwh: Floats
    initial_e_mwh: Floats  # NaN where the energy is not tracked
    stated_e_mwh: Floats  # the initial energy of one whose given power overruns it, for the checker; else NaN
    final_e_mwh: Floats  # NaN where it is free
    least_final_e_mwh: Floats  # what the withdrawals after a window need it to end with; NaN where there are none
    final_price_per_mwh: Floats  # on the distance from the target; NaN where the target is hard
    island_e_min_mwh: Floats
    forming_e_mwh: Floats  # the energy above its floor that it needs to form a grid
    correction_mwh: Floats  # a jump before the step, where a dispatcher measured the state of charge
    efficiency_charge: Floats
    efficiency_discharge: Floats
    wear_cost_per_mwh: Floats
    forced_outage_rate: Floats  # only for the odds of a long outage
    # Both drain it in service and out of it: de/dt = stored_mw - withdrawal_mw - decay_per_h·e.
    decay_per_h: Floats
    withdrawal_mw: Floats

    @cached_property
    def drains(self) -> Mask:
        """Whether it loses energy that does not reach the net."""
        return np.asarray((self.decay_per_h > 0) | self.withdrawal_mw.any(axis=0))

    def retained(self, hours: Values) -> Floats:
        """The share of its energy that self-discharge leaves after so long."""
        return np.exp(-self.decay_per_h * hours)

    def effective_h(self, hours: Values) -> Floats:
        """What a steady MW has added after so long, in MWh. Self-discharge takes a little of that too."""
        rate = self.decay_per_h
        return np.where(rate > 0, -np.expm1(-rate * hours) / np.where(rate > 0, rate, 1), hours)

    def hours_for(self, effective_h: Floats) -> Floats:
        """The inverse of `effective_h`. Infinite where self-discharge comes to balance the power first."""
        rate = self.decay_per_h
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(rate > 0, -np.log1p(-np.minimum(rate * effective_h, 1)) / rate, effective_h)

    def drain_mw(self, e_mwh: Floats, steps: Selection = slice(None)) -> Floats:
        """How fast it empties at rest, with this energy."""
        return self.withdrawal_mw[steps] + self.decay_per_h * np.nan_to_num(e_mwh)

    def gained_mwh(self, e_mwh: Floats, p_mw: Floats, hours: Values, steps: Selection = slice(None)) -> Floats:
        """From this energy, by so long at this power."""
        if not self.drains.any():
            return self.stored_mw(p_mw) * hours
        return (self.stored_mw(p_mw) - self.drain_mw(e_mwh, steps)) * self.effective_h(hours)

    def usable_mwh(self, e_mwh: Floats, limit_mwh: Floats, hours: Values, steps: Selection = slice(None)) -> Floats:
        """What may be drawn evenly over so long to end at the limit. Below 0, that much must be stored."""
        if not self.drains.any():
            return e_mwh - limit_mwh
        return (e_mwh - limit_mwh) * (hours / self.effective_h(hours)) - self.drain_mw(e_mwh, steps) * hours

    def energy_mwh(self, p_mw: Floats, step_h: float) -> Floats:
        """At the end of each step, for these powers."""
        found = self.initial_e_mwh + np.cumsum(self.stored_mw(p_mw), axis=0) * step_h
        if self.drains.any():
            level, retained = self.initial_e_mwh, self.retained(step_h)
            for step, added in enumerate(self._added_mwh(p_mw, step_h)):
                found[step] = level = retained * level + added
        return found

    def _added_mwh(self, p_mw: Floats, step_h: float) -> Floats:
        return (self.stored_mw(p_mw) - self.withdrawal_mw) * self.effective_h(step_h)

    def needed_mwh(self, floor: Floats, step_h: float) -> Floats:
        """After each step: the least energy from which, charging at full rate, it can keep to every later floor."""
        needed, retained = np.array(floor), self.retained(step_h)
        added = self._added_mwh(self.p_max_mw * self.available, step_h)
        for step in range(len(needed) - 1, 0, -1):
            onward = (np.fmin(needed[step], self.e_max_mwh[step]) - added[step]) / retained
            needed[step - 1] = np.fmax(needed[step - 1], onward)
        return np.fmin(needed, self.e_max_mwh)

    def reach_mwh(self, step_h: float) -> tuple[Floats, Floats]:
        """The least and the most energy at the end of each step, going at full rate from the start."""
        reach, powers, start = [], [], self.initial_e_mwh + np.cumsum(self.correction_mwh, axis=0)
        for limit, ramp, direction in (
            (self.p_min_mw, self.ramp_up_mw_per_min, -1),
            (self.p_max_mw, self.ramp_down_mw_per_min, 1),
        ):
            ramped = direction * self.initial_p_mw + np.cumsum(ramp * step_h * 60, axis=0)
            p_mw = direction * np.fmin(direction * limit, ramped) * self.available
            reach.append(start + np.cumsum(self.stored_mw(p_mw), axis=0) * step_h)
            powers.append(p_mw)
        if self.drains.any():
            drained = self._drained_reach_mwh(np.array(powers), step_h)
            reach = [np.where(self.drains, own, plain) for own, plain in zip(drained, reach, strict=True)]
        return reach[0], reach[1]

    def _drained_reach_mwh(self, p_mw: Floats, step_h: float) -> Floats:
        """For the lowest and the highest powers. It stops at its limits, since it cannot save up beyond them."""
        found, retained = self._added_mwh(p_mw, step_h), self.retained(step_h)
        level = np.array([self.initial_e_mwh] * 2)
        for step in range(found.shape[1]):
            least, most = retained * (level + self.correction_mwh[step]) + found[:, step]
            level[0] = np.maximum(least, np.fmin(self.e_min_mwh[step], most))
            level[1] = np.minimum(most, np.fmax(self.e_max_mwh[step], least))
            found[:, step] = level
        return found

    def energy_limits_mwh(self, step_h: float) -> tuple[Floats, Floats]:
        """The limits at the end of each step. Where one is out of reach, the store goes towards it at full rate."""
        least, most = self.reach_mwh(step_h)
        return np.fmin(self.e_min_mwh, most), np.fmax(self.e_max_mwh, least)

    def stored_mw(self, p_mw: Floats) -> Floats:
        return np.where(p_mw > 0, p_mw * self.efficiency_charge, p_mw / self.efficiency_discharge)


@dataclass(frozen=True, eq=False)
class Loads(Devices):
    interruptible_share: Floats
    critical_share: Floats
    unserved_share: Floats  # tolerated by the dispatch layer; NaN where the rule's value counts
    shed_cost_per_mwh: Floats  # NaN: never shed
    q_per_mw: Floats  # of one whose power is scheduled and whose Q follows it, and else 0
    # The shares of P and of Q that are drawn at constant impedance and at constant current.
    const_z_p: Floats
    const_i_p: Floats
    const_z_q: Floats
    const_i_q: Floats
    bus_order: Integers  # the place of its bus in runpp's walk through the buses with loads

    @cached_property
    def depend_on_voltage(self) -> np.bool_:
        return np.any([self.const_z_p, self.const_i_p, self.const_z_q, self.const_i_q])


@dataclass(frozen=True, eq=False)
class Ties(Devices):
    buy_price_per_mwh: Floats
    sell_price_per_mwh: Floats
    peak_price_per_mw: Floats
    billing_period: Integers  # step x tie: the steps with one number share one peak charge
    initial_peak_mw: Floats  # step x tie: what its billing period has reached before the plan


def error_sources(error_group: Integers) -> Integers:
    """By element, from 0: its source of error. That is its group's, or else one of its own."""
    first_of_group = {group: place for place, group in reversed(list(enumerate(error_group.tolist())))}
    first = [place if group < 0 else first_of_group[group] for place, group in enumerate(error_group.tolist())]
    return np.unique(np.array(first, dtype=int), return_inverse=True)[1]
