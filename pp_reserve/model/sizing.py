"""Sizing: whole numbers of units, shared by the operations of all periods."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.adapters.candidates import Site
from pp_reserve.model.build import Model, build
from pp_reserve.model.operation import Built, Operation, Start
from pp_reserve.model.program import Kind, Program, is_variable
from pp_reserve.model.solver import Solution, Solver
from pp_reserve.model.ties import paid_peak
from pp_reserve.system.arrays import Array
from pp_reserve.system.chance_reserve import ChanceReserve
from pp_reserve.system.conditions import Condition
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


class SizingModel:
    """The systems have every candidate at its largest, and each operation uses the share of it that is built."""

    def __init__(
        self,
        site: Site,
        periods: list[tuple[System, float]],
        options: Options,
        most: Array,
        yearly: Array,
        budget: float | None,
        serves_all: bool = False,
    ) -> None:
        first = periods[0][0]
        self.program = program = Program(max(system.scale_mw for system, _ in periods))
        self.solver, everywhere = Solver(program, options), np.ones(len(most), dtype=bool)
        self.counts = program.variables(
            "units", [c.min_units for c in site.candidates], most, everywhere, kind=Kind.INTEGER
        )
        program.pay(yearly, self.counts)
        if budget is not None:
            capital = np.array([c.capital for c in site.candidates], dtype=float)
            program.at_most("budget", [self.counts @ (capital / max(capital.max(), 1))], budget / max(capital.max(), 1))

        self.built, self.stored = Built.fully(first), {}
        position = {
            (table, index): i
            for group in (first.units, first.storage)
            for i, (table, index) in enumerate(zip(group.table, group.index, strict=True))
        }
        for i, element in site.element.items():
            if element not in position:
                continue
            share, j = self.counts[i] * float(1 / most[i]), position[element]
            exists = program.variables("any_built", 0, 1, everywhere[:1], kind=Kind.RATIO)
            program.at_most("any_built", exists, self.counts[[i, site.converter_of.get(i, i)]])
            self.built.exists[j + len(first.units) * (element[0] == "storage")] = exists[0]
            if element[0] == "sgen":
                self.built.units[j] = share
            else:
                self.built.storage_energy[j], self.built.storage_power[j] = share, self._power_share(site, i, most)
                self.stored[i] = j, program.variables("storage_start_mwh", 0, np.inf, everywhere[:1])[0]

        peak = paid_peak(program, first.ties)
        self.models = [self._period(system, weight, options, peak) for system, weight in periods]
        # How much would be shed with no reserve depends on the design, so only its operation can hold to that.
        sheds, program.shed = program.shed, []
        for shed in sheds if serves_all else ():
            program.upper[shed.matrix.indices] = 0

    def _power_share(self, site: Site, battery: int, most: Array) -> object:
        share = self.program.variables("storage_power_share", 0, 1, np.ones(1, dtype=bool), kind=Kind.RATIO)
        for i in (battery, site.converter_of.get(battery)):
            if i is not None and (unit_mw := site.candidates[i].unit_mw):
                self.program.at_most(
                    "storage_power", share, self.counts[[i]] * (unit_mw / site.power_mw(battery, most))
                )
        # A converter alone is no storage.
        self.program.at_most("storage_power", share, self.counts[[battery]])
        return share[0]

    def _period(self, system: System, weight: float, options: Options, peak: Array) -> Model:
        """A new battery starts and ends every period with the same energy, so that periods can follow in any order."""
        start, final = Start.of(system), system.storage.final_e_mwh.copy()
        for j, stored in self.stored.values():
            start.e_mwh[j], final[j] = stored, np.nan
        largest = replace(system, storage=replace(system.storage, final_e_mwh=final))
        # The margins start from the forecast errors of what the net has already.
        none_built = np.where(is_variable(self.built.units), 0.0, 1.0)
        op = Operation(self.program, _with_errors(largest, none_built), options, weight, start, self.built)
        grows = options.rules(ChanceReserve) and system.units.sigma_mw[:, none_built == 0].any()
        op.units_sigma_mw = system.units.sigma_mw if grows else None
        model = build(op, peak=peak)
        for j, stored in self.stored.values():
            self.program.equal("storage_cycle", op.part("storage").e_mwh[-1:, j], np.array([stored], dtype=object))
        if model.pool and grows:
            self.program.refiners.append(GrowingErrors(model, largest))
        return model


def _with_errors(system: System, share: Array) -> System:
    return replace(system, units=replace(system.units, sigma_mw=system.units.sigma_mw * share))


class GrowingErrors:
    """The forecast error grows with the wind and PV that is built. It is convex in their sizes, so tangents hold."""

    linearises = False

    def __init__(self, model: Model, largest: System) -> None:
        self.model, self.largest, self.shares = model, largest, model.op.built.units
        self.read = model.op.program.linear(self.shares)
        self.seen: list[Array] = []

    def refine(self, solution: Solution, solver: Solver) -> bool:
        share = self.read(solution.x)
        if any(np.allclose(share, earlier, rtol=0, atol=1e-9) for earlier in self.seen):
            return False
        self.seen.append(share)
        sized, step = np.flatnonzero(is_variable(self.shares)), 1e-6
        nudged = [self._conditions(share + step * (np.arange(len(share)) == g)) for g in sized]
        assert self.model.pool
        for number, condition in enumerate(self._conditions(share)):
            slopes = np.stack([(other[number].up_mw - condition.up_mw) / step for other in nudged], axis=-1)
            self.model.pool.require(condition, slopes @ (self.shares[sized] - share[sized]))
        return True

    def _conditions(self, share: Array) -> list[Condition]:
        system = _with_errors(self.largest, share)
        return [
            condition for rule in self.model.op.options.rules(ChanceReserve) for condition in rule.conditions(system)
        ]
