"""A plan's frequency as tables, and what they leave open."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache, cached_property

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.read.dynamics import for_frequency
from pp_reserve.features.frequency.rule import FrequencyLimits, tightened, widest_outages
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.system.rules.conditions import Outages
from pp_reserve.system.system import System
from pp_reserve.text import counted_steps, when

NO_EVENT = "none"


class Frequencies:
    """`shown` has the events of the tables and charts. Each rule is judged on its own events, with its own window."""

    def __init__(
        self,
        plan: PlanInternals,
        system: System,
        rules: Sequence[FrequencyLimits],
        window_s: float | None = None,
        outages: Outages | None = None,
    ) -> None:
        self.plan, self.system, self.rules, self.times = plan, system, rules, system.horizon.times
        self.outages = widest_outages(rules) if outages is None else outages
        ac = plan.options.network == "ac"
        simulated = cache(lambda trips, window: SimulatedEvents.of(system, plan.dispatch, ac, trips, window))
        self.shown: SimulatedEvents = simulated(self.outages, window_s or (rules[0].rocof_window_s if rules else 0.5))
        self.judged = [
            (rule, simulated(rule.outages if outages is None else outages, rule.rocof_window_s)) for rule in rules
        ]
        self.f_hz = self.shown.dynamics.f_hz

    @classmethod
    def of(cls, plan: PlanInternals) -> Frequencies | None:
        """By the limits that the plan was made with, if any. Its data are then known to be whole."""
        rules = plan.followed_options.rules(FrequencyLimits)
        return cls(plan, for_frequency(plan.inputs, Findings()), rules) if rules else None

    @cached_property
    def badness(self) -> Floats:
        """By shown event: the share of its limits that it takes, or without limits its deviation."""
        found = self.shown.found
        if self.rules:
            return np.max([found.utilisation(tightened(rule)) for rule in self.rules], axis=0)
        return np.where(found.collapses, np.inf, np.abs(found.extreme_hz))

    @cached_property
    def worst(self) -> Integers:
        """The worst shown event of each step that has any."""
        return self.shown.worst_by_step(self.badness)

    @cached_property
    def insecure(self) -> Mask:
        """By step. Without limits, only a collapse counts."""
        found = np.zeros(len(self.times), dtype=bool)
        found[self.shown.events.step[self.shown.found.collapses]] = True
        for rule, simulated in self.judged:
            found[simulated.events.step[simulated.found.utilisation(tightened(rule)) > 1 + 1e-9]] = True
        return found

    @cached_property
    def events(self) -> pd.DataFrame:
        """A collapse is never NaN, which a comparison with a limit would let pass."""
        found, lost_mw = self.shown.found, self.shown.cases.lost_mw
        gone_hz = np.where(~found.goes_dark & (found.settled_hz == -np.inf), np.inf, 0.0)
        table = {
            "event": self.shown.names,
            "extreme_hz": np.where(found.collapses, gone_hz, self.f_hz - found.extreme_hz),
            "rocof_hz_per_s": np.where(found.goes_dark, np.inf, np.abs(found.rocof_hz_per_s)),
            "settled_hz": np.where(found.collapses, gone_hz, self.f_hz - found.settled_hz),
            "lost_mw": lost_mw,
            "collapses": found.collapses,
        }
        return pd.DataFrame(table, self.times[self.shown.events.step])

    @cached_property
    def steps(self) -> pd.DataFrame:
        calm = dict(zip(self.events, (NO_EVENT, self.f_hz, 0.0, self.f_hz, 0.0, False), strict=True))
        worst = self.events.iloc[self.worst]
        return pd.DataFrame({name: worst[name].reindex(self.times, fill_value=value) for name, value in calm.items()})

    @property
    def span(self) -> str:
        """The range of all events, in words."""
        events = self.events
        lasting, parts = events[~events["collapses"]], []
        if len(lasting):
            extremes = [self.f_hz, *lasting["extreme_hz"]]
            parts.append(
                f"{min(extremes):.2f} to {max(extremes):.2f} Hz, at most {lasting['rocof_hz_per_s'].max():.2f} Hz/s"
                f" over {self.shown.window_s:g} s"
            )
        if len(lost := events.index[events["collapses"]].unique()):
            parts.append(f"a collapse in {counted_steps(len(lost))}, first at {when(lost.min())}")
        return "; ".join(parts) or "no event to judge, with no grid to lose and no unit to trip"

    def _trips_left_out(self) -> list[str]:
        if self.outages == "all":
            return []
        system = self.system
        on_grid = (~system.off_grid[:, system.columns("units")] & system.units.can_trip & system.units.available).any()
        given = system.units.index[~system.units.can_trip & ~system.units.standby & system.units.available.any(axis=0)]
        lost = ["a storage"] * bool(len(system.storage)) + ["a unit after islanding"] * bool(
            on_grid and not self.outages
        )
        lost += [f"{system.names.listed('sgen', given, 3)} (with a forecast or a given power)"] * bool(len(given))
        remedy = 'outages="all"' if len(system.storage) or len(given) else "outages=True"
        return [f"The frequency after the trip of {', or of '.join(lost)}. To judge it, use {remedy}."] * bool(lost)

    @property
    def not_judged(self) -> list[str]:
        system, events, found = self.system, self.shown.events, self._trips_left_out()
        if (events.is_trip & ~system.off_grid[events.step, events.lost]).any():
            found.append(
                "The frequency of a trip once the units have taken over the tie's flow: it starts from the plan."
            )
        if system.elements.sigma_mw.any() or self.plan.options.alpha:
            found.append("The frequency with forecast errors: each event takes away the planned power.")
        if self.plan.options.network != "ac":
            found.append('The frequency with losses and reactive power: they need network="ac".')
        if assumed := self.shown.dynamics.assumptions:
            found.append(f"Whether the frequency's assumptions hold: {'; '.join(assumed)}.")
        return [*found, "Voltage dips, and swings of the machines against each other: an island has one frequency."]


HOOKS = None  # they are worked out when asked for, and are none of a plan's tables
