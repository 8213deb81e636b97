"""Island runs as set points over time, whoever has found them."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from pp_reserve.arrays import Array, Floats, Integers, Labels, Mask, Selection
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tanks import Tanks


class Ending(IntEnum):
    LASTS = 0
    SHORT = 1
    SURPLUS = 2
    EMPTY = 3
    FULL = 4
    NO_FUEL = 5
    DARK = 6
    NETWORK = 7
    CRITERION = 8


class States:
    """Steady states of the islands, a row for each. Runs that overlap in time mostly share theirs."""

    step: Integers
    p_mw: Floats  # by element, like the next three
    q_mvar: Floats
    vm_pu: Floats
    on: Mask
    charged: Mask  # by storage: it is known to have the energy to form a grid
    loss_mw: Floats  # by island
    fault: Integers  # an Ending
    lost_mw: Floats  # critical load that is not served
    finding: Labels  # what the criteria say of it, or None

    def __init__(self, islands: System) -> None:
        self.count, width = 0, len(islands.elements)
        self._blank: dict[str, Array] = dict.fromkeys(("p_mw", "q_mvar", "vm_pu"), np.full(width, np.nan))
        self._blank |= {"on": np.zeros(width, dtype=bool), "loss_mw": np.full(islands.zones, np.nan)}
        self._blank |= {"charged": np.zeros(len(islands.storage), dtype=bool)}
        self._blank |= {"step": np.array(0), "fault": np.array(0), "lost_mw": np.array(0.0), "finding": np.array(None)}
        for name, blank in self._blank.items():
            setattr(self, name, blank[None].copy())

    def add(self, step: Integers, dispatch: Dispatch, **more: Any) -> Integers:
        """Returns their rows."""
        rows = self.count + np.arange(len(step))
        self.count += len(step)
        for name, blank in self._blank.items() if self.count > len(self.step) else ():
            setattr(self, name, np.concatenate([getattr(self, name), blank[None].repeat(self.count, axis=0)]))
        given = {"step": step, "p_mw": dispatch.p_mw, "q_mvar": dispatch.q_mvar, "vm_pu": dispatch.vm_pu}
        for name, values in (given | {"on": dispatch.on > 0.5} | more).items():
            getattr(self, name)[rows] = values
        return rows

    def dispatch(self, rows: Integers) -> Dispatch:
        p_mw = self.p_mw[rows]
        return Dispatch(p_mw, self.q_mvar[rows], self.vm_pu[rows], 1.0 * self.on[rows], *np.zeros((3, *p_mw.shape)))


@dataclass(eq=False)
class Runs:
    """Run x segment of steady power. A run that fails ends with the state that fails.

    After its last segment, a run has the state -1 and segments of no length.
    """

    states: States
    state: Integers
    edges_h: Floats  # since the islanding; one more than the segments

    @classmethod
    def of(cls, states: States, count: int, run: Integers, state: Integers, start_h: Floats, end_h: Floats) -> Runs:
        """From a list of segments, in which those of each run are in the order of time."""
        order = np.argsort(run, kind="stable")
        run, sizes = run[order], np.bincount(run, minlength=count)
        place = np.arange(len(run)) - (np.cumsum(sizes) - sizes)[run]
        width = sizes.max(initial=1)
        found = cls(states, np.full((count, width), -1), np.zeros((count, width + 1)))
        found.state[run, place], found.edges_h[run, place + 1] = state[order], end_h[order]
        found.edges_h[run[place == 0], 0] = start_h[order][place == 0]
        found.edges_h = np.maximum.accumulate(found.edges_h, axis=1)
        return found

    @classmethod
    def none(cls, states: States, count: int) -> Runs:
        return cls(states, np.full((count, 1), -1), np.zeros((count, 2)))

    def __len__(self) -> int:
        return len(self.state)

    def __getitem__(self, rows: Selection) -> Runs:
        return Runs(self.states, self.state[rows], self.edges_h[rows])

    def put(self, rows: Selection, other: Runs) -> None:
        width = max(self.state.shape[1], other.state.shape[1])
        for runs in (self, other):
            more = (0, 0), (0, width - runs.state.shape[1])
            if more[1][1]:
                runs.state, runs.edges_h = (
                    np.pad(runs.state, more, constant_values=-1),
                    np.pad(runs.edges_h, more, "edge"),
                )
        self.state[rows], self.edges_h[rows] = other.state, other.edges_h

    @property
    def known(self) -> Mask:
        return self.state[:, 0] >= 0

    @property
    def length_h(self) -> Floats:
        return np.diff(self.edges_h, axis=1)

    @property
    def last(self) -> Integers:
        """By run: its last state."""
        return self.state[np.arange(len(self)), (self.state >= 0).sum(axis=1) - 1]

    def burnt(self, tanks: Tanks) -> Floats:
        """Run x segment x tank: the fuel that has gone by the segment's end, since the tank was last full."""
        (used, place), units = np.unique(self.state, return_inverse=True), slice(len(tanks.feeds))
        per_h = tanks.burnt_per_h(np.nan_to_num(self.states.p_mw[used, units]).clip(0), self.states.on[used, units])
        amounts = per_h[place.reshape(self.state.shape)] * self.length_h[..., None]
        total, filled = np.cumsum(amounts, axis=1), np.diff(tanks.deliveries(self.edges_h[:, :-1]), axis=1, prepend=0)
        return total - np.maximum.accumulate(np.where(filled > 0, total - amounts, 0.0), axis=1)
