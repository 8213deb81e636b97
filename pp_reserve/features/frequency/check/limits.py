"""The checker's rules for the frequency. Every event is simulated afresh from the plan's tables."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.violations import Violations
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.rule import Figures, FrequencyLimits, tightened


def check_frequency(simulated: SimulatedEvents, rule: FrequencyLimits, found: Violations) -> None:
    responses, names = simulated.found, np.array(simulated.names, dtype=object)
    beyond = np.where(responses.collapses, 0.0, responses.sizes - np.array(tightened(rule))[:, None])
    amounts = {f"frequency_{figure}": amount for figure, amount in zip(Figures._fields, beyond, strict=True)}
    # Without a limit of its own, a frequency that settles too far out has broken the deviation's already.
    amounts["frequency_settled"] *= rule.max_settled_hz is not None
    for broken, amount in (amounts | {"frequency_collapse": 1.0 * responses.collapses}).items():
        for name in dict.fromkeys(names[amount > 0]):
            own = names == name
            found.at(simulated.events.step[own]).add(broken, amount[own, None], [name], tolerance=1e-9)
