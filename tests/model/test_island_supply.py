"""The rows for an island's P and Q together foresee which units must run, and cut off no plan."""

import numpy as np
import pandapower as pp
import pytest
from helpers import solve
from nets import add, feeder, series

import pp_reserve as ppr
from pp_reserve.model.rules.deliverability import DeliverabilityModel

RULE = ppr.ChanceReserve(0.95, islanding=True)


def site(q_mvar):
    """A battery of 1 MVA that could carry the load's P, and three diesels of 0.3 Mvar each."""
    net = feeder(0.6)
    net.load["q_mvar"], net.line[["r_ohm_per_km", "x_ohm_per_km"]] = q_mvar, 0.5
    limits = {"min_p_mw": 0, "max_p_mw": 0.4, "min_q_mvar": -0.3, "max_q_mvar": 0.3}
    for _ in range(3):
        add(net, "gen", cp0=10, cp1=200, committable=True, controllable=True, **limits)
    add(net, "storage", max_e_mwh=9, soc_percent=50, sn_mva=1, min_p_mw=-1, max_p_mw=1, grid_forming=True)
    return net


def test_units_run_for_their_reactive_power_before_any_case_fails(monkeypatch):
    """One diesel would leave the battery 0.2 MW and 1.1 Mvar, and two leave it 0.8 Mvar."""
    monkeypatch.setattr(DeliverabilityModel, "screen", lambda *_: False)
    assert solve(site(1.4), reserve=RULE)["gen", "on"].to_numpy().sum() == 2


def test_an_island_runs_a_unit_more_than_its_reactive_power_needs(monkeypatch):
    """One diesel has the P, two have the Q, and one of them may trip."""
    monkeypatch.setattr(DeliverabilityModel, "screen", lambda *_: False)
    net = site(0.5)
    net.load["p_mw"], net.ext_grid["in_service"], net.storage["in_service"] = 0.3, False, False
    assert solve(net, reserve=ppr.FixedReserve(largest_unit=True))["gen", "on"].to_numpy().sum() == 3


def test_a_cable_that_gives_the_reactive_power_spares_the_units():
    net = site(1.4)
    net.line["c_nf_per_km"] = 1e9 / (2 * np.pi * 50 * 20**2)  # 1 Mvar
    assert not solve(net, reserve=RULE)["gen", "on"].to_numpy().any()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_the_rows_cut_off_no_plan(seed, monkeypatch):
    random = np.random.default_rng(seed)
    net = site(random.uniform(1.0, 1.4))
    net.line["c_nf_per_km"] = random.choice([0, 2000])
    net.load = net.load.assign(forecast_error=0.04, critical_share=0.9)
    net.load = net.load.assign(interruptible_share=random.choice([0, 0.1]), reserve_up_price_per_mwh=1.0)
    net.gen["sn_mva"] = random.choice([np.nan, 0.45])
    pp.create_shunt(net, 1, random.choice([0, -0.2, 0.1]))
    pp.create_ward(net, 1, 0.05, random.uniform(-0.1, 0.1), 0, 0)
    pp.create_load(net, 0, 0.1, random.choice([0, -0.15]))
    profiles = series(load_0_p_mw=random.uniform(0.4, 0.65, 3))
    rule = RULE
    if seed % 2:  # an island already, with diesels to spare
        rule, net.ext_grid["in_service"] = ppr.FixedReserve(largest_unit=True), False
        net.storage[["sn_mva", "min_p_mw", "max_p_mw"]] = 0.5, -0.5, 0.5
        for _ in range(4):
            add(net, "gen", cp0=10, cp1=200, **net.gen.loc[0].dropna().drop("bus"))
    plan = ppr.schedule(net, profiles, reserve=rule)
    monkeypatch.setattr("pp_reserve.model.rules.deliverability.add_island_supply", lambda *_: None)
    without = ppr.schedule(net, profiles, reserve=rule)
    assert plan.check().empty and without.check().empty
    assert max(plan.gap, without.gap) < 1e-3
    assert plan.cost <= without.cost * (1 + 2e-4)
