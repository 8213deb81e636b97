"""Equal units: their count is chosen first, and no optimum is lost by that."""

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import near, solve_missing, solve_one_bus
from nets import one_bus, series

import pp_reserve as ppr
from pp_reserve.solver.highs import Highs

DIESEL = {"committable": True, "min_p_mw": 2, "max_p_mw": 4, "cp0": 20, "cp1": 50, "startup_cost": 30}
RULES = [
    (),
    ppr.FixedReserve(up_mw=0.5, largest_unit=True),
    ppr.ChanceReserve(0.95, outages=True),
    ppr.ChanceReserve(0.95, outages=True, split="optimal"),
]


def running(plan):
    return plan["gen", "on"].to_numpy(dtype=int)


@pytest.fixture
def searches(monkeypatch):
    """The goal of each search for integers."""
    goals, solve = [], Highs.solve

    def counted(highs, problem, request):
        goals.extend([request.goal] * bool(problem.integer.any()))
        return solve(highs, problem, request)

    monkeypatch.setattr(Highs, "solve", counted)
    return goals


def test_the_unit_that_started_first_stops_first():
    """No fixed order among the two would do: the one that joins for the peak has to outlast the other."""
    net = one_bus(load={}, gen=[DIESEL | {"min_up_h": 2, "initial_on_h": -5}] * 2)
    plan = solve_one_bus(net, series(load_0_p_mw=[3, 7, 3, 0]))
    assert sorted(running(plan).T.tolist()) == [[0, 1, 1, 0], [1, 1, 0, 0]]
    assert plan.cost == near(50 * 13 + 20 * 4 + 30 * 2)


def test_a_count_that_no_whole_units_can_fill_is_given_up():
    """A blend of the three gives 3.9 MW as one unit."""
    small = DIESEL | {"min_p_mw": 1.9, "max_p_mw": 3.75}
    net = one_bus(load={}, gen=[DIESEL | {"min_p_mw": 4.1, "max_p_mw": 4.1}, small, small])
    assert running(solve_one_bus(net, series(load_0_p_mw=[3.9, 3.9]))).tolist() == [[0, 1, 1]] * 2
    net.gen.loc[1:, "min_p_mw"] = 2.0
    with pytest.raises(ppr.InfeasibleError):
        ppr.schedule(net, series(load_0_p_mw=[3.9, 3.9]), network="none")


def test_twelve_units_with_one_to_spare_need_no_search_among_them(searches):
    load_mw = 22 + 14 * np.sin(np.arange(12) / 2)
    net = one_bus(load={}, gen=[DIESEL | {"min_p_mw": 1, "startup_cost": 0}] * 12)
    plan = solve_one_bus(net, series(load_0_p_mw=load_mw), reserve=ppr.FixedReserve(largest_unit=True))
    assert running(plan).sum(axis=1).tolist() == (np.ceil(load_mw / 4) + 1).tolist()
    assert searches in (["cost by counts"], ["cost by counts", "cost"])


def test_an_outage_that_cannot_be_covered_is_missed_least():
    net = one_bus(load={"p_mw": 6}, gen=[DIESEL] * 2)
    plan = solve_missing(["reserve_up"], net, network="none", reserve=ppr.FixedReserve(largest_unit=True))
    assert plan.check()["amount"].max() == near(2)


def test_extend_may_tell_equal_units_apart():
    def rules(model):
        model.rested = pyo.Constraint(expr=sum(model.on["gen", 0, step] for step in model.steps) == 0)
        model.cost.expr += 7 * sum(model.on["gen", 1, step] for step in model.steps)

    plan = solve_one_bus(one_bus(load={}, gen=[DIESEL] * 3), series(load_0_p_mw=[3, 7, 3]), extend=rules)
    assert running(plan).T.tolist() == [[0, 0, 0], [0, 1, 0], [1, 1, 1]]


def test_extend_may_lift_the_cover_for_an_outage():
    net, rule = one_bus(load={"p_mw": 3}, gen=[DIESEL | {"min_p_mw": 1}] * 3), ppr.FixedReserve(largest_unit=True)

    def lifted(model):
        for rows in model.component_objects(pyo.Constraint):
            if rows.name.startswith("condition_up"):
                rows.deactivate()

    assert running(solve_one_bus(net, reserve=rule)).sum() == 2
    assert running(solve_missing(["reserve_up"], net, network="none", reserve=rule, extend=lifted)).sum() == 1


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 60))])
def test_clusters_lose_no_optimum(seed, monkeypatch, searches):
    random = np.random.default_rng(seed)
    spread, ramp = random.choice([0, 0.03]), random.choice([0.12, 1])
    shared = {"min_p_mw": 1, "min_up_h": random.integers(4), "min_down_h": random.integers(3)}
    shared |= {"ramp_up_mw_per_min": ramp, "ramp_down_mw_per_min": ramp, "startup_p_mw": random.choice([2, 4])}
    units = [
        DIESEL
        | shared
        | {name: DIESEL[name] * (1 + random.uniform(-spread, spread)) for name in ("max_p_mw", "cp1")}
        | {"initial_on_h": random.choice([-4, -1, 1, 4])}
        for _ in range(4)
    ]
    grid = {"cp1": 200, "min_p_mw": -4, "max_p_mw": 12, "sell_price_per_mwh": 0, "reserve_up_price_per_mwh": 40}
    net = one_bus(load={"forecast_error": 0.05}, gen=units, ext_grid=grid)
    profiles = series(load_0_p_mw=random.uniform(3, 9, 6), gen_1_in_service=random.random(6) < 0.85)
    options = {"reserve": RULES[seed % 4], "commitment_step": random.choice(["1h", "2h"]).item()}
    plan = solve_one_bus(net, profiles, **options)
    assert "cost by counts" in searches
    monkeypatch.setattr("pp_reserve.model.devices.clusters.nearly_equal", lambda *_: [])
    assert plan.cost == pytest.approx(solve_one_bus(net, profiles, **options).cost, rel=1e-6)


def test_equal_units_with_quadratic_costs_share_their_load_and_are_searched_as_one(monkeypatch):
    widths, solve = {}, Highs.solve

    def noted(highs, problem, request):
        widths[request.goal] = len(problem.cost)
        return solve(highs, problem, request)

    monkeypatch.setattr(Highs, "solve", noted)
    load_mw, counts = np.array([5.0, 13, 22, 9]), np.arange(1, 9)[:, None]
    net = one_bus(load={}, gen=[DIESEL | {"min_p_mw": 1, "startup_cost": 0, "cp2": 3}] * 8)
    plan = solve_one_bus(net, series(load_0_p_mw=load_mw))
    costs = np.where(load_mw <= 4 * counts, 20 * counts + 50 * load_mw + 3 * load_mw**2 / counts, np.inf)
    assert plan.status == "optimal"
    assert running(plan).sum(axis=1).tolist() == (costs.argmin(axis=0) + 1).tolist()
    assert plan.cost == pytest.approx(costs.min(axis=0).sum(), rel=1e-5)
    assert widths["cost by counts"] < widths["cost"] / 4
