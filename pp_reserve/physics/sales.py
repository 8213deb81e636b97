"""What a plan has sold: its tables, what that takes of each element, and the dispatch when all of it is called."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, previous
from pp_reserve.system.products import SIDES, Products, Selling, selling
from pp_reserve.system.system import Dispatch, System

SOLD = "product", "sold_mw"
Tables = Mapping[tuple[str, str], pd.DataFrame]


def sales_tables(system: System, sold_mw: Floats, held_mw: Floats) -> dict[tuple[str, str], pd.DataFrame]:
    """From step x product, and (up, down) x product x step x element. Only those who ever hold any have a column."""
    products, times = system.feature(Products), system.horizon.times
    assert products
    found = {SOLD: pd.DataFrame(sold_mw + 0.0, times, products.names)}
    for side, mw in zip(SIDES, held_mw, strict=True):
        table = pd.DataFrame(np.hstack(list(mw)) + 0.0, times, _holdings(system, products))
        found["product", f"{side}_mw"] = table.loc[:, table.any()]
    return found


def sales_in(system: System, tables: Tables) -> tuple[Floats, Floats]:
    """The arrays of `sales_tables`, read back. A plan without those tables has sold nothing."""
    products, times = system.feature(Products), system.horizon.times
    assert products

    def read(key: tuple[str, str], columns: list[str]) -> Floats:
        return np.asarray(tables.get(key, pd.DataFrame()).reindex(index=times, columns=columns).fillna(0), dtype=float)

    holdings, count = _holdings(system, products), len(products.names)
    held_mw = np.array([np.hsplit(read(("product", f"{side}_mw"), holdings), count) for side in SIDES])
    return read(SOLD, products.names), held_mw


def _holdings(system: System, products: Products) -> list[str]:
    names = system.elements.names
    return [f"{element}: {product}" for product in products.names for element in names]


def with_sales(system: System, dispatch: Dispatch, held_mw: Floats, before_mwh: Floats | float = 0.0) -> Selling:
    """`before_mwh` is the energy that was set aside in the step before the first."""
    products, found = system.feature(Products), selling(system, dispatch, *held_mw)
    assert products
    taken = []
    for side, mw in zip(SIDES, held_mw, strict=True):
        # The site's own reserve gets the ramp that is left over by every deadline from its own on.
        ramp = np.nan_to_num(getattr(system.elements, f"ramp_{side}_mw_per_min"), posinf=system.ceiling_mw * 1e6)
        own_min = products.own_response_min
        deadlines = np.append(products.response_min[products.response_min > own_min], own_min)
        due = [mw[products.response_min <= due_min].sum(axis=0) - ramp * (due_min - own_min) for due_min in deadlines]
        taken.append(np.max(due, axis=0))
    at_start_mwh = np.maximum(found.aside_mwh, previous(found.aside_mwh, before_mwh))
    per_side = products.price / (1 * products.is_up + products.is_down)
    return replace(
        found,
        aside_at_start_mwh=at_start_mwh,
        ramp_up_taken_mw=taken[0],
        ramp_down_taken_mw=taken[1],
        revenue_per_h=np.einsum("tk,skte->te", per_side, held_mw),
    )


def when_called(system: System, dispatch: Selling, side: str) -> Dispatch:
    """Every product of this side in full, at the planned Q and voltages. The ties have yet to take it."""
    moved_mw = dispatch.sold_up_mw if side == "up" else -dispatch.sold_down_mw
    return replace(dispatch, p_mw=dispatch.p_mw + system.elements.sign * moved_mw)


def connection_room_mw(system: System, dispatch: Dispatch, side: str) -> Floats:
    """Step x tie: how much of a call on this side it can take."""
    ties, p_mw = system.ties, dispatch.p_mw[:, system.columns("ties")]
    return np.where(ties.available, p_mw - ties.p_min_mw if side == "up" else ties.p_max_mw - p_mw, 0.0).clip(0)
