"""Reserve for sale, against hand calculations, a brute force and runpp."""

import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pyomo.environ as pyo
import pytest
from helpers import checked, near, page, problems, seeded, solve, solve_one_bus, values
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import add, feeder, one_bus, published, series

import pp_reserve as ppr
from pp_reserve import ReserveProduct
from pp_reserve.adapters.nets import copied

BATTERY = {"max_e_mwh": 4.0, "soc_percent": 50.0, "min_p_mw": -1.0, "max_p_mw": 1.0}


def site(tie=None, load_mw=1.0, **battery):
    return one_bus(ext_grid={"cp1": 50} | (tie or {}), load={"p_mw": load_mw}, storage=BATTERY | battery)


def sold(plan, name):
    return plan["product", "sold_mw"][name].tolist()


@pytest.mark.parametrize(
    ("net", "product", "sold_mw"),
    [
        ({}, {}, 1.0),
        ({"tie": {"min_p_mw": 0.3}}, {}, 0.7),
        ({"tie": {"max_p_mw": 1.25}}, {}, 0.25),
        ({"tie": {"max_p_mw": 1.25}}, {"direction": "up"}, 1.0),
        ({"efficiency_discharge": 0.9}, {"direction": "up", "sustain_min": 240}, 0.45),
        ({"efficiency_charge": 0.8}, {"direction": "down", "sustain_min": 240}, 0.625),
        ({"ramp_up_mw_per_min": 0.4}, {"response_min": 0.5}, 0.2),
        ({"tie": {"min_p_mw": 0.3}}, {"increment_mw": 0.25}, 0.5),
        ({"tie": {"min_p_mw": 0.3}}, {"min_mw": 0.8}, 0.0),
        ({}, {"min_mw": 1.0}, 1.0),
    ],
)
def test_each_limit_by_hand(net, product, sold_mw):
    plan = solve_one_bus(site(**net), products=ReserveProduct("FCR", 20, **product))
    assert sold(plan, "FCR") == near([sold_mw])
    assert plan.costs["products"] == near(-20 * sold_mw)
    assert plan.cost == near(50 - 20 * sold_mw)


def test_a_sale_is_apart_from_own_reserve_and_shares_the_ramp_by_deadline():
    products = [ReserveProduct("fast", 30, "up", response_min=1), ReserveProduct("slow", 10, "up", response_min=15)]
    plan = solve_one_bus(site(ramp_up_mw_per_min=0.05), products=products, reserve=ppr.FixedReserve(up_mw=0.3))
    assert sold(plan, "fast") + sold(plan, "slow") == near([0.05, 0.4])
    assert values(plan, "storage", "reserve_up_mw") == near([0.3])
    assert plan["product", "up_mw"].columns.tolist() == ["storage.0: fast", "storage.0: slow"]


def test_a_unit_starts_for_a_sale_only_if_that_pays():
    gen = {"cp0": 10, "cp1": 80, "min_p_mw": 0.2, "max_p_mw": 1.2, "committable": True, "reserve_up_price_per_mwh": 2}
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 2}, gen=gen)
    # Running at its minimum costs 10 + 0.2 x 30, and 1 MW earns the price less 2.
    plan = solve_one_bus(net, series(load_0_p_mw=[2, 2]), products=ReserveProduct("mFRR", [17, 19], "up"))
    assert sold(plan, "mFRR") == near([0, 1])
    assert plan.costs["reserve"] == near(2)


def test_expected_calls_move_the_energy_and_the_cost():
    net = site(efficiency_charge=0.8, efficiency_discharge=0.9, wear_cost_per_mwh=5.0)
    plan = solve_one_bus(net, products=ReserveProduct("aFRR", 100, "up", called_share=0.18))
    # A MW sold takes 0.2 MWh, and 0.25 MW of charging puts that back. To stop charging is reserve too.
    assert sold(plan, "aFRR") == near([4 / 3])
    assert values(plan, "storage") == near([1 / 3])
    assert values(plan, "storage", "e_mwh") == near([2])
    assert plan.costs["calls"] == near(0.24 * (5 - 50))
    assert plan.cost == near(50 * (1 + 1 / 3 - 0.24) + 5 * (1 / 3 + 0.24) - 400 / 3)


def test_expected_calls_burn_fuel():
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 2}, gen={"cp1": 150, "min_p_mw": 0, "max_p_mw": 1})
    product = ReserveProduct("mFRR", [19, 21], "up", called_share=0.2)
    plan = solve_one_bus(net, series(load_0_p_mw=[2, 2]), products=product)
    assert sold(plan, "mFRR") == near([0, 1])
    assert plan.costs["calls"] == near(20)


@pytest.mark.parametrize("horizon", [None, "3h"])
def test_blocks_follow_the_wall_clock_through_windows(horizon):
    load_mw = [1, 0.4, 1, 1, 1, 0.6, 1]  # 02:00 is missing
    profiles = series(start="2026-03-29", tz="Europe/Berlin", load_0_p_mw=load_mw)
    net = one_bus(ext_grid={"cp1": 50, "min_p_mw": 0}, load={"p_mw": 1}, gen={"cp1": 90, "min_p_mw": 0, "max_p_mw": 5})
    plan = solve_one_bus(net, profiles, products=ReserveProduct("R", 5, "up", block="4h"), horizon=horizon)
    assert sold(plan, "R") == near([0.4] * 3 + [0.6] * 4)
    assert "outside the plan" not in str(plan)
    assert "outside the plan" in str(
        solve_one_bus(net, profiles[1:], products=ReserveProduct("R", 5, "up", block="4h"))
    )


@settings(seeded, max_examples=8)
@given(st.integers(0, 10**6))
def test_equals_brute_force(seed):
    """Two bids in whole increments and a lossless battery on a grid of powers, on which the optimum lies."""
    random = np.random.default_rng(seed)
    price, both, up = random.integers(20, 90, 2), random.integers(1, 40), random.integers(1, 30, 2)
    export_mw, first_mwh, least_mw = random.integers(0, 3), random.integers(1, 4), random.integers(1, 3)
    best = np.inf
    for p_mw, fcr, *frr in itertools.product(range(-2, 3), range(3), range(5), range(5)):
        p, frr, e = np.array([p_mw, -p_mw]), np.array(frr), np.array([first_mwh, first_mwh + p_mw])
        fits = (
            (fcr + frr <= 2 + p) & (fcr <= 2 - p) & (fcr + frr <= 1 + p + export_mw) & ((frr == 0) | (frr >= least_mw))
        )
        if fits.all() and (fcr + frr <= e.min()).all() and fcr <= 4 - e.max():
            best = min(best, price @ (1 + p) - 2 * both * fcr - up @ frr)
    net = site({"cp1": None, "min_p_mw": -export_mw}, min_p_mw=-2.0, max_p_mw=2.0, soc_percent=25.0 * first_mwh)
    products = [
        ReserveProduct("FCR", both, block="2h", increment_mw=1),
        ReserveProduct("FRR", up, "up", increment_mw=1, min_mw=least_mw),
    ]
    profiles = series(ext_grid_0_buy_price_per_mwh=price, ext_grid_0_sell_price_per_mwh=price)
    assert solve_one_bus(net, profiles, products=products, sustain_min=60).cost == near(best, 1e-3)


def called_in_runpp(plan, net):
    """For each step and side: the net's results with every sale called."""
    net = copied(net)
    for time, (side, direction) in itertools.product(plan.times, (("up", 1), ("down", -1))):
        plan.apply(net, time)
        for column, mw in plan["product", f"{side}_mw"].loc[time].items():
            table, index = column.split(":")[0].split(".")
            net[table].at[int(index), "p_mw"] += direction * mw * (-1 if table in ("storage", "load") else 1)
        pp.runpp(net, numba=False)
        yield net


@pytest.mark.parametrize("seed", range(3))
def test_every_sale_can_be_called_in_runpp(seed):
    random, net = np.random.default_rng(seed), published("case33bw")
    net.bus.loc[1:, ["min_vm_pu", "max_vm_pu"]] = 0.92, 1.03
    net.line["max_i_ka"], net.line["max_loading_percent"] = np.where(net.line.index < 5, 0.25, 0.09), 100.0
    net.ext_grid["min_p_mw"], net.ext_grid["max_p_mw"] = -random.uniform(0, 1), 4.0
    first, second, third = random.choice(np.arange(6, 33), 3, replace=False)
    add(net, "storage", first, max_e_mwh=6, soc_percent=50, min_p_mw=-3, max_p_mw=3, efficiency_percent=95)
    add(
        net,
        "storage",
        second,
        max_e_mwh=4,
        soc_percent=50,
        min_p_mw=-2,
        max_p_mw=2,
        sn_mva=2,
        min_q_mvar=-1,
        max_q_mvar=1,
    )
    add(net, "sgen", third, cp1=30, controllable=True, min_p_mw=0, max_p_mw=2)
    times = pd.date_range("2026-06-01", periods=3, freq="h")
    profiles = {("load", "p_mw"): pd.DataFrame(np.outer(random.uniform(0.3, 0.7, 3), net.load.p_mw), times)}
    products = [
        ReserveProduct("FCR", 30, called_share=0.05),
        ReserveProduct("up", 12, "up"),
        ReserveProduct("down", 9, "down"),
    ]
    plan, margins = ppr.schedule(net, profiles, products=products), []
    assert plan.ok, plan.check()
    for own in called_in_runpp(plan, net):
        vm_pu, tie_mw = own.res_bus.vm_pu, own.res_ext_grid.p_mw[0]
        loading = 1 - own.res_line.loading_percent.max() / 100
        margins.append(
            min(vm_pu.min() - 0.92, 1.03 - vm_pu.max(), loading, tie_mw - net.ext_grid.min_p_mw[0], 4 - tie_mw)
        )
    assert min(margins) > -2e-4
    assert np.median(margins) < 2e-4  # the network is what limits the sales


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_line_limits_the_call(network):
    net = feeder(0.0, max_i_ka=0.02)
    add(net, "storage", 1, **BATTERY)
    plan = solve(net, network=network, products=ReserveProduct("down", 10, "down"))
    rating_mw = 3**0.5 * 20 * 0.02
    assert sold(plan, "down") == near([rating_mw - (network == "ac") * 3 * 0.02**2 * 4], 1e-3)


def test_the_energy_of_a_call_is_not_there_for_an_island():
    net, profiles = site(load_mw=0.5, grid_forming=True, final_soc_percent=50.0), series(load_0_p_mw=[0.5] * 3)
    net.storage["wear_cost_per_mwh"] = 100.0
    product = ReserveProduct("FCR", [0, 10, 0], sustain_min=60)
    plan = solve(net, profiles, products=product)
    assert sold(plan, "FCR") == near([0, 1, 0])
    steps = ppr.islanding_readiness(plan, hours=3).steps
    assert steps["ready"].tolist() == [True, False, False]
    assert steps["survival_h"].tolist()[1:] == near([2, 2], 0.01)
    assert ppr.resilience(plan, hours=3).survival.iloc[-1] < 0.7

    kept = solve(net, profiles, products=product, reserve=ppr.RideThrough(3))
    assert sold(kept, "FCR") == near([0, 0.5, 0], 0.01)
    assert ppr.islanding_readiness(kept, hours=3).steps["ready"].all()


def test_extend_caps_a_bid():
    def capped(model):
        model.cap = pyo.Constraint(expr=model.sold_mw["FCR", "2026-06-01 01:00"] <= 0.3)

    net, profiles = site(wear_cost_per_mwh=100.0), series(load_0_p_mw=[1, 1])
    assert sold(solve(net, profiles, products=ReserveProduct("FCR", 20), extend=capped), "FCR") == near([1, 0.3])


def test_sizing_counts_the_revenue():
    net = one_bus(ext_grid={"cp1": 50, "min_p_mw": -1.0}, load={"p_mw": 1})
    battery = ppr.Candidate("battery", 0, unit_mw=0.5, unit_mwh=1, capital=300_000, life_years=10, max_units=8)
    products = ReserveProduct("FCR", 10)
    design = ppr.size(
        net, series(load_0_p_mw=[1, 1]), [battery], interest=0, years=10, products=products, network="none"
    )
    assert design.units.tolist() == [4]
    assert design.costs["products"] == near(-2 * 10 * 8760, 1)
    checked(design.plan)


def test_saved_with_any_name_and_price(tmp_path):
    price = pd.Series([5.0, 15, 0, 0], pd.date_range("2026-06-01", periods=4, freq="30min"))
    products = [ReserveProduct("=1+1", price, "up"), ReserveProduct("<b>", 3, "down"), ReserveProduct("7", 0)]
    plan = solve(site(wear_cost_per_mwh=100.0), series(load_0_p_mw=[1, 1]), products=products)
    plan.save(tmp_path / "plan")
    loaded = checked(ppr.load_plan(tmp_path / "plan"))
    pd.testing.assert_frame_equal(loaded["product", "sold_mw"], plan["product", "sold_mw"])
    assert loaded.costs["products"] == near(-10 - 2 * 3)
    assert "'=1+1" in (tmp_path / "plan" / "product.sold_mw.csv").read_text()
    assert "Reserve sold" in (text := page(loaded)) and "<b>" not in text.split("<script")[0]


def edit(plan, mw, up=None, holder="storage.0"):
    plan["product", "sold_mw"]["R"] = mw
    plan.tables["product", "up_mw"] = pd.DataFrame({f"{holder}: R": mw if up is None else up}, plan.times)


@pytest.mark.parametrize(
    ("rule", "net", "product", "change"),
    [
        ("product_held", {}, {}, {"mw": 1.0, "up": 0.5}),
        ("product_holder", {}, {}, {"mw": 0.5, "holder": "ext_grid.0"}),
        ("product_block", {}, {"block": "2h"}, {"mw": [1, 0.5]}),
        ("product_size", {}, {"min_mw": 0.6}, {"mw": 0.5}),
        ("product_size", {}, {"increment_mw": 0.2}, {"mw": 0.5}),
        ("product_power", {}, {}, {"mw": 1.1}),
        ("product_response", {"ramp_up_mw_per_min": 0.05}, {}, {"mw": 0.6}),
        ("product_energy", {}, {"sustain_min": 240}, {"mw": 0.6}),
        ("product_connection", {"tie": {"min_p_mw": 0.5}}, {}, {"mw": 0.6}),
        ("called_power_limit", {"tie": {"min_p_mw": 0.5}}, {}, {"mw": 0.6}),
        ("energy_balance", {}, {"called_share": 0.1}, {"mw": 0.1}),
        ("reserve_deliverable", {}, {"min_mw": 2}, {"mw": 0.1}),
    ],
)
def test_the_checker_finds(rule, net, product, change):
    net = site(wear_cost_per_mwh=100.0, **net)
    plan = solve(net, series(load_0_p_mw=[1, 1]), products=ReserveProduct("R", 30, "up", **product))
    edit(plan, **change)
    assert rule in set(plan.check()["rule"])


def test_the_checker_calls_the_sale_through_the_network():
    net = feeder(0.0, max_i_ka=0.02)
    add(net, "storage", 1, **BATTERY)
    edit(plan := solve(net, products=ReserveProduct("R", 10, "up")), 0.9)
    assert "called_loading" in set(plan.check()["rule"])


def test_bad_input_is_named():
    net, fcr = site(), ReserveProduct("FCR", 10)
    assert "two are named FCR" in str(problems(net, products=[fcr, fcr]))
    assert "one for each step" in str(problems(net, products=ReserveProduct("FCR", [1, 2])))
    assert "no product" in str(problems(net, products=["FCR"]))
    assert "whole number" in str(problems(net, products=ReserveProduct("FCR", 1, block="90min")))
    assert "no ext_grid" in str(problems(one_bus(load={"p_mw": 1}, gen={"cp1": 1, "max_p_mw": 2}), products=fcr))
    assert "only at the forecast" in str(problems(net, study=ppr.robustness, products=fcr, budget=0.1))
    for wrong in ({"direction": "upward"}, {"called_share": 0.6}, {"increment_mw": 0}, {"block": 4}):
        with pytest.raises(ppr.InputError, match=next(iter(wrong))):
            ReserveProduct("FCR", 10, **wrong)
    with pytest.warns(ppr.PlanWarning, match="Nothing can hold the up reserve of FCR"):
        assert sold(solve(feeder(1.0), products=ReserveProduct("FCR", 10, "up")), "FCR") == [0]
    with pytest.warns(ppr.PlanWarning, match="To sell reserve, give products"):
        solve(site(reserve_up_price_per_mwh=-5.0))


def test_a_shortfall_of_reserve_does_not_let_whole_bids_break_the_network():
    net = feeder(1.0, min_vm_pu=0.98, max_vm_pu=1.02)
    add(net, "storage", 1, max_e_mwh=20, soc_percent=50, min_p_mw=-3, max_p_mw=3)
    add(net, "gen", 1, cp1=60, min_p_mw=0.2, max_p_mw=1, min_q_mvar=-0.3, max_q_mvar=0.3, committable=True)
    product = ReserveProduct("down", 30, "down", increment_mw=0.1)
    with pytest.warns(ppr.PlanWarning, match="reserve_up"):
        plan = ppr.schedule(net, series(load_0_p_mw=[1, 1.5, 0.5]), reserve=ppr.FixedReserve(10), products=product)
    assert set(plan.check()["rule"]) == {"reserve_up"}
    assert plan.costs["products"] < 0
    assert max(abs(own.res_gen.q_mvar[0]) for own in called_in_runpp(plan, net)) < 0.3001


def test_readiness_says_when_a_call_is_what_empties_the_storage():
    net = site(load_mw=0.5, grid_forming=True)
    plan = solve(net, products=ReserveProduct("mFRR", 10, "up", sustain_min=600))
    assert "is empty after a full call of what it has sold" in str(ppr.islanding_readiness(plan, hours=1))
