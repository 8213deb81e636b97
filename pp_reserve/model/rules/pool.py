"""Reserve: each element's offer, each zone's pool, and the conditions that the rules put on the pool."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from pp_reserve.arrays import Expressions, Floats, Terms
from pp_reserve.model.devices.clusters import Cluster, any_running
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import is_variable
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.rules.conditions import ISLANDING, Condition, Event, applies
from pp_reserve.system.system import Dispatch, System

# With more outages than this, each is added only once a solution fails it.
EAGER_OUTAGES = 8
# The corners of the polygon inside the optimal split's curve, as one tail's share of the risk.
TAIL_SHARES = np.array([0.5, 0.6, 0.7, 0.79, 0.87, 0.93, 0.97, 0.991, 0.999])


def add_offers(op: Operation, shares: Operation | None = None) -> None:
    """The variables, limited by ramp x response time. Each device module adds its own further limits."""
    program, elements, dispatch = op.program, op.system.elements, op.dispatch
    for name, offers, price, ramp in (
        ("reserve_up_mw", op.offers_up, elements.reserve_up_price, elements.ramp_up_mw_per_min),
        ("reserve_down_mw", op.offers_down, elements.reserve_down_price, elements.ramp_down_mw_per_min),
    ):
        offers[:] = elements.available & ~np.isnan(price)
        most = ramp * op.options.response_min
        reserve = getattr(dispatch, name)
        reserve[:] = program.variables(f"offered_{name}", 0, np.where(price < 0, op.limited(most), most), offers)
        op.pay_hourly(np.where(offers, price, 0), reserve)
        if shares:
            theirs = getattr(shares.dispatch, name)
            where = offers | is_variable(theirs)
            program.equal("shared_reserve", reserve[where], theirs[where])


def spare(system: System, dispatch: Dispatch, up: Terms, down: Terms, event: Event) -> tuple[Terms, Terms]:
    """Step x zone: U - need and D + need, given the pools of the zones in which the event counts."""
    if event == ISLANDING:
        system = at_islanding(system)
        islands, injected = system.islanded, system.elements.sign * dispatch.p_mw
        if system.islands is None:
            ties = system.columns("ties")
            need = system.by_zone(dispatch.p_mw[:, ties], "ties")
            up = up - system.by_zone(dispatch.reserve_up_mw[:, ties], "ties")
            down = down - system.by_zone(dispatch.reserve_down_mw[:, ties], "ties")
        else:
            need = islands.fixed_mw - islands.by_zone(injected)
        dropped = 1 - kept_share(system)
        need = need + islands.by_zone(np.where(dropped > 0, injected, 0.0) * dropped)
        return up - need, down + need
    up, down = up.copy(), down.copy()
    if (unit := event.lost) is not None:
        steps = np.flatnonzero(system.zone[:, unit] >= 0)
        injected = float(system.elements.sign[unit]) * dispatch.p_mw[steps, unit]
        up[steps, system.zone[steps, unit]] -= dispatch.reserve_up_mw[steps, unit] + injected
        down[steps, system.zone[steps, unit]] -= dispatch.reserve_down_mw[steps, unit] - injected
    return up, down


def _least_up_mw(condition: Condition) -> Floats:
    """Step x zone: the up reserve that must be left, even if that tail takes the whole risk."""
    if condition.probability is None or condition.sigma_mw is None:
        return condition.up_mw
    return np.asarray(ndtri(condition.probability) * condition.sigma_mw)


class Pool:
    """Each zone's total reserve, and the conditions on it."""

    def __init__(self, op: Operation, conditions: list[Condition], clusters: list[Cluster]) -> None:
        program, self.op = op.program, op
        (self.up, self.down), op.pools = self._add_pools(op.system)
        first = at_islanding(op.system)
        islanded: tuple[Any, Any] = self._add_pools(first.islanded) if first.islands else (None, None)
        self.islands, self.island_rows = islanded
        at_once = {None, *(unit for cluster in clusters for unit in cluster.units.tolist())}
        outages = [condition for condition in conditions if condition.event.lost not in at_once]
        self.waiting = outages if len(outages) > EAGER_OUTAGES else []
        shortfalls = {condition: self.require(condition) for condition in conditions if condition not in self.waiting}
        for cluster in clusters:
            self._cover_one_of(cluster, shortfalls)
        if self.waiting:
            dispatch = op.dispatch
            self.read = [
                program.linear(terms)
                for terms in (dispatch.p_mw, dispatch.reserve_up_mw, dispatch.reserve_down_mw, self.up, self.down)
            ]
            program.generators.append(self)
            program.learns_from_relaxation.append(self)

    def _add_pools(self, system: System) -> tuple[list[Expressions], list[Rows]]:
        program, dispatch, live = self.op.program, self.op.dispatch, system.live
        pools = [program.variables(name, -np.inf, np.inf, live) for name in ("pool_up_mw", "pool_down_mw")]
        offers = system.by_zone(dispatch.reserve_up_mw), system.by_zone(dispatch.reserve_down_mw)
        return pools, [
            program.equal("pool", total[live], pool[live]) for total, pool in zip(offers, pools, strict=True)
        ]

    def require(
        self, condition: Condition, more_up_mw: Terms | float = 0.0, more_down_mw: Terms | float = 0.0
    ) -> Expressions:
        """The margins are widened by the two amounts, which may be expressions. Returns the shortfall of up reserve."""
        program, system = self.op.program, self.op.system
        where = applies(system, condition.event)
        if condition.event == ISLANDING and self.op.island_floor:
            more_up_mw = more_up_mw + system.islanded.by_zone(self.op.island_floor.lost_mw, "storage")
        up, down = self.islands if self.islands and condition.event == ISLANDING else (self.up, self.down)
        left, shortfalls = [], []
        for side, margin, asked, extra_mw in zip(
            ("up", "down"),
            spare(system, self.op.dispatch, up, down, condition.event),
            (condition.up_mw, condition.down_mw),
            (more_up_mw, more_down_mw),
            strict=True,
        ):
            marked = where & np.isfinite(asked)
            shortfalls.append(program.slacks(f"shortfall_{side}_mw", marked, Rank.RESERVE, condition.weight))
            left.append(margin - extra_mw + shortfalls[-1])
            if condition.probability is None:
                program.at_most(f"condition_{side}", -left[-1][marked], -asked[marked])
        if condition.probability is not None and condition.sigma_mw is not None:
            self._require_sufficiency(left[0][where], left[1][where], condition.probability, condition.sigma_mw[where])
        return shortfalls[0]

    def _cover_one_of(self, cluster: Cluster, shortfalls: dict[Condition, Expressions]) -> None:
        """The outages of its members imply that, while any runs, a whole unit can be spared.

        Without this row, twelve units that are each a third on would lose only a third of one.
        """
        op, system, units = self.op, self.op.system, cluster.units
        by_unit = {own.event.lost: own for own in sorted(shortfalls, key=lambda own: _least_up_mw(own).max())}
        if not by_unit.keys() >= set(units.tolist()):
            return
        members, own = cluster.members(system), op.dispatch
        places = np.arange(len(members)), np.where(members, system.zone, -1).max(axis=1)
        asked = np.min([_least_up_mw(by_unit[unit])[places] for unit in units], axis=0)
        steps, size_mw = (places[1] >= 0) & np.isfinite(asked), system.elements.p_max_mw
        unoffered = np.full(members.shape, 0.0, dtype=object)
        unoffered[members] = size_mw[members] * own.on[members] - own.p_mw[members] - own.reserve_up_mw[members]
        lost_mw = size_mw.min(axis=1, where=members, initial=system.ceiling_mw) * any_running(op, members)
        left = self.up[places] + unoffered[:, units].sum(axis=1) - lost_mw
        left += sum(shortfalls[by_unit[unit]][places] for unit in units)
        op.program.at_most("cluster_outage", -left[steps], -asked[steps])

    def _require_sufficiency(self, up: Expressions, down: Expressions, probability: float, sigma_mw: Floats) -> None:
        """Φ(up/sigma) + Φ(down/sigma) - 1 ≥ probability, by chords that lie on the safe side of that convex curve."""
        program = self.op.program
        share = np.concatenate([TAIL_SHARES[:0:-1], 1 - TAIL_SHARES])
        x, y = -ndtri(share * (1 - probability)), -ndtri((1 - share) * (1 - probability))
        everywhere = np.ones(len(up), dtype=bool)
        counted_up = program.variables("margin_up_mw", x[0] * sigma_mw, np.inf, everywhere)
        counted_down = program.variables("margin_down_mw", y[-1] * sigma_mw, np.inf, everywhere)
        program.at_most("condition_up", counted_up, up)
        program.at_most("condition_down", counted_down, down)
        a = np.diff(y) / np.hypot(np.diff(x), np.diff(y))
        b = -np.diff(x) / np.hypot(np.diff(x), np.diff(y))
        where = sigma_mw > 0
        chords = a * counted_up[where, None] + b * counted_down[where, None]
        program.at_most("sufficiency", chords, (a * x[1:] + b * y[1:]) * sigma_mw[where, None])

    def refine(self, solution: Solution) -> bool:
        """Add the outages that this solution fails worst. Covering those usually covers the rest."""
        system = self.op.system
        p_mw, own_up, own_down, up, down = (read(solution.x) for read in self.read)
        dispatch = replace(Dispatch.idle(system), p_mw=p_mw, reserve_up_mw=own_up, reserve_down_mw=own_down)
        lacking = []
        for condition in self.waiting:
            left_up, left_down = spare(system, dispatch, up, down, condition.event)
            lack = np.maximum(condition.up_mw - left_up, condition.down_mw - left_down)
            lacking.append(lack[applies(system, condition.event)].max(initial=0))
        failed = [
            self.waiting[number] for number in np.argsort(lacking)[::-1] if lacking[number] > 1e-8 * system.scale_mw
        ]
        for condition in failed[:EAGER_OUTAGES]:
            self.waiting.remove(condition)
            self.require(condition)
        return bool(failed)
