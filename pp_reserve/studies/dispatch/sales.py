"""What the plan has sold, which the dispatcher keeps apart. Calls come only at their average, as in the plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_by
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.sales import connection_room_mw, sales_in, sales_tables, when_called
from pp_reserve.results.dispatcher_state import StepRecord
from pp_reserve.system.products import SIDES, Products, Selling, called_mw, selling
from pp_reserve.system.system import Dispatch, System


class KeptSales:
    """By dispatch step. Nothing can be called of a zone that has lost the grid, so it keeps nothing apart."""

    def __init__(self, followed: PlanInternals, planned: Selling, system: System, within: Integers) -> None:
        self._system, self.sold_mw = system, sales_in(followed.system, followed.tables)[0][within]
        self._holdings = _holdings(followed, within)
        self._first_mw = self._holdings["held_mw"]
        self.up_mw, self.down_mw = (
            mw[within] for mw in _with_the_ties(followed.system, planned, followed.options.network == "ac")
        )
        self.go_on_with(self._holdings)

    @classmethod
    def of(cls, followed: PlanInternals, system: System, within: Integers) -> KeptSales | None:
        planned = followed.dispatch
        if isinstance(planned, Selling) and (planned.sold_up_mw + planned.sold_down_mw).any():
            return cls(followed, planned, system, within)
        return None

    def owed_mw(self, steps: Integers, system: System) -> Floats:
        """Step x product, for a new plan's system: the bids, less what went with their first holders or the grid."""
        lost_mw = (self._first_mw[steps] * _is_cut_off(system)[:, None, None]).sum(axis=3).max(axis=1)
        return np.asarray((self.sold_mw[steps] - lost_mw).clip(0))

    def holdings_in(self, plan: PlanInternals) -> StepRecord:
        """Of a new plan. What that does not hold stays with its first holders, above all with those that may return."""
        parts = round(plan.system.horizon.step_h / self._system.horizon.step_h)
        found = _holdings(plan, within := np.arange(len(plan.system.horizon)).repeat(parts))
        held_mw, first_mw = found["held_mw"], self._first_mw[-len(within) :]
        is_out = _is_cut_off(plan.system)[within, None, None]
        for takes in (is_out, ~is_out):
            given_up_mw, rest_mw = (first_mw - held_mw).clip(0) * takes, (first_mw - held_mw).sum(axis=3, keepdims=True)
            held_mw += given_up_mw * (rest_mw / given_up_mw.sum(axis=3, keepdims=True).clip(1e-12)).clip(0, 1)
        return found

    def go_on_with(self, rest: StepRecord) -> None:
        """These holdings replace those of the last steps."""
        system, storage, stores = self._system, self._system.storage, self._system.columns("storage")
        first, step_h = len(self.sold_mw) - len(rest["held_mw"]), system.horizon.step_h
        self._holdings = {name: np.concatenate([old[:first], rest[name]]) for name, old in self._holdings.items()}
        self._held_mw, e_mwh = self._holdings["held_mw"], self._holdings["storage_e_mwh"]
        planned, holds = (
            selling(system, Dispatch.idle(system), *np.moveaxis(self._held_mw, 0, 2)),
            slice(system.columns("ties").start),
        )
        self.up_mw[:, holds], self.down_mw[:, holds] = planned.sold_up_mw[:, holds], planned.sold_down_mw[:, holds]
        self.called_mwh = called_mw(system, planned) * step_h
        gained_mwh = storage.gained_mwh(e_mwh, self._holdings["storage_p_mw"], step_h) + self.called_mwh
        # It can always rest, unless it has sold more of one side than it could give from rest.
        at_most_mw = np.minimum(storage.p_max_mw - self.down_mw[:, stores], 0)
        at_least_mw = np.maximum(storage.p_min_mw + self.up_mw[:, stores], 0)
        gains_mwh, loses_mwh = (
            np.maximum(sign * gained_mwh, sign * (storage.gained_mwh(e_mwh, mw, step_h) + self.called_mwh) * (mw != 0))
            for sign, mw in ((1, at_most_mw), (-1, at_least_mw))
        )
        aside_mwh, room_mwh = planned.aside_mwh[:, stores], planned.aside_room_mwh[:, stores]
        self.least_mwh = _in_time(np.where(aside_mwh > 0, storage.e_min_mwh + aside_mwh, -np.inf), gains_mwh)
        self.most_mwh = -_in_time(np.where(room_mwh > 0, room_mwh - storage.e_max_mwh, -np.inf), loses_mwh)

    def can_be_called(self, step: int, available: Mask) -> Mask:
        """By element, from the measurement of what is in service."""
        system, ties = self._system, self._system.columns("ties")
        zone = system.zone[[step]]
        has_grid = sum_by(1.0 * available[None, ties], zone[:, ties], system.zones) > 0
        return np.asarray(spread(has_grid, zone, False)[0] & available)

    def calls_mw(self, step: int, able: Mask) -> list[Floats]:
        """For each side with a sale: by element, how a full call changes its injection."""
        up_mw, down_mw = self._held_mw[step].sum(axis=1) * able
        return [moved_mw for moved_mw in (up_mw, -down_mw) if moved_mw.any()]

    def stored_by_calls_mwh(self, step: int, available: Mask) -> Floats:
        """By storage."""
        return np.asarray(self.called_mwh[step] * self.can_be_called(step, available)[self._system.columns("storage")])

    def as_run(self, system: System, available: Mask) -> tuple[System, Tables]:
        """For the result of these steps, whose check then tells whether each sale could have been called.

        What a trip or the loss of the grid takes away is not sold, and earns nothing, unless a new plan has moved it.
        """
        products, steps = system.feature(Products), np.arange(len(available))
        assert products
        able = np.array([self.can_be_called(step, own) for step, own in enumerate(available)])
        held_mw = self._held_mw[steps] * able[:, None, None]
        by_side_mw = held_mw.sum(axis=3)
        sold_mw = (self.sold_mw[steps] - (self._held_mw[steps] - held_mw).sum(axis=3).max(axis=1)).clip(0)
        # Of a product that goes both ways, what one side has lost is not sold on the other either.
        is_more = by_side_mw > sold_mw[:, None]
        held_mw *= np.divide(sold_mw[:, None], by_side_mw, out=np.ones(by_side_mw.shape), where=is_more)[..., None]
        # The bids were checked with the plan. What is left of one may be of any size.
        any_size = np.zeros(len(products.names))
        blocks = np.broadcast_to(steps[:, None], products.block.shape)
        system = system.with_feature(replace(products, block=blocks, min_mw=any_size, increment_mw=any_size))
        return system, sales_tables(system, sold_mw, np.moveaxis(held_mw, 0, 2))


def _holdings(plan: PlanInternals, within: Integers) -> StepRecord:
    """By dispatch step: who holds what, by side, product and element; and what the plan does with each storage."""
    stores = plan.system.columns("storage")
    return {
        "held_mw": np.moveaxis(sales_in(plan.system, plan.tables)[1], 2, 0)[within],
        "storage_p_mw": plan.dispatch.p_mw[within, stores],
        "storage_e_mwh": plan.dispatch.e_mwh[within, stores],
    }


def _is_cut_off(system: System) -> Mask:
    """Step x element: out of service, or without the grid."""
    return np.asarray((system.zone < 0) | system.off_grid)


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
    """The least energy after each step from which, gaining this much in each, it meets each floor at both ends."""
    least_mwh = floor_mwh.copy()
    for step in range(len(least_mwh) - 2, -1, -1):
        onward_mwh = np.maximum(floor_mwh[step + 1], least_mwh[step + 1] - gained_mwh[step + 1])
        least_mwh[step] = np.maximum(least_mwh[step], onward_mwh)
    return least_mwh
