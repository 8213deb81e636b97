"""The moments at which islanding may come, and the planned state at each."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Selection, Terms, Values, previous, unset_to
from pp_reserve.system.devices import Units
from pp_reserve.system.products import Selling
from pp_reserve.system.system import Dispatch, System

# Of one part of a plan. A year has enough parts for the cores of one machine.
MOST_CELLS, MOST_STEPS = 8_000_000, 1100


class Moment(NamedTuple):
    """When islanding comes: `share` is 0 at the start of the step and 1 at its end."""

    step: int
    share: float

    @property
    def boundary(self) -> int:
        """The step that the island's run begins in."""
        return self.step + (self.share == 1)


def moments(system: System, share: float = 0, steps: int | None = None) -> list[Moment]:
    """That far into each step; or with 0, at both ends.

    The end of one step is the start of the next, unless it matters what the elements were doing.
    """
    last = (steps or len(system.horizon)) - 1
    ends = (share,) if share else (0, 1)
    return [
        Moment(step, end) for step in range(last + 1) for end in ends if system.remembers or end != 1 or step == last
    ]


def moments_of_steps(system: System, steps: Integers, share: float) -> list[Moment]:
    """Those of `moments` that lie in each of these steps, as many for each."""
    last, found = len(system.horizon) - 1, []
    for step in steps.tolist():
        end = Moment(step, 1) if system.remembers or step == last else Moment(step + 1, 0)
        found += [Moment(step, share)] if share else [Moment(step, 0), end]
    return found


def parts_of_the_plan(system: System, subintervals: int, steps: Integers | None = None) -> list[Integers]:
    """Its steps, or these, in parts whose runs of so many sub-intervals fit in memory together."""
    steps = np.arange(len(system.horizon)) if steps is None else steps
    size = np.clip(MOST_CELLS // (subintervals * len(system.elements)), 1, MOST_STEPS)
    return np.array_split(steps, max(-(-len(steps) // size), 1))


def energy_at(system: System, first_mwh: Terms, dispatch: Dispatch, chosen: list[Moment]) -> Terms:
    """Moment x storage: what an island finds, in a plan that starts with `first_mwh`. They may be expressions."""
    stores = system.columns("storage")
    energy = np.vstack([first_mwh, dispatch.e_mwh[:, stores]])
    found = energy[[moment.boundary for moment in chosen]]
    for row, (step, share) in enumerate(chosen):
        if 0 < share < 1:
            gone: Values = share
            if (storage := system.storage).drains.any():  # self-discharge bends the way
                gone = storage.effective_h(share * system.horizon.step_h) / storage.effective_h(system.horizon.step_h)
            found[row] = (1 - gone) * energy[step] + gone * energy[step + 1]
        if isinstance(dispatch, Selling):
            found[row] -= (dispatch.aside_mwh if share == 1 else dispatch.aside_at_start_mwh)[step, stores]
    return found


def hours_in_state(system: System, on: Mask) -> Floats:
    """Step x unit: how long it has been in this step's state when the step begins; endless with no history."""
    history, step_h = system.units.initial_on_h, system.horizon.step_h
    changed = on != previous(on, np.where(np.isnan(history), on[0], history > 0))
    step = np.arange(len(on))[:, None]
    last = np.maximum.accumulate(np.where(changed, step, -1))
    return np.where(last >= 0, (step - last) * step_h, unset_to(np.abs(history), np.inf) + step * step_h)


@dataclass(frozen=True, eq=False)
class Starts:
    """The states that island runs start from, a row for each."""

    step: Integers
    boundary: Integers
    on: Mask  # by unit
    hours: Floats  # by unit: in its present state
    p_mw: Floats  # by unit and then by storage; NaN where no ramp ties the run to it
    e_mwh: Floats

    @classmethod
    def of(cls, system: System, dispatch: Dispatch, chosen: list[Moment], first_step: int = 0) -> Starts:
        """`system` may be a window that begins at `first_step` of the one whose islands are run."""
        step = np.array([moment.step for moment in chosen])
        share = np.array([moment.share for moment in chosen])
        units, storage, on = system.units, system.storage, dispatch.on[:, system.columns("units")] > 0.5
        p_mw = np.minimum(
            dispatch.p_mw[step, : len(units) + len(storage)],
            np.append(units.island_p_max_mw, np.full(len(storage), np.inf)),
        )
        ramps = [system.elements.ramp_up_mw_per_min, system.elements.ramp_down_mw_per_min]
        tied = np.asarray(np.isfinite(ramps).any(axis=(0, 1)))[: p_mw.shape[1]]
        tied[: len(units)] |= np.isfinite(units.shutdown_p_mw).any(axis=0)
        hours = hours_in_state(system, on)[step] + share[:, None] * system.horizon.step_h
        return cls(
            step + first_step,
            step + (share == 1) + first_step,
            on[step],
            hours,
            np.where(tied, p_mw, np.nan),
            energy_at(system, storage.initial_e_mwh, dispatch, chosen),
        )

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))

    @classmethod
    def at_best(cls, system: System, chosen: list[Moment]) -> Starts:
        """With all storage full, and every unit running that may."""
        step, boundary = np.array([(moment.step, moment.boundary) for moment in chosen]).T
        units, storage = system.units, system.storage
        on = (units.available & ~units.standby)[step]
        top_mwh = np.fmax(storage.e_max_mwh[np.maximum(boundary - 1, 0)], storage.e_max_mwh[step])
        e_mwh = np.maximum(top_mwh, storage.initial_e_mwh)
        free_mw = np.full((len(step), len(units) + len(storage)), np.nan)
        return cls(step, boundary, on, np.full(on.shape, np.inf), free_mw, e_mwh)

    def distinct(self, units: Units) -> tuple[Integers, Integers]:
        """The first row of each state, and which of those each row equals. A step often ends as the next one starts."""
        hours = np.minimum(self.hours, np.where(self.on, units.min_up_h, units.min_down_h)).round(9)
        table = np.column_stack(
            [self.boundary, self.on, hours, np.nan_to_num(self.p_mw), np.nan_to_num(self.e_mwh).round(9)]
        )
        _, first, inverse = np.unique(table, axis=0, return_index=True, return_inverse=True)
        return first, inverse.ravel()


@dataclass(frozen=True, eq=False)
class SheddingStarts(Starts):
    """For the policies alone. The bound, the optimisation and the checker take no notice of the shedding."""

    shed_h: Floats  # by tier, the last first and without the first: since the islanding
