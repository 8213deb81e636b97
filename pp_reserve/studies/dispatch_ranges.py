"""What the dispatch layer follows, and how far each element can move in one step."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.results.boundaries import boundaries
from pp_reserve.results.plan import Plan
from pp_reserve.results.tables import dispatch_of
from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.fixed_reserve import FixedReserve
from pp_reserve.system.horizon import duration
from pp_reserve.system.tracking import Measured, Tracking, in_short_steps, unit_envelopes


class Course:
    """The plan in dispatch steps. The boundaries and what is tolerated are (up, down) x step x zone."""

    def __init__(self, plan: Plan, tracking: Tracking) -> None:
        coarse, self.options, self.tracking = plan._system, plan._options, tracking
        horizon, self.within = coarse.horizon.finer(duration("step", tracking.step))
        self.system = in_short_steps(coarse, horizon, self.within)
        planned = dispatch_of(coarse, plan.tables)
        self.planned = planned.map(lambda values: values[self.within])
        self.unit_aim_mw, self.unit_most_mw = unit_envelopes(self.system, self.planned)
        self.tracking_cost_per_mw2 = tracking.weight(coarse)
        self._gas_most: dict[int, Array] = {}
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
            asked = self.rule.conditions(self.system)[0]
            self.lower_mw = self.upper_mw = np.array([asked.up_mw, asked.down_mw if self.rule.down_mw else asked.up_mw])

    def most_mw(self, t: int) -> Array:
        """By unit. Gas units may go beyond their planned output and reserve as far as the pipe flow allows."""
        gas, u, k = self.system.gas, self.system.units, self.within[t]
        if gas is None:
            return self.unit_most_mw[t]
        if k not in self._gas_most:
            on, proven = self.planned.on[t, : len(u)], (self.planned.p_mw[t] + self.planned.reserve_up_mw[t])[: len(u)]
            most = on * np.minimum(u.p_max_mw[t], self.system.ceiling_mw)
            self._gas_most[k] = gas.deliverable_mw(gas.demand_of_step[t], np.minimum(proven, most), most, on)
        return np.minimum(self.unit_most_mw[t], self._gas_most[k])


@dataclass(frozen=True, eq=False)
class State:
    """After the last step. Powers are NaN where they are not known."""

    p_mw: Array
    on: Array
    e_mwh: Array
    loss_offset_mw: Array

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

    def __init__(self, course: Course, t: int, measured: Measured, state: State) -> None:
        system, planned = course.system, course.planned
        e, u, units = system.elements, system.units, system.columns("units")
        self.zone = system.network.zone_of_bus[system.network.state_of_step[t], e.bus]
        is_load, is_tie = e.table == "load", e.table == "ext_grid"
        available = measured.available & (self.zone >= 0)
        self.on = available.copy()
        self.on[units] &= planned.on[t, units] > 0.5

        def any_in_zone(marked: Array) -> Array:
            return np.bincount(self.zone + 1, marked, system.zones + 1)[1:] > 0

        self.lost_grid = ~any_in_zone(is_tie & self.on) & any_in_zone(is_tie & e.available[t])
        self.live = any_in_zone(self.on & (e.grid_forming | (course.options.network == "none")))
        dark = ~np.append(self.live, False)[self.zone]
        self.on &= ~dark | is_load
        # A unit that the plan leaves off is still available only if it is one that can be switched.
        available[units] &= u.committable & ~dark[units]
        self.measured = Measured(
            *(values[None] for values in vars(replace(measured, available=available | self.on)).values())
        )

        given = np.nan_to_num(measured.given_mw)
        self.regulates = np.isnan(measured.given_mw)
        self.may_spill = (e.table == "sgen") & ~self.regulates
        self.curtailable = self.may_spill & np.isnan(e.p_set_mw[t])
        rated_mw = np.sqrt((e.sn_mva**2 - np.where(e.schedules_q, 0, measured.q_mvar) ** 2).clip(0))
        given = np.where(self.curtailable, np.fmin(given, rated_mw), given)
        aim = planned.p_mw[t].copy()
        aim[units] = course.unit_aim_mw[t]
        # What the plan curtails or sheds stays so.
        held_back = self.curtailable & (aim < e.p_max_mw[t] - 1e-6 * system.scale_mw)
        served = np.divide(aim, e.p_set_mw[t], out=np.ones(len(e)), where=is_load & (e.p_set_mw[t] > 0))
        aim = np.where(self.regulates, aim, np.where(held_back, np.minimum(aim, given), given * served))
        self.aim = e.sign * aim * self.on * ~dark

        low, high = self._reach(course, t, state, unset_to(measured.e_mwh, state.e_mwh), system.ceiling_mw)
        self.low = np.where(self.regulates, low, np.where(self.may_spill, np.minimum(given, 0), self.aim)) * self.on
        self.high = np.where(self.regulates, high, np.where(self.may_spill, given, self.aim)) * self.on
        self.high[is_load] = np.maximum(self.aim, 0)[is_load]
        self.base = np.clip(self.aim, self.low, self.high)
        self.shed_price = np.full(len(e), np.nan)
        self.shed_price[system.columns("loads")] = system.loads.shed_cost_per_mwh[t]

        self.q_mvar = np.where(e.schedules_q | self.regulates, planned.q_mvar[t], measured.q_mvar) * self.on
        self.q_mvar = np.where(is_load & ~e.schedules_q, measured.q_mvar * self.on, self.q_mvar)
        self.vm_pu = unset_to(planned.vm_pu[t], e.vm_set_pu[t])
        self.marginal_price = self._marginal_prices(course, t, measured)

    def _reach(self, course: Course, t: int, state: State, e_mwh: Array, ceiling_mw: float) -> tuple[Array, Array]:
        system, step_h = course.system, course.system.horizon.step_h
        e, s, units, storage = system.elements, system.storage, system.columns("units"), system.columns("storage")
        limits = np.clip(e.sign * [e.p_min_mw[t], e.p_max_mw[t]], -ceiling_mw, ceiling_mw)
        low, high = limits.min(axis=0), limits.max(axis=0)
        high[units] = np.minimum(
            course.most_mw(t), np.where(state.on[units], high[units], system.units.startup_p_mw[t])
        )
        up, down = e.ramp_up_mw_per_min[t] * step_h * 60, e.ramp_down_mw_per_min[t] * step_h * 60
        floor = np.where(np.append(self.lost_grid, False)[self.zone[storage]], s.island_e_min_mwh[t], s.e_min_mwh[t])
        high[storage] = np.fmin(
            high[storage], _brakes_in_time((e_mwh - floor) * s.efficiency_discharge / step_h, down[storage])
        )
        low[storage] = np.fmax(
            low[storage], -_brakes_in_time((s.e_max_mwh[t] - e_mwh) / s.efficiency_charge / step_h, up[storage])
        )
        # The ramp has the last word: a machine cannot jump, whatever else is asked of it.
        before = np.where(state.on, e.sign * state.p_mw, np.nan)
        slowest, fastest = np.fmax(before - down, -np.inf), np.fmin(before + up, np.inf)
        return np.clip(np.minimum(low, high), slowest, fastest), np.clip(high, slowest, fastest)

    def _marginal_prices(self, course: Course, t: int, measured: Measured) -> Array:
        """What one more MWh of injection costs. Stored energy is worth the plan's energy price."""
        system = course.system
        e, ties, price = system.elements, system.columns("ties"), np.zeros(len(self.base))
        for i in np.flatnonzero(self.regulates & (e.sign > 0)):
            if curve := e.curve[i]:
                price[i] = (
                    curve.slopes[np.searchsorted(curve.breaks_mw, self.base[i])] + 2 * curve.quadratic * self.base[i]
                )
        price[system.columns("storage")] = course.energy_price[t]
        price[ties] += np.where(self.base[ties] >= 0, measured.buy_price_per_mwh, measured.sell_price_per_mwh)
        return price


def _brakes_in_time(room_mw: Array, ramp_mw: Array) -> Array:
    """The most power from which a storage can ramp to rest within its energy. `room_mw` uses it up in one step."""
    steps = np.arange(1, 61)[:, None]
    return ((room_mw.clip(0) + np.minimum(ramp_mw, 1e9) * steps * (steps - 1) / 2) / steps).min(axis=0)
