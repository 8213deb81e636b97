"""RideThrough: from each moment of the plan, the islands serve their critical load.

Every run is simulated. For one that lacks energy or power, a single row goes into the program. Only one that fails for
another reason, such as an overloaded line, joins it whole.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.model.contingencies.island_run import RunModels, planned_state
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import Planned, PlanReader
from pp_reserve.model.rules.stand_ins import FEW_FLOWS, StandIns, room_for
from pp_reserve.physics.islands.energy_bound import EnergyBound, energy_bound
from pp_reserve.physics.islands.runs import AfterFailure, Ending, Runs, simulate
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.solution import Solution
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts, energy_at, moments
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# A run that has failed for lack of energy shows too few losses, since less flows in it. This share of the load on top
# spares each window of a long plan a second set of rows.
LOSS_SHARE_UNSEEN = 0.002


class RideThroughModel:
    def __init__(self, op: Operation, commitment: Commitment, planned: PlanReader, run: IslandRun) -> None:
        self.op, self.commitment, self.planned = op, commitment, planned
        self.run, self.moments = run, moments(op.whole, run.share, len(op.system.horizon))
        self.stand_ins = StandIns(op.program, "island_energy")
        self.joined: dict[int, tuple[RunModels, int]] = {}  # by moment
        self._latest: tuple[Floats, Runs] | None = None
        op.program.testers.append(self)
        if op.options.extend and not run.share:
            self._join([0], None)  # so that the user finds its components

    def test(self, solution: Solution) -> bool:
        x, plan = solution.x, self.planned(solution.x)
        starts, runs = self._starts(plan), self._simulated(x, "refill")
        first, twin = starts.distinct()
        covered = np.isin(twin, twin[list(self.joined)])
        if not (failing := (runs.ending != Ending.LASTS) & ~covered).any():
            return False
        # Where nothing could ever form the grid, nothing in the program helps.
        failing &= ~self.run.unformed[self.run.steps(starts.boundary)].any(axis=1)
        rows = first[~covered[first]]
        # Sharing out too little fuel is a hard problem, so there the rows must first show that it may be enough.
        stocked = np.isfinite(self.run.islands.units.fuel_stock).any()
        if self.run.networked and len(first) * len(self.run) <= FEW_FLOWS and not stocked:
            whole, grew = rows[failing[rows]].tolist(), False
        else:
            whole, grew = self._add_rows(x, plan, starts, runs, rows, failing)
        whole = whole[: room_for(len(self.run), len(self.joined), x, self.op.program)] if plan.whole else []
        self._join(whole, plan)
        return grew or bool(whole)

    def evidence(self, x: Floats) -> Dispatch:
        """Moment x stretch x element: how the islands would be run."""
        runs, twin = self._simulated(x, "refill"), self._starts(self.planned(x)).distinct()[1]
        own = {twin[moment]: place for moment, place in self.joined.items() if place[0].is_in(x)}
        failing = np.flatnonzero(runs.ending != Ending.LASTS)
        if any(twin[moment] not in own for moment in failing):
            runs = self._simulated(x, "go on")
        assert runs.dispatch is not None
        found, solved = runs.dispatch.map(np.copy), cache(lambda models: models.dispatch(x))
        for moment in (moment for moment in failing if twin[moment] in own):
            models, place = own[twin[moment]]
            found.put(moment, solved(models).take(place))
        return found

    def _as_built(self, plan: Planned) -> IslandRun:
        built = self.run.islands.built(self.run.sizes_of(plan.sizes))
        return self.run if built is self.run.islands else self.run.with_islands(built)

    def _starts(self, plan: Planned) -> Starts:
        return Starts.of(plan.system, plan.dispatch, self.moments, self.op.first_step)

    def _simulated(self, x: Floats, after_failure: AfterFailure) -> Runs:
        """The run from every moment of this solution."""
        if after_failure == "refill" and self._latest and self._latest[0] is x:
            return self._latest[1]
        plan = self.planned(x)
        starts = self._starts(plan)
        (first, twin), run = starts.distinct(), self._as_built(plan)
        runs = simulate(run, starts[first], min(plan.system.scale_mw, self.op.whole.scale_mw), after_failure)[twin]
        self._latest = (x, runs) if after_failure == "refill" else self._latest
        return runs

    def _add_rows(
        self, x: Floats, plan: Planned, starts: Starts, runs: Runs, rows: Integers, failing: Mask
    ) -> tuple[list[int], bool]:
        """Returns the moments that must join whole, the shortest run first, and whether any row was added.

        A moment that holds gets its first row along with those that fail, since the next solution would fail there.
        """
        loss_mw, sizes = runs.loss_mw[rows], self.run.sizes_of(plan.sizes)
        allowance_mw = self.stand_ins.allowance_mw(rows.tolist(), loss_mw)
        if self.op.whole is not self.op.system:
            demand_mw = self.run.islands.demand_mw[self.run.steps(starts.boundary[rows])]
            allowance_mw += LOSS_SHARE_UNSEEN * np.abs(demand_mw) * (loss_mw != 0)
        sides = [
            side
            for side, ending in ((1, runs.ending != Ending.SURPLUS), (-1, runs.ending == Ending.SURPLUS))
            if (ending & failing).any()
        ]
        bounds = [
            energy_bound(self.run, starts[rows], (loss_mw + side * allowance_mw)[..., island], island, side, sizes)
            for side in sides
            for island in np.flatnonzero(self.run.islands.live.any(axis=0)).tolist()
        ]
        least_mwh = 0.1 * RELATIVE_TOLERANCE * self.op.system.scale_mw * self.run.length_h.min()
        cuts_off = np.array([bound.lacking_mwh > least_mwh for bound in bounds]).reshape(-1, len(rows))
        verdicts = np.array(
            [
                self.stand_ins.verdict(moment, x, bool(cuts_off[:, row].any())) if failing[moment] else ""
                for row, moment in enumerate(rows.tolist())
            ]
        )
        untried = np.array([moment not in self.stand_ins.tries and not failing[moment] for moment in rows.tolist()])
        grew = bool((verdicts == "row").any())
        # The start is given, so where its run holds, a margin could only be missed.
        open_rows = failing[rows] | (starts.boundary[rows] > self.op.first_step) | is_variable(self.op.size).any()
        for bound, own in zip(bounds, cuts_off, strict=True):
            if (
                grew
                and (
                    row := np.flatnonzero(
                        open_rows & ((own & np.isin(verdicts, ("row", ""))) | (untried & bound.by_energy.any(axis=1)))
                    )
                ).size
            ):
                self._add_bound(rows[row], EnergyBound(*(values[row] for values in vars(bound).values())))
        whole = rows[verdicts == "whole"]
        return whole[np.argsort(runs.hours[whole], kind="stable")].tolist(), grew

    def _add_bound(self, chosen: Integers, bound: EnergyBound) -> None:
        """One row for each chosen moment: the planned state must satisfy its bound on the energy."""
        op, own = self.op, [self.moments[row] for row in chosen]
        step = [moment.step for moment in own]
        energy = energy_at(op.system, np.vstack([op.start.e_mwh, op.part("storage").e_mwh]), own)
        sized = np.flatnonzero(is_variable(op.size))
        terms = [
            (bound.by_size[:, sized], op.size[sized]),
            (bound.by_on, self.commitment.on[step]),
            (bound.by_energy, energy),
            (bound.by_capacity, op.built.storage_energy),
        ]
        given = sum((np.where(factor != 0, values, 0.0) * factor).sum(axis=1, initial=0.0) for factor, values in terms)
        needed = bound.needed_mwh - np.delete(bound.by_size, sized, axis=1).sum(axis=1)
        self.stand_ins.add(chosen.tolist(), needed, np.asarray(given), bound.loss_mwh + self._forming_mwh)

    @property
    def _forming_mwh(self) -> float:
        storage = self.run.islands.storage
        return 2 * float(storage.forming_e_mwh[storage.grid_forming & np.isfinite(storage.forming_e_mwh)].sum())

    def _join(self, chosen: list[int], plan: Planned | None) -> None:
        """Add the runs from these moments whole, in place of their single rows."""
        if not chosen:
            return
        op, own = self.op, [self.moments[row] for row in chosen]
        # The run's energy limits give way to the lowest and the highest energy that the plan may have at its start.
        starts = Starts.of(op.system, Dispatch.idle(op.system), own, op.first_step)
        boundary, first = starts.boundary - op.first_step, op.system.storage.initial_e_mwh
        floor, top = (
            np.vstack([pick(limit[0], first), limit])[boundary]
            for pick, limit in zip((np.fmin, np.fmax), op.system.energy_limits_mwh, strict=True)
        )
        starts = replace(
            starts, e_mwh=np.where(top > op.system.storage.e_max_mwh[np.maximum(boundary - 1, 0)], top, floor)
        )
        run = self.run if plan is None else replace(self.run, needs_forming=self._as_built(plan).needs_forming)
        models = RunModels(
            op.program,
            run,
            op.options,
            starts,
            [planned_state(run, op, self.commitment, moment) for moment in own],
            op.built,
        )
        for place, row in enumerate(chosen):
            self.stand_ins.lift(row)
            self.joined[row] = models, place
