"""Seeded years of a site with a monthly peak charge and price spikes, and every design scheduled through them."""

from itertools import product

import numpy as np
import pandapower as pp
import pandas as pd

import pp_reserve as ppr


def tariff_year(seed, days=365):
    """The net, its profiles and the candidates: batteries, and with an odd seed PV too."""
    random, times = np.random.default_rng(seed), pd.date_range("2025-01-01", periods=24 * days, freq="h")
    hour, day = times.hour.to_numpy(), np.arange(len(times)) // 24
    season = np.cos(2 * np.pi * day / 365)
    shape = np.exp(-(((hour - random.uniform(11, 18)) / random.uniform(1.5, 4)) ** 2))
    load = (0.5 + shape * random.lognormal(0, 0.2, days)[day]) * (1 + random.uniform(-0.2, 0.2) * season)
    load *= random.lognormal(0, 0.05, len(times))
    sun = np.sin(np.pi * (hour - 6) / 12).clip(0) * (0.7 - 0.25 * season) * random.beta(3, 1.2, days)[day]
    buy, sell = 90 + random.uniform(0, 60) * shape, np.full(len(times), 30.0)
    for first in random.choice(len(times) - 3, random.integers(2, 12), replace=False):
        spike, height = slice(first, first + random.integers(1, 4)), random.uniform(1000, 9000)
        sell[spike] = height
        buy[spike] = height  # the site is paid for what it spares, as for what it feeds in
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20), peak_price_per_mw=random.uniform(2000, 15_000), peak_period="month")
    pp.create_load(net, 0, 1.0)
    pp.create_sgen(net, 0, 0.0, controllable=True)
    columns = {"load.0.p_mw": load, "sgen.0.p_mw": random.uniform(0, 1.5) * sun}
    columns |= {"ext_grid.0.buy_price_per_mwh": buy, "ext_grid.0.sell_price_per_mwh": sell}
    losses = {"efficiency_charge": 0.95, "efficiency_discharge": 0.95}
    battery = {"unit_mw": 0.15, "unit_mwh": 0.3, "capital": random.uniform(180_000, 300_000), "columns": losses}
    candidates = [ppr.Candidate("battery", 0, **battery, max_units=5 if seed % 2 else 8)]
    if seed % 2:
        panels = {"unit_mw": 0.5, "capital": random.uniform(600_000, 1_000_000), "profile": pd.Series(sun, times)}
        candidates.append(ppr.Candidate("pv", 0, **panels, max_units=2))
    return net, pd.DataFrame(columns, times), candidates


def cost_of_every_design(net, profiles, candidates):
    """By the numbers of units: the year as one linear program, on a net that is built by hand."""
    found, battery = {}, candidates[0]
    for counts in product(*(range(one.max_units + 1) for one in candidates)):
        built, series = pp.from_json_string(pp.to_json(net)), profiles.copy()
        if power_mw := counts[0] * battery.unit_mw:
            limits = {"min_p_mw": -power_mw, "max_p_mw": power_mw, "min_e_mwh": 0, "soc_percent": 50}
            pp.create_storage(built, 0, 0, counts[0] * battery.unit_mwh, controllable=True, **limits, **battery.columns)
        for one, count in zip(candidates[1:], counts[1:], strict=True):
            series["sgen.0.p_mw"] += count * one.unit_mw * one.profile
        capital = sum(one.capital * count for one, count in zip(candidates, counts, strict=True))
        found[counts] = ppr.schedule(built, series, network="none").cost + capital * 0.06 / (1 - 1.06**-20)
    return found
