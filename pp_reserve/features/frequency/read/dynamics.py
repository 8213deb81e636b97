"""The columns on inertia, droop and damping. They are read only by what judges the frequency."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import DROPPABLE
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Array, Floats, Mask, unset_to
from pp_reserve.errors import Problem, nearest
from pp_reserve.features.frequency.data import Dynamics, with_frequency
from pp_reserve.features.frequency.read.typical import FOLLOWING, FORMING, MACHINE, TYPICAL, Typical
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.system import System

# The highest value of each. What lies above is most likely in another unit, such as ms or percent.
HIGHEST = {
    "inertia_s": 100,
    "droop_percent": 100,
    "response_lag_s": 100,
    "response_delay_s": 5,
    "deadband_hz": 5,
    "max_step_share": 1,
}
SOURCE_COLUMNS = (*HIGHEST, "typical_dynamics")
SOURCES = ("gen", "sgen", "storage")
OR_TYPICAL = 'Set it, or choose typical values, as with typical_dynamics = "{}"'
# Less than this is a share given by mistake, or a governor that holds the frequency, which the model does not have.
LEAST_DROOP_PERCENT = 0.2


def gives_dynamics(net: Net) -> bool:
    return any(
        column in net[table] and net[table][column].notna().any() for table in SOURCES for column in SOURCE_COLUMNS
    )


def for_frequency(inputs: Inputs, findings: Findings, switches: Sequence[int] | None = None) -> System:
    """The system with its dynamics. Islands behind switches get their grids too, since no tie flow has their losses."""
    system, opened = inputs.system, inputs.options.island_switches if switches is None else switches
    if switches is not None or (system.islands is None and system.energised is None):
        system = with_islands(inputs.net, system, opened, with_grids=False)
    if inputs.options.network == "ac" and system.islands is not None and system.energised is None:
        system = with_islands(inputs.net, system, opened, with_grids=True)
    return _with_dynamics(inputs.net, inputs.profiles, system, findings)


def _with_dynamics(net: Net, profiles: Profiles, system: System, findings: Findings) -> System:
    """Only the elements of an island whose frequency matters need any data."""
    elements, f_hz = system.elements, float(net.f_hz)
    if not 10 <= f_hz <= 1000:
        findings.problems.append(Problem("net", "f_hz", None, f"{f_hz:g} is no mains frequency", "Give 50 or 60"))
        f_hz = 50.0
    needed = np.asarray(with_frequency(system).any(axis=0))
    needed[system.columns("units")] &= ~system.units.standby
    tables = {name: Table(net, name, profiles, findings) for name in (*SOURCES, "load")}
    for name, table in tables.items():
        table.used = needed[elements.table == name]
    assumptions: list[str] = []
    sources = [
        _read_sources(tables[name], elements.grid_forming[elements.table == name], f_hz, assumptions)
        for name in SOURCES
    ]
    columns = {name: np.concatenate([source[name] for source in sources]) for name in sources[0]}
    responds = np.flatnonzero(columns.pop("responds"))
    untracked = np.isin(np.arange(len(elements)), responds)[system.columns("storage")]
    if (untracked := untracked & np.isnan(system.storage.initial_e_mwh)).any():
        named = system.names.listed("storage", system.storage.index[untracked], 3)
        assumptions.append(f"{named}, of unknown charge, gives no help")
    loads = _read_loads(tables["load"], system, f_hz, assumptions)
    fixed_drop_delay_s = _read_fixed_drops(net, profiles, system, findings, assumptions)
    dynamics = Dynamics(
        f_hz,
        responds,
        **{name: values[responds] for name, values in columns.items()},
        **loads,
        fixed_drop_delay_s=fixed_drop_delay_s,
        assumptions=tuple(assumptions),
    )
    return system.with_feature(dynamics)


def _read_sources(table: Table, forms: Mask, f_hz: float, assumptions: list[str]) -> dict[str, Array]:
    machine = table.each(table.name == "gen")
    forming = forms & ~machine
    typical = _typical(table, np.where(machine, MACHINE, np.where(forming, FORMING, FOLLOWING)), assumptions)
    given = {name: table.value(name, typical[name].to_numpy(), 0, highest) for name, highest in HIGHEST.items()}
    rating = table.value("sn_mva")
    _require_data(table, given, rating, machine, forming)
    inertia_s, droop, lag_s, delay_s, deadband_hz = (np.nan_to_num(given[name]) for name in list(HIGHEST)[:5])
    _question(table, given, machine, forming, assumptions)
    rating = np.nan_to_num(rating)
    gain = np.divide(100 * rating, droop * f_hz, out=np.zeros(len(table)), where=droop > 0)
    inertia = 2 * inertia_s * rating / f_hz * (machine | forming) + gain * lag_s * forming
    return {
        "responds": table.used & (gain + inertia > 0),
        "is_machine": machine,
        "is_forming": forming,
        "inertia_mws_per_hz": inertia,
        "gain_mw_per_hz": gain,
        "lag_s": lag_s,
        "delay_s": delay_s * ~forming,
        "deadband_hz": deadband_hz * ~forming,
        "max_step_share": unset_to(given["max_step_share"], np.inf),
    }


def _typical(table: Table, roles: Array, assumptions: list[str]) -> pd.DataFrame:
    """The chosen kind's values for each element; NaN where none is chosen."""
    kinds = table.frame.get("typical_dynamics", pd.Series(None, table.frame.index, dtype=object))
    kinds = np.array(["" if pd.isna(kind) else str(kind).strip() for kind in kinds], dtype=object)
    found = pd.DataFrame(np.nan, range(len(table)), list(Typical._fields[1:]))
    for kind in sorted(set(kinds) - {""}):
        own = kinds == kind
        if kind not in TYPICAL:
            table.refuse(own, "typical_dynamics", "{!r} is not known", nearest(kind, TYPICAL), kinds)
            continue
        remedy = "Choose another kind, or change the element's table or its grid_forming"
        table.refuse(
            own & (roles != TYPICAL[kind].role), "typical_dynamics", f"{kind!r} is for {TYPICAL[kind].role}", remedy
        )
        found.loc[own] = TYPICAL[kind][1:]
        if (own := own & table.used).any():
            assumptions.append(f'{table.listed(own, 3)} has the typical values of "{kind}"')
    return found


def _require_data(table: Table, given: dict[str, Floats], rating: Floats, machine: Mask, forming: Mask) -> None:
    inertia_s, droop = given["inertia_s"], given["droop_percent"]
    has_droop = ~np.isnan(droop)
    table.refuse(machine & np.isnan(inertia_s), "inertia_s", "it is not set", OR_TYPICAL.format("diesel"))
    table.refuse(
        forming & ~has_droop & ~(inertia_s > 0),
        "droop_percent",
        "it is not set, and this converter forms the grid",
        OR_TYPICAL.format("forming converter"),
    )
    lacks_lag = has_droop & ~forming & np.isnan(given["response_lag_s"])
    table.refuse(lacks_lag, "response_lag_s", "it is not set", "Set it, or unset droop_percent for no response")
    needs_rating = has_droop | forming | (machine & (inertia_s != 0))
    table.refuse(needs_rating & ~(rating > 0), "sn_mva", "it is not set, and inertia and droop refer to it", "Set it")
    remedy = "Give it in percent, such as 4. A governor without droop is not modelled; unset it for no response"
    table.refuse(droop < LEAST_DROOP_PERCENT, "droop_percent", "{:g} is too small", remedy, droop)
    message = "a machine with a governor has inertia"
    table.refuse(
        machine & has_droop & (inertia_s == 0), "inertia_s", message, "Set it, or enter a converter as an sgen"
    )
    longest_s = 2 * inertia_s * droop / 100
    table.refuse(
        machine & (inertia_s > 0) & (droop >= LEAST_DROOP_PERCENT) & (given["response_delay_s"] >= longest_s),
        "response_delay_s",
        "with {:g} s this governor is unstable, as with any delay from 2 x inertia x droop = {:.3g} s on",
        "Check the delay, inertia_s and droop_percent against the data sheet",
        given["response_delay_s"],
        longest_s,
    )


def _question(table: Table, given: dict[str, Floats], machine: Mask, forming: Mask, assumptions: list[str]) -> None:
    """Warn of values that have no effect, and of those whose absence may flatter the result."""
    table.warn(
        forming & ((given["response_delay_s"] > 0) | (given["deadband_hz"] > 0)),
        "a grid-forming converter answers at once, so response_delay_s and deadband_hz have no effect. "
        "If it is a machine, enter it as a gen.",
    )
    table.warn(
        ~machine & ~forming & (given["inertia_s"] > 0),
        "a converter that follows the grid has no inertia, so inertia_s has no effect. Set grid_forming if it forms.",
    )
    undelayed = table.used & ~forming & (given["droop_percent"] > 0) & np.isnan(given["response_delay_s"])
    table.warn(undelayed, "response_delay_s is not set, so it counts as 0 and the dip may come out too small. Set it.")
    if undelayed.any():
        assumptions.append(f"{table.listed(undelayed, 3)} has no response_delay_s")


def _read_loads(table: Table, system: System, f_hz: float, assumptions: list[str]) -> dict[str, Array]:
    droppable = np.asarray((kept_share(system)[:, system.columns("loads")] < 1).any(axis=0))
    return {
        "drop_delay_s": _drop_delay_s(table, droppable, system, assumptions),
        "damping_per_hz": table.value("frequency_damping", 0.0, low=0, high=10) / f_hz,
    }


def _read_fixed_drops(
    net: Net, profiles: Profiles, system: System, findings: Findings, assumptions: list[str]
) -> Floats:
    found, droppable = [np.empty(0)], system.network.droppable
    for name in DROPPABLE:
        if len(net[name]):
            own = net[name].index.isin(droppable.index[droppable.table == name] if droppable else [])
            found.append(_drop_delay_s(Table(net, name, profiles, findings), own, system, assumptions)[own])
    return np.concatenate(found)


def _drop_delay_s(table: Table, droppable: Mask, system: System, assumptions: list[str]) -> Floats:
    delay_s, droppable = table.value("drop_delay_s", low=0, high=10), droppable & table.used
    table.warn(
        ~droppable & ~np.isnan(delay_s),
        "all of it is critical or interruptible, so drop_delay_s has no effect. Lower its critical_share.",
    )
    if (stays := droppable & np.isnan(delay_s)).any() and system.ties.available.any():
        assumptions.append(f"{table.listed(stays, 3)}, with no drop_delay_s, stays on")
    return np.where(droppable, delay_s, np.nan)
