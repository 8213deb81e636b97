"""The planner's questions on a year of hours of the 15-bus SimBench grid, and the frequency of its day."""

import copy

import pandapower as pp
from islanding import DAYS
from nets import equipped_simbench_day, simbench_day
from timing import once, timed

import pp_reserve as ppr

VILLAGE = "1-LV-rural1--2-sw"
ISLANDING = [ppr.ChanceReserve(0.99, islanding=True), ppr.RideThrough(4)]
LIMITS = ppr.FrequencyLimits(max_deviation_hz=2, max_rocof_hz_per_s=3)


def village(equipped=True):
    if equipped:
        net, profiles = equipped_simbench_day(VILLAGE, 0, steps=365 * 96)
    else:
        net, profiles = simbench_day(VILLAGE, 0, 365 * 96)
        net.pop("profiles")
        net.sgen = net.sgen.assign(controllable=True, forecast_error=0.1)
        net.load["forecast_error"] = 0.05
    return net, {key: frame.resample("1h").mean() for key, frame in profiles.items()}


def loop_s(net):
    plain = copy.deepcopy(net)
    return once(lambda: [pp.runpp(plain, numba=False) for _ in range(96)])[0] * 8760 / 96


def judged():
    net, profiles = village()
    plan_s, plan = once(lambda: ppr.schedule(net, profiles))
    ready_s, readiness = once(lambda: ppr.islanding_readiness(plan, hours=4))
    assert plan.ok
    note = f"schedule {plan_s:.0f} s, readiness {ready_s:.0f} s, {readiness.steps['ready'].sum()} steps ready"
    return plan_s + ready_s, loop_s(net), note


def sized():
    net, profiles = village(equipped=False)
    unit = ppr.Candidate("battery", bus=int(net.trafo.lv_bus.iloc[0]), unit_mw=0.0125, unit_mwh=0.025, capital=12_500)
    seconds, design = once(lambda: ppr.size(net, profiles, [unit], reserve=ppr.RideThrough(4)))
    assert design.ok
    return seconds, loop_s(net), f"{design.units.iloc[0]} units"


def outages():
    """Beside the year's schedule, with diesels that can fail."""
    net, profiles = village()
    net.gen = net.gen.assign(forced_outage_rate=0.01, failure_to_start=0.01, mean_time_to_failure_h=1000)
    plan_s, plan = once(lambda: ppr.schedule(with_dynamics(net), profiles))
    seconds, odds = once(lambda: ppr.resilience(plan, hours=72))
    judging_s, response = once(lambda: ppr.frequency_response(plan, limits=LIMITS))
    causes_s, _ = once(lambda: response.causes)
    print(f"  the year's frequency: {judging_s:.1f} s, and its causes {causes_s:.1f} s", flush=True)
    return seconds, plan_s, f"{odds.survival.iloc[-1]:.1%} are survived"


def with_dynamics(net, all_respond=False):
    net.gen["typical_dynamics"] = "diesel"
    forming = net.storage["grid_forming"].eq(True)
    net.storage["typical_dynamics"] = forming.map({True: "forming converter", False: None})
    if all_respond:
        net.storage.loc[~forming, "typical_dynamics"], net.sgen["typical_dynamics"] = "following battery", "pv"
    return net


def secure_day(all_respond):
    """The islanding-ready day with FrequencyLimits beside the same without, in the worse season."""

    def day_s(net, profiles, rules):
        seconds, readiness = timed(lambda: ppr.islanding_readiness(ppr.schedule(net, profiles, reserve=rules), hours=4))
        assert readiness.ready and readiness.plan.ok
        return seconds

    rows = []
    for season, day in DAYS.items():
        net, profiles = equipped_simbench_day(VILLAGE, day)
        plain_s = day_s(net, profiles, ISLANDING)
        rows.append((day_s(with_dynamics(net, all_respond), profiles, [*ISLANDING, LIMITS]), plain_s, season))
        print("  {2}: {0:.1f} s against {1:.1f} s".format(*rows[-1]), flush=True)
    return max(rows, key=lambda row: row[0] / row[1])
