"""Reconfiguration: the switch states in which a schedule costs least."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.net_tables import FIXED_POWER
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.arrays import Complexes, Floats, Integers, Mask, unset_to
from pp_reserve.errors import UNSOLVED, bad_option, held_warnings, raise_any
from pp_reserve.features.switching.data import States
from pp_reserve.features.switching.model.choice import Choice, is_affordable
from pp_reserve.features.switching.physics.estimate import Estimate
from pp_reserve.features.switching.physics.exchange import PENALTIES, Exchange, radial_start
from pp_reserve.features.switching.study.search import FLOWS, estimator_for
from pp_reserve.features.switching.study.site import Site
from pp_reserve.features.taps.study.ranking import better
from pp_reserve.progress import report
from pp_reserve.results.making import proven
from pp_reserve.results.plan import Plan, internals
from pp_reserve.system.names import Names
from pp_reserve.system.options import Options
from pp_reserve.system.system import TABLES
from pp_reserve.system.voltage_control import references

# The budgets of work: steps that get a search of their own, and proposals of the program.
SEARCHED_STEPS, PROPOSALS = 6, 3


def with_switching(net: Net, profiles: GivenProfiles, options: Options, solve: Callable[[Inputs], Plan]) -> Plan:
    """Each candidate is scheduled with all of the options, and the best of those plans is kept."""
    with Names(net).in_errors():
        site = Site.of(net, profiles, options)
    if not len(switches := site.switches):
        raise_any([bad_option("switching", "no switch is operable", "Set net.switch['operable'] for those that are")])

    def planned(closed: Mask) -> Plan:
        return solve(read_inputs(site.net, site.with_switches(closed), options))

    def tried(best: Plan, closed: Mask) -> Plan:
        try:
            with held_warnings():
                return better(best, planned(closed))
        except UNSOLVED:
            return best

    must, on_grid = site.in_use(*TABLES, *FIXED_POWER), np.asarray(site.on_grid.all(axis=0))
    start = np.tile(radial_start(switches, on_grid, _forming(site)), (site.steps, 1))
    best = planned(start)
    # A set that rests behind its open breaker needs no supply.
    must &= site.in_use("load", "ext_grid", *FIXED_POWER) | _led(site, best, start[0])
    report("searching switch states")
    closed, voltage = _exchanged(site, best, start[0], np.asarray(must.any(axis=0)))
    best = best if (closed == start).all() else tried(best, closed)

    bound, choice = -np.inf, None
    for _ in range(PROPOSALS * is_affordable(site.switchable)):
        if choice is None:
            choice = Choice(site.switchable, must & site.widest.live, site.widest.live)
            choice.flows.learn(voltage)
        report("bounding the cost")
        closed = best["switch", "closed"][switches.index].to_numpy()
        proposal = choice.propose(None, States(closed, _live(site, closed)))
        bound, enough = max(bound, proposal.bound), best.cost - options.gap * abs(best.cost)
        if proposal.states is None or (best.ok and proposal.value >= enough):
            break
        if choice.confirms():
            earlier, best = best, tried(best, proposal.states.closed)
            choice.exclude(proposal.states, np.ones(site.steps, dtype=bool))
            if best is earlier and best.ok and proposal.bound < proposal.value - options.gap * abs(best.cost):
                break
    # The program knows neither moving taps nor what may earn money beside energy, so it is no bound on those.
    elements = site.system.elements
    earns = (elements.reserve_up_price < 0).any() or (elements.reserve_down_price < 0).any()
    is_bound = best.ok and options.taps == "fixed" and not options.extend and not earns
    gap = max(best.cost - bound, 0) / max(abs(best.cost), 1e-9) if is_bound else np.inf
    best.gap = max(best.gap, gap)
    best.status = proven(best.status, best.gap, options.gap)
    return best


def _forming(site: Site) -> Mask:
    elements = site.system.elements
    return np.isin(np.arange(site.switches.blocks), site.block[elements.grid_forming & elements.available.all(axis=0)])


def _led(site: Site, plan: Plan, closed: Mask) -> Mask:
    """By block: in this state, something holds its voltage at some time of the plan."""
    planned, part = internals(plan), site.switches.parts(closed)
    return np.isin(part, part[site.block[references(planned.system, planned.dispatch.on).any(axis=0)]])


def _live(site: Site, closed: Mask) -> Mask:
    return np.array([np.isin(part, part[_forming(site)]) for part in map(site.switches.parts, closed)])


def _exchanged(site: Site, plan: Plan, start: Mask, must: Mask) -> tuple[Mask, Complexes]:
    """With the plan's dispatch: the best state for all steps and for some alone, and then the best path among those."""
    planned, switches, step_h = internals(plan), site.switches, site.profiles.horizon.step_h
    system, dispatch, elements = planned.system, planned.dispatch, planned.system.elements
    leads = references(system, dispatch.on).any(axis=0)
    given = elements.sign * (dispatch.p_mw + 1j * dispatch.q_mvar) * ~leads
    sheds = np.zeros(given.shape, dtype=bool)
    sheds[:, system.columns("loads")] = ~np.isnan(system.loads.shed_cost_per_mwh) & system.loads.available
    given[sheds] = -(elements.p_set_mw + 1j * elements.q_set_mvar)[sheds]
    most_mw = np.where(leads, system.injection_limits_mw[1].clip(1e-9), np.nan)
    estimator = estimator_for(site, given, most_mw, shares=False)
    buses = np.isin(np.arange(len(site.circuit)), site.circuit.node_of_bus)
    by_node = np.zeros((site.steps, len(site.circuit) + 1))
    by_node[:, site.circuit.node_of_bus] = unset_to(plan["bus", "price_per_mwh"].to_numpy(), 0.0)
    price = by_node[:, estimator.node]

    def running_cost(estimate: Estimate, steps: Integers) -> Floats:
        vm_pu = np.abs(estimate.voltage[:, buses])
        deviation = np.abs(vm_pu - 1).max(axis=1, where=vm_pu > 0, initial=0)
        return step_h * ((price[steps] * estimate.source_mw).sum(axis=1) + site.options.voltage_penalty * deviation)

    each, on_grid = np.arange(site.steps), np.asarray(site.on_grid.all(axis=0))
    forms = np.isin(np.arange(switches.blocks), site.block[leads])
    dark_cost = np.where(must & site.widest.live.all(axis=0), np.inf, 0.0)
    search = Exchange(
        switches, estimator, each, on_grid, forms, dark_cost, switches.move_cost, switches.closed, FLOWS, running_cost
    )
    scale = max(abs(plan.cost), switches.move_cost.sum(), 1.0)
    states = [start, search.best(start, scale, PENALTIES[-1:])]
    by_load = np.argsort(given.real.sum(axis=1), kind="stable")
    for step in (
        np.unique(by_load[np.linspace(0, site.steps - 1, SEARCHED_STEPS).astype(int)]) if site.steps > 1 else ()
    ):
        alone = replace(
            search, steps=each[[step]], move_cost=switches.move_cost / site.steps, flows=FLOWS // SEARCHED_STEPS
        )
        states.append(alone.best(states[1], scale, PENALTIES[-1:]))

    estimates, choices = [search.estimate(closed) for closed in states], np.array(states)
    cost = np.array([running_cost(own, each) + PENALTIES[-1] * scale * own.excess.sum(axis=1) for own in estimates]).T
    moving = (choices[:, None] != choices) @ (switches.move_cost + 1e-9 * scale / site.steps)
    total, came_from = (choices != switches.closed) @ switches.move_cost + cost[0], []
    for own in cost[1:]:
        came_from.append((total[:, None] + moving).argmin(axis=0))
        total = (total[:, None] + moving).min(axis=0) + own
    path = [int(total.argmin())]
    for before in came_from[::-1]:
        path.insert(0, int(before[path[0]]))
    return choices[path], np.array([estimates[own].voltage[step] for step, own in enumerate(path)])
