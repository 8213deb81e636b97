"""Planes that touch the edge of what is secure.

Scaling an event's lost power, drops and headrooms alike scales its whole curve. So an event that takes twice its limit
shows a point on the edge, at half of those numbers, and the edge's slopes there. No search for it is needed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.physics.disturbances import Disturbances
from pp_reserve.features.frequency.physics.response import Responses, batches, window_ticks
from pp_reserve.features.frequency.physics.slopes import Slopes, slopes_of
from pp_reserve.features.frequency.physics.steady import acting, asked_mw, loop_gain, roles, unlimited
from pp_reserve.features.frequency.physics.swing import NEVER, swing
from pp_reserve.features.frequency.rule import Figures
from pp_reserve.physics.flow.kernels import one_thread

# A plane aims at the first share of a limit, and an event passes at the second. The gap ends the iterations.
AIM, PASS = 0.9988, 0.9994
PEAK, ROCOF, COLLAPSE = range(3)
NUDGE = 1e-6


@dataclass(frozen=True, eq=False)
class Planes:
    """excess + slopes·(the change of each number from `cases`) ≤ 0, in MW."""

    events: Integers
    cases: Disturbances
    excess_mw: Floats
    slopes: Slopes
    is_for_a_limit: Mask  # else it wards off a collapse, of which the figures give no warning


class CutSeparator:
    def __init__(
        self, dynamics: Dynamics, limits: Figures, window_s: float, tolerance_mw: float, scale_mw: float
    ) -> None:
        self.dynamics, self.limits, self.window_s = dynamics, limits, window_s
        self.tolerance_mw, self.scale_mw = tolerance_mw, scale_mw

    def planes(self, cases: Disturbances, found: Responses, from_share: Floats) -> Iterator[Planes]:
        """For each figure that takes more than its event's `from_share` of its limit."""
        collapsed, swings = found.collapse_tick != NEVER, found.loop_gain > PASS
        beyond = np.abs(found.settled_hz) > from_share * self.limits.settled
        # A swing that grows or runs away has no slopes worth following.
        tame = ~collapsed & ~swings & np.isfinite(found.settled_hz)
        peaks = (np.abs(found.peak_hz) > from_share * self.limits.deviation) & (
            np.abs(found.peak_hz) > np.abs(found.settled_hz)
        )
        rushes = np.abs(found.rocof_hz_per_s) > from_share * self.limits.rocof
        figure, events = np.nonzero([tame & peaks, tame & rushes, (found.collapse_tick > 0) & ~swings])
        with one_thread():
            if events.size:
                yield from self._of_swings(cases, found, events, figure)
            if beyond.any():
                yield self._of_settling(cases, found, np.flatnonzero(beyond), AIM * self.limits.settled)
            # Which elements are at their limits, and so the loop's gain, changes once it settles within its own.
            if (swings := swings & ~beyond & (found.collapse_tick != 0)).any():
                yield from self._of_instability(cases, found, np.flatnonzero(swings))

    def _of_swings(self, cases: Disturbances, found: Responses, events: Integers, figure: Integers) -> Iterator[Planes]:
        found = found[events]
        tick = np.choose(figure, [found.peak_tick, found.rocof_tick, found.collapse_tick])
        value = np.choose(figure, [found.peak_hz, found.rocof_hz_per_s, found.unmet_mw])
        ends_s = (tick + 2) * found.tick_s + self.window_s * (figure == ROCOF)
        for own, tick_s in batches(self.dynamics, found.tick_s, np.argsort(ends_s), float(ends_s.max())):
            ticks, part = round(ends_s[own].max() / tick_s), cases[events[own]]
            run = swing(self.dynamics, part, tick_s, ticks, self.tolerance_mw)
            weights = self._weights(figure[own], tick[own], np.sign(value[own]), tick_s, ticks)
            slopes, size = slopes_of(self.dynamics, part, run, *weights), np.abs(value[own])
            ended = figure[own] == COLLAPSE
            aim = np.where(ended, 0.0, AIM * np.where(figure[own] == PEAK, self.limits.deviation, self.limits.rocof))
            for by_size in (slopes.share, slopes.damping):
                by_size *= np.where(ended, 1.0, aim / size)
            # A collapse is over as soon as any machine runs.
            whole_mw = np.abs(part.lost_mw) + np.abs(part.dropped_mw).sum(axis=0)
            slopes.share[:] = np.where(ended, self._lifted_by_a_start(part, slopes), slopes.share)
            yield _in_mw(events[own], part, size - aim + (1 - AIM) * whole_mw * ended, slopes, ~ended)

    def _weights(
        self, figure: Integers, tick: Integers, sign: Floats, tick_s: float, ticks: int
    ) -> tuple[Floats, Floats]:
        """Each figure as a weighted sum, for `slopes_of`."""
        per_fall, per_unmet = np.zeros((2, ticks + 1, len(figure)))
        whole, part = window_ticks(self.window_s, tick_s)
        for kind, weights, later, weight in (
            (PEAK, per_fall, 0, 1.0),
            (ROCOF, per_fall, 0, -1 / self.window_s),
            (ROCOF, per_fall, whole, (1 - part) / self.window_s),
            (ROCOF, per_fall, whole + 1, part / self.window_s),
            (COLLAPSE, per_unmet, 0, 1.0),
        ):
            own = np.flatnonzero(figure == kind)
            weights[tick[own] + later, own] += weight * sign[own]
        return per_fall, per_unmet

    def _of_settling(self, cases: Disturbances, found: Responses, events: Integers, aim_hz: Floats | float) -> Planes:
        """At that deviation, each gives what its droop asks or what its headroom allows. Together they must suffice."""
        cases, side = cases[events], np.sign(found.settled_hz[events])
        slopes = Slopes.zero(cases)
        asked, room = np.abs(asked_mw(self.dynamics, side * aim_hz)), np.where(side > 0, cases.up_mw, cases.down_mw)
        limited = room < asked
        slopes.lost[:], slopes.dropped[:], slopes.damping[:] = side, -side, -aim_hz
        slopes.share[:], slopes.up[:], slopes.down[:] = (
            -asked * ~limited,
            -1.0 * (limited & (side > 0)),
            -1.0 * (limited & (side < 0)),
        )
        given = (cases.share * np.minimum(asked, room)).sum(axis=0) + cases.damping_mw_per_hz * aim_hz
        return Planes(events, cases, side * cases.lasting_mw - given, slopes, np.ones(len(events), dtype=bool))

    def _lifted_by_a_start(self, cases: Disturbances, slopes: Slopes) -> Floats:
        """The slopes by share, for a plane that says nothing once a further machine runs."""
        any_mw = 10 * (self.scale_mw + np.abs(cases.lost_mw))
        return np.where(self.dynamics.is_machine[:, None] & (cases.share == 0), -any_mw, slopes.share)

    def _of_instability(self, cases: Disturbances, found: Responses, events: Integers) -> Iterator[Planes]:
        """Either a forming converter is at its limit and so no longer damps, or the fleet is unstable as it is."""
        own, dynamics = cases[events], self.dynamics
        is_free = unlimited(dynamics, own, found.settled_hz[events], self.tolerance_mw)
        is_free = (is_free & acting(dynamics, found.last_hz[events])) | dynamics.is_forming[:, None]
        gain = loop_gain(dynamics, *roles(dynamics, own.share, is_free), own.damping_mw_per_hz)
        if (unstable := gain > PASS).any():
            yield self._of_fleet(own[unstable], events[unstable], is_free[:, unstable], gain[unstable])
        if not unstable.all():
            yield self._of_damping_kept(cases, found, events[~unstable])

    def _of_damping_kept(self, cases: Disturbances, found: Responses, events: Integers) -> Planes:
        """It settles before the first forming converter reaches its limit."""
        own, rises, each = cases[events], found.settled_hz[events] < 0, np.arange(len(events))
        gain = self.dynamics.gain_mw_per_hz[:, None] * self.dynamics.is_forming[:, None] * (own.share > 0)
        reach_hz = np.where(gain > 0, np.where(rises, own.down_mw, own.up_mw) / gain.clip(1e-30), np.inf)
        first = reach_hz.argmin(axis=0)
        aim_hz = AIM * reach_hz[first, each].clip(1e-9, self.dynamics.f_hz)
        planes, further = (self._of_settling(cases, found, events, aim_hz + more_hz) for more_hz in (0, NUDGE))
        # That frequency grows with the converter's headroom, and falls with its size.
        per_hz, share = (further.excess_mw - planes.excess_mw) / NUDGE, own.share[first, each].clip(NUDGE)
        per_mw = per_hz * AIM / (gain[first, each] * share).clip(1e-30)
        planes.slopes.up[first, each] += per_mw * ~rises
        planes.slopes.down[first, each] += per_mw * rises
        planes.slopes.share[first, each] -= per_hz * aim_hz / share
        planes.slopes.share[:] = self._lifted_by_a_start(own, planes.slopes)
        planes.is_for_a_limit[:] = False
        return planes

    def _of_fleet(self, cases: Disturbances, events: Integers, is_free: Mask, gain: Floats) -> Planes:
        """The loop's gain is in proportion to the governors' gains, so weakening them by it leads to the edge."""
        dynamics, slopes = self.dynamics, Slopes.zero(cases)
        driving, resisting = roles(dynamics, cases.share, is_free)
        could_drive, could_resist = roles(dynamics, np.ones(cases.share.shape), is_free)
        for responder, nudge in enumerate(NUDGE * np.eye(len(dynamics))[:, :, None]):
            driven = loop_gain(dynamics, driving + nudge * could_drive, resisting, cases.damping_mw_per_hz)
            resisted = loop_gain(dynamics, driving, resisting + nudge * could_resist, cases.damping_mw_per_hz)
            slopes.share[responder] = (driven - gain + (resisted - gain) * AIM / gain) / NUDGE * self.scale_mw
        return Planes(events, cases, (gain - AIM) * self.scale_mw, slopes, np.zeros(len(events), dtype=bool))


def _in_mw(events: Integers, cases: Disturbances, excess: Floats, slopes: Slopes, is_for_a_limit: Mask) -> Planes:
    """More headroom can deepen a rebound, but the model could disown it. So that harm is laid on the lost power."""
    harm = ((slopes.up.clip(0) * cases.up_mw + slopes.down.clip(0) * cases.down_mw) * cases.share).sum(axis=0)
    slopes.lost[:] += np.divide(harm, cases.lost_mw, out=np.zeros(len(cases)), where=cases.lost_mw != 0)
    per_mw = np.abs(np.vstack([slopes.lost, slopes.dropped, slopes.up, slopes.down])).max(axis=0).clip(1e-30)
    slopes = replace(slopes, up=slopes.up.clip(None, 0), down=slopes.down.clip(None, 0))
    return Planes(
        events, cases, excess / per_mw, Slopes(*(values / per_mw for values in vars(slopes).values())), is_for_a_limit
    )
