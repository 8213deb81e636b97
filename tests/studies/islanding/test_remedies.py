"""Remedies, against hand calculations and against making each change by hand."""

import pickle

import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, solve
from nets import add, empty_net, feeder, one_bus, series
from swings import DIESEL

import pp_reserve as ppr

pytestmark = [pytest.mark.remedies, pytest.mark.filterwarnings("ignore:Not judged")]
LOAD = series(load_0_p_mw=[0.02, 0.02])
BATTERY = {"min_p_mw": -0.05, "max_p_mw": 0.05, "max_e_mwh": 0.1, "soc_percent": 90}


def verdict(net, profiles=LOAD, hours=1, rules=(), **asked):
    return ppr.islanding_readiness(solve(net, profiles, reserve=rules), hours, samples=10, **asked)


def by_kind(readiness, **arguments):
    return readiness.remedies(**arguments).reset_index().set_index("kind")


def repeated(readiness, row=None, **asked):
    """The ready steps when a user plans and judges the remedied net anew."""
    net, profiles, options, _ = readiness.remedied(row)
    plan = checked(ppr.schedule(net, profiles, **options))
    return ppr.islanding_readiness(plan, readiness.hours, samples=10, **asked).steps["ready"].sum()


@pytest.mark.slow
def test_a_setting_leads_the_summary_and_the_report_and_the_net_is_untouched():
    net = one_bus(load={}, ext_grid={"cp1": 50}, storage=BATTERY)
    readiness = verdict(net)
    lead = "set grid_forming on storage 0. Then all 2 steps are ready, with nothing to buy"
    assert readiness.summary.splitlines()[1] == f"  Remedy        {lead}"
    assert lead in readiness._repr_html_().split("</section>")[0]
    assert "grid_forming" not in net.storage
    assert repeated(pickle.loads(pickle.dumps(readiness))) == 2


@pytest.mark.slow
def test_the_least_battery_and_generator_and_their_costs(tmp_path):
    readiness = verdict(one_bus(load={}, ext_grid={"cp1": 50}), series(load_0_p_mw=[0.0195, 0.0195]), hours=2)
    table = by_kind(readiness)
    # 39 kWh at an efficiency of 0.95 are 41.05, and the next round sizes are 20 kW and 42 kWh.
    assert table.loc["battery", "change"] == "add a grid-forming battery of 20 kW and 42 kWh at bus 0, kept full"
    assert table.loc["battery", "investment"] == near(20 * 300 + 42 * 400)
    assert "generator of 20 kW" in table.loc["interruption + generator", "change"]
    assert table.index[table["best"]].tolist() == ["battery"]  # the generator is cheaper, but the island goes dark
    assert table["yearly_cost"].is_monotonic_increasing
    assert repeated(readiness, table.loc["interruption + generator", "remedy"], transition="interrupted") == 2
    assert repeated(readiness) == 2

    cheap = by_kind(readiness, prices={"battery_per_kw": 0, "battery_per_kwh": 10, "interest": 0, "years": 10})
    assert (cheap.index[0], cheap["yearly_cost"].iloc[0]) == ("battery", near(42))
    readiness.save(tmp_path)
    assert pd.read_csv(tmp_path / "remedies.csv")["change"].tolist() == cheap["change"].tolist()


def test_holding_reserve_costs_what_the_rule_costs_and_less_load_is_a_concession():
    diesel = {"min_p_mw": 0.005, "max_p_mw": 0.03, "committable": True, "cp1": 250}
    readiness = verdict(one_bus(load={}, ext_grid={"cp1": 50}, gen=diesel))
    held = by_kind(readiness).loc["reserve"]
    assert (held["ready_steps"], held["yearly_cost"]) == (2, near(0.005 * (250 - 50) * 8760, 1))
    assert by_kind(readiness)["concession"].to_dict() == {"interruption": True, "battery": False, "reserve": False}


@pytest.mark.slow
def test_less_critical_load_follows_a_profile_of_the_shares():
    battery = BATTERY | {"grid_forming": True, "min_p_mw": -0.01, "max_p_mw": 0.0101}
    readiness = verdict(
        one_bus(load={}, ext_grid={"cp1": 50}, storage=battery), LOAD.assign(**{"load.0.critical_share": [0.8, 1]})
    )
    row = by_kind(readiness).loc["load"]
    assert "to 50 % of what it is, with the rest dropped" in row["change"]
    assert readiness.remedied(row["remedy"]).profiles["load", "critical_share"][0].tolist() == near([0.4, 0.5])


@pytest.mark.slow
def test_less_critical_load_lowers_the_motors_too():
    net = one_bus(load={}, ext_grid={"cp1": 50}, storage=BATTERY | {"grid_forming": True, "min_p_mw": -0.0201})
    pp.create_motor(net, 0, 0.03, 1.0)
    readiness = verdict(net)
    row = by_kind(readiness).loc["load"]
    # 20.1 kW are 40 % of the 20 kW of load and the motor's 30 kW. The motor alone is more than the battery gives.
    assert "to 40 % of what it is, with the rest dropped; likewise every motor's" in row["change"]
    assert readiness.remedied(row["remedy"]).net.motor["critical_share"].tolist() == near([0.4])
    assert repeated(readiness, row["remedy"]) == 2


@pytest.mark.slow
def test_only_the_line_that_is_too_weak_is_strengthened():
    """The grid feeds the load directly. The battery has three lines to get through, and one carries 14 kVA."""
    net = empty_net()
    pp.create_buses(net, 4, 0.4)
    for bus, max_i_ka in enumerate([0.1, 0.02, 0.1]):
        pp.create_line_from_parameters(net, bus, bus + 1, 0.02, 0.2, 0.08, 0, max_i_ka)
    add(net, "ext_grid", cp1=50)
    add(net, "load")
    add(net, "storage", 3, grid_forming=True, **BATTERY)
    readiness = verdict(net)
    best = by_kind(readiness).query("best").iloc[0]
    assert (best["change"], best["investment"]) == ("strengthen line 1 to 2 in parallel", near(2000))
    assert repeated(readiness) == 2


def test_a_surplus_is_curtailed():
    battery = BATTERY | {"grid_forming": True, "soc_percent": 100}
    net = one_bus(load={}, ext_grid={"cp1": 50}, storage=battery, sgen={})
    readiness = verdict(net, LOAD.assign(**{"sgen.0.p_mw": 0.06}))
    assert "set controllable on sgen 0, to curtail a surplus. Then all 2" in readiness.summary


def test_each_island_gets_what_it_lacks_and_no_more():
    net = empty_net()
    pp.create_buses(net, 3, 0.4)
    add(net, "ext_grid", cp1=50)
    for bus in (1, 2):
        pp.create_switch(net, bus, pp.create_line(net, 0, bus, 0.01, "NAYY 4x150 SE"), "l")
        add(net, "load", bus, p_mw=0.0095)
    add(net, "storage", 1, grid_forming=True, **BATTERY)
    assert (
        "battery of 10 kW and 11 kWh at bus 2, kept full. Then all"
        in verdict(net, series(load_1_p_mw=[0.0097, 0.0097]), switches=[0, 1]).summary
    )


@pytest.mark.slow
def test_a_given_dispatch_stays_as_it_is():
    net = one_bus(load={}, ext_grid={}, storage=BATTERY)
    plan = checked(ppr.evaluate(net, LOAD.assign(**{"storage.0.p_mw": [-0.01, 0.005]})))
    after = ppr.islanding_readiness(plan, samples=10).remedied().readiness
    assert after.ready
    assert checked(after.plan)["storage", "p_mw"][0].tolist() == [-0.01, 0.005]


@pytest.mark.slow
def test_the_frequency_is_mended_too():
    net = one_bus(load={}, ext_grid={"cp1": 50}, gen=DIESEL | {"cp1": 90})
    limits = ppr.FrequencyLimits(max_deviation_hz=1)
    readiness = verdict(net, series(load_0_p_mw=[0.3]), frequency=limits)
    assert "Hz" in readiness.steps["limit"].iloc[0]
    table = by_kind(readiness)
    assert [repeated(readiness, table.loc[kind, "remedy"], frequency=limits) for kind in ("reserve", "battery")] == [
        1,
        1,
    ]


def test_a_ready_plan_has_none_and_bad_input_is_named():
    readiness = verdict(one_bus(load={}, ext_grid={"cp1": 50}, storage=BATTERY | {"grid_forming": True}))
    assert readiness.remedies().empty
    assert "Remedy" not in readiness.summary
    with pytest.raises(ppr.InputError, match="no remedies"):
        readiness.remedied()
    with pytest.raises(ppr.InputError, match="nearest name is 'battery_per_kwh'"):
        readiness.remedies({"batery_per_kwh": 1})


def test_printing_never_calls_the_users_code():
    calls = []
    plan = solve(one_bus(load={}, ext_grid={"cp1": 50}), LOAD, extend=calls.append)
    assert "not searched for" in ppr.islanding_readiness(plan, samples=10).summary
    assert len(calls) == 1


@pytest.mark.parametrize("network", ["none", "dc"])
@pytest.mark.slow
def test_the_losses_are_no_cost_of_holding_reserve(network):
    net = feeder(2)
    add(net, "gen", bus=1, min_p_mw=0, max_p_mw=3, committable=True, cp1=500, cp0=1)
    readiness = ppr.islanding_readiness(solve(net, 100 * LOAD, network=network), 1, samples=10)
    plain, held = (solve(net, 100 * LOAD, reserve=rules).cost for rules in ([], [ppr.RideThrough(1)]))
    assert plain - readiness.plan.cost > 1
    assert by_kind(readiness).at["reserve", "operating_cost"] == near((held - plain) * 8760 / 2, 1)


@pytest.mark.slow
def test_a_cable_is_not_bought_beside_a_break_that_does_without_it():
    """The line would carry the battery's 1 MW in the first hour, but it could not give the 3 MW of the second."""
    net = feeder(1, max_i_ka=0.02)
    net.ext_grid["bus"] = 1
    add(net, "storage", 0, min_p_mw=-2, max_p_mw=2, max_e_mwh=20, soc_percent=50, grid_forming=True)
    add(net, "gen", 1, max_p_mw=4, min_q_mvar=-2, max_q_mvar=2, standby_only=True, startup_time_min=1.0)
    kinds = verdict(net, series(load_0_p_mw=[1.0, 1.0, 3.0])).remedies().query("ready")["change"]
    assert [words.startswith("accept") for words in kinds if "break" in words] == [True]


def test_a_voltage_that_uses_up_the_power_is_named_as_the_cause():
    """At 20 kV the line loses 0.01 MW and 0.01 p.u., which is more than the battery and the band have to spare."""
    net = feeder(1, min_vm_pu=0.995)
    net.bus.loc[0, "max_vm_pu"], net.ext_grid["bus"] = 1.0, 1
    add(net, "storage", 0, min_p_mw=-1, max_p_mw=1.005, max_e_mwh=20, soc_percent=50, grid_forming=True)
    readiness = verdict(net, series(load_0_p_mw=[1.0]), transition="interrupted")
    assert "voltage at bus" in readiness.steps["limit"].iloc[0]


def test_a_shortfall_far_below_the_load_gets_a_battery_of_its_own_size():
    """0.465 kW are missing for an hour, which takes 0.489 kWh at an efficiency of 0.95."""
    net = one_bus(load={}, ext_grid={"cp1": 50}, gen={"min_p_mw": 0, "max_p_mw": 0.999535, "cp1": 250})
    assert "battery of 0.48 kW and 0.5 kWh" in verdict(net, series(load_0_p_mw=[1.0])).summary


SPINNING = {"min_p_mw": 0.001, "committable": True, "startup_time_min": 120, "cp1": 250}


@pytest.mark.slow
def test_a_battery_is_sized_for_the_plan_that_leans_on_it():
    """It would need only 4.5 kW beside the diesel. But it takes over the reserve, and the diesel stops."""
    net = one_bus(load={}, ext_grid={"cp1": 50}, gen=SPINNING | {"max_p_mw": 0.015})
    readiness = verdict(net, series(load_0_p_mw=[0.0195]), rules=[ppr.FixedReserve(up_mw=0.002)])
    row = by_kind(readiness).loc["battery"]
    assert "20 kW and 21 kWh" in row["change"] and row["ready"]
    assert repeated(readiness, row["remedy"]) == 1


@pytest.mark.slow
def test_load_is_lowered_for_the_plan_that_leans_on_cutting_it():
    """Both units carry 75 % of the peak, and the first 50 %. Dropped load would leave that one a surplus."""
    units = [{"min_p_mw": 0.0095, "max_p_mw": 0.0101, "cp1": 250}, SPINNING | {"max_p_mw": 0.005}]
    net = one_bus(load={}, ext_grid={"cp1": 50}, gen=units)
    readiness = verdict(net, series(load_0_p_mw=[0.02, 0.011]), rules=[ppr.FixedReserve(up_mw=0.002)])
    row = by_kind(readiness).loc["load"]
    assert "to 50 % of what it is, with the rest interruptible" in row["change"] and row["ready"]
    assert repeated(readiness, row["remedy"]) == 2
