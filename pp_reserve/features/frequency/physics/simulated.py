"""Every event of a finished plan, simulated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, Selection
from pp_reserve.features.frequency.data import Dynamics, dynamics_of
from pp_reserve.features.frequency.physics.disturbances import Disturbances, forming_q_mvar
from pp_reserve.features.frequency.physics.events import (
    GRID_LOST,
    Events,
    blackouts,
    drawn_mvar,
    holders,
    network_losses,
)
from pp_reserve.features.frequency.physics.headroom import Stance
from pp_reserve.features.frequency.physics.response import WHOLE, Responses, respond
from pp_reserve.features.frequency.physics.swing import NEVER, swing
from pp_reserve.system.rules.conditions import Outages
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE


@dataclass(frozen=True, eq=False)
class SimulatedEvents:
    system: System
    dynamics: Dynamics
    window_s: float
    events: Events
    cases: Disturbances
    found: Responses
    dark: Mask  # step x island: a blackout, before any event

    @classmethod
    def of(cls, system: System, dispatch: Dispatch, ac: bool, outages: Outages, window_s: float) -> SimulatedEvents:
        """Only a plan made with the AC network knows the losses and the Q that an event shifts."""
        dynamics = dynamics_of(system)
        dark = blackouts(system, dispatch)
        events, stance = Events.of(system, outages, dark), Stance.of(system, dispatch)
        events = events[events.possible(stance.share)]
        loss_mw, loss_mvar = network_losses(system, events, dispatch) if ac else np.zeros((2, len(events)))
        need_mvar = loss_mvar + ac * drawn_mvar(system, events, dispatch.q_mvar, ~holders(system))
        q_mvar = forming_q_mvar(system, events, stance.share, need_mvar)
        cases = Disturbances.of(system, events, stance, loss_mw, q_mvar)
        found = respond(dynamics, cases, window_s, RELATIVE_TOLERANCE * system.scale_mw)
        return cls(system, dynamics, window_s, events, cases, found, dark)

    @classmethod
    def of_load_steps(
        cls, system: System, after: Dispatch, steps: Integers, island: Integers, step_mw: Floats, window_s: float
    ) -> SimulatedEvents:
        """So much load is switched on in one island of each step. Before, its sources gave that much less."""
        dynamics, events = dynamics_of(system), Events(steps, island, np.full(len(steps), GRID_LOST))
        own, p_mw = dynamics.element, after.p_mw.copy()
        members = events.members(system, own).T * (after.on[np.ix_(steps, own)] > 0.5)
        weight = members * (system.elements.sign[own] * p_mw[np.ix_(steps, own)]).clip(1e-9)
        share = weight / weight.sum(axis=1, keepdims=True).clip(1e-30)
        p_mw[np.ix_(steps, own)] -= system.elements.sign[own] * np.minimum(share * step_mw[:, None], weight)
        stance = Stance.of(system, replace(after, p_mw=p_mw))
        q_mvar = forming_q_mvar(
            system, events, stance.share, drawn_mvar(system, events, after.q_mvar, ~holders(system))
        )
        cases = Disturbances.of(system, events, stance, 0 * step_mw, q_mvar)
        cases = replace(cases, lost_mw=step_mw, dropped_mw=0 * cases.dropped_mw)
        found = respond(dynamics, cases, window_s, RELATIVE_TOLERANCE * system.scale_mw)
        return cls(system, dynamics, window_s, events, cases, found, np.zeros(system.islanded.live.shape, dtype=bool))

    def __len__(self) -> int:
        return len(self.events)

    def __getitem__(self, chosen: Selection) -> SimulatedEvents:
        own = self.events[chosen], self.cases[chosen], self.found[chosen]
        return SimulatedEvents(self.system, self.dynamics, self.window_s, *own, self.dark)

    @property
    def tolerance_mw(self) -> float:
        return RELATIVE_TOLERANCE * self.system.scale_mw

    @property
    def names(self) -> list[str]:
        """As the conditions on reserve are named: "islanding", or the element that trips; or else "blackout"."""
        islands, elements = self.system.islanded, self.system.elements.names
        places = [f" in zone.{bus}" * (islands.zones > 1) for bus in islands.network.zone_buses]
        kinds = np.where(self.events.of_island(self.dark), "blackout", "islanding").tolist()
        events = zip(self.events.lost.tolist(), self.events.island.tolist(), kinds, strict=True)
        return [elements[lost] if lost >= 0 else kind + places[island] for lost, island, kind in events]

    def worst_by_step(self, badness: Floats) -> Integers:
        """The worst event of each step that has any."""
        order = np.lexsort((-badness, self.events.step))
        return order[np.unique(self.events.step[order], return_index=True)[1]]

    def curve(self, event: int) -> tuple[Floats, Floats]:
        """Seconds and Hz. It ends early where the island goes dark, or where the frequency has run away."""
        found, f_hz = self.found[[event]], self.dynamics.f_hz
        tick_s = float(found.tick_s[0])
        ticks = max(round(WHOLE.least_s / tick_s), int(1.5 * found.peak_tick[0]))
        fall_hz = swing(self.dynamics, self.cases[[event]], tick_s, ticks, self.tolerance_mw).fall_hz[:, 0]
        if found.goes_dark[0]:
            lasts = found.collapse_tick[0] if found.collapse_tick[0] != NEVER and not found.stalls[0] else 0
            fall_hz = np.append(fall_hz[: lasts + 1], f_hz)
        fall_hz = fall_hz[: int(np.argmax(np.append(np.abs(fall_hz) >= f_hz, True))) + 1].clip(-f_hz, f_hz)
        return (np.arange(len(fall_hz)) * tick_s).round(6), f_hz - fall_hz
