"""Reserve called on: after an islanding or a unit's outage, and for forecast error on top. Can it reach the load?"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask, Selection
from pp_reserve.physics.flow.power_flow import Flow, power_flow
from pp_reserve.physics.limit_violation import LimitViolation
from pp_reserve.physics.rule_based import Level, SteadyState, Task, island_voltages, rule_based
from pp_reserve.system.forming import formed, spare_energy_mwh
from pp_reserve.system.islands.islanding import kept_share, with_discharge_stopped
from pp_reserve.system.rules.conditions import ISLANDING, Event
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.voltage_control import reactive_per_mw, reactive_range

# How much worse than any broken limit a case is whose power flow diverges.
DIVERGED = 1e3


@dataclass(frozen=True, eq=False)
class Cases:
    """A row for each. They are all in the islands, or all on the grid."""

    islanded: bool
    step: Integers
    lost: Integers  # the element that trips, or -1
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
        dispatch = with_discharge_stopped(dispatch) if self.islanded else dispatch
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


@dataclass(frozen=True, eq=False)
class Deployment:
    """How far each element may move in some cases. The steps of `task.system` are the cases."""

    cases: Cases
    task: Task
    before: Dispatch  # any reserve is called
    planned_loss_mw: Floats  # case x zone

    @classmethod
    def of(cls, area: System, planned: Dispatch, cases: Cases, scale_mw: float) -> Deployment:
        system, before, ceiling = area.at(cases.step), cases.before_reserve(area, planned), area.ceiling_mw
        elements = system.elements
        base, is_tie = elements.sign * before.p_mw, (elements.table == "ext_grid") & (system.zone >= 0)
        low = base - before.reserve_down_mw.clip(None, ceiling)
        high = base + before.reserve_up_mw.clip(None, ceiling)
        least, most = (low, high) if cases.each_tie else tie_range_mw(before)
        least = np.where(is_tie, least.clip(np.fmax(elements.p_min_mw, -ceiling)), low)
        most = np.where(is_tie, most.clip(None, np.fmin(elements.p_max_mw, ceiling)), high)
        if cases.each_tie:
            low, high = limits = least, most
        else:  # a tie takes the change in the losses beside its reserve
            limits = np.where(is_tie, elements.p_min_mw, low), np.where(is_tie, elements.p_max_mw, high)
        levels = [Level(mw) for mw in (least, low, base, np.where(elements.table == "load", base, high), high, most)]
        task = Task(system, levels, *limits, reactive_per_mw(system), scale_mw)
        return cls(cases, task, before, system.by_zone(elements.sign * planned.p_mw[cases.step]) - system.fixed_mw)

    def at(self, rows: Integers) -> Deployment:
        """`rows` ascend."""
        if len(rows) == len(self.cases):
            return self
        return Deployment(self.cases[rows], self.task.at(rows), self.before.take(rows), self.planned_loss_mw[rows])

    @property
    def given_mvar(self) -> Floats:
        system = self.task.system
        return system.elements.q_set_mvar * (kept_share(system) if self.cases.islanded else 1.0) * self.before.on

    @property
    def ties_take_losses(self) -> Mask:
        """Case x zone."""
        return (self.task.system.by_zone(1.0, "ties") > 0) & (not self.cases.each_tie)

    def tie_overrun_mw(self, after: Dispatch, loss_mw: Floats) -> Floats:
        beyond_mw = tie_overrun_mw(self.task.system, self.before, after, loss_mw - self.planned_loss_mw)
        return np.asarray(np.where(self.ties_take_losses, beyond_mw, 0.0).max(axis=1, initial=0))

    def with_ties_judged(self, found: SteadyState) -> SteadyState:
        beyond = self.tie_overrun_mw(found.dispatch, found.loss_mw) > self.task.tolerance_mw
        return replace(found, broken=found.broken | beyond)

    def by_rules(self, start: Dispatch | None = None, error_mw: Floats | float = 0.0) -> SteadyState:
        """Reserve is called in proportion to what is held, load last. `start` is a power flow without this error."""
        task, system, before, sign = self.task, self.task.system, self.before, self.task.system.elements.sign
        if start is not None:
            flown_mw = system.by_zone(sign * start.p_mw) - system.fixed_mw
            loss_mw = np.where(self.ties_take_losses, self.planned_loss_mw, flown_mw)
            injection = np.clip(sign * start.p_mw + error_mw, task.levels[1].mw, task.levels[-2].mw)
            first = replace(before, p_mw=sign * injection, q_mvar=start.q_mvar, vm_pu=start.vm_pu)
            found = rule_based(task, first, loss_mw)
        elif self.cases.islanded:
            found = _in_island(task, replace(before, q_mvar=self.given_mvar, vm_pu=island_voltages(system, before.on)))
        else:
            found = rule_based(task, before, self.planned_loss_mw)
        return self.with_ties_judged(found)

    def flown(self, dispatch: Dispatch, with_fuel: bool, strictness: float = 1.0) -> tuple[Flow, Floats]:
        """The power flow of these set points, and by case its violation in the units of `LimitViolation`.

        That is 0 within this share of the checker's tolerances.
        """
        task, system, elements, on = self.task, self.task.system, self.task.system.elements, self.before.on
        given_mvar = np.where(task.q_per_mw != 0, task.q_per_mw * dispatch.p_mw, self.given_mvar)
        q_mvar = np.where(reactive_range(system)[0], dispatch.q_mvar, given_mvar) * (on > 0.5)
        vm_pu = np.where(np.isnan(elements.vm_set_pu) | elements.schedules_q, dispatch.vm_pu, elements.vm_set_pu)
        flow = power_flow(system, replace(self.before, p_mw=dispatch.p_mw, q_mvar=q_mvar, vm_pu=vm_pu))
        violations, tolerance_mw = (
            LimitViolation.of(system, flow, task.scale_mw, strictness),
            RELATIVE_TOLERANCE * task.scale_mw,
        )
        injection = elements.sign * np.array([dispatch.p_mw, flow.dispatch.p_mw])
        beyond_mw = np.maximum(injection - task.high_mw, task.low_mw - injection)
        stated_mw, overrun_mw = beyond_mw.max(axis=2, where=system.zone >= 0, initial=0)
        overrun_mw = np.maximum(overrun_mw, self.tie_overrun_mw(flow.dispatch, flow.loss_mw))
        violation = np.where(violations.broken, violations.worst, 0.0)
        violation += np.where(overrun_mw <= strictness * tolerance_mw, 0.0, overrun_mw / task.scale_mw)
        if with_fuel and (fuel := system.fuel_network):
            violation += fuel.violation(np.nan_to_num(flow.dispatch.p_mw), on, strictness)
        # Only a slack may be driven beyond its reserve. Set points that ask for more are no near miss.
        return flow, np.where(flow.converged & ((violation == 0) | (stated_mw <= tolerance_mw)), violation, DIVERGED)

    @property
    def is_stuck(self) -> Mask:
        """By case: the reserve of a tie does not bring it within its limits."""
        least, *_, most = self.task.levels
        beyond = least.mw > most.mw + 2 * RELATIVE_TOLERANCE * self.task.scale_mw
        return np.asarray(beyond.any(axis=1) & self.cases.each_tie)


def _in_island(task: Task, start: Dispatch) -> SteadyState:
    """A converter at its full power has no Q to give. What fails is tried with storage at rest, as reserve allows."""
    elements, no_loss_mw = task.system.elements, np.zeros(task.system.live.shape)
    base = elements.sign * start.p_mw
    rested = np.where(elements.table == "storage", np.clip(0, task.low_mw, task.high_mw), base)
    calm = replace(start, p_mw=elements.sign * rested)
    # The third level is the plan itself, and the others bound it.
    calm_task = replace(task, levels=[*task.levels[:2], Level(rested), *task.levels[3:]])
    found = rule_based(task, start, no_loss_mw, no_loss_mw)
    if (rows := np.flatnonzero(found.broken & ~found.lacking & (rested != base).any(axis=1))).size:
        again = rule_based(calm_task.at(rows), calm.take(rows), no_loss_mw[rows], no_loss_mw[rows])
        found.put(rows[again.ok], again.take(np.flatnonzero(again.ok)))
        found.was_violated[rows] = True
    return found


def tie_range_mw(dispatch: Dispatch) -> tuple[Floats, Floats]:
    """A tie may move by its reserve. It may always carry less than planned, which unloads the network behind it."""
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
