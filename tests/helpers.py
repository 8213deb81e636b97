"""Solving and cross-checking, shared by the tests."""

import copy
import warnings

import numpy as np
import pandapower as pp
import pytest
from hypothesis import settings

import pp_reserve as ppr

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
    net = copy.deepcopy(net)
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
