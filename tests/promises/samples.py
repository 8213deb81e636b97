"""One result of every kind on a tiny microgrid, made through the public interface alone.

The lists of earlier releases were drawn from these samples, and their plans are applied to this microgrid. So add
samples and give a new element a net of its own, but take nothing away.
"""

import contextlib
import copy
import dataclasses
import functools

import numpy as np
import pandapower as pp
import pandas as pd

import pp_reserve as ppr

TIMES = pd.date_range("2026-06-01 11:00", periods=2, freq="1h", tz="Europe/Berlin")
OUTLOOKS = []  # the latest that a user's rule was given
RAMPS = {"ramp_up_mw_per_min": 0.1, "ramp_down_mw_per_min": 0.1}


@functools.cache
def built_once():
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 20, name=["station", "farm"], min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.4, 0.4, 0, 1, max_loading_percent=100)
    reactive = {"min_q_mvar": -1, "max_q_mvar": 1}
    pp.create_ext_grid(net, 0, min_p_mw=-3, max_p_mw=3)
    pp.create_gen(net, 1, 0.5, name="diesel", min_p_mw=0.1, max_p_mw=2, controllable=True, **reactive, **RAMPS)
    net.gen = net.gen.assign(committable=True, startup_cost=5.0, forced_outage_rate=0.01)
    pp.create_sgen(net, 1, 0.4, name="roof", controllable=True, forecast_error=0.1)
    pp.create_storage(net, 1, 0, 2, soc_percent=50, min_p_mw=-0.5, max_p_mw=0.5, controllable=True)
    net.storage = net.storage.assign(efficiency_charge=0.95, efficiency_discharge=0.95, wear_cost_per_mwh=2.0)
    pp.create_load(net, 1, 1, 0.1, name="barn", forecast_error=0.05, interruptible_share=0.1, shed_cost_per_mwh=3000)
    pp.create_poly_cost(net, 0, "ext_grid", 50)
    pp.create_poly_cost(net, 0, "gen", 80, cp0_eur=3)
    return net


def microgrid():
    return copy.deepcopy(built_once())


def profiles():
    columns = {"load.0.p_mw": [1.0, 1.2], "sgen.0.p_mw": [0.4, 0.3], "ext_grid.0.buy_price_per_mwh": [40.0, 70.0]}
    return pd.DataFrame(columns, TIMES)


def measurements():
    """What happens in the plan's four half hours."""
    times = pd.date_range(TIMES[0], periods=4, freq="30min")
    return pd.DataFrame({"load.0.p_mw": [1.02, 0.97, 1.25, 1.18], "sgen.0.p_mw": [0.38, 0.41, 0.28, 0.3]}, times)


def weather():
    times = pd.date_range("2025-06-01", periods=7 * 24, freq="1h")
    random = np.random.default_rng(0)
    sun = np.sin((times.hour.to_numpy() - 6) / 12 * np.pi).clip(0) * random.uniform(300, 900, len(times))
    return pd.DataFrame({"Wind": 7 * random.weibull(2, len(times)), "Global": sun, "Air": 18.0}, times).round(1)


def rules():
    return [
        ppr.FixedReserve(0.05, 0.05, 0.05),
        ppr.ChanceReserve(0.9, islanding=True),
        ppr.RideThrough(1),
        ppr.BoundedReserve(step_min=30),
        ppr.InfoGapReserve(0.05),
    ]


def gas_net():
    import pandapipes

    net = pandapipes.create_empty_network(fluid="hgas")
    pandapipes.create_junctions(net, 2, 0.05, 283.15)
    pandapipes.create_ext_grid(net, 0, 0.05, 283.15)
    pandapipes.create_pipe_from_parameters(net, 0, 1, 0.5, inner_diameter_mm=200, k_mm=0.1)
    pandapipes.create_sink(net, 1, 0.002)
    return net


def plan_with_gas():
    demand = pd.DataFrame({0: [0.002, 0.003]}, TIMES)
    gas = ppr.GasSupply(gas_net(), {"gen.0": {"junction": 1, "efficiency": 0.3}}, 0.02, demand)
    return ppr.schedule(microgrid(), profiles(), reserve=ppr.FixedReserve(1), network="none", gas=gas)


@functools.cache
def results():
    net, forecast, quick = microgrid(), profiles(), {"network": "none"}
    contract = ppr.VariabilityContract((0.1, 0.2), 5)
    plan = ppr.schedule(net, forecast, reserve=rules(), contract=contract, commitment_step="1h", voltage_penalty=1)
    given = pd.DataFrame({"load.0.p_mw": [1.0, 1.2], "gen.0.p_mw": [0.5, 0.0]}, [5, 6])
    cases = [(0.7, forecast[["load.0.p_mw"]]), (0.3, 1.2 * forecast[["load.0.p_mw"]])]
    panels = ppr.Candidate("pv", 1, 0.1, capital=1e4, max_units=3, profile=pd.Series([0.8, 0.6], TIMES))
    return {
        "plan": plan,
        "missed": ppr.schedule(net, forecast, reserve=ppr.FixedReserve(10), network="dc", extend=add_fee),
        "evaluated": ppr.evaluate(net, given, step="15min"),
        "readiness": ppr.islanding_readiness(plan, samples=50, search_hours=1),
        "robustness": ppr.robustness(net, forecast, budget=0.05, **quick),
        "opportunity": ppr.opportunity(net, forecast, saving=0.02, **quick),
        "stochastic": ppr.schedule_stochastic(net, forecast, cases, **quick),
        "sizing": ppr.size(net, forecast, [panels], **quick),
        "dispatch": ppr.dispatch(plan, measurements()),
    }


@ppr.register_rule
@dataclasses.dataclass(frozen=True)
class PromisedMargin(ppr.ReserveRule):
    """A user's own rule."""

    share: float
    hours: list

    def conditions(self, outlook):
        OUTLOOKS[:] = [outlook]
        return outlook.require(up_mw=self.share * outlook.load_mw, where=np.isin(outlook.hour, self.hours))


def equipped_microgrid():
    """With what the frequency and the single phases need."""
    net = microgrid()
    net.gen = net.gen.assign(sn_mva=2.5, inertia_s=3.0, droop_percent=4.0, response_lag_s=0.3, response_delay_s=0.02)
    net.storage["sn_mva"] = 0.6
    net.line = net.line.assign(r0_ohm_per_km=1.2, x0_ohm_per_km=1.2, c0_nf_per_km=0.0)
    net.ext_grid = net.ext_grid.assign(s_sc_max_mva=1e3, rx_max=0.1, x0x_max=1.0, r0x0_max=0.1)
    return net


def security_rules():
    return [ppr.BranchOutages([0]), ppr.FrequencyLimits(2.0, 5.0), ppr.RideThrough(1, "interrupted")]


@functools.cache
def security_results():
    net, own = equipped_microgrid(), PromisedMargin(0.1, [11])
    plan = ppr.schedule(net, profiles(), reserve=[*security_rules(), own], default_limits=True)
    unready = ppr.islanding_readiness(ppr.schedule(net, profiles()), samples=50, search_hours=1)
    unready.remedies()
    return {
        "secured": plan,
        "frequency": ppr.frequency_response(plan, limits=security_rules()[1]),
        "phases": ppr.check_phases(plan),
        "resilience": ppr.resilience(plan, 2, samples=20),
        "remedies": unready,
    }


def add_fee(model):
    model.cost.expr += 15 * sum(model.p_mw["ext_grid", 0, step] for step in model.steps) * model.step_h


class ModelSeen(BaseException):
    """Ends a study once `extend` has had the model."""


def models():
    """Models as `extend` gets them, from inputs that call for as many components as they can."""
    net, seen = microgrid(), []
    net.gen = net.gen.assign(min_up_h=2.0, min_down_h=2.0, startup_time_min=20.0, initial_on_h=-4.0)
    net.gen = net.gen.assign(ramp_up_mw_per_min=0.01, ramp_down_mw_per_min=0.01, reserve_up_price_per_mwh=1.0)
    net.storage = net.storage.assign(final_price_per_mwh=10.0, ramp_up_mw_per_min=0.01, ramp_down_mw_per_min=0.01)
    net.ext_grid = net.ext_grid.assign(sell_price_per_mwh=50.0, peak_price_per_mw=10.0)
    net.ext_grid = net.ext_grid.assign(reserve_up_price_per_mwh=1.0, reserve_down_price_per_mwh=1.0)
    unit = pp.create_sgen(net, 1, 0, min_p_mw=0, max_p_mw=1, controllable=True)
    pp.create_pwl_cost(net, unit, "sgen", [[0, 0.5, 60], [0.5, 1, 90]])
    net.poly_cost.loc[net.poly_cost["et"] == "gen", "cp2_eur_per_mw2"] = 2.0
    alone = copy.deepcopy(net)
    net.gen = net.gen.assign(min_q_mvar=np.nan, max_q_mvar=np.nan)
    net.storage = net.storage.assign(min_q_mvar=-0.2, max_q_mvar=0.2)
    alone.ext_grid["in_service"], alone.gen["slack"] = False, True

    def look(model):
        seen.append(model)
        raise ModelSeen

    every_rule = [*rules(), ppr.ChanceReserve(0.9, outages=True, split="optimal")]
    for grid, options in (
        (net, {"reserve": every_rule, "contract": ppr.VariabilityContract(0.1, 5), "voltage_penalty": 1}),
        (
            alone,
            {
                "reserve": ppr.InfoGapReserve(0.05),
            },
        ),
    ):
        with contextlib.suppress(ModelSeen):
            ppr.schedule(grid, profiles(), extend=look, **options)
    for study in (ppr.robustness, ppr.opportunity):
        study(microgrid(), profiles(), 0.02, network="none", extend=seen.append)
    return seen
