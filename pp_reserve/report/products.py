"""What a plan sells, in words and in a chart."""

from __future__ import annotations

from itertools import cycle

import numpy as np
import pandas as pd

from pp_reserve.arrays import Mask
from pp_reserve.errors import listed
from pp_reserve.physics.sales import sales_in
from pp_reserve.report.charts import BLUE, ORANGE, PALETTE, Chart
from pp_reserve.report.plan_view import PlanView
from pp_reserve.system.horizon import HOUR, duration
from pp_reserve.system.products import SIDES, Products
from pp_reserve.system.system import renewable_mw


def sales_words(view: PlanView) -> list[str]:
    """One line for each product."""
    if not (products := view.system.feature(Products)):
        return []
    (sold_mw, held_mw), found, names = sales_in(view.system, view.tables), [], np.array(view.system.elements.names)
    for product, name in enumerate(products.names):
        own = sold_mw[:, product] * view.per_mw
        earned = products.price[:, product] @ sold_mw[:, product] * view.system.horizon.step_h
        holders = listed(view.names.each(names[held_mw[:, product].any(axis=(0, 1))]), 3)
        sold = f"{own.min():,.4g} to {own.max():,.4g} {view.unit} for {earned:,.2f}, held by {holders}"
        found.append(f"{name}: {sold if own.any() else 'none'}")
    return found


def sales_assumptions(view: PlanView) -> list[str]:
    if not (products := view.system.feature(Products)):
        return []
    calls = (
        "Calls come evenly, at each product's called_share, and their energy passes the meter at the tariff."
        if products.called_share.any()
        else "No call is expected, so none moves stored energy or cost."
    )
    return [f"Every bid is accepted, at its product's price. {calls}"]


def sales_not_judged(view: PlanView) -> list[str]:
    if not view.system.feature(Products):
        return []
    system, (sold_mw, held_mw) = view.system, sales_in(view.system, view.tables)
    if not sold_mw.any():
        return []
    found = [
        "A call together with a forecast error or an outage, several full calls in a row, and a peak that a call sets."
    ]
    is_forecast = (system.elements.table == "load") | renewable_mw(system).any(axis=0)
    if (unsure := is_forecast & held_mw.any(axis=(0, 1, 2))).any() and not view.followed:
        holders = listed(view.names.each(np.array(system.elements.names)[unsure]), 3)
        found.append(f"What is sold by {holders} rests on a forecast. With less power than that, the sale falls short.")
    for product, given in enumerate(view.options.products):
        if (length := duration("block", given.block)) is not None:
            ends = zip(sold_mw[[0, -1], product], _are_within_blocks(view, length / HOUR), strict=True)
            if any(mw and is_within for mw, is_within in ends):
                found.append(f"The part of a block of {given.name} that lies outside the plan.")
    return found


def _are_within_blocks(view: PlanView, block_h: float) -> Mask:
    """Whether the plan starts within a block, and whether it ends within one."""
    times, step_h = view.times, view.system.horizon.step_h
    if isinstance(times, pd.DatetimeIndex):
        wall = times[[0, -1]].tz_localize(None)
        hours = np.asarray((wall - wall[0].normalize()) / HOUR)
    else:
        hours = np.asarray(times[[0, -1]]) * step_h
    blocks = (hours + np.array([0, step_h])) / block_h
    return np.asarray(np.abs(blocks - blocks.round()) > 1e-9)


def sales_chart(view: PlanView) -> Chart | None:
    if not (products := view.system.feature(Products)):
        return None
    sold_mw, colours = sales_in(view.system, view.tables)[0], cycle([BLUE, ORANGE, *PALETTE])
    traces = []
    for product, (name, colour) in enumerate(zip(products.names, colours, strict=False)):
        sides = [(side, sign) for side, sign in zip(SIDES, (1, -1), strict=True) if products.has(side)[product]]
        for place, (side, sign) in enumerate(sides):
            traces.append(
                view.clock.area(name, sign * view.per_mw * sold_mw[:, product], colour, side, showlegend=not place)
            )
    note = "Up is above zero, down below." + view.clock.says("The mean of each day.")
    return Chart("Reserve sold", note, view.unit, traces)
