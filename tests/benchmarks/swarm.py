"""The lv14 day against a particle swarm from pyswarms, the method of Lei et al.

Both solve the day with no network, which spares the swarm 24 power flows for every particle.
"""

import contextlib
import tempfile

import numpy as np
import pandas as pd
from timing import timed

import pp_reserve as ppr

PARTICLES, ITERATIONS, PENALTY_PER_MWH = 200, 2000, 1e5


class Day:
    """A particle holds both units' and the battery's power for each hour. Repair comes first, penalties second."""

    def __init__(self, net, profiles):
        self.gen, self.battery, self.tie = net.gen, net.storage.iloc[0], net.ext_grid.iloc[0]
        self.fuel = net.poly_cost.set_index("element").loc[net.gen.index]
        self.load, self.green = (profiles[table, "p_mw"].sum(axis=1).to_numpy() for table in ("load", "sgen"))
        self.buy, self.sell = (
            profiles["ext_grid", f"{side}_price_per_mwh"].to_numpy()[:, 0] for side in ("buy", "sell")
        )
        self.lower = np.tile([0, 0, self.battery.min_p_mw], 24)
        self.upper = np.tile([*self.gen.max_p_mw, self.battery.max_p_mw], 24)

    def cost_and_miss(self, particles):
        b, x = self.battery, particles.reshape(len(particles), 24, 3)
        on = x[..., :2] >= self.gen.min_p_mw.to_numpy()
        p_mw, charge = x[..., :2] * on, np.empty(x.shape[:2])
        start = b.max_e_mwh * b.soc_percent / 100
        e_mwh = np.full(len(x), start)
        for t in range(24):
            floor = max(b.min_e_mwh, start - (23 - t) * b.max_p_mw * b.efficiency_charge)
            gain = np.where(x[:, t, 2] > 0, x[:, t, 2] * b.efficiency_charge, x[:, t, 2] / b.efficiency_discharge)
            gain = np.clip(e_mwh + gain, floor, b.max_e_mwh) - e_mwh
            charge[:, t] = np.where(gain > 0, gain / b.efficiency_charge, gain * b.efficiency_discharge)
            e_mwh += gain
        tie = self.load - self.green + charge - p_mw.sum(axis=2)
        miss = np.maximum(tie - self.tie.max_p_mw, 0).sum(axis=1)
        tie = np.maximum(tie, self.tie.min_p_mw)  # the rest is curtailed
        constant, linear, square = self.fuel[["cp0_eur", "cp1_eur_per_mw", "cp2_eur_per_mw2"]].to_numpy().T
        starts = np.diff(1 * on, axis=1, prepend=on[:, :1]) > 0
        cost = (on * constant + p_mw * (linear + square * p_mw) + starts * self.gen.startup_cost.to_numpy()).sum(axis=2)
        cost += np.where(tie > 0, self.buy, self.sell) * tie + b.wear_cost_per_mwh * np.abs(charge)
        return cost.sum(axis=1), miss, p_mw, charge

    def fitness(self, particles):
        cost, miss, *_ = self.cost_and_miss(particles)
        return cost + PENALTY_PER_MWH * miss


def against_swarm():
    net, profiles = ppr.example("lv14")
    seconds, plan = timed(lambda: ppr.schedule(net, profiles, network="none"))
    assert plan.ok and plan.check().empty
    day = Day(net, profiles)
    ours = pd.concat([plan["gen", "p_mw"] + 1e-12, plan["storage", "p_mw"]], axis=1).to_numpy().reshape(1, -1)
    assert abs(day.fitness(ours)[0] - plan.cost) < 1e-4 * plan.cost, "the two must price a plan alike"

    def search():
        from pyswarms.single import GlobalBestPSO

        np.random.seed(0)  # noqa: NPY002 - pyswarms draws from the global generator
        weights = {"c1": 1.49, "c2": 1.49, "w": 0.729}
        swarm = GlobalBestPSO(PARTICLES, len(day.lower), weights, (day.lower, day.upper), bh_strategy="nearest")
        return swarm.optimize(day.fitness, ITERATIONS, verbose=False)[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):  # pyswarms writes a log where it runs
        peer_s, cost = timed(search)
    assert plan.cost < cost
    return seconds, peer_s, f"cost {plan.cost:,.2f} against {cost:,.2f}"
