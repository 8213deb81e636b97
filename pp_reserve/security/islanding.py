"""The question that every study of islands asks: this plan, these hours, this transition."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.droppable import as_served, serving
from pp_reserve.adapters.network.islands import with_islands, with_what_is_never_dark
from pp_reserve.features.frequency.rule import FrequencyLimits, limits_of
from pp_reserve.features.gas.read.pipe_flow import with_gas
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.physics.reserve import deliverable, within_island_floors
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.islands.emergency import IslandRun, telling_shares
from pp_reserve.system.islands.pickup import interruptions_h
from pp_reserve.system.islands.switched import Switchings, switched, switchings_of, with_switchings
from pp_reserve.system.options import Options
from pp_reserve.system.products import Selling
from pp_reserve.system.rules.ride_through import TransitionKind
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tiers import Spans, Tiers


class Question(NamedTuple):
    """As the user asked it. What is None is as for the plan."""

    hours: float
    transition: TransitionKind
    switches: Sequence[int] | None = None
    gas: GasSupply | None = None
    frequency: FrequencyLimits | None = None
    priority: int | None = None  # the last tier that is served; None for all
    switchings: Switchings | None = None
    spans: Spans = ()  # where later tiers are served for less than `hours`

    @classmethod
    def of_rules(cls, options: Options) -> Question:
        """What a plan's own rules ask."""
        return cls(options.ride_through_h, options.transition, priority=options.priority, spans=options.spans)

    @property
    def is_seamless(self) -> bool:
        return self.transition == "seamless"


@dataclass(frozen=True, eq=False)
class Islanding:
    planned: PlanInternals
    question: Question
    system: System  # with the islands' grids, as they are in the first instant

    @classmethod
    def of(cls, planned: PlanInternals, question: Question) -> Islanding:
        system, options, switches = planned.system, planned.options, question.switches
        if system.feature(NeverDark):  # the question has a transition of its own
            system = system.without(NeverDark)
        tiers, switchings = system.feature(Tiers), question.switchings
        if tiers and (tiers.served != (served := tiers.up_to(question.priority))).any():
            system = replace(serving(planned.inputs.net, system, served), energised=None)
        if switchings is None:
            switchings = switchings_of(system) if switches is None else ()
        if switchings != switchings_of(system):
            system = replace(with_switchings(system, switchings), energised=None)
        if system.energised is None or switches is not None:
            system = with_islands(planned.inputs.net, system, _opened(planned, question), True)
        if question.gas or (options.gas and not options.ride_through_h):
            system = with_gas(system, question.gas or options.gas, with_islands=True)
        return cls(planned, question, system)

    @property
    def opened(self) -> Sequence[int] | None:
        """The switches whose opening is the islanding."""
        return _opened(self.planned, self.question)

    @cached_property
    def net(self) -> Net:
        """A view in which the tiers that are not served have no critical share."""
        return as_served(self.planned.inputs.net, self.system)[0]

    @property
    def first(self) -> Islanding | None:
        """The question whose first instant must hold, if there is one."""
        return self if self.question.is_seamless else self._of_what_is_never_dark

    @property
    def later(self) -> Islanding:
        """With the islands as they are once their switches have been operated."""
        return self._switched or self

    @cached_property
    def _switched(self) -> Islanding | None:
        return None if (system := switched(self.system)) is self.system else replace(self, system=system)

    @cached_property
    def _of_what_is_never_dark(self) -> Islanding | None:
        if not (tiers := self.system.feature(Tiers)) or not tiers.is_never_dark.any():
            return None
        system = with_what_is_never_dark(self.planned.inputs.net, self.system, self.opened, True)
        return Islanding(self.planned, self.question._replace(transition="seamless"), system)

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
        hours, spans = self.question.hours, self.question.spans
        return sorted(
            {one for dark_h in self.interruptions_h for one in telling_shares(self.system, hours, dark_h or 0, spans)}
        )

    def runs(self, share: float = 0, hours: float | None = None) -> list[IslandRun]:
        """One for each interruption."""
        hours, response_h, spans = hours or self.question.hours, self.planned.options.response_h, self.question.spans
        return [IslandRun.of(self.system, hours, response_h, dark_h, share, spans) for dark_h in self.interruptions_h]


def _opened(planned: PlanInternals, question: Question) -> Sequence[int] | None:
    return planned.options.island_switches if question.switches is None else question.switches


def with_all_reserve(system: System, options: Options, dispatch: Dispatch) -> Dispatch:
    """All that can be delivered in an island, whether or not the plan has paid for it."""
    units, storage = system.units, system.storage
    free = np.broadcast_to(np.where(units.can_offer, 0.0, np.nan), units.available.shape)
    willing = replace(
        system,
        units=replace(units, reserve_up_price=free, reserve_down_price=free),
        storage=replace(storage, e_min_mwh=system.islanded.storage.e_min_mwh),
    )
    up, down = deliverable(willing, options, dispatch.in_island() if isinstance(dispatch, Selling) else dispatch)
    return within_island_floors(system, options, replace(dispatch, reserve_up_mw=up, reserve_down_mw=down))
