"""A plan through the three-phase power flow, against runpp_3ph and by hand."""

import json

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, places, seeded, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import add, empty_net, series
from phase_nets import (
    GRID,
    TRAFO,
    VOLTS,
    add_line,
    add_trafo,
    assert_agrees,
    by_hand,
    european_feeder,
    runpp_3ph,
    street,
    substation,
)

import pp_reserve as ppr
from pp_reserve.adapters.network import topology
from pp_reserve.cli import BAD_INPUT, MISSED, main
from pp_reserve.report.phase_words import uneven_phases

slow = pytest.mark.slow
LINE_OHM = 0.04 + 0.008j, 0.16 + 0.03j


def judged(net, profiles=None, **more):
    return ppr.check_phases(checked(ppr.evaluate(net, profiles)), **more)


def refused(net):
    plan = checked(ppr.evaluate(net))
    with pytest.raises(ppr.InputError) as caught:
        ppr.check_phases(plan)
    assert all(problem.remedy for problem in caught.value.problems)
    return places(caught.value)


def test_one_house_by_hand(tmp_path):
    plan = solve(street(), series(asymmetric_load_0_p_a_mw=[0.01, 0.03]))
    phases = ppr.check_phases(plan)
    volts, amperes = np.transpose([by_hand(p_mw, *LINE_OHM) for p_mw in (0.01, 0.03)])
    assert plan["line", "loading_percent"].max(axis=None) < 50
    assert phases.steps["min_vm_pu"].tolist() == near(volts / VOLTS, 1e-6)
    assert phases.steps["loading_percent"].tolist() == near(amperes, 1e-3)  # of 100 A
    assert phases.loading_percent["b"].max(axis=None) == near(0, 1e-3)
    assert (phases.steps["ok"].tolist(), phases.ok) == ([True, False], False)
    assert phases.check().to_numpy().tolist() == [
        ["phase_loading", plan.times[1], "line.0", near(amperes[1] - 100, 1e-3), "a"]
    ]
    assert "asymmetric_load 0" in uneven_phases(plan._view())[0]

    phases.save(tmp_path)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert not summary["ok"]
    assert all(f"phase a of line 0 is at {amperes[1]:.1f} %" in text for text in (summary["reason"], str(phases)))
    assert pd.read_csv(tmp_path / "phases.vm_pu.csv")["1.a"].tolist() == near(volts / VOLTS, 1e-6)


def random_net(seed):
    """A medium-voltage line, a transformer and a small low-voltage net, with every kind of element."""
    rng, net = np.random.default_rng(seed), empty_net()
    net.sn_mva = 0.1  # runpp_3ph stops at a tolerance on this base
    top, hv = pp.create_buses(net, 2, 20, index=[40, 7])
    buses = list(pp.create_buses(net, rng.integers(3, 6), 0.4))
    add(net, "ext_grid", top, cp1=50, vm_pu=rng.uniform(0.98, 1.04), **GRID | {"s_sc_max_mva": rng.uniform(3, 100)})
    add_line(net, top, hv, km=3, c_nf=200)
    group, shift = [("Dyn", 150), ("Dyn", 330), ("Dyn", 0), ("YNyn", 0)][rng.integers(4)]
    tap = {"tap_pos": rng.integers(-2, 3) * (group == "Dyn"), "tap_side": rng.choice(["hv", "lv"])}
    add_trafo(net, hv, buses[0], group, shift, rng.choice([0, 0.8]), parallel=rng.integers(1, 3), **tap)
    for count, bus in enumerate(buses[1:], 1):
        add_line(net, rng.choice(buses[:count]), bus, rng.uniform(0.02, 0.12), c_nf=300, parallel=rng.integers(1, 3))
    ring = add_line(net, buses[0], buses[-1], 0.2, c_nf=300)
    pp.create_switch(net, buses[-1], ring, "l", closed=rng.random() < 0.5)
    buses.append(pp.create_bus(net, 0.4))
    pp.create_switch(net, buses[1], buses[-1], "b")

    def powers(count):
        return rng.choice(buses), *rng.uniform(0, 0.008, count)

    makers = [
        lambda: pp.create_asymmetric_load(net, *powers(6), type="delta"),
        lambda: pp.create_asymmetric_sgen(net, *powers(3), scaling=0.7, type=rng.choice(["wye", "delta"])),
        lambda: pp.create_asymmetric_load(net, *powers(3), in_service=False),
        lambda: pp.create_load(net, *powers(2), type=rng.choice(["wye", "delta"])),
        lambda: pp.create_sgen(net, *powers(2), type="PV"),
        lambda: pp.create_storage(net, *powers(1), max_e_mwh=1, soc_percent=50),
        lambda: pp.create_motor(net, *powers(1), cos_phi=0.8),
        lambda: pp.create_ward(net, *powers(2), 0, 0),
        lambda: pp.create_shunt(net, *powers(2)),
        lambda: pp.create_switch(net, hv, add_trafo(net, hv, buses[0], group, shift), "t", closed=False),
    ]
    pp.create_asymmetric_load(net, *powers(6))
    for make in makers:
        if rng.random() < 0.6:
            make()
    return net


def agrees_with_runpp_3ph(net):
    phases = judged(net)
    assert_agrees(phases, time := phases.steps.index[0], runpp_3ph(phases.plan, net, time))


@settings(seeded, max_examples=3)
@given(st.integers(0, 10**6))
def test_random_nets_agree_with_runpp_3ph(seed):
    agrees_with_runpp_3ph(random_net(seed))


@slow
@settings(seeded, max_examples=40)
@given(st.integers(0, 10**6))
def test_many_random_nets_agree_with_runpp_3ph(seed):
    agrees_with_runpp_3ph(random_net(seed))


def with_gen(net):
    add(net, "gen", 1, p_mw=0.01, vm_pu=1.0)


def with_second_grid(net):
    add(net, "ext_grid", 2, cp1=50, vm_pu=0.999, **GRID | {"s_sc_max_mva": 1.0})


def with_impedance(net):
    zero = {"rft0_pu": 0.3, "xft0_pu": 0.1, "rtf0_pu": 0.3, "xtf0_pu": 0.1}
    pp.create_impedance(net, 0, 2, 0.1, 0.05, 0.1, **zero, gf0_pu=0, bf0_pu=0, gt0_pu=0, bt0_pu=0)


def with_dead_end(net):
    add_line(net, 2, pp.create_bus(net, 0.4), in_service=False)


@slow
@pytest.mark.parametrize("change", [with_gen, with_second_grid, with_impedance, with_dead_end])
def test_other_elements_agree_with_runpp_3ph(change):
    net = street(0.015)
    net.sn_mva, net.ext_grid["s_sc_max_mva"] = 0.1, 2.0
    add_line(net, 1, pp.create_bus(net, 0.4), max_i_ka=1)
    net.line["max_i_ka"] = 1.0
    change(net)
    agrees_with_runpp_3ph(net)


@slow
def test_the_european_feeder_holds_its_rating_only_on_average():
    net, _ = european_feeder()
    net.sn_mva, net.line["max_i_ka"], net.line["max_loading_percent"] = 1.0, 0.1, 100.0
    phases = ppr.check_phases(plan := solve(net))
    assert plan["line", "loading_percent"].max(axis=None) < 80
    assert phases.steps["loading_percent"].item() > 135
    assert not phases.ok
    assert_agrees(phases, plan.times[0], runpp_3ph(plan, net, plan.times[0]), pu=1e-5, percent=0.02)


LEAKAGE_OHM = (0.011 + 1j * np.sqrt(0.035**2 - 0.011**2)) * 0.4**2 / 0.25
CORE_OHM = 4 * abs(LEAKAGE_OHM) * (0.2 + 1j) / abs(0.2 + 1j)


@slow
@pytest.mark.parametrize(
    ("trafo", "zero_ohm"),
    [
        ({"vector_group": "Yzn5"}, LEAKAGE_OHM),
        ({"vector_group": "Yyn", "shift_degree": 0}, 0.2 * LEAKAGE_OHM + CORE_OHM),
        ({"si0_hv_partial": 0.0, "xn_ohm": 0.05}, LEAKAGE_OHM + 0.15j),
        ({"vector_group": "YNyn", "shift_degree": 180, "mag0_percent": 1e9, "tap_pos": 0}, LEAKAGE_OHM),
    ],
    ids=["zigzag", "star without a neutral", "neutral reactance", "reversed"],
)
def test_windings_by_hand(trafo, zero_ohm):
    volts, _ = by_hand(0.02, (0.012 + 1j * np.sqrt(0.04**2 - 0.012**2)) * 0.4**2 / 0.25, zero_ohm)
    assert judged(substation(**trafo)).vm_pu["a"][1].item() == near(volts / VOLTS, 1e-6)


@slow
def test_a_switch_has_its_impedance_in_each_phase():
    net = street(0.01)
    net.line = net.line.iloc[:0]
    pp.create_switch(net, 0, 1, "b", z_ohm=0.1, in_ka=0.04)
    volts, amperes = by_hand(0.01, *[0.1 * (2 + 1j) / np.sqrt(5)] * 2)
    phases = judged(net)
    assert phases.vm_pu["a"][1].item() == near(volts / VOLTS, 1e-6)
    assert phases.check()[["element", "amount"]].to_numpy().tolist() == [["switch.0", near(amperes / 0.4 - 100, 1e-3)]]


@slow
@pytest.mark.filterwarnings("ignore:.*voltage dependence")
@pytest.mark.parametrize("network", ["ac", "dc", "none"])
def test_an_even_net_gives_the_balanced_flow(network):
    net = substation(tap_pos=1)
    net.asymmetric_load["in_service"], net.trafo["pfe_kw"], net.trafo["i0_percent"] = False, 1.0, 0.5
    near_bus, far_bus = pp.create_buses(net, 2, 0.4)
    add_line(net, 1, near_bus, max_i_ka=1)
    add_line(net, 1, far_bus, max_i_ka=1)
    pp.create_load(net, near_bus, 0.04, 0.01, const_z_p_percent=40, const_i_q_percent=50)
    pp.create_xward(net, far_bus, 0.01, 0.002, 0.004, 0.001, 0.1, 0.5, 1.0)
    phases = ppr.check_phases(plan := solve(net, network=network))
    plan.apply(net, plan.times[0])
    pp.runpp(net, numba=False, max_iteration=50, tolerance_mva=1e-11)
    for phase in "abc":
        assert phases.vm_pu[phase].iloc[0].tolist() == near(net.res_bus.vm_pu.tolist(), 1e-6)
        assert phases.loading_percent[phase]["trafo.0"].item() == near(net.res_trafo.loading_percent[0], 1e-3)
    assert phases.ok
    assert "so all are alike" in str(phases)
    assert uneven_phases(plan._view()) == []


@slow
def test_a_dispatch_without_a_network_is_judged_in_its_own_steps():
    profiles = series(asymmetric_load_0_p_a_mw=[0.01, 0.03])
    ran = ppr.dispatch(solve(street(), profiles, network="none"), profiles, step="30min")
    amperes = [by_hand(p_mw, *LINE_OHM)[1] for p_mw in (0.01, 0.01, 0.03, 0.03)]
    assert ppr.check_phases(ran).steps["loading_percent"].tolist() == near(amperes, 1e-3)


@slow
def test_a_zone_that_nothing_forms_is_refused():
    net = street(0.01)
    net.ext_grid["in_service"] = False
    add(net, "sgen", controllable=True, min_p_mw=0, max_p_mw=1, cp1=10)
    with pytest.raises(ppr.InputError, match="bus 0: nothing sets its voltage"):
        ppr.check_phases(solve(net, network="none"))


@slow
def test_without_a_neutral_only_delta_works():
    net = substation(vector_group="Yd")
    net.trafo = net.trafo.drop(columns=list(TRAFO))
    pp.create_load(net, 1, 0.03)
    assert judged(net).check()[["rule", "element"]].to_numpy().tolist() == [["phase_neutral", "bus.1"]]
    net.asymmetric_load["type"] = "delta"
    earthed = substation()
    earthed.asymmetric_load["type"] = "delta"
    pp.create_load(earthed, 1, 0.03, type="delta")
    phases = judged(net)
    assert_agrees(phases, time := phases.steps.index[0], runpp_3ph(judged(earthed).plan, earthed, time))


@slow
def test_each_rule_can_fail():
    def rules(net, **more):
        return judged(net, **more).check()["rule"].tolist()

    net = street(0.02)
    assert rules(net) == []
    assert rules(net, max_unbalance_percent=0.4) == ["phase_unbalance"]
    net.bus["max_unbalance_percent"] = [np.nan, 0.4]
    assert rules(net) == ["phase_unbalance"]
    net = street(0.02)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.98, 1.005
    assert rules(net) == ["phase_voltage"] * 2  # a falls, and the others rise
    with pytest.warns(ppr.PlanWarning, match="usual limits"):
        assert rules(street(0.2, max_i_ka=0.2)) == ["phase_power_flow"]


def test_missing_data_are_named():
    net = substation()
    add_line(net, 1, pp.create_bus(net, 0.4))
    add_line(net, 1, 2, in_service=False)
    add_line(net, 1, 2, r0=0, x0=0)
    net.line.loc[[0, 1], "r0_ohm_per_km"] = np.nan
    net.trafo["vector_group"], net.trafo["si0_hv_partial"] = "Dxn", 90
    net.bus["max_unbalance_percent"] = [None, -2, 3]
    del net.ext_grid["x0x_max"]
    assert refused(net) == {
        ("bus", "max_unbalance_percent", 1),
        ("line", "r0_ohm_per_km", 0),
        ("line", "r0_ohm_per_km", 2),
        ("trafo", "vector_group", 0),
        ("trafo", "si0_hv_partial", 0),
        ("ext_grid", "x0x_max", 0),
    }


@slow
def test_what_has_no_model_is_refused():
    assert refused(substation(shift_degree=10)) == {("trafo", "shift_degree", 0)}
    assert refused(substation(vector_group="YNyn")) == {("trafo", "shift_degree", 0)}
    assert refused(substation(vkr0_percent=5)) == {("trafo", "vkr0_percent", 0)}
    net = substation()
    pp.create_transformer3w(net, pp.create_bus(net, 110), 0, pp.create_bus(net, 10), "63/25/38 MVA 110/20/10 kV")
    pp.create_impedance(net, 1, pp.create_bus(net, 0.4), 0.1, 0.1, 1, rtf_pu=0.2, rft0_pu=0.1, xft0_pu=0.1)
    assert refused(net) == {("trafo3w", None, 0), ("impedance", "rtf_pu", 0)}
    with pytest.raises(ppr.InputError, match="max_unbalance_percent"):
        judged(street(), max_unbalance_percent=-1)


@slow
@pytest.mark.filterwarnings("ignore:.*usual limits")
def test_profiles_of_asymmetric_elements_share_one_conversion(monkeypatch):
    net, conversions, read_grid = street(), [], topology.read_grid
    monkeypatch.setattr(topology, "read_grid", lambda *given: conversions.append(1) or read_grid(*given))
    net.sn_mva = 0.1
    add_line(net, 0, 1)
    pp.create_asymmetric_sgen(net, 1, p_b_mw=0.01, q_c_mvar=0.002)
    profiles = series(
        asymmetric_load_0_p_a_mw=[0.01, 0.02, 0.015, 0.005, 0.012],
        asymmetric_load_0_q_b_mvar=[0, 0.001, 0.002, 0, 0.004],
        asymmetric_sgen_0_scaling=[1, 0.5, 0.2, 0.9, 1],
        asymmetric_sgen_0_in_service=[0, 1, 1, 0, 1],
        line_1_in_service=[1, 1, 0, 0, 1],
    )
    phases = ppr.check_phases(plan := solve(net, profiles))
    assert len(conversions) == 2
    confirm_with_runpp(plan, net)
    for time in plan.times:
        assert_agrees(phases, time, runpp_3ph(plan, net, time))


@slow
@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize(
    "before",
    ["", "[readiness]\nremedies = false\n[resilience]\nhours = 2", '[[dispatch.actuals]]\nfile = "houses.csv"'],
)
def test_the_command(tmp_path, capsys, before):
    net, out = street(gen={}), tmp_path / "out"
    net.name = "<b>street</b>"
    pp.to_json(net, tmp_path / "net.json")
    series(asymmetric_load_0_p_a_mw=[0.01, 0.03]).rename_axis("time").to_csv(tmp_path / "houses.csv")
    head = 'format_version = 1\nnet = "net.json"\n[[profiles]]\nfile = "houses.csv"\n'
    (tmp_path / "study.toml").write_text(f"{head}{before}\n[phases]\nmax_unbalance_percent = 3\n")
    assert main(["run", str(tmp_path), "-o", str(out)]) == MISSED
    assert "Single phases: NOT OK" in capsys.readouterr().out
    assert all(words in (out / "report.html").read_text() for words in ("Loading by phase", "phase a of line 0"))
    assert ppr.check_phases(ppr.load_plan(out)).steps["ok"].tolist() == [True, False]
    assert main(["run", str(tmp_path), "-o", str(out), "--set", "elements.line.max_i_ka=0.2"]) == 0
    assert main(["check", str(tmp_path), "--set", "elements.line.r0_ohm_per_km=nan"]) == BAD_INPUT
    assert "line 0, r0_ohm_per_km" in capsys.readouterr().err
