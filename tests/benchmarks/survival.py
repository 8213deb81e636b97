"""Hard questions of survival, beside a plain runpp of every step: a hospital's four days, and a feeder that fails.

All figures are assumed.
"""

import copy
import time
from statistics import median

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from fault_nets import protected
from nets import add, empty_net
from scipy.signal import lfilter
from timing import once

import pp_reserve as ppr

FOUR_HOURS, EACH_OUTAGE = ppr.RideThrough(4), ppr.ChanceReserve(0.99, outages=True, islanding=True)

# By building: its transformer's MVA, then the MW of critical load, of other load and of PV.
BUILDINGS = [(1.0, 0.34, 0.08, 0), (0.63, 0.16, 0.16, 0.2), (1.0, 0.08, 0.04, 0), (0.63, 0.05, 0.22, 0.3)]
FOUR_DAYS = ppr.RideThrough(96, "interrupted")


def hospital(tank_l=16_000, split=False):
    """An open 20 kV ring with 14 buses. Two standby diesels share a tank, and a CHP unit follows their grid."""
    net, cable = empty_net(), "NA2XS2Y 1x95 RM/25 12/20 kV"
    ring, utilities = (pp.create_buses(net, count, 20, min_vm_pu=0.95, max_vm_pu=1.05) for count in (6, 2))

    def low_voltage(bus, mva):
        own = pp.create_bus(net, 0.4, min_vm_pu=0.94, max_vm_pu=1.06)
        pp.create_transformer_from_parameters(net, bus, own, mva, 20, 0.4, 1, 6, 1.1 * mva, 0.2)
        return own

    sections = pp.create_lines(net, ring[:-1], ring[1:], 0.3, cable)
    pp.create_switch(net, ring[2], sections[2], "l", closed=False)
    pp.create_switch(net, ring[0], ring[-1], "b", closed=not split)
    unit = {"controllable": True, "committable": True, "min_q_mvar": -0.2, "max_q_mvar": 0.6, "sn_mva": 1.0}
    fuel = {"tank": "main", "fuel_stock": float(tank_l), "fuel_per_mwh": 240.0, "fuel_per_h": 22.0}
    for utility, main, closed in zip(utilities, ring[[0, -1]], (True, split), strict=True):
        tariff = {"peak_price_per_mw": 14_000, "peak_period": "month", "sell_price_per_mwh": 40.0}
        add(net, "ext_grid", utility, vm_pu=1.02, min_p_mw=-0.5, max_p_mw=2.5, **tariff)
        pp.create_switch(net, main, pp.create_line(net, utility, main, 3, cable), "l", closed=closed)
        standby = {"standby_only": True, "grid_forming": True, "startup_time_min": 1 / 6}
        add(net, "gen", low_voltage(main, 1.0), min_p_mw=0.08, max_p_mw=0.8, **unit | fuel | standby)
    buses = [low_voltage(bus, own[0]) for bus, own in zip(ring[1:-1], BUILDINGS, strict=True)]
    for bus, (_, critical_mw, other_mw, pv_mw) in zip(buses, BUILDINGS, strict=True):
        for mw, share in ((critical_mw, 1.0), (other_mw, 0.0)):
            add(net, "load", bus, p_mw=mw, q_mvar=mw / 3, critical_share=share)
        if pv_mw:
            add(net, "sgen", bus, p_mw=pv_mw, sn_mva=pv_mw, controllable=True)
    add(net, "load", buses[2], p_mw=0.36, q_mvar=0.2, critical_share=0.5)  # the chillers
    pp.create_motor(net, buses[2], 0.11, 0.86)
    chp = {"min_p_mw": 0.125, "max_p_mw": 0.25, "min_q_mvar": -0.05, "max_q_mvar": 0.15, "sn_mva": 0.3125}
    chp |= {"startup_time_min": 5.0, "startup_cost": 15.0, "min_up_h": 4.0, "grid_forming": False}
    add(net, "gen", buses[2], cp1=125, standby_only=False, **unit | chp)
    return net


def hospital_year(net, seed=0):
    random, times = np.random.default_rng(seed), pd.date_range("2025-01-01", periods=8760, freq="h")
    hour, summer = times.hour.to_numpy(), np.sin(np.pi * np.arange(8760) / 8760) ** 2
    warm, clear = lfilter([0.4], [1, -0.6], random.normal(size=(2, 365))).repeat(24, axis=1)
    working = (times.dayofweek < 5) & (hour >= 7) & (hour < 19)
    busy, cooling = np.where(working, 1.0, 0.45), summer - 0.3 + 0.2 * np.sin(np.pi * (hour - 9) / 12) + 0.2 * warm
    shapes = np.column_stack([*[0.65 + 0.35 * busy, busy] * 4, cooling.clip(0.1, 1)])
    sun = (np.sin(np.pi * (hour - 6) / 12) * (0.35 + 0.5 * summer)).clip(0) * (0.7 + 0.5 * clear).clip(0.1, 1)
    price = np.select([working & (hour >= 12), working], [185 + 55 * (summer > 0.6), 140], 95.0)
    return {
        ("load", "p_mw"): pd.DataFrame(shapes * net.load.p_mw.to_numpy() * random.normal(1, 0.02, shapes.shape), times),
        ("sgen", "p_mw"): pd.DataFrame(np.outer(sun, net.sgen.p_mw), times),
        ("ext_grid", "buy_price_per_mwh"): pd.DataFrame({0: price, 1: price}, times),
    }


def beside_runpp(net, profiles, job):
    plain = copy.deepcopy(net)
    loop_s = len(profiles["load", "p_mw"]) * median(once(lambda: pp.runpp(plain, numba=False))[0] for _ in range(24))
    seconds, note = once(job)
    return seconds, loop_s, note


def verdict(first_day=0, days=365, hours=96, seed=0, **layout):
    net = hospital(**layout)
    profiles = {key: frame[24 * first_day : 24 * (first_day + days)] for key, frame in hospital_year(net, seed).items()}

    def job():
        plan = ppr.schedule(net, profiles, default_limits=True)
        steps = ppr.islanding_readiness(plan, hours, transition="interrupted").steps
        assert plan.ok
        return ", ".join(f"{count} {name}" for name, count in steps["verdict"].value_counts().items())

    return beside_runpp(net, profiles, job)


def with_protection():
    """The year with fault clearing and motor starts as criteria, beside the same without their data."""
    rows = []
    for net in (protected(hospital()), hospital()):
        began, plan = time.process_time(), ppr.schedule(net, hospital_year(net), default_limits=True)
        steps = ppr.islanding_readiness(plan, 96, transition="interrupted").steps
        rows.append((time.process_time() - began, f"{steps['ready'].sum()} ready"))
    return rows[0][0], rows[1][0], f"CPU time; {rows[0][1]} against {rows[1][1]}"


def with_tie(days=365):
    """A split bus with one diesel out, whose first tier is served over the tie, beside the net as it is built."""
    split, rows = hospital(split=True), []
    split.gen.loc[1, "in_service"], split.switch["operable"] = False, True
    split.load["priority"], split.motor["priority"] = np.where(split.load["critical_share"] == 1, 1, 2), 2
    for net, priority in ((split, 1), (hospital(), None)):
        profiles = {key: frame[: 24 * days] for key, frame in hospital_year(net).items()}
        began, plan = time.process_time(), ppr.schedule(net, profiles, default_limits=True)
        steps = ppr.islanding_readiness(plan, 96, transition="interrupted", priority=priority).steps
        rows.append((time.process_time() - began, f"{steps['ready'].sum()} ready"))
    return rows[0][0], rows[1][0], f"CPU time; {rows[0][1]} against {rows[1][1]}"


def worst_week():
    """With ample fuel, with barely enough, and on a split bus."""
    rows = []
    for more in ({}, {"tank_l": 12_000}, {"tank_l": 9_000, "hours": 72, "seed": 1}, {"split": True}):
        rows.append(verdict(190, 7, **more))
        print("  {}: {:.1f} s against {:.1f} s; {}".format(more, *rows[-1]), flush=True)
    return max(rows, key=lambda row: row[0] / row[1])


def sized():
    profiles = hospital_year(net := hospital())
    battery = {"unit_mw": 0.125, "unit_mwh": 0.25, "capital": 110_000, "life_years": 15, "max_units": 12}
    pv = {"unit_mw": 0.05, "capital": 65_000, "upkeep": 800, "max_units": 8}
    candidates = [
        ppr.Candidate("battery", 0, columns={"efficiency_percent": 94}, **battery),
        ppr.Candidate("pv", net.sgen.bus[1], profile=profiles["sgen", "p_mw"][0] / net.sgen.p_mw[0], **pv),
    ]

    def job():
        design = ppr.size(net, profiles, candidates, interest=0.05, years=25, reserve=FOUR_DAYS, default_limits=True)
        assert design.ok
        return f"{design.units.to_dict()}, yearly cost {design.operated_cost:.0f}"

    return beside_runpp(net, profiles, job)


def feeder(diesel_mw=2.2, diesels=2, band_pu=None, **diesel):
    """A day of case33bw, with three PV plants, four batteries that form a grid, and equal diesels near its head."""
    net, times = pn.case33bw(), pd.date_range("2026-06-01", periods=24, freq="h")
    net.poly_cost, net.ext_grid["min_p_mw"], net.load["forecast_error"] = net.poly_cost.iloc[:0], -10.0, 0.05
    if band_pu:
        net.bus[["min_vm_pu", "max_vm_pu"]] = 1 - band_pu, 1 + band_pu
    for bus in (13, 24, 29):
        add(net, "sgen", bus, controllable=True, forecast_error=0.1)
    battery = {"max_e_mwh": 0.9, "soc_percent": 50, "min_p_mw": -0.3, "max_p_mw": 0.3, "sn_mva": 0.33}
    for bus in (5, 14, 23, 32):
        add(net, "storage", bus, efficiency_percent=0.95, grid_forming=True, **battery)
    per_mw = {"min_p_mw": 0.3, "max_p_mw": 1, "min_q_mvar": -0.75, "max_q_mvar": 0.75, "startup_cost": 20, "cp0": 25}
    diesel |= {name: share * diesel_mw for name, share in per_mw.items()}
    for _ in range(diesels):
        add(net, "gen", 2, cp1=220, controllable=True, committable=True, min_up_h=2.0, **diesel)
    angle = np.pi * (np.arange(24) - 6) / 12
    return net, {
        ("load", "p_mw"): pd.DataFrame(np.outer(0.7 - np.cos(angle) / 4, net.load.p_mw), times),
        ("sgen", "p_mw"): pd.DataFrame(0.8 * np.sin(angle).clip(0)[:, None].repeat(3, axis=1), times),
        ("ext_grid", "buy_price_per_mwh"): pd.DataFrame(120 - 50 * np.cos(angle), times),
        ("ext_grid", "sell_price_per_mwh"): pd.DataFrame(90 - 50 * np.cos(angle), times),
    }


def scheduled(ok, rule=FOUR_HOURS, **site):
    net, profiles = feeder(**site)

    def job():
        plan = ppr.schedule(net, profiles, reserve=rule, gap=1e-3)
        assert plan.ok == ok
        return f"cost {plan.cost:.2f}"

    return beside_runpp(net, profiles, job)


def remedies():
    net, profiles = feeder(diesel_mw=0.6)

    def job():
        best = ppr.islanding_readiness(ppr.schedule(net, profiles), 4).remedies().query("best").iloc[0]
        assert best["ready"]
        return best["change"]

    return beside_runpp(net, profiles, job)
