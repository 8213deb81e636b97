"""The frequency's part in the verdict on islanding."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pp_reserve.adapters.elements.dynamics import gives_dynamics
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.read import for_frequency
from pp_reserve.errors import listed
from pp_reserve.measures.frequency import Frequencies
from pp_reserve.results.frequency import FrequencyResponse
from pp_reserve.results.plan import Plan, workings
from pp_reserve.studies.frequency import limits_of, tell
from pp_reserve.studies.islanding.not_judged import Gap
from pp_reserve.system.rules.frequency_limits import FrequencyLimits
from pp_reserve.system.system import System

LEAD = "Frequency in the first seconds"
# With no limits given, a deviation beyond this share of the nominal frequency is worth a warning.
LARGE_DEVIATION = 0.025


def judge_frequency(
    plan: Plan, system: System, given: FrequencyLimits | None, seamless: bool
) -> tuple[FrequencyResponse | None, Sequence[Gap]]:
    """It is judged only with data and limits. Else the gaps say what is missing."""
    planned, findings, rules = workings(plan), Findings(), limits_of(plan, given)
    if not seamless:
        return None, [Gap(f"{LEAD}: after an interruption, the pickup of load is not simulated.", given is not None)]
    if not rules and not gives_dynamics(planned.inputs.net):
        return None, [Gap(f"{LEAD}: the net gives no data on inertia and droop.")]
    system = for_frequency(replace(planned.inputs, system=system), findings)
    if rules:
        tell(findings, plan)
        response = FrequencyResponse(plan, Frequencies(planned, system, rules))
        return response, [Gap(text) for text in response.not_judged]
    if findings.problems:
        places = [f"{problem.column} of {problem.table} {problem.index}" for problem in findings.problems]
        return None, [
            Gap(f"{LEAD}: no limits are given, and data are missing or faulty: {listed(dict.fromkeys(places), 6)}.")
        ]
    unjudged = Frequencies(planned, system, [])
    matters = bool(np.any(unjudged.badness > LARGE_DEVIATION * unjudged.f_hz))
    return None, [Gap(f"{LEAD}: no FrequencyLimits are given. The data give {unjudged.span}.", matters)]
