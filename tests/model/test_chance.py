"""ChanceReserve, against hand calculations and sampling."""

import numpy as np
import pytest
from helpers import near, places, solve, solve_missing, solve_one_bus, values
from nets import one_bus, series
from scipy.stats import norm

import pp_reserve as ppr

UNIT = {"max_p_mw": 20, "cp1": 20, "reserve_up_price_per_mwh": 5, "reserve_down_price_per_mwh": 1}


@pytest.mark.parametrize(("correlation", "variance"), [(0, 0.5), (1, 0.74), (0.5, 0.62)])
def test_reserve_is_l_sigma_with_correlation_within_a_kind(correlation, variance):
    loads = [{"p_mw": 3, "forecast_error": 0.1}, {"p_mw": 4, "forecast_error": 0.1}]
    net = one_bus(load=loads, sgen={"p_mw": 2.5, "forecast_error": 0.2}, gen=UNIT)
    plan = solve_one_bus(net, reserve=ppr.ChanceReserve(0.95, correlation=correlation))
    assert values(plan, "gen", "reserve_up_mw") == near([1.959964 * variance**0.5])
    assert plan.sufficiency["normal"].tolist() == near([0.95])


def test_bought_reserve_covers_an_outage_but_not_islanding():
    grid = {"cp1": 50, "min_p_mw": 0, "max_p_mw": 10, "reserve_up_price_per_mwh": 2}
    net = one_bus(load={"p_mw": 6}, gen=UNIT | {"max_p_mw": 4}, ext_grid=grid)
    plan = solve_one_bus(net, reserve=ppr.ChanceReserve(0.9, outages=True))
    assert values(plan, "ext_grid", "reserve_up_mw") == near([4])
    assert plan.sufficiency.iloc[0].to_dict() == {"normal": 1, "islanding": 0, "gen.0": 1}
    assert plan.shortfall.iloc[0].to_dict() == near({"normal": 0, "islanding": 2, "gen.0": 0})
    solve_missing({"reserve_up"}, net, reserve=ppr.ChanceReserve(0.9, islanding=True), network="none")


def test_load_that_is_dropped_lowers_the_need():
    net = one_bus(load={"p_mw": 10, "critical_share": 0.7}, gen=UNIT | {"cp1": 90}, ext_grid={"cp1": 10})
    assert values(solve_one_bus(net, reserve=ppr.ChanceReserve(0.9, islanding=True)), "gen", "reserve_up_mw") == near(
        [7]
    )


@pytest.fixture(scope="module")
def decc():
    net, profiles = ppr.example("decc")
    profiles = {key: frame.iloc[8:14] for key, frame in profiles.items()}
    rules = {split: ppr.ChanceReserve(0.9, outages=True, islanding=True, split=split) for split in ("equal", "optimal")}
    return net, profiles, {split: solve_one_bus(net, profiles, reserve=rule) for split, rule in rules.items()}


@pytest.mark.parametrize("split", ["equal", "optimal"])
def test_sampling_confirms_the_sufficiency(decc, split):
    net, profiles, plans = decc
    plan, random, samples = plans[split], np.random.default_rng(1), 200_000
    for time in plan.times:
        error = sum(
            random.normal(0, net[table].forecast_error[i] * p_mw, samples)
            for table in ("load", "sgen")
            for i, p_mw in profiles[table, "p_mw"].loc[time].items()
        )
        up, down = (
            sum(plan[t, f"reserve_{side}_mw"].loc[time].sum() for t in ("gen", "storage")) for side in ("up", "down")
        )
        events = {"normal": (0, 0, 0), "islanding": (plan["ext_grid", "p_mw"].at[time, 0], 0, 0)}
        for g in net.gen.index:
            events[f"gen.{g}"] = [
                plan["gen", column].at[time, g] for column in ("p_mw", "reserve_up_mw", "reserve_down_mw")
            ]
        for name, (need, lost_up, lost_down) in events.items():
            covered = ((need + error <= up - lost_up) & (need + error >= lost_down - down)).mean()
            assert covered == near(plan.sufficiency.at[time, name], 4 * (0.09 / samples) ** 0.5)
    assert plan.sufficiency.min(axis=None) >= 0.9 - 1e-6


def test_the_optimal_split_is_cheaper_and_near_the_exact_optimum(decc):
    assert decc[2]["optimal"].cost < decc[2]["equal"].cost
    plan = solve_one_bus(
        one_bus(load={"p_mw": 10, "forecast_error": 0.1}, gen=UNIT), reserve=ppr.ChanceReserve(0.99, split="optimal")
    )
    share = np.linspace(1e-4, 1 - 1e-4, 9999)
    least = (5 * norm.isf(0.01 * share) + norm.isf(0.01 * (1 - share))).min()
    assert least <= plan.costs["reserve"] <= least * 1.002


def test_lazy_outages_equal_eager_ones(monkeypatch):
    units = [
        UNIT | {"committable": True, "min_p_mw": 1, "max_p_mw": 2 + g, "cp1": 60 - 3 * g, "cp0": 9} for g in range(12)
    ]
    arguments = one_bus(load={"forecast_error": 0.03}, gen=units), series(load_0_p_mw=[30, 55])
    lazy = solve_one_bus(*arguments, reserve=ppr.ChanceReserve(0.99, outages=True))
    monkeypatch.setattr("pp_reserve.model.rules.pool.EAGER_OUTAGES", 99)
    assert lazy.cost == near(solve_one_bus(*arguments, reserve=ppr.ChanceReserve(0.99, outages=True)).cost, 1e-3)


def test_the_summary_names_the_weakest_condition():
    net = one_bus(load={"p_mw": 10, "forecast_error": 0.1}, gen=UNIT)
    assert "95.00% (normal operation)" in str(solve(net, reserve=ppr.ChanceReserve(0.95)))


@pytest.mark.parametrize(
    "arguments", [{"probability": 99}, {"probability": 1}, {"split": "best"}, {"correlation": -0.1}]
)
def test_bad_rules_are_refused(arguments):
    with pytest.raises(ppr.InputError) as caught:
        ppr.ChanceReserve(**{"probability": 0.9} | arguments)
    assert places(caught.value) == {("options", next(iter(arguments)), None)}


@pytest.mark.parametrize(("weights", "output"), [({"islanding_weight": 5}, 4), ({"outage_weight": 5}, 1)])
def test_the_weights_say_which_condition_falls_short(weights, output):
    """One MW of reserve cannot cover both the unit's output and the import, which add up to 5."""
    unit = {"min_p_mw": 0, "max_p_mw": 5, "cp1": 60, "offers_reserve": False}
    net = one_bus(load={"p_mw": 5, "interruptible_share": 0.2}, gen=unit, ext_grid={"cp1": 50})
    rule = ppr.ChanceReserve(0.9, outages=True, islanding=True, **weights)
    assert values(solve_missing({"reserve_up"}, net, reserve=rule, network="none"), "gen") == near([output])
