"""`extend` honours every component and edit, or refuses it by name."""

import highspy
import pyomo.environ as pyo
import pytest
from helpers import near, problems, solve, solve_missing, solve_one_bus, values
from nets import add, feeder, one_bus, series
from pyomo.gdp import Disjunct, Disjunction
from pyomo.mpec import Complementarity, complements

import pp_reserve as ppr


def two_gens(**columns):
    """3 MW of load. The free optimum is 2 MW at 10 and 1 MW at 20."""
    gens = [{"max_p_mw": 2, "cp1": price} | columns for price in (10, 20)]
    return one_bus(load={"p_mw": 3}, ext_grid={"cp1": 50, "min_p_mw": 0}, gen=gens)


def p(model, gen):
    return model.p_mw["gen", gen, 0]


def copies(model, **bounds):
    model.y = pyo.Var([0, 1], **bounds)
    model.link = pyo.Constraint([0, 1], rule=lambda m, i: m.y[i] == p(m, i))


def sos(model):
    copies(model, bounds=(0, 2))
    model.sos = pyo.SOSConstraint(var=model.y, sos=1)


def piecewise(form):
    def extend(model):
        copies(model, bounds=(0, 2))
        model.z = pyo.Var()
        points = {"pw_pts": [0, 1, 2], "f_rule": [0, 25, 26], "pw_constr_type": "EQ", "pw_repn": form}
        model.curve = pyo.Piecewise(model.z, model.y[1], **points)
        model.cost.expr += model.z

    return extend


def disjunction(model):
    model.either = Disjunction(expr=[[p(model, 0) <= 0.5], [p(model, 1) == 0]])


def in_a_block(model):
    model.mine = pyo.Block()
    model.mine.most = pyo.Param(initialize=1, mutable=True)
    model.mine.cap = pyo.Constraint(expr=(0, p(model, 0), model.mine.most))
    model.off = pyo.Block(rule=lambda block: block.add_component("cap", pyo.Constraint(expr=p(model, 1) <= 0)))
    model.off.deactivate()


def whole_megawatts(model):
    model.unit_p_mw[0].domain = pyo.Integers
    model.unit_p_mw[0].setub(1.7)


def logic(model):
    model.runs = pyo.BooleanVar([0, 1])
    model.never_both = pyo.LogicalConstraint(expr=model.runs[0].implies(~model.runs[1]))
    model.is_on = pyo.Var([0, 1], domain=pyo.Binary)
    for i in (0, 1):
        model.runs[i].associate_binary_var(model.is_on[i])
    model.cap = pyo.Constraint([0, 1], rule=lambda m, i: p(m, i) <= 2 * m.is_on[i])


def another_objective(model):
    model.cost.deactivate()
    model.mine = pyo.Objective(expr=model.cost.expr + 25 * p(model, 0))


@pytest.mark.parametrize(
    ("extend", "cost"),
    [
        (sos, 70),
        *((piecewise(form), 65) for form in ("SOS2", "CC", "INC")),
        (disjunction, 70),
        (logic, 70),
        (in_a_block, 50),
        (whole_megawatts, 50),
        (another_objective, 75),
        (lambda m: m.unit_p_mw[0].fix(1.5), 45),
    ],
)
def test_it_is_honoured(extend, cost):
    assert solve_one_bus(two_gens(), extend=extend).cost == near(cost)


@pytest.mark.parametrize(
    ("extend", "cost"),
    [
        (lambda m: m.balance[0].set_value(m.balance[0].body == m.balance[0].upper + 1), 60),
        (lambda m: m.balance[0].deactivate(), 0),
        (lambda m: m.del_component("balance"), 0),
    ],
)
def test_an_edit_of_our_rows_is_honoured_and_the_checker_objects(extend, cost):
    with pytest.warns(ppr.PlanWarning, match="balance"):
        assert ppr.schedule(two_gens(), network="none", extend=extend).cost == near(cost)


def unbounded_sos(model):
    copies(model)
    model.sos = pyo.SOSConstraint(var=model.y, sos=1)


def unbounded_cost(model):
    model.z = pyo.Var()
    model.cost.expr += model.z


def foreign_variable(model):
    other = pyo.ConcreteModel()
    other.stranger = pyo.Var()
    model.cap = pyo.Constraint(expr=p(model, 0) <= other.stranger)


def relaxed(model):
    model.unit_on[0].domain = pyo.UnitInterval


def adding(component):
    return lambda model: model.add_component("mine", component(model))


@pytest.mark.parametrize(
    ("extend", "words"),
    [
        (unbounded_sos, "y[0] has no bounds"),
        (unbounded_cost, "without end"),
        (foreign_variable, "stranger is not part of the model"),
        (adding(lambda m: Disjunct()), "mine is in no disjunction"),
        (relaxed, "relaxes unit_on[0]"),
        (adding(lambda m: Complementarity(expr=complements(p(m, 0) >= 0, p(m, 1) >= 0))), "mine is a Complementarity"),
        (adding(lambda m: pyo.Var(domain=pyo.RangeSet(0, 1, 0.25))), "domain of mine"),
        (adding(lambda m: pyo.Suffix(direction=pyo.Suffix.IMPORT)), "suffix mine"),
        (adding(lambda m: pyo.Constraint(expr=p(m, 0) * p(m, 1) <= 1)), "in mine"),
        (adding(lambda m: pyo.Objective(expr=p(m, 0))), "one objective"),
        (lambda m: p(m, 0).set_value(1), "redefines model.p_mw"),
        (lambda m: m.del_component("unit_p_mw"), "deletes unit_p_mw"),
        (lambda m: m.unit_p_mw[0].fix(), "without a value"),
        (lambda m: pyo.ConcreteModel(), "another model"),
    ],
)
def test_it_is_refused_by_name(extend, words):
    assert words in str(problems(two_gens(committable=True, min_p_mw=0.5), network="none", extend=extend))


def test_variables_get_values_and_constraints_duals():
    models = []

    def extend(model):
        model.z = pyo.Var(bounds=(0, 1.5))
        model.cap = pyo.Constraint(expr=model.p_mw["gen", 0, "2026-06-01 01:00"] <= model.z)
        model.floor = pyo.Constraint(expr=p(model, 1) >= 1.25)
        models.append(model)

    plan = solve_one_bus(two_gens(), series(load_0_p_mw=[3, 3]), extend=extend)
    (model,) = models
    assert (model.z.value, pyo.value(model.cost), values(plan, "gen")) == (
        near(1.5),
        near(plan.cost),
        near([1.75, 1.5]),
    )
    assert [model.dual[row] for row in (model.cap, model.floor, model.balance[1])] == near([-10, 10, 20])
    frame = model.to_frame().set_index(["component", "number"])
    assert frame.loc[("unit_p_mw", 3), ["table", "index", "time"]].tolist() == ["gen", 1, plan.times[1]]
    assert frame.loc[("floor", None), ["index", "value", "dual"]].tolist() == near([1, 1.25, 10])


def optimum_of(path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(path)
    highs.run()
    return highs.getInfo().objective_function_value


def test_a_written_model_has_the_plans_cost(tmp_path):
    path, models = str(tmp_path / "model.lp"), []
    net = two_gens(committable=True, min_p_mw=0.5)
    plan = solve_one_bus(net, reserve=ppr.FixedReserve(2), extend=lambda model: model.write(path))
    assert (optimum_of(path), plan.cost) == near((75, 75), 1e-3)

    net = feeder(5)
    add(net, "sgen", 1, controllable=True, max_p_mw=5, cp1=40, cp2=3)
    plan = solve(net, extend=models.append)
    models[0].write(path)
    assert optimum_of(path) == pytest.approx(plan.cost, rel=2e-4)


@pytest.mark.parametrize("horizon", [None, "1h"])
def test_a_limit_on_free_reserve_is_not_filled_up_again(horizon):
    def cap(model):
        model.cap = pyo.Constraint([0, 1], model.steps, rule=lambda m, i, t: m.reserve_up_mw["gen", i, t] <= 0.25)

    options = {"network": "none", "extend": cap, "horizon": horizon}
    plan = solve_missing({"reserve_up"}, two_gens(), series(load_0_p_mw=[1, 1]), reserve=ppr.FixedReserve(2), **options)
    assert plan.check()["amount"].tolist() == near([1.5, 1.5])
    assert values(solve(two_gens(), series(load_0_p_mw=[1, 1]), **options), "gen", "reserve_up_mw") == near([0.25] * 2)


def test_with_another_objective_the_cost_is_its_value():
    def emissions(model):
        model.cost.deactivate()
        model.co2 = pyo.Objective(expr=0.9 * p(model, 0) + 0.2 * p(model, 1) + 0.5 * model.p_mw["ext_grid", 0, 0])

    net = two_gens()
    net.ext_grid[["min_p_mw", "max_p_mw", "sell_price_per_mwh"]] = -10.0, 10.0, 5.0
    plan = solve_one_bus(net, extend=emissions)
    assert (plan.cost, plan.costs.drop("extension").sum()) == near((0.9, 90))


@pytest.mark.parametrize(
    ("extend", "words"),
    [(lambda m: m.balance[0].deactivate(), "changes balance"), (lambda m: m.loss_mw[0].setub(0.1), "bounds loss_mw")],
)
def test_what_the_power_flow_would_undo_is_refused(extend, words):
    assert words in str(problems(feeder(1), extend=extend))


@pytest.mark.parametrize("solver", ["highs", "cbc", "glpk", "scip"])
def test_infeasible_is_not_called_unbounded(solver):
    def odd(model):
        unbounded_cost(model)
        model.y = pyo.Var([0, 1], domain=pyo.Binary)
        model.odd = pyo.Constraint(expr=2 * model.y[0] + 2 * model.y[1] == 3)

    if solver in ("cbc", "glpk") and not pyo.SolverFactory(solver).available(exception_flag=False):
        pytest.skip(f"{solver} is not installed")
    with pytest.raises(ppr.InfeasibleError):
        ppr.schedule(two_gens(), network="none", extend=odd, solver=solver)
