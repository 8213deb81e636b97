"""Reserve from a history of forecast errors, against counts in that history and on days that it has not seen."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, page, problems, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series
from scipy.special import ndtri

import pp_reserve as ppr
from pp_reserve.adapters.nets import copied

GEN = {"cp1": 100, "min_p_mw": 0, "max_p_mw": 9, "reserve_up_price_per_mwh": 1, "reserve_down_price_per_mwh": 1}


def site(loads=1, **load):
    return one_bus(gen=GEN, load=[{"p_mw": 3} | load] * loads)


def history(days, error_mw, forecast_mw=3.0, step="h", tz=None, seed=0):
    """`error_mw(random, hour, forecast)` gives a column for each load."""
    times = pd.date_range(
        "2025-01-01",
        periods=days * (pd.Timedelta("1D") // pd.Timedelta(f"1{step}" if step == "h" else step)),
        freq=step,
        tz=tz,
    )
    random = np.random.default_rng(seed)
    forecast = np.broadcast_to(forecast_mw(random, len(times)) if callable(forecast_mw) else forecast_mw, len(times))
    errors = np.column_stack(error_mw(random, np.asarray(times.hour), forecast))
    headers = [f"load.{index}.p_mw" for index in range(errors.shape[1])]
    forecast = pd.DataFrame(np.outer(forecast, np.ones(len(headers))), times, headers)
    return forecast, forecast + errors


def rule(past, probability=0.95, **more):
    return ppr.ChanceReserve(probability, errors=ppr.ForecastErrors(*past), **more)


def held(plan):
    return np.array([values(plan, "gen", f"reserve_{side}_mw") for side in ("up", "down")])


def skewed(random, hour, forecast):
    return [np.where((hour >= 6) & (hour < 12), 0.3, 0.05) * (random.exponential(1, len(hour)) - 1)]


def test_reserve_follows_the_hour_and_the_skew_and_holds_on_new_days():
    plan = solve_one_bus(site(), series(load_0_p_mw=[3] * 24), reserve=rule(history(200, skewed)))
    up, down = held(plan)
    assert up[6:12].mean() == near(0.3 * (-np.log(0.025) - 1), 0.15)
    assert down[6:12].mean() == near(0.3, 0.02)
    assert up[14:].max() < 0.3
    forecast, actual = history(2000, skewed, seed=1)
    error = (actual - forecast).to_numpy().reshape(-1, 24)
    assert 0.035 < ((error > up) | (-error > down)).mean() < 0.06
    assert plan.sufficiency["normal"].min() >= 0.95
    assert "in the hour from" in (text := page(plan)) and "Forecast errors are normal" not in text


def test_reserve_follows_the_size_of_the_forecast():
    past = history(
        300,
        lambda random, _, mw: [0.1 * mw * random.choice([-1, 1], len(mw))],
        lambda random, n: random.choice([1.0, 3.0], n),
    )
    plan = solve_one_bus(site(), series(load_0_p_mw=[1, 3, 6]), reserve=rule(past))
    assert held(plan)[0] == near([0.1, 0.3, 0.6])


@pytest.mark.parametrize(("sign", "reserve_mw"), [(1, 0.4), (-1, 0)])
def test_errors_go_together_as_they_did(sign, reserve_mw):
    past = history(30, lambda random, hour, _: np.outer([1, sign], random.choice([-0.2, 0.2], len(hour))))
    assert held(solve_one_bus(site(2), reserve=rule(past))).ravel() == near([reserve_mw] * 2)


def test_an_element_without_a_history_keeps_its_normal_error():
    past = history(30, lambda random, hour, _: [np.zeros(len(hour))])
    plan = solve_one_bus(site(2, forecast_error=0.1), reserve=rule(past))
    assert 0.3 * ndtri(0.975) <= held(plan)[0, 0] <= 0.3 * ndtri(0.99)
    assert "have normal errors of their own" in page(plan)


def test_finer_actuals_gaps_scaling_and_saving(tmp_path):
    forecast, _ = history(40, lambda random, hour, _: [0 * hour], tz="Europe/Berlin")
    _, actual = history(
        40, lambda random, hour, _: [np.resize([0.2, 0, 0, -0.1], len(hour))], step="15min", tz="Europe/Berlin"
    )
    actual.iloc[5] = np.nan
    past = forecast.drop(forecast.index[100:200]), actual.tz_convert("UTC")
    plan = solve(site(scaling=2.0), series(tz="Europe/Berlin", load_0_p_mw=[3, 3]), reserve=rule(past))
    assert held(plan) == near(np.array([[0.4] * 2, [0.2] * 2]))
    assert "Left out for gaps: 1 step." in page(plan)
    plan.save(tmp_path / "plan")
    loaded = checked(ppr.load_plan(tmp_path / "plan"))
    loaded["gen", "reserve_up_mw"][0] = 0.3
    assert loaded.sufficiency["normal"].tolist() == near([0.75] * 2)
    assert set(loaded.check()["rule"]) == {"reserve_up"}
    drawn = ppr.sample_actuals(plan, step="1min")["load", "p_mw"][0].round(5)
    assert drawn.value_counts(normalize=True).sort_index().to_dict() == near({2.9: 0.25, 3: 0.5, 3.2: 0.25}, 0.1)


def test_the_network_carries_the_history_and_readiness_counts_it():
    """The far load errs upward alone, so a normal error of the same size would leave the line overloaded."""
    net = feeder(3.0, max_i_ka=0.1)
    add(net, "gen", 0, vm_pu=1.0, **GEN)
    add(
        net,
        "sgen",
        1,
        controllable=True,
        **GEN | {"cp1": 200, "reserve_up_price_per_mwh": 5, "reserve_down_price_per_mwh": 5},
    )
    past = history(60, lambda random, hour, _: [np.resize([1.0] + [0] * 6, len(hour))])
    plan = solve(net, reserve=rule(past, islanding=True))
    own = copied(net)
    plan.apply(own, 0)
    own.load["p_mw"] += 1
    own.sgen["p_mw"] += values(plan, "sgen", "reserve_up_mw")
    pp.runpp(own, numba=False)
    assert own.res_line.loading_percent[0] == near(100, 0.5)
    assert ppr.islanding_readiness(plan, hours=1).steps["success_rate"].tolist() == [1]

    net.sgen["max_p_mw"] = 0.1
    with pytest.warns(ppr.PlanWarning):
        steps = ppr.islanding_readiness(ppr.schedule(net, reserve=rule(past)), hours=1).steps
    assert steps["success_rate"].tolist() == near([6 / 7], 0.05)


def test_a_short_history_is_said():
    assert "shows at most 98.34 %" in str(problems(site(), reserve=rule(history(5, skewed), 0.99)))
    with pytest.warns(ppr.PlanWarning, match="too short for a probability of 99 %.*Give 67 days"):
        solve_one_bus(site(), reserve=rule(history(30, skewed), 0.99))


def test_bad_histories_are_named():
    forecast, actual = history(30, skewed)
    for past, words in (
        ((forecast, actual.shift(freq="100D")), "no time in common"),
        ((forecast, actual.rename(columns={"load.0.p_mw": "load.1.p_mw"})), "only the forecast or only the actual"),
        ((forecast.tz_localize("UTC"), actual), "a time zone"),
        ((forecast, actual[::2]), "does not divide"),
        ((forecast.reset_index(drop=True), actual), "no distinct times"),
        ((forecast.astype(str) + " MW", actual), "holds text"),
    ):
        assert words in str(problems(site(2), reserve=rule(past)))
    assert "the rules differ" in str(problems(site(), reserve=[rule((forecast, actual)), ppr.ChanceReserve(0.9)]))
    with pytest.raises(ppr.InputError, match="convex"):
        rule((forecast, actual), split="optimal")
    with pytest.raises(ppr.InputError, match="Give ForecastErrors"):
        ppr.ChanceReserve(0.9, errors=forecast)
