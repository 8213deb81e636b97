"""The net's own controllers, beside a plan's and in copies of the net."""

import pandapower as pp
import pandas as pd
import pytest
from helpers import near, solve, values
from nets import add, feeder, series
from pandapower.control import ConstControl, DERController, DiscreteTapControl
from pandapower.control.basic_controller import Controller
from pandapower.timeseries import DFData, OutputWriter, run_timeseries

import pp_reserve as ppr
from pp_reserve.files.starter import write_starter


def with_pv():
    """It cannot export, so the PV is curtailed to the load."""
    net = feeder(1)
    net.ext_grid["min_p_mw"] = 0.0
    add(net, "sgen", 1, p_mw=3, sn_mva=4, controllable=True)
    return net


def played(net, table="sgen", column="p_mw"):
    writer = OutputWriter(net, range(2), output_path=None, log_variables=[(f"res_{table}", column)])
    run_timeseries(net, range(2), verbose=False, numba=False)
    return writer.output[f"res_{table}.{column}"].iloc[:, -1].tolist()


def test_a_plan_writes_after_a_const_control():
    net = with_pv()
    ConstControl(net, "sgen", "p_mw", 0, "pv", DFData(pd.DataFrame({"pv": [0.5, 3]})), level=2, order=5)
    solve(net, step="1h").add_controllers(net)
    assert net.controller["in_service"].all()
    assert played(net) == near([0.5, 1], 1e-4)


def test_controllers_that_would_undo_a_plan_go_out_of_service():
    net = with_pv()
    pp.create_transformer(net, 1, pp.create_bus(net, 0.4), "0.25 MVA 20/0.4 kV")
    plan = solve(net, series(sgen_0_p_mw=[0.5, 3]))
    DERController(net, [0])
    DiscreteTapControl(net, 0, 1.02, 1.05)
    ConstControl(net, "line", "length_km", 0, "km", DFData(pd.DataFrame({"km": [9.0, 9.0]})))
    with pytest.warns(ppr.PlanWarning, match=r"0 \(DERController\), 1 .*, 2 .* is now out of service"):
        plan.add_controllers(net)
    assert played(net, "bus", "vm_pu") == near(values(plan, "bus", "vm_pu", 2))
    assert net.res_sgen["p_mw"][0] == near(values(plan, "sgen")[1])


class Logger(Controller):
    pass


def test_a_controller_of_the_users_stays():
    plan = solve(net := feeder(1))
    Logger(net)
    with pytest.warns(ppr.PlanWarning, match=r"0 \(Logger\) stays in service"):
        plan.add_controllers(net)
    assert net.controller["in_service"].all()


def test_init_names_what_it_drops(tmp_path):
    net = with_pv()
    DERController(net, [0])
    for table, mw in (("load", [1.0, 2, 3]), ("sgen", [1.0, 2])):
        ConstControl(net, table, "p_mw", 0, "mw", DFData(pd.DataFrame({"mw": mw})))
    pp.to_json(net, tmp_path / "net.json")
    with pytest.warns(ppr.PlanWarning, match=r"DERController.* is not in net.json|only 2 of its 3 rows") as said:
        write_starter(tmp_path / "net.json", tmp_path / "study", trusted=True)
    assert sum(own.category is ppr.PlanWarning for own in said) == 2
