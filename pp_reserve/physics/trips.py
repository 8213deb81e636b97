"""The net after a branch has tripped: as the plan leaves it, and with reserve deployed by simple rules."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.physics.flow.power_flow import Flow, power_flow
from pp_reserve.physics.relief import Strain
from pp_reserve.physics.settling import STRICTNESS, Level, Task, island_voltages, settled
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.trips import Trips
from pp_reserve.system.voltage_control import reactive_per_mw

# How much worse than any broken limit a case is whose power flow diverges.
DIVERGED = 1e3
# What the rules have not mended by then, a linear program mends sooner.
MOST_FLOWS = 7


def is_formed(trips: Trips, planned: Dispatch) -> Mask:
    """By case: whether something forms its grid, at both ends of the step."""
    spare, on = spare_energy_mwh(trips.base, planned), planned.on[trips.step]
    # An island rests on no storage whose energy is not known.
    ends = (
        np.where(trips.is_island[:, None], np.nan_to_num(spare[step]), spare[step])
        for step in (trips.step, trips.step + 1)
    )
    return np.asarray(np.all([formed(trips.system, on, own)[:, 0] for own in ends], axis=0))


def untouched(trips: Trips, before: Dispatch) -> Dispatch:
    """Every set point as planned, so that the slack takes the change. A converter may now hold a voltage."""
    vm_pu = np.where(np.isnan(before.vm_pu), island_voltages(trips.system, before.on), before.vm_pu)
    return replace(before, vm_pu=vm_pu).map(np.copy)


def overrun_mw(system: System, before: Dispatch, after: Dispatch) -> Floats:
    """By case: the most that anything has moved beyond its reserve. A tie also has its limits."""
    elements, is_tie = system.elements, system.elements.table == "ext_grid"
    moved = np.where(system.zone >= 0, elements.sign * (after.p_mw - before.p_mw), 0.0)
    beyond = np.maximum(moved - before.reserve_up_mw, -moved - before.reserve_down_mw)
    limits = np.maximum(after.p_mw - elements.p_max_mw, elements.p_min_mw - after.p_mw)
    return np.asarray(np.where(is_tie & (system.zone >= 0), np.maximum(limits, beyond), beyond).max(axis=1))


def judged(trips: Trips, before: Dispatch, dispatch: Dispatch) -> tuple[Flow, Floats]:
    """Its power flow, and by case how far that is beyond the limits and the reserve; 0 where it holds."""
    scale_mw, flow = trips.base.scale_mw, power_flow(trips.system, dispatch)
    strain, overrun = (
        Strain.of(trips.system, flow, scale_mw, STRICTNESS),
        overrun_mw(trips.system, before, flow.dispatch),
    )
    harm = np.where(strain.broken, strain.worst, 0.0)
    harm += np.where(overrun > STRICTNESS * RELATIVE_TOLERANCE * scale_mw, overrun / scale_mw, 0.0)
    return flow, np.where(flow.converged, harm, DIVERGED)


def by_rules(trips: Trips, before: Dispatch, start: Dispatch) -> tuple[Dispatch, Mask]:
    """From the power flow `start`, reserve is called in proportion to what is held, load last. Also what holds."""
    system, elements, ceiling_mw = trips.system, trips.system.elements, trips.base.ceiling_mw
    base, is_tie = elements.sign * before.p_mw, (elements.table == "ext_grid") & (system.zone >= 0)
    low = base - before.reserve_down_mw.clip(None, ceiling_mw)
    high = base + before.reserve_up_mw.clip(None, ceiling_mw)
    low, high = (np.where(is_tie, limit.clip(elements.p_min_mw, elements.p_max_mw), limit) for limit in (low, high))
    levels = [Level(low), Level(base), Level(np.where(elements.table == "load", base, high)), Level(high)]
    task = Task(system, levels, low, high, reactive_per_mw(system), trips.base.scale_mw)
    injection = elements.sign * start.p_mw
    loss_mw = (system.by_zone(injection) - system.fixed_mw).clip(0, 0.1 * trips.base.scale_mw)
    found = settled(
        task, replace(start, p_mw=elements.sign * injection.clip(low, high)), loss_mw, most_flows=MOST_FLOWS
    )
    return found.dispatch, found.ok
