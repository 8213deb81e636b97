"""How far power flows are beyond their limits, and a move of the set points that corrects them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.physics.flow.power_flow import Flow, converter_mvar
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.grid import USUAL_BAND_PU
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import LOADING_TOLERANCE_PERCENT, RELATIVE_TOLERANCE, VOLTAGE_TOLERANCE_PU
from pp_reserve.system.voltage_control import node_band_pu, reactive_range, reactive_room, references

# The size of a voltage and of a loading, beside a power of the net's own size.
VOLTAGE_UNIT_PU, LOADING_UNIT_PERCENT = 0.1, 100.0
# Aiming this far inside a limit, in those units, ends the flows on the right side of it.
MARGIN = 1e-4
# The most moves between two flows, each of which must leave at most this share; and the most sets of active limits.
SWEEPS, LEFT_SHARE, ACTIVE_SETS = 6, 0.99, 4
# Keeps the multipliers finite where two limits contradict each other.
DAMPING = 1e-6


@dataclass(frozen=True, eq=False)
class LimitViolation:
    """By case, for each kind of limit the place that is worst off. Arrays are case x kind, in the units above.

    The kinds are a high voltage, a low one, a loading, a DC line's Q, and last the Q of what holds a voltage.
    """

    excess: Floats
    beyond: Mask  # whether the excess is more than the tolerance
    output: Integers  # whose slope tells how it moves
    factor: Floats
    holder: Integers  # by case: the element of the last kind
    holder_factor: Floats  # by case: for the P of that element, where its rating is the limit
    holders_beyond: Mask  # case x element

    @classmethod
    def of(cls, system: System, flow: Flow, scale_mw: float, strictness: float) -> LimitViolation:
        elements, dispatch, cases = system.elements, flow.dispatch, len(flow.converged)
        excess = np.full((cases, 5), -np.inf)
        output = np.zeros((cases, 5), dtype=int)
        factor = np.zeros((cases, 5))
        by_element, by_p, by_q = _holder_excess(system, dispatch)
        holder = by_element.argmax(axis=1)
        for points in flow.points.values():
            grid, steps, layout = points.grid, points.steps, Outputs(points.grid)
            node = np.where(system.zone[steps] >= 0, grid.node_of_bus[elements.bus], -1)
            vm_min, vm_max = node_band_pu(grid, elements, np.where(dispatch.on[steps] > 0.5, node, -1))
            vm_pu = np.where(spread(system.live[steps], grid.zone_of_node, False), np.abs(points.voltage), np.nan)
            kinds: list[tuple[Floats, int, Floats | float]] = [
                (vm_pu - vm_max, layout.vm, 1 / VOLTAGE_UNIT_PU),
                (vm_min - vm_pu, layout.vm, -1 / VOLTAGE_UNIT_PU),
                (points.end_loading_percent - grid.end_limit_percent, layout.loading, 1 / LOADING_UNIT_PERCENT),
            ]
            if np.isfinite([grid.fixed_q_min_mvar, grid.fixed_q_max_mvar]).any():
                q_mvar = converter_mvar(system, flow, points)
                over, under = q_mvar - grid.fixed_q_max_mvar, grid.fixed_q_min_mvar - q_mvar
                side = np.where(over.max(axis=1) > under.max(axis=1), 1, -1)
                kinds.append((np.where(side[:, None] > 0, over, under), layout.q, side / scale_mw))
            for kind, (amount, first, slope) in enumerate(kinds):
                if amount.shape[1]:
                    amount = np.fmax(amount, -np.inf)
                    output[steps, kind], factor[steps, kind] = first + amount.argmax(axis=1), slope
                    excess[steps, kind] = amount.max(axis=1) * np.abs(slope)
            output[steps, 4] = layout.q + grid.node_of_bus[elements.bus[holder[steps]]].clip(0)
        row = np.arange(cases)
        excess[:, 4] = by_element[row, holder] / scale_mw
        factor[:, 4] = (by_q * elements.sign)[row, holder] / scale_mw
        voltage = VOLTAGE_TOLERANCE_PU / VOLTAGE_UNIT_PU
        loading = LOADING_TOLERANCE_PERCENT / LOADING_UNIT_PERCENT
        tolerance = strictness * np.array([voltage, voltage, loading, *[10 * RELATIVE_TOLERANCE] * 2])
        holder_factor = (by_p * elements.sign)[row, holder] / scale_mw
        return cls(
            excess, excess > tolerance, output, factor, holder, holder_factor, by_element > tolerance[4] * scale_mw
        )

    @property
    def broken(self) -> Mask:
        return np.asarray(self.beyond.any(axis=1))

    @property
    def worst(self) -> Floats:
        return np.asarray(self.excess.clip(0).sum(axis=1))

    def beside(self, elements: Mask) -> Mask:
        """By case: whether anything is broken other than the Q of these elements."""
        return np.asarray(self.beyond[:, :4].any(axis=1) | (self.holders_beyond & ~elements).any(axis=1))


def _holder_excess(system: System, dispatch: Dispatch) -> tuple[Floats, Floats, Floats]:
    """Case x element: how far its Q is beyond its limits, curve or rating, and the slopes of that in its P and Q."""
    free, low, high = reactive_range(system, dispatch.p_mw)
    length = np.hypot(dispatch.p_mw, dispatch.q_mvar)
    outside = np.maximum(dispatch.q_mvar - high, low - dispatch.q_mvar)
    beyond = length - np.maximum(system.elements.sn_mva, np.abs(dispatch.p_mw))
    rated, length = beyond > outside, np.maximum(length, 1e-300)
    by_q = np.where(
        rated, dispatch.q_mvar / length, np.where(dispatch.q_mvar - high > low - dispatch.q_mvar, 1.0, -1.0)
    )
    return (
        np.where(free & (dispatch.on > 0.5), np.maximum(beyond, outside), -np.inf),
        rated * dispatch.p_mw / length,
        by_q,
    )


def corrected_for_limits(
    system: System,
    flow: Flow,
    violations: LimitViolation,
    start: Dispatch,
    range_mw: tuple[Floats, Floats],
    q_per_mw: Floats,
    chosen: Mask,
) -> Dispatch:
    """From `start`, the chosen cases are moved onto their worst limits, by the slopes at `flow`.

    P moves within `range_mw` and keeps each zone's sum. Everything moves in proportion to the room that it has.
    """
    elements, cases = system.elements, np.flatnonzero(chosen)
    slopes = limit_slopes(system, flow, violations, q_per_mw, cases)
    system, dispatch, start = (
        system if chosen.all() else system.at(cases),
        flow.dispatch.take(cases),
        start.map(np.copy),
    )
    low, high = set_point_ranges(system, start.take(cases), range_mw[0][cases], range_mw[1][cases])
    flown, x = (
        np.nan_to_num([elements.sign * own.p_mw, elements.sign * own.q_mvar, own.vm_pu])
        for own in (dispatch, start.take(cases))
    )
    low = np.where(np.isnan(low), x, np.minimum(low, x))
    high = np.where(np.isnan(high), x, np.maximum(high, x))
    aim = violations.excess[cases] + np.minimum(MARGIN, 0.2 * violations.worst[cases, None])
    least = np.full(len(cases), np.inf)
    for _ in range(SWEEPS):
        excess = np.fmax(aim + np.einsum("kvce,vce->ck", slopes, x - flown), -1.0)
        if not ((left := excess.clip(0).sum(axis=1)) < LEFT_SHARE * least)[left > 1e-9].any():
            break
        least = np.minimum(least, left)
        # One after the other, two limits that pull apart would undo each other's move.
        x = _projected(system, x, low, high, *_combined(system, high - x, x - low, slopes, excess))
    start.p_mw[cases] = elements.sign * x[0]
    start.q_mvar[cases] = elements.sign * x[1]
    start.vm_pu[cases] = np.where(np.isnan(dispatch.vm_pu), np.nan, x[2])
    return start


def limit_slopes(system: System, flow: Flow, violations: LimitViolation, q_per_mw: Floats, cases: Integers) -> Floats:
    """Kind x (P, Q, voltage) x case x element."""
    elements = system.elements
    found = np.zeros((5, 3, len(cases), len(elements)))
    for points in flow.points.values():
        if not (own := np.flatnonzero(np.isin(cases, points.steps))).size:
            continue
        steps = cases[own]
        nodes = len(points.grid)
        node = points.grid.node_of_bus[elements.bus].clip(0)
        output = np.column_stack([violations.output[steps], violations.output[steps, 4] - nodes])
        factor = np.column_stack([violations.factor[steps], violations.holder_factor[steps]])
        point = np.repeat(np.searchsorted(points.steps, steps), 6)
        inputs = np.concatenate([node, node + nodes, node + 2 * nodes])
        slope = (
            gradients(points, point, output.ravel(), inputs).reshape(len(steps), 6, 3, len(elements))
            * factor[:, :, None, None]
        )
        # What stands on the holder's own node takes its burden off directly.
        beside = node == node[violations.holder[steps], None]
        slope[:, 4, 1] -= beside * factor[:, [4]]
        is_slack = np.take_along_axis(
            points.is_reference[np.searchsorted(points.steps, steps)], node[violations.holder[steps], None], axis=1
        )
        slope[:, 4, 0] += slope[:, 5, 0] * is_slack - beside * is_slack * factor[:, [5]]
        slope[:, 4, 1:] += slope[:, 5, 1:] * is_slack[:, :, None]
        slope[np.arange(len(steps)), 4, 0, violations.holder[steps]] = np.where(is_slack[:, 0], 0.0, factor[:, 5])
        found[:, :, own] = slope[:, :5].transpose(1, 2, 0, 3)
    found[:, 0] += found[:, 1] * q_per_mw[cases]
    return found * (system.zone[cases] >= 0)


def set_point_ranges(system: System, dispatch: Dispatch, low_mw: Floats, high_mw: Floats) -> tuple[Floats, Floats]:
    """(P, Q, voltage) x case x element; NaN for what cannot be set."""
    elements, running = system.elements, (dispatch.on > 0.5) & (system.elements.table != "ext_grid")
    is_slack = references(system, dispatch.on)
    insists = ~np.isnan(elements.vm_set_pu) & ~elements.schedules_q
    sets_q = reactive_range(system)[0] & running & ~is_slack & ~insists
    q_low, q_high = (
        limit.clip(-system.ceiling_mw, system.ceiling_mw) for limit in reactive_room(system, dispatch.p_mw)
    )
    sets_vm = is_slack & running & ~insists
    for state in np.unique(system.network.state_of_step):
        if (grid := system.network.grids[state]) is not None:
            steps, node = system.network.state_of_step == state, grid.node_of_bus[elements.bus]
            sets_vm[steps] &= spread(sum_by((insists & (dispatch.on > 0.5))[steps], node, len(grid)), node) == 0
    low = [
        np.where(dispatch.on > 0.5, low_mw, np.nan),
        np.where(sets_q, np.where(elements.sign > 0, q_low, -q_high), np.nan),
    ]
    high = [
        np.where(dispatch.on > 0.5, high_mw, np.nan),
        np.where(sets_q, np.where(elements.sign > 0, q_high, -q_low), np.nan),
    ]
    vm_low, vm_high = (np.where(sets_vm, limit, np.nan) for limit in USUAL_BAND_PU)
    return np.array([*low, vm_low]), np.array([*high, vm_high])


def _combined(system: System, up: Floats, down: Floats, slopes: Floats, excess: Floats) -> tuple[Floats, Floats]:
    """The slope and the excess of the limits' sum, weighted by the multipliers of the least move that meets them all.

    They are found by an active-set method. Between limits that cannot both be met, the move ends halfway.
    """
    room, active, size, kinds = up + down, excess > 0, _sizes(system, up, down), np.eye(len(slopes))
    zone, own = np.tile(system.zone, (len(slopes), 1)), slopes.copy()
    for number in range(ACTIVE_SETS):
        total = sum_by((room[0] * slopes[:, 0]).reshape(zone.shape), zone, system.zones)
        mean = total / np.tile(np.maximum(system.by_zone(room[0]), 1e-300), (len(slopes), 1))
        own[:, 0] = slopes[:, 0] - spread(mean, zone).reshape(own[:, 0].shape)
        effect = np.einsum("kvce,lvce->ckl", own * (room * size), own)
        matrix = effect * (active[:, None] & active[..., None]) * (1 + DAMPING * kinds) + 1e-30 * kinds
        found = np.linalg.solve(matrix, (excess * (active & (effect[:, kinds > 0] > 0)))[..., None])[..., 0]
        before, active = active, np.where(active, found > 0, excess > np.einsum("ckl,cl->ck", effect, found))
        found = found.clip(0)
        if number and (active == before).all():
            break
        room = np.where(np.einsum("ck,kvce->vce", found, own) < 0, up, down) + 1e-9 * room
    return np.einsum("ck,kvce->vce", found, slopes), np.einsum("ck,ckl,cl->c", found, effect, found).clip(0)


def _sizes(system: System, up: Floats, down: Floats) -> Floats:
    """(P, Q, voltage) x case x 1: how far each kind of set point can move."""
    size = np.maximum(up, down).max(axis=2, keepdims=True)
    size[0] = np.minimum(system.by_zone(up[0]), system.by_zone(down[0])).max(axis=1, keepdims=True)
    return np.asarray(size)


def _projected(system: System, x: Floats, low: Floats, high: Floats, slope: Floats, excess: Floats) -> Floats:
    """A move down the slope that takes the excess away, as far as the ranges allow."""
    up, down, gain = high - x, x - low, -slope.copy()
    # Raising P at one place means lowering it at another, so only the differences between their slopes count.
    room = up[0] + down[0]
    for _ in range(3):
        mean = system.by_zone(room * slope[0]) / np.maximum(system.by_zone(room), 1e-300)
        gain[0] = spread(mean, system.zone) - slope[0]
        room = np.where(gain[0] > 0, up[0], down[0]) + 1e-9 * room
    rise, fall = (gain.clip(0) * up), ((-gain).clip(0) * down)
    totals = system.by_zone(rise[0]), system.by_zone(fall[0])
    for move, total in zip((rise, fall), totals, strict=True):
        move[0] *= spread(np.minimum(*totals) / np.maximum(total, 1e-300), system.zone)
    direction = (rise - fall) * _sizes(system, up, down)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        longest = np.where(direction != 0, np.where(direction > 0, up, down) / np.abs(direction), np.inf).min(
            axis=2, keepdims=True
        )
        wanted = excess / np.maximum(-(slope * direction).sum(axis=(0, 2)), 1e-300)
    length = np.minimum(wanted[None, :, None], longest)
    return np.clip(x + np.where(np.isfinite(length), length, 0) * direction, low, high)
