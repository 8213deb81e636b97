"""A site as a restoration may run it, and what its load is worth."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import DROPPABLE
from pp_reserve.arrays import Floats, Mask, unset_to
from pp_reserve.features.switching.data import Demand
from pp_reserve.features.switching.study.site import Site
from pp_reserve.system.phases import PHASES
from pp_reserve.system.tiers import FIRST, Tiers

# Assumed, for a net in which no load has a shed_cost_per_mwh.
USUAL_SHED_COST_PER_MWH = 10_000.0
# Assumed, on each p.u. of deviation and MW of load. Without it, an island would save losses by its highest voltage.
VOLTAGE_PRICE_PER_MWH = 100.0


def read_demand(site: Site) -> Demand:
    """A load without a price counts as much as the dearest."""
    findings, loads = Findings(), site.system.loads
    load, motor, uneven, ward = tables = [site.table(name, findings) for name in ("load", *DROPPABLE, "ward")]
    motor_mw = motor.series("pn_mech_mw", 0.0) * motor.series("loading_percent", 100.0)
    drawn = [
        unset_to(loads.p_set_mw, loads.p_min_mw),
        motor_mw / motor.series("efficiency_percent", 100.0) * motor.series("scaling", 1.0),
        sum(uneven.series(f"p_{phase}_mw", 0.0) for phase in PHASES) * uneven.series("scaling", 1.0),
        ward.series("ps_mw", 0.0) + ward.series("pz_mw", 0.0),
    ]
    mw = np.hstack([np.clip(own, 0, None) * table.available for own, table in zip(drawn, tables, strict=True)])
    # Nothing can shed a motor by degrees, so one that is not critical is dropped only where no grid is left.
    no_grid = not site.on_grid.any()
    shares = [np.where(np.isnan(loads.p_set_mw), 1.0, loads.critical_share)]
    shares += [table.series("critical_share", 1.0) if no_grid else table.each_step(1.0) for table in (motor, uneven)]

    def for_all(values: Floats, otherwise: float) -> Floats:
        found = np.full((*values.shape[:-1], mw.shape[1]), otherwise)
        found[..., : values.shape[-1]] = values
        return found

    price = for_all(load.series("shed_cost_per_mwh"), np.nan)
    factor, minutes = load.value("cold_load_factor", low=1), load.value("cold_load_min", low=0)
    remedy = "Give the minutes for which the load draws more"
    load.refuse((factor > 1) & np.isnan(minutes), "cold_load_min", "it is not set, but cold_load_factor is", remedy)
    findings.tell()
    tiers = site.system.feature(Tiers)
    return Demand(
        table=np.concatenate([table.each(table.name).astype(object) for table in tables]),
        index=np.concatenate([table.frame.index.to_numpy(dtype=object) for table in tables]),
        block=np.concatenate([site.block_of(table.name) for table in tables]),
        mw=mw,
        critical_mw=mw * for_all(np.hstack(shares), 1.0),
        price_per_mwh=unset_to(price, USUAL_SHED_COST_PER_MWH if np.isnan(price).all() else float(np.nanmax(price))),
        priority=for_all(1.0 * tiers.priority if tiers else np.zeros(0), FIRST).astype(int),
        max_interruption_s=for_all(tiers.max_interruption_s if tiers else np.zeros(0), np.nan),
        cold_load_factor=for_all(unset_to(factor, 1.0), 1.0),
        cold_load_min=for_all(unset_to(minutes, 0.0) * (factor > 1), 0.0),
    )


def in_emergency(site: Site, demand: Demand) -> Site:
    """As in an island: standby sets may run, every unit with a range may move or stop, and storage may run down."""
    system, horizon = site.system, site.profiles.horizon
    units, storage = system.units, system.storage
    changes: dict[tuple[str, str], tuple[Any, Any]] = {}
    started = (np.arange(site.steps)[:, None] + 1) * horizon.step_h * 60 > start_delays_min(site)[: len(units)]
    for name in ("gen", "sgen"):
        own = units.table == name
        moves = (((units.p_min_mw < units.p_max_mw) | np.isnan(units.p_set_mw)).any(axis=0) | units.standby)[
            own
        ] & ~units.renewable[own]
        flags = {"controllable": True, "standby_only": False}
        changes |= {(name, column): (moves, value) for column, value in flags.items()}
        changes |= {(name, column): (True, np.nan) for column in ("initial_p_mw", "min_up_h", "shutdown_p_mw")}
        changes[name, "committable"] = moves & np.isfinite(units.p_max_mw[:, own]).all(axis=0), True
        changes[name, "p_mw"] = moves, 0.0
        changes[name, "in_service"] = ~started[0, own], site.table(name).available & started[:, own]
    slack = units.slack[units.table == "gen"]
    changes |= {("gen", "slack"): (slack, False), ("gen", "grid_forming"): (slack, True)}

    moves = (np.isnan(storage.p_set_mw) | ~np.isnan(storage.reserve_up_price)).any(axis=0)
    moves &= ~np.isnan(storage.initial_e_mwh)
    changes |= {("storage", "controllable"): (True, moves), ("storage", "p_mw"): (True, 0.0)}
    changes |= {("storage", column): (True, np.nan) for column in ("final_soc_percent", "initial_p_mw")}
    changes["storage", "final_price_per_mwh"] = True, 0.0
    changes["storage", "grid_forming"] = ~moves, False
    changes["storage", "min_e_mwh"] = True, np.fmin(storage.island_e_min_mwh, storage.initial_e_mwh)

    is_load = demand.table == "load"
    sheds = (demand.critical_mw < demand.mw)[:, is_load].any(axis=0)
    changes["load", "shed_cost_per_mwh"] = True, np.where(sheds, demand.price_per_mwh[:, is_load], np.nan)
    for name in DROPPABLE:
        own = demand.table == name
        share = np.divide(demand.critical_mw, demand.mw, out=np.ones(demand.mw.shape), where=demand.mw > 0)[:, own]
        changes[name, "scaling"] = (share < 1).any(axis=0), site.table(name).series("scaling", 1.0) * share
        changes[name, "critical_share"] = share.any(axis=0), np.nan
    options = replace(site.options, voltage_penalty=VOLTAGE_PRICE_PER_MWH * system.scale_mw * (not site.on_grid.any()))
    return replace(site.changed(changes), options=options)


def start_delays_min(site: Site) -> Floats:
    """By element. A unit that runs when the outage comes has none."""
    found = np.zeros(len(site.system.elements))
    found[: len(site.system.units)] = site.system.units.startup_time_min * rests(site)[: len(site.system.units)]
    return found


def rests(site: Site) -> Mask:
    """By element: a unit that is not known to run when the outage comes."""
    units, found = site.system.units, np.zeros(len(site.system.elements), dtype=bool)
    found[: len(units)] = units.standby | (units.committable & ~(units.initial_on_h > 0))
    return found
