"""What users stored with any release opens whole. Mend the code, never a release's saved.tar.xz."""

import functools
import json
import os
import tarfile
import tomllib
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
import samples
from pandapower.timeseries import OutputWriter, run_timeseries

import pp_reserve as ppr

ARCHIVES = {path.parent.name: path for path in sorted(Path(__file__).parent.glob("*/saved.tar.xz"))}
# Their tables lie beside the plan's, and are worked out from it.
JUDGEMENTS = ("readiness", "frequency", "phases", "resilience")


def recorded(pattern):
    """Each release's files that match, as (release, path)."""
    found = []
    for release, archive in ARCHIVES.items():
        with tarfile.open(archive) as packed:
            found += [(release, name) for name in packed.getnames() if Path("/", name).match(f"/{pattern}")]
    assert found, pattern
    return found


RELEASES = [release for release, _ in recorded("dispatcher.json")]  # the other records only add to one of these


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    for release, archive in ARCHIVES.items():
        with tarfile.open(archive) as packed:
            packed.extractall(folder / release, filter="data")
    return folder


def skip_gas_without_pandapipes(name):
    if "gas" in name and not os.environ.get("PP_RESERVE_TEST_GAS"):
        pytest.importorskip("pandapipes")


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def assert_as_stored(frame, path):
    table = pd.read_csv(path, index_col=list(range(frame.index.nlevels)), float_precision="round_trip")
    assert list(map(str, frame.columns)) == list(table.columns), path.name
    labels = pd.to_datetime(table.index) if isinstance(frame.index, pd.DatetimeIndex) else table.index
    assert list(map(str, frame.index)) == list(map(str, labels)), path.name
    np.testing.assert_allclose(frame.to_numpy(float), table.to_numpy(float), atol=1e-7, err_msg=path.name)


def assert_whole(plan, folder):
    """The plan has the folder's tables, costs and verdict."""
    paths = [path for path in folder.glob("*.*.csv") if path.name.partition(".")[0] not in JUDGEMENTS]
    assert paths
    for path in paths:
        assert_as_stored(plan[tuple(path.stem.split("."))], path)
    assert_as_stored(plan.prices, folder / "prices.csv")
    costs = pd.read_csv(folder / "costs.csv", index_col=0)["cost"]
    assert plan.costs[costs.index].to_dict() == pytest.approx(costs.to_dict(), abs=1e-6)
    assert plan.cost == pytest.approx(costs.sum(), abs=1e-6)
    violations = pd.read_csv(folder / "violations.csv")
    assert (plan.ok, set(plan.check()["rule"])) == (violations.empty, set(violations["rule"]))


# Reading a net is slow, so the tests share what they do not change.
opened = functools.cache(ppr.load_plan)


@pytest.mark.parametrize(("release", "name"), recorded("results/*/plan.json"))
def test_a_result_opens_applies_and_is_saved_again(stored, release, name, tmp_path):
    skip_gas_without_pandapipes(name)
    folder = (stored / release / name).parent
    plan = opened(folder)
    assert_whole(plan, folder)

    # Sizing has added to the net that all the others share.
    net = pp.from_json(str(folder / "inputs" / "net.json")) if folder.name == "sizing" else samples.microgrid()
    plan.apply(net, plan.times[-1])
    pp.runpp(net, numba=False)
    assert net.res_ext_grid.p_mw[0] == pytest.approx(plan["ext_grid", "p_mw"].iloc[-1, 0], abs=5e-3)  # but for losses
    if ("bus", "vm_pu") in plan:
        np.testing.assert_allclose(net.res_bus.vm_pu, plan["bus", "vm_pu"].iloc[-1], atol=1e-6)

    plan.save(tmp_path)
    assert set(read_json(tmp_path / "summary.json")["files"]) >= {path.name for path in folder.glob("*.p_mw.csv")}
    if folder.name in ("dispatch", "gas"):  # between them they have every part of the format
        assert_whole(ppr.load_plan(tmp_path), folder)


@pytest.mark.parametrize(("release", "name"), recorded("results/*/scenario_1/plan.json"))
def test_a_less_likely_scenarios_plan_opens(stored, release, name):
    folder = (stored / release / name).parent
    assert_whole(ppr.load_plan(folder), folder)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_plan_keeps_its_zone_and_band_and_can_be_judged(stored, release):
    results = stored / release / "results"
    plan = opened(results / "plan")
    assert str(plan.times.tz) == "Europe/Berlin"
    assert plan.worst_cost > plan.cost
    steps = ppr.islanding_readiness(plan, samples=50, search_hours=1).steps
    assert steps["ready"].tolist() == pd.read_csv(results / "readiness" / "readiness.csv")["ready"].tolist()


@pytest.mark.parametrize("release", RELEASES)
def test_a_dispatch_keeps_its_steps_and_its_plan(stored, release):
    folder = stored / release / "results" / "dispatch"
    ran = opened(folder)
    assert_whole(ran.plan, folder / "plan")
    assert_as_stored(ran.steps[pd.read_csv(folder / "steps.csv", index_col=0).columns], folder / "steps.csv")
    indices = pd.read_csv(folder / "indices.csv", index_col=0)["value"]
    assert ran.indices[indices.index].to_dict() == pytest.approx(indices.to_dict())


@pytest.mark.parametrize("release", RELEASES)
def test_a_dispatcher_resumes_and_goes_on(stored, release, tmp_path):
    folder = stored / release
    plan = opened(folder / "results" / "plan")
    dispatcher = ppr.Dispatcher.load(folder / "dispatcher.json", plan)
    done = len(read_json(folder / "dispatcher.json")["steps"])
    measurements = pd.read_csv(folder / "measurements.csv", index_col=0, parse_dates=True)
    for time, row in measurements.iloc[done:].iterrows():
        assert dispatcher.time == time
        dispatcher.step(row.to_dict())
        dispatcher.save(tmp_path / "state.json")
        dispatcher = ppr.Dispatcher.load(tmp_path / "state.json", plan)
    ran = dispatcher.result()
    assert (dispatcher.time, len(ran.times), ran.ok) == (None, len(measurements), True)
    for table, column in (("gen", "p_mw"), ("storage", "p_mw"), ("storage", "e_mwh"), ("load", "p_mw")):
        unbroken = pd.read_csv(folder / "results" / "dispatch" / f"{table}.{column}.csv", index_col=0)
        np.testing.assert_allclose(ran[table, column].iloc[:done], unbroken.iloc[:done], atol=1e-7)
        np.testing.assert_allclose(ran[table, column], unbroken, atol=1e-3)


@pytest.mark.parametrize("release", RELEASES)
def test_a_net_with_a_plans_controller_loads_and_plays(stored, release):
    net = pp.from_json(str(stored / release / "controlled.json"))
    logged = [("res_bus", "vm_pu"), ("res_gen", "p_mw"), ("res_storage", "p_mw"), ("res_ext_grid", "p_mw")]
    writer = OutputWriter(net, output_path=None, log_variables=list(logged))
    run_timeseries(net, verbose=False, numba=False)
    for table, column in logged:
        path = stored / release / "results" / "plan" / f"{table.removeprefix('res_')}.{column}.csv"
        np.testing.assert_allclose(writer.output[f"{table}.{column}"], pd.read_csv(path, index_col=0), atol=1e-5)


@pytest.mark.parametrize(("release", "name"), recorded("*/*.toml"))
@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_study_opens_and_runs(stored, release, name):
    skip_gas_without_pandapipes(name)
    path = stored / release / name
    study, settings = ppr.load_study(path), tomllib.loads(path.read_text(encoding="utf-8"))
    study.check()
    if {"sizing", "robustness"} & set(settings):  # check() has judged their keys, and they take seconds to solve
        return
    result = study.run()
    assert getattr(result, "plan", result).ok
    own_members = {"readiness": "ready", "dispatch": "indices"}
    assert all(getattr(result, member) is not None for stage, member in own_members.items() if stage in settings)


@pytest.mark.parametrize("release", RELEASES)
def test_a_studys_keys_keep_their_meaning(stored, release):
    path = stored / release / "studies" / "everything.toml"
    study, options = ppr.load_study(path), tomllib.loads(path.read_text(encoding="utf-8"))["options"]
    rules = [getattr(ppr, rule.pop("rule"))(**rule) for rule in options.pop("reserve")]
    assert list(study.options["reserve"]) == rules
    assert (list(study.options["contract"].band_mw), study.options["contract"].penalty) == ([1, 1.5], None)
    del options["contract"]
    assert {name: study.options[name] for name in options} == options
    net = study.net
    assert (net.gen.startup_cost[0], net.storage.sn_mva[0], net.bus.min_vm_pu[1]) == (6, 0.5, 0.92)
    assert net.poly_cost.set_index("et").cp1_eur_per_mw["gen"] == 85
    plan = ppr.schedule(net, study.profiles, network="none")
    assert list(map(str, plan.times)) == ["2026-06-01 11:00:00+02:00", "2026-06-01 12:00:00+02:00"]
    assert plan["load", "p_mw"][0].tolist() == pytest.approx([1.0015, 1.1015])
    assert study.profiles["ext_grid.0.buy_price_per_mwh"].tolist() == [40, 70]
