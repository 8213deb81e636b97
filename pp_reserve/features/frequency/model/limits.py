"""The frequency stays within its limits.

Every event is simulated on each solution, and one that fails gets a plane that touches the edge of what is secure. It
is that simulation, not the planes, that makes a plan secure.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.model.disturbances import DisturbanceReader
from pp_reserve.features.frequency.model.event_rows import EventRows, numbers_of
from pp_reserve.features.frequency.model.exact import require_first_step, require_formers, require_settling
from pp_reserve.features.frequency.model.headroom import Headroom
from pp_reserve.features.frequency.model.planes import PlaneRows
from pp_reserve.features.frequency.model.ratings_left import RatingsLeft
from pp_reserve.features.frequency.physics.cuts import AIM, PASS, CutSeparator
from pp_reserve.features.frequency.physics.disturbances import Disturbances
from pp_reserve.features.frequency.physics.events import Events
from pp_reserve.features.frequency.physics.response import QUICK, WHOLE, SimulatedTime, respond
from pp_reserve.features.frequency.rule import FrequencyLimits, tightened, widest_outages
from pp_reserve.model.operation import Operation
from pp_reserve.model.planned import PlanReader
from pp_reserve.solver.solution import Solution
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# Once any event fails, one that has no plane yet gets it from this share of a limit on. It would be the next to fail.
NEXT_TO_FAIL = 0.6


class FrequencyModel:
    def __init__(self, op: Operation, planned: PlanReader, dynamics: Dynamics, rules: list[FrequencyLimits]) -> None:
        system, self.program = op.system, op.program
        self.events = events = Events.of(system, widest_outages(rules))
        self.rules = [(rule, events.asked_by(system, rule.outages)) for rule in rules]
        limit_hz = min(tightened(rule).deviation for rule, applies in self.rules if applies.all())
        # A governor whose deadband is wider than the limit never acts in a secure plan.
        self.dynamics = replace(dynamics, gain_mw_per_hz=dynamics.gain_mw_per_hz * (dynamics.deadband_hz < limit_hz))
        self.headroom = Headroom(op, self.dynamics, limit_hz)
        self.disturbances = DisturbanceReader(op, planned, events, self.headroom)
        self.ratings = RatingsLeft(self.headroom, events, self.disturbances.need_mvar)
        self.rows = EventRows(self.headroom, events, self.disturbances.loss_mw)
        require_formers(op, events)
        require_first_step(op, events, self.rows)
        for rule, applies in self.rules:
            require_settling(self.rows, np.flatnonzero(applies), AIM * tightened(rule).settled)

        self.tolerance_mw = RELATIVE_TOLERANCE * system.scale_mw / 2
        switched = np.isin(dynamics.element, np.flatnonzero(system.units.committable))
        self.planes, self._span = PlaneRows(self.rows, switched, self.tolerance_mw), QUICK
        self._utilisation = np.zeros(len(events))  # the largest share of a limit, as last simulated
        self._passed: dict[SimulatedTime, Floats] = {}  # each event's numbers when it last passed
        self._content_with: Floats | None = None
        for parts in (op.program.generators, op.program.learns_from_relaxation, op.program.screeners):
            parts.append(self)

    def refine(self, solution: Solution) -> bool:
        self.disturbances.learn_from_flow(solution.x)
        cut_mw = self._cut(solution, self._span)
        self._content_with = None if cut_mw else solution.x
        return cut_mw > 0

    def screen(self, solution: Solution) -> bool:
        """Iterations simulate only as long as seems needed. A finished plan gets the checker's whole time."""
        if self._span == WHOLE or self._content_with is not solution.x:
            return False
        failed = self._cut(solution, WHOLE) > 0
        self._span = WHOLE if failed else QUICK
        return failed

    def _cut(self, solution: Solution, span: SimulatedTime) -> float:
        """By how much the rows now differ about this solution, in MW."""
        x, outdated = self.disturbances.with_latest_losses(solution.x)
        cases, possible, running = self.disturbances(x)
        numbers, passed = numbers_of(cases), self._passed.get(span, np.nan)
        changed = possible & ~np.isclose(numbers, passed, rtol=1e-5, atol=self.tolerance_mw / 100).all(axis=0)
        cut_mw = self._simulate(x, cases, changed, span, renewed=np.zeros(len(cases), dtype=bool))
        failing = possible & (self._utilisation > PASS)
        self._passed[span] = np.where(changed, np.where(failing, np.nan, numbers), passed)
        if failing.any():
            overrated = self.ratings.refine(x, running, possible, failing)[self.events.step]
            cut_mw += self.tolerance_mw * float((failing & (outdated | overrated)).sum())
        if cut_mw or solution.interior or not self.program.is_whole(x):
            return cut_mw
        useful_mw = np.vstack(self.headroom.useful_mw[:, self.events.step].transpose(0, 2, 1) * cases.share)
        renewed = self.planes.give_way(x, cases, np.where(possible, self._utilisation, 0.0), useful_mw)
        self._simulate(x, cases, renewed & possible, span, renewed)
        return self.tolerance_mw * float(renewed.any())

    def _simulate(self, x: Floats, cases: Disturbances, chosen: Mask, span: SimulatedTime, renewed: Mask) -> float:
        """Note each chosen event's utilisation, and add planes where it fails or where they are to be `renewed`."""
        cut_mw, self._utilisation[chosen], first = 0.0, 0.0, ~self.planes.has_one
        for rule, applies in self.rules if chosen.any() else ():
            own, limits = np.flatnonzero(applies & chosen), tightened(rule)
            found = respond(self.dynamics, cases[own], rule.rocof_window_s, self.tolerance_mw, span)
            utilisation = np.where(found.loop_gain > PASS, np.inf, found.utilisation(limits))
            self._utilisation[own] = np.maximum(self._utilisation[own], utilisation)
            if (utilisation > PASS).any() or renewed.any():
                # With a deadband the curve does not quite scale, and a plane from far inside would ask too much.
                early = first[own] & (renewed[own] | (not self.dynamics.deadband_hz.any()))
                tangents = CutSeparator(
                    self.dynamics, limits, rule.rocof_window_s, self.tolerance_mw, self.program.scale
                )
                for planes in tangents.planes(cases[own], found, np.where(early, NEXT_TO_FAIL, PASS)):
                    cut_mw += self.planes.add(x, own[planes.events], planes, first)
        return cut_mw
