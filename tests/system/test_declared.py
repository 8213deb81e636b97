"""One declaration of an option serves the call, the study file and the editor."""

import datetime
import inspect
import re
import subprocess
import sys
import typing
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import problems, solve_one_bus
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.studies.keywords import DispatchKeywords, ScheduleKeywords
from pp_reserve.system.options import Options
from pp_reserve.system.tracking import Tracking

ROOT = Path(ppr.__file__).parents[1]
STUDIES = "schedule to_pyomo robustness robustness_curve opportunity schedule_stochastic size"
PROGRAM = """\
import pp_reserve as ppr

net, profiles = ppr.example("lv14")
plan = ppr.schedule(net, profiles, reserve=[ppr.FixedReserve(1), ppr.RideThrough(2)], network="dc", horizon="24h")
ppr.size(net, profiles, [ppr.Candidate("pv", 0, 1)], years=10, gap=0.01, reserve=ppr.FixedReserve(1))
ppr.dispatch(plan, profiles, step="5min", tie_first=True)
ppr.schedule(net, netwrk="dc")  # wrong
ppr.schedule(net, network="acdc")  # wrong
ppr.robustness(net, gap="small")  # wrong
ppr.size(net, profiles, [], horizon=24)  # wrong
ppr.to_pyomo(net, reserve=0.1)  # wrong
ppr.dispatch(plan, profiles, adjustments=0.5)  # wrong
ppr.Dispatcher(plan, tiefirst=True)  # wrong
ppr.islanding_readiness(plan, transition="smooth")  # wrong
"""


@pytest.fixture(scope="module")
def net():
    return one_bus(load={"p_mw": 1}, ext_grid={"cp1": 10}, gen={"max_p_mw": 2, "cp1": 20})


@pytest.mark.parametrize(
    ("settings", "keywords", "apart"), [(Options, ScheduleKeywords, {}), (Tracking, DispatchKeywords, {"step"})]
)
def test_the_keywords_for_type_checkers_are_those_declared(settings, keywords, apart):
    declared, repeated = typing.get_type_hints(settings), typing.get_type_hints(keywords)
    assert declared.keys() - apart == repeated.keys()
    assert [name for name, kind in repeated.items() if declared[name] not in (kind, typing.Any)] == []


@pytest.mark.parametrize("name", STUDIES.split())
def test_help_shows_each_option(name):
    study = getattr(ppr, name)
    assert inspect.signature(study).parameters["gap"].default == 1e-4
    assert "gap: The relative optimality gap." in study.__doc__
    assert ("taps" in inspect.signature(study).parameters) == (name == "schedule")


@pytest.mark.slow
def test_an_editor_and_a_notebook_complete_the_options():
    jedi = pytest.importorskip("jedi")
    typed = [(name, "voltage_p", "voltage_penalty=") for name in STUDIES.split()]
    for name, begun, whole in [*typed, ("dispatch", "tie_f", "tie_first="), ("Dispatcher", "tie_f", "tie_first=")]:
        code = f"ppr.{name}(given, {begun}"
        in_a_file = jedi.Script(f"import pp_reserve as ppr\n{code}", path=ROOT / "own.py", project=jedi.Project(ROOT))
        for editor in (in_a_file, jedi.Interpreter(code, [{"ppr": ppr}])):
            assert [found.name for found in editor.complete()] == [whole], (name, editor)


@pytest.mark.slow
def test_a_type_checker_finds_each_slip_and_nothing_else(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "program.py").write_text(PROGRAM)
    said = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "program.py"], cwd=ROOT, capture_output=True, text=True
    ).stdout
    wrong = {number for number, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(map(int, re.findall(r"program.py:(\d+): error", said, re.MULTILINE))) == wrong, said


@pytest.mark.parametrize("reserve", [None, ppr.FixedReserve(np.float32(0.5)), {ppr.FixedReserve(np.int64(1))}])
def test_numpy_numbers_and_every_kind_of_duration_are_taken(net, reserve):
    numbers = {"response_min": np.int32(5), "gap": np.float32(1e-6), "default_limits": np.True_, "progress": 0}
    lengths = {"horizon": pd.Timedelta("1h"), "lookahead": 0, "commitment_step": datetime.timedelta(hours=1)}
    profiles = series(load_0_p_mw=[1, 2])
    plan = solve_one_bus(net, profiles, reserve=reserve, step=np.timedelta64(1, "h"), **numbers, **lengths)
    assert plan.cost == pytest.approx(30)


def test_every_fault_is_told_at_once(net):
    wrong = {"gap": 2, "network": "AC", "response_min": None, "horizon": 24, "contract": 1, "extend": 1, "reserve": 1}
    found = {problem.column: problem.remedy for problem in problems(net, **wrong).problems}
    assert found.keys() == wrong.keys()
    assert found["gap"] == "Give a number of at least 0 and at most 1"


def test_a_study_file_is_held_to_the_ranges_of_the_calls():
    wrong = {"resilience.hours": 400, "readiness.samples": 0, "readiness.transition": "no", "phases.islanding": 1}
    for keys in (
        wrong,
        {"dispatch.repair_h": 0, "dispatch.adjustments": 1.5, "dispatch.step": 5, "dispatch.unmeasured": 1},
    ):
        with pytest.raises(ppr.InputError) as caught:
            ppr.load_study("info_gap", keys).check()
        found = {problem.column for problem in caught.value.problems if problem.table == "options"}
        assert found == {key.split(".")[1] for key in keys}


def test_the_fields_of_a_users_own_rule_are_its_own_affair():
    @dataclass(frozen=True)
    class Shifted(ppr.FixedReserve):
        shift_mw: float = 0

    assert Shifted(1, shift_mw=-1).shift_mw == -1
    with pytest.raises(ppr.InputError, match="up_mw"):
        Shifted(-1)
