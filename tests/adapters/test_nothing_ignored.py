"""Small nets with one oddity each, and their right values."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, confirm_with_runpp, near, places, problems, solve, solve_missing, solve_one_bus, values
from nets import add, feeder, one_bus, series
from pandapower.control import ConstControl
from random_nets import random_net

import pp_reserve as ppr
from pp_reserve.adapters.nets import with_changes
from pp_reserve.adapters.read import read_inputs
from pp_reserve.physics.flow.power_flow import power_flow
from pp_reserve.physics.flow.sensitivities import Outputs, gradients
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch

GRID = {"cp1": 50}
BATTERY = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 10, "soc_percent": 20}


@pytest.mark.parametrize(
    ("soc_percent", "column", "limits"),
    [(20, "min_e_mwh", [0, 8, 0, 0]), (90, "max_e_mwh", [10, 3, 10]), (20, "min_e_mwh", [3, 8, 0, 0])],
)
def test_an_energy_limit_out_of_reach_is_missed(soc_percent, column, limits):
    net = one_bus(ext_grid=GRID, storage=BATTERY | {"final_price_per_mwh": 0, "soc_percent": soc_percent})
    with pytest.warns(ppr.PlanWarning):
        plan = ppr.schedule(net, series(**{f"storage_0_{column}": limits}), network="none")
    assert plan.check()[["rule", "time", "amount"]].values.tolist() == [["energy_limit", plan.times[1], near(4)]]


def test_apply_writes_the_charge_of_the_nets_own_capacity():
    net = one_bus(ext_grid=GRID, storage=BATTERY)
    plan = solve_one_bus(net, series(storage_0_max_e_mwh=[8, 8]))
    plan.apply(net, plan.times[0])
    assert net.storage["soc_percent"][0] == near(20)


@pytest.mark.parametrize("network", ["none", "dc", "ac"])
def test_storage_idles_among_plans_of_equal_cost(network):
    net = one_bus(load={}, ext_grid=GRID, storage=BATTERY | {"soc_percent": 100})
    assert values(solve(net, series(load_0_p_mw=[1] * 6), network=network), "storage") == near([0] * 6)


def test_sizing_leaves_the_nets_own_elements_as_they_are():
    net = one_bus(load={"p_mw": 1}, ext_grid=GRID)
    pp.create_storage(net, 0, 0, 10, soc_percent=90, min_p_mw=-2, max_p_mw=2, grid_forming=True)
    design = ppr.size(
        net, series(load_0_p_mw=[1, 1]), [ppr.Candidate("battery", 0, 1, 1, capital=9e5)], reserve=ppr.RideThrough(2)
    )
    assert (design.investment, checked(design.plan).ok) == (0, True)


def changed(table, **columns):
    def change(net):
        net[table] = net[table].assign(**columns)

    return change


@pytest.mark.parametrize("network", ["none", "dc", "ac"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        (changed("load", controllable=True, max_p_mw=2.0), "no cost row"),
        (changed("load", max_p_mw=1.0), "given p_mw lies outside"),
        (changed("storage", soc_percent=0.5), "soc_percent is in percent"),
        (changed("poly_cost", redispatch_up_eur_per_mw=3.0), "redispatch"),
        (lambda net: ConstControl(net, "load", "p_mw", 0), "net.controller is not run"),
        (lambda net: pp.create_sgen(net, 1, 1, 0.5, max_q_mvar=0.1), "given q_mvar lies outside"),
        (lambda net: pp.set_user_pf_options(net, enforce_qlims=True), "enforce_qlims is no option"),
    ],
)
def test_doubtful_input_warns(change, words, network):
    net = feeder(2)
    add(net, "storage", 1, **BATTERY)
    change(net)
    with pytest.warns(ppr.PlanWarning, match=words):
        solve(net, network=network)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda net: add(net, "gen", 1, max_p_mw=9, cp1=200, slack=True), "slack beside another"),
        (lambda net: pp.create_switch(net, 1, pp.create_bus(net, 20), "b", in_ka=0.1), "small z_ohm"),
        (
            lambda net: pp.create_line(net, 1, pp.create_bus(net, 20), 1e-3, "NAYY 4x50 SE", max_loading_percent=1),
            "in percent",
        ),
        (lambda net: pp.create_load(net, 1, 1, const_z_p_percent=100), "mean voltage dependence"),
    ],
)
def test_a_doubtful_network_warns(change, words):
    change(net := feeder(2))
    with pytest.warns(ppr.PlanWarning, match=words):
        solve(net)


def test_the_summary_says_when_a_storages_energy_is_unknown():
    with pytest.warns(ppr.PlanWarning, match="not tracked"):
        plan = solve(
            one_bus(ext_grid=GRID, storage=BATTERY | {"controllable": False, "soc_percent": 0}),
            series(storage_0_p_mw=[-1] * 3),
        )
    assert "Whether storage 0 has the energy" in str(plan)


def test_a_voltage_dependent_load_pulls_the_voltage_down_and_reports_what_it_draws(tmp_path):
    net = feeder(2, min_vm_pu=0.95)
    net.load["const_z_p_percent"], net.ext_grid["controllable"] = 100.0, True
    plan = solve(net)
    assert (values(plan, "bus", "vm_pu", 1), values(plan, "load"), values(plan, "load", "set_p_mw")) == (
        near([0.95]),
        near([2 * 0.95**2]),
        [2],
    )
    assert values(plan, "zone", "loss_mw") == near(confirm_with_runpp(plan, net).res_line.pl_mw.tolist())
    plan.save(tmp_path)
    plan = checked(ppr.load_plan(tmp_path))
    plan["load", "p_mw"].loc[:, 0] = 2.0
    assert set(plan.check()["rule"]) == {"stale_result"}


@pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning", "ignore::DeprecationWarning")
@pytest.mark.parametrize("seed", [2, 4])
@pytest.mark.parametrize("table", ["load", "svc", "ssc", "tcsc", "vsc"])
def test_sensitivities_equal_finite_differences(table, seed):
    system = read_inputs(random_net(seed, [table], []), None, Options()).system
    i, nudge = system.elements.names.index("sgen.0"), 1e-4

    def flown(p_mw, q_mvar):
        d = Dispatch.idle(system)
        d.p_mw[0, i], d.q_mvar[0, i] = p_mw, q_mvar
        (points,) = (flow := power_flow(system, d)).points.values()
        return points, Outputs.values(points, flow.loss_mw)[0, 2 * len(points.grid) :]

    points, before = flown(1, 0)
    nodes, node = len(points.grid), points.grid.node_of_bus[system.elements.bus[i]]
    outputs = 2 * nodes + np.arange(len(before))
    differences = np.transpose([(flown(*at)[1] - before) / nudge for at in ((1 + nudge, 0), (1, nudge))])
    slopes = gradients(points, 0 * outputs, outputs, np.array([node, nodes + node]))
    np.testing.assert_allclose(slopes[nodes:-1], differences[nodes:-1], atol=0.02)
    np.testing.assert_allclose(slopes[[*range(nodes), -1]], differences[[*range(nodes), -1]], atol=2e-5)


def with_dear_sgen():
    net = feeder(3)
    add(net, "sgen", 1, controllable=True, max_p_mw=3, cp1=90)
    return net


def test_a_switch_keeps_its_rated_current():
    pp.create_switch(net := with_dear_sgen(), 0, 0, "l", in_ka=0.05)
    plan = solve(net)
    assert (
        confirm_with_runpp(plan, net).res_switch.loading_percent[0],
        *values(plan, "switch", "loading_percent"),
    ) == near((100, 100), 0.01)
    plan["sgen", "p_mw"].loc[:, 0] = 0.0
    assert "switch.0" in set(plan.check().query("rule == 'loading'")["element"])


def test_an_impedance_has_a_loading():
    net = with_dear_sgen()
    net.line["in_service"] = False
    pp.create_impedance(net, 0, 1, 1e-5, 1e-5, sn_mva=2)
    with pytest.warns(ppr.PlanWarning, match="impedance 0 has a loading of 150"):
        solve(net)
    assert values(solve(net, series(impedance_0_max_loading_percent=[100, 50])), "ext_grid") == near([2, 1], 1e-3)


def test_the_dc_loading_is_that_of_rundcpp():
    net = with_dear_sgen()
    net.ext_grid["vm_pu"], net.line["max_i_ka"] = 0.95, 0.05
    pp.set_user_pf_options(net, trafo_loading="power")
    plan = solve(net, network="dc")
    plan.apply(net, plan.times[0])
    pp.rundcpp(net)
    assert (net.res_line.loading_percent[0], *values(plan, "line", "loading_percent")) == near((100, 100), 0.01)


def test_branches_without_reactance_or_impedance():
    net = feeder(1)
    net.line["x_ohm_per_km"] = 0.0
    pp.set_user_pf_options(net, init="flat")
    confirm_with_runpp(solve(net), net)
    assert places(problems(net, network="dc")) == {("line", None, 0)}
    for r_ohm, column in ((0.0, None), (np.nan, "r_ohm_per_km")):
        net.line["r_ohm_per_km"] = r_ohm
        assert places(problems(net)) == {("line", column, 0)}


def test_a_dc_line_takes_its_share_of_the_q():
    net = feeder(3)
    limits = {f"{side}_q_{end}_mvar": q for side, q in (("min", -10), ("max", 10)) for end in ("from", "to")}
    pp.create_dcline(net, 0, 1, 0.1, 0, 0, 1.0, 1.0, **limits)
    add(net, "gen", 1, max_p_mw=2, min_q_mvar=-0.1, max_q_mvar=0.1, cp1=20)
    plan = solve(net)
    assert values(plan, "gen") == near([2])
    assert values(plan, "gen", "q_mvar") == near(confirm_with_runpp(plan, net).res_gen.q_mvar.tolist())
    net.gen[["controllable", "vm_pu"]] = False, 1.02
    assert places(problems(net)) == {("gen", "vm_pu", 0)}


@pytest.mark.parametrize(("option", "column"), [("enforce_q_lims", "q_mvar"), ("enforce_p_lims", "p_mw")])
def test_an_option_that_would_clip_the_plan_is_refused(option, column):
    net = feeder(3)
    pp.create_sgen(net, 1, 1, 0.3, max_p_mw=2, max_q_mvar=0.5)
    pp.set_user_pf_options(net, **{option: True})
    confirm_with_runpp(solve(net), net)
    assert places(problems(net, series(**{f"sgen_0_{column}": [0.3, 3]}))) == {("sgen", column, 0)}


def with_converters(far_mode):
    net = feeder(1)
    add(net, "gen", 1, max_p_mw=1.5, cp1=90, min_q_mvar=-1, max_q_mvar=1)
    far = pp.create_bus(net, 20)
    pp.create_line_dc_from_parameters(net, pp.create_bus_dc(net, 30), pp.create_bus_dc(net, 30), 10, 0.1, 1)
    for bus, dc, modes in ((1, 0, ("q_mvar", 0, "vm_pu", 1.0)), (far, 1, (far_mode, 1.0, "p_mw", -0.8))):
        pp.create_vsc(net, bus, dc, 0.1, 5, 0.15, 0, *modes)
    return net


def test_a_zone_behind_a_converter_is_refused_by_name():
    pp.create_load(net := with_converters("slack"), 2, 0.5)
    assert places(problems(net)) == {("vsc", "control_mode_ac", 1)}


@pytest.mark.parametrize(("dc_load_mw", "need_mw"), [(None, 1), (0.8, 1.8)])
def test_a_converter_gives_an_island_nothing_but_still_feeds_its_loads(dc_load_mw, need_mw):
    add(net := with_converters("q_mvar"), "ext_grid", 2, cp1=50)
    if dc_load_mw:
        net.vsc = net.vsc.iloc[:1]
        pp.create_load_dc(net, 1, dc_load_mw)
    plan = solve(net)
    assert confirm_with_runpp(plan, net).res_vsc.p_mw[0] == near(dc_load_mw or -0.8, 0.02)
    found = ppr.islanding_readiness(plan, samples=1, search_hours=1).steps.iloc[0]
    assert (found["need_mw"], found["ready"]) == (near(need_mw, 0.02), need_mw < 1.5)


def test_fused_buses_beside_a_facts_device():
    net = feeder(1)
    first, second, fused = (pp.create_bus(net, 20) for _ in range(3))
    for start, end in ((1, first), (first, second)):
        pp.create_line_from_parameters(net, start, end, 1, 2, 2, 0, 1)
    pp.create_switch(net, first, fused, "b")
    pp.create_load(net, fused, 1)
    pp.create_ssc(net, second, 0.1, 5, set_vm_pu=0.99)
    confirm_with_runpp(solve(net), net)


def test_a_net_whose_gen_cannot_hold_its_voltage_is_not_ok():
    net = feeder(3)
    add(net, "gen", 1, controllable=False, vm_pu=1.0, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    solve_missing({"reactive_limit"}, net)


def test_apply_puts_out_what_is_out_in_every_step():
    pp.create_sgen(net := feeder(3), 1, 2)
    assert not confirm_with_runpp(solve(net, series(sgen_0_in_service=[0, 0])), net).sgen["in_service"][0]


def test_apply_writes_the_reactive_limits_that_q_is_shared_by():
    net = feeder(3)
    for _ in range(2):
        add(net, "gen", 1, max_p_mw=1, cp1=20, min_q_mvar=-2, max_q_mvar=2)
    plan = solve(net, series(gen_1_max_q_mvar=[0.05, 0.05]))
    assert plan["gen", "q_mvar"].iloc[-1].tolist() == near(confirm_with_runpp(plan, net).res_gen.q_mvar.tolist())


@pytest.mark.filterwarnings("ignore:.*(outside its energy limits|cannot charge|not tracked)")
@pytest.mark.parametrize(
    ("columns", "profile"),
    [
        ({}, {"min_e_mwh": [8, 8, 0]}),
        ({"max_p_mw": 0}, {"min_e_mwh": [8, 8, 8]}),
        ({"controllable": False}, {"p_mw": [-1, -1, -1]}),
    ],
)
def test_a_storage_that_never_gets_within_its_limits_is_not_ok(columns, profile):
    profiles = series(**{f"storage_0_{column}": values for column, values in profile.items()})
    solve_missing({"energy_limit"}, one_bus(ext_grid=GRID, storage=BATTERY | columns), profiles)


def with_a_link(**columns):
    net = feeder(3)
    pp.create_dcline(net, 0, 1, 1, 0, 0, 1.0, 1.0, **columns)
    return net


def with_a_tap():
    net = feeder(1)
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.4 MVA 20/0.4 kV", max_loading_percent=100)
    net.trafo["tap_changer_type"] = None
    return net


@pytest.mark.parametrize(
    ("net", "profile", "words"),
    [
        (lambda: with_a_link(max_p_mw=2), {"dcline_0_p_mw": [1, 3]}, "above its max_p_mw"),
        (lambda: feeder(1), {"line_0_max_i_ka": [1, 0]}, "counts as no rating"),
        (with_a_tap, {"trafo_0_tap_pos": [0, 1]}, "has no effect"),
    ],
)
def test_a_doubtful_profile_warns(net, profile, words):
    with pytest.warns(ppr.PlanWarning, match=words):
        solve(net(), series(**profile))


def test_a_limit_that_falls_to_zero_is_refused():
    assert places(problems(feeder(1), series(line_0_max_loading_percent=[100, 0]))) == {
        ("line", "max_loading_percent", 0)
    }


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({"enforce_p_lims": True}, "enforce_p_lims"),
        ({"enforce_q_lims": True, "q_lim_default": 0.1}, "q_lim_default"),
        ({"algorithm": "bfsw"}, "algorithm"),
    ],
)
def test_an_option_that_has_a_say_in_this_net_is_refused(options, key):
    net = with_a_link(max_p_mw=0.5)
    pp.create_svc(net, 1, 50, -500, 1.0, 145, controllable=False)
    pp.set_user_pf_options(net, **options)
    assert places(problems(net)) == {("user_pf_options", key, None)}


def test_every_kind_of_load_grows_in_sizing():
    net = one_bus(load={"controllable": True, "min_p_mw": 1, "max_p_mw": 1}, ext_grid=GRID)
    pp.create_motor(net, 0, 1, 1.0)
    design = ppr.size(net, None, [ppr.Candidate("battery", 0, 1, 1, capital=1e9)], load_growth=0.5)
    assert values(checked(design.plan), "ext_grid") == near([3])


@pytest.mark.parametrize(
    ("table", "column", "value", "readers"),
    [
        ("storage", "committable", True, "gen, sgen"),
        ("storage", "fuel_stock", 0.0, "gen, sgen"),
        ("load", "grid_forming", True, "gen, sgen, storage"),
        ("ext_grid", "offers_reserve", False, "gen, sgen, storage"),
        ("line", "forced_outage_rate", 0.01, "gen, sgen, storage"),
    ],
)
def test_a_column_on_a_table_that_does_not_read_it_warns(table, column, value, readers):
    net = feeder(2)
    add(net, "storage", 1, **BATTERY, standby_only=False, tank=None)
    net[table][column] = value
    with pytest.warns(ppr.PlanWarning, match=f"{table} 0: {column} has no effect. It is read only on {readers}\\.$"):
        solve(net, network="none")


@pytest.mark.slow
def test_an_svc_is_idle_where_another_holds_the_voltage():
    net = feeder(2)
    add(net, "storage", 1, max_e_mwh=8, soc_percent=100, min_p_mw=-3, max_p_mw=3, grid_forming=True)
    pp.create_svc(net, 1, 1, -10, 1.0, 90)
    plan = solve(net)
    with pytest.warns(ppr.PlanWarning, match="svc 0: it counts as idle .* in an island"):
        assert ppr.islanding_readiness(plan).ready
    net.svc["bus"] = 0
    with pytest.warns(ppr.PlanWarning, match="svc 0: it counts as idle"):
        confirm_with_runpp(solve(net), with_changes(net, {("svc", "in_service"): pd.Series([False])}))
