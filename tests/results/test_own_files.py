"""No command replaces a file that it did not write, and a result is never half old and half new."""

import os
from pathlib import Path

import pandapower as pp
import pytest
from helpers import checked, near, solve
from nets import feeder, series

import pp_reserve as ppr
from pp_reserve.cli import main

STUDY = 'format_version = 1\nnet = "net.json"\n[[profiles]]\nfile = "{}"\n'


@pytest.fixture(autouse=True)
def in_a_study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(feeder(2), "net.json")
    series(load_0_p_mw=[1, 2]).to_csv("day.csv")
    Path("study.toml").write_text(STUDY.format("day.csv"))


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["prices.csv", "summary.json", "report.html", "load.p_mw.csv", "inputs/net.json"])
def test_a_file_of_the_users_stays(name, capsys):
    Path("inputs").mkdir()
    Path(name).write_text("mine")
    before = contents()
    assert main(["run", ".", "-o", "."]) == 2
    assert Path(name).name in capsys.readouterr().err
    assert contents() == before


def test_results_replace_results_but_never_what_the_study_reads():
    solve(feeder(1)).to_html("report.html")
    assert [main(["run", ".", "-o", "."]) for _ in range(2)] == [0, 0]
    os.replace("day.csv", "prices.csv")
    Path("study.toml").write_text(STUDY.format("prices.csv"))
    before = contents()
    assert main(["run", ".", "-o", "."]) == 2
    assert contents() == before


def test_save_and_sweep_spare_the_users_files():
    for name in ("costs.csv", "sweep.csv"):
        Path(name).write_text("mine")
    with pytest.raises(ppr.InputError, match=r"costs\.csv.*another folder"):
        solve(feeder(1)).save(".")
    sweep = ["sweep", ".", "--over", "network=dc", "--workers", "1", "-o"]
    assert [main([*sweep, folder]) for folder in (".", "out", "out")] == [2, 0, 0]
    assert Path("costs.csv").read_text() == Path("sweep.csv").read_text() == "mine"


@pytest.mark.parametrize("locked", ["costs.csv", "summary.json", "bus.vm_pu.csv"])
def test_a_locked_file_leaves_the_old_result_whole(monkeypatch, locked):
    solve(feeder(1)).save("out")
    before, replace = contents(), os.replace

    def refusing(source, target):
        if locked in (Path(source).name, Path(target).name):
            raise PermissionError(13, "Access is denied", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(PermissionError):
        solve(feeder(3), network="none").save("out")
    assert contents() == before
    assert checked(ppr.load_plan("out"))["load", "p_mw"].iat[0, 0] == near(1)


def test_a_result_that_the_user_has_changed_is_theirs():
    (plan := solve(feeder(1))).save("out")
    Path("out/costs.csv").write_bytes(Path("out/costs.csv").read_bytes().replace(b"\n", b"\r\n"))
    plan.save("out")
    Path("out/prices.csv").write_text("mine")
    with pytest.raises(ppr.InputError, match=r"prices\.csv"):
        plan.save("out")
