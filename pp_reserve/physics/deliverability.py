"""The cases in which reserve must get through the AC network, and how a plan fares in them."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.corrective import Assessment, Search, has_set_points, secure
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.ensemble_sensitivity import sensitivity_of
from pp_reserve.physics.error_sensitivity import Patterns
from pp_reserve.physics.flow.power_flow import scheduled_flow
from pp_reserve.physics.limit_violation import LimitViolation
from pp_reserve.physics.reserve import missing, within_island_floors
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.islands.islanding import energised, unformed
from pp_reserve.system.options import Options
from pp_reserve.system.rules.conditions import ISLANDING, Event
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# 0.005 p.u., or 5 % of loading.
ROUGH_EXCESS = 0.05

# For some cases, the P, Q and voltages that are known to serve them; NaN for the others.
Known = Callable[[Cases], Dispatch]


class Deliverability:
    """The cases in which the reserve rules want their reserve to get through the AC network."""

    def __init__(self, system: System, options: Options) -> None:
        self.system, self.options, self.conditions = system, options, options.conditions(system)
        # By event: for how many standard deviations of forecast error on top.
        self.sigmas: dict[Event, float] = {ISLANDING: 0.0} if options.holds_first_instant(system) else {}
        for condition in self.conditions:
            if condition.event.lost is not None or (
                condition.sigmas and (condition.event != ISLANDING or system.energised)
            ):
                self.sigmas[condition.event] = max(self.sigmas.get(condition.event, 0.0), condition.sigmas)
        self.areas = {False: system} | ({True: energised(at_islanding(system))} if system.energised else {})
        self.sensitivities = {
            islanded: sensitivity_of(area, options.correlation) for islanded, area in self.areas.items()
        }

    def counted(self, planned: Dispatch, islanded: bool) -> Dispatch:
        """The plan with the reserve that these cases can count on."""
        return within_island_floors(self.system, self.options, planned) if islanded else planned

    def trials(
        self,
        planned: Dispatch,
        known: Known,
        as_fallback: bool = False,
        rough: bool = False,
        search: Search | None = None,
    ) -> Iterator[Assessment]:
        """First each event at the forecast; then, where that holds, with each pattern of errors on top.

        What is `known` stands, holding or not: before the rules of dispatch, or with `as_fallback` where they fail. A
        `rough` plan does not yet agree with its power flow, so a limit that it breaks a little is taken to hold.
        """

        def tried(cases: Cases, start: Dispatch | None = None) -> Assessment:
            area, given, scale_mw = self.areas[cases.islanded], known(cases), self.system.scale_mw
            has, first = has_set_points(given), None if as_fallback else given
            held = self.counted(planned, cases.islanded)
            found = secure(area, held, cases, scale_mw, first, start, search, quick=has, with_fuel=bool(search))
            has &= ~(found.found.ok & as_fallback)
            found.dispatch.put(has, given.take(has))
            return replace(found, given=has)

        for islanded, area in self.areas.items():
            if not (events := [event for event in self.sigmas if (event == ISLANDING) == islanded]):
                continue
            steps = self._formed_steps(planned) if islanded else self._sound_steps(planned, rough)
            parts = [Cases.of(area, event, steps[self._happens(planned, event)[steps]]) for event in events]
            sigmas = np.concatenate(
                [
                    self.sigmas[event] * self._is_covered(planned, event)[part.step]
                    for event, part in zip(events, parts, strict=True)
                ]
            )
            if not len(cases := Cases.joined(parts)):
                continue
            yield (first := tried(cases))
            rows = np.flatnonzero(
                (sigmas > 0)
                & (first.holds | first.given)
                & self.sensitivities[islanded].sigma_mw[cases.step].any(axis=1)
            )
            if rows.size:
                erring, source = self._with_errors(first, rows, sigmas[rows])
                yield tried(erring, first.dispatch.take(source))

    def _with_errors(self, first: Assessment, rows: Integers, sigmas: Floats) -> tuple[Cases, Integers]:
        """The cases with errors on top of these rows, and the row that each comes from."""
        cases, sensitivity = first.cases[rows], self.sensitivities[first.cases.islanded]
        margins = sensitivity.margins(first.cases.step, first.found)[rows]
        if (known := np.flatnonzero(~first.found.ok[rows])).size:
            flow = scheduled_flow(sensitivity.system.at(cases.step[known]), first.dispatch.take(rows[known]))
            margins[known] = sensitivity.margins(cases.step[known], flow)
        case, limit = sensitivity.within_reach(cases.step, margins, sigmas)
        source = np.concatenate([np.arange(len(rows)), case])
        patterns = Patterns.joined(sensitivity.of_zones(cases.step), sensitivity.of_limits(cases.step[case], limit))
        places = [""] * len(rows) + [f" at {sensitivity.names[near]}" for near in limit]
        parts = [
            replace(
                cases[source],
                label=cases.label[source] + np.array([f", {word}{place}" for place in places], dtype=object),
                error_mw=error_mw,
            )
            for error_mw, word in zip(
                sensitivity.extremes_mw(patterns, sigmas[source]), ("deficit", "surplus"), strict=True
            )
        ]
        return Cases.joined(parts), np.tile(rows[source], 2)

    def _formed_steps(self, planned: Dispatch) -> Integers:
        return np.flatnonzero(
            self.areas[True].live.any(axis=1) & ~unformed(at_islanding(self.system), planned).any(axis=1)
        )

    def _sound_steps(self, planned: Dispatch, rough: bool) -> Integers:
        """Where the plan itself breaks a limit of the network, nothing further can be asked of it."""
        flow = scheduled_flow(self.system, planned)
        violations = LimitViolation.of(self.system, flow, self.system.scale_mw, 1.0)
        return np.flatnonzero(flow.converged & ((violations.worst < ROUGH_EXCESS) if rough else ~violations.broken))

    def _happens(self, planned: Dispatch, event: Event) -> Mask:
        """By step. On the grid, a case whose reserve is short anyway is left to the conditions on the pool."""
        running = True if event.lost is None else planned.on[:, event.lost] > 0.5
        return (self._is_covered(planned, event) & running) | (event == ISLANDING)

    def _is_covered(self, planned: Dispatch, event: Event) -> Mask:
        held = self.counted(planned, event == ISLANDING)
        lacking = [missing(self.system, held, condition) for condition in self.conditions if condition.event == event]
        return (
            np.array(lacking).max(axis=(0, 1, 3), initial=0) <= RELATIVE_TOLERANCE * self.system.scale_mw
            if lacking
            else np.ones(len(planned.on), dtype=bool)
        )
