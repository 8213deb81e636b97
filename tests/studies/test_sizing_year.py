"""What typical days miss of a year, and what a purchase is worth."""

import numpy as np
import pandas as pd
import pytest
from helpers import checked, near
from nets import add, one_bus, series
from tariff_years import cost_of_every_design, tariff_year

import pp_reserve as ppr
from pp_reserve import Candidate
from pp_reserve.system.candidates import payback_years

TIMES = pd.date_range("2025-01-01", "2025-02-28 23:00", freq="h")
NOON = TIMES.hour.isin([12, 13])
BATTERY = Candidate("battery", 0, 0.1, 0.2, capital=60_000, max_units=10)  # 5,231 a year
MONTHLY = {"buy_price_per_mwh": 100.0, "peak_price_per_mw": 15_000.0, "peak_period": "month"}


def sized(net, columns, candidates):
    design = ppr.size(net, pd.DataFrame(columns, TIMES), candidates, network="none", days=2)
    checked(design.plan)
    return design


def test_the_peak_of_a_dull_day_is_seen_once_pv_is_bought():
    """Without batteries, a dull noon sets a peak of 1.9 MW whatever PV there is. Each takes 18,000 a year off."""
    dull = TIMES.day == 15
    columns = {"load.0.p_mw": np.where(NOON, np.where(dull, 1.9, 2.0), 0.5), "pv": 1.0 * (NOON & ~dull)}
    design = sized(
        one_bus(load={}, ext_grid=MONTHLY), columns, [BATTERY, Candidate("pv", 0, 1.5, capital=1, max_units=1)]
    )
    assert design.units.tolist() == [10, 1] and design.cost == pytest.approx(design.operated_cost, rel=3e-3)
    assert sum("stopped at max_units" in text for text in design.not_judged) == 2


def test_a_long_peak_counts_though_it_is_not_the_highest():
    """Ten batteries hold 2 MWh. They take 1 MW off the noons, but only 0.25 MW off eight hours of 1.9 MW.

    Two bring the peak to 1.85 MW. Each further one takes 0.025 MW, which is 4,500 a year and does not pay.
    """
    long = (TIMES.day == 9) & (TIMES.hour >= 8) & (TIMES.hour < 16)
    columns = {"load.0.p_mw": np.where(long, 1.9, np.where(NOON, 2.0, 0.5))}
    assert sized(one_bus(load={}, ext_grid=MONTHLY), columns, [BATTERY]).units.tolist() == [2]


def test_a_spike_in_the_export_price_pays_for_batteries():
    """Beyond the load's 0.1 MW, each sells 0.2 MWh at 9,000 in 59 days, or for 11,000 a year."""
    price = np.where(NOON & (TIMES.dayofyear == 40), 9000.0, 20.0)
    net = one_bus(load={}, ext_grid={"buy_price_per_mwh": 100.0, "max_p_mw": 5.0, "min_p_mw": -5.0})
    columns = {"load.0.p_mw": 0.1 + 0.01 * (TIMES.day == 3), "ext_grid.0.sell_price_per_mwh": price}
    assert sized(net, columns, [BATTERY]).units.tolist() == [10]


def test_doing_nothing_is_scheduled_through_the_same_profiles():
    load_mw = np.random.default_rng(0).uniform(0.5, 2, len(TIMES))
    price = np.random.default_rng(1).lognormal(4.5, 0.5, len(TIMES))
    columns = {"load.0.p_mw": load_mw, "ext_grid.0.buy_price_per_mwh": price}
    design = sized(one_bus(load={}, ext_grid={}), columns, [BATTERY])
    costs = design.comparison["yearly_cost"]
    assert costs["do nothing"] == near(load_mw @ price * 365 / 59, 0.01) and costs["design"] == design.operated_cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_a_year_with_peaks_and_spikes_gets_the_best_of_all_designs(seed):
    given = tariff_year(seed)
    design = ppr.size(*given, network="none")
    checked(design.plan)
    assert design.operated_cost <= 1.005 * min(cost_of_every_design(*given).values())


def test_bought_generators_fail_one_by_one():
    """Two of three sets are enough, and each is out with the probability 0.2."""
    columns = {"standby_only": True, "forced_outage_rate": 0.2, "fuel_stock": 300.0, "fuel_per_mwh": 250.0}
    sets = Candidate("generator", 0, 0.5, capital=1, min_units=3, max_units=3, name="set", columns=columns)
    net, rule = one_bus(load={}, ext_grid={"buy_price_per_mwh": 100.0}), ppr.RideThrough(2, "interrupted")
    design = ppr.size(net, series(load_0_p_mw=[1.0] * 3), [sets], reserve=rule)
    bought = design.net.gen[["name", "max_p_mw", "fuel_stock"]].to_numpy().tolist()
    assert bought == [[f"set {number}", 0.5, 300.0] for number in (1, 2, 3)] and "max_units" not in repr(design)
    assert ppr.resilience(checked(design.plan), hours=2).survival.iloc[-1] == near(0.8**3 + 3 * 0.8**2 * 0.2, 1e-6)


def test_batteries_and_panels_with_odds_of_failing_are_elements_of_their_own():
    fixed = {"capital": 1, "min_units": 2, "max_units": 2, "columns": {"forced_outage_rate": 0.1}}
    candidates = [Candidate("battery", 0, 0.1, 0.3, **fixed), Candidate("pv", 0, 0.4, **fixed)]
    net = one_bus(load={}, ext_grid={"buy_price_per_mwh": 100.0})
    design = ppr.size(net, series(load_0_p_mw=[1.0, 1.0]).assign(pv=[0.5, 0.25]), candidates, network="none")
    assert design.net.storage[["max_p_mw", "max_e_mwh"]].to_numpy().tolist() == [[0.1, 0.3]] * 2
    assert checked(design.plan)["sgen", "p_mw"].to_numpy() == near(np.array([[0.2, 0.2], [0.1, 0.1]]))
    assert design.cost == near(design.operated_cost, 0.01)


@pytest.mark.parametrize(("load_mw", "count"), [(0.4, 2), (1.0, 3), (1.1, 4)])
def test_cover_for_an_outage_takes_one_more_generator(load_mw, count):
    net = one_bus(load={"p_mw": load_mw})
    add(net, "gen", 0, max_p_mw=0.0, cp1=1)
    sets = Candidate("generator", 0, 0.5, capital=1000, columns={"cost_per_mwh": 200.0})
    design = ppr.size(
        net, series(load_0_p_mw=[load_mw]), [sets], reserve=ppr.FixedReserve(largest_unit=True), network="none"
    )
    assert design.units.tolist() == [count] and len(design.net.gen) == 1 + count and checked(design.plan).ok


@pytest.mark.parametrize(
    ("life", "replacement", "saved", "years"),
    [
        (None, None, 4, 25),  # nothing says that it wears out
        (30, None, 4, 25),
        (20, None, 4, np.inf),
        (5, None, 15, np.inf),  # each life earns 75
        (10, None, 25, 4),  # the replacement is paid from what has been saved
        (10, None, 12.5, 16),  # it is paid back after 8 years, and then again in debt
        (10, 20, 8, 15),
    ],
)
def test_payback_counts_the_replacements(life, replacement, saved, years):
    unit = Candidate("pv", 0, 1, capital=50, replacement=replacement and replacement / 2, life_years=life)
    assert payback_years([(unit, 2)], saved, 20) == years


def test_the_summary_says_what_is_curtailed_and_that_it_never_pays():
    net = one_bus(load={}, ext_grid={"buy_price_per_mwh": 100.0, "min_p_mw": 0.0})
    panels = Candidate("pv", 0, 2, capital=3e6, life_years=5, min_units=1, max_units=1)
    design = ppr.size(net, series(load_0_p_mw=[1.0, 1.0]).assign(pv=[1.0, 0.0]), [panels], network="none")
    assert design.curtailed_mwh == near(4380, 0.01) and checked(design.plan)
    assert "Curtailed    4,380 MWh" in repr(design) and "Payback      never" in repr(design)


@pytest.mark.parametrize(("windows", "count"), [({}, 1), ({"horizon": "7D"}, 0)])
def test_no_window_burns_fuel_below_a_peak_that_comes_anyway(windows, count):
    """A set of 0.1 MW takes 18,000 a year off the one high hour of each month, and costs 14,000.

    Windows that do not see that hour coming also run it through every noon before, for 12,000 a year.
    """
    load_mw = np.where((TIMES.day == 28) & (TIMES.hour == 12), 2.0, np.where(NOON, 1.0, 0.5))
    unit = Candidate("generator", 0, 0.1, capital=160_000, max_units=1, columns={"cost_per_mwh": 300.0})
    net, profiles = one_bus(load={}, ext_grid=MONTHLY), pd.DataFrame({"load.0.p_mw": load_mw}, TIMES)
    design = ppr.size(net, profiles, [unit], network="none", days=2, **windows)
    costs = design.comparison["yearly_cost"]
    assert design.units.tolist() == [count] and costs["design"] <= costs["do nothing"]
    assert checked(design.plan)["gen", "p_mw"].to_numpy().sum() == near(2 * 0.1 * count)
    assert design.cost == pytest.approx(design.operated_cost, rel=3e-3)
