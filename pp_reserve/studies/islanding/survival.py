"""How long the islands serve their critical load, from each moment of a plan."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.check.island_causes import ENDINGS, endurance_cause, run_cause
from pp_reserve.check.island_runs import judge_runs
from pp_reserve.measures.tables import Tables
from pp_reserve.model.contingencies.search import Patience, search_runs
from pp_reserve.physics.evidence import known_runs
from pp_reserve.physics.islands.hopeless import hopeless
from pp_reserve.physics.islands.runs import Ending, simulate
from pp_reserve.progress import counted, part
from pp_reserve.system.islands.emergency import IslandRun, interruptions_h, required_runs, telling_shares
from pp_reserve.system.islands.moments import Moment, Starts, moments
from pp_reserve.system.islands.stretches import INSTANT_H
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Of the hours asked for.
CLOSE_ENOUGH = 1e-5
# A run that fails for one of these causes is tried again in stretches this short. With more flows than these, only if
# it could then last.
BY_SWITCHING = [ENDINGS[ending] for ending in (Ending.FULL, Ending.SURPLUS, Ending.NO_FUEL, Ending.EMPTY)]
CIRCLING_SHARE = 0.01  # of the peak load
FINEST_H, CHEAP_FLOWS = 5 / 60, 2000


@dataclass(frozen=True, eq=False)
class Survival:
    """By step, from its worst moment."""

    hours: Floats
    interruption_h: Floats
    limit: list[str]  # empty where the hours asked for are reached


class Outlasting:
    """The islands of one dispatch, run from each kind of moment at which islanding must be tried."""

    def __init__(self, system: System, options: Options, dispatch: Dispatch, hours: float, interrupted: bool) -> None:
        self.system, self.dispatch, self.hours, self.interrupted = system, dispatch, hours, interrupted
        darks: list[float | None] = [*interruptions_h(system, hours)] if interrupted else [None]
        shares = sorted({share for dark_h in darks for share in telling_shares(system, hours, dark_h or 0.0)})
        self.kinds = [Endurance(system, options, dispatch, hours, darks, share) for share in shares]
        self.patience = Patience()

    def simulate(self, search_hours: float, evidence: Tables) -> None:
        """By the rules of dispatch, and by the runs that the plan was made with."""
        with part("running the islands", 0.05, 0.6):
            for endurance in counted(self.kinds, "moment"):
                endurance.simulate(search_hours)
                endurance.consult(evidence)

    def glance(self, steps: Integers) -> Labels:
        """Why the rules of dispatch alone fail from each of these steps. Empty where they last."""
        causes = np.full(len(steps), "", dtype=object)
        for endurance in self.kinds:
            rows = endurance.rows_of_step[steps[(open_steps := causes == "")]]
            endurance.hours[np.setdiff1d(np.arange(len(endurance.hours)), rows)] = self.hours
            endurance.simulate(self.hours)
            worst = rows[np.arange(len(rows)), endurance.hours[rows].argmin(axis=1)]
            why = np.where(endurance.cause[worst] == "", "unknown", endurance.cause[worst])
            causes[open_steps] = np.where(endurance.failing[worst], why, "")
        return causes

    def search(self, steps: Integers) -> None:
        """For a way to survive from these steps, where none has been found yet."""
        with part("looking for a way to survive", 0.7):
            for endurance in counted(self.kinds, "moment"):
                steps = endurance.search(steps, self.patience)

    @property
    def wastes(self) -> Mask:
        """By step: whether its run gets rid of a surplus by charging one storage from another."""
        return np.asarray(np.hstack([own.wastes[own.rows_of_step] for own in self.kinds]).any(axis=1))

    def survival(self) -> Survival:
        hours, cause, interruption_h = (
            np.hstack([getattr(own, name)[own.rows_of_step] for own in self.kinds])
            for name in ("hours", "cause", "interruption_h")
        )
        worst = np.arange(len(hours)), hours.argmin(axis=1)
        limit = [
            endurance_cause(lasts_h, why) if lasts_h < self.hours * (1 - CLOSE_ENOUGH) else ""
            for lasts_h, why in zip(hours[worst], cause[worst], strict=True)
        ]
        return Survival(hours[worst].round(6), interruption_h.max(axis=1), limit)


class Endurance:
    """The longest run that is known from each distinct state at one `share` of the steps. Each is a real dispatch."""

    def __init__(
        self,
        system: System,
        options: Options,
        dispatch: Dispatch,
        hours: float,
        darks: list[float | None],
        share: float,
    ) -> None:
        """`darks` are the interruptions to try, shortest first."""
        self.system, self.options, self.wanted_h, self.darks, self.share = system, options, hours, darks, share
        chosen = moments(system, share)
        everyone = Starts.of(system, dispatch, chosen)
        self.first, twin = everyone.distinct()
        self.starts, row_of = everyone[self.first], dict(zip(chosen, twin, strict=True))
        steps = range(len(system.horizon))
        ends = [
            [Moment(step, share)]
            if share
            else [Moment(step, 0), Moment(step, 1) if Moment(step, 1) in row_of else Moment(step + 1, 0)]
            for step in steps
        ]
        self.rows_of_step = np.array([[row_of[moment] for moment in own] for own in ends])
        self.hours, self.interruption_h = np.full(len(self.first), -1.0), np.zeros(len(self.first))
        self.cause = np.full(len(self.first), "", dtype=object)
        self.wastes = np.zeros(len(self.first), dtype=bool)  # it lasts by burning a surplus in its storage

    @property
    def failing(self) -> Mask:
        return self.hours < self.wanted_h * (1 - CLOSE_ENOUGH)

    def simulate(self, search_hours: float) -> None:
        """An interruption is made longer only for the states that fail with a shorter one."""
        units, step_h = self.system.units, self.system.horizon.step_h
        for dark_h in self.darks:
            self._simulate(np.flatnonzero(self.failing), search_hours, dark_h)
        # Units that may switch within a step can hand over as a tank runs dry, or take turns with a small storage.
        if (units.committable | np.isfinite(units.fuel_stock)).any() and (parts := round(step_h / FINEST_H)) > 1:
            rows = np.flatnonzero(self.failing & (self.hours > 0) & np.isin(self.cause, BY_SWITCHING))
            rows = rows[~self._is_hopeless(rows)] if len(rows) * parts * self.wanted_h / step_h > CHEAP_FLOWS else rows
            self._simulate(rows, self.wanted_h, self.darks[-1], parts)

    def _simulate(self, rows: Integers, hours: float, dark_h: float | None, parts: int = 1) -> None:
        if rows.size:
            run = IslandRun.of(self.system, hours, self.options.response_h, dark_h, self.share, parts)
            runs = simulate(run, self.starts[rows], self.system.scale_mw)
            self._keep(rows, runs.hours, dark_h, np.array([ENDINGS.get(end, "") for end in runs.ending], dtype=object))

    def _is_hopeless(self, rows: Integers) -> Mask:
        return hopeless(self._wanted_run, self.starts[rows], self.system.scale_mw)

    @cached_property
    def _wanted_run(self) -> IslandRun:
        return IslandRun.of(self.system, self.wanted_h, self.options.response_h, self.darks[-1], self.share)

    def consult(self, tables: Tables) -> None:
        """The runs that the plan was made with, if they are valid here."""
        rows = np.flatnonzero(self.failing)
        for run in required_runs(self.system, self.options) if rows.size else ():
            fits = run.share == self.share and (not run.interrupted or run.start_h[0] in self.darks)
            if fits and (evidence := known_runs(run, len(moments(self.system, self.share)), tables)):
                self._judge(run, rows, evidence.take(self.first[rows]))

    def search(self, steps: Integers, patience: Patience) -> Integers:
        """For these steps, wherever the rules of dispatch fail and the bound on the energy leaves hope.

        Returns the steps that last.
        """
        rows = np.intersect1d(np.flatnonzero(self.failing), self.rows_of_step[steps])
        run = self._wanted_run
        lost = np.zeros(len(self.first), dtype=bool)
        lost[rows] = self._is_hopeless(rows)
        # A step with one hopeless end is lost, whatever its other end does.
        steps = steps[~lost[self.rows_of_step[steps]].any(axis=1)]
        if (rows := np.intersect1d(rows, self.rows_of_step[steps])).size:
            self._judge(run, rows, search_runs(run, self.options, self.starts[rows], self.system.scale_mw, patience))
        return steps[~self.failing[self.rows_of_step[steps]].any(axis=1)]

    def _judge(self, run: IslandRun, rows: Integers, evidence: Dispatch) -> None:
        """Let the checker judge these runs, and keep those that last longer than what is known."""
        judged = judge_runs(run, self.starts[rows], evidence, RELATIVE_TOLERANCE * self.system.scale_mw)
        named = np.full(len(rows), "", dtype=object)
        for own in judged.violations.sort_values(["stretch", "amount"], ascending=[False, True]).itertuples():
            named[own.run] = run_cause(own.rule, own.element)
        stored_mw = np.nan_to_num(evidence.p_mw[..., run.islands.columns("storage")])
        circling_mw = np.minimum(stored_mw.clip(0).sum(axis=-1), (-stored_mw).clip(0).sum(axis=-1)).max(axis=-1)
        had_surplus = np.isin(self.cause[rows], [ENDINGS[Ending.FULL], ENDINGS[Ending.SURPLUS]])
        lasts = judged.hours >= self.wanted_h * (1 - CLOSE_ENOUGH)
        self.wastes[rows] |= had_surplus & lasts & (circling_mw > CIRCLING_SHARE * self.system.scale_mw)
        vague = (self.cause[rows] == ENDINGS[Ending.NETWORK]) & (named != "")
        self.cause[rows[vague]] = named[vague]
        self._keep(rows, judged.hours, run.start_h[0], np.where(named == "", self.cause[rows], named))

    def _keep(self, rows: Integers, hours: Floats, dark_h: float | None, cause: Labels) -> None:
        longer = hours > self.hours[rows] + INSTANT_H
        self.hours[rows[longer]] = hours[longer]
        self.cause[rows[longer]] = cause[longer]
        self.interruption_h[rows[longer]] = dark_h or 0.0
