"""Programs that use the Pyomo model as the releases' manuals describe it. Each of them passes on 82d9b0b too."""

import copy
import io

import pyomo.environ as pyo
import pytest
import samples
from helpers import near, solve, solve_one_bus, values
from nets import add, feeder, one_bus, series

import pp_reserve as ppr

ISLANDING = ppr.ChanceReserve(0.5, islanding=True)
MOVES = "deployed_mw", "deployed_mw_2"


def model_given(**options):
    def stop(model):
        raise samples.ModelSeen(model)

    with pytest.raises(samples.ModelSeen) as caught:
        ppr.schedule(samples.microgrid(), samples.profiles(), extend=stop, **options)
    return caught.value.args[0]


def printed(method):
    method(ostream=(text := io.StringIO()))
    return text.getvalue()


LISTINGS = {
    "component_objects": lambda model: [own.name for own in model.component_objects(pyo.Var)],
    "component_data_objects": lambda model: [own.name for own in model.component_data_objects(pyo.Var)],
    "component_map": lambda model: list(model.component_map()),
    "block_data_objects": lambda model: [list(vars(own)) for own in model.block_data_objects()],
    "pprint": lambda model: printed(model.pprint),
    "display": lambda model: printed(model.display),
    "clone": lambda model: list(vars(model.clone())),
    "deepcopy": lambda model: list(vars(copy.deepcopy(model))),
}


@pytest.mark.parametrize("listing", LISTINGS)
def test_a_listing_or_a_copy_is_whole(listing):
    assert "offered_reserve_up_mw" in str(LISTINGS[listing](model_given(network="none")))


def test_a_copy_has_the_contingencies_and_can_be_solved_apart():
    own = model_given(reserve=ISLANDING).clone()
    own.deployed_mw.setub(0.1)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(own))
    assert pyo.value(own.p_mw["ext_grid", 0, 0]) <= 4 * 0.1 + 1e-6  # four elements can deploy


def test_a_limit_on_variables_that_are_found_by_listing_is_honoured():
    def little(model):
        for variable in model.component_objects(pyo.Var):
            if variable.name.startswith("offered_reserve_up"):
                variable.setub(0.25)

    net = one_bus(load={"p_mw": 1}, gen={"max_p_mw": 3, "cp1": 10})
    assert values(solve_one_bus(net, extend=little), "gen", "reserve_up_mw") == near([0.25])


def test_one_plans_values_can_be_fixed_in_the_next():
    net, kept = one_bus(load={"p_mw": 3}, ext_grid={"cp1": 50}, gen={"max_p_mw": 2, "cp1": 10}), []
    solve_one_bus(net, extend=kept.append)
    found = {own.name: own.value for own in kept[0].component_data_objects(pyo.Var)}

    def replay(model):
        for row in model.to_frame().itertuples():
            if (own := model.component(row.component)[row.number]).ctype is pyo.Var:
                own.fix(found[own.name])

    net.poly_cost.loc[net.poly_cost["et"] == "gen", "cp1_eur_per_mw"] = 90.0
    assert solve_one_bus(net, extend=replay).cost == near(2 * 90 + 50)


@pytest.mark.parametrize("tie_bus", [0, 1])
def test_a_kept_model_has_the_islanding_of_every_step_with_its_values(tie_bus):
    """The gen takes over the load and the line's losses. With the tie at the load, one step fails at first."""
    net, kept = feeder(1, min_vm_pu=0.98), []
    add(net, "gen", 0, cp1=70, max_p_mw=5, min_q_mvar=-3, max_q_mvar=3, controllable=True)
    add(net, "sgen", 1, cp1=90, max_p_mw=2, controllable=True, reserve_up_price_per_mwh=5.0)
    net.ext_grid["bus"] = tie_bus
    net.bus.loc[0, ["min_vm_pu", "max_vm_pu"]] = 0.9, 1.0
    plan = solve(net, series(load_0_p_mw=[0.5, 3]), reserve=ISLANDING, extend=kept.append)
    (model,) = kept
    frame = model.to_frame().set_index("component")
    assert frame["value"].notna().all()
    raised, lowered = (frame.loc[name, "value"].to_numpy().reshape(2, -1).sum(axis=1) for name in MOVES)
    assert raised - lowered == near(values(plan, "ext_grid"), 0.1)
    assert pyo.value(model.cost) == pytest.approx(plan.cost, rel=1e-3)
    pyo.assert_optimal_termination(pyo.SolverFactory("highs").solve(model))
    assert pyo.value(model.cost) == pytest.approx(plan.cost, rel=1e-3)


def test_a_kept_model_has_the_first_island_run_with_its_values():
    kept = []
    solve(samples.microgrid(), samples.profiles(), reserve=ppr.RideThrough(1), network="none", extend=kept.append)
    for row in kept[0].balance_2.values():
        assert pyo.value(row.body) == near(row.ub)


def test_the_balance_at_the_edge_of_a_band_has_its_times():
    frame = model_given(reserve=ppr.InfoGapReserve(0.05)).to_frame()
    assert frame.query("component == 'balance_2'")["time"].tolist() == list(samples.TIMES)


def test_the_users_names_stay_free(caplog):
    def own_names(model):
        model.cluster_count = pyo.Var(bounds=(0, 1))
        running = sum(model.on["gen", index, 0] for index in range(3))
        model.add_component("cluster_sum", pyo.Constraint(expr=running == model.cluster_count))

    unit = {"committable": True, "min_p_mw": 1, "max_p_mw": 2, "cp1": 10}
    net = one_bus(load={"p_mw": 5}, ext_grid={"cp1": 50, "min_p_mw": 0}, gen=[unit] * 3)
    assert solve_one_bus(net, extend=own_names).cost == near(2 * 10 + 3 * 50)
    assert not caplog.records
