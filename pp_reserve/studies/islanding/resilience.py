"""How likely is critical load to be served through a long outage?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import pandas as pd

from pp_reserve.arrays import Array, Floats, Integers, Mask
from pp_reserve.errors import listed, raise_any, warn
from pp_reserve.features.frequency.rule import GivenLimits
from pp_reserve.features.gas.read.supply import GasSupply
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.islands.dispatch_book import DispatchBook
from pp_reserve.physics.islands.policies import ALL_RUN, ALL_RUN_FULL, POLICIES
from pp_reserve.physics.islands.simulation import Attempts, by_policy
from pp_reserve.physics.outages.odds import Odds, odds
from pp_reserve.physics.outages.outage import FailingStepper
from pp_reserve.progress import part, task
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.results.resilience import Resilience
from pp_reserve.security.alternatives import Alternatives, Priority
from pp_reserve.security.autonomy import Autonomy
from pp_reserve.security.islanding import Islanding, Question
from pp_reserve.security.not_judged import Gap, told
from pp_reserve.security.shedding import Shedding
from pp_reserve.security.survival import Judge, left_open
from pp_reserve.studies.parts import AnyExecutor, Folder, Spread, in_parts, parts_of
from pp_reserve.system.declared import Count, problems_of
from pp_reserve.system.horizon import Horizon
from pp_reserve.system.islands.emergency import IslandRun
from pp_reserve.system.islands.moments import Moment, Starts
from pp_reserve.system.islands.pickup import first_back_h
from pp_reserve.system.islands.subintervals import INSTANT_H
from pp_reserve.system.islands.switched import at_once, switching_words, switchings_of, with_switchings
from pp_reserve.system.rules.ride_through import TransitionKind
from pp_reserve.system.system import System
from pp_reserve.system.validate import SMALLEST, Number
from pp_reserve.system.verdict import Verdict
from pp_reserve.text import duration_words

MAX_HOURS = 14 * 24
# With more starts x durations than this, steps that are shorter than an hour are no durations of their own.
MOST_CELLS = 4_000_000
IN_ORDER = (
    "A later tier is shed when the earlier ones need what is left, as with nothing failing. The odds of a tier are "
    "those of an island without the later ones. The unserved energy is that with all tiers left on."
)


@remembers_warnings
def resilience(
    plan: Plan,
    hours: Annotated[float, Number(SMALLEST["hours"], MAX_HOURS)] = 72,
    transition: TransitionKind | None = None,
    samples: Count | None = None,
    seed: int = 0,
    *,
    switches: Sequence[int] | None = None,
    gas: GasSupply | None = None,
    progress: bool | None = None,
    frequency: GivenLimits | None = None,
    executor: AnyExecutor | None = None,
    workers: Count = 1,
    folder: Folder | None = None,
) -> Resilience:
    """For an outage from the start of each step: the probability that critical load is served, and the energy lost.

    Units may be out beforehand (`forced_outage_rate`), fail to start (`failure_to_start`), fail while they run
    (`mean_time_to_failure_h`) and run out of fuel (`fuel_stock`). What is left must hold every limit in the island's AC
    power flow. Each outage follows the dispatch that readiness finds, until something fails. With tiers,
    `by_priority` has the odds of each. The island may operate its `operable` switches, once, at the start.

    Args:
        plan: From `schedule` or `evaluate`. It gives the state in which each outage finds the units and the storage.
        hours: The longest outage, up to two weeks.
        transition: "interrupted" forgives the time that the units take to start. By default it is that of the plan's
            `RideThrough`, or else "seamless".
        samples: Histories drawn for each start, once there are too many to follow all. By default as many as are cheap.
        seed: Of those draws.
        switches: Islanding means that these open. By default it means what it did for the plan.
        gas: The gas network that feeds the units. By default the plan's, if it has one.
        progress: Whether to show progress. By default as for the plan.
        frequency: The limits to judge the first seconds by. By default the plan's, if it has any.
        executor: With `folder`, as for `islanding_readiness`.
        workers: Without an executor, the starts are spread over so many local processes.
    """
    require_plan(plan)
    raise_any(problems_of(resilience, locals()))
    planned = internals(plan)
    options, horizon = planned.options, planned.system.horizon
    with task("Resilience", options.progress if progress is None else progress):
        if not plan.ok:
            warn("The plan itself misses a requirement; see plan.check(). Its resilience is judged as it stands.")
        asked = Islanding.of(planned, Question(hours, transition or options.transition, switches, gas, frequency))
        ways, durations_h = Alternatives(asked), _durations_h(horizon, hours)
        job = partial(_of_part, ways=ways, durations_h=durations_h, samples=samples, seed=seed)
        found = in_parts(job, asked, parts_of(asked), Spread(executor, workers, folder), ("resilience", samples, seed))
        result = Odds(*(found[name][:, -1] for name in Odds._fields))
        used = {
            (priority, int(number)): ways.of(priority, ways.states(priority).each[number])
            for priority, numbers in zip(ways.priorities, found["way"].T, strict=True)
            for number in np.unique(numbers)
        }
        gaps = _gaps(asked, int(found["unproven"].any(axis=1).sum())) + ways.not_judged()
        for own in used.values():
            survives, dark_h = found["served"].max(axis=(1, 2)) > 0, own.interruptions_h[-1] or 0
            gaps += left_open(own, ways.criteria(own), survives, dark_h)
    starts = {
        "policy": [POLICIES[own].name for own in found["policy"][:, -1]],
        "fails_at_once": found["cause"][:, -1].tolist(),
    }
    policy = _policy(found["policy"][:, -1], _grace_h([*used.values()][-1]))
    if len(ways.priorities) > 1:
        policy.append(IN_ORDER)
    words = {key: switching_words(switchings_of(own.system), own.system.names) for key, own in used.items()}
    if any(words.values()):
        starts["switching"] = [words[ways.last, number] for number in found["way"][:, -1]]
        each = dict.fromkeys(filter(None, words.values()))
        policy.append(f"Where that raises the odds, the island switches at its start: {'; or '.join(each)}.")
    by_priority = dict(zip(ways.priorities, found["served"].mean(axis=0), strict=True)) if ways.tiers else {}
    table, transition = pd.DataFrame(starts, horizon.times), asked.question.transition
    return Resilience(plan, transition, durations_h, result, table, policy, told(gaps), by_priority)


def _of_part(
    asked: Islanding, steps: Integers, ways: Alternatives, durations_h: Floats, samples: int | None, seed: int
) -> dict[str, Array]:
    """Step x tier. The odds of each are those without the later ones, until it is shed for the earlier ones."""
    tiers, served_h = list[dict[str, Array]](), np.zeros((len(steps), 0))
    for number, priority in enumerate(ways.priorities):
        with part("running the tiers", number / len(ways.priorities), (number + 1) / len(ways.priorities)):
            found, autonomies = _with_best_switching(ways, priority, steps, durations_h, samples, seed)
        hours = found.pop("hours")
        for way, (judge, autonomy) in autonomies.items() if number else ():
            if (rows := np.flatnonzero((found["way"] == way) & (hours < served_h[:, 0]))).size:
                starts = autonomy.starts[found["start"][rows]]
                hours[rows] = Shedding(judge).longest_h(starts, served_h[rows], hours[rows])
                is_shed = durations_h > hours[rows, None] + 1e-6
                found["served"][rows], found["samples"][rows] = (
                    found[name][rows] * ~is_shed for name in ("served", "samples")
                )
        served_h = np.column_stack([served_h, np.minimum(hours, served_h.min(axis=1, initial=np.inf))])
        tiers.append(found)
    by_tier = {name: np.stack([own[name] for own in tiers], axis=1) for name in tiers[0]}
    # An earlier tier is served wherever a later one is, which may stay on to take a surplus.
    return by_tier | {"served": np.maximum.accumulate(by_tier["served"][:, ::-1], axis=1)[:, ::-1]}


def _with_best_switching(
    ways: Alternatives, priority: Priority, steps: Integers, durations_h: Floats, samples: int | None, seed: int
) -> tuple[dict[str, Array], dict[int, tuple[Judge, Autonomy]]]:
    """Each way to join the islands is tried. The other states are tried only from the starts that those lose."""
    states, found, autonomies = ways.states(priority), dict[str, Array](), dict[int, tuple[Judge, Autonomy]]()
    optimiser, hopeful = Optimiser(ways.asked.planned.options, ways.asked.system.scale_mw), None
    for switchings in dict.fromkeys([*states.joining, *states.each]):
        wanted = found["served"][:, -1] < 1 if found else np.ones(len(steps), dtype=bool)
        if switchings not in states.joining and (wanted := found["served"][:, -1] == 0).any():
            if hopeful is None:
                hopeful = ~ways.lacks_supply(priority, [Moment(step, 0) for step in steps.tolist()])
            wanted &= hopeful
        if not (rows := np.flatnonzero(wanted)).size:
            continue
        asked, way = ways.of(priority, switchings), states.each.index(switchings)
        judge = Judge(asked, ways.criteria(asked), optimiser)
        own, autonomy = _of_way(judge, steps[rows], durations_h, samples, seed)
        own["lost_mwh"] += _never_energised_mwh(asked.later.system, autonomy.runs[0], durations_h)[steps[rows]]
        own["way"], autonomies[way] = np.full(len(rows), way), (judge, autonomy)
        if not found:
            found = own | {"cause": own["cause"].astype(object)}
            continue
        # By the longest outages, and where those are equal, by all.
        gain = (own["served"] - found["served"][rows]).round(12)
        better = np.where(gain[:, -1] != 0, gain[:, -1], gain.sum(axis=1) + own["hours"] - found["hours"][rows]) > 0
        own["unproven"] = (own["unproven"] | found["unproven"][rows]) & (
            np.maximum(own["served"], found["served"][rows])[:, -1] == 0
        )
        found["unproven"][rows] = own["unproven"]
        for name, values in own.items():
            found[name][rows[better]] = values[better]
    return found | {"cause": found["cause"].astype(str)}, autonomies


def _grace_h(asked: Islanding) -> float | None:
    """For how long the island may wait for its units. None where some load may not be dark at all."""
    return None if asked.first else first_back_h(asked.system, asked.interruptions_h[-1] or 0)


def _of_way(
    judge: Judge, steps: Integers, durations_h: Floats, samples: int | None, seed: int
) -> tuple[dict[str, Array], Autonomy]:
    """By step. An outage counts as survived only as far as the island, with nothing failing, is ready for it."""
    asked, optimiser = judge.asked, judge.optimiser
    system, options, hours = asked.system, asked.planned.options, asked.question.hours
    assert optimiser is not None
    with part("running the islands", 0.0, 0.4):
        first, (autonomy, twin) = (
            judge.first_moment(steps),
            judge.autonomy([Moment(step, 0) for step in steps.tolist()]),
        )
        autonomy.by_policies(twin)
        autonomy.by_optimisation(hopeful := twin[first.verdict[steps] == Verdict.YES], optimiser)
        autonomy.lengthen(hopeful, optimiser)
    unfailing, book, failed = autonomy.found[twin], autonomy.book, first.cause[steps] != ""
    reached, lasts_h = np.searchsorted(durations_h, unfailing.hours + 1e-6), unfailing.hours.round(6)
    found, random = Odds(*np.zeros((4, len(steps), len(durations_h)))), np.random.default_rng([seed, steps[0]])
    for position, run in enumerate(autonomy.runs):
        if not (rows := np.flatnonzero(autonomy.interruption[twin] == position)).size:
            continue
        # More running units and fuller storage are the safer, wherever the island lasts as long with them.
        starts, dark_h = autonomy.starts[twin[rows]], float(run.start_h[0])
        for policy in [ALL_RUN, ALL_RUN_FULL][: 1 + bool(book.fleet.stocked.any() and len(book.fleet.storage))]:
            safer = by_policy(book, run, starts, policy)
            # A run that ends early would only be cut shorter by burning fuel for the storage.
            as_long = np.searchsorted(durations_h, safer.hours + 1e-6) >= reached[rows]
            unfailing.improve(rows, safer, as_long & (safer.lasts | (policy == ALL_RUN)))
        own = IslandRun.of(system, hours - dark_h, options.response_h, asked.interruptions_h[position])
        timing = _grace_h(asked) or 0.0, options.response_h if asked.first else None
        with part("running the outages", 0.4):
            outage = FailingStepper(book, own, starts, unfailing[rows], *timing)
            if asked.first and at_once(switchings_of(system)) != switchings_of(system):
                outage.before_switching = _before_switching(asked, own, starts, unfailing[rows])
            each = odds(outage, asked.dispatch.p_mw[steps[rows]], failed[rows], durations_h, samples, random)
        each.lost_mwh[:] += _while_dark_mwh(book, run, starts, durations_h)
        # An outage that ends before this supply is back may be served with a shorter interruption, or not at all.
        short = durations_h <= dark_h + INSTANT_H
        sooner = dict.fromkeys(Odds._fields, np.zeros(1)) | {"lost_mwh": each.lost_mwh[:, short]}
        if short.any():
            briefer = replace(asked, question=asked.question._replace(hours=durations_h[short][-1]))
            if briefer.interruptions_h:
                brief = Judge(briefer, judge.criteria, optimiser)
                sooner = _of_way(brief, steps[rows], durations_h[short], samples, seed)[0]
        for name, values in zip(Odds._fields, each, strict=True):
            values[:, short] = sooner[name]
            getattr(found, name)[rows] = values
        beyond = (failed[rows, None] | (np.arange(len(durations_h)) >= reached[rows, None])) & ~short
        found.served[rows], found.samples[rows] = found.served[rows] * ~beyond, found.samples[rows] * ~beyond
    unproven = np.minimum(first.verdict[steps], autonomy.verdict[twin]) == Verdict.UNPROVEN
    more = {"policy": unfailing.policy, "cause": first.cause[steps].astype(str), "unproven": unproven}
    return found._asdict() | more | {"hours": lasts_h, "start": twin.copy()}, autonomy


def _before_switching(asked: Islanding, run: IslandRun, starts: Starts, unfailing: Attempts) -> FailingStepper:
    """A unit that is out at the islanding must be made up for within its own island, since no tie has closed yet."""
    first, response_h = asked.first, asked.planned.options.response_h
    assert first is not None
    own = IslandRun.of(with_switchings(first.system, ()), float(run.length_h[0]), response_h)
    return FailingStepper(DispatchBook(own, first.system.scale_mw), own, starts, unfailing, 0.0, response_h)


def _while_dark_mwh(book: DispatchBook, run: IslandRun, starts: Starts, durations_h: Floats) -> Floats:
    """Start x duration: the critical energy that is lost until the last load is back."""
    critical_mw, step_h = book.rules.critical_mw, run.islands.horizon.step_h
    first_mwh = _so_far_mwh(critical_mw[: run.period], step_h, run.start_h[:1])[starts.boundary % run.period]
    steps = run.steps(starts.boundary)[:, run.start_h < run.back_h - INSTANT_H]
    waiting_mw = critical_mw[steps % run.period] - critical_mw[steps]
    within_h = (np.minimum(run.end_h[:, None], durations_h) - run.start_h[:, None]).clip(0)
    return np.asarray(first_mwh + waiting_mw @ within_h[: steps.shape[1]])


def _durations_h(horizon: Horizon, hours: float) -> Floats:
    """Whole steps, and last the hours asked for."""
    count = int(horizon.steps_in(hours))
    stride = int(horizon.steps_in(1)) if count * len(horizon) > MOST_CELLS else 1
    return np.append(np.arange(stride, count, stride) * horizon.step_h, hours)


def _never_energised_mwh(system: System, run: IslandRun, durations_h: Floats) -> Floats:
    """Start x duration: critical load in islands that have nothing to form a grid, and so are no part of the run."""
    islands, loads = system.islanded, system.loads
    formless = islands.by_zone(system.elements.grid_forming) == 0
    critical_mw = np.where(np.isnan(loads.p_set_mw), loads.p_min_mw, loads.p_set_mw).clip(0) * loads.critical_share
    lost_mw = ((islands.by_zone(critical_mw, "loads") + islands.fixed_mw.clip(0)) * formless).sum(axis=1)
    lost_mw *= run.unformed[: run.period]
    return _so_far_mwh(lost_mw, system.horizon.step_h, durations_h)


def _so_far_mwh(mw: Floats, step_h: float, durations_h: Floats) -> Floats:
    """Start x duration, of a power by step."""
    so_far = np.append(0, np.cumsum(np.resize(mw, len(mw) + int(durations_h[-1] / step_h) + 1))) * step_h
    ends = np.interp(np.arange(len(mw))[:, None] + durations_h / step_h, np.arange(len(so_far)), so_far)
    return np.asarray(ends - so_far[: len(mw), None])


def _policy(policy: Integers, grace_h: float | None) -> list[str]:
    counts = np.bincount(policy, minlength=len(POLICIES))
    found, why = [], ", since that lasts longer than running every unit"
    for one, count in ((one, count) for one, count in zip(POLICIES, counts, strict=True) if count):
        words = one.words + why * (one.starts != "all")
        found.append(f"From {count} of the starts, {words}." if count < len(policy) else f"{words.capitalize()}.")
    found.append("The load's profile is known, but no failure is foreseen. Nothing is repaired.")
    found.append(
        "A unit that fails within a step is lost from that step's start. Others start only once it has failed."
    )
    if grace_h is None:
        found.append("The islanding and each failure must be ridden through by what is running.")
    elif grace_h > INSTANT_H:
        found.append(
            f"One interruption is no failure: at the start, while units start, for up to {duration_words(grace_h)}."
        )
    return [
        *found,
        "An island that falls short sheds what it must and goes on. If it cannot, it is dark for that time.",
    ]


def _gaps(asked: Islanding, unproven: int) -> list[Gap]:
    units, response_min = asked.system.units, asked.planned.options.response_min
    names = np.array(asked.system.names.each(units.names), dtype=object)
    found = [
        Gap("Failures of lines and transformers, and failures with a common cause: each unit fails by itself."),
        Gap(
            "An outage that begins later in a step. Readiness tries those too, so it can fail a step whose start lasts."
        ),
        Gap("Forecast errors: each outage follows the profiles."),
        *[Gap("The frequency with a unit out, or after one fails.")] * bool(asked.frequency_limits),
    ]
    if unproven:
        text = (
            f"Whether another dispatch would last from {unproven} of the starts: none was found, so they count as lost."
        )
        found.append(Gap(text, True))
    machines = (units.can_trip | units.standby) & units.available.any(axis=0)
    risk: Mask = (units.forced_outage_rate + units.failure_to_start > 0) | np.isfinite(units.mean_time_to_failure_h)
    if (sure := machines & ~risk).any():
        columns = "forced_outage_rate, failure_to_start or mean_time_to_failure_h"
        found.append(Gap(f"Failures of {listed(names[sure], 3)}: with no {columns}, they never come.", True))
    if (running := machines & (units.failure_to_start > 0) & ~units.committable & np.isinf(units.fuel_stock)).any():
        text = f"The failure_to_start of {listed(names[running], 3)}: only committable and standby units start."
        found.append(Gap(text, True))
    slow = ((units.p_max_mw - units.p_min_mw) * units.available > response_min * units.ramp_up_mw_per_min).any(axis=0)
    if risk.any() and slow.any():
        found.append(Gap(f"The energy that is missing while {listed(names[slow], 3)} ramp up after a failure.", True))
    return found
