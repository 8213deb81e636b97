"""Low-voltage nets with zero-sequence data, and runpp_3ph as their reference."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pandas as pd
from nets import add, empty_net

GRID = {"s_sc_max_mva": 20.0, "rx_max": 0.2, "x0x_max": 1.5, "r0x0_max": 0.3}
TRAFO = {"vk0_percent": 3.5, "vkr0_percent": 1.1, "mag0_percent": 400.0, "mag0_rx": 0.2, "si0_hv_partial": 0.8}
VOLTS = 400 / np.sqrt(3)


def add_line(net, start, end, km=0.1, max_i_ka=0.1, r=0.4, x=0.08, r0=1.6, x0=0.3, c_nf=0.0, **more):
    zero = {"r0_ohm_per_km": r0, "x0_ohm_per_km": x0, "c0_nf_per_km": c_nf / 2}
    return pp.create_line_from_parameters(net, start, end, km, r, x, c_nf, max_i_ka, **zero, **more)


def add_trafo(net, hv, lv, vector_group="Dyn", shift_degree=150, pfe_kw=0.0, **more):
    taps = {"tap_neutral": 0, "tap_step_percent": 2.5, "tap_side": "hv", "tap_pos": 0, "tap_changer_type": "Ratio"}
    given = TRAFO | taps | {"vector_group": vector_group} | more
    return pp.create_transformer_from_parameters(
        net, hv, lv, 0.25, 20, 0.4, 1.2, 4, pfe_kw, 0.6 * pfe_kw, shift_degree, **given
    )


def street(p_a_mw=0.03, gen=None, **line):
    """A stiff 400 V grid, one line, and a house on phase a. `gen` stands beside the grid."""
    net = empty_net()
    pp.create_buses(net, 2, 0.4)
    add(net, "ext_grid", cp1=50, **GRID | {"s_sc_max_mva": 1e7})
    add_line(net, 0, 1, **line)
    pp.create_asymmetric_load(net, 1, p_a_mw=p_a_mw)
    if gen is not None:
        add(net, "gen", **{"cp1": 90, "min_p_mw": 0, "max_p_mw": 0.2, "sn_mva": 0.2} | gen)
    return net


def substation(**trafo):
    """A stiff 20 kV grid, a transformer, and a house on phase a of its busbar."""
    net = empty_net()
    pp.create_buses(net, 2, [20, 0.4])
    add(net, "ext_grid", cp1=50, **GRID | {"s_sc_max_mva": 1e7})
    add_trafo(net, 0, 1, **trafo)
    pp.create_asymmetric_load(net, 1, p_a_mw=0.02)
    return net


def by_hand(p_mw, z1_ohm, z0_ohm):
    """Volts and amperes of a load between one phase and the neutral, behind these impedances."""
    loop_ohm, volts = (2 * z1_ohm + z0_ohm) / 3, VOLTS
    for _ in range(100):
        volts = VOLTS - loop_ohm * np.conj(1e6 * p_mw / volts)
    return abs(volts), 1e6 * p_mw / abs(volts)


def european_feeder(steps=1):
    """With several steps, each house draws a random share of its peak."""
    net = pn.ieee_european_lv_asymmetric("on_peak_566")
    net.ext_grid["buy_price_per_mwh"] = 100.0
    houses, times = net.asymmetric_load, pd.date_range("2026-01-01", periods=steps, freq="15min")
    shares = np.random.default_rng(0).uniform(0.3, 1, (steps, len(houses)))
    columns = [column for column in houses if column[:2] in ("p_", "q_")] * (steps > 1)
    frames = {name: pd.DataFrame(shares * houses[name].to_numpy(float), times, houses.index) for name in columns}
    return net, {("asymmetric_load", name): frame for name, frame in frames.items()} or None


def runpp_3ph(plan, net, time):
    """Of one step. What runpp_3ph would leave out becomes a load with the power that runpp gives it."""
    net = copy.deepcopy(net)
    plan.apply(net, time)
    pp.runpp(net, numba=False)
    for table, sign in (("gen", -1), ("storage", 1), ("motor", 1), ("ward", 1)):
        for index, row in net[f"res_{table}"].iterrows():
            pp.create_load(net, net[table].bus[index], sign * row.p_mw, sign * row.q_mvar)
        net[table] = net[table].iloc[:0]
    for table in ("load", "sgen"):
        net[table]["type"] = net[table]["type"].where(net[table]["type"] == "delta", "wye")
    return solved_3ph(net)


def solved_3ph(net):
    if pp.__version__.startswith("3.3") and len(net.trafo):
        net.trafo["mag0_percent"] /= 100  # it reads the column as a plain ratio
    pp.runpp_3ph(net, numba=False, max_iteration=100)
    return net


def assert_agrees(phases, time, solved, pu=2e-6, percent=5e-3):
    for phase in "abc":
        np.testing.assert_allclose(phases.vm_pu[phase].loc[time], solved.res_bus_3ph[f"vm_{phase}_pu"], atol=pu, rtol=0)
        for table in ("line", "trafo"):
            if len(solved[table]):
                found = phases.loading_percent[phase].loc[time, [f"{table}.{index}" for index in solved[table].index]]
                wanted = solved[f"res_{table}_3ph"][f"loading_{phase}_percent"].fillna(0)
                np.testing.assert_allclose(found, wanted, atol=percent, rtol=0)
    unbalance = solved.res_bus_3ph["unbalance_percent"].max()
    np.testing.assert_allclose(phases.steps.at[time, "unbalance_percent"], unbalance, atol=100 * pu)
