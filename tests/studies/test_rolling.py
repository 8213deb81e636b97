"""Long horizons in windows."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import near, places, problems, solve, solve_one_bus, values
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.adapters.read import read_inputs
from pp_reserve.studies import rolling
from pp_reserve.system.options import Options

GRID = {"cp1": 100, "min_p_mw": 0}
UNIT = {"committable": True, "min_p_mw": 2, "max_p_mw": 10, "cp1": 20, "initial_on_h": 9}


@pytest.mark.parametrize("network", ["none", "ac"])
def test_each_window_inherits_the_commitment(network):
    net = one_bus(load={}, ext_grid=GRID, gen=UNIT | {"min_down_h": 3})
    plan = solve_one_bus(net, series(load_0_p_mw=[6, 0, 5, 5, 5]), horizon="2h", network=network)
    assert values(plan, "gen") == near([6, 0, 0, 0, 5])
    assert plan.cost == near(1220)


def busy():
    random = np.random.default_rng(3)
    unit = UNIT | {"cp1": 60, "startup_cost": 40, "min_up_h": 3, "min_down_h": 2, "ramp_up_mw_per_min": 0.05}
    battery = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 9, "soc_percent": 60, "efficiency_charge": 0.9}
    net = one_bus(load={"critical_share": 0.3}, ext_grid=GRID | {"peak_price_per_mw": 30}, gen=unit, storage=battery)
    options = {"contract": ppr.VariabilityContract(2, 5), "reserve": ppr.RideThrough(2), "commitment_step": "2h"}
    return (
        net,
        series(load_0_p_mw=random.uniform(4, 6, 14), ext_grid_0_buy_price_per_mwh=random.uniform(10, 110, 14)),
        options,
    )


def test_a_full_lookahead_equals_one_solve_and_a_short_one_costs_more():
    net, profiles, options = busy()
    whole = solve_one_bus(net, profiles, **options).cost
    assert solve_one_bus(net, profiles, horizon="3h", lookahead="14h", **options).cost == near(whole, 1e-2)
    assert solve_one_bus(net, profiles, horizon="3h", lookahead="2h", **options).cost >= whole - 1e-3


def test_a_priced_end_state_gives_way():
    battery = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 4, "soc_percent": 50}
    for price, p_mw, cost in ((30, -2, 160), (120, 0, 300)):
        plan = solve_one_bus(one_bus(load={"p_mw": 3}, ext_grid=GRID, storage=battery | {"final_price_per_mwh": price}))
        assert (values(plan, "storage")[0], plan.cost) == near((p_mw, cost))


def test_an_infeasible_window_names_the_step_of_the_whole():
    with pytest.raises(ppr.InfeasibleError, match="Step 4"):
        ppr.schedule(one_bus(load={}, gen=UNIT), series(load_0_p_mw=[5, 5, 5, 11]), horizon="2h")


def test_the_progress_bar_shows_only_when_asked(capsys):
    arguments = one_bus(load={}, ext_grid=GRID), series(load_0_p_mw=[1, 2])
    solve_one_bus(*arguments, horizon="1h")
    assert capsys.readouterr().err == ""
    solve_one_bus(*arguments, horizon="1h", progress=True)
    assert "windows" in capsys.readouterr().err
    assert places(problems(*arguments, lookahead="1h")) == {("options", "lookahead", None)}


def test_an_added_cost_counts_each_step_once():
    def levy(model):
        model.cost.expr += sum(5 * model.p_mw["gen", 0, t] for t in model.steps)

    net = one_bus(load={}, gen={"max_p_mw": 5, "cp1": 10})
    plan = solve(net, series(load_0_p_mw=[1, 2, 3, 4]), horizon="1h", lookahead="2h", extend=levy)
    assert plan.cost == near(15 * 10)


def test_automatic_windows_share_one_gap_and_given_ones_report_the_worst(monkeypatch):
    """Five weeks of equal cost, of which the second is the only one with a gap."""
    solved, spare = rolling._solved, []

    def with_a_gap(*given):
        solving, outcome = solved(*given)
        spare.append(given[-1] / outcome.solution.objective)
        return solving, replace(outcome, gap=0.002 * (len(spare) % 5 == 2))

    monkeypatch.setattr(rolling, "_solved", with_a_gap)
    monkeypatch.setattr(rolling, "LOOKAHEAD_H", 0)
    net, profiles = one_bus(load={}, ext_grid=GRID, gen=UNIT), series(load_0_p_mw=np.full(5 * 168, 5.0))
    plan = solve_one_bus(net, profiles, gap=0.001)
    assert (plan.status, plan.gap) == ("optimal", pytest.approx(0.0004))
    assert spare == near([0, 0.001, 0, 0.001, 0.002])
    plan = ppr.schedule(net, profiles, network="none", gap=0.001, horizon="7D")
    assert (plan.ok, plan.status, plan.gap, spare[5:]) == (True, "not_proven", 0.002, [0] * 5)


def test_automatic_windows_look_as_far_ahead_as_a_slow_storage_needs():
    """It takes 40 h to fill for a dear spell that begins 30 h into the second week, so it must start in the first."""
    store = {"min_p_mw": -1, "max_p_mw": 1, "max_e_mwh": 40, "soc_percent": 0}
    net, price = one_bus(load={"p_mw": 5}, ext_grid={}, gen=UNIT | {"cp1": 500}, storage=store), np.full(5 * 168, 50.0)
    price[128:168], price[168:198], price[198:238] = 49, 48, 200
    profiles = series(ext_grid_0_buy_price_per_mwh=price)
    whole = solve_one_bus(net, profiles, horizon="35D")
    assert solve_one_bus(net, profiles).cost == near(whole.cost, 0.1)


def test_automatic_windows_share_the_time_limit_unless_one_finds_no_plan(monkeypatch):
    """On a clock of its own, each window takes all the time that it is given, and the fourth needs more."""
    solved, limits = rolling._solved, []

    def slowly(inputs, *state):
        limits.append(inputs.options.time_limit_s)
        if len(limits) == 4:
            raise ppr.SolverError("The time limit ended before any plan was found.")
        return solved(inputs, *state)

    monkeypatch.setattr(rolling, "_solved", slowly)
    monkeypatch.setattr(rolling, "time", SimpleNamespace(monotonic=lambda: sum(limits)))
    net, profiles = one_bus(load={}, ext_grid=GRID, gen=UNIT), series(load_0_p_mw=np.full(5 * 168, 5.0))
    solve_one_bus(net, profiles, time_limit_s=500)
    solve_one_bus(net, profiles, time_limit_s=500, horizon="28D")
    assert limits == near([100, 100, 100, 100, 500, 100, 500, 500])


def test_windows_without_a_valid_plan_do_not_each_take_the_whole_limit(monkeypatch):
    limits, net = [], one_bus(load={}, ext_grid=GRID, gen=UNIT)
    inputs = rolling.with_windows(
        read_inputs(net, series(load_0_p_mw=np.full(5 * 168, 5.0)), Options(time_limit_s=500))
    )

    def never_valid(inputs, *state):
        limits.append(inputs.options.time_limit_s)
        return SimpleNamespace(solver=SimpleNamespace(late=True)), SimpleNamespace(
            solution=SimpleNamespace(violated=True)
        )

    monkeypatch.setattr(rolling, "_solved", never_valid)
    monkeypatch.setattr(rolling, "time", SimpleNamespace(monotonic=lambda: sum(limits)))
    for left in range(5, 0, -1):
        rolling._in_time(inputs, (), 500, left)
    assert limits == near([100, 400, 100, 100, 100, 100])
