"""Unit commitment and reserve for one horizon."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import Inputs, read_inputs
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.features.taps.study.search import with_taps
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.rolling import solve_in_windows, with_windows
from pp_reserve.studies.solving import Solving, reported
from pp_reserve.system.contract import VariabilityContract
from pp_reserve.system.horizon import Duration
from pp_reserve.system.options import Options
from pp_reserve.system.rules.rule import ReserveRule


@remembers_warnings
def schedule(
    net: Net,
    profiles: GivenProfiles = None,
    *,
    step: Duration | None = None,
    reserve: ReserveRule | Sequence[ReserveRule] = (),
    response_min: float = 10,
    sustain_min: float | None = None,
    contract: VariabilityContract | None = None,
    network: str = "ac",
    voltage_penalty: float = 0,
    commitment_step: Duration | None = None,
    gas: GasSupply | None = None,
    horizon: Duration | None = None,
    lookahead: Duration | None = None,
    gap: float = 1e-4,
    time_limit_s: float | None = None,
    solver: str = "highs",
    extend: Callable[[Any], object] | None = None,
    island_switches: Sequence[int] | None = None,
    progress: bool | None = None,
    default_limits: bool = False,
    taps: str = "fixed",
) -> Plan:
    """Decide which units run, what they produce and what reserve they hold, at the least cost.

    Args:
        net: A pandapower net. It is not changed.
        profiles: `{(table, column): DataFrame}`, or one wide DataFrame. Without it, one hour at the net's values.
        step: The step length, such as "15min". Needed when the profiles are numbered.
        reserve: One rule or a list. Each is a condition on the same pool of reserve.
        response_min: Reserve must arrive within this time.
        sustain_min: Storage must sustain its reserve for this long (default `response_min`).
        contract: A price on, or a limit to, swings of the exchange with the grid.
        network: "ac" corrects the plan by the AC power flow, "dc" by the DC one, and "none" leaves the network out.
        voltage_penalty: Paid per hour on each step's largest |vm_pu - 1|.
        commitment_step: Units switch only at these boundaries, such as "1h".
        gas: The gas network that units draw on. Its pressure limits hold with their up reserve deployed.
        horizon: Solve in windows of this length, such as "24h". Each inherits the state that the last one left.
            Profiles of more than 31 days get windows of a week by themselves, where that is needed.
        lookahead: Each window also plans this much further, and then drops that part.
        gap: The relative optimality gap.
        time_limit_s: After this long, the best plan so far is finished and returned. It counts for each window.
        solver: "highs", or any solver name that Pyomo knows.
        extend: Called with the Pyomo model before solving, to add linear constraints and costs.
        island_switches: Islanding means that these switches open. By default it is the loss of every ext_grid.
        progress: Whether a call that takes a while shows how far it is. By default a terminal or a notebook does.
        default_limits: Limits that the net does not set count as 100 % and 0.9 to 1.1 p.u. In an island they always do.
        taps: "controllers" follows the net's tap and shunt controllers, and "scheduled" chooses whole positions.

    Raises:
        InputError: with every fault in the input.
        InfeasibleError: when a step cannot be served. Missing reserve or broken network limits raise nothing; they
            give a warning and a plan whose `ok` is False.
        SolverError: when the solver stops before it has a plan.
    """
    options = Options(
        step=step,
        reserve=reserve,
        response_min=response_min,
        sustain_min=sustain_min,
        contract=contract,
        network=network,
        voltage_penalty=voltage_penalty,
        commitment_step=commitment_step,
        gas=gas,
        horizon=horizon,
        lookahead=lookahead,
        gap=gap,
        time_limit_s=time_limit_s,
        solver=solver,
        extend=extend,
        island_switches=island_switches,
        progress=progress,
        default_limits=default_limits,
        taps=taps,
    )
    with task("Schedule", progress):
        report("reading the net")
        return reported(solve_plan(with_windows(read_inputs(net, profiles, options))))


def solve_plan(inputs: Inputs) -> Plan:
    if inputs.sees_peaks and inputs.options.extend:
        return _in_windows_unless_extended(inputs)
    return _at_given_taps(inputs) if inputs.taps is None else with_taps(inputs, _at_given_taps)


def _in_windows_unless_extended(inputs: Inputs) -> Plan:
    """The user did not ask for these windows, so what `extend` adds is meant for the whole horizon."""
    whole = replace(inputs, options=replace(inputs.options, horizon=None, lookahead=None), sees_peaks=False)
    solving = Solving(whole)
    assert solving.extension
    if not solving.extension.is_empty:
        return solving.plan(solving.solve()) if inputs.taps is None else solve_plan(whole)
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
