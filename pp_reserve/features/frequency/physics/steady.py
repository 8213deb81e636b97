"""What needs no simulation: where the frequency settles, and whether it is stable there."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Floats, Mask
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.disturbances import Disturbances

BISECTIONS = 40
RADIANS_PER_S = np.geomspace(0.2, 2000, 300)
EVENTS_AT_ONCE = 512


def asked_mw(dynamics: Dynamics, fall_hz: Floats) -> Floats:
    """Responder x event: what each droop asks for, before any limit."""
    band = dynamics.deadband_hz[:, None]
    return dynamics.gain_mw_per_hz[:, None] * (fall_hz - np.clip(fall_hz, -band, band))


def settled_fall_hz(dynamics: Dynamics, cases: Disturbances, tolerance_mw: float) -> Floats:
    """How far below nominal the droops and the damping make up for the loss. Infinite if they never do."""

    def lacking_mw(fall_hz: Floats) -> Floats:
        given = np.minimum(np.maximum(asked_mw(dynamics, fall_hz), -cases.down_mw), cases.up_mw)
        return cases.lasting_mw - cases.damping_mw_per_hz * fall_hz - (cases.share * given).sum(axis=0)

    near = np.zeros(len(cases))
    side = np.sign(at_first := lacking_mw(near)) * (np.abs(at_first) > tolerance_mw)
    far = side * dynamics.f_hz
    is_endless = side * lacking_mw(far) > tolerance_mw
    # The tolerance only saves an event that takes the very last of the headroom.
    allowed = (side * lacking_mw(far)).clip(0)
    for _ in range(BISECTIONS):
        middle = (near + far) / 2
        further = side * lacking_mw(middle) > allowed + 1e-6 * tolerance_mw
        near, far = np.where(further, middle, near), np.where(further, far, middle)
    return np.where(is_endless, np.copysign(np.inf, side), far)


def unlimited(dynamics: Dynamics, cases: Disturbances, fall_hz: Floats, tolerance_mw: float) -> Mask:
    """Responder x event: it is at none of its limits at this frequency."""
    asked = asked_mw(dynamics, np.clip(fall_hz, -dynamics.f_hz, dynamics.f_hz))
    slack = tolerance_mw * dynamics.is_forming[:, None] / cases.share.clip(1e-6)
    return (-cases.down_mw - slack <= asked) & (asked <= cases.up_mw + slack) & (cases.up_mw + cases.down_mw > 0)


def acting(dynamics: Dynamics, reach_hz: Floats) -> Mask:
    """Responder x event: a deviation of this size is not within its deadband."""
    return np.abs(reach_hz) >= dynamics.deadband_hz[:, None]


def roles(dynamics: Dynamics, share: Floats, is_free: Mask) -> tuple[Floats, Floats]:
    """The shares that count in the loop: of the governors, and of the inertia and the forming droop against them."""
    return share * is_free, share * (is_free | dynamics.is_machine[:, None])


def loop_gain(dynamics: Dynamics, driving: Floats, resisting: Floats, damping_mw_per_hz: Floats) -> Floats:
    """The governors' gain at the pace where their answer comes half a swing late. From 1 on, swings grow."""
    found, governors = np.zeros(driving.shape[1]), dynamics.governors
    if not dynamics.delay_s[governors].any():
        return found
    s = 1j * RADIANS_PER_S
    gain, lag_s, delay_s = (
        values[governors, None] for values in (dynamics.gain_mw_per_hz, dynamics.lag_s, dynamics.delay_s)
    )
    answers = gain * np.exp(-s * delay_s) / (1 + s * lag_s)
    inertia = dynamics.inertia_mws_per_hz @ resisting
    damping = damping_mw_per_hz + (dynamics.gain_mw_per_hz * dynamics.is_forming) @ resisting
    for first in range(0, len(found), EVENTS_AT_ONCE):
        own = slice(first, first + EVENTS_AT_ONCE)
        loop = (driving[governors, own].T @ answers) / (inertia[own, None] * s + damping[own, None] + 1e-30)
        event, before = np.nonzero((loop.imag[:, :-1] < 0) & (loop.imag[:, 1:] >= 0))
        one, other = loop[event, before], loop[event, before + 1]
        np.maximum.at(found, first + event, -(one + (other - one) * one.imag / (one.imag - other.imag)).real)
    return found * ((dynamics.is_machine | dynamics.is_forming) @ resisting > 0)


def beyond_step_mw(dynamics: Dynamics, cases: Disturbances) -> Floats:
    """By how much the first instant's step exceeds what the forming converters and the machines accept."""
    accepted = np.where(dynamics.is_machine[:, None], cases.largest_step_mw.clip(None, 1e30), cases.up_mw)
    holds = dynamics.is_machine | dynamics.is_forming
    return cases.lost_mw - (dynamics.drop_times_s == 0) @ cases.dropped_mw - holds @ (cases.share * accepted)
