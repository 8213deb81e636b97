"""What a verdict on single phases leaves open."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.sequences import read_phasing
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.check.phases import judge_phases
from pp_reserve.errors import InputError, Problem, listed
from pp_reserve.measures.on_ac import with_ac_network
from pp_reserve.measures.workings import Workings
from pp_reserve.studies.islanding.not_judged import Gap, unbalance
from pp_reserve.system.phases import Phasing
from pp_reserve.system.system import System
from pp_reserve.text import counted_steps, when

NEUTRAL = Gap("The neutral conductor's own current and voltage: the three-phase power flow takes it as one with earth.")
ISLAND_DISPATCH = Gap(
    "Other set points for the single phases: the islands' dispatch, energy and forecast errors are worked out "
    "balanced. Another dispatch, or load moved to another phase, might mend a step that fails."
)


def without_data(net: Net, system: System, problems: list[Problem], any_ready: bool) -> list[Gap]:
    """In place of the verdict: what keeps the phases from being judged."""
    gap = unbalance(net, system, any_ready)
    places: dict[tuple[str, str | None], list[object]] = {}
    for problem in problems:
        places.setdefault((problem.table, problem.column), []).append(problem.index)
    named = [
        f"{f'{column} of ' if column else ''}{table} {listed(rows, 2)}" for (table, column), rows in places.items()
    ]
    why = f" A three-phase power flow cannot use {listed(named, 6)}; check_phases says what to set."
    return [gap._replace(text=gap.text + why * bool(problems))]


def before_islanding(planned: Workings) -> list[Gap]:
    """A verdict on the islands says nothing of the plan itself, but must not hide that its phases fail."""
    try:
        system, dispatch = with_ac_network(planned)
        causes = judge_phases(system, read_phasing(planned.inputs.net, system, islanded=False), dispatch).causes
    except InputError:
        return [Gap("Single phases before the islanding: data are missing there; check_phases says which.")]
    if not (steps := np.flatnonzero(causes != "")).size:
        return []
    text = f"Single phases before the islanding: they break a limit in {counted_steps(len(steps))}, first at "
    return [Gap(f"{text}{when(planned.times[steps[0]])}, where {causes[steps[0]]}. See check_phases.", True)]


def of_the_sources(net: Net, area: System, phasing: Phasing) -> list[Gap]:
    """How the elements that form a grid in this area are taken to answer unbalance."""
    elements, names = area.elements, np.array([name.replace(".", " ") for name in area.elements.names])
    forming = (
        ((elements.grid_forming & area.off_grid) | elements.slack) & (area.zone >= 0) & (elements.table != "ext_grid")
    )
    if not uneven_elements(net, area.network)[0]:
        return []
    found = []
    if (ideal := forming.any(axis=0) & np.isinf(phasing.source_negative)).any():
        found.append(
            f"The voltage unbalance within {listed(names[ideal], 3)}: it is taken as an ideal source with an earthed "
            "neutral. A gen with xdss_pu and sn_mva has that impedance."
        )
    if (others := ((elements.table == "gen") & (area.zone >= 0) & ~forming).any(axis=0)).any():
        found.append(f"Unbalanced current in {listed(names[others], 3)}: what forms no grid gives its P and Q evenly.")
    if (area.by_zone(forming) > 1).any():
        found.append(
            "How grid-forming elements share the unbalance: those on the slack's bus carry all of it, by their ratings."
        )
    return [Gap(text) for text in found]
