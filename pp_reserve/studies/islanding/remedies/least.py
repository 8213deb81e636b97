"""The least of a change that does what any amount of it can: equipment, stronger branches or less load."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from pp_reserve.adapters.changes import (
    Battery,
    Elements,
    Equipment,
    Generator,
    LessLoad,
    MoreFuel,
    Stronger,
    nearest_to_the_grid,
)
from pp_reserve.adapters.hooks import presets_of_new
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Floats, Integers
from pp_reserve.progress import report
from pp_reserve.results.plan import internals
from pp_reserve.studies.islanding.remedies.trials import Changes, Screening, Trials, Tried
from pp_reserve.system.forming import has_critical, may_form
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.system.system import System
from pp_reserve.system.tanks import Tanks
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

Value = TypeVar("Value")
Bought = tuple[Equipment, ...]
# Round sizes, each at most a tenth above the last.
DECADE = [*range(10, 23), 24, 25, 26, *range(28, 43, 2), 45, 48, 50, 53, 56, 60, 63, 67, *range(70, 100, 5)]
SIZES_BELOW_AMPLE, MOST_IN_PARALLEL, BUSES_TRIED, ISLANDS_SIZED_APART = 127, 4, 3, 3
# Beyond the fuel that a verdict has found to be enough, since a policy may act otherwise with a larger tank.
FUEL_MARGINS = (1.01, 1.03, 1.1, 1.3)


class Least:
    """On the dispatch of one `ground`, and for the steps that fail there. `system` is the net's own, with islands."""

    def __init__(
        self, trials: Trials, system: System, ground: Tried, beside: Changes = (), whole: bool = False
    ) -> None:
        """With `whole`, a change that cannot mend all of them is of no interest."""
        self.trials, self.system, self.ground, self.beside, self.whole = trials, system, ground, beside, whole

    def equipment(self, kind: type[Battery | Generator], budget: float = np.inf) -> Changes:
        """One in each island that needs it, with stronger branches if no bus will do without. Empty if none helps.

        No size is tried that would by itself take more than the `budget`, at the assumed prices.
        """
        report(f"sizing a {kind.kind}")
        tried = list[tuple[Bought, Screening]]()
        for buses in self._places():
            ample = tuple(self._ample(kind, bus, island, budget) for island, bus in buses.items())
            if self.whole and not tried and self._rules_out(ample, self.ground.failing):  # at whichever bus
                break
            tried.append((ample, screening := self._screened(ample)))
            if not screening.by_network:
                break
        if not tried:
            return ()
        chosen, screening = min(tried, key=lambda one: len(one[1].failing))
        branches = Least(self.trials, self.system, self.ground, (*self.beside, *chosen)).stronger(screening)
        if not (steps := self._gained(self._screened((*chosen, *branches)) if branches else screening)).size:
            return ()
        return (*self._each_shrunk(chosen, branches, steps, {}), *branches)

    def stronger(self, screening: Screening | None = None) -> Changes:
        """The fewest branches that do what strengthening all of them does."""
        if (screening and not screening.by_network) or not (everyone := self._branches()):
            return ()
        report("strengthening branches")
        failing = screening.failing if screening else self.ground.failing
        if len(left := self._screened((Stronger(everyone, MOST_IN_PARALLEL),), failing).failing) == len(failing):
            return ()
        screening = screening or self._screened(())
        if not screening.by_network or not (steps := np.setdiff1d(screening.failing, left)).size:
            return ()
        times = self._least(range(2, MOST_IN_PARALLEL + 1), lambda count: (Stronger(everyone, count),), steps)
        # One overloaded phase often runs along a whole feeder, whose sections would each take a round.
        known = tuple(sorted(branch for branch in everyone if f"{branch[0]}.{branch[1]}" in screening.overloaded))
        if known and not self._screened((Stronger(known, times),), steps).failing.size:
            return (Stronger(known, times),)
        # Each round finds the last branch of the shortest list that will do, which must then be among them.
        needed: Elements = ()
        while everyone and (not needed or self._screened((Stronger(needed, times),), steps).failing.size):
            lists = [needed + everyone[:count] for count in range(1, len(everyone) + 1)]
            shortest = self._least(lists, lambda own: (Stronger(own, times),), steps)
            needed, everyone = (*needed, shortest[-1]), shortest[len(needed) : -1]
        return (Stronger(tuple(sorted(needed)), times),)

    def more_fuel(self) -> Changes:
        """Each tank that is too small, with the least that does around what the verdict has found to be enough."""
        fuel, units = self.ground.readiness.fuel, self.system.units
        if not len(short := fuel[fuel["needed"] > fuel["stock"]]):
            return ()
        report("adding fuel")
        tanks = Tanks.of(units)
        fed = [np.flatnonzero(tanks.feeds[:, tanks.names.index(name)]) for name in short.index]

        stock, needed = short["stock"].to_numpy(), short["needed"].to_numpy()
        amounts = [*np.linspace(stock, needed, 11)[1:], *np.outer(FUEL_MARGINS, needed)]

        def made(amount: Floats) -> Changes:
            members = (tuple(zip(units.table[own], units.index[own], strict=True)) for own in fed)
            return tuple(map(MoreFuel, short.index, members, stock.tolist(), map(_rounded_up, amount)))

        steps = np.setdiff1d(self.ground.failing, self._screened(made(amounts[-1])).failing)
        return made(self._least(amounts, made, steps) if steps.size else needed)

    def less_load(self, below: int = 100) -> int | None:
        """The most percent of the critical load that can stay so. The rest is cut as needed, so less is never worse."""
        report("lowering the critical load")
        if below == 1 or not (steps := self._gained(self._screened(self._cut_to(1)))).size:
            return None
        return self._least(range(below - 1, 0, -1), self._cut_to, steps)

    def enlarged(self, more: Changes) -> Changes:
        """The least equipment or cut load, from these sizes up, that mends what any size can. Empty if none does."""
        bought = tuple(one for one in more if isinstance(one, Battery | Generator))
        others = tuple(one for one in more if one not in bought)
        if isinstance(more[0], LessLoad):
            percent = self.less_load(below=more[0].percent)
            return self._cut_to(percent) if percent else ()
        if not bought:
            return ()
        report("enlarging the equipment")
        zone_of_bus, buses = self.system.islanded.network.zone_of_bus.max(axis=0), self.trials.given.net.bus.index
        ample = tuple(self._ample(type(one), one.bus, zone_of_bus[buses.get_loc(one.bus)], np.inf) for one in bought)
        if not (steps := self._gained(self._screened((*ample, *others)))).size:
            return ()
        found = self._each_shrunk(ample, others, steps, {one.bus: one for one in bought})
        return () if set(found) == set(bought) else (*found, *others)

    def _cut_to(self, percent: int) -> Changes:
        return (LessLoad.of(self.trials.given.net, percent, cut=True),)

    def _screened(self, more: Changes, steps: Integers | None = None) -> Screening:
        return self.trials.screened(self.ground, (*self.beside, *more), self.ground.failing if steps is None else steps)

    def _rules_out(self, more: Changes, steps: Integers) -> bool:
        return self.trials.rules_out(self.ground, (*self.beside, *more), steps)

    def _gained(self, screening: Screening) -> Integers:
        return (
            screening.failing[:0]
            if self.whole and screening.failing.size
            else np.setdiff1d(self.ground.failing, screening.failing)
        )

    def _least(self, values: Sequence[Value], made: Callable[[Value], Changes], steps: Integers) -> Value:
        """The last value is known to do, and a step that one value mends is not tried with later ones.

        The bound is bisected first, since it is quick, and the answer mostly lies just above what it rules out.
        """

        def may_do(value: Value) -> bool:
            return not self._rules_out(made(value), steps)

        high = len(values) - 1
        low = 0 if may_do(values[0]) else bisect_left(values, True, hi=high, key=may_do)
        stride = 1 if low else high  # it doubles, until halving what is left is the shorter step
        while low < high:
            middle, stride = low + min(stride, (high - low) // 2), 2 * stride + 1
            if (failing := self._screened(made(values[middle]), steps).failing).size:
                low, steps = middle + 1, failing
            else:
                high = middle
        return values[low]

    def _each_shrunk(self, chosen: Bought, branches: Changes, steps: Integers, kept: dict[Any, Equipment]) -> Bought:
        """Island by island, unless there are many. None gets smaller than what is `kept` at its bus."""
        together = len(chosen) > ISLANDS_SIZED_APART
        for group in [chosen] if together else [(one,) for one in chosen]:
            others = tuple(one for one in chosen if one not in group)
            is_idle = others and not kept and not self._screened((*others, *branches), steps).failing.size
            chosen = others if is_idle else (*others, *self._shrunk(group, (*others, *branches), steps, kept))
        return chosen

    def _shrunk(self, group: Bought, others: Changes, steps: Integers, kept: dict[Any, Equipment]) -> Bought:
        """One size after the other. Those of a group shrink alike."""

        def sized(one: Equipment, name: str, size: float) -> Equipment:
            return replace(one, **dict[str, Any]({name: max(size, getattr(kept.get(one.bus), name, 0.0))}))

        negligible = _sizes(RELATIVE_TOLERANCE * self.system.scale_mw)[-1]
        for name in ("room_mwh", "power_mw", "stored_mwh") if isinstance(group[0], Battery) else ("power_mw",):
            if name == "room_mwh":
                full = tuple(sized(one, name, 0.0) for one in group)
                if not self._screened((*others, *full), steps).failing.size:
                    group = full
                    continue
            while True:
                ladders = [
                    [sized(one, name, max(size, negligible)) for size in _sizes(getattr(one, name))] for one in group
                ]
                groups = list(dict.fromkeys(zip(*ladders, strict=True)))
                group = self._least(groups, lambda own: (*others, *own), steps)
                # Where the smallest of these sizes does, the search goes on below it.
                if len(groups) <= SIZES_BELOW_AMPLE or group != groups[0]:
                    break
        return group

    def _ample(self, kind: type[Battery | Generator], bus: Any, island: int, budget: float) -> Equipment:
        """Far more than the island's load and generation ask for. The frequency or a fault can ask for more still."""
        system, readiness = self.system, self.trials.as_it_is.readiness
        dispatch, islands = internals(readiness.plan).dispatch, system.islanded
        flows_mva = islands.by_zone(np.hypot(dispatch.p_mw, np.nan_to_num(dispatch.q_mvar))) + np.abs(islands.fixed_mw)
        flows_mva += uneven_elements(self.trials.given.net, islands.network)[1]  # one phase may have to carry it
        dynamics = readiness.frequency is not None
        presets = presets_of_new(self.trials.given.net, "gen" if kind is Generator else "storage")
        ample_mw = (30 if dynamics or presets else 3) * max(flows_mva[:, island].max(), 1e-3 * system.scale_mw)
        prices, per_kilo = RemedyPrices(), budget / 1000
        if kind is Generator:
            return Generator(
                bus, _sizes(min(ample_mw, per_kilo / prices.generator_per_kw))[-1], dynamics, presets=presets
            )
        power_mw = _sizes(min(ample_mw, per_kilo / prices.battery_per_kw))[-1]
        energy_mwh = _sizes(min(ample_mw * max(readiness.hours, 0.5), per_kilo / prices.battery_per_kwh))[-1]
        return Battery(bus, power_mw, dynamics, energy_mwh, energy_mwh, presets=presets)

    def _places(self) -> list[dict[int, Any]]:
        """Buses by island: first where the grid feeds its loads now, and then at its largest loads."""
        system, net = self.system, self.trials.given.net
        islands, loads, by_island = system.islanded, system.loads, {}
        peak_mw = (np.fmax(loads.p_set_mw, loads.p_min_mw) * loads.critical_share * loads.available).max(axis=0)
        fixed_mw = islands.network.fixed_mw.max(axis=0).clip(0)
        elements, sources = islands.elements, may_form(islands).any(axis=0)
        by_bus_mw = np.bincount(loads.bus, peak_mw, len(net.bus)) + fixed_mw
        for island in np.flatnonzero(has_critical(system).any(axis=0)).tolist():
            inside = (islands.network.zone_of_bus == island).any(axis=0)
            largest = np.argsort(-by_bus_mw * inside, kind="stable")[: max(int((inside & (by_bus_mw > 0)).sum()), 1)]
            level_kv = net.bus["vn_kv"].iloc[largest].max()
            busbar = nearest_to_the_grid(net, net.bus.index[inside & (net.bus["vn_kv"] == level_kv)])
            buses = [busbar] * (busbar is not None) + net.bus.index[largest].tolist()
            # Protection is set for a feed from where the sources are.
            if presets_of_new(net, "gen") and (own := sources & inside[elements.bus]).any():
                buses.insert(0, net.bus.index[elements.bus[own][elements.rating_mva[own].argmax()]])
            by_island[island] = list(dict.fromkeys(buses))[:BUSES_TRIED]
        choices = range(max(map(len, by_island.values()), default=0))
        return [{island: own[min(rank, len(own) - 1)] for island, own in by_island.items()} for rank in choices]

    def _branches(self) -> Elements:
        """The most loaded first, as far as that is known. Those that are stronger already stay as they are."""
        net, loading = self.trials.given.net, self.ground.readiness.loading_percent.max().fillna(0.0)
        changes = (*self.ground.changes, *self.beside)
        done = {branch for change in changes if isinstance(change, Stronger) for branch in change.branches}
        found = [
            (table, index)
            for table in ("line", "trafo")
            for index in net[table].index[net[table]["in_service"].astype(bool)].tolist()
            if (table, index) not in done
        ]
        return tuple(sorted(found, key=lambda branch: -loading.get(f"{branch[0]}.{branch[1]}", 0.0)))


def _sizes(most: float) -> list[float]:
    """Round sizes, up to the first that is at least this."""
    top = int(np.floor(np.log10(most)))
    ladder = [float(f"{digits}e{power - 1}") for power in range(top - 4, top + 2) for digits in DECADE]
    last = int(np.searchsorted(ladder, most * (1 - 1e-9)))
    return ladder[last - SIZES_BELOW_AMPLE : last + 1]


def _rounded_up(amount: float) -> float:
    """To three digits."""
    unit = 10.0 ** (np.floor(np.log10(amount)) - 2)
    return float(f"{np.ceil(amount / unit - 1e-9) * unit:.4g}")
