"""What the report says and how it colours it."""

import json
import re

import numpy as np
import pandapower as pp
import pytest
from helpers import near, solve
from nets import add, feeder, one_bus, series

import pp_reserve as ppr
from pp_reserve.report.charts import GREEN, RED
from pp_reserve.report.supply_charts import SHADES
from pp_reserve.results.reporting import charts_of, page_of

pytestmark = pytest.mark.filterwarnings("ignore:Not judged")
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 1, "soc_percent": 50}


def charts(result):
    return {chart.title: chart for chart in charts_of([result], "")}


@pytest.mark.parametrize("network", ["ac", "dc", "none"])
def test_the_energy_line_balances(network):
    net = feeder(1)
    add(net, "storage", 1, **BATTERY | {"efficiency_percent": 90})
    add(net, "sgen", 1, p_mw=0.3)
    pp.create_load(net, 1, -0.1)
    pp.create_ward(net, 1, 0.05, 0, 0.04, 0)
    pp.create_motor(net, 1, 0.08, 0.9)
    plan = solve(net, series(ext_grid_0_buy_price_per_mwh=[10, 90, 20]), network=network)
    line = next(line for line in str(plan).splitlines() if "Energy" in line)
    supply, use = (dict(re.findall(r"([a-z]+) ([\d.]+)", side.replace(",", ""))) for side in line.split(" = "))
    assert sum(map(float, supply.values())) == pytest.approx(sum(map(float, use.values())), rel=5e-3)
    assert float(supply["discharged"]) / float(use["charged"]) == near(0.81, 0.02)


def test_a_result_carries_its_warnings_and_assumptions():
    with pytest.warns(ppr.PlanWarning):
        plan = solve(one_bus(load={}, gen={"max_p_mw": 1, "cp1": 9}, ext_grid={}), series(load_0_p_mw=[0.5]))
    page = page_of([ppr.islanding_readiness(plan)], None, "")
    assert page.count("so import is free") == 1
    assert "All load is critical" in page
    assert page.count("Protection, earthing") == 1


def test_nothing_is_red_when_every_requirement_is_met():
    """The reserve covers neither islanding nor the unit's outage, which nothing asks for."""
    net = feeder(1, min_vm_pu=0.9, max_vm_pu=1.1)
    net.load["forecast_error"] = 0.1
    add(net, "gen", max_p_mw=0.5, cp1=90)
    for rule in (ppr.FixedReserve(0.01), ppr.ChanceReserve(0.7)):
        found = charts(solve(net, series(load_0_p_mw=[1, 2]), reserve=rule))
        *verdicts, others = found.pop("Sufficiency").traces
        assert RED not in json.dumps([others, *(chart.traces for chart in found.values())])
        assert [cell for trace in verdicts for row in trace["z"] for cell in row if cell is not None] == [1, 1] * len(
            verdicts
        )
        assert len(verdicts) == isinstance(rule, ppr.ChanceReserve)


def test_reserve_for_islanding_is_not_shown_green_beside_not_ready():
    net = one_bus(load={"forecast_error": 0.05}, ext_grid={"cp1": 50}, storage=BATTERY | {"grid_forming": True})
    plan = solve(net, series(load_0_p_mw=[0.5, 0.6]), reserve=ppr.ChanceReserve(0.9, islanding=True))
    readiness = ppr.islanding_readiness(plan, hours=4)
    assert not readiness.ready
    assert "islanding" in charts(plan)["Sufficiency"].layout["yaxis"]["ticktext"]
    assert "islanding" not in charts(readiness)["Sufficiency"].layout["yaxis"]["ticktext"]
    odds = ppr.resilience(plan, 4)
    assert 'verdict open"' in odds._repr_html_()
    assert GREEN not in json.dumps([chart.traces for chart in odds._own_charts("")])


def test_charts_with_nothing_to_show_are_left_out():
    net = one_bus(load={}, gen={"max_p_mw": 3, "cp1": 9}, ext_grid={"cp1": 50, "min_p_mw": 0}, storage=BATTERY)
    plan = solve(net, series(load_0_p_mw=[1, 2]))
    assert list(charts(ppr.islanding_readiness(plan))) == [
        "Islanding readiness",
        "Dispatch",
        "Reserve",
        "Costs by step",
        "Costs",
    ]
    assert list(charts(ppr.resilience(plan, 2))) == ["Dispatch", "Reserve", "Costs by step", "Costs"]


@pytest.mark.parametrize("count", [2, 12])
def test_pv_is_yellow_however_it_is_known(count):
    sun = np.sin((np.arange(24) - 6) / 12 * np.pi).clip(0)
    net = one_bus(load={"p_mw": 1}, ext_grid={"cp1": 50}, sgen=[{"type": "PV", "p_mw": 0.1}, *[{}] * (count - 1)])
    plan = solve(net, series(**{f"sgen_{index}_p_mw": 0.01 * sun for index in range(1, count)}))
    colours = [trace["fillcolor"] for trace in charts(plan)["Dispatch"].traces[:-1]]
    assert colours[:-1] == SHADES["PV"][: 2 if count == 2 else 1]


def test_a_long_horizon_is_drawn_by_day_and_keeps_its_extremes():
    load = np.full(40 * 24, 1.0)
    load[500] = 3.4
    net = one_bus(load={}, ext_grid={"cp1": 50}, gen={"max_p_mw": 2, "cp1": 90})
    found = charts(ppr.islanding_readiness(solve(net, series(load_0_p_mw=load), network="none"), samples=10))
    assert found["Dispatch"].traces[-1]["y"][19:22] == near([1, 1.1, 1])
    assert max(found["Tie flow"].traces[1]["y"]) == max(found["The week of the highest load"].traces[-1]["y"]) == 3.4
    assert (np.array(found["Islanding readiness"].traces[0]["z"]) == 0).sum(axis=0).nonzero()[0].tolist() == [20]


@pytest.mark.parametrize(("day", "sixth"), [("2031-03-30", 5), ("2031-10-26", 7)])
def test_the_axis_has_the_times_of_the_text_after_a_clock_change(day, sixth):
    plan = solve(one_bus(load={}, ext_grid={"cp1": 5}), series(start=day, tz="Europe/Berlin", load_0_p_mw=[1] * 9))
    edges = charts(plan)["Dispatch"].traces[0]["x"]
    assert edges[sixth] == f"{plan.times[sixth]:%F %T}" == f"{day} 06:00:00"
    assert edges == sorted(set(edges))
