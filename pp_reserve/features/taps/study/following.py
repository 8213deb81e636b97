"""A plan that agrees with the net's tap and shunt controllers."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats
from pp_reserve.features.taps.data import Steering
from pp_reserve.features.taps.read.changers import at_positions, networks_of
from pp_reserve.features.taps.read.control import Replay, at_rest, replay
from pp_reserve.features.taps.study.ranking import MOST_PASSES, Solve, better, broken_units
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.progress import report
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals
from pp_reserve.system.rules.info_gap import EDGES
from pp_reserve.system.system import Dispatch

EVIDENCE = ("island", "deployed", "outage", "ride_through", *EDGES)


def followed(inputs: Inputs, solve: Solve, dispatch: Dispatch, deadline: float) -> Plan:
    """A set point that the plan may choose can lie where no tap gets the voltage back, and the tap then runs away.

    So where there is one, or where the plan fails, the controllers are also held to what they do from the start.
    """
    taps = networks_of(inputs.system)
    elements, first = inputs.system.elements, replay(taps, inputs.system, dispatch, None)
    best = _in_turns(inputs, solve, first, False, deadline)
    has_moved = (taps.changers.positions(internals(best).system.network) != first.positions).any()
    sets_voltage = (elements.schedules_q & ~np.isnan(elements.vm_set_pu[0])).any()
    for start, is_worth_it in ((first, has_moved and sets_voltage), (at_rest(taps), False)):
        if (is_worth_it or broken_units(best)) and time.monotonic() < deadline:
            best = better(best, _in_turns(inputs, solve, start, True, deadline))
    return best


def _in_turns(inputs: Inputs, solve: Solve, found: Replay, holds_first: bool, deadline: float) -> Plan:
    """Until the controllers do what the plan assumed.

    A plan can tip a controller over, and the next one tip it back. So from the second on, the voltages that they
    look at must stay where they act the same.
    """
    taps = networks_of(inputs.system)
    best = None
    for number in range(MOST_PASSES):
        assumed, held = found.positions, (found.buses, found.band_pu) if number or holds_first else None
        plan = solve(replace(at_positions(inputs, assumed), steering=Steering(held=held)))
        report("running the controllers")
        found = replay(taps, inputs.system, internals(plan).dispatch, assumed)
        agrees = (found.positions == assumed).all() and not found.hunting.any()
        best = better(best, plan if agrees else _settled(inputs, plan, found.positions))
        if agrees or (number and time.monotonic() > deadline) or (number > 1 and best.ok):
            break
    assert best is not None
    return best


def _settled(inputs: Inputs, plan: Plan, positions: Floats) -> Plan:
    """The plan's set points as they are, with the taps that they lead to. The slacks take the change in the losses."""
    own, moved = internals(plan), at_positions(inputs, positions)
    evidence = {
        key: frame
        for key, frame in plan.tables.items()
        if key[0] in (*EVIDENCE, "product") or key[1] == "price_per_mwh"
    }
    dispatch, prices = power_flow(moved.system, own.dispatch).dispatch, np.zeros((3, *own.system.live.shape))
    found = make_plan(moved, dispatch, evidence, prices, "not_converged", plan.gap, own.extra_costs)
    found.prices = plan.prices
    return found
