"""The islands' runs, phase by phase."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.check.deployment import with_given_q
from pp_reserve.check.island_runs import judge_runs
from pp_reserve.check.phases import FIGURES, ByPhase, judge_phases, no_violations, worst_of
from pp_reserve.measures.tables import Tables
from pp_reserve.model.contingencies.search import Patience, search_runs
from pp_reserve.physics.evidence import known_runs
from pp_reserve.physics.islands.runs import simulate
from pp_reserve.system.islands.emergency import IslandRun, required_runs, telling_shares
from pp_reserve.system.islands.moments import Moment, Starts, moments
from pp_reserve.system.islands.stretches import INSTANT_H
from pp_reserve.system.options import Options
from pp_reserve.system.phases import Phasing
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Of the hours asked for.
CLOSE_ENOUGH = 1e-5
MOST_CELLS, FINEST_H = 2_000_000, 5 / 60


@dataclass(frozen=True, eq=False)
class Asked:
    """`darks` are the interruptions to try, shortest first; [None] for a seamless transition."""

    system: System
    options: Options
    phasing: Phasing
    dispatch: Dispatch
    hours: float
    darks: list[float | None]


@dataclass(frozen=True, eq=False)
class Lasting:
    """By step, from its worst moment."""

    phases: ByPhase  # within the hours asked for
    lasts: Mask
    hours: Floats  # for which the phases are seen to hold; infinite for a step that was left out


def judge_lasting(
    asked: Asked, followed: Integers, wanted: Integers, follow_h: float, evidence: Tables | None
) -> Lasting:
    """The `followed` steps are run for `follow_h`. For the `wanted` ones, further dispatches are tried until one lasts.

    Without `evidence`, only the rules of dispatch are.
    """
    system, steps, patience = asked.system, len(asked.system.horizon), Patience()
    figures, violations = np.full((steps, len(FIGURES)), np.nan), [no_violations()]
    lasts, hours, overloaded = np.ones(steps, dtype=bool), np.full(steps, np.inf), frozenset[str]()
    for share in sorted({one for dark_h in asked.darks for one in telling_shares(system, asked.hours, dark_h or 0.0)}):
        best = _BestRuns(asked, share)
        best.try_all(followed, wanted, follow_h, evidence, patience)
        overloaded |= best.overloaded
        for rows in best.rows_of_step[followed].T:
            figures[followed] = worst_of(np.stack([figures[followed], best.figures[rows]], axis=1))
            lasts[followed] &= ~best.failing[rows]
            hours[followed] = np.minimum(hours[followed], best.seen_h[rows])
            cases = pd.DataFrame({"row": rows, "step": followed})
            own = best.violations.merge(cases, left_on="case", right_on="row")
            violations += [own.assign(case=own["step"])[violations[0].columns]]
    phases = ByPhase(figures, pd.concat(violations, ignore_index=True), overloaded=overloaded)
    return Lasting(phases, lasts, hours.round(6))


class _BestRuns:
    """For each distinct state at one share of the steps: the run that holds longest, both balanced and by phase."""

    def __init__(self, asked: Asked, share: float) -> None:
        self.asked, self.share, chosen = asked, share, moments(asked.system, share)
        everyone = Starts.of(asked.system, asked.dispatch, chosen)
        (self.first, twin), self.count = everyone.distinct(), len(chosen)
        self.starts, row_of = everyone[self.first], dict(zip(chosen, twin, strict=True))
        self.rows_of_step = np.array(
            [
                [
                    row_of.get(Moment(step, end), row_of.get(Moment(step + 1, 0)))
                    for end in ([share] if share else [0, 1])
                ]
                for step in range(len(asked.system.horizon))
            ]
        )
        self.held_h, self.seen_h, self.balanced_h = np.full((3, len(self.first)), -1.0)
        self.overrated = np.zeros(len(self.first), dtype=bool)  # a former's phase was, in some run
        self.overloaded = frozenset[str]()
        self.room_mw = np.full(asked.system.zone.shape, np.inf)  # step x element
        self.figures, self.violations = np.full((len(self.first), len(FIGURES)), np.nan), no_violations()

    @property
    def failing(self) -> Mask:
        return self.held_h < self.asked.hours * (1 - CLOSE_ENOUGH)

    def try_all(
        self, followed: Integers, wanted: Integers, follow_h: float, evidence: Tables | None, patience: Patience
    ) -> None:
        asked, system = self.asked, self.asked.system
        followed, wanted = (np.unique(self.rows_of_step[steps]) for steps in (followed, wanted))

        def run_of(hours: float, dark_h: float | None, parts: int = 1) -> IslandRun:
            return IslandRun.of(system, hours, asked.options.response_h, dark_h, self.share, parts)

        def unproven() -> Integers:
            """Rows for which no run is known that lasts even with balanced phases."""
            return wanted[self.balanced_h[wanted] < asked.hours * (1 - CLOSE_ENOUGH)]

        for run in required_runs(system, asked.options) if evidence else ():
            fits = run.share == self.share and (not run.interrupted or run.start_h[0] in asked.darks)
            if fits and (known := known_runs(run, self.count, evidence or {})):
                self._try(run, followed, known.take(self.first[followed]))
        for dark_h in asked.darks:
            self._try(run_of(follow_h, dark_h), followed[self.held_h[followed] < follow_h * (1 - CLOSE_ENOUGH)])
            if follow_h > asked.hours and unproven().size:
                self._try(run_of(asked.hours, dark_h), unproven())
            # The rules may run a former at its full rating, for instance to charge a storage.
            for hours in (follow_h, asked.hours):
                short = self.held_h < np.minimum(hours, self.balanced_h) * (1 - CLOSE_ENOUGH)
                if (rows := wanted[(short & self.overrated)[wanted]]).size:
                    self._try(run_of(hours, dark_h), rows, derated=True)
        if unproven().size and (parts := round(system.horizon.step_h / FINEST_H)) > 1:
            self._try(run_of(asked.hours, asked.darks[-1], parts), unproven())
        if evidence is not None and (rows := unproven()).size:
            run = run_of(asked.hours, asked.darks[-1])
            self._try(run, rows, search_runs(run, asked.options, self.starts[rows], system.scale_mw, patience))

    def _try(self, run: IslandRun, rows: Integers, given: Dispatch | None = None, derated: bool = False) -> None:
        """The given runs, which the checker judges first, or else those of the rules of dispatch."""
        size, scale_mw = max(MOST_CELLS // (len(run) * len(run.islands.elements)), 1), self.asked.system.scale_mw
        for chunk in (slice(first, first + size) for first in range(0, len(rows), size)):
            starts = self.starts[rows[chunk]]
            if given is None:
                runs = simulate(_derated(run, self.room_mw) if derated else run, starts, scale_mw, "go on")
                dispatch, balanced_h = runs.dispatch, runs.hours
            else:
                dispatch = given.take(chunk)
                balanced_h = judge_runs(run, starts, dispatch, RELATIVE_TOLERANCE * scale_mw).hours
            assert dispatch is not None
            self._keep(run, rows[chunk], dispatch, balanced_h)

    def _keep(self, run: IslandRun, rows: Integers, dispatch: Dispatch, balanced_h: Floats) -> None:
        begins_h = run.start_h - run.start_h[0]
        # The stretch in which a run ends is judged too, since it may last for a part of it.
        judged = (begins_h <= balanced_h[:, None] + INSTANT_H) & np.isfinite(dispatch.p_mw).all(axis=2)
        steps = run.steps(self.starts.boundary[rows])
        found, case = _judge_stretches(run, self.asked.phasing, steps, dispatch, judged)
        rated = found.violations["case"][found.violations["rule"] == "phase_rating"]
        self.overrated[rows] |= np.isin(case, rated).any(axis=1)
        self.overloaded |= found.overloaded
        np.fmin.at(self.room_mw, steps[judged], found.former_room_mw[case[judged]])
        sound = np.logical_and.accumulate(judged & ~np.isin(case, found.violations["case"]), axis=1)
        seen_h = sound @ run.length_h
        held_h = np.minimum(seen_h, balanced_h)
        gain_h = held_h - self.held_h[rows]
        better = (gain_h > INSTANT_H) | ((gain_h > -INSTANT_H) & (balanced_h > self.balanced_h[rows] + INSTANT_H))
        self.balanced_h[rows] = np.maximum(self.balanced_h[rows], balanced_h)
        self.held_h[rows[better]], self.seen_h[rows[better]] = held_h[better], seen_h[better]

        counts = judged & (begins_h < np.minimum(balanced_h, self.asked.hours)[:, None] - INSTANT_H)
        figures = np.vstack([found.figures, np.full(len(FIGURES), np.nan)])[np.where(counts, case, -1)]
        self.figures[rows[better]] = worst_of(figures[better])
        # Of each run, the first stretch that breaks a rule.
        stretch = sound.sum(axis=1).clip(None, len(run) - 1)
        broken = np.flatnonzero(better & (counts & ~sound)[np.arange(len(rows)), stretch])
        stretch = stretch[broken]
        first = pd.DataFrame({"case": case[broken, stretch], "row": rows[broken], "after_h": begins_h[stretch]})
        new = first.merge(found.violations.drop(columns="after_h"), on="case")
        old = self.violations[~self.violations["case"].isin(rows[better])]
        self.violations = pd.concat([old, new.assign(case=new["row"])[old.columns]], ignore_index=True)


def _derated(run: IslandRun, room_mw: Floats) -> IslandRun:
    """With each former's power held to this, by step x element. Such a run is one of the real islands too."""
    groups = {}
    for name in ("units", "storage"):
        own, room = getattr(run.islands, name), room_mw[:, run.islands.columns(name)]
        low, high = (np.clip(side * room, own.p_min_mw, own.p_max_mw) for side in (-1, 1))
        groups[name] = replace(own, p_min_mw=low, p_max_mw=high)
    return replace(run, islands=replace(run.islands, **groups))


def _judge_stretches(
    run: IslandRun, phasing: Phasing, steps: Integers, dispatch: Dispatch, chosen: Mask
) -> tuple[ByPhase, Integers]:
    """With the case of each run and stretch; -1 where it is not chosen. Runs that overlap often do the same."""
    flat, at, case = dispatch.map(lambda values: values[chosen]), steps[chosen], np.full(steps.shape, -1)
    powers = np.hstack([flat.p_mw, flat.q_mvar]) / run.islands.scale_mw
    table = np.nan_to_num(np.column_stack([at, flat.on, powers, flat.vm_pu])).round(7) + 0.0
    _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
    case[chosen], flat, system = inverse.ravel(), flat.take(first), run.islands.at(at[first])
    q_mvar = with_given_q(system, flat, flat.on, system.elements.q_set_mvar, run.q_per_mw[at[first]])
    return judge_phases(system, phasing, replace(flat, q_mvar=q_mvar)), case
