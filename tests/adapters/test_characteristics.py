"""Transformers and shunts whose values come from a characteristic table."""

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import confirm_with_runpp, near, places, problems, solve
from nets import add, empty_net, series
from pandapower.control import DiscreteTapControl

import pp_reserve as ppr


def substations(positions=range(-4, 5), tabulated=True):
    """Two alike, one with a heavy load. The table says no more than the taps' own columns do."""
    net = empty_net()
    add(net, "ext_grid", pp.create_bus(net, 110), cp1=50)
    tap = {"tap_side": "hv", "tap_neutral": 0, "tap_min": -4, "tap_max": 4, "tap_pos": 0, "tap_step_percent": 2}
    for p_mw in (12, 1):
        pp.create_load(net, bus := pp.create_bus(net, 20), p_mw, p_mw / 2)
        pp.create_transformer_from_parameters(net, 0, bus, 20, 110, 20, 0.4, 11, 0, 0, tap_changer_type="Ratio", **tap)
    step = np.array(positions)
    rows = {"step": step, "voltage_ratio": 1 + step / 50, "angle_deg": 0.0, "vk_percent": 11.0, "vkr_percent": 0.4}
    net["trafo_characteristic_table"] = pd.DataFrame({"id_characteristic": 3, **rows})
    net.trafo = net.trafo.assign(id_characteristic_table=pd.array([3, 3], "Int64"), tap_dependency_table=tabulated)
    return net


def test_given_positions_on_a_shared_table_are_each_kept():
    net, plain = substations(), substations(tabulated=False)
    net.trafo["tap_pos"] = plain.trafo["tap_pos"] = [-2.0, 1.0]
    with pytest.warns(ppr.PlanWarning, match="trafo 0, 1: they share a characteristic"):
        plan = solve(net)
    pp.runpp(plain, numba=False)
    assert plan["bus", "vm_pu"].iloc[0].tolist() == near(plain.res_bus.vm_pu.tolist())
    assert confirm_with_runpp(plan, net).trafo["id_characteristic_table"].tolist() == [3, 4]
    assert len(net.trafo_characteristic_table) == 9


@pytest.mark.slow
def test_taps_on_a_shared_table_are_scheduled_apart():
    net = substations()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = 0.989, 1.011
    plan = solve(net, taps="scheduled")
    assert plan["trafo", "tap_pos"].iloc[0].tolist() == [-2, 0]
    confirm_with_runpp(plan, net)
    DiscreteTapControl(net, 0, 0.989, 1.011)
    with pytest.warns(ppr.PlanWarning, match="share a characteristic"):
        confirm_with_runpp(solve(net, taps="controllers"), net)


def test_a_position_without_a_row_is_refused():
    net = substations([-1, 0, 1, 2])
    net.trafo_characteristic_table.loc[3, "vk_percent"] = np.nan
    for position in (-2, 2):
        assert places(problems(net, series(trafo_1_tap_pos=[0, position]))) == {("trafo", "tap_pos", 1)}
    DiscreteTapControl(net, 0, 0.99, 1.01)
    assert "no complete row for position -2" in str(problems(net, taps="controllers"))
    assert "cannot move" in str(problems(substations([-4, 0, 4]), taps="scheduled"))


@pytest.mark.slow
def test_scheduled_positions_stay_within_the_rows():
    net = substations([-4, -1, 0, 1])
    net.trafo["controllable"] = [True, False]
    pp.create_shunt(net, 2, -1, max_step=3, step_dependency_table=True, id_characteristic_table=0)
    rows = {"id_characteristic": 0, "step": [1, 2, 3], "q_mvar": [-0.2, -0.5, -1.0], "p_mw": 0.0}
    net["shunt_characteristic_table"] = pd.DataFrame(rows)
    with pytest.warns(ppr.PlanWarning, match="scheduled only from (-1 to 1|1 to 3)") as said:
        plan = solve(net, taps="scheduled", gap=1e-7)
    assert len(said) == 2
    assert plan["trafo", "tap_pos"].iloc[0, 0] == -1
    confirm_with_runpp(plan, net)
