"""The longest that any dispatch could keep an island going, so that a "no" is proven and no search is spent on it."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.physics.flow.least_draw import lacks_power
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.economic import OptimalFlow, Prices, commitments, fuel_prices, least_cost, mwh_per_fuel
from pp_reserve.physics.islands.energy_bound import energy_bound
from pp_reserve.system.forming import formed
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.system import Sizes
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

# At a low voltage, shunts and voltage-dependent loads draw at most this share less than at 1 p.u.
VOLTAGE_RELIEF = 0.2
# An optimal power flow may end this share above its optimum.
OPTIMALITY_GAP = 1e-4
MOST_CELLS = 1_000_000


class Bound:
    """In each step an island draws at least so much from its fuel and storage, taken as one reservoir.

    That least draw is an economic dispatch, and the same from whichever start the step is reached.
    """

    def __init__(self, book: DispatchBook) -> None:
        self.book, islands = book, book.run.islands
        self.islands, units, storage, network = islands, islands.units, islands.storage, islands.network
        optional = np.zeros(islands.zone.shape, dtype=bool)
        optional[:, : len(units)] = units.committable & np.isnan(units.p_set_mw) & units.available
        self.optional, (self.sets, self.relaxed) = optional, commitments(islands, optional)
        # Storage is worth the fuel that it spares: at the margin, or with a unit's running at full load too.
        per_mwh, per_h = fuel_prices(islands)
        dearest = (per_mwh + per_h / units.p_max_mw.max(axis=0).clip(1e-12)).max(initial=1.0)
        self.worths = list(dict.fromkeys([1.0, dearest if len(storage) else 1.0]))
        self.draw_mw = np.full((len(self.worths), len(self.sets), *islands.live.shape), np.nan)
        self.flown = np.zeros(self.draw_mw.shape[:-1], dtype=bool)

        varying = np.zeros((len(network.zone_of_bus), islands.zones))
        for state, grid in enumerate(network.grids):
            varying[state] = 0 if grid is None else np.abs(grid.shunt_mw).sum()
        varying = varying[network.state_of_step]
        if network.runpp or islands.loads.depend_on_voltage:
            varying = varying + np.abs(islands.by_zone(islands.loads.p_max_mw, "loads")) + np.abs(islands.fixed_mw)
        self.relief_mw = VOLTAGE_RELIEF * varying * book.run.networked

    def most_hours(
        self, run: IslandRun, starts: Starts, optimal: OptimalFlow | None = None, pooled: bool = False
    ) -> Floats:
        """By start; infinite where it may last to the run's end.

        With `optimal`, the network and its losses count. A `pooled` bound holds for every emptier start too.
        """
        steps, begin_h = run.steps(starts.boundary), run.start_h - run.start_h[0]
        most_h = np.where(run.unformed[steps], begin_h, np.inf).min(axis=1)
        most_h[_stays_dark(run, starts)] = 0.0
        for number in range(len(self.worths)):
            if (rows := np.flatnonzero(most_h > 0 if optimal is None else np.isinf(most_h))).size:
                draw_mw = self._least_draw_mw(number, np.unique(steps[rows]), optimal)
                most_h[rows] = np.minimum(most_h[rows], self._until_empty_h(run, starts[rows], number, draw_mw))
        rows, size = np.flatnonzero(np.isinf(most_h)), MOST_CELLS // (len(run) * len(self.islands.elements)) + 1
        for own in (rows[first : first + size] for first in range(0, len(rows) * (not (optimal or pooled)), size)):
            most_h[own[self._lacks(run, starts[own])]] = run.length_h.sum() - INSTANT_H
        return most_h

    def _prices(self, number: int) -> Prices:
        storage, worth = self.islands.storage, self.worths[number]
        found = Prices.of(self.islands, worth, worth * storage.efficiency_charge * storage.efficiency_discharge)
        return found._replace(running=found.running * ~self.relaxed)

    def _cases(self, sets: Integers, steps: Integers) -> tuple[Mask, Floats, Floats]:
        """What runs, and its range. A unit that is not enumerated may give anything up to its maximum."""
        low, high = (limit[steps] for limit in self.islands.injection_limits_mw)
        on = (self.islands.zone[steps] >= 0) & (self.sets[sets] | ~self.optional[steps])
        return on, np.where(self.relaxed, low.clip(None, 0), low) * on, high * on

    def _least_draw_mw(self, number: int, steps: Integers, optimal: OptimalFlow | None) -> Floats:
        """Step x island, for these steps. Sets of units get their power flow for as long as one could be the best."""
        islands, draw_mw, flown, prices = self.islands, self.draw_mw[number], self.flown[number], self._prices(number)
        if (new := steps[np.isnan(draw_mw[0, steps]).any(axis=1)]).size:
            system, needs_forming = islands.at(new), self.book.run.needs_forming[new]
            demand_mw, spare_mwh = (system.fixed_mw - self.relief_mw[new]) * system.live, np.array(np.inf)
            for own in range(len(self.sets)):
                on, low, high = self._cases(np.full(len(new), own), new)
                cost, lacking_mw = least_cost(system, prices, on, low, high, demand_mw)
                fails = lacking_mw > RELATIVE_TOLERANCE * self.book.scale_mw
                if self.book.run.networked:
                    q_mvar, q_per_mw = system.elements.q_set_mvar, self.book.run.q_per_mw[new]
                    fails |= lacks_power(system, on, (low, high), q_mvar, q_per_mw, self.book.scale_mw)
                draw_mw[own, new] = np.where(fails | (needs_forming & ~formed(system, on, spare_mwh)), np.inf, cost)
        while True:
            # Among equals the one with the most units, which is the likeliest to hold.
            best = len(self.sets) - 1 - draw_mw[::-1, steps].sum(axis=2).argmin(axis=0)
            untried = ~flown[best, steps] & np.isfinite(draw_mw[best, steps]).all(axis=1)
            if optimal is None or not untried.any():
                break
            sets, at = best[untried], steps[untried]
            on, low, high = self._cases(sets, at)
            p_mw = optimal(at, on, low, high, prices).p_mw
            cost = prices.cost(islands.at(at), islands.elements.sign * np.nan_to_num(p_mw, posinf=0), on)
            cost = np.where(
                np.isfinite(p_mw).all(axis=1, keepdims=True), cost - OPTIMALITY_GAP * np.abs(cost), p_mw[:, :1]
            )
            draw_mw[sets, at], flown[sets, at] = np.fmax(draw_mw[sets, at], cost), True
        found = np.zeros(islands.live.shape)
        found[steps] = draw_mw[best, steps]
        return found

    def _until_empty_h(self, run: IslandRun, starts: Starts, number: int, draw_mw: Floats) -> Floats:
        """Of each island's reservoir, and of the one of all together, since they may share a tank."""
        islands, storage, tanks, steps = self.islands, self.islands.storage, run.tanks, run.steps(starts.boundary)
        home = islands.zone.max(axis=0)
        inside, draw_mw = np.ones((len(home), 1)), np.hstack([draw_mw.sum(axis=1, keepdims=True), draw_mw])
        if islands.zones > 1 and ((islands.zone == home) | (islands.zone < 0)).all():
            inside = np.hstack([inside, home[:, None] == np.arange(islands.zones)])
        fuel_mwh = np.nan_to_num(tanks.stock, posinf=0) * mwh_per_fuel(islands)
        by_tank = fuel_mwh[:, None] * (tanks.feeds.T @ inside[: len(islands.units)] > 0)
        floor, top = run.energy_limits_mwh(starts)
        worth = self.worths[number] * storage.efficiency_discharge * np.isnan(storage.p_set_mw).any(axis=0)
        level, capacity = (
            by_tank.sum(axis=0)
            + np.nan_to_num(worth * (e_mwh - floor.min(axis=1))) @ inside[islands.columns("storage")]
            for e_mwh in (starts.e_mwh, top.max(axis=1))
        )
        found, filled = np.full(len(starts), np.inf), np.diff(tanks.deliveries(run.start_h), axis=0, prepend=0) > 0
        tolerance = RELATIVE_TOLERANCE * (self.book.scale_mw + capacity)
        for subinterval, length_h in enumerate(run.length_h):
            level = np.minimum(level + filled[subinterval] @ by_tank, capacity)
            drawn_mw = draw_mw[steps[:, subinterval], : inside.shape[1]]
            with np.errstate(divide="ignore", invalid="ignore"):
                lasts_h = np.where(drawn_mw * length_h > level + tolerance, (level / drawn_mw).clip(0), np.inf)
            found = np.fmin(found, lasts_h.min(axis=1) + run.start_h[subinterval] - run.start_h[0])
            level = (level - drawn_mw * length_h).clip(-tolerance)
        return found

    def _lacks(self, run: IslandRun, starts: Starts) -> Mask:
        """With each store's own power and each unit's start: whether there is too little, or a surplus."""
        islands, steps, found = self.islands, run.steps(starts.boundary), np.zeros(len(starts), dtype=bool)
        # Losses can take a surplus too, though hardly three times as much as they do by themselves.
        most_loss_mw = self.relief_mw[steps] + 3 * self.book.rules.usual_losses(steps)[0].clip(0)
        for island in np.flatnonzero(islands.live.any(axis=0)).tolist():
            for side, loss_mw in ((1, -self.relief_mw[steps]), (-1, most_loss_mw)):
                bound = energy_bound(run, starts, loss_mw[..., island], island, side, Sizes.full(islands), proof=True)
                found |= bound.lacking_mwh > RELATIVE_TOLERANCE * self.book.scale_mw
        return found


def _stays_dark(run: IslandRun, starts: Starts) -> Mask:
    """Whether nothing could form the grid in the first sub-interval."""
    steps = run.steps(starts.boundary)[:, 0]
    islands, units = run.islands.at(steps), run.islands.units
    on = np.ones(islands.zone.shape)
    on[:, : len(units)] = starts.on | ~units.committable | (units.startup_time_min / 60 <= run.start_h[0] + INSTANT_H)
    spare_mwh = np.nan_to_num(starts.e_mwh - run.energy_limits_mwh(starts)[0][:, 0])
    return np.asarray((run.needs_forming[steps] & ~formed(islands, on, spare_mwh)).any(axis=1))
