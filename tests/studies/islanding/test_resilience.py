"""The odds of a long outage, against REopt's table, hand calculations and a plain simulation with runpp."""

import copy
import functools
import itertools

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, places, seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from microgrids import random_microgrid
from nets import add, feeder, one_bus, series
from scipy.stats import binom

import pp_reserve as ppr
from pp_reserve.physics.outages import odds

pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")

FOUR_IN_FIVE_H = -1 / np.log(0.8)
UNIT = {"min_p_mw": 0, "max_p_mw": 1, "cp1": 100}
BATTERY = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 2, "soc_percent": 100, "grid_forming": True}
REOPT = [[0.96, 0.4096, 0.262144], [0.64, 0.4096, 0.393216], [0.64, 0.6144, 0.557056], [0.96, 0.8704, 0.262144]]


def found(net, load, hours, transition=None, step="1h", **more):
    return ppr.resilience(checked(ppr.evaluate(net, series(step, load_0_p_mw=load))), hours, transition, **more)


def site(**rows):
    return one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, **rows)


@pytest.mark.parametrize(
    ("columns", "transition"), [({}, None), ({}, "interrupted"), ({"standby_only": True}, "interrupted")]
)
def test_the_table_of_reopt(columns, transition):
    net = site(gen=[UNIT | columns | {"mean_time_to_failure_h": FOUR_IN_FIVE_H}] * 2)
    result = found(net, [1, 2, 2, 1], 3, transition)
    np.testing.assert_allclose(result.by_start[[1, 2, 3]], REOPT, atol=1e-12)
    np.testing.assert_allclose(result.survival, np.mean(REOPT, axis=0))
    # From the first start: 1 MW is lost if both units are, and then each lost unit costs 1 MW.
    assert result.unserved_by_start_mwh.iloc[0].tolist() == near(np.cumsum([0.04, 2 * 0.36, 2 * 0.488]))
    assert result.samples == 0 and not result.error.any(axis=None) and "exact" in str(result)


def test_a_standby_set_may_be_out_fail_to_start_fail_later_and_run_dry():
    risks = {"forced_outage_rate": 0.1, "failure_to_start": 0.2, "mean_time_to_failure_h": 10}
    net = site(gen=UNIT | risks | {"standby_only": True, "fuel_stock": 630, "fuel_per_mwh": 200, "fuel_per_h": 10})
    survival = found(net, [1], 4, "interrupted").survival
    assert survival.tolist() == near([*(0.9 * 0.8 * np.exp(-np.arange(1, 4) / 10)), 0], 1e-12)
    seamless = found(net, [1], 4)
    assert not seamless.survival.any() and "no grid-forming unit running" in seamless.starts["fails_at_once"].iloc[0]


def test_a_battery_lasts_to_its_last_drop_and_serves_again_in_the_sun():
    net = site(storage=BATTERY | {"forced_outage_rate": 0.25}, sgen={"controllable": True})
    plan = checked(ppr.evaluate(net, series(load_0_p_mw=[1] * 5, sgen_0_p_mw=[0, 0, 0, 2, 0])))
    result = ppr.resilience(plan, 5, "interrupted")
    assert result.by_start.iloc[0].tolist() == near([0.75, 0.75, 0, 0, 0])
    assert result.unserved_by_start_mwh.iloc[0].tolist() == near(
        0.75 * np.array([0, 0, 1, 1, 1]) + 0.25 * np.arange(1, 6)
    )


def test_the_wait_for_a_start_is_forgiven_once_and_a_later_one_is_not():
    """The second set is not needed until the first fails, and then takes ten minutes."""
    standby = UNIT | {"min_p_mw": 0.8, "standby_only": True, "startup_time_min": 10}
    net = site(gen=[standby | {"max_p_mw": 1.1, "mean_time_to_failure_h": 5}, standby])
    result = found(net, [1], 2, "interrupted")
    assert result.survival.tolist() == near(np.exp(-np.array([5 / 6, 11 / 6]) / 5))
    assert result.unserved_mwh[1] == near((2 - result.survival[1]) / 6)
    add(net, "storage", **BATTERY)
    assert found(net, [1], 2, "interrupted").survival.tolist() == near([1, 1])


def test_what_runs_must_take_over_in_time_for_a_seamless_supply():
    net = site(gen=[UNIT | {"mean_time_to_failure_h": FOUR_IN_FIVE_H, "p_mw": 0.5}, UNIT | {"p_mw": 0.5}])
    assert found(net, [1], 2).survival.tolist() == near([1, 1])
    net.gen["ramp_up_mw_per_min"] = 0.02
    assert found(net, [1], 2).survival.tolist() == near([0.8, 0.64])


def test_fuel_is_saved_where_running_every_unit_would_not_last():
    thirsty = UNIT | {"standby_only": True, "fuel_stock": 30, "fuel_per_h": 10}
    result = found(site(gen=[thirsty] * 2), [1], 7, "interrupted")
    assert result.survival.tolist() == [1] * 6 + [0]
    assert result.starts["policy"].tolist() == ["least fuel"] and "lasts longer" in " ".join(result.policy)


def test_each_island_counts_and_one_that_is_dark_loses_only_its_own_load():
    net = site(gen=UNIT | {"max_p_mw": 2})
    for forms in (True, False):
        bus = pp.create_bus(net, 20)
        add(net, "ext_grid", bus, cp1=50)
        add(net, "load", bus, p_mw=0.3 if forms else 0.1, critical_share=1.0 if forms else 0.0)
    add(net, "gen", 1, **UNIT, forced_outage_rate=0.5)
    result = found(net, [1], 2)
    assert (result.survival.tolist(), result.unserved_mwh.tolist()) == (near([0.5, 0.5]), near([0.15, 0.3]))
    net.load["critical_share"] = 1.0
    result = found(net, [1], 2, "interrupted")
    assert (result.survival.tolist(), result.unserved_mwh.tolist()) == ([0, 0], near([0.25, 0.5]))


LOAD_MW = [1.0, 2.4, 1.6, 2.4]


def across_a_thin_line():
    """The far unit could serve any load, but the line carries about 1.9 MW. The battery must give the rest."""
    net = feeder(0, max_i_ka=0.055)
    net.load["bus"] = 0
    wide = {"min_q_mvar": -3, "max_q_mvar": 3, "min_p_mw": 0, "cp1": 90}
    add(net, "gen", 1, max_p_mw=5, mean_time_to_failure_h=12, forced_outage_rate=0.05, **wide)
    add(net, "gen", 0, max_p_mw=0.7, mean_time_to_failure_h=4, failure_to_start=0.1, standby_only=True, **wide)
    add(net, "storage", 0, **BATTERY | {"min_p_mw": -1.2, "max_p_mw": 0, "max_e_mwh": 1.5, "efficiency_percent": 90})
    return net


@functools.cache
def line_mw():
    """What arrives with the line at its limit, by runpp."""
    net, (low, high) = feeder(1, max_i_ka=0.055), (1.0, 3.0)
    for _ in range(12):
        net.load["p_mw"] = middle = (low + high) / 2
        pp.runpp(net, numba=False)
        low, high = (middle, high) if net.res_line.loading_percent[0] < 100 else (low, middle)
    return low


def plainly_simulated(start, hours):
    """Every pair of hours in which the two units fail, with its probability. The battery cannot charge."""
    served = np.zeros(hours)
    chances = [
        -np.diff([1, *(there * np.exp(-np.arange(1, hours + 1) / mean_h)), 0])
        for there, mean_h in ((0.95, 12), (0.9, 4))
    ]
    for far, near_by in itertools.product(range(hours + 1), repeat=2):
        e_mwh = 1.5
        for hour in range(hours):
            lacking = LOAD_MW[(start + hour) % 4] - line_mw() * (hour < far) - 0.7 * (hour < near_by)
            e_mwh -= max(lacking, 0) / 0.9
            if lacking > 1.2 or e_mwh < 0:
                break
            served[hour] += chances[0][far] * chances[1][near_by]
    return served


@pytest.fixture(scope="module")
def thin_plan():
    return checked(ppr.evaluate(across_a_thin_line(), series(load_0_p_mw=LOAD_MW)))


def test_storage_and_a_network_agree_with_a_plain_simulation(thin_plan):
    result = ppr.resilience(thin_plan, 5, "interrupted")
    np.testing.assert_allclose(result.by_start, [plainly_simulated(start, 5) for start in range(4)], atol=1e-9)
    strong = across_a_thin_line()
    strong.line["max_i_ka"] = 1.0
    assert found(strong, LOAD_MW, 5, "interrupted").survival[5] > result.survival[5] + 0.02


def test_sampling_stays_within_its_stated_error(thin_plan, monkeypatch):
    exact = ppr.resilience(thin_plan, 5, "interrupted")
    monkeypatch.setattr(odds, "may_outgrow", lambda outage, rows, allowed: True)
    one, same, other = (ppr.resilience(thin_plan, 5, "interrupted", 200, seed) for seed in (0, 0, 1))
    assert one.samples == 200 and one.by_start.equals(same.by_start) and not one.by_start.equals(other.by_start)
    assert ((one.by_start - exact.by_start).abs() <= 3 * one.by_start_error).all(axis=None)
    assert ((one.unserved_mwh - exact.unserved_mwh).abs() <= 3 * one.error["unserved_mwh"]).all()
    assert 0 < one.error["survival"].max() < 0.02 and "200 samples" in str(one)


def test_many_units_that_can_be_out_are_sampled():
    net = site(gen=[UNIT | {"max_p_mw": 0.05, "forced_outage_rate": 0.2}] * 24)
    result = found(net, [1], 1, samples=500)
    assert result.samples == 500
    assert result.survival[1] == near(binom.cdf(4, 24, 0.2), 3 * result.error["survival"][1])


@pytest.mark.slow
@settings(seeded, max_examples=6)
@given(st.integers(0, 10_000))
def test_failures_and_time_only_lower_the_odds_and_what_is_certain_is_ready(seed):
    net, profiles = random_microgrid(seed)
    plan = ppr.evaluate(net, profiles)
    sure = ppr.resilience(plan, 3)
    assert sure.by_start.isin([0, 1]).all(axis=None)
    # Readiness also tries the later moments of a step, so only one of those can fail where the start is certain.
    found = ppr.islanding_readiness(plan, 3, samples=1, search_hours=3)
    for start, ready in found.steps["ready"].items():
        assert ready == (sure.by_start.loc[start, 3] == 1) or (not ready and found.outage(start).after_h > 0)
    fragile = copy.deepcopy(net)
    fragile.gen["mean_time_to_failure_h"], fragile.storage["forced_outage_rate"] = 6.0, 0.1
    result = ppr.resilience(ppr.evaluate(fragile, profiles), 3)
    assert (np.diff(result.by_start) <= 1e-12).all() and (np.diff(result.unserved_by_start_mwh) >= -1e-12).all()
    assert (result.unserved_by_start_mwh[result.by_start == 1].fillna(0) == 0).all(axis=None)
    assert (result.by_start[sure.by_start == 1].fillna(1) > 0).all(axis=None)


def test_durations_follow_the_steps_and_end_with_the_hours_asked_for():
    result = found(site(storage=BATTERY | {"max_e_mwh": 0.75}), [1, 1], 1.1, "interrupted", "15min")
    assert result.survival.to_dict() == {0.25: 1, 0.5: 1, 0.75: 1, 1: 0, 1.1: 0}


def test_it_says_which_failures_it_knows_nothing_of():
    plan = ppr.evaluate(site(gen=[UNIT, UNIT | {"failure_to_start": 0.1}]))
    with pytest.warns(ppr.PlanWarning, match="Failures of gen 0: with no forced_outage_rate"):
        result = ppr.resilience(plan, 1)
    assert any("failure_to_start of gen 1" in gap for gap in result.not_judged)


def test_bad_input_is_named():
    with pytest.raises(ppr.InputError) as caught:
        ppr.resilience(ppr.evaluate(site(gen=UNIT)), 337, "smooth", 0, -1)
    assert {problem.column for problem in caught.value.problems} == {"hours", "transition", "samples", "seed"}
    with pytest.raises(ppr.InputError) as caught:
        ppr.evaluate(site(gen=UNIT | {"mean_time_to_failure_h": 0, "failure_to_start": 2}))
    assert places(caught.value) == {("gen", "mean_time_to_failure_h", 0), ("gen", "failure_to_start", 0)}


@pytest.mark.parametrize("backup", ["gen", "storage"])
@pytest.mark.parametrize(("offers", "survival"), [(True, 1), (False, 0.8)])
@pytest.mark.parametrize("failure", [{"forced_outage_rate": 0.2}, {"mean_time_to_failure_h": FOUR_IN_FIVE_H}])
def test_what_offers_no_reserve_takes_nothing_over(backup, offers, survival, failure):
    rows = {"gen": [UNIT | failure], "storage": []}
    rows[backup].append((UNIT if backup == "gen" else BATTERY) | {"offers_reserve": offers})
    assert found(site(**rows), [1], 1).survival[1] == near(survival)


@pytest.mark.parametrize("step", ["15min", "1h", "4h"])
def test_a_failure_in_the_first_step_is_not_forgiven_with_the_start(step):
    """Only one set can run, so each failure costs the other's ten minutes."""
    unit = UNIT | {"min_p_mw": 0.6, "standby_only": True, "startup_time_min": 10, "mean_time_to_failure_h": 10}
    result = found(site(gen=[unit] * 2), [1, 1], 4, "interrupted", step)
    assert result.survival[4] == near(np.exp(-(4 - 1 / 6) / 10))


@pytest.mark.parametrize("hours", [0.5, 1, 2])
def test_an_outage_that_ends_before_the_supply_is_back_is_not_survived(hours):
    """As readiness has it, and whatever the longest outage is."""
    unit = UNIT | {"standby_only": True, "startup_time_min": 60, "failure_to_start": 0.1}
    result = found(site(gen=unit), [1, 1], hours, "interrupted")
    assert (result.survival.iloc[0], result.unserved_mwh.iloc[0]) == near((0, min(hours, 1)))
    assert result.survival.iloc[-1] == near(
        0.9 * ppr.islanding_readiness(result.plan, hours, transition="interrupted").ready
    )


@pytest.mark.parametrize("stock", [np.nan, 1e6])
def test_ample_fuel_keeps_the_storage_full_for_a_failure(stock):
    """The unit that is left gives 1 of the 1.5 MW, and the battery the rest, if it was filled in the hour before."""
    fuel = {"fuel_stock": stock, "fuel_per_mwh": 250.0}
    battery = BATTERY | {"soc_percent": 5, "max_e_mwh": 0.6}
    net = site(gen=[UNIT | fuel | {"forced_outage_rate": 0.1}, UNIT | fuel], storage=battery)
    assert found(net, [0.3, 1.5], 2, "interrupted").by_start[2].iloc[0] == 1


@pytest.mark.parametrize("bridged_min", [0.5, 4, 20])
def test_a_battery_that_bridges_a_part_of_the_wait_does_not_use_up_the_interruption(bridged_min):
    """Either set will do, so only the failure of both to start ends the supply."""
    standby = UNIT | {"standby_only": True, "failure_to_start": 0.1}
    sets = [standby | {"startup_time_min": minutes} for minutes in (1, 10)]
    net = site(gen=sets, storage=BATTERY | {"max_e_mwh": bridged_min / 60})
    assert found(net, [1], 2, "interrupted").survival.tolist() == near([1 - 0.1**2] * 2)


def test_an_outage_that_ends_during_the_wait_is_survived_only_while_the_battery_lasts():
    standby = UNIT | {"standby_only": True, "failure_to_start": 0.1}
    sets = [standby | {"startup_time_min": minutes} for minutes in (1, 40)]
    net = site(gen=sets, storage=BATTERY | {"max_e_mwh": 20 / 60})
    assert found(net, [1] * 4, 1, "interrupted", "15min").survival.tolist() == near([1, 0.9, 0.99, 0.99])
