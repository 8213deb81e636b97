"""RideThrough: from each moment of the plan, the islands serve their critical load.

Every run is screened. For one that lacks energy or power, a cut goes into the program. Only one that fails for another
reason, such as an overloaded line, joins it whole, unless no plan could serve it.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.model.contingencies.island_run import RunModels, planned_state
from pp_reserve.model.contingencies.search import Optimiser, is_within_budget
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import Planned, PlanReader
from pp_reserve.model.rules.feasibility_cuts import FEW_FLOWS, FeasibilityCuts, room_for
from pp_reserve.physics.islands import policies
from pp_reserve.physics.islands.bound import Bound
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.energy_bound import EnergyBound, energy_bound
from pp_reserve.physics.islands.evidence import EVERY_RUN
from pp_reserve.physics.islands.runs import Ending, Runs
from pp_reserve.physics.islands.simulation import Attempts
from pp_reserve.security.autonomy import Autonomy
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.solution import Solution
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Moment, Starts, energy_at, moments
from pp_reserve.system.system import Dispatch, Sizes
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# A run that has failed for lack of energy shows too few losses, since less flows in it. This share of the load on top
# spares each window of a long plan a second set of rows.
LOSS_SHARE_UNSEEN = 0.002


class Islands:
    """What the runs of one operation share: the states and the bound of its islands, at their largest and as built."""

    def __init__(self, op: Operation, run: IslandRun) -> None:
        self.run, self.scale_mw = run, op.whole.scale_mw
        self.optimiser = Optimiser(op.options, self.scale_mw, work=0)  # a run that needs more joins the program
        self._latest: dict[bytes, Bound] = {}

    @cached_property
    def largest(self) -> Bound:
        return Bound(DispatchBook(self.run, self.scale_mw))

    def as_built(self, sizes: Sizes) -> Bound:
        if (built := self.run.islands.built(self.run.sizes_of(sizes))) is self.run.islands:
            return self.largest
        if (key := np.append(*sizes).tobytes()) not in self._latest:
            self._latest = {key: Bound(DispatchBook(self.run.with_islands(built), self.scale_mw))}
        return self._latest[key]


class RideThroughModel:
    def __init__(
        self, op: Operation, commitment: Commitment, planned: PlanReader, run: IslandRun, islands: Islands
    ) -> None:
        self.op, self.commitment, self.planned, self.islands = op, commitment, planned, islands
        self.run, self.moments = run, moments(op.whole, run.share, len(op.system.horizon))
        self.cuts = FeasibilityCuts(op.program, "island_energy")
        self.joined: dict[int, tuple[RunModels, int]] = {}  # by moment
        self.hopeless = np.zeros(len(self.moments), dtype=bool)  # no plan could serve it
        self.needs_optimal_flows = self.hopeless.copy()  # the other policies have failed there before
        self._latest: tuple[Floats, Autonomy, Integers, Integers] | None = None
        op.program.screeners.append(self)

    def join_first(self) -> None:
        """Add the run from the first moment whole, untested."""
        self._join([0], self.run)

    def screen(self, solution: Solution) -> bool:
        x, plan = solution.x, self.planned(solution.x)
        autonomy, first, twin = self._screened(x)
        rows = self._not_joined(twin)
        # Where nothing could ever form the grid, nothing in the program helps.
        formed = ~self.run.unformed[self.run.steps(autonomy.starts.boundary[rows])].any(axis=1)
        if not (failing := ~autonomy.found.lasts[rows] & formed).any():
            return False
        # Sharing out too little fuel is a hard problem, so there the cuts must first show that it may be enough.
        is_small = self.run.networked and len(first) * len(self.run) <= FEW_FLOWS
        whole: Integers
        if is_small and Ending.NO_FUEL not in autonomy.found.ending[rows]:
            whole, grew = rows[failing], False
        else:
            whole, grew = self._add_cuts(x, plan, autonomy, first, rows, failing)
            # The cuts will move the plan, and may mend the other runs too.
            whole = self._worth_joining(autonomy, first, whole) if plan.whole and not grew else whole[:0]
        if (is_dry := self._is_beyond_search(autonomy.found[whole])).any():
            whole, self.op.program.is_exact = whole[~is_dry], False
        whole = whole[: room_for(len(self.run), len(self.joined), x, self.op.program) * plan.whole]
        self._join(first[whole].tolist(), replace(self.run, needs_forming=autonomy.runs[0].needs_forming))
        return grew or bool(whole.size)

    def evidence(self, x: Floats, table: str) -> tuple[IslandRun, list[Moment], Runs]:
        """How the islands would be run from each moment, or from those for which the policies find no way."""
        (autonomy, _, twin), run = self._screened(x), self.run
        autonomy.by_policies(np.flatnonzero(~autonomy.found.lasts), longest=False)
        found, states = autonomy.found[twin], autonomy.book.states
        own = {twin[moment]: place for moment, place in self.joined.items() if place[0].is_in(x)}
        solved, edges_h = cache(lambda models: models.dispatch(x)), np.append(run.start_h, run.end_h[-1])
        for moment in (moment for moment in np.flatnonzero(~found.lasts) if twin[moment] in own):
            (models, place), steps = own[twin[moment]], run.steps(autonomy.starts.boundary[twin[[moment]]])[0]
            found.runs.put([moment], Runs(states, states.add(steps, solved(models).take(place))[None], edges_h[None]))
            found.policy[moment] = policies.OPTIMISED
        listed = np.flatnonzero((found.policy >= policies.LEAST_LOSSES[0]) | (table == EVERY_RUN))
        return run, [self.moments[moment] for moment in listed], found.runs[listed]

    def _screened(self, x: Floats) -> tuple[Autonomy, Integers, Integers]:
        """The distinct starts of this solution, run by the policies; the first moment of each, and each moment's."""
        if self._latest is None or self._latest[0] is not x:
            plan = self.planned(x)
            starts, bound = (
                Starts.of(plan.system, plan.dispatch, self.moments, self.op.first_step),
                self.islands.as_built(plan.sizes),
            )
            (first, twin), built = starts.distinct(plan.system.units), bound.book.run
            run = replace(self.run, islands=built.islands, needs_forming=built.needs_forming)
            autonomy = Autonomy(bound, [run], starts[first])
            rows = self._not_joined(twin)
            autonomy.by_optimisation(rows[self.needs_optimal_flows[first[rows]]], self.islands.optimiser)
            autonomy.by_policies(rows, longest=False, hasty=True)
            self._latest = x, autonomy, first, twin
        return self._latest[1:]

    def _is_beyond_search(self, found: Attempts) -> Mask:
        """Runs that end for lack of fuel join only as far as readiness would search them. Sharing it out is hard."""
        is_dry = found.ending == Ending.NO_FUEL
        return np.asarray(is_dry & (not is_within_budget(self.run, max(len(self.joined) + int(is_dry.sum()), 1))))

    def _not_joined(self, twin: Integers) -> Integers:
        return np.setdiff1d(twin, twin[list(self.joined)])

    def _worth_joining(self, autonomy: Autonomy, first: Integers, rows: Integers) -> Integers:
        """Those that could last from a better start, and that optimal power flows do not serve from this one."""
        if (rows := rows[~self.hopeless[first[rows]]]).size:
            own = [
                Moment(self.op.first_step + step, share) for step, share in (self.moments[one] for one in first[rows])
            ]
            optimal = self.islands.optimiser.optimal_flow(self.run) if self.run.networked else None
            most_h = self.islands.largest.most_hours(self.run, Starts.at_best(self.op.whole, own), optimal, pooled=True)
            self.hopeless[first[rows]] = np.isfinite(most_h)
            autonomy.by_optimisation(rows := rows[np.isinf(most_h)], self.islands.optimiser)
            self.needs_optimal_flows[first[rows]] = autonomy.found.lasts[rows]
        return rows[~autonomy.found.lasts[rows]]

    def _add_cuts(
        self, x: Floats, plan: Planned, autonomy: Autonomy, first: Integers, rows: Integers, failing: Mask
    ) -> tuple[Integers, bool]:
        """Returns the rows that must join whole, the shortest run first, and whether any cut was added.

        A moment that holds gets its first cut along with those that fail, since the next solution would fail there.
        """
        found, starts, keys, run = autonomy.found[rows], autonomy.starts[rows], first[rows].tolist(), self.run
        loss_mw, sizes = _losses_mw(autonomy.book, run, starts, found), run.sizes_of(plan.sizes)
        allowance_mw = self.cuts.allowance_mw(keys, loss_mw)
        if self.op.whole is not self.op.system:
            allowance_mw += (
                LOSS_SHARE_UNSEEN * np.abs(run.islands.demand_mw[run.steps(starts.boundary)]) * (loss_mw != 0)
            )
        has_surplus = np.isin(found.ending, (Ending.SURPLUS, Ending.FULL))
        bounds = [
            self._bound(starts, found, (loss_mw + side * allowance_mw)[..., island], island, side, sizes)
            for side, ending in ((1, ~has_surplus), (-1, has_surplus))
            if (ending & failing).any()
            for island in np.flatnonzero(run.islands.live.any(axis=0)).tolist()
        ]
        cuts_off = np.array([bound.lacking_mwh > self._least_mwh for bound in bounds]).reshape(-1, len(rows))
        verdicts = np.array(
            [
                self.cuts.verdict(key, x, bool(cuts_off[:, row].any())) if failing[row] else ""
                for row, key in enumerate(keys)
            ]
        )
        untried = np.array([key not in self.cuts.tries for key in keys]) & ~failing
        # The start is given, so where its run holds, a margin could only be missed.
        is_open = failing | (starts.boundary > self.op.first_step) | is_variable(self.op.size).any()
        for bound, own in zip(bounds, cuts_off, strict=True) if (grew := bool((verdicts == "row").any())) else ():
            wanted = (own & np.isin(verdicts, ("row", ""))) | (untried & bound.by_energy.any(axis=1))
            if (row := np.flatnonzero(is_open & wanted)).size:
                self._add_bound(first[rows[row]], EnergyBound(*(values[row] for values in vars(bound).values())))
        whole = np.flatnonzero(verdicts == "whole")
        return rows[whole[np.argsort(found.hours[whole], kind="stable")]], grew

    def _bound(
        self, starts: Starts, found: Attempts, loss_mw: Floats, island: int, side: int, sizes: Sizes
    ) -> EnergyBound:
        """Where it would let a run pass that ends dry and is beyond search, it asks for what that left unserved."""
        run, use = self.run, _fuel_per_mwh(self.run, found)
        bound = energy_bound(run, starts, loss_mw, island, side, sizes, fuel_per_mwh=use)
        if side > 0 and (is_loose := self._is_beyond_search(found) & (bound.lacking_mwh <= self._least_mwh)).any():
            dry = energy_bound(run, starts, loss_mw, island, side, sizes, fuel_per_mwh=2 * use)  # for its slopes alone
            is_loose &= dry.lacking_mwh > 0
            unserved_mwh = _unserved_mwh(run, starts, found, island)
            dry = replace(dry, needed_mwh=dry.needed_mwh - dry.lacking_mwh + unserved_mwh, lacking_mwh=unserved_mwh)
            for name, values in vars(bound).items():
                values[is_loose] = getattr(dry, name)[is_loose]
            self.op.program.is_exact &= not is_loose.any()
        return bound

    @property
    def _least_mwh(self) -> float:
        return 0.1 * RELATIVE_TOLERANCE * self.op.system.scale_mw * float(self.run.length_h.min())

    def _add_bound(self, chosen: Integers, bound: EnergyBound) -> None:
        """One row for each chosen moment: the planned state must satisfy its bound on the energy."""
        op, own = self.op, [self.moments[row] for row in chosen]
        step = [moment.step for moment in own]
        energy = energy_at(op.system, op.start.e_mwh, op.dispatch, own)
        sized = np.flatnonzero(is_variable(op.size))
        terms = [
            (bound.by_size[:, sized], op.size[sized]),
            (bound.by_on, self.commitment.on[step]),
            (bound.by_energy, energy),
            (bound.by_capacity, op.built.storage_energy),
        ]
        given = sum((np.where(factor != 0, values, 0.0) * factor).sum(axis=1, initial=0.0) for factor, values in terms)
        needed = bound.needed_mwh - np.delete(bound.by_size, sized, axis=1).sum(axis=1)
        self.cuts.add(chosen.tolist(), needed, np.asarray(given), bound.loss_mwh + self._forming_mwh)

    @property
    def _forming_mwh(self) -> float:
        storage = self.run.islands.storage
        return 2 * float(storage.forming_e_mwh[storage.grid_forming & np.isfinite(storage.forming_e_mwh)].sum())

    def _join(self, chosen: list[int], run: IslandRun) -> None:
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
        models = RunModels(
            op.program,
            run,
            op.options,
            starts,
            [planned_state(run, op, self.commitment, moment) for moment in own],
            op.built,
        )
        for place, row in enumerate(chosen):
            self.cuts.lift(row)
            self.joined[row] = models, place


def _losses_mw(book: DispatchBook, run: IslandRun, starts: Starts, found: Attempts) -> Floats:
    """Start x sub-interval x island: the runs' own as far as they last, and the usual ones after that."""
    runs, loss_mw = found.runs, book.rules.usual_losses(run.steps(starts.boundary))[0]
    row, segment = np.nonzero((runs.state >= 0) & (book.states.fault[runs.state] == 0))
    cells = row, run.subinterval_at(runs.edges_h[row, segment])
    change_mw = np.nan_to_num(book.states.loss_mw[runs.state[row, segment]] - loss_mw[cells])
    np.add.at(loss_mw, cells, change_mw * (runs.length_h[row, segment] / run.length_h[cells[1]])[:, None])
    return loss_mw


def _unserved_mwh(run: IslandRun, starts: Starts, found: Attempts, island: int) -> Floats:
    """By start: the island's demand after its run has ended."""
    after_h = (run.end_h - run.start_h[0] - found.hours[:, None]).clip(0, run.length_h)
    return np.asarray((after_h * run.islands.demand_mw[run.steps(starts.boundary), island].clip(0)).sum(axis=1))


def _fuel_per_mwh(run: IslandRun, found: Attempts) -> Floats:
    """Start x tank, with what the units burn just to run. NaN for a tank that a run does not draw on."""
    runs, units = found.runs, slice(len(run.islands.units))
    hours = runs.length_h * (runs.states.fault[runs.state] == 0)
    p_mw, on = (np.nan_to_num(values[:, units][runs.state]) for values in (runs.states.p_mw, runs.states.on))
    mwh, running_h = (np.einsum("ri,riu->ru", hours, values) for values in (p_mw.clip(0), on.astype(float)))
    given_mwh = mwh @ run.tanks.feeds
    return run.tanks.burnt_per_h(mwh, running_h) / np.where(given_mwh > 0, given_mwh, np.nan)
