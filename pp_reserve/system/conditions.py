"""What a reserve rule asks, in terms that both the model and the checker understand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from pp_reserve.system.arrays import Array
from pp_reserve.system.system import System


@dataclass(frozen=True)
class Event:
    """Something that reserve must cover. A lost element takes its power and its own reserve with it."""

    name: str
    lost: tuple[int, ...] = ()  # positions among the elements


NORMAL = Event("normal")


def outages(system: System) -> list[Event]:
    units = system.units
    names = units.names
    return [Event(names[g], (int(g),)) for g in np.flatnonzero(units.can_trip & units.available.any(axis=0))]


@dataclass(frozen=True, eq=False)
class Condition:
    """Once the event's need is met, this much reserve must be left: step x zone, -inf where nothing is asked."""

    event: Event
    up_mw: Array
    down_mw: Array


class ReserveRule(ABC):
    """A rule is a list of conditions on one pool of reserve, so that rules never add up."""

    @abstractmethod
    def conditions(self, system: System) -> list[Condition]: ...


def applies(system: System, event: Event) -> Array:
    """Step x zone: where the event can happen."""
    if not event.lost:
        return system.live
    return (system.zone[:, list(event.lost), None] == np.arange(system.zones)).any(axis=1)
