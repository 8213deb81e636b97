"""Self-discharge and withdrawals, against hand calculations and a numerical integration."""

import numpy as np
import pytest
from helpers import near, places, problems, solve_missing, solve_one_bus, values
from nets import one_bus, series
from scipy.integrate import solve_ivp

import pp_reserve as ppr

BATTERY = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 2, "soc_percent": 50}
# It halves the energy in six hours.
HALVING = 100 * (1 - 0.5**4)


def site(**storage):
    return one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, storage=BATTERY | storage)


def commute(withdrawal_mw=0.75, prices=(10, 20, 90, 90, 30, 40)):
    return series(
        ext_grid_0_buy_price_per_mwh=prices,
        storage_0_in_service=[1, 1, 0, 0, 1, 1],
        storage_0_withdrawal_mw=[0, 0, withdrawal_mw, withdrawal_mw, 0, 0],
    )


def rules(plan):
    return set(plan.check()["rule"])


def test_a_storage_at_rest_loses_its_share_each_day_also_out_of_service():
    net = site(self_discharge_percent_per_day=10, min_p_mw=0, final_price_per_mwh=0)
    plan = solve_one_bus(net, series("12h", storage_0_in_service=[1, 0, 0, 1]))
    assert values(plan, "storage", "e_mwh")[1::2] == near([0.9, 0.81])


def test_the_energy_follows_its_differential_equation():
    net = site(self_discharge_percent_per_day=30, efficiency_charge=0.9, efficiency_discharge=0.8, withdrawal_mw=0.1)
    plan = solve_one_bus(net, series(ext_grid_0_buy_price_per_mwh=[10, 100, 20, 90]))
    p_mw, e_mwh = values(plan, "storage"), [1.0]
    assert min(p_mw) < -0.1 < 0.1 < max(p_mw)
    for p in p_mw:
        net_mw = (0.9 * p if p > 0 else p / 0.8) - 0.1
        solved = solve_ivp(lambda _, e, mw=net_mw: mw + np.log(0.7) / 24 * e, (0, 1), e_mwh[-1:], rtol=1e-10)
        e_mwh.append(solved.y[0, -1])
    assert values(plan, "storage", "e_mwh") == near(e_mwh[1:])
    assert e_mwh[-1] == near(1)


def test_a_vehicle_charges_for_its_trip_and_returns_emptier():
    plan = solve_one_bus(site(min_p_mw=0), commute())
    assert values(plan, "storage") == near([1, 0, 0, 0, 0.5, 0])
    assert values(plan, "storage", "e_mwh") == near([2, 2, 1.25, 0.5, 1, 1])
    assert "Withdrawals take 1,500 kWh from" in " ".join(plan._assumed())


def test_the_default_end_target_is_what_a_late_return_allows():
    profiles = commute().iloc[:4]
    assert values(solve_one_bus(site(), profiles), "storage", "e_mwh") == near([2, 2, 1.25, 0.5])
    error = problems(site(final_soc_percent=50), profiles)
    assert places(error) == {("storage", "final_soc_percent", 0)}
    assert "at most 0.5 MWh" in str(error)


@pytest.mark.filterwarnings("ignore:.*outside its energy limits")
@pytest.mark.parametrize("soc_percent", [50, 5])
def test_a_trip_beyond_the_battery_is_named_and_not_ok(soc_percent):
    with pytest.warns(ppr.PlanWarning, match="below min_e_mwh at 2026-06-01 03:00:00, and by up to 0.1 MWh"):
        net = site(min_e_mwh=0.2, soc_percent=soc_percent)
        plan = solve_missing({"energy_limit"}, net, commute(0.95), network="none")
    assert plan.check()["amount"].tolist() == near([0.1])


def test_a_trip_that_the_grid_cannot_charge_for_names_the_withdrawal():
    net = site()
    net.ext_grid["max_p_mw"] = 1.1
    with pytest.raises(ppr.InfeasibleError, match="withdrawal_mw"):
        ppr.schedule(net, commute(), network="none")


def test_windows_leave_the_energy_for_a_trip_that_they_do_not_see():
    plan = solve_one_bus(site(final_price_per_mwh=0), commute(), horizon="1h")
    assert values(plan, "storage", "e_mwh")[1:4] == near([1.5, 0.75, 0])


def test_a_given_power_is_tracked_with_its_drain():
    profiles = series(storage_0_p_mw=[0.5, 0], storage_0_withdrawal_mw=[0, 1.25])
    assert values(solve_one_bus(site(controllable=False), profiles), "storage", "e_mwh") == near([1.5, 0.25])
    with pytest.warns(ppr.PlanWarning, match="with self-discharge and withdrawal_mw"):
        solve_missing({"energy_limit"}, site(controllable=False, soc_percent=0), profiles, network="none")


def test_evaluate_counts_the_drain():
    profiles = series("6h", storage_0_p_mw=[0, 0])
    plan = ppr.evaluate(site(self_discharge_percent_per_day=HALVING), profiles, network="none")
    assert plan.ok
    assert values(plan, "storage", "e_mwh") == near([0.5, 0.25])
    with pytest.warns(ppr.PlanWarning, match="energy_limit"):
        assert not ppr.evaluate(site(withdrawal_mw=0.1), profiles, network="none").ok


@pytest.mark.parametrize("drain", [{"self_discharge_percent_per_day": 5}, {"withdrawal_mw": 0.1}])
def test_the_checker_finds_energy_that_has_not_drained(drain):
    plan = solve_one_bus(site(min_p_mw=0, final_price_per_mwh=0, **drain), series(load_0_p_mw=[1, 1]))
    plan["storage", "e_mwh"].iloc[:] = 1.0
    assert "energy_balance" in rules(plan)


@pytest.mark.filterwarnings("ignore:A negative reserve price")
def test_reserve_leaves_the_withdrawal_its_power():
    """Empty, it charges just what is withdrawn. To stop that would be reserve without the withdrawal."""
    net = site(soc_percent=0, withdrawal_mw=0.4, reserve_up_price_per_mwh=-1)
    plan = solve_one_bus(net, series(load_0_p_mw=[1]))
    assert values(plan, "storage") == near([0.4])
    assert values(plan, "storage", "reserve_up_mw") == near([0])
    plan["storage", "reserve_up_mw"].iloc[0] = 0.4
    assert "reserve_deliverable" in rules(plan)


@pytest.mark.filterwarnings("ignore:A negative reserve price")
def test_reserve_that_outlasts_the_step_counts_the_withdrawal_for_as_long():
    """1 MWh lasts 2 h at 0.5 MW, of which 0.2 MW are withdrawn. Near its floor it offers none, and may still empty."""
    net = site(max_p_mw=0, withdrawal_mw=0.2, reserve_up_price_per_mwh=-1, final_price_per_mwh=0)
    with pytest.warns(ppr.PlanWarning, match="cannot charge"):
        plan = solve_one_bus(net, series(load_0_p_mw=[1] * 5), sustain_min=120)
    assert values(plan, "storage", "reserve_up_mw") == near([0.3, 0.2, 0.1, 0, 0])


@pytest.mark.filterwarnings("ignore:A negative reserve price")
def test_a_given_power_sustains_its_reserve_against_the_drain_too():
    net = site(controllable=False, offers_reserve=True, withdrawal_mw=0.2, reserve_up_price_per_mwh=-1)
    plan = solve_one_bus(net, series(storage_0_p_mw=[0] * 4), sustain_min=120)
    assert values(plan, "storage", "reserve_up_mw") == near([0.3, 0.2, 0.1, 0])


@pytest.mark.slow
def test_the_first_seconds_of_an_island_leave_the_withdrawal_its_energy():
    def least_mwh(withdrawal_mw):
        forming = {"grid_forming": True, "typical_dynamics": "forming converter", "sn_mva": 5, "min_p_mw": -5}
        net = site(withdrawal_mw=withdrawal_mw, final_price_per_mwh=0, soc_percent=25, **forming)
        plan = solve_one_bus(net, series(load_0_p_mw=[1]), reserve=ppr.FrequencyLimits(2))
        return values(plan, "storage", "e_mwh")[0]

    # It discharges that much less, but must still carry the load and the withdrawal for as long.
    assert least_mwh(0.4) > 1.2 * least_mwh(0) > 0


def test_a_full_storage_may_make_up_for_its_drain_while_it_offers_reserve():
    net = site(soc_percent=100, withdrawal_mw=0.3)
    plan = solve_one_bus(net, series(load_0_p_mw=[1]), reserve=ppr.FixedReserve(0.5, 0))
    assert values(plan, "storage") == near([0.3])


@pytest.mark.parametrize(
    ("column", "value"),
    [("self_discharge_percent_per_day", 100), ("self_discharge_percent_per_day", -1), ("withdrawal_mw", -0.1)],
)
def test_a_bad_drain_is_refused(column, value):
    assert places(problems(site(**{column: value}))) == {("storage", column, 0)}


def test_a_drain_without_a_known_energy_warns():
    with pytest.warns(ppr.PlanWarning, match="withdrawal_mw have no effect"):
        solve_one_bus(site(controllable=False, soc_percent=np.nan, withdrawal_mw=0.1))


@pytest.mark.filterwarnings("error")
def test_simbench_s_column_is_left_out_and_the_report_says_so():
    net = site(**{"self-discharge_percent_per_day": 50.0})
    plan = solve_one_bus(net, series(load_0_p_mw=[1, 1]))
    assert values(plan, "storage") == near([0, 0])
    assert "SimBench's self-discharge is left out" in " ".join(plan._assumed())


def test_the_dispatcher_drains_as_the_plan_does():
    plan = solve_one_bus(site(self_discharge_percent_per_day=20, min_e_mwh=0.3), commute())
    ran = ppr.dispatch(plan, commute(), step="20min", interpolate=False)
    assert ran.ok
    assert values(ran, "storage", "e_mwh")[2::3] == near(values(plan, "storage", "e_mwh"), 2e-3)


def test_the_dispatcher_charges_for_the_trip_when_it_measures_less():
    plan = solve_one_bus(site(min_p_mw=0), commute())
    live = ppr.Dispatcher(plan, step="1h", storage_return_h=0)
    powers = [live.step(seen)["storage.0.p_mw"] for seen in ({}, {"storage.0.soc_percent": 40}, {}, {})]
    assert powers == near([1, 0.7, 0, 0])
    assert live.result().ok


@pytest.mark.slow
def test_a_newer_trip_reaches_the_new_plan_and_the_dispatcher(tmp_path):
    plan = solve_one_bus(site(min_p_mw=0), commute())
    live = ppr.Dispatcher(plan, step="1h")
    live.step({})
    again = live.replan(series(start=plan.times[1], storage_0_withdrawal_mw=[0, 1, 1, 0, 0]))
    assert again.ok
    assert values(again, "storage", "e_mwh") == near([2, 1, 0, 1, 1])
    for _ in range(5):
        live.step({})
    live.result().save(tmp_path)
    loaded = ppr.load_plan(tmp_path)
    assert loaded.ok
    assert values(loaded, "storage", "e_mwh") == near([2, 2, 1, 0, 1, 1])


def test_a_candidate_s_withdrawal_grows_with_its_units():
    battery = ppr.Candidate("battery", 0, 1, 1, capital=1, min_units=3, max_units=9, columns={"withdrawal_mw": 0.1})
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1})
    design = ppr.size(net, series(load_0_p_mw=[1, 1]), [battery], network="none")
    assert design.ok
    assert design.net.storage["withdrawal_mw"].tolist() == near([0.3])
    assert [design.costs["import"], design.operated_cost] == pytest.approx([1.3 * 50 * 8760, design.cost])
    with pytest.raises(ppr.InputError, match="a pv has no withdrawal_mw"):
        ppr.Candidate("pv", 0, 1, columns={"withdrawal_mw": 0.1})


@pytest.mark.slow
def test_sizing_on_typical_days_with_a_vehicle_that_is_sometimes_late():
    late = np.repeat(np.arange(12) % 3 == 1, 4) & (np.arange(48) % 4 == 3)
    profiles = series("6h", load_0_p_mw=1 + late, storage_0_in_service=~late, storage_0_withdrawal_mw=0.25 * late)
    design = ppr.size(site(), profiles, [ppr.Candidate("battery", 0, 1, 1, capital=1e6)], days=2, network="none")
    assert design.ok
    assert design.operated_cost == pytest.approx(50 * 8760 * (1 + 1.25 / 12))
