"""Every option with every study. Each passes the checker and leaves its mark, or is refused with the reason."""

import importlib.util
import itertools
import warnings
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, problems
from nets import add, feeder, gas_feeder, series
from pandapower.control.controller.shunt_control import DiscreteShuntController

import pp_reserve as ppr

PROFILES = series(load_0_p_mw=[0.3, 0.4], sgen_0_p_mw=[0.1, 0.05], ext_grid_0_buy_price_per_mwh=[30, 50])
FORMING = {"typical_dynamics": "forming converter"}
SUN = pd.Series([0.5, 0.2], PROFILES.index)
PAST = series(load_0_p_mw=[0.35] * 240)
SURPRISES = np.random.default_rng(0).lognormal(0, 0.1, PAST.shape)


def microgrid():
    net = feeder(0.4, min_vm_pu=0.9, max_vm_pu=1.1)
    net.load["forecast_error"] = 0.05
    prices = {"reserve_up_price_per_mwh": 3, "reserve_down_price_per_mwh": 2}
    for bus in (0, 1):
        add(
            net,
            "gen",
            bus,
            committable=True,
            min_p_mw=0.02,
            max_p_mw=0.5,
            min_q_mvar=-0.2,
            max_q_mvar=0.2,
            cp1=80 + bus,
            forced_outage_rate=0.01,
            sn_mva=0.6,
            typical_dynamics="diesel",
            **prices,
        )
    add(net, "sgen", 1, controllable=True, forecast_error=0.1)
    add(
        net, "storage", 1, min_p_mw=-0.05, max_p_mw=0.05, max_e_mwh=0.1, soc_percent=50, efficiency_charge=0.9, **prices
    )
    return net


class SunCover(ppr.ReserveRule):
    def conditions(self, outlook):
        return outlook.require(0.01 + 0.5 * outlook.renewable_mw)


def dispatched(net, **options):
    plan = ppr.schedule(net, PROFILES, **options)
    return ppr.dispatch(plan, ppr.sample_actuals(plan, step="30min"))


def assessed(net, **options):
    result = ppr.islanding_readiness(ppr.schedule(net, PROFILES, **options))
    assert result.ready or not any(rule.covers_islanding for rule in result.plan._options.reserve)
    return result.plan


STUDIES = {
    "schedule": lambda net, **options: ppr.schedule(net, PROFILES, **options),
    "rolling": lambda net, **options: ppr.schedule(net, PROFILES, **options | {"horizon": "1h", "lookahead": "1h"}),
    "robustness": lambda net, **options: ppr.robustness(net, PROFILES, **options).plan,
    "stochastic": lambda net, **options: checked(
        ppr.schedule_stochastic(net, PROFILES, [None, series(sgen_0_p_mw=[0, 0.2])], **options)
    ).plans[0],
    "sizing": lambda net, **options: (
        ppr.size(
            net,
            PROFILES,
            [
                ppr.Candidate("pv", 1, 0.05, capital=5e4, max_units=2, profile=SUN),
                ppr.Candidate("battery", 0, 0.05, 0.05, capital=2e4, max_units=2, columns=FORMING),
            ],
            **options,
        ).plan
    ),
    "dispatch": dispatched,
    "readiness": assessed,
}
# The option, and a sign in the plan that it was heeded.
OPTIONS = {
    "FixedReserve": ({"reserve": ppr.FixedReserve(0.1)}, lambda plan: plan.costs["reserve"] > 0),
    "ChanceReserve": (
        {"reserve": ppr.ChanceReserve(0.99, True, True)},
        lambda plan: plan.sufficiency.min(axis=None) > 0.9899,
    ),
    "RideThrough": ({"reserve": ppr.RideThrough(2)}, lambda plan: ("ride_through", "p_mw") in plan),
    "FrequencyLimits": (
        {"reserve": ppr.FrequencyLimits(0.5)},
        lambda plan: ppr.frequency_response(plan).steps["extreme_hz"].min() == pytest.approx(49.55, abs=0.01),
    ),
    "BoundedReserve": ({"reserve": ppr.BoundedReserve()}, lambda plan: plan.costs["reserve"] > 0),
    "InfoGapReserve": ({"reserve": ppr.InfoGapReserve(0.1)}, lambda plan: plan.worst_cost > plan.cost),
    "BranchOutages": ({"reserve": ppr.BranchOutages()}, lambda plan: plan["gen", "on"][1].all()),
    'taps="controllers"': ({"taps": "controllers"}, lambda plan: plan["shunt", "step"][0].all()),
    'taps="scheduled"': ({"taps": "scheduled"}, lambda plan: plan["shunt", "step"][0].all()),
    'switching="scheduled"': (
        {"switching": "scheduled"},
        lambda plan: (plan["switch", "closed"].sum(axis=1) == 1).all(),
    ),
    "Your own rule": ({"reserve": SunCover()}, lambda plan: plan.costs["reserve"] > 0),
    'outages="all"': ({"reserve": ppr.ChanceReserve(0.99, "all")}, lambda plan: "storage.0" in plan.sufficiency),
    "ForecastErrors": (
        {"reserve": ppr.ChanceReserve(0.9, islanding=True, errors=ppr.ForecastErrors(PAST, PAST * SURPRISES))},
        lambda plan: plan.sufficiency["islanding"].min() >= 0.9 and plan.costs["reserve"] > 0,
    ),
    "products": (
        {"products": ppr.ReserveProduct("FCR", 30, called_share=0.05)},
        lambda plan: plan.costs["products"] < 0,
    ),
    "contract": ({"contract": ppr.VariabilityContract(0, 0.1)}, lambda plan: plan.costs["contract"] > 0),
    'network="ac"': ({"network": "ac"}, lambda plan: plan["zone", "loss_mw"].min(axis=None) > 0),
    'network="dc"': (
        {"network": "dc"},
        lambda plan: ("line", "loading_percent") in plan and ("bus", "vm_pu") not in plan,
    ),
    'network="none"': ({"network": "none"}, lambda plan: ("line", "loading_percent") not in plan),
    "voltage_penalty": ({"voltage_penalty": 10}, lambda plan: plan.costs["voltage"] > 0),
    "gas": ({}, lambda plan: ("junction", "p_bar") in plan),
    "horizon": ({"horizon": "1h"}, lambda plan: plan._options.horizon == "1h"),
    "extend": (
        {"extend": lambda model: model.cost.set_value(model.cost.expr + 1)},
        lambda plan: plan.costs["extension"] >= 1,
    ),
}
REFUSED = {
    ("robustness", "InfoGapReserve"),
    ("robustness", "horizon"),
    ("robustness", "products"),
    ("stochastic", "products"),
    ("stochastic", "horizon"),
    ("stochastic", "extend"),
    ("sizing", "extend"),
    ("dispatch", 'taps="controllers"'),
    *itertools.product(("robustness", "stochastic", "sizing"), ('taps="controllers"', 'taps="scheduled"')),
    *itertools.product(("robustness", "stochastic", "sizing"), ['switching="scheduled"']),
}


@pytest.mark.filterwarnings(
    "ignore:The constraints that extend added",
    "ignore:Costs that extend puts",
    "ignore:As dispatched",
    "ignore:Not judged.*Frequency",
)
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("study", STUDIES)
def test_each_cell(study, option):
    options, heeded = OPTIONS[option]
    if option == "gas":
        if importlib.util.find_spec("pandapipes") is None:
            pytest.skip("needs the gas extra")
        options = {
            "gas": ppr.GasSupply(gas_feeder(50), {"gen.0": {"junction": 1, "efficiency": 0.3}}, 0.02),
            "reserve": ppr.FixedReserve(0.3),
        }
    net = microgrid()
    if "taps" in options:
        net.load["q_mvar"] = 0.4
        DiscreteShuntController(net, pp.create_shunt(net, 1, -0.15, step=0, max_step=3), 1.0, tol=0.005)
    if "switching" in options:
        net.line.loc[1] = net.line.loc[0]
        if study == "readiness":  # its search for an island's switches starts from the net's, and not from the plan's
            warnings.filterwarnings("ignore", "Not judged.*NOT READY is unproven")
        pp.create_switches(net, [0, 0], [0, 1], "l", operable=True)
    if (study, option) in REFUSED:
        error = problems(net, None, lambda net, _: STUDIES[study](net, **options))
        assert [problem.column for problem in error.problems] == (["plan"] if study == "dispatch" else list(options))
        return
    plan = checked(STUDIES[study](net, **options))
    assert heeded(plan.plan if study == "dispatch" else plan)


def test_the_manual_has_this_table():
    lines = (Path(__file__).parents[2] / "docs" / "combinations.md").read_text(encoding="utf-8").splitlines()
    rows = {
        cells[0].strip("`"): cells[1:]
        for line in lines
        if (cells := [cell.strip() for cell in line.strip("|").split("|")])
    }
    assert rows["Option"] == list(STUDIES)
    for option in OPTIONS:
        assert [cell.startswith("refused") for cell in rows[option]] == [
            (study, option) in REFUSED for study in STUDIES
        ]
