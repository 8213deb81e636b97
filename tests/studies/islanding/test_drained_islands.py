"""Self-discharge and withdrawals in an island, against hand calculations."""

import numpy as np
import pytest
from helpers import near, solve_one_bus, values
from nets import one_bus, series

import pp_reserve as ppr

pytestmark = pytest.mark.filterwarnings("ignore:Not judged")
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "soc_percent": 100, "grid_forming": True}
# 90 % a day, as a rate. At 1 MW, e(t) = (e + 1/RATE)·exp(-RATE·t) - 1/RATE.
RATE = np.log(10) / 24


def site(**storage):
    return one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, storage=BATTERY | storage)


def held_full(charge_mw, **storage):
    plan = ppr.evaluate(site(**storage), series(storage_0_p_mw=[charge_mw] * 2), network="none")
    assert plan.ok
    return plan


DRAINS = [
    ({"withdrawal_mw": 0.6}, 0.6, 4 / 1.6),
    ({"self_discharge_percent_per_day": 90}, 4 * RATE, np.log(1 + 4 * RATE) / RATE),
]


@pytest.mark.parametrize(("drain", "charge_mw", "hours"), DRAINS)
def test_an_island_lasts_as_long_as_the_drain_lets_it(drain, charge_mw, hours):
    plan = held_full(charge_mw, **drain)
    verdict = ppr.islanding_readiness(plan, 3.5, samples=1)
    assert not verdict.ready
    assert verdict.steps["survival_h"].tolist() == near([hours] * 2, 1e-3)
    assert ppr.islanding_readiness(plan, hours - 0.01, samples=1).ready


@pytest.mark.parametrize(("drain", "charge_mw", "hours"), DRAINS)
def test_resilience_counts_the_drain(drain, charge_mw, hours):
    found = ppr.resilience(held_full(charge_mw, **drain), hours=4)
    assert found.survival.tolist() == [1.0 * (duration < hours) for duration in found.survival.index]
    assert found.unserved_mwh.iloc[-1] == near(4 - hours, 1e-3)


@pytest.mark.parametrize(
    ("drain", "needed_mwh"),
    [({"withdrawal_mw": 0.5}, 3), ({"self_discharge_percent_per_day": 90}, np.expm1(2 * RATE) / RATE)],
)
def test_ride_through_holds_the_energy_that_drains_too(drain, needed_mwh):
    net, profiles = site(final_price_per_mwh=0, **drain), series(load_0_p_mw=[1, 1])
    plan = solve_one_bus(net, profiles, reserve=ppr.RideThrough(2))
    assert values(plan, "storage", "e_mwh")[-1] == near(needed_mwh, 1e-3)

    # The runs of a plan without the drain leave too little for it.
    plain = solve_one_bus(site(final_price_per_mwh=0), profiles, reserve=ppr.RideThrough(2))
    plan["storage", "e_mwh"].iloc[:] = plain["storage", "e_mwh"]
    assert "ride_through_state" in set(plan.check()["rule"])


@pytest.mark.slow
def test_sizing_builds_for_the_self_discharge_of_a_ride_through():
    """Two hours take 2.2 MWh, not 2."""
    columns = {"self_discharge_percent_per_day": 90}
    battery = ppr.Candidate("battery", 0, 1, 0.25, capital=1e5, max_units=20, columns=columns)
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1})
    design = ppr.size(net, series(load_0_p_mw=[1, 1]), [battery], reserve=ppr.RideThrough(2), network="none")
    assert design.ok
    assert design.units.tolist() == [np.ceil(np.expm1(2 * RATE) / RATE / 0.25)] == [9]


def with_vehicle(trip_mw):
    """The battery alone serves 2 h. The vehicle has 2 MWh, and is away in the second and third of four hours."""
    vehicle = BATTERY | {"max_e_mwh": 2, "grid_forming": False}
    net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, storage=[BATTERY | {"max_e_mwh": 2.1}, vehicle])
    profiles = series(
        storage_0_p_mw=[0] * 4,
        storage_1_p_mw=[0, 0, 0, 2 * trip_mw],
        storage_1_in_service=[1, 0, 0, 1],
        storage_1_withdrawal_mw=[0, trip_mw, trip_mw, 0],
    )
    return ppr.evaluate(net, profiles, network="none")


@pytest.mark.parametrize(("trip_mw", "ready"), [(0.5, True), (0.7, False)])
def test_an_island_leaves_a_vehicle_the_energy_for_its_trip(trip_mw, ready):
    """Three hours take 3 MWh of the 4.1, which leaves 1.1 for the trip."""
    plan = with_vehicle(trip_mw)
    assert plan.ok
    assert (ppr.islanding_readiness(plan, 3, samples=1).steps["survival_h"].iloc[0] > 2.9) == ready
    assert ready or ppr.resilience(plan, hours=3).by_start.iloc[0, -1] == 0


@pytest.mark.slow
def test_a_storage_that_leaks_below_its_floor_fails_no_island_and_forms_no_grid():
    store = BATTERY | {"min_e_mwh": 1, "soc_percent": 25, "self_discharge_percent_per_day": 90}
    profiles = series(storage_0_p_mw=[RATE] * 2, gen_0_p_mw=[1, 1])
    for forms in (True, False):
        unit = {"min_p_mw": 0, "max_p_mw": 1, "cp1": 90, "grid_forming": forms}
        net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 1}, gen=unit, storage=store)
        plan = ppr.evaluate(net, profiles, network="none")
        verdict = ppr.islanding_readiness(plan, 3, samples=1, transition="interrupted")
        assert verdict.ready == forms
        assert ppr.resilience(plan, hours=3, transition="interrupted").survival.iloc[-1] == forms
