"""Where each element aims in one dispatch step, and how far it can move."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Array, Floats, Mask, sum_of_step_by, unset_to
from pp_reserve.studies.dispatch.peaks import Guard, guard_of
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.sales import KeptSales
from pp_reserve.studies.dispatch.starting import Lack, Situation, running_units
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.tracking import Measured


class Ranges:
    """Injections by element: `aim`, the `low` and `high` this step can reach, and `base`, the aim within them.

    `guarded` is `high` with each tie at the peak that it is to keep within.
    """

    def __init__(self, problem: DispatchProblem, step: int, measured: Measured, state: State, seen: Lack) -> None:
        system, track = problem.system, problem.track
        elements, stores, e_mwh = system.elements, system.columns("storage"), unset_to(measured.e_mwh, state.e_mwh)
        is_load, is_tie = elements.table == "load", elements.table == "ext_grid"
        self.zone = system.network.zone_of_bus[system.network.state_of_step[step], elements.bus]
        self._zones, available = system.zones, measured.available & (self.zone >= 0)
        self.lost_grid = ~self.in_zone(is_tie & available).astype(bool) & (
            self.in_zone(is_tie & elements.available[step]) > 0
        )
        self.islanded = self._by_element(self.lost_grid)
        self.regulates = np.isnan(measured.given_mw)
        self.may_spill = (elements.table == "sgen") & ~self.regulates
        self.curtailable = self.may_spill & np.isnan(elements.p_set_mw[step])
        given, aim = self._given_and_aim(problem, step, measured)
        self._called_mwh: Floats = np.zeros(len(e_mwh))
        if problem.sales:
            self._called_mwh = problem.sales.stored_by_calls_mwh(step, measured.available)
            e_mwh = e_mwh + self._called_mwh

        now = Situation(
            self.zone,
            available,
            self.regulates,
            self.islanded,
            elements.sign * np.where(self.may_spill, given, aim),
            e_mwh,
            seen,
        )
        self.running = running_units(problem, step, now, state)
        dark = self._find_what_runs(problem, measured, available)
        aim[system.columns("units")] = np.where(
            self.regulates[system.columns("units")], self.running.aim_mw, aim[system.columns("units")]
        )
        if problem.tracking.steers:  # an island keeps its storage for what the units cannot give
            aim[stores] = np.where((self.islanded & self.regulates)[stores], aim[stores].clip(0), aim[stores])
        self.aim = elements.sign * aim * self.on * ~dark

        low, high = self._reach(problem, step, state, e_mwh, system.ceiling_mw)
        self.low = np.where(self.regulates, low, np.where(self.may_spill, np.minimum(given, 0), self.aim)) * self.on
        self.high = np.where(self.regulates, high, np.where(self.may_spill, given, self.aim)) * self.on
        self.high[is_load] = np.maximum(self.aim, 0)[is_load]
        self.calls: list[Floats] = []
        if problem.sales:
            able = problem.sales.can_be_called(step, measured.available)
            self._keep_sales(problem, problem.sales, step, able, e_mwh)
            self.calls = problem.sales.calls_mw(step, able & self.on)
        self.guarded, self.guard = self.high, Guard.none(system)
        if problem.has_peak_charge:
            self._guard_peaks(problem, step, measured, state, e_mwh)
        self.base = np.clip(self.aim, self.low, self.guarded)
        self.spared = np.zeros(len(elements), dtype=bool)  # storage that gives more only after units and ties
        if (problem.tracking.steers and len(e_mwh)) or np.isfinite(self.guard.needed_mwh).any():
            self._steer(problem, step, e_mwh)
        self.shed_price = np.full(len(elements), np.nan)
        self.shed_price[system.columns("loads")] = system.loads.shed_cost_per_mwh[step]
        self.tier = self._tiers_in_islands(problem, step)

        sets_q = elements.schedules_q | (self.regulates & np.isin(elements.table, ("gen", "ext_grid")))
        self.q_mvar = np.where(sets_q, track.q_mvar[step], measured.q_mvar) * self.on
        self.vm_pu = unset_to(track.vm_pu[step], elements.vm_set_pu[step])
        self.marginal_price = self._marginal_prices(problem, step, measured)

    def _tiers_in_islands(self, problem: DispatchProblem, step: int) -> Floats:
        """By element: a load's priority, or infinite if none of it is critical. NaN on the grid, or with no tiers."""
        system, found = problem.system, np.full(len(self.zone), np.nan)
        if tiers := system.feature(Tiers):
            own = system.columns("loads")
            priority = np.where(tiers.critical_share[step] > 0, tiers.priority[tiers.is_load], np.inf)
            found[own] = np.where((self.islanded | system.off_grid[step])[own], priority, np.nan)
        return found

    def in_zone(self, values: Floats | Mask) -> Floats:
        return sum_of_step_by(values, self.zone, self._zones)

    def _by_element(self, by_zone: Array) -> Array:
        """The value of each element's zone, and 0 or False outside all zones."""
        return np.append(by_zone, by_zone.dtype.type(0))[self.zone]

    def _given_and_aim(self, problem: DispatchProblem, step: int, measured: Measured) -> tuple[Floats, Floats]:
        """With pandapower's signs. What the plan curtails, or sheds by choice, stays so."""
        system, planned_mw = problem.system, problem.track.p_mw[step]
        elements, given = system.elements, np.nan_to_num(measured.given_mw)
        rated_mw = np.sqrt((elements.sn_mva**2 - np.where(elements.schedules_q, 0, measured.q_mvar) ** 2).clip(0))
        given = np.where(self.curtailable, np.fmin(given, rated_mw), given)
        held_back = self.curtailable & (problem.track.curtailed_mw[step] > 1e-6 * system.scale_mw)
        kept = np.where(held_back, np.minimum(planned_mw, given), given * problem.track.served[step])
        return given, np.where(self.regulates, problem.track.aim_mw[step], kept)

    def _find_what_runs(self, problem: DispatchProblem, measured: Measured, available: Mask) -> Mask:
        """Returns the elements whose zone has gone dark."""
        system, unit_columns = problem.system, problem.system.columns("units")
        self.on, available = available.copy(), available.copy()
        self.on[unit_columns] = self.running.on
        self.live = self.in_zone(self.on & (system.elements.grid_forming | (problem.options.network == "none"))) > 0
        dark = ~self._by_element(self.live)
        self.on &= ~dark | (system.elements.table == "load")
        # A unit that the plan leaves off is still available only if it is one that can be switched.
        available[unit_columns] &= system.units.committable & ~dark[unit_columns]
        self.measured = Measured(
            *(values[None] for values in vars(replace(measured, available=available | self.on)).values())
        )
        return dark

    def _keep_sales(self, problem: DispatchProblem, sales: KeptSales, step: int, able: Mask, e_mwh: Floats) -> None:
        """Narrow the ranges by what is sold, as far as ramps allow. A load cannot be made to draw what it has sold."""
        system, stores, step_h = problem.system, problem.system.columns("storage"), problem.system.horizon.step_h
        storage, able = system.storage, able & self.on & (self.regulates | self.curtailable)
        least, most = (mw[step] for mw in system.injection_limits_mw)
        most = np.where(self.curtailable, self.high, most)
        high = np.where(able & (sales.up_mw[step] > 0), most - sales.up_mw[step], np.inf)
        low = np.where(able & (sales.down_mw[step] > 0), least + sales.down_mw[step], -np.inf)
        self._narrow(low, high)

        def injection_mw(limit_mwh: Floats) -> Floats:
            """With which a storage ends the step at this energy."""
            spare_mw = storage.usable_mwh(e_mwh, limit_mwh, step_h, step) / step_h
            return np.asarray(
                spare_mw * np.where(spare_mw > 0, storage.efficiency_discharge, 1 / storage.efficiency_charge)
            )

        high[stores] = np.where(able[stores], injection_mw(sales.least_mwh[step]), np.inf)
        low[stores] = np.where(able[stores], injection_mw(sales.most_mwh[step]), -np.inf)
        # It wins back energy or room only with what the others have to spare, so that no load is shed for that.
        others = np.ones(len(able), dtype=bool)
        others[stores], is_load = False, system.elements.table == "load"
        demand_mw = system.fixed_mw[step] + problem.track.loss_mw[step] - self.in_zone(self.aim * is_load)
        for limit, own, sign in ((high, self.high, 1), (low, self.low, -1)):
            spare_mw = (sign * (self.in_zone(own * (others & ~is_load)) - demand_mw)).clip(0)
            wanted_mw = (-sign * limit).clip(0) * ~others
            share = np.minimum(spare_mw / self.in_zone(np.nan_to_num(wanted_mw)).clip(1e-12), 1)
            limit[wanted_mw > 0] *= self._by_element(share)[wanted_mw > 0]
        self._narrow(low, high)

    def _narrow(self, low: Floats, high: Floats) -> None:
        self.high = np.maximum(np.fmin(self.high, high), self.low)
        self.low = np.minimum(np.fmax(self.low, low), self.high)

    def _guard_peaks(
        self, problem: DispatchProblem, step: int, measured: Measured, state: State, e_mwh: Floats
    ) -> None:
        system, ties, stores = problem.system, problem.system.columns("ties"), problem.system.columns("storage")
        error_mw = problem.error_mw(step, system.elements.sign * self.aim, measured.given_mw)
        self.guard = guard_of(
            problem, step, state, self.zone, self.on, self.aim, self.high, self.running, error_mw, e_mwh
        )
        self.guarded = self.high.copy()
        self.guarded[ties] = np.clip(self.guard.peak_mw, self.low[ties], self.high[ties])
        self.low[stores] = np.clip(self.guard.least_mw, self.low[stores], self.high[stores])

    def _steer(self, problem: DispatchProblem, step: int, e_mwh: Floats) -> None:
        """Shift each storage towards its planned energy. The units carry that, and then the ties."""
        system, stores, step_h = problem.system, problem.system.columns("storage"), problem.system.horizon.step_h
        elements, shift = system.elements, np.zeros(len(self.base))
        after_mwh = e_mwh + system.storage.gained_mwh(e_mwh, -self.base[stores], step_h, step)
        to_spare_mwh = after_mwh - self._needed_mwh(problem, step)
        above_mwh = e_mwh - self._called_mwh - problem.track.e_before_mwh[step]
        wanted = above_mwh / max(problem.tracking.storage_return_h, step_h)
        wanted = (wanted + (self.aim - self.base)[stores]) * problem.tracking.steers
        shift[stores] = np.nan_to_num(np.where(to_spare_mwh < 0, np.minimum(wanted, to_spare_mwh / step_h), wanted))
        shift = (np.clip(self.base + shift, self.low, self.high) - self.base) * ~self.islanded
        self.spared[stores] = self.islanded[stores] | (to_spare_mwh < (self.high - self.base)[stores] * step_h)
        if not shift.any():
            return
        left, carried = -self.in_zone(shift), np.zeros(len(shift))
        units = self.regulates & np.isin(elements.table, ("gen", "sgen")) & ~np.isnan(elements.reserve_up_price[step])
        groups = [units, elements.table == "ext_grid"]
        if (refills := self.guard.needed_mwh > after_mwh).any():  # for a peak, what offers no reserve helps as well
            helps = (
                np.isin(self.zone, self.zone[stores][refills])
                & self.regulates
                & np.isin(elements.table, ("gen", "sgen"))
            )
            groups.append(helps & ~units)
        for carriers in groups:
            rises = self._by_element(left) > 0
            room = np.where(rises, self.guarded - self.base, self.low - self.base) * carriers
            total = self.in_zone(room)
            carried += room * self._by_element(np.divide(left, total, out=0 * left, where=total != 0).clip(0, 1))
            left = -self.in_zone(shift + carried)
        # What nothing can carry is not shifted.
        too_much = shift * (shift * self._by_element(left) < 0)
        total = self.in_zone(too_much)
        shift += too_much * self._by_element(np.divide(left, total, out=0 * left, where=total != 0))
        self.base, self.aim = self.base + shift + carried, self.aim + shift + carried

    def _needed_mwh(self, problem: DispatchProblem, step: int) -> Floats:
        """By storage. A gap that may last takes up the room that was counted on to refill it."""
        if not problem.tracking.steers:
            return self.guard.needed_mwh
        system, needed = problem.system, problem.needed_mwh[step]
        gap_mw = system.fixed_mw[step] + problem.track.loss_mw[step] - self.in_zone(self.base)
        room_mw = self.in_zone((self.guarded - self.base) * (self.regulates & (system.elements.sign > 0)))
        taken = self._by_element((gap_mw / room_mw.clip(1e-12)).clip(0, 1))[system.columns("storage")]
        return np.maximum(needed + taken * (problem.track.e_after_mwh[step] - needed), self.guard.needed_mwh)

    def _reach(
        self, problem: DispatchProblem, step: int, state: State, e_mwh: Floats, ceiling_mw: float
    ) -> tuple[Floats, Floats]:
        """The least and the most that each element can inject, by its limits, energy and ramps."""
        system, step_h = problem.system, problem.system.horizon.step_h
        elements = system.elements
        storage = system.storage
        units = system.columns("units")
        storage_columns = system.columns("storage")
        limits = np.clip(elements.sign * [elements.p_min_mw[step], elements.p_max_mw[step]], -ceiling_mw, ceiling_mw)
        low, high = limits.min(axis=0), limits.max(axis=0)
        high[units] = np.minimum(
            self.running.most_mw, np.where(state.on[units], high[units], system.units.startup_p_mw[step])
        )
        up = elements.ramp_up_mw_per_min[step] * step_h * 60
        down = elements.ramp_down_mw_per_min[step] * step_h * 60
        floor = np.where(self.islanded[storage_columns], storage.island_e_min_mwh[step], storage.e_min_mwh[step])
        floor = np.where(storage.drains, np.fmax(np.fmin(floor, e_mwh), problem.kept_mwh[step]), floor)
        spare_mwh = storage.usable_mwh(e_mwh, floor, step_h, step)
        room_mwh = -storage.usable_mwh(e_mwh, storage.e_max_mwh[step], step_h, step)
        high[storage_columns] = np.fmin(
            high[storage_columns],
            _brakes_in_time(spare_mwh * storage.efficiency_discharge / step_h, down[storage_columns]),
        )
        low[storage_columns] = np.fmax(
            low[storage_columns], -_brakes_in_time(room_mwh / storage.efficiency_charge / step_h, up[storage_columns])
        )
        if (lacks := storage.drains & (spare_mwh < 0)).any():
            # It charges to make up for its drain, as far as the units and ties that run could supply that.
            supply_mw = self.in_zone(high.clip(0) * (self.on & self.regulates & (elements.sign > 0)))
            each_mw = self._by_element(supply_mw)[storage_columns] / lacks.sum()
            charge_mw = np.minimum(-spare_mwh / storage.efficiency_charge / step_h, each_mw)
            high[storage_columns] = np.where(lacks, np.maximum(-charge_mw, low[storage_columns]), high[storage_columns])
        # The ramp has the last word: a machine cannot jump, whatever else is asked of it.
        before = np.where(state.on, elements.sign * state.p_mw, np.nan)
        slowest, fastest = np.fmax(before - down, -np.inf), np.fmin(before + up, np.inf)
        return np.clip(np.minimum(low, high), slowest, fastest), np.clip(high, slowest, fastest)

    def _marginal_prices(self, problem: DispatchProblem, step: int, measured: Measured) -> Floats:
        """What one more MWh of injection costs. Stored energy is worth the plan's energy price."""
        system = problem.system
        elements, ties, price = system.elements, system.columns("ties"), np.zeros(len(self.base))
        for element in np.flatnonzero(self.regulates & (elements.sign > 0)):
            if curve := elements.curve[element]:
                price[element] = curve.marginal(self.base[element])
        price[system.columns("units")] += system.units.cost_per_mwh[step]
        price[system.columns("storage")] = problem.track.energy_price[step]
        price[ties] += np.where(self.base[ties] >= 0, measured.buy_price_per_mwh, measured.sell_price_per_mwh)
        return price


def _brakes_in_time(room_mw: Floats, ramp_mw: Floats) -> Floats:
    """The most power from which a storage can ramp to rest within its energy. `room_mw` uses it up in one step."""
    steps = np.arange(1, 61)[:, None]
    return ((room_mw.clip(0) + np.minimum(ramp_mw, 1e9) * steps * (steps - 1) / 2) / steps).min(axis=0)
