"""Pyomo's expressions, read as linear terms in a program's columns."""

from __future__ import annotations

from pyomo.core.expr.numeric_expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.repn import generate_standard_repn

from pp_reserve.solver.expressions import Expression


def collect(expression: Expression, factor: float, terms: dict[int, float], column_of: dict[int, int]) -> float:
    """Add factor x expression to `terms`, by column, and return its constant part.

    The usual forms are read directly, since Pyomo's general walker would take a fixed variable for a number.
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
    elif getattr(expression, "is_named_expression_type", bool)() and expression.expr is not None:
        return collect(expression.expr, factor, terms, column_of)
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
