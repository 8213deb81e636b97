"""A week of an island, planned each day and dispatched every five minutes, beside a plain runpp of each step."""

import copy
from statistics import median

import numpy as np
import pandapower as pp
import pandas as pd
from nets import add, published
from scipy.signal import lfilter
from timing import once

import pp_reserve as ppr


def island():
    """A feeder of the CIGRE MV net with four diesels, a forming battery, PV and wind. All plant data are made up."""
    net = published("create_cigre_network_mv")
    pp.toolbox.drop_buses(net, [0, 12, 13, 14])
    net.load = net.load[net.load.bus != 1].copy()
    net.bus["min_vm_pu"], net.bus["max_vm_pu"], net.line["max_loading_percent"] = 0.95, 1.05, 100.0
    for number, mw in enumerate((0.5, 0.5, 0.8, 1.2)):
        shares = {"sn_mva": 1.25, "min_p_mw": 0.3, "max_p_mw": 1, "min_q_mvar": -0.3, "max_q_mvar": 0.75}
        sized = {name: share * mw for name, share in (shares | {"startup_cost": 30}).items()}
        times = {"min_up_h": 2.0, "min_down_h": 1.0, "startup_time_min": 5.0, "inertia_s": 1.5}
        kind = {"controllable": True, "committable": True, "typical_dynamics": "diesel"}
        add(net, "gen", 1, 40 * mw, 225 + number, 28 / mw, **sized, **times, **kind)
    for bus, mw in ((9, 1.0), (7, 0.5)):
        add(net, "sgen", bus, p_mw=mw, sn_mva=mw, controllable=True, reserve_down_price_per_mwh=0.0)
    limits = {"max_e_mwh": 1.0, "min_e_mwh": 0.1, "min_p_mw": -0.5, "max_p_mw": 0.5, "sn_mva": 0.6}
    kind = {"grid_forming": True, "typical_dynamics": "forming converter"}
    add(net, "storage", 1, soc_percent=60, efficiency_percent=0.95, wear_cost_per_mwh=10.0, **limits, **kind)
    return net


def made_up_year(net, seed=0):
    """Hourly forecasts and five-minute actuals. The load is highest in winter, and errors last for hours."""
    times, random = pd.date_range("2026", periods=365 * 288, freq="5min"), np.random.default_rng(seed)
    hour, winter = np.asarray(times.hour + times.minute / 60), np.cos(np.asarray(times.dayofyear - 30) / 58.1)

    def noise(hours):
        memory = np.exp(-1 / (12 * hours))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.standard_normal(len(times)))

    def profiles(load_mw, pv_mw, wind_mw):
        loads = {f"load.{index}.p_mw": mw / net.load.p_mw.sum() * load_mw for index, mw in net.load.p_mw.items()}
        return pd.DataFrame(loads | {"sgen.0.p_mw": pv_mw, "sgen.1.p_mw": wind_mw}, times)

    load_mw = (0.75 + 0.3 * winter) * (1 + 0.2 * np.cos((hour - 21) / 24 * 2 * np.pi) + 0.08 * noise(48))
    clear_mw, sky, wind = np.sin((hour - 6) / 12 * np.pi).clip(0) * (0.7 - 0.2 * winter), noise(24), noise(18)

    def weather(sky, wind):
        return clear_mw * (0.7 + 0.25 * sky).clip(0.05, 1), 0.5 * (0.35 + 0.1 * winter + 0.3 * wind).clip(0, 1)

    actuals = profiles(load_mw * (1 + 0.1 * noise(6)), *weather(sky + 0.7 * noise(1), wind + 0.4 * noise(2)))
    return profiles(load_mw, *weather(sky, wind)).resample("1h").mean(), actuals


def island_week(first_day=157, days=7):
    """The errors are learnt from the rest of the year. runpp is sampled."""
    net = island()
    year, first = made_up_year(net), pd.Timestamp("2026") + pd.Timedelta(days=first_day)
    inside = [(own.index >= first) & (own.index < first + pd.Timedelta(days=days)) for own in year]
    week, history = ([own[rows == side] for own, rows in zip(year, inside, strict=True)] for side in (True, False))
    rules = [ppr.ChanceReserve(0.99, outages=True, errors=ppr.ForecastErrors(*history)), ppr.FrequencyLimits(1.0, 2.0)]
    seconds, found = once(lambda: ppr.backtest(net, *week, reserve=rules, gap=5e-3))
    assert found.days["ok"].all()
    plain = copy.deepcopy(net)
    plain.gen.loc[0, "slack"], plain.load["scaling"] = True, 0.2
    loop_s = median(once(lambda: pp.runpp(plain, numba=False))[0] for _ in range(24)) * len(found.steps)
    return seconds, loop_s, f"reserve was short in {found.short_share:.2%} of the steps"
