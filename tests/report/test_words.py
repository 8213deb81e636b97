"""Messages name elements and durations as people do."""

import pytest
from helpers import problems, solve
from nets import add, feeder, series

import pp_reserve as ppr
from pp_reserve.system.names import Names
from pp_reserve.text import duration_words, lasted_words

PROFILES = series(load_0_p_mw=[1, 2])


def site():
    net = feeder(1)
    net.bus["name"], net.line["name"], net.load["name"] = ["Station", "Ward"], "Cable", "Ward"
    diesel = {"max_p_mw": 3, "min_q_mvar": -3, "max_q_mvar": 3, "standby_only": True, "startup_time_min": 1 / 6}
    add(net, "gen", name="Diesel A", fuel_stock=100, fuel_per_mwh=240, **diesel)
    return net


@pytest.mark.parametrize(
    ("seconds", "words"),
    [
        (0.5, "0.5 s"),
        (10, "10 s"),
        (70, "70 s"),
        (90, "1.5 min"),
        (900, "15 min"),
        (3599.9, "1 h"),
        (6000, "1 h 40 min"),
    ],
)
def test_a_duration(seconds, words):
    assert duration_words(seconds / 3600) == words


def test_what_falls_short_never_reads_as_enough():
    hours = (0.9999, 1 - 1e-9, 0.333333, 95.999, 1.5, 0)
    assert [lasted_words(one) for one in hours] == ["59 min", "1 h", "20 min", "95 h 59 min", "1.5 h", "0 h"]


def test_a_name_leads_to_one_element():
    net = site()
    for name in ("Twin", "Twin", None, 12, "two\nlines", "gen 3"):
        add(net, "gen", name=name)
    names = Names(net)
    assert (
        names.listed("gen", net.gen.index)
        == "Diesel A, Twin (gen 1), Twin (gen 2), gen 3, gen 4, two lines, gen 3 (gen 6)"
    )
    assert names.listed("gen", [3, 4]) == "gen 3, 4"
    assert names.in_words("load.0 at bus.1 in zone.0") == "Ward at Ward (bus 1) in the zone of Station"


def test_a_plan_and_its_warning_use_names_and_its_table_keeps_the_keys():
    net = site()
    net.line["max_i_ka"] = 0.04
    with pytest.warns(ppr.PlanWarning, match="worst: Cable by"):
        plan = ppr.schedule(net, PROFILES)
    assert set(plan.check()["element"]) == {"line.0"}
    assert "p.u. (Ward (bus 1)) to 1.0000 p.u. (Station)" in str(plan)
    assert "% (Cable)" in str(plan)


@pytest.mark.remedies
@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_verdict_its_remedy_and_its_outage_use_names():
    readiness = ppr.islanding_readiness(solve(site(), PROFILES), 0.5, 1, transition="interrupted")
    for words in ("Islanding for 30 min", "fuel_stock of Diesel A", "Diesel A needs at most", "dark for up to 10 s"):
        assert words in str(readiness)
    outage = readiness.outage(PROFILES.index[0])
    assert "Diesel A 100 to" in str(outage)
    assert [trace.name for trace in outage.plot("Fuel left").data] == ["Diesel A"]
    assert list(readiness.fuel.index) == list(outage.fuel) == ["gen.0"]


def test_an_error_has_the_name_and_the_row():
    net = site()
    net.gen["fuel_stock"] = -1
    (problem,) = problems(net, PROFILES).problems
    assert str(problem).startswith("Diesel A (gen 0), fuel_stock: ")
    assert (problem.table, problem.index) == ("gen", 0)
    net = site()
    net.ext_grid[["name", "max_p_mw"]] = "Utility", 1.5
    with pytest.raises(ppr.InfeasibleError, match=r"Step 1 cannot be served.*Utility is at its max_p_mw"):
        ppr.schedule(net, PROFILES.reset_index(drop=True), step="1h")


def test_numbered_steps_and_short_times_read_well():
    plan = solve(site(), PROFILES.reset_index(drop=True), step="1h", reserve=ppr.FixedReserve(), response_min=1 / 6)
    assert "Plan for 2 steps of 1 h from step 0" in str(plan)
    assert "Weakest step number " in str(plan)
    assert "Reserve is what comes within 10 s and lasts for 10 s." in plan._assumed()
