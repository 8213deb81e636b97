"""Writes net.json and profiles.csv, in dollars. Each number is marked as published (Kim et al. 2019) or assumed."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

# Published, Table 1: price, MW from and to, ramp in MW per 5 minutes, minimum up and down hours.
UNITS = [(27.7, 1, 5, 0.208, 3), (39.1, 1, 5, 0.208, 3), (61.3, 0.8, 3, 0.25, 1), (65.6, 0.8, 3, 0.25, 1)]
# Published, Table 2.
PRICE = [
    15.03, 10.97, 13.51, 15.36, 18.51, 21.8, 17.3, 22.83, 21.84, 27.09, 37.06, 68.95,
    65.79, 66.57, 65.44, 79.79, 115.45, 110.28, 96.05, 90.53, 77.38, 70.95, 59.42, 56.68,
]  # fmt: skip
# Assumed: a residential day within the published range of 8 to 16 MW.
LOAD_MW = [
    8.8,
    8.5,
    8.4,
    8.6,
    8.9,
    9.2,
    10,
    10.8,
    11.3,
    11.8,
    12.1,
    12.4,
    13.6,
    15,
    15.4,
    15.7,
    16,
    16,
    15.6,
    15.3,
    14,
    12.8,
    10.2,
    9.3,
    8.8,
]


def cloudy_day(hours):
    """Assumed: a clear-sky arch under seeded clouds that drift in and out. The 13 MW rating is published."""
    random, cover, clouds = np.random.default_rng(30), 0.0, []
    for _ in hours:
        cover = 0.9 * cover + 0.44 * random.standard_normal()
        clouds.append(cover)
    return (
        13 * 0.8 * np.sin((hours - 5) / 14.5 * np.pi).clip(0) * (0.3 + 0.7 / (1 + np.exp(1.8 * np.array(clouds) - 0.5)))
    )


def build():
    net = pp.create_empty_network(name="variability")
    pp.create_bus(net, 22.9, name="microgrid", geodata=(0, 0))  # the paper has no network
    pp.create_ext_grid(net, 0, name="grid", min_p_mw=-5, max_p_mw=5, buy_price_per_mwh=50)  # published: 5 MW
    for number, (price, low, high, ramp, hours) in enumerate(UNITS, 1):
        gen = pp.create_gen(
            net, 0, low, name=f"G{number}", controllable=True, committable=True, min_p_mw=low, max_p_mw=high,
            ramp_up_mw_per_min=ramp / 5, ramp_down_mw_per_min=ramp / 5, min_up_h=hours, min_down_h=hours,
        )  # fmt: skip
        pp.create_poly_cost(net, gen, "gen", price)
    pp.create_load(net, 0, 16, name="load")
    pp.create_sgen(net, 0, 13, sn_mva=13, name="pv", type="PV", profile="pv")
    hours = np.arange(288) / 12
    columns = {
        "load.p_mw": np.interp(hours, range(25), LOAD_MW),
        "pv.p_mw": cloudy_day(hours),
        "grid.buy_price_per_mwh": np.repeat(PRICE, 12),
    }
    return net, pd.DataFrame(columns, pd.date_range("2026-06-30", periods=288, freq="5min", name="time")).round(3)


if __name__ == "__main__":
    net, profiles = build()
    pp.to_json(net, str(Path(__file__).with_name("net.json")))
    profiles.to_csv(Path(__file__).with_name("profiles.csv"))
