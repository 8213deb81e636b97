"""A user's own reserve rule: its conditions, its slips, and its way through files."""

import math
from dataclasses import dataclass, field
from importlib.metadata import EntryPoint

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, problems, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.cli import main
from pp_reserve.system.rules import rule as registry
from pp_reserve.system.stored import from_record

PROFILES = series(load_0_p_mw=[4, 6], sgen_0_p_mw=[1, 3])


@dataclass(frozen=True)
class SunShare(ppr.ReserveRule):
    share: float
    by_hour: dict = field(default_factory=dict)
    most_mw: float = math.inf

    def conditions(self, outlook):
        return outlook.require(np.minimum(self.share * outlook.renewable_mw, self.most_mw))

    def words(self, power):
        return f"<sun> cover of {power(self.share)} for each MW"


@dataclass(frozen=True)
class Asking(ppr.ReserveRule):
    ask: object
    covers_islanding: bool = False

    def conditions(self, outlook):
        return self.ask(outlook)


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", dict(registry.known_rules()))


def plant():
    unit = {"max_p_mw": 9, "reserve_up_price_per_mwh": 2, "reserve_down_price_per_mwh": 1}
    return one_bus(load={}, sgen={}, gen=[unit | {"cp1": 10}, unit | {"cp1": 20, "reserve_up_price_per_mwh": 3}])


def held(plan, side="up"):
    return plan["gen", f"reserve_{side}_mw"].sum(axis=1).tolist()


@pytest.mark.parametrize(
    ("ask", "up_mw"),
    [
        (lambda outlook: outlook.require(0.5 * outlook.renewable_mw), [0.5, 1.5]),
        (lambda outlook: outlook.require(outlook.forecast_mw("load", 0) - outlook.forecast_mw("sgen", [0])), [3, 3]),
        (lambda outlook: outlook.require([1, 2]) + outlook.require(1.5), [1.5, 2]),
        (lambda outlook: outlook.require(pd.Series([2, 1], PROFILES.index[::-1])), [1, 2]),
        (lambda outlook: outlook.require([np.nan, 2], where=outlook.hour >= 1), [0, 2]),
        (lambda outlook: outlook.require(0.25, outages=["gen.0"], where=[False, True]), [0, 3.25]),
        (lambda outlook: outlook.require(0.25, outages=["gen.0"]), [3.25, 3.25]),
    ],
)
@pytest.mark.parametrize("horizon", [None, "2h"])
def test_conditions_by_hand(ask, up_mw, horizon):
    plan = solve_one_bus(plant(), PROFILES, reserve=Asking(ask), horizon=horizon)
    assert (held(plan), held(plan, "down")) == (near(up_mw), near([0, 0]))
    plan["gen", "reserve_up_mw"].iloc[1] *= 0.5
    assert (set(plan.check()["rule"]), plan.check()["amount"].max()) == ({"reserve_up"}, near(up_mw[1] / 2))


def test_a_series_by_time_follows_rolling_windows():
    rule = Asking(lambda outlook: outlook.require(down_mw=pd.Series([1, 2], PROFILES.index)))
    assert held(solve_one_bus(plant(), PROFILES, reserve=rule, horizon="1h"), "down") == near([1, 2])


def test_a_condition_on_the_islands_brings_their_network_in():
    net = feeder(1)
    net.ext_grid["buy_price_per_mwh"] = 10.0
    add(net, "gen", 1, max_p_mw=3, min_q_mvar=-1, max_q_mvar=1, cp1=50, reserve_up_price_per_mwh=1)
    plan = solve(net, reserve=Asking(lambda outlook: outlook.islands.require(0.5), covers_islanding=True))
    assert held(plan) == near([0.5 + values(plan, "ext_grid")[0]])
    assert ("island", "p_mw") in plan


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda outlook: None, "returned None"),
        (lambda outlook: outlook.require("half" * outlook.load_mw), "conditions raised"),
        (lambda outlook: outlook.require(pd.DataFrame(1, outlook.times, [0, 5])), "one column for each zone"),
        (lambda outlook: [outlook.require(1)], "returned"),
        (lambda outlook: outlook.require([1, 2, 3]), "has the shape (3,)"),
        (lambda outlook: outlook.require([1, np.nan]), "NaN or infinite at"),
        (lambda outlook: outlook.require(pd.Series([1, 2])), "one value for each step"),
        (lambda outlook: outlook.require(1, outages=["gen.7"]), "'gen.7' is no gen"),
        (lambda outlook: outlook.require(outlook.forecast_mw("load", 5)), "load.5 is not in the net"),
        (lambda outlook: outlook.require(outlook.forecast_mw("gen", 0)), "has no forecast"),
        (lambda outlook: outlook.islands.require(1), "covers_islanding = True"),
        (lambda outlook: outlook.islands.require(1, outages=True), "on top of islanding"),
    ],
)
def test_a_slip_is_refused_by_the_rules_name(ask, words):
    text = str(problems(plant(), PROFILES, reserve=Asking(ask), network="none"))
    assert words in text
    assert "Asking" in text


def test_sizing_follows_a_condition_that_grows_with_what_is_built():
    """A unit of PV saves 10 an hour and costs 8. Reserve costs 2 for each MW, so it pays up to a share of 1."""
    profiles = series(load_0_p_mw=[4, 4], sgen_0_p_mw=[0, 0])
    pv = ppr.Candidate("pv", 0, 1, upkeep=8 * 8760, max_units=3, profile=pd.Series(1.0, profiles.index))
    for share, units, hourly in ((0.5, 3, 10 + 24 + 3), (1.5, 0, 40)):
        result = ppr.size(plant(), profiles, [pv], reserve=SunShare(share), network="none")
        checked(result.plan)
        assert (result.units["pv"], result.cost / 8760, result.operated_cost / 8760) == near((units, hourly, hourly))


def test_a_rule_that_levels_off_does_not_drive_sizing_to_the_largest_design():
    """The reserve of 2 MW for each MW of PV is capped at 30. The units can hold 2 + 1 for each MW built."""
    profiles = series(load_0_p_mw=[16, 16], sgen_0_p_mw=[0, 0])
    pv = ppr.Candidate("pv", 0, 1, upkeep=8760, max_units=16, profile=pd.Series(1.0, profiles.index))
    with pytest.warns(ppr.PlanWarning, match="levels off"):
        result = ppr.size(plant(), profiles, [pv], reserve=SunShare(2, most_mw=30), network="none")
    checked(result.plan)
    assert result.units["pv"] == 2


def test_amounts_go_to_the_zones_by_their_labels():
    net = plant()
    net.gen.loc[1, "bus"] = net.load.loc[0, "bus"] = pp.create_bus(net, 20)
    add(net, "load", p_mw=4)
    rule = Asking(lambda outlook: outlook.require(pd.DataFrame({1: 3.0, 0: 1.0}, outlook.times)))
    assert solve_one_bus(net, PROFILES, reserve=rule)["gen", "reserve_up_mw"].iloc[0].tolist() == near([1, 3])


def test_a_margin_after_outages_is_held_where_no_unit_can_trip():
    net = one_bus(load={"p_mw": 1}, ext_grid={"cp1": 10, "reserve_up_price_per_mwh": 1})
    plan = solve_one_bus(net, reserve=Asking(lambda outlook: outlook.require(2, outages=True)))
    assert values(plan, "ext_grid", "reserve_up_mw") == near([2])


def test_a_later_built_in_rule_does_not_displace_a_users(tmp_path):
    registry.known_rules()["SunShare"] = ppr.FixedReserve
    solve_one_bus(plant(), PROFILES, reserve=ppr.register_rule(SunShare)(0.5)).save(tmp_path)
    assert ppr.load_plan(tmp_path)._options.reserve == (SunShare(0.5),)
    assert from_record({"rule": "SunShare", "share": 1}) == SunShare(1)
    assert from_record({"rule": "SunShare"}, is_saved=True) == ppr.FixedReserve()
    del registry.known_rules()["own.SunShare"]
    with pytest.raises(ppr.InputError, match="'SunShare' is not known"):
        ppr.load_plan(tmp_path)


def test_an_attribute_that_is_no_field_is_not_lost_in_saving(tmp_path):
    @ppr.register_rule
    class More(SunShare):
        def __init__(self, extra_mw=0.0, **fields):
            super().__init__(**fields)
            self.extra_mw = extra_mw

    with pytest.raises(ppr.InputError, match="extra_mw"):
        solve_one_bus(plant(), PROFILES, reserve=More(2.0, share=0.5)).save(tmp_path)


def test_it_is_saved_and_loaded_where_it_is_registered(tmp_path):
    plan = solve_one_bus(plant(), PROFILES, reserve=SunShare(0.5, {"noon": [1, 2]}))
    assert "&lt;sun&gt; cover of 0.5 MW for each MW" in plan._repr_html_()
    with pytest.raises(ppr.InputError, match="register_rule"):
        plan.save(tmp_path)
    assert not list(tmp_path.iterdir())
    ppr.register_rule(SunShare)
    plan.save(tmp_path)
    loaded = checked(ppr.load_plan(tmp_path))
    assert loaded._options.reserve == (SunShare(0.5, {"noon": [1, 2]}),)
    del registry.known_rules()["own.SunShare"]
    with pytest.raises(ppr.InputError, match=r"'SunShare' is not known.*import the module"):
        ppr.load_plan(tmp_path)


@pytest.mark.parametrize("value", [{3: 1.0}, np.ones(2), math.nan, pd.Timedelta("1h")])
def test_a_field_that_would_come_back_changed_is_not_saved(tmp_path, value):
    plan = solve_one_bus(plant(), PROFILES, reserve=ppr.register_rule(SunShare)(0.5, value))
    with pytest.raises(ppr.InputError, match="by_hour"):
        plan.save(tmp_path)


def test_a_name_is_registered_once():
    with pytest.raises(ppr.InputError, match="'FixedReserve' is taken"):
        ppr.register_rule(dataclass(frozen=True)(type("Mine", (SunShare,), {"stored_name": "FixedReserve"})))
    with pytest.raises(ppr.InputError, match="no rule with dataclass fields"):
        ppr.register_rule(dict)


def test_the_command_finds_it_by_an_entry_point(tmp_path, monkeypatch, capsys):
    arguments = ["check", "decc", "--set", 'reserve=[{rule="SunShare", share=0.1}]']
    assert main(arguments) == 2
    offered = EntryPoint("SunShare", f"{__name__}:SunShare", registry.ENTRY_POINTS)
    monkeypatch.setattr(registry, "entry_points", lambda group, name: [offered] * (name == offered.name))
    assert main(arguments) == 0


@pytest.mark.slow
def test_a_sweeps_workers_know_a_rule_of_a_notebook():
    @ppr.register_rule
    @dataclass(frozen=True)
    class Local(ppr.ReserveRule):
        up_mw: float

        def conditions(self, outlook):
            return outlook.require(self.up_mw)

    rules = [[{"rule": "Local", "up_mw": 0.03}], [{"rule": "FixedReserve", "up_mw": 0.03}]]
    table = ppr.sweep("decc", {"reserve": rules, "network": ["none"], "readiness": [None]}, workers=2)
    assert table["ok"].all(), table["reason"]
    assert table["cost"][0] == pytest.approx(table["cost"][1], rel=2e-4)
