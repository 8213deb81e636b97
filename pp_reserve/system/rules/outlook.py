"""What a reserve rule sees of a net, and how it states its conditions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import numpy.typing as npt
import pandas as pd

from pp_reserve.arrays import Floats, Mask
from pp_reserve.errors import InputError, bad_option, listed
from pp_reserve.system.horizon import hours_of_day
from pp_reserve.system.rules import conditions
from pp_reserve.system.rules.conditions import ISLANDING, NORMAL, Condition, Event
from pp_reserve.system.system import System, renewable_mw


class Outlook:
    """The forecast that a rule's conditions may rest on.

    Its arrays have a row for each step and a column for each zone. A zone is a part of the net that hangs together;
    most nets are one.
    """

    def __init__(self, system: System, rule_name: str, event: Event = NORMAL) -> None:
        self.system, self._rule_name, self._event = system, rule_name, event
        self._area = conditions.area(system, event)

    @property
    def times(self) -> pd.Index:
        """The steps, as timestamps or numbers. In a rolling window or a typical day, they are a part of the whole."""
        return self.system.horizon.times

    @property
    def hour(self) -> Floats:
        """The hour of the day at which each step starts, shaped like `load_mw`. Numbered steps start at midnight."""
        return np.tile(hours_of_day(self.times, self.system.horizon.step_h)[:, None], len(self.zones))

    @property
    def zones(self) -> pd.Index:
        """Each zone goes by the index of its first bus."""
        return pd.Index(self._area.network.zone_buses)

    @property
    def load_mw(self) -> Floats:
        """The forecast load, with what wards, motors and shunts draw."""
        return self._area.demand_mw.copy()

    @property
    def renewable_mw(self) -> Floats:
        """The forecast of the sgens that have a profile."""
        return self._area.by_zone(renewable_mw(self.system))

    @property
    def islands(self) -> Outlook:
        """The same with the islands as zones. What it requires must be left once the lost tie flow is replaced."""
        return Outlook(self.system, self._rule_name, ISLANDING)

    def forecast_mw(self, table: str, index: int | Sequence[int]) -> Floats:
        """The forecast of some loads or sgens, added up: `table` is "load" or "sgen"."""
        system, elements = self.system, self.system.elements
        if table not in ("load", "sgen"):
            self._refuse(f"{table!r} has no forecast", 'Name "load" or "sgen"')
        wanted = [f"{table}.{own}" for own in np.atleast_1d(index)]
        for name in sorted(set(wanted) - set(elements.names)):
            self._refuse(f"{name} is not in the net", f"Use indices of net.{table}")
        forecast = np.where(renewable_mw(system) > 0, renewable_mw(system), np.nan_to_num(elements.p_set_mw))
        scheduled = np.isnan(elements.p_set_mw).any(axis=0) & np.isin(elements.names, wanted)
        scheduled[system.columns("units")] &= ~system.units.renewable
        for name in np.array(elements.names)[scheduled]:
            self._refuse(f"{name} is scheduled, so it has no forecast", "Give it a p_mw profile, or leave it out")
        return self._area.by_zone(forecast * np.isin(elements.names, wanted))

    def sigma_mw(self, correlation: float = 0) -> Floats:
        """The standard deviation of the net load's error, from `forecast_error` or the plan's `ForecastErrors`."""
        return conditions.sigma_mw(self._area, correlation)

    def require(
        self,
        up_mw: npt.ArrayLike | None = None,
        down_mw: npt.ArrayLike | None = None,
        *,
        outages: bool | Sequence[str] = False,
        where: npt.ArrayLike = True,
    ) -> list[Condition]:
        """Each zone must have this much reserve left.

        Args:
            up_mw: A number, one for each step, an array like `load_mw`, or a Series by time. None asks nothing.
            down_mw: The same, downward.
            outages: Ask it after the trip of any one unit has been covered; with "all", of storage, wind and PV too;
                or of those named, such as ["gen.0", "storage.1"].
            where: The steps and zones in which to ask at all, in any of the forms of `up_mw`.
        """
        chosen = self._by_step_and_zone("where", where) > 0
        up, down = (
            np.where(chosen, self._by_step_and_zone(name, mw, chosen), -np.inf)
            for name, mw in (("up_mw", up_mw), ("down_mw", down_mw))
        )
        return [Condition(event, up, down) for event in self._events(outages)]

    def _events(self, outages: bool | Sequence[str]) -> list[Event]:
        if outages is None or (isinstance(outages, bool | np.bool_) and not outages):
            return [self._event]
        if self._event == ISLANDING:
            self._refuse("an outage on top of islanding cannot be asked", "Ask for each by itself")
        if isinstance(outages, bool | np.bool_) or (isinstance(outages, str) and outages == "all"):
            return conditions.outages(self.system, outages) or [NORMAL]
        named = [outages] if isinstance(outages, str) else list(outages)
        can_trip = np.array(self.system.elements.names, dtype=object)[conditions.may_trip(self.system, "all")].tolist()
        for name in (name for name in named if name not in can_trip):
            self._refuse(f"{name!r} is no gen, sgen or storage that can trip", f"Name any of {listed(can_trip)}")
        return [event for event in conditions.outages(self.system, "all") if event.name in named]

    def _by_step_and_zone(self, name: str, given: npt.ArrayLike | None, where: Mask | bool = True) -> Floats:
        shape = self._area.live.shape
        if isinstance(given, pd.Series | pd.DataFrame):
            if not given.index.is_unique or not self.times.isin(given.index).all():
                self._refuse(f"{name} does not have one value for each step", "Index it by outlook.times")
            given = given.reindex(self.times)
        if isinstance(given, pd.DataFrame) and given.shape[1] > 1:
            if sorted(given.columns, key=str) != sorted(self.zones, key=str):
                self._refuse(f"{name} does not have one column for each zone", "Label its columns by outlook.zones")
            given = given[self.zones]
        try:
            values = np.asarray(-np.inf if given is None else given, dtype=float)
            values = np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape)
        except (TypeError, ValueError):
            remedy = f"Give a number, one for each of the {shape[0]} steps, or an array of shape {shape}"
            remedy += ". To multiply such an array by one value for each step, put [:, None] after the latter"
            self._refuse(f"{name} has the shape {np.shape(given)}, or is no number", remedy)  # type: ignore[arg-type]
        if (unusable := ~(values < np.inf) & self._area.live & where).any():
            time = self.times[int(unusable.any(axis=1).argmax())]
            self._refuse(
                f"{name} is NaN or infinite at {time}", "Give a finite number, or leave that step out with where="
            )
        return np.where(values < np.inf, values, -np.inf)

    def _refuse(self, message: str, remedy: str) -> NoReturn:
        raise InputError([bad_option("reserve", f"in {self._rule_name}, {message}", remedy)])
