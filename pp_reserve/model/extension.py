"""`extend`: the user's own Pyomo constraints, variables and costs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from pyomo.core import Binary, Constraint, Expression, Integers, Objective, Set, Var, minimize, value

from pp_reserve.errors import InputError, bad_option
from pp_reserve.model.operation import Operation
from pp_reserve.model.other_solvers import bound, constraints, expression
from pp_reserve.model.program import Kind, Linear, Program
from pp_reserve.system.arrays import Array

OFFERED = ("p_mw", "q_mvar", "on", "reserve_up_mw", "reserve_down_mw", "e_mwh")


def extend_model(op: Operation) -> Linear:
    """Hand the whole model to the user's function and take back what it changed. Returns the cost that it added."""
    program, model = op.program, op.program.pyomo
    _publish(op)
    own_rows = {name: constraints(rows, program.columns) for name, rows in program.rows.items()}
    for name, block in own_rows.items():
        model.add_component(name, block)
    paid = np.flatnonzero(program.cost)
    model.cost = Objective(expr=expression(program.cost[paid], paid, program.columns, program.offset))
    assert op.options.extend is not None
    op.options.extend(model)

    _read_variables(program)
    for name, block in own_rows.items():
        dropped = [r for r, row in block.items() if not row.active or block.model() is not model]
        lower, upper = program.rows[name].lower.copy(), program.rows[name].upper.copy()
        lower[dropped], upper[dropped] = -np.inf, np.inf
        program.rows[name] = replace(program.rows[name], lower=lower, upper=upper)
    ours = {id(block) for block in own_rows.values()}
    added = [
        row for row in model.component_data_objects(Constraint, active=True) if id(row.parent_component()) not in ours
    ]
    objectives = list(model.component_data_objects(Objective, active=True))
    try:
        if len(objectives) != 1 or objectives[0].sense != minimize:
            raise ValueError("there must be one objective, to be minimised")
        for row in added:
            body = np.fromiter([row.body], object, 1)
            if row.has_ub():
                program.at_most("extension", body, value(row.upper))
            if row.has_lb():
                program.at_most("extension", -body, -value(row.lower))
        total = program.linear(np.fromiter([objectives[0].expr], object, 1))
    except ValueError as error:
        remedy = "Keep to linear constraints, and add costs with model.cost.expr += ..."
        raise InputError([bad_option("extend", str(error), remedy)]) from error
    cost, offset = total.matrix.toarray()[0], float(total.constant[0])
    extra = Linear((cost - program.cost)[None], np.array([offset - program.offset]))
    program.cost, program.offset = cost, offset
    return extra


def cost_of_first(steps: int, op: Operation, added: Linear, x: Array) -> tuple[float, bool]:
    """The added cost without its terms in later steps, and whether it has terms that belong to no known step."""
    columns = np.full(added.matrix.shape[1], -1)
    for name in OFFERED:
        values = getattr(op.dispatch, name)
        row, column = op.program.linear(values).matrix.nonzero()
        known = column < len(columns)
        columns[column[known]] = row[known] // values.shape[1]
    terms = added.matrix[0] * x[: len(columns)]
    unplaced = abs(added.constant[0]) + np.abs(terms[columns < 0]).sum()
    return float(terms[columns < steps].sum() + added.constant[0]), unplaced > 1e-9


def _publish(op: Operation) -> None:
    """Bounds and domains, and the dispatch by (table, index, step)."""
    program, model, e = op.program, op.program.pyomo, op.system.elements
    for variable, low, high, kind in zip(program.columns, program.lower, program.upper, program.kind, strict=True):
        variable.bounds = bound(low), bound(high)
        if kind == Kind.INTEGER:
            variable.domain = Binary if high <= 1 else Integers
    model.steps = Set(initialize=range(len(op.system.horizon)))
    model.times, model.step_h = op.system.horizon.times, op.step_h
    for name in OFFERED:
        values = getattr(op.dispatch, name)
        elements = np.flatnonzero(e.table == "storage") if name == "e_mwh" else range(len(e))
        terms = {(e.table[i], e.index[i], t): values[t, i] for i in elements for t in model.steps}
        if hasattr(model, name):
            taken = getattr(model, name)
            model.del_component(name)
            model.add_component(program.unique(f"{name}_variable"), taken)
        model.add_component(name, Expression(list(terms), initialize=terms))


def _read_variables(program: Program) -> None:
    variables = list(program.pyomo.component_data_objects(Var))
    known = program.column_numbers(np.fromiter(variables, object, len(variables))) >= 0
    new = [variable for variable, is_known in zip(variables, known, strict=True) if not is_known]
    program.register(new, 0.0, 0.0, [Kind.RATIO if variable.is_continuous() else Kind.INTEGER for variable in new])
    for column, variable in enumerate(program.columns):
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        program.lower[column] = -np.inf if low is None else low
        program.upper[column] = np.inf if high is None else high
        variable.unfix()
