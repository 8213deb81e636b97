"""`extend`: the whole model is handed to the user's function, and all that it changed is read back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Block, Constraint, Objective, Suffix, Var, minimize
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.plugins.transform.logical_to_linear import update_boolean_vars_from_binary

from pp_reserve.arrays import Array, Floats, Integers
from pp_reserve.errors import InputError, bad_option, raise_any
from pp_reserve.model.extension.components import linearise_components
from pp_reserve.model.extension.terms import collect
from pp_reserve.model.extension.view import OFFERED, View
from pp_reserve.solver.expressions import Expression
from pp_reserve.solver.program import Kind
from pp_reserve.solver.rows import NO_ROWS, Linear, Rows
from pp_reserve.solver.solution import Solution

RESERVES = ("offered_reserve_", "pool_")
# The power flow has the last word on these, so a change to them would be undone.
FLOWN_ROWS = ("balance", "node_p_mw_sum", "node_q_mvar_sum")
FLOWN_VARIABLES = ("loss_mw", "loss_unmet_mw", "node_vm_pu")
FLOWN = 'Put the power in the net as an element and constrain that, or use network="none"'
# Rows that only shorten the search, each with the start of the names of the rows and the variables that imply them.
IMPLIED = {"unit_trajectory": ("unit_",), "cluster_outage": ("unit_", "condition_", "pool"), "island_supply": ("",)}
LINEAR = "Keep to linear constraints, and add costs with model.cost.expr += ..."


class Extension:
    """`added_cost` is the cost that the user's function added. `is_empty` says that it left the program as it was."""

    def __init__(self, view: View, extend: Callable[[Any], object]) -> None:
        self.view, self.op, self.program, self.model = view, view.op, view.program, view.model
        self._touched: set[int] = set()  # the columns that the user has limited or priced
        self._loosened: set[str] = set()  # the blocks in which the user may have lifted a limit
        before = self._state()
        returned = extend(self.model)
        if isinstance(returned, Block) and returned.model() is not self.model:
            _refuse("it returned another model, which is not used", "Change the model that it is given")
        for name in self.view.redefined():
            _refuse(f"it redefines {name}, which only reports the dispatch", "Add a constraint on it instead")
        with view.as_it_stands():
            linearise_components(self.model)
            self._read_variables()
            try:
                self._read_constraints()
                self.added_cost = self._read_cost()
            except ValueError as error:
                raise InputError([bad_option("extend", str(error), LINEAR)]) from error
        view.additions.keep_names()
        if self._touched & set(self._columns_of(RESERVES)):
            self._report_reserve_as_held()
        self.is_empty = all(map(np.array_equal, before, self._state()))

    def write_back(self, solution: Solution) -> None:
        """Make the user's model the one that was solved: with the rows added since, its values and its duals."""
        self.view.complete(solution.x)
        with self.view.as_it_stands():
            update_boolean_vars_from_binary(self.model)
        duals = vars(self.model).get("dual")
        if duals is None:
            self.model.dual = duals = Suffix(direction=Suffix.IMPORT)
        if solution.duals is None or not isinstance(duals, Suffix):
            return
        known = np.pad(solution.duals, (0, self.program.row_count - len(solution.duals)))
        duals.clear()
        for row, number in self.view.rows_with_ids():
            duals[row] = float(known[number]) + 0.0

    def cost_of_first(self, steps: int, x: Floats) -> tuple[float, bool]:
        """The added cost without its terms in later steps, and whether it has terms that belong to no known step."""
        constant, (terms, step) = self.added_cost.constant[0], self._terms(x)
        unplaced = abs(constant) + np.abs(terms[step < 0]).sum()
        return float(terms[step < steps].sum() + constant), unplaced > 1e-9

    def cost_by_step(self, x: Floats) -> pd.DataFrame:
        """The added cost as a plan's table, without what belongs to no known step."""
        (terms, step), times = self._terms(x), self.op.system.horizon.times
        return pd.DataFrame({"cost": np.bincount(step + 1, terms, len(times) + 1)[1:]}, times)

    def _state(self) -> list[Any]:
        program = self.program
        columns = program.lower, program.upper, program.kind, program.cost
        return [*map(np.copy, columns), program.offset, list(program.rows.values())]

    def _terms(self, x: Floats) -> tuple[Floats, Integers]:
        """By column: its added cost, and its step or -1."""
        added = self.added_cost
        columns = np.full(added.matrix.shape[1], -1)
        for name in OFFERED:
            values = getattr(self.op.dispatch, name)
            row, column = self.program.linear(values).matrix.nonzero()
            known = column < len(columns)
            columns[column[known]] = row[known] // values.shape[1]
        return added.matrix[0] * x[: len(columns)], columns

    def _columns_of(self, prefixes: tuple[str, ...]) -> list[int]:
        blocks = [block for name, block in self.program.masks.items() if name.startswith(prefixes)]
        return [column for first, where in blocks for column in range(first, first + int(where.sum()))]

    def _report_reserve_as_held(self) -> None:
        """Free reserve is otherwise reported at all that the devices can give, past the user's limits."""
        op, elements = self.op, self.op.system.elements
        op.fills_reserve = False
        for price, held in (
            (elements.reserve_up_price, op.dispatch.reserve_up_mw),
            (elements.reserve_down_price, op.dispatch.reserve_down_mw),
        ):
            bounded = np.isfinite(elements.p_max_mw - elements.p_min_mw)
            self.program.pay(-self.program.tie_break_price / 2 * ((price == 0) & bounded), held)

    def _read_variables(self) -> None:
        program, ours = self.program, len(self.program.columns)
        before = program.lower.copy(), program.upper.copy()
        variables = list(self.model.component_data_objects(Var))
        numbers = self.view.columns_of(variables)
        for column in np.setdiff1d(np.arange(ours), numbers)[:1]:
            _refuse(f"it deletes {self.view.name_of_column(column)}", "Fix the variable instead")
        self.view.adopt(theirs := [variables[where] for where in np.flatnonzero(numbers < 0)])
        program.variables("extension", 0.0, 0.0, np.ones(len(theirs), dtype=bool), kind=Kind.RATIO)
        for column, variable in enumerate(self.view.variables):
            whole = variable.is_integer()
            if not whole and not variable.is_continuous():
                _refuse(f"the domain of {variable.name} is no interval", "Use Reals, Integers or Binary, with bounds")
            if not whole and program.kind[column] == Kind.INTEGER:
                _refuse(f"it relaxes {variable.name}, and a plan needs whole decisions", "Leave its domain as it is")
            if variable.fixed and variable.value is None:
                _refuse(f"{variable.name} is fixed without a value", "Pass the value to fix()")
            low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
            # A slack is shown with an upper bound of 0, since it is only allowed where no plan exists otherwise.
            if column >= ours or not program.rank[column] or variable.fixed or (low, high) != (0, 0):
                program.lower[column] = -np.inf if low is None else low
                program.upper[column] = np.inf if high is None else high
            program.kind[column] = Kind.INTEGER if whole else program.kind[column]
        self._touched |= set(
            np.flatnonzero((program.lower[:ours] != before[0]) | (program.upper[:ours] != before[1])).tolist()
        )
        wider = (program.lower[:ours] < before[0]) | (program.upper[:ours] > before[1])
        self._loosened |= set(map(self.view.name_of_column, np.flatnonzero(wider).tolist()))
        for column in sorted(self._touched & set(self._columns_of(FLOWN_VARIABLES)))[:1]:
            _refuse(
                f"it bounds {self.view.variables[column].name}, whose bounds the solver sets",
                "Add a constraint on it instead",
            )

    def _read_constraints(self) -> None:
        """One of ours that was edited keeps its place, so that the prices follow it."""
        program, active = self.program, list(self.model.component_data_objects(Constraint, active=True))
        is_active, ours = set(map(id, active)), set()
        for name, shown in self.view.rows.items():
            ours |= {id(row) for row, _ in shown.values()}
            dropped = [number for number, (row, _) in shown.items() if id(row) not in is_active]
            edited = {
                number: row for number, (row, was) in shown.items() if id(row) in is_active and row.expr is not was
            }
            if (dropped or edited) and name in FLOWN_ROWS and self.op.options.network != "none":
                _refuse(f"it changes {name}, and the power flow would undo that", FLOWN)
            if dropped or edited:
                program.rows[name] = self._changed(program.rows[name], dropped, edited)
                self._loosened.add(name)
        self._lift_implied()
        if theirs := dict(enumerate(row for row in active if id(row) not in ours)):
            count, name = len(theirs), program.unique("extension")
            zero = np.zeros(count)
            blank = replace(NO_ROWS, counts=zero.astype(int), lower=zero, upper=zero, ids=program.new_ids(count))
            program.rows[name] = self._changed(blank, [], theirs)
            self.view.rows[name] = {number: (row, row.expr) for number, row in theirs.items()}

    def _lift_implied(self) -> None:
        """They would go on to hold the limits that the user has lifted."""
        for name, shown in self.view.rows.items():
            start = IMPLIED.get(name.rstrip("_0123456789"))
            if start and any(
                own.startswith(start) and own.rstrip("_0123456789") not in IMPLIED for own in self._loosened
            ):
                lifted = [number for number, (row, was) in shown.items() if row.expr is was]
                self.program.rows[name] = self._changed(self.program.rows[name], lifted, {})
                for number in lifted:
                    shown[number][0].deactivate()

    def _changed(self, rows: Rows, dropped: list[int], edited: dict[int, ConstraintData]) -> Rows:
        """The rows with the user's edits."""
        lower, upper = rows.lower.copy(), rows.upper.copy()
        lower[dropped], upper[dropped] = -np.inf, np.inf
        columns, values = (np.split(entries, rows.starts[1:-1]) for entries in (rows.columns, rows.values))
        for number, row in edited.items():
            columns[number], values[number], constant = self._compiled(row.body, row.name)
            self._touched.update(columns[number].tolist())
            lower[number] = -np.inf if row.lb is None else row.lb - constant
            upper[number] = np.inf if row.ub is None else row.ub - constant
        entries: dict[str, Array] = {"columns": np.concatenate(columns), "values": np.concatenate(values)}
        return replace(rows, counts=np.array([len(own) for own in columns]), lower=lower, upper=upper, **entries)

    def _read_cost(self) -> Linear:
        program, objectives = self.program, list(self.model.component_data_objects(Objective, active=True))
        if len(objectives) != 1 or objectives[0].sense != minimize:
            raise ValueError("there must be one objective, to be minimised")
        columns, prices, offset = self._compiled(objectives[0].expr, objectives[0].name)
        cost = np.zeros(len(program.cost))
        cost[columns] = prices
        added = Linear((cost - program.cost)[None], np.array([offset - program.offset]))
        self._touched |= set(np.flatnonzero(~np.isclose(cost, program.cost, rtol=1e-12, atol=0)).tolist())
        # What is added is told from the old cost, which holds only while its helper variables keep a tiny price.
        trifling = 1e-6 * (np.abs(cost).max(initial=0) or 1) / (np.abs(program.cost).max(initial=0) or 1)
        program.cost, program.offset = np.where(cost == 0, trifling * program.cost, cost), offset
        return added

    def _compiled(self, expression: Expression, name: str) -> tuple[Integers, Floats, float]:
        """Its columns, their factors and its constant."""
        terms: dict[int, float] = {}
        try:
            constant = float(collect(expression, 1.0, terms, self.view.column_of))
        except ValueError as error:
            raise ValueError(f"in {name}, {error}") from error
        if not np.isfinite([*terms.values(), constant]).all():
            _refuse(f"{name} has a number that is NaN or infinite", "Leave that term out")
        return np.fromiter(terms, int), np.fromiter(terms.values(), float), constant


def _refuse(message: str, remedy: str) -> None:
    raise_any([bad_option("extend", message, remedy)])
