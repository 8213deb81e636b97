"""A day with all line outages, and one with scheduled taps, each beside the plain day."""

import pandapower.networks as networks
from nets import shaped_day, simbench_day
from timing import once, timed

import pp_reserve as ppr


def line_outages(steps=24):
    net = networks.case30()
    profiles = {key: frame for key, frame in shaped_day(net, steps).items() if key[0] == "load"}
    plain_s, _ = timed(lambda: ppr.schedule(net, profiles))
    seconds, plan = timed(lambda: ppr.schedule(net, profiles, reserve=ppr.BranchOutages()))
    return seconds, plain_s, f"{plan.outages['ok'].sum()} of {len(plan.outages)} trips are covered"


def scheduled_taps():
    net, profiles = simbench_day("1-MV-rural--2-sw")
    net.trafo = net.trafo.assign(tap_changer_type="Ratio", move_cost=0.1)
    plain_s, plain = timed(lambda: ppr.schedule(net, profiles))
    seconds, plan = once(lambda: ppr.schedule(net, profiles, taps="scheduled"))
    assert plan.ok
    return seconds, plain_s, f"cost {plan.cost:.2f} against {plain.cost:.2f}"
