"""Which blocks to serve: branch exchange for a first answer, the program for a better one and a bound."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Complexes, Floats, Mask, sum_by, unset_to
from pp_reserve.errors import InfeasibleError, SolverError
from pp_reserve.features.switching.data import Demand, States
from pp_reserve.features.switching.model.choice import Choice, is_affordable
from pp_reserve.features.switching.physics.estimate import Estimator
from pp_reserve.features.switching.physics.exchange import Exchange, radial_start
from pp_reserve.features.switching.study.proof import Proof, prove
from pp_reserve.features.switching.study.site import Site
from pp_reserve.progress import report
from pp_reserve.results.plan import internals
from pp_reserve.system.forming import may_form

# The budgets of work: estimates of the power flow, and proposals for each goal.
FLOWS, PROPOSALS = 2500, 12


def estimator_for(site: Site, injection_mva: Complexes, most_mw: Floats, shares: bool) -> Estimator:
    """Both are step x element. The sources are the elements that have a `most_mw`."""
    elements, circuit = site.system.elements, site.circuit
    node, is_tie = circuit.node_of_bus[elements.bus], elements.table == "ext_grid"
    own = np.flatnonzero(np.nan_to_num(most_mw).any(axis=0))
    own = own[np.lexsort((-elements.rating_mva[own], np.isnan(elements.vm_set_pu[0, own]), ~is_tie[own]))]
    given = sum_by(injection_mva.real, node, len(circuit)) + 1j * sum_by(injection_mva.imag, node, len(circuit))
    return Estimator(
        circuit,
        given + circuit.fixed_mva,
        node[own],
        is_tie[own],
        (may_form(site.system).any(axis=0) | is_tie)[own],
        unset_to(elements.vm_set_pu[:, own], 1.0),
        np.nan_to_num(most_mw[:, own]),
        np.broadcast_to(elements.sn_mva[own], (site.steps, len(own))),
        shares,
    )


@dataclass(frozen=True, eq=False)
class Found:
    states: States
    proof: Proof
    values: Floats  # of each goal, as in `Choice`

    @property
    def holds(self) -> bool:
        return not any(self.proof.causes)


def _least(tried: list[Found | None]) -> Found | None:
    return min(filter(None, tried), key=lambda own: (not own.holds, *own.values.round(6)), default=None)


class Search:
    """`may` is step x block. `gap` is that of the first cost that is not proven least."""

    def __init__(self, site: Site, demand: Demand, may: Mask) -> None:
        self.site, self.demand, self.may, self.gap = site, demand, may, 0.0
        self.cost = demand.hourly_cost(site.switches.blocks) * site.profiles.horizon.step_h
        self.refused: list[str] = []  # why better states were not taken
        self._choice: Choice | None = None
        self._voltage: Complexes | None = None
        self._failed: list[tuple[States, Mask]] = []

    def best(self) -> Found:
        report("searching switch states", 0.1)
        site, switches = self.site, self.site.switches
        best = self._first()
        if not (best and best.holds):
            # All that could overload a grid's connection is cut off, and no island is formed.
            fed = site.on_grid & self.may
            closed = switches.closed & ~switches.isolates & ~np.asarray(fed.any(axis=0))[switches.sides].any(axis=1)
            best = self._proven(States(np.tile(closed, (site.steps, 1)), fed)) or best
        best = best or self._proven(
            States(np.tile(switches.closed & ~switches.isolates, (site.steps, 1)), self.may & False)
        )
        assert best is not None
        unavoidable = [*(self.cost * ~self.may).sum(axis=(1, 2)), 0.0, (switches.isolates & switches.closed).sum()]
        for goal, least in enumerate(unavoidable):
            report("bounding the cost", 0.4 + 0.4 * goal / len(unavoidable))
            if self.gap and goal == len(unavoidable) - 1:
                break  # where the cost is not proven least, a search for fewer moves at that cost is longer still
            best, bound = self._improved(best, goal, least)
            if goal < len(unavoidable) - 1 and not self.gap and self._beats(bound, best.values[goal]):
                self.gap = 1 - max(bound, 0) / best.values[goal]
        return best

    def _first(self) -> Found | None:
        """The best state by power alone. If the energy runs out: one that spares it, or one for as long as it lasts."""
        cost = self.demand.weighted_cost(self.site.switches.blocks).sum(axis=0)
        lavish, most_mw = self._exchanged(cost, None), self._lasting_mw()
        found = self._proven(lavish)
        if found and found.holds and self._beats(0, found.values[-2]):
            # A state that suits the critical load alone may leave no room for the rest.
            roomy = self._exchanged(cost, None, self.demand.mw)
            if (roomy.closed != lavish.closed).any() and (self.cost * ~roomy.live).sum() <= found.values[:-2].sum() * (
                1 + 1e-9
            ):
                found = _least([found, self._proven(roomy)])
        if (found and found.holds) or np.isinf(most_mw).all():
            return found
        tried = [found, self._proven(self._exchanged(cost, most_mw)), self._longest(lavish)]
        if len(self.cost) > 1:
            tried.append(self._longest(self._exchanged(self.cost[0].sum(axis=0), None)))
        return _least(tried)

    def _longest(self, states: States) -> Found | None:
        """By bisection on the step from which the islands are dark."""
        part = self.site.switches.parts(states.closed[0])
        fed, each = np.isin(part, part[self.site.on_grid.all(axis=0)]), np.arange(self.site.steps)[:, None]
        best, holds, fails = None, 0, self.site.steps + 1
        while fails - holds > 1:
            steps = (holds + fails) // 2 if fails <= self.site.steps else self.site.steps
            found = self._proven(States(states.closed, states.live & (fed | (each < steps))))
            best, holds, fails = (found, steps, fails) if found and found.holds else (best, holds, steps)
        return best

    def _lasting_mw(self) -> Floats:
        """By element: what its fuel or its stored energy could keep up to the end."""
        system = self.site.system
        units, storage, hours = system.units, system.storage, self.site.steps * system.horizon.step_h
        found = np.full(len(system.elements), np.inf)
        sharing = np.where(units.tank == "", 1, (units.tank[:, None] == units.tank).sum(axis=1))
        hourly = units.fuel_stock / sharing / np.fmin(hours, units.refuel_every_h) - units.fuel_per_h
        found[: len(units)] = hourly / units.fuel_per_mwh.clip(1e-9)
        usable_mwh = np.nan_to_num(storage.initial_e_mwh - storage.e_min_mwh.max(axis=0))
        found[system.columns("storage")] = usable_mwh * storage.efficiency_discharge / hours
        return unset_to(found, np.inf).clip(0)

    def _beats(self, value: float, best: float) -> bool:
        return bool(value < best * (1 - self.site.options.gap) - 1e-7)

    def _improved(self, best: Found, goal: int, bound: float) -> tuple[Found, float]:
        for _ in range(PROPOSALS * is_affordable(self.site.switchable)):
            if best.holds and not self._beats(bound, best.values[goal]):
                break
            choice = self._program(best, goal)
            is_last = goal == len(best.values) - 1
            proposal = choice.propose(choice.goals[goal], best.states if best.holds else None, bounds=not is_last)
            bound = max(bound, min(proposal.bound, best.values[goal]))
            if proposal.states is None or (best.holds and not self._beats(proposal.value, best.values[goal])):
                break
            if not choice.confirms():
                continue
            found = self._proven(proposal.states)
            if found and found.holds:
                earlier = any(map(self._beats, best.values[:goal], found.values[:goal]))
                if not best.holds or (not earlier and self._beats(found.values[goal], best.values[goal])):
                    best = found
                if not earlier and not self._beats(proposal.value, found.values[goal]):
                    break
                self._failed.append((proposal.states, np.ones(self.site.steps, dtype=bool)))
        return best, bound

    def _program(self, best: Found, goal: int) -> Choice:
        """With all that is known so far."""
        if self._choice is None:
            self._choice = Choice(self.site.switchable, self.may & False, self.may, self.demand)
            if self._voltage is not None:
                self._choice.flows.learn(self._voltage)
        while self._failed:
            self._choice.exclude(*self._failed.pop())
        for earlier, value in zip(self._choice.goals[: goal * best.holds], best.values, strict=False):
            self._choice.cap(earlier, value * (1 + 1e-6) + 1e-7)
        return self._choice

    def _proven(self, states: States) -> Found | None:
        """A state that fails is ruled out: in its own step if that stands alone, and else in this sequence."""
        site, demand, system = self.site, self.demand, self.site.system
        loads, each = slice(len(system.loads)), np.arange(site.steps)
        try:
            proof = prove(site, states, demand.critical_mw[:, loads])
            if any(proof.causes) and any(one.judges_states for one in proof.criteria):
                # A fault or a motor's start may need more sources than the load does.
                everything = {(name, "committable"): (True, False) for name in ("gen", "sgen")}
                proof = self._or_else(site.changed(everything), states, proof)
        except (InfeasibleError, SolverError):
            self._failed.append((states, each >= 0))
            return None
        is_coupled = (
            len(system.storage)
            or np.isfinite(system.units.fuel_stock).any()
            or np.isfinite(system.units.ramp_up_mw_per_min).any()
        )
        failing = np.flatnonzero(proof.causes != "")
        self.refused += list(proof.causes[failing[:1]])
        by_criteria = proof.plan.ok
        for step in failing:
            self._failed.append((states, each >= 0 if is_coupled and not by_criteria else each == step))
        served_mw = internals(proof.plan).dispatch.p_mw[:, system.columns("loads")]
        beyond_mw = demand.mw[:, loads] - np.maximum(served_mw, demand.critical_mw[:, loads])
        rest = (beyond_mw.clip(0) * demand.price_per_mwh[:, loads]).sum() * system.horizon.step_h
        values = [*(self.cost * ~states.live).sum(axis=(1, 2)), rest, site.switches.moves(states.closed).sum()]
        return Found(states, proof, np.array(values))

    def _or_else(self, site: Site, states: States, proof: Proof) -> Proof:
        try:
            other = prove(site, states, self.demand.critical_mw[:, : len(self.site.system.loads)])
        except (InfeasibleError, SolverError):
            return proof
        return proof if any(other.causes) else other

    def _exchanged(self, dark_cost: Floats, lasting_mw: Floats | None, load_mw: Floats | None = None) -> States:
        """One state for all steps, with this load or else the critical."""
        site, system, switches = self.site, self.site.system, self.site.switches
        elements, loads = system.elements, system.columns("loads")
        least_mw, most_mw = system.injection_limits_mw
        most_mw = np.where(least_mw < most_mw, most_mw, np.nan)
        most_mw[:, loads] = np.nan
        most_mw = most_mw if lasting_mw is None else np.minimum(most_mw, lasting_mw)
        given = elements.sign * (np.nan_to_num(elements.p_set_mw) + 1j * elements.q_set_mvar) * elements.available
        load_mw = self.demand.critical_mw if load_mw is None else load_mw
        mw, served_mw = (own[:, : len(system.loads)] for own in (self.demand.mw, load_mw))
        given[:, loads] = np.where(
            mw > 0, -served_mw + 1j * given[:, loads].imag * served_mw / mw.clip(1e-12), given[:, loads]
        )
        estimator = estimator_for(site, given, most_mw, shares=True)

        may, block = np.asarray(self.may.all(axis=0)), site.circuit.block_of_node[estimator.node]
        on_grid = site.on_grid.all(axis=0) & may
        forms = np.isin(np.arange(switches.blocks), block[estimator.forms & ~estimator.is_tie]) & may
        dark_cost = dark_cost * may
        move_cost = np.full(len(switches), dark_cost.min(where=dark_cost > 0, initial=1.0) / (2 * len(switches) + 1))
        banned = switches.barring(~may & self.site.widest.live.any(axis=0))
        search = Exchange(
            banned, estimator, np.arange(site.steps), on_grid, forms, dark_cost, move_cost, switches.closed, FLOWS
        )
        if on_grid.any():  # among states with as many moves, the grid comes before an island
            search.island_cost = move_cost.min(initial=1.0) / (switches.blocks + 1)
        closed = search.best(radial_start(banned, on_grid), max(dark_cost.sum(), 1.0))
        (part, live), estimate = search.live(closed), search.estimate(closed)
        self._voltage, fed = estimate.voltage, np.isin(part, part[on_grid])
        return States(np.tile(closed, (site.steps, 1)), live & (fed | (estimate.excess[:, part] == 0)))
