"""Saved plans, and what a net file may name."""

import json
import pickle
import sys
import zoneinfo
from pathlib import Path

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, solve
from nets import feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.adapters.net_files.read import read_net


def assert_same(loaded, plan):
    assert list(loaded) == list(plan)
    for key in plan:
        pd.testing.assert_frame_equal(
            loaded[key], plan[key], check_freq=False, check_column_type=False, check_dtype=bool(plan[key].shape[1])
        )
    pd.testing.assert_frame_equal(loaded.prices, plan.prices, check_freq=False)
    assert (checked(loaded).cost, loaded.gap) == near((plan.cost, plan.gap))


@pytest.mark.parametrize("tz", ["Europe/Berlin", zoneinfo.ZoneInfo("Europe/Berlin")])
def test_a_day_with_a_clock_change_keeps_its_zone(tmp_path, tz):
    plan = solve(one_bus(load={}, ext_grid={"cp1": 100}), series("15min", "2026-03-29", tz, load_0_p_mw=[1] * 92))
    plan.save(tmp_path)
    loaded = checked(ppr.load_plan(tmp_path))
    assert (loaded.cost, str(loaded.times.tz), str(loaded.times[-1])) == (
        near(2300),
        "Europe/Berlin",
        "2026-03-29 23:45:00+02:00",
    )


@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_loaded_plan_can_be_checked_applied_dispatched_and_assessed(tmp_path):
    net, profiles = ppr.example("lv14")
    rules = [ppr.ChanceReserve(0.9, islanding=True), ppr.RideThrough(1), ppr.InfoGapReserve(0.02), ppr.BoundedReserve()]
    options = {
        "reserve": rules,
        "contract": ppr.VariabilityContract((0.1, 0.2), 5),
        "commitment_step": pd.Timedelta(hours=1),
    }
    plan = solve(net, {key: frame.iloc[:2] for key, frame in profiles.items()}, extend=lambda model: None, **options)
    plan.save(tmp_path)
    loaded = ppr.load_plan(tmp_path)
    assert_same(loaded, plan)
    confirm_with_runpp(loaded, net)
    assert ppr.islanding_readiness(loaded).ready
    with pytest.warns(ppr.PlanWarning, match="extend"):
        ran = ppr.dispatch(loaded, ppr.sample_actuals(loaded))
        ran.save(tmp_path)
        assert_same(ppr.load_plan(tmp_path), ran)
    assert not (tmp_path / "ride_through.p_mw.csv").exists()


def test_numbered_steps_and_a_given_dispatch(tmp_path):
    plan = ppr.evaluate(feeder(1), pd.DataFrame({"load.0.p_mw": [1, 2]}, [5, 6]), step="10min")
    plan.save(tmp_path)
    assert_same(ppr.load_plan(tmp_path), plan)


def test_names_that_look_like_formulas_stay_text(tmp_path):
    solve(one_bus(load={"p_mw": 1, "name": "=1+1"}, ext_grid={"cp1": 1, "name": "@tie"})).save(tmp_path)
    assert {"'=1+1", "'@tie"} <= set(pd.read_csv(tmp_path / "elements.csv")["name"])
    assert ppr.load_plan(tmp_path)._inputs.net.load.name[0] == "=1+1"


@pytest.mark.parametrize(
    ("name", "spoil", "words"),
    [
        ("plan.json", lambda text: text.replace('"format_version": 1', '"format_version": 99'), "Upgrade"),
        ("plan.json", lambda text: text[:40], "damaged"),
        ("load.p_mw.csv", lambda text: text.replace("01:00", "02:00"), "times are not the plan's"),
        ("load.p_mw.csv", lambda text: text.replace(",2.0", ",two"), "damaged"),
    ],
)
def test_a_damaged_folder_is_named(tmp_path, name, spoil, words):
    solve(feeder(1), series(load_0_p_mw=[1, 2])).save(tmp_path)
    (tmp_path / name).write_text(spoil((tmp_path / name).read_text()))
    with pytest.raises(ppr.InputError, match=words):
        ppr.load_plan(tmp_path)


def test_a_failed_save_leaves_the_earlier_result_whole(tmp_path, monkeypatch):
    first = solve(feeder(1))
    first.save(tmp_path)
    real, calls = Path.write_bytes, []

    def full_disk(self, *arguments, **keywords):
        calls.append(self)
        if len(calls) > 5:
            raise OSError("no space")
        return real(self, *arguments, **keywords)

    monkeypatch.setattr(Path, "write_bytes", full_disk)
    with pytest.raises(OSError, match="no space"):
        solve(feeder(2)).save(tmp_path)
    assert_same(ppr.load_plan(tmp_path), first)
    assert not list(tmp_path.glob(".*"))


def with_cell(payload, **table_keys):
    """A net file with an object in a cell of one of its tables."""
    stored = json.loads(pp.to_json(feeder(1)))
    table = json.loads(stored["_object"]["bus"]["_object"])
    table["data"][0][0] = payload
    stored["_object"]["bus"] |= {"_object": json.dumps(table)} | table_keys
    return json.dumps(stored)


MARKER = {"_module": "marker_module", "_class": "Anything", "_object": "{}"}


@pytest.mark.parametrize(
    "make",
    [
        lambda: json.dumps(MARKER),
        lambda: with_cell(MARKER),
        lambda: with_cell(MARKER).replace("_module\\", "\\\\u005fmodule\\"),
        lambda: with_cell(
            {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": json.dumps(MARKER)}
        ),
        lambda: with_cell({"_module": "numpy", "_class": "function", "_object": "load"}),
        lambda: with_cell("a", _object="/some/other/file.json"),
        lambda: with_cell("a", lines=True),
    ],
)
def test_a_net_file_that_names_anything_unusual_is_refused(tmp_path, monkeypatch, make):
    (tmp_path / "marker_module.py").write_text("")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "net.json").write_text(make())
    with pytest.raises(ppr.InputError, match="--trust"):
        read_net(tmp_path / "net.json")
    assert "marker_module" not in sys.modules


def test_workbooks_are_inspected_too_and_pickles_never_load(tmp_path):
    net = feeder(1)
    pp.to_excel(net, tmp_path / "net.xlsx")
    assert read_net(tmp_path / "net.xlsx").load.p_mw[0] == 1
    net.bus["object"] = json.dumps(MARKER)
    pp.to_excel(net, tmp_path / "net.xlsx")
    with pytest.raises(ppr.InputError, match="marker_module"):
        read_net(tmp_path / "net.xlsx")
    (tmp_path / "net.json").write_bytes(pickle.dumps({}))
    with pytest.raises(ppr.InputError, match="pickle"):
        read_net(tmp_path / "net.json", trusted=True)


@pytest.mark.parametrize("make", [pn.mv_oberrhein, pn.example_multivoltage])
def test_ordinary_nets_load(tmp_path, make):
    net = make()
    pp.to_json(net, str(tmp_path / "net.json"))
    assert len(read_net(tmp_path / "net.json").bus) == len(net.bus)
