"""Results side by side, and the study files and commands of a backtest and a comparison."""

import json

import pandapower as pp
import pandas as pd
import pytest
from helpers import near, page, solve_one_bus
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main

DIESEL = {"cp1": 100, "min_p_mw": 1, "max_p_mw": 5, "controllable": True}
FORECAST = series("6h", load_0_p_mw=[3] * 8)
ACTUALS = series("6h", load_0_p_mw=[3, 4, 3, 3, 3, 3, 3, 3])
HEAD = 'format_version = 1\nnet = "net.json"\n[[profiles]]\nfile = "forecast.csv"\n[options]\nnetwork = "none"\n'
BACKTEST = '[backtest]\ninterpolate = false\n[[backtest.actuals]]\nfile = "actuals.csv"\n'


def site():
    return one_bus(load={"forecast_error": 0.1}, gen=DIESEL)


@pytest.fixture(scope="module")
def plan():
    return solve_one_bus(site(), FORECAST)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(site(), "net.json")
    FORECAST.to_csv("forecast.csv", index_label="time")
    ACTUALS.to_csv("actuals.csv", index_label="time")

    def write(text, name="study.toml"):
        (tmp_path / name).write_text(HEAD + text, encoding="utf-8")
        return name

    return write


def test_results_of_any_kind_give_their_own_figures(plan):
    results = {
        "plan": plan,
        "run": ppr.dispatch(plan, ACTUALS),
        "days": ppr.backtest(site(), FORECAST, ACTUALS, network="none"),
        "island": ppr.islanding_readiness(plan, hours=6),
    }
    found = ppr.compare(results)
    table = found.table
    assert table.index.tolist() == list(results)
    assert table.at["plan", "cost"] == near(14400, 1e-2)
    assert table["money_cost"].dropna().to_dict() == near({"run": 15000, "days": 15000}, 1e-2)
    assert table["ready_share"].dropna().to_dict() == {"island": results["island"].steps["ready"].mean()}
    assert list(found.plot("money_cost").data[0].x) == [None, 15000, 15000, None]
    assert "14,400" in str(found)


def test_names_stay_text(plan, tmp_path):
    names = ["<script>alert(1)</script>", "=1+1", "%{x}"]
    found = ppr.compare(dict.fromkeys(names, plan))
    assert names[0] not in page(found) + found._repr_html_()
    assert "&lt;script&gt;alert(1)" in found._repr_html_()
    assert found.plot().data[0].y == ("%&#123;x}", "=1+1", "&lt;script&gt;alert(1)&lt;/script&gt;")
    found.save(tmp_path)
    assert pd.read_csv(tmp_path / "comparison.csv")["result"].tolist() == [names[0], "'=1+1", "%{x}"]


def test_a_figure_that_a_user_named_stays_text():
    found = ppr.Comparison({"a": {"ok": True, "units.<b>PV": 1}, "b": {"ok": True, "units.<b>PV": 2}})
    assert "<b>PV" not in page(found)
    assert found.plot().layout.annotations[0].text == "units.&lt;b&gt;PV"


def test_what_cannot_be_compared_is_refused(plan, tmp_path):
    ppr.compare({"a": plan}).save(tmp_path / "compared")
    (tmp_path / "summary.json").write_text("{")
    for given, words in (
        ([plan], "by name"),
        ({}, "there are none"),
        ({"a": plan.costs}, "results, a: got a Series"),
        ({1: plan, "1": plan}, "two have this name"),
        ({"a": tmp_path}, "damaged"),
        ({"a": tmp_path / "compared"}, "figures of one result"),
    ):
        with pytest.raises(ppr.InputError, match=words):
            ppr.compare(given)


def test_the_command_compares_saved_results_and_studies(plan, study, tmp_path, capsys):
    plan.save("saved")
    hopeless = study("[elements.gen]\nmax_p_mw = 2.0\n", "hopeless.toml")
    assert main(["compare", "saved", study(BACKTEST), hopeless, "-o", "both", "--json"]) == 3
    said = json.loads(capsys.readouterr().out)["results"]
    assert (said["saved"]["cost"], said["study.toml"]["money_cost"]) == near((14400, 15000), 1e-2)
    assert [own["ok"] for own in said.values()] == [True, True, False]
    assert "hopeless.toml: " in (tmp_path / "both" / "report.html").read_text(encoding="utf-8")
    assert main(["compare", "saved", "study.toml", "-o", "saved/"]) == main(["compare", "saved"]) == 2
    assert ppr.load_plan("saved").cost == plan.cost


def test_a_study_backtests_and_keeps_its_days(study, tmp_path, capsys):
    assert main(["check", study(BACKTEST)]) == main(["run", "study.toml"]) == main(["run", "study.toml"]) == 0
    assert "Backtest of 2 days" in capsys.readouterr().out
    assert pd.read_csv("out/backtest.csv")["money_cost"].tolist() == near([7800, 7200], 1e-2)
    assert len(list((tmp_path / "out" / "days").glob("*.json"))) == 2
    table = ppr.sweep("study.toml", {"day": ["2026-06-01", "2026-06-02"]}, workers=1)
    assert table["money_cost"].tolist() == near([7800, 7200], 1e-2)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[backtest]\n", "it has no actuals"),
        (BACKTEST + "[readiness]\n", "cannot run together with backtest"),
        (BACKTEST + 'end = "2026-06-02"\n', "Cut both to the same span"),
        (BACKTEST.replace("interpolate = false", "adjustments = 0"), "adjustments"),
    ],
)
def test_the_check_finds_the_faults_of_a_backtest(study, text, words):
    with pytest.raises(ppr.InputError, match=words):
        ppr.load_study(study(text)).check()
