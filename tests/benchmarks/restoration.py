"""mv_oberrhein with each of its lines damaged in turn, and every plan tested by runpp.

PYTHONPATH=tests python tests/benchmarks/restoration.py
"""

import copy
import time

import pandapower as pp
import pandapower.networks as pn
import pandas as pd

import pp_reserve as ppr


def main():
    whole, rows = pn.mv_oberrhein(), {}
    whole.switch["operable"], whole.load["shed_cost_per_mwh"] = True, 1000.0
    for line in whole.line.index:
        net = copy.deepcopy(whole)
        net.line["damaged"] = net.line.index == line
        began = time.process_time()
        found = ppr.restore(net, islanded=False)
        cpu_s = time.process_time() - began
        found.plan.apply(net, 0)
        pp.runpp(net, numba=False)
        loading = max(net.res_line.loading_percent.max(), net.res_trafo.loading_percent.max())
        assert found.plan.ok and loading < 100.01 and net.res_bus.vm_pu.min() > 0.9 and not net.res_line.i_ka[line] > 0
        rows[line] = {"cpu_s": cpu_s, "cost": found.unserved_cost, "gap": found.gap, "operations": len(found.sequence)}
    table = pd.DataFrame(rows).T
    print(table.nlargest(8, "cpu_s").round(2))
    print(f"{len(table)} lines, median {table.cpu_s.median():.1f} s; {(table.gap < 1e-4).sum()} are proven least")


if __name__ == "__main__":
    main()
