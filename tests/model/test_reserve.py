"""Deliverable reserve, FixedReserve, shortfalls and prices."""

import pytest
from helpers import near, solve_missing, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

UNIT = {"max_p_mw": 10, "cp1": 20}


@pytest.mark.parametrize("step", ["5min", "1h"])
@pytest.mark.parametrize(("sustain_min", "expected"), [(30, 0.9), (15, 1.8)])
def test_battery_reserve_depends_on_sustain_time_not_on_the_step(step, sustain_min, expected):
    battery = {
        "min_p_mw": -2,
        "max_p_mw": 2,
        "max_e_mwh": 2,
        "min_e_mwh": 0.5,
        "soc_percent": 50,
        "efficiency_discharge": 0.9,
    }
    net = one_bus(load={"p_mw": 1}, ext_grid={"cp1": 50}, storage=battery)
    plan = solve_one_bus(net, step=step, sustain_min=sustain_min, reserve=ppr.FixedReserve(expected))
    assert values(plan, "storage", "reserve_up_mw") == near([expected])
    more = ppr.FixedReserve(expected + 0.1)
    plan = solve_missing({"reserve_up"}, net, step=step, sustain_min=sustain_min, reserve=more)
    assert plan.shortfall["normal"].tolist() == near([0.1])


@pytest.mark.parametrize("network", ["none", "ac"])
def test_load_is_not_shed_to_make_room_for_reserve(network):
    net = one_bus(load={"p_mw": 9, "shed_cost_per_mwh": 100}, gen=UNIT)
    plan = solve_missing({"reserve_up"}, net, reserve=ppr.FixedReserve(3), network=network)
    assert plan.cost == near(180)
    assert plan.shortfall["normal"].tolist() == near([2])
    assert values(plan, "load", "shed_mw") == near([0])


def test_the_warning_says_how_load_that_may_be_shed_would_count():
    net, rule = one_bus(load={"p_mw": 9, "shed_cost_per_mwh": 100}, gen=UNIT), ppr.FixedReserve(3)
    with pytest.warns(ppr.PlanWarning, match="No load is shed to make room for reserve.*interruptible_share"):
        ppr.schedule(net, reserve=rule, network="none")
    net.load["interruptible_share"] = 0.25
    assert values(solve_one_bus(net, reserve=rule), "load", "reserve_up_mw")[0] >= 2


def test_only_the_unavoidable_load_is_shed_beside_a_shortfall():
    net = one_bus(load={"shed_cost_per_mwh": 100}, gen=UNIT)
    plan = solve_missing({"reserve_up"}, net, series(load_0_p_mw=[12, 8]), reserve=ppr.FixedReserve(3))
    assert values(plan, "load", "shed_mw") == near([2, 0])
    assert plan.shortfall["normal"].tolist() == near([3, 1])


def test_a_shortfall_is_never_chosen_to_save_money():
    dear = {"committable": True, "min_p_mw": 1, "max_p_mw": 2, "cp1": 20, "cp0": 1e8}
    plan = solve_missing({"reserve_up"}, one_bus(load={"p_mw": 9}, gen=[UNIT, dear]), reserve=ppr.FixedReserve(5))
    assert plan.shortfall["normal"].tolist() == near([2])


def test_rules_do_not_add_up_and_priced_reserve_is_bought_only_as_needed():
    net = one_bus(load={"p_mw": 5}, gen=UNIT | {"reserve_up_price_per_mwh": 7})
    plan = solve_one_bus(net, reserve=[ppr.FixedReserve(2), ppr.FixedReserve(load_share=0.6)])
    assert plan.costs["reserve"] == near(21)
    assert values(plan, "gen", "reserve_down_mw") == near([5])


def test_grid_and_renewables_offer_only_at_a_price_and_loads_their_share():
    rows = {
        "load": {"p_mw": 5, "interruptible_share": 0.2},
        "sgen": {"controllable": True},
        "ext_grid": {"cp1": 50, "max_p_mw": 4},
    }
    profiles = series(sgen_0_p_mw=[2])
    plan = solve_missing({"reserve_up", "reserve_down"}, one_bus(**rows), profiles, reserve=ppr.FixedReserve(2, 1))
    assert plan.shortfall["normal"].tolist() == near([2])
    rows["sgen"]["reserve_down_price_per_mwh"], rows["ext_grid"]["reserve_up_price_per_mwh"] = 3, 4
    assert solve_one_bus(one_bus(**rows), profiles, reserve=ppr.FixedReserve(2, 1)).costs["reserve"] == near(7)


def test_each_zone_has_its_own_pool():
    net = feeder(1)
    net.line["in_service"] = False
    add(net, "gen", 1, slack=True, **UNIT)
    add(net, "load", 0, p_mw=2)
    plan = solve_missing({"reserve_up"}, net, reserve=ppr.FixedReserve(1))
    assert plan.check()["element"].tolist() == ["normal in zone.0"]
    assert plan.prices[["energy.zone.0", "energy.zone.1", "energy"]].iloc[0].tolist() == near([50, 20, 40])


@pytest.mark.parametrize("network", ["none", "dc", "ac"])
def test_prices_are_the_cost_of_one_more_mwh(network):
    def plan_for(load_mw, up_mw):
        net = one_bus(load={"p_mw": load_mw}, gen=UNIT | {"committable": True}, ext_grid={"cp1": 50, "min_p_mw": 0})
        return solve_one_bus(net, step="15min", reserve=ppr.FixedReserve(up_mw), network=network)

    base = plan_for(9, 3)
    assert base.prices.iloc[0].tolist() == near([50, 30, 0])
    assert (plan_for(10, 3).cost - base.cost, plan_for(9, 4).cost - base.cost) == near((50 / 4, 30 / 4))
