"""Deep nesting and absurd counts are bad input, and are refused before they fill the stack or the memory."""

import json

import pandapower as pp
import pandas as pd
import pytest
from helpers import solve_one_bus
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main

HUGE = 10**15
WIND = pd.Series(5.0, pd.date_range("2026-01-01", periods=24 * 40, freq="h"))


@pytest.fixture(scope="module")
def net():
    return one_bus(load={"p_mw": 1}, ext_grid={"cp1": 10}, gen={"min_p_mw": 0, "max_p_mw": 2, "cp1": 20, "slack": True})


@pytest.fixture(scope="module")
def plan(net):
    return solve_one_bus(net, series("200h", load_0_p_mw=[1, 1]))


def nested(depth):
    return "[" * depth + "]" * depth


# Python's parsers take the lesser depth, and only what copies or prints the result would fail.
@pytest.mark.parametrize("depth", [300, 100_000])
def test_every_file_that_is_nested_deeply_is_refused(tmp_path, net, plan, depth):
    def refused(name, text, read):
        (tmp_path / name).write_text(text)
        with pytest.raises(ppr.InputError, match=f"{name}.*nested too deeply"):
            read(tmp_path / name)

    def as_net(path):
        (tmp_path / "study.toml").write_text(f'format_version = 1\nnet = "{path.name}"')
        return ppr.load_study(tmp_path).net

    for line in (f"title = {nested(depth)}", f"{'a.' * depth}a = 1", f"[{'a.' * depth}a]"):
        refused("study.toml", line, ppr.load_study)
    record = json.loads(pp.to_json(net))
    record["_object"]["name"] = "here"
    refused("net.json", json.dumps(record).replace('"here"', nested(depth)), as_net)
    refused("case.m", f"mpc.bus = {nested(depth)};", as_net)
    refused("plan.json", nested(depth), lambda path: ppr.load_plan(path.parent))
    refused("state.json", nested(depth), lambda path: ppr.Dispatcher.load(path, plan))


def test_overrides_that_are_nested_deeply_are_refused(capsys):
    deep = []
    for _ in range(5000):
        deep = [deep]
    for overrides in ({"gap": deep}, {"elements" + ".a" * 5000: 1}):
        with pytest.raises(ppr.InputError, match="nested too deeply"):
            ppr.load_study("lv14", overrides)
    assert main(["check", "lv14", "--set", f"gap={nested(5000)}"]) == 2
    assert len(capsys.readouterr().err) < 1000


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("samples", lambda plan: ppr.islanding_readiness(plan, samples=HUGE)),
        ("samples", lambda plan: ppr.resilience(plan, 1, samples=10**5000)),
        ("samples", lambda plan: ppr.islanding_success_rate(plan, 0.1, HUGE)),
        ("workers", lambda plan: ppr.islanding_readiness(plan, workers=HUGE)),
        ("search_hours", lambda plan: ppr.islanding_readiness(plan, search_hours=10**400)),
        ("step", lambda plan: ppr.sample_actuals(plan, step="1s")),
        ("adjustments", lambda plan: ppr.Dispatcher(plan, adjustments=HUGE)),
        ("hours", lambda _: ppr.RideThrough(1e9)),
        ("states", lambda _: ppr.BoundedReserve(states=10**5)),
        ("draws", lambda _: ppr.scenarios(WIND, draws=HUGE)),
        ("days", lambda _: ppr.scenarios(WIND, days=HUGE)),
        ("max_units", lambda _: ppr.Candidate("battery", 0, capital=1, unit_mwh=1, max_units=HUGE)),
        ("grid", lambda _: ppr.sweep(dict, dict.fromkeys("abcde", range(1000)))),
    ],
)
def test_an_absurd_count_is_refused_by_name(plan, name, call):
    with pytest.raises(ppr.InputError) as caught:
        call(plan)
    assert [problem.column for problem in caught.value.problems] == [name]


def test_a_seed_is_no_count(plan):
    assert len(ppr.islanding_success_rate(plan, 0.1, 10, seed=2**100)) == 2


def test_a_vanishing_duration_and_a_date_beyond_the_calendar_are_refused(plan, tmp_path):
    with pytest.raises(ppr.InputError, match=r"hours.*above 1e-06"):
        ppr.islanding_readiness(plan, 1e-300)
    WIND.rename("load.0.p_mw").to_csv(tmp_path / "load.csv")
    with pytest.raises(ppr.InputError, match="too far from its times"):
        ppr.read_profiles(tmp_path / "load.csv", end="9999-01-01")
