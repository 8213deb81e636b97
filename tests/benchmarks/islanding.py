"""An islanding-ready day and its verdict, beside a plain runpp of each of its steps."""

import copy
from statistics import median

import pandapower as pp
from nets import equipped_simbench_day, simbench_day
from timing import once

import pp_reserve as ppr

DAYS = {"winter": 15, "summer": 170}
DIESELS = (1, 0.3, 0)


def ready_day(net, profiles):
    plan = ppr.schedule(net, profiles, reserve=[ppr.ChanceReserve(0.99, islanding=True), ppr.RideThrough(4)])
    assert plan.ok and ppr.islanding_readiness(plan, hours=4).ready
    return plan.cost


def against_runpp(code):
    """The day and the diesels with the worst ratio. Each side is the best of two runs, taken in turn."""
    rows = []
    for season, day in DAYS.items():
        for diesel in DIESELS:
            net, profiles = equipped_simbench_day(code, day, diesel)
            rows.append((*_best_of_two(net, profiles), f"{season}, diesels x {diesel}"))
            print("  {3}: cost {2:.3f}, {0:.2f} s against {1:.2f} s".format(*rows[-1]), flush=True)
    ours_s, loop_s, _, case = max(rows, key=lambda row: row[0] / row[1])
    return ours_s, loop_s, f"the worst of {len(rows)}: {case}"


def _best_of_two(net, profiles):
    plain = copy.deepcopy(net)
    runs = [
        (*once(lambda: ready_day(net, profiles)), once(lambda: [pp.runpp(plain, numba=False) for _ in range(96)])[0])
        for _ in range(2)
    ]
    return min(run[0] for run in runs), min(run[2] for run in runs), runs[0][1]


def large_day(code, equipped, day=170):
    """One day with every battery scheduled; if `equipped`, an islanding-ready one. runpp is sampled."""
    net, profiles = equipped_simbench_day(code, day) if equipped else simbench_day(code, day)
    net.pop("profiles", None)
    if not equipped:
        net.bus["max_vm_pu"] = 1.1
    loop_s = _loop_s(net)
    seconds, found = once(lambda: ready_day(net, profiles) if equipped else ppr.schedule(net, profiles))
    assert equipped or found.ok
    return seconds, loop_s, f"cost {found:.2f}" if equipped else f"cost {found.cost:.2f}, gap {found.gap:.3%}"


def hopeless_day(day=15):
    """The wind cannot be curtailed, and no dispatch keeps the MV buses below 1.03 p.u."""
    net, profiles = simbench_day("1-MV-rural--2-sw", day)
    net.pop("profiles", None)
    net.sgen["controllable"], net.bus["max_vm_pu"] = False, net.bus["max_vm_pu"].mask(net.bus["vn_kv"] < 100, 1.03)
    loop_s, (seconds, plan) = _loop_s(net), once(lambda: ppr.schedule(net, profiles))
    assert not plan.ok
    return seconds, loop_s, f"{(plan['bus', 'vm_pu'] - net.bus['max_vm_pu']).max(axis=None):.4f} p.u. over"


def _loop_s(net):
    plain = copy.deepcopy(net)
    return 96 * median(once(lambda: pp.runpp(plain, numba=False))[0] for _ in range(24))
