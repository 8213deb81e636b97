"""python tests/benchmarks/other_nets.py [NAME ...]: a day on other people's nets, each confirmed by runpp.

It takes every net of pandapower.networks with up to 320 buses, and a dozen SimBench grids. A net may give a plan or
a message; a crash, or a plan that runpp does not confirm, fails the run.
"""

import inspect
import logging
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

import pandapower as pp
import pandapower.networks as pn
from nets import shaped_day, simbench_day

import pp_reserve as ppr

MOST_BUSES = 320
TOO_LARGE = (
    "case1354",
    "case1888",
    "case2848",
    "case2869",
    "case3120",
    "case6",
    "case9241",
    "GBnet",
    "lv_schutter",
)
SIMBENCH = [
    *(f"1-LV-{name}-sw" for name in ("rural1--2", "rural2--1", "rural3--0", "semiurb4--2", "semiurb5--1", "urban6--2")),
    *(f"1-MV-{name}" for name in ("rural--0-no_sw", "semiurb--2-sw", "urban--1-sw", "comm--2-sw")),
    *(f"1-HV-{name}-sw" for name in ("mixed--0", "urban--2")),
]


def makers():
    for name, maker in inspect.getmembers(pn, inspect.isfunction):
        parameters = inspect.signature(maker).parameters.values()
        needs = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in parameters)
        large = name.startswith(TOO_LARGE) and name != "case6ww"
        if maker.__module__.startswith("pandapower.networks") and not needs and not large:
            yield name, maker


def day_of(name):
    if name in SIMBENCH:
        return simbench_day(name)
    net = dict(makers())[name]()
    if not isinstance(net, pp.pandapowerNet) or len(net.bus) > MOST_BUSES:
        return None, None
    profiles = shaped_day(net, 24)
    if len(net.poly_cost):  # it has prices of its own
        del profiles["ext_grid", "buy_price_per_mwh"]
    if (net.poly_cost.et == "sgen").any():  # these are power stations, not PV
        del profiles["sgen", "p_mw"]
    return net, profiles


def verdict(net, profiles):
    """A line of text, and whether it is acceptable."""
    began = time.perf_counter()
    try:
        plan = ppr.schedule(net, profiles, time_limit_s=60)
    except (ppr.InputError, ppr.InfeasibleError) as error:
        return f"message: {' '.join(str(error).split())[:300]}", True
    seconds, worst = time.perf_counter() - began, 0.0
    for step in plan.times[plan["bus", "vm_pu"].notna().any(axis=1)][:: len(plan.times) // 8]:
        plan.apply(net, step)
        pp.runpp(net, numba=False, max_iteration=30)
        worst = max(worst, (net.res_bus.vm_pu - plan["bus", "vm_pu"].loc[step]).abs().max())
    state = "ok" if plan.ok else f"not ok ({plan.status}; {', '.join(plan.check().rule.unique())})"
    return f"{state}: {seconds:.1f} s, runpp within {worst:.0e} p.u.", worst < 1e-4


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    failed = []
    for name in sys.argv[1:] or [*dict(makers()), *SIMBENCH]:
        net, profiles = day_of(name)
        if net is not None:
            try:
                text, good = verdict(net, profiles)
            except Exception as error:
                text, good = f"CRASH {error!r}", False
            print(f"{name} ({len(net.bus)} buses): {text}", flush=True)
            failed += [] if good else [name]
    sys.exit(f"Failed: {', '.join(failed)}" if failed else 0)
