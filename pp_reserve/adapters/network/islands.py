"""The islands that the loss of every ext_grid, or the opening of switches, leaves."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from pp_reserve.adapters.net_tables import CONVERTERS, DC_SIDE, in_service
from pp_reserve.adapters.nets import Net, quietly
from pp_reserve.adapters.network.droppable import after_drop, as_served, serving
from pp_reserve.adapters.network.grid import fed_passive_net
from pp_reserve.adapters.network.pf_options import unfollowed
from pp_reserve.adapters.network.svcs import svc_doubts
from pp_reserve.adapters.network.topology import Changes, Topology
from pp_reserve.arrays import Integers, Mask, spread
from pp_reserve.errors import Problem, bad_option, listed, raise_any, warn
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.forming import may_be_running
from pp_reserve.system.islands.islanding import without_idle_islands
from pp_reserve.system.islands.switched import Switched, Switchings, at_once, switchings_of
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Tiers


def with_islands(net: Net, system: System, switches: Any, with_grids: bool) -> System:
    """`switches` open at the islanding. The system itself says which tiers it serves, and what it then operates."""
    if with_grids and (options := unfollowed(net)):
        warn(f"user_pf_options: the islands' power flow does not follow {listed(options)}.")
    switchings = switchings_of(system)
    first = _with_islands(net, system, switches, with_grids, at_once(switchings))
    if system.feature(NeverDark):
        own = with_what_is_never_dark(net, system, switches, with_grids)
        first = first.with_feature(NeverDark(own.islands, own.energised))
    if not switchings:
        return first
    last = first if at_once(switchings) == switchings else _with_islands(net, system, switches, with_grids, switchings)
    return first.with_feature(Switched(switchings, last.islands, last.energised))


def with_what_is_never_dark(net: Net, system: System, switches: Any, with_grids: bool) -> System:
    """The islands of the first instant, in which only the load that may not be dark at all is critical.

    Those without any go dark until the units have started.
    """
    tiers = system.feature(Tiers)
    assert tiers is not None
    own = serving(net, system.without(NeverDark), tiers.is_never_dark)
    own = _with_islands(net, own, switches, with_grids, at_once(switchings_of(system)))
    nothing, whole = np.zeros(len(own.elements), dtype=bool), own.islands or own.network
    islands, energised = (one and without_idle_islands(own, one, nothing) for one in (whole, own.energised))
    return replace(own, islands=own.islands if islands is whole else islands, energised=energised)


def _with_islands(net: Net, system: System, switches: Any, with_grids: bool, switchings: Switchings) -> System:
    borrows = any(in_service(net, table).any() for table in ("xward", "dcline", *CONVERTERS))
    elements, network = system.elements, system.network
    differs = switches is not None or borrows or network.droppable is not None or bool(switchings)
    if not differs and not with_grids:
        return replace(system, islands=None, energised=None)
    net, given = as_served(net, system)
    changes = [after_drop(net, change) if network.droppable else change for change in given]
    opened = [] if switches is None else known_switches(net, switches)
    if opened or switchings:
        changes = [with_switches(change, switchings, opened) for change in changes]
    topology = Topology(net, changes, network.state_of_step)
    is_tie = elements.table == "ext_grid"
    islands = topology.holds((network.zone_of_bus >= 0)[network.state_of_step], np.arange(len(net.bus)))
    if switches is not None:
        islands &= ~topology.holds(is_tie & elements.available, elements.bus)
        if not (islands & topology.holds(elements.available, elements.bus)).any():
            message = f"opening {system.names.listed('switch', opened)} cuts nothing off from the ext_grids"
            raise_any([bad_option("island_switches", message, "Name every switch that joins the island to the grid")])
    formed = islands & topology.holds(elements.grid_forming & elements.available & ~is_tie, elements.bus)
    if borrows:
        fed = formed | (topology.holds(is_tie & elements.available, elements.bus) & (switches is not None))
        adapt = partial(_cut_off, _powered_links(topology, fed), _converter_draws(net, network.zone_of_bus[0]))
        topology = Topology(net, changes, network.state_of_step, adapt)
    like = None if differs else network
    energised = topology.network(formed, "ac", like=like).with_usual_limits() if with_grids else None
    energised = energised and without_idle_islands(system, energised, may_be_running(system))
    if energised and energised.runpp:
        formers = elements.bus[elements.grid_forming & elements.available.any(axis=0) & ~is_tie]
        for message in svc_doubts(net, energised, formers, " in an island"):
            warn(message)
    return replace(system, islands=topology.network(islands, "none") if differs else None, energised=energised)


def with_switches(change: Changes, switchings: Switchings, opened: Sequence[Any] = ()) -> Changes:
    closed = pd.Series(dict.fromkeys(opened, 0.0) | {one.switch: float(one.closes) for one in switchings}, dtype=float)
    return change | {("switch", "closed"): closed.combine_first(change.get(("switch", "closed"), closed))}


def _powered_links(topology: Topology, fed: Mask) -> pd.Index:
    """The DC lines whose two ends are always in parts that are `fed`, given as step x part."""
    lines, buses = topology.net.dcline, topology.net.bus.index
    ends = [spread(fed, topology.part_of(buses.get_indexer(lines[f"{end}_bus"])), False) for end in ("from", "to")]
    return lines.index[(ends[0] & ends[1]).all(axis=0)]


def _converter_draws(net: Net, zone_of_bus: Integers) -> pd.DataFrame:
    """As wards: what each VSC takes from its AC bus, if the DC side has loads. That side alone settles it."""
    found = pd.DataFrame(columns=["bus", "ps_mw"])
    tables = [table for table in CONVERTERS if in_service(net, table).any()]
    if tables and in_service(net, "load_dc").any():
        try:
            with quietly():
                pp.runpp(passive := fed_passive_net(net, zone_of_bus), numba=False)
        except pp.LoadflowNotConverged:
            message = "its power in an island cannot be told, since the net's power flow diverges without load"
            raise_any([Problem(tables[0], None, None, message, "Model it as a load or a dcline")])
        found = pd.concat(passive[table][["bus"]].assign(ps_mw=passive[f"res_{table}"]["p_mw"]) for table in tables)
    return found[found["ps_mw"] > 0].assign(qs_mvar=0.0, pz_mw=0.0, qz_mvar=0.0, in_service=True)


def _cut_off(powered: pd.Index, converter_draws: pd.DataFrame, net: Net) -> Net:
    """A view of the net without the power and the Q that came from outside the islands.

    An xward stands for a neighbouring grid, and a VSC for a DC grid of unknown energy, so only what they draw is left.
    A DC line needs supply at both ends, and holds their voltages only if it has reactive limits.
    """
    view = copy.copy(net)
    lines = net.dcline[in_service(net, "dcline")]
    xwards = net.xward[in_service(net, "xward")]
    lines = lines[lines.index.isin(powered)]
    rated = (
        lines[[f"{side}_q_{end}_mvar" for side in ("min", "max") for end in ("from", "to")]]
        .astype(float)
        .notna()
        .all(axis=1)
    )
    wards = [
        net.ward,
        converter_draws,
        xwards[["bus", "pz_mw", "qz_mvar", "in_service"]].assign(
            ps_mw=xwards["ps_mw"].clip(lower=0), qs_mvar=xwards["qs_mvar"].clip(lower=0)
        ),
    ]
    for line in lines[~rated].itertuples():
        sender, receiver = (line.from_bus, line.to_bus) if line.p_mw > 0 else (line.to_bus, line.from_bus)
        delivered_mw = abs(line.p_mw) * (1 - line.loss_percent / 100) - line.loss_mw
        ends = {"bus": [sender, receiver], "ps_mw": [abs(line.p_mw), -delivered_mw], "in_service": True}
        wards.append(pd.DataFrame(ends | dict.fromkeys(("qs_mvar", "pz_mw", "qz_mvar"), 0.0)))
    wards = [frame for frame in wards if len(frame)]
    view["ward"] = pd.concat(wards, ignore_index=True).reindex(columns=net.ward.columns) if wards else net.ward
    view["xward"], view["dcline"] = net.xward.iloc[:0], lines[rated]
    for table in {*CONVERTERS, *DC_SIDE} & set(net):
        view[table] = net[table].iloc[:0]
    return view


def known_switches(net: Net, switches: Any) -> list[Any]:
    named = list(dict.fromkeys(np.atleast_1d(list(switches) if isinstance(switches, set) else switches).tolist()))
    index_of = {name: index for index, name in net.switch["name"].items()}
    raise_any(
        bad_option("island_switches", f"{switch!r} is a name", f"Give its index, {index_of[switch]}")
        if switch in index_of
        else bad_option("island_switches", f"switch {switch!r} is not in the net", "Give indices of net.switch")
        for switch in named
        if switch not in net.switch.index
    )
    return named
