"""Plans whose taps move. Positions and dispatch are found in turns; each plan is solved at fixed positions."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.network.tap_control import replay
from pp_reserve.adapters.read import Inputs, at_positions
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, held_warnings
from pp_reserve.model.network.taps import FEW_POSITIONS
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.tap_choice import TapChoice
from pp_reserve.progress import report
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, workings
from pp_reserve.system.rules.info_gap import EDGES
from pp_reserve.system.system import Dispatch, Network
from pp_reserve.system.taps import FreeTaps, Steering

Solve = Callable[[Inputs], Plan]
MOST_PASSES = 6
# How far a proposal may go from the positions that its slopes were taken at.
REACH = 3
WHOLE, FEW_SET_POINTS = 1e-3, 2000
EVIDENCE = ("island", "deployed", "outage", "ride_through", *EDGES)


def with_taps(inputs: Inputs, solve: Solve) -> Plan:
    """Both ways start from what the devices would do with no network, so that no limit holds a tap back."""
    report("estimating the taps")
    plain = replace(inputs.options, network="none", reserve=(), voltage_penalty=0, extend=None, gap=0.01, taps="fixed")
    rough = solve(replace(inputs, options=plain, taps=None, system=replace(inputs.system, gas=None)))
    deadline = time.monotonic() + (inputs.options.time_limit_s or np.inf)
    if inputs.options.taps == "controllers":
        return _followed(inputs, solve, workings(rough).dispatch, deadline)
    return _Scheduler(inputs, solve, rough, deadline).best()


def _followed(inputs: Inputs, solve: Solve, dispatch: Dispatch, deadline: float) -> Plan:
    """Until the controllers do what the plan assumed.

    A plan can tip a controller over, and the next one tip it back. So from the second on, the voltages that they
    look at must stay where they act the same.
    """
    assert inputs.taps is not None
    found, best = replay(inputs.taps, inputs.system, dispatch, None), None
    for number in range(MOST_PASSES):
        assumed, held = found.positions, (found.buses, found.band_pu) if number else None
        plan = solve(replace(at_positions(inputs, assumed), steering=Steering(held=held)))
        report("running the controllers")
        found = replay(inputs.taps, inputs.system, workings(plan).dispatch, assumed)
        agrees = (found.positions == assumed).all() and not found.hunting.any()
        best = _better(best, plan if agrees else settled_by_controllers(inputs, plan))
        # Where a held voltage stood in a requirement's way, another position may not.
        if (agrees and (plan.ok or not held)) or (number and time.monotonic() > deadline) or (number > 1 and best.ok):
            break
    assert best is not None
    return best


def settled_by_controllers(inputs: Inputs, plan: Plan) -> Plan:
    """The plan's set points as they are, with the taps that they lead to. The slacks take the change in the losses."""
    assert inputs.taps is not None
    own = workings(plan)
    planned = inputs.taps.changers.positions(own.system.network)
    moved = at_positions(inputs, replay(inputs.taps, inputs.system, own.dispatch, planned).positions)
    evidence = {key: frame for key, frame in plan.tables.items() if key[0] in EVIDENCE or key[1] == "price_per_mwh"}
    dispatch, prices = power_flow(moved.system, own.dispatch).dispatch, np.zeros((3, *own.system.live.shape))
    found = make_plan(moved, dispatch, evidence, prices, "not_converged", plan.gap, own.extra_costs)
    found.prices = plan.prices
    return found


def _better(best: Plan | None, plan: Plan) -> Plan:
    """By fewer violations, then by having converged, and then by cost."""
    if best is None:
        return plan
    old, new = (len(own.check()) for own in (best, plan))
    if old != new or best.status != plan.status == "optimal":
        return plan if new <= old else best
    return plan if plan.worst_cost < best.worst_cost else best


class _Scheduler:
    """Positions are step x group."""

    def __init__(self, inputs: Inputs, solve: Solve, rough: Plan, deadline: float) -> None:
        assert inputs.taps is not None
        self.inputs, self.solve, self.rough, self.deadline, self.networks = inputs, solve, rough, deadline, inputs.taps
        self.changers = changers = inputs.taps.changers
        self.steps = np.arange(len(inputs.system.horizon))
        self.low, self.high = (
            np.tile(limit[changers.leaders], (len(self.steps), 1))
            for limit in (np.ceil(changers.low), np.floor(changers.high))
        )
        self.initial = changers.initial[changers.leaders]
        # A move that costs nothing must still gain more than the solver could tell apart.
        least = max(inputs.options.gap, 1e-6) * rough.costs.abs().sum() / max(len(self.steps) / 24, 1) / 2
        self.move_cost = np.maximum(np.bincount(changers.group, changers.move_cost), max(least, 1e-9))
        self.tried: set[bytes] = set()

    def best(self) -> Plan:
        unmoved = np.round(self.initial).clip(self.low, self.high)
        positions = self._choice(self.rough).best(unmoved, self.low, self.high, int((self.high - self.low).max()))
        best: Plan | None = None
        for _ in range(MOST_PASSES):
            proposed, is_quick = self._proposed(positions, best or self.rough)
            if (found := self._with(best, proposed)) is best:
                break
            best, positions = found, proposed
            if self._is_late or (best.ok and not is_quick):
                break
        assert best is not None
        # A proposal sees neither the contingencies, nor that half a move costs as much as a whole one.
        if not self._is_late and (not best.ok or self.inputs.options.reserve or self.changers.move_cost.any()):
            best = self._with(best, unmoved)
        if not self._is_late and not best.ok:
            choice = replace(self._choice(best), centres=True)
            best = self._with(best, choice.best(positions, self.low, self.high, int((self.high - self.low).max())))
        return best

    @property
    def _is_late(self) -> bool:
        return time.monotonic() > self.deadline

    def _network_at(self, positions: Floats, steps: Integers) -> Network:
        return self.networks(positions[:, self.changers.group], steps)

    def _choice(self, plan: Plan) -> TapChoice:
        system, step_h = self.inputs.system, self.inputs.system.horizon.step_h
        price, penalty = np.nan_to_num(plan.prices["energy"].to_numpy()), self.inputs.options.voltage_penalty
        return TapChoice(
            system,
            workings(plan).dispatch,
            self._network_at,
            self.initial,
            self.move_cost,
            price * step_h,
            penalty * step_h,
        )

    def _proposed(self, around: Floats, plan: Plan) -> tuple[Floats, bool]:
        """By a solve in which the taps are free; and whether that was quick enough to be repeated for a small gain."""
        low, high, found = np.maximum(self.low, around - REACH), np.minimum(self.high, around + REACH), around.copy()
        free = FreeTaps(
            around, low, high, self.initial, self.move_cost, workings(plan).dispatch, self._network_at, found
        )
        system = replace(self.inputs.system, network=self._network_at(around, self.steps))
        options = self.inputs.options.without_band()
        with suppress(InfeasibleError, SolverError), held_warnings():
            plan = self.solve(replace(self.inputs, system=system, options=options, steering=Steering(free)))
        low, high = np.floor(found + WHOLE), np.ceil(found - WHOLE)
        is_quick = around.size <= FEW_POSITIONS and system.zone.size <= FEW_SET_POINTS
        if (low == high).all():
            return low + 0.0, is_quick
        report("choosing whole positions")
        return self._choice(plan).best(np.round(found), low, high, 2) + 0.0, is_quick

    def _with(self, best: Plan | None, positions: Floats) -> Plan:
        """The better of `best` and the plan at these positions."""
        if best is not None and (positions + 0.0).tobytes() in self.tried:
            return best
        self.tried.add((positions + 0.0).tobytes())
        try:
            return _better(best, self.solve(at_positions(self.inputs, positions[:, self.changers.group])))
        except (InfeasibleError, SolverError):
            if best is None:
                raise
            return best
