"""Reading the network: its wiring, the profiles that switch it, and what has supply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import (
    CONVERTERS,
    COSTS,
    DROPPABLE,
    FACTS,
    FIXED_POWER,
    PASSIVE,
    TIER_COLUMNS,
    in_service,
)
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.branches import ANGLE_BAND, OUTAGE_BAND, OUTAGE_LOADING, WITH_ANGLES
from pp_reserve.adapters.network.droppable import read_droppable
from pp_reserve.adapters.network.topology import Changes, Topology, alike
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Integers, Mask, spread
from pp_reserve.errors import InputError, Problem, listed, nearest, raise_any
from pp_reserve.system.devices import Devices
from pp_reserve.system.names import Names
from pp_reserve.system.system import TABLES, Network

BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
RATINGS = ("max_loading_percent", "in_ka", *OUTAGE_LOADING)
LIMITS = ("min_vm_pu", "max_vm_pu", "max_loading_percent", *OUTAGE_BAND, *OUTAGE_LOADING)
# By column: the only tables on which it may have a profile without being in the net.
VARYING_ON = {"critical_share": DROPPABLE} | dict.fromkeys(ANGLE_BAND, WITH_ANGLES)


def read_network(net: Net, profiles: Profiles, elements: Devices, mode: str, findings: Findings) -> Network:
    _check_wiring(net, mode, findings)
    topology = Topology(net, *_switching_states(net, profiles, findings))
    live = _supplied(topology, profiles, elements, mode, findings)
    network = topology.network(live, mode, convert=not findings.problems)
    return network if findings.problems else replace(network, droppable=read_droppable(net, network.changes))


def _check_wiring(net: Net, mode: str, findings: Findings) -> None:
    broken = []
    for table in (*PASSIVE, *FIXED_POWER, *FACTS):
        for column in set(BUS_COLUMNS) & set(net[table].columns) if len(net.get(table, ())) else ():
            for index, bus in net[table][column][~net[table][column].isin(net.bus.index)].items():
                broken.append(Problem(table, column, index, f"bus {bus} is not in the net", "Connect it to a bus"))
    if broken:
        raise InputError(findings.problems + broken)
    for table in FACTS:
        if mode != "ac" and ("vsc" in table or (table, mode) == ("tcsc", "dc")):
            for index in net[table].index[in_service(net, table)] if table in net else ():
                message = "only the AC power flow can tell its active power"
                findings.problems.append(Problem(table, None, index, message, 'Use network="ac"'))
    converters = [(table, net[table][in_service(net, table)]) for table in CONVERTERS if len(net.get(table, ()))]
    remedy = "Model the link as a dcline, and give the zone behind it a slack gen or an ext_grid"
    raise_any(
        Problem(table, "control_mode_ac", index, "a converter that is its zone's slack cannot be scheduled for", remedy)
        for table, rows in converters
        for index in rows.index[rows.get("control_mode_ac", pd.Series("", rows.index)) == "slack"]
    )


def _switching_states(net: Net, profiles: Profiles, findings: Findings) -> tuple[list[Changes], Integers]:
    """Profiles outside the five element tables change the grid itself: one state for each set of their values."""
    frames = {}
    for (table, column), frame in profiles.frames.items():
        if table in TABLES:
            continue
        numeric = [
            name for name, dtype in net[table].dtypes.items() if dtype.kind in "fiub" and name not in BUS_COLUMNS
        ]
        if table in COSTS:
            remedy = "For a price that varies, give the ext_grid a buy_price_per_mwh profile"
            findings.problems.append(Problem(table, column, frame.columns[0], "it cannot vary in time", remedy))
        elif column in RATINGS and (shut := frame.columns[(frame <= 0).any()]).size:
            remedy = "To stop the flow, give it an in_service or closed profile instead"
            findings.problems.append(Problem(table, column, shut[0], "its profile falls to 0", remedy))
        elif table in DROPPABLE and column in ("drop_delay_s", *TIER_COLUMNS):
            findings.problems.append(
                Problem(table, column, frame.columns[0], "it cannot vary in time", "Set it in the net")
            )
        elif column in numeric or column in LIMITS or table in VARYING_ON.get(column, ()):
            frames[table, column] = frame
        else:
            problem = Problem(table, column, frame.columns[0], "no such number is known", nearest(column, numeric))
            findings.problems.append(problem)
    first, state = alike(np.hstack([np.zeros((len(profiles.horizon), 1)), *frames.values()]))
    return [{key: frame.iloc[step] for key, frame in frames.items()} for step in first], state


def _supplied(topology: Topology, profiles: Profiles, devices: Devices, mode: str, findings: Findings) -> Mask:
    """Step x part: whether it is live. Load without supply is an error; other cut-off elements get a warning."""
    net, part, switching = topology.net, topology.part, topology.switching
    element_part = topology.part_of(devices.bus)

    def holds(elements: Mask) -> Mask:
        return topology.holds(elements, devices.bus)

    fixed = np.array([_buses_with_fixed_power(variant) for variant in topology.variants])
    has_fixed = topology.holds(fixed[switching], np.arange(len(net.bus)))
    is_load, is_tie = devices.table == "load", devices.table == "ext_grid"
    source = (
        holds(~is_load & devices.available.any(axis=0))
        if mode == "none"
        else holds(devices.grid_forming & devices.available)
    )
    live = holds((is_tie | devices.slack) & devices.available) | (
        source & (has_fixed | holds(devices.available & (devices.sign < 0)))
    )

    dark = (
        ~spread(live, element_part, False) & devices.available & ((devices.p_set_mw != 0) | np.isnan(devices.p_set_mw))
    )
    unserved = dark & is_load & (element_part >= 0)
    remedy = "Close the switch that feeds it, give its zone an ext_grid or an element with grid_forming=True"
    remedy += ", or take it out of service"
    names = Names(net)
    for place in np.flatnonzero(unserved.any(axis=0)):
        when = "" if unserved[:, place].all() else f" at {profiles.horizon.times[unserved[:, place].argmax()]}"
        message = f"{names.of('bus', net.bus.index[devices.bus[place]])} has no supply{when}"
        findings.problems.append(Problem("load", "bus", devices.index[place], message, remedy))
    stranded = fixed[switching] & (part >= 0)[switching] & ~spread(live, part[switching], False)
    for bus in net.bus.index[stranded.any(axis=0)]:
        message = "it has a motor, ward, DC line or asymmetric element, but no supply"
        findings.problems.append(Problem("bus", None, bus, message, remedy))
    if (idle := (dark & ~unserved).any(axis=0)).any():
        findings.warnings.append(
            f"{listed(names.each(np.array(devices.names)[idle]))}: cut off from all supply, and so planned at 0 MW."
        )
    # A step may be dark on purpose, with all of its elements put out of service by their profiles.
    meant = ~devices.available.any(axis=1) & any(column == "in_service" for _, column in profiles.frames)
    if not (lit := live.any(axis=1) | meant).all() and not findings.problems:
        message = f"nothing is supplied at {profiles.horizon.times[lit.argmin()]}"
        findings.problems.append(Problem("net", None, None, message, "Add an ext_grid, or a gen and a load"))
    return live


def _buses_with_fixed_power(net: Net) -> Mask:
    ends = [(table, "bus") for table in FIXED_POWER] + [("dcline", "from_bus"), ("dcline", "to_bus")]
    buses = [net[table][column].to_numpy()[in_service(net, table)] for table, column in ends if len(net[table])]
    return np.isin(net.bus.index, np.concatenate([[], *buses]))
