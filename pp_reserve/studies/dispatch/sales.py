"""What the plan has sold, which the dispatcher keeps apart. Calls come only at their average, as in the plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.sales import connection_room_mw, sales_in, sales_tables, when_called
from pp_reserve.system.products import SIDES, Products, Selling, called_mw
from pp_reserve.system.system import System


class KeptSales:
    """By dispatch step. Nothing can be called of a zone that has lost the grid, so it keeps nothing apart."""

    def __init__(self, followed: PlanInternals, planned: Selling, system: System, within: Integers) -> None:
        coarse, stores, step_h = followed.system, system.columns("storage"), system.horizon.step_h
        self._system, self._within, self._sales = system, within, sales_in(coarse, followed.tables)
        self.up_mw, self.down_mw = (
            mw[within] for mw in _with_the_ties(coarse, planned, followed.options.network == "ac")
        )
        self.called_mwh = called_mw(coarse, planned)[within] * step_h
        storage = system.storage
        gained_mwh = storage.gained_mwh(planned.e_mwh[within, stores], planned.p_mw[within, stores], step_h)
        gained_mwh = gained_mwh + self.called_mwh
        aside_mwh, room_mwh = planned.aside_mwh[within, stores], planned.aside_room_mwh[within, stores]
        self.least_mwh = _in_time(np.where(aside_mwh > 0, storage.e_min_mwh + aside_mwh, -np.inf), gained_mwh)
        self.most_mwh = -_in_time(np.where(room_mwh > 0, room_mwh - storage.e_max_mwh, -np.inf), -gained_mwh)

    @classmethod
    def of(cls, followed: PlanInternals, system: System, within: Integers) -> KeptSales | None:
        planned = followed.dispatch
        if isinstance(planned, Selling) and (planned.sold_up_mw + planned.sold_down_mw).any():
            return cls(followed, planned, system, within)
        return None

    def can_be_called(self, step: int, available: Mask) -> Mask:
        """By element, from the measurement of what is in service."""
        system, ties = self._system, self._system.columns("ties")
        zone = system.zone[[step]]
        has_grid = sum_by(1.0 * available[None, ties], zone[:, ties], system.zones) > 0
        return np.asarray(spread(has_grid, zone, False)[0] & available)

    def calls_mw(self, step: int, able: Mask) -> list[Floats]:
        """For each side with a sale: by element, how a full call changes its injection."""
        held_mw = self._sales[1][:, :, self._within[step]].sum(axis=1) * able
        return [moved_mw for moved_mw in (held_mw[0], -held_mw[1]) if moved_mw.any()]

    def stored_by_calls_mwh(self, step: int, available: Mask) -> Floats:
        """By storage."""
        return np.asarray(self.called_mwh[step] * self.can_be_called(step, available)[self._system.columns("storage")])

    def as_run(self, system: System, available: Mask) -> tuple[System, Tables]:
        """For the result of these steps, whose check then tells whether each sale could have been called.

        What a trip or the loss of the grid takes away is not sold, and earns nothing.
        """
        products, steps = system.feature(Products), self._within[: len(available)]
        assert products
        able = np.array([self.can_be_called(step, own) for step, own in enumerate(available)])
        planned_mw = self._sales[1][:, :, steps]
        held_mw = planned_mw * able
        lost_mw = (planned_mw - held_mw).sum(axis=3)
        # The bids were checked with the plan. What is left of one may be of any size.
        any_size = np.zeros(len(products.names))
        blocks = np.broadcast_to(np.arange(len(steps))[:, None], products.block.shape)
        system = system.with_feature(replace(products, block=blocks, min_mw=any_size, increment_mw=any_size))
        return system, sales_tables(system, (self._sales[0][steps] - lost_mw.max(axis=0).T).clip(0), held_mw)


def _with_the_ties(coarse: System, planned: Selling, ac: bool) -> tuple[Floats, Floats]:
    """Step x element: the room to keep above and below each injection. A call moves the ties the other way."""
    ties, kept_mw = coarse.columns("ties"), [planned.sold_up_mw.copy(), planned.sold_down_mw.copy()]
    for side, of_ties in zip(SIDES, kept_mw[::-1], strict=True):
        room_mw = connection_room_mw(coarse, planned, side).clip(None, coarse.ceiling_mw)
        share = coarse.by_zone(getattr(planned, f"sold_{side}_mw")) / coarse.by_zone(room_mw, "ties").clip(1e-30)
        of_ties[:, ties] = room_mw * spread(share, coarse.zone[:, ties])
        if ac and of_ties[:, ties].any():  # the losses move with it
            called_mw = power_flow(coarse, when_called(coarse, planned, side), ac).dispatch.p_mw[:, ties]
            moved_mw = np.minimum(np.abs(called_mw - planned.p_mw[:, ties]), room_mw) * (of_ties[:, ties] > 0)
            of_ties[:, ties] = np.fmax(of_ties[:, ties], moved_mw)
    return kept_mw[0], kept_mw[1]


def _in_time(floor_mwh: Floats, gained_mwh: Floats) -> Floats:
    """The least energy after each step from which, gaining no more than planned, it meets each floor at both ends."""
    least_mwh = floor_mwh.copy()
    for step in range(len(least_mwh) - 2, -1, -1):
        onward_mwh = np.maximum(floor_mwh[step + 1], least_mwh[step + 1] - gained_mwh[step + 1].clip(0))
        least_mwh[step] = np.maximum(least_mwh[step], onward_mwh)
    return least_mwh
