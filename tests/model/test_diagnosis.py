"""An InfeasibleError names the limits that rule a plan out, and no others."""

import itertools
import re

import pandapower as pp
import pytest
from helpers import near, solve
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.model import diagnosis
from pp_reserve.model.conflict import Limit, conflict

# Each is slack unless a case tightens it.
SPARE = {"ramp_up_mw_per_min": 0.1, "ramp_down_mw_per_min": 0.1}
GEN = {"min_p_mw": 0, "max_p_mw": 10, "cp1": 5} | SPARE
UNIT = GEN | {"committable": True, "min_p_mw": 2}
TIE = {"min_p_mw": 0, "max_p_mw": 3, "cp1": 10}
STORE = {"max_e_mwh": 4, "soc_percent": 50, "min_p_mw": -3, "max_p_mw": 3} | SPARE
OWN_LIMITS = (
    r"ramp_\w+|min_up_h|min_down_h|startup_p_mw|shutdown_p_mw|m.._e_mwh|final_soc_percent|contract|commitment_step"
)


def failure(net, profiles, **options):
    with pytest.raises(ppr.InfeasibleError) as caught:
        ppr.schedule(net, profiles, **{"network": "none"} | options)
    return caught.value


@pytest.mark.parametrize(
    ("rows", "options", "load_mw", "missing_mw", "named"),
    [
        ({"gen": GEN}, {}, [9, 12], 2, set()),
        ({"gen": GEN | {"ramp_up_mw_per_min": 1 / 60}}, {}, [1, 5], 3, {"ramp_up_mw_per_min"}),
        ({"gen": UNIT | {"min_up_h": 3, "initial_on_h": -5}}, {}, [5, 0], -2, {"min_up_h"}),
        ({"gen": UNIT | {"min_down_h": 3}}, {}, [5, 0, 5], 5, {"min_down_h"}),
        ({"gen": UNIT | {"initial_on_h": -5, "startup_p_mw": 3}}, {}, [5], 2, {"startup_p_mw"}),
        ({"gen": UNIT}, {"commitment_step": "2h"}, [5, 0], -2, {"commitment_step"}),
        ({"ext_grid": TIE, "storage": STORE}, {}, [3, 4], 1, {"final_soc_percent"}),
        ({"ext_grid": TIE, "storage": STORE | {"final_price_per_mwh": 0}}, {}, [4, 5], 1, {"min_e_mwh"}),
        ({"ext_grid": TIE}, {"contract": ppr.VariabilityContract(1, None)}, [1, 2.5], 0.5, {"contract"}),
    ],
)
def test_only_the_limit_that_binds_is_named(rows, options, load_mw, missing_mw, named):
    error = failure(one_bus(load={}, **rows), profiles := series(load_0_p_mw=load_mw), **options)
    assert (error.time, error.missing_mw) == (profiles.index[-1], near(missing_mw))
    assert set(re.findall(OWN_LIMITS, str(error))) == named


def test_the_minimum_of_a_controllable_load_is_named():
    net = one_bus(load={"controllable": True, "min_p_mw": 5, "max_p_mw": 6, "cp1": -1}, ext_grid=TIE)
    assert "load 0 is at its min_p_mw of 5" in str(failure(net, None))


def test_limits_that_contradict_each_other_are_named_with_their_step():
    """From 9 MW, 1 MW less in each hour leaves 7 MW in the second."""
    net = one_bus(ext_grid={"cp1": 1}, gen=[GEN, GEN | {"ramp_down_mw_per_min": 1 / 60, "initial_p_mw": 9}])
    error = failure(net, profiles := series(gen_1_max_p_mw=[10, 6, 10]))
    assert "At fault: the max_p_mw and ramp_down_mw_per_min of gen 1." in str(error)
    assert (error.time, error.missing_mw) == (profiles.index[1], None)


@pytest.mark.parametrize("network", ["ac", "dc"])
def test_a_second_slack_that_must_take_half_of_the_load_is_named(network):
    net, profiles = feeder(0), series(load_0_p_mw=[1, 4, 1])
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 20), 1, 4, 4, 0, 1)
    add(net, "ext_grid", 2, cp1=100, max_p_mw=1.9)
    error = failure(net, profiles, network=network)
    assert "the max_p_mw of ext_grid 1; the power flow" in str(error)
    assert error.time == profiles.index[1]
    net.ext_grid.loc[1, "max_p_mw"] = 2.1
    solve(net, profiles, network=network)


def test_the_step_is_named_even_if_the_limits_are_not_found_in_time(monkeypatch):
    monkeypatch.setattr(diagnosis, "CONFLICT_S", -1)
    error = failure(one_bus(load={}, gen=GEN), series(load_0_p_mw=[1, 9]))
    assert re.match(r"Step 2 .* 2 MW short.*held at 7 MW by its other limits", str(error))


def test_every_conflict_among_a_few_limits_is_found():
    limits = [Limit(element, "") for element in range(6)]
    for size in range(4):
        for wanted in itertools.combinations(limits, size):
            assert conflict(limits, lambda kept, wanted=wanted: not set(wanted) <= set(kept)) == list(wanted)


def test_an_edge_of_the_band_that_the_tie_cannot_balance_is_named():
    """With half of the 2 MW gone, the second step takes 3.5 MW from the grid."""
    net, profiles = one_bus(load={}, ext_grid=TIE, sgen={}), series(load_0_p_mw=[3, 4.5, 3], sgen_0_p_mw=[2, 2, 2])
    error = failure(net, profiles, reserve=ppr.InfoGapReserve(0.5))
    assert "the max_p_mw of ext_grid 0; the balance at the edges of the info-gap band" in str(error)
    assert error.time == profiles.index[1]
