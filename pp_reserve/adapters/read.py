"""A pandapower net and its profiles, turned into a system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.controllers import all_profiles, check_controllers, tap_controllers
from pp_reserve.adapters.elements.branch_limits import check_branch_limits
from pp_reserve.adapters.elements.costs import read_curves
from pp_reserve.adapters.elements.devices import check_shares, read_loads, read_ties
from pp_reserve.adapters.elements.storage import read_storage
from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.elements.tanks import with_tanks
from pp_reserve.adapters.elements.tiers import read_tiers, require_tier
from pp_reserve.adapters.elements.units import read_units
from pp_reserve.adapters.error_history import with_error_history
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.hooks import feature_columns, read_hooks
from pp_reserve.adapters.island_switching import check_switching_times, with_best_switching
from pp_reserve.adapters.misplaced import misplaced_columns
from pp_reserve.adapters.nets import Net, require_net, snapshot
from pp_reserve.adapters.network.doubts import network_doubts
from pp_reserve.adapters.network.droppable import serving, with_fixed_power
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.adapters.network.pf_options import check_options
from pp_reserve.adapters.network.read import read_network
from pp_reserve.adapters.network.trips import require_trippable
from pp_reserve.adapters.products import with_products
from pp_reserve.adapters.profiles.align import Profiles, require_size
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.profiles.library import unused_library
from pp_reserve.adapters.transfers import with_transfers
from pp_reserve.errors import InputError, Problem, bad_option, listed, raise_any, warn
from pp_reserve.features.taps.data import Steering
from pp_reserve.system.devices import Devices, Units
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.forming import with_forming_energy
from pp_reserve.system.horizon import duration
from pp_reserve.system.names import Names
from pp_reserve.system.options import Options
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.system.system import TABLES, System
from pp_reserve.system.tiers import Tiers

PRICES = [("ext_grid", "buy_price_per_mwh"), ("load", "shed_cost_per_mwh")]
PRICES += [("gen", "fuel_price"), ("sgen", "fuel_price"), ("gen", "cost_per_mwh"), ("sgen", "cost_per_mwh")]


@dataclass(frozen=True, eq=False)
class Inputs:
    """A private copy of what the user gave, and the system made of it."""

    net: Net
    profiles: Profiles
    options: Options
    system: System
    followed: Options | None = None  # for a dispatch: those of the plan that it follows
    steering: Steering | None = None
    most_nodes: int | None = None  # of each search for integers, where a plan is only a trial
    automatic_windows: bool = False  # they only save time, so they foresee the peaks and share one gap


def read_inputs(net: Net, profiles: GivenProfiles | Profiles, options: Options, needs_costs: bool = True) -> Inputs:
    """Check everything, raise one error with all faults, and only then warn of what is doubtful."""
    require_net(net)
    with Names(net).in_errors():
        return _read_inputs(net, profiles, options, needs_costs)


def _read_inputs(net: Net, profiles: GivenProfiles | Profiles, options: Options, needs_costs: bool) -> Inputs:
    findings = Findings(options.problems())
    if any(problem.column == "step" for problem in findings.problems):
        raise InputError(findings.problems)
    repeated = [
        Problem(table, None, index, "this index is used twice", "Renumber the rows")
        for table in ("bus", *TABLES)
        for index in net[table].index[net[table].index.duplicated()]
    ]
    if repeated or not len(net.bus):
        raise InputError(repeated or [Problem("bus", None, None, "the net has no bus", "Build the net first")])
    if shared := set.intersection(
        *(set(net[table].get("error_group", pd.Series()).dropna()) - {""} for table in ("load", "sgen"))
    ):
        findings.warnings.append(
            f"The error_group {listed(sorted(map(str, shared)))} has loads and sgens. Each kind errs by itself."
        )
    check_controllers(net, options.taps, findings)
    own = snapshot(net)
    aligned = all_profiles(own, profiles, duration("step", options.step), findings)
    own["controller"] = own.controller.loc[tap_controllers(own).index[: 0 if options.taps == "fixed" else None]]
    require_size(own, len(aligned.horizon))
    findings.warnings += unused_library(net, [aligned])
    system = read_system(own, aligned, options.network, findings)
    if options.default_limits is True:
        system = replace(system, network=system.network.with_usual_limits())
    if needs_costs:
        _check_costs(own, aligned, findings)
    if options.contract and not system.ties.available.any():
        findings.problems.append(bad_option("contract", "the net has no ext_grid in service", "Leave the contract out"))
    raise_any(findings.problems)
    system = with_error_history(own, system, options, findings)
    if options.rules(BranchOutages):
        require_trippable(own, system, options)
    with_grids = options.network == "ac" and (options.covers_islanding or bool(options.ride_through_h))
    if options.priority is not None:
        require_tier(system, options.priority)
        if (tiers := system.feature(Tiers)) and not options.judges_every_tier:
            system = serving(own, system, tiers.up_to(options.priority))
    if with_grids and not options.covers_islanding and (tiers := system.feature(Tiers)) and tiers.is_never_dark.any():
        system = system.with_feature(NeverDark())
    system = with_islands(own, system, options.island_switches, with_grids)
    for feature in read_hooks():
        system = feature.from_system(own, aligned, options, system, findings) or system
        raise_any(findings.problems)
    system = with_products(system, options, findings)
    raise_any(findings.problems)
    if options.rules(BranchOutages):
        system = with_transfers(own, system, options)
    if options.ride_through_h:
        system = with_best_switching(own, system, options)
    options.conditions(system)  # a user's own rule may be at fault
    for message in dict.fromkeys(findings.warnings):
        warn(message)
    return Inputs(own, aligned, options, system)


def read_system(net: Net, profiles: Profiles, mode: str, findings: Findings) -> System:
    curves, buses = read_curves(net, findings), net.bus.index
    tables = {name: Table(net, name, profiles, findings) for name in TABLES}
    groups: list[Any] = [
        with_tanks(
            Units.joined([read_units(tables[name], buses, curves) for name in ("gen", "sgen")]), findings, Names(net)
        ),
        read_storage(tables["storage"], buses, curves),
        read_loads(tables["load"], buses, curves),
        read_ties(tables["ext_grid"], buses, curves),
    ]
    features = tuple(data for own in read_hooks() if (data := own.from_tables(tables)) is not None)
    if tiers := read_tiers(tables["load"], groups[2].critical_share, profiles):
        features += (tiers,)
    for name, table in tables.items():
        table.static.update(column.name for column in feature_columns(name))
        table.report_unread()
    check_shares(net, profiles, findings)
    findings.warnings += misplaced_columns(net)
    check_switching_times(net, profiles, findings)
    check_branch_limits(net, profiles, findings)
    network = read_network(net, profiles, Devices.joined(groups), mode, findings)
    system = System(
        profiles.horizon, groups[0], groups[1], groups[2], groups[3], network, names=Names(net), features=features
    )
    system = with_forming_energy(system.on_network(network))
    system = system if findings.problems else with_fixed_power(net, system)
    check_options(net, system, mode, findings)
    findings.warnings += network_doubts(net, system, mode)
    if mode == "ac" and network.grids:
        _check_set_points(system, findings)
    return system


def _check_costs(net: Net, profiles: Profiles, findings: Findings) -> None:
    has_price = any(
        (table, column) in profiles.frames
        or (column in net[table] and net[table][column].notna().any())
        or any(problem.column == column for problem in findings.problems)
        for table, column in PRICES
    )
    if not (has_price or len(net.poly_cost) or len(net.pwl_cost)):
        remedy = "Set net.ext_grid['buy_price_per_mwh'], or give the units a cost with pandapower.create_poly_cost"
        findings.problems.append(Problem("net", None, None, "it has no costs, so there is nothing to minimise", remedy))


def _check_set_points(system: System, findings: Findings) -> None:
    """runpp refuses two voltages on one bus."""
    elements, network = system.elements, system.network
    holders = np.flatnonzero(~np.isnan(elements.vm_set_pu[0]) & ~elements.schedules_q)
    for state, grid in enumerate(network.grids):
        first_at: dict[int, int] = {}
        for element in holders if grid else ():
            linked_pu = grid.fixed_vm_pu[grid.node_of_bus[elements.bus[element]]]
            runs = (network.state_of_step == state) & elements.available[:, element]
            if (np.abs(elements.vm_set_pu[runs, element] - linked_pu) > 1e-8).any():
                message = "it differs from the set point of a DC line on the same bus"
                findings.problems.append(
                    Problem(elements.table[element], "vm_pu", elements.index[element], message, "Make them equal")
                )
            first = first_at.setdefault(grid.node_of_bus[elements.bus[element]], int(element))
            both = runs & elements.available[:, first]
            if not np.allclose(elements.vm_set_pu[both, element], elements.vm_set_pu[both, first]):
                message = f"it differs from the set point of {elements.names[first]} on the same bus"
                findings.problems.append(
                    Problem(elements.table[element], "vm_pu", elements.index[element], message, "Make them equal")
                )
