"""What does the frequency do in the first seconds of an island?"""

from __future__ import annotations

from collections.abc import Sequence

from pp_reserve.adapters.findings import Findings
from pp_reserve.errors import raise_any
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.read.dynamics import for_frequency
from pp_reserve.features.frequency.result import FrequencyResponse
from pp_reserve.features.frequency.rule import GivenLimits, Window, limits_of
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.system.declared import problems_of
from pp_reserve.system.rules.conditions import Outages


@remembers_warnings
def frequency_response(
    plan: Plan,
    rocof_window_s: Window = 0.5,
    *,
    limits: GivenLimits | None = None,
    outages: Outages | None = None,
    switches: Sequence[int] | None = None,
) -> FrequencyResponse:
    """Simulate the loss of the grid in each step and island, and each unit's trip where there is no grid.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        rocof_window_s: The rate of change in the tables is a mean over this time. Limits keep their own window.
        limits: What to judge by. By default the plan's `FrequencyLimits`, if it has any.
        outages: Simulate the trips where there is a grid too; with "all", also those of storage, wind and PV. By
            default as the limits say.
        switches: Islanding means that these open. By default it means what it did for the plan.

    Raises:
        InputError: with every element whose data are missing.
    """
    require_plan(plan)
    raise_any(problems_of(frequency_response, locals()))
    planned, findings = internals(plan), Findings()
    with task("Frequency", planned.options.progress), planned.system.names.in_errors():
        system = for_frequency(planned.inputs, findings, switches)
        findings.tell(warns=planned.system.feature(Dynamics) is None)
        report("simulating the events", 0.2)
        return FrequencyResponse(
            plan, Frequencies(planned, system, limits_of(planned.followed_options, limits), rocof_window_s, outages)
        )
