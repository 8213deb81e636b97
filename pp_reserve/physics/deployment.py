"""Reserve called on: after an islanding or a unit's outage, and for forecast error on top. Can it reach the load?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Selection
from pp_reserve.physics.settling import Level, Settled, Task, island_voltages, settled
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.rules.conditions import ISLANDING, Event
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_per_mw


@dataclass(frozen=True, eq=False)
class Cases:
    """A row for each. They are all in the islands, or all on the grid."""

    islanded: bool
    step: Integers
    lost: Integers  # the unit that trips, or -1
    label: Labels  # what happens, in words; with the step it names the case
    error_mw: Floats  # case x element, as injections
    each_tie: bool = False  # whether each is held to its own reserve, and not only their sum

    def __len__(self) -> int:
        return len(self.step)

    def __getitem__(self, rows: Selection) -> Cases:
        return Cases(
            self.islanded, self.step[rows], self.lost[rows], self.label[rows], self.error_mw[rows], self.each_tie
        )

    @classmethod
    def of(cls, system: System, event: Event, steps: Integers) -> Cases:
        lost = np.full(len(steps), -1 if event.lost is None else event.lost)
        label = np.full(len(steps), event.name if event.lost is None else f"outage of {event.name}", dtype=object)
        return cls(event == ISLANDING, steps, lost, label, np.zeros((len(steps), len(system.elements))))

    @classmethod
    def joined(cls, parts: list[Cases]) -> Cases:
        step, lost, label, error_mw = (
            np.concatenate([getattr(part, name) for part in parts]) for name in ("step", "lost", "label", "error_mw")
        )
        return cls(parts[0].islanded, step, lost, label, error_mw, parts[0].each_tie)

    @property
    def keys(self) -> list[tuple[int, str]]:
        return list(zip(self.step.tolist(), self.label, strict=True))

    def before_reserve(self, area: System, planned: Dispatch) -> Dispatch:
        """The planned dispatch, in numbers or expressions, once each case has happened. `area` has all steps."""
        dispatch, elements = planned.take(self.step), area.elements
        remains = (area.zone[self.step] >= 0) & (np.arange(len(elements)) != self.lost[:, None])
        kept = kept_share(area)[self.step] if self.islanded else np.ones(remains.shape)
        changed, scaled = self.error_mw != 0, kept != 1
        dispatch.p_mw[scaled] = dispatch.p_mw[scaled] * kept[scaled]
        dispatch.p_mw[changed] = dispatch.p_mw[changed] + (elements.sign * self.error_mw)[changed]
        gone = {
            name: np.where(remains, getattr(dispatch, name), 0.0)
            for name in ("p_mw", "on", "reserve_up_mw", "reserve_down_mw")
        }
        return replace(dispatch, q_mvar=np.where(remains, dispatch.q_mvar, 0.0), **gone)


def deploy(area: System, planned: Dispatch, cases: Cases, scale_mw: float, start: Dispatch | None = None) -> Settled:
    """Reserve is called in proportion to what is held, load last. `start` is each case without its error."""
    task, dispatch, before = deployment_task(area, planned, cases, scale_mw)
    system, elements = task.system, task.system.elements
    loss_mw = np.zeros(before.shape) if cases.islanded else before
    if start is not None:
        flown = system.by_zone(elements.sign * start.p_mw) - system.fixed_mw
        loss_mw = np.where(system.by_zone(elements.table == "ext_grid") > 0, before, flown)
        injection = np.clip(elements.sign * start.p_mw + cases.error_mw, task.levels[1].mw, task.levels[-2].mw)
        found = settled(
            task, replace(dispatch, p_mw=elements.sign * injection, q_mvar=start.q_mvar, vm_pu=start.vm_pu), loss_mw
        )
    elif cases.islanded:
        given = np.where(elements.table == "load", kept_share(system), 1.0) * elements.q_set_mvar * dispatch.on
        first = replace(dispatch, q_mvar=given, vm_pu=island_voltages(system, dispatch.on))
        found = _in_island(task, first)
    else:
        found = settled(task, dispatch, loss_mw)
    beyond = tie_overrun_mw(system, dispatch, found.dispatch, found.loss_mw - before) > task.tolerance_mw
    dark = ~still_formed(area, planned, cases)
    return replace(found, broken=found.broken | (beyond | dark).any(axis=1))


def deployment_task(area: System, planned: Dispatch, cases: Cases, scale_mw: float) -> tuple[Task, Dispatch, Floats]:
    """Also the dispatch before any reserve is called, and the planned losses by case x zone."""
    system, dispatch = area.at(cases.step), cases.before_reserve(area, planned)
    elements, is_tie, ceiling = system.elements, system.elements.table == "ext_grid", area.ceiling_mw
    base = elements.sign * dispatch.p_mw
    low = base - dispatch.reserve_down_mw.clip(None, ceiling)
    high = base + dispatch.reserve_up_mw.clip(None, ceiling)
    levels = [Level(low), Level(base), Level(np.where(elements.table == "load", base, high)), Level(high)]
    least, most = tie_range_mw(dispatch)
    levels = [
        Level(np.where(is_tie, least.clip(np.fmax(elements.p_min_mw, -ceiling)), low)),
        *levels,
        Level(np.where(is_tie, most.clip(None, np.fmin(elements.p_max_mw, ceiling)), high)),
    ]
    # A tie takes the change in the losses beside its reserve.
    limits = np.where(is_tie & elements.available, [elements.p_min_mw, elements.p_max_mw], [low, high])
    task = Task(system, levels, *limits, reactive_per_mw(area)[cases.step], scale_mw)  # type: ignore[call-arg]
    return task, dispatch, system.by_zone(elements.sign * planned.p_mw[cases.step]) - system.fixed_mw


def _in_island(task: Task, start: Dispatch) -> Settled:
    """A converter at its full power has no Q to give. What fails is tried with storage at rest, as reserve allows."""
    elements, no_loss_mw = task.system.elements, np.zeros(task.system.live.shape)
    base = elements.sign * start.p_mw
    rested = np.where(elements.table == "storage", np.clip(0, task.low_mw, task.high_mw), base)
    calm = replace(start, p_mw=elements.sign * rested)
    # The third level is the plan itself, and the others bound it.
    calm_task = replace(task, levels=[*task.levels[:2], Level(rested), *task.levels[3:]])
    found = settled(task, start, no_loss_mw, no_loss_mw)
    if (rows := np.flatnonzero(found.broken & (rested != base).any(axis=1))).size:
        again = settled(calm_task.at(rows), calm.take(rows), no_loss_mw[rows], no_loss_mw[rows])
        found.put(rows[again.ok], again.take(np.flatnonzero(again.ok)))
        found.strained[rows] = True
    return found


def tie_range_mw(dispatch: Dispatch) -> tuple[Floats, Floats]:
    """A tie may move by its reserve. It may always carry less than planned, which eases the network behind it."""
    return np.minimum(dispatch.p_mw - dispatch.reserve_down_mw, 0), np.maximum(
        dispatch.p_mw + dispatch.reserve_up_mw, 0
    )


def tie_overrun_mw(system: System, before: Dispatch, after: Dispatch, more_loss_mw: Floats) -> Floats:
    """Case x zone: how far the ties are beyond their range and the change in the losses."""
    flow, least, most = (
        system.by_zone(mw[:, system.columns("ties")], "ties") for mw in (after.p_mw, *tie_range_mw(before))
    )
    return np.maximum(flow - most - more_loss_mw.clip(0), least + more_loss_mw.clip(None, 0) - flow)


def still_formed(area: System, planned: Dispatch, cases: Cases) -> Mask:
    """Case x zone: whether an outage leaves something that forms the grid, at both ends of the step."""
    system, spare = area.at(cases.step), spare_energy_mwh(area, planned)
    on = planned.on[cases.step] * (np.arange(len(area.elements)) != cases.lost[:, None])
    hit = (cases.lost[:, None] >= 0) & (area.zone[cases.step, cases.lost][:, None] == np.arange(area.zones))
    return (
        ~hit
        | (formed(system, on, spare[cases.step]) & formed(system, on, spare[cases.step + 1]))
        | (system.demand_mw == 0)
    )
