"""Set points that balance many cases at once and hold all their limits, found by simple rules and the power flow.

What this finds is a real dispatch. Where it finds none, one may still exist.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, unset_to
from pp_reserve.physics.flow.least_draw import lacks_power
from pp_reserve.physics.flow.power_flow import Flow, scheduled_flow
from pp_reserve.physics.limit_violation import LimitViolation, corrected_for_limits
from pp_reserve.system.grid import USUAL_BAND_PU
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.voltage_control import forming_converters, reactive_range, reactive_room, references

# Well inside what the checker allows.
STRICTNESS = 0.25
MAX_FLOWS, MAX_IDLE_FLOWS = 30, 4


class Level(NamedTuple):
    """Injections by case x element. Power is raised level by level; towards this one by `weight`, or else by room."""

    mw: Floats
    weight: Floats | None = None

    def at(self, cases: Integers) -> Level:
        return Level(self.mw[cases], None if self.weight is None else self.weight[cases])


@dataclass(frozen=True, eq=False)
class Task:
    """The steps of `system` are the cases. `low_mw` and `high_mw` bound what a slack may inject."""

    system: System
    levels: list[Level]
    low_mw: Floats
    high_mw: Floats
    q_per_mw: Floats
    scale_mw: float

    def at(self, cases: Integers) -> Task:
        levels = [level.at(cases) for level in self.levels]
        return Task(
            self.system.at(cases), levels, self.low_mw[cases], self.high_mw[cases], self.q_per_mw[cases], self.scale_mw
        )

    def lacks_power(self, dispatch: Dispatch) -> Mask:
        """By case, with what runs in this dispatch."""
        range_mw = np.minimum(self.low_mw, self.levels[0].mw), np.maximum(self.high_mw, self.levels[-1].mw)
        found = lacks_power(self.system, dispatch.on > 0.5, range_mw, dispatch.q_mvar, self.q_per_mw, self.scale_mw)
        return np.asarray(found.any(axis=1))

    @property
    def tolerance_mw(self) -> float:
        return STRICTNESS * RELATIVE_TOLERANCE * self.scale_mw


@dataclass(frozen=True, eq=False)
class SteadyState:
    dispatch: Dispatch
    short_mw: Floats  # case x zone: what nothing can give, negative for a surplus; 0 within the tolerance
    broken: Mask  # by case: the power flow diverges or breaks a limit
    loss_mw: Floats
    loss_mvar: Floats
    vm_pu: Floats  # case x bus
    loading_percent: Floats
    angle_excess_degree: Floats
    lacking: Mask  # by case: no set points could give the P and Q that the network draws
    was_violated: (
        Mask  # by case: a voltage or a loading was broken on the way, so round-off may lead the rules elsewhere
    )

    @classmethod
    def unflown(cls, system: System, dispatch: Dispatch) -> SteadyState:
        """With nothing short or broken, and no results of a power flow."""
        count, network = len(dispatch.p_mw), system.network
        short_mw, loss_mw, loss_mvar = np.zeros((3, *system.live.shape))
        broken, lacking, was_violated = np.zeros((3, count), dtype=bool)
        vm_pu = np.full((count, len(network.buses)), np.nan)
        loading, excess = np.full((2, count, sum(map(len, network.branches.values()))), np.nan)
        return cls(dispatch, short_mw, broken, loss_mw, loss_mvar, vm_pu, loading, excess, lacking, was_violated)

    @property
    def ok(self) -> Mask:
        return ~self.broken & ~self.short_mw.any(axis=1)

    def take(self, cases: Integers) -> SteadyState:
        figures = {name: values[cases] for name, values in vars(self).items() if name != "dispatch"}
        return SteadyState(self.dispatch.take(cases), **figures)

    def put(self, cases: Integers, other: SteadyState) -> None:
        for name in ("p_mw", "q_mvar", "vm_pu"):
            getattr(self.dispatch, name)[cases] = getattr(other.dispatch, name)
        for name in vars(other).keys() - {"dispatch"}:
            getattr(self, name)[cases] = getattr(other, name)


def shifted(
    system: System, injection: Floats, need_mw: Floats, levels: list[Level], moves: Mask | bool = True
) -> tuple[Floats, Floats]:
    """The injections after each zone's need has been shared out, and what is left of it."""
    injection, rest = injection.copy(), np.zeros(need_mw.shape)
    for side, order in ((1, levels), (-1, levels[::-1])):
        left = (side * need_mw).clip(0)
        for level in order:
            if not left.any():
                break
            room = (side * (level.mw - injection)).clip(0) * moves
            weights = [level.weight] * 4 if side > 0 and level.weight is not None else []
            for weight in (*weights, None):
                keen = room if weight is None else weight * (room > 0)
                share = left / np.maximum(system.by_zone(keen), 1e-300)
                taken = np.minimum(room, keen * spread(share.clip(None, 1e100), system.zone))
                injection = injection + side * taken
                room = room - taken
                left = left - system.by_zone(taken)
                left = np.where(left > 1e-13 * np.abs(need_mw), left, 0.0)
                if not left.any():
                    break
        rest += side * left
    return injection, rest


def balanced(task: Task, start: Dispatch, loss_mw: Floats) -> SteadyState:
    """Without a power flow, for these losses."""
    system, elements = task.system, task.system.elements
    injection = elements.sign * start.p_mw
    injection, short = shifted(
        system, injection, (system.fixed_mw + loss_mw - system.by_zone(injection)) * system.live, task.levels
    )
    short = np.where(np.abs(short) > task.tolerance_mw, short, 0.0)
    return replace(
        SteadyState.unflown(system, with_power(task, start, injection)), short_mw=short, loss_mw=loss_mw.copy()
    )


def rule_based(
    task: Task, start: Dispatch, loss_mw: Floats, loss_mvar: Floats | None = None, most_flows: int = MAX_FLOWS
) -> SteadyState:
    """From a guess at the losses. With a guess at the reactive ones, Q is shared out afresh too."""
    dispatch = balanced(task, start, loss_mw).dispatch
    dispatch = _with_reactive_power(task, dispatch, loss_mvar)
    task = whole = _with_roomiest_slacks(task, dispatch)
    cases, found = np.arange(len(dispatch.p_mw)), None
    least, idle = np.full(len(cases), np.inf), np.zeros(len(cases), dtype=int)
    for number in range(most_flows):
        flow = scheduled_flow(task.system, dispatch)
        state, violations = judged_flow(task, flow)
        if found is None:
            found = state
            if (doubtful := violations.holders_beyond.any(axis=1) | state.short_mw.any(axis=1) | ~flow.converged).any():
                found.lacking[:] = doubtful & task.lacks_power(dispatch)
        else:
            found.put(cases, replace(state, was_violated=state.was_violated | found.was_violated[cases]))
        worst = np.maximum(violations.worst, np.abs(state.short_mw).max(axis=1, initial=0) / task.scale_mw)
        idle, least = np.where(worst < 0.9 * least, 0, idle + 1), np.minimum(least, worst)
        going = ~state.ok & ~state.lacking & flow.converged & (idle < MAX_IDLE_FLOWS)
        if not going.any() or number == most_flows - 1:
            break
        dispatch, moved = _corrected(task, flow, state, violations, going)
        if not moved.any():
            break
        kept = np.flatnonzero(moved)
        task, dispatch = task if moved.all() else task.at(kept), dispatch.take(kept)
        cases, least, idle = cases[kept], least[kept], idle[kept]
    assert found is not None
    # Beside a broken limit, a slack may be left with an excess that others could take. That is no shortage.
    injection = whole.system.elements.sign * found.dispatch.p_mw
    down_mw, up_mw = (whole.system.by_zone(level.mw - injection) for level in (whole.levels[0], whole.levels[-1]))
    found.short_mw[found.broken[:, None] & (down_mw <= found.short_mw) & (found.short_mw <= up_mw)] = 0.0
    return found


def _with_roomiest_slacks(task: Task, dispatch: Dispatch) -> Task:
    """A gen at its limit cannot take the error in the losses. A forming converter with more room spares a flow.

    The result holds with the gen as the slack too, since its voltage is taken from the flow.
    """
    system, elements, slack = task.system, task.system.elements, references(task.system, dispatch.on)
    injection = elements.sign * dispatch.p_mw
    gens = (dispatch.on > 0.5) & ~np.isnan(elements.vm_set_pu)
    room = np.minimum(injection - task.low_mw, task.high_mw - injection)
    tight = (system.by_zone(slack & gens & (room < 0.02 * task.scale_mw)) > 0) & (
        system.by_zone(gens & (elements.slack | ~elements.schedules_q)) == 0
    )
    able = (
        forming_converters(system)
        & (dispatch.on > 0.5)
        & spread(tight, system.zone, False)
        & np.isfinite(dispatch.vm_pu)
    )
    room = np.where(able, room, 0.0)
    matters = system.network.runpp or system.loads.depend_on_voltage  # there, the slack's place changes the answer
    if matters or not (cases := np.flatnonzero((room > 0.02 * task.scale_mw).any(axis=1))).size:
        return task
    best = room[cases].argmax(axis=1)
    slack[cases] &= system.zone[cases] != system.zone[cases, best, None]
    slack[cases, best] = True
    return replace(task, system=system.with_slacks(slack))


def judged_flow(task: Task, flow: Flow) -> tuple[SteadyState, LimitViolation]:
    """What a power flow leaves short or broken, with each slack put back within its range."""
    system, elements, dispatch = task.system, task.system.elements, flow.dispatch
    injection = elements.sign * dispatch.p_mw
    within = np.clip(injection, task.low_mw, task.high_mw)
    # Two ties can be beyond opposite limits, which must not cancel.
    over = system.by_zone((injection - within).clip(0))
    under = system.by_zone((within - injection).clip(0))
    short = np.where(np.maximum(over, under) > task.tolerance_mw, np.where(over > under, over, -under), 0.0)
    dispatch = replace(dispatch, p_mw=elements.sign * within)
    violations = LimitViolation.of(system, replace(flow, dispatch=dispatch), task.scale_mw, STRICTNESS)
    losses = np.nan_to_num(flow.loss_mw), system.by_zone(elements.sign * dispatch.q_mvar)
    return SteadyState(
        dispatch,
        short,
        violations.broken | ~flow.converged,
        *losses,
        flow.vm_pu,
        flow.loading_percent,
        flow.angle_excess_degree,
        np.zeros(len(short), dtype=bool),
        np.asarray(violations.beyond[:, :3].any(axis=1)),
    ), violations


def _corrected(
    task: Task, flow: Flow, state: SteadyState, violations: LimitViolation, going: Mask
) -> tuple[Dispatch, Mask]:
    """A slack's excess goes to the others, and broken limits are corrected. Also returns the cases that moved."""
    system, elements, dispatch = task.system, task.system.elements, state.dispatch
    is_slack = references(system, dispatch.on)
    # A little more than is needed, since moving power changes the losses.
    injection, rest = shifted(system, elements.sign * dispatch.p_mw, 1.1 * state.short_mw, task.levels, ~is_slack)
    hopeless = (np.abs(rest) > np.abs(1.1 * state.short_mw) - task.tolerance_mw / 10).any(
        axis=1, where=state.short_mw != 0
    )
    after = with_power(task, dispatch, injection)
    low, high = reactive_room(system, dispatch.p_mw)
    beyond = 1.1 * system.by_zone(is_slack * elements.sign * (dispatch.q_mvar - np.clip(dispatch.q_mvar, low, high)))
    after, rest = _reactive_shifted(task, after, beyond, ~is_slack)
    shareable = (np.abs(rest) <= 0.1 * np.abs(beyond)).all(axis=1)
    relieve = going & ~hopeless & (violations.beside(is_slack) | (violations.broken & ~shareable))
    if relieve.any():
        eased = corrected_for_limits(
            system,
            replace(flow, dispatch=dispatch),
            violations,
            after,
            (task.levels[0].mw, task.levels[-1].mw),
            task.q_per_mw,
            relieve,
        )
        after = with_power(task, eased, elements.sign * eased.p_mw)
        after = _reactive_shifted(task, after, 0 * beyond, ~is_slack)[0]
    return after, going & ~hopeless


def with_power(task: Task, dispatch: Dispatch, injection: Floats) -> Dispatch:
    p_mw = task.system.elements.sign * injection
    return replace(dispatch, p_mw=p_mw, q_mvar=np.where(task.q_per_mw != 0, task.q_per_mw * p_mw, dispatch.q_mvar))


def _with_reactive_power(task: Task, dispatch: Dispatch, loss_mvar: Floats | None) -> Dispatch:
    system, elements = task.system, task.system.elements
    if loss_mvar is None:
        return _reactive_shifted(task, dispatch, np.zeros(system.live.shape), True)[0]
    dispatch = replace(dispatch, q_mvar=np.where(reactive_range(system)[0], 0.0, dispatch.q_mvar))
    return _reactive_shifted(task, dispatch, loss_mvar - system.by_zone(elements.sign * dispatch.q_mvar), True)[0]


def _reactive_shifted(task: Task, dispatch: Dispatch, need_mvar: Floats, moves: Mask | bool) -> tuple[Dispatch, Floats]:
    """Each Q that can be set is brought within its limits, and each zone's need is shared out by their room."""
    system, elements = task.system, task.system.elements
    sets_q = reactive_range(system)[0] & (dispatch.on > 0.5) & (elements.table != "ext_grid") & moves
    low, high = (
        np.where(sets_q, limit.clip(-system.ceiling_mw, system.ceiling_mw), dispatch.q_mvar)
        for limit in reactive_room(system, dispatch.p_mw)
    )
    within = np.clip(dispatch.q_mvar, low, high)
    need_mvar = need_mvar + system.by_zone(elements.sign * (dispatch.q_mvar - within))
    levels = [Level(np.where(elements.sign > 0, low, -high)), Level(np.where(elements.sign > 0, high, -low))]
    injection, rest = shifted(system, elements.sign * within, need_mvar, levels)
    return replace(dispatch, q_mvar=elements.sign * injection), rest


def island_voltages(system: System, on: Floats | Mask) -> Floats:
    """Step x element: set points to begin with. What may choose its voltage follows a gen in its zone that may not."""
    elements = system.elements
    insists = (on > 0.5) & ~np.isnan(elements.vm_set_pu) & ~elements.schedules_q
    mean = system.by_zone(np.where(insists, elements.vm_set_pu, 0)) / np.maximum(system.by_zone(insists), 1)
    own = np.clip(unset_to(elements.vm_set_pu, 1.0), *USUAL_BAND_PU)
    chosen = np.where(spread(mean, system.zone) > 0, spread(mean, system.zone), own)
    return np.where(
        insists,
        elements.vm_set_pu,
        np.where(forming_converters(system) | ~np.isnan(elements.vm_set_pu), chosen, np.nan),
    )
