"""Reserve worked out from a dispatch: what can be delivered, and what each condition lacks."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from pp_reserve.arrays import Floats, previous, spread
from pp_reserve.physics.sales import connection_room_mw
from pp_reserve.system.first_instant import at_islanding
from pp_reserve.system.islands.islanding import above_island_floor_mwh, has_higher_floor, kept_share
from pp_reserve.system.options import Options
from pp_reserve.system.products import SIDES, Selling, island_levels_mwh
from pp_reserve.system.rules.conditions import ISLANDING, Condition, Event, applies, area, is_connected
from pp_reserve.system.system import Dispatch, System


def deliverable(system: System, options: Options, dispatch: Dispatch) -> tuple[Floats, Floats]:
    """Step x element: the most up and down reserve that each could give. Infinite where nothing limits it."""
    elements = system.elements
    raising, lowering = elements.p_max_mw - dispatch.p_mw, dispatch.p_mw - elements.p_min_mw
    up, down = np.where(elements.sign > 0, [raising, lowering], [lowering, raising])
    ramp_up, ramp_down = (
        ramp * options.response_min for ramp in (elements.ramp_up_mw_per_min, elements.ramp_down_mw_per_min)
    )
    loads, (aside, room) = system.columns("loads"), np.zeros((2, 1, 1))
    up[:, loads] = system.loads.interruptible_share * dispatch.p_mw[:, loads]
    if isinstance(dispatch, Selling):
        up, down = up - dispatch.sold_up_mw, down - dispatch.sold_down_mw
        down[:, system.columns("ties")], up[:, system.columns("ties")] = (
            _left_of_ties(system, dispatch, side) for side in SIDES
        )
        ramp_up, ramp_down = ramp_up - dispatch.ramp_up_taken_mw, ramp_down - dispatch.ramp_down_taken_mw
        aside, room = (mwh[:, system.columns("storage")] for mwh in (dispatch.aside_mwh, dispatch.aside_room_mwh))
    up, down = np.minimum(up, ramp_up), np.minimum(down, ramp_down)

    storage, stores = system.storage, system.columns("storage")
    p_mw, after = dispatch.p_mw[:, stores], dispatch.e_mwh[:, stores]
    before = previous(after, storage.initial_e_mwh)
    floor, top = storage.e_min_mwh, storage.e_max_mwh
    above_floor = (np.minimum(after - floor, before - previous(floor, floor[0])) - aside).clip(0)
    below_top = (np.minimum(top - after, previous(top, top[0]) - before) - room).clip(0)
    up[:, stores] = np.minimum(
        up[:, stores], p_mw.clip(0) + storage.efficiency_discharge * above_floor / options.sustain_h
    )
    if storage.drains.any():
        # To stop charging frees no power that the drain needs, since that goes on while the reserve is called.
        floor = np.minimum(floor, previous(floor, floor[0])) + aside
        left_mw = storage.usable_mwh(before, np.fmin(floor, before), options.sustain_h) / options.sustain_h
        left_mw *= np.where(left_mw > 0, storage.efficiency_discharge, 1 / storage.efficiency_charge)
        up[:, stores] = np.where(storage.drains, np.minimum(up[:, stores], p_mw.clip(0) + left_mw), up[:, stores])
    down[:, stores] = np.minimum(
        down[:, stores], (-p_mw).clip(0) + below_top / storage.efficiency_charge / options.sustain_h
    )

    running = (dispatch.on > 0.5) & elements.available
    return (
        np.where(running & ~np.isnan(elements.reserve_up_price), up.clip(0), 0.0),
        np.where(running & ~np.isnan(elements.reserve_down_price), down.clip(0), 0.0),
    )


def _left_of_ties(system: System, dispatch: Selling, side: str) -> Floats:
    """Step x tie: its room beside its share of a call on this side."""
    room_mw, sold_mw = connection_room_mw(system, dispatch, side), system.by_zone(getattr(dispatch, f"sold_{side}_mw"))
    share = sold_mw / system.by_zone(room_mw, "ties").clip(1e-30)
    return room_mw * (1 - spread(share, system.zone[:, system.columns("ties")]))


def within_island_floors(system: System, options: Options, dispatch: Dispatch) -> Dispatch:
    """The up reserve, less what a storage's higher floor keeps from an island, its planned discharge included."""
    storage, stores = system.storage, system.columns("storage")
    if not (higher := has_higher_floor(system)).any():
        return dispatch
    p_mw, up = dispatch.p_mw[:, stores], dispatch.reserve_up_mw.copy()
    above = above_island_floor_mwh(system, island_levels_mwh(system, dispatch))
    most = np.where(above < 0, p_mw, p_mw.clip(0) + storage.efficiency_discharge * above / options.sustain_h)
    up[:, stores] = np.where(higher, np.fmin(up[:, stores], most), up[:, stores])
    return replace(dispatch, reserve_up_mw=up)


def with_free_reserve(system: System, options: Options, dispatch: Dispatch) -> Dispatch:
    """Reserve that costs nothing is reported at its full amount. On a fuel network, it is as full as that allows."""
    elements, (up, down) = system.elements, np.where(is_connected(system), deliverable(system, options, dispatch), 0.0)
    is_free = (elements.reserve_up_price == 0) & ~system.on_fuel_network
    return replace(
        dispatch,
        reserve_up_mw=np.where(is_free, up, dispatch.reserve_up_mw.clip(0, up)),
        reserve_down_mw=np.where(elements.reserve_down_price == 0, down, dispatch.reserve_down_mw.clip(0, down)),
    )


def need_mw(system: System, dispatch: Dispatch, event: Event) -> Floats:
    """Step x zone: the power that the event takes away."""
    if event.lost is not None:
        return np.where(applies(system, event), system.elements.sign[event.lost] * dispatch.p_mw[:, [event.lost]], 0.0)
    if event != ISLANDING:
        return np.zeros(system.live.shape)
    system = at_islanding(system)
    islands, loads = system.islanded, system.columns("loads")
    dropped = islands.by_zone(((1 - kept_share(system)) * dispatch.p_mw)[:, loads], "loads")
    if system.islands is None:
        return system.by_zone(dispatch.p_mw[:, system.columns("ties")], "ties") - dropped
    return islands.fixed_mw - islands.by_zone(system.elements.sign * dispatch.p_mw) - dropped


def spare(system: System, dispatch: Dispatch, event: Event) -> tuple[Floats, Floats]:
    """Step x zone: U - need and D + need. Infinite where the event cannot happen."""
    lost = np.arange(len(system.elements)) == event.lost
    up, down = (
        area(system, event).by_zone(np.where(lost, 0, held))
        for held in (dispatch.reserve_up_mw, dispatch.reserve_down_mw)
    )
    need, where = need_mw(system, dispatch, event), applies(system, event)
    return np.where(where, up - need, np.inf), np.where(where, down + need, np.inf)


def reserve_needed(system: System, options: Options, dispatch: Dispatch) -> Floats:
    """(up, down) x step: how large the whole pool must be for the hardest condition, as the plan stands."""
    held = np.array([dispatch.reserve_up_mw, dispatch.reserve_down_mw])
    held, needed = np.where(np.isinf(held), 0, held), np.zeros((2, len(system.horizon)))
    finite = replace(dispatch, reserve_up_mw=held[0], reserve_down_mw=held[1])
    for condition in options.conditions(system):
        left = np.array(spare(system, finite, condition.event))
        beyond = np.array(_asked(condition, *left)) - left
        pool = np.array([area(system, condition.event).by_zone(side) for side in held])
        outside = (held.sum(axis=2) - pool.sum(axis=2)) * (condition.event == ISLANDING)
        needed = np.maximum(needed, (pool + beyond).clip(0).sum(axis=2) + outside * ((pool + beyond) > 0).any(axis=2))
    return needed


def missing(system: System, dispatch: Dispatch, condition: Condition) -> tuple[Floats, Floats]:
    """Step x zone: the up and down reserve that the condition lacks."""
    up, down = spare(system, dispatch, condition.event)
    asked_up, asked_down = _asked(condition, up, down)
    return (asked_up - up).clip(0), (asked_down - down).clip(0)


def _asked(condition: Condition, up: Floats, down: Floats) -> tuple[Floats, Floats]:
    if condition.probability is None or condition.sigma_mw is None:
        return condition.up_mw, condition.down_mw
    # What one side has beyond its half of the risk, the other side may spend.
    sigma, risk = condition.sigma_mw, 1 - condition.probability
    tail_up, tail_down = (np.minimum(ndtr(-mw / np.where(sigma > 0, sigma, 1)), risk / 2) for mw in (up, down))
    return -ndtri(risk - tail_down) * sigma, -ndtri(risk - tail_up) * sigma
