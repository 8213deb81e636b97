"""Writes net.json and profiles.csv, in yuan. Each number is marked as published (Zhang et al. 2018) or assumed."""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

# Assumed: the paper shows its day only as a figure. Renewables give 30 % of the energy, as in its main case.
LOAD_KW = [
    96,
    92,
    90,
    90,
    94,
    104,
    120,
    136,
    146,
    152,
    156,
    158,
    154,
    150,
    148,
    150,
    158,
    168,
    174,
    172,
    160,
    140,
    120,
    104,
]
WIND_KW = [37, 39, 38, 36, 33, 30, 26, 23, 21, 19, 19, 20, 21, 22, 24, 26, 28, 30, 32, 34, 36, 37, 38, 37]
PV_KW = [0, 0, 0, 0, 0, 1, 4, 10, 18, 25, 31, 35, 36, 33, 28, 21, 13, 6, 2, 0, 0, 0, 0, 0]
# Assumed, in the order that the paper's section 5.2 describes: cheap from 1 to 7 h and from 18 to 21 h, and dear from
# 10 to 14 h. Export earns less than import costs, as in its equations.
PRICE = [330] * 7 + [620] * 3 + [1050] * 4 + [620] * 4 + [450] * 3 + [620] * 2 + [330]
SELL_SHARE = 0.85
# Published, Table 1: kW from and to, maintenance per MWh. Assumed: fuel per MWh.
UNITS = {"microturbine": (10, 30, 42.2, 640), "fuel cell": (10, 30, 28.6, 560), "diesel": (20, 60, 85.9, 760)}


def build():
    net = pp.create_empty_network(name="info_gap")
    # Assumed: a star of short cables around the point of coupling, and the tie's limits.
    for bus, place in enumerate([(0, 0), (-2, -1), (0, -1.5), (2, -1)]):
        pp.create_bus(net, 0.4, name=f"bus {bus}", geodata=place, min_vm_pu=0.93, max_vm_pu=1.07)
        if bus:
            pp.create_line_from_parameters(net, 0, bus, 0.06, 0.16, 0.08, 0, 0.35, max_loading_percent=100)
    pp.create_ext_grid(net, 0, name="grid", min_p_mw=-0.15, max_p_mw=0.15, buy_price_per_mwh=620)
    # Assumed: the interruptible share, and all reserve prices, starts, reactive limits, and ramps of 10 % a minute.
    pp.create_load(net, 2, 0.174, 0.05, name="load", interruptible_share=0.15, reserve_up_price_per_mwh=200)
    for name, (low, high, maintenance, fuel) in UNITS.items():
        gen = pp.create_gen(
            net, 1, 0, name=name, controllable=True, committable=True, min_p_mw=low / 1000, max_p_mw=high / 1000,
            min_q_mvar=-high / 2000, max_q_mvar=high / 1600, startup_cost=2,
            ramp_up_mw_per_min=high / 10_000, ramp_down_mw_per_min=high / 10_000,
            reserve_up_price_per_mwh=80, reserve_down_price_per_mwh=40,
        )  # fmt: skip
        pp.create_poly_cost(net, gen, "gen", fuel + maintenance)
    # Published: ratings and maintenance. Assumed: the forecast error, which only ChanceReserve reads.
    for name, rating, maintenance in (("wind", 0.1, 29.7), ("pv", 0.05, 9.6)):
        sgen = pp.create_sgen(net, 3, rating, sn_mva=rating, name=name, profile=name, forecast_error=0.15)
        pp.create_poly_cost(net, sgen, "sgen", maintenance)
    # Published: 100 kWh used from 25 to 95 %, 50 kW. Assumed: 55 kWh at the start, efficiencies, wear.
    pp.create_storage(
        net, 3, 0, 0.095, min_e_mwh=0.025, soc_percent=100 * 55 / 95, name="battery", controllable=True,
        min_p_mw=-0.05, max_p_mw=0.05, efficiency_charge=0.95, efficiency_discharge=0.95, wear_cost_per_mwh=40,
        reserve_up_price_per_mwh=60, reserve_down_price_per_mwh=30, grid_forming=True,
    )  # fmt: skip
    columns = {
        f"{name}.p_mw": np.array(kw) / 1000 for name, kw in (("load", LOAD_KW), ("wind", WIND_KW), ("pv", PV_KW))
    }
    times = pd.date_range("2026-06-01", periods=24, freq="h", name="time")
    prices = {"grid.buy_price_per_mwh": PRICE, "grid.sell_price_per_mwh": SELL_SHARE * np.array(PRICE)}
    return net, pd.DataFrame(columns | prices, times)


if __name__ == "__main__":
    net, profiles = build()
    pp.to_json(net, str(Path(__file__).with_name("net.json")))
    profiles.to_csv(Path(__file__).with_name("profiles.csv"))
