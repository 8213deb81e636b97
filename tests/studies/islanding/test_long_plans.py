"""A long plan is judged in parts, by whoever is given, and what it stores stays small."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import problems, solve
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.physics.islands import evidence
from pp_reserve.studies.islanding import readiness
from pp_reserve.studies.islanding.remedies.search import Search
from pp_reserve.system.islands import moments

DIESEL = {"max_p_mw": 1, "standby_only": True, "fuel_stock": 500.0, "fuel_per_mwh": 250.0, "failure_to_start": 0.1}
LOAD = series(load_0_p_mw=0.5 + 0.2 * np.sin(np.arange(7)))


def site():
    return one_bus(load={"p_mw": 1, "forecast_error": 0.3}, ext_grid={"cp1": 50}, gen=DIESEL)


@pytest.fixture
def plan(monkeypatch):
    monkeypatch.setattr(moments, "MOST_CELLS", 1)
    return solve(site(), LOAD)


def judged(plan, **more):
    return ppr.islanding_readiness(plan, 4, transition="interrupted", search_hours=4, **more)


@pytest.mark.slow
def test_the_verdict_is_the_same_whoever_works_on_the_parts(plan, monkeypatch):
    with ThreadPoolExecutor(2) as pool:
        spread, odds = judged(plan, executor=pool), ppr.resilience(plan, 4, "interrupted", executor=pool)
    monkeypatch.undo()
    assert set(spread.steps["verdict"]) == {"ready", "not ready"}
    pd.testing.assert_frame_equal(spread.steps, judged(plan).steps)
    pd.testing.assert_frame_equal(spread.fuel, judged(plan).fuel)
    pd.testing.assert_frame_equal(odds.by_start, ppr.resilience(plan, 4, "interrupted").by_start)


@pytest.mark.slow
def test_local_processes_give_the_same_verdict(plan):
    pd.testing.assert_frame_equal(judged(plan, workers=2).steps, judged(plan).steps)


@pytest.mark.parametrize("on_disk", [False, True])
def test_a_stopped_run_keeps_its_finished_parts(plan, monkeypatch, tmp_path, on_disk):
    whole, of_part, done, folder = judged(plan), readiness._of_part, [], tmp_path if on_disk else None

    def stopped_once(asked, steps, **more):
        done.append(steps[0])
        if len(done) == 3:
            raise KeyboardInterrupt
        return of_part(asked, steps, **more)

    monkeypatch.setattr(readiness, "_of_part", stopped_once)
    with pytest.raises(KeyboardInterrupt):
        judged(plan, folder=folder)
    if on_disk:
        monkeypatch.setattr("pp_reserve.studies.parts._UNFINISHED", {})
        min(tmp_path.glob("*-0-*.npz")).write_bytes(b"cut")
    pd.testing.assert_frame_equal(judged(plan, folder=folder).steps, whole.steps)
    assert (done.count(done[0]), done.count(done[1])) == (1 + on_disk, 1)


def test_parts_of_another_question_are_not_taken(plan, tmp_path):
    assert not judged(plan, folder=tmp_path).ready
    net = site()
    net.gen["fuel_stock"] = 900.0
    assert judged(solve(net, LOAD), folder=tmp_path).ready


def test_bad_ways_to_spread_are_refused(plan, tmp_path):
    (taken := tmp_path / "file").touch()
    error = problems(plan, 4, ppr.islanding_readiness, executor=2, workers=0, folder=taken)
    assert len(error.problems) == 3


def test_runs_that_the_policies_find_again_are_not_stored(monkeypatch, tmp_path):
    rule = ppr.RideThrough(3, "interrupted")
    listed = solve(site(), LOAD, reserve=rule)
    monkeypatch.setattr(evidence, "MOST_LISTED_CELLS", 0)
    solve(site(), LOAD, reserve=rule).save(tmp_path)
    assert not list(tmp_path.glob("ride_through*"))
    loaded = ppr.load_plan(tmp_path)
    assert loaded.ok
    pd.testing.assert_frame_equal(loaded["ride_through", "p_mw"], listed["ride_through", "p_mw"])
    with pytest.warns(ppr.PlanWarning):
        assert not ppr.schedule(site(), LOAD, reserve=ppr.RideThrough(4, "interrupted")).ok


@pytest.mark.remedies
def test_printing_starts_no_long_search(monkeypatch):
    monkeypatch.setattr(Search, "__call__", lambda *_: pytest.fail("searched"))
    found = ppr.islanding_readiness(solve(site(), LOAD), 96, transition="interrupted")
    assert "NOT READY" in str(found) and "remedies()" in str(found)
