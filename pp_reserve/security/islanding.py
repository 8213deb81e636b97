"""The question that every study of islands asks: this plan, these hours, this transition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.features.frequency.rule import FrequencyLimits, limits_of
from pp_reserve.features.gas.read.pipe_flow import with_gas
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.physics.reserve import deliverable, within_island_floors
from pp_reserve.system.islands.emergency import IslandRun, interruptions_h, telling_shares
from pp_reserve.system.options import Options
from pp_reserve.system.rules.ride_through import TransitionKind
from pp_reserve.system.system import Dispatch, System


class Question(NamedTuple):
    """As the user asked it. What is None is as for the plan."""

    hours: float
    transition: TransitionKind
    switches: Sequence[int] | None = None
    gas: GasSupply | None = None
    frequency: FrequencyLimits | None = None

    @property
    def is_seamless(self) -> bool:
        return self.transition == "seamless"


@dataclass(frozen=True, eq=False)
class Islanding:
    planned: PlanInternals
    question: Question
    system: System  # with the islands' grids

    @classmethod
    def of(cls, planned: PlanInternals, question: Question) -> Islanding:
        system, options, switches = planned.system, planned.options, question.switches
        if system.energised is None or switches is not None:
            opened = options.island_switches if switches is None else switches
            system = with_islands(planned.inputs.net, system, opened, True)
        if question.gas or (options.gas and not options.ride_through_h):
            system = with_gas(system, question.gas or options.gas, with_islands=True)
        return cls(planned, question, system)

    @cached_property
    def dispatch(self) -> Dispatch:
        return with_all_reserve(self.system, self.planned.options, self.planned.dispatch)

    @property
    def frequency_limits(self) -> list[FrequencyLimits]:
        return limits_of(self.planned.followed_options, self.question.frequency)

    @cached_property
    def interruptions_h(self) -> list[float | None]:
        """How long the island may stay dark, shortest first. None stands for a seamless transition."""
        return [None] if self.question.is_seamless else [*interruptions_h(self.system, self.question.hours)]

    @property
    def shares(self) -> list[float]:
        """How far into a step the islanding is tried."""
        hours = self.question.hours
        return sorted(
            {one for dark_h in self.interruptions_h for one in telling_shares(self.system, hours, dark_h or 0)}
        )

    def runs(self, share: float = 0, hours: float | None = None) -> list[IslandRun]:
        """One for each interruption."""
        hours, response_h = hours or self.question.hours, self.planned.options.response_h
        return [IslandRun.of(self.system, hours, response_h, dark_h, share) for dark_h in self.interruptions_h]


def with_all_reserve(system: System, options: Options, dispatch: Dispatch) -> Dispatch:
    """All that can be delivered in an island, whether or not the plan has paid for it."""
    units, storage = system.units, system.storage
    free = np.broadcast_to(np.where(units.can_offer, 0.0, np.nan), units.available.shape)
    willing = replace(
        system,
        units=replace(units, reserve_up_price=free, reserve_down_price=free),
        storage=replace(storage, e_min_mwh=system.islanded.storage.e_min_mwh),
    )
    up, down = deliverable(willing, options, dispatch)
    return within_island_floors(system, options, replace(dispatch, reserve_up_mw=up, reserve_down_mw=down))
