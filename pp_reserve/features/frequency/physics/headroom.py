"""How far each responder can move within seconds. Powers here are injections, and arrays are step x responder."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.features.frequency.data import dynamics_of
from pp_reserve.system.forming import spare_energy_mwh
from pp_reserve.system.islands.islanding import RESPONSE_H, stopped_discharge_mw
from pp_reserve.system.products import island_levels_mwh
from pp_reserve.system.system import Dispatch, System

# From this share of a rating on, the circle goes on as a straight line, so that headroom always has a slope.
MOST_Q = 0.99


@dataclass(frozen=True, eq=False)
class Stance:
    """What the elements are doing when the event comes."""

    dispatch: Dispatch
    share: Floats  # step x element: 1 while it runs, times the share of it that is built
    stopped_mw: Floats  # step x storage: the discharge that ends with the event
    # By each boundary between steps and by storage: the energy above an island's floor, and the space below its top.
    spare_mwh: Floats
    space_mwh: Floats

    @classmethod
    def of(cls, system: System, dispatch: Dispatch) -> Stance:
        p_mw, e_mwh = (values[:, system.columns("storage")] for values in (dispatch.p_mw, dispatch.e_mwh))
        running = 1.0 * ((dispatch.on > 0.5) & system.elements.available)
        space_mwh = top_mwh(system) - np.vstack([system.storage.initial_e_mwh, e_mwh])
        stopped_mw = stopped_discharge_mw(system, p_mw, island_levels_mwh(system, dispatch))
        return cls(dispatch, running, stopped_mw, spare_energy_mwh(system.islanded, dispatch), space_mwh)

    def injected_mw(self, system: System) -> Floats:
        """Step x element, once the event has come."""
        found = system.elements.sign * self.dispatch.p_mw
        found[:, system.columns("storage")] -= self.stopped_mw
        return found


def top_mwh(system: System) -> Floats:
    return np.vstack([system.storage.e_max_mwh[:1], system.storage.e_max_mwh])


def power_range_mw(system: System) -> tuple[Floats, Floats]:
    """The least and the most that each injects while it runs."""
    dynamics, elements = dynamics_of(system), system.elements
    own = dynamics.element
    p_min, p_max, p_set = (mw[:, own] for mw in (elements.p_min_mw, elements.p_max_mw, elements.p_set_mw))
    is_unit = own < len(system.units)
    pinned = is_unit & (p_min == p_set) & (p_max == p_set)
    stated_min, stated_max = (mw[:, own[is_unit]] for mw in (system.units.stated_min_mw, system.units.stated_max_mw))
    p_min[:, is_unit] = np.where(pinned[:, is_unit], stated_min, p_min[:, is_unit])
    p_max[:, is_unit] = np.where(pinned[:, is_unit], stated_max, p_max[:, is_unit])
    rating = elements.rating_mva[own]
    p_min, p_max = np.fmin(p_min.clip(-rating), p_set), np.fmax(p_max.clip(None, rating), p_set)
    return np.where(is_unit, p_min, -p_max), np.where(is_unit, p_max, -p_min)


def largest_step_mw(system: System) -> Floats:
    """What `max_step_share` lets each take on at once. Infinite where it is not set."""
    dynamics = dynamics_of(system)
    share = dynamics.max_step_share
    return np.where(np.isfinite(share), np.nan_to_num(share, posinf=0) * power_range_mw(system)[1].clip(0), np.inf)


def headroom_mw(system: System, stance: Stance) -> Floats:
    """(up, down) x step x responder. A converter's rating and a storage's energy count beside the power limits."""
    dynamics, elements, dispatch = dynamics_of(system), system.elements, stance.dispatch
    own, converter = dynamics.element, ~dynamics.is_machine
    share, injected = stance.share[:, own], stance.injected_mw(system)[:, own]
    low, high = (share * limit for limit in power_range_mw(system))
    left = np.where(converter, beside_q_mw(share * elements.rating_mva[own], dispatch.q_mvar[:, own]), np.inf)
    headrooms = np.array([np.minimum(high, left) - injected, injected - np.maximum(low, -left)])
    headrooms[0] = np.minimum(
        headrooms[0], np.where(converter, largest_step_mw(system), np.inf).clip(None, 1e30) * share
    )

    is_store = own >= len(system.units)
    store, storage = own[is_store] - len(system.units), system.storage
    for side, room, energy, per_mwh in (
        (1, headrooms[0], stance.spare_mwh, storage.efficiency_discharge),
        (-1, headrooms[1], stance.space_mwh, 1 / storage.efficiency_charge),
    ):
        lasting_mw = (np.nan_to_num(np.minimum(energy[:-1], energy[1:])).clip(0) * per_mwh / RESPONSE_H)[:, store]
        if side > 0 and storage.drains.any():  # self-discharge takes nothing to speak of within seconds
            lasting_mw -= (per_mwh * storage.withdrawal_mw)[:, store] * share[:, is_store]
        room[:, is_store] = np.minimum(room[:, is_store], lasting_mw - side * injected[:, is_store])
    return headrooms.clip(0)


def beside_q_mw(rating_mva: Floats, q_mvar: Floats) -> Floats:
    """The P that a rating leaves."""
    sine = np.minimum(np.abs(q_mvar) / rating_mva.clip(1e-30), MOST_Q)
    return ((rating_mva - sine * np.abs(q_mvar)) / np.sqrt(1 - sine**2)).clip(0)
