"""The state that one day of a backtest leaves to the next."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.read import Inputs
from pp_reserve.adapters.rest_of_day import Standing, net_as_it_stands
from pp_reserve.arrays import Floats, unset_to
from pp_reserve.results.plan import Plan, internals
from pp_reserve.studies.dispatch.dispatcher import Dispatcher
from pp_reserve.studies.dispatch.replan import standing
from pp_reserve.system.system import POSITION
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.tracking import Tracking

SWITCHED = (*POSITION.items(), ("switch", "closed"))


class Carried(NamedTuple):
    standing: Standing
    fuel: Floats  # by unit: what is left while the grid is still away, and else NaN
    positions: list[tuple[str, str, int, float]]  # of the taps and switches that plans set: table, column, index, value


class DayDispatcher(Dispatcher):
    """An island may last through midnight. No plan knows of its standby sets or its fuel, so they go on from here."""

    def __init__(self, plan: Plan, tracking: Tracking, carried: Carried | None) -> None:
        super().__init__(plan, **vars(tracking))
        if carried is not None:
            system, state, before = self._problem.system, self._state, carried.standing
            standby = np.zeros(len(system.elements), dtype=bool)
            standby[system.columns("units")] = system.units.standby
            self._state = replace(
                state,
                on=np.where(standby, before.on, state.on),
                p_mw=np.where(standby, before.p_mw, state.p_mw),
                hours=np.where(system.units.standby, before.hours, state.hours),
                fuel=unset_to(carried.fuel, state.fuel),
            )

    def carried(self) -> Carried:
        """After its last step."""
        system, last, tables = self._problem.system, self._history[-1], internals(self.plan).tables
        is_islanded = (system.ties.available[-1] & ~last["available"][system.columns("ties")]).any()
        positions = [
            (*key, int(index), float(value))
            for key in SWITCHED
            if key in tables
            for index, value in tables[key].iloc[-1].items()
        ]
        fuel = np.where(is_islanded, self._state.fuel, np.nan)
        return Carried(standing(self._problem, self._state, last, -1), fuel, positions)


def after_a_gap(carried: Carried, hours: float) -> Carried:
    """Over a day that was not run, energy and commitment are taken to stay. No ramp counts from its powers."""
    before = carried.standing
    return carried._replace(standing=before._replace(p_mw=before.p_mw * np.nan, hours=before.hours + hours))


def at_midnight(carried: Carried, whole: Inputs, step: int) -> Carried:
    """Before this step of the whole span. Its billing period may be a new one."""
    period, before = whole.system.ties.billing_period, carried.standing
    return carried._replace(
        standing=before._replace(peak_mw=np.where(period[step] == period[step - 1], before.peak_mw, 0.0))
    )


def net_of_the_day(whole: Inputs, carried: Carried, step: int, is_target_hard: bool) -> Net:
    """Storage aims at the same energy every day, so that what a day has spent is made up for."""
    system, now = whole.system, carried.standing
    storage, p_mw = system.storage, now.p_mw.copy()
    p_mw[system.columns("units")][system.units.standby] = np.nan
    within_mwh = np.clip(now.e_mwh, storage.e_min_mwh[step], storage.e_max_mwh[step])
    is_round_off = np.abs(within_mwh - now.e_mwh) <= RELATIVE_TOLERANCE * storage.capacity_mwh
    now = now._replace(
        p_mw=p_mw,
        e_mwh=np.where(is_round_off, within_mwh, now.e_mwh),
        final_e_mwh=storage.final_e_mwh,
        final_price_per_mwh=np.nan if is_target_hard else now.final_price_per_mwh,
    )
    net = net_as_it_stands(whole, now)
    for table, column, index, value in carried.positions:
        net[table].at[index, column] = value > 0.5 if column == "closed" else value
    return net
