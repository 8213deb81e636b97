"""The dispatch layer's settings, and what it follows."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, TypeAlias

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.errors import Problem, bad_option
from pp_reserve.system.declared import Count
from pp_reserve.system.horizon import Horizon, Length
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.fixed_reserve import FixedReserve
from pp_reserve.system.system import System
from pp_reserve.system.validate import Instance

# The paper's 0.05 per kW², times its net's 400 kW.
HOURLY_WEIGHT_MW = 2e4
Allowance: TypeAlias = Annotated[
    BoundedReserve | FixedReserve, Instance(BoundedReserve | FixedReserve, "Give a BoundedReserve or a FixedReserve")
]


def _table_names(name: str, tables: Sequence[object]) -> list[Problem]:
    return [
        bad_option(name, f"got {table!r}", 'Give "load" or "sgen"') for table in tables if not isinstance(table, str)
    ]


@dataclass(frozen=True)
class Tracking:
    """A dispatcher's settings. `DispatchKeywords` repeats their names and types for type checkers.

    Args:
        step: The dispatch step. It must divide the plan's.
        reserve: How far units and storage may regulate. By default the plan's BoundedReserve or FixedReserve, or
            else BoundedReserve(). The allowance is passed only to avoid a last resort, or after losing the grid.
        tracking_cost_per_mw2: Paid each step on the square of each deviation from the plan (the paper's β₃). By
            default it is 20,000 an hour divided by the peak load in MW: the paper's 0.05 per kW² at its 400 kW.
        regulation_cost_per_mwh: Paid on the deviations of units and storage, beside their fuel.
        unserved_cost_per_mwh: The price of unserved load that has no `shed_cost_per_mwh` of its own. Shedding is a last
            resort whatever it costs, and the cheapest load goes first.
        unused_cost_per_mwh: The price of curtailing renewables, which is a last resort too.
        adjustments: The reserve rises from its lower to its upper boundary in this many steps.
        unmeasured: "load" or "sgen", if that table is to follow its forecast wherever it is not measured.
        tie_first: The ties take their share of a gap at once. By default they take only what the reserve leaves.
        interpolate: Follow a plan in longer steps along straight lines between them. With a peak charge, only while
            the measurements fit those lines better than the plan's steps.
        storage_return_h: Storage steers back to its planned energy at this pace. With 0 it drifts.
        starts_units: Start units that the plan leaves off, where it can no longer serve the load.
        replans: Call `replan` whenever a unit or a tie has gone out of service or come back.
    """

    step: Length = "5min"
    reserve: Allowance | None = None
    tracking_cost_per_mw2: float | None = None
    regulation_cost_per_mwh: float = 0
    unserved_cost_per_mwh: float | None = None
    unused_cost_per_mwh: float | None = None
    adjustments: Count = 10
    unmeasured: Annotated[Sequence[str], _table_names] = ()
    tie_first: bool = False
    interpolate: bool = True
    storage_return_h: float = 1
    starts_units: bool = True
    replans: bool = False

    def __post_init__(self) -> None:
        given = self.unmeasured
        object.__setattr__(
            self, "unmeasured", tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
        )

    def weight(self, scale_mw: float, step_h: float) -> float:
        """For one step. Like the prices it is paid by the hour, and it weighs alike on a net of any size."""
        return (
            HOURLY_WEIGHT_MW / scale_mw * step_h if self.tracking_cost_per_mw2 is None else self.tracking_cost_per_mw2
        )

    @property
    def steers(self) -> bool:
        return self.storage_return_h > 0


@dataclass(frozen=True, eq=False)
class Measured:
    """One step as it turned out, by element; or many, as step x element."""

    available: Mask
    given_mw: Floats  # a load's demand, a renewable's supply, a fixed power; NaN for what is dispatched
    q_mvar: Floats
    buy_price_per_mwh: Floats  # by tie
    sell_price_per_mwh: Floats
    e_mwh: Floats  # by storage, before the step; NaN where it was not measured


def in_short_steps(system: System, horizon: Horizon, within: Integers) -> System:
    """The plan's system with its values held. Start and stop caps that were one step's ramp shrink with the step."""
    fine = replace(system.at(within), horizon=horizon, islands=None, energised=None)
    units, caps = fine.units, {}
    for name, ramp in (("startup_p_mw", units.ramp_up_mw_per_min), ("shutdown_p_mw", units.ramp_down_mw_per_min)):
        by_default = getattr(units, name) == np.maximum(units.p_min_mw, ramp * (system.horizon.step_h * 60))
        caps[name] = np.where(by_default, np.maximum(units.p_min_mw, ramp * horizon.step_h * 60), getattr(units, name))
    return replace(fine, units=replace(units, **caps))


def unit_envelopes(system: System, on: Mask, planned_mw: Floats) -> tuple[Floats, Floats]:
    """Step x unit: the output to aim at, and the most from which a planned stop can still be reached.

    A plan in longer steps can move further than a unit can ramp. So units rise early and fall late, which leaves a
    brief surplus rather than a shortage.
    """
    units = system.units
    step_min = system.horizon.step_h * 60
    aim = planned_mw.copy()
    most = units.p_max_mw.copy()
    for step in range(len(aim) - 2, -1, -1):
        stops = on[step] & ~on[step + 1] & units.available[step + 1]
        onward = np.where(on[step + 1], most[step + 1] + units.ramp_down_mw_per_min[step + 1] * step_min, np.inf)
        most[step] = np.minimum(most[step], np.where(stops, units.shutdown_p_mw[step], onward))
        aim[step] = np.where(
            on[step] & units.can_trip,
            np.maximum(aim[step], aim[step + 1] - units.ramp_up_mw_per_min[step + 1] * step_min),
            aim[step],
        )
    return aim, most


def shared_out(total_mw: float, weight: Floats, *tiers_mw: Floats) -> Floats:
    """A total shared by weight, within the first tier's limits for as long as that goes, and then the next's."""
    shares, left = np.zeros(len(weight)), total_mw
    for most in tiers_mw:
        while left > 1e-12 * total_mw and (has_room := shares < most - 1e-15).any():
            more = np.minimum(left * weight[has_room] / weight[has_room].sum(), (most - shares)[has_room])
            shares[has_room] += more
            left -= more.sum()
    return shares


def as_measured(system: System, measured: Measured, steps: Integers) -> System:
    """These steps as they turned out. Any load may go unserved and any sgen unused, and the commitment is given."""
    window = system.at(steps)
    groups = {}
    for name in ("units", "storage", "loads", "ties"):
        group, columns = getattr(window, name), window.columns(name)
        given = measured.given_mw[:, columns]
        is_given = ~np.isnan(given)
        may_fall = is_given & np.isin(group.table, ("sgen", "load"))
        groups[name] = replace(
            group,
            available=measured.available[:, columns],
            p_min_mw=np.where(may_fall, np.minimum(given, 0), np.where(is_given, given, group.p_min_mw)),
            p_max_mw=np.where(is_given, given, group.p_max_mw),
            p_set_mw=np.where(may_fall & (name == "units"), np.nan, given),
            q_set_mvar=measured.q_mvar[:, columns],
            schedules_q=group.schedules_q | (group.table == "gen"),
            ramp_up_mw_per_min=np.where(is_given, np.inf, group.ramp_up_mw_per_min),
            ramp_down_mw_per_min=np.where(is_given, np.inf, group.ramp_down_mw_per_min),
        )
    units, storage, loads = groups["units"], groups["storage"], groups["loads"]
    follows = ~np.isnan(measured.given_mw[:, window.columns("units")])
    caps = {name: np.where(follows, np.inf, getattr(units, name)) for name in ("startup_p_mw", "shutdown_p_mw")}
    none = np.zeros(len(units))
    return replace(
        window,
        units=replace(
            units,
            renewable=follows.any(axis=0) & (units.table == "sgen"),
            min_up_h=none,
            min_down_h=none,
            standby=none > 0,
            **caps,
        ),
        storage=replace(storage, final_e_mwh=np.full(len(storage), np.nan), e_min_mwh=storage.island_e_min_mwh),
        loads=replace(loads, shed_cost_per_mwh=np.nan_to_num(loads.shed_cost_per_mwh)),
        ties=replace(
            groups["ties"], buy_price_per_mwh=measured.buy_price_per_mwh, sell_price_per_mwh=measured.sell_price_per_mwh
        ),
    )
