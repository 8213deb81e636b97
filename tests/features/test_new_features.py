"""The folders in examples/ are plugged in as docs/contributing.md says, and every study then knows of them."""

import shutil
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, problems, solve, solve_one_bus
from nets import add, one_bus, series

import pp_reserve as ppr
from pp_reserve import features

EXAMPLES, ROOT = Path(__file__).parent / "examples", Path(__file__).parents[2]
DAILY = "max_discharge_mwh_per_day"
BATTERY = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 12, "soc_percent": 50, "grid_forming": True}
# Two days in steps of 6 h. Without a limit, the battery would serve every dear step in full, with 12 MWh a day.
PRICES = [10, 100, 10, 90] * 2
DAYS = series("6h", ext_grid_0_buy_price_per_mwh=PRICES)
WITHOUT_BATTERY = 6 * sum(PRICES)


@pytest.fixture(autouse=True)
def plugged_in(monkeypatch):
    monkeypatch.setattr(features, "__path__", [*features.__path__, str(EXAMPLES)])
    monkeypatch.setattr(features, "FEATURES", [*features.FEATURES, "daily_discharge", "island_discharge"])


def site(**battery):
    return one_bus(load={"p_mw": 1}, ext_grid={"min_p_mw": 0}, storage=BATTERY | battery)


def discharged_mwh(plan, step_h=6):
    return (-plan["storage", "p_mw"][0].to_numpy()).clip(0).reshape(2, -1).sum(axis=1) * step_h


def test_a_schedule_holds_the_constraint_and_a_net_without_the_column_is_free():
    assert discharged_mwh(solve_one_bus(site(), DAYS)).min() > 4
    plan = solve(site(**{DAILY: 4}), DAYS)
    assert discharged_mwh(plan) == near([4, 4])
    assert plan.cost == near(WITHOUT_BATTERY - 2 * 4 * (100 - 10))
    assert DAILY not in str(plan)


@pytest.mark.parametrize(
    "profiles", [DAYS, DAYS.reset_index(drop=True), DAYS.tz_localize("Asia/Tokyo")], ids=["dated", "numbered", "zoned"]
)
def test_a_window_counts_what_earlier_ones_used_of_the_day(profiles):
    plan = solve_one_bus(site(**{DAILY: 4}), profiles, step="6h", horizon="12h")
    assert discharged_mwh(plan) == near([4, 4])


def test_each_scenario_holds_it():
    found = ppr.schedule_stochastic(site(**{DAILY: 4}), DAYS, [series("6h", load_0_p_mw=[mw] * 8) for mw in (1, 2)])
    assert [discharged_mwh(checked(plan)).tolist() for plan in found.plans] == [near([4, 4])] * 2


def test_the_checker_finds_a_plan_that_breaks_it_also_after_saving(tmp_path):
    solve_one_bus(site(**{DAILY: 4}), DAYS).save(tmp_path / "plan")
    plan = checked(ppr.load_plan(tmp_path / "plan"))
    plan["storage", "p_mw"].iloc[3, 0] -= 0.25
    broken = plan.check().query("rule == 'daily_discharge'")
    assert broken[["time", "element"]].values.tolist() == [[DAYS.index[3], "storage.0"]]
    assert broken["amount"].item() == near(1.5)
    assert f"raise its {DAILY}" in str(plan)


@pytest.mark.parametrize("battery", [{"final_soc_percent": 25}, {"controllable": False, "p_mw": -0.5}])
def test_it_is_named_where_it_leaves_no_plan(battery):
    net = one_bus(load={"p_mw": 1}, storage=BATTERY | {DAILY: 1} | battery, ext_grid={"cp1": 50})
    with pytest.raises(ppr.InfeasibleError, match=DAILY):
        ppr.schedule(net, series(load_0_p_mw=[1] * 4), network="none")


def test_a_sizing_gives_each_unit_its_own_limit():
    """A unit saves 90 on each of its 2 MWh a day. The third fills the dearest step, and a fourth would save 80."""
    net = one_bus(load={"p_mw": 1}, ext_grid={"min_p_mw": 0})
    yearly = 365 * 2 * 85
    battery = ppr.Candidate("battery", 0, unit_mw=1, unit_mwh=12, capital=yearly, max_units=6, columns={DAILY: 2})
    design = ppr.size(net, DAYS, [battery], years=1, interest=0, network="none")
    assert design.net.storage[DAILY].tolist() == [6]


def test_what_is_not_held_to_it_says_so():
    plan = solve(site(**{DAILY: 4}), DAYS, reserve=ppr.FixedReserve(0.1))
    assert f"Whether {DAILY} would hold with reserve deployed" in str(plan)
    assert any(DAILY in text for text in ppr.islanding_readiness(plan, 1, 1, search_hours=1).not_judged)
    with pytest.warns(ppr.PlanWarning, match="daily_discharge is missed"), pytest.warns(match=f"not held to {DAILY}"):
        ran = ppr.dispatch(plan, series("3h", load_0_p_mw=[1.5] * 16))
    assert discharged_mwh(ran, 3).max() > 4.01


def test_its_column_is_read_like_any_other(tmp_path):
    assert "-1 is out of range" in str(problems(site(**{DAILY: -1}), DAYS))
    assert "cannot vary in time" in str(problems(site(), DAYS.assign(**{f"storage.0.{DAILY}": 1.0})))
    with pytest.warns(ppr.PlanWarning, match=f"Is '{DAILY}' meant"):
        solve_one_bus(site(max_discharge_mwh_per_dya=4), DAYS)
    (net := site()).load[DAILY] = 4
    with pytest.warns(ppr.PlanWarning, match="read only on storage"):
        solve_one_bus(net, DAYS)
    pp.to_json(site(), str(tmp_path / "net.json"))
    DAYS.to_csv(tmp_path / "prices.csv", index_label="time")
    text = "format_version = 1\n"
    text += f'net = "net.json"\n[[profiles]]\nfile = "prices.csv"\n[elements.storage]\n{DAILY} = 4\n'
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    study = ppr.load_study(tmp_path)
    assert discharged_mwh(solve_one_bus(study.net, study.profiles)) == near([4, 4])


def judged(plan, transition="interrupted"):
    return ppr.islanding_readiness(plan, 1, 1, search_hours=1, transition=transition)


@pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")
@pytest.mark.slow
def test_every_study_sees_a_new_criterion():
    battery = BATTERY | {"min_p_mw": -2, "max_p_mw": 2}
    net, profiles = one_bus(load={"p_mw": 1}, ext_grid={"cp1": 50}, storage=battery), series(load_0_p_mw=[1, 1])
    assert judged(solve(net, profiles), "seamless").ready
    net.storage["max_island_discharge_mw"] = 0.5
    found = judged(plan := solve(net, profiles))
    assert found.steps["limit"].str.endswith("storage 0 gives too much").all()
    assert found.steps["discharge_mw"].tolist() == near([1, 1])
    assert ppr.resilience(plan, 1).survival[1] == 0
    assert any("critical_share to 50 %" in change for change in found.remedies().query("ready")["change"])
    pv = ppr.Candidate("pv", 0, unit_mw=1, capital=1e9, profile=0 * profiles["load.0.p_mw"])
    design = ppr.size(net, profiles, [pv], reserve=ppr.RideThrough(1))
    assert not design.ok and "storage 0 gives too much" in design.failures[0]
    add(net, "gen", cp1=99, min_p_mw=0, max_p_mw=0.6, controllable=True)
    assert judged(solve(net, profiles), "seamless").ready


@pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")
def test_a_features_profile_follows_the_steps_of_an_island():
    profiles = series(ext_grid_0_buy_price_per_mwh=[50] * 5, storage_0_max_island_discharge_mw=[2, 2, 2, 0.5, 2])
    ready = judged(solve(site(), profiles)).steps["ready"]
    # An hour's outage that begins within the step before runs into it.
    assert np.flatnonzero(~ready).tolist() == [2, 3]


def test_a_module_without_hooks_is_refused(tmp_path, monkeypatch):
    (tmp_path / "forgetful").mkdir()
    (tmp_path / "forgetful" / "check.py").write_text("HOOK = None", encoding="utf-8")
    monkeypatch.setattr(features, "__path__", [*features.__path__, str(tmp_path)])
    monkeypatch.setattr(features, "FEATURES", ["forgetful"])
    with pytest.raises(TypeError, match=r"forgetful\.check is not joined.*HOOKS = CheckHooks"):
        ppr.schedule(site(), DAYS)


def test_every_folder_is_listed_and_says_what_it_is():
    folders = {path.parent.name for path in Path(features.__file__).parent.glob("*/*.py")}
    assert folders <= set(features.FEATURES)
    assert all(import_module(f"pp_reserve.features.{name}").__doc__ for name in folders)


@pytest.mark.slow
def test_the_checker_loads_no_model():
    """The contracts cannot see what the list loads."""
    code = "import sys, pp_reserve.check.plan, pp_reserve.check.hooks as own; own.check_hooks(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    ours = [name.split(".") for name in loaded.split() if name.startswith("pp_reserve.")]
    assert ["pp_reserve", "features", "gas", "check"] in ours
    assert [name for name in ours if {"model", "solver"} & set(name)] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "line", "contract"),
    [
        ("features/daily_discharge/check.py", "from . import model", "No check sees the model, directly or not"),
        (
            "features/daily_discharge/data.py",
            "import pp_reserve.model.weights",
            "No check sees the model, directly or not",
        ),
        ("check/devices.py", "import pp_reserve.features.gas.model", "No check sees the model, directly or not"),
        ("features/daily_discharge/read.py", "import pp_reserve.report.style", "Imports point one way"),
        ("features/daily_discharge/helpers.py", "", "Imports point one way"),
        ("features/gas/read/supply.py", "import pp_reserve.adapters.net_files.read", "packages or within one"),
        ("check/devices.py", "import pp_reserve.features.gas.data", "Only these parts of the core name a feature"),
        ("features/daily_discharge/check.py", "", None),
    ],
)
def test_the_contracts_hold_for_features(tmp_path, module, line, contract):
    pytest.importorskip("importlinter")
    shutil.copytree(ROOT / "pp_reserve", tmp_path / "pp_reserve", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(EXAMPLES, tmp_path / "pp_reserve" / "features", dirs_exist_ok=True)
    (tmp_path / "tests").mkdir()
    for name in ("pyproject.toml", "tests/import_contracts.py"):
        shutil.copy(ROOT / name, tmp_path / name)
    with (tmp_path / "pp_reserve" / module).open("a", encoding="utf-8") as file:
        file.write(line + "\n")
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert f"{contract} BROKEN" in done.stdout if contract else done.returncode == 0, done.stdout
