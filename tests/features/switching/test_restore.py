"""Restoration against enumeration with runpp, and against hand calculations."""

import copy

import fault_nets
import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from switch_nets import baran_wu, battery, feeder, genset, load, radial_states, random_site, site

import pp_reserve as ppr


def restored(net, *arguments, **options):
    before = copy.deepcopy(net)
    found = ppr.restore(net, *arguments, **options)
    assert found.plan.check().empty
    assert pp.toolbox.nets_equal(net, before)
    return found


def operated(found, *actions):
    return found.sequence["switch"][found.sequence["action"].isin(actions or ("open", "close"))].tolist()


def star(*loads, **columns):
    """One feeder from bus 0 for each load, given as kW and price."""
    net = site(len(loads) + 1)
    for bus, (kw, cost) in enumerate(loads, 1):
        feeder(net, 0, bus)
        load(net, bus, kw, cost, **columns)
    return net


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 3, 4))])
def test_equals_brute_force(seed):
    net = random_site(seed)
    cost, moves, _ = min(radial_states(net, bool(seed % 2)))
    found = restored(net, islanded=bool(seed % 2))
    assert (found.unserved_cost, len(operated(found)), found.status) == (pytest.approx(cost), moves, "optimal")


def test_a_damaged_line_needs_two_ties():
    """Of the 8,192 states, enumeration with runpp leaves these four."""
    net = baran_wu([2, 6, 10, 13, 21, 24, 28, 32, 33, 34, 35, 36])
    pp.create_switch(net, 3, 2, "l", index=37, operable=True)
    net.line["damaged"] = net.line.index == 2
    found = restored(net, islanded=False, switching_min=3)
    assert found.ok and found.sequence["minute"].tolist() == [0, 3, 6, 9, 12]
    assert found.sequence["action"].tolist() == ["open"] * 3 + ["close"] * 2
    # The feeder is back once switch 2 parts it from the damage, and the rest with the closings.
    assert set(found.loads["back_min"]) == {0, 9, 12}
    assert found.unserved_cost == pytest.approx(1000 * net.load.p_mw @ found.loads["back_min"].to_numpy() / 60)
    found.plan.apply(net, 0)
    pp.runpp(net, numba=False)
    lowest = {(6, 32, 33): 0.9148, (6, 33, 34): 0.9148, (24, 32, 33): 0.9045, (24, 33, 34): 0.9103}
    opened = tuple(sorted(set(net.switch.index[~net.switch.closed]) - {2, 35, 37}))
    assert net.res_bus.vm_pu.min() == pytest.approx(lowest[opened], abs=1e-4)


@pytest.mark.slow
def test_switching_over_time_spares_the_battery(tmp_path):
    """Enumeration gives 104, and 257 for the best state that is held."""
    net = site(4)
    battery(net, 0, 60, 120)
    net.storage["efficiency_charge"] = net.storage["efficiency_discharge"] = 0.95
    for start, end, kw, cost in ((0, 1, 15, 10000), (0, 2, 10, 1000), (2, 3, 25, 2000)):
        feeder(net, start, end, kind=(0.642, 0.083, 0.142))
        load(net, end, kw, cost)
    pp.create_sgen(net, 2, 0, sn_mva=0.05, name="<b>roof</b>")
    profiles = {
        ("load", "p_mw"): pd.DataFrame([[15, 10, 25], [15, 11, 22], [18, 12, 28], [22, 14, 30]]) / 1e3,
        ("sgen", "p_mw"): pd.DataFrame([[30], [25], [8], [0]]) / 1e3,
    }
    found = restored(net, profiles, step="1h")
    assert (found.unserved_cost, found.gap, operated(found)) == (pytest.approx(104), 0, [2, 2, 2])
    assert np.allclose(1e3 * found.plan["storage", "e_mwh"][0], [98.488, 97.244, 43.563, 5.350], atol=0.05)

    found.save(tmp_path)
    loaded = ppr.load_plan(tmp_path)
    assert loaded.ok and loaded["switch", "closed"].equals(found.plan["switch", "closed"])
    assert pd.read_csv(tmp_path / "restoration.sequence.csv")["minute"].tolist() == [60, 120, 180]
    found.to_html(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "Switching sheet" in page and "Minute 120: close switch 2" in page and "<b>roof" not in page


@pytest.mark.slow
def test_tiers_come_before_prices_and_only_critical_load_is_whole():
    net = star((40, 100), (40, 9000), (30, 500))
    net.load["priority"], net.load["critical_share"] = [1, 2, 2], [1, 1, 0.1]
    genset(net, 0, 60)
    found = restored(net)
    assert operated(found) == [1]
    assert 1e3 * found.plan["load", "p_mw"].loc[0, 2] == pytest.approx(19.7, abs=0.1)
    net.load["max_interruption_s"] = 10.0
    assert found.ok and "Priority 2    DARK: load 1" in str(found) and not (late := restored(net)).ok
    assert late.loads["too_long"].tolist() == [False, True, False]


@pytest.mark.slow
def test_fuel_and_energy_end_an_island():
    net, profiles = star((20, 1000)), {("load", "p_mw"): pd.DataFrame([0.02, 0.021, 0.019])}
    genset(net, 0, 60, fuel_stock=11.0, fuel_per_mwh=250.0)
    found = restored(net, profiles, step="1h")
    assert found.unserved_cost == pytest.approx(19) and found.steps["leaders"].tolist() == ["gen.0", "gen.0", ""]
    assert found.sequence[["minute", "action", "unit"]].values.tolist()[-1] == [120, "stop", "gen.0"]
    net.gen["in_service"] = False
    nothing = restored(net, profiles, step="1h")
    assert not nothing.ok and nothing.unserved_cost == pytest.approx(60)
    assert "NOTHING RESTORED" in str(nothing) and "no operable switch leads to a source" in str(nothing)


@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize(
    ("kw", "ties", "ready"),
    [(80, 1, True), *(pytest.param(*own, marks=pytest.mark.slow) for own in ((50, 0, True), (120, None, False)))],
)
def test_islands_join_only_if_they_must_and_readiness_agrees(kw, ties, ready):
    net = site(2)
    pp.create_ext_grid(net, 1, buy_price_per_mwh=100.0)
    pp.create_switch(net, 0, 1, "b", closed=False, operable=True)
    for bus, own in enumerate((kw, 20)):
        genset(net, bus, 60, standby_only=True, startup_time_min=0.5)
        load(net, bus, own, 1000)
    found = restored(net)
    assert ppr.islanding_readiness(ppr.schedule(net), transition="interrupted").ready == ready
    assert (found.loads["cause"] == "").all() == ready
    if ready:
        assert len(operated(found)) == ties and found.steps["islands"][0] == 2 - ties
        assert found.loads["back_min"].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(("kw", "back_min"), [(50, 0.2), (80, 5)])
@pytest.mark.slow
def test_a_slow_follower_is_awaited_only_if_it_is_needed(kw, back_min):
    net = star((kw, 1000), (20, 10))
    genset(net, 0, 60, standby_only=True, startup_time_min=0.2)
    genset(net, 0, 50, standby_only=True, startup_time_min=5.0, grid_forming=False)
    net.switch["closed"] = [True, False]
    assert restored(net).loads["back_min"].tolist() == [back_min, 5]


@pytest.mark.slow
def test_beyond_the_programs_budget_fuel_is_spared_for_the_first_tier(monkeypatch):
    monkeypatch.setattr("pp_reserve.features.switching.model.choice.LARGEST", 0)
    net = star((20, 100), (20, 9000))
    net.load["priority"] = [1, 2]
    genset(net, 0, 60, fuel_stock=21.0, fuel_per_mwh=250.0)
    found = restored(net, {("load", "p_mw"): pd.DataFrame({0: [0.02] * 4})}, step="1h")
    assert found.loads["dark_min"].tolist() == [0, 240] and found.status == "not_proven"


COLD = {"cold_load_factor": 2.0, "cold_load_min": 20.0}


def test_cold_load_is_picked_up_apart_and_the_larger_first():
    """By runpp, the other order takes 100.47 kVA of a 100 kVA converter, and both at once 127 kVA."""
    net = star((35, 1000), (25, 5000), **COLD)
    net.line["length_km"] = 0.15
    battery(net, 0, 100, 200)
    found = restored(net, black_start=True)
    assert found.sequence["action"].tolist() == ["open", "open", "start", "close", "close"]
    assert operated(found, "close") == [0, 1] and found.loads["back_min"].tolist() == [0, 20]


def test_a_feeder_too_cold_for_one_closing_is_picked_up_in_parts():
    """The tie carries 98 kVA. Both loads cold draw 125 kVA, and one cold beside one warm 94 kVA."""
    net = site(3)
    feeder(net, 0, 1, both_ends=True)
    feeder(net, 1, 2, 0.01)
    feeder(net, 0, 1, 0.01, (0.642, 0.083, 0.142), closed=False)
    for bus in (1, 2):
        load(net, bus, 30, 1000, **COLD)
    net.line["damaged"], net.bus["checked"] = net.line.index == 0, True
    found = restored(net, islanded=False)
    assert found.ok and found.loads["back_min"].tolist() == [0, 20]
    assert (operated(found, "open"), operated(found, "close")) == ([0, 1, 2], [3, 2])


@pytest.mark.parametrize("critical_share", [1.0, pytest.param(0.5, marks=pytest.mark.slow)])
def test_a_tie_to_the_grid_comes_before_a_standby_set(critical_share):
    net = site(3)
    pp.create_switch(net, 2, 1, "b", closed=False)
    feeder(net, 0, 1, closed=False)
    genset(net, 2, 60, standby_only=True)
    load(net, 1, 40 / critical_share, 1000, critical_share=critical_share)
    found = restored(net, islanded=False)
    assert (found.sequence["name"].tolist(), found.unserved_cost) == (["switch 1"], 0)


@pytest.mark.slow
def test_the_sheet_says_where_it_synchronises():
    net = site(3)
    for bus in (1, 2):
        feeder(net, 0, bus)
        genset(net, bus, 60)
        load(net, bus, 5, 1000)
    feeder(net, 0, pp.create_bus(net, 0.4))
    load(net, 3, 80, 1000)
    found = restored(net, black_start=True)
    assert found.sequence.query("action == 'close'")["synchronises"].tolist() == [False, True, False]
    assert str(found).count("synchronising") == 1 and "Open it first" in str(found)


def test_it_is_not_ok_while_the_first_tier_is_dark():
    net = star((80, 1000), (20, 1000))
    net.load["priority"] = [1, 2]
    genset(net, 0, 60)
    found = restored(net)
    assert found.plan.ok and not found.ok and "Load of priority 1 stays dark: load 0" in str(found)
    net.load["priority"] = 1
    assert (found := restored(net)).ok and "load 0" in str(found)


@pytest.mark.slow
def test_the_order_of_prices_would_strand_a_block():
    """Of the 12 orders, enumeration with runpp finds 6 that work, and this the cheapest."""
    net = site(5)
    genset(net, 0, 100)
    for start, end, kw, cost in ((0, 1, 15, 20000), (0, 2, 10, 1000), (2, 3, 35, 2000), (0, 4, 14, 8000)):
        feeder(net, start, end)
        load(net, end, kw, cost, **COLD)
    found = restored(net, black_start=True, switching_min=20)
    assert found.ok and operated(found, "close") == [0, 1, 2, 3] and found.unserved_cost == pytest.approx(162)


@pytest.mark.slow
def test_a_step_beyond_the_gensets_stays_dark():
    net = star((70, 5000), (20, 1000))
    genset(net, 0, 100, typical_dynamics="diesel", max_step_share=0.5)
    found = restored(net, black_start=True)
    assert operated(found, "close") == [1] and "more than max_step_share allows" in found.loads["cause"].iloc[0]
    assert found.gap == pytest.approx(1)
    tight = restored(net, black_start=True, frequency=ppr.FrequencyLimits(0.05))
    assert "the frequency falls to" in tight.loads["cause"].iloc[1]


@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize(("share", "dark"), [(1.0, True), (1 / 3, False)])
@pytest.mark.slow
def test_a_motor_that_cannot_start_stays_dark(share, dark):
    """OpenDSS gives 0.75 p.u. for the direct start, and 0.90 p.u. in star."""
    net = fault_nets.site(0.4, 0.4)
    fault_nets.genset(net, 0, 0.1)
    pp.create_load(net, 0, 0.03, 0.01)
    pp.create_switch(net, 0, fault_nets.line(net, 0, 1, 0.05), "l", operable=True)
    fault_nets.motor(net, 1, 15, start_share=share)
    found = restored(net, black_start=True)
    assert (found.loads["cause"] != "").tolist() == [False, dark]
    assert ("p.u." in str(found).split("Not judged")[0]) == dark


@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.slow
def test_a_second_genset_runs_to_clear_a_fault():
    found = restored(fault_nets.two_gensets())
    assert found.ok and found.plan["gen", "on"].all(axis=None) and ppr.fault_clearing(found.plan).ok


def test_a_gen_without_a_maximum_is_named_as_an_assumption():
    net = star((10, 1000))
    pp.create_gen(net, 0, 0)
    found = restored(net)
    assert found.unserved_cost == 0 and any("gen 0 can give any power" in line for line in found._assumed())


def test_bad_input_is_named():
    net = star((10, 1000), cold_load_factor=2.0)
    with pytest.raises(ppr.InputError, match="cold_load_min"):
        ppr.restore(net)
    with pytest.raises(ppr.InputError, match="switching_min"):
        ppr.restore(net, switching_min=-1)
    with pytest.raises(ppr.InputError, match="cannot vary in time"):
        ppr.restore(net, {("switch", "closed"): pd.DataFrame([1, 0])}, step="1h")


def test_as_a_study(tmp_path):
    pp.to_json(star((10, 1000), (10, 1000)), str(tmp_path / "net.json"))
    text = 'format_version = 1\nnet = "net.json"\n[elements.line.0]\ndamaged = true\n[restoration]\nislanded = false\n'
    (tmp_path / "study.toml").write_text(text)
    study = ppr.load_study(tmp_path)
    study.check()
    assert study.run().unserved_cost == pytest.approx(10)
    with pytest.raises(ppr.InputError, match="cannot be used with restoration"):
        ppr.load_study(tmp_path, {"network": "dc"})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_large_feeder_that_must_shed():
    net = pn.mv_oberrhein()
    net.switch["operable"], net.line["damaged"], net.load["shed_cost_per_mwh"] = True, net.line.index == 193, 1000.0
    found, demand_mw = restored(net, islanded=False), net.load.p_mw @ net.load.scaling
    found.plan.apply(net, 0)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu.min() >= 0.9 and net.res_line.loading_percent.max() <= 100
    assert 1000 * (demand_mw - net.res_load.p_mw.sum()) == pytest.approx(found.unserved_cost)
    assert found.unserved_cost < 6500 and found.status == "not_proven"


def test_a_first_tier_that_is_dark_for_a_later_one_in_its_block_says_so():
    net = site(2)
    feeder(net, 0, 1)
    genset(net, 0, 50)
    load(net, 1, 20, 1000, priority=1)
    load(net, 1, 60, 1000, priority=3)
    assert "no operable switch parts the load of priority 1 and 3" in restored(net).loads.at["load.0", "cause"]
