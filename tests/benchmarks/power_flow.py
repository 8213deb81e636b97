"""The AC check and the AC schedule on SimBench 1-MV-rural--2-sw, against pandapower itself."""

import copy
import tempfile

import numpy as np
import pandapower as pp
from nets import simbench_day
from pandapower.timeseries import OutputWriter, run_timeseries
from timing import once, timed

import pp_reserve as ppr

CODE = "1-MV-rural--2-sw"


def against_run_timeseries():
    net, profiles = simbench_day(CODE, steps=288, batteries=False)
    seconds, plan = timed(lambda: ppr.evaluate(net, profiles))

    theirs = copy.deepcopy(net)
    for (table, column), frame in profiles.items():
        if table != "ext_grid" and frame.shape[1]:
            source = pp.timeseries.DFData(frame.reset_index(drop=True))
            pp.control.ConstControl(theirs, table, column, frame.columns, frame.columns, source)
    with tempfile.TemporaryDirectory() as folder:
        logged = [("res_bus", "vm_pu"), ("res_line", "loading_percent"), ("res_ext_grid", "p_mw")]
        writer = OutputWriter(theirs, range(288), output_path=None, log_variables=logged)
        peer_s, _ = timed(lambda: run_timeseries(theirs, range(288), verbose=False, output_path=folder))
    error = np.abs(writer.output["res_bus.vm_pu"].to_numpy() - plan["bus", "vm_pu"].to_numpy()).max()
    assert error < 1e-6, error
    return seconds, peer_s, f"voltages within {error:.0e} p.u."


def against_runopp():
    net, profiles = simbench_day(CODE)
    seconds, plan = timed(lambda: ppr.schedule(net, profiles))
    assert plan.ok and plan.check().empty

    theirs = copy.deepcopy(net)
    theirs.storage[["min_q_mvar", "max_q_mvar"]] = 0.0
    theirs.ext_grid["controllable"] = theirs.sgen["controllable"] = theirs.load["controllable"] = False
    row = pp.create_poly_cost(theirs, theirs.ext_grid.index[0], "ext_grid", 1)

    def day():
        solved = 0
        for time in plan.times:
            for (table, column), frame in profiles.items():
                theirs[table].loc[frame.columns, column] = frame.loc[time]
            theirs.poly_cost.loc[row, "cp1_eur_per_mw"] = theirs.ext_grid.buy_price_per_mwh.iloc[0]
            try:
                pp.runopp(theirs, calculate_voltage_angles=False)  # with them it never converges
                solved += 1
            except pp.OPFNotConverged:
                pass
        return solved

    peer_s, solved = once(day)
    assert solved > 48
    return seconds, peer_s, f"runopp solved {solved} of 96 steps, each alone, so the costs differ"
