"""How a figure of the swing changes with each number of its event.

One pass backwards through the integration gives all slopes at once, however many responders there are. It also gives
what a unit that is off would bring, which a small change of its share and of its headroom, one at a time, would miss.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.disturbances import Disturbances
from pp_reserve.features.frequency.physics.swing import Swing, dropped_shares


@dataclass(frozen=True, eq=False)
class Slopes:
    """Shaped as in `Disturbances`, but each headroom is in MW as it stands, and stays so when the share changes."""

    lost: Floats
    dropped: Floats
    damping: Floats
    share: Floats
    up: Floats
    down: Floats

    @classmethod
    def zero(cls, cases: Disturbances) -> Slopes:
        like = cases.lost_mw, cases.dropped_mw, cases.damping_mw_per_hz, cases.share, cases.up_mw, cases.down_mw
        return cls(*(np.zeros(values.shape) for values in like))


def slopes_of(dynamics: Dynamics, cases: Disturbances, run: Swing, per_fall: Floats, per_unmet: Floats) -> Slopes:
    """The figure is Σ per_fall·fall + Σ per_unmet·(power that nothing gives). Both weights are tick x event."""
    found, governors, formers, history = Slopes.zero(cases), run.governors, run.formers, run.history
    ticks = len(run.balances)
    # What the figure gains by each tick's fall, by each tick's lack of power, and by the governors' present power.
    by_fall, by_lack = np.vstack([np.zeros((run.start, len(cases))), per_fall]), np.zeros((ticks, len(cases)))
    by_power, on_average = np.zeros(governors.share.shape), governors.closed_on_average[:, None]
    own = np.zeros((3, *governors.share.shape))
    for tick in range(ticks - 1, -1, -1):
        now, balance = run.start + tick, run.balances[tick]
        lack = by_lack[tick] = by_fall[now + 1] / balance.per_change + per_unmet[tick]
        by_fall[now] += by_fall[now + 1] - balance.per_fall * lack
        by_command = by_power * governors.closed - lack * on_average
        by_power = by_power - by_command - lack
        asked = governors.asked_mw(history, now)
        above, below = asked > governors.high, asked < governors.low
        by_asked = by_command * ~(above | below)
        own += by_asked * asked, by_command * above, -by_command * below
        responsive = (asked != 0) | (governors.band == 0)
        by_fall[now - governors.ticks_back] += governors.reading.T @ (
            by_asked * governors.gain * governors.share * responsive
        )
    found.share[governors.own], found.up[governors.own], found.down[governors.own] = own

    fall_hz, change_hz = run.fall_hz[:-1], np.diff(run.fall_hz, axis=0)
    found.lost[:] = by_lack.sum(axis=0)
    found.dropped[:] = -dropped_shares(dynamics, run.tick_s, ticks).T @ by_lack
    found.damping[:] = -(by_lack * (fall_hz + change_hz / 2)).sum(axis=0)
    per_inertia = -(by_lack * change_hz).sum(axis=0) / run.tick_s
    found.share[:] += (dynamics.inertia_mws_per_hz * dynamics.is_machine)[:, None] * per_inertia
    for number, converter in enumerate(formers.own):
        side = np.array([balance.side[number] for balance in run.balances])
        wanted = formers.per_change[number] * change_hz + formers.gain[number] * fall_hz
        found.share[converter] = -(by_lack * wanted * (side == 0)).sum(axis=0)
        found.up[converter], found.down[converter] = (
            -(by_lack * (side > 0)).sum(axis=0),
            (by_lack * (side < 0)).sum(axis=0),
        )
    return found
