"""What the dispatch layer follows, and how far each element can move in one step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Mask, unset_to
from pp_reserve.measures.boundaries import boundaries
from pp_reserve.results.plan import Plan, workings
from pp_reserve.system.horizon import duration
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.fixed_reserve import FixedReserve
from pp_reserve.system.rules.rule import conditions_of
from pp_reserve.system.tracking import Measured, Tracking, in_short_steps, unit_envelopes


class Course:
    """The plan in dispatch steps. The boundaries and what is tolerated are (up, down) x step x zone."""

    def __init__(self, plan: Plan, tracking: Tracking) -> None:
        followed = workings(plan)
        coarse, self.options, self.tracking = followed.system, followed.options, tracking
        horizon, self.within = coarse.horizon.finer(duration("step", tracking.step))
        self.system = in_short_steps(coarse, horizon, self.within)
        planned = followed.dispatch
        self.planned = planned.map(lambda values: values[self.within])
        self.unit_aim_mw, self.unit_most_mw = unit_envelopes(self.system, self.planned)
        self.tracking_cost_per_mw2 = tracking.weight(coarse)
        self._gas_most: dict[int, Floats] = {}
        loss_mw = plan["zone", "loss_mw"].to_numpy() if ("zone", "loss_mw") in plan else np.zeros(coarse.live.shape)
        self.loss_mw = np.nan_to_num(loss_mw)[self.within]
        self.energy_price = np.nan_to_num(plan.prices["energy"].to_numpy())[self.within]

        rules = [tracking.reserve, *self.options.rules(BoundedReserve), *self.options.rules(FixedReserve)]
        self.rule = next((rule for rule in rules if rule), BoundedReserve())
        self.bounded = self.rule if isinstance(self.rule, BoundedReserve) else BoundedReserve()
        self.tolerated_mw = np.array(self.bounded.allowances_mw(self.system))
        if isinstance(self.rule, BoundedReserve):
            found = boundaries(coarse, self.options, planned, replace(self.rule, step_min=horizon.step_h * 60))
            self.lower_mw, self.upper_mw = found.lower[:, self.within], found.upper[:, self.within]
        else:
            # A rule that names only up reserve regulates as far downward.
            asked = conditions_of(self.rule, self.system)[0]
            self.lower_mw = self.upper_mw = np.array([asked.up_mw, asked.down_mw if self.rule.down_mw else asked.up_mw])

    def most_mw(self, step: int) -> Floats:
        """By unit. Gas units may go beyond their planned output and reserve as far as the pipe flow allows."""
        gas, units, planned_step = self.system.gas, self.system.units, self.within[step]
        if gas is None:
            return self.unit_most_mw[step]
        if planned_step not in self._gas_most:
            on = self.planned.on[step, : len(units)]
            proven = (self.planned.p_mw[step] + self.planned.reserve_up_mw[step])[: len(units)]
            most = on * np.minimum(units.p_max_mw[step], self.system.ceiling_mw)
            self._gas_most[planned_step] = gas.deliverable_mw(
                gas.demand_of_step[step], np.minimum(proven, most), most, on
            )
        return np.minimum(self.unit_most_mw[step], self._gas_most[planned_step])


@dataclass(frozen=True, eq=False)
class State:
    """After the last step. Powers are NaN where they are not known."""

    p_mw: Floats
    on: Mask
    e_mwh: Floats
    loss_offset_mw: Floats

    @classmethod
    def initial(cls, course: Course) -> State:
        system = course.system
        on = np.ones(len(system.elements), dtype=bool)
        on[system.columns("units")] = ~(system.units.initial_on_h < 0) & ~(
            system.units.committable & (system.units.initial_p_mw == 0)
        )
        return cls(system.elements.initial_p_mw, on, system.storage.initial_e_mwh, np.zeros(system.zones))


class Ranges:
    """Injections by element: `aim`, the `low` and `high` this step can reach, and `base`, the aim within them."""

    def __init__(self, course: Course, step: int, measured: Measured, state: State) -> None:
        system, planned = course.system, course.planned
        elements, unit_columns = system.elements, system.columns("units")
        is_load, dark = elements.table == "load", self._find_what_runs(course, step, measured)
        given = np.nan_to_num(measured.given_mw)
        self.regulates = np.isnan(measured.given_mw)
        self.may_spill = (elements.table == "sgen") & ~self.regulates
        self.curtailable = self.may_spill & np.isnan(elements.p_set_mw[step])
        rated_mw = np.sqrt((elements.sn_mva**2 - np.where(elements.schedules_q, 0, measured.q_mvar) ** 2).clip(0))
        given = np.where(self.curtailable, np.fmin(given, rated_mw), given)
        aim = planned.p_mw[step].copy()
        aim[unit_columns] = course.unit_aim_mw[step]
        # What the plan curtails or sheds stays so.
        held_back = self.curtailable & (aim < elements.p_max_mw[step] - 1e-6 * system.scale_mw)
        served = np.divide(
            aim, elements.p_set_mw[step], out=np.ones(len(elements)), where=is_load & (elements.p_set_mw[step] > 0)
        )
        aim = np.where(self.regulates, aim, np.where(held_back, np.minimum(aim, given), given * served))
        self.aim = elements.sign * aim * self.on * ~dark

        low, high = self._reach(course, step, state, unset_to(measured.e_mwh, state.e_mwh), system.ceiling_mw)
        self.low = np.where(self.regulates, low, np.where(self.may_spill, np.minimum(given, 0), self.aim)) * self.on
        self.high = np.where(self.regulates, high, np.where(self.may_spill, given, self.aim)) * self.on
        self.high[is_load] = np.maximum(self.aim, 0)[is_load]
        self.base = np.clip(self.aim, self.low, self.high)
        self.shed_price = np.full(len(elements), np.nan)
        self.shed_price[system.columns("loads")] = system.loads.shed_cost_per_mwh[step]

        self.q_mvar = np.where(elements.schedules_q | self.regulates, planned.q_mvar[step], measured.q_mvar) * self.on
        self.q_mvar = np.where(is_load & ~elements.schedules_q, measured.q_mvar * self.on, self.q_mvar)
        self.vm_pu = unset_to(planned.vm_pu[step], elements.vm_set_pu[step])
        self.marginal_price = self._marginal_prices(course, step, measured)

    def _find_what_runs(self, course: Course, step: int, measured: Measured) -> Mask:
        """Returns the elements whose zone has gone dark."""
        system, planned = course.system, course.planned
        elements, units, unit_columns = system.elements, system.units, system.columns("units")
        self.zone = system.network.zone_of_bus[system.network.state_of_step[step], elements.bus]
        is_load, is_tie = elements.table == "load", elements.table == "ext_grid"
        available = measured.available & (self.zone >= 0)
        self.on = available.copy()
        self.on[unit_columns] &= planned.on[step, unit_columns] > 0.5

        def any_in_zone(marked: Mask) -> Mask:
            return np.bincount(self.zone + 1, marked, system.zones + 1)[1:] > 0

        self.lost_grid = ~any_in_zone(is_tie & self.on) & any_in_zone(is_tie & elements.available[step])
        self.live = any_in_zone(self.on & (elements.grid_forming | (course.options.network == "none")))
        dark = ~np.append(self.live, False)[self.zone]
        self.on &= ~dark | is_load
        # A unit that the plan leaves off is still available only if it is one that can be switched.
        available[unit_columns] &= units.committable & ~dark[unit_columns]
        self.measured = Measured(
            *(values[None] for values in vars(replace(measured, available=available | self.on)).values())
        )
        return dark

    def _reach(
        self, course: Course, step: int, state: State, e_mwh: Floats, ceiling_mw: float
    ) -> tuple[Floats, Floats]:
        """The least and the most that each element can inject, by its limits, energy and ramps."""
        system, step_h = course.system, course.system.horizon.step_h
        elements = system.elements
        storage = system.storage
        units = system.columns("units")
        storage_columns = system.columns("storage")
        limits = np.clip(elements.sign * [elements.p_min_mw[step], elements.p_max_mw[step]], -ceiling_mw, ceiling_mw)
        low, high = limits.min(axis=0), limits.max(axis=0)
        high[units] = np.minimum(
            course.most_mw(step), np.where(state.on[units], high[units], system.units.startup_p_mw[step])
        )
        up = elements.ramp_up_mw_per_min[step] * step_h * 60
        down = elements.ramp_down_mw_per_min[step] * step_h * 60
        floor = np.where(
            np.append(self.lost_grid, False)[self.zone[storage_columns]],
            storage.island_e_min_mwh[step],
            storage.e_min_mwh[step],
        )
        high[storage_columns] = np.fmin(
            high[storage_columns],
            _brakes_in_time((e_mwh - floor) * storage.efficiency_discharge / step_h, down[storage_columns]),
        )
        low[storage_columns] = np.fmax(
            low[storage_columns],
            -_brakes_in_time(
                (storage.e_max_mwh[step] - e_mwh) / storage.efficiency_charge / step_h, up[storage_columns]
            ),
        )
        # The ramp has the last word: a machine cannot jump, whatever else is asked of it.
        before = np.where(state.on, elements.sign * state.p_mw, np.nan)
        slowest, fastest = np.fmax(before - down, -np.inf), np.fmin(before + up, np.inf)
        return np.clip(np.minimum(low, high), slowest, fastest), np.clip(high, slowest, fastest)

    def _marginal_prices(self, course: Course, step: int, measured: Measured) -> Floats:
        """What one more MWh of injection costs. Stored energy is worth the plan's energy price."""
        system = course.system
        elements, ties, price = system.elements, system.columns("ties"), np.zeros(len(self.base))
        for element in np.flatnonzero(self.regulates & (elements.sign > 0)):
            if curve := elements.curve[element]:
                price[element] = (
                    curve.slopes[np.searchsorted(curve.breaks_mw, self.base[element])]
                    + 2 * curve.quadratic * self.base[element]
                )
        price[system.columns("units")] += system.units.cost_per_mwh[step]
        price[system.columns("storage")] = course.energy_price[step]
        price[ties] += np.where(self.base[ties] >= 0, measured.buy_price_per_mwh, measured.sell_price_per_mwh)
        return price


def _brakes_in_time(room_mw: Floats, ramp_mw: Floats) -> Floats:
    """The most power from which a storage can ramp to rest within its energy. `room_mw` uses it up in one step."""
    steps = np.arange(1, 61)[:, None]
    return ((room_mw.clip(0) + np.minimum(ramp_mw, 1e9) * steps * (steps - 1) / 2) / steps).min(axis=0)
