"""Islands whose load changes with the time since the islanding, as tiers are picked up and shed.

Each set of loads is a stage. The stages stand one after the other as the steps of one system, so that a run changes
its load by changing its steps, and all that judges a run stays as it is.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import TypeVar

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Mask, sum_by
from pp_reserve.system.devices import Devices
from pp_reserve.system.islands.pickup import latest_h
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.system import GROUPS, Network, System
from pp_reserve.system.tiers import Spans, Tiers

Group = TypeVar("Group", bound=Devices)


@dataclass(frozen=True, eq=False)
class Timetable:
    """Which loads a run serves when. Runs that differ only in their interruption have the same stages."""

    dark: Mask  # stage x row of `Tiers`; the first stage serves all
    stage_of: Integers  # tiers shed x pickups made
    pickups_h: Floats  # since the islanding: when each further group of loads is back
    ends_h: Floats  # since the first load is back: when each further tier is shed. Empty where the starts say that

    @classmethod
    def of(cls, system: System, interruption_h: float | None, spans: Spans, sheds: bool) -> Timetable:
        tiers, none = system.feature(Tiers), np.empty(0)
        if not tiers or not tiers.is_critical.any():
            return cls(np.zeros((1, 0), dtype=bool), np.zeros((1, 1), dtype=int), none, none)
        latest = latest_h(system) * (interruption_h is not None)
        pickups_h, priorities = np.unique(latest[tiers.is_critical]), tiers.priorities[::-1]
        hours = np.array(
            [
                max((own for last, own in spans if (last or priority) >= priority), default=0.0)
                for priority in priorities
            ]
        )
        # A tier that no rule names is never served, and tiers that end together are shed together.
        kept = [0, *(number for number in range(1, len(hours)) if sheds or hours[number] > hours[number - 1])]
        dark = np.array(
            [[(tiers.priority > priorities[number]) | (latest > own) for own in pickups_h] for number in kept]
        )
        dark, stage_of = np.unique((dark & tiers.is_critical).reshape(-1, len(latest)), axis=0, return_inverse=True)
        ends_h = none if sheds else hours[kept[:-1]]
        return cls(dark, stage_of.reshape(len(kept), -1), np.minimum(pickups_h, interruption_h or 0.0), ends_h)

    def turns_h(self, first_h: float) -> Floats:
        """Since the islanding: when the load changes."""
        return np.append(self.pickups_h, first_h + self.ends_h)

    def stage(self, start_h: Floats) -> Integers:
        """Tiers shed x sub-interval."""
        made = np.searchsorted(self.pickups_h, start_h + INSTANT_H, side="right").clip(1) - 1
        if not self.ends_h.size:
            return self.stage_of[:, made]
        return self.stage_of[np.searchsorted(self.ends_h, start_h - start_h[0] + INSTANT_H, side="right"), made][None]


def without_rows(system: System, dark: Mask) -> System:
    """For an island's run: without the critical share of these rows of `Tiers`."""
    tiers = system.feature(Tiers)
    assert tiers is not None
    loads = replace(system.loads, critical_share=system.loads.critical_share * ~dark[tiers.is_load])
    if not (fixed := dark & tiers.is_critical & ~tiers.is_load).any():
        return replace(system, loads=loads)

    def after_drop(network: Network) -> Network:
        mva = np.zeros((len(network.zone_of_bus), len(dark)), dtype=complex)
        mva[network.state_of_step] = tiers.fixed_mva * tiers.is_critical
        stays = (sum_by((mva.real > 0) & ~fixed, tiers.bus, len(network.buses)) > 0) | tiers.has_ward
        return network.after_drop(tiers.bus[fixed], mva[:, fixed], network.draws & stays)

    islands, energised = system.islands or system.network, system.energised
    return replace(system, loads=loads, islands=after_drop(islands), energised=energised and after_drop(energised))


def stacked(stages: Sequence[System]) -> System:
    """The steps of each in turn. What does not vary by step is as in the first."""
    first, networks = stages[0], [stage.network for stage in stages]
    if len(stages) == 1:
        return first
    states, steps = len(first.network.zone_of_bus), np.tile(np.arange(len(first.horizon)), len(stages))
    network = replace(
        first.network,
        state_of_step=np.concatenate([own.state_of_step + states * number for number, own in enumerate(networks)]),
        changes=first.network.changes * len(stages),
        grids=tuple(grid for own in networks for grid in own.grids),
        zone_of_bus=np.vstack([own.zone_of_bus for own in networks]),
        fixed_mw=np.vstack([own.fixed_mw for own in networks]),
        draws=np.vstack([own.draws for own in networks]),
    )
    return System(
        replace(first.horizon, times=first.horizon.times[steps]),
        network=network,
        features=tuple(data.at(steps) for data in first.features),
        names=first.names,
        **{name: _in_turn([getattr(stage, name) for stage in stages]) for name in GROUPS},
    )


def _in_turn(groups: list[Group]) -> Group:
    def joined(arrays: list[Array]) -> Array:
        first = arrays[0]
        if all(own.strides[0] == 0 and own[0].tobytes() == first[0].tobytes() for own in arrays):
            return np.broadcast_to(first[0], (len(arrays) * len(first), first.shape[1]))
        return np.vstack(arrays)

    by_step = [field.name for field in fields(groups[0]) if getattr(groups[0], field.name).ndim == 2]
    return replace(groups[0], **{name: joined([getattr(group, name) for group in groups]) for name in by_step})
