"""Whatever runpp solves is refused by name or reproduced, and no small move from an optimal plan is cheaper."""

import copy
import inspect
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import seeded
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import empty_net, feeder
from random_nets import DRAWN_TABLES, OPTION_VALUES, RENAMED, random_net

import pp_reserve as ppr
from pp_reserve.adapters import net_tables
from pp_reserve.adapters.network import pf_options
from pp_reserve.system.system import TABLES

pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning", "ignore::DeprecationWarning")
SEEDS, GAP = st.integers(0, 10_000), 1e-4


def test_every_table_of_pandapower_is_classified_and_drawn():
    tables = {
        name
        for name, own in empty_net().items()
        if isinstance(own, pd.DataFrame) and not name.startswith(("res_", "_"))
    }
    kinds = (getattr(net_tables, kind) for kind in ("FIXED_POWER", "PASSIVE", "FACTS", "DC_SIDE", "COSTS", "NO_SAY"))
    assert tables - {"bus", *TABLES}.union(*kinds) == set()
    assert {RENAMED.get(table, table) for table in tables} == set(DRAWN_TABLES)


def test_every_option_of_pandapower_is_classified_and_drawn():
    pp.runpp(net := feeder(1), numba=False)
    listed = re.search(r"standard_parameters = \[(.*?)\]", inspect.getsource(pp.set_user_pf_options), re.DOTALL)[1]
    read = re.findall(r"kwargs\.get\(\s*['\"](\w+)", inspect.getsource(pp.auxiliary._init_runpp_options))
    options = {*net._options, *inspect.signature(pp.runpp).parameters, *re.findall(r"\w+", listed), *read}
    assert options - {"net", "kwargs"} - pf_options.KNOWN == set()
    assert set(OPTION_VALUES) == pf_options.KNOWN


def solves(net):
    try:
        with np.errstate(all="ignore"):
            pp.runpp(net, numba=False, max_iteration=200)
    except Exception:  # pandapower fails on some of its own combinations, with errors of every class
        return False
    return True


def outcome(net):
    """What became of a net. A plan has been held against runpp."""
    if not solves(copy.deepcopy(net)):
        return "unsolvable", None
    try:
        plan = ppr.schedule(net, gap=GAP)
    except ppr.InputError as error:
        assert all(problem.table != "net" and problem.remedy for problem in error.problems), error
        return "refused", None
    if net.user_pf_options.get("enforce_q_lims") and "reactive_limit" in set(plan.check()["rule"]):
        return "missed", None  # runpp then lets go of the voltage
    if plan.status == "not_converged":
        assert net.tcsc["controllable"].any()  # runpp's own iteration loses its way with these
        return "diverged", None
    plan.apply(net, plan.times[0])
    assert solves(net)
    for (table, column), frame in plan.tables.items():
        if column in net.get(f"res_{table}", ()) and frame.shape[1] and (table, column) != ("sgen", "vm_pu"):
            found = net[f"res_{table}"][column][frame.columns].fillna(0)
            tolerance = {"vm_pu": 1e-6, "loading_percent": 1e-2}.get(column, 1e-4)
            np.testing.assert_allclose(frame.iloc[0].fillna(0), found, atol=tolerance, err_msg=f"{table}.{column}")
    assert plan.status == "optimal"
    return "ok" if plan.ok else "missed", plan


def valid_cost(net):
    """By runpp and the net's own limits and cost rows. None if a limit is broken."""
    if not solves(net):
        return None
    checks = [("bus", "vm_pu"), ("gen", "q_mvar"), ("gen", "p_mw"), ("line", "loading_percent")]
    for table, column in checks:
        low, high = (net[table].get(f"{side}_{column}", np.nan) for side in ("min", "max"))
        if ((net[f"res_{table}"][column] < low - 1e-9) | (net[f"res_{table}"][column] > high + 1e-9)).any():
            return None
    impedance = net.res_impedance[["i_from_ka", "i_to_ka"]].max(axis=1) * 3**0.5 * 20 / net.impedance["sn_mva"]
    if (net.res_switch["loading_percent"] > 100).any() or (
        100 * impedance > net.impedance.get("max_loading_percent", np.nan)
    ).any():
        return None
    if (net.res_dcline[["q_from_mvar", "q_to_mvar"]].abs() > 8).any(axis=None):
        return None
    cost = 0.0
    for row in net.poly_cost.itertuples():
        p_mw = net[row.et if row.et == "load" else f"res_{row.et}"].at[row.element, "p_mw"]
        cost += row.cp1_eur_per_mw * p_mw + (-1 if row.et == "load" else 1) * row.cp2_eur_per_mw2 * p_mw**2
    for row in net.pwl_cost.itertuples():
        cost += sum(slope * (np.clip(net.sgen.p_mw[row.element], a, b) - a) for a, b, slope in row.points)
    return cost


def moves(net):
    """Each set point that a plan chooses, a little up and down within its limits. A storage must end where it began."""
    for table in TABLES:
        for index in net[table].index[net[table].get("controllable", pd.Series(False, net[table].index)).eq(True)]:
            row = net[table].loc[index]
            columns = {"gen": ["p_mw", "vm_pu"], "ext_grid": ["vm_pu"], "storage": ["q_mvar"]}.get(
                table, ["p_mw", "q_mvar"]
            )
            for column in columns:
                low, high = (row.get(f"{side}_{column}", np.nan) for side in ("min", "max"))
                low, high = (0.9, 1.1) if column == "vm_pu" else (np.nan_to_num(low) if column == "p_mw" else low, high)
                for step in (0.003, -0.003) if column == "vm_pu" else (0.1, -0.1):
                    if low <= row[column] + step <= high:
                        yield table, index, column, row[column] + step


def cheaper_neighbours(net, cost):
    found = []
    for table, index, column, value in list(moves(net)):
        before, net[table].at[index, column] = net[table].at[index, column], value
        if (other := valid_cost(net)) is not None and other < cost - 2 * GAP * abs(cost):
            found.append((table, index, column, cost - other))
        net[table].at[index, column] = before
    return found


@pytest.mark.parametrize("table", DRAWN_TABLES)
def test_each_table_is_reproduced(table):
    outcomes = (outcome(random_net(seed, [table], []))[0] for seed in range(4))
    assert "ok" in outcomes


@pytest.mark.parametrize("option", sorted(pf_options.FOLLOWED))
def test_each_followed_option_is_reproduced(option):
    assert outcome(random_net(1, ["load", "switch", "trafo3w", "ext_grid"], [option]))[1] is not None


@pytest.mark.slow
@settings(seeded, max_examples=16)
@given(SEEDS)
def test_a_random_net_is_refused_by_name_or_reproduced(seed):
    outcome(random_net(seed))


@pytest.mark.slow
@settings(seeded, max_examples=12)
@given(SEEDS)
def test_no_small_move_is_cheaper(seed):
    kind, plan = outcome(net := random_net(seed, options=[]))
    assert kind != "ok" or cheaper_neighbours(net, plan.cost) == []


@pytest.mark.parametrize("table", ["load", "svc", "ssc", "tcsc", "vsc"])
@pytest.mark.slow
def test_no_small_move_is_cheaper_with_what_follows_the_voltage(table):
    net = random_net(2, [table, "gen"], [])
    kind, plan = outcome(net)
    assert (kind, cheaper_neighbours(net, plan.cost)) == ("ok", [])


def test_the_search_finds_a_plan_that_is_too_dear():
    net = random_net(0, [], [])
    outcome(net)
    net.sgen["p_mw"] = 0.0
    assert cheaper_neighbours(net, valid_cost(net))
