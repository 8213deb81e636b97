"""Pyomo's other components, as plain variables and constraints. What has no such form is refused by name."""

from __future__ import annotations

import logging

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.core.base.sos import SOSConstraintData
from pyomo.core.base.var import VarData
from pyomo.gdp import Disjunct, Disjunction

from pp_reserve.errors import bad_option, raise_any

PLAIN = (pyo.Var, pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)
# They only help to write those.
PASSIVE = (pyo.Expression, pyo.Param, pyo.Set, pyo.RangeSet, pyo.SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.BooleanVar)
LOGIC = (Disjunct, Disjunction, pyo.LogicalConstraint)


def linearise_components(model: pyo.ConcreteModel) -> None:
    if logic := [own.name for own in model.component_objects(LOGIC, active=True)]:
        _with_big_m(model, logic)
    raise_any(
        bad_option("extend", f"the disjunct {own.name} is in no disjunction", "Put it in one, or make it a Block")
        for own in model.component_data_objects(Disjunct, active=True)
    )
    for sos in list(model.component_data_objects(pyo.SOSConstraint, active=True)):
        _with_binaries(model, sos)
    remedy = "Write it with linear constraints and integer variables"
    raise_any(
        bad_option("extend", f"{own.name} is a {own.ctype.__name__}, which cannot be solved for", remedy)
        for own in model.component_objects(active=True)
        if own.ctype not in (*PLAIN, *PASSIVE, *LOGIC, pyo.SOSConstraint)
    )
    raise_any(
        bad_option("extend", f"the suffix {own.name} would stay empty", "Only model.dual is filled; remove it")
        for own in model.component_objects(pyo.Suffix)
        if own.import_enabled() and own.name != "dual"
    )


def _with_big_m(model: pyo.ConcreteModel, names: list[str]) -> None:
    try:
        with LoggingIntercept(None, "pyomo", logging.CRITICAL):
            pyo.TransformationFactory("contrib.logical_to_disjunctive").apply_to(model)
            pyo.TransformationFactory("gdp.bigm").apply_to(model)
    except Exception as error:  # the transformations raise errors of several classes
        message = f"{names[-1]} cannot be made linear ({' '.join(str(error).split())})"
        raise_any([bad_option("extend", message, "Give its variables bounds, or transform it yourself")])


def _with_binaries(model: pyo.ConcreteModel, sos: SOSConstraintData) -> None:
    """One window of `level` neighbours is chosen, and all outside it are 0."""
    members = [variable for variable, _ in sorted(sos.get_items(), key=lambda item: item[1])]
    windows = range(max(len(members) - sos.level + 1, 1))
    model.add_component(unique_component_name(model, "sos_windows"), block := pyo.Block())
    block.chosen, block.rows = pyo.Var(windows, domain=pyo.Binary), pyo.ConstraintList()
    block.rows.add(sum(block.chosen.values()) == 1)
    for number, variable in enumerate(members):
        low, high = (variable.value,) * 2 if variable.fixed else variable.bounds
        if high is None and _is_share(model, variable):
            high = 1
        if low is None or high is None:
            message = f"{variable.name} has no bounds, which the SOS constraint {sos.name} needs"
            raise_any([bad_option("extend", message, "Give it both")])
        inside = sum(block.chosen[window] for window in windows if window <= number < window + sos.level)
        block.rows.add(variable <= max(high, 0) * inside)
        block.rows.add(variable >= min(low, 0) * inside)
    sos.deactivate()


def _is_share(model: pyo.ConcreteModel, variable: VarData) -> bool:
    """The weights of a Piecewise add up to 1, but Pyomo gives them no upper bound."""
    return variable.parent_component().local_name == "SOS2_y" and variable.parent_block() is not model
