"""The checker's rules for island runs. They restate the devices' rules on purpose, for all runs at once.

Arrays are run x segment x element.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.arrays import Array, Floats, Integers, Mask, sum_by, unset_to
from pp_reserve.check.deployment import with_given_q
from pp_reserve.check.devices import energy_terms
from pp_reserve.check.network import check_limits
from pp_reserve.check.violations import Violations, zone_names
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.islands.evidence import planned_runs
from pp_reserve.physics.islands.runs import Runs, States
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# The round-off of a time that has been through a file.
TIME_TOLERANCE_H = 1e-6


def check_ride_through(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    frames = []
    for run, _, starts, runs in planned_runs(system, options, dispatch, tables):
        own = judge_runs(run, starts, runs, found.tolerance_mw).violations
        frames += [own.assign(run=starts.step[own["run"]])] * bool(len(own))
    if not frames:
        return
    worst = pd.concat(frames).groupby(["rule", "run", "element"], sort=False)["amount"].max()
    found.found += [(rule, found.times[step], name, amount) for (rule, step, name), amount in worst.items()]


class Judged(NamedTuple):
    violations: pd.DataFrame  # rule, run, segment, element and amount
    hours: Floats  # by run: until its first segment with a violation
    spare_mwh: Floats  # run x interval x storage: the energy above the floor as it begins


def judge_runs(run: IslandRun, starts: Starts, runs: Runs, tolerance_mw: float) -> Judged:
    begun, subinterval, there = run.begun(starts), run.subinterval_at(runs.edges_h[:, :-1]), runs.state >= 0
    steps = np.take_along_axis(run.steps(starts.boundary), subinterval, axis=1)
    spare_mwh, wrong = _energy(run, begun, runs, subinterval, tolerance_mw)
    wrong |= _breaks_switching(run, begun, runs, subinterval, tolerance_mw) | _overdraws(run, runs, tolerance_mw)
    # Each segment lies within one sub-interval, and has a state of that sub-interval's step.
    wrong |= (runs.edges_h[:, 1:] > run.end_h[subinterval] + TIME_TOLERANCE_H) | (runs.states.step[runs.state] != steps)
    wrong[:, 0] |= np.abs(runs.edges_h[:, 0] - run.start_h[0]) > TIME_TOLERANCE_H

    by_state = judge_states(run, runs.states, np.unique(runs.state[there]), tolerance_mw)
    row, segment = np.nonzero(np.isin(runs.state, by_state["state"]))
    frame = pd.DataFrame({"run": row, "segment": segment, "state": runs.state[row, segment]}).merge(by_state)
    # Once a run has lacked power, what else it breaks only follows from that.
    lacks = np.isin(runs.state, by_state["state"][by_state["rule"] == "ride_through"])
    sound, dark = ~np.logical_or.accumulate(lacks, axis=1), _dark(run, runs, spare_mwh)
    follows = ~(sound & ~dark.any(axis=2))[frame["run"], frame["segment"]]
    frames = [frame[~follows | frame["rule"].isin(["ride_through", "ride_through_state"])].drop(columns="state")]

    def add(rule: str, broken: Mask, names: list[str]) -> None:
        row, segment, place = np.nonzero(broken)
        own = {"run": row, "segment": segment, "rule": rule, "element": np.array(names, dtype=object)[place]}
        frames.append(pd.DataFrame(own).assign(amount=1.0))

    add("ride_through_state", (wrong & there)[..., None], ["net"])
    add("ride_through_grid_forming", dark & sound[..., None], zone_names(run.islands))
    add("ride_through_grid_forming", (run.unformed[steps] & there)[..., None], ["net"])
    # One that ends early with nothing to show for it is not whole.
    ends_early = runs.edges_h[:, -1] < run.end_h[-1] - TIME_TOLERANCE_H
    ends_early[np.concatenate([own["run"] for own in frames]).astype(int)] = False
    add(
        "ride_through_state",
        (ends_early[:, None] & (np.arange(there.shape[1] + 1) == there.sum(1)[:, None]))[..., None],
        ["net"],
    )
    found = pd.concat([own for own in frames if len(own)] or frames[:1], ignore_index=True)
    found = found.astype({"run": int, "segment": int})
    hours = np.full(len(starts), run.length_h.sum())
    np.minimum.at(hours, found["run"], (runs.edges_h[found["run"], found["segment"]] - run.start_h[0]).clip(0))
    return Judged(found, hours, spare_mwh)


def judge_states(run: IslandRun, states: States, rows: Integers, tolerance_mw: float) -> pd.DataFrame:
    """The rule, state, element and amount of what these states break by themselves: ranges, balance and network."""
    found, network = (Violations(pd.Index(rows), tolerance_mw) for _ in range(2))
    if rows.size:
        system, given = run.islands.at(states.step[rows]), states.dispatch(rows)
        dispatch, elements, on = replace(given, p_mw=np.nan_to_num(given.p_mw)), system.elements, states.on[rows]
        switches = np.isnan(elements.p_set_mw)
        switches[:, : len(system.units)] &= system.units.committable
        switches[:, len(system.units) :] = False
        limits = (unset_to(elements.p_set_mw, limit) for limit in (elements.p_min_mw, elements.p_max_mw))
        low, high = (np.where(on, limit, 0) for limit in limits)
        wrong = np.where(system.zone >= 0, ~on & ~switches, on) | ~np.isfinite(given.p_mw)
        wrong |= (dispatch.p_mw < low - tolerance_mw) | (dispatch.p_mw > high + tolerance_mw)
        found.add(
            "ride_through_state", np.asarray(wrong.any(axis=1, keepdims=True), dtype=float), ["net"], tolerance=0.5
        )
        lacking = np.abs(system.by_zone(elements.sign * dispatch.p_mw) - system.fixed_mw) * system.live
        if run.networked and system.zones:
            q_mvar = with_given_q(system, dispatch, dispatch.on, elements.q_set_mvar, run.q_per_mw[states.step[rows]])
            flow = power_flow(system, dispatch := replace(dispatch, q_mvar=q_mvar))
            lacking = system.by_zone(np.abs(flow.dispatch.p_mw - dispatch.p_mw))
            network.prefix = "ride_through_"
            check_limits(system, dispatch, flow, True, network)
        found.add("ride_through", lacking, zone_names(system))
    return pd.DataFrame(found.found + network.found, columns=["rule", "state", "element", "amount"]).astype(
        {"state": int}
    )


def _of(runs: Runs, values: Array, columns: Integers) -> Array:
    """A table of the states, by run and segment."""
    return np.nan_to_num(values[runs.state[..., None], columns])


def _before(values: Array, first: Array) -> Array:
    return np.concatenate([first[:, None], values[:, :-1]], axis=1)


def _energy(
    run: IslandRun, starts: Starts, runs: Runs, subinterval: Integers, tolerance_mw: float
) -> tuple[Floats, Mask]:
    """The energy above the floor as each segment begins, and by run x segment whether a limit of energy is broken."""
    islands, storage, length = run.islands, run.islands.storage, runs.length_h[..., None]
    steps, p_mw = (
        runs.states.step[runs.state],
        _of(runs, runs.states.p_mw, len(islands.units) + np.arange(len(storage))),
    )
    retained, added = energy_terms(storage, p_mw, storage.withdrawal_mw[steps], length)
    kept = np.cumprod(retained, axis=1)
    e_mwh = kept * (starts.e_mwh[:, None] + np.cumsum(added / kept, axis=1))
    floor, top = (np.take_along_axis(own, subinterval[..., None], axis=1) for own in run.energy_limits_mwh(starts))
    # Self-discharge alone may take it lower, and the run does not answer for a storage that it never controls.
    controlled = (np.isnan(storage.p_set_mw) & storage.available)[run.steps(starts.boundary)].any(axis=1, keepdims=True)
    at_rest = starts.e_mwh[:, None] * np.exp(
        -storage.decay_per_h * (run.end_h[subinterval] - run.start_h[0])[..., None]
    )
    lowest = np.where(controlled, np.fmin(floor, at_rest), -np.inf)
    wrong = ((e_mwh < lowest - tolerance_mw) | (e_mwh > top + tolerance_mw)).any(axis=2)
    if len(storage) > 1:
        wrong |= _wastes(run, runs, p_mw, top - e_mwh, tolerance_mw)
    return np.nan_to_num(_before(e_mwh, starts.e_mwh) - floor), np.asarray(wrong)


def _wastes(run: IslandRun, runs: Runs, p_mw: Floats, room_mwh: Floats, tolerance_mw: float) -> Mask:
    """Run x segment: a surplus fits into the storage only since energy was lost in charging one store from another."""
    islands, storage, steps = run.islands, run.islands.storage, runs.states.step[runs.state].ravel()
    if not ((p_mw > tolerance_mw).any(axis=2) & (p_mw < -tolerance_mw).any(axis=2)).any():
        return np.zeros(runs.state.shape, dtype=bool)
    stores, sign = islands.columns("storage"), islands.elements.sign

    def by_island(values: Floats) -> Floats:
        flat = np.nan_to_num(values).reshape(len(steps), -1)
        return sum_by(flat, islands.zone[steps, stores], islands.zones).reshape(*runs.state.shape, -1)

    charged, given = by_island(p_mw.clip(0)), by_island(-p_mw.clip(None, 0))
    lost_share = 1 / storage.efficiency_discharge.max() - storage.efficiency_charge.max()
    # What the others could give less, without stopping a unit.
    above_mw = sign * runs.states.p_mw[runs.state.ravel()] - islands.injection_limits_mw[0][steps]
    above_mw[:, stores] = 0
    avoidable = sum_by(above_mw.clip(0) * runs.states.on[runs.state.ravel()], islands.zone[steps], islands.zones)
    is_surplus = charged - given > (avoidable := avoidable.reshape(charged.shape)) + tolerance_mw
    # A loss counts only until they could have made up for it.
    lost_mw = np.minimum(charged, given) * lost_share - avoidable * storage.efficiency_charge.min()
    lost_mwh = np.cumsum(lost_mw * runs.length_h[..., None], axis=1)
    lost_mwh -= np.minimum.accumulate(lost_mwh.clip(None, 0), axis=1)
    return np.asarray((is_surplus & (lost_mwh > by_island(room_mwh) + 2 * tolerance_mw)).any(axis=2))


def _dark(run: IslandRun, runs: Runs, spare_mwh: Floats) -> Mask:
    """Run x segment x island. Most states are formed by a unit, whatever is stored."""
    used, place = np.unique(runs.state, return_inverse=True)
    system, on = run.islands.at(runs.states.step[used]), runs.states.on[used]
    needs = run.needs_forming[runs.states.step[used]] & (used >= 0)[:, None]
    place = place.reshape(runs.state.shape)
    dark = (needs & ~formed(system, on, np.zeros((len(used), spare_mwh.shape[2]))))[place]
    if (unsure := dark.any(axis=2)).any():
        dark[unsure] &= ~formed(system.at(place[unsure]), on[place[unsure]], spare_mwh[unsure])
    return np.asarray(dark)


def _breaks_switching(run: IslandRun, starts: Starts, runs: Runs, subinterval: Integers, tolerance_mw: float) -> Mask:
    """Run x segment: whether a ramp, or a rule of starting or stopping, is broken.

    Ramps and the caps on a start or a stop count from the end of the sub-interval before.
    """
    elements, units, steps = run.islands.elements, run.islands.units, runs.states.step[runs.state]
    ramps = np.asarray(np.isfinite([elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min]).any(axis=(0, 1)))
    ramps[: len(units)] |= units.committable | (units.available != units.available[0]).any(axis=0)
    own = np.flatnonzero(ramps[: starts.p_mw.shape[1]])
    unit, is_unit, number = own[own < len(units)], own < len(units), np.arange(subinterval.shape[1])
    p_mw, on, scheduled = (
        _of(runs, runs.states.p_mw, own),
        _of(runs, runs.states.on, own),
        np.isnan(elements.p_set_mw[:, own])[steps],
    )
    first_on = np.hstack([starts.on[:, unit], np.ones((len(starts), len(own) - len(unit)), dtype=bool)])
    opens = np.maximum.accumulate(np.where(np.diff(subinterval, axis=1, prepend=-1) > 0, number, 0), axis=1)[..., None]
    last_mw, was_on = (
        np.take_along_axis(_before(values, first), opens, axis=1)
        for values, first in ((p_mw, starts.p_mw[:, own]), (on, first_on))
    )
    up, down = (ramp[:, own][steps] for ramp in (elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min))
    rise, minutes = elements.sign[own] * (p_mw - last_mw), 60 * run.ramp_h[subinterval][..., None]
    wrong = on & was_on & scheduled & ((rise > up * minutes + tolerance_mw) | (-rise > down * minutes + tolerance_mw))

    p_mw, last_mw, up = (values[..., is_unit] for values in (p_mw, last_mw, up))
    on, was_on, scheduled = (mask[..., is_unit] for mask in (on, was_on, scheduled))
    first_on, now_h, available = starts.on[:, None, unit], runs.edges_h[:, :-1, None], units.available[:, unit][steps]
    switched = on != _before(on, first_on[:, 0])
    began_h = run.start_h[0] - starts.hours[:, unit]
    hours = now_h - _before(np.fmax.accumulate(np.where(switched, now_h, began_h[:, None]), axis=1), began_h)
    too_soon = on & ~first_on & (now_h < units.startup_time_min[unit] / 60 - TIME_TOLERANCE_H)
    too_soon |= (
        switched & available & (hours < np.where(on, units.min_down_h[unit], units.min_up_h[unit]) - TIME_TOLERANCE_H)
    )
    broken = units.committable[unit] & scheduled & too_soon
    broken |= scheduled & on & ~was_on & (p_mw > run.start_caps_mw(steps, subinterval)[..., unit] + tolerance_mw)
    ramped = starts.p_mw[:, None, unit] + up * 60 * run.lead_h[subinterval][..., None]
    broken |= scheduled & first_on & (p_mw > ramped + tolerance_mw)
    stop_cap = units.shutdown_p_mw[:, unit][np.take_along_axis(_before(steps, steps[:, 0]), opens[..., 0], axis=1)]
    broken |= ~on & was_on & available & (last_mw > stop_cap + tolerance_mw)
    return np.asarray(wrong.any(axis=2) | broken.any(axis=2))


def _overdraws(run: IslandRun, runs: Runs, tolerance_mw: float) -> Mask:
    """Run x segment: whether the units on a tank have burnt more than it holds since it was last filled."""
    units, found = run.islands.units, np.zeros(runs.state.shape, dtype=bool)
    for unit in np.flatnonzero(np.isfinite(units.fuel_stock)):
        sharing = np.flatnonzero(units.tank == units.tank[unit]) if units.tank[unit] else np.array([unit])
        p_mw, on = (_of(runs, values, sharing) for values in (runs.states.p_mw, runs.states.on))
        burnt = units.select(sharing).burnt_per_h(p_mw, on).sum(axis=2) * runs.length_h
        span = (runs.edges_h[:, :-1] + TIME_TOLERANCE_H) // units.refuel_every_h[unit]
        total, is_filled = np.cumsum(burnt, axis=1), np.diff(span, axis=1, prepend=0) > 0
        total -= np.maximum.accumulate(np.where(is_filled, total - burnt, 0), axis=1)
        found |= total > units.fuel_stock[unit] * (1 + RELATIVE_TOLERANCE) + units.fuel_per_mwh[unit] * tolerance_mw
    return found
