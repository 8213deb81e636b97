"""Reserve for sale: the products, their terms in each step, and what a plan has sold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Annotated, ClassVar, Literal

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, Mask, Terms, previous, spread
from pp_reserve.errors import bad_option, raise_any
from pp_reserve.system.declared import Positive, Share, problems_of
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.horizon import Length
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.validate import Instance

SIDES = "up", "down"


@dataclass(frozen=True, eq=False)
class ReserveProduct:
    """Reserve that the site may sell to the grid's operator. Give a list of them as `products=`.

    Args:
        name: Its column in `plan["product", "sold_mw"]`.
        price: For each MW and hour: a number, a Series by time, or a list with a value for each step.
        direction: "both" is the same MW each way, paid once.
        response_min: It must arrive within this time (default the plan's `response_min`).
        sustain_min: Storage sets aside the energy for a call of this length (default the plan's `sustain_min`).
        block: The MW sold stay the same through each such period of the clock, such as "4h".
        min_mw: The smallest bid.
        increment_mw: A bid is a whole multiple of this.
        called_share: How much of what is sold is called on average, in each of its directions.
    """

    name: Annotated[str, Instance(str, 'Give a text, such as "FCR"')]
    price: float | pd.Series | Sequence[float]
    direction: Literal["up", "down", "both"] = "both"
    response_min: Positive | None = None
    sustain_min: Positive | None = None
    block: Length | None = None
    min_mw: float = 0
    increment_mw: Positive | None = None
    called_share: Share = 0

    def __post_init__(self) -> None:
        problems = problems_of(ReserveProduct, vars(self))
        if not problems and not self.name.strip():
            problems.append(bad_option("name", "it is empty", 'Give a text, such as "FCR"'))
        if not problems and self.direction == "both" and self.called_share > 0.5:
            message = f"{self.called_share:g} each way is more than all of the time"
            problems.append(bad_option("called_share", message, "Give at most 0.5"))
        raise_any(problems)


@dataclass(frozen=True, eq=False)
class Products(FeatureData):
    """Arrays of two dimensions are step x product, and the others by product."""

    names: list[str]
    price: Floats
    block: Integers  # the steps with one number share one bid
    is_up: Mask
    is_down: Mask
    response_min: Floats
    sustain_h: Floats
    min_mw: Floats
    increment_mw: Floats  # 0 where any amount will do
    called_share: Floats
    own_response_min: float  # of the site's own reserve
    # Where the bids have been made already: what they sold, and how much of that must still be held.
    accepted_mw: Floats | None = None
    owed_mw: Floats | None = None

    remembers: ClassVar[bool] = True

    def has(self, side: str) -> Mask:
        return self.is_up if side == "up" else self.is_down

    @property
    def opens(self) -> Mask:
        """Where a block begins."""
        return np.asarray(self.block != previous(self.block, self.block[0] - 1))


@dataclass(frozen=True, eq=False)
class Selling(Dispatch):
    """With what its sales take of each element, apart from its own reserve. The powers are those without a call."""

    sold_up_mw: Terms
    sold_down_mw: Terms
    called_up_mw: Terms  # on average. A tie has its share of what the calls move through it
    called_down_mw: Terms
    aside_mwh: Terms  # of a storage: the energy that a full call would take out
    aside_room_mwh: Terms  # and put in
    aside_at_start_mwh: Terms  # a call in the step before may have taken more
    ramp_up_taken_mw: Floats  # of what it can ramp within the plan's response time
    ramp_down_taken_mw: Floats
    revenue_per_h: Floats

    def in_island(self) -> Selling:
        """Without the grid nothing is called, so the power is free again. The energy may be gone."""
        zero = np.zeros(self.p_mw.shape)
        return replace(self, sold_up_mw=zero, sold_down_mw=zero, ramp_up_taken_mw=zero, ramp_down_taken_mw=zero)


def may_hold(system: System, products: Products, side: str) -> Mask:
    """Product x step x element: whatever offers reserve and is on the grid, but for the grid itself."""
    elements = system.elements
    able = (system.zone >= 0) & ~system.off_grid & ~np.isnan(getattr(elements, f"reserve_{side}_price"))
    able &= (elements.table != "ext_grid") & ~system.on_fuel_network
    able[:, system.columns("storage")] &= np.isnan(system.storage.p_set_mw)
    return np.asarray(products.has(side)[:, None, None] & able)


def selling(system: System, dispatch: Dispatch, up_mw: Terms, down_mw: Terms) -> Selling:
    """From who holds what, as product x step x element. The last four fields are for the caller to settle."""
    products, stores, ties = system.feature(Products), system.columns("storage"), system.columns("ties")
    assert products

    def total(held_mw: Terms, factor: Floats) -> Terms:
        return sum(
            (float(own) * mw for own, mw in zip(factor, held_mw, strict=True) if own), zero.astype(held_mw.dtype)
        )

    zero, storage = np.zeros(system.zone.shape), system.storage
    called = [total(mw, products.called_share) for mw in (up_mw, down_mw)]
    share = 1 / np.maximum(system.by_zone(1.0, "ties"), 1)
    through = [spread(system.by_zone(mw) * share, system.zone[:, ties], 0.0) for mw in called]
    called[0][:, ties], called[1][:, ties] = through[::-1]
    aside, room = np.zeros((2, *zero.shape)).astype(up_mw.dtype)
    aside[:, stores] = total(up_mw, products.sustain_h)[:, stores] * (1 / storage.efficiency_discharge)
    room[:, stores] = total(down_mw, products.sustain_h)[:, stores] * storage.efficiency_charge
    return Selling(
        **{field.name: getattr(dispatch, field.name) for field in fields(Dispatch)},
        sold_up_mw=up_mw.sum(axis=0),
        sold_down_mw=down_mw.sum(axis=0),
        called_up_mw=called[0],
        called_down_mw=called[1],
        aside_mwh=aside,
        aside_room_mwh=room,
        aside_at_start_mwh=aside,
        ramp_up_taken_mw=zero,
        ramp_down_taken_mw=zero,
        revenue_per_h=zero,
    )


def expected_p_mw(system: System, dispatch: Dispatch) -> Terms:
    """Step x element: with the calls that come on average."""
    if not isinstance(dispatch, Selling):
        return dispatch.p_mw
    return np.asarray(dispatch.p_mw + system.elements.sign * (dispatch.called_up_mw - dispatch.called_down_mw))


def called_mw(system: System, dispatch: Dispatch) -> Terms:
    """Step x storage: what those calls store. Each passes the converter by itself, whatever the storage is doing."""
    storage, stores = system.storage, system.columns("storage")
    if not isinstance(dispatch, Selling):
        return np.zeros(storage.available.shape)
    taken_mw = dispatch.called_up_mw[:, stores] * (1 / storage.efficiency_discharge)
    return np.asarray(dispatch.called_down_mw[:, stores] * storage.efficiency_charge - taken_mw)


def aside_mwh(system: System, dispatch: Dispatch) -> Terms:
    """By each boundary between steps, the start included, and by storage: the energy that an island may not find."""
    stores = system.columns("storage")
    if not isinstance(dispatch, Selling):
        return np.zeros((len(dispatch.p_mw) + 1, len(system.storage)))
    return np.vstack([dispatch.aside_at_start_mwh[:, stores], dispatch.aside_mwh[-1:, stores]])


def island_levels_mwh(system: System, dispatch: Dispatch) -> Floats:
    """By those boundaries and by storage: the energy that an island can count on."""
    level = np.vstack([system.storage.initial_e_mwh, dispatch.e_mwh[:, system.columns("storage")]])
    return np.asarray(level - aside_mwh(system, dispatch)) if isinstance(dispatch, Selling) else level
