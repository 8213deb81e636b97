"""Sources that are too small for the load are told from a network that cannot carry their power."""

import numpy as np
import pandapower as pp
import pytest
from helpers import near
from scipy.stats import norm

import pp_reserve as ppr
from pp_reserve.model.contingencies.search import Optimiser

pytestmark = pytest.mark.filterwarnings("ignore::pp_reserve.PlanWarning")
BATTERY = {"soc_percent": 90, "min_p_mw": -2, "controllable": True, "grid_forming": True}


def site(buses):
    """Short lines from the first bus to each other one."""
    net = pp.create_empty_network()
    pp.create_buses(net, buses, 20)
    pp.create_ext_grid(net, 0, buy_price_per_mwh=100)
    for bus in range(1, buses):
        pp.create_line_from_parameters(net, 0, bus, 0.1, 0.1, 0.1, 0, 1.0, max_loading_percent=100)
    return net


@pytest.mark.parametrize("transition", ["seamless", "interrupted"])
@pytest.mark.parametrize(("sn_mva", "verdict"), [(0.49, "not ready"), (0.51, "ready")])
def test_too_little_apparent_power_is_proven_without_a_search(monkeypatch, transition, sn_mva, verdict):
    """The load takes 1 MVA, and each of the two converters has the P and the Q for it, but not both at once."""
    net = site(2)
    pp.create_load(net, 1, 0.8, 0.6)
    for bus in (0, 1):
        pp.create_storage(net, bus, 0, 9, sn_mva=sn_mva, max_p_mw=0.45, **BATTERY | {"min_p_mw": -0.45})
    for search in ("deployments", "optimal_flow", "whole_run"):
        monkeypatch.setattr(Optimiser, search, lambda *_: pytest.fail("searched"))
    step = ppr.islanding_readiness(ppr.evaluate(net), 1, 1, transition=transition).steps.iloc[0]
    assert step["verdict"] == verdict
    assert ("sn_mva" in step["limit"]) == (verdict == "not ready")


def test_a_charged_cable_counts_as_a_source_of_q():
    """It gives 0.6 Mvar at 20 kV."""
    net = site(2)
    net.line["c_nf_per_km"] = 0.6 / (2 * np.pi * 50 * 20**2) * 1e9 / 0.1
    pp.create_load(net, 1, 0.8, 0.6)
    pp.create_storage(net, 0, 0, 9, sn_mva=0.82, max_p_mw=0.82, **BATTERY | {"min_p_mw": -0.82})
    assert ppr.islanding_readiness(ppr.evaluate(net), 1, 1).ready


def test_a_slacks_excess_beside_an_overload_is_no_lack_of_reserve():
    """At 1.05 p.u., less its drop, the line carries its load with 1.52 standard deviations of error on top.

    The gen is at its limit, and as the slack it takes each change in the losses. The battery has reserve to spare.
    """
    net = site(3)
    net.bus["max_vm_pu"], net.line["length_km"] = 1.05, 10.0
    net.line.loc[0, "max_i_ka"] = 1.1 / (20 * np.sqrt(3))
    pp.create_loads(net, [1, 2], [1.0, 3.0], forecast_error=0.1)
    pp.create_storage(net, 2, 0, 50, sn_mva=9, max_p_mw=9, **BATTERY | {"min_p_mw": -9, "grid_forming": False})
    limits = {"min_p_mw": 0, "max_p_mw": 0.5, "min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_gen(net, 0, 0.5, controllable=True, grid_forming=True, **limits)
    rate = ppr.islanding_readiness(ppr.evaluate(net), 1, search_hours=1).steps["success_rate"].item()
    assert rate == near(norm.cdf(1.52), 0.015)
