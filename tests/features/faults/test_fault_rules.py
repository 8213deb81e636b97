"""The rules and the criteria for faults and starts, and that the studies agree on them."""

import re
import warnings

import numpy as np
import pandapower as pp
import pytest
from fault_nets import battery, genset, line, motor, relay, site, transformer, two_gensets
from helpers import places, problems, solve, solve_missing
from nets import series

import pp_reserve as ppr
from pp_reserve.cli import main

DAY = series(load_0_p_mw=[0.02, 0.03, 0.025])


def limit(plan, **options):
    return ppr.islanding_readiness(plan, samples=10, **options).steps["limit"].iloc[0]


@pytest.mark.parametrize("network", ["none", "ac"])
def test_the_rule_runs_the_second_genset(network):
    net, ride = two_gensets(), ppr.RideThrough(1)
    one = solve(net, DAY, reserve=ride)
    for cause in (limit(one), ppr.fault_clearing(one).steps["cause"].iloc[0]):
        assert cause.startswith("fuse F3 takes 19 s at 433 A")
        assert cause.endswith("diesel 1 stops after 10 s; run diesel 2, or use 63 A")
    both = solve(net, DAY, reserve=[ride, ppr.FaultClearing()], network=network)
    assert both["gen", "on"].all(axis=None)
    assert both.cost == pytest.approx(one.cost + 3 * 2, rel=1e-2)
    assert ppr.fault_clearing(both).ok
    assert ppr.islanding_readiness(both, 3, samples=10).ready


def test_the_checker_finds_a_source_that_is_off():
    net = two_gensets()
    motor(net, 0, 15)
    plan = solve(net, DAY, reserve=[ppr.FaultClearing(), ppr.MotorStarts()], network="none")
    assert ppr.motor_starts(plan).ok
    plan["gen", "on"].iloc[1, 1] = False
    broken = plan.check().set_index("rule")["time"]
    assert broken[["fault_clearing", "motor_start"]].tolist() == [plan.times[1]] * 2


def test_a_rule_that_cannot_be_met_is_missed():
    solve_missing(["fault_clearing"], two_gensets(400), DAY, reserve=ppr.FaultClearing(), network="none")


def test_the_rule_needs_its_data():
    net = two_gensets()
    net.gen["k"] = np.nan
    assert places(problems(net, reserve=ppr.FaultClearing())) == {("gen", "k", 0), ("gen", "k", 1)}
    net.gen["typical_faults"] = "pmg genset"
    assert solve(net, reserve=ppr.FaultClearing(), network="none")["gen", "on"].all(axis=None)


def test_the_fewest_of_many_units_run():
    """Each gives 108 A, and the fuse needs 563 A to melt in 5 s, so six must run."""
    net = site(0.4, 0.4)
    for number in range(8):
        genset(net, 0, 0.025, committable=True, cp0=1 + number / 100)
    line(net, 0, 1, 0.02, amperes=100)
    pp.create_load(net, 1, 0.01)
    curve = net.characteristic.at[0, "object"]
    needed = next(count for count in range(2, 9) if curve(108.25 * count) <= 5)
    plan = ppr.schedule(net, reserve=ppr.FaultClearing(), network="none")
    assert plan.ok
    assert plan["gen", "on"].iloc[0].tolist() == [number < needed for number in range(8)]


def test_the_rule_keeps_a_battery_charged():
    net = site(0.4, 0.4)
    genset(net, 0, 0.1)
    battery(net, 0, 0.3, max_e_mwh=0.04, final_soc_percent=50)
    line(net, 0, 1, 0.02, amperes=100)
    pp.create_load(net, 1, 0.03)
    net.storage["fault_time_s"] = 5.0
    prices = series(ext_grid_0_buy_price_per_mwh=[150, 20, 60])
    assert not ppr.fault_clearing(solve(net, prices, network="none")).ok
    plan = solve(net, prices, reserve=ppr.FaultClearing(), network="none")
    assert ppr.fault_clearing(plan).ok
    assert ppr.islanding_readiness(plan, 2, samples=10).ready


def test_an_island_run_does_not_count_on_an_empty_battery():
    """It is empty from the end of the third step on, and the genset alone does not melt the fuse."""
    net = site(0.4, 0.4)
    genset(net, 0, 0.1, max_p_mw=0.02)
    battery(net, 0, 0.3, max_e_mwh=0.02, fault_time_s=5.0)
    line(net, 0, 1, 0.02, amperes=100)
    pp.create_load(net, 1, 0.03)
    plan = ppr.evaluate(net, series(load_0_p_mw=[0.01] * 6, storage_0_p_mw=[0, 0, -0.01, 0, 0, 0]))
    with pytest.warns(ppr.PlanWarning, match="unproven"):
        steps = ppr.islanding_readiness(plan, 1, samples=10, transition="interrupted").steps
    assert steps["ready"].tolist() == [True, True, False, False, False, False]
    assert "fuse" in steps["limit"].iloc[-1] and "keep storage 0 charged" in steps["limit"].iloc[-1]
    assert "keep storage 0 charged" in ppr.fault_clearing(plan).steps["cause"].iloc[-1]


def test_a_motor_that_a_standby_set_cannot_start_is_the_cause_beside_an_empty_battery():
    net = site(0.4)
    genset(net, 0, 0.1, standby_only=True, startup_time_min=1.0)
    battery(net, 0, 0.5, soc_percent=0)
    motor(net, 0, 30)
    with pytest.warns(ppr.PlanWarning, match="unproven"):
        steps = ppr.islanding_readiness(solve(net), 1, samples=10, transition="interrupted").steps
    assert "pulls the voltage" in steps["limit"].iloc[0]


def test_an_island_starts_the_second_standby_set():
    net = two_gensets(standby_only=True, startup_time_min=0.2, fuel_stock=100.0, fuel_per_mwh=250.0, fuel_per_h=2.0)
    plan = solve(net, DAY)
    found = ppr.islanding_readiness(plan, 2, samples=10, transition="interrupted")
    assert found.ready
    assert found.fuel["needed"].min() >= 2 * 2
    assert ppr.fault_clearing(plan).ok
    net.gen["failure_to_start"] = 0.1
    served = ppr.resilience(solve(net, DAY), 1, transition="interrupted").survival
    assert served.to_numpy() == pytest.approx(0.81, abs=0.01)


@pytest.mark.slow
def test_remedies_hold_the_rule_or_buy_what_is_judged():
    found = ppr.islanding_readiness(solve(two_gensets(), DAY[:1], reserve=ppr.RideThrough(1)), samples=10)
    changes = found.remedies().set_index("change")
    assert changes.loc["hold reserve with RideThrough(1) and FaultClearing(max_time_s=5)", "ready_steps"] == 1
    row = int(np.argmax(changes.index.str.contains('battery.*assuming typical_faults = "converter"')))
    remedied = found.remedied(found.remedies().index[row])
    assert remedied.net.storage["max_e_mwh"].iloc[0] >= remedied.net.storage["sn_mva"].iloc[0] / 61 > 0.001
    assert ppr.fault_clearing(remedied.readiness.plan).ok


def test_sizing_buys_the_converter_that_melts_the_fuse():
    """A 63 A fuse melts in 2 s at 400 A. Each unit gives 86.6 A."""
    net = site(0.4, 0.4)
    line(net, 0, 1, 0.02, amperes=63)
    pp.create_load(net, 1, 0.03)
    columns = {"typical_faults": "converter"}
    unit = ppr.Candidate("battery", 0, unit_mw=0.05, unit_mwh=0.05, capital=20_000, max_units=12, columns=columns)
    design = ppr.size(net, DAY, [unit], reserve=ppr.FaultClearing(), network="none")
    assert design.ok
    assert design.units.tolist() == [5]
    with pytest.warns(ppr.PlanWarning, match="not ready for islanding"):
        assert not ppr.size(net, DAY, [unit], reserve=ppr.RideThrough(1), network="none").ok


def test_missing_data_are_named_and_a_large_motor_warns():
    net = two_gensets(63, committable=False)
    net.line["r0_ohm_per_km"] = np.nan
    with pytest.warns(ppr.PlanWarning, match="Earth faults: data are missing or faulty: r0_ohm_per_km of line 0"):
        assert limit(ppr.evaluate(net)) == ""
    net = site(0.4)
    genset(net, 0, 0.1, xds_pu=np.nan, fault_time_s=np.nan)
    pp.create_motor(net, 0, 0.03, 0.85, name="Chiller")
    with pytest.warns(ppr.PlanWarning, match="The start of Chiller"):
        assert limit(ppr.evaluate(net)) == ""


def test_a_study_file_is_run_saved_and_read_back(tmp_path, capsys):
    net = two_gensets()
    motor(net, 0, 15, name="<b>pump</b>")
    pp.create_switch(net, 1, line(net, 1, pp.create_bus(net, 0.4, geodata=(2, 0)), 0.01), "l")
    relay(net, 1, pickup_ka=0.2, t_g=0.01).t_gg = 0.001
    pp.to_json(net, str(tmp_path / "net.json"))
    rules = '[options]\nreserve = [{ rule = "FaultClearing", max_time_s = 4 }, { rule = "MotorStarts" }]'
    text = f'format_version = 1\nnet = "net.json"\n{rules}\n[faults]\nmax_time_s = 4\n[motor_starts]\n'
    (tmp_path / "study.toml").write_text(text)
    assert main(["run", str(tmp_path), "--out", str(tmp_path / "out")]) == 0
    assert "Faults in the island, within 4 s: CLEARED" in capsys.readouterr().out
    assert {"faults.csv", "faults.levels.csv", "motor_starts.csv"} <= {own.name for own in (tmp_path / "out").iterdir()}
    page = (tmp_path / "out" / "report.html").read_text()
    assert all(words in page for words in ("Time-current curve", "Island, 3ph", "&lt;b&gt;pump"))
    plan = ppr.load_plan(tmp_path / "out")
    assert plan.check().empty
    assert ppr.fault_clearing(plan).ok


def in_windows(net, **options):
    return ppr.schedule(net, DAY, horizon="1h", **options)


def robust(net, **options):
    pp.create_sgen(net, 1, 0.005, controllable=True)
    return ppr.robustness(net, DAY.assign(**{"sgen.0.p_mw": 0.005}), 0.1, **options).plan


def stochastic(net, **options):
    return ppr.schedule_stochastic(net, None, [DAY, DAY * 1.2], **options).plans[1]


def dispatched(net, **options):
    plan = ppr.schedule(net, DAY, **options)
    return ppr.dispatch(plan, ppr.sample_actuals(plan, step="30min")).plan


def with_taps(net, **options):
    pp.create_shunt(net, 1, -0.002, step=0, max_step=2, controllable=True)
    return ppr.schedule(net, DAY, taps="scheduled", **options)


@pytest.mark.parametrize("study", [in_windows, robust, stochastic, dispatched, with_taps])
def test_each_study_holds_both_rules(study):
    net = two_gensets()
    motor(net, 0, 15)
    plan = study(net, reserve=[ppr.FaultClearing(), ppr.MotorStarts()])
    assert plan.check().empty
    assert plan["gen", "on"].all(axis=None)


def test_a_fuse_that_its_load_or_a_start_would_melt_fails():
    """30 kW draw 43 A. An 18 kW motor draws about 200 A at rest, at which a 25 A fuse melts within half a second."""
    cause = ppr.fault_clearing(solve(two_gensets(16, committable=False))).steps["cause"].iloc[0]
    assert re.match(r"fuse F3 acts without a fault, after .* at the 43 A of its load; use a larger fuse", cause)
    net = two_gensets(25, committable=False)
    net.load["p_mw"] = 0.001
    motor(net, 1, 18, name="pump", loading_percent=50)
    assert "A of the start of pump" in limit(solve(net))
    net.motor["start_share"] = 1 / 3
    assert limit(solve(net)) == ""


def test_no_fuse_is_suggested_below_its_load():
    net = two_gensets()
    net.load["p_mw"] = 0.05  # 72 A
    assert limit(solve(net, reserve=ppr.RideThrough(1))).endswith("run diesel 2, or use a faster device")


@pytest.mark.parametrize(("table", "kv"), [("motor", 400), ("motor", 0.69), ("gen", 11)])
def test_a_rated_voltage_far_from_that_of_the_bus_is_refused(table, kv):
    net = two_gensets()
    motor(net, 0, 15)
    net[table].loc[0, "vn_kv"] = kv
    assert places(problems(net, reserve=ppr.MotorStarts())) == {(table, "vn_kv", 0)}


def test_after_an_interruption_the_sets_that_can_start_count():
    rules = [ppr.RideThrough(1, "interrupted"), ppr.FaultClearing()]
    plan = solve(two_gensets(), DAY, reserve=rules)
    assert not plan["gen", "on"].any(axis=None)
    assert ppr.fault_clearing(plan).ok
    assert ppr.islanding_readiness(plan, samples=10).ready
    for columns in ({"fuel_stock": [np.nan, 0], "fuel_per_mwh": 250}, {"startup_time_min": [0, 240]}):
        net = two_gensets(standby_only=True)
        net.gen = net.gen.assign(**columns)
        assert not ppr.fault_clearing(solve(net, DAY, reserve=rules[0])).ok


def test_a_cable_before_its_only_fuse_is_named():
    net = two_gensets(63, committable=False)
    net.switch["bus"], net.line["name"] = 1, "feeder"
    assert "feeder next to bus 1: no fuse or relay" in " ".join(ppr.fault_clearing(solve(net)).not_judged)


def test_pandapowers_own_reactance_is_not_taken_for_a_slip(tmp_path):
    net = two_gensets(typical_faults="pmg genset")
    del net.gen["xds_pu"]
    pp.to_json(net, str(tmp_path / "net.json"))
    (tmp_path / "study.toml").write_text('format_version = 1\nnet = "net.json"\n[elements.gen]\nk = 3.0\n[faults]\n')
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        ppr.load_study(tmp_path).check()
    assert not [one for one in heard if "xdss_pu" in str(one.message)]


@pytest.mark.slow
def test_a_further_source_is_tried_beside_the_one_that_the_relay_is_set_for():
    """0.4 MVA give 14 A at 20 kV. A source at the load would leave the relay without current, however large."""
    net = site(20, 20, 0.4)
    battery(net, 0, 0.4)
    relay(net, pp.create_switch(net, 0, line(net, 0, 1, 0.2), "l"), pickup_ka=0.03)
    transformer(net, 1, 2, 1.0)
    pp.create_load(net, 2, 0.1)
    table = ppr.islanding_readiness(solve(net), samples=10).remedies().set_index("kind")
    assert table.at["battery", "ready"]
    assert "at bus 0" in table.at["battery", "change"]


def test_a_design_without_the_network_says_why_its_first_moment_fails():
    """A motor has the islands judged again. The set lasts the hour, but is off when the grid fails."""
    net = site(0.4)
    genset(net, 0, 0.5, committable=True, min_p_mw=0.001)
    motor(net, 0, 5)
    store = ppr.Candidate("battery", bus=0, unit_mw=0.01, unit_mwh=0.01, capital=1e4, life_years=10, max_units=1)
    with pytest.warns(ppr.PlanWarning) as caught:
        design = ppr.size(net, None, [store], reserve=ppr.RideThrough(1), network="none")
    assert any('Size with network="ac"' in str(one.message) for one in caught)
    assert not design.ok and any("first moment of an island" in text for text in design.not_judged)
