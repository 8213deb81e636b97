"""The frequency as users meet it: its data, its causes, readiness, files and the report."""

import json
import re

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from helpers import checked, near, places, problems, solve_one_bus
from nets import add, series
from swings import DIESEL, FOLLOWING, FORMING, GAS, island, respond

import pp_reserve as ppr
from pp_reserve.cli import main

LIMITS = ppr.FrequencyLimits(1, 2)
pytestmark = pytest.mark.filterwarnings("ignore:Not judged")


def two_diesels(load_mw=0.37):
    spare = DIESEL | {"committable": True, "min_p_mw": 0.05, "name": "diesel <2>", "cp1": 110}
    return island(load_mw, gen=[DIESEL | {"p_mw": 0.2, "cp1": 100}, spare])


def cause(net, limits=LIMITS, **options):
    return ppr.frequency_response(ppr.evaluate(net, network="none"), limits=limits, **options).causes.iloc[0]


def test_readiness_names_the_cause_and_its_remedies_work():
    net = two_diesels()
    assert ppr.islanding_readiness(ppr.evaluate(net)).ready
    readiness = ppr.islanding_readiness(ppr.evaluate(net), frequency=LIMITS)
    words = r"the frequency falls to 48.45 Hz and changes by 2.86 Hz/s; start diesel <2> or import (\S+) kW less"
    less_mw = float(re.fullmatch(words, readiness.steps["limit"][0])[1]) / 1000
    assert not readiness.ready
    assert "diesel &lt;2&gt;" in readiness._repr_html_()
    for share, ready in ((1, True), (0.98, False)):
        assert (
            ppr.islanding_readiness(ppr.evaluate(two_diesels(0.37 - share * less_mw)), frequency=LIMITS).ready == ready
        )
    net.gen.loc[1, "p_mw"] = 0.05
    assert ppr.islanding_readiness(ppr.evaluate(net), frequency=LIMITS).ready


def test_readiness_takes_the_plans_limits_unless_the_island_may_go_dark():
    plan = solve_one_bus(two_diesels(), reserve=LIMITS)
    readiness = ppr.islanding_readiness(plan)
    assert readiness.ready
    assert readiness.steps["rocof_hz_per_s"][0] == near(1.8, 0.01)
    assert not ppr.islanding_readiness(plan, frequency=ppr.FrequencyLimits(0.5)).ready
    interrupted = ppr.islanding_readiness(plan, transition="interrupted")
    assert interrupted.frequency is None
    assert any("pickup of load" in gap for gap in interrupted.not_judged)


def test_readiness_says_what_is_missing():
    net = two_diesels()
    with pytest.warns(ppr.PlanWarning, match="no FrequencyLimits are given. The data give 48.45 to 50.00 Hz"):
        ppr.islanding_readiness(ppr.evaluate(net))
    net.gen.loc[1, "inertia_s"] = np.nan
    assert any("inertia_s of diesel <2>" in gap for gap in ppr.islanding_readiness(ppr.evaluate(net)).not_judged)
    error = problems(ppr.evaluate(net), study=lambda plan, _: ppr.islanding_readiness(plan, frequency=LIMITS))
    assert places(error) == {("gen", "inertia_s", 1)}


@pytest.mark.parametrize(
    ("rows", "load_mw", "words"),
    [
        (
            {"storage": FORMING},
            0.34,
            "collapses, since the grid-forming converters are 40 kW short of the step; import 70",
        ),
        ({"storage": FORMING | {"soc_percent": 0}}, 0.01, "collapses, since nothing that forms a grid is running$"),
        ({"gen": DIESEL | {"p_mw": 0.45}}, 0.52, "falls without end"),
        ({"gen": DIESEL | {"p_mw": 0.1}, "sgen": {"p_mw": 0.3}}, 0.2, "rises without end.*; export 1.* kW less"),
        ({"gen": DIESEL | {"max_step_share": 0.1}}, 0.06, "step is 10 kW more than max_step_share allows"),
        ({"storage": FORMING}, 0.28, r"falls to 49.07 Hz and changes by 1.87 Hz/s, inside the margin of its limit"),
    ],
)
def test_each_cause_has_its_words(rows, load_mw, words):
    assert re.search(words, cause(island(load_mw, **rows)))


def test_a_collapse_passes_no_comparison_with_a_limit():
    step = respond(island(0.34, storage=FORMING))
    assert step[["extreme_hz", "rocof_hz_per_s", "settled_hz", "collapses"]].tolist() == [0, np.inf, 0, True]


def test_without_a_grid_each_running_unit_trips():
    units = [DIESEL | {"slack": True}, GAS | {"p_mw": 0.1}, DIESEL | {"committable": True}]
    net = island(0.25, None, gen=units)
    response = ppr.frequency_response(ppr.evaluate(net, network="none"))
    assert response.events[["event", "lost_mw"]].to_numpy().tolist() == [["gen.0", near(0.15)], ["gen.1", near(0.1)]]
    assert response.steps["event"][0] == "gen.0"
    assert response.curve(0, "gen.1").min() == near(response.events["extreme_hz"].iloc[1])
    assert re.match(r"if gen 0 trips, the frequency falls .* run gen 0 \S+ kW lower", cause(net))
    with pytest.raises(ppr.InputError, match="does not happen"):
        response.curve(0, "gen.2")


def test_each_island_is_judged_by_itself():
    net = island(0.06, storage=FORMING)
    far = pp.create_bus(net, 20)
    for table, columns in (("ext_grid", {}), ("load", {"p_mw": 0.15}), ("storage", FORMING)):
        add(net, table, far, **columns)
    events = ppr.frequency_response(ppr.evaluate(net)).events
    assert events["event"].tolist() == ["islanding in zone.0", "islanding in zone.1"]
    assert events["extreme_hz"].tolist() == near([49.8, 49.5])


def test_load_stays_on_unless_it_has_a_drop_delay():
    net = island(0.06, storage=FORMING, load=[{"p_mw": 0.15, "critical_share": 0}])
    assert respond(net)["settled_hz"] == near(49.3)
    assert "load 1, with no drop_delay_s, stays on" in str(ppr.frequency_response(ppr.evaluate(net)))
    net.load.loc[1, "drop_delay_s"] = 0.0
    assert respond(net)["extreme_hz"] == near(49.8)


def test_pv_with_a_given_power_can_only_fall():
    pv = {"p_mw": 0.2, "sn_mva": 0.3, "droop_percent": 2, "response_lag_s": 1, "response_delay_s": 0.05}
    net = island(0.05, storage=FORMING, sgen=pv)
    assert respond(net)["settled_hz"] == near(50.25)
    assert respond(net, series(load_0_p_mw=[0.35, 0.35]))["settled_hz"] == near(49.5)


@pytest.mark.parametrize(
    ("table", "columns", "column"),
    [
        ("gen", {"inertia_s": np.nan}, "inertia_s"),
        ("gen", {"inertia_s": 0}, "inertia_s"),
        ("gen", {"sn_mva": np.nan}, "sn_mva"),
        ("gen", {"response_lag_s": np.nan}, "response_lag_s"),
        ("gen", {"response_delay_s": 0.08}, "response_delay_s"),
        ("gen", {"droop_percent": 0.04}, "droop_percent"),
        ("gen", {"max_step_share": 60}, "max_step_share"),
        ("gen", {"typical_dynamics": "deisel"}, "typical_dynamics"),
        ("storage", {"typical_dynamics": "diesel"}, "typical_dynamics"),
        ("storage", {"droop_percent": np.nan}, "droop_percent"),
    ],
)
def test_faulty_data_are_refused_only_where_the_frequency_is_judged(table, columns, column):
    rows = {"gen": DIESEL | {"cp1": 100}, "storage": FORMING}
    net = island(0.1, **rows | {table: rows[table] | columns})
    assert places(problems(net, reserve=LIMITS)) == {(table, column, 0)}
    assert places(problems(solve_one_bus(net), study=lambda plan, _: ppr.frequency_response(plan))) == {
        (table, column, 0)
    }


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ({"gen": DIESEL | {"response_delay_s": np.nan}}, "response_delay_s is not set"),
        ({"storage": FORMING | {"response_delay_s": 0.05}}, "enter it as a gen"),
        ({"storage": [FORMING, FOLLOWING | {"inertia_s": 2}]}, "inertia_s has no effect"),
        ({"storage": FORMING, "load": [{"drop_delay_s": 0.1}]}, "drop_delay_s has no effect"),
    ],
)
def test_doubtful_data_warn(rows, words):
    with pytest.warns(ppr.PlanWarning, match=words):
        respond(island(0.05, **rows))


@pytest.mark.parametrize("wrong", [{"max_deviation_hz": 49}, {"rocof_window_s": 500}, {"margin": 10}, {"outages": 1}])
def test_limits_in_another_unit_are_refused(wrong):
    with pytest.raises(ppr.InputError, match=next(iter(wrong))):
        ppr.FrequencyLimits(**{"max_deviation_hz": 1} | wrong)


def test_typical_values_fill_what_is_not_set_and_are_named():
    stated = {"inertia_s": 0.7, "droop_percent": 3, "response_lag_s": 0.4, "response_delay_s": 0.01}
    net = island(0.1, gen={"sn_mva": 0.6, "droop_percent": 3, "typical_dynamics": "diesel"})
    pd.testing.assert_series_equal(respond(net), respond(island(0.1, gen=stated | {"sn_mva": 0.6})))
    assert 'gen 0 has the typical values of "diesel"' in str(ppr.frequency_response(ppr.evaluate(net)))


def test_a_dispatch_says_where_it_leaves_the_limits():
    plan = solve_one_bus(two_diesels(), series(load_0_p_mw=[0.37, 0.37]), reserve=[LIMITS, ppr.FixedReserve(0)])
    with pytest.warns(ppr.PlanWarning, match="frequency is beyond the plan's limits in 1 step"):
        day = ppr.dispatch(plan, series(load_0_p_mw=[0.37, 0.45]))
    assert "beyond the plan's limits in 1 step" in str(day)
    assert ppr.frequency_response(day).steps["secure"].tolist() == [True, False]


@pytest.mark.slow
def test_a_study_file_takes_all_of_it(tmp_path, capsys):
    pp.to_json(island(0.5, gen={"sn_mva": 1, "max_p_mw": 0.8, "cp1": 100}), str(tmp_path / "net.json"))
    head = 'format_version = 1\nnet = "net.json"\n[elements.gen]\ntypical_dynamics = "diesel"\ninertia_s = 2\n'
    rule = '[[options.reserve]]\nrule = "FrequencyLimits"\npreset = "IEEE 1547 category II"\nmargin = 0.2\n'
    for text, status in (
        (f"{rule}[readiness]", 0),
        ("[readiness]\nfrequency = { max_deviation_hz = 1 }", 3),
        ("[frequency]\nrocof_window_s = 0.1\nlimits = { max_deviation_hz = 1 }", 3),
        ("[frequency]\nlimits = { max_deviation = 1 }", 2),
        (f"{rule}[frequency]\nrocof_window_s = 0.1", 0),
    ):
        (tmp_path / "study.toml").write_text(head + text, encoding="utf-8")
        assert main(["run", str(tmp_path), "-o", str(tmp_path / "out")]) == status
    out = tmp_path / "out"
    assert json.loads((out / "summary.json").read_text(encoding="utf-8"))["max_rocof_hz_per_s"] == near(1.6, 0.01)
    assert pd.read_csv(out / "frequency.worst_curve.csv")["frequency_hz"].min() == near(
        pd.read_csv(out / "frequency.csv")["extreme_hz"][0]
    )
    assert checked(ppr.load_plan(out))._options.reserve == (ppr.FrequencyLimits(1.8, 2, 0.1, 1.2, 0.2),)
    assert (out / "report.html").read_text(encoding="utf-8").count("<h2>Frequency in the worst step") == 1


def test_the_charts_show_the_curve_and_the_extremes_against_the_limits():
    profiles = series(load_0_p_mw=[0.06, 0.15, 0.4])
    response = ppr.frequency_response(ppr.evaluate(island(0, storage=FORMING), profiles), limits=LIMITS)
    curve, extremes, _ = response._own_charts("")
    assert "2026-06-01 02:00, and the island collapses" in curve.note
    drawn = {(trace["name"], trace["y"][0]): trace for trace in extremes.traces}
    assert drawn["lowest", 49.8]["y"][:3] == [49.8, 49.5, None]
    assert {("limit", 49), ("limit", 51), ("less the margin", 49.1)} < set(drawn)
    assert extremes.traces[-1]["x"] == ["2026-06-01 02:00:00"]


def test_the_q_of_a_cable_counts_behind_a_switch_too():
    """18 km of it give 0.68 Mvar, which leaves the battery 0.73 MW."""
    net = island(0, storage=FORMING | {"sn_mva": 1, "min_p_mw": -1, "max_p_mw": 1}, load=[{"p_mw": 0.9}])
    net.ext_grid["bus"], far = pp.create_buses(net, 2, 20)
    switch = pp.create_switch(net, 1, 0, "b")
    pp.create_line_from_parameters(net, 0, far, 18, 0.1, 0.1, 300, 1)
    for switches in (None, [switch]):
        assert re.search("167 kW short", ppr.frequency_response(ppr.evaluate(net), switches=switches).causes[0])


def test_a_machine_takes_no_q_beyond_its_limit():
    machine = DIESEL | {"max_step_share": 0.02, "sn_mva": 3}
    net = island(0.29, gen=machine, storage=FORMING)
    net.load["q_mvar"], net.gen["bus"] = 0.2, pp.create_bus(net, 20)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.1, 0.1, 0, 1)
    assert not respond(net)["collapses"]
    net.gen["min_q_mvar"], net.gen["max_q_mvar"] = -0.02, 0.02
    assert respond(net)["collapses"]


def test_the_headroom_of_a_given_power_follows_the_profile_of_its_limit():
    net = island(0.25, gen=DIESEL | {"p_mw": 0.2, "controllable": False})
    steps = ppr.frequency_response(ppr.evaluate(net, series(gen_0_max_p_mw=[0.5, 0.21]))).steps
    assert steps["collapses"].tolist() == [False, True]


def test_an_sgen_whose_trip_is_not_simulated_is_named():
    net = island(0.3, None, gen=[DIESEL | {"slack": True}, DIESEL], sgen={"p_mw": 0.2})
    assert "the trip of sgen 0 (with a forecast or a given power)" in str(ppr.frequency_response(ppr.evaluate(net)))


def test_the_odds_take_the_frequency_limits_of_readiness_in_a_study_file(tmp_path):
    plan = ppr.evaluate(two_diesels())
    assert [ppr.resilience(plan, 1, frequency=limits).survival[1] for limits in (None, LIMITS)] == [1, 0]
    pp.to_json(two_diesels(), str(tmp_path / "net.json"))
    stages = "[readiness.frequency]\nmax_deviation_hz = 1\n[resilience]\nhours = 1"
    (tmp_path / "study.toml").write_text(f'format_version = 1\nnet = "net.json"\n{stages}\n')
    assert ppr.load_study(tmp_path / "study.toml").run().survival[1] == 0
