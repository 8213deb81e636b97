"""A study: a net, its profiles, and what to find out."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.net_files.parameters import set_parameters
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.network.zero_sequence import phase_data_problems
from pp_reserve.adapters.profiles.align import align_profiles
from pp_reserve.adapters.read import read_inputs
from pp_reserve.adapters.scenarios import read_each, scenario_profiles
from pp_reserve.bundled import study_path
from pp_reserve.errors import InputError, Problem, heard_warnings, held_warnings, listed, raise_any, warn
from pp_reserve.features.faults.read.islands import read_faults, read_starts
from pp_reserve.features.faults.result import FaultStudy, MotorStudy
from pp_reserve.features.faults.study import fault_clearing, motor_starts, system_of
from pp_reserve.features.frequency.read.dynamics import for_frequency
from pp_reserve.features.frequency.result import FrequencyResponse
from pp_reserve.features.frequency.study import frequency_response
from pp_reserve.features.switching.result import Restoration
from pp_reserve.features.switching.study.restore import read_for_restoration, restore
from pp_reserve.features.switching.study.site import Site
from pp_reserve.files.placeholders import MARK
from pp_reserve.files.schema import check_keys, overridden
from pp_reserve.files.study_inputs import StudyFiles
from pp_reserve.nesting import from_toml
from pp_reserve.report.error_history import history_assumptions
from pp_reserve.results.about_plans import plan_of
from pp_reserve.results.backtest import Backtest
from pp_reserve.results.dispatched import Dispatched
from pp_reserve.results.phases import Phases
from pp_reserve.results.plan import Plan
from pp_reserve.results.readiness import Readiness, advice_of
from pp_reserve.results.remembering import remember
from pp_reserve.results.resilience import Resilience
from pp_reserve.results.robustness import Opportunity, Robustness
from pp_reserve.results.sizing import Sizing
from pp_reserve.results.stage import Reported, Stage
from pp_reserve.results.stochastic import StochasticPlan
from pp_reserve.studies.backtest.backtest import backtest
from pp_reserve.studies.backtest.record import read_record
from pp_reserve.studies.dispatch.actuals import sample_actuals
from pp_reserve.studies.dispatch.replay import dispatch
from pp_reserve.studies.islanding.readiness import islanding_readiness
from pp_reserve.studies.islanding.resilience import resilience
from pp_reserve.studies.phases import check_phases
from pp_reserve.studies.robustness import band_options, opportunity, robustness, robustness_curve
from pp_reserve.studies.schedule import schedule
from pp_reserve.studies.sizing.size import chooser_for, size
from pp_reserve.studies.stochastic import REFUSED, schedule_stochastic
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.declared import problems_of
from pp_reserve.system.names import Names
from pp_reserve.system.options import Options
from pp_reserve.system.remedy_prices import RemedyPrices
from pp_reserve.system.stored import Keys, Record, from_record, made_from
from pp_reserve.system.tracking import Tracking
from pp_reserve.system.validate import number
from pp_reserve.tables.cells import decoded, guessed_line, read_bytes, refuse

SAMPLING = ("seed", "repair_h", "persistence_h")
# In steps x buses: up to here the command searches for remedies, unless the file says otherwise.
REMEDIED_UNASKED = 3000


class Study:
    """`net`, `profiles` and `options` are ready for `schedule`. Changes to them count for `run`."""

    def __init__(self, path: Path, settings: Keys, trusted: bool) -> None:
        check_keys(str(path), settings)
        self._path, self._settings, self._trusted = path, settings, trusted
        self.title: str = settings.get("title", path.parent.resolve().name)
        self.currency: str = settings.get("currency", "")
        with heard_warnings() as self._warned:
            self._read()

    def _read(self) -> None:
        path, settings = self._path, self._settings
        files = StudyFiles(path.parent, settings, self._trusted)
        problems: list[Problem] = []

        def attempt(read: Callable[[], Any]) -> Any:
            try:
                return read()
            except InputError as error:
                problems.extend(error.problems)

        self.net: Net = attempt(lambda: files.net(settings["net"]))
        if self.net is not None:
            set_parameters(self.net, settings.get("elements", {}), problems)
        self.profiles: dict[str, pd.Series] = attempt(lambda: files.profiles(settings.get("profiles", []), self.net))
        self.options: Keys = attempt(lambda: files.options(self.net)) or {}
        if "gas" in settings:
            self.options["gas"] = attempt(files.gas)
        self._scenarios: Any = attempt(files.scenarios) if "scenarios" in settings else None
        self._actuals = attempt(lambda: files.profiles(self._dispatching.get("actuals", []), self.net))
        self._candidates = [
            attempt(partial(_candidate, given)) for given in settings.get("sizing", {}).get("candidates", [])
        ]
        if self.net is not None and self.profiles is not None and settings.get("net_profiles"):
            named = [one.profile for one in self._candidates if one and isinstance(one.profile, str)]
            self.profiles = attempt(lambda: files.with_the_nets_own(self.net, self.profiles, named))
        if self.net is not None and ("net_profiles" in settings or self.profiles is None):
            self.net.pop("profiles", None)  # the file has said what becomes of them
        if problems and self.net is not None and not {"sizing", "stochastic", "restoration"} & set(settings):
            # The net's own faults are still worth hearing of; what a broken file would have given is not missing.
            found = len(problems)
            with held_warnings():
                attempt(lambda: read_inputs(self.net, self.profiles, Options.of(**self.options), needs_costs=False))
            problems[found:] = [
                problem
                for problem in problems[found:]
                if self.profiles is not None or not (problem.column == "p_mw" or "no dates" in problem.message)
            ]
        raise_any(problems)
        self._files = [path, *files.used]

    def check(self) -> None:
        """Raise an InputError with every problem that can be found without solving."""
        self._checked()

    def _checked(self) -> list[str]:
        """As `check`. Returns what there is to say of a history of forecast errors."""
        settings, problems, inputs = self._settings, list[Problem](), None
        try:
            if "sizing" in settings:
                chooser_for(self.net, self.profiles, self._candidates, self._sizing_settings(), **self.options)
            elif "backtest" in settings:
                inputs = read_record(
                    self.net, self.profiles, self._actuals, self._tracking_settings(), Options.of(**self.options)
                ).inputs
            elif "stochastic" in settings:
                options = Options.of(REFUSED, **self.options)
                read_each(self.net, scenario_profiles(self.net, self.profiles, self._scenarios, options), options)
            elif "restoration" in settings:
                islanded = settings["restoration"].get("islanded", True)
                read_for_restoration(self.net, self.profiles, islanded, self.options.get("step"))
            elif self.options.get("switching") == "scheduled" and not {"robustness", "opportunity"} & set(settings):
                Site.of(self.net, self.profiles, Options.of(**self.options)).check()
            elif "robustness" in settings or "opportunity" in settings:
                read_inputs(self.net, self.profiles, band_options([], **self.options))
            else:
                inputs = read_inputs(self.net, self.profiles, Options.of(**self.options))
                if "frequency" in settings or "frequency" in settings.get("readiness", {}):
                    switches = settings["frequency" if "frequency" in settings else "readiness"].get("switches")
                    for_frequency(inputs, Findings(problems), switches)
                if "faults" in settings and not problems_of(fault_clearing, own := self._of_islands("faults")):
                    system = system_of(inputs, own.get("switches"))
                    problems += read_faults(inputs.net, inputs.profiles, system, own.get("islanded", True))[1].problems
                if "motor_starts" in settings:
                    system = system_of(inputs, self._of_islands("motor_starts").get("switches"))
                    problems += read_starts(inputs.net, inputs.profiles, system)[1].problems
        except InputError as error:
            problems += error.problems
        with Names(self.net).in_errors():
            raise_any(problems + self._stage_problems())
        return history_assumptions(inputs.system, inputs.options) if inputs else []

    def run(
        self,
    ) -> (
        Plan
        | Readiness
        | Resilience
        | FrequencyResponse
        | Phases
        | FaultStudy
        | MotorStudy
        | Dispatched
        | Robustness
        | Opportunity
        | StochasticPlan
        | Sizing
        | Restoration
        | Backtest
    ):
        """The result of the study's last stage, such as a Plan or a Readiness."""
        return self._stages()[-1]  # type: ignore[return-value]

    def _stages(self, for_a_reader: bool = False, folder: Path | None = None) -> Sequence[Reported]:
        """The result of each stage in turn. A reader wants remedies, unless the file says otherwise.

        A backtest keeps its finished days in the `folder`.
        """
        if self._stage_problems():
            self.check()
        if "backtest" in self._settings:
            settings = self._tracking_settings()
            days = backtest(self.net, self.profiles, self._actuals, dispatch=settings, folder=folder, **self.options)
            remember(days, [*self._placeholders(), *self._warned])
            return [days]
        first = self._first_stage()
        remember(first, [*self._placeholders(), *self._warned])
        stages = [first, *self._second_stage(first, for_a_reader)]
        if "resilience" in self._settings:
            # It judges the same islanding as the readiness before it, unless it says otherwise.
            asked = self._with_limits("readiness", "frequency")
            same = {key: asked[key] for key in ("transition", "switches", "frequency") if key in asked}
            stages.append(resilience(plan_of(first), **same | self._with_limits("resilience", "frequency")))
        if "phases" in self._settings:
            stages.append(check_phases(plan_of(stages[-1]), **self._settings["phases"]))
        for stage, function in (("faults", fault_clearing), ("motor_starts", motor_starts)):
            if stage in self._settings:
                stages.append(function(plan_of(stages[-1]), **self._of_islands(stage)))
        return stages

    def _of_islands(self, stage: str) -> Keys:
        """It judges the same islands as the readiness, unless it says otherwise."""
        same = {key: value for key, value in self._settings.get("readiness", {}).items() if key == "switches"}
        return same | self._settings[stage]

    def _placeholders(self) -> list[str]:
        text = decoded(self._path, read_bytes(self._path)) if self._path.is_file() else ""
        keys = re.findall(rf"^\s*(\w+)\s*=.*{MARK}", text, re.MULTILINE)
        keys = [key for key in dict.fromkeys(keys) if key != "currency"]
        return [f"{self._path.name} still has made-up values, marked PLACEHOLDER: {listed(keys, 12)}."] * bool(keys)

    def _readiness(self, plan: Plan, for_a_reader: bool) -> Readiness:
        own = dict(self._with_limits("readiness", "frequency"))
        wanted, prices = own.pop("remedies", None), own.pop("prices", None)
        found = islanding_readiness(plan, **own)
        advice = advice_of(found)
        advice.prices, advice.unasked = RemedyPrices.of(prices), advice.unasked and wanted is None
        if wanted or (wanted is None and for_a_reader and advice.size <= REMEDIED_UNASKED):
            found.remedies()
        return found

    def _second_stage(self, first: Stage, for_a_reader: bool) -> list[Stage]:
        settings = self._settings
        if "readiness" in settings:
            return [self._readiness(plan_of(first), for_a_reader)]
        if "frequency" in settings:
            return [frequency_response(plan_of(first), **self._with_limits("frequency", "limits"))]
        if "dispatch" in settings:
            sampling = {
                key: value for key, value in settings["dispatch"].items() if key in (*SAMPLING, "step", "interpolate")
            }
            actuals = self._actuals or sample_actuals(plan_of(first), **sampling)
            return [dispatch(plan_of(first), actuals, **self._tracking_settings())]
        return []

    def _first_stage(self) -> Stage:
        settings, net, profiles = self._settings, self.net, self.profiles
        if "robustness" in settings:
            own = dict(settings["robustness"])
            budgets = own.pop("budgets", None)
            found = robustness(net, profiles, **own, **self.options)
            if not budgets:
                return found
            curve = robustness_curve(net, profiles, budgets, budget_on=own.get("budget_on", "worst"), **self.options)
            with_curve = replace(found, curve=curve)
            remember(with_curve, found._warned)
            return with_curve
        if "restoration" in settings:
            return restore(
                net, profiles, **self._with_limits("restoration", "frequency"), step=self.options.get("step")
            )
        if "opportunity" in settings:
            return opportunity(net, profiles, **settings["opportunity"], **self.options)
        if "stochastic" in settings:
            return schedule_stochastic(net, profiles, self._scenarios, **self.options)
        if "sizing" in settings:
            return size(net, profiles, self._candidates, **self._sizing_settings(), **self.options)
        return schedule(net, profiles, **self.options)

    def _with_limits(self, stage: str, key: str) -> Keys:
        """A stage's settings, with the table under `key` made into FrequencyLimits."""
        own = self._settings.get(stage, {})
        return own | {key: from_record(own[key] | {"rule": "FrequencyLimits"})} if key in own else own

    def _stage_problems(self) -> list[Problem]:
        settings = self._settings
        budgets = settings.get("robustness", {}).get("budgets", [])
        problems = [problem for budget in budgets for problem in number("budgets", budget)]
        for stage, function in (("robustness", robustness), ("opportunity", opportunity), ("phases", check_phases)):
            problems += problems_of(function, settings.get(stage, {}))
        problems += problems_of(fault_clearing, settings.get("faults", {}))
        problems += problems_of(motor_starts, settings.get("motor_starts", {}))
        problems += phase_data_problems(self.net) if "phases" in settings else []
        problems += [] if self._actuals else problems_of(sample_actuals, settings.get("dispatch", {}))
        try:
            RemedyPrices.of(settings.get("readiness", {}).get("prices"))
            problems += problems_of(islanding_readiness, self._with_limits("readiness", "frequency"))
            problems += problems_of(resilience, self._with_limits("resilience", "frequency"))
            problems += problems_of(restore, self._with_limits("restoration", "frequency"))
            problems += problems_of(frequency_response, self._with_limits("frequency", "limits"))
            return problems + problems_of(Tracking, vars(Tracking(**self._tracking_settings())))
        except InputError as error:
            return problems + error.problems

    def _sizing_settings(self) -> Keys:
        return {key: value for key, value in self._settings["sizing"].items() if key != "candidates"} | {
            "scenarios": self._scenarios
        }

    @property
    def _dispatching(self) -> Keys:
        """The table with the actuals and the dispatcher's settings."""
        return dict(self._settings.get("backtest") or self._settings.get("dispatch", {}))

    def _tracking_settings(self) -> Keys:
        own = self._dispatching
        return {key: from_record(value) for key, value in own.items() if key not in ("actuals", *SAMPLING)}

    def __repr__(self) -> str:
        return f"Study {self.title!r} from {self._path}"


def load_study(
    name_or_path: str | PathLike[str], overrides: Mapping[str, Any] | None = None, *, trusted: bool = False
) -> Study:
    """A bundled study by name, or a study.toml or its folder.

    Args:
        overrides: By dotted key, as in {"options.reserve.0.probability": 0.99, "network": "dc"}.
        trusted: Load net files without inspecting them. Such a file can run code.
    """
    path, settings = read_settings(name_or_path)
    return Study(path, overridden(settings, overrides or {}), trusted)


def read_settings(name_or_path: str | PathLike[str]) -> tuple[Path, Keys]:
    path = study_path(name_or_path)
    if path.suffix.lower() in (".json", ".xlsx", ".p", ".m", ".mat"):
        refuse(path, "this is no study file", f"Make one for this net with: pp-reserve init {path} study/")
    try:
        data = read_bytes(path)
        if line := guessed_line(data):
            warn(f"{path}: line {line} is not UTF-8, so the file is read as Western European. Save it as UTF-8.")
        text = decoded(path, data)
        return path, from_toml(text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " "))
    except InputError:
        raise
    except ValueError as error:
        refuse(
            path,
            f"it is no valid TOML: {error}",
            "Put text in straight quotes, and write paths with / and numbers with a point",
        )


def example(name: str) -> tuple[Net, dict[Any, pd.DataFrame]]:
    """A bundled study's net and profiles, as fresh copies. The profiles are {(table, column): DataFrame}."""
    path, settings = read_settings(study_path(name, bundled_only=True))
    study = Study(path, {key: value for key, value in settings.items() if key != "gas"}, trusted=False)
    # Per-unit series that only candidates follow belong to no element yet, and keep their names.
    loose = {name: series for name, series in study.profiles.items() if "sizing" in settings and "." not in name}
    problems: list[Problem] = []
    own = pd.DataFrame({name: series for name, series in study.profiles.items() if name not in loose})
    frames = align_profiles(study.net, own, None, problems).frames
    raise_any(problems)
    return study.net, {**frames, **loose}


def _candidate(given: Record) -> Candidate:
    if not isinstance(given, dict):
        raise_any(
            [Problem("sizing", "candidates", None, f"{given!r} is no table", "Write each as [[sizing.candidates]]")]
        )
    return made_from(Candidate, given)
