"""The first moment of islanding: the criteria, around the judge of corrective redispatch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.check.deployment import check_deployed
from pp_reserve.check.violations import Violations
from pp_reserve.physics.corrective import Search, has_set_points, secure
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.evidence import known_deployments
from pp_reserve.security.causes import flow_causes
from pp_reserve.security.criteria.criterion import Criterion, findings
from pp_reserve.security.islanding import Islanding
from pp_reserve.system.islands.islanding import energised, unformed
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.system import Dispatch
from pp_reserve.system.verdict import Verdict

NETWORK_RULES = "island_loading", "island_angle", "island_voltage"


@dataclass(frozen=True, eq=False)
class Transition:
    """By step of the plan. Those that were not asked for hold."""

    verdict: Integers
    cause: Labels
    holds: Mask  # in the balanced power flow
    by_network: Mask  # a limit of the network is what fails
    finding: Labels  # of the criteria, on the state with the reserve deployed
    deployed: Dispatch  # NaN where there is no such state
    vm_pu: Floats
    loading_percent: Floats


def judge_transition(
    asked: Islanding,
    criteria: Sequence[Criterion],
    steps: Integers,
    search: Search | None,
    planned: Dispatch | None = None,
) -> Transition:
    """Of the plan's own dispatch, unless another is `planned`."""
    system, area, count = asked.system, energised(asked.system), len(asked.system.horizon)
    said = [(one, np.array(words, dtype=object)) for one in criteria if steps.size and (words := one.at_islanding())]
    first, others = ([causes[steps] for one, causes in said if one.is_precondition == kind] for kind in (True, False))
    flows = (np.full((count, len(own)), np.nan) for own in (system.network.buses, system.network.branch_names))
    found = Transition(
        np.full(count, Verdict.YES),
        np.full(count, "", dtype=object),
        np.zeros(count, dtype=bool),
        np.zeros(count, dtype=bool),
        np.full(count, None),
        Dispatch.unknown(system.zone.shape),
        *flows,
    )
    for causes in reversed(first):
        found.cause[steps] = np.where(causes != "", causes, found.cause[steps])
    for causes in (*first, *others):
        found.verdict[steps[causes != ""]] = Verdict.NO
    if len(cases := Cases.of(area, ISLANDING, steps[(found.cause[steps] == "") & area.live[steps].any(axis=1)])):
        known = known_deployments(system, {} if planned else asked.planned.evidence)(cases)
        _deploy(
            asked,
            [one for one in criteria if one.judges_states and one not in dict(said)],
            planned or asked.dispatch,
            cases,
            known,
            search,
            found,
        )
    for one, causes in said:
        found.by_network[steps] |= (causes[steps] != "") & one.is_of_network
    for causes in others:  # of an island that nothing forms, there is no more to say
        own = (causes != "") & ~unformed(system, asked.dispatch)[steps].any(axis=1)
        found.cause[steps[own]] += np.where(found.cause[steps[own]] == "", causes[own], ", and " + causes[own])
    return found


def _deploy(
    asked: Islanding,
    criteria: Sequence[Criterion],
    planned: Dispatch,
    cases: Cases,
    known: Dispatch,
    search: Search | None,
    found: Transition,
) -> None:
    system, area = asked.system, energised(asked.system)
    judged = secure(
        area, planned, cases, system.scale_mw, known, search=search, quick=found.verdict[cases.step] == Verdict.NO
    )
    verdict, deployed, holds = judged.verdict, judged.dispatch, np.flatnonzero(judged.holds)
    if criteria and holds.size:
        own = found.finding[cases.step[holds]] = findings(criteria, area, cases.step[holds], deployed.take(holds))
        # Where a criterion names powers within which it might hold, the others' reserve is called in their place.
        if (rows := holds[[bool(one.cause) and one.most_mw is not None for one in own]]).size:
            most_mw, injected_mw = np.full(planned.p_mw.shape, np.nan), area.elements.sign * planned.p_mw
            most_mw[cases.step[rows]] = [one.most_mw for one in found.finding[cases.step[rows]]]
            up = np.fmin(planned.reserve_up_mw, (most_mw - injected_mw).clip(0))
            down = np.fmin(planned.reserve_down_mw, (most_mw + injected_mw).clip(0))
            again = secure(area, replace(planned, reserve_up_mw=up, reserve_down_mw=down), cases[rows], system.scale_mw)
            own = findings(criteria, area, cases.step[rows], again.dispatch)
            mended = again.holds & [not one.cause for one in own]
            found.finding[cases.step[rows[mended]]] = own[mended]
            deployed.put(rows[mended], again.dispatch.take(mended))

    rows, violations = np.flatnonzero(has_set_points(deployed)), Violations.of(system)
    steps = cases.step[rows]
    flow = check_deployed(area, planned, cases[rows], deployed.take(rows), violations.at(steps, "island_"))
    found.vm_pu[steps], found.loading_percent[steps] = flow.vm_pu, flow.loading_percent
    found.deployed.put(steps, flow.dispatch)
    # Where the sources are too small, the rules have not gone on to mend voltages and loadings.
    frame, too_small = violations.frame(), system.horizon.times[cases.step[judged.found.lacking]]
    frame = frame[~(frame["time"].isin(too_small) & frame["rule"].isin(NETWORK_RULES))]
    words = flow_causes(system, frame, found.vm_pu, found.loading_percent)
    for case, step in enumerate(cases.step):
        if not judged.holds[case]:
            found.cause[step] = words[step] or "no set points were found that hold the island's limits"
            found.by_network[step] = "beyond its reserve" not in words[step] and not judged.found.lacking[case]
        elif (finding := found.finding[step]) and finding.cause:
            found.cause[step], found.by_network[step] = finding.cause, True
            verdict[case] = Verdict.NO if finding.is_final else Verdict.UNPROVEN
    found.holds[cases.step] = judged.holds
    found.verdict[cases.step] = np.minimum(found.verdict[cases.step], verdict)
