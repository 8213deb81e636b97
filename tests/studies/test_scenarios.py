"""Weather scenarios, and one commitment for all of them."""

import numpy as np
import pandas as pd
import pytest
from helpers import checked, near, values
from nets import one_bus, series

import pp_reserve as ppr


@pytest.fixture(scope="module")
def weather():
    random, times = np.random.default_rng(0), pd.date_range("2020-01-01", periods=24 * 1500, freq="h")
    wind = 8 * random.weibull(2.2, len(times)) * (random.random(len(times)) > 0.1)
    light = 1000 * random.beta(1.5, 4, len(times)) * ((times.hour > 5) & (times.hour < 20))
    return pd.Series(wind, times), pd.Series(light, times)


def test_fits_recover_known_parameters(weather):
    fit = ppr.scenarios(*weather, draws=200).fit
    assert fit[["calm_share", "weibull_shape", "weibull_scale"]].mean().tolist() == pytest.approx(
        [0.1, 2.2, 8], rel=0.03
    )
    assert fit.loc[6:19, ["beta_a", "beta_b"]].mean().tolist() == pytest.approx([1.5, 4], rel=0.03)
    assert fit.loc[:5, "beta_a"].isna().all()


@pytest.mark.parametrize("method", ["sampled", "days"])
def test_reduced_days_keep_the_mean_energy(weather, method):
    days = ppr.scenarios(*weather, method=method)
    assert (len(days), days.weights.sum()) == (10, near(1))
    mean = sum(weight * day for weight, day in zip(days.weights, days.profiles, strict=True))
    assert mean.mean()[["wind", "pv"]].tolist() == pytest.approx(
        [ppr.Turbine()(weather[0]).mean(), weather[1].mean() / 1000], rel=0.01
    )
    assert mean.loc[:5, "pv"].max() == 0


def test_real_days_keep_a_long_calm(weather):
    calm = weather[0].where(np.repeat(np.arange(1500) % 5 > 0, 24), 0)
    assert min(day["wind"].max() for day in ppr.scenarios(calm, method="days").profiles) == 0
    assert min(day["wind"].max() for day in ppr.scenarios(calm, draws=200).profiles) > 0


def test_turbine_and_panel():
    assert ppr.Turbine()(np.array([0, 3, 7, 11, 25, 25.1])).tolist() == near([0, 0, (7 / 11) ** 3, 1, 1, 0])
    assert ppr.Panel()(800, 35) == near(0.8 * 0.95)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(lambda s: s / 1000, "kW/m²"), (lambda s: s.drop(s.index[30]), "no value"), (lambda s: s.iloc[:48], "too few")],
)
def test_bad_weather_is_refused(weather, spoil, words):
    with pytest.raises(ppr.InputError, match=words):
        ppr.scenarios(irradiance=spoil(weather[1]))


def island(**load):
    unit = {"committable": True, "min_p_mw": 1, "max_p_mw": 6, "cp0": 100, "cp1": 20, "reserve_up_price_per_mwh": 1}
    sgen = {"p_mw": 10, "controllable": True, "profile": "wind", "curtail_cost_per_mwh": 2}
    return one_bus(load={"p_mw": 5} | load, gen=unit, sgen=sgen)


WINDS = [(0.75, series(sgen_0_p_mw=[8])), (0.25, series(sgen_0_p_mw=[0]))]


def test_one_commitment_serves_all_scenarios_and_has_a_value():
    result = ppr.schedule_stochastic(island(shed_cost_per_mwh=500), None, WINDS, network="none")
    assert [values(checked(plan), "gen")[0] for plan in result.plans] == near([1, 5])
    assert result.cost == near(100 + 0.75 * (20 + 8) + 0.25 * 100)
    assert result.value == near(0.75 * 6 + 0.25 * 2500 - result.cost)
    assert ppr.schedule_stochastic(island(), None, WINDS, network="none").value == np.inf


def test_reserve_is_shared_and_the_checker_knows():
    result = checked(ppr.schedule_stochastic(island(), None, WINDS, reserve=ppr.FixedReserve(0.5)))
    assert [values(plan, "gen", "reserve_down_mw") for plan in result.plans] == [near([0])] * 2
    result.plans[0]["gen", "reserve_up_mw"].iloc[0] = 0.9
    assert result.check()["rule"].tolist() == ["shared"]


def test_generated_days_lie_over_the_common_profiles(weather):
    days = ppr.scenarios(*weather, days=2, draws=50)
    result = checked(ppr.schedule_stochastic(island(), series("30min", "2026-06-01 05:00", load_0_p_mw=[5] * 4), days))
    supply = result.plans[1]["sgen", "p_mw"][0] + result.plans[1]["sgen", "curtailed_mw"][0]
    assert supply.tolist() == near(10 * days.profiles[1]["wind"][[5, 5, 6, 6]].to_numpy())


def test_generated_days_last_a_day_at_any_step(weather):
    days = ppr.scenarios(*weather, days=1, draws=50)
    costs = [
        checked(ppr.schedule_stochastic(island(), None, days, step=step, network="none")).cost
        for step in (None, "30min")
    ]
    assert costs[0] == pytest.approx(costs[1], rel=1e-3)


def test_an_unservable_scenario_and_bad_weights_are_named():
    with pytest.raises(ppr.InfeasibleError, match=r"scenario 1: .* 3 MW short"):
        ppr.schedule_stochastic(island(p_mw=9), None, WINDS)
    with pytest.raises(ppr.InputError, match="add up to 1"):
        ppr.Scenarios([None, None], [0.5, 0.6])
