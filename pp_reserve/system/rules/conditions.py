"""What a reserve rule asks, in terms that both the model and the checker understand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Literal, TypeAlias

import numpy as np

from pp_reserve.arrays import Floats, Mask, spread
from pp_reserve.errors import Problem, bad_option
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.forecast_errors import Ensemble
from pp_reserve.system.system import System


@dataclass(frozen=True)
class Event:
    """Something that reserve must cover."""

    name: str
    lost: int | None = None  # an element that trips, and takes its own reserve with it


NORMAL, ISLANDING = Event("normal"), Event("islanding")


def outages_problems(name: str, value: object) -> list[Problem]:
    if isinstance(value, bool | np.bool_) or (isinstance(value, str) and value == "all"):
        return []
    return [bad_option(name, f"got {value!r:.60}", 'Give True, False or "all"')]


# True is each gen and dispatchable sgen, and "all" adds storage, wind and PV.
Outages: TypeAlias = Annotated[bool | Literal["all"], outages_problems]


def may_trip(system: System, which: object = True) -> Mask:
    """By element, for a value of `Outages`."""
    found, every = np.zeros(len(system.elements), dtype=bool), which == "all"
    found[system.columns("units")] = ~system.units.standby if every else system.units.can_trip & bool(which)
    found[system.columns("storage")] = every
    return found


def outages(system: System, which: object = True) -> list[Event]:
    names, happens = system.elements.names, may_trip(system, which) & system.elements.available.any(axis=0)
    return [Event(names[element], int(element)) for element in np.flatnonzero(happens)]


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
    if ensemble := Ensemble.of(system, correlation):
        return np.sqrt([np.square(ensemble.zones_mw(step)).mean(axis=0) for step in range(len(system.horizon))])
    variance = np.zeros(system.live.shape)
    for kind in ("units", "loads"):
        sigma, group = getattr(system, kind).sigma_mw, getattr(system, kind).error_group
        apart = system.by_zone(sigma**2 * (group < 0), kind)
        apart += sum(system.by_zone(sigma * (group == own), kind) ** 2 for own in np.unique(group[group >= 0]))
        variance += (1 - correlation) * apart + correlation * system.by_zone(sigma, kind) ** 2
    return np.sqrt(variance)


def error_margins_mw(system: System, correlation: float, sigmas: float) -> Floats:
    """(deficit, surplus) x step x zone: the error that is as rare as a normal one of so many standard deviations."""
    if ensemble := Ensemble.of(system, correlation):
        return ensemble.margins_mw(sigmas)
    return np.array([sigmas * sigma_mw(system, correlation)] * 2)
