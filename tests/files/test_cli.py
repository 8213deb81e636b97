"""Study files and the command."""

import importlib.util
import json
import os
import re
import signal
import subprocess
import sys
import time

import pandapower as pp
import pandapower.networks as pn
import pandas as pd
import pytest
from helpers import checked, near
from nets import add, feeder, series

import pp_reserve as ppr
from pp_reserve.cli import main

STUDY = """
format_version = 1
net = "net.json"

[[profiles]]
file = "load.csv"
unit = "kW"
columns = { demand = "load.0.p_mw" }

[elements.gen.diesel]
cp1_eur_per_mw = 80
"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = feeder(2)
    add(net, "gen", 0, name="diesel", max_p_mw=3)
    add(net, "sgen", 1, p_mw=0.5, max_p_mw=0.5, profile="wind", controllable=True)
    pp.to_json(net, "net.json")
    series(load_0_p_mw=[1000, 2000]).set_axis(["Demand"], axis=1).assign(wind=[0.2, 0.6], calm=0.0).to_csv("load.csv")

    def write(more=""):
        (tmp_path / "study.toml").write_text(STUDY + more)
        return "study.toml"

    return write


def run(capsys, *arguments):
    status = main([*arguments, "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_exit_statuses(study, capsys):
    status, record = run(capsys, "run", study(), "--network", "none")
    assert (status, record["cost"]) == (0, near(100))
    assert checked(ppr.load_plan("out")).cost == near(100)
    status, record = run(capsys, "run", study(), "--set", 'reserve={rule="FixedReserve", up_mw=9}')
    assert (status, record["ok"], ppr.load_plan("out").ok) == (3, False, False)
    status, record = run(capsys, "run", study("max_p_mw = 0.1\n[elements.ext_grid]\nmax_p_mw = 0"))
    assert status == 4
    assert "cannot be served" in record["error"]
    assert run(capsys, "run", "nowhere")[0] == run(capsys, "run", study(), "-o", "load.csv/out")[0] == 2


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ("[options]\nnetwrok = 'dc'", "'network'"),
        ("[options]\ntitle = 'x'", "at the top"),
        ("min_up = 2", "'min_up_h'"),
        ("[elements.gen.disel]\nmin_up_h = 2", "'diesel'"),
        ("[[options.reserve]]\nrule = 'ChanceReserv'", "'ChanceReserve'"),
        ("[[options.reserve]]\nrule = 'ChanceReserve'\nprobabilty = 0.9", "'probability'"),
        ("[readiness]\nhours = -1", "hours"),
        ("[readiness]\n[dispatch]", "together"),
        ("[[profiles]]\nfile = 'laod.csv'", "'load.csv'"),
        ("gap = 0,1", "line 12"),
    ],
)
def test_check_names_each_mistake(study, capsys, more, words):
    assert main(["check", study(more)]) == 2
    assert words in capsys.readouterr().err


def test_a_study_in_a_windows_code_page_is_read_with_a_warning(study, tmp_path):
    (tmp_path / "study.toml").write_bytes(f'title = "S\xfcd"{STUDY}'.encode("cp1252"))
    with pytest.warns(ppr.PlanWarning, match="line 1 is not UTF-8"):
        assert ppr.load_study("study.toml").title == "S\xfcd"


def test_check_lists_faults_of_files_and_net_together(study, capsys):
    status, record = run(capsys, "check", study("min_p_mw = 9\n[[profiles]]\nfile = 'none.csv'"))
    assert (status, len(record["problems"])) == (2, 2)


WIND = '[[profiles]]\nfile = "load.csv"\ncolumns = { wind = "wind" }\n'
DAYS = "".join(
    f'[[scenarios.given]]\nfile = "load.csv"\ncolumns = {{ {name} = "wind" }}\n' for name in ("wind", "calm")
)


@pytest.mark.parametrize(
    ("more", "figure", "file"),
    [
        (WIND + "[robustness]\nbudgets = [0, 0.1]", "alpha", "robustness_curve.csv"),
        (WIND + "[opportunity]\nsaving = 0.01", "alpha", "low_edge.p_mw.csv"),
        ("[readiness]\nhours = 2\n[resilience]\nhours = 3", "survival_h", "resilience.by_start.csv"),
        ("[options.contract]\nband_mw = 5\npenalty = 'hard'\n[dispatch]\nseed = 1", "fopp", "steps.csv"),
        (DAYS + "[stochastic]", "value", "scenario_1/plan.json"),
        (
            WIND + "[[sizing.candidates]]\nkind = 'wind'\nbus = 0\nunit_mw = 1\nmax_units = 1\nname = '=x'",
            "units.=x",
            "units.csv",
        ),
    ],
)
def test_every_kind_of_study_runs_from_a_file(study, capsys, more, figure, file):
    assert run(capsys, "check", study(more))[0] == 0
    status, record = run(capsys, "run", study(more))
    assert (status, figure in record) == (0, True)
    assert all(os.path.exists(f"out/{name}") for name in (file, "report.html"))
    checked(ppr.load_plan("out"))


@pytest.mark.parametrize("make", [pn.case9, pn.example_simple, lambda: pn.create_cigre_network_mv("all")])
def test_init_writes_a_study_that_runs(tmp_path, monkeypatch, capsys, make):
    monkeypatch.chdir(tmp_path)
    pp.to_json(make(), "mine.json")
    assert main(["init", "mine.json", "study"]) == 0
    assert "PLACEHOLDER" in (tmp_path / "study/study.toml").read_text()
    assert main(["init", "mine.json", "study"]) == 2
    assert main(["run", "study", "--gap", "1e-3"]) == 0, capsys.readouterr()
    assert ppr.load_plan("out")["sgen", "p_mw"].any().all()


def test_inits_reserve_covers_every_outage_and_fuel_needs_no_placeholder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = feeder(2)
    pp.create_gens(net, [1, 1], 0, max_p_mw=3.0, fuel_per_mwh=250.0, fuel_price=1.0)
    pp.create_sgen(net, 1, 0.5)
    pp.to_json(net, "mine.json")
    assert main(["init", "mine.json", "study"]) == 0
    path = tmp_path / "study/study.toml"
    assert "cp1_eur_per_mw" not in path.read_text()
    rule = re.search(r'(?s)# \[\[options.reserve\]\]\n# rule = "ChanceReserve".*?\n\n', path.read_text())[0]
    path.write_text(path.read_text().replace(rule, re.sub(r"(?m)^# ", "", rule)))
    assert "sgen.0" in checked(ppr.load_study("study", {"network": "none"}).run()).shortfall


def test_init_takes_the_rating_of_a_set_that_stands_by(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = feeder(2)
    pp.create_gens(net, [1, 1], [0, 0.5], sn_mva=1.0)
    pp.to_json(net, "mine.json")
    assert main(["init", "mine.json", "study"]) == 0
    assert ppr.load_study("study").net.gen["max_p_mw"].tolist() == [1, 0.5]


def with_a_library():
    net, stamps = feeder(2), pd.DataFrame({"time": [f"03.02.2031 00:{minute:02}" for minute in (0, 15, 30, 45)]})
    add(net, "load", 1, p_mw=1, name="shop")
    net.load["profile"] = "A"
    net["profiles"] = {"load": stamps.assign(A_pload=[0.2, 0.4, 0.6, 0.8], A_qload=0.1, B_pload=9), "storage": stamps}
    return net


def test_a_nets_own_profiles_are_used_or_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    net = with_a_library()
    for study in (
        ppr.schedule,
        ppr.evaluate,
        lambda net: ppr.size(net, None, [ppr.Candidate("battery", 0, 1, 1, 1e9)]),
    ):
        with pytest.warns(ppr.PlanWarning, match="profiles of its own, which are not used"):
            checked(getattr(result := study(net), "plan", result))
    pp.to_json(net, "net.json")
    (tmp_path / "shop.csv").write_text("time,shop.p_mw\n2031-02-03 00:00,0.3\n2031-02-03 00:30,0.7\n")
    text = 'format_version = 1\nnet = "net.json"\ntz = "Europe/Berlin"\n'
    (tmp_path / "study.toml").write_text(text)
    assert len(checked(ppr.load_study(".", {"net_profiles": False}).run()).times) == 1
    plan = checked(ppr.load_study(".", {"net_profiles": True, "profiles": [{"file": "shop.csv"}]}).run())
    assert plan["load", "p_mw"].to_numpy().T.tolist() == [near([0.4, 0.8, 1.2, 1.6]), near([0.3, 0.3, 0.7, 0.7])]


@pytest.mark.remedies
def test_inits_sections_are_ready_to_be_switched_on(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pp.to_json(with_a_library(), "mine.json")
    assert main(["init", "mine.json"]) == 0
    path = tmp_path / "study/study.toml"
    before, rest = path.read_text().split('# [[options.reserve]]\n# rule = "RideThrough"')
    path.write_text(before + '[[options.reserve]]\nrule = "RideThrough"' + re.sub(r"(?m)^# (?=\[|\w+ =)", "", rest))
    capsys.readouterr()
    record = run(capsys, "run", "study", "--set", "sizing.curve_hours=[4]", "--set", "resilience.hours=4")[1]
    assert (record["ok"], record["ready"], record["survival"]) == (True, True, 1)
    assert record["investment"] > 0


def test_a_download_from_another_year_can_be_moved(study):
    with open("prices.csv", "w") as file:
        file.write("von;Preis [€/MWh]\n" + "".join(f"30.03.2024 0{hour}:00;{hour},5\n" for hour in range(4)))
    more = (
        '[[profiles]]\nfile = "prices.csv"\ncolumns = { Preis = "ext_grid.0.buy_price_per_mwh" }\nmove_to = 2026-06-01'
    )
    assert checked(ppr.load_study(study(more), {"network": "none"}).run()).cost == near(0.5 * 0.5 + 1.5 * 1.5)


def test_the_bundled_studies_are_listed_and_valid(capsys):
    names = run(capsys, "list")[1]["studies"]
    assert set(names) == {"lv14", "lv14_gas", "decc", "info_gap", "variability", "wellington"}
    for name in names:
        assert len(ppr.example(name)[0].bus)
        status, record = run(capsys, "check", name)
        if name == "lv14_gas" and importlib.util.find_spec("pandapipes") is None:
            assert "[gas]" in record["error"]
        else:
            assert (status, record["warnings"]) == (0, [])


def test_help_and_list_import_nothing_heavy():
    code = "import sys; from pp_reserve.cli import main; main(['list']); print({'pandas', 'numpy'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_a_solve_ends_it_and_keeps_earlier_results(study, capsys):
    run(capsys, "run", study())
    # A hard commitment problem, with a mark on stderr once HiGHS has it.
    code = """
import sys
from pp_reserve.cli import main
from pp_reserve.solver.highs import Highs
solve = Highs.solve
Highs.solve = lambda *given: print("solving", file=sys.stderr, flush=True) or solve(*given)
main(["run", "variability", "--set", "commitment_step=", "--gap", "0", "--set", "contract.penalty=500"])
"""
    process = subprocess.Popen(
        [sys.executable, "-c", code],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    assert process.stderr.readline() == "solving\n"
    time.sleep(2)
    process.send_signal(signal.SIGINT)
    assert "Interrupted" in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert len(checked(ppr.load_plan("out")).times) == 2


def test_check_refuses_what_run_refuses(capsys):
    assert main(["check", "info_gap", "--set", 'horizon="6h"']) == 2
    assert "one alpha" in "".join(capsys.readouterr())
