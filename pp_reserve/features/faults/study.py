"""Would an island's fuses blow, and would its motors start?"""

from __future__ import annotations

from collections.abc import Sequence

from pp_reserve.adapters.net_tables import column_of, in_service
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.adapters.read import Inputs
from pp_reserve.errors import raise_any, warn
from pp_reserve.features.faults.measures import inrush_table, inrush_words, lacking_words
from pp_reserve.features.faults.physics.requirements import Clearing, Starting
from pp_reserve.features.faults.read.islands import read_faults, read_starts
from pp_reserve.features.faults.result import FaultStudy, MotorStudy, OverSteps
from pp_reserve.features.faults.rule import Voltage
from pp_reserve.progress import task
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.system.declared import Positive, problems_of
from pp_reserve.system.system import System


def system_of(inputs: Inputs, switches: Sequence[int] | None) -> System:
    return inputs.system if switches is None else with_islands(inputs.net, inputs.system, switches, with_grids=False)


@remembers_warnings
def fault_clearing(
    plan: Plan, max_time_s: Positive = 5, islanded: bool = True, *, switches: Sequence[int] | None = None
) -> FaultStudy:
    """Put a three-phase, a two-phase and an earth fault at every bus, with the sources that run in each step.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        max_time_s: The longest that a fault may last.
        islanded: Judge the islands. With False, judge the net as it is planned, with its grid.
        switches: Islanding means that these open. By default it means what it did for the plan.

    Raises:
        InputError: with every element whose data are missing, or that faults have no model of.
    """
    require_plan(plan)
    raise_any(problems_of(fault_clearing, locals()))
    inputs = internals(plan).inputs
    with task("Faults", inputs.options.progress), inputs.system.names.in_errors():
        system = system_of(inputs, switches)
        data, lacking = read_faults(inputs.net, inputs.profiles, system, islanded)
        raise_any(lacking.problems)
        assert data is not None
        other_mode, gaps = None, []
        if system.ties.available.any():
            other, lacking = read_faults(inputs.net, inputs.profiles, system, not islanded)
            if other and not lacking.problems:
                other_mode = OverSteps(plan, system, Clearing(other, max_time_s))
            else:
                mode, words = (
                    "on the grid" if islanded else "in the island",
                    lacking_words(lacking.problems, system.names),
                )
                gaps.append(f"The fault currents {mode}: data are missing or faulty: {words}.")
        return FaultStudy(plan, OverSteps(plan, system, Clearing(data, max_time_s)), other_mode, gaps)


@remembers_warnings
def motor_starts(plan: Plan, min_vm_pu: Voltage = 0.8, *, switches: Sequence[int] | None = None) -> MotorStudy:
    """Start each motor from rest in its island, with the sources that run in each step. Warn of transformers' inrush.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        min_vm_pu: The lowest voltage at any bus of the island.
        switches: Islanding means that these open. By default it means what it did for the plan.

    Raises:
        InputError: with every element whose data are missing.
    """
    require_plan(plan)
    raise_any(problems_of(motor_starts, locals()))
    inputs = internals(plan).inputs
    with task("Motor starts", inputs.options.progress), inputs.system.names.in_errors():
        net, system = inputs.net, system_of(inputs, switches)
        data, lacking = read_starts(net, inputs.profiles, system)
        raise_any(lacking.problems)
        assert data is not None
        inrush = inrush_table(net, inputs.profiles, system, data, min_vm_pu)
        for text in inrush_words(inrush, system.names):
            warn(f"Not judged, and it probably matters. {text}")
        unknown = net.trafo.index[in_service(net, "trafo") & ~(column_of(net.trafo, "inrush_pu") > 0)]
        text = f"The inrush of {system.names.listed('trafo', unknown, 3)} at a black start: inrush_pu is not set."
        return MotorStudy(plan, OverSteps(plan, system, Starting(data, min_vm_pu)), inrush, [text] * bool(len(unknown)))
