"""Forecast errors that go together, against hand calculations and sampling."""

import numpy as np
import pytest
from helpers import near, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series
from scipy.stats import norm

import pp_reserve as ppr

LOADS = [
    {"p_mw": mw, "forecast_error": 0.1, "error_group": group}
    for mw, group in ((1, "a"), (2, "a"), (4, "b"), (12, None))
]
UNIT = {"min_p_mw": 0, "max_p_mw": 40, "cp1": 10, "reserve_up_price_per_mwh": 1, "reserve_down_price_per_mwh": 1}


@pytest.mark.parametrize(("correlation", "sigma_mw"), [(0, 1.3), (0.5, np.sqrt((1.3**2 + 1.9**2) / 2))])
def test_a_group_errs_as_one(correlation, sigma_mw):
    plan = solve_one_bus(
        one_bus(load=LOADS, gen=UNIT),
        series(gen_0_max_p_mw=[40] * 400),
        reserve=ppr.ChanceReserve(0.95, correlation=correlation),
    )
    assert values(plan, "gen", "reserve_up_mw")[0] == near(norm.ppf(0.975) * sigma_mw)
    drawn = ppr.sample_actuals(plan, seed=2)["load", "p_mw"]
    assert drawn.sum(axis=1).std() == pytest.approx(sigma_mw, rel=0.04)
    assert drawn.corr().iloc[0, 1:].tolist() == near([1, correlation, correlation], 0.05)


def test_the_boundaries_are_those_of_one_load():
    split, whole = (
        solve_one_bus(one_bus(load=loads, gen=UNIT), reserve=ppr.BoundedReserve())
        for loads in (LOADS[:2], {"p_mw": 3, "forecast_error": 0.1})
    )
    np.testing.assert_allclose(split.boundaries, whole.boundaries)


@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_line_feels_the_group_behind_it():
    rates = []
    for loads in ([{"p_mw": 1.6}], [{"p_mw": 0.8, "error_group": 1}] * 2, [{"p_mw": 0.8}] * 2):
        net = feeder(0, max_i_ka=0.05)
        add(net, "gen", **UNIT)
        for load in loads:
            add(net, "load", 1, **load, forecast_error=0.1)
        rates.append(ppr.islanding_readiness(solve(net), samples=20_000).steps["success_rate"].iloc[0])
    margin = norm.ppf(rates[0])
    assert 0.5 < rates[0] < 0.9
    assert rates[1:] == near([rates[0], norm.cdf(margin * np.sqrt(2))], 0.012)


def test_renewables_of_a_group_stray_together_within_a_band():
    """Half a MW is to spare. Together they fall by more a quarter of the time, and apart an eighth."""

    def rate(group):
        net = one_bus(
            load={"p_mw": 2},
            sgen=[{"error_group": group}] * 2,
            gen=UNIT | {"max_p_mw": 1.5, "reserve_down_price_per_mwh": 0},
            ext_grid={"cp1": 5},
        )
        plan = solve_one_bus(net, series(sgen_0_p_mw=[0.5], sgen_1_p_mw=[0.5]), reserve=ppr.FixedReserve(up_mw=1.5))
        return ppr.islanding_success_rate(plan, 1, samples=4000).iloc[0]

    assert (rate("roofs"), rate(None)) == near((0.75, 0.875), 0.03)


def test_one_name_for_loads_and_sgens_is_doubted():
    net = one_bus(load=LOADS, sgen={"error_group": "a"}, gen=UNIT)
    with pytest.warns(ppr.PlanWarning, match="error_group a has loads and sgens"):
        solve_one_bus(net)


def test_errors_that_persist():
    plan = solve_one_bus(one_bus(load=LOADS[3], gen=UNIT), series(load_0_p_mw=[10] * 1500))
    drawn = ppr.sample_actuals(plan, persistence_h=0.5)["load", "p_mw"][0]
    assert (drawn.std(), drawn.autocorr(6)) == near((1, np.exp(-1)), 0.04)
