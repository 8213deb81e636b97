"""The frequency holds its limits in the first seconds, where there are data and limits."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from pp_reserve.adapters.findings import Findings
from pp_reserve.arrays import Floats, Mask
from pp_reserve.errors import listed
from pp_reserve.features.frequency.check.causes import frequency_causes
from pp_reserve.features.frequency.data import Dynamics
from pp_reserve.features.frequency.measures import Frequencies
from pp_reserve.features.frequency.read.dynamics import for_frequency, gives_dynamics
from pp_reserve.security.criteria.criterion import Criterion, CriterionHooks
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import Gap

LEAD = "Frequency in the first seconds"
# With no limits given, a deviation beyond this share of the nominal frequency is worth a warning.
LARGE_DEVIATION = 0.025


class Frequency(Criterion):
    def __init__(self, asked: Islanding) -> None:
        super().__init__(asked)
        self.inputs, self.found = replace(asked.planned.inputs, system=asked.system), None
        if asked.question.is_seamless and asked.frequency_limits:
            system = for_frequency(self.inputs, findings := Findings())
            findings.tell(warns=asked.planned.system.feature(Dynamics) is None)
            self.found = Frequencies(asked.planned, system, asked.frequency_limits)

    @cached_property
    def _causes(self) -> list[str] | None:
        return frequency_causes(self.found) if self.found else None

    def at_islanding(self) -> list[str] | None:
        return self._causes

    def columns(self) -> dict[str, Floats]:
        names = ("extreme_hz", "rocof_hz_per_s", "settled_hz")
        return {name: self.found.steps[name].to_numpy() for name in names} if self.found else {}

    def not_judged(self, survives: Mask) -> list[Gap]:
        if self.found:
            return [Gap(text) for text in self.found.not_judged]
        if not self.asked.question.is_seamless:
            text = f"{LEAD}: after an interruption, the pickup of load is not simulated."
            return [Gap(text, self.asked.question.frequency is not None)]
        if not gives_dynamics(self.inputs.net):
            return [Gap(f"{LEAD}: the net gives no data on inertia and droop.")]
        system = for_frequency(self.inputs, findings := Findings())
        if findings.problems:
            places = dict.fromkeys(
                f"{one.column} of {self.asked.system.names.of(one.table, one.index)}" for one in findings.problems
            )
            return [Gap(f"{LEAD}: no limits are given, and data are missing or faulty: {listed(places, 6)}.")]
        unjudged = Frequencies(self.asked.planned, system, [])
        matters = bool(np.any(unjudged.badness > LARGE_DEVIATION * unjudged.f_hz))
        return [Gap(f"{LEAD}: no FrequencyLimits are given. The data give {unjudged.span}.", matters)]


HOOKS = CriterionHooks(criteria=[Frequency])
