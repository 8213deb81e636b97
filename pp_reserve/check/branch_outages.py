"""The checker's rules for the trip of a branch, and what each trip would do."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.check.deployment import check_deployed
from pp_reserve.check.violations import Violations
from pp_reserve.errors import listed
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.deployment import Deployment
from pp_reserve.physics.evidence import SET_POINTS
from pp_reserve.physics.reserve import within_island_floors
from pp_reserve.physics.trips import cases_of, is_formed, secure_trips, untouched
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.islands.pickup import ROUNDING_S
from pp_reserve.system.islands.switched import switching_words
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.transfers import Transfers
from pp_reserve.system.trips import Part, Trips, parts_of

PREFIX = "outage_"
# How the figures of a trip's parts make those of the trip.
JOINED = {"ok": "all", "max_loading_percent": "max", "min_vm_pu": "min", "max_vm_pu": "max", "redispatch_mw": "sum"}


def check_branch_outages(
    system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations
) -> pd.DataFrame:
    """Returns a row for each case, with its `part` and `step`."""
    parts, rows = parts_of(system, options), [pd.DataFrame(columns=["part", "step", *JOINED]).astype(float)]
    in_island = within_island_floors(system, options, dispatch)
    for trips in Trips.batches(system, parts):
        formed = is_formed(trips, dispatch)
        for own in np.unique(trips.part[~formed]):
            _add_dark(system, dispatch, parts[own], trips.step[~formed & (trips.part == own)], found)
        rows.append(pd.DataFrame({"part": trips.part[~formed], "step": trips.step[~formed], "ok": 0.0}))
        if len(lit := trips if formed.all() else trips[formed]):
            rows.append(_checked(lit, lit.before_reserve(dispatch, in_island), tables, found))
    for number, part in enumerate(parts):
        if part.closed and not _check_interruption(system, part, found):
            rows.append(pd.DataFrame({"part": number, "step": part.steps, "ok": 0.0}))
        if not part.flown.all():
            _add_dark(system, dispatch, part, part.steps[part.doomed], found)
            dark = ~part.flown
            rows.append(pd.DataFrame({"part": number, "step": part.steps[dark], "ok": 1.0 * ~part.doomed[dark]}))
    cases = pd.concat(rows, ignore_index=True).astype({"part": int, "step": int, "ok": bool})
    return cases.assign(part=[parts[number] for number in cases["part"]])


def _check_interruption(system: System, part: Part, found: Violations) -> bool:
    """Whether each critical load that the tie supplies may be dark for as long as that takes to close."""
    tiers, time_s = system.feature(Tiers), sum(one.time_s for one in part.closed)
    assert tiers is not None and part.cut_off is not None
    limit_s = np.nan_to_num(tiers.max_interruption_s)
    late = tiers.is_critical & part.cut_off[tiers.bus] & ((limit_s == 0) | (limit_s < time_s - ROUNDING_S))
    names = [
        f"{table}.{index}, in the case: {part.label}"
        for table, index in zip(tiers.table[late], tiers.index[late], strict=True)
    ]
    found.at(part.steps, PREFIX).add(
        "interruption", np.tile(time_s - limit_s[late], (len(part.steps), 1)), names, tolerance=-1
    )
    return not late.any()


def _checked(trips: Trips, before: Dispatch, tables: Tables, whole: Violations) -> pd.DataFrame:
    elements, found = trips.system.elements, Violations.of_cases(len(trips), whole.tolerance_mw)
    flow = check_deployed(trips.system, before, cases_of(trips), _set_points(trips, before, tables), found)
    ok, label, times = np.ones(len(trips)), trips.label, list(whole.times[trips.step]) if found.found else []
    for rule, case, element, amount in found.found:
        whole.found.append((PREFIX + rule, times[case], f"{element}, in the case: {label[case]}", amount))
        ok[case] = 0
    moved = elements.sign * (flow.dispatch.p_mw - before.p_mw)
    redispatch = np.where((trips.system.zone >= 0) & flow.converged[:, None] & (elements.table != "ext_grid"), moved, 0)
    figures = {
        "max_loading_percent": np.fmax.reduce(flow.loading_percent, axis=1, initial=np.nan),
        "min_vm_pu": np.fmin.reduce(flow.vm_pu, axis=1),
        "max_vm_pu": np.fmax.reduce(flow.vm_pu, axis=1),
        "redispatch_mw": np.maximum(redispatch.clip(0).sum(axis=1), (-redispatch).clip(0).sum(axis=1)),
    }
    return pd.DataFrame({"part": trips.part, "step": trips.step, "ok": ok, **figures})


def extremes(system: System, options: Options, dispatch: Dispatch, tables: Tables) -> Tables:
    """By time and place, over all trips. Only for a net that leaves a limit unset, since nothing else would tell."""
    network, times = system.network, system.horizon.times
    limits = (network.by_step(name) for name in ("max_loading_percent", "bus_vm_min_pu", "bus_vm_max_pu"))
    if not any(np.isinf(limit).any() for limit in limits):
        return {}
    loading, (low, high) = (
        np.zeros((len(times), len(network.branch_names))),
        np.full((2, len(times), len(network.buses)), np.nan),
    )
    in_island = within_island_floors(system, options, dispatch)
    for trips in Trips.batches(system, parts_of(system, options)):
        before = trips.before_reserve(dispatch, in_island)
        deployment = Deployment.of(trips.system, before, cases_of(trips), system.scale_mw)
        flow = deployment.flown(_set_points(trips, before, tables), with_fuel=False)[0]
        for found, pick, values in (
            (loading, np.fmax, flow.loading_percent),
            (low, np.fmin, flow.vm_pu),
            (high, np.fmax, flow.vm_pu),
        ):
            pick.at(found, trips.step, values)
    parts = np.split(loading, np.cumsum([len(index) for index in network.branches.values()])[:-1], axis=1)
    return {
        ("bus", "outage_min_vm_pu"): pd.DataFrame(low, times, network.buses),
        ("bus", "outage_max_vm_pu"): pd.DataFrame(high, times, network.buses),
    } | {
        (table, "outage_loading_percent"): pd.DataFrame(own, times, index)
        for (table, index), own in zip(network.branches.items(), parts, strict=True)
    }


def _set_points(trips: Trips, before: Dispatch, tables: Tables) -> Dispatch:
    """The plan's own for the case, and else those that it has before the trip."""
    run = untouched(trips, before)
    if all(("outage", name) in tables for name in SET_POINTS):
        index = pd.MultiIndex.from_arrays([trips.step, trips.label])
        given = {name: tables["outage", name].reindex(index).to_numpy(dtype=float) for name in SET_POINTS}
        known = np.isfinite(given["p_mw"]).all(axis=1, keepdims=True)
        return replace(run, **{name: np.where(known, values, getattr(run, name)) for name, values in given.items()})
    # A plan that was put together anew has no evidence. Whatever the rules of dispatch find is checked in its place.
    rows, found = secure_trips(trips, before)
    run.put(rows, found.dispatch)
    return run


def _add_dark(system: System, dispatch: Dispatch, part: Part, steps: Integers, found: Violations) -> None:
    """Nothing forms the part's grid. The amount is the load that should have been served."""
    share = system.loads.critical_share if part.is_island else 1.0
    for alike, names, mw in _drawn(system, dispatch, part, steps, share, part.fixed_mw, part.draws):
        place = [f"{listed(names, 5)}, in the case: {part.label}"]
        found.at(alike, PREFIX).add("dark", mw[:, None], place, tolerance=-1)


def _drawn(
    system: System,
    dispatch: Dispatch,
    part: Part,
    steps: Integers,
    share: Floats | float,
    by_bus_mw: Floats,
    fixed: Mask,
) -> Iterator[tuple[Integers, list[str], Floats]]:
    """By steps that have the same names: who draws this share of its power in the part, and how much in all.

    The buses marked `fixed` draw `by_bus_mw` beside that.
    """
    loads, network, buses = system.loads, system.network, part.buses
    own, others = np.flatnonzero(buses[loads.bus]), buses & fixed
    cells = np.ix_(steps, own)
    mw = dispatch.p_mw[:, system.columns("loads")][cells].clip(0) * np.broadcast_to(share, loads.available.shape)[cells]
    fixed_mw, more = (
        by_bus_mw[buses].clip(0).sum() * others.any(),
        [f"bus.{bus}" for bus in network.buses[others]],
    )
    patterns, which = np.unique(
        np.column_stack([mw > 0, np.zeros(len(steps), dtype=bool)]), axis=0, return_inverse=True
    )
    for number, draws in enumerate(patterns):
        alike: Mask = which.ravel() == number
        yield (
            steps[alike],
            [f"load.{index}" for index in loads.index[own[draws[:-1]]]] + more,
            mw[alike].sum(axis=1) + fixed_mw,
        )


def outage_table(system: System, options: Options, dispatch: Dispatch, tables: Tables) -> pd.DataFrame:
    """By time and tripped branch."""
    cases = check_branch_outages(system, options, dispatch, tables, Violations.of(system))
    dark_mw, dark = np.zeros(len(cases)), np.full(len(cases), "", dtype=object)
    dropped = 1 - kept_share(system)[:, system.columns("loads")]
    for part, rows in cases.groupby("part", sort=False).indices.items():
        steps, lit = cases["step"].to_numpy()[rows], cases["min_vm_pu"].notna().to_numpy()[rows]
        lit &= cases["ok"].to_numpy()[rows] | (not part.is_island)
        out = ~lit & (part.is_island | cases["redispatch_mw"].isna().to_numpy()[rows])
        whole = 1.0, system.network.fixed_mw[part.state], system.network.draws[part.state]
        partly = dropped, whole[1] - part.fixed_mw, whole[1] > part.fixed_mw
        out &= not part.closed  # a limit or the time is what fails
        for chosen, lost in ((out, whole), (lit & part.is_island, partly)):
            for alike, names, mw in _drawn(system, dispatch, part, steps[chosen], *lost) if chosen.any() else ():
                places = rows[pd.Index(steps).get_indexer(alike)]
                dark_mw[places], dark[places] = mw, "".join(f"{name}, " for name in names)
    cases = cases.assign(branch=[part.branch for part in cases["part"]], dark_mw=dark_mw, dark=dark)
    more = {"dark_mw": "sum", "dark": "sum"}
    if system.feature(Transfers):
        cases["switching"] = [switching_words(part.closed, system.names) for part in cases["part"]]
        cases["interruption_s"] = [
            sum(one.time_s for one in part.closed) if part.closed else np.nan for part in cases["part"]
        ]
        more |= {"switching": "max", "interruption_s": "max"}
    table = cases.groupby(["step", "branch"]).agg(JOINED | more)
    step, branch = (table.index.get_level_values(level).to_numpy(dtype=int) for level in (0, 1))
    index = [system.horizon.times[step], np.array(system.network.branch_names, dtype=object)[branch]]
    table["dark"] = [names.removesuffix(", ") for names in table["dark"]]
    return table.set_axis(pd.MultiIndex.from_arrays(index, names=["time", "branch"]))
