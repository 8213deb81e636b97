"""Keys that complete, tables by name, and the charts that were asked for."""

import numpy as np
import pandas as pd
import pytest
from helpers import solve, solve_one_bus
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

LOADS = [1.0, 2.0, 3.0, 2.5]


@pytest.fixture(scope="module")
def net():
    net = feeder(1)
    net.bus["name"] = ["Station", "Ward"]
    add(net, "gen", 1, name="Diesel A", max_p_mw=4, cp1=60, min_q_mvar=-3, max_q_mvar=3)
    add(net, "sgen", 1, name="Roof", p_mw=0.1, forecast_error=0.1)
    return net


@pytest.fixture(scope="module")
def plan(net):
    return solve(net, series(load_0_p_mw=LOADS), reserve=ppr.ChanceReserve(0.9, islanding=True))


def titles(figure):
    return [note.text for note in figure.layout.annotations if note.yref == "paper"]


def served(figure):
    return next(trace for trace in figure.data if trace.name == "load served")


def test_ipython_completes_both_parts_of_a_key(plan):
    completer = pytest.importorskip("IPython.core.completer")
    own = completer.IPCompleter(namespace={"plan": plan}, use_jedi=False)
    for typed, wanted in (('plan["sto', "storage"), ('plan["bus", "vm', "vm_pu")):
        with completer.provisionalcompleter():
            assert [found.text for found in own.completions(typed, len(typed))] == [wanted]


def test_every_key_that_is_offered_opens(net, plan):
    for result in (plan, ppr.schedule_stochastic(net, series(load_0_p_mw=LOADS), [None], network="none")):
        keys = result._ipython_key_completions_()
        assert ("gen", "p_mw") in keys
        for key in keys:
            np.testing.assert_array_equal(result.by_name(*key), result[key])
        assert list(result.by_name("gen", "on")) == ["Diesel A"]


def test_names_that_are_missing_repeated_or_no_text():
    net = one_bus(load={"p_mw": 2.5}, gen=[{"max_p_mw": 1, "cp1": cost} for cost in range(1, 8)])
    net.gen["name"] = pd.Series(["Diesel", None, "Diesel", 7, " ", "gen 1", "CHP"], dtype=object)
    plan = solve_one_bus(net)
    table = plan.by_name("gen", "p_mw")
    assert list(table) == ["Diesel (gen 0)", "gen 1", "Diesel (gen 2)", "7", "gen 4", "gen 1 (gen 5)", "CHP"]
    assert table["Diesel (gen 2)"].tolist() == pytest.approx([0.5])
    table.iloc[:] = 0
    assert plan.ok


def test_tables_of_buses_zones_and_islands_go_by_name_too(plan):
    assert list(plan.by_name("bus", "vm_pu")) == ["Station", "Ward"]
    assert list(plan.by_name("zone", "loss_mw")) == ["Station"]
    assert list(plan.by_name("island", "p_mw")) == ["Diesel A", "Roof", "load 0", "ext_grid 0"]


def test_charts_come_in_the_order_asked_for(plan):
    figure = plan.plot(["voltage", "Costs", "The net", "Sufficiency", "Dispatch"])
    assert titles(figure) == ["Voltage", "Costs", "The net", "Sufficiency", "Dispatch"]
    assert [axis.matches for axis in figure.select_xaxes()] == ["x5", None, None, "x5", None]
    with pytest.raises(ppr.InputError, match=r"no chart 'Volts'. Use any of: .*'Voltage'"):
        plan.plot("Volts")


def test_a_span_has_the_steps_that_reach_into_it(plan):
    figure = plan.plot("Dispatch", "2026-06-01 01:30", "2026-06-01 03:00")
    assert figure.layout.xaxis.range == ("2026-06-01 01:00:00", "2026-06-01 03:00:00")
    assert served(figure).y[:-1] == (2, 3)
    for start, end in (("2027-01-01", None), ("2026-06-01 02:00", "2026-06-01 01:00"), ("noon", None), (1, 2)):
        with pytest.raises(ppr.InputError, match=r"no step lies between.*from 2026-06-01 00:00"):
            plan.plot(None, start, end)


def test_numbered_steps_have_a_span_too(net):
    plan = solve_one_bus(net, series(load_0_p_mw=LOADS).reset_index(drop=True), step="1h")
    assert served(plan.plot(start=2)).y[:-1] == (3, 2.5)


def test_a_short_span_of_a_long_plan_is_drawn_step_by_step(net):
    profiles = series(tz="Europe/Berlin", load_0_p_mw=2 + np.arange(800) % 24 / 100)
    plan = ppr.evaluate(net, profiles, network="none")
    day = served(plan.plot("Dispatch", "2026-06-10", "2026-06-11"))
    assert day.y[:-1] == pytest.approx(profiles.loc["2026-06-10", "load.0.p_mw"].tolist())
    assert len(served(plan.plot("Dispatch")).y) == 35


def test_other_results_take_the_same_arguments(plan):
    readiness = ppr.islanding_readiness(plan, 2, samples=1)
    figure = readiness.plot("Islanding readiness", end="2026-06-01 02:00")
    assert figure.layout.xaxis.range == ("2026-06-01 00:00:00", "2026-06-01 02:00:00")
    outage = readiness.outage(plan.times[0])
    figure = outage.plot("dispatch", 0.5, 1)
    assert (titles(figure), figure.layout.xaxis.range) == (["Dispatch"], (0.5, 1))
    with pytest.raises(ppr.InputError, match="hours from 0 to 2"):
        outage.plot(start=5)
