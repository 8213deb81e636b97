"""Writes gas.json and gas_demand.csv: a low-pressure gas feeder for lv14's microturbine. Every number is assumed."""

from pathlib import Path

import pandapipes
import pandas as pd

HEATING_G_PER_S = [2, 2, 2, 2, 2, 4, 6, 6, 4, 3, 3, 3, 3, 3, 3, 3, 4, 6, 6, 6, 6, 4, 3, 2]


def build():
    net = pandapipes.create_empty_network(name="lv14_gas", fluid="hgas")
    for junction, name in enumerate(("regulator", "houses", "microturbine")):
        pandapipes.create_junction(net, 0.05, 283.15, name=name, geodata=(junction, 0))
    pandapipes.create_ext_grid(net, 0, 0.05, 283.15)
    pandapipes.create_pipe_from_parameters(net, 0, 1, 0.5, inner_diameter_mm=55, k_mm=0.1)
    pandapipes.create_pipe_from_parameters(net, 1, 2, 0.3, inner_diameter_mm=40, k_mm=0.1)
    pandapipes.create_sink(net, 1, 0.004, name="houses")
    times = pd.date_range("2026-06-01", periods=24, freq="h", name="time")
    return net, pd.DataFrame({"sink.0.mdot_kg_per_s": HEATING_G_PER_S}, times) / 1000


if __name__ == "__main__":
    net, demand = build()
    pandapipes.to_json(net, str(Path(__file__).with_name("gas.json")))
    demand.to_csv(Path(__file__).with_name("gas_demand.csv"))
