"""Writes net.json and profiles.csv: a microgrid with the kinds of units in Sefidgar-Dezfouli et al. (2019).

The paper prints none of its input data, so every number here is assumed. Prices are in dollars.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

LOAD_KW = [
    88,
    84,
    82,
    82,
    85,
    94,
    108,
    122,
    132,
    138,
    142,
    144,
    143,
    142,
    141,
    143,
    148,
    155,
    160,
    158,
    148,
    130,
    112,
    97,
]
WIND_KW = [34, 36, 35, 32, 30, 27, 24, 21, 19, 18, 19, 21, 23, 24, 26, 27, 29, 31, 33, 35, 37, 38, 37, 35]
PV_KW = [0, 0, 0, 0, 0, 1, 5, 13, 23, 32, 39, 44, 45, 42, 36, 28, 18, 8, 2, 0, 0, 0, 0, 0]
PRICE = [52, 48, 45, 45, 48, 58, 76, 98, 112, 124, 138, 150, 148, 140, 134, 136, 150, 172, 186, 176, 150, 112, 80, 62]
# Name: bus, kW from and to, cost per hour on, per MWh and per start, ramp in kW/min.
UNITS = {
    "diesel": (1, 15, 60, 1.0, 82, 1.5, 6),
    "microturbine": (2, 8, 40, 0.7, 104, 1.0, 4),
    "fuel cell": (3, 8, 40, 0.6, 122, 1.2, 3),
}


def build():
    net = pp.create_empty_network(name="decc")
    for bus, place in enumerate([(0, 0), (-2, -1), (0, -1), (2, -1), (-2, -2), (2, -2)]):
        pp.create_bus(net, 0.48, name=f"bus {bus}", geodata=place, min_vm_pu=0.95, max_vm_pu=1.05)
    for start, end in ((0, 1), (0, 2), (0, 3), (1, 4), (3, 5)):
        pp.create_line_from_parameters(net, start, end, 0.08, 0.21, 0.08, 0, 0.27, max_loading_percent=100)
    pp.create_ext_grid(net, 0, name="grid", min_p_mw=-0.2, max_p_mw=0.2, buy_price_per_mwh=100)
    for name, (bus, low, high, hourly, energy, start, ramp) in UNITS.items():
        gen = pp.create_gen(
            net, bus, 0, name=name, controllable=True, committable=True, min_p_mw=low / 1000, max_p_mw=high / 1000,
            min_q_mvar=-high / 2000, max_q_mvar=high / 1600, startup_cost=start, min_up_h=2, min_down_h=1,
            ramp_up_mw_per_min=ramp / 1000, ramp_down_mw_per_min=ramp / 1000, forced_outage_rate=0.01,
            reserve_up_price_per_mwh=energy / 5, reserve_down_price_per_mwh=energy / 10,
        )  # fmt: skip
        pp.create_poly_cost(net, gen, "gen", energy, cp0_eur=hourly)
    pp.create_storage(
        net, 2, 0, 0.1, min_e_mwh=0.025, soc_percent=60, sn_mva=0.06, name="battery", controllable=True,
        min_p_mw=-0.05, max_p_mw=0.05, efficiency_charge=0.95, efficiency_discharge=0.95, wear_cost_per_mwh=15,
        reserve_up_price_per_mwh=22, reserve_down_price_per_mwh=11, grid_forming=True,
    )  # fmt: skip
    pp.create_sgen(net, 4, 0.06, name="wind", type="WP", profile="wind", forecast_error=0.12)
    pp.create_sgen(net, 5, 0.05, name="pv", type="PV", profile="pv", forecast_error=0.1)
    columns = {
        "wind.p_mw": np.array(WIND_KW) / 1000,
        "pv.p_mw": np.array(PV_KW) / 1000,
        "grid.buy_price_per_mwh": PRICE,
    }
    for name, bus, share in (("west", 4, 0.55), ("east", 5, 0.45)):
        pp.create_load(net, bus, 0.16 * share, 0.05 * share, name=name, forecast_error=0.03)
        columns[f"{name}.p_mw"] = share * np.array(LOAD_KW) / 1000
    return net, pd.DataFrame(columns, pd.date_range("2026-06-01", periods=24, freq="h", name="time")).round(6)


if __name__ == "__main__":
    net, profiles = build()
    pp.to_json(net, str(Path(__file__).with_name("net.json")))
    profiles.to_csv(Path(__file__).with_name("profiles.csv"))
