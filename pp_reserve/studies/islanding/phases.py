"""The single phases' part in the verdict on islanding."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.sequences import read_phasing
from pp_reserve.adapters.network.uneven import uneven_elements
from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.check.deployment import check_deployed
from pp_reserve.check.phases import FIGURES, ByPhase, judge_phases, no_violations, worst_of
from pp_reserve.check.violations import Violations
from pp_reserve.errors import InputError, Problem
from pp_reserve.measures.tables import Tables
from pp_reserve.physics.deployment import Cases, deploy
from pp_reserve.studies.islanding.phase_runs import Asked, judge_lasting
from pp_reserve.system.islands.emergency import interruptions_h
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.phases import Phasing
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE

NO_RUN = "no run was found that lasts and whose single phases could be judged"


@dataclass(frozen=True, eq=False)
class IslandPhases:
    """By step: the worst of the first moment and of the runs."""

    phases: ByPhase
    causes: Labels  # empty where they hold
    fails_at_once: Mask
    hours: Floats  # for which they are seen to hold


def island_phasing(net: Net, system: System) -> tuple[Phasing | None, list[Problem]]:
    """None if the islands have no uneven element, or if the problems stand in the way."""
    assert system.energised is not None
    if not uneven_elements(net, system.energised)[0]:
        return None, []
    try:
        return read_phasing(net, system, islanded=True), []
    except InputError as error:
        return None, error.problems


def darks_up_to(system: System, hours: float, longest_h: float | None) -> list[float | None]:
    """The interruptions to try. None stands for a seamless transition."""
    return [None] if longest_h is None else [one for one in interruptions_h(system, hours) if one <= longest_h + 1e-9]


def judge_island_phases(
    asked: Asked,
    deployed: Dispatch | None,
    followed: Integers,
    wanted: Integers,
    follow_h: float,
    evidence: Tables | None,
) -> IslandPhases:
    """`deployed` is the first moment by step, NaN where none is known. With 0 hours, no run is judged.

    The other arguments are those of `judge_lasting`.
    """
    count = len(asked.system.horizon)
    figures, violations, overloaded = np.full((count, len(FIGURES)), np.nan), no_violations(), frozenset[str]()
    if deployed is not None and (steps := followed[np.isfinite(deployed.p_mw[followed]).all(axis=1)]).size:
        first = _first_moment(asked, steps, deployed.take(steps))
        overloaded = first.overloaded
        figures[steps], violations = first.figures, first.violations.assign(case=steps[first.violations["case"]])
    at_once, lasts, hours = np.isin(np.arange(count), violations["case"]), np.ones(count, bool), np.full(count, np.inf)
    if asked.hours:
        later = judge_lasting(asked, followed, wanted[~at_once[wanted]], follow_h, evidence)
        figures, lasts, hours = worst_of(np.stack([figures, later.phases.figures], axis=1)), later.lasts, later.hours
        overloaded |= later.phases.overloaded
        in_runs = later.phases.violations.sort_values("after_h", kind="stable")
        violations = pd.concat([violations, in_runs]).drop_duplicates(["case", "rule"]).reset_index(drop=True)
    phases = ByPhase(figures, violations, overloaded=overloaded)
    causes = phases.causes
    causes[wanted[~lasts[wanted] & (causes[wanted] == "")]] = NO_RUN
    return IslandPhases(phases, causes, at_once, hours)


def _first_moment(asked: Asked, steps: Integers, deployed: Dispatch) -> ByPhase:
    """Where a former's phase is beyond its rating, the others' reserve is tried in place of some of its own."""
    area, planned = energised(asked.system), asked.dispatch
    found = judge_phases(area.at(steps), asked.phasing, deployed)
    rows = found.violations["case"][found.violations["rule"] == "phase_rating"].to_numpy()
    if not rows.size:
        return found
    room_mw, injected_mw = np.full(planned.p_mw.shape, np.nan), area.elements.sign * planned.p_mw
    room_mw[steps] = found.former_room_mw
    held_back = replace(
        planned,
        reserve_up_mw=np.fmin(planned.reserve_up_mw, (room_mw - injected_mw).clip(0)),
        reserve_down_mw=np.fmin(planned.reserve_down_mw, (room_mw + injected_mw).clip(0)),
    )
    cases, scale_mw = Cases.of(area, ISLANDING, steps[rows]), asked.system.scale_mw
    balanced = Violations.of_cases(len(rows), RELATIVE_TOLERANCE * scale_mw)
    flow = check_deployed(area, planned, cases, deploy(area, held_back, cases, scale_mw).dispatch, balanced)
    again = judge_phases(area.at(cases.step), asked.phasing, flow.dispatch)
    mended = ~np.isin(np.arange(len(rows)), [*balanced.frame()["time"], *again.violations["case"]])
    found.figures[rows[mended]] = again.figures[mended]
    return replace(found, violations=found.violations[~found.violations["case"].isin(rows[mended])])
