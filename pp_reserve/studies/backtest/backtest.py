"""Plan each day, dispatch it against what really happened, and carry the state on."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from pickle import PicklingError
from typing import Any, Unpack
from uuid import uuid4

from pp_reserve import __version__
from pp_reserve.adapters.identity import digest_of, identity_of
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.read import read_inputs
from pp_reserve.errors import (
    UNSOLVED,
    InfeasibleError,
    InputError,
    SolverError,
    bad_option,
    held_warnings,
    listed,
    raise_any,
    warn,
)
from pp_reserve.progress import counted, part, task
from pp_reserve.results.backtest import Backtest
from pp_reserve.results.backtest_day import Day, day_of, failed_day
from pp_reserve.results.ownership import require_writable
from pp_reserve.results.plan import Plan
from pp_reserve.results.remembering import remembers_warnings
from pp_reserve.studies.backtest.carried import Carried, DayDispatcher, after_a_gap, at_midnight, net_of_the_day
from pp_reserve.studies.backtest.kept import Done, read_day, write_day
from pp_reserve.studies.backtest.record import Record, read_record
from pp_reserve.studies.dispatch.replay import replayed
from pp_reserve.studies.keywords import ScheduleKeywords
from pp_reserve.studies.parts import Folder
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.schedule import schedule, solve_plan
from pp_reserve.studies.solving import reported
from pp_reserve.system.declared import problems_of, takes
from pp_reserve.system.options import Options

# The days of the latest run that was stopped, by the names of their files.
_UNFINISHED: dict[str, Done] = {}


@remembers_warnings
@takes(Options)
def backtest(
    net: Net,
    forecast: GivenProfiles,
    actuals: GivenProfiles,
    *,
    dispatch: Mapping[str, Any] | None = None,
    folder: Folder | None = None,
    **options: Unpack[ScheduleKeywords],
) -> Backtest:
    """Plan each day from its forecast, dispatch it against the actuals, and begin the next from where that ends.

    A day that cannot be planned, or whose plan is not ok, is a row of `days` that says so.

    Args:
        net: A pandapower net, in the state before the first day. It is not changed.
        forecast: Profiles with dates, as for `schedule`. A day ends at midnight on their clock.
        actuals: Profiles for the same span, as for `dispatch`.
        dispatch: The dispatcher's settings by name, such as {"replans": True}. Its `step` is by default the actuals'.
        folder: Finished days are kept here, so that a run that is stopped goes on from them. A day is done anew if
            its inputs or those of an earlier day have changed.
    """
    given = Options.of(**options)
    raise_any(problems_of(backtest, {"folder": folder}))
    with task("Backtest", given.progress):
        record = read_record(net, forecast, actuals, dispatch, given)
        days = _all_days(record, None if folder is None else Path(folder))
    counts = [len(record.actuals_of(day).horizon) for day in record.days]
    result = Backtest(record.inputs, record.actuals.horizon, days, counts)
    _warn_of(days, [f"{date:%Y-%m-%d}" for date in result.days.index])
    return result


def _all_days(record: Record, folder: Path | None) -> list[Day]:
    earlier, done, carried = dict(_UNFINISHED), dict[str, Done](), None
    _UNFINISHED.clear()
    try:
        for day, name in counted(list(zip(record.days, _file_names(record, folder), strict=True)), "day"):
            kept = folder and read_day(folder / name, len(record.actuals_of(day).horizon))
            if folder and not kept:
                require_writable(folder, "folder")
            done[name] = found = kept or earlier.get(name) or _one_day(record, day, carried)
            # With more time, a solver that gave up may do better. The days after it would then begin otherwise.
            folder = None if found.day.status == "not_solved" else folder
            if folder and not kept:
                write_day(folder / name, found)
            carried = found.carried
    except BaseException:
        _UNFINISHED.update(done)
        raise
    return [found.day for found in done.values()]


def _file_names(record: Record, folder: Path | None) -> list[str]:
    """Each changes with anything that its day rests on, and so with every day before it."""
    inputs, names = record.inputs, []
    options, target_mwh = replace(inputs.options, progress=None), inputs.system.storage.final_e_mwh
    try:
        digest = digest_of(__version__, identity_of([inputs.net, options, record.tracking, target_mwh]))
    except (TypeError, PicklingError) as error:
        if folder:
            message = f"a later run could not tell whether its options are the same ({error})"
            raise_any([bad_option("folder", message, "Leave it out, or keep extend and your rules to plain data")])
        digest = uuid4().hex
    for day in record.days:
        forecast = record.forecast_of(day)
        digest = digest_of(digest, identity_of([forecast.frames, record.actuals_of(day).frames]))
        names.append(f"{forecast.horizon.times[0]:%Y-%m-%d}-{digest}.json")
    return names


def _one_day(record: Record, day: slice, carried: Carried | None) -> Done:
    """A fault in the actuals is raised, since it is bad input. Whatever else goes wrong is the day's result."""
    carried = carried and at_midnight(carried, record.inputs, day.start)
    unchanged = carried and after_a_gap(carried, (day.stop - day.start) * record.inputs.system.horizon.step_h)
    with held_warnings() as said:
        try:
            with part("plan", 0, 0.6):
                plan = _plan(record, day, carried)
        except UNSOLVED as error:
            status = "not_solved" if isinstance(error, SolverError) else "no_plan"
            return Done(failed_day(status, f"no plan was found: {error}", said), unchanged)
        try:
            with part("dispatch", 0.6):
                dispatcher = DayDispatcher(plan, record.tracking, carried)
                ran = replayed(dispatcher, record.actuals_of(day))
        except SolverError as error:
            return Done(failed_day("not_solved", f"the dispatch failed: {error}", said), unchanged)
        return Done(day_of(ran, list(dict.fromkeys(said))), dispatcher.carried())


def _plan(record: Record, day: slice, carried: Carried | None) -> Plan:
    whole, forecast = record.inputs, record.forecast_of(day)
    if carried is None:
        return _scheduled(whole.net, forecast, whole.options)
    try:
        return _scheduled(net_of_the_day(whole, carried, day.start, True), forecast, whole.options)
    except (InfeasibleError, InputError):
        if not len(whole.system.storage):
            raise
    plan = _scheduled(net_of_the_day(whole, carried, day.start, False), forecast, whole.options)
    warn("Storage cannot reach its final energy, so the plan aims at it at a price.")
    return plan


def _scheduled(net: Net, forecast: Profiles, options: Options) -> Plan:
    if options.switching == "scheduled":
        return schedule(net, forecast, **vars(options))
    with held_warnings():  # they were given for all days together
        inputs = read_inputs(net, forecast, options, needs_costs=False)
    return reported(solve_plan(with_windows(inputs)))


def _warn_of(days: list[Day], dates: list[str]) -> None:
    """A year could bring hundreds. So only what every day that is ok says is given in full."""
    good = [day for day in days if not day.reason]
    common = [
        line for line, count in Counter(line for day in good for line in day.warnings).items() if count == len(good)
    ]
    for line in common:
        warn(line)
    if missed := [(date, day.reason) for date, day in zip(dates, days, strict=True) if day.reason]:
        warn(f"Not every day is ok: {listed(date for date, _ in missed)}. On the first, {missed[0][1].rstrip('.')}.")
    others = [date for date, day in zip(dates, days, strict=True) if not day.reason and set(day.warnings) - set(common)]
    if others:
        warn(f"There are warnings for {listed(others)}; see .days.")
