"""A dispatch keeps apart what its plan has sold."""

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, page, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

GRID = {"cp1": 50, "min_p_mw": -10, "max_p_mw": 2}
UNIT = {"cp1": 80, "min_p_mw": 0, "max_p_mw": 3, "controllable": True}
STORE = {"max_e_mwh": 2, "soc_percent": 50, "min_p_mw": -1, "max_p_mw": 1, "wear_cost_per_mwh": 1}


def load(*mw, step="1h", **more):
    return series(step, load_0_p_mw=mw, **more)


@pytest.fixture(scope="module")
def unit_sells():
    """The tie gives 2 MW and the unit 1, which leaves it 2 to sell."""
    product = ppr.ReserveProduct("mFRR", 10, "up")
    plan = solve_one_bus(one_bus(load={}, gen=UNIT, ext_grid=GRID), load(3, 3), products=product)
    assert plan["product", "sold_mw"]["mFRR"].tolist() == near([2, 2])
    return plan


def test_sold_power_is_not_spent_and_its_revenue_counts(unit_sells, tmp_path):
    ran = checked(ppr.dispatch(unit_sells, load(3, 3.5)))
    assert values(ran, "gen") == near([1, 1])
    assert values(ran, "load", "shed_mw") == near([0, 0.5])
    assert ran.money_cost == near(2 * (100 + 80 - 20), 1e-3)
    assert "no real ones are played" in str(ran)
    assert "none are played" in page(ran)
    ran.save(tmp_path)
    assert ppr.load_plan(tmp_path).money_cost == near(ran.money_cost)


def test_an_island_uses_what_was_sold_and_earns_nothing(unit_sells):
    ran = checked(ppr.dispatch(unit_sells, load(3, 3, ext_grid_0_in_service=[1, 0])))
    assert values(ran, "gen") == near([1, 3])
    assert ran["product", "sold_mw"]["mFRR"].tolist() == near([2, 0])
    assert ran.money_cost == near(160 + 240, 1e-3)


def test_a_new_plan_keeps_the_sales_and_makes_no_more(unit_sells):
    for load_mw in (2, 3):
        live = ppr.Dispatcher(unit_sells, step="1h")
        live.step({"load.0.p_mw": 3})
        again = checked(live.replan(load(3, load_mw)))
        assert again["product", "sold_mw"]["mFRR"].tolist() == near([2])


def test_a_new_plan_moves_the_sale_of_a_holder_that_has_tripped(tmp_path):
    """Each unit could hold 2 MW, and the cheaper holds all 1.5 that the tie can take."""
    units = [UNIT | {"max_p_mw": 2, "reserve_up_price_per_mwh": price} for price in (1, 2)]
    net = one_bus(load={}, gen=units, ext_grid=GRID | {"min_p_mw": -0.5})
    plan = solve_one_bus(net, load(1, 1, 1, 1), products=ppr.ReserveProduct("mFRR", 10, "up", block="4h"))
    actuals = load(1, 1, 1, 1, gen_0_in_service=[1, 0, 0, 0])
    assert checked(ppr.dispatch(plan, actuals))["product", "sold_mw"]["mFRR"].tolist() == near([1.5, 0, 0, 0])
    ran = checked(ppr.dispatch(plan, actuals, replans=True))
    assert ran["product", "up_mw"]["gen.1: mFRR"].tolist() == near([0, 0, 1.5, 1.5])
    ran.save(tmp_path)
    assert ppr.load_plan(tmp_path)["product", "sold_mw"]["mFRR"].tolist() == near([1.5, 0, 1.5, 1.5])


def test_a_new_plan_sells_again_when_the_grid_is_back():
    net = one_bus(load={}, gen=UNIT, ext_grid=GRID)
    plan = solve_one_bus(net, load(*[3] * 5), products=ppr.ReserveProduct("mFRR", 10, "up"))
    ran = checked(ppr.dispatch(plan, load(*[3] * 5, ext_grid_0_in_service=[1, 0, 0, 1, 1]), replans=True))
    assert ran["product", "sold_mw"]["mFRR"].tolist() == near([2, 0, 0, 2, 2])


def test_a_sale_that_a_new_plan_cannot_keep_stays_apart(unit_sells):
    live = ppr.Dispatcher(unit_sells, step="1h")
    live.step({"load.0.p_mw": 3})
    with pytest.warns(ppr.PlanWarning, match="cannot keep all of mFRR"):
        live.replan(load(3, 3.5))
    live.step({"load.0.p_mw": 3.5})
    assert values(checked(live.result()), "load", "shed_mw") == near([0, 0.5])


def test_a_trip_takes_both_sides_of_a_sale():
    """The unit, at rest, holds the upward half, and the renewable the other."""
    sgen = {"controllable": True, "reserve_down_price_per_mwh": 0}
    forecast = load(2, 2, sgen_0_p_mw=[1, 1])
    net = one_bus(load={}, gen=UNIT, sgen=sgen, ext_grid=GRID)
    plan = solve_one_bus(net, forecast, products=ppr.ReserveProduct("FCR", 10))
    ran = checked(ppr.dispatch(plan, forecast.assign(**{"gen.0.in_service": [1, 0]})))
    assert ran["product", "sold_mw"]["FCR"].tolist() == near([1, 0])


def test_the_tie_keeps_room_for_a_call():
    net = one_bus(load={}, gen=UNIT, sgen={"controllable": True}, ext_grid=GRID | {"min_p_mw": -2})
    plan = solve_one_bus(net, load(2, 2, sgen_0_p_mw=[2, 2]), products=ppr.ReserveProduct("mFRR", 10, "up"))
    ran = checked(ppr.dispatch(plan, load(2, 2, sgen_0_p_mw=[2, 3])))
    assert values(ran, "ext_grid") == near([0, 0])
    assert values(ran, "sgen", "curtailed_mw") == near([0, 1])


@pytest.mark.parametrize("storage_return_h", [0, 1])
def test_energy_for_a_later_sale_is_not_spent(storage_return_h):
    """0.6 MW for an hour are sold in the last step, so 0.4 of the 1 MWh are free."""
    product = ppr.ReserveProduct("mFRR", [0, 0, 10], "up", sustain_min=60, increment_mw=0.6)
    plan = solve_one_bus(one_bus(load={}, storage=STORE, ext_grid=GRID), load(2, 2, 2), products=product)
    ran = checked(ppr.dispatch(plan, load(3, 2, 2), storage_return_h=storage_return_h))
    assert values(ran, "storage", "e_mwh") == near([0.6] * 3)
    assert values(ran, "load", "shed_mw") == near([0.6, 0, 0])


def test_a_sale_that_a_load_cannot_hold_is_said():
    net = one_bus(load={"interruptible_share": 0.5, "reserve_up_price_per_mwh": 0}, ext_grid=GRID)
    plan = solve_one_bus(net, load(2, 2), products=ppr.ReserveProduct("mFRR", 10, "up"))
    with pytest.warns(ppr.PlanWarning, match="could not hold every limit"):
        ran = ppr.dispatch(plan, load(2, 1))
    assert ran.check()[["rule", "amount"]].values.tolist() == [["product_power", near(0.5)]]


@pytest.mark.parametrize("direction", ["up", "down", "both"])
def test_an_exact_forecast_costs_what_was_planned(direction):
    store = STORE | {"efficiency_percent": 0.9}
    product = ppr.ReserveProduct("aFRR", 30, direction, sustain_min=30, called_share=0.1)
    forecast = load(1, 1, 1, 1, ext_grid_0_buy_price_per_mwh=[20, 90, 30, 60])
    plan = solve_one_bus(one_bus(load={}, storage=store, ext_grid={"max_p_mw": 5}), forecast, products=product)
    assert plan.costs["products"] < -10
    ran = checked(ppr.dispatch(plan, forecast, step="15min", interpolate=False))
    assert values(ran, "storage", "e_mwh")[3::4] == near(values(plan, "storage", "e_mwh"))
    assert ran.money_cost == near(plan.cost, 1e-2)


def test_a_call_in_runpp_breaks_no_limit_after_any_step():
    net = feeder(1)
    net.load["forecast_error"] = 0.2
    add(net, "storage", 1, **STORE)
    product = ppr.ReserveProduct("FCR", [5, 40, 0, 40], sustain_min=45, called_share=0.05)
    plan = solve(net, load(1, 2, 1, 2, ext_grid_0_buy_price_per_mwh=[20, 90, 30, 60]), products=product)
    ran = checked(ppr.dispatch(plan, ppr.sample_actuals(plan, seed=1, step="15min")))
    sold_mw = np.repeat(plan["product", "sold_mw"]["FCR"].to_numpy(), 4)
    e_mwh = np.array([1, *values(ran, "storage", "e_mwh")])
    assert sold_mw.max() > 0.5
    assert (np.abs([e_mwh[:-1] - 1, e_mwh[1:] - 1]) + 0.75 * sold_mw <= 1 + 1e-5).all()
    for time, mw in list(zip(ran.times, sold_mw, strict=True))[4:8]:
        ran.apply(net, time)
        net.storage["p_mw"] += np.sign(net.storage["p_mw"]) * mw
        pp.runpp(net, numba=False)
        assert abs(net.res_storage.p_mw[0]) <= 1 + 1e-5 and net.res_line.loading_percent[0] <= 100


def test_a_backtest_counts_the_revenue_of_each_day():
    net, forecast = one_bus(load={}, gen=UNIT, ext_grid=GRID), load(3, 3, 3, 3, step="12h")
    actuals = load(3, 3, 3, 3, step="12h", ext_grid_0_in_service=[1, 1, 1, 0])
    found = ppr.backtest(
        net, forecast, actuals, network="none", products=ppr.ReserveProduct("mFRR", [1, 2, 3, 4], "up")
    )
    assert found.days["ok"].all()
    assert found.days["planned_revenue"].tolist() == near([72, 168], 1e-2)
    assert found.days["revenue"].tolist() == near([72, 72], 1e-2)
    assert found.days["money_cost"].iloc[0] == near(24 * 180 - 72, 1e-2)
    assert "none are played" in str(found)


def far_battery(**columns):
    """Its up reserve is sold as far as the voltage at the end of the line allows."""
    net = feeder(1, max_vm_pu=1.005)
    add(net, "storage", 1, **STORE | {"max_e_mwh": 20, "min_p_mw": -3, "max_p_mw": 3} | columns)
    return net


def vm_in_a_call(ran, net, **options):
    ran.apply(net, ran.times[0])
    net.storage["p_mw"] -= ran["storage", "sold_up_mw"].iloc[0]
    pp.runpp(net, numba=False, **options)
    return net.res_bus.vm_pu[1]


@pytest.mark.parametrize("columns", [{}, {"min_q_mvar": -0.5, "max_q_mvar": 0.5, "sn_mva": 3}])
def test_the_network_keeps_room_for_a_call(columns):
    net = far_battery(**columns)
    plan = solve(net, load(1), products=ppr.ReserveProduct("mFRR", 10, "up"))
    ran = checked(ppr.dispatch(plan, load(0.8), tie_first=True, tracking_cost_per_mw2=0))
    assert vm_in_a_call(ran, net) == near(1.005, 2e-5)


def test_no_load_is_shed_for_the_network_in_a_call():
    net = feeder(1, min_vm_pu=0.98)
    net.load["shed_cost_per_mwh"] = 1000.0
    add(net, "storage", 1, **STORE | {"max_e_mwh": 20, "min_p_mw": 0, "max_p_mw": 3})
    plan = solve(net, load(1), products=ppr.ReserveProduct("mFRR", 10, "down"))
    with pytest.warns(ppr.PlanWarning, match="called_voltage"):
        ran = ppr.dispatch(plan, load(1.2))
    assert values(ran, "load", "shed_mw") == near([0])


def test_a_gen_at_its_reactive_limit_lets_go_of_its_voltage_in_a_call():
    net = far_battery()
    add(net, "gen", 1, p_mw=0.1, controllable=False, vm_pu=1.0, min_q_mvar=-0.3, max_q_mvar=2)
    plan = solve(net, load(1), products=ppr.ReserveProduct("mFRR", 10, "up"))
    ran = checked(ppr.dispatch(plan, load(0.8), tie_first=True, tracking_cost_per_mw2=0))
    assert 1.0005 < vm_in_a_call(ran, net, enforce_q_lims=True) < 1.005
    assert net.res_gen.q_mvar[0] == near(-0.3)


def test_an_exact_forecast_holds_in_shorter_steps_where_the_network_limits_the_sales():
    net, profiles = ppr.example("lv14")
    noon = {key: frame.iloc[9:12] for key, frame in profiles.items()}
    products = [ppr.ReserveProduct(side, 50, side, sustain_min=15) for side in ("up", "down")]
    checked(ppr.dispatch(solve(net, noon, products=products), noon, step="15min"))


def test_a_unit_starts_in_time_where_the_room_of_the_tie_is_sold():
    """The tie could give 1 MW more, but a call takes that. So the storage would run empty, and load be shed."""
    unit = UNIT | {"min_p_mw": 0.1, "max_p_mw": 0.3, "committable": True, "startup_cost": 50, "offers_reserve": False}
    net = one_bus(load={}, gen=unit, storage=STORE, ext_grid=GRID)
    plan = solve_one_bus(
        net, load(*[1] * 4), products=ppr.ReserveProduct("aFRR", 30, "down", block="4h", sustain_min=6)
    )
    assert plan["product", "sold_mw"]["aFRR"].tolist() == near([1] * 4)
    ran = checked(ppr.dispatch(plan, load(*[1.5] * 16, step="15min")))
    assert values(ran, "load", "shed_mw") == near([0] * 16)


def test_energy_is_kept_for_a_sale_that_makes_a_storage_discharge():
    """To offer 1.2 MW downward for two hours, it must give 0.2 MW all that time. The sale after that takes 0.5 MWh."""
    down = ppr.ReserveProduct("down", [0, 90, 90, 0], "down", sustain_min=6, increment_mw=1.2)
    up = ppr.ReserveProduct("up", [0, 0, 0, 90], "up", sustain_min=50, increment_mw=0.6)
    net = one_bus(load={}, storage=STORE | {"final_price_per_mwh": 0}, ext_grid=GRID)
    plan = solve_one_bus(net, load(2, 0.5, 0.5, 1), products=[down, up])
    ran = checked(ppr.dispatch(plan, load(2.5, 0.5, 0.5, 1)))
    assert values(ran, "storage", "e_mwh")[:3] == near([0.9, 0.7, 0.5])


def test_a_sale_that_rests_on_a_forecast_is_named_in_every_summary():
    net = one_bus(load={"interruptible_share": 0.5, "name": "mill"}, storage=STORE, ext_grid=GRID)
    products = [ppr.ReserveProduct("mFRR", 10, "up"), ppr.ReserveProduct("aFRR", 5, "down")]
    plan = solve_one_bus(net, load(1, 1), products=products)
    assert "sold by mill rests on a forecast" in str(plan)
    assert "sold by mill rests on a forecast" in ppr.compare({"plan": plan}).table.at["plan", "not_judged"]
    assert "\naFRR: " in page(plan) and "<th>Not judged" not in page(plan)
