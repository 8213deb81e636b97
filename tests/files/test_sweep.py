"""Sweeps: serial, on processes, and on a Dask cluster on loopback."""

import contextlib
import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import loky
import pandas as pd
import pytest
from helpers import near
from nets import feeder

import pp_reserve as ppr
from pp_reserve.cli import main

GRID = {"voltage_penalty": [0, 500, -1], "end": ["2026-06-01 02:00"]}


@pytest.fixture(scope="module")
def serial():
    return ppr.sweep("lv14", GRID, workers=1)


def test_a_failed_case_is_a_row_with_its_reason(serial):
    assert serial["ok"].tolist() == [True, True, False]
    assert "voltage_penalty" in serial["reason"][2]
    assert serial["cost"][1] == near(ppr.load_study("lv14", {"voltage_penalty": 500, "end": GRID["end"][0]}).run().cost)


@pytest.mark.slow
def test_processes_give_the_same(serial):
    pd.testing.assert_frame_equal(ppr.sweep("lv14", GRID, workers=2), serial)


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same(serial):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        pd.testing.assert_frame_equal(ppr.sweep("lv14", GRID, client), serial)


def test_an_interrupted_sweep_of_many_nets_resumes(tmp_path):
    solved, interrupt = [], [3]

    def study(net):
        if net.load.p_mw[0] in interrupt:
            raise KeyboardInterrupt
        solved.append(net.load.p_mw[0])
        return ppr.schedule(net, network="none")

    with pytest.raises(KeyboardInterrupt):
        ppr.sweep(study, {"net": [feeder(mw) for mw in (1, 2, 3)]}, folder=tmp_path, workers=1)
    interrupt.clear()
    with ThreadPoolExecutor(1) as executor:
        table = ppr.sweep(study, {"net": [feeder(mw) for mw in (1, 2, 3)]}, executor, folder=tmp_path)
    assert solved == [1, 2, 3]
    assert table["cost"].tolist() == near([50, 100, 150])


def test_a_study_that_was_edited_in_memory_is_refused():
    study = ppr.load_study("lv14")
    study.net.load["p_mw"] *= 2
    with pytest.raises(ppr.InputError, match="changed after it was loaded"):
        ppr.sweep(study, GRID)


def test_from_the_command_line(tmp_path):
    arguments = [
        "--over",
        "day=2026-06-01..2026-06-02",
        "--network",
        "none",
        "--voltage-penalty",
        "0",
        "--workers",
        "1",
    ]
    assert main(["sweep", "lv14", *arguments, "-o", str(tmp_path)]) == 3
    assert pd.read_csv(tmp_path / "sweep.csv")["status"].tolist() == ["optimal", "failed"]


@pytest.mark.slow
@pytest.mark.parametrize("own_pool", [False, True])
def test_a_dead_worker_fails_only_its_case(own_pool):
    def case(k):
        return {"v": k} if k else os._exit(9)

    with loky.ProcessPoolExecutor(1) if own_pool else contextlib.nullcontext() as pool:
        table = ppr.sweep(case, {"k": range(3)}, pool, workers=1 if own_pool else 2)
    assert table["ok"].tolist() == [False, True, True]


def test_warnings_stay_with_their_case_on_threads():
    together = threading.Barrier(2, timeout=30)

    def case(k):
        together.wait()
        warnings.warn(f"case {k}", ppr.PlanWarning, stacklevel=1)
        together.wait()
        return {"v": 1 / k}

    with ThreadPoolExecutor(2) as threads:
        table = ppr.sweep(case, {"k": [0, 1]}, threads)
    assert (table["warnings"].tolist(), table["ok"].tolist()) == (["case 0", "case 1"], [False, True])


def test_a_case_keeps_its_warnings_whatever_becomes_of_the_filters():
    def case(k):
        warnings.simplefilter("ignore")
        return ppr.schedule(feeder(k), reserve=ppr.FixedReserve(1), network="none")

    assert ppr.sweep(case, {"k": [1]}, workers=1)["warnings"][0].startswith("No plan meets")
