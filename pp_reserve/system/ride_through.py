"""Serving critical load in an island for some hours."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from pp_reserve.errors import raise_any
from pp_reserve.system.arrays import Array, previous, sum_by, unset_to
from pp_reserve.system.conditions import ISLANDING, Condition, ReserveRule
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.validate import number


@dataclass(frozen=True)
class RideThrough(ReserveRule):
    """Critical load survives an islanding of this many hours, whenever it starts."""

    hours: float

    def __post_init__(self) -> None:
        raise_any(number("hours", self.hours, strict=True))

    @property
    def covers_islanding(self) -> bool:
        return True

    @property
    def ride_through_h(self) -> float:
        return self.hours

    def conditions(self, system: System) -> list[Condition]:
        """With the AC network, the island must also be there to ride: reserve covers the lost tie flow."""
        zero = np.zeros(system.islanded.live.shape)
        return [Condition(ISLANDING, zero, zero)] if system.energised else []


class Moment(NamedTuple):
    """Islanding at the start or at the end of a step. Energy moves linearly, so the moments between are covered."""

    step: int
    at_end: bool

    @property
    def boundary(self) -> int:
        return self.step + self.at_end


def moments(system: System, steps: int | None = None) -> list[Moment]:
    """The end of one step is the start of the next, unless it matters what the elements were doing."""
    last = (steps or len(system.horizon)) - 1
    return [
        Moment(t, end) for t in range(last + 1) for end in (False, True) if system.remembers or not end or t == last
    ]


def emergency(system: System) -> System:
    """The islands as they may be run to keep critical load on. An island with none may go dark, and is left out."""
    islands = system.islanded
    u, s, loads = islands.units, islands.storage, islands.loads
    controlled = ~np.isnan(s.initial_e_mwh) & (np.isnan(s.p_set_mw) | ~np.isnan(s.reserve_up_price))
    # A store that offers no control, or whose energy is not known, cannot be counted on and rests.
    p_set = np.broadcast_to(np.where(controlled.any(axis=0), np.nan, 0.0), controlled.shape)
    low, high = unset_to(loads.p_set_mw, loads.p_min_mw), unset_to(loads.p_set_mw, loads.p_max_mw)
    low, high = low * loads.critical_share, high * (loads.critical_share + loads.interruptible_share)
    low, high = np.minimum(low, high), np.maximum(low, high)
    islands = replace(
        islands,
        units=replace(
            u,
            grid_forming=u.grid_forming & u.available.any(axis=0),
            p_set_mw=np.where(u.p_min_mw < u.p_max_mw, np.nan, u.p_set_mw),
            p_max_mw=np.clip(u.island_p_max_mw, u.p_min_mw, u.p_max_mw),
        ),
        storage=replace(
            s,
            grid_forming=s.grid_forming & s.available.any(axis=0),
            p_set_mw=p_set,
            p_min_mw=np.minimum(s.p_min_mw, 0),
            p_max_mw=np.maximum(s.p_max_mw, 0),
            e_min_mwh=s.island_e_min_mwh,
            final_e_mwh=np.full(len(s), np.nan),
        ),
        loads=replace(
            loads,
            p_min_mw=low,
            p_max_mw=high,
            shed_cost_per_mwh=np.full(low.shape, np.nan),
        ),
    )
    matters = (islands.by_zone(high, "loads") + islands.fixed_mw > 0).any(axis=0)
    zone_of_bus = islands.network.zone_of_bus
    kept = np.where(np.append(matters, False)[zone_of_bus], zone_of_bus, -1)
    return _with_loads_merged(islands.on_network(replace(islands.network, zone_of_bus=kept)))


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


def needs_forming(ahead: System, counted: Array | bool = True) -> Array:
    """Step x island: where something forms its grid at some time, something must do so now.

    An island that never has any fails the first criterion of readiness; this one then speaks of energy alone.
    """
    e, network = ahead.elements, ahead.network
    zone = network.zone_of_bus[:, e.bus][network.state_of_step]
    return ahead.live & (sum_by(e.grid_forming & (e.table != "ext_grid") & counted, zone, ahead.zones) > 0)


def window(islands: System, base: System, moment: Moment, hours: float, response_h: float) -> System:
    """The emergency system from a moment on, with no initial state yet. Past the horizon the profiles start over."""
    steps, step_h = int(base.horizon.steps_in(hours)), base.horizon.step_h
    ahead = islands.at((moment.boundary + np.arange(steps)) % len(base.horizon))
    # The first move may take the response time, as reserve does, however short the steps are.
    longer = np.where(np.arange(steps)[:, None] == 0, max(response_h / step_h, 1), 1)
    ramps: dict[str, Any] = {
        name: replace(
            group,
            ramp_up_mw_per_min=group.ramp_up_mw_per_min * longer,
            ramp_down_mw_per_min=group.ramp_down_mw_per_min * longer,
        )
        for name, group in (("units", ahead.units), ("storage", ahead.storage))
    }
    ahead = replace(ahead, horizon=replace(ahead.horizon, last_share=min(hours / step_h - steps + 1, 1)), **ramps)
    s = ahead.storage
    # A store that the plan is still bringing back within its limits need not get there in the island.
    floor, top = base.energy_limits_mwh
    first = base.storage.initial_e_mwh
    floor = floor[moment.boundary - 1] if moment.boundary else np.fmin(floor[0], first)
    top = top[moment.boundary - 1] if moment.boundary else np.fmax(top[0], first)
    limits = {"e_min_mwh": np.fmin(s.e_min_mwh, floor), "e_max_mwh": np.fmax(s.e_max_mwh, top)}
    return replace(ahead, storage=replace(s, initial_e_mwh=np.full(len(s), np.nan), **limits))


def hours_in_state(system: System, on: Array) -> Array:
    """Step x unit: how long it has been in this step's state when the step begins; endless with no history."""
    history, step_h = system.units.initial_on_h, system.horizon.step_h
    changed = on != previous(on, np.where(np.isnan(history), on[0], history > 0))
    step = np.arange(len(on))[:, None]
    last = np.maximum.accumulate(np.where(changed, step, -1))
    return np.where(last >= 0, (step - last) * step_h, unset_to(np.abs(history), np.inf) + step * step_h)


def started_from(ahead: System, base: System, d: Dispatch, moment: Moment) -> System:
    """A window with the planned state at that moment as its initial state."""
    t, k_units, k_storage = moment.step, base.columns("units"), base.columns("storage")
    on = d.on[:, k_units] > 0.5
    hours = np.maximum(hours_in_state(base, on)[t] + moment.at_end * base.horizon.step_h, 1e-12)
    energy = d.e_mwh[moment.boundary - 1, k_storage] if moment.boundary else base.storage.initial_e_mwh
    return replace(
        ahead,
        units=replace(
            ahead.units,
            initial_on_h=np.where(on[t], hours, -hours),
            initial_p_mw=np.minimum(d.p_mw[t, k_units], base.units.island_p_max_mw),
        ),
        storage=replace(ahead.storage, initial_e_mwh=energy, initial_p_mw=d.p_mw[t, k_storage]),
    )
