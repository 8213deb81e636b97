"""A day on the IEEE European LV feeder: `check_phases`, by power-grid-model's batch, against runpp_3ph step by step.

PYTHONPATH=tests python tests/benchmarks/phases.py
"""

import copy
import time

import numpy as np
from phase_nets import european_feeder, solved_3ph

import pp_reserve as ppr


def timed(function, *arguments):
    began = time.perf_counter()
    return function(*arguments), time.perf_counter() - began


def main():
    net, profiles = european_feeder(96)
    plan, schedule_s = timed(ppr.schedule, net, profiles)
    phases, batch_s = timed(ppr.check_phases, plan)
    net.sn_mva = 1.0  # runpp_3ph stops at a tolerance on this base
    single_s, off_pu, off_percent = 0.0, 0.0, 0.0
    for step in plan.times:
        plan.apply(net, step)
        solved, seconds = timed(solved_3ph, copy.deepcopy(net))
        single_s += seconds
        for phase in "abc":
            voltage = phases.vm_pu[phase].loc[step] - solved.res_bus_3ph[f"vm_{phase}_pu"]
            lines = phases.loading_percent[phase].loc[step].filter(like="line").to_numpy()
            off_pu = max(off_pu, voltage.abs().max())
            off_percent = max(off_percent, np.abs(lines - solved.res_line_3ph[f"loading_{phase}_percent"]).max())
    print(f"schedule {schedule_s:.1f} s, check_phases {batch_s:.1f} s, runpp_3ph {single_s:.1f} s")
    print(f"They differ by at most {off_pu:.1e} p.u. and {off_percent:.1e} percentage points of loading.")


if __name__ == "__main__":
    main()
