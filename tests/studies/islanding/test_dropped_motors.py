"""A motor or an asymmetric load with a `critical_share` fares as a load of the same power does."""

import numpy as np
import pandapower as pp
import pytest
from helpers import near, page, places, problems, solve, solve_missing, values
from nets import add, feeder, series

import pp_reserve as ppr
from pp_reserve.adapters.net_files.parameters import set_parameters

UNIT = {"min_p_mw": 0, "max_p_mw": 1.5, "min_q_mvar": -2, "max_q_mvar": 2, "sn_mva": 4, "cp1": 200}
TWO_STEPS = series(load_0_p_mw=[1, 1])
KINDS = ["motor", "asymmetric_load"]


def site(kind, unit_bus=0, unit=None, **columns):
    """1 MW of critical load, and beside it 2 MW and 1.5 Mvar of this kind."""
    net = feeder(1)
    add(net, "gen", unit_bus, **UNIT | (unit or {}))
    if kind == "motor":
        pp.create_motor(net, 1, 4.5, 0.8, efficiency_percent=90, loading_percent=80, scaling=0.5, **columns)
    elif kind == "load":
        pp.create_load(net, 1, 2, 1.5, **columns)
    else:
        pp.create_asymmetric_load(net, 1, *[2 / 3] * 3, *[0.5] * 3, **columns)
    return net


def judged(net, profiles=TWO_STEPS):
    return ppr.islanding_readiness(solve(net, profiles), samples=1, search_hours=1)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:Not judged.*The start of motor")
def test_an_island_serves_only_the_critical_share(kind):
    readiness = judged(site(kind, critical_share=0.2))
    net = feeder(1)
    pp.create_load(net, 1, 0.4, 0.3)
    net.ext_grid["vm_pu"] = readiness.vm_pu[0].iloc[0]
    pp.runpp(net, numba=False)
    assert readiness.ready
    assert readiness.steps["need_mw"].tolist() == near([1.4, 1.4], 0.2)
    assert readiness.vm_pu[1].iloc[0] == near(net.res_bus.vm_pu[1])
    assert "47% of the load" in page(readiness)
    assert not judged(site(kind, critical_share=0.3)).ready


@pytest.mark.parametrize(
    ("network", "rule"), [("none", ppr.ChanceReserve(0.99, islanding=True)), ("ac", ppr.RideThrough(1))]
)
def test_reserve_is_held_for_the_critical_share(network, rule):
    net = site("motor", unit_bus=1, unit={"reserve_up_price_per_mwh": 1}, critical_share=0.2)
    plan = solve(net, TWO_STEPS, reserve=rule, network=network)
    assert values(plan, "gen", "reserve_up_mw") == near([1.4, 1.4], 1e-3)


def test_the_share_may_have_a_profile():
    profiles = series(load_0_p_mw=[1, 1], motor_0_critical_share=[0.1, 1])
    assert judged(site("motor"), profiles).steps["need_mw"].tolist() == near([1.2, 3], 0.2)


@pytest.mark.parametrize("delay", [{}, {"drop_delay_s": 0.0}, {"drop_delay_s": 0.2}])
def test_the_frequency_is_that_of_an_equal_load(delay):
    unit = {"max_p_mw": 20, "sn_mva": 25, "typical_dynamics": "diesel"}
    load, motor = (
        ppr.frequency_response(solve(site(kind, unit=unit, critical_share=0.2, **delay), network="none")).steps.iloc[0]
        for kind in ("load", "motor")
    )
    figures = ["lost_mw", "extreme_hz", "settled_hz"]
    assert motor[figures].tolist() == near(load[figures].tolist())


def test_frequency_limits_count_on_a_motor_that_is_dropped():
    unit = {"max_p_mw": 20, "sn_mva": 25, "typical_dynamics": "diesel"}
    load, motor = (
        solve(
            site(kind, 1, unit, critical_share=0, drop_delay_s=0.05), reserve=ppr.FrequencyLimits(0.3), network="none"
        )
        for kind in ("load", "motor")
    )
    assert values(motor, "gen") == near(values(load, "gen"), 1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_a_trips_island_drops_it(kind):
    net = site(kind, unit_bus=1, unit={"reserve_up_price_per_mwh": 1}, critical_share=0.2)
    plan = solve(net, reserve=ppr.BranchOutages())
    assert values(plan, "gen", "reserve_up_mw") == near([1.4], 1e-4)
    assert plan.outages.iloc[0][["dark_mw", "dark"]].tolist() == [near(1.6), "bus.1"]


def test_a_part_with_nothing_critical_may_go_dark():
    net = site("motor", critical_share=0.0)
    net.load["critical_share"] = 0.0
    assert solve(net, reserve=ppr.BranchOutages()).outages["dark_mw"].tolist() == near([3])
    net.motor["critical_share"] = 0.25
    assert solve_missing({"outage_dark"}, net, reserve=ppr.BranchOutages()).check()["amount"].tolist() == near([0.5])


@pytest.mark.parametrize("share", [-0.1, 1.5, "half", np.inf])
def test_a_bad_share_is_refused(share):
    assert places(problems(site("motor", critical_share=share))) == {("motor", "critical_share", 0)}


@pytest.mark.parametrize("kind", KINDS)
def test_an_interruptible_share_is_not_ignored_in_silence(kind):
    with pytest.warns(ppr.PlanWarning, match=f"{kind} 0: .* interruptible_share has no effect"):
        ppr.schedule(site(kind, interruptible_share=0.5))


def test_a_study_file_sets_the_share():
    net, found = site("motor"), []
    set_parameters(net, {"motor": {"critical_share": 0}, "gen": {"tank": "yard", "refuel_every_h": 24}}, found)
    assert not found
    assert net.motor["critical_share"].tolist() == [0]
