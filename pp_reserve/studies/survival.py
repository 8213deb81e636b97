"""How long the islands serve their critical load, from each moment of a plan."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.model.search import search_runs
from pp_reserve.physics.evidence import known_runs
from pp_reserve.physics.hopeless import hopeless
from pp_reserve.physics.island_runs import Ending, simulate
from pp_reserve.results.check_runs import judge_runs
from pp_reserve.results.island_causes import ENDINGS, endurance_cause, run_cause
from pp_reserve.results.tables import Tables
from pp_reserve.system.arrays import Array
from pp_reserve.system.emergency import INSTANT_H, IslandRun, interruptions_h, required_run
from pp_reserve.system.moments import Moment, Starts, moments
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Of the hours asked for.
CLOSE_ENOUGH = 1e-5


@dataclass(frozen=True, eq=False)
class Survival:
    """By step, from the worse of its start and its end."""

    hours: Array
    interruption_h: Array
    limit: list[str]  # empty where the hours asked for are reached


class Endurance:
    """The longest run that is known from each distinct state of a plan. Every one is a real dispatch."""

    def __init__(self, system: System, options: Options, d: Dispatch, hours: float, interrupted: bool) -> None:
        self.system, self.options, self.wanted_h = system, options, hours
        self.darks: list[float | None] = [*interruptions_h(system, hours)] if interrupted else [None]
        chosen = moments(system)
        everyone = Starts.of(system, d, chosen)
        self.first, twin = everyone.distinct()
        self.starts, row_of = everyone[self.first], dict(zip(chosen, twin, strict=True))
        self.rows_of_step = np.array(
            [
                [
                    row_of[Moment(t, False)],
                    row_of[Moment(t, True) if Moment(t, True) in row_of else Moment(t + 1, False)],
                ]
                for t in range(len(system.horizon))
            ]
        )
        self.hours, self.interruption_h = np.full(len(self.first), -1.0), np.zeros(len(self.first))
        self.cause = np.full(len(self.first), "", dtype=object)

    @property
    def failing(self) -> Array:
        return self.hours < self.wanted_h * (1 - CLOSE_ENOUGH)

    def simulate(self, search_hours: float) -> None:
        """An interruption is made longer only for the states that fail with a shorter one."""
        for dark_h in self.darks:
            if (rows := np.flatnonzero(self.failing)).size:
                runs = simulate(
                    IslandRun.of(self.system, search_hours, self.options.response_h, dark_h),
                    self.starts[rows],
                    self.system.scale_mw,
                )
                self._keep(
                    rows,
                    runs.hours,
                    dark_h,
                    np.array([ENDINGS.get(ending, "") for ending in runs.ending], dtype=object),
                )

    def consult(self, tables: Tables) -> None:
        """The runs that the plan was made with, if they are valid here."""
        if not self.options.ride_through_h or not (rows := np.flatnonzero(self.failing)).size:
            return
        run = required_run(self.system, self.options)
        evidence = known_runs(run, len(moments(self.system)), tables)
        if evidence and (not run.interrupted or run.start_h[0] in self.darks):
            self._judge(run, rows, evidence.take(self.first[rows]))

    def search(self, steps: Array) -> None:
        """For these steps, wherever the rules of dispatch fail and the bound on the energy leaves hope."""
        rows = np.intersect1d(np.flatnonzero(self.failing), self.rows_of_step[steps])
        run = IslandRun.of(self.system, self.wanted_h, self.options.response_h, self.darks[-1])
        lost = np.zeros(len(self.first), dtype=bool)
        lost[rows] = hopeless(run, self.starts[rows], self.system.scale_mw)
        # A step with one hopeless end is lost, whatever its other end does.
        steps = steps[~lost[self.rows_of_step[steps]].any(axis=1)]
        if (rows := np.intersect1d(rows, self.rows_of_step[steps])).size:
            self._judge(run, rows, search_runs(run, self.options, self.starts[rows], self.system.scale_mw))

    def by_step(self) -> Survival:
        rows = np.take_along_axis(self.rows_of_step, self.hours[self.rows_of_step].argmin(axis=1)[:, None], axis=1)[
            :, 0
        ]
        limit = [
            endurance_cause(self.hours[row], self.cause[row]) if fails else ""
            for row, fails in zip(rows, self.failing[rows], strict=True)
        ]
        return Survival(self.hours[rows].round(6), self.interruption_h[self.rows_of_step].max(axis=1), limit)

    def _judge(self, run: IslandRun, rows: Array, evidence: Dispatch) -> None:
        judged = judge_runs(run, self.starts[rows], evidence, RELATIVE_TOLERANCE * self.system.scale_mw)
        named = np.full(len(rows), "", dtype=object)
        for own in judged.violations.sort_values(["stretch", "amount"], ascending=[False, True]).itertuples():
            named[own.run] = run_cause(own.rule, own.element)
        vague = (self.cause[rows] == ENDINGS[Ending.NETWORK]) & (named != "")
        self.cause[rows[vague]] = named[vague]
        self._keep(rows, judged.hours, run.start_h[0], np.where(named == "", self.cause[rows], named))

    def _keep(self, rows: Array, hours: Array, dark_h: float | None, cause: Array) -> None:
        longer = hours > self.hours[rows] + INSTANT_H
        self.hours[rows[longer]], self.cause[rows[longer]], self.interruption_h[rows[longer]] = (
            hours[longer],
            cause[longer],
            dark_h or 0.0,
        )
