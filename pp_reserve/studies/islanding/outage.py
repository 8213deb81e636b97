"""One outage, as the judge runs it."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.errors import held_warnings
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.results.outage import Outage
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.readiness import VERDICTS
from pp_reserve.security.alternatives import Alternatives
from pp_reserve.security.autonomy import Autonomy
from pp_reserve.security.fuel import needed_fuel
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.shedding import InOrder, Shedding
from pp_reserve.security.survival import Survival
from pp_reserve.system.horizon import Time
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.islands.switched import switching_words, switchings_of
from pp_reserve.system.verdict import Verdict


def outage_from(plan: Plan, question: Question, start: Time) -> Outage:
    planned = internals(plan)
    step = planned.system.horizon.position(start)
    with held_warnings():  # the verdict has given them
        ways = Alternatives(asked := Islanding.of(planned, question))
        order = InOrder.of(ways, np.array([step]), Optimiser(planned.options, asked.system.scale_mw))
    # The run that is shown begins with every tier that is served at all.
    served_h, failing = order.hours[0], min((order.verdict[0] == Verdict.YES).sum(), len(ways.priorities) - 1)
    last = max(int((served_h > 0).sum()) - 1, 0)
    (judge, _, found), cause = order.judged[last][0], order.cause[0, failing]
    worst = min(_moments(order.judged[failing][0].found), key=lambda own: round(own[0].found.hours[own[1]], 6))
    autonomy, row, share = min(_moments(found), key=lambda own: abs(own[2] - worst[2]))
    runs, run = autonomy.found.runs[[row]], autonomy.runs[0]
    # Of the runs that last, the thriftiest is shown, so that it burns no more than is said to be needed.
    for rows, thriftier in needed_fuel(autonomy, autonomy.found.lasts & (np.arange(len(autonomy.starts)) == row))[1]:
        runs = thriftier if len(rows) else runs
    lasts_h = autonomy.found.hours[row]
    if served_h[last] < served_h[0]:
        shedding = Shedding(judge, run.share)
        shed, run = shedding.attempts(autonomy.starts[[row]], served_h[None, : last + 1]), shedding.run
        runs, lasts_h = shed.runs, shed.hours[0]
    states = runs.states
    islands, storage, tanks, first_h = run.islands, run.islands.storage, run.tanks, runs.edges_h[0, 0]
    count = int((runs.edges_h[0, :-1] < first_h + lasts_h - 100 * INSTANT_H).sum())
    state, edges_h = runs.state[0, :count], runs.edges_h[0, : count + 1]

    e_mwh = [autonomy.starts.e_mwh[row]]
    for own, length_h in zip(state, np.diff(edges_h), strict=True):
        p_mw = states.p_mw[own, islands.columns("storage")]
        e_mwh.append(e_mwh[-1] + storage.gained_mwh(e_mwh[-1], p_mw, length_h, states.step[own]))
    burnt = np.vstack([np.zeros(len(tanks)), runs.burnt(tanks)[0, :count]])
    per_h = tanks.burnt_per_h(
        *(values[state, : len(islands.units)].clip(0) for values in (states.p_mw, 1.0 * states.on))
    )
    flow = power_flow(islands.at(states.step[state]), states.dispatch(state)) if count and islands.zones else None
    begins, edges = (pd.Index(hours.round(9), name="hour") for hours in (edges_h[:-1], edges_h))
    inside, names = islands.elements.table != "ext_grid", np.array(islands.elements.names)
    return Outage(
        _names=planned.system.names,
        start=planned.times[step],
        after_h=share * planned.system.horizon.step_h,
        verdict=VERDICTS[order.verdict[0, -1]],
        limit=f"priority {ways.priorities[failing]}: " * bool(len(served_h) > 1 and cause) + cause,
        served_h=pd.Series(served_h, pd.Index(ways.priorities, name="priority"))[: len(served_h) * bool(ways.tiers)],
        switching=switching_words(switchings_of(judge.asked.system), planned.system.names),
        p_mw=pd.DataFrame(states.p_mw[state][:, inside] + 0.0, begins, names[inside]),
        on=pd.DataFrame(states.on[state, : len(islands.units)], begins, islands.units.names),
        vm_pu=pd.DataFrame(flow.vm_pu if flow else None, begins, islands.network.buses, dtype=float),
        e_mwh=pd.DataFrame(np.array(e_mwh), edges, storage.names),
        fuel=pd.DataFrame(
            np.where(np.isfinite(tanks.stock), (tanks.stock - burnt).clip(0), np.inf), edges, tanks.names
        ),
        burnt=pd.DataFrame(
            np.cumsum(np.vstack([burnt[:1], per_h * np.diff(edges_h)[:, None]]), axis=0), edges, tanks.names
        ),
    )


def _moments(found: Survival) -> list[tuple[Autonomy, int, float]]:
    """Of its one step, those that were run: each with its row, and how far into the step it comes."""
    return [
        (one, row, one.runs[0].share or end)
        for one, rows in found.moments
        for end, row in enumerate(rows[0])
        if one.found.hours[row] >= 0
    ]
