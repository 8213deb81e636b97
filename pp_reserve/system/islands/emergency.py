"""The islands as they may be run to keep critical load on, and the sub-intervals of time that such a run has."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, sum_by, unset_to
from pp_reserve.system.devices import Storage, Units
from pp_reserve.system.forming import has_critical
from pp_reserve.system.islands.islanding import energised, kept_share
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.pickup import first_back_h, interruptions_h
from pp_reserve.system.islands.stages import Timetable, stacked, without_rows
from pp_reserve.system.islands.subintervals import INSTANT_H, edges_h, parts_for_cycling, start_delays_h
from pp_reserve.system.islands.switched import switched
from pp_reserve.system.options import Options
from pp_reserve.system.system import Sizes, System
from pp_reserve.system.tanks import Tanks
from pp_reserve.system.tiers import Spans, Tiers
from pp_reserve.system.voltage_control import reactive_per_mw

NEVER_H = 1e9
# Every window of a long system asks for the runs of the whole.
_REQUIRED: WeakKeyDictionary[System, dict[tuple[Spans, str, float], list[IslandRun]]] = WeakKeyDictionary()
_ISLANDS: WeakKeyDictionary[System, dict[bytes, _Stages]] = WeakKeyDictionary()


class _Stages(NamedTuple):
    each: list[System]
    islands: System
    q_per_mw: Floats
    unformed: Mask


@dataclass(frozen=True, eq=False)
class IslandRun:
    """What all runs of one length have in common. Past the end of the plan, the profiles start over.

    A sub-interval is a step, or a part of one: it ends where a unit could have started, and along slow ramps.
    Its arrays come first.
    """

    start_h: Floats  # since the islanding
    length_h: Floats
    ramp_h: Floats  # the time that a ramp has to reach this sub-interval's power
    lead_h: Floats  # and from the planned power; that is less where the first move took the response time
    # Tiers shed x sub-interval: the stage whose load is served. Unless a start says when to shed, the first row holds.
    stage: Integers
    islands: System  # with the steps of each stage in turn
    stages: list[System]
    back_h: float  # when the last load is back
    share: float  # how far into a step the islanding comes; 0 for both of its ends
    networked: bool
    interrupted: bool
    q_per_mw: Floats  # step x element: where it is not 0, Q follows P
    needs_forming: Mask  # step x island
    unformed: Mask  # by step: some critical load lies in an island that nothing could energise

    @classmethod
    def of(
        cls,
        system: System,
        hours: float,
        response_h: float,
        interruption_h: float | None = None,
        share: float = 0,
        spans: Spans = (),
        sheds: bool = False,
    ) -> IslandRun:
        """With the islands' networks, if the system has them. `interruption_h` is None for a seamless transition.

        The hours count from when the first load is back. With `spans`, later tiers are served for less. If it `sheds`,
        it has a stage for each tier that a start may shed.
        """
        system, back_h, tiers = switched(system), interruption_h or 0.0, system.feature(Tiers)
        networked, step_h, first_h = system.energised is not None, system.horizon.step_h, first_back_h(system, back_h)
        loads = Timetable.of(system, interruption_h, spans, sheds)
        (each, islands, q_per_mw, unformed), turns_h = _stages(system, loads.dark), loads.turns_h(first_h)
        if tiers and tiers.is_never_dark.any():
            interruption_h = None
        parts = parts_for_cycling(each[0])
        edges = edges_h(islands, first_h, first_h + hours, share, parts, turns_h)
        length_h = np.diff(edges)
        # The last sub-interval counts with its whole step, so that where a run ends changes nothing before.
        whole = edges_h(islands, first_h, first_h + hours + step_h, share, parts, turns_h)
        full_h = np.diff(whole[whole <= edges[-2] + INSTANT_H], append=whole[whole > edges[-2] + INSTANT_H][0])
        # A ramp's mean over a sub-interval is its middle value. The first move may take the response time, as reserve
        # does. With no storage to bridge it, that is judged with the reserve, and a change of load gets its whole step.
        middle_h = np.cumsum(full_h) - full_h / 2
        if islands.storage.available.any():
            first_move_h, lead_h = max(response_h, middle_h[0]), np.maximum(response_h, middle_h)
        else:
            first_move_h = max(response_h, full_h[0] * (interruption_h is None))
            lead_h = middle_h + NEVER_H
        ramp_h = np.append(first_move_h, np.diff(middle_h))

        elements, network = islands.elements, islands.network
        zone = network.zone_of_bus[:, elements.bus][network.state_of_step]
        # Without a network, an island that never has a grid-forming element is judged by its energy alone.
        ever = sum_by(elements.grid_forming & (elements.table != "ext_grid"), zone, islands.zones) > 0
        needs_forming = islands.live & (ever | networked | (interruption_h is not None))
        return cls(
            edges[:-1],
            length_h,
            ramp_h,
            lead_h,
            loads.stage(edges[:-1]),
            islands,
            each,
            back_h,
            share,
            networked,
            interruption_h is not None,
            q_per_mw,
            needs_forming,
            unformed,
        )

    def __len__(self) -> int:
        return len(self.start_h)

    @property
    def end_h(self) -> Floats:
        return self.start_h + self.length_h

    @cached_property
    def tanks(self) -> Tanks:
        return Tanks.of(self.islands.units)

    @property
    def period(self) -> int:
        """The steps of the plan, and so of each stage."""
        return len(self.stages[0].horizon)

    def steps(self, boundary: Integers) -> Integers:
        """Start x sub-interval: the step whose profiles hold."""
        later = np.floor(self.start_h / self.islands.horizon.step_h + self.share + 1e-7).astype(int)
        return (boundary[:, None] + later) % self.period + self.period * self.stage[0]

    def subinterval_at(self, since_h: Floats) -> Integers:
        return (np.searchsorted(self.start_h, since_h + INSTANT_H, side="right") - 1).clip(0)

    def energy_limits_mwh(self, starts: Starts) -> tuple[Floats, Floats]:
        """Start x sub-interval x storage. One that starts outside its limits need only not go further out."""
        storage, steps = self.islands.storage, self.steps(starts.boundary)
        before = np.maximum(starts.boundary - 1, 0)
        floor = np.fmin(storage.e_min_mwh[before], starts.e_mwh)
        top = np.fmax(storage.e_max_mwh[before], starts.e_mwh)
        return np.fmin(storage.e_min_mwh[steps], floor[:, None]), np.fmax(storage.e_max_mwh[steps], top[:, None])

    def lowest_mwh(self, starts: Starts) -> Floats:
        """Start x sub-interval x storage: the energy that a run must keep.

        Self-discharge alone may take a storage below its floor. One that the run never controls may go anywhere.
        """
        storage, floor = self.islands.storage, self.energy_limits_mwh(starts)[0]
        if not storage.drains.any():
            return floor
        at_rest = starts.e_mwh[:, None] * storage.retained(np.cumsum(self.length_h)[:, None])
        moves = np.isnan(storage.p_set_mw) & storage.available
        controlled = np.asarray(moves[self.steps(starts.boundary)].any(axis=1))
        return np.where(controlled[:, None] | ~storage.drains, np.fmin(floor, at_rest), -np.inf)

    def needed_mwh(self, starts: Starts) -> Floats:
        """Likewise: the least from which, charging at full rate, it can keep that in every later sub-interval."""
        storage, steps, needed = self.islands.storage, self.steps(starts.boundary), self.lowest_mwh(starts)
        if not storage.drains.any():
            return needed
        floor, top = self.energy_limits_mwh(starts)
        net_mw = storage.stored_mw(storage.p_max_mw * storage.available) - storage.withdrawal_mw
        for subinterval in range(len(self) - 1, 0, -1):
            length_h = self.length_h[subinterval]
            onward = needed[:, subinterval] - net_mw[steps[:, subinterval]] * storage.effective_h(length_h)
            onward = np.fmin(onward / storage.retained(length_h), top[:, subinterval - 1])
            needed[:, subinterval - 1] = np.fmax(needed[:, subinterval - 1], onward)
        return np.where(storage.drains & np.isfinite(needed), needed, floor)

    def start_caps_mw(self, steps: Integers, subinterval: Integers) -> Floats:
        """By unit: the most in its first sub-interval. Unless that is stated, it ramps up from its minimum."""
        units, picks_up = self.islands.units, (subinterval == 0) & self.interrupted
        minutes = 60 * np.where(picks_up, self.ramp_h[0], self.length_h[subinterval] / 2)[..., None]
        ramp, least, stated = (
            values[steps] for values in (units.ramp_up_mw_per_min, units.p_min_mw, units.startup_p_mw)
        )
        by_default = stated == np.maximum(least, ramp * (self.islands.horizon.step_h * 60))
        return np.where(by_default, least.clip(0) + ramp * minutes, stated)

    def sizes_of(self, sizes: Sizes) -> Sizes:
        """The plan's, for these islands. Their loads may have been merged."""
        count = len(self.islands.units) + len(self.islands.storage)
        return Sizes(np.append(sizes.power[:count], np.ones(len(self.islands.elements) - count)), sizes.energy)

    def begun(self, starts: Starts) -> Starts:
        """The state when the first sub-interval begins. After a blackout, no ramp or least running time ties a unit."""
        if not self.interrupted:
            return starts
        hours = np.where(starts.on, np.inf, starts.hours + self.start_h[0])
        return replace(starts, hours=hours, p_mw=np.full(starts.p_mw.shape, np.nan))

    def with_islands(self, islands: System) -> IslandRun:
        able = islands.by_zone(islands.elements.grid_forming) > 0
        sized_away = ~able & (self.islands.by_zone(self.islands.elements.grid_forming) > 0)
        return replace(
            self, islands=islands, needs_forming=self.needs_forming & (~sized_away | self.networked | self.interrupted)
        )


def required_runs(system: System, options: Options) -> list[IslandRun]:
    """The runs that a plan's RideThrough rules ask for."""
    if not (hours := options.ride_through_h):
        return []
    known, key = _REQUIRED.setdefault(system, {}), (options.spans, options.transition, options.response_h)
    if key not in known:
        interruption_h = interruptions_h(system, hours)[-1] if options.transition == "interrupted" else None
        known[key] = [
            IslandRun.of(system, hours, options.response_h, interruption_h, share, options.spans)
            for share in telling_shares(system, hours, interruption_h or 0.0, options.spans)
        ]
    return known[key]


def telling_shares(system: System, hours: float, interruption_h: float, spans: Spans = ()) -> list[float]:
    """How far into a step islanding must be tried: at its ends, and wherever the run's start or end, a unit's start or
    a delivery then falls on a boundary between steps. Between those, both the need and the stored energy move linearly.
    """
    first_h = first_back_h(system, interruption_h)
    last_h, ends_h = first_h + hours, [first_h + span_h for _, span_h in spans]
    deliveries_h = Tanks.of(system.units).delivery_times_h(last_h)
    events_h = np.concatenate([start_delays_h(system), deliveries_h, [interruption_h, *ends_h]])
    turns_h = np.array([0, first_h, last_h, *events_h[(events_h > first_h) & (events_h < last_h)]])
    return np.unique((-turns_h / system.horizon.step_h % 1).round(9) % 1).tolist()


def _stages(system: System, dark: Mask) -> _Stages:
    """`dark` is stage x row of `Tiers`."""
    known = _ISLANDS.setdefault(system, {})
    if (key := dark.tobytes()) not in known:
        systems, networked = [without_rows(system, own) if own.any() else system for own in dark], system.energised
        each, q_per_mw = zip(*map(_emergency, systems), strict=True)
        islands = stacked(each) if networked else _with_loads_merged(stacked(each))
        able = system.islanded.by_zone(system.elements.grid_forming) > 0
        unformed = np.concatenate([(has_critical(own) & ~able).any(axis=1) & bool(networked) for own in systems])
        known[key] = _Stages(
            list(each), islands, np.vstack(q_per_mw) if networked else np.zeros(islands.zone.shape), unformed
        )
    return known[key]


def _emergency(system: System) -> tuple[System, Floats]:
    """An island with no critical load may go dark, and is left out."""
    islands = system.islanded if system.energised is None else energised(system)
    loads = islands.loads
    low, high = unset_to(loads.p_set_mw, loads.p_min_mw), unset_to(loads.p_set_mw, loads.p_max_mw)
    kept = kept_share(islands)[:, islands.columns("loads")]
    low, high = np.sort([low * loads.critical_share, high * kept], axis=0)
    loads = replace(
        loads,
        p_min_mw=low,
        p_max_mw=high,
        p_set_mw=np.where(low < high, np.nan, low),
        q_set_mvar=loads.q_set_mvar * kept,
        shed_cost_per_mwh=np.full(low.shape, np.nan),
    )
    zone_of_bus, critical = islands.network.zone_of_bus, has_critical(replace(islands, islands=None))
    if system.energised is None:
        critical |= islands.by_zone(high > 0, "loads") > 0
    network = replace(
        islands.network, zone_of_bus=np.where(np.append(critical.any(axis=0), False)[zone_of_bus], zone_of_bus, -1)
    )
    found = replace(
        islands, units=_free_units(islands.units), storage=_free_storage(islands.storage), loads=loads
    ).on_network(network)
    return found, reactive_per_mw(islands) if system.energised else np.zeros(0)


def _free_units(units: Units) -> Units:
    """Each runs anywhere in its range. One with a stock of fuel stops when that is used up, whatever else holds."""
    stocked = np.isfinite(units.fuel_stock)
    return replace(
        units,
        grid_forming=units.grid_forming & units.available.any(axis=0),
        p_set_mw=np.where((units.p_min_mw < units.p_max_mw) | units.standby | stocked, np.nan, units.p_set_mw),
        p_max_mw=np.clip(units.island_p_max_mw, units.p_min_mw, units.p_max_mw),
        committable=units.committable | stocked,
        min_up_h=np.where(stocked, 0.0, units.min_up_h),
        shutdown_p_mw=np.where(stocked, np.inf, units.shutdown_p_mw),
    )


def _free_storage(storage: Storage) -> Storage:
    """One that offers no control, or whose energy is not known, cannot be counted on and rests."""
    controlled = ~np.isnan(storage.initial_e_mwh) & (np.isnan(storage.p_set_mw) | ~np.isnan(storage.reserve_up_price))
    return replace(
        storage,
        grid_forming=storage.grid_forming & storage.available.any(axis=0),
        p_set_mw=np.broadcast_to(np.where(controlled.any(axis=0), np.nan, 0.0), controlled.shape),
        p_min_mw=np.minimum(storage.p_min_mw, 0),
        p_max_mw=np.maximum(storage.p_max_mw, 0),
        final_e_mwh=np.full(len(storage), np.nan),
        least_final_e_mwh=np.full(len(storage), np.nan),
    )


def _with_loads_merged(islands: System) -> System:
    """One load for each set of buses that stay together. Without a network that changes nothing but the size."""
    loads = islands.loads
    if not len(loads):
        return islands
    _, first, group = np.unique(
        islands.network.zone_of_bus[:, loads.bus], axis=1, return_index=True, return_inverse=True
    )
    low, high = (sum_by(mw * loads.available, group.ravel(), len(first)) for mw in (loads.p_min_mw, loads.p_max_mw))
    available = sum_by(loads.available, group.ravel(), len(first)) > 0
    merged = replace(loads.select(first), p_min_mw=low, p_max_mw=high, p_set_mw=np.where(low < high, np.nan, low))
    return replace(islands, loads=replace(merged, available=available))
