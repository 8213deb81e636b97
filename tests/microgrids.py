"""Random 400 V microgrids, drawn so that cables, converters, energy and fuel are all near their limits."""

import numpy as np
import pandapower as pp
import pandas as pd
from nets import add, empty_net


def cables(random, buses):
    net = empty_net()
    pp.create_buses(net, buses, 0.4)
    ends = [(random.integers(bus), bus) for bus in range(1, buses)] + [(0, buses - 1)] * (random.random() < 0.25)
    for one, other in ends:
        pp.create_line_from_parameters(
            net, one, other, random.uniform(0.03, 0.4), 0.21, 0.08, 0, random.uniform(0.08, 0.3)
        )
    add(net, "ext_grid", cp1=50)
    return net


def random_microgrid(seed, steps=2):
    random = np.random.default_rng(seed)
    buses, uniform = int(random.integers(2, 6)), random.uniform
    net, times = cables(random, buses), pd.date_range("2026-06-01", periods=steps, freq=random.choice(["1h", "30min"]))
    for bus in random.integers(buses, size=2):
        add(net, "load", bus, p_mw=0.03, q_mvar=uniform(0, 0.02), critical_share=random.choice([1, 1, 0.6]))
    add(net, "sgen", random.integers(buses), controllable=bool(random.random() < 0.7))
    for number, bus in enumerate(random.integers(buses, size=random.integers(1, 3))):
        mw = uniform(0.04, 0.12)
        limits = {"min_p_mw": -mw, "max_p_mw": mw, "sn_mva": mw * uniform(1, 1.2), "max_e_mwh": uniform(0.04, 0.25)}
        limits |= {"min_q_mvar": -mw, "max_q_mvar": mw} if random.random() < 0.5 else {}
        forms = not number or bool(random.random() < 0.3)
        add(net, "storage", bus, soc_percent=uniform(40, 95), efficiency_percent=0.95, grid_forming=forms, **limits)
    for bus in random.permutation(buses)[: random.integers(0, 3)]:
        mw = uniform(0.03, 0.1)
        unit = {"min_p_mw": mw * uniform(0.1, 0.4), "max_p_mw": mw, "sn_mva": mw * uniform(1, 1.3), "committable": True}
        unit |= {"min_q_mvar": -mw / 2, "max_q_mvar": mw / 2} if random.random() < 0.8 else {}
        unit |= {"startup_time_min": random.choice([0, 2, 20, 70]), "standby_only": bool(random.random() < 0.3)}
        unit |= {"fuel_stock": uniform(5, 40), "fuel_per_mwh": 250, "fuel_per_h": 2} if random.random() < 0.4 else {}
        add(net, "gen", bus, cp1=200, cp0=1, **unit)
    profiles = {
        ("load", "p_mw"): pd.DataFrame(uniform(0.01, 0.05, (steps, 2)), times),
        ("sgen", "p_mw"): pd.DataFrame(uniform(-0.03, 0.06, (steps, 1)).clip(0), times),
        ("ext_grid", "buy_price_per_mwh"): pd.DataFrame(uniform(20, 120, (steps, 1)), times),
    }
    return net, profiles


def planted_microgrid(seed, margin=0.01):
    """A net, two hours of profiles and a dispatch, where every limit lies just beyond one random way to survive."""
    random = np.random.default_rng(seed)
    buses, uniform = int(random.integers(3, 6)), random.uniform
    net, times = cables(random, buses), pd.date_range("2026-06-01", periods=2, freq="1h")
    loads, (former, other, unit) = pd.DataFrame(uniform(0.01, 0.03, (2, 3)), times), random.permutation(buses)[:3]
    for bus in random.integers(buses, size=3):
        add(net, "load", bus, p_mw=0.02, q_mvar=uniform(0, 0.01))
    factors, given, currents, voltages = net.load.q_mvar / 0.02, [], [], []
    net.ext_grid.loc[0, ["bus", "vm_pu"]] = former, uniform(0.98, 1.05)
    pp.create_sgens(net, [other, unit], 0.0)
    for _, demand in loads.iterrows():
        net.load["p_mw"], net.load["q_mvar"] = demand, demand * factors
        net.sgen["p_mw"], net.sgen["q_mvar"] = uniform(0.15, 0.4, 2) * demand.sum(), uniform(-0.002, 0.008, 2)
        pp.runpp(net, numba=False, lightsim2grid=False)
        given.append(
            [complex(*row) for row in pd.concat([net.res_ext_grid, net.res_sgen])[["p_mw", "q_mvar"]].to_numpy()]
        )
        currents.append(net.res_line.i_ka.to_numpy().copy())
        voltages.append(net.res_bus.vm_pu.to_numpy().copy())
    given, room = np.array(given), 1 + margin
    net.sgen, net.ext_grid["bus"], net.line["max_i_ka"] = net.sgen.iloc[:0], 0, np.max(currents, axis=0) * room + 1e-6
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = (
        np.min(voltages, axis=0) - margin / 5,
        np.max(voltages, axis=0) + margin / 5,
    )
    for bus, power in zip((former, other, unit), given.T, strict=True):
        mw, mva = power.real.max() * room, np.abs(power).max() * room
        limits = {"max_p_mw": mw, "sn_mva": mva, "min_q_mvar": -mva, "max_q_mvar": mva}
        if bus == unit:
            add(net, "gen", bus, min_p_mw=0, fuel_stock=power.real.sum() * room, fuel_per_mwh=1, cp1=90, **limits)
        else:
            mwh = power.real.sum() * room
            add(net, "storage", bus, min_p_mw=-mw, max_e_mwh=mwh, soc_percent=100, grid_forming=bus == former, **limits)
    return net, {("load", "p_mw"): loads}


def switched_microgrid(seed, steps=2):
    """Three buses in a ring with a switch in each line. Each has a feeder, and load of some tier."""
    random = np.random.default_rng(seed)
    net, uniform, times = empty_net(), random.uniform, pd.date_range("2026-06-01", periods=steps, freq="1h")
    for bus in pp.create_buses(net, 3, 0.4):
        add(net, "ext_grid", bus, cp1=50)
        limit_s = random.choice([np.nan, np.nan, 15, 600])
        add(net, "load", bus, p_mw=0.03, q_mvar=0.005, priority=1 + bus % 2, max_interruption_s=limit_s)
    for bus, closed in enumerate(random.permutation([False, False, bool(random.random() < 0.5)])):
        line = pp.create_line_from_parameters(net, bus, (bus + 1) % 3, 0.1, 0.21, 0.08, 0, uniform(0.03, 0.15))
        pp.create_switch(net, bus, line, "l", closed=bool(closed), operable=True)
    for bus in random.permutation(3)[: random.integers(1, 3)]:
        unit = {"max_p_mw": uniform(0.04, 0.12), "standby_only": True, "startup_time_min": random.choice([0.2, 0.2, 5])}
        add(net, "gen", bus, fuel_stock=uniform(15, 70), fuel_per_mwh=250, fuel_per_h=1, **unit)
    limits = {"min_p_mw": -0.04, "max_p_mw": 0.04, "max_e_mwh": uniform(0.01, 0.1), "grid_forming": True}
    add(net, "storage", random.integers(3), soc_percent=80, **limits)
    return net, {("load", "p_mw"): pd.DataFrame(uniform(0.01, 0.04, (steps, 3)), times)}
