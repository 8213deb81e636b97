"""The blocks that a program starts without, and that join it once a user of its Pyomo model looks for them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from pp_reserve.arrays import Floats
from pp_reserve.model.devices.loads import add_load_reserve
from pp_reserve.model.devices.storage import add_storage_reserve
from pp_reserve.model.devices.ties import add_tie_reserve
from pp_reserve.model.devices.units import add_unit_reserve
from pp_reserve.model.model import Model
from pp_reserve.model.rules.pool import add_offers
from pp_reserve.model.solving import solver_for
from pp_reserve.solver.master import optimise
from pp_reserve.solver.program import Program


class Additions:
    """Either the offers of reserve, or contingencies. `build` builds the same model again, in a program of its own."""

    def __init__(self, model: Model, build: Callable[[], Model]) -> None:
        self.op, self._build, self.waiting = model.op, build, _additions(model)
        self.are_offers = not model.op.has_offers
        self._names_before = {*model.op.program.masks, *model.op.program.rows}
        self._counts_before: Counter[str] | None = None

    @cached_property
    def names(self) -> set[str]:
        return {*self._whole.masks, *self._whole.rows} - self._names_before

    def keep_names(self) -> None:
        """Call before the solve, so that the contingencies that it adds do not take names such as `deployed_mw`."""
        if self.waiting and not self.are_offers:
            counts = self.op.program.name_counts
            self._counts_before = counts.copy()
            counts |= self._whole.name_counts

    def add(self, x: Floats | None) -> Floats | None:
        """Given a solution from before, returns it with values for the new columns, if any fit it."""
        program, waiting, self.waiting = self.op.program, self.waiting, []
        known = {name: len(own) for name, own in vars(program).items() if isinstance(own, list | dict)}
        counts = program.name_counts
        latest = counts.copy()
        if self._counts_before is not None:
            counts &= self._counts_before
        for add in waiting:
            add()
        counts |= latest
        if x is None:
            return None
        if self.are_offers:  # that solution held no reserve
            return np.pad(x, (0, len(program.columns) - len(x)))
        return self._completed(x, known)

    @cached_property
    def _whole(self) -> Program:
        """The names depend on the input, so the additions are tried on a model that is not needed."""
        spare = self._build()
        for add in _additions(spare):
            add()
        return spare.op.program

    def _completed(self, x: Floats, known: dict[str, int]) -> Floats | None:
        """Solve for what has been added alone. `known` has the former lengths of the program's lists and rows."""
        program, old = self.op.program, slice(len(x))
        lists = {name: own for name, own in vars(program).items() if isinstance(own, list) and name != "columns"}
        bounds, misses = (program.lower[old].copy(), program.upper[old].copy()), program.rank[old].copy()
        rows = dict(list(program.rows.items())[: known["rows"]])
        vars(program).update({name: own[known[name] :] for name, own in lists.items()})
        program.rows = {name: own for name, own in program.rows.items() if name not in rows}
        program.lower[old], program.upper[old], program.rank[old] = x, x, 0
        try:
            outcome = optimise(solver_for(program, replace(self.op.options, time_limit_s=None)))
        finally:
            vars(program).update(lists, rows=rows | program.rows)
            (program.lower[old], program.upper[old]), program.rank[old] = bounds, misses
        return outcome.solution.x if outcome else None


def _additions(model: Model) -> list[Callable[[], None]]:
    """They are made together and in this order, since names such as `balance_2` go by it."""
    op, found = model.op, list[Callable[[], None]]()
    if not op.has_offers:
        adders = add_offers, add_unit_reserve, add_storage_reserve, add_load_reserve, add_tie_reserve
        found += [partial(add, op) for add in adders]
    if model.deliverability and op.options.holds_first_instant(op.system):
        found.append(model.deliverability.join_islanding)
    return found + [own.join_first for own in model.ride_through if not own.run.share]
