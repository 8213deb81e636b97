"""The trips of storage, wind and PV: by hand, and against the independent integration."""

import numpy as np
import pytest
from helpers import near, problems, solve_one_bus, values
from nets import series
from swings import DIESEL, FOLLOWING, FORMING, fleet_of, integrate, island

import pp_reserve as ppr

MACHINE = DIESEL | {"cp1": 100}
GAIN_MW_PER_HZ = 0.625 / (0.04 * 50)


def given(storage_mw, battery=FOLLOWING, **rows):
    """A diesel at 0.25 MW, PV at 0.08 MW and a battery, with no grid."""
    rows = {"gen": MACHINE | {"p_mw": 0.25, "slack": True}, "sgen": {"p_mw": 0.08, "name": "roof"}} | rows
    battery = battery | {"p_mw": storage_mw, "controllable": False, "name": "battery"}
    return island(0.33 - storage_mw, None, storage=battery, **rows)


def responded(net, **options):
    return ppr.frequency_response(ppr.evaluate(net, network="none"), **options)


@pytest.mark.parametrize("storage_mw", [-0.1, 0.1])
@pytest.mark.parametrize("battery", [FOLLOWING, FORMING])
def test_what_trips_takes_its_power_and_its_response_with_it(storage_mw, battery):
    net = given(storage_mw, battery)
    response = responded(net, outages="all")
    events = response.events.set_index("event")
    assert events["lost_mw"].to_dict() == near({"gen.0": 0.25, "sgen.0": 0.08, "storage.0": -storage_mw})
    assert events.at["storage.0", "settled_hz"] == near(50 + storage_mw / GAIN_MW_PER_HZ)
    peak, rate, _ = integrate(fleet_of(net), [[1, 1], [1, 0]], [[0.25] * 2, [-storage_mw] * 2], [0.08, -storage_mw])
    own = events.loc[["sgen.0", "storage.0"]]
    assert (50 - own["extreme_hz"]).tolist() == pytest.approx(peak * [1, -np.sign(storage_mw)], rel=0.02)
    assert own["rocof_hz_per_s"].tolist() == pytest.approx(rate, rel=0.02)
    assert "trip of" not in " ".join(response.not_judged)


@pytest.mark.parametrize("outages", [False, True])
def test_trips_that_are_left_out_are_named(outages):
    response = responded(given(-0.1), outages=outages)
    assert response.events["event"].tolist() == ["gen.0"]
    assert any("a storage, or of roof" in text and 'outages="all"' in text for text in response.not_judged)


def test_a_discharge_that_would_stop_anyway_is_lost_once():
    events = responded(given(-0.1, FOLLOWING | {"island_min_e_mwh": 0.9}), outages="all").events.set_index("event")
    assert events.at["storage.0", "lost_mw"] == near(0.1)


def test_an_island_collapses_with_its_only_former(tmp_path):
    battery = FORMING | {"name": "battery", "final_price_per_mwh": 0}
    plan = solve_one_bus(island(0.1, None, storage=battery, gen=MACHINE | {"committable": True, "cp0": 5}))
    response = ppr.frequency_response(plan, limits=ppr.FrequencyLimits(2, outages="all"))
    assert response.causes.iloc[0].startswith("if battery trips, the frequency collapses, since nothing that forms")
    assert "start gen 0" in response.causes.iloc[0]
    response.to_html(tmp_path / "report.html")
    assert "battery trips at" in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(("storage_mw", "words"), [(-0.2, "falls to .*; discharge"), (0.2, "rises to .*; charge")])
def test_the_remedy_follows_the_direction_of_the_storage(storage_mw, words):
    net = given(storage_mw, gen=[MACHINE | {"p_mw": 0.05, "slack": own} for own in (True, False)], sgen=[])
    net.gen["p_mw"], net.gen["controllable"], net.load["p_mw"] = 0.11, False, 0.22 - storage_mw
    limits = ppr.FrequencyLimits(0.6, margin=0, outages="all")
    cause = responded(net, limits=limits).causes.str.extract(f"if battery trips, .* {words} battery (.*) kW less")
    left_mw = (0.2 - float(cause.iloc[0, 0]) / 1000) * -np.sign(storage_mw)
    assert integrate(fleet_of(net), [[1], [1], [0]], [[0.11], [0.11], [0]], left_mw)[0] == near([0.6], 0.01)


def test_a_plan_holds_each_trip_to_the_limit_and_the_checker_sees_one_that_does_not():
    net = island(0.3, 50, gen=[MACHINE | {"min_p_mw": 0.0}] * 2, storage=FORMING, sgen={"controllable": True})
    net.storage["droop_percent"], net.ext_grid["min_p_mw"] = 20.0, 0.0
    profiles = series(ext_grid_0_buy_price_per_mwh=[10, 200], sgen_0_p_mw=[0.3, 0], load_0_p_mw=[0.35, 0.2])
    limits = {"max_deviation_hz": 1.0, "margin": 0}
    free = solve_one_bus(net, profiles, reserve=ppr.FrequencyLimits(**limits, outages=True), gap=1e-4)
    rule = ppr.FrequencyLimits(**limits, outages="all")
    plan = solve_one_bus(net, profiles, reserve=[rule, ppr.FrequencyLimits(2)], gap=1e-4)
    assert values(free, "sgen")[0] == near(0.3)
    injected = [plan["gen", "p_mw"][0], plan["gen", "p_mw"][1], -plan["storage", "p_mw"][0]]
    for on, lost_mw in (([1, 1, 1], plan["sgen", "p_mw"][0]), ([1, 1, 0], injected[2])):
        peak = integrate(fleet_of(net), np.outer(on, [1, 1]), injected, lost_mw.to_numpy(), seconds=4)[0]
        assert peak.max() <= 1.005
        assert on[2] == 0 or peak[0] == near(1.0, 0.02)
    assert ppr.islanding_readiness(plan, hours=0.25).steps["ready"].all()
    assert not ppr.islanding_readiness(free, hours=0.25, frequency=rule).steps["ready"].iloc[0]
    plan["sgen", "p_mw"].iloc[0, 0] = 0.3
    assert "sgen.0" in plan.check().query("rule == 'frequency_deviation'")["element"].tolist()


def test_another_word_is_refused():
    plan = ppr.evaluate(given(0.0), network="none")
    assert 'True, False or "all"' in str(problems(plan, 0.5, ppr.frequency_response, outages="every"))
    with pytest.raises(ppr.InputError, match='True, False or "all"'):
        ppr.FrequencyLimits(1, outages="every")
