"""A converter's headroom ends at its rating's circle. Tangents to it are added where a solution needs them."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers, Mask
from pp_reserve.features.frequency.model.headroom import Headroom
from pp_reserve.features.frequency.physics.disturbances import q_weights
from pp_reserve.features.frequency.physics.events import Events
from pp_reserve.features.frequency.physics.headroom import MOST_Q

# The tangents lie this share inside the circle, which ends the iterations.
INSIDE = 2e-5


class RatingsLeft:
    """For the Q that each converter gives, and for what a forming one would give after each event."""

    def __init__(self, headroom: Headroom, events: Events, need_mvar: Expressions) -> None:
        op, dynamics = headroom.op, headroom.dynamics
        self.program, self.events, self.dynamics, own = op.program, events, dynamics, dynamics.element
        self.rating_mva = op.system.elements.rating_mva[own]
        self.system, self.forming = op.system, events.members(op.system, own) & dynamics.is_forming[:, None]
        by_step = np.array([*headroom.headrooms, headroom.injected, op.dispatch.q_mvar[:, own], headroom.share])
        self.terms = op.program.linear(np.concatenate([by_step.ravel(), need_mvar]))
        *self.headrooms, self.injected, self.q, self.share = np.arange(by_step.size).reshape(by_step.shape)
        self.need = by_step.size + np.arange(len(events))

    def refine(self, x: Floats, running: Floats, possible: Mask, failing: Mask) -> Mask:
        """The steps in which the solution lies beyond a new tangent. `running` is step x responder."""
        values, events = self.terms(x), self.events
        beyond = np.zeros(len(self.q), dtype=bool)
        watched = np.isin(np.arange(len(beyond)), events.step[failing])[:, None] | self.dynamics.is_forming
        step: Integers
        step, responder = np.nonzero(watched & ~self.dynamics.is_machine & (values[self.q] != 0))
        own_q = self.q[step, responder][None]
        beyond[self._add(values, step, responder, values[own_q[0]], own_q, np.ones(own_q.shape))] = True

        responder, event = np.nonzero(self.forming & possible & (values[self.need] != 0))
        step, need_mvar = events.step[event], values[self.need[event]]
        # Its part of the need is its weight over that of all holders, so it changes with what runs and what is built.
        ratings = q_weights(self.system, events[event], need_mvar)
        total = (ratings * running[step].T).sum(axis=0).clip(1e-30)
        part = self.rating_mva[responder] * running[step, responder] / total
        per_share = need_mvar * ratings * ((np.arange(len(ratings))[:, None] == responder) - part) / total
        places, slopes = np.vstack([self.need[event], self.share[step].T]), np.vstack([part, per_share])
        beyond[self._add(values, step, responder, part * need_mvar, places, slopes)] = True
        return beyond

    def _add(
        self, values: Floats, step: Integers, responder: Integers, q_mvar: Floats, places: Integers, slopes: Floats
    ) -> Integers:
        """At this Q, which is Σ slopes·terms[places] near the solution. Returns the steps that got a row."""
        rating, share = self.rating_mva[responder], self.share[step, responder]
        sine = np.clip(q_mvar / (rating * values[share]).clip(1e-30), -MOST_Q, MOST_Q)
        cosine, added = np.sqrt(1 - sine**2), np.zeros(len(step), dtype=bool)
        for side, room in zip((1, -1), self.headrooms, strict=True):
            terms = np.vstack([room[step, responder], self.injected[step, responder], share, places])
            factors = np.vstack([cosine, side * cosine, -(1 - INSIDE) * rating, sine * slopes])
            outside = (factors * values[terms]).sum(axis=0) > INSIDE * rating * values[
                share
            ] + 1e-8 * self.program.scale
            self.program.weighted_at_most("headroom_beside_q", self.terms, terms[:, outside], factors[:, outside])
            added |= outside
        return step[added]
