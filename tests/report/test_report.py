"""The report, in a real browser where there is one. .ci/run installs Chromium and insists on it."""

import os
import shutil

import pandas as pd
import pytest
from helpers import solve, solve_missing
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

NAME = "<script>document.title='run'</script><img src=x onerror=\"document.title='run'\">"
PROFILES = series(load_0_p_mw=[1, 2], sgen_0_p_mw=[0.5, 0.2])


def hostile_net():
    net = feeder(1, min_vm_pu=0.9)
    net.name = net.bus["name"] = NAME
    add(net, "gen", name=NAME, max_p_mw=3, cp1=40)
    add(net, "sgen", 1, name="<script>", forecast_error=0.1, controllable=True)
    add(net, "storage", 1, name=NAME, min_p_mw=-1, max_p_mw=1, max_e_mwh=1, soc_percent=50)
    return net


def results():
    net = hostile_net()
    plan = solve(net, PROFILES, reserve=ppr.ChanceReserve(0.9), contract=ppr.VariabilityContract(0.1, 5))
    yield plan
    yield solve_missing({"reserve_up"}, net, PROFILES, reserve=ppr.FixedReserve(9), network="none")
    yield ppr.islanding_readiness(plan)
    yield ppr.resilience(plan, 3)
    yield ppr.dispatch(plan, ppr.sample_actuals(plan))
    yield ppr.robustness(net, PROFILES)
    yield ppr.schedule_stochastic(net, PROFILES, [None, series(sgen_0_p_mw=[0, 0])])
    yield ppr.size(
        net, PROFILES, [ppr.Candidate("pv", 0, 1, max_units=1, name=NAME, profile=pd.Series(0.5, PROFILES.index))]
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not judged")
def test_every_report_opens_offline_and_keeps_names_as_text(tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not chromium and not os.environ.get("CI"):
        pytest.skip("needs Chromium on the PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
        page, trouble = playwright.chromium.launch(executable_path=chromium, args=quiet).new_page(), []
        page.on("console", lambda message: trouble.append(message.text) if message.type == "error" else None)
        page.on("pageerror", trouble.append)
        page.on(
            "request",
            lambda request: None if request.url.startswith(("file:", "data:")) else trouble.append(request.url),
        )
        for number, result in enumerate(results()):
            result.to_html(tmp_path / f"{number}.html")
            page.goto((tmp_path / f"{number}.html").as_uri())
            page.wait_for_function("document.querySelectorAll('.js-plotly-plot').length >= 4")
            assert page.title() == page.inner_text("h1") == NAME
            assert {f"{NAME} (gen 0)", "<script>"} <= set(page.locator(".legendtext").all_text_contents())
            assert page.locator("section").first.inner_text().startswith("Requirements are missed") == (number == 1)
            assert trouble == []
        # On paper, no chart reaches beyond A4's 182 mm between the margins.
        page.set_viewport_size({"width": 688, "height": 1000})
        page.emulate_media(media="print")
        page.evaluate("dispatchEvent(new Event('beforeprint'))")
        edges = page.evaluate("[...document.querySelectorAll('svg, td')].map(one => one.getBoundingClientRect().right)")
        assert 600 < max(edges) <= 688


def test_plot_and_the_notebook_view():
    plan = solve(hostile_net(), PROFILES)
    load = next(trace for trace in plan.plot().data if trace.name == "load served")
    assert list(load.y) == [1, 2, 2]
    assert "Every requirement is met" in plan._repr_html_()


def test_a_miss_is_told_in_words_and_in_the_unit_of_the_grid():
    net = one_bus(load={"p_mw": 0.1}, gen={"name": "diesel", "max_p_mw": 0.15, "cp1": 40})
    plan = solve_missing(
        {"reserve_up"}, net, series(load_0_p_mw=[0.1, 0.05]), reserve=ppr.FixedReserve(0.08), network="none"
    )
    words = "Up reserve falls short in 1 step. The worst is at 2026-06-01 00:00, by 30 kW (normal operation)."
    assert words in plan._repr_html_()


def test_the_verdict_owns_up_to_shed_load():
    net = one_bus(load={"p_mw": 0.1, "shed_cost_per_mwh": 500}, gen={"max_p_mw": 0.08, "cp1": 40})
    plan = solve(net, series(load_0_p_mw=[0.1, 0.05]), network="none")
    assert "20 kWh of load is shed, in 1 step. No reserve was asked for." in plan._repr_html_()


def test_the_voltage_band_is_not_drawn_against_another_bus_s_limit():
    net = feeder(1)
    net.bus["min_vm_pu"], net.bus["max_vm_pu"] = [0.9999, 0.9], 1.1
    limits = [trace.y[0] for trace in solve(net, series(load_0_p_mw=[1, 2])).plot().data if trace.name == "limit"]
    assert limits[-2:] == [0.9, 1.1]


def test_load_shed_in_an_unlikely_scenario_is_told_too():
    net = one_bus(load={"p_mw": 0.05, "shed_cost_per_mwh": 500}, gen={"max_p_mw": 0.08, "cp1": 40})
    days = ppr.Scenarios([series(load_0_p_mw=[0.05]), series(load_0_p_mw=[0.1])], [0.9, 0.1])
    result = ppr.schedule_stochastic(net, series(load_0_p_mw=[0.05]), days, network="none")
    assert "20 kWh of load is shed, in 1 step of the worst scenario." in result._repr_html_()


def test_a_net_without_any_reserve_gets_no_empty_charts():
    titles = [note.text for note in solve(feeder(1), series(load_0_p_mw=[1, 2])).plot().layout.annotations]
    assert titles == ["Dispatch", "Tie flow", "Costs by step", "Voltage"]
