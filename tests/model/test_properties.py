"""Properties that hold on any net, tried on seeded random ones."""

import copy
import itertools

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import confirm_outages, confirm_with_controllers, confirm_with_runpp, seeded, solve
from hypothesis import given, settings
from hypothesis import strategies as st
from nets import TABLES, add, empty_net
from pandapower.control import ConstControl, DiscreteTapControl
from pandapower.timeseries import DFData

import pp_reserve as ppr

few = settings(seeded, max_examples=8)
seeds, networks = st.integers(0, 10**6), st.sampled_from(["none", "dc", "ac"])
GAP = 1e-5


def random_grid(seed, size=1.0):
    """Four buses, meshed half of the time. `size` scales every power, and the impedances so that p.u. values stay."""
    random, net = np.random.default_rng(seed), empty_net()
    pp.create_buses(net, 4, 20, min_vm_pu=0.93, max_vm_pu=1.07)
    for start, end in [(0, 1), (1, 2), (1, 3), (2, 3)][: random.integers(3, 5)]:
        pp.create_line_from_parameters(
            net, start, end, random.uniform(1, 4) / size, 0.4, 0.3, 0, 0.4 * size, max_loading_percent=100
        )
    add(net, "ext_grid", min_p_mw=-2 * size, max_p_mw=6 * size)
    for bus in (1, 2, 3):
        most = random.uniform(3, 5) * size
        add(
            net, "gen", bus, committable=True, min_p_mw=most / 10, max_p_mw=most,
            min_q_mvar=-most / 2, max_q_mvar=most / 2,
            cp0=random.uniform(0, 20) * size, cp1=random.uniform(30, 90), cp2=random.uniform(0, 3) / size,
            startup_cost=20 * size, min_up_h=2, reserve_up_price_per_mwh=random.uniform(1, 9),
        )  # fmt: skip
        add(net, "load", bus, p_mw=size, q_mvar=0.3 * size, forecast_error=0.05)
    add(net, "sgen", 3, controllable=True, forecast_error=0.1)
    add(net, "storage", 2, min_p_mw=-size, max_p_mw=size, max_e_mwh=2 * size, soc_percent=50, efficiency_charge=0.9)
    times = pd.date_range("2026-05-31 22:00", periods=3, freq="h")
    profiles = {
        ("load", "p_mw"): pd.DataFrame(random.uniform(0.5, 1.5, (3, 3)) * size, times),
        ("sgen", "p_mw"): pd.DataFrame(random.uniform(0, 2, (3, 1)) * size, times),
        ("ext_grid", "buy_price_per_mwh"): pd.DataFrame(random.uniform(10, 100, (3, 1)), times),
    }
    return net, profiles | drawn_tariffs(random, net, times, size)


def drawn_tariffs(random, net, times, size):
    """Each half of the time: a monthly peak charge, self-discharge, a trip and fuel prices. Returns their profiles."""
    monthly, leaks, drives, varies = random.random(4) < 0.5
    net.ext_grid["peak_price_per_mw"], net.ext_grid["peak_period"] = random.uniform(0, 40), "month" if monthly else None
    net.storage["self_discharge_percent_per_day"] = leaks * random.uniform(1, 60)
    away = drives * np.array([0, 1, 0])
    return {
        ("storage", "in_service"): pd.DataFrame(1 - away, times),
        ("storage", "withdrawal_mw"): pd.DataFrame(away * random.uniform(0, 0.8) * size, times),
        ("gen", "cost_per_mwh"): pd.DataFrame(varies * random.uniform(0, 30, (3, 3)), times),
    }


def same_cost(cost):
    """Two solves can differ by their gaps, and AC ones by a little more, since their optimum is a local one."""
    return pytest.approx(cost, rel=5e-4, abs=0.02 * abs(cost) / max(abs(cost), 1))


@pytest.mark.slow
@few
@given(seeds, networks)
def test_a_stricter_requirement_never_costs_less(seed, network):
    net, profiles = random_grid(seed)
    ladder = [
        (),
        ppr.ChanceReserve(0.9, split="optimal"),
        ppr.ChanceReserve(0.9),
        ppr.ChanceReserve(0.99, True),
        ppr.ChanceReserve(0.99, True, True),
    ]
    costs = [solve(net, profiles, reserve=rule, network=network, gap=GAP).cost for rule in ladder]
    assert all(later >= earlier or later == same_cost(earlier) for earlier, later in itertools.pairwise(costs))


@few
@given(seeds, networks)
def test_renumbering_and_reordering_change_nothing(seed, network):
    net, profiles = random_grid(seed)
    other, random = copy.deepcopy(net), np.random.default_rng(seed)
    labels = {
        table: dict(zip(net[table].index, (7 + 3 * random.permutation(len(net[table]))).tolist(), strict=True))
        for table in ("bus", "line", *TABLES)
    }
    pp.toolbox.reindex_buses(other, labels["bus"])
    for table in ("line", *TABLES):
        pp.toolbox.reindex_elements(other, table, lookup=labels[table])
    for table in ("bus", "line", "poly_cost", *TABLES):
        other[table] = other[table].sample(frac=1, random_state=seed)
    renamed = {
        (table, column): frame.rename(columns=labels[table]).iloc[:, ::-1]
        for (table, column), frame in profiles.items()
    }
    first, second = (
        solve(*given, reserve=ppr.ChanceReserve(0.9, True), network=network, gap=GAP)
        for given in ((net, profiles), (other, renamed))
    )
    assert second.cost == same_cost(first.cost)
    if network == "ac":
        confirm_with_runpp(second, other)


@few
@given(seeds, networks)
def test_a_net_in_kw_gives_the_scaled_answer(seed, network):
    large, small = (
        solve(*random_grid(seed, size), reserve=ppr.FixedReserve(2 * size), network=network, gap=GAP)
        for size in (1.0, 1e-3)
    )
    assert 1000 * small.cost == same_cost(large.cost)


@pytest.mark.slow
@settings(few, max_examples=6)
@given(seeds, st.sampled_from(["fixed", "controllers", "scheduled"]), st.booleans())
def test_taps_and_outages_agree_with_pandapower(seed, taps, outages):
    net, profiles = random_grid(seed)
    net.ext_grid["bus"] = high = pp.create_bus(net, 110)
    pp.create_transformer(net, high, 0, "25 MVA 110/20 kV", tap_pos=seed % 5 - 2, move_cost=seed % 3)
    if taps == "controllers":
        DiscreteTapControl(net, 0, 0.99 + seed % 4 / 100, 1.01 + seed % 4 / 100)
    plan = solve(net, profiles, taps=taps, reserve=[ppr.BranchOutages()] * outages)
    (confirm_with_controllers if taps == "controllers" else confirm_with_runpp)(plan, net)
    assert plan.outages["ok"].sum() == outages * 3 * (len(net.line) + 1)
    assert plan["bus", "price_per_mwh"].notna().all(axis=None)
    confirm_outages(plan, net)


@pytest.mark.slow
@few
@given(seeds, st.floats(0.5, 1.2))
def test_const_controls_give_what_pandapower_writes(seed, factor):
    net, profiles = random_grid(seed)
    data = profiles.pop(("load", "p_mw"))
    ConstControl(net, "load", "p_mw", [0, 1, 2], [2, 0, 1], DFData(data), scale_factor=factor)
    plan = solve(net, profiles)
    for time in plan.times:
        net.controller.at[0, "object"].time_step(net, time)
        for column in ("p_mw", "q_mvar"):
            assert plan["load", column].loc[time].to_numpy() == pytest.approx(net.load[column].to_numpy())


@pytest.mark.slow
@few
@given(seeds, st.sampled_from([None, "1h"]))
def test_energy_and_costs_add_up_by_hand(seed, horizon):
    net, profiles = random_grid(seed)
    plan = solve(net, profiles, network="none", horizon=horizon)
    imports = plan["ext_grid", "p_mw"][0].clip(lower=0)
    peaks = imports.groupby(imports.index.month * (net.ext_grid.peak_period[0] == "month")).max()
    assert plan.costs["peak"] == pytest.approx(peaks.sum() * net.ext_grid.peak_price_per_mw[0])
    assert plan.costs_by_step.sum().to_dict() == pytest.approx(plan.costs.to_dict())

    e_mwh, kept = 1.0, (1 - net.storage.self_discharge_percent_per_day[0] / 100) ** (1 / 24 / 3600)
    for time, p_mw in plan["storage", "p_mw"][0].items():
        net_mw = min(0.9 * p_mw, p_mw) - profiles["storage", "withdrawal_mw"].at[time, 0]
        e_mwh = e_mwh * kept**3600 + net_mw * np.mean(kept ** np.arange(3600))  # second by second
        assert plan["storage", "e_mwh"].at[time, 0] == pytest.approx(e_mwh, abs=1e-4)


@pytest.mark.filterwarnings("ignore:Not judged")
@settings(few, max_examples=3)
@given(seeds)
def test_no_study_touches_its_input(seed):
    net, profiles = random_grid(seed)
    before = pp.to_json(net), {key: frame.copy() for key, frame in profiles.items()}
    plan = solve(net, profiles, reserve=ppr.RideThrough(1), horizon="2h")
    ppr.islanding_readiness(plan)
    ppr.dispatch(plan, profiles)
    ppr.robustness(net, profiles, network="none")
    ppr.schedule_stochastic(net, profiles, [None, None], network="dc")
    ppr.size(net, profiles, [ppr.Candidate("battery", 1, 1, 1, capital=1e6)], load_growth=0.1, network="none")
    assert pp.to_json(net) == before[0]
    assert all(frame.equals(before[1][key]) for key, frame in profiles.items())
