"""`schedule`, an empty `extend` and `to_pyomo` have one model. What it starts without is added on access."""

import copy
import functools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from helpers import near, places, problems, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

SLOW_UNIT = {"committable": True, "min_p_mw": 1, "max_p_mw": 6, "cp1": 20, "min_up_h": 3, "initial_on_h": -9}
SLOW_UNIT |= {"ramp_up_mw_per_min": 1 / 60, "ramp_down_mw_per_min": 1 / 60, "startup_p_mw": 1}
BATTERY = {"min_p_mw": -2, "max_p_mw": 2, "max_e_mwh": 8, "soc_percent": 50}
PROFILES = series(load_0_p_mw=[1, 1.5, 1.2], sgen_0_p_mw=[0.2, 0.4, 0.1], ext_grid_0_buy_price_per_mwh=[10, 60, 50])


@functools.cache
def microgrid():
    net = feeder(1)
    net.load["forecast_error"] = 0.05
    add(net, "gen", 1, min_q_mvar=-2, max_q_mvar=2, startup_time_min=20, **SLOW_UNIT | {"cp1": 70})
    add(net, "sgen", 1, controllable=True)
    add(net, "storage", 1, grid_forming=True, sn_mva=3, **BATTERY)
    return net


def two_gens(**columns):
    gens = [{"max_p_mw": 2, "cp1": price} | columns for price in (10, 20)]
    return one_bus(load={"p_mw": 3}, ext_grid={"cp1": 50, "min_p_mw": 0}, gen=gens)


def optimum(model):
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    return pyo.value(model.cost)


class Seen(BaseException):
    pass


def first_program(monkeypatch, **options):
    """As `schedule` hands it to the solver."""

    def stop(solver):
        raise Seen(solver.program)

    monkeypatch.setattr("pp_reserve.studies.solving.optimise", stop)
    with pytest.raises(Seen) as caught:
        ppr.schedule(microgrid(), PROFILES, **options)
    return caught.value.args[0]


def numbers_of(program):
    rows = {name: [own.tolist() for own in vars(block).values()] for name, block in program.rows.items()}
    columns = program.lower, program.upper, program.kind, program.cost
    return list(program.masks), [own.tolist() for own in columns], program.offset, rows, len(program.generators)


def looks_and_finds_nothing(model):
    assert not hasattr(model, "unit_price")
    assert model.component("quota") is None


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"network": "dc", "contract": ppr.VariabilityContract(0.5, 5), "commitment_step": "2h"},
        {"network": "none", "reserve": ppr.RideThrough(2)},
        {"reserve": ppr.RideThrough(1), "voltage_penalty": 1},
        {"reserve": [ppr.ChanceReserve(0.9, islanding=True), ppr.FixedReserve(0.1, largest_unit=True)]},
        {"reserve": [ppr.InfoGapReserve(0.1), ppr.BranchOutages()]},
    ],
)
def test_all_three_start_from_the_same_program(monkeypatch, options):
    plain = first_program(monkeypatch, **options)
    assert numbers_of(first_program(monkeypatch, extend=looks_and_finds_nothing, **options)) == numbers_of(plain)
    model = ppr.to_pyomo(microgrid(), PROFILES, **options)
    assert isinstance(model, pyo.ConcreteModel)
    assert numbers_of(model._view.program) == numbers_of(plain)
    whole = first_program(monkeypatch, extend=lambda own: own.nvariables(), **options)
    assert model.nvariables() == len(whole.cost)
    assert {own.name for own in model.component_objects(pyo.Constraint)} == set(whole.rows)
    assert model.nconstraints() == sum(np.count_nonzero(rows.counts) for rows in whole.rows.values())


@pytest.mark.parametrize(
    "options", [{"reserve": ppr.RideThrough(1)}, pytest.param({"horizon": "2h"}, marks=pytest.mark.slow)]
)
def test_an_empty_extend_gives_the_same_plan(options):
    plain, extended = (solve(microgrid(), PROFILES, extend=own, **options) for own in (None, lambda _: None))
    assert (extended.cost, extended.gap, extended.costs["extension"]) == (plain.cost, plain.gap, 0)
    assert extended["storage", "p_mw"].equals(plain["storage", "p_mw"])


def test_automatic_windows_give_way_only_to_an_extend_that_changes_the_model(monkeypatch):
    for name, hours in (("LONGEST_WHOLE_H", 3), ("WINDOW_H", 2), ("LOOKAHEAD_H", 0)):
        monkeypatch.setattr(f"pp_reserve.studies.rolling.{name}", hours)
    unit = {"committable": True, "min_p_mw": 1, "max_p_mw": 2, "cp1": 20, "startup_cost": 150, "initial_on_h": -9}
    net, models = one_bus(load={}, ext_grid={"cp1": 50, "min_p_mw": 0}, gen=unit), []
    profiles = series(load_0_p_mw=[2] * 4)

    def quota(model):
        models.append(model)
        model.quota = pyo.Constraint(expr=sum(model.p_mw["gen", 0, t] for t in model.steps) <= 7)

    # A start saves 60 an hour, so it pays over four hours and not within a window.
    empty = solve_one_bus(net, profiles, extend=models.append)
    assert (empty.cost, solve_one_bus(net, profiles).cost, empty.costs["extension"]) == near((400, 400, 0))
    assert pyo.value(models[0].p_mw["ext_grid", 0, 3]) == near(2)
    assert pyo.value(models[0].reserve_up_mw["gen", 0, 3]) == 0
    assert solve_one_bus(net, profiles, extend=quota).cost == near(150 + 7 * 20 + 50)
    assert len(models) == 2


def test_a_pyomo_solver_finds_the_hand_optimum():
    """2 MW of reserve leave the gens 2 MW, and both must run."""
    model = ppr.to_pyomo(two_gens(committable=True, min_p_mw=0.5), network="none", reserve=ppr.FixedReserve(2))
    copies = model.clone(), pickle.loads(pickle.dumps(model))
    assert [optimum(own) for own in (model, *copies)] == near([1.5 * 10 + 0.5 * 20 + 50] * 3)
    assert pyo.value(model.p_mw["gen", 0, 0]) == near(1.5)
    assert model.to_frame().query("component == 'tie_p_mw'")["value"].tolist() == near([1])
    with pytest.raises(TypeError, match="original"):
        copies[0].to_frame()


def test_it_has_no_losses_and_takes_extend():
    def levy(model):
        model.paid = pyo.Var()
        model.levy = pyo.Constraint(expr=model.paid >= 2 * model.p_mw["ext_grid", 0, 0])
        model.cost.expr += model.paid

    model = ppr.to_pyomo(feeder(5), extend=levy)
    assert len(model.reserve_up_mw) == 2
    assert optimum(model) == near(5 * 52)


@pytest.mark.parametrize(
    ("net", "options"),
    [
        (two_gens(), {"reserve": ppr.FixedReserve(5)}),
        (one_bus(load={"p_mw": 3}, sgen={"p_mw": 1, "cp1": 5}), {}),
    ],
)
def test_what_cannot_be_met_is_infeasible(net, options):
    model = ppr.to_pyomo(net, network="none", **options)
    model.spare = pyo.Var(bounds=(0, 1))
    model.cost.expr += model.spare
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible


@pytest.mark.parametrize("option", [{"horizon": "1h"}, {"taps": "scheduled"}, {"netwrk": "dc"}])
def test_an_option_without_one_model_is_refused(option):
    assert places(problems(two_gens(), study=ppr.to_pyomo, **option)) == {("options", *option, None)}


def test_reserve_is_added_on_access_with_its_limits_and_its_price():
    def sell(model):
        model.cost.expr += -35 * model.reserve_up_mw["gen", 1, 0]

    # Each MW that gen 1 holds back costs 50 - 20 + 1, and earns 35.
    net = two_gens(reserve_up_price_per_mwh=1)
    plan = solve_one_bus(net, extend=sell)
    assert (values(plan, "gen", "reserve_up_mw", 1), plan.cost) == (near([2]), near(70 + 2 - 70))
    assert plan.costs["extension"] == near(-70)
    sell(model := ppr.to_pyomo(net, network="none"))
    assert optimum(model) == near(2)


def test_reserve_on_access_has_the_rows_that_a_rule_brings():
    net = copy.deepcopy(microgrid())
    net.load["interruptible_share"], net.storage["self_discharge_percent_per_day"] = 0.2, 5.0
    net.ext_grid[["min_p_mw", "max_p_mw", "reserve_up_price_per_mwh", "reserve_down_price_per_mwh"]] = -5, 5, 1, 1
    late, ruled = (ppr.to_pyomo(net, PROFILES, network="none", reserve=own) for own in ((), ppr.FixedReserve(0.1)))
    assert "unit_headroom" not in vars(late)
    assert len(late.unit_headroom)
    rows = [{str(row.expr) for row in own.component_data_objects(pyo.Constraint)} for own in (late, ruled)]
    assert rows[0] == {row for row in rows[1] if "pool_" not in row}


def test_a_lossless_storage_feigns_no_reserve_on_access():
    """It is empty and must stay so, and could only offer to stop a charge that it discharges again."""

    def sell(model):
        model.cost.expr -= model.reserve_up_mw["storage", 0, 0]

    net = one_bus(load={"p_mw": 3}, ext_grid={"cp1": 50}, storage=BATTERY | {"soc_percent": 0})
    assert solve_one_bus(net, extend=sell, sustain_min=120).cost == near(150)


@pytest.mark.parametrize(
    "ask",
    [
        lambda model: model.deployed_mw,
        lambda model: model.component("unit_startup_time"),
        lambda model: model.find_component("balance_2[0]"),
        lambda model: model.del_component("deployed_within_reserve"),
        lambda model: model.to_frame(),
        pickle.dumps,
    ],
)
def test_contingencies_are_added_on_access(ask):
    model = ppr.to_pyomo(microgrid(), PROFILES, reserve=ppr.RideThrough(1))
    names = {"deployed_mw", "unit_startup_time"}
    assert not names & set(vars(model))
    ask(model)
    assert names <= set(vars(model))


def test_a_limit_on_deployed_reserve_is_honoured_and_earlier_edits_stay():
    def little(model):
        model.storage_charge_mw[0].setub(0)
        model.deployed_mw.setub(0.1)

    plan = solve(microgrid(), PROFILES, reserve=ppr.ChanceReserve(0.5, islanding=True), extend=little)
    assert values(plan, "storage")[0] <= 1e-6
    assert max(values(plan, "ext_grid")) <= 3 * 0.1


def test_reserve_that_is_first_read_after_the_solve_is_zero():
    models = []
    plan = solve_one_bus(two_gens(reserve_up_price_per_mwh=1), extend=models.append)
    (model,) = models
    assert "offered_reserve_up_mw" not in vars(model)
    assert (pyo.value(model.reserve_up_mw["gen", 1, 0]), model.dual[model.unit_headroom[1]]) == (0, 0)
    assert pyo.value(model.cost) == near(plan.cost)


def test_a_lifted_ramp_is_not_held_by_the_rows_that_it_implied():
    net, profiles = one_bus(load={}, ext_grid={"cp1": 50, "min_p_mw": 0}, gen=SLOW_UNIT), series(load_0_p_mw=[6] * 3)
    assert len(ppr.to_pyomo(net, profiles, network="none").unit_trajectory)
    with pytest.warns(ppr.PlanWarning, match="ramp"):
        plan = ppr.schedule(net, profiles, network="none", extend=lambda model: model.unit_ramp_up.deactivate())
    assert values(plan, "gen") == near([1, 6, 6])
