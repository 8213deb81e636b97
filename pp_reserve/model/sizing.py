"""Sizing: whole numbers of units, shared by the operations of all periods."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.candidates import Site
from pp_reserve.arrays import Expressions, Floats, Integers
from pp_reserve.model.build import build
from pp_reserve.model.devices.ties import paid_peak
from pp_reserve.model.model import Model
from pp_reserve.model.operation import Built, Operation, Start
from pp_reserve.model.rules.pool import Pool
from pp_reserve.model.solving import solver_for
from pp_reserve.solver.program import Kind, Program, is_variable, numbers
from pp_reserve.solver.solution import Solution
from pp_reserve.system.billing import Bills
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.system import System


class Period(NamedTuple):
    """A span that is operated by itself."""

    system: System
    weight: float  # how often a year it occurs
    ahead: System | None = None  # with the steps that follow, for an island's run past its end; else it repeats


class SizingModel:
    """The systems have every candidate at its largest, and each operation uses the share of it that is built.

    `whole` has all the steps that the periods are taken from, and so all billing periods.
    """

    def __init__(
        self,
        site: Site,
        whole: System,
        periods: list[Period],
        options: Options,
        least: Integers,
        most: Integers,
        yearly: Floats,
        budget: float | None,
        serves_all: bool = False,
    ) -> None:
        first = periods[0].system
        self.program = program = Program(max(period.system.scale_mw for period in periods))
        self.solver, everywhere = solver_for(program, options), np.ones(len(most), dtype=bool)
        self.counts = program.variables("units", least, most, everywhere, kind=Kind.INTEGER)
        program.pay(yearly, self.counts)
        if budget is not None:
            capital = np.array([candidate.capital for candidate in site.candidates], dtype=float)
            program.at_most("budget", [self.counts @ (capital / max(capital.max(), 1))], budget / max(capital.max(), 1))

        self.built, self.stored = Built.fully(first), {}
        position = {
            (table, index): number
            for group in (first.units, first.storage)
            for number, (table, index) in enumerate(zip(group.table, group.index, strict=True))
        }
        for number, element in site.element.items():
            if element not in position:
                continue
            share, place = self.counts[number] * float(1 / most[number]), position[element]
            kind = Kind.INTEGER if number in site.rest else Kind.RATIO
            exists = program.variables("any_built", 0, 1, everywhere[:1], kind=kind)
            program.at_most("any_built", exists, self.counts[[number, site.converter_of.get(number, number)]])
            self.built.exists[place + len(first.units) * (element[0] == "storage")] = exists[0]
            if number in site.rest:  # the first unit stands for any that trips, so it must be there
                rest, others = (
                    position["gen", site.rest[number]],
                    (self.counts[[number]] - exists) * (1 / (most[number] - 1)),
                )
                program.at_most("any_built", others, exists)
                self.built.units[place], self.built.units[rest], self.built.exists[rest] = (
                    exists[0],
                    others[0],
                    exists[0],
                )
            elif element[0] != "storage":
                self.built.units[place] = share
            else:
                self.built.storage_energy[place] = share
                self.built.storage_power[place] = self._power_share(site, number, most)
                self.stored[number] = place, program.variables("storage_start_mwh", 0, np.inf, everywhere[:1])[0]

        self.growing: list[GrowingConditions] = []
        bills = Bills.of(whole.ties)
        peak = paid_peak(program, bills, *bills.times_a_year(whole.horizon))
        self.models = [self._period(period, options, peak[bills.covering(period.system.ties)]) for period in periods]
        # How much would be shed with no reserve depends on the design, so only its operation can hold to that.
        sheds, program.guarded = program.guarded, []
        for shed in sheds if serves_all else ():
            program.upper[shed.matrix.indices] = 0

    def _power_share(self, site: Site, battery: int, most: Integers) -> object:
        share = self.program.variables("storage_power_share", 0, 1, np.ones(1, dtype=bool), kind=Kind.RATIO)
        for number in (battery, site.converter_of.get(battery)):
            if number is not None and (unit_mw := site.candidates[number].unit_mw):
                self.program.at_most(
                    "storage_power", share, self.counts[[number]] * (unit_mw / site.power_mw(battery, most))
                )
        # A converter alone is no storage.
        self.program.at_most("storage_power", share, self.counts[[battery]])
        return share[0]

    def _period(self, period: Period, options: Options, peak: Expressions) -> Model:
        """A new battery starts and ends every period with the same energy, so that periods can follow in any order."""
        system, weight = period.system, period.weight
        start, final = Start.of(system), system.storage.final_e_mwh.copy()
        for place, stored in self.stored.values():
            start.e_mwh[place], final[place] = stored, np.nan
        largest = replace(system, storage=replace(system.storage, final_e_mwh=final))
        # The margins start from the forecast errors of what the net has already.
        none_built = np.where(is_variable(self.built.units), 0.0, 1.0)
        op = Operation(
            self.program,
            _with_errors(largest, none_built),
            options,
            weight,
            start,
            self.built,
            whole=None if period.ahead is None else (period.ahead, 0),
        )
        grows = options.rules(ChanceReserve) and system.units.sigma_mw[:, none_built == 0].any()
        op.units_sigma_mw = system.units.sigma_mw if grows else None
        op.unbuilt = _with_units_built(largest, none_built)
        model = build(op, peak=peak)
        for place, stored in self.stored.values():
            self.program.equal("storage_cycle", op.part("storage").e_mwh[-1:, place], np.array([stored], dtype=object))
        if model.pool and (growing := GrowingConditions(op, model.pool, largest)).any:
            self.program.generators.append(growing)
            self.growing.append(growing)
        return model


def _with_errors(system: System, share: Floats) -> System:
    return replace(system, units=replace(system.units, sigma_mw=system.units.sigma_mw * share))


def _with_units_built(largest: System, share: Floats) -> System:
    """A trace of each is left, so that the zones and the events stay the same."""
    return replace(largest, units=largest.units.scaled(share.clip(1e-12)))


class GrowingConditions:
    """Conditions that grow with the wind and PV that is built, as the forecast error does. Tangents follow them.

    They are exact if the growth is convex. If it is not, they ask too much of some designs, and `is_convex` says so.
    """

    def __init__(self, op: Operation, pool: Pool, largest: System) -> None:
        self.options, self.pool, self.largest, self.shares = op.options.without_band(), pool, largest, op.built.units
        self.read = op.program.linear(self.shares)
        self.seen: list[Floats] = [numbers(self.shares, 0.0)]  # the pool has the conditions of building nothing
        self.is_convex = True
        self.ends = ends = [self._conditions(numbers(self.shares, share)) for share in (0.0, 1.0)]
        self.grows = [
            np.abs(_margins_mw(least) - _margins_mw(most)).max() > 1e-9 for least, most in zip(*ends, strict=True)
        ]

    @property
    def any(self) -> bool:
        return any(self.grows)

    def refine(self, solution: Solution) -> bool:
        share = self.read(solution.x)
        if any(np.allclose(share, earlier, rtol=0, atol=1e-9) for earlier in self.seen):
            return False
        self.seen.append(share)
        sized, step = np.flatnonzero(is_variable(self.shares)), 1e-6
        nudged = [self._conditions(share + step * (np.arange(len(share)) == unit)) for unit in sized]
        for number, condition in enumerate(self._conditions(share)):
            if self.grows[number]:
                slopes = np.stack([_margins_mw(other[number]) - _margins_mw(condition) for other in nudged], -1) / step
                turned = self._within_ends(number, _margins_mw(condition), slopes, share[sized])
                self.pool.require(condition, *(turned @ (self.shares[sized] - share[sized])))
        return True

    def _within_ends(self, number: int, margins_mw: Floats, slopes: Floats, share: Floats) -> Floats:
        """A tangent that asks too much of building nothing becomes the chord. Else no smaller design could win."""
        at_none, at_all = (
            margins_mw + slopes @ (end - share) - _margins_mw(conditions[number])
            for end, conditions in enumerate(self.ends)
        )
        round_off_mw = 1e-4 * max(np.abs(slopes).max(), np.abs(margins_mw).max())
        self.is_convex &= bool(max(at_none.max(), at_all.max()) <= round_off_mw)
        return slopes + np.where(at_none > round_off_mw, at_none, 0)[..., None] * share / float(share @ share)

    def _conditions(self, share: Floats) -> list[Condition]:
        return self.options.conditions(_with_units_built(self.largest, share))


def _margins_mw(condition: Condition) -> Floats:
    return np.nan_to_num(np.array([condition.up_mw, condition.down_mw]), neginf=0.0)
