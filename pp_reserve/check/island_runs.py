"""The checker's rules for island runs. They restate the devices' rules on purpose, for all runs at once.

Arrays are run x stretch x element.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.arrays import Array, Floats, Mask, unset_to
from pp_reserve.check.deployment import with_given_q
from pp_reserve.check.devices import energies_mwh, energy_terms
from pp_reserve.check.network import check_limits
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.evidence import known_runs
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun, required_runs
from pp_reserve.system.islands.moments import Starts, moments
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

MOST_CELLS = 2_000_000


def check_ride_through(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    frames = []
    for run in required_runs(system, options):
        starts = Starts.of(system, dispatch, moments(system, run.share))
        unknown = len(starts), len(run), len(run.islands.elements)
        own = judge_runs(
            run, starts, known_runs(run, len(starts), tables) or Dispatch.unknown(unknown), found.tolerance_mw
        ).violations
        frames += [own.assign(run=starts.step[own["run"]])] * bool(len(own))
    if not frames:
        return
    worst = pd.concat(frames).groupby(["rule", "run", "element"], sort=False)["amount"].max()
    found.found += [(rule, found.times[step], name, amount) for (rule, step, name), amount in worst.items()]


class Judged(NamedTuple):
    violations: pd.DataFrame  # rule, run, stretch, element and amount
    hours: Floats  # by run: until its first stretch with a violation


def judge_runs(run: IslandRun, starts: Starts, evidence: Dispatch, tolerance_mw: float) -> Judged:
    size = max(MOST_CELLS // (len(run) * (len(run.islands.elements) + len(run.islands.network.buses))), 1)
    rows = []
    for first in range(0, len(starts), size):
        chunk = slice(first, first + size)
        found = _check_runs(run, starts[chunk], evidence.take(chunk), tolerance_mw)
        rows += [(rule, first + case // len(run), case % len(run), name, amount) for rule, case, name, amount in found]
    frame = pd.DataFrame(rows, columns=["rule", "run", "stretch", "element", "amount"]).astype(
        {"run": int, "stretch": int}
    )
    hours = np.full(len(starts), run.length_h.sum())
    np.minimum.at(hours, frame["run"].to_numpy(), run.start_h[frame["stretch"]] - run.start_h[0])
    return Judged(frame, hours)


def _check_runs(
    run: IslandRun, starts: Starts, evidence: Dispatch, tolerance_mw: float
) -> list[tuple[str, int, str, float]]:
    """The violations of one chunk of runs, each with the number of its run and stretch."""
    steps, shape = run.steps(starts.boundary), evidence.p_mw.shape
    system, starts = run.islands.at(steps.ravel()), run.begun(starts)
    elements, zones = system.elements, zone_names(system)
    found = Violations.of_cases(steps.size, tolerance_mw)
    blank = ~np.isfinite(evidence.p_mw + evidence.on).all(axis=2)
    p_mw, on = np.nan_to_num(evidence.p_mw), np.nan_to_num(evidence.on) > 0.5
    spare_mwh, wrong_energy = _energy(run, starts, system, p_mw, tolerance_mw)
    wrong = (
        blank
        | wrong_energy
        | _breaks_ranges(run, starts, system, p_mw, on, tolerance_mw)
        | _breaks_switching(run, starts, system, p_mw, on, tolerance_mw)
    )
    found.add("ride_through_state", 1.0 * wrong.reshape(-1, 1), ["net"], tolerance=0.5)

    dispatch = replace(evidence, p_mw=p_mw, on=1.0 * on).map(lambda values: values.reshape(-1, shape[2]))
    dark = run.needs_forming[steps.ravel()] & ~formed(system, dispatch.on, spare_mwh.reshape(len(dispatch.on), -1))
    lacking = np.abs(system.by_zone(elements.sign * dispatch.p_mw) - system.fixed_mw) * system.live
    network = Violations.of_cases(steps.size, tolerance_mw)
    if run.networked and system.zones:
        dispatch = replace(
            dispatch,
            q_mvar=with_given_q(system, dispatch, dispatch.on, elements.q_set_mvar, run.q_per_mw[steps.ravel()]),
        )
        flow = power_flow(system, dispatch)
        lacking = system.by_zone(np.abs(flow.dispatch.p_mw - dispatch.p_mw))
        check_limits(system, dispatch, flow, True, network)
    found.add("ride_through", lacking, zones)
    # Once a run has lacked power, what else it breaks only follows from that.
    sound = ~np.logical_or.accumulate((lacking > tolerance_mw).any(axis=1).reshape(shape[:2]), axis=1).ravel()
    found.add("ride_through_grid_forming", 1.0 * dark, zones, sound[:, None], 0.5)
    found.add("ride_through_grid_forming", 1.0 * run.unformed[steps].reshape(-1, 1), ["net"], tolerance=0.5)
    return found.found + [
        (f"ride_through_{rule}", case, name, amount)
        for rule, case, name, amount in network.found
        if sound[case] and not dark[case].any()
    ]


def _before(values: Array, first: Array) -> Array:
    return np.concatenate([first[:, None], values[:, :-1]], axis=1)


def _energy(run: IslandRun, starts: Starts, system: System, p_mw: Floats, tolerance_mw: float) -> tuple[Floats, Mask]:
    """The energy above the floor as each stretch begins, and by run x stretch whether a limit of energy is broken."""
    storage, length = system.storage, run.length_h[:, None]
    stored = p_mw[..., system.columns("storage")]
    retained, added = energy_terms(storage, stored, storage.withdrawal_mw.reshape(stored.shape), length)
    e_mwh = energies_mwh(starts.e_mwh, retained, added)
    floor, top = run.energy_limits_mwh(starts)
    # Self-discharge alone may take it lower, and the run does not answer for a storage that it never controls.
    controlled = (np.isnan(storage.p_set_mw) & storage.available).reshape(stored.shape).any(axis=1, keepdims=True)
    lowest = np.where(controlled, np.fmin(floor, starts.e_mwh[:, None] * np.cumprod(retained, axis=0)), -np.inf)
    wrong = ((e_mwh < lowest - tolerance_mw) | (e_mwh > top + tolerance_mw)).any(axis=2)
    return np.nan_to_num(_before(e_mwh, starts.e_mwh) - floor), np.asarray(wrong)


def _breaks_ranges(run: IslandRun, starts: Starts, system: System, p_mw: Floats, on: Mask, tolerance_mw: float) -> Mask:
    """Run x stretch: whether an element is beyond its availability, its power limits or its ramps."""
    elements, count = system.elements, starts.p_mw.shape[1]
    available = (system.zone >= 0).reshape(p_mw.shape)
    given, low, high = (mw.reshape(p_mw.shape) for mw in (elements.p_set_mw, elements.p_min_mw, elements.p_max_mw))
    up, down = (ramp.reshape(p_mw.shape) for ramp in (elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min))
    switches = np.isnan(given) & np.append(
        system.units.committable, np.zeros(len(elements) - len(system.units), dtype=bool)
    )
    wrong = (on & ~available) | (~on & available & ~switches)
    low, high = (np.where(on, unset_to(given, limit), 0) for limit in (low, high))
    wrong |= (p_mw < low - tolerance_mw) | (p_mw > high + tolerance_mw)
    # A ramp binds between two running stretches.
    was_on = np.hstack([starts.on, np.ones((len(starts), count - starts.on.shape[1]), dtype=bool)])
    tied = (on & np.isnan(given))[..., :count] & _before(on[..., :count], was_on)
    rise = elements.sign[:count] * (p_mw[..., :count] - _before(p_mw[..., :count], starts.p_mw))
    minutes = 60 * run.ramp_h[:, None]
    wrong[..., :count] |= tied & (
        (rise > up[..., :count] * minutes + tolerance_mw) | (-rise > down[..., :count] * minutes + tolerance_mw)
    )
    return np.asarray(wrong.any(axis=2))


def _breaks_switching(
    run: IslandRun, starts: Starts, system: System, p_mw: Floats, on: Mask, tolerance_mw: float
) -> Mask:
    """Run x stretch: whether a unit breaks a rule of starting, stopping or fuel."""
    units, unit_columns = system.units, system.columns("units")
    p_mw, on = p_mw[..., unit_columns], on[..., unit_columns]
    available = units.available.reshape(on.shape)
    scheduled = np.isnan(units.p_set_mw).reshape(on.shape)
    ramp = units.ramp_up_mw_per_min.reshape(on.shape)
    stop_cap = units.shutdown_p_mw.reshape(on.shape)
    start_cap = run.start_caps_mw(run.steps(starts.boundary), np.arange(len(run)))
    was_on = _before(on, starts.on)
    started, stopped = on & ~was_on, ~on & was_on & available
    hours, since = np.empty(on.shape), starts.hours
    for stretch, length_h in enumerate(run.length_h):
        hours[:, stretch] = since
        since = np.where(on[:, stretch] == was_on[:, stretch], since, 0) + length_h
    too_soon = ~starts.on[:, None] & (run.start_h[:, None] < units.startup_time_min / 60 - 1e-6)
    wrong = (
        units.committable
        & scheduled
        & (
            (on & too_soon)
            | (started & (hours < units.min_down_h - 1e-6))
            | (stopped & (hours < units.min_up_h - 1e-6))
        )
    )
    wrong |= scheduled & started & (p_mw > start_cap + tolerance_mw)
    ramped = starts.p_mw[:, None, unit_columns] + ramp * 60 * run.lead_h[:, None]
    wrong |= scheduled & starts.on[:, None] & (p_mw > ramped + tolerance_mw)
    wrong |= stopped & (_before(p_mw - stop_cap, starts.p_mw[:, unit_columns] - stop_cap[:, 0]) > tolerance_mw)
    burnt = np.cumsum((units.fuel_per_mwh * p_mw.clip(0) + units.fuel_per_h * on) * run.length_h[:, None], axis=1)
    wrong |= burnt > units.fuel_stock * (1 + RELATIVE_TOLERANCE) + units.fuel_per_mwh * tolerance_mw
    return np.asarray(wrong.any(axis=2))
