"""The blocks that a program starts without, and that join it when a user of its Pyomo model asks for one of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pp_reserve.model.devices.loads import add_load_reserve
from pp_reserve.model.devices.storage import add_storage_reserve
from pp_reserve.model.devices.ties import add_tie_reserve
from pp_reserve.model.devices.units import add_unit_reserve
from pp_reserve.model.model import Model
from pp_reserve.model.rules.pool import add_offers


def additions(model: Model) -> list[Callable[[], None]]:
    """They are made together and in this order, since names such as `balance_2` go by it."""
    op, found = model.op, list[Callable[[], None]]()
    if not op.has_offers:
        adders = add_offers, add_unit_reserve, add_storage_reserve, add_load_reserve, add_tie_reserve
        found += [partial(add, op) for add in adders]
    if model.reach and op.options.covers_islanding:
        found.append(model.reach.join_islanding)
    return found + [own.join_first for own in model.ride_through if not own.run.share]


def names_added(spare: Model) -> set[str]:
    """They depend on the input, so the additions are tried on a model that is not needed."""
    program = spare.op.program
    before = {*program.masks, *program.rows}
    for add in additions(spare):
        add()
    return {*program.masks, *program.rows} - before
