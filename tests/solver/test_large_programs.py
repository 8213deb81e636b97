"""A day of quarter hours, where guided rounds and single rows stand in for what small programs do whole."""

import pytest
from helpers import confirm_with_runpp, solve
from nets import equipped_simbench_day
from replay import replay, runs_in

import pp_reserve as ppr
from pp_reserve.model.network import capability, ports
from pp_reserve.solver import solver
from pp_reserve.solver.rounds import Rounds
from pp_reserve.solver.staying import staying

RULES = [ppr.ChanceReserve(0.99, islanding=True), ppr.RideThrough(4)]


@pytest.mark.slow
def test_guided_rounds_end_where_plain_ones_do(monkeypatch):
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 170, diesel=0)
    profiles = {key: frame.iloc[::3].set_axis(frame.index[:32]) for key, frame in profiles.items()}
    monkeypatch.setattr(solver, "GUIDED_COLUMNS", 0)
    guided = solve(net, profiles)
    confirm_with_runpp(guided, net, guided.times[::16])
    monkeypatch.setattr(solver, "GUIDED_COLUMNS", 10**9)
    assert guided.cost == pytest.approx(solve(net, profiles).cost, rel=1e-3)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Not judged")
def test_a_winter_day_without_diesels_binds_and_holds():
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 15, diesel=0)
    free, plan = solve(net, profiles, reserve=RULES[0]), solve(net, profiles, reserve=RULES)
    assert not ppr.islanding_readiness(free, 4, search_hours=4).ready
    lasts_h = ppr.islanding_readiness(plan, 4, search_hours=5).steps["survival_h"]
    assert 4 <= lasts_h.min() < 4.05
    tightest = next(run for run in runs_in(plan, 0.25, 4) if run[0] == lasts_h.argmin() + 1)
    replay(net, profiles, plan, *tightest)


@pytest.mark.slow
def test_a_time_limit_in_the_first_rounds_still_gives_a_valid_plan(monkeypatch):
    tell = Rounds._report

    def out_of_time(rounds, *arguments):
        rounds.solver.deadline, rounds.solver.grace_s = -1e9, 1e10
        tell(rounds, *arguments)

    monkeypatch.setattr(Rounds, "_report", out_of_time)
    with pytest.warns(ppr.PlanWarning, match="time limit was reached. The plan is valid"):
        plan = ppr.schedule(*equipped_simbench_day("1-LV-rural1--2-sw", 15, diesel=0.3), reserve=RULES, time_limit_s=99)
    assert (plan.status, plan.ok) == ("time_limit", True)


def test_many_converters_settle_within_boxes_at_the_cost_that_their_circles_give(monkeypatch):
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 170, diesel=0)
    profiles = {key: frame.iloc[::6].set_axis(frame.index[:16]) for key, frame in profiles.items()}
    net.storage["min_q_mvar"], net.storage["max_q_mvar"] = -net.storage["sn_mva"], net.storage["sn_mva"]
    by_sides = solve(net, profiles)
    monkeypatch.setattr(solver, "GUIDED_COLUMNS", 0)
    monkeypatch.setattr(capability, "FEW_CIRCLES", 0)
    monkeypatch.setattr(capability.Capability, "_add_sides", lambda *_: False)
    assert solve(net, profiles).cost == pytest.approx(by_sides.cost, rel=5e-3)


@pytest.mark.parametrize("case", ["plain", pytest.param("negative prices", marks=pytest.mark.slow), "tight"])
def test_the_ways_of_a_huge_program_end_where_plain_rounds_do(monkeypatch, case):
    net, profiles = equipped_simbench_day("1-LV-rural1--2-sw", 170, diesel=1)
    profiles = {key: frame.iloc[::8].set_axis(frame.index[:12]) for key, frame in profiles.items()}
    if case == "negative prices":
        profiles["ext_grid", "buy_price_per_mwh"].iloc[5:7] = -30.0
    if case == "tight":
        net.bus["max_vm_pu"], net.line["max_loading_percent"] = 1.035, 25.0
    plain, calls = solve(net, profiles, reserve=RULES[0]), []
    monkeypatch.setattr(solver, "GUIDED_COLUMNS", 0)
    monkeypatch.setattr(solver, "HUGE_COLUMNS", 0)
    monkeypatch.setattr(ports, "MANY_PORTS", 0)
    monkeypatch.setattr(solver, "staying", lambda *given: calls.append(1) or staying(*given))
    huge = solve(net, profiles, reserve=RULES[0])
    assert calls
    confirm_with_runpp(huge, net, huge.times[::6])
    assert huge.cost == pytest.approx(plain.cost, rel=2e-3)
    assert huge.cost - plain.cost <= 2 * (huge.gap + 1e-4) * abs(huge.cost)  # the gap is an estimate here
    assert huge["bus", "price_per_mwh"].mean(axis=None) == pytest.approx(
        plain["bus", "price_per_mwh"].mean(axis=None), rel=0.02
    )
