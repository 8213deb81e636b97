"""The set points of many states of the islands, by a policy and the AC power flow."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d

from pp_reserve.arrays import Floats, Integers, Mask, spread
from pp_reserve.physics.islands.commitment import UnitOffers, commitment
from pp_reserve.physics.islands.economic import OptimalFlow, Prices, commitments, least_cost
from pp_reserve.physics.islands.fleet import Fleet
from pp_reserve.physics.islands.policies import ALL_RUN, LEAST_LOSSES, POLICIES, Policy, merit_order
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.physics.rule_based import Level, SteadyState, Task, balanced, island_voltages, rule_based, with_power
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# The slack takes the error of the guess at the losses. Beyond this share of the peak load, the flow is run again.
LOSS_ERROR_SHARE = 0.003
# A MWh from the storage beside one from fuel, where it goes first and last; and one that charges it.
STORAGE_PRICES, CHARGING_PRICE = {"never": 0.5, "without fuel": 10.0}, 0.25


class Asked(NamedTuple):
    """All that a dispatch depends on, by case."""

    step: Integers
    policy: Integers
    sheds: Mask  # where critical load cannot be served whole, a part of it is
    low_mw: Floats  # by member of the fleet, as injections
    high_mw: Floats
    may_run: Mask
    must_run: Mask  # by unit, like the next two
    stays_on: Mask  # it goes on running if the island can take it
    rank: Integers
    forms: Mask  # by storage, like the rest
    kept_mw: Floats  # the most that it gives while anything else can
    share: Floats  # its part in a discharge

    def at(self, cases: Integers) -> Asked:
        return Asked(*(values[cases] for values in self))  # type: ignore[arg-type]

    @classmethod
    def joined(cls, parts: Iterable[Asked]) -> Asked:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class RuleDispatch:
    def __init__(self, run: IslandRun, fleet: Fleet, scale_mw: float) -> None:
        self.run, self.fleet, self.scale_mw, islands = run, fleet, scale_mw, run.islands
        for name in ("live", "fixed_mw", "off_grid", "reactive_range"):
            getattr(islands, name)  # worked out once here, and then only looked up
        least_mw, most_mw = islands.injection_limits_mw
        self.critical_mw = -most_mw[:, islands.columns("loads")].clip(None, 0).sum(axis=1)
        self.critical_mw += islands.fixed_mw.clip(0).sum(axis=1)
        # How far the load, less what must be fed in, falls within the units' minimum up time.
        taken_mw = islands.fixed_mw - islands.by_zone(least_mw * ~np.isin(range(least_mw.shape[1]), fleet.columns))
        ahead = min(int(islands.horizon.steps_in(fleet.units.min_up_h.max(initial=0))), len(taken_mw)) + 1
        self._dip_mw = taken_mw - minimum_filter1d(taken_mw, ahead, axis=0, mode="wrap", origin=-(ahead // 2))
        self._losses = np.full((2, *islands.live.shape), np.nan if run.networked else 0.0)
        self._prices = {name: Prices.of(islands, price, CHARGING_PRICE) for name, price in STORAGE_PRICES.items()}

    def usual_losses(self, steps: Integers) -> Floats:
        """(MW, Mvar) x the shape of the steps x island, with every unit running that may."""
        fleet = self.fleet
        if (new := np.unique(steps[np.isnan(self._losses[0, steps]).any(axis=-1)])).size:
            self._losses[:, new], count = 0.0, len(new)
            low, high = fleet.low_mw[new], fleet.high_mw[new]
            low[:, fleet.of_storage] = 0.0
            may_run, none = self.run.islands.zone[new][:, fleet.columns] >= 0, np.zeros((count, len(fleet.units)), bool)
            stores = may_run[:, fleet.of_storage], high[:, fleet.of_storage], np.tile(fleet.capacity_mwh, (count, 1))
            must_run = may_run[:, fleet.of_units] & ~(fleet.units.committable & np.isnan(fleet.units.p_set_mw[new]))
            asked = Asked(new, np.full(count, ALL_RUN), new < 0, low, high, may_run, must_run, none, 0 * none, *stores)
            task, on, _ = self._task(asked, asked.policy, False, None)
            found = self._flows(task, on, self._losses[:, new], most_flows=1)
            self._losses[:, new] = np.nan_to_num([found.loss_mw, found.loss_mvar])
        return self._losses[:, steps]

    def __call__(
        self, asked: Asked, starts_like: Integers, sheds: bool, most_mw: Floats | None, optimal: OptimalFlow | None
    ) -> tuple[Dispatch, Floats, Integers, Floats]:
        """Also the losses, an Ending and the critical power that is lost. Units start as `starts_like` would."""
        guess = self.usual_losses(asked.step)
        task, on, dark = self._task(asked, starts_like, sheds, most_mw)
        found = self._refined(task, on, asked, guess)
        for number in LEAST_LOSSES:
            if optimal and not sheds and (cases := np.flatnonzero((asked.policy == number) & ~dark.any(axis=1))).size:
                self._optimise(optimal, POLICIES[number], task, asked, found, cases)
        if sheds:  # what could be served goes on, and the rest of such a state does nothing
            idle = spread(dark, task.system.zone, False) | ~found.ok[:, None]
            found.dispatch.p_mw[idle], found.dispatch.on[idle] = 0.0, 0.0
        return found.dispatch, found.loss_mw, *self._judged(task, asked, found, dark, sheds)

    def running(self, asked: Asked, starts_like: Integers) -> Mask:
        return self._running(self.run.islands.at(asked.step), asked, *self._limits_mw(asked), starts_like)[0]

    def _limits_mw(self, asked: Asked) -> tuple[Floats, Floats]:
        low, high = (limit[asked.step] for limit in self.run.islands.injection_limits_mw)
        low[:, self.fleet.columns], high[:, self.fleet.columns] = asked.low_mw, asked.high_mw
        return low, high

    def _task(self, asked: Asked, starts: Integers, sheds: bool, most_mw: Floats | None) -> tuple[Task, Mask, Mask]:
        """Also what runs, and by case x island where nothing of that forms the grid."""
        run, system, (low, high) = self.run, self.run.islands.at(asked.step), self._limits_mw(asked)
        if most_mw is not None:
            low, high = np.fmax(low, np.minimum(-most_mw, high)), np.fmin(high, np.maximum(most_mw, low))
        on, dark = self._running(system, asked, low, high, starts)
        on &= ~(spread(dark, system.zone, False) & sheds)
        low, high = low * on, high * on
        kept_mw = np.minimum(asked.kept_mw, high[:, system.columns("storage")])
        levels = merit_order(system, asked.policy, run.networked, np.minimum(low, high), high, kept_mw, asked.share)
        if sheds:
            high = np.where(system.elements.table == "load", high.clip(0), high)
            levels.append(Level(high))
        # The flow needs a slack in a dark island too. It feeds the bare network there, and is not counted.
        endless = (spread(dark, system.zone, False) & system.elements.grid_forming & sheds) * system.ceiling_mw
        system = system.with_slacks(system.elements.slack & (on | (endless > 0)))
        task = Task(system, levels, low - endless, high + endless, run.q_per_mw[asked.step], self.scale_mw)
        return task, on | (endless > 0), dark

    def _running(self, system: System, asked: Asked, low: Floats, high: Floats, starts: Integers) -> tuple[Mask, Mask]:
        fleet, stores, loss_mw = self.fleet, system.columns("storage"), self._losses[0, asked.step]
        may_run, must_run = system.units.available.copy(), system.units.available.copy()
        rank = np.zeros(may_run.shape, dtype=int)
        may_run[:, fleet.among_units], rank[:, fleet.among_units] = asked.may_run[:, fleet.of_units], asked.rank
        must_run[:, fleet.among_units] = asked.must_run | asked.stays_on
        choice = UnitOffers(
            may_run,
            must_run,
            low,
            high,
            asked.kept_mw,
            (system.fixed_mw + loss_mw) * system.live,
            system.by_zone(low[:, stores] < 0, "storage") > 0,
            self._dip_mw[asked.step] + loss_mw.clip(0),
            rank,
            self.run.needs_forming[asked.step],
            np.where(asked.forms, np.inf, 0.0),
        )
        on = np.zeros(low.shape, dtype=bool)
        for number in np.unique(starts).tolist():
            cases, policy = np.flatnonzero(starts == number), POLICIES[number]
            own = (system, choice) if len(cases) == len(on) else (system.at(cases), choice.at(cases))
            on[cases] = commitment(*own, policy.starts)
            if policy.starts == "cheapest":
                on[cases] = self._cheapest(*own, on[cases], self._prices[policy.charges])
        on[:, stores] &= asked.may_run[:, fleet.of_storage]
        return on, choice.needs_forming & ~formed(system, on, choice.spare_mwh)

    def _cheapest(self, system: System, choice: UnitOffers, by_rule: Mask, prices: Prices) -> Mask:
        """The set of units that costs least. Among equals, and where none will do, the rule's choice stands."""
        units, optional = system.columns("units"), np.zeros(by_rule.shape, dtype=bool)
        optional[:, units] = choice.may_run & ~choice.must_run & (choice.low_mw <= choice.high_mw)[:, units]
        sets, left = commitments(system, optional)
        on = np.vstack([by_rule[None], np.where(optional & ~left, sets[:, None], by_rule)])
        case, high = np.tile(np.arange(len(by_rule)), len(on)), choice.high_mw.copy()
        high[:, system.columns("storage")] = choice.kept_mw
        every, flat = system.at(case), on.reshape(len(case), -1)
        cost, lacking_mw = least_cost(every, prices, flat, choice.low_mw[case], high[case], choice.demand_mw[case])
        dark = choice.needs_forming[case] & ~formed(every, flat, choice.spare_mwh[case])
        cost = np.where(dark | (np.abs(lacking_mw) > 0), np.inf, cost).sum(axis=1).reshape(len(on), -1)
        cost[1:] += RELATIVE_TOLERANCE * self.scale_mw * (1 + (on[1:, :, units] * (1 + choice.rank)).sum(axis=2))
        return np.asarray(on[cost.argmin(axis=0), np.arange(len(by_rule))])

    def _flows(self, task: Task, on: Mask, losses: Floats, **more: int) -> SteadyState:
        """From a guess at the losses, which stands where the islands have no networks."""
        system, zero = task.system, np.zeros(on.shape)
        p_mw, q_mvar = system.elements.sign * task.levels[0].mw, system.elements.q_set_mvar * on
        start = Dispatch(p_mw, q_mvar, zero + np.nan, 1.0 * on, zero, zero, zero)
        if self.run.networked and system.zones:
            return rule_based(task, replace(start, vm_pu=island_voltages(system, on)), losses[0], losses[1], **more)
        return balanced(task, start, losses[0])

    def _refined(self, task: Task, on: Mask, asked: Asked, guess: Floats) -> SteadyState:
        """The error of the guess must not cost the slack much, least of all the energy to form the grid."""
        found, system = self._flows(task, on, guess), task.system
        drained_mw = -found.dispatch.p_mw[:, system.columns("storage")] - asked.kept_mw
        far = (np.abs(found.loss_mw - guess[0]) > LOSS_ERROR_SHARE * self.scale_mw).any(axis=1)
        far |= (drained_mw * system.horizon.step_h > system.storage.forming_e_mwh / 4).any(axis=1) & self.run.networked
        if (again := np.flatnonzero(far & found.ok)).size:
            own, first = task.at(again), found.dispatch.take(again)
            # Its voltages and reactive powers have held once, and mostly do again.
            closer = rule_based(own, with_power(own, first, own.levels[0].mw), found.loss_mw[again])
            found.put(again[closer.ok], closer.take(np.flatnonzero(closer.ok)))
        return found

    def _optimise(
        self, optimal: OptimalFlow, policy: Policy, task: Task, asked: Asked, found: SteadyState, cases: Integers
    ) -> None:
        """Where it holds, the optimal power flow of the same units takes the place of the rules' set points."""
        cases, high = cases[~found.short_mw[cases].any(axis=1) | found.broken[cases]], task.levels[-2].mw
        on = found.dispatch.on[cases] > 0.5
        best = optimal(asked.step[cases], on, task.levels[0].mw[cases], high[cases], self._prices[policy.charges])
        holds = np.asarray(np.isfinite(best.p_mw).all(axis=1))
        found.dispatch.put(cases[holds], best.take(holds))
        found.broken[cases[holds]], found.short_mw[cases[holds]] = False, 0.0

    def _judged(self, task: Task, asked: Asked, found: SteadyState, dark: Mask, sheds: bool) -> tuple[Integers, Floats]:
        system, loads = task.system, task.system.columns("loads")
        stuck = (task.low_mw > task.high_mw + task.tolerance_mw).any(axis=1)  # a ramp keeps it from where it must be
        critical_mw = -self.run.islands.injection_limits_mw[1][asked.step][:, loads].clip(None, 0)
        shed_mw = (critical_mw - found.dispatch.p_mw[:, loads]).clip(0).sum(axis=1) * sheds
        shed_mw += (system.fixed_mw.clip(0) * dark).sum(axis=1)
        is_short = np.asarray((found.short_mw > 0).any(axis=1))
        if (unsure := is_short & found.was_violated & found.broken).any():
            # Where the power would do without the network, the limit that is broken is the cause.
            is_short &= ~unsure | (balanced(task, found.dispatch, 0 * found.loss_mw).short_mw > 0).any(axis=1)
        faults = {
            Ending.DARK: dark.any(axis=1) | self.run.unformed[asked.step],
            Ending.SHORT: is_short | (shed_mw > RELATIVE_TOLERANCE * self.scale_mw),
            Ending.SURPLUS: (found.short_mw < 0).any(axis=1) | stuck,
            Ending.NETWORK: found.broken,
        }
        fault = np.select(list(faults.values()), list(faults), Ending.LASTS)
        return fault, np.where(found.ok & ~stuck & sheds, shed_mw, self.critical_mw[asked.step]) * (fault > 0)
