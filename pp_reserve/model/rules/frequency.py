"""The frequency stays within its limits.

What is exact and linear is stated at once. For the rest every event is simulated on each solution, and one that fails
gets a plane that touches the edge of what is secure. It is that simulation, not the planes, that makes a plan secure.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.model.network.forming import require_forming, spare_energy
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.model.rules.disturbances import DisturbanceReader
from pp_reserve.model.rules.headroom import Headroom
from pp_reserve.model.rules.ratings_left import RatingsLeft
from pp_reserve.physics.frequency.disturbances import Disturbances, formers
from pp_reserve.physics.frequency.events import Events, damping_mw_per_hz, dropped_mw, lost_mw
from pp_reserve.physics.frequency.headroom import largest_step_mw
from pp_reserve.physics.frequency.response import QUICK, WHOLE, Span, respond
from pp_reserve.physics.frequency.slopes import Slopes
from pp_reserve.physics.frequency.steady import asked_mw
from pp_reserve.physics.frequency.tangents import AIM, PASS, Planes, Tangents
from pp_reserve.solver.parts import Review
from pp_reserve.solver.solution import Miss, Solution
from pp_reserve.system.dynamics import Dynamics
from pp_reserve.system.rules.frequency_limits import FrequencyLimits, tightened
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Once any event fails, one that has no plane yet gets it from this share of a limit on. It would be the next to fail.
NEXT_TO_FAIL = 0.6


class FrequencyModel:
    linearises = False

    def __init__(self, op: Operation, planned: PlanReader, dynamics: Dynamics, rules: list[FrequencyLimits]) -> None:
        self.op, self.dynamics, system, program = op, dynamics, op.system, op.program
        self.events = events = Events.of(system, any(rule.outages for rule in rules))
        always = ~events.is_trip | system.off_grid[events.step, events.lost]
        self.rules = [(rule, always | rule.outages) for rule in rules]
        limit_hz = min(tightened(rule).deviation for rule, applies in self.rules if applies.all())
        self.members, self.headroom = events.members(system, dynamics.element), Headroom(op, dynamics, limit_hz)
        self.cuts, self._span, self._has_plane = 0, QUICK, np.zeros(len(events), dtype=bool)
        self._passed: dict[Span, Floats] = {}  # each event's numbers when it last passed
        self._content_with: Floats | None = None
        self.tolerance_mw = RELATIVE_TOLERANCE * system.scale_mw / 2

        self.disturbances, p_mw = DisturbanceReader(op, planned, events, self.headroom), op.dispatch.p_mw
        self.ratings = RatingsLeft(self.headroom, events, self.disturbances.need_mvar)
        lacking = program.misses("frequency_shortfall_mw", np.ones(len(events), dtype=bool), Miss.RESERVE)
        by_event = np.vstack(
            [
                lost_mw(system, events, p_mw) + self.disturbances.loss_mw,
                dropped_mw(system, events, p_mw),
                damping_mw_per_hz(system, events, p_mw),
                lacking,
            ]
        )
        by_step = np.array([self.headroom.share, *self.headroom.rooms])
        self.terms = program.linear(np.concatenate([by_event.ravel(), by_step.ravel(), [1.0]]))
        # Each event's terms: in the order of `Slopes`, then its shortfall and the constant.
        *own, shortfall = np.arange(by_event.size).reshape(by_event.shape)
        responders = (by_event.size + np.arange(by_step.size).reshape(by_step.shape))[:, events.step]
        one = np.full(len(events), by_event.size + by_step.size)
        self.places: Integers = np.vstack([*own, *responders.transpose(0, 2, 1), shortfall, one])

        self._require_formers()
        self._require_exact_limits()
        for parts in (program.refiners, program.learns_from_relaxation, program.cutters, program.testers):
            parts.append(self)

    def _require_formers(self) -> None:
        """After each event, something still forms the island's grid."""
        op, events, islands = self.op, self.events, self.op.system.islanded
        able, spare = formers(op.system), spare_energy(op, untracked=0.0)
        groups = {
            name: replace(getattr(islands, name), grid_forming=able[islands.columns(name)])
            for name in ("units", "storage")
        }
        area = replace(islands, **groups)
        for lost in np.unique(events.lost):
            wanted, on = np.zeros(islands.live.shape, dtype=bool), op.dispatch.on.copy()
            wanted[events.step[events.lost == lost], events.island[events.lost == lost]] = True
            on[:, np.arange(len(able)) == lost] = 0.0
            require_forming(op, area, on, [spare[:-1], spare[1:]], wanted, Miss.RESERVE)

    def _require_exact_limits(self) -> None:
        """The first instant's step is accepted, and both the headrooms and the droops suffice to settle."""
        system, dynamics, events = self.op.system, self.dynamics, self.events
        everything, reach_mw = np.arange(len(events)), np.abs(system.injection_limits_mw).max(axis=0)
        any_step_mw = 1.5 * events.of_island(system.islanded.by_zone(reach_mw) + np.abs(system.islanded.fixed_mw))
        accepted_mw = np.minimum(largest_step_mw(system)[events.step].T, any_step_mw)
        for side, room, machines_mw in ((1, "up", accepted_mw), (-1, "down", any_step_mw)):
            at_once = {
                "dropped": -side * (dynamics.drop_times_s == 0)[:, None],
                room: -1.0 * dynamics.is_forming[:, None],
            }
            self._add(
                "frequency_first_step",
                everything,
                self._slopes(lost=side, share=-machines_mw * dynamics.is_machine[:, None], **at_once),
            )
            for rule, applies in self.rules:
                limit_hz, own = AIM * tightened(rule).settled, np.flatnonzero(applies)
                droop_mw = asked_mw(dynamics, np.array([limit_hz]))
                for given in ({room: -1.0 * (droop_mw > 0)}, {"share": -droop_mw}):
                    slopes = self._slopes(lost=side, dropped=-side, damping=-limit_hz, **given)
                    self._add("frequency_settled", own, slopes[:, own])

    def _slopes(self, **given: Floats | float) -> Floats:
        """Term x event, with 0 for what is not given."""
        count, responders = len(self.events), len(self.dynamics)
        rows = {"lost": 1, "dropped": len(self.dynamics.drop_times_s), "damping": 1}
        rows |= dict.fromkeys(("share", "up", "down"), responders)
        return np.vstack([np.broadcast_to(given.get(name, 0.0), (number, count)) for name, number in rows.items()])

    def _factors(self, events: Integers, slopes: Floats, constant: Floats | float) -> Floats:
        factors = np.vstack([slopes, np.full(len(events), -1.0), np.broadcast_to(constant, len(events))])
        factors[-2 - 3 * len(self.dynamics) : -2] *= np.tile(self.members[:, events], (3, 1))
        return factors

    def _add(self, name: str, events: Integers, slopes: Floats, constant: Floats | float = 0.0) -> None:
        """slopes·terms + constant ≤ the event's shortfall."""
        self.op.program.weighted_at_most(
            name, self.terms, self.places[:, events], self._factors(events, slopes, constant)
        )

    def refine(self, solution: Solution, review: Review) -> bool:
        self.disturbances.learn_from_flow(solution.x)
        cut_mw = self._cut(solution.x, self._span)
        self._content_with = None if cut_mw else solution.x
        review.doubt += 1e6 * self.op.program.trifle * cut_mw
        return cut_mw > 0

    def cut(self, solution: Solution) -> bool:
        return self._cut(solution.x, self._span) > 0

    def test(self, solution: Solution) -> bool:
        """The rounds simulate only as long as seems needed. A finished plan gets the checker's whole time."""
        if solution.guided or self._span == WHOLE or self._content_with is not solution.x:
            return False
        failed = self._cut(solution.x, WHOLE) > 0
        self._span = WHOLE if failed else QUICK
        return failed

    def _cut(self, x: Floats, span: Span) -> float:
        """By how much the new rows forbid this solution, in MW."""
        x, outdated = self.disturbances.with_latest_losses(x)
        cases, possible, running = self.disturbances(x)
        numbers = _numbers(cases)
        changed = possible & ~np.isclose(
            numbers, self._passed.get(span, np.nan), rtol=1e-5, atol=self.tolerance_mw / 100
        ).all(axis=0)
        failing, cut_mw, values = np.zeros(len(cases), dtype=bool), 0.0, self.terms(x)
        for rule, applies in self.rules:
            own, limits = np.flatnonzero(applies & changed), tightened(rule)
            found = respond(self.dynamics, cases[own], rule.rocof_window_s, self.tolerance_mw, span)
            fails = (found.strain(limits) > PASS) | (found.loop_gain > PASS)
            failing[own[fails]] = True
            if fails.any():
                # With a deadband the curve does not quite scale, and a plane from far inside would ask too much.
                early = ~self._has_plane[own] & (not self.dynamics.deadband_hz.any())
                tangents = Tangents(
                    self.dynamics, limits, rule.rocof_window_s, self.tolerance_mw, self.op.program.scale
                )
                for planes in tangents.planes(cases[own], found, np.where(early, NEXT_TO_FAIL, PASS)):
                    cut_mw += self._add_planes(own[planes.events], planes, values)
        self._passed[span] = np.where(changed, np.where(failing, np.nan, numbers), self._passed.get(span, np.nan))
        overrated = self.ratings.refine(x, running, possible, failing)[self.events.step] if failing.any() else False
        return cut_mw + self.tolerance_mw * float((failing & (outdated | overrated)).sum())

    def _add_planes(self, events: Integers, planes: Planes, values: Floats) -> float:
        """Those that forbid the solution, and each event's first. An event that is missed is followed less closely."""
        slopes = _stacked(planes.slopes)
        constant = planes.excess_mw - (slopes * _numbers(planes.cases)).sum(axis=0)
        own = values[self.places[:, events]]
        beyond_mw = (self._factors(events, slopes, constant) * own).sum(axis=0)
        cutting = (planes.excess_mw > 0) & (beyond_mw > self.tolerance_mw / 50 + 0.01 * own[-2])
        kept = cutting | ~self._has_plane[events]
        self._add("frequency_plane", events[kept], slopes[:, kept], constant[kept])
        self._has_plane[events[kept]] = True
        self.cuts += int(cutting.sum())
        return float(beyond_mw[cutting].sum())


def _stacked(slopes: Slopes) -> Floats:
    return np.vstack(list(vars(slopes).values()))


def _numbers(cases: Disturbances) -> Floats:
    """Term x event, in the order of `Slopes`."""
    rooms = cases.share * cases.up_mw, cases.share * cases.down_mw
    return np.vstack([cases.lost_mw, cases.dropped_mw, cases.damping_mw_per_hz, cases.share, *rooms])
