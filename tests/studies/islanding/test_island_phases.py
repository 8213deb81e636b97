"""READY holds for each single phase, where the net has the data."""

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, solve
from nets import add, one_bus, series
from phase_nets import VOLTS, add_line, by_hand, solved_3ph, street, substation

import pp_reserve as ppr

slow = pytest.mark.slow
LINE_OHM = 0.04 + 0.008j, 0.16 + 0.03j
BATTERY = {"min_p_mw": -0.2, "max_p_mw": 0.2, "max_e_mwh": 1, "soc_percent": 50, "grid_forming": True}


def houses(*p_mw):
    return series(asymmetric_load_0_p_a_mw=p_mw)


def test_a_phase_that_fails_later_ends_the_run():
    plan = solve(street(gen={}), houses(0.01, 0.01, 0.01, 0.03, 0.01))
    with pytest.warns(ppr.PlanWarning, match="before the islanding: they break a limit in 1 step"):
        result = ppr.islanding_readiness(plan, 1, samples=10, search_hours=3)
    steps, amperes = result.steps, by_hand(0.03, *LINE_OHM)[1]
    assert steps["ready"].tolist() == [True, True, False, False, True]
    assert steps["survival_h"].tolist() == [2, 1, 0, 0, 3]
    assert steps["success_rate"].tolist() == [1, 1, 1, 0, 1]
    assert steps["limit"].iloc[3] == f"phase a of line 0 is at {amperes:.1f} %, above 100 %"
    assert steps["phase_loading_percent"].max() == near(amperes, 1e-3)
    assert result.loading_percent.max(axis=None) < 50
    assert "unevenly" not in result.summary
    assert all(words in result.summary for words in ("Phases  ", "ideal source", "neutral conductor"))


@pytest.mark.parametrize(
    ("gens", "percent"),
    [
        ([{"sn_mva": 0.8}], 112.5),
        pytest.param([{"sn_mva": 1.0}], 90, marks=slow),
        pytest.param([{"max_p_mw": 0.75}], 120, marks=slow),
        pytest.param([{"sn_mva": 0.6, "max_p_mw": 0.6}] * 2, 75, marks=slow),
    ],
)
def test_a_former_has_a_third_of_its_rating_for_each_phase(gens, percent):
    net = one_bus(ext_grid={"cp1": 50}, gen=[{"min_p_mw": 0, "max_p_mw": 0.8, "cp1": 90} | gen for gen in gens])
    pp.create_asymmetric_load(net, 0, p_a_mw=0.3)
    result = ppr.islanding_readiness(solve(net), samples=10)
    assert result.steps["phase_former_percent"].item() == near(percent, 1e-2)
    assert result.ready == (percent < 100)


@slow
def test_a_former_keeps_room_for_the_unbalance_where_a_battery_can_help():
    def ready(battery_mw):
        battery = BATTERY | {"grid_forming": False, "min_p_mw": -battery_mw, "max_p_mw": battery_mw, "max_e_mwh": 10}
        gen = {"min_p_mw": 0, "max_p_mw": 1, "sn_mva": 1, "cp1": 90}
        net = one_bus(ext_grid={"cp1": 50}, load={"p_mw": 0.8}, gen=gen, storage=battery | {"wear_cost_per_mwh": 500})
        pp.create_asymmetric_load(net, 0, p_a_mw=0.15)
        return ppr.islanding_readiness(solve(net), samples=10).ready

    # Phase a draws as 0.8 + 3 * 0.15 MW would, which is 0.25 MW above the rating.
    assert ready(0.3)
    with pytest.warns(ppr.PlanWarning, match="unproven"):
        assert not ready(0.24)


@slow
def test_without_data_ready_says_what_is_missing():
    net = street(0, gen={})
    del net.line["r0_ohm_per_km"]
    plan = solve(net, houses(0.03, 0.03))  # only the profile is uneven
    with pytest.warns(ppr.PlanWarning, match="asymmetric_load 0 load them unevenly.*r0_ohm_per_km of line 0"):
        result = ppr.islanding_readiness(plan, samples=10)
    assert result.ready
    assert "phase_loading_percent" not in result.steps


@slow
def test_an_island_behind_a_transformer_agrees_with_runpp_3ph():
    net = substation()
    net.sn_mva = 0.1
    add_line(net, 1, pp.create_bus(net, 0.4), max_i_ka=0.2)
    net.asymmetric_load["bus"] = 2
    pp.create_load(net, 2, 0.01, 0.003)
    add(net, "gen", 1, cp1=90, min_p_mw=0, max_p_mw=0.3, sn_mva=0.3, xdss_pu=0.12, rdss_ohm=0.0, vn_kv=0.4)
    net.gen["vm_pu"] = 0.999
    steps = ppr.check_phases(solve(net), islanding=True).steps.iloc[0]

    net.gen["in_service"], net.ext_grid["in_service"] = False, False
    pp.create_ext_grid(net, 1, 0.999, s_sc_max_mva=1.1 * 0.3 / 0.12, rx_max=0, x0x_max=1, r0x0_max=0)
    # runpp_3ph cannot solve the open delta side, so a faint earth holds it.
    pp.create_shunt(net, 0, 0, 1e-9)
    net.gen, net.ext_grid = net.gen.iloc[:0], net.ext_grid.iloc[1:]
    solved = solved_3ph(net)
    voltages = solved.res_bus_3ph[[f"vm_{phase}_pu" for phase in "abc"]]
    assert steps["island_min_vm_pu"] == near(voltages.min(axis=None), 1e-5)
    assert steps["island_max_vm_pu"] == near(voltages.max(axis=None), 1e-5)
    assert steps["island_loading_percent"] == near(solved.res_line_3ph["loading_percent"].max(), 1e-2)
    assert steps["island_unbalance_percent"] == near(solved.res_bus_3ph["unbalance_percent"].max(), 1e-3)
    assert steps["island_unbalance_percent"] > steps["unbalance_percent"]


@slow
@pytest.mark.parametrize("transition", ["seamless", "interrupted"])
def test_a_plan_that_rides_through_is_judged_in_its_islands(transition):
    net = street(max_i_ka=0.2)
    add(net, "storage", **BATTERY | {"sn_mva": 0.08, "min_p_mw": -0.08, "max_p_mw": 0.08, "wear_cost_per_mwh": 1})
    plan = solve(net, houses(0.01, 0.01, 0.01, 0.03), reserve=ppr.RideThrough(2, transition))
    phases = ppr.check_phases(plan)
    assert phases.steps["ok"].tolist() == [True, False, False, False]
    assert set(phases.check()["rule"]) == {"island_phase_rating"}
    assert phases.steps["limit"].iloc[1].startswith("in the island, after 1 h phase a of storage 0")
    assert phases.steps["island_former_percent"].max() == near(300 * VOLTS * by_hand(0.03, *LINE_OHM)[1] / 8e4, 0.02)
    assert ppr.check_phases(plan, islanding=False).ok
    assert ppr.islanding_readiness(plan, 2, samples=10).steps["ready"].tolist() == phases.steps["ok"].tolist()


@slow
def test_an_island_that_nothing_forms_is_not_ok():
    phases = ppr.check_phases(solve(street(0.01)), islanding=True)
    assert phases.check()["rule"].tolist() == ["island_balanced"]
    assert "no grid-forming unit" in phases.steps["limit"].item()


@slow
def test_only_the_island_needs_data():
    net = street(0.03)
    add_line(net, 1, pp.create_bus(net, 0.4), max_i_ka=0.1)
    net.asymmetric_load["bus"], net.line.loc[0, "r0_ohm_per_km"] = 2, np.nan
    inside = pp.create_bus(net, 0.4)
    net.line.loc[1, "from_bus"] = inside
    switch = pp.create_switch(net, 1, inside, "b")
    add(net, "storage", inside, **BATTERY | {"p_mw": 0, "wear_cost_per_mwh": 1})
    result = ppr.islanding_readiness(solve(net), samples=10, switches=[switch])
    assert "phase a of line 1" in result.steps["limit"].item()


@slow
def test_a_net_without_a_grid():
    net = street(0.02, gen={"sn_mva": 0.05, "max_p_mw": 0.05, "slack": True})
    net.ext_grid, net.poly_cost = net.ext_grid.iloc[:0], net.poly_cost.iloc[1:]
    phases = ppr.check_phases(solve(net))
    assert phases.steps["former_percent"].item() == near(300 * VOLTS * by_hand(0.02, *LINE_OHM)[1] / 5e4, 1e-2)
    assert phases.check()["rule"].tolist() == ["phase_rating"]


@slow
@pytest.mark.filterwarnings("ignore:Not judged")
@pytest.mark.parametrize(
    ("net", "words"),
    [(street(gen={}), "line 0"), (street(0.02, gen={"sn_mva": 0.04, "max_p_mw": 0.04}), "battery")],
    ids=["line", "former"],
)
def test_remedies_mend_the_phases(net, words):
    result = ppr.islanding_readiness(checked(ppr.schedule(net)), samples=10)
    table = result.remedies()
    assert not result.ready
    assert table["change"][table["ready"]].str.contains(words).any()
    for row in table.index[table["ready"]]:
        made = result.remedied(row)
        assert made.readiness.steps[["phase_loading_percent", "phase_former_percent"]].max(axis=None) <= 100.01
        if made.readiness.transition == "seamless":
            phases = ppr.check_phases(made.readiness.plan, islanding=True).steps
            assert phases[["island_loading_percent", "island_former_percent"]].max(axis=None) <= 100.01
