"""Solving and cross-checking, shared by the tests."""

import itertools
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from hypothesis import settings

import pp_reserve as ppr
from pp_reserve.adapters.nets import copied

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=20)


def checked(plan):
    assert plan.check().empty, plan.check()
    assert plan.ok
    assert plan.status == "optimal"
    return plan


def solve(net, profiles=None, **options):
    """A plan that must pass the checker."""
    return checked(ppr.schedule(net, profiles, **options))


def solve_one_bus(net, profiles=None, **options):
    return solve(net, profiles, **{"network": "none", "gap": 1e-7} | options)


def solve_missing(rules, net, profiles=None, **options):
    """A plan that must miss exactly these rules, and say so."""
    with pytest.warns(ppr.PlanWarning, match="misses them least"):
        plan = ppr.schedule(net, profiles, **options)
    assert set(plan.check()["rule"]) == set(rules)
    assert not plan.ok
    assert "NOT OK" in str(plan)
    return plan


def problems(net, profiles=None, study=None, **options):
    with pytest.raises(ppr.InputError) as caught, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        (study or ppr.schedule)(net, profiles, **options)
    assert all(problem.remedy for problem in caught.value.problems)
    return caught.value


def places(error):
    return {(problem.table, problem.column, problem.index) for problem in error.problems}


def values(plan, table, column="p_mw", index=0):
    return plan[table, column][index].tolist()


def near(expected, tolerance=1e-5):
    return pytest.approx(expected, abs=tolerance)


def confirm_with_runpp(plan, net, times=None):
    """apply and a plain runpp give the plan's voltages, tie flows and loadings."""
    net = copied(net)
    size = plan["load", "p_mw"].sum(axis=1).max() or 1
    for time in plan.times if times is None else times:
        plan.apply(net, time)
        pp.runpp(net, numba=False)
        np.testing.assert_allclose(net.res_bus.vm_pu, plan["bus", "vm_pu"].loc[time], atol=1e-6)
        for table in ("ext_grid", "gen", "sgen", "storage"):
            planned = plan[table, "p_mw"].loc[time]
            np.testing.assert_allclose(net[f"res_{table}"].p_mw[planned.index].fillna(0), planned, atol=1e-5 * size)
        for table in ("line", "trafo", "trafo3w"):
            found = net[f"res_{table}"].loading_percent.fillna(0)
            np.testing.assert_allclose(found, plan[table, "loading_percent"].loc[time], atol=1e-2)
    return net


def page(result):
    with tempfile.TemporaryDirectory() as folder:
        result.to_html(path := Path(folder) / "report.html")
        return path.read_text(encoding="utf-8")


def confirm_outages(plan, net):
    """Each trip that is said to be covered, and cuts nothing off, is so in runpp, within the reserve."""
    own = copied(net)
    for (time, branch), row in plan.outages[plan.outages["ok"] & (plan.outages["dark"] == "")].iterrows():
        (table, index), key = branch.split("."), (plan.times.get_loc(time), f"outage of {branch}")
        plan.apply(own, time)
        own[table].loc[int(index), "in_service"] = False
        if not pp.topology.unsupplied_buses(own):
            if ("outage", "p_mw") in plan and key in plan["outage", "p_mw"].index:
                for kind, column in itertools.product(("gen", "sgen", "storage"), ("p_mw", "q_mvar", "vm_pu")):
                    given = plan["outage", column].loc[key, [f"{kind}.{at}" for at in own[kind].index]].to_numpy()
                    own[kind][column] = np.nan_to_num(given, nan=1.0)
            pp.runpp(own, numba=False)
            moved = own.res_gen.p_mw - plan["gen", "p_mw"].loc[time]
            assert (moved <= plan["gen", "reserve_up_mw"].loc[time] + 1e-4).all()
            assert (-moved <= plan["gen", "reserve_down_mw"].loc[time] + 1e-4).all()
            assert own.res_line.loading_percent.max() < min(100.01, row["max_loading_percent"] + 1e-3)
            assert own.res_bus.vm_pu.min() == near(row["min_vm_pu"], 1e-6)
        own[table].loc[int(index), "in_service"] = True


def confirm_with_controllers(plan, net, tolerance=1e-6):
    """The controllers keep their own positions from step to step; the plan gives the powers alone."""
    net = copied(net)
    for time in plan.times:
        taps, steps = net.trafo.tap_pos.copy(), net.shunt.step.copy()
        plan.apply(net, time)
        net.trafo["tap_pos"], net.shunt["step"] = taps, steps
        pp.runpp(net, run_control=True, numba=False)
        np.testing.assert_allclose(net.res_bus.vm_pu, plan["bus", "vm_pu"].loc[time], atol=tolerance)
