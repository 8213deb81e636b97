"""The reserve boundaries and the dispatch layer."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series
from scipy.stats import norm

import pp_reserve as ppr

PAPER = {"tracking_cost_per_mw2": 0, "unserved_cost_per_mwh": 2000}
UNIT = {"max_p_mw": 10, "cp1": 50}


def test_boundaries_equal_an_enumeration_of_the_scenarios():
    units = [
        UNIT | {"cp1": 20, "max_p_mw": 6, "forced_outage_rate": 0.02},
        UNIT | {"forced_outage_rate": 0.05, "ramp_up_mw_per_min": 0.4},
    ]
    plan = solve_one_bus(one_bus(load={"p_mw": 8, "forecast_error": 0.1}, gen=units), reserve=ppr.BoundedReserve())
    assert values(plan, "gen") == near([6])
    edges = norm.cdf([-np.inf, -2.5, -1.5, -0.5, 0.5, 1.5, 2.5, np.inf])
    outages = np.array([[0.98 * 0.95, 0, 0], [0.02 * 0.95, 6, 0], [0.98 * 0.05, 2, 2]])
    outages[:, 0] /= outages[:, 0].sum()
    gap = sum(
        a * b * (max(0.8 * z + lost, 0) + reserve)
        for z, a in zip(range(-3, 4), np.diff(edges), strict=True)
        for b, lost, reserve in outages
    )
    assert len(plan.boundaries) == 12
    assert plan.boundaries.iloc[0][["up_lower_mw", "up_upper_mw"]].tolist() == near(
        [gap - 0.016, 2 * (1 - outages[2, 0])]
    )


def test_bounded_reserve_is_bought_and_checked():
    net = one_bus(
        load={"p_mw": 8, "forecast_error": 0.1},
        gen=UNIT | {"reserve_up_price_per_mwh": 5, "reserve_down_price_per_mwh": 5},
    )
    plan = solve_one_bus(net, reserve=ppr.BoundedReserve())
    assert values(plan, "gen", "reserve_up_mw") == near([plan.boundaries["up_lower_mw"].iloc[0]])
    for side in ("up", "down"):
        broken = copy.deepcopy(plan)
        broken["gen", f"reserve_{side}_mw"].iloc[0] /= 2
        assert set(broken.check()["rule"]) == {f"boundary_{side}"}


def small_plan(tie=None, load=None, **options):
    net = one_bus(
        load={"forecast_error": 0.05} | (load or {}),
        gen=UNIT | {"min_p_mw": 1},
        ext_grid={"cp1": 50, "min_p_mw": 2, "max_p_mw": 2} | (tie or {}),
    )
    return solve_one_bus(net, series(load_0_p_mw=[5, 5]), **options)


def test_a_gap_is_shared_by_the_quadratic_cost_within_the_allowance():
    plan = small_plan({"min_p_mw": -9, "max_p_mw": 9})
    actuals = series("5min", load_0_p_mw=[6])
    for allowed, unit_share in ((2, 0.5), (0.2, 0.2)):
        settings = {"step": "5min", "reserve": ppr.FixedReserve(allowed), "tracking_cost_per_mw2": 100}
        assert values(checked(ppr.dispatch(plan, actuals, **settings)), "ext_grid")[0] - values(plan, "ext_grid")[
            0
        ] == near(max(1 - allowed, 0))
        ran = checked(ppr.dispatch(plan, actuals, **settings, tie_first=True))
        assert values(ran, "gen")[0] - values(plan, "gen")[0] == near(unit_share, 1e-3)
        assert ran.costs["tracking"] == near(100 * (unit_share**2 + (1 - unit_share) ** 2), 0.01)
        assert ran.costs[["schedule", "energy"]].tolist() == near([250 / 12, 50 / 12])
        assert ran.indices["fopp"] == near((1 - unit_share) / abs(values(ran, "ext_grid")[0]), 1e-3)


def test_reserve_rises_until_the_unserved_load_is_tolerable():
    plan = small_plan(load={"shed_cost_per_mwh": 900}, reserve=ppr.BoundedReserve())
    lower, upper = plan.boundaries.iloc[0][["up_lower_mw", "up_upper_mw"]]
    actuals = series("5min", load_0_p_mw=[7, 13])
    ran = checked(ppr.dispatch(plan, actuals, **PAPER))
    assert ran.steps["adjustments"].tolist() == [np.ceil((2 - 0.01 - lower) / (upper - lower) * 10), 10]
    assert values(ran, "load", "shed_mw") == near([0, 1], 1e-4)
    assert (ran.indices["lnsp"], ran.costs["unserved"]) == near((1 / 20, 75), 1e-2)
    fixed = checked(ppr.dispatch(plan, actuals, **PAPER, reserve=ppr.FixedReserve(load_share=0.07)))
    assert values(fixed, "load", "shed_mw") == near([0, 1], 1e-4)


def test_unserved_load_is_shared_by_class_and_critical_load_goes_last():
    loads = [{"unserved_share": 0.03, "critical_share": 0.5}, {"unserved_share": 0.01, "critical_share": 0.5}, {}]
    net = one_bus(load=loads, gen=UNIT | {"max_p_mw": 6})
    plan = solve_one_bus(net, series(load_0_p_mw=[2], load_1_p_mw=[2], load_2_p_mw=[2]))
    ran = checked(ppr.dispatch(plan, series("5min", load_0_p_mw=[2], load_1_p_mw=[2], load_2_p_mw=[2.8])))
    assert ran["load", "shed_mw"].iloc[0].tolist() == near([0.6, 0.2, 0])


def test_nothing_is_shed_or_curtailed_while_the_tie_has_room():
    net = one_bus(load={"shed_cost_per_mwh": 300}, sgen={"controllable": True}, ext_grid={"cp1": 50})
    plan = solve(net, series(load_0_p_mw=[0.1], sgen_0_p_mw=[3]))
    ran = checked(ppr.dispatch(plan, series("5min", load_0_p_mw=[0.9, 0.1], sgen_0_p_mw=[0, 5])))
    assert values(ran, "ext_grid") == near([0.9, -4.9])


def test_the_cheapest_load_goes_first_unless_only_another_relieves_the_line():
    net = feeder(1, max_i_ka=0.05)
    net.load["shed_cost_per_mwh"], net.ext_grid["max_p_mw"] = 9000.0, 4.0
    add(net, "load", 0, shed_cost_per_mwh=200)
    plan = solve(net, series(load_0_p_mw=[1], load_1_p_mw=[1]))
    shed = checked(ppr.dispatch(plan, series("5min", load_0_p_mw=[1, 2], load_1_p_mw=[4, 1])))["load", "shed_mw"]
    assert shed.to_numpy().tolist() == [near([0, 1.0102], 1e-3), near([0.298, 0], 2e-3)]


def test_reactive_power_holds_the_voltage():
    net = feeder(4, min_vm_pu=0.95)
    add(net, "sgen", 1, controllable=True, max_p_mw=0, min_q_mvar=-3, max_q_mvar=3)
    ran = checked(ppr.dispatch(solve(net, series(load_0_p_mw=[4])), series("5min", load_0_p_mw=[4, 6])))
    assert confirm_with_runpp(ran, net).res_bus.vm_pu[1] == near(0.95, 5e-5)


def test_a_unit_that_offers_no_reserve_moves_last():
    net = one_bus(load={}, gen=[UNIT | {"max_p_mw": 3}, UNIT | {"cp1": 90, "offers_reserve": False}])
    ran = checked(ppr.dispatch(solve(net, series(load_0_p_mw=[2])), series("5min", load_0_p_mw=[2.5, 4])))
    assert ran["gen", "p_mw"].to_numpy().tolist() == [near([2.5, 0]), near([3, 1])]


@pytest.mark.parametrize("gap_mw", [0, 1e-10, 1e-8, 1e-6, 1e-4, -1e-7])
def test_a_tiny_gap_is_closed(gap_mw):
    ran = checked(ppr.dispatch(small_plan(), series("5min", load_0_p_mw=[5 + gap_mw] * 2)))
    assert values(ran, "gen") == near([3 + gap_mw] * 2, 1e-7)


def test_a_surplus_is_left_unused():
    net = one_bus(load={"p_mw": 3}, sgen={"controllable": True}, gen=UNIT | {"min_p_mw": 1})
    ran = checked(ppr.dispatch(solve(net, series(sgen_0_p_mw=[1])), series("5min", sgen_0_p_mw=[2.6])))
    assert ran.indices["pnup"] == near(0.6 / 3)


def test_a_voltage_limit_is_kept_by_redispatch():
    net = feeder(1, max_vm_pu=1.03)
    add(net, "sgen", 1, controllable=True)
    ran = checked(ppr.dispatch(solve(net, series(sgen_0_p_mw=[3])), series("5min", sgen_0_p_mw=[3, 6])))
    assert confirm_with_runpp(ran, net).res_bus.vm_pu[1] == near(1.03, 5e-5)


def test_an_island_without_a_former_goes_dark_and_says_so():
    plan = solve(feeder(1), series(load_0_p_mw=[1]))
    with pytest.warns(ppr.PlanWarning, match="grid_forming"):
        ran = ppr.dispatch(plan, series("5min", load_0_p_mw=[1, 1], ext_grid_0_in_service=[0, 1]))
    assert values(ran, "load", "shed_mw") == near([1, 0])


@pytest.fixture(scope="module")
def lv14():
    net, profiles = ppr.example("lv14")
    plan = solve(net, {key: frame.iloc[8:14] for key, frame in profiles.items()}, reserve=ppr.BoundedReserve())
    return net, plan, ppr.sample_actuals(plan, seed=5)


def test_a_flat_forecast_that_comes_true_is_followed():
    net, profiles = ppr.example("lv14")
    flat = {key: frame.iloc[:3] * 0 + frame.iloc[11] for key, frame in profiles.items()}
    plan = solve(net, flat, reserve=ppr.BoundedReserve())
    ran = checked(ppr.dispatch(plan, flat, step="5min"))
    for table in ("gen", "storage", "ext_grid"):
        np.testing.assert_allclose(ran[table, "p_mw"], np.repeat(plan[table, "p_mw"], 12, axis=0), atol=1e-7)
    assert (ran.cost, *ran.indices) == near((plan.cost, 0, 0, 0), 1e-4)


def test_limits_hold_through_a_trip_and_the_loss_of_the_grid(lv14):
    net, plan, actuals = copy.deepcopy(lv14)
    step = np.arange(72)
    actuals["gen", "in_service"].loc[:, 1] = (step < 30) | (step > 36)
    actuals["ext_grid", "in_service"] = pd.DataFrame({0: (step < 45) | (step > 60)}, actuals["load", "p_mw"].index)
    ran = checked(ppr.dispatch(plan, actuals))
    assert ran["gen", "p_mw"][1].iloc[30:37].tolist() == [0] * 7
    assert ran["ext_grid", "p_mw"][0].iloc[45:61].tolist() == [0] * 16
    assert (
        ran["gen", "p_mw"]
        .diff()
        .iloc[1:]
        .where(ran["gen", "on"] & ran["gen", "on"].shift(fill_value=False))
        .abs()
        .max()
        .le([0.005001, 0.010001])
        .all()
    )
    assert ran["storage", "e_mwh"][0].between(0.04 - 1e-9, 0.16 + 1e-9).all()
    confirm_with_runpp(ran, net, ran.times[::5])


def test_later_actuals_never_change_an_earlier_decision(lv14):
    _, plan, actuals = lv14
    other = copy.deepcopy(actuals)
    other["load", "p_mw"].iloc[40:] *= 1.2
    first, second = (checked(ppr.dispatch(plan, one))["gen", "p_mw"] for one in (actuals, other))
    assert first.iloc[:40].equals(second.iloc[:40])
    assert not first.equals(second)


def test_a_dispatcher_survives_bad_measurements_and_resumes(lv14, tmp_path):
    _, plan, actuals = lv14
    live = ppr.Dispatcher(plan)
    for t in range(72):
        good = {key: frame.iloc[t] for key, frame in actuals.items()}
        if t == 20:
            for bad, words in (
                (good | {"load.3.p_mw": np.nan}, "load 3, p_mw: the measurement is nan"),
                (good | {"pv.p_mw": 55.0}, "not possible"),
                (good | {"load.3.p_mw": -1}, "not possible"),
                (good | {"load.77.p_mw": 1}, "not in the plan"),
                (good | {("sgen", "p_mw"): {0: 0.1}}, "sgen 1, p_mw: the measurement is missing"),
            ):
                with pytest.raises(ppr.InputError, match=words):
                    live.step(bad)
            live.save(tmp_path / "state.json")
            live = pickle.loads(pickle.dumps(ppr.Dispatcher.load(tmp_path / "state.json", plan)))
        last = live.step(good, live.time)
    whole = ppr.dispatch(plan, actuals)
    np.testing.assert_allclose(checked(live.result())["gen", "p_mw"], whole["gen", "p_mw"], atol=1e-8)
    assert last["gen.1.p_mw"] == near(whole["gen", "p_mw"].iloc[-1, 1])
    with pytest.raises(ppr.InputError, match="has ended"):
        live.step(good)
    with pytest.raises(ppr.InputError, match="another plan"):
        ppr.Dispatcher.load(tmp_path / "state.json", small_plan())


def test_a_measured_state_of_charge_counts():
    net = one_bus(
        load={"p_mw": 2},
        ext_grid={"cp1": 50},
        storage={"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 1, "soc_percent": 100, "final_soc_percent": 0},
    )
    ran = checked(
        ppr.dispatch(
            solve(net, series(load_0_p_mw=[2])), series("30min", load_0_p_mw=[2, 2], storage_0_soc_percent=[100, 20])
        )
    )
    assert values(ran, "storage") == near([-1, -0.4])


def test_sampled_actuals_have_the_stated_errors_and_outages():
    net = one_bus(load={"forecast_error": 0.1}, ext_grid={"cp1": 9}, gen=UNIT | {"forced_outage_rate": 0.2})
    plan = solve_one_bus(net, series(load_0_p_mw=[5] * 2000))
    actuals = ppr.sample_actuals(plan, seed=1)
    assert actuals["load", "p_mw"].equals(ppr.sample_actuals(plan, seed=1)["load", "p_mw"])
    assert actuals["load", "p_mw"][0].agg(["mean", "std"]).tolist() == near([5, 0.5], 0.01)
    assert actuals["gen", "in_service"][0].mean() == near(0.8, 0.03)
