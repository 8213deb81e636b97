"""One run of a system through its steps: the sums that every device and rule adds to."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask, Values
from pp_reserve.features.taps.data import Steering
from pp_reserve.solver.program import Program
from pp_reserve.solver.rows import Rows
from pp_reserve.system.options import Options
from pp_reserve.system.products import Selling
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class Start:
    """The state before the first step, by element. It may hold expressions of another operation."""

    p_mw: Expressions
    knows_p: Mask
    e_mwh: Expressions  # by storage
    on: Expressions  # by unit, like the rest
    knows_on: Mask
    held_on: Expressions  # step x unit: 1 while an earlier start keeps it running
    held_off: Expressions

    @classmethod
    def of(cls, system: System) -> Start:
        units, horizon = system.units, system.horizon
        hours = np.nan_to_num(units.initial_on_h, posinf=1e9, neginf=-1e9)
        step = np.arange(len(horizon))[:, None]
        held_on = (hours > 0) & (step < horizon.steps_in(units.min_up_h - hours))
        held_off = (hours < 0) & (step < horizon.steps_in(units.min_down_h + hours))
        p_mw = system.elements.initial_p_mw.copy()
        p_mw[: len(units)][hours < 0] = 0.0
        return cls(
            np.nan_to_num(p_mw).astype(object),
            ~np.isnan(p_mw),
            system.storage.initial_e_mwh.astype(object),
            (1.0 * (hours > 0)).astype(object),
            hours != 0,
            (1.0 * held_on).astype(object),
            (1.0 * held_off).astype(object),
        )


@dataclass(frozen=True, eq=False)
class Built:
    """The share of each element's stated size that is built: 1, or an expression where a study chooses it."""

    units: Expressions
    storage_power: Expressions
    storage_energy: Expressions
    exists: Expressions  # by unit and then by storage: at most 1, and 0 where none is built

    @classmethod
    def fully(cls, system: System) -> Built:
        units, stores = len(system.units), len(system.storage)
        return cls(*(np.full(count, 1.0, dtype=object) for count in (units, stores, stores, units + stores)))


class StorageTerms(NamedTuple):
    charge: Expressions  # step x storage
    discharge: Expressions
    floor: Floats  # the least and the most energy, by boundary between steps
    top: Floats


class IslandFloor(NamedTuple):
    """By step x storage, where an island may take less of its energy than the plan may."""

    lost_mw: Expressions  # the reserve and the discharge that need energy below that floor
    stopped_mw: Expressions  # the discharge among that
    spare_mwh: Expressions  # by boundary between steps: energy above it, as far as the first seconds need any


class Sales(NamedTuple):
    sold_mw: Expressions  # step x product
    held_mw: Expressions  # (up, down) x product x step x element


class Operation:
    """
    Args:
        weight: Multiplies its costs. 0 for a contingency that only has to be possible.
        follows: Another operation, whose reactive and voltage set points this one keeps.
        whole: The longer system that this one is a window of, and the window's first step in it.
    """

    def __init__(
        self,
        program: Program,
        system: System,
        options: Options,
        weight: float = 1.0,
        start: Start | None = None,
        built: Built | None = None,
        follows: Operation | None = None,
        whole: tuple[System, int] | None = None,
    ) -> None:
        self.program, self.system, self.options, self.weight = program, system, options, weight
        self.start = start or Start.of(system)
        self.built: Built = built or (follows.built if follows else Built.fully(system))
        self.follows = follows
        self.whole, self.first_step = whole or (system, 0)
        # What was done in the steps of `whole` before the first, as numbers.
        self.past = Dispatch.unknown((0, len(system.elements)))
        self.step_h = system.horizon.step_h
        self.dispatch = Dispatch.idle(system, object)
        self.losses_mw = np.full(system.live.shape, 0.0, dtype=object)
        # In the marked steps, what the elements of each zone inject, as the sum of the nodal injections.
        self.injected_mw, self.has_injected = self.losses_mw.copy(), np.zeros(len(system.horizon), dtype=bool)
        self.offers_up = np.zeros(system.zone.shape, dtype=bool)
        self.offers_down = np.zeros(system.zone.shape, dtype=bool)
        self.balance: Rows
        self.sales: Sales | None = None
        self.storage_terms: StorageTerms | None = None
        self.island_floor: IslandFloor | None = None
        self.fills_reserve = True  # whether its plan will report free reserve in full
        self.units_sigma_mw: Floats | None = None  # at their largest, where the errors grow with what is built
        self.unbuilt: System | None = None  # with no wind or PV built, where conditions grow with those
        # The power flows of the outages that have joined the program, each with the steps of its cases.
        self.contingencies: list[tuple[Any, Integers]] = []
        self.steering = Steering()
        self.pools: list[Rows] | None = None

    @property
    def size(self) -> Expressions:
        """By element: the share of its power that is built."""
        rest = np.full(len(self.system.loads) + len(self.system.ties), 1.0, dtype=object)
        return np.concatenate([self.built.units, self.built.storage_power, rest])

    @property
    def aside_before_mwh(self) -> Floats | float:
        """By element: the energy that was set aside for sales in the step before the first."""
        return self.past.aside_mwh[-1] if isinstance(self.past, Selling) and len(self.past.on) else 0.0

    def taken(self, group: str, side: str) -> Expressions:
        """Step x element: its own reserve and what it has sold."""
        own = self.part(group)
        reserve = getattr(own, f"reserve_{side}_mw")
        return np.asarray(reserve + getattr(own, f"sold_{side}_mw") if isinstance(own, Selling) else reserve)

    @property
    def has_offers(self) -> bool:
        return bool(self.offers_up.any() or self.offers_down.any())

    @property
    def stopped_mw(self) -> Expressions:
        """Step x storage: the discharge that ends at the islanding."""
        return self.island_floor.stopped_mw if self.island_floor else np.zeros(self.system.storage.available.shape)

    def counted(self, islanded: bool) -> Dispatch:
        """The dispatch and the reserve that a contingency can count on."""
        if not (islanded and self.island_floor):
            return self.dispatch
        (lost_mw, stopped_mw, _), found = self.island_floor, self.dispatch.map(np.copy)
        stores, (up, down) = self.system.columns("storage"), self.offers("storage")
        found.p_mw[:, stores] += stopped_mw
        found.reserve_up_mw[:, stores][up] += (stopped_mw - lost_mw)[up]
        found.reserve_down_mw[:, stores][down] -= stopped_mw[down]
        return found

    def part(self, group: str) -> Dispatch:
        """A group's own columns of the dispatch, as views."""
        return self.dispatch.map(lambda values: values[:, self.system.columns(group)])

    def offers(self, group: str) -> tuple[Mask, Mask]:
        columns = self.system.columns(group)
        return self.offers_up[:, columns], self.offers_down[:, columns]

    def pay(self, price: Values, amount: Expressions) -> None:
        self.program.pay(self.weight * price, amount)

    def pay_hourly(self, price: Values, amount: Expressions) -> None:
        self.pay(self.step_h * price, amount)

    def limited(self, p_mw: Floats) -> Floats:
        """Limits with a finite value for those that are not set."""
        return np.clip(p_mw, -self.system.ceiling_mw, self.system.ceiling_mw) if np.isinf(p_mw).any() else p_mw
