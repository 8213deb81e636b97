"""The variables of a program as Pyomo's, so that `extend` can use them."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import repeat
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, Var
from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn

from pp_reserve.arrays import Expressions, Integers
from pp_reserve.solver.expressions import Compiled, Expression, Symbols


class PyomoSymbols(Symbols):
    def __init__(self) -> None:
        self.model = ConcreteModel("pp_reserve")
        self._column_of: dict[int, int] = {}

    def new(self, name: str, first: int, count: int) -> list[Any]:
        self.model.add_component(name, block := Var(range(count)))
        self.adopt(variables := list(block.values()), first)
        return variables

    def adopt(self, variables: list[Any], first: int) -> None:
        self._column_of.update(zip(map(id, variables), range(first, first + len(variables)), strict=True))

    def is_taken(self, name: str) -> bool:
        return hasattr(self.model, name)

    def column_numbers(self, variables: Expressions) -> Integers:
        return np.fromiter(map(self._column_of.get, map(id, variables.flat), repeat(-1)), int, variables.size)

    def compiled(self, expressions: Iterable[Expression]) -> Compiled:
        found: Compiled = [], [], [], []
        counts, columns, values, constants = found
        for expression in expressions:
            terms: dict[int, float] = {}
            constants.append(collect(expression, 1.0, terms, self._column_of))
            counts.append(len(terms))
            columns += terms
            values += terms.values()
        return found


def collect(expression: Expression, factor: float, terms: dict[int, float], column_of: dict[int, int]) -> float:
    """Add factor x expression to `terms`, by column, and return its constant part.

    The five forms that our own equations take are read directly, at a third of the time of Pyomo's general walker.
    """
    form = type(expression)
    if form is LinearExpression or form is SumExpression:
        constant = 0.0
        for part in expression.args:
            if (column := column_of.get(id(part))) is not None:
                terms[column] = terms.get(column, 0.0) + factor
            else:
                constant += collect(part, factor, terms, column_of)
        return constant
    if form is float or form is int:
        return factor * expression
    if form is MonomialTermExpression or form is ProductExpression:
        left, right = expression.args
        if type(left) is float or type(left) is int:
            return collect(right, factor * left, terms, column_of)
        if type(right) is float:
            return collect(left, factor * right, terms, column_of)
    elif form is NegationExpression:
        return collect(expression.args[0], -factor, terms, column_of)
    elif (column := column_of.get(id(expression))) is not None:
        terms[column] = terms.get(column, 0.0) + factor
        return 0.0
    if getattr(expression, "is_variable_type", bool)() and not expression.fixed:
        raise ValueError(f"the variable {expression.name} is not part of the model")
    general = generate_standard_repn(expression, quadratic=False)
    if general.nonlinear_expr is not None:
        raise ValueError(f"{expression} is not linear")
    for variable, coefficient in zip(general.linear_vars, general.linear_coefs, strict=True):
        collect(variable, factor * coefficient, terms, column_of)
    return factor * general.constant
