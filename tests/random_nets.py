"""Random nets that draw on every element table and power flow option of pandapower."""

import contextlib

import numpy as np
import pandapower as pp
from nets import add, empty_net
from pandapower.control import ConstControl

OPTION_VALUES = {
    "ac": [False],
    "algorithm": ["nr", "iwamoto_nr", "fdbx"],
    "calculate_voltage_angles": [True, False],
    "check_connectivity": [False],
    "consider_line_temperature": [True],
    "copy_constraints_to_ppc": [True],
    "delta": [1e-6],
    "delta_q": [1e-9],
    "distributed_slack": [True],
    "enforce_p_lims": [True],
    "enforce_q_lims": [True],
    "init": ["dc", "auto"],
    "init_results": [False],
    "init_va_degree": ["dc"],
    "init_vm_pu": ["flat", 1.01],
    "lightsim2grid": [False],
    "max_iteration": [80],
    "mode": ["pf"],
    "neglect_open_switch_branches": [True],
    "numba": [False],
    "only_v_results": [False],
    "p_lim_default": [1e7],
    "permc_spec": ["NATURAL"],
    "q_lim_default": [1e9],
    "recycle": [None],
    "run_control": [True],
    "switch_rx_ratio": [0.5, 7],
    "tdpf": [False],
    "tdpf_delay_s": [60],
    "tdpf_update_r_theta": [False],
    "tolerance_mva": [1e-9],
    "trafo3w_losses": ["mv", "lv", "star"],
    "trafo_loading": ["power"],
    "trafo_model": ["pi"],
    "use_umfpack": [False],
    "v_debug": [True],
    "voltage_depend_loads": [False],
}


class Drawing:
    """A 110 kV grid and a ring of five 20 kV buses. Each method is named after the table that it adds to."""

    def __init__(self, seed):
        self.random, self.net = np.random.default_rng(seed), empty_net()
        self.tariffs = np.random.default_rng([seed, 1])  # its own stream, which leaves the networks as they are
        net, uniform = self.net, self.random.uniform
        first, *others = (7, 3, 11, 2, 20, 5) if seed % 3 == 0 else range(6)
        self.hv = pp.create_bus(net, 110, index=first)
        self.ring = [pp.create_bus(net, 20, index=k, min_vm_pu=0.94, max_vm_pu=1.06) for k in others]
        self.unheld = list(self.random.permutation(self.ring[1:]))
        add(net, "ext_grid", self.hv, cp1=50, vm_pu=uniform(0.99, 1.03), controllable=bool(self.random.random() < 0.3))
        pp.create_transformer_from_parameters(
            net, self.hv, self.ring[0], 25, 110, 20, 0.3, 11, 14, 0.07, shift_degree=self.pick([0, 0, 5])
        )
        for start, end in zip(self.ring, [*self.ring[1:], self.ring[0]], strict=True):
            self.line(start, end)
        for bus in self.ring[1:]:
            pp.create_load(net, bus, uniform(0.5, 2), uniform(0, 0.6), scaling=self.pick([1, 0.8]))
        add(net, "sgen", self.pick(self.ring), controllable=True, max_p_mw=3, cp1=uniform(20, 55), cp2=2, **self.q(1))

    def pick(self, values):
        return values[self.random.integers(len(values))]

    def q(self, mvar):
        return {"min_q_mvar": -mvar * self.random.uniform(0.5, 1), "max_q_mvar": mvar}

    def holder(self):
        """A bus whose voltage nothing holds yet, or else a new one."""
        return int(self.unheld.pop()) if self.unheld else self.bus()

    def bus(self):
        new = pp.create_bus(self.net, 20)
        self.line(self.pick(self.ring), new)
        return new

    def line(self, start=None, end=None):
        start, end = self.random.choice(self.ring, 2, replace=False) if start is None else (start, end)
        more = {"max_loading_percent": 100, "temperature_degree_celsius": 70.0, "alpha": 4e-3}
        length_km, parallel = self.random.uniform(1, 4), self.pick([1, 1, 2])
        return pp.create_line_from_parameters(
            self.net, start, end, length_km, 0.3, 0.35, 200, 0.2, parallel=parallel, **more
        )

    def load(self):
        z_p, i_p, z_q, i_q = self.random.uniform(0, 50, 4)
        shares = {
            "const_z_p_percent": z_p,
            "const_i_p_percent": i_p,
            "const_z_q_percent": z_q,
            "const_i_q_percent": i_q,
        }
        pp.create_load(self.net, self.pick(self.ring), 1.5, 0.5, **shares)

    def gen(self):
        fixed, limits = self.random.random() < 0.3, self.q(4) | {"min_p_mw": 0, "max_p_mw": 3}
        more = {"p_mw": 1, "controllable": False} if fixed else {"cp1": self.random.uniform(30, 60), "cp2": 1}
        add(self.net, "gen", self.holder(), vm_pu=1.0, slack=bool(self.random.random() < 0.15), **limits | more)

    def sgen(self):
        limits = self.q(self.pick([0.2, 1])) | {"max_p_mw": self.pick([0.5, 2])}
        pp.create_sgen(self.net, self.pick(self.ring), 1, 0.3, scaling=self.pick([1, 0.7]), **limits)

    def storage(self):
        add(
            self.net,
            "storage",
            self.pick(self.ring),
            max_e_mwh=2,
            soc_percent=50,
            min_p_mw=-1,
            max_p_mw=1,
            **self.q(0.5),
            self_discharge_percent_per_day=self.tariffs.choice([0, 20]),
            withdrawal_mw=self.tariffs.choice([0, 0.1]),
        )

    def ext_grid(self):
        add(self.net, "ext_grid", self.holder(), cp1=55, va_degree=self.random.uniform(-2, 0))

    def motor(self):
        pp.create_motor(self.net, self.pick(self.ring), 0.4, 0.85, 92, 80, scaling=0.9)

    def asymmetric_load(self):
        pp.create_asymmetric_load(self.net, self.pick(self.ring), 0.1, 0.2, 0.15, 0.05, 0, 0.02, scaling=0.8)

    def asymmetric_sgen(self):
        pp.create_asymmetric_sgen(self.net, self.pick(self.ring), 0.2, 0, 0.1, 0.03)

    def ward(self):
        pp.create_ward(self.net, self.pick(self.ring), 0.3, 0.1, 0.2, -0.1)

    def xward(self):
        pp.create_xward(self.net, self.pick(self.ring), 0.3, 0.1, 0.2, 0.1, 1, 8, 1.01)

    def shunt(self):
        pp.create_shunt(self.net, self.pick(self.ring), -0.4, 0.01, vn_kv=21, step=2, max_step=3)

    def switch(self):
        net, far = self.net, pp.create_bus(self.net, 20)
        pp.create_load(net, far, 1, 0.2, const_z_p_percent=self.pick([0, 0, 60]))
        add(net, "sgen", far, controllable=True, max_p_mw=1, cp1=70)
        pp.create_switch(net, self.pick(self.ring), far, "b", z_ohm=self.pick([0, 0.5]), in_ka=self.pick([0.02, 1]))
        pp.create_switch(net, self.ring[2], 2, "l", closed=bool(self.random.random() < 0.5), in_ka=0.15)
        pp.create_switch(net, self.ring[0], 0, "t", in_ka=0.6)

    def trafo(self):
        far = pp.create_bus(self.net, 0.4)
        index = pp.create_transformer(
            self.net, self.pick(self.ring), far, "0.63 MVA 20/0.4 kV", tap_pos=self.pick([-1, 2])
        )
        self.net.trafo.loc[index, "shift_degree"] = 0.0
        pp.create_load(self.net, far, 0.3, 0.1)

    def trafo3w(self):
        middle, low = pp.create_bus(self.net, 20), pp.create_bus(self.net, 10)
        pp.create_transformer3w(self.net, self.hv, middle, low, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
        pp.create_load(self.net, low, 3, 1)
        self.line(middle, self.pick(self.ring))

    def impedance(self):
        more = {"max_loading_percent": self.pick([np.nan, 100]), "rtf_pu": 0.011, "bf_pu": 0.002}
        pp.create_impedance(self.net, self.ring[0], self.ring[2], 0.01, 0.02, sn_mva=4, **more)

    def dcline(self):
        limits = {
            f"{side}_q_{end}_mvar": sign * 8 for side, sign in (("min", -1), ("max", 1)) for end in ("from", "to")
        }
        start, end = self.holder(), self.holder()
        pp.create_dcline(self.net, start, end, self.pick([1, -0.5]), 2, 0.01, 1.0, 1.0, **limits)
        if self.random.random() < 0.5:
            add(self.net, "gen", end, max_p_mw=1, cp1=30, **self.q(0.3))

    def svc(self):
        pp.create_svc(self.net, self.holder(), 20, -100, 1.0, 140, controllable=bool(self.random.random() < 0.7))

    def ssc(self):
        pp.create_ssc(self.net, self.holder(), 0.5, 8, 1.0, controllable=bool(self.random.random() < 0.7))

    def tcsc(self):
        """runpp finds its angle only from nearby, so it is set to the flow that it has anyway."""
        index = pp.create_tcsc(self.net, self.ring[0], self.ring[3], 2, -20, 0, 115, controllable=False)
        with contextlib.suppress(Exception):
            pp.runpp(self.net, numba=False)
            self.net.tcsc.loc[index, "set_p_to_mw"] = 0.8 * self.net.res_tcsc.p_to_mw[index]
            self.net.tcsc.loc[index, "controllable"] = bool(self.random.random() < 0.7)

    def bus_dc(self):
        return pp.create_bus_dc(self.net, 30)

    def converter(self, bus_dc, mode_dc, value_dc):
        mode_ac, value_ac = self.pick([("q_mvar", 0.2), ("vm_pu", 1.0)])
        modes = {"control_mode_ac": mode_ac, "control_value_ac": value_ac, "control_mode_dc": mode_dc}
        pp.create_vsc(self.net, self.holder(), bus_dc, 0.3, 5, 0.15, control_value_dc=value_dc, **modes)

    def line_dc(self):
        ends = self.bus_dc(), self.bus_dc()
        pp.create_line_dc_from_parameters(self.net, *ends, 10, 0.1, 1)
        return ends

    def vsc(self):
        near, far = self.line_dc()
        self.converter(near, "vm_pu", 1.0)
        self.converter(far, "p_mw", 0.8)

    def load_dc(self):
        near, far = self.line_dc()
        self.converter(near, "vm_pu", 1.0)
        pp.create_load_dc(self.net, far, 0.5)

    def source_dc(self):
        near, far = self.line_dc()
        self.converter(near, "p_mw", -0.5)
        pp.create_source_dc(self.net, far, 1.0)

    def vsc_stacked(self):
        plus, minus = self.line_dc(), self.line_dc()
        create = getattr(pp, "create_vsc_stacked", None) or pp.create_b2b_vsc
        for end, mode, value in ((0, "vm_pu", 1.0), (1, "p_mw", 0.3)):
            create(self.net, self.holder(), plus[end], minus[end], 0.3, 5, 0.15, 0, "q_mvar", 0.1, mode, value)

    def vsc_bipolar(self):
        create = getattr(pp, "create_vsc_bipolar", None) or pp.create_bi_vsc
        create(self.net, self.pick(self.ring), self.bus_dc(), self.bus_dc(), 0.3, 5, 0.15)

    def pwl_cost(self):
        add(self.net, "sgen", self.pick(self.ring), controllable=True, max_p_mw=2, pwl=[[0, 1, 20], [1, 2, 51]])

    def poly_cost(self):
        add(self.net, "load", self.pick(self.ring), controllable=True, max_p_mw=2, cp1=-60, cp2=-4)

    def measurement(self):
        pp.create_measurement(self.net, "v", "bus", 1.0, 0.01, self.hv)

    def group(self):
        pp.create_group(self.net, "line", [[0, 1]], name="feeder")

    def controller(self):
        ConstControl(self.net, "load", "p_mw", 0)


# Older names of two tables.
RENAMED = {"b2b_vsc": "vsc_stacked", "bi_vsc": "vsc_bipolar"}
DRAWN_TABLES = sorted(set(vars(Drawing)) & {RENAMED.get(table, table) for table in empty_net()})


def random_net(seed, tables=None, options=None):
    """With these tables and options, or else with a few of each."""
    drawing = Drawing(seed)
    for table in drawing.random.choice(DRAWN_TABLES, 5) if tables is None else tables:
        getattr(drawing, table)()
    keys = drawing.random.choice(list(OPTION_VALUES), 3) if options is None else options
    pp.set_user_pf_options(drawing.net, **{str(key): drawing.pick(OPTION_VALUES[key]) for key in keys})
    return drawing.net
