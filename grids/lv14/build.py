"""Writes net.json and profiles.csv. Each number is marked as published (Lei et al. 2019) or assumed.

Run it under the oldest supported pandapower, whose files all later versions read.
"""

from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd

# Published, Table 2. Bus: household kW, industry kW, power factor.
LOADS = {
    1: (0, 30, 0.9545), 2: (12, 32, 0.9487), 3: (24, 0, 0.9751), 4: (0, 40, 0.9751), 5: (20, 0, 0.9798),
    6: (30, 0, 0.9615), 7: (24, 48, 0.9740), 8: (0, 24, 0.9781), 9: (14, 0, 0.9417), 10: (18, 0, 0.9654),
    11: (17.6, 0, 0.9772), 12: (24, 0, 0.9487), 13: (20, 0, 0.9728), 14: (8, 0, 0.9790),
}  # fmt: skip
# Assumed: three radial feeders. Bus: upstream bus, metres, parallel cables, x, y.
LAYOUT = {
    2: (1, 40, 2, -2, -1), 3: (2, 40, 2, -2, -2), 4: (3, 40, 2, -2, -3),
    5: (1, 50, 2, 0, -1), 6: (5, 40, 2, 0, -2), 7: (6, 40, 1, 0, -3), 8: (7, 40, 1, 0, -4),
    9: (1, 50, 2, 2, -1), 10: (9, 40, 1, 2, -2), 11: (10, 40, 1, 3.5, -2.5), 12: (10, 40, 1, 2, -3),
    13: (12, 50, 1, 2, -4), 14: (13, 50, 1, 2, -5),
}  # fmt: skip
# Assumed: hourly shapes, as shares of each element's rating.
SHAPES = {
    "household": [42, 38, 36, 35, 36, 42, 55, 68, 66, 62, 64, 72, 74, 66, 62, 63, 70, 84, 96, 100, 95, 82, 65, 50],
    "industry": [45, 44, 44, 44, 45, 48, 56, 70, 88, 97, 100, 98, 88, 95, 98, 95, 86, 70, 58, 53, 50, 48, 46, 45],
    "wind": [52, 55, 57, 54, 50, 47, 44, 41, 38, 35, 33, 34, 36, 38, 41, 43, 46, 49, 52, 55, 56, 55, 53, 51],
    "pv": [0, 0, 0, 0, 0, 2, 10, 26, 45, 63, 78, 87, 90, 85, 73, 56, 36, 17, 4, 0, 0, 0, 0, 0],
}
# Published, Table 3, in yuan per MWh: hours, buy, sell.
TARIFF = [
    ((*range(10, 15), 18, 19, 20), 830, 650),
    ((7, 8, 9, 15, 16, 17, 21, 22), 490, 380),
    ((*range(7), 23), 170, 130),
]


def build_net():
    net = pp.create_empty_network(name="lv14")
    for bus in LOADS:
        place = LAYOUT[bus][3:] if bus in LAYOUT else (0, 0)
        # Assumed: the ±7 % band.
        pp.create_bus(net, 0.4, name=f"bus {bus}", index=bus, geodata=place, min_vm_pu=0.93, max_vm_pu=1.07)
    for bus, (upstream, metres, parallel, *_) in LAYOUT.items():
        # Published: 0.64 + j0.1 ohm/km. Assumed: no capacitance, 175 A for each cable.
        pp.create_line_from_parameters(
            net, upstream, bus, metres / 1000, 0.64, 0.1, 0, 0.175,
            name=f"{upstream}-{bus}", parallel=parallel, max_loading_percent=100,
        )  # fmt: skip
    # Published: the 100 kW tie. The prices here are the plain rate; the profiles hold the tariff.
    pp.create_ext_grid(net, 1, name="tie", min_p_mw=-0.1, max_p_mw=0.1, buy_price_per_mwh=490, sell_price_per_mwh=380)

    for bus, (household_kw, industry_kw, power_factor) in LOADS.items():
        for kind, kw, interruptible in (("household", household_kw, 0.3), ("industry", industry_kw, 0.2)):
            if kw:
                pp.create_load(
                    net, bus, kw / 1000, kw / 1000 * np.tan(np.arccos(power_factor)), name=f"{kind} {bus}", type=kind,
                    forecast_error=0.05, error_group=kind,  # published: one curve for each class
                    interruptible_share=interruptible, reserve_up_price_per_mwh=60,  # assumed
                )  # fmt: skip

    # Published, Table 1: limits, ramps, outage rates and maintenance. Assumed: sites, fuel curves, starts, Q limits.
    for name, bus, low, high, ramp, outage, maintenance, fuel, startup in (
        ("diesel", 12, 0.003, 0.06, 0.001, 0.008, 82.5, (2.0, 470, 1200), 3.0),
        ("microturbine", 7, 0.005, 0.08, 0.002, 0.005, 38.5, (1.5, 380, 900), 2.0),
    ):
        gen = pp.create_gen(
            net, bus, high / 2, name=name, controllable=True, min_p_mw=low, max_p_mw=high,
            min_q_mvar=-0.3 * high, max_q_mvar=0.6 * high, committable=True, startup_cost=startup,
            ramp_up_mw_per_min=ramp, ramp_down_mw_per_min=ramp, forced_outage_rate=outage,
        )  # fmt: skip
        pp.create_poly_cost(net, gen, "gen", fuel[1] + maintenance, cp0_eur=fuel[0], cp2_eur_per_mw2=fuel[2])

    # Published: ratings and forecast errors. Assumed: sites, curtailment, and its price as down reserve.
    for name, bus, rating, error in (("wind", 4, 0.2, 0.05), ("pv", 11, 0.1, 0.1)):
        pp.create_sgen(
            net, bus, rating, sn_mva=rating, name=name, type={"wind": "WP", "pv": "PV"}[name], controllable=True,
            min_p_mw=0, max_p_mw=rating, profile=name, forecast_error=error, reserve_down_price_per_mwh=20,
        )  # fmt: skip

    # Published: 200 kWh used from 20 to 80 % and starting at 50 %, ±40 kW, 6 kW/min, round trip 0.86, maintenance.
    # pandapower's soc_percent is a share of max_e_mwh, so 100 of 160 kWh is 62.5 %. Assumed: site, grid forming.
    pp.create_storage(
        net, 6, 0, max_e_mwh=0.16, min_e_mwh=0.04, soc_percent=62.5, sn_mva=0.05, name="battery", controllable=True,
        min_p_mw=-0.04, max_p_mw=0.04, ramp_up_mw_per_min=0.006, ramp_down_mw_per_min=0.006, grid_forming=True,
        efficiency_charge=0.86**0.5, efficiency_discharge=0.86**0.5, wear_cost_per_mwh=27.5,
    )  # fmt: skip
    return net


def build_profiles(net):
    columns = {f"{row.name}.p_mw": np.array(SHAPES[row.type]) / 100 * row.p_mw for row in net.load.itertuples()}
    columns |= {f"{row.name}.p_mw": np.array(SHAPES[row.name]) / 100 * row.p_mw for row in net.sgen.itertuples()}
    for column, position in (("buy", 1), ("sell", 2)):
        rates = {hour: period[position] for period in TARIFF for hour in period[0]}
        columns[f"tie.{column}_price_per_mwh"] = [rates[hour] for hour in range(24)]
    return pd.DataFrame(columns, pd.date_range("2026-06-01", periods=24, freq="h", name="time")).round(6)


if __name__ == "__main__":
    folder, net = Path(__file__).parent, build_net()
    pp.to_json(net, str(folder / "net.json"))
    build_profiles(net).to_csv(folder / "profiles.csv")
