"""Five-minute dispatch under a day-ahead plan (Lei, Huang, Yang, Fang and Wang 2019)."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pp_reserve.adapters.measurements import MeasurementReader
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.arrays import previous, unset_to
from pp_reserve.atomic import write_text
from pp_reserve.errors import InfeasibleError, InputError, Problem, SolverError, bad_option, listed, raise_any, warn
from pp_reserve.features.taps.read.changers import TapNetworks
from pp_reserve.progress import task
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.dispatcher_state import StepRecord, Stored, read_state, state_text
from pp_reserve.results.making import make_plan
from pp_reserve.results.plan import Plan, internals, require_plan
from pp_reserve.studies.dispatch.problem import DispatchProblem, State
from pp_reserve.studies.dispatch.replan import Forecasts, read_forecasts, rest_of_the_day
from pp_reserve.studies.dispatch.step import DispatchStepper
from pp_reserve.studies.keywords import DispatchKeywords
from pp_reserve.studies.solving import reported
from pp_reserve.system.declared import problems_of, takes
from pp_reserve.system.horizon import HOUR, Duration, Time, duration
from pp_reserve.system.system import POSITION, Dispatch
from pp_reserve.system.tracking import Measured, Tracking, as_measured


class Dispatcher:
    """Follows a plan live: call `step` with each measurement in turn. It never sees a later one."""

    @takes(Tracking)
    def __init__(self, plan: Plan, *, step: Duration = Tracking.step, **settings: Unpack[DispatchKeywords]) -> None:
        """The `step` must divide the plan's."""
        tracking = Tracking(step=step, **settings)
        require_plan(plan)
        if isinstance(plan, Dispatched):
            raise_any([bad_option("plan", "it has been dispatched already", "Pass the day-ahead plan")])
        raise_any(problems_of(Tracking, vars(tracking)))
        self._followed = followed = internals(plan)
        if (taps := followed.system.feature(TapNetworks)) and taps.follows_controllers:
            message = "its tap controllers would act on the actual voltages, which the dispatcher cannot follow"
            raise_any([bad_option("plan", message, 'Plan with taps="scheduled", or give the tap_pos as a profile')])
        if "extension" in followed.extra_costs:
            warn("The constraints that extend added to the plan do not bind the dispatch.")
        if columns := followed.system.constrained_columns:
            warn(
                f"The dispatch is not held to {listed(columns)}, and a new plan counts from its own start. See check()."
            )
        self.plan, self._problem = plan, DispatchProblem(plan, tracking)
        problem = self._problem
        reader = partial(MeasurementReader, followed.inputs, problem.system, problem.track.p_mw, problem.within)
        self._reader, self._held_reader = (
            reader(tracking),
            problem.held and reader(replace(tracking, interpolate=False)),
        )
        self._stepper, self._state = DispatchStepper(problem), State.initial(problem)
        self._positions = taps.changers.positions(followed.system.network) if taps else np.empty(0)
        self._history: list[StepRecord] = []
        self._replans: list[StepRecord] = []
        self._forecasts: Forecasts = {}

    @property
    def time(self) -> Time | None:
        """The step that the next measurement is for; None after the last."""
        times = self._problem.system.horizon.times
        return times[len(self._history)] if len(self._history) < len(times) else None

    def step(self, measurement: Mapping[Any, Any] | pd.Series, time: Time | None = None) -> pd.Series:
        """Decide one step, and return its set points under headers such as "gen.0.p_mw".

        `measurement` maps headers such as "load.3.p_mw" to numbers, or (table, column) to a Series by element. It must
        hold `p_mw` for each load and renewable that has a profile. It may hold `q_mvar`, prices, `soc_percent`, and
        `in_service`, where False is a unit's trip or the loss of the grid. Pass `time` to have it verified.
        After an InputError the dispatcher is as it was.
        """
        step, horizon = len(self._history), self._problem.system.horizon
        if self.time is None:
            raise_any([bad_option("time", "the plan has ended", "Make a new plan")])
        if time is not None and horizon.position(time) != step:
            raise_any([bad_option("time", f"the next step is {self.time}, not {time}", "Give every step, in order")])
        newer = {place: values[step - len(horizon)] for place, values in self._forecasts.items()}
        measured = self._reader.read(measurement, step, newer)
        if self._held_reader and self._problem.fitting_now(step, self._state, measured) is self._problem.held:
            measured = self._held_reader.read(measurement, step, newer)  # what is not measured is held as well
        decision = self._stepper.decide(step, measured, self._state)
        self._record(vars(measured) | vars(decision))
        if self._problem.tracking.replans and self.time is not None and self._has_changed():
            self._try_to_replan()
        names = self._problem.system.elements.names
        headers = [f"{name}.{column}" for column in ("p_mw", "q_mvar") for name in names]
        values = [decision.p_mw, decision.set_q_mvar]
        if self._problem.options.network == "ac":
            elements = self._problem.system.elements
            sets_voltage = np.where(np.isnan(elements.vm_set_pu[0]), elements.grid_forming, elements.schedules_q)
            headers += [f"{names[element]}.vm_pu" for element in np.flatnonzero(sets_voltage)]
            values.append(unset_to(decision.vm_pu, 1.0)[sets_voltage])
        if taps := self._followed.system.feature(TapNetworks):
            headers += [f"{name}.{POSITION[name.split('.')[0]]}" for name in taps.changers.names]
            values.append(self._positions[self._problem.within[step]])
        return pd.Series(np.concatenate(values) + 0.0, headers, name=horizon.times[step])

    def replan(self, profiles: GivenProfiles = None, out_for: Duration | None = None) -> Plan:
        """Plan the rest of the day again from the state after the last step, and follow that plan from now on.

        It has the first plan's options and rules, keeps its sales, and makes no new ones. If it raises, the dispatcher
        is as it was.

        Args:
            profiles: Newer forecasts, from the next step on. They hold until still newer ones replace them.
            out_for: How long what is out of service now stays out. By default, to the end.
        """
        if not self._history or self.time is None:
            raise_any([bad_option("time", "the plan has not begun, or has ended", "Make a new one with schedule")])
        out_for_h = np.inf if out_for is None else duration("out_for", out_for, zero=True) / HOUR
        newer = read_forecasts(self._followed.inputs, self._problem, len(self._history), profiles)
        with task("Planning again", self._followed.options.progress):
            plan = rest_of_the_day(
                self._followed.inputs, self._problem, self._history, self._state, self._forecasts | newer, out_for_h
            )
        named = {"{}.{}.{}".format(*place): values for place, values in newer.items()}
        held = self._problem.sales.holdings_in(internals(plan)) if self._problem.sales else {}
        self._go_on_with(vars(self._problem.track_of(reported(plan))) | held | named)
        return plan

    def _go_on_with(self, rest: StepRecord) -> None:
        """Beside the fields of a track and the holdings, it has any newer forecasts, named like "load.3.p_mw"."""
        self._problem.go_on_with(rest)
        for name in (name for name in rest if "." in name):
            table, index, column = name.split(".")
            self._forecasts[table, int(index), column] = rest[name]
        self._replans.append(rest)

    def _has_changed(self) -> bool:
        """Whether the last measurement differs from the one before in the units and ties that are out."""
        elements, last = self._problem.system.elements, len(self._history) - 1
        out = [
            elements.available[step] & ~self._history[step]["available"] for step in range(max(last - 1, 0), last + 1)
        ]
        return bool(((out[-1] ^ out[0] if last else out[0]) & (elements.table != "load")).any())

    def _try_to_replan(self) -> None:
        try:
            self.replan()
        except (InfeasibleError, InputError, SolverError) as error:
            warn(f"No new plan was found from {self.time} on, so the last one stands. {error}")

    def result(self) -> Dispatched:
        """The steps so far."""
        if not self._history:
            raise_any([bad_option("time", "no step has been dispatched yet", "Call step first")])
        problem, steps = self._problem, np.arange(len(self._history))
        history = {name: np.array([row[name] for row in self._history]) for name in self._history[0]}
        may_rest = np.zeros(history["on"].shape[1], dtype=bool)
        may_rest[problem.system.columns("units")] = problem.system.units.committable
        units, rests = problem.system.columns("units"), problem.track.on[steps] < 0.5
        rests[:, units] |= problem.system.units.standby
        available = (history["on"] > 0.5) | (history["available"] & may_rest & rests)
        available[:, units] &= (history["on"][:, units] > 0.5) | (history["fuel"] > 0)
        measured = Measured(
            **{field.name: history[field.name] for field in fields(Measured)} | {"available": available}
        )
        system = as_measured(problem.system, measured, steps)
        # A measured state of charge is a jump that no power explains; the checker is told of it.
        jumps = np.nan_to_num(history["e_mwh"] - previous(history["e_after_mwh"], system.storage.initial_e_mwh))
        system = replace(system, storage=replace(system.storage, correction_mwh=jumps))
        system, sales = problem.sales.as_run(system, history["available"]) if problem.sales else (system, {})

        dispatch = replace(
            Dispatch.idle(system),
            p_mw=history["p_mw"],
            q_mvar=history["set_q_mvar"],
            vm_pu=history["vm_pu"],
            on=history["on"],
        )
        dispatch.e_mwh[:, system.columns("storage")] = history["e_after_mwh"]
        options = replace(problem.options, reserve=(), commitment_step=None, extend=None, horizon=None, lookahead=None)
        inputs = replace(self._followed.inputs, system=system, options=options, followed=problem.options)
        ran = make_plan(inputs, dispatch, sales, np.full((3, *system.live.shape), np.nan), "optimal", 0.0, {})
        tie_aim_mw = problem.first_track.aim_mw[steps, system.columns("ties")]
        return Dispatched(ran, self.plan, self._stored(), problem.within[steps], tie_aim_mw)

    def _stored(self) -> Stored:
        return Stored(self._problem.tracking, list(self._history), list(self._replans))

    def save(self, path: str | Path) -> None:
        """Write the settings and all steps so far to one JSON file."""
        write_text(Path(path), state_text(internals(self.plan).fingerprint, self._stored()))

    @classmethod
    def load(cls, path: str | Path, plan: Plan) -> Dispatcher:
        """Resume where `save` left off, with the same plan."""
        return cls._resumed(path, plan, is_edited=False)

    @classmethod
    def _resumed(cls, path: str | Path, plan: Plan, is_edited: bool) -> Dispatcher:
        require_plan(plan)
        try:
            followed = internals(plan)
            fingerprint = None if is_edited else followed.fingerprint
            stored = read_state(Path(path).read_text(encoding="utf-8"), fingerprint, followed.system)
            dispatcher = cls(plan, **vars(stored.tracking))
            for rest in stored.replans:
                dispatcher._go_on_with(rest)
            for step in stored.history:
                dispatcher._record(step)
        except (OSError, ValueError, KeyError, TypeError) as error:
            remedy = "Give a file from Dispatcher.save, and the plan that it followed"
            raise InputError([Problem(str(path), None, None, f"it cannot be resumed: {error}", remedy)]) from error
        return dispatcher

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_stepper": DispatchStepper(self._problem)}

    def _record(self, row: StepRecord) -> None:
        self._state = self._state.after(self._problem, len(self._history), row)
        self._history.append(row | {"e_after_mwh": self._state.e_mwh})
