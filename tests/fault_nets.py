"""Small nets with fuses, relays and motors. Their data are assumed, but for pandapower's cable and fuse types."""

import json

import pandapower as pp
import pandas as pd
from nets import add
from pandapower.protection.protection_devices.fuse import Fuse
from pandapower.protection.protection_devices.ocrelay import OCRelay

from pp_reserve.adapters.nets import empty_net

# In ohm/km, ohm/km and kA.
CABLE, MAIN, MV_CABLE = (0.642, 0.083, 0.142), (0.208, 0.080, 0.270), (0.161, 0.117, 0.362)


def site(*vn_kv):
    net, mva = empty_net(), 10 if vn_kv[0] < 1 else 200
    for bus, kv in enumerate(vn_kv):
        pp.create_bus(net, kv, min_vm_pu=0.9, max_vm_pu=1.1)
        net.bus.at[bus, "geo"] = json.dumps({"coordinates": [bus, 0], "type": "Point"})  # OCRelay needs it
    both = {
        f"{name}_{case}": value for name, value in (("rx", 0.1), ("x0x", 1), ("r0x0", 0.1)) for case in ("min", "max")
    }
    add(net, "ext_grid", s_sc_max_mva=mva, s_sc_min_mva=mva, buy_price_per_mwh=50.0, **both)
    return net


def fuse(net, bus, element, kind, amperes, **columns):
    switch = pp.create_switch(net, bus, element, kind)
    return Fuse(net, switch, f"Siemens NH-{1 + (amperes > 160)}-{amperes}", **columns)


def line(net, start, end, km, cable=CABLE, amperes=None):
    r, x, ka = cable
    zero = {"r0_ohm_per_km": 4 * r, "x0_ohm_per_km": 4 * x, "c0_nf_per_km": 0}
    index = pp.create_line_from_parameters(net, start, end, km, r, x, 0, ka, endtemp_degree=80, **zero)
    if amperes:
        fuse(net, start, index, "l", amperes)
    return index


def genset(net, bus, mva, **columns):
    kv = net.bus.vn_kv[bus]
    limits = {"min_p_mw": 0, "max_p_mw": 0.8 * mva, "min_q_mvar": -0.3 * mva, "max_q_mvar": 0.6 * mva, "cp1": 200}
    machine = {"vn_kv": kv, "cos_phi": 0.8, "xdss_pu": 0.12, "rdss_ohm": 0.018 * kv**2 / mva, "controllable": True}
    fault = {"xds_pu": 0.25, "k": 3.0, "fault_time_s": 10.0, "earthed": True}
    return add(net, "gen", bus, sn_mva=mva, grid_forming=True, **limits | machine | fault | columns)


def battery(net, bus, mva, **columns):
    limits = {"max_e_mwh": 2 * mva, "soc_percent": 50, "min_p_mw": -mva, "max_p_mw": mva}
    fault = {"xds_pu": 0.1, "k": 1.2, "fault_time_s": 2.0, "earthed": True}
    return add(net, "storage", bus, sn_mva=mva, grid_forming=True, **limits | fault | columns)


def transformer(net, hv, lv, mva, **columns):
    zero = {"vk0_percent": 4, "vkr0_percent": 1.2, "mag0_percent": 1e6, "mag0_rx": 0, "si0_hv_partial": 0.5}
    own = {"shift_degree": 150, "vector_group": "Dyn"} | zero | columns
    return pp.create_transformer_from_parameters(net, hv, lv, mva, 20, 0.4, 1.2, 4, 0, 0, **own)


def motor(net, bus, kw, **columns):
    rated = {"lrc_pu": 7, "vn_kv": 0.4, "rx": 0.42, "cos_phi_n": 0.85, "efficiency_n_percent": 90}
    return pp.create_motor(net, bus, kw / 1e3, 0.85, 90, **rated | columns)


def relay(net, switch, kind="DTOC", pickup_ka=0.4, t_g=0.5):
    """pandapower takes the settings by the switch's position, and reads I_gg from the column I_g."""
    rows = {"switch_id": net.switch.index}
    times = {"t_gg": 0.07, "t_g": t_g} if kind == "DTOC" else {"tms": 0.1, "t_grade": 0.0}
    pickup = pd.DataFrame(rows | dict.fromkeys(("I_gg", "I_g", "I_s"), pickup_ka))
    found = OCRelay(net, switch, kind, pd.DataFrame(rows | times), pickup_current_manual=pickup, overwrite=False)
    found.I_gg = 2.0
    return found


def two_gensets(amperes=100, **columns):
    """Each gives 433 A. A 100 A fuse takes 19 s with one of them, and about a second with both."""
    net = site(0.4, 0.4)
    for name in ("diesel 1", "diesel 2"):
        genset(net, 0, 0.1, **{"name": name, "committable": True, "cp0": 1 + len(net.gen)} | columns)
    line(net, 0, 1, 0.02)
    fuse(net, 0, 0, "l", amperes, name="F3")
    pp.create_load(net, 1, 0.03)
    return net


def protected(net):
    """A hospital with typical data, its 20 kV ring earthed at the diesels, and a relay before each building."""
    net.bus["geo"] = [json.dumps({"coordinates": [bus, 0], "type": "Point"}) for bus in range(len(net.bus))]
    net.ext_grid[["s_sc_max_mva", "s_sc_min_mva", "rx_max", "rx_min", "x0x_min", "r0x0_min"]] = (
        250,
        150,
        0.1,
        0.1,
        1,
        0.1,
    )
    net.line[["r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km", "endtemp_degree"]] = 1.2, 0.5, 200.0, 80.0
    net.trafo[["vk0_percent", "vkr0_percent", "mag0_percent", "mag0_rx", "si0_hv_partial"]] = 6.0, 1.0, 1e6, 0.0, 0.5
    steps_up = net.trafo["lv_bus"].isin(net.gen["bus"][net.gen["grid_forming"].astype(bool)])
    net.trafo["vector_group"], net.trafo["shift_degree"] = steps_up.map({True: "YNd", False: "Dyn"}), 150.0
    net.gen[["vn_kv", "xdss_pu", "rdss_ohm", "cos_phi", "typical_faults"]] = 0.4, 0.12, 0.003, 0.8, "pmg genset"
    net.sgen["k"] = 1.2
    net.motor[["lrc_pu", "rx", "vn_kv", "cos_phi_n", "efficiency_n_percent"]] = 6.5, 0.42, 0.4, 0.86, 94.0
    net.motor["typical_start"] = "star-delta"
    for index, bus in net.trafo["hv_bus"][~steps_up].items():
        relay(net, pp.create_switch(net, bus, index, "t"), pickup_ka=0.035, t_g=0.3)
    return net
