"""A MATPOWER file's AC optimal power flow, stated apart from the reader and from pandapower.

It takes polynomial costs. x holds the buses' voltages and angles, and the running gens' P and Q, all in p.u.
"""

import copy

import numpy as np
import pandas as pd
from matpowercaseframes import CaseFrames
from scipy.optimize import minimize


class Case:
    def __init__(self, path):
        case = CaseFrames(str(path))
        self.base_mva, self.bus, runs = case.baseMVA, case.bus, (case.gen.GEN_STATUS > 0).to_numpy()
        self.gen, self.branch = case.gen[runs], case.branch[case.branch.BR_STATUS > 0]
        self.costs = [row[4 : 4 + int(row[3])] for row in case.gencost.to_numpy()[runs]]
        place = pd.Index(case.bus.BUS_I).get_indexer
        self.start, self.end, self.gen_bus = map(place, (self.branch.F_BUS, self.branch.T_BUS, self.gen.GEN_BUS))
        bus, gen, turn = self.bus, self.gen, np.where(self.bus.BUS_TYPE == 3, 0, np.inf)
        self.lower = np.concatenate([bus.VMIN, -turn, gen.PMIN / self.base_mva, gen.QMIN / self.base_mva])
        self.upper = np.concatenate([bus.VMAX, turn, gen.PMAX / self.base_mva, gen.QMAX / self.base_mva])
        self.is_load = ((gen.PMIN < 0) & (gen.PMAX == 0) & (gen.QMIN * gen.QMAX == 0)).to_numpy()
        self.flat = np.concatenate([np.ones(len(bus)), np.zeros(len(bus) + 2 * len(gen))]).clip(self.lower, self.upper)

    def parts(self, x):
        buses, gens = len(self.bus), len(self.gen)
        return x[:buses], x[buses : 2 * buses], x[2 * buses : 2 * buses + gens], x[2 * buses + gens :]

    def cost(self, x):
        p_mw = self.base_mva * self.parts(x)[2]
        return sum(c * p_mw[gen] ** n for gen, row in enumerate(self.costs) for n, c in enumerate(row[::-1]))

    def rows(self, x):
        """Those that must be 0, and those that must be 0 or less. x may be numbers or symbols."""
        (vm, va, p, q), branch, buses = self.parts(x), self.branch, np.arange(len(self.bus))[:, None]
        series, rate = 1 / (branch.BR_R + 1j * branch.BR_X).to_numpy(), branch.RATE_A.to_numpy() / self.base_mva
        g, b, charging, tap = series.real, series.imag, branch.BR_B.to_numpy() / 2, branch.TAP.replace(0, 1).to_numpy()
        pd_, qd, gs, bs = self.bus[["PD", "QD", "GS", "BS"]].to_numpy().T / self.base_mva
        at_bus = 1.0 * (buses == self.gen_bus)
        p_left, q_left = at_bus @ p - pd_ - gs * vm**2, at_bus @ q - qd + bs * vm**2
        across, inner, outer = va[self.start] - va[self.end], vm[self.start] / tap, vm[self.end]
        angle = across - np.radians(branch.SHIFT.to_numpy())
        limits = [np.radians(branch.ANGMIN.to_numpy()) - across, across - np.radians(branch.ANGMAX.to_numpy())]
        for bus, own, sin in ((self.start, inner, np.sin(angle)), (self.end, outer, -np.sin(angle))):
            p_in = g * own**2 - inner * outer * (g * np.cos(angle) + b * sin)
            q_in = -(b + charging) * own**2 - inner * outer * (g * sin - b * np.cos(angle))
            p_left, q_left = p_left - (1.0 * (buses == bus)) @ p_in, q_left - (1.0 * (buses == bus)) @ q_in
            limits.append(((p_in**2 + q_in**2) / rate**2 - 1) / 2)
        # A dispatchable load keeps its power factor.
        loads, ratio = np.flatnonzero(self.is_load), (self.gen.QMIN + self.gen.QMAX) / self.gen.PMIN
        return [p_left, q_left, q[loads] - ratio.to_numpy()[loads] * p[loads]], limits

    def excess(self, x):
        """The most by which anything is missed: in p.u., radians, or as a share of RATE_A."""
        balances, limits = map(np.concatenate, self.rows(x))
        return max(abs(balances).max(), limits.max(), (self.lower - x).max(), (x - self.upper).max())

    def by_slsqp(self):
        """For a few buses."""
        rows = [
            {"type": "eq", "fun": lambda x: np.concatenate(self.rows(x)[0])},
            {"type": "ineq", "fun": lambda x: -np.concatenate(self.rows(x)[1])},
        ]
        bounds = list(zip(self.lower, self.upper, strict=True))
        found = minimize(lambda x: self.cost(x) / 1e3, self.flat, bounds=bounds, constraints=rows, tol=1e-9)
        assert found.success, found.message
        return found.x

    def by_ipopt(self):
        import casadi

        x = casadi.SX.sym("x", len(self.flat))
        balances, limits = (casadi.vertcat(*rows) for rows in self.rows(x))
        problem = {"x": x, "f": self.cost(x), "g": casadi.vertcat(balances, limits)}
        options = {"print_level": 0, "sb": "yes", "bound_relax_factor": 0, "tol": 1e-7, "constr_viol_tol": 1e-8}
        solver = casadi.nlpsol("opf", "ipopt", problem, {"print_time": False, "ipopt": options})
        low = np.repeat([0, -np.inf], [balances.numel(), limits.numel()])
        found = solver(x0=self.flat, lbx=self.lower, ubx=self.upper, lbg=low, ubg=0)
        assert solver.stats()["success"], solver.stats()["return_status"]
        return np.ravel(found["x"])

    def elements(self, net):
        """The table and index of each running gen. On a bus, the one that holds the voltage comes first."""
        left = [
            (table, index, (row.bus + 1, table == "load"))
            for table in ("ext_grid", "gen", "sgen", "load")
            for index, row in net[table].iterrows()
            if row.controllable and row.in_service
        ]
        wanted = zip(self.gen.GEN_BUS, self.is_load, strict=True)
        return [left.pop([own[2] for own in left].index(place))[:2] for place in wanted]

    def net_at(self, net, x):
        """A copy with these set points."""
        net, (vm, _, p, q) = copy.deepcopy(net), self.parts(x)
        for gen, (table, index) in enumerate(self.elements(net)):
            if table != "ext_grid":
                net[table].loc[index, "p_mw"] = self.base_mva * p[gen] * (-1 if table == "load" else 1)
            if table == "sgen":
                net.sgen.loc[index, "q_mvar"] = self.base_mva * q[gen]
            elif table != "load":
                net[table].loc[index, "vm_pu"] = vm[self.gen_bus[gen]]
        return net

    def point_of(self, plan, net):
        index, elements = self.bus.BUS_I.to_numpy(int) - 1, self.elements(net)
        vm, va = (plan["bus", name][index].to_numpy()[0] for name in ("vm_pu", "va_degree"))
        powers = [plan[table, name][own].iloc[0] for name in ("p_mw", "q_mvar") for table, own in elements]
        return np.concatenate([vm, np.radians(va), np.tile(1 - 2 * self.is_load, 2) * powers / self.base_mva])
