"""The islands run from many starts at once by the policies, with nothing failing.

A run that lasts is a real dispatch, with an AC power flow of every state. One that fails proves nothing yet.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Selection
from pp_reserve.physics.islands import policies
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.rule_dispatch import Asked
from pp_reserve.physics.islands.runs import Ending, Runs, States
from pp_reserve.physics.islands.stepper import FULL, KEPT, MOST_CHANGES, Progress, Stepper
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Starts
from pp_reserve.system.islands.subintervals import INSTANT_H


@dataclass(eq=False)
class Attempts:
    """By start: the longest run that is known."""

    runs: Runs
    hours: Floats  # for which critical load is served; -1 before any attempt
    ending: Integers
    policy: Integers
    stranded: Mask  # stored energy was left at the end

    @classmethod
    def none(cls, states: States, count: int) -> Attempts:
        ending, policy = np.full(count, Ending.DARK), np.full(count, policies.FEWEST)
        return cls(Runs.none(states, count), np.full(count, -1.0), ending, policy, np.zeros(count, dtype=bool))

    def __getitem__(self, rows: Selection) -> Attempts:
        return Attempts(*(values[rows] for values in vars(self).values()))

    @property
    def lasts(self) -> Mask:
        return self.ending == Ending.LASTS

    def improve(self, rows: Integers, other: Attempts, better: Mask | None = None) -> Mask:
        """Take the other's runs for these rows, by default where they last longer. Returns where."""
        if better is None:
            # Hours that a longer interruption has only put off are no gain.
            later_h = (other.runs.edges_h[:, 0] - self.runs.edges_h[rows, 0]).clip(0) * (self.hours[rows] > 0)
            better = ((other.hours > self.hours[rows] + later_h + INSTANT_H) | other.lasts) & ~self.lasts[rows]
            # Of two that never get going, one whose units have started says more of the cause.
            is_dark = (self.ending[rows] == Ending.DARK) | (self.runs.states.fault[self.runs.last[rows]] == Ending.DARK)
            better |= (other.ending == Ending.CRITERION) & is_dark & (self.hours[rows] <= 0)
        self.runs.put(rows[better], other.runs[better])
        for name in ("hours", "ending", "policy", "stranded"):
            getattr(self, name)[rows[better]] = getattr(other, name)[better]
        return better


def simulate(
    book: DispatchBook,
    run: IslandRun,
    starts: Starts,
    aim_h: Callable[[Integers], Floats] | None = None,
    hasty: bool = False,
) -> Attempts:
    """Each policy in turn, from the starts for which none has lasted yet and it could mend what has failed.

    `aim_h` is asked once, of the starts that the first policy fails. Beyond those hours, no other is tried.
    If `hasty`, a run with no hours to aim at may end before its storage has given the last that it can.
    """
    first, *others = suited(book)
    found, enough_h = by_policy(book, run, starts, first, hasty=hasty), np.full(len(starts), np.inf)
    if aim_h and (rows := np.flatnonzero(~found.lasts)).size:
        enough_h[rows] = aim_h(rows) - INSTANT_H
    if hasty and (rows := np.flatnonzero(~found.lasts & (enough_h > 0) & ~_is_drained(book, found))).size:
        found.improve(rows, by_policy(book, run, starts[rows], first), rows >= 0)
    seen, stranded = found.ending[:, None] == np.arange(len(Ending)), found.stranded.copy()

    def wanted(policy: int) -> Integers:
        return np.flatnonzero(~found.lasts & (found.hours < enough_h) & _may_gain(policy, seen, stranded))

    ahead, places = found, np.full((len(others), len(starts)), -1)
    for number, policy in enumerate(others):
        due = wanted(policy)
        if (places[number, due] < 0).any():
            # Where few starts are left, the next policies share this one's power flows, in case they are needed.
            own = [wanted(one) for one in others[number : number + max(book.few // len(due), 1)]]
            turn, start = number + np.repeat(range(len(own)), list(map(len, own))), np.concatenate(own)
            ahead, places[:] = by_policy(book, run, starts[start], np.array(others)[turn]), -1
            places[turn, start] = np.arange(len(start))
        if due.size:
            found.improve(due, tried := ahead[places[number, due]])
            seen[due, tried.ending] = True
            stranded[due] |= tried.stranded
    return found


def _is_drained(book: DispatchBook, found: Attempts) -> Mask:
    """With every unit running, steady powers make the most of stored energy. If they fail, no others would last."""
    states, last, units = book.states, found.runs.last, book.fleet.among_units
    rests = book.fleet.units.available[states.step[last]] & ~states.on[last[:, None], units]
    return np.asarray((found.ending == Ending.EMPTY) & (states.fault[last] != Ending.SURPLUS) & ~rests.any(axis=1))


def suited(book: DispatchBook) -> Iterable[int]:
    """The policies that differ for this fleet, the thriftiest first."""
    fleet, stores = book.fleet, int(np.isnan(book.fleet.storage.p_set_mw).any(axis=0).sum())
    switches, stocked = fleet.units.committable.any(), fleet.stocked.any()
    differs = {
        # Following each of many stores to its limit would take more states than one for each sub-interval.
        policies.EVEN: stores > MOST_CHANGES and not stocked,
        policies.LEAST_FUEL: stocked,
        policies.KEPT_FULL: stocked and stores,
        policies.FEWEST: True,
        policies.LEAST_FUEL_LAST: stocked and stores,
        policies.ALL_RUN: switches,
        policies.STORAGE_FIRST: stores and not stocked,
        policies.CYCLING: switches and stores,
    }
    later = [policies.EVEN] * bool(stores) + [policies.BY_ENDURANCE] * (stores > 1)
    return dict.fromkeys([policy for policy, does in differs.items() if does] + later)


def _may_gain(policy: int, seen: Mask, stranded: Mask) -> Mask:
    """By start, from how its runs have ended so far."""
    lacks = seen[:, [Ending.EMPTY, Ending.NO_FUEL]].any(axis=1)
    otherwise = np.delete(seen, [Ending.EMPTY, Ending.NO_FUEL], axis=1).any(axis=1)
    if policy == policies.KEPT_FULL:
        return np.asarray(seen[:, [Ending.EMPTY, Ending.SHORT, Ending.DARK]].any(axis=1))
    if policy in (policies.EVEN, policies.BY_ENDURANCE):
        return stranded & (lacks | seen[:, Ending.SHORT])
    uses_storage = policy in (policies.LEAST_FUEL_LAST, policies.STORAGE_FIRST, policies.CYCLING)
    return np.asarray(otherwise | (seen[:, Ending.NO_FUEL] & uses_storage) | (seen[:, Ending.EMPTY] & stranded))


def by_policy(
    book: DispatchBook,
    run: IslandRun,
    starts: Starts,
    policy: int | Integers,
    overdraws: bool = False,
    hasty: bool = False,
) -> Attempts:
    count, states = len(starts), book.states
    stepper, found = Stepper(book, run, starts, np.full(count, policy), overdraws), Attempts.none(states, count)
    found.hours[:], found.ending[:], found.policy[:] = run.length_h.sum(), Ending.LASTS, policy
    rows, segments, mended = stepper.begun(), [], list[tuple[Integers, Integers, Asked]]()
    stepper.enter(rows, 0)
    # No run waits for another at the end of a sub-interval, so each round's power flow serves all of them.
    while len(rows):
        (state, follows), now_h = stepper.decided(rows, hasty), rows.now_h
        if (ended := np.flatnonzero(failed := states.fault[state] > 0)).size:
            own = rows[ended]
            found.ending[own.start] = states.fault[state[ended]]
            spreads = hasty & ~follows[ended] & (found.ending[own.start] != Ending.SURPLUS)
            found.stranded[own.start] = _mend(stepper, own, spreads, mended)
        stepper.advance(rows, state, follows & ~failed, np.where(failed, rows.left_h, np.nan))
        found.ending[rows.start[missed := stepper.misses_a_withdrawal(rows) & ~failed]] = Ending.EMPTY
        found.hours[rows.start[failed | missed]] = now_h[failed | missed] - run.start_h[0]
        segments.append((rows.start, state, now_h, rows.now_h))
        if (is_over := failed | missed | ((rows.left_h == 0) & (rows.subinterval == len(run) - 1))).any():
            rows = rows[np.flatnonzero(~is_over)]
        stepper.enter(rows, rows.subinterval + 1, rows.left_h == 0)
    if mended:
        start, lack, asked = zip(*mended, strict=True)
        state = book(Asked.joined(asked))
        of = np.concatenate(start)
        # Nothing has run out in an island that a criterion stops at once, and the criterion says what it lacks.
        holds = (states.fault[state] == 0) & ((found.ending[of] != Ending.CRITERION) | (found.hours[of] > INSTANT_H))
        ended, first = np.unique(of[holds], return_index=True)
        found.ending[ended] = np.concatenate(lack)[holds][first]
    found.hours = found.hours.round(9).clip(0)
    found.runs = Runs.of(states, count, *map(np.concatenate, zip(*segments, strict=True)))
    return found


def _mend(stepper: Stepper, rows: Progress, spreads: Mask, mended: list[tuple[Integers, Integers, Asked]]) -> Mask:
    """Lists their starts with fuel, stored energy or room put back: the first that holds is what they lack.

    Returns whether stored energy is left. Where a run `spreads` it, too little for full power counts as none.
    """
    floor, top = (limit[rows.start, rows.subinterval] for limit in (stepper.floor, stepper.top))
    storage, most_mw = stepper.fleet.storage, stepper.fleet.high_mw[stepper.steps[rows.start, rows.subinterval]]
    at_full_power_mwh = most_mw[:, stepper.fleet.of_storage] / storage.efficiency_discharge * rows.left_h[:, None]
    margin_mwh = (KEPT + 1) * storage.forming_e_mwh + at_full_power_mwh * spreads[:, None]
    is_empty, is_full = rows.e_mwh - floor <= margin_mwh, top - rows.e_mwh <= FULL * top
    follows, middle = np.ones(len(rows), dtype=bool), (floor + top) / 2
    stock = np.broadcast_to(stepper.fleet.tanks.stock, rows.fuel.shape)
    lacks = {
        Ending.NO_FUEL: ("fuel", np.where(rows.fuel > 0, rows.fuel, np.where(stock > 0, stock, np.inf))),
        Ending.EMPTY: ("e_mwh", np.where(is_empty, np.maximum(rows.e_mwh, middle), rows.e_mwh)),
        Ending.FULL: ("e_mwh", np.where(is_full, np.minimum(rows.e_mwh, middle), rows.e_mwh)),
    }
    for ending, (name, values) in lacks.items():
        differs = (np.nan_to_num(values) != np.nan_to_num(getattr(rows, name))).any(axis=1)
        if (cases := np.flatnonzero(differs)).size:
            own = rows[cases]
            setattr(own, name, values[cases])
            own.hours = np.where(own.on, own.hours, np.inf)
            mended.append((own.start, np.full(len(own), ending), stepper.asked(own, follows[cases])))
    return np.asarray(~is_empty.all(axis=1))
