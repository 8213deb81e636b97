"""The products that a plan may sell, on its steps."""

from __future__ import annotations

import numbers
from collections import Counter

import numpy as np
import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.profiles.align import align_frame
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import Problem, bad_option, listed
from pp_reserve.system.horizon import Horizon, duration
from pp_reserve.system.options import Options
from pp_reserve.system.products import SIDES, Products, ReserveProduct, may_hold
from pp_reserve.system.system import System


def with_products(system: System, options: Options, findings: Findings) -> System:
    _warn_of_negative_prices(system, findings)
    if not (given := options.products):
        return system
    horizon, problems = system.horizon, findings.problems
    names = [product.name for product in given]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        problems.append(bad_option("products", f"two are named {listed(twice)}", "Give each its own name"))
    if not len(system.ties):
        problems.append(bad_option("products", "the net has no ext_grid in service to sell to", "Leave them out"))
    products = Products(
        names,
        np.column_stack([_price(product, horizon, problems) for product in given]),
        np.column_stack([_blocks(product, horizon) for product in given]),
        np.array([product.direction != "down" for product in given]),
        np.array([product.direction != "up" for product in given]),
        np.array([product.response_min or options.response_min for product in given], dtype=float),
        np.array([product.sustain_min / 60 if product.sustain_min else options.sustain_h for product in given]),
        np.array([product.min_mw for product in given], dtype=float),
        np.array([product.increment_mw or 0 for product in given], dtype=float),
        np.array([product.called_share for product in given], dtype=float),
        options.response_min,
    )
    if not (has_grid := system.ties.available.any()):
        findings.warnings.append("No ext_grid is in service in any step, so no reserve is sold.")
    for side in SIDES if has_grid and not problems else ():
        for name in np.array(names)[products.has(side) & ~may_hold(system, products, side).any(axis=(1, 2))]:
            findings.warnings.append(
                f"Nothing can hold the {side} reserve of {name}, so none is sold. It takes a controllable unit or "
                f"storage, a renewable with reserve_{side}_price_per_mwh, or for up a load with an interruptible_share."
            )
    return system.with_feature(products)


def _price(product: ReserveProduct, horizon: Horizon, problems: list[Problem]) -> Floats:
    price, found = product.price, np.empty(0)
    if isinstance(price, pd.Series):
        count, frame = (
            len(problems),
            align_frame(("products", "price"), price.to_frame(product.name), horizon, problems),
        )
        return np.zeros(len(horizon)) if len(problems) > count else frame.to_numpy()[:, 0]
    if isinstance(price, numbers.Real) and not isinstance(price, bool):
        found = np.full(len(horizon), float(price))
    elif isinstance(price, list | tuple | np.ndarray) and all(isinstance(own, numbers.Real) for own in price):
        found = np.array(price, dtype=float)
    if len(found) == len(horizon) and np.isfinite(found).all():
        return found
    remedy = f"Give a finite number, a Series by time, or a list of {len(horizon)} numbers, one for each step"
    problems.append(Problem("products", "price", product.name, f"got {price!r:.60}", remedy))
    return np.zeros(len(horizon))


def _blocks(product: ReserveProduct, horizon: Horizon) -> Integers:
    """By step. Blocks follow the wall clock, so the one with a clock change is longer or shorter."""
    if (length := duration("block", product.block)) is None:
        return np.arange(len(horizon))
    steps, times = horizon.whole_steps("block", length), horizon.times
    if not isinstance(times, pd.DatetimeIndex):
        return np.asarray(times) // steps
    wall = times.tz_localize(None)
    block = np.asarray((wall - wall[0].normalize()) // length)
    return np.cumsum(np.append(0, (np.diff(block) != 0) | (steps == 1)))


def _warn_of_negative_prices(system: System, findings: Findings) -> None:
    elements = system.elements
    paid = (((elements.reserve_up_price < 0) | (elements.reserve_down_price < 0)) & elements.available).any(axis=0)
    if paid.any():
        findings.warnings.append(
            f"A negative reserve price pays {listed(system.names.each(np.array(elements.names)[paid]), 3)} for reserve "
            "that may not get through the connection, and that the site's own rules count on too. "
            "To sell reserve, give products=[ReserveProduct(...)]."
        )
