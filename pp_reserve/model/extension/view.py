"""The program as a Pyomo model that a user can read, write to a file and change."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pyomo.common.modeling import unique_component_name
from pyomo.core import Binary, ConcreteModel, Constraint, Integers, Objective, Set, Var, value
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.expr import identify_variables

from pp_reserve.arrays import Floats
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind
from pp_reserve.solver.pyomo_rows import bound, constraints, expression

OFFERED = ("p_mw", "q_mvar", "on", "reserve_up_mw", "reserve_down_mw", "e_mwh")
GROUP_OF_PREFIX = {"unit": "units", "storage": "storage", "load": "loads", "tie": "ties"}


class _ByStepOrTime(IndexedExpression):
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == 3 and (isinstance(key[2], str) or hasattr(key[2], "hour")):
            key = (*key[:2], self.horizon.position(key[2]))
        return super().__getitem__(key)


class View:
    """`rows` has, by name and number, each constraint as it was shown and its expression then."""

    def __init__(self, op: Operation, model: ConcreteModel) -> None:
        self.op, self.program, self.model = op, op.program, model
        program = self.program
        self._blocks = {block.local_name: block for block in model.component_objects(Var)}
        self._offered: dict[str, Any] = {}
        self.rows: dict[str, dict[int, tuple[Any, Any]]] = {}
        model.steps = Set(initialize=range(len(op.system.horizon)))
        model.times, model.step_h, model.to_frame = op.system.horizon.times, op.step_h, self.to_frame
        for name in OFFERED:
            self._offer(name)
        self._show_columns(np.zeros(len(program.columns)))
        for name in program.rows:
            self._show_rows(name)
        paid = np.flatnonzero(program.cost)
        model.cost = Objective(expr=expression(program.cost[paid], paid, program.columns, program.offset))

    def redefined(self) -> Iterator[str]:
        for name, (component, before) in self._offered.items():
            now = [own.expr for own in component.values()] if self.model.component(name) is component else []
            if len(now) != len(before) or any(one is not other for one, other in zip(now, before, strict=True)):
                yield f"model.{name}"

    def name_of_column(self, column: int) -> str:
        variable = self.program.columns[column]
        return next(name for name, block in self._blocks.items() if any(own is variable for own in block.values()))

    def complete(self, x: Floats, users: set[int]) -> None:
        """Show what has joined the program since, but for the `users` own rows, and give each variable its value."""
        x = np.pad(x, (0, len(self.program.columns) - len(x)))
        self._show_columns(x)
        x = np.where(self.program.kind == Kind.INTEGER, np.round(x), x) + 0.0
        for variable, number in zip(self.program.columns, x.tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        for alpha in self._blocks.get("alpha", {}).values():  # a study found it, by another goal than the cost
            alpha.bounds = alpha.value, alpha.value
        for name, rows in self.program.rows.items():
            if name not in self.rows and id(rows.ids) not in users:
                self._show_rows(name)

    def rows_with_ids(self) -> Iterator[tuple[Any, int]]:
        for name, shown in self.rows.items():
            ids = self.program.rows[name].ids
            yield from (
                (row, ids[number]) for number, (row, _) in shown.items() if row.parent_component() and number < len(ids)
            )

    def to_frame(self) -> pd.DataFrame:
        """A row for each variable and constraint: the element and the time that it is about, its value and its dual."""
        program, elements, times = self.program, self.op.system.elements, self.op.system.horizon.times
        (element, step), duals, found = self._places(), self.model.component("dual") or {}, []
        for own in self.model.component_data_objects((Var, Constraint), active=True):
            is_row = own.ctype is Constraint
            variables = list(identify_variables(own.body)) if is_row else [own]
            columns = program.column_numbers(np.fromiter(variables, object, len(variables)))
            columns = columns[columns >= 0]
            about, steps = set(element[columns]) - {-1}, step[columns].max(initial=-1)
            only = about.pop() if len(about) == 1 else None
            place = (None, None) if only is None else (elements.table[only], elements.index[only])
            figures = value(own.body if is_row else own, exception=False), duals.get(own) if duals and is_row else None
            found.append(
                (own.parent_component().name, own.index(), *place, times[steps] if steps >= 0 else None, *figures)
            )
        frame = pd.DataFrame(
            found, columns=["component", "number", "table", "index", "time", "value", "dual"], dtype=object
        )
        return frame.astype({"value": float, "dual": float})

    def _places(self) -> tuple[Integers, Integers]:
        """By column: its element and its step, or -1."""
        program, system = self.program, self.op.system
        element, step = np.full((2, len(program.columns)), -1)
        for name, (first, where) in program.masks.items():
            if where.ndim == 2 and len(where) == len(system.horizon) and not name.rpartition("_")[2].isdigit():
                steps, member = np.nonzero(where)
                group = GROUP_OF_PREFIX.get(name.partition("_")[0])
                step[first : first + len(steps)] = steps
                if group and where.shape[1] == len(getattr(system, group)):
                    element[first : first + len(steps)] = system.columns(group).start + member
        for name in OFFERED:
            place, column = program.linear(getattr(self.op.dispatch, name)).matrix.nonzero()
            own = element[column] < 0
            step[column[own]], element[column[own]] = np.divmod(place[own], len(system.elements))
        return element, step

    def _offer(self, name: str) -> None:
        """The dispatch by (table, index, step)."""
        model, devices, values = self.model, self.op.system.elements, getattr(self.op.dispatch, name)
        elements = np.flatnonzero(devices.table == "storage") if name == "e_mwh" else range(len(devices))
        terms = {
            (devices.table[element], devices.index[element], step): values[step, element]
            for element in elements
            for step in model.steps
        }
        if hasattr(model, name):
            taken = getattr(model, name)
            model.del_component(name)
            model.add_component(self.program.unique(f"{name}_variable"), taken)
        model.add_component(name, offered := _ByStepOrTime(list(terms), initialize=terms))
        offered.horizon = self.op.system.horizon
        self._offered[name] = offered, [own.expr for own in offered.values()]

    def _show_columns(self, missed: Floats) -> None:
        """A miss may be as large as it is in `missed`, so that the model's optimum is the plan's."""
        program = self.program
        upper = np.where(program.miss > 0, np.maximum(missed, program.lower), program.upper)
        for variable, low, high, kind in zip(program.columns, program.lower, upper, program.kind, strict=True):
            if not variable.fixed:
                variable.bounds = bound(low), bound(high)
            if kind == Kind.INTEGER and variable.is_continuous():
                variable.domain = Binary if low >= 0 and high <= 1 else Integers

    def _show_rows(self, name: str) -> None:
        block = constraints(self.program.rows[name], self.program.columns)
        self.model.add_component(unique_component_name(self.model, name), block)
        self.rows[name] = {number: (row, row.expr) for number, row in block.items()}
