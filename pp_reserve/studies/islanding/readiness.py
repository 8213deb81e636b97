"""Would the planned grid survive islanding?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from pp_reserve.adapters.elements.tiers import require_tier
from pp_reserve.arrays import Array, Floats, Integers
from pp_reserve.errors import raise_any, warn
from pp_reserve.features.frequency.criterion import Frequency
from pp_reserve.features.frequency.result import FrequencyResponse
from pp_reserve.features.frequency.rule import GivenLimits
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.deployment import Cases
from pp_reserve.physics.islands.simulation import simulate
from pp_reserve.physics.success import success_rates
from pp_reserve.progress import report, task
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.readiness import VERDICTS, Readiness, tier_table
from pp_reserve.results.remedies import Advice
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.security.alternatives import Alternatives, Judged, Priority
from pp_reserve.security.fuel import needed_fuel
from pp_reserve.security.islanding import Islanding, Question, with_all_reserve
from pp_reserve.security.not_judged import FOLLOWS_THE_FORECAST, Gap, told
from pp_reserve.security.shedding import InOrder
from pp_reserve.security.survival import Judge, Survival, left_open
from pp_reserve.security.transition import Transition, judge_transition
from pp_reserve.studies.islanding.outage import outage_from
from pp_reserve.studies.islanding.remedies.search import Search
from pp_reserve.studies.parts import AnyExecutor, Folder, Spread, in_parts, parts_of
from pp_reserve.system.declared import Count, Positive, problems_of
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.islands.islanding import energised, unformed
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.islands.switched import switching_words, switchings_of
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.rules.ride_through import TransitionKind
from pp_reserve.system.system import Dispatch
from pp_reserve.system.tanks import Tanks
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.system.verdict import Verdict
from pp_reserve.text import counted_steps

# In steps x buses x sub-intervals of a run: up to here the search for a remedy is short, and a summary makes it.
SMALL_PLAN = 500
# Where a criterion judges every state, a plan counts as this many times as large.
CRITERION_WEIGHT = 10


@remembers_warnings
def islanding_readiness(
    plan: Plan,
    hours: Positive = 1,
    samples: Count = 3000,
    seed: int = 0,
    *,
    switches: Sequence[int] | None = None,
    search_hours: Positive | None = None,
    gas: GasSupply | None = None,
    transition: TransitionKind | None = None,
    progress: bool | None = None,
    frequency: GivenLimits | None = None,
    executor: AnyExecutor | None = None,
    workers: Count = 1,
    folder: Folder | None = None,
    priority: Count | None = None,
) -> Readiness:
    """Judge each step of a plan. It is ready when, should islanding come at any moment of it,

    1. every island with critical load has something running that forms a grid,
    2. the reserve that can be delivered covers the lost tie flow,
    3. with that reserve deployed, the island's AC power flow holds all limits,
    4. critical load is served for `hours`, within all limits in the AC power flow of every step,
    5. where there are `FrequencyLimits`, the frequency holds them in the first seconds,
    6. where an island has uneven elements and zero-sequence data, 3 and 4 hold in each single phase, and
    7. where their data are given, its faults are cleared and its motors start.

    The island may operate the `operable` switches, and no load is dark for longer than its `max_interruption_s`.

    Args:
        plan: From `schedule`, or from `evaluate` for a dispatch made elsewhere.
        hours: How long the island must last.
        samples: Forecast errors drawn in each step for `success_rate`.
        seed: Of those draws.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network to judge by. By default the plan's, if it has one.
        search_hours: `survival_h` is followed this far: by default four times `hours`, and at least 24 steps.
        transition: "interrupted" lets the island go dark while its units start, so that only its hours count. By
            default it is that of the plan's `RideThrough`, or else "seamless".
        progress: Whether to show progress. By default as for the plan.
        frequency: The limits to judge the first seconds by. By default the plan's, if it has any.
        executor: A long plan's steps are spread over this concurrent.futures executor or Dask client.
        workers: Without an executor, the steps are spread over so many local processes. The result is the same.
        folder: Finished parts are kept here, so that a run that was stopped resumes.
        priority: Only the tiers up to this one count, and the later ones are dropped. By default all count.
    """
    require_plan(plan)
    raise_any(problems_of(islanding_readiness, locals()))
    planned = internals(plan)
    options, system = planned.options, planned.system
    progress = options.progress if progress is None else progress
    if priority is not None:
        require_tier(system, priority)
    question = Question(hours, transition or options.transition, switches, gas, frequency, priority)
    judge = partial(_judged, samples=samples, seed=seed, search_hours=search_hours, progress=progress)
    found = judge(plan, question, spread=Spread(executor, workers, folder))
    # A trial needs only the verdict, and neither the success rate nor how much longer the island lasts.
    search = Search(found, question, partial(judge, samples=0, search_hours=hours), judge, progress)
    size: float = (
        len(system.horizon) * len(system.network.buses) * (CRITERION_WEIGHT if "phase_min_vm_pu" in found.steps else 1)
    )
    # Printing a result must not call the user's own code.
    size = np.inf if options.extend else size
    advice = Advice(search, planned.inputs.net, size * int(system.horizon.steps_in(hours)) <= SMALL_PLAN, size)
    return replace(found, _advice=advice, _outage=partial(outage_from, plan, question))


def _judged(
    plan: Plan,
    question: Question,
    samples: int,
    seed: int,
    search_hours: float | None,
    progress: bool | None,
    spread: Spread = Spread(),  # noqa: B008
) -> Readiness:
    planned = internals(plan)
    times, follow_h = planned.times, _followed_h(planned.system.horizon, question.hours, search_hours)
    with task("Readiness", progress):
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its readiness is judged as it stands.")
        ways = Alternatives(asked := Islanding.of(planned, question))
        network = asked.system.network
        proven = _proven_sigmas(plan) * (question.is_seamless and question.switches is None and question.gas is None)
        job = partial(_of_part, ways=ways, follow_h=follow_h, proven=proven, samples=samples, seed=seed)
        found = in_parts(job, asked, parts_of(asked, follow_h), spread, ("readiness", follow_h, samples, seed))
        vm_pu, loading, needed, worst = (found.pop(name) for name in ("vm_pu", "loading_percent", "needed", "worst"))
        by_tier = {name: found.pop(f"tier_{name}") for name in ("verdict", "hours", "back_h", "cause")}
        verdict, each = by_tier["verdict"][:, -1], list(ways.each(ways.last))
        ready, way = verdict == Verdict.YES, found.pop("way")
        table = {"ready": ready, "verdict": np.array(VERDICTS, dtype=object)[verdict]} | found
        if any(switchings for _, switchings in each):
            table["switching"] = np.array([switching_words(own, asked.system.names) for _, own in each], object)[way]
        steps = pd.DataFrame(table, times).astype({"limit": object})
        # The way of the most steps stands for all where only one can be shown.
        used, gaps = {number: ways.of(*each[number]) for number in pd.Series(way).value_counts().index}, []
        for number, own in used.items():
            survives = ready & (way == number)
            gaps += left_open(
                own, ways.criteria(own), survives, found["interruption_min"][survives].max(initial=0) / 60
            )
        gaps += [*ways.not_judged(), FOLLOWS_THE_FORECAST]
    if unproven := int((verdict == Verdict.UNPROVEN).sum()):
        text = f"Whether another dispatch would do in {counted_steps(unproven)}: none was found, and none is ruled out."
        gaps.append(Gap(f"{text} NOT READY is unproven there.", True))
    usual = next(iter(used.values()))
    frequencies = next(
        (one.found for one in Judge(usual, ways.criteria(usual)).first_criteria if isinstance(one, Frequency)), None
    )
    return Readiness(
        plan,
        question.hours,
        follow_h,
        steps,
        pd.DataFrame(vm_pu, times, network.buses),
        pd.DataFrame(loading, times, network.branch_names),
        question.transition,
        told(gaps),
        FrequencyResponse(plan, frequencies) if frequencies else None,
        fuel=_fuel_table(ways.tanks, times, needed, worst),
        by_priority=_tier_table(ways.priorities, **by_tier) if ways.tiers and samples else tier_table(),
        _switchings=switchings_of(usual.system),
    )


def _of_part(
    asked: Islanding, steps: Integers, ways: Alternatives, follow_h: float, proven: Floats, samples: int, seed: int
) -> dict[str, Array]:
    """By step. With no `samples`, only the verdict is wanted, and the fuel that would mend it."""
    order = InOrder.of(ways, steps, Optimiser(asked.planned.options, asked.system.scale_mw), in_full=samples > 0)
    parts = [_of_way(one, ways, follow_h, proven, samples, seed) for one in order.judged[-1]]
    rows = np.argsort(np.concatenate([one.steps for one in order.judged[-1]]))
    found = {
        name: np.concatenate([own.get(name, own["way"] + np.nan) for own in parts])[rows]
        for name in dict.fromkeys(name for own in parts for name in own)
    }
    hours, tier = order.hours[:, -1], (order.verdict == Verdict.YES).sum(axis=1).clip(None, order.hours.shape[1] - 1)
    found["survival_h"] = np.where(hours >= round(asked.question.hours, 6), found["survival_h"], hours)
    cause = order.cause[np.arange(len(steps)), tier]  # of the first tier that fails
    if order.hours.shape[1] > 1:
        lead = np.array([f"priority {priority}: " for priority in ways.priorities], dtype=object)
        cause = np.where(cause == "", "", lead[tier] + cause)
    found["limit"] = cause.astype(str)
    by_tier = {"verdict": order.verdict, "hours": order.hours, "back_h": order.back_h, "cause": order.cause.astype(str)}
    return found | {f"tier_{name}": values for name, values in by_tier.items()}


def _of_way(
    judged: Judged, ways: Alternatives, follow_h: float, proven: Floats, samples: int, seed: int
) -> dict[str, Array]:
    judge, steps, found = judged
    asked = judge.asked if judge.asked.question.is_seamless else judge.asked.later
    planned, first = (asked.dispatch, found.first) if asked.question.is_seamless else _restart(asked, steps, found)
    # The start of the next step stands for a moment in the second half of this one.
    nearest = np.concatenate([np.round([0, 1] if share == 0 else [share]) for share in asked.shares]).astype(int)
    needed = []
    for one, rows in found.moments:
        wanted = (~one.found.lasts | (samples > 0)) & np.isin(np.arange(len(one.starts)), rows)
        by_tank = pd.DataFrame(needed_fuel(one, wanted)[0], columns=one.runs[0].tanks.names)
        needed.append(by_tank.reindex(columns=ways.tanks.names).to_numpy()[rows])
    most = np.concatenate(needed, axis=1)
    # The plan has proven its forecast errors for its own islands only.
    proven = proven * (not switchings_of(asked.system) and asked.system.loads is asked.planned.system.loads)
    return {
        "success_rate": _success(asked, planned, first, steps, proven, samples, seed),
        "survival_h": _followed(judge, found, follow_h),
        "limit": found.cause.astype(str),
        **{name: values[steps] for name, values in ways.columns(judge).items()},
        "interruption_min": (60 * found.interruption_h).round(9),
        "way": np.full(len(steps), ways.number(judge.asked)),
        "vm_pu": first.vm_pu[steps],
        "loading_percent": first.loading_percent[steps],
        "needed": np.fmax.reduce(most, axis=1),
        "worst": steps[:, None] + nearest[np.nan_to_num(most).round(6).argmax(axis=1)],
        **found.figures,
    }


def _tier_table(
    priorities: list[Priority], verdict: Integers, hours: Floats, back_h: Floats, cause: Array
) -> pd.DataFrame:
    """From step x tier. The cause is that of its worst step."""
    ready, tier = verdict == Verdict.YES, np.arange(len(priorities))
    worst, back_s = np.where(ready, np.inf, hours).argmin(axis=0), (3600 * back_h * (hours > 0)).max(axis=0).round(3)
    columns = ready.all(axis=0), ready.sum(axis=0), hours.min(axis=0), back_s, cause[worst, tier].tolist()
    return tier_table(priorities, *columns)


def _followed_h(horizon: Horizon, hours: float, search_hours: float | None) -> float:
    """In whole steps."""
    if search_hours is None:
        return max(int(horizon.steps_in(4 * hours)), 24) * horizon.step_h
    return int(horizon.steps_in(max(search_hours, hours))) * horizon.step_h


def _followed(judge: Judge, found: Survival, follow_h: float) -> Floats:
    """By step: its hours, and where it lasts, how much longer the policies keep it going from both of its ends."""
    (autonomy, rows), hours = found.moments[0], judge.asked.question.hours
    lasts, longest_h = found.hours >= round(hours, 6), np.full(len(autonomy.starts), float(hours))
    wanted = np.isin(np.arange(len(longest_h)), rows[lasts]) & autonomy.found.lasts
    for position, run in enumerate(judge.asked.runs(hours=follow_h) if follow_h > hours else ()):
        if (own := np.flatnonzero(wanted & (autonomy.interruption == position))).size:
            report("following the islands further")
            longest_h[own] = np.maximum(simulate(autonomy.book, run, autonomy.starts[own]).hours, hours)
    return np.where(lasts, longest_h[rows].min(axis=1), found.hours).round(6)


def _restart(asked: Islanding, steps: Integers, found: Survival) -> tuple[Dispatch, Transition]:
    """The moment when supply is back: the units that then run are each free to give any power in their range."""
    (autonomy, rows), units = found.moments[0], asked.system.units
    planned, cells = asked.dispatch.map(np.copy), np.ix_(steps, np.arange(len(units)))
    runs, back_h = autonomy.found.runs[rows[:, 0]], np.array([run.back_h for run in autonomy.runs])
    before = (runs.edges_h[:, 1:-1] <= back_h[autonomy.interruption[rows[:, :1]]] + INSTANT_H) & (
        runs.state[:, 1:] >= 0
    )
    running = autonomy.book.states.on[runs.state[np.arange(len(steps)), before.sum(axis=1)], : len(units)]
    planned.on[cells] = np.where(autonomy.runs[0].islands.units.available[steps], running, planned.on[cells])
    planned.p_mw[cells] = np.clip(planned.p_mw[cells], units.p_min_mw[steps], units.p_max_mw[steps]) * planned.on[cells]
    options = replace(asked.planned.options, response_min=1e9, sustain_min=60 * asked.planned.options.sustain_h)
    planned = with_all_reserve(asked.system, options, planned)
    return planned, judge_transition(asked, [], steps, None, planned)


def _success(
    asked: Islanding, planned: Dispatch, first: Transition, steps: Integers, proven: Floats, samples: int, seed: int
) -> Floats:
    """By step: the share of forecast errors for which the reserve reaches the load."""
    system, area = asked.system, energised(asked.system)
    rates = np.where(unformed(system, planned).any(axis=1), 0.0, 1.0)
    rates[steps] *= [not (finding and finding.cause) for finding in first.finding[steps]]
    if samples and len(cases := Cases.of(area, ISLANDING, steps[(rates[steps] > 0) & area.live[steps].any(axis=1)])):
        report("sampling forecast errors")
        units, up_mw = system.columns("units"), planned.reserve_up_mw.copy()
        up_mw[:, units] = np.minimum(up_mw[:, units], (system.units.island_p_max_mw - planned.p_mw[:, units]).clip(0))
        supplied, start, holds = replace(planned, reserve_up_mw=up_mw), first.deployed.take(cases.step), first.holds
        sampling = proven[cases.step], asked.planned.options.correlation, samples, seed
        rates[cases.step] = success_rates(area, supplied, cases, start, holds[cases.step], *sampling)
    return rates[steps]


def _fuel_table(tanks: Tanks, times: pd.Index, needed: Floats, worst: Integers) -> pd.DataFrame:
    """From step x tank: what is needed from the step's worst moment, and the step that begins nearest to that."""
    place = np.nan_to_num(needed).round(6).argmax(axis=0), np.arange(len(tanks))
    start = pd.Series(times[worst[place].clip(None, len(times) - 1)], tanks.names).mask(np.isnan(needed[place]))
    # Round-off must not make a tank that is just enough look too small.
    most = np.where(np.isclose(needed[place], tanks.stock, rtol=RELATIVE_TOLERANCE), tanks.stock, needed[place])
    return pd.DataFrame({"stock": tanks.stock, "needed": most, "start": start}, pd.Index(tanks.names, name="tank"))


def _proven_sigmas(plan: Plan) -> Floats:
    """By step: the forecast error on top of islanding that the checker has seen the network carry."""
    planned = internals(plan)
    conditions = planned.options.conditions(planned.system) if planned.options.network == "ac" else []
    asked = [condition.sigmas for condition in conditions if condition.event == ISLANDING]
    return max(asked, default=0.0) * ~plan.times.isin(plan.check()["time"])
