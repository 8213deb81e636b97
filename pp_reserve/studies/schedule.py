"""Unit commitment and reserve for one horizon."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.features.switching.study.scheduled import with_switching
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.features.taps.study.search import with_taps
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.rolling import solve_in_windows, with_windows
from pp_reserve.studies.solving import Solving, reported
from pp_reserve.system.declared import takes
from pp_reserve.system.options import Options


@remembers_warnings
@takes(Options)
def schedule(net: Net, profiles: GivenProfiles = None, **options: Unpack[ScheduleKeywords]) -> Plan:
    """Decide which units run, what they produce and what reserve they hold, at the least cost.

    Args:
        net: A pandapower net. It is not changed.
        profiles: `{(table, column): DataFrame}`, or one wide DataFrame. Without it, one hour at the net's values.

    Raises:
        InputError: with every fault in the input.
        InfeasibleError: when a step cannot be served. Missing reserve or broken network limits raise nothing; they
            give a warning and a plan whose `ok` is False.
        SolverError: when the solver stops before it has a plan.
    """
    given = Options(**options)
    with task("Schedule", given.progress):
        report("reading the net")
        if given.switching == "scheduled":
            return reported(with_switching(net, profiles, given, lambda inputs: solve_plan(with_windows(inputs))))
        return reported(solve_plan(with_windows(read_inputs(net, profiles, given))))


def solve_plan(inputs: Inputs) -> Plan:
    if inputs.automatic_windows and inputs.options.extend:
        return _in_windows_unless_extended(inputs)
    return with_taps(inputs, _at_given_taps) if inputs.system.feature(TapNetworks) else _at_given_taps(inputs)


def _in_windows_unless_extended(inputs: Inputs) -> Plan:
    """The user did not ask for these windows, so what `extend` adds is meant for the whole horizon."""
    whole = replace(inputs, options=replace(inputs.options, horizon=None, lookahead=None), automatic_windows=False)
    solving = Solving(whole)
    assert solving.extension
    if not solving.extension.is_empty:
        return solve_plan(whole) if inputs.system.feature(TapNetworks) else solving.plan(solving.solve())
    plan = solve_plan(replace(inputs, options=replace(inputs.options, extend=None)))
    solving.extension.view.report(internals(plan).dispatch)
    internals(plan).extra_costs["extension"] = 0.0
    plan.tables["extension", "cost"] = pd.DataFrame({"cost": 0.0}, plan.times)
    return plan


def _at_given_taps(inputs: Inputs) -> Plan:
    if inputs.options.horizon is not None:
        return solve_in_windows(inputs)
    solving = Solving(inputs)
    return solving.plan(solving.solve())
