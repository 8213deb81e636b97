"""The program as a Pyomo model that a user can read, write to a file and change."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from pyomo.core import Binary, ConcreteModel, Constraint, Expression, Objective, Set, Var, value
from pyomo.core import Integers as WholeNumbers
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.expr import identify_variables

from pp_reserve.arrays import Expressions, Floats, Integers
from pp_reserve.model.extension.on_access import Additions
from pp_reserve.model.model import Model
from pp_reserve.solver.program import Kind, collector_paused
from pp_reserve.solver.pyomo_rows import bound, constraints, expression
from pp_reserve.system.system import Dispatch

OFFERED = ("p_mw", "q_mvar", "on", "reserve_up_mw", "reserve_down_mw", "e_mwh")
RESERVE = ("reserve_up_mw", "reserve_down_mw")
GROUP_OF_PREFIX = {"unit": "units", "storage": "storage", "load": "loads", "tie": "ties"}
# The starts of the names of blocks that only shorten the search. A component of the user's may take such a name.
AIDS = ("unit_trajectory", "cluster_", "island_supply", "shortfall_in_island")


class _ByStepOrTime(IndexedExpression):
    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, tuple) and len(key) == self.dim() and (isinstance(key[-1], str) or hasattr(key[-1], "hour")):
            key = (*key[:-1], self.horizon.position(key[-1]))
        return super().__getitem__(key)


class PyomoModel(ConcreteModel):
    """What the program does not need yet is added when it is asked for by name, or the model is listed or copied."""

    _view: View | None = None

    def __getattr__(self, name: str) -> Any:
        self._ask_for(name)
        return vars(self)[name] if name in vars(self) else super().__getattr__(name)

    def __setattr__(self, name: str, own: Any) -> None:
        self._make_way(name)
        super().__setattr__(name, own)

    def __deepcopy__(self, memo: dict[Any, Any]) -> Any:
        self._ask_for_all()
        return super().__deepcopy__(memo)

    def __getstate__(self) -> Any:
        self._ask_for_all()
        return super().__getstate__()

    def block_data_objects(self, *arguments: Any, **settings: Any) -> Any:
        """`component_objects`, `component_data_objects`, the writers and the solvers all start here."""
        self._ask_for_all()
        return super().block_data_objects(*arguments, **settings)

    def component_map(self, *arguments: Any, **settings: Any) -> Any:
        self._ask_for_all()
        return super().component_map(*arguments, **settings)

    def pprint(self, *arguments: Any, **settings: Any) -> None:
        self._ask_for_all()
        super().pprint(*arguments, **settings)

    def add_component(self, name: str, own: Any) -> None:
        self._make_way(name)
        super().add_component(name, own)

    def component(self, name_or_object: Any) -> Any:
        self._ask_for(name_or_object)
        return super().component(name_or_object)

    def del_component(self, name_or_object: Any) -> None:
        self._ask_for(name_or_object)
        super().del_component(name_or_object)

    def to_frame(self) -> pd.DataFrame:
        """A row for each variable and constraint: the element and the time that it is about, its value and its dual."""
        if self._view is None:
            raise TypeError("A copy of the model has no to_frame(). Call it on the original.")
        return self._view.to_frame()

    def _ask_for(self, name: object) -> None:
        if self._view and isinstance(name, str) and not name.startswith("_") and name not in vars(self):
            self._view.ask_for(name)

    def _ask_for_all(self) -> None:
        if self._view:
            self._view.add_waiting()

    def _make_way(self, name: str) -> None:
        if self._view and name.startswith(AIDS) and name in vars(self):
            self._view.make_way(name)


class View:
    """`rows` has, by name and number, each constraint as it was shown and its expression then.

    `variables` are by column. `build` builds the same model again, in a program of its own.
    """

    @collector_paused()
    def __init__(self, built: Model, build: Callable[[], Model]) -> None:
        self.op, self.program, self.additions = built.op, built.op.program, Additions(built, build)
        self.model = model = PyomoModel("pp_reserve")
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}  # by a variable's id
        self.rows: dict[str, dict[int, tuple[Any, Any]]] = {}
        self._offered: dict[str, Any] = {}
        self._reported: Dispatch | None = None
        self._x: Floats | None = None  # once it is solved
        self._aids: dict[str, Any] = {}
        horizon = self.op.system.horizon
        model.steps, model.times, model.step_h = Set(initialize=range(len(horizon))), horizon.times, horizon.step_h
        self._show_new()
        for name in OFFERED:
            if not (self.additions.are_offers and name in RESERVE):
                self._offer(name)
        if self.op.sales:
            names = [product.name for product in self.op.options.products]
            keys = {(name, step): (step, place) for place, name in enumerate(names) for step in model.steps}
            self._expressions("sold_mw", self.op.sales.sold_mw, keys)
        cost = self._priced(self.program.cost, self.program.offset)
        if self.additions.waiting:
            # In `model.cost.expr += ...` the right side may add components, after the left side has been read.
            model.cost_on_access = self._cost_on_access = Expression(expr=0.0)
            cost += model.cost_on_access
        model.cost = Objective(expr=cost)
        model._view = self  # noqa: SLF001  (a public name could be one of the user's)

    def __reduce__(self) -> tuple[type[None], tuple[()]]:
        """A clone or a pickle of the model is cut loose from the program."""
        return type(None), ()

    def ask_for(self, name: str) -> None:
        if self.additions.waiting and (name in RESERVE or name in self.additions.names):
            self.add_waiting()

    def add_waiting(self) -> None:
        if self.additions.waiting:
            self._add_waiting()

    @contextmanager
    def as_it_stands(self) -> Iterator[None]:
        """For our own reading of the model, which must add nothing."""
        waiting, self.additions.waiting = self.additions.waiting, []
        try:
            yield
        finally:
            self.additions.waiting = waiting

    def make_way(self, name: str) -> None:
        if (ours := self._aids.pop(name, None)) is not None:
            self.model.del_component(ours)
            self._add(self.program.unique(name), ours)

    def adopt(self, variables: list[Any]) -> None:
        """They stand for the next columns."""
        self.column_of |= {id(own): column for column, own in enumerate(variables, len(self.variables))}
        self.variables += variables

    def columns_of(self, variables: Iterable[Any]) -> Integers:
        """-1 for one that has no column."""
        return np.array([self.column_of.get(id(own), -1) for own in variables], int)

    def redefined(self) -> Iterator[str]:
        for name, (component, before) in self._offered.items():
            now = [own.expr for own in component.values()] if self.model.component(name) is component else []
            if len(now) != len(before) or any(one is not other for one, other in zip(now, before, strict=True)):
                yield f"model.{name}"

    def name_of_column(self, column: int) -> str:
        return [name for name, (first, _) in self.program.masks.items() if first <= column][-1]

    def complete(self, x: Floats, first: int = 0) -> None:
        """Show what has joined the program since, and give each variable from this column on its value."""
        program = self.program
        self._show_new()
        self._show_bounds(first, x := np.pad(x, (0, len(program.columns) - len(x))))
        self._x = x = np.where(program.kind == Kind.INTEGER, np.round(x), x) + 0.0
        for variable, number in zip(self.variables[first:], x[first:].tolist(), strict=True):
            variable.set_value(number, skip_validation=True)
        if "alpha" in program.masks and not first:  # a study found it, by another goal than the cost
            alpha = self.variables[program.masks["alpha"][0]]
            alpha.bounds = alpha.value, alpha.value

    def report(self, dispatch: Dispatch) -> None:
        """For a plan that other programs have found: the dispatch becomes its numbers."""
        self._reported = dispatch
        for name, (component, _) in self._offered.items():
            for key, place in self._keys(name).items():
                component[key].set_value(float(getattr(dispatch, name)[place]))

    def rows_with_ids(self) -> Iterator[tuple[Any, int]]:
        for name, shown in self.rows.items():
            ids = self.program.rows[name].ids
            yield from (
                (row, ids[number]) for number, (row, _) in shown.items() if row.parent_component() and number < len(ids)
            )

    def to_frame(self) -> pd.DataFrame:
        self.add_waiting()
        elements, times = self.op.system.elements, self.op.system.horizon.times
        (element, step), duals, found = self._places(), vars(self.model).get("dual") or {}, []
        for own in self.model.component_data_objects((Var, Constraint), active=True):
            is_row = own.ctype is Constraint
            columns = self.columns_of(identify_variables(own.body) if is_row else [own])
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
        for name, rows in program.rows.items():
            if name.startswith("node_p_mw_sum"):  # a balance has these sums in place of their elements
                latest = np.full(len(rows.counts), -1)
                np.maximum.at(latest, row := np.repeat(np.arange(len(latest)), rows.counts), step[rows.columns])
                step[rows.columns] = np.where(step[rows.columns] < 0, latest[row], step[rows.columns])
        return element, step

    @collector_paused()
    def _add_waiting(self) -> None:
        program = self.program
        first, cost, offset, rows = len(self.variables), program.cost.copy(), program.offset, len(self.rows)
        x = self.additions.add(self._x)
        self._show_new()
        if x is not None:
            self.complete(x, first)
        added = program.cost - np.pad(cost, (0, len(program.cost) - first))
        self._cost_on_access.set_value(self._priced(added, program.offset - offset))
        if self.additions.are_offers:
            for name in RESERVE:
                self._offer(name)
            if self._reported:
                self.report(self._reported)
        if duals := vars(self.model).get("dual"):
            duals.update((row, 0.0) for shown in list(self.rows.values())[rows:] for row, _ in shown.values())

    def _priced(self, cost: Floats, offset: float) -> Any:
        paid = np.flatnonzero(cost)
        return expression(cost[paid], paid, self.variables, offset)

    def _keys(self, name: str) -> dict[tuple[str, Any, int], tuple[int, int]]:
        """By (table, index, step): the place in the dispatch."""
        devices, steps = self.op.system.elements, range(len(self.op.system.horizon))
        elements = [own for own, table in enumerate(devices.table) if name != "e_mwh" or table == "storage"]
        return {(devices.table[own], devices.index[own], step): (step, own) for own in elements for step in steps}

    def _offer(self, name: str) -> None:
        offered = self._expressions(name, getattr(self.op.dispatch, name), self._keys(name))
        self._offered[name] = offered, [own.expr for own in offered.values()]

    def _expressions(self, name: str, given: Expressions, keys: Mapping[Any, tuple[int, int]]) -> Any:
        linear = self.program.linear(given)
        matrix, width = linear.matrix, linear.constant.shape[1]

        def term(step: int, element: int) -> Any:
            entries = slice(*matrix.indptr[step * width + element :][:2])
            values, columns, constant = matrix.data[entries], matrix.indices[entries], linear.constant[step, element]
            if values.tolist() == [1] and not constant:
                return self.variables[columns[0]]
            return expression(values, columns, self.variables, float(constant)) if len(values) else float(constant)

        terms = {key: term(*place) for key, place in keys.items()}
        self._add(name, offered := _ByStepOrTime(list(terms), initialize=terms))
        offered.horizon = self.op.system.horizon
        return offered

    def _show_new(self) -> None:
        """The columns and the rows that the model does not have yet."""
        program, known = self.program, len(self.variables)
        for name, (first, where) in program.masks.items():
            if first >= known:
                self._add(f"{name}_variable" if name in OFFERED else name, block := Var(range(int(where.sum()))))
                self.adopt(list(block.values()))
        self._show_bounds(known, np.zeros(len(self.variables)))
        for name, rows in program.rows.items():
            if name not in self.rows:
                self._add(name, block := constraints(rows, self.variables))
                self.rows[name] = {number: (row, row.expr) for number, row in block.items()}

    def _show_bounds(self, first: int, missed: Floats) -> None:
        """From this column on. A slack may be as large as in `missed`, so that the model's optimum is the plan's."""
        program = self.program
        upper = np.where(program.rank > 0, np.maximum(missed, program.lower), program.upper)
        columns = self.variables[first:], program.lower[first:], upper[first:], program.kind[first:]
        for variable, low, high, kind in zip(*columns, strict=True):
            if not variable.fixed:
                variable.bounds = bound(low), bound(high)
            if kind == Kind.INTEGER and variable.is_continuous():
                variable.domain = Binary if low >= 0 and high <= 1 else WholeNumbers

    def _add(self, name: str, component: Any) -> None:
        own = name
        while own in vars(self.model):  # the user has taken it
            own = self.program.unique(name)
        self.model.add_component(own, component)
        if own.startswith(AIDS):
            self._aids[own] = component
