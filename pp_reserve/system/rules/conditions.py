"""What a reserve rule asks, in terms that both the model and the checker understand."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.system import System


@dataclass(frozen=True)
class Event:
    """Something that reserve must cover."""

    name: str
    lost: int | None = None  # a unit that trips, and takes its own reserve with it


NORMAL, ISLANDING = Event("normal"), Event("islanding")


def outages(system: System) -> list[Event]:
    units = system.units
    names = units.names
    return [Event(names[unit], int(unit)) for unit in np.flatnonzero(units.can_trip & units.available.any(axis=0))]


@dataclass(frozen=True, eq=False)
class Condition:
    """Once the event's need is met, this much reserve must be left: step x zone, -inf where nothing is asked."""

    event: Event
    up_mw: Floats
    down_mw: Floats
    # With these, the two margins may be traded against each other as long as the sufficiency holds.
    probability: float | None = None
    sigma_mw: Floats | None = None
    # The AC network must carry the reserve for a forecast error of this many standard deviations on top of the event.
    sigmas: float = 0.0
    weight: float = 1.0  # of each MW that it lacks, where no plan meets all conditions


def area(system: System, event: Event) -> System:
    """The system in whose zones the event's conditions are counted."""
    return at_islanding(system).islanded if event == ISLANDING else system


def is_idle(system: System) -> Mask:
    """Step x zone: it holds one ext_grid and nothing else, as a standby feeder behind an open breaker does."""
    return (system.by_zone(1.0) == 1) & (system.by_zone(1.0, "ties") == 1) & (system.fixed_mw == 0)


def is_connected(system: System) -> Mask:
    """Step x element: it is in service, and no ext_grid that is left by itself."""
    return spread(~is_idle(system), system.zone, False)


def applies(system: System, event: Event) -> Mask:
    """Step x zone: where the event can happen."""
    if event.lost is None:
        return area(system, event).live & ~is_idle(area(system, event))
    return system.zone[:, [event.lost]] == np.arange(system.zones)


def sigma_mw(system: System, correlation: float) -> Floats:
    """Step x zone: the standard deviation of the net-load error. Loads are one kind, and sgens another."""
    variance = np.zeros(system.live.shape)
    for kind in ("units", "loads"):
        sigma, group = getattr(system, kind).sigma_mw, getattr(system, kind).error_group
        apart = system.by_zone(sigma**2 * (group < 0), kind)
        apart += sum(system.by_zone(sigma * (group == own), kind) ** 2 for own in np.unique(group[group >= 0]))
        variance += (1 - correlation) * apart + correlation * system.by_zone(sigma, kind) ** 2
    return np.sqrt(variance)
