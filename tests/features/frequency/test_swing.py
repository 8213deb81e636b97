"""The simulated frequency, against ANDES, hand calculations and a separate integration."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from helpers import near, seeded
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from nets import add, empty_net, series
from swings import DIESEL, FOLLOWING, FORMING, GAS, island, replay, respond

import pp_reserve as ppr
from pp_reserve.features.frequency.physics.slopes import slopes_of
from pp_reserve.features.frequency.physics.swing import swing

ANDES = json.loads((Path(__file__).parent / "cases" / "andes.json").read_text(encoding="utf-8"))["cases"]
NAMES = {"lag_s": "response_lag_s", "delay_s": "response_delay_s"}


def andes_net(case):
    """A busbar with the load, and each source behind its own cable."""
    net, given = empty_net(), case["parameters"]
    pp.create_bus(net, 1)

    def behind(r_pu, x_pu):
        bus = pp.create_bus(net, 1)
        pp.create_line_from_parameters(net, 0, bus, 1, r_pu, x_pu, 0, 1)
        return bus

    if "trip" not in given:
        add(net, "ext_grid", behind(0.005, 0.04))
    for number, unit in enumerate(given["fleet"]):
        columns = {
            NAMES.get(key, key): value for key, value in unit.items() if key not in ("kind", "model", "coupling_pu")
        }
        if unit["kind"] == "machine":
            add(net, "gen", behind(0.01, 0.02), slack="trip" in given and not number, **columns)
        else:
            add(net, "storage", behind(0.01, 0.02), max_e_mwh=1, soc_percent=50, grid_forming=True, **columns)
    late_mw = given.get("drop_mw", 0)
    for p_mw, more in (
        (given["load_mw"] - late_mw, {}),
        (late_mw, {"critical_share": 0, "drop_delay_s": given.get("drop_s")}),
    ):
        if p_mw:
            add(net, "load", p_mw=p_mw, q_mvar=0.3 * p_mw, frequency_damping=given.get("load_damping", 0), **more)
    return net


def errors_percent(case):
    """Of the deviation, the rate over 0.5 s and the settled deviation. Above 0 is on the safe side."""
    events, theirs = ppr.frequency_response(ppr.evaluate(andes_net(case))).events, case["andes"]
    ours = events.set_index("event").loc[
        f"gen.{case['parameters']['trip']}" if "trip" in case["parameters"] else "islanding"
    ]
    assert ours["lost_mw"] == pytest.approx(case["event"]["step_mw"], rel=0.01)
    ratios = (
        (50 - ours["extreme_hz"]) / (50 - theirs["nadir_hz"]),
        ours["rocof_hz_per_s"] / theirs["rocof_500ms_hz_per_s"],
        (50 - ours["settled_hz"]) / (50 - theirs["settled_hz"]),
    )
    return [100 * (ratio - 1) for ratio in ratios]


@pytest.mark.parametrize("name", ANDES)
def test_it_agrees_with_andes(name):
    assert all(-5 <= error <= 10 for error in errors_percent(ANDES[name]))


@pytest.mark.parametrize("f_hz", [50, 60])
def test_a_forming_converter_alone_by_hand(f_hz):
    """A first-order lag of 0.05 s towards 0.15 MW / (0.3 MVA / 2 %) of the nominal frequency."""
    net = island(0.15, storage=FORMING)
    net.f_hz = f_hz
    response = ppr.frequency_response(ppr.evaluate(net), rocof_window_s=0.105)
    step, fall_hz = response.steps.iloc[0], 0.01 * f_hz
    assert step[["extreme_hz", "settled_hz"]].tolist() == near([f_hz - fall_hz] * 2)
    assert step["rocof_hz_per_s"] == pytest.approx(fall_hz * (1 - np.exp(-2.1)) / 0.105, rel=2e-3)
    assert response.curve(0)[[0, 0.05]].tolist() == near([f_hz, f_hz - fall_hz * (1 - np.exp(-1))], 1e-3)


def test_inertia_and_damping_by_hand():
    """M = 2·5·1/50 and D = 2·1/50, so the fall nears 0.04/D with a time constant of 5 s."""
    net = island(1, gen={"p_mw": 0.96, "sn_mva": 1, "inertia_s": 5})
    net.load["frequency_damping"] = 2
    step = respond(net)
    assert step[["extreme_hz", "settled_hz", "rocof_hz_per_s"]].tolist() == near([49, 49, 2 * (1 - np.exp(-0.1))], 1e-4)


def test_two_forming_converters_of_which_one_is_at_its_limit():
    net = island(0.3, storage=[FORMING | {"min_p_mw": -0.05}, FORMING | {"response_lag_s": 0.2}])
    assert respond(net)["extreme_hz"] == near(50 - 0.25 / 0.3, 1e-4)
    net.load["p_mw"] = 0.351
    assert respond(net)["collapses"]


def test_a_slow_governor_is_followed_beyond_ten_seconds():
    net = island(0.5, gen=DIESEL | {"p_mw": 0.49, "max_p_mw": 0.503, "inertia_s": 8, "response_lag_s": 12})
    plan = ppr.evaluate(net)
    response = ppr.frequency_response(plan)
    assert response.curve(0).idxmin() > 15
    assert 50 - response.steps["extreme_hz"][0] == pytest.approx(replay(net, plan, seconds=25, dt=0.01)[0, 0], rel=2e-3)


@pytest.mark.parametrize(("delay_s", "grows"), [(0.075, False), (0.105, True)])
def test_a_swing_that_grows_is_a_collapse(delay_s, grows):
    battery = FOLLOWING | {"sn_mva": 0.35, "droop_percent": 2, "response_lag_s": 0.3, "response_delay_s": delay_s}
    net = island(0.21, gen={"p_mw": 0.2, "sn_mva": 0.8, "max_p_mw": 0.5, "inertia_s": 1}, storage=battery)
    plan = ppr.evaluate(net)
    early, late = (replay(net, plan, seconds=seconds)[0, 0] for seconds in (2, 12))
    assert (late > 1.5 * early) == grows == ppr.frequency_response(plan).steps["collapses"][0]


@settings(seeded, max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([FORMING, FOLLOWING]), st.sampled_from([50, 60]))
@pytest.mark.slow
def test_it_agrees_with_a_finer_integration(seed, battery, f_hz):
    random = np.random.default_rng(seed)
    pv = {"sn_mva": 0.3, "max_p_mw": 0.1, "p_mw": 0.1, "droop_percent": 5, "deadband_hz": 0.036}
    pv |= {"response_lag_s": 0.5, "response_delay_s": 0.05}
    late = {"p_mw": 0.08, "critical_share": 0, "drop_delay_s": 0.155}
    net = island(0, gen=[DIESEL, GAS | {"deadband_hz": 0.1}], sgen=pv, storage=battery | {"max_e_mwh": 20}, load=[late])
    net.f_hz, net.load["frequency_damping"] = f_hz, 1.5
    powers = random.uniform([0, 0, -0.28], [0.5, 0.4, 0.28], (24, 3)).T
    load_mw = (powers[0] + powers[1] - powers[2] + random.uniform(-0.2, 0.3, 24)).clip(0.05)
    plan = ppr.evaluate(
        net,
        series(gen_0_p_mw=powers[0], gen_1_p_mw=powers[1], storage_0_p_mw=powers[2], load_0_p_mw=load_mw),
        network="none",
    )
    steps, (peak_hz, rocof, _) = ppr.frequency_response(plan).steps, replay(net, plan, seconds=4)
    # The separate integration is short, so it sees only the events that peak early.
    lasts = (
        ~steps["collapses"]
        & ((steps["extreme_hz"] - f_hz).abs() > 1.2 * (steps["settled_hz"] - f_hz).abs())
        & (peak_hz < 2)
    )
    assert lasts.sum() >= 5
    assert (steps["extreme_hz"] - f_hz).abs()[lasts].tolist() == pytest.approx(peak_hz[lasts], rel=2e-3)
    assert steps["rocof_hz_per_s"][lasts].tolist() == pytest.approx(rocof[lasts], rel=2e-3)


def test_the_slopes_are_those_of_finite_differences():
    late = {"p_mw": 0.1, "critical_share": 0, "drop_delay_s": 0.155}
    machines = [DIESEL | {"p_mw": 0.45, "deadband_hz": 0.05}, GAS | {"p_mw": 0.1}]
    net = island(0.65, gen=machines, storage=[FORMING | {"min_p_mw": -0.05}, FOLLOWING], load=[late])
    net.load["frequency_damping"] = 1
    simulated = ppr.frequency_response(ppr.evaluate(net))._frequencies.shown
    cases, weights = simulated.cases, np.random.default_rng(0).uniform(size=(81, 1))

    def figure(**changed):
        return (weights * swing(simulated.dynamics, replace(cases, **changed), 0.01, 80, 0).fall_hz).sum()

    slopes = slopes_of(simulated.dynamics, cases, swing(simulated.dynamics, cases, 0.01, 80, 0), weights, 0 * weights)
    # A share changes with the headroom in MW held, so with that of its whole size going the other way.
    per_share = slopes.share + slopes.up * cases.up_mw + slopes.down * cases.down_mw
    ours = {"lost_mw": slopes.lost, "dropped_mw": slopes.dropped, "damping_mw_per_hz": slopes.damping}
    for name, slope in (ours | {"up_mw": slopes.up, "share": per_share}).items():
        assert slope.any()
        for place in range(slope.size):
            nudge = 1e-7 * (np.arange(slope.size) == place).reshape(slope.shape)
            change = (figure(**{name: getattr(cases, name) + nudge}) - figure()) / 1e-7
            assert slope.flat[place] == pytest.approx(change, rel=1e-3, abs=1e-4)
