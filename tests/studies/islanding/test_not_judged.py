"""What a verdict leaves open stands beside it, and is a warning where it probably matters."""

import json

import pandapower as pp
import pytest
from helpers import checked, solve
from nets import one_bus, series

import pp_reserve as ppr

GRID, GEN = {"cp1": 50}, {"max_p_mw": 3, "cp1": 90}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 40, "soc_percent": 50, "wear_cost_per_mwh": 1}


def test_a_quiet_ready_still_says_what_it_left_open(tmp_path):
    result = ppr.islanding_readiness(solve(one_bus(load={}, ext_grid=GRID, gen=GEN), series(load_0_p_mw=[1, 2])))
    result.save(tmp_path)
    assert result.ready
    for text in (
        " ".join(result.not_judged),
        result.summary,
        result._repr_html_(),
        json.loads((tmp_path / "summary.json").read_text())["not_judged"],
    ):
        assert all(words in text for words in ("Frequency", "2 h of profiles repeat", "Unbalanced", "gen 0: sn_mva"))


def unbalanced():
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=GEN)
    pp.create_line_from_parameters(net, 0, pp.create_bus(net, 20), 1, 0.1, 0.1, 0, 1)  # with no zero-sequence data
    pp.create_asymmetric_load(net, 1, p_a_mw=0.3)
    return net


@pytest.mark.parametrize(
    ("net", "profiles", "more", "words"),
    [
        (
            one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=GEN | {"max_p_mw": 0.1}, storage=BATTERY),
            None,
            {},
            "room for 100 kW of the 1000 kW",
        ),
        (
            one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=GEN | {"ramp_up_mw_per_min": 0.2}),
            None,
            {},
            "ramps give 200 kW of the 1000 kW",
        ),
        (
            one_bus(load={}, ext_grid=GRID, gen=GEN),
            series(load_0_p_mw=[1, 2]),
            {"hours": 3},
            "too short to stand for 3 h",
        ),
        (unbalanced(), None, {}, "asymmetric_load 0 load"),
        (
            one_bus(load={"p_mw": 1}, ext_grid=GRID, gen=GEN | {"standby_only": True, "startup_time_min": 30}),
            None,
            {"transition": "interrupted"},
            "dark for up to 30 min",
        ),
    ],
    ids=["step", "ramp", "profile", "phases", "blackout"],
)
def test_what_probably_matters_warns_and_comes_first(net, profiles, more, words):
    plan = solve(net, profiles)
    with pytest.warns(ppr.PlanWarning, match=words):
        result = ppr.islanding_readiness(plan, **more)
    assert result.ready
    assert words in result.not_judged[0]


def test_a_surplus_that_only_the_losses_between_batteries_would_take_is_not_survived():
    battery = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 0.35, "soc_percent": 1.5, "efficiency_percent": 95}
    battery |= {"grid_forming": True, "p_mw": 0}
    net = one_bus(load={"p_mw": 0.1}, sgen={"p_mw": 0.2}, ext_grid={"cp1": 50}, storage=[battery] * 2)
    plan = checked(ppr.evaluate(net, series(load_0_p_mw=[0.1, 0.1])))
    steps = ppr.islanding_readiness(plan, 8, samples=10).steps
    assert steps["verdict"].tolist() == ["not ready"] * 2
    assert steps["limit"].iloc[0].endswith("the storage is full and nothing can absorb the surplus")
    assert ppr.islanding_readiness(plan, 4, samples=10).ready
