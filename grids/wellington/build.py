"""Writes the net and its series. Each number is marked as published (Esmaeili and Haroonabadi) or assumed.

Four weeks stand for the year, or else the scenarios of one day. Prices are in New Zealand dollars, and study.toml has
the equipment.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

# Assumed: a daily shape within the published range of 300 to 450 kW, and a market price with two peaks.
LOAD_KW = [
    315,
    308,
    304,
    304,
    310,
    330,
    372,
    412,
    420,
    408,
    398,
    392,
    386,
    380,
    380,
    390,
    414,
    440,
    442,
    428,
    406,
    378,
    348,
    326,
]
PRICE = [
    90,
    85,
    80,
    80,
    85,
    100,
    150,
    210,
    200,
    160,
    140,
    135,
    130,
    125,
    125,
    140,
    180,
    250,
    260,
    220,
    170,
    140,
    115,
    100,
]
DAYS = 28


def build():
    net = pp.create_empty_network(name="wellington")
    # Assumed: the site, its cable, a tie too small for the load, and the price of lost load.
    for bus, name in enumerate(("town", "plant")):
        pp.create_bus(net, 11, name=name, geodata=(2 * bus, 0), min_vm_pu=0.94, max_vm_pu=1.06)
    pp.create_line_from_parameters(net, 0, 1, 3, 0.64, 0.14, 0, 0.15, max_loading_percent=100)
    pp.create_ext_grid(net, 0, name="grid", min_p_mw=-0.15, max_p_mw=0.15, buy_price_per_mwh=150)
    pp.create_load(net, 0, 0.45, 0.1, name="town", shed_cost_per_mwh=1500)

    random, hours = np.random.default_rng(1102), 24 * DAYS
    price = np.tile(PRICE, DAYS) * np.repeat(random.uniform(0.8, 1.2, DAYS), 24)
    daylight = np.tile((np.arange(24) >= 6) & (np.arange(24) < 19), DAYS)  # published: none from hour 20 to hour 6
    columns = {
        "town.p_mw": np.tile(LOAD_KW, DAYS) / 1000 * random.normal(1, 0.01, hours),
        "grid.buy_price_per_mwh": price.round(1),
        "grid.sell_price_per_mwh": (0.6 * price).round(1),
        # Published: independent hourly draws of output, Weibull (c 0.6, k 3.5) and beta (a 1.5, b 4).
        "wind": (0.6 * random.weibull(3.5, hours)).clip(0, 1),
        "pv": random.beta(1.5, 4, hours) * daylight,
    }
    return net, pd.DataFrame(columns, pd.date_range("2026-03-02", periods=hours, freq="h", name="time")).round(4)


def scenarios(profiles):
    """Published: ten days of wind and ten of sun. Assumed: they are the first ten of the draws, and equally likely."""
    days = {name: profiles[name].to_numpy().reshape(DAYS, 24) for name in ("wind", "pv")}
    return pd.DataFrame({f"{name} {day}": days[name][day] for name in days for day in range(10)}, profiles.index[:24])


if __name__ == "__main__":
    net, profiles = build()
    pp.to_json(net, str(Path(__file__).with_name("net.json")))
    profiles.to_csv(Path(__file__).with_name("profiles.csv"))
    scenarios(profiles).to_csv(Path(__file__).with_name("scenarios.csv"))
