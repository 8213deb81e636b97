"""Nets and profiles for the tests and benchmarks."""

import copy
import functools
import pickle

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd

from pp_reserve.adapters.nets import copied, empty_net

TABLES = ("ext_grid", "gen", "sgen", "storage", "load")


def built_once(build):
    """Each call gets a copy, which is several times as quick as pandapower's create functions."""
    nets = {}

    @functools.wraps(build)
    def copy_of(*arguments, **columns):
        if (key := pickle.dumps((arguments, columns))) not in nets:
            nets[key] = build(*arguments, **columns)
        return copied(nets[key])

    return copy_of


@built_once
def published(name, *arguments, **options):
    """One of pandapower's own nets."""
    return getattr(pn, name)(*arguments, **options)


def add(net, table, bus=0, cp0=0, cp1=None, cp2=0, pwl=None, **columns):
    """One element with its cost row."""
    defaults = {"ext_grid": {}, "storage": {"p_mw": 0, "controllable": True}}.get(table, {"p_mw": 0})
    index = getattr(pp, f"create_{table}")(net, bus, **defaults | columns)
    if pwl is not None:
        pp.create_pwl_cost(net, index, table, pwl)
    elif cp1 is not None:
        pp.create_poly_cost(net, index, table, cp1, cp0_eur=cp0, cp2_eur_per_mw2=cp2)
    return index


@built_once
def one_bus(**rows):
    """one_bus(load={...}, gen=[{...}, {...}])"""
    net = empty_net()
    pp.create_bus(net, 20)
    for table in TABLES:
        given = rows.get(table, [])
        for row in [given] if isinstance(given, dict) else given:
            add(net, table, **row)
    return net


@built_once
def feeder(load_mw, price=50, max_i_ka=1.0, **bus_limits):
    """20 kV, two buses, one line of 4 + j4 ohm, the load at the far end. With price=None there is no ext_grid."""
    net = empty_net()
    pp.create_bus(net, 20)
    pp.create_bus(net, 20, **bus_limits)
    pp.create_line_from_parameters(net, 0, 1, 1, 4, 4, 0, max_i_ka, max_loading_percent=100)
    if price is not None:
        add(net, "ext_grid", cp1=price)
    pp.create_load(net, 1, load_mw)
    return net


def series(step="1h", start="2026-06-01", tz=None, **columns):
    """series(load_0_p_mw=[...], ext_grid_0_buy_price_per_mwh=[...]) as a wide DataFrame."""
    wide = {}
    for name, values in columns.items():
        words = name.split("_")
        k = next(k for k, word in enumerate(words) if word.isdigit())
        wide[f"{'_'.join(words[:k])}.{words[k]}.{'_'.join(words[k + 1 :])}"] = np.array(values, dtype=float)
    frame = pd.DataFrame(wide)
    return frame.set_axis(pd.date_range(start, periods=len(frame), freq=step, tz=tz))


def case33bw_with_units():
    """Three units, each dearer than the grid, so that only the voltage limit makes them run."""
    net = published("case33bw")
    net.bus.loc[1:, "min_vm_pu"] = 0.96
    for bus, price in ((17, 30), (24, 28), (32, 35)):
        add(
            net,
            "sgen",
            bus,
            cp1=price,
            cp2=4,
            controllable=True,
            min_p_mw=0,
            max_p_mw=1.5,
            min_q_mvar=-0.3,
            max_q_mvar=0.3,
        )
    return net


def day_prices(times, low=20.0):
    hour = np.asarray(times.hour)
    return pd.Series(
        low + 45 + 30 * np.cos((hour - 19) / 12 * 2 * np.pi) + 15 * np.cos((hour - 22) / 24 * 2 * np.pi), times
    )


def shaped_day(net, steps=96):
    """A day of load, sun and prices for a net that comes without profiles."""
    times = pd.date_range("2026-06-01", periods=steps, freq=pd.Timedelta(days=1) / steps)
    hour = np.arange(steps) * 24 / steps
    shapes = {
        "load": 0.7 + 0.25 * np.sin((hour - 10) / 24 * 2 * np.pi),
        "sgen": np.sin((hour - 6) / 12 * np.pi).clip(0),
    }
    profiles = {
        (table, "p_mw"): pd.DataFrame(np.outer(shape, net[table].p_mw), times, net[table].index)
        for table, shape in shapes.items()
    }
    profiles["ext_grid", "buy_price_per_mwh"] = pd.DataFrame(dict.fromkeys(net.ext_grid.index, day_prices(times)))
    return profiles


@functools.cache
def _simbench(code):
    import simbench

    net = simbench.get_simbench_net(code)
    return net, simbench.get_absolute_values(net, profiles_instead_of_study_cases=True)


def simbench_day(code, day=170, steps=96, batteries=True):
    """A summer day with prices. With `batteries`, they can charge, start half full and are scheduled."""
    net, year = _simbench(code)
    net = copy.deepcopy(net)
    times = pd.date_range("2016-01-01", periods=steps, freq="15min") + pd.Timedelta(days=day)
    profiles = {key: frame.iloc[96 * day : 96 * day + steps].set_axis(times) for key, frame in year.items()}
    profiles["ext_grid", "buy_price_per_mwh"] = pd.DataFrame(dict.fromkeys(net.ext_grid.index, day_prices(times)))
    if batteries:
        net.storage = net.storage.assign(max_p_mw=net.storage.sn_mva, soc_percent=50.0, controllable=True)
        del profiles["storage", "p_mw"]
    return net, profiles


def equipped_simbench_day(code, day, diesel=1.0, steps=96):
    """As a microgrid: a forming battery and two diesels at the busbar, sized by the day's peak load."""
    net, profiles = simbench_day(code, day, steps)
    net.pop("profiles")
    net.sgen = net.sgen.assign(controllable=True, forecast_error=0.1)
    net.load["forecast_error"] = 0.05
    peak_mw, bus = profiles["load", "p_mw"].sum(axis=1).max(), net.trafo.lv_bus.iloc[0]
    store = {"min_p_mw": -1, "max_p_mw": 1, "sn_mva": 1.2, "max_e_mwh": 2}
    add(
        net,
        "storage",
        bus,
        soc_percent=60,
        efficiency_percent=0.95,
        grid_forming=True,
        **{name: share * peak_mw for name, share in store.items()},
    )
    unit = {"min_p_mw": 0.12, "max_p_mw": 0.6, "min_q_mvar": -0.45, "max_q_mvar": 0.45, "sn_mva": 0.75}
    for price in (250, 270) if diesel else ():
        sized = {name: share * peak_mw * diesel for name, share in unit.items()}
        add(
            net,
            "gen",
            bus,
            10 * peak_mw,
            price,
            vm_pu=1.025,
            committable=True,
            startup_cost=20 * peak_mw,
            min_up_h=1,
            **sized,
        )
    return net, profiles


def gas_feeder(diameter_mm):
    """A 50 mbar regulator, 500 m of pipe, and a house at its end. Needs pandapipes."""
    import pandapipes

    net = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(net, 2, 0.05, 283.15)
    pandapipes.create_ext_grid(net, 0, 0.05, 283.15)
    pandapipes.create_pipe_from_parameters(net, 0, 1, 0.5, inner_diameter_mm=diameter_mm, k_mm=0.1)
    pandapipes.create_sink(net, 1, 0.002)
    return net
