"""Readiness, RideThrough, and the islands' network limits."""

import copy

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, problems, solve, solve_missing, solve_one_bus, values
from nets import add, feeder, one_bus, series, simbench_day

import pp_reserve as ppr

GRID = {"cp1": 50}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "min_e_mwh": 1, "soc_percent": 100, "grid_forming": True}
ISLANDING = ppr.ChanceReserve(0.99, islanding=True)


def verdict(net, profiles=None, hours=1, **options):
    return ppr.islanding_readiness(solve(net, profiles, **options), hours).steps.iloc[0]


@pytest.mark.parametrize("step", ["15min", "1h"])
@pytest.mark.parametrize(
    ("more", "survives_h"), [({}, 3), ({"island_min_e_mwh": 0}, 4), ({"efficiency_discharge": 0.9}, 2.7)]
)
def test_a_battery_alone_lasts_as_long_as_its_energy(step, more, survives_h):
    found = verdict(one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=BATTERY | more), hours=3, step=step)
    assert found["survival_h"] == near(survives_h)
    assert found["ready"] == (survives_h >= 3)
    assert found["ready"] or found["limit"] == "critical load is served for 2 h 42 min only: the storage runs empty"


@pytest.mark.parametrize(
    ("rows", "limit"),
    [
        ({"storage": BATTERY | {"grid_forming": False}}, "no grid-forming unit running"),
        ({"gen": {"committable": True, "min_p_mw": 1, "max_p_mw": 5, "cp1": 99}}, "no grid-forming unit running"),
        ({"storage": BATTERY | {"min_p_mw": -0.75}}, "up reserve is 250 kW short of the lost import"),
        ({"storage": BATTERY, "sgen": {"p_mw": 1.5}}, "down reserve is 0.5 MW short of the lost export"),
        ({"storage": BATTERY | {"soc_percent": 90}, "sgen": {"p_mw": 1.5}}, "48 min only: the storage is full"),
        (
            {"gen": {"max_p_mw": 5, "cp1": 99, "min_q_mvar": 0.1, "max_q_mvar": 0.2}},
            "gen 0 is 100 kvar beyond its reactive",
        ),
    ],
)
def test_the_first_limit_is_named(rows, limit):
    found = verdict(one_bus(load={"p_mw": 1}, ext_grid=GRID, **rows), network="none")
    assert not found["ready"]
    assert limit in found["limit"]


def test_the_end_of_a_step_counts_and_the_profiles_start_over():
    net = one_bus(load={}, ext_grid=GRID, storage=BATTERY | {"min_e_mwh": 0})
    plan = ppr.evaluate(net, series(load_0_p_mw=[1, 2], storage_0_p_mw=[-1, 0]))
    # From the end of step 0: 3 MWh for 2 and 1 MW. From the end of step 1: 3 MWh for 1 and 2 MW.
    assert ppr.islanding_readiness(checked(plan)).steps["survival_h"].tolist() == near([2, 2])


@pytest.mark.parametrize(
    ("unit", "survives_h"), [({}, 24), ({"startup_time_min": 240}, 3), ({"min_down_h": 5, "initial_on_h": -1}, 3)]
)
def test_a_stopped_unit_helps_once_it_can_start(unit, survives_h):
    gen = {"committable": True, "min_p_mw": 0.5, "max_p_mw": 5, "cp1": 99} | unit
    assert verdict(one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=BATTERY, gen=gen))["survival_h"] == near(survives_h)


def test_success_rate_is_the_sampled_sufficiency():
    net = one_bus(load={"p_mw": 1.8, "forecast_error": 0.1}, ext_grid=GRID, storage=BATTERY | {"soc_percent": 70})
    plan = solve(net)

    def rate(samples, seed):
        return ppr.islanding_readiness(plan, samples=samples, seed=seed).steps["success_rate"].iloc[0]

    assert rate(10, 1) == rate(10, 1) and {rate(10, seed) for seed in range(6)} == {0.8, 0.9}
    # Plain draws would be off by 0.006 in the mean.
    assert [rate(3000, seed) for seed in range(3)] == near([0.8667] * 3, 0.0015)
    assert plan.sufficiency["islanding"].iloc[0] == near(0.8667, 1e-3)


def weak_line():
    """The cheap reserve is at the far end of a line that carries 1.7 MW."""
    net = feeder(0, max_i_ka=0.05)
    add(net, "load", 0, p_mw=3)
    limits = {"max_p_mw": 5, "cp1": 90, "min_q_mvar": -2, "max_q_mvar": 2}
    add(net, "gen", 0, reserve_up_price_per_mwh=20, sn_mva=9, **limits)
    add(net, "gen", 1, reserve_up_price_per_mwh=1, **limits)
    return net


def test_reserve_behind_a_weak_line_is_moved():
    net = weak_line()
    net.load["forecast_error"] = 0.05
    assert values(solve(net, reserve=ISLANDING, network="none"), "gen", "reserve_up_mw") == near([0])

    plan = solve(net, reserve=ISLANDING)
    assert ppr.islanding_readiness(plan).ready
    net.ext_grid["in_service"] = False
    net.gen["slack"], net.gen["vm_pu"] = [True, False], plan["island", "vm_pu"].iloc[0][["gen.0", "gen.1"]].tolist()
    net.gen.loc[1, "p_mw"] = plan["island", "p_mw"].iloc[0]["gen.1"]
    pp.runpp(net, numba=False)
    assert net.res_line.loading_percent[0] < 100.01
    most_mw = values(plan, "gen")[0] + values(plan, "gen", "reserve_up_mw")[0]
    assert most_mw == near(3 * (1 + 0.05 * 2.5758) - 3**0.5 * 20 * 1.1 * 0.05, 0.04)
    assert (net.res_gen.p_mw <= (plan["gen", "p_mw"] + plan["gen", "reserve_up_mw"]).iloc[0] + 1e-5).all()


@pytest.mark.parametrize(
    ("load_mw", "gen_mw", "limits", "words"),
    [
        (2, 2, {}, "gen 0 must go 0.04"),
        (5, 9, {"min_vm_pu": 0.97}, "bus 1 at 0.946 p.u."),
        (40, 99, {}, "does not converge"),
    ],
)
def test_an_overloaded_slack_or_a_failed_power_flow_is_no_pass(load_mw, gen_mw, limits, words):
    net = feeder(load_mw, price=None, max_i_ka=9, **limits)
    add(net, "ext_grid", 1, cp1=10)
    add(net, "gen", 0, max_p_mw=gen_mw, cp1=90)
    assert words in verdict(net, network="none")["limit"]


def behind_a_switch():
    net = feeder(1)
    add(net, "load", 0, p_mw=50)
    add(net, "storage", 1, **BATTERY | {"soc_percent": 50})
    pp.create_switch(net, 1, 0, "l", index=7)
    return net


def test_a_microgrid_behind_a_switch():
    net, profiles = behind_a_switch(), series(ext_grid_0_buy_price_per_mwh=[10, 90, 10.02])
    plan = solve(net, profiles)
    assert not ppr.islanding_readiness(plan).steps["ready"].any()
    assert ppr.islanding_readiness(plan, switches=[7]).steps["survival_h"].min() == near(
        values(plan, "storage", "e_mwh")[1] - 1
    )
    result = ppr.islanding_readiness(solve(net, profiles, reserve=ppr.RideThrough(1), island_switches=[7]))
    assert result.ready
    assert result.vm_pu.notna().all().tolist() == [False, True]
    assert "not in the net" in str(problems(net, profiles, island_switches=[3]))


@pytest.mark.parametrize("network", ["none", "ac"])
def test_ride_through_keeps_energy_back(network):
    net = one_bus(load={"p_mw": 2, "critical_share": 0.5}, ext_grid=GRID, storage=BATTERY)
    plan = solve_one_bus(
        net, series(ext_grid_0_buy_price_per_mwh=[90, 80, 10, 10]), reserve=ppr.RideThrough(2), network=network
    )
    assert min(values(plan, "storage", "e_mwh")) == near(3)
    assert ppr.islanding_readiness(plan, 2).steps["survival_h"].min() == near(2)


def test_ride_through_starts_a_unit_that_would_be_too_late():
    gen = {"committable": True, "min_p_mw": 0.2, "max_p_mw": 5, "cp1": 99}
    for startup_time_min, runs in ((60, False), (300, True)):
        net = one_bus(
            load={"p_mw": 1}, ext_grid=GRID, storage=BATTERY, gen=gen | {"startup_time_min": startup_time_min}
        )
        assert values(solve_one_bus(net, reserve=ppr.RideThrough(4)), "gen", "on") == [runs]


def test_ride_through_alone_makes_a_plan_ready():
    net = feeder(5)
    add(net, "gen", 1, max_p_mw=9, cp1=90, min_q_mvar=-3, max_q_mvar=3, reserve_up_price_per_mwh=5)
    assert ppr.islanding_readiness(solve(net, reserve=ppr.RideThrough(2)), 2).ready


@pytest.mark.filterwarnings("ignore:.*the ramps give")
@pytest.mark.parametrize("step", ["5min", "15min", "1h"])
def test_the_verdict_does_not_depend_on_the_step(step):
    battery = BATTERY | {"max_e_mwh": 1.6, "ramp_up_mw_per_min": 0.15}
    plan = solve_one_bus(
        one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=battery), step=step, reserve=ppr.RideThrough(0.55)
    )
    assert ppr.islanding_readiness(plan, 0.55).steps["survival_h"].tolist() == near([0.6])


def test_an_island_goes_dark_with_its_last_grid_forming_unit():
    net = one_bus(
        load={"p_mw": 1}, ext_grid=GRID, gen={"max_p_mw": 5, "cp1": 90}, storage=BATTERY | {"grid_forming": False}
    )
    profiles = series(gen_0_in_service=[1, 1, 0])
    first = verdict(net, profiles, hours=3)
    assert (
        first["limit"] == "critical load is served for 1 h only: "
        "nothing that forms a grid is running, or can start in time and take the load"
    )
    solve_missing({"ride_through_grid_forming"}, net, profiles, reserve=ppr.RideThrough(1), network="none")


def test_reserve_behind_a_switch_has_its_price():
    net = behind_a_switch()
    net.storage["reserve_up_price_per_mwh"] = 7.0
    assert solve_one_bus(net, reserve=ISLANDING, island_switches=[7]).prices["reserve_up"].tolist() == near([7])


def test_a_ride_through_that_cannot_be_met_is_reported():
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=BATTERY)
    solve_missing({"ride_through"}, net, reserve=ppr.RideThrough(4), network="none")


@pytest.mark.parametrize(
    ("rule", "key", "column", "value"),
    [
        ("island_reserve", ("gen", "reserve_up_mw"), 0, 0.1),
        ("island_loading", ("island", "p_mw"), "gen.1", 2.5),
        ("island_reactive_limit", ("island", "vm_pu"), "gen.1", 0.9),
        ("island_power_flow", ("island", "p_mw"), "gen.1", np.nan),
        ("island_grid_forming", ("gen", "on"), [0, 1], False),
        ("ride_through", ("ride_through", "p_mw"), "gen.0", 4.4),
        ("ride_through_state", ("ride_through", "p_mw"), "gen.0", 9),
    ],
)
def test_the_checker_finds_broken_islands(rule, key, column, value):
    plan = solve(weak_line(), reserve=ppr.RideThrough(1))
    plan[key].loc[:, column] = value
    assert rule in set(plan.check()["rule"])


def test_a_dispatch_made_elsewhere_is_judged_as_it_is():
    net = one_bus(
        load={"p_mw": 3}, ext_grid={}, storage=BATTERY, gen={"committable": True, "min_p_mw": 1, "max_p_mw": 2}
    )
    before = copy.deepcopy(net.storage)
    plan = checked(ppr.evaluate(net, series(gen_0_p_mw=[0, 1.5], storage_0_p_mw=[0, -0.5])))
    assert values(plan, "ext_grid") == near([3, 1])
    assert ppr.islanding_readiness(plan).steps["ready"].tolist() == [False, True]
    assert net.storage.equals(before)
    with pytest.warns(ppr.PlanWarning, match="energy_limit"):
        ppr.evaluate(net, series(storage_0_p_mw=[-2, -2]))


def simbench_microgrid():
    net, profiles = simbench_day("1-LV-rural1--2-sw")
    net.storage["grid_forming"] = True
    net.sgen = net.sgen.assign(controllable=True, min_p_mw=0.0, reserve_down_price_per_mwh=0.0)
    return net, {key: frame.iloc[2::4] for key, frame in profiles.items()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize("make", [lambda: ppr.example("lv14"), simbench_microgrid], ids=["lv14", "simbench"])
def test_real_microgrids_are_ready_at_every_step(make):
    result = ppr.islanding_readiness(solve(*make(), reserve=[ISLANDING, ppr.RideThrough(2)], gap=1e-3), hours=2)
    assert result.ready, result
    assert result.vm_pu.notna().all(axis=None)


def test_reserve_for_islanding_counts_from_a_higher_island_floor():
    rule, prices = ppr.ChanceReserve(0.99, islanding=True), series(ext_grid_0_buy_price_per_mwh=[90, 80, 70])
    battery = BATTERY | {"island_min_e_mwh": 3}
    plan = solve(one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=battery), prices, reserve=rule, sustain_min=15)
    assert 3 < min(values(plan, "storage", "e_mwh")) <= 3.26
    assert ppr.islanding_readiness(plan, hours=1 / 500).ready

    low = one_bus(load={"p_mw": 1}, ext_grid=GRID, storage=battery | {"soc_percent": 60})
    with pytest.warns(ppr.PlanWarning, match="island_grid_forming"):
        assert not ppr.schedule(low, prices, reserve=rule).ok


def test_an_island_cannot_count_on_a_discharge_below_its_floor():
    rows = {"storage": BATTERY | {"island_min_e_mwh": 3.5, "controllable": False}, "gen": {"max_p_mw": 0.5, "cp1": 99}}
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID, **rows)
    with pytest.warns(ppr.PlanWarning, match="reserve_up is missed in 1 step; worst: islanding by 0.5 MW"):
        ppr.schedule(net, series(storage_0_p_mw=[-1.0]), reserve=ISLANDING)


@pytest.mark.parametrize("rule", [ISLANDING, ppr.RideThrough(1)])
@pytest.mark.parametrize("soc_percent", [20, 50])
def test_a_storage_that_the_island_does_not_need_trades_below_its_island_floor(rule, soc_percent):
    battery = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 4, "soc_percent": soc_percent}
    prices = series(ext_grid_0_buy_price_per_mwh=[140, 20, 140, 20])
    costs = [
        solve(
            one_bus(load={"p_mw": 1}, ext_grid=GRID, gen={"max_p_mw": 5, "cp1": 999}, storage=own), prices, reserve=rule
        ).cost
        for own in (battery, battery | {"island_min_e_mwh": 2})
    ]
    assert costs[1] == near(costs[0], 1e-3)
