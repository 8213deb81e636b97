"""The dispatch of the islands for each state that their runs meet. Each is worked out once, with its AC power flow.

An entry depends on what is asked alone, so runs come out the same however they are grouped.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Digests, Floats, Integers, Labels, Mask, digests_of, keyed, places_within
from pp_reserve.physics.islands.economic import OptimalFlow
from pp_reserve.physics.islands.fleet import Fleet
from pp_reserve.physics.islands.policies import ALL_RUN, FEWEST, STORAGE_FIRST
from pp_reserve.physics.islands.rule_dispatch import Asked, RuleDispatch
from pp_reserve.physics.islands.runs import Ending, States
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.system import Dispatch

MOST_CELLS = 400_000
# For so many buses and elements in all, the arithmetic of a power flow takes as long as setting it up.
FEW_CELLS = 6000
# Where a policy's units fail, those of these policies are tried.
OTHER_STARTS = ALL_RUN, FEWEST, STORAGE_FIRST


class Finding(NamedTuple):
    """What a criterion says of one state."""

    cause: str  # empty if it holds
    is_final: bool  # no other set points could mend it
    figures: dict[str, float]
    most_mw: Floats | None = None  # by element: a power within which it might hold
    branches: frozenset[str] = frozenset()  # that are overloaded, and worth strengthening
    details: object = None  # the criterion's own


# For the states of these steps: a Finding each.
Screen = Callable[[Integers, Dispatch], Labels]


class DispatchBook:
    """It serves every run that has the islands and the transition of this one."""

    def __init__(self, run: IslandRun, scale_mw: float, screen: Screen | None = None) -> None:
        self.run, self.scale_mw, self.screen = run, scale_mw, screen
        self.fleet, self.states = Fleet(run.islands), States(run.islands)
        self.rules = RuleDispatch(run, self.fleet, scale_mw)
        self.optimal_flow: OptimalFlow | None = None  # for the policies that need it
        self.size = len(run.islands.elements) + len(run.islands.network.buses)
        self.few = max(FEW_CELLS // self.size, 1)  # states
        self._keys: Digests = np.zeros(1, dtype=np.uint64) - np.uint64(1)
        self._rows = np.full(1, -1)

    def __call__(self, asked: Asked, steps_ahead: Integers | None = None) -> Integers:
        """The rows of their states. Each case's run is likely to ask the same of so many further steps."""
        key = keyed(asked.step, asked.policy[:, None], asked.sheds[:, None], *asked[3:])
        if (new := np.flatnonzero(self._keys[np.searchsorted(self._keys, key)] != key)).size:
            keys, first = np.unique(key[new], return_index=True)
            rows, size = new[first], max(MOST_CELLS // self.size, 1)
            if steps_ahead is not None:
                # No further than the same has been asked of other steps already, so that little is done in vain.
                known, own = np.sort(digests_of(self._keys)), digests_of(keys)
                seen = np.searchsorted(known, own, "right") - np.searchsorted(known, own)
                self(self._with_later_steps(asked.at(rows), np.minimum(steps_ahead[rows], seen)))
            else:
                added = [self._added(asked.at(rows[own : own + size])) for own in range(0, len(rows), size)]
                place = np.searchsorted(self._keys, keys)
                self._keys = np.insert(self._keys, place, keys)
                self._rows = np.insert(self._rows, place, np.concatenate(added))
        return self._rows[np.searchsorted(self._keys, key)]

    def _with_later_steps(self, asked: Asked, steps_ahead: Integers) -> Asked:
        """They fill a small batch. Only steps in which the fleet has the same limits can be asked the same."""
        counts = 1 + np.minimum(steps_ahead, self.few // max(int((steps_ahead > 0).sum()), 1))
        case = np.repeat(np.arange(len(counts)), counts)
        now, fleet = asked.step[case], self.fleet
        later = (now + places_within(case)) % len(self.run.islands.horizon)
        is_alike = ((fleet.low_mw[later] == fleet.low_mw[now]) & (fleet.high_mw[later] == fleet.high_mw[now])).all(1)
        return asked.at(case[is_alike])._replace(step=later[is_alike])

    def _added(self, asked: Asked) -> Integers:
        """By the policy; else with the units chosen afresh; else, if it `sheds`, with as much load as can be served."""
        states, rows = self.states, self._screened(asked, asked.policy)
        free = asked._replace(stays_on=asked.must_run)
        other_units = (asked.may_run[:, self.fleet.of_units] & ~asked.must_run).any(axis=1)
        if (cases := np.flatnonzero((states.fault[rows] > 0) & other_units)).size:
            like, case = np.repeat(OTHER_STARTS, len(cases)), np.tile(cases, len(OTHER_STARTS))
            on = np.vstack([states.on[rows[cases]], self.rules.running(free.at(case), like)])
            new = np.sort(np.unique(keyed(np.append(cases, case), on), return_index=True)[1])[len(cases) :] - len(cases)
            tried = self._screened(free.at(case[new]), like[new]) if new.size else new
            for policy in OTHER_STARTS:
                own, again = case[new][like[new] == policy], tried[like[new] == policy]
                before, after = states.fault[rows[own]], states.fault[again]
                # Of two that fail, the one that comes as far as the power flow says more of the cause.
                further = (after >= Ending.NETWORK) & (before < Ending.NETWORK)
                rows[own] = np.where((before > 0) & ((after == 0) | further), again, rows[own])
        if (cases := np.flatnonzero((states.fault[rows] > 0) & asked.sheds)).size:
            rows[cases] = self._screened(free.at(cases), np.full(len(cases), ALL_RUN), sheds=True)
        return rows

    def _screened(self, asked: Asked, starts_like: Integers, sheds: bool = False) -> Integers:
        """Where a criterion names powers within which it might hold, those are tried too."""
        rows = self._tried(asked, starts_like, sheds, None)
        findings = self.states.finding[rows]
        if cases := [case for case, own in enumerate(findings) if own and own.cause and own.most_mw is not None]:
            most_mw = np.array([own.most_mw for own in findings[cases]])
            again = self._tried(asked.at(np.array(cases)), starts_like[cases], sheds, most_mw)
            rows[cases] = np.where(self.states.fault[again] == 0, again, rows[cases])
        return rows

    def _tried(self, asked: Asked, starts_like: Integers, sheds: bool, most_mw: Floats | None) -> Integers:
        dispatch, loss_mw, fault, lost_mw = self.rules(asked, starts_like, sheds, most_mw, self.optimal_flow)
        rows = self.states.add(asked.step, dispatch, charged=asked.forms, loss_mw=loss_mw, fault=fault, lost_mw=lost_mw)
        sound = rows[fault == Ending.LASTS]
        failing = sound[self.fail_criteria(sound)]
        self.states.lost_mw[failing] = self.rules.critical_mw[self.states.step[failing]]
        return rows

    def fail_criteria(self, rows: Integers) -> Mask:
        """Of these states, which hold every limit of the balanced power flow."""
        states = self.states
        if self.screen and rows.size:
            dispatch = states.dispatch(rows)
            dispatch.e_mwh[:, self.run.islands.columns("storage")] = np.where(states.charged[rows], np.inf, 0.0)
            states.finding[rows] = self.screen(states.step[rows], dispatch)
            states.fault[rows] = [Ending.CRITERION if own.cause else Ending.LASTS for own in states.finding[rows]]
        return states.fault[rows] == Ending.CRITERION
