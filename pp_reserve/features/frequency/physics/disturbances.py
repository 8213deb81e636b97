"""Events as the numbers that a simulation needs."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from pp_reserve.arrays import Floats, Mask, Selection
from pp_reserve.features.frequency.data import dynamics_of
from pp_reserve.features.frequency.physics.events import Events, damping_mw_per_hz, dropped_mw, holders, lost_mw
from pp_reserve.features.frequency.physics.headroom import (
    Stance,
    beside_q_mw,
    headroom_mw,
    largest_step_mw,
    power_range_mw,
)
from pp_reserve.system.forming import FORMING_TOLERANCE, may_form
from pp_reserve.system.system import System

OFF = 1e-6


@dataclass(frozen=True, eq=False)
class Disturbances:
    """The last axis is the event's. What is by responder is for its whole size, and counts times its `share`."""

    lost_mw: Floats
    dropped_mw: Floats  # by drop time
    damping_mw_per_hz: Floats
    share: Floats  # by responder, like the next three
    up_mw: Floats
    down_mw: Floats
    largest_step_mw: Floats
    is_formed: Mask

    def __len__(self) -> int:
        return len(self.lost_mw)

    def __getitem__(self, chosen: Selection) -> Disturbances:
        return Disturbances(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    @property
    def lasting_mw(self) -> Floats:
        """What is lacking once all drops are over."""
        return self.lost_mw - self.dropped_mw.sum(axis=0)

    @classmethod
    def of(cls, system: System, events: Events, stance: Stance, loss_mw: Floats, q_after_mvar: Floats) -> Disturbances:
        """One that is off has the headroom that it would have at its least power."""
        dynamics, p_mw = dynamics_of(system), stance.dispatch.p_mw
        own, steps = dynamics.element, events.step
        share = stance.share[:, own][steps].T * events.members(system, own)
        share[share < OFF] = 0.0
        headrooms = headroom_mw(system, stance)[:, steps].transpose(0, 2, 1)
        forming = dynamics.is_forming
        left = beside_q_mw(share[forming] * system.elements.rating_mva[own[forming], None], q_after_mvar)
        injected = stance.injected_mw(system)[:, own[forming]][steps].T
        # Where the new Q leaves less than its present power, it must give way at once.
        pressed = np.where(q_after_mvar > 0, [left - injected, left + injected], np.inf)
        headrooms[:, forming] = np.minimum(headrooms[:, forming], pressed)
        low, high = power_range_mw(system)
        up_mw, down_mw = np.where(share > 0, headrooms / share.clip(OFF), (high - low)[steps].T)
        return cls(
            lost_mw(system, events, p_mw, stance.stopped_mw) + loss_mw,
            dropped_mw(system, events, p_mw),
            damping_mw_per_hz(system, events, p_mw),
            share,
            up_mw,
            down_mw,
            largest_step_mw(system)[steps].T,
            _is_formed(system, events, stance, share),
        )


def q_weights(system: System, events: Events, needed_mvar: Floats) -> Floats:
    """Responder x event: the holders share the need for Q by rating, a machine by no more than its reactive limit."""
    dynamics, elements = dynamics_of(system), system.elements
    own = dynamics.element
    most_mvar = np.where(
        needed_mvar > 0, elements.q_max_mvar[:, own][events.step].T, -elements.q_min_mvar[:, own][events.step].T
    )
    rating = (
        elements.rating_mva[own, None]
        * (dynamics.is_forming | dynamics.is_machine)[:, None]
        * events.members(system, own)
    )
    return np.where(dynamics.is_machine[:, None], np.minimum(rating, most_mvar.clip(0)), rating)


def forming_q_mvar(system: System, events: Events, share: Floats, needed_mvar: Floats) -> Floats:
    """Forming converter x event: the size of its part of that need."""
    dynamics = dynamics_of(system)
    weights = q_weights(system, events, needed_mvar) * share[:, dynamics.element][events.step].T
    return weights[dynamics.is_forming] * np.abs(needed_mvar) / weights.sum(axis=0).clip(1e-30)


def formers(system: System) -> Mask:
    """By element: it can form a grid, and the data say how."""
    return holders(system) & system.elements.grid_forming


def _is_formed(system: System, events: Events, stance: Stance, share: Floats) -> Mask:
    dynamics = dynamics_of(system)
    able, own, enough = 1.0 * (may_form(system.islanded) & formers(system)), dynamics.element, []
    for spare_mwh in (stance.spare_mwh[:-1], stance.spare_mwh[1:]):
        strength = able.copy()
        strength[:, system.columns("storage")] *= np.nan_to_num(spare_mwh) / system.storage.forming_e_mwh
        enough.append((strength[:, own][events.step].T * (share > 0)).sum(axis=0) >= 1 - FORMING_TOLERANCE)
    return enough[0] & enough[1]
