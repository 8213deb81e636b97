"""The states of the operable switches that are worth trying in an island, and the one that a plan counts on."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, combinations, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_tables import FIXED_POWER, column_of, in_service
from pp_reserve.adapters.nets import Net, with_changes
from pp_reserve.adapters.network.islands import known_switches, with_islands
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.errors import Problem, held_warnings
from pp_reserve.features.switching.data import Switches
from pp_reserve.features.switching.read.blocks import read_switches
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.runs import Ending
from pp_reserve.physics.islands.simulation import simulate
from pp_reserve.system.islands.emergency import required_runs
from pp_reserve.system.islands.moments import Moment, Starts
from pp_reserve.system.islands.pickup import ROUNDING_S
from pp_reserve.system.islands.switched import Switching, Switchings, switching_h, with_switchings
from pp_reserve.system.options import Options
from pp_reserve.system.system import System
from pp_reserve.system.tiers import Tiers

TIME = "switching_time_s"
# The budget of work: the sets of switches that are looked at, and the states that are judged.
MOST_SETS, MOST_STATES = 2048, 24


class SwitchStates(NamedTuple):
    """Each is what it operates. Those that only close come first, and then those with fewer switches."""

    each: list[Switchings]
    main: list[Switchings]  # the first of them, and last the first that leaves the fewest islands
    joining: list[Switchings]  # of those that only close, the first for each way to join the islands
    all_closed: Switchings  # no state has more to draw on
    is_complete: bool
    too_slow: Switchings = ()  # the first that is left out for the time that it takes
    untried: Switchings = ()  # of those, the first for which only some load would have to wait, and could

    @property
    def leaves_none_out(self) -> bool:
        return self.is_complete and not self.untried


def check_switching_times(net: Net, profiles: Profiles, findings: Findings) -> None:
    if TIME in net.switch:
        Table(net, "switch", Profiles(profiles.horizon, {}), findings).value(TIME, low=0)
    if (frame := profiles.frames.get(("switch", TIME))) is not None:
        findings.problems.append(
            Problem("switch", TIME, frame.columns[0], "it cannot vary in time", "Set it in the net")
        )


def operated(net: Net, switches: Switches, places: Any) -> Switchings:
    """These positions among the switches, each moved from where it is."""
    time_s = pd.Series(np.nan_to_num(column_of(net.switch, TIME)), net.switch.index)
    return tuple(
        Switching(switches.index.tolist()[place], not switches.closed[place], float(time_s[switches.index[place]]))
        for place in places
    )


def may_close(switches: Switches) -> Mask:
    return np.asarray(~switches.closed & ~switches.isolates & ~switches.damaged[switches.sides].any(axis=1))


def switch_states(
    net: Net, system: System, opened: Any, hours: float, is_seamless: bool, sustain_h: float
) -> SwitchStates:
    """Those that close no loop, and in which all critical load has something that could form its grid.

    With none, the net stays as it is, so that its verdict tells why. `opened` are the switches of the islanding.
    """
    if not system.feature(Switches):
        return SwitchStates([()], [()], [()], (), True)
    # The blocks are those of one state of the net, so they do not hold where profiles switch it from step to step.
    first, *later = system.network.changes
    given = {key: first[key] for key in first if key[1] in ("closed", "in_service") and key[0] not in FIXED_POWER}
    varies = any(not given[key].equals(changes[key]) for changes in later for key in given)
    net = with_changes(net, given) if given and not varies else net
    blocks, tiers = _Blocks(net, system, opened), system.feature(Tiers)
    limits_s = tiers.max_interruption_s[tiers.is_critical] if tiers else np.empty(0)
    # What stays on meanwhile rests on the reserve of the first instant, which is sustained only for so long.
    most_h = sustain_h if is_seamless or (limits_s == 0).any() else np.inf
    if not is_seamless:
        most_h = min(most_h, (limits_s[limits_s > 0].min(initial=np.inf) + ROUNDING_S) / 3600)
    sets, found = blocks.sets(), dict[Switchings, bytes]()
    too_slow: Switchings = ()
    untried: Switchings = ()
    for places in chain(islice(sets, MOST_SETS), [blocks.spanning()]):
        if (islands := blocks.islands(places)) is not None:
            own = operated(net, blocks.switches, places)
            if not own or (switching_h(own) <= most_h and switching_h(own) < hours):
                found[own] = islands
            else:
                too_slow = too_slow or own
                if tiers and not (untried or is_seamless) and switching_h(own) < hours:
                    untried = own if blocks.may_wait(tiers, switching_h(own)) else ()
    ordered = sorted(found, key=lambda own: (not all(one.closes for one in own), len(own)))
    ordered = [()] * (not ordered or (varies and () not in found)) + ordered
    closing = [own for own in found if all(one.closes for one in own)]
    joining = list({found[own]: own for own in sorted(closing, key=len)[::-1]}.values())
    widest = min(joining, key=lambda own: (len(set(np.frombuffer(found[own], int))), len(own)), default=ordered[0])
    each = list(dict.fromkeys([*ordered[: MOST_STATES - 1], widest, *ordered]))[:MOST_STATES]
    all_closed = tuple(one._replace(time_s=0.0) for one in operated(net, blocks.switches, blocks.closable))
    is_complete = next(sets, None) is None and len(ordered) <= MOST_STATES and not varies
    main = list(dict.fromkeys([each[0], widest]))
    joining = [own for own in each if own in joining or own in main]
    return SwitchStates(each, main, joining, all_closed, is_complete, too_slow, untried)


class _Blocks:
    """The blocks of the islands, with what each holds."""

    def __init__(self, net: Net, system: System, opened: Any) -> None:
        if opened is not None:
            zero = pd.Series(0.0, known_switches(net, opened))
            net = with_changes(net, {("switch", "closed"): zero})
            net.switch["operable"] = (
                net.switch["operable"].astype(object).mask(net.switch.index.isin(zero.index), False)
            )
        self.switches = switches = read_switches(net, Profiles(system.horizon, {}), Findings())
        elements, loads, tiers = system.elements, system.loads, system.feature(Tiers)
        present, is_tie = elements.available.any(axis=0), elements.table == "ext_grid"
        if tiers:
            critical = np.append(tiers.bus[tiers.is_critical], np.flatnonzero(tiers.has_ward))
        else:
            draws = own.still_draws if (own := system.network.droppable) else system.network.draws
            needy = (np.fmax(loads.p_set_mw, loads.p_max_mw) * loads.critical_share * loads.available > 0).any(axis=0)
            critical = np.append(loads.bus[needy], np.flatnonzero(draws.any(axis=0)))
        others = [net[table]["bus"][in_service(net, table)] for table in (*FIXED_POWER, "shunt")]
        self.critical = self._with(critical)
        self.forms = self._with(elements.bus[present & elements.grid_forming & ~is_tie])
        self.holds = self._with(
            np.append(elements.bus[present & ~is_tie], net.bus.index.get_indexer(np.concatenate(others)))
        )
        # What stays on the grid is no part of the islands, and they do not fall back on it.
        part = switches.parts(switches.closed)
        on_grid = np.isin(part, part[self._with(elements.bus[present & is_tie])]) & (opened is not None)
        self.critical &= ~on_grid
        free = ~on_grid[switches.sides].any(axis=1)
        self.closable, self.openable = (
            np.flatnonzero(free & may_close(switches)),
            np.flatnonzero(free & switches.closed),
        )

    def _with(self, buses: Integers) -> Mask:
        return np.isin(np.arange(self.switches.blocks), self.switches.block_of_bus[buses.astype(int)])

    def may_wait(self, tiers: Tiers, hours: float) -> bool:
        """Whether some load can wait so long, and the rest has something to form its grid before any switch moves."""
        sooner = tiers.is_critical & (tiers.max_interruption_s + ROUNDING_S < 3600 * hours)
        part = self.switches.parts(self.switches.closed)
        stranded = self._with(tiers.bus[sooner]) & self.critical & ~np.isin(part, part[self.forms])
        return bool((tiers.is_critical & ~sooner).any() and not stranded.any())

    def sets(self) -> Iterator[tuple[int, ...]]:
        """Of switches to operate, by their positions."""
        closable, every = self.closable.tolist(), [*self.closable.tolist(), *self.openable.tolist()]
        for count in range(len(closable) + 1):
            yield from combinations(closable, count)
        for count in range(1, len(every) + 1):
            yield from (own for own in combinations(every, count) if own[-1] not in closable)

    def spanning(self) -> tuple[int, ...]:
        """Those that join all that can be joined."""
        closed, found = self.switches.closed.copy(), []
        for place in self.closable.tolist():
            if len(set(self.switches.parts(closed)[self.switches.sides[place]])) == 2:
                closed[place] = True
                found.append(place)
        for place in found[::-1] * 2:  # a line with two switches comes off in two turns
            closed[place] &= self._joins_something(closed, place)
        return tuple(place for place in found if closed[place])

    def islands(self, places: tuple[int, ...]) -> bytes | None:
        """Which blocks with elements these leave together. None if the state is of no use."""
        switches, closed = self.switches, self.switches.closed.copy()
        closed[list(places)] ^= True
        part = switches.parts(closed)
        live = np.isin(part, part[self.critical])
        if (self.critical & ~np.isin(part, part[self.forms])).any():
            return None
        for place in places:
            if not live[switches.sides[place]].any() or (closed[place] and not self._joins_something(closed, place)):
                return None
        _, first, island = np.unique(part[self.holds], return_index=True, return_inverse=True)
        return np.asarray(first[island], dtype=int).tobytes()

    def _joins_something(self, closed: Mask, place: int) -> bool:
        """Whether this switch alone joins two parts that both have elements."""
        part = self.switches.parts(closed & (np.arange(len(closed)) != place))
        near, far = part[self.switches.sides[place]]
        return bool(near != far and self.holds[part == near].any() and self.holds[part == far].any())


def with_best_switching(net: Net, system: System, options: Options) -> System:
    """For a RideThrough: the state that serves the most outages with all storage full and every unit running.

    The widest islands come first, since there every source can help every load.
    """
    is_seamless, opened = options.transition == "seamless", options.island_switches
    states = switch_states(net, system, opened, options.ride_through_h, is_seamless, options.sustain_h)
    best, longest_h = system, -np.inf
    for switchings in dict.fromkeys([states.main[-1], *states.each]):
        with held_warnings():
            own = with_switchings(system, switchings)
            own = with_islands(net, own, opened, system.energised is not None) if switchings else system
        if len(states.each) == 1 or (hours := _hours_at_best(own, options)).min() == np.inf:
            return own
        if (mean_h := hours.clip(None, 2 * options.ride_through_h).mean()) > longest_h:
            best, longest_h = own, mean_h
    return best


def _hours_at_best(system: System, options: Options) -> Floats:
    """From starts whose outages cover every step once; infinite where one lasts."""
    run, horizon = required_runs(system, options)[0], system.horizon
    steps = range(0, len(horizon), max(int(options.ride_through_h / horizon.step_h), 1))
    starts = Starts.at_best(system, [Moment(step, 0) for step in steps])
    found = simulate(DispatchBook(run, system.scale_mw), run, starts)
    # A surplus is no fault of the state if the plan can leave room for it.
    lasts = (found.lasts | (found.ending == Ending.FULL)) & ~run.unformed[run.steps(starts.boundary)].any(axis=1)
    return np.where(lasts, np.inf, found.hours)
