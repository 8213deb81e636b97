"""The checker's rules for the frequency. Every event is simulated afresh from the plan's tables."""

from __future__ import annotations

import numpy as np

from pp_reserve.check.hooks import Wording
from pp_reserve.check.violations import Violations
from pp_reserve.features.frequency.physics.simulated import SimulatedEvents
from pp_reserve.features.frequency.rule import Figures, FrequencyLimits, tightened
from pp_reserve.measures.tables import Tables
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System

MORE_RESPONSE = "add inertia or a grid-forming battery, or let load drop sooner"
WORDINGS = {
    "frequency_collapse": Wording(
        "An island would collapse in its first seconds", None, "frequency_response(plan) gives the cause"
    ),
    "frequency_deviation": Wording("The frequency would stray beyond its limit", "Hz", MORE_RESPONSE),
    "frequency_rocof": Wording("The frequency would change too fast", "Hz/s", MORE_RESPONSE),
    "frequency_settled": Wording("The frequency would settle beyond its limit", "Hz", "add headroom, or lower a droop"),
}


def check_frequency(system: System, options: Options, dispatch: Dispatch, tables: Tables, found: Violations) -> None:
    for rule in options.rules(FrequencyLimits):
        simulated = SimulatedEvents.of(system, dispatch, options.network == "ac", rule.outages, rule.rocof_window_s)
        _check_events(simulated, rule, found)


def _check_events(simulated: SimulatedEvents, rule: FrequencyLimits, found: Violations) -> None:
    responses, names = simulated.found, np.array(simulated.names, dtype=object)
    beyond = np.where(responses.collapses, 0.0, responses.sizes - np.array(tightened(rule))[:, None])
    amounts = {f"frequency_{figure}": amount for figure, amount in zip(Figures._fields, beyond, strict=True)}
    # Without a limit of its own, a frequency that settles too far out has broken the deviation's already.
    amounts["frequency_settled"] *= rule.max_settled_hz is not None
    for broken, amount in (amounts | {"frequency_collapse": 1.0 * responses.collapses}).items():
        for name in dict.fromkeys(names[amount > 0]):
            own = names == name
            found.at(simulated.events.step[own]).add(broken, amount[own, None], [name], tolerance=1e-9)
