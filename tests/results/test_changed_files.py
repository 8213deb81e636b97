"""Loading notices what became of the files, and brings back the warnings of the run."""

import json
from pathlib import Path

import pandapower as pp
import pytest
from helpers import checked, near, solve_one_bus
from nets import one_bus, series
from quick_nets import each_net_is_read_once  # noqa: F401

import pp_reserve as ppr
from pp_reserve.cli import main
from pp_reserve.results.manifest import read_manifest

PRICES = "inputs/ext_grid.buy_price_per_mwh.csv"
PROFILES = series(load_0_p_mw=[1, 2], ext_grid_0_buy_price_per_mwh=[50, 125])


@pytest.fixture(scope="module")
def plan():
    return solve_one_bus(one_bus(load={}, ext_grid={}), PROFILES)


def change(path, edit):
    path.write_bytes(edit(path.read_bytes()))


def test_a_cut_at_any_byte_is_noticed(plan, tmp_path):
    plan.save(tmp_path)
    manifest = read_manifest(tmp_path)
    for name in (PRICES, "load.on.csv", "prices.csv", "costs.csv"):
        whole = (tmp_path / name).read_bytes()
        for size in range(len(whole) + 1):
            (tmp_path / name).write_bytes(whole[:size])
            assert manifest.is_cut(tmp_path, name) == (size < len(whole) - 1), whole[:size]


@pytest.mark.parametrize("lacking", [[], ["ends"], ["ends", "digests"], ["files"]])
def test_a_cut_table_is_refused_whatever_the_summary_has(plan, tmp_path, lacking):
    plan.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    (tmp_path / "summary.json").write_text(json.dumps({key: summary[key] for key in summary if key not in lacking}))
    change(tmp_path / PRICES, lambda content: content[:-4])
    with pytest.raises(ppr.InputError, match=r"buy_price_per_mwh\.csv.*cut short"):
        ppr.load_plan(tmp_path)


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b""])
def test_an_edited_table_opens_with_a_warning(plan, tmp_path, end):
    plan.save(tmp_path)
    change(tmp_path / PRICES, lambda content: content.replace(b"125.0\n", b"12" + end if end else b"13"))
    with pytest.warns(ppr.PlanWarning, match=r"buy_price_per_mwh\.csv changed after saving"):
        loaded = checked(ppr.load_plan(tmp_path))
    assert loaded.cost == near(50 + 2 * (12 if end else 13))
    assert "changed after saving" in loaded._repr_html_()


def test_other_line_ends_are_no_edit_but_a_damaged_summary_is_named(plan, tmp_path):
    plan.save(tmp_path)
    for path in (*tmp_path.rglob("*.csv"), *tmp_path.rglob("*.json")):
        change(path, lambda content: content.replace(b"\n", b"\r\n"))
    (tmp_path / "costs.csv").unlink()
    assert checked(ppr.load_plan(tmp_path)).cost == near(300)
    change(tmp_path / "summary.json", lambda content: content[:50])
    with pytest.warns(ppr.PlanWarning, match=r"summary\.json cannot be read"):
        ppr.load_plan(tmp_path)


def test_the_plan_within_a_dispatch_is_watched_too(plan, tmp_path):
    ppr.dispatch(plan, series(load_0_p_mw=[1, 2]), step="1h").save(tmp_path)
    change(path := tmp_path / "plan" / "ext_grid.p_mw.csv", lambda content: content.replace(b",2.0", b",2.25"))
    with pytest.warns(ppr.PlanWarning, match=r"plan/ext_grid\.p_mw\.csv changed"):
        assert ppr.load_plan(tmp_path).plan["ext_grid", "p_mw"].iat[1, 0] == 2.25
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-1]))
    for folder in (tmp_path, tmp_path / "plan"):
        with pytest.raises(ppr.InputError, match="cut short"):
            ppr.load_plan(folder)


def misspelt():
    return one_bus(load={"p_mw": 1}, ext_grid={"cp1": 10}, gen={"max_p_mw": 1, "cp1": 20, "startup_cots": 5.0})


def test_warnings_are_saved_and_shown_again(tmp_path):
    with pytest.warns(ppr.PlanWarning, match="startup_cots"):
        plan = solve_one_bus(misspelt(), series(load_0_p_mw=[1, 2]))
    ppr.dispatch(plan, series(load_0_p_mw=[1, 2]), step="1h").save(tmp_path)
    loaded = ppr.load_plan(tmp_path)
    assert "startup_cots" in loaded._repr_html_()
    loaded.plan.save(tmp_path)
    assert "startup_cots" in ppr.load_plan(tmp_path)._repr_html_()


@pytest.mark.slow
def test_each_scenario_has_the_warnings_of_the_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(misspelt(), "net.json")
    text = 'format_version = 1\nnet = "net.json"\n[options]\nnetwork = "none"  # PLACEHOLDER\n[stochastic]\n'
    for mw in (1, 2):
        series(load_0_p_mw=[mw, mw]).to_csv(f"{mw}.csv")
        text += f'[[scenarios.given]]\nfile = "{mw}.csv"\n'
    Path("study.toml").write_text(text)
    assert main(["run", "."]) == 0
    shown = ppr.load_plan("out/scenario_1")._repr_html_()
    assert "startup_cots" in shown and "PLACEHOLDER" in shown
