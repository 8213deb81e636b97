"""Products and a history of forecast errors in a study file."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, solve_one_bus
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main

HEAD = """format_version = 1
net = "net.json"
day = "2026-06-01"
[[profiles]]
file = "plan.csv"
[options]
network = "none"
"""
PRODUCT = '[[options.products]]\nname = "mFRR"\ndirection = "up"\n'
RULE = '[[options.reserve]]\nrule = "ChanceReserve"\nprobability = 0.8\n'
ERRORS = """errors.forecast = [{ file = "then.csv" }]
errors.actual = [{ file = "early.csv" }, { file = "late.csv" }]
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    unit = {"cp1": 80, "min_p_mw": 0, "max_p_mw": 3, "controllable": True, "reserve_up_price_per_mwh": 1}
    pp.to_json(one_bus(load={}, gen=unit, ext_grid={"cp1": 50, "max_p_mw": 2}), "net.json")
    series("12h", load_0_p_mw=[3] * 4).to_csv("plan.csv", index_label="time")
    times = pd.date_range("2026-05-31", periods=6, freq="12h")
    pd.DataFrame({"Up [EUR/MW]": [0, 0, 40, 80, 0, 0], "Down": 1}, times).to_csv("prices.csv", index_label="time")
    then = series(start="2025-01-01", load_0_p_mw=[3] * 240)
    actual = then + np.resize([0.5, -0.25], (240, 1))
    actual.iloc[7] = np.nan
    for name, frame in (("then", then), ("early", actual.iloc[:100].drop(actual.index[20:23])), ("late", actual[110:])):
        frame.to_csv(f"{name}.csv", index_label="time")

    def write(text):
        (tmp_path / "study.toml").write_text(HEAD + text, encoding="utf-8")
        return "study.toml"

    return write


@pytest.mark.parametrize(
    ("price", "revenue"), [("10", 480), ('{ file = "prices.csv", column = "Up [EUR/MW]", scale = 0.25 }', 720)]
)
def test_a_price_is_a_number_or_a_column_of_a_file(study, price, revenue):
    plan = checked(ppr.load_study(study(f"{PRODUCT}price = {price}\n")).run())
    assert plan.costs["products"] == near(-revenue, 1e-2)


def test_a_history_may_have_gaps_and_lie_outside_the_span(study, capsys):
    plan = checked(ppr.load_study(study(2 * (RULE + ERRORS))).run())
    assert plan["gen", "reserve_up_mw"][0].tolist() == near([0.5, 0.5])
    assert main(["check", "study.toml"]) == 0
    assert "for gaps: 14 steps" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PRODUCT, "price: ReserveProduct needs it"),
        (PRODUCT + 'price = { file = "prices.csv" }', "Set column to one of"),
        (PRODUCT + 'price = { file = "prices.csv", colum = "Down" }', "options.products.0.price.colum"),
        (PRODUCT + "price = 1\nblocks = 4", "'block'"),
        ('products = "FCR"', r"Write it as \[\[options.products\]\]"),
        (RULE + 'errors = { forecast = [{ file = "then.csv" }] }', "it has no actual"),
        (RULE + 'errors = { forecast = "then.csv", actual = "late.csv" }', "wrong kind"),
        (RULE + ERRORS.replace("late", "early"), "another file gives its value at 2025-01-01"),
        (RULE + ERRORS.replace("late", "absent"), "absent.csv"),
    ],
)
def test_faults_name_their_place(study, text, words):
    with pytest.raises(ppr.InputError, match=words):
        ppr.load_study(study(text)).check()


@pytest.mark.parametrize(("day", "hours"), [("2026-03-29", 3), ("2026-10-25", 5)])
def test_prices_by_block_run_through_a_clock_change(tmp_path, day, hours):
    starts = pd.date_range(day, periods=3, freq="4h").tz_localize("Europe/Berlin")
    price, path = pd.Series([10.0, 20, 30], starts.rename("time"), name="price"), tmp_path / "prices.csv"
    price.to_csv(path)
    read = ppr.read_series(path, tz="Europe/Berlin")
    assert read.tolist() == [10] * hours + [20] * 4 + [30] * 4
    net = one_bus(load={}, gen={"cp1": 80, "min_p_mw": 0, "max_p_mw": 1}, ext_grid={"cp1": 50})
    profiles = series(start=day, tz="Europe/Berlin", load_0_p_mw=[1] * len(read))
    plan = solve_one_bus(net, profiles, products=ppr.ReserveProduct("mFRR", price, "up", block="4h"))
    assert plan.costs["products"] == near(-read.sum())
    with pytest.raises(ppr.InputError, match="energy cannot be held"):
        ppr.read_profiles(path, columns={"price": "load.0.p_mw"}, unit="kWh", tz="Europe/Berlin")
