"""Each single phase holds the limits, where an island has uneven elements and zero-sequence data."""

from __future__ import annotations

import numpy as np

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.sequences import read_phasing
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Mask
from pp_reserve.check.phases import FIGURES, judge_phases
from pp_reserve.errors import InputError, Problem, listed
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.on_ac import with_ac_network
from pp_reserve.physics.islands.dispatch_book import Finding
from pp_reserve.security.criteria.criterion import Criterion
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import Gap
from pp_reserve.system.grid import USUAL_BAND_PU
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.phases import Phasing
from pp_reserve.system.system import Dispatch, System
from pp_reserve.text import counted_steps, when

# Phases are unbalanced if one differs from their mean by more than this share of the zone's load.
UNBALANCED_SHARE = 0.02
NEUTRAL = Gap("The neutral conductor's own current and voltage: the three-phase power flow takes it as one with earth.")
ISLAND_DISPATCH = Gap(
    "Other set points for the single phases: the islands' dispatch, energy and forecast errors are worked out "
    "balanced. Another dispatch, or load moved to another phase, might mend a step that fails."
)


class SinglePhases(Criterion):
    def __init__(self, asked: Islanding, phasing: Phasing | None = None) -> None:
        super().__init__(asked)
        self.net, self.phasing, self.problems = asked.planned.inputs.net, phasing, list[Problem]()
        if phasing is None and uneven_elements(self.net, energised(asked.system).network)[0]:
            try:
                self.phasing = read_phasing(self.net, asked.system, islanded=True)
            except InputError as error:
                self.problems = error.problems
        self.judges_states = self.phasing is not None

    def in_states(self, islands: System, dispatch: Dispatch) -> list[Finding]:
        assert self.phasing is not None
        found, (low, high) = judge_phases(islands, self.phasing, dispatch), islands.injection_limits_mw
        broken = dict(iter(found.violations.groupby("case")))
        # With one source there is only the voltage to choose, and that moves a current by no more than its band.
        alone = islands.by_zone(low < high).max(axis=1, initial=0) <= 1
        rule, ratio = found.violations["rule"], found.violations["value"] / found.violations["limit"]
        beyond = (rule == "phase_loading") & (ratio > USUAL_BAND_PU[1] / USUAL_BAND_PU[0])
        final = set(found.violations["case"][beyond | rule.isin(["phase_neutral", "phase_rating"])])
        overrated = set(found.violations["case"][rule == "phase_rating"])
        return [
            Finding(
                cause,
                bool(alone[case]) and case in final,
                {f"phase_{name}": value for name, value in zip(FIGURES, found.figures[case].tolist(), strict=True)},
                found.former_room_mw[case] if case in overrated else None,
                found.overloaded,
                broken.get(case),
            )
            for case, cause in enumerate(found.causes)
        ]

    def not_judged(self, survives: Mask) -> list[Gap]:
        system = self.asked.system
        if self.phasing:
            found = [ISLAND_DISPATCH, NEUTRAL, *of_the_sources(self.net, energised(system), self.phasing)]
            return found + (_before_islanding(self.asked.planned) if survives.any() else [])
        names, spread_mva = uneven_elements(self.net, system.islanded.network)
        if not names:
            return [Gap("Unbalanced load: the power flow takes all three phases to be alike.")]
        places: dict[tuple[str, str | None], list[object]] = {}
        for problem in self.problems:
            places.setdefault((problem.table, problem.column), []).append(problem.index)
        named = [
            f"{f'{column} of ' if column else ''}{system.names.listed(table, rows, 2)}"
            for (table, column), rows in places.items()
        ]
        text = f"Single phases: {listed(names, 3)} load them unevenly, so one may break a limit that their mean holds."
        text += f" A three-phase power flow cannot use {listed(named, 6)}; check_phases says what to set." * bool(named)
        return [Gap(text, bool(survives.any()) and spread_mva > UNBALANCED_SHARE * system.scale_mw)]


def _before_islanding(planned: PlanInternals) -> list[Gap]:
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
    elements, names = area.elements, np.array(area.names.each(area.elements.names))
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
