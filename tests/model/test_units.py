"""Commitment, ramps and cost curves, against hand calculations and brute force."""

import itertools

import numpy as np
import pytest
from helpers import near, problems, seeded, solve_one_bus, values
from hypothesis import given
from hypothesis import strategies as st
from nets import one_bus, series
from scipy.optimize import linprog

import pp_reserve as ppr

GRID = {"min_p_mw": 0, "max_p_mw": 50, "cp1": 100}
UNIT = {"committable": True, "min_p_mw": 2, "max_p_mw": 10, "cp1": 20}


def test_quadratic_cost_meets_the_grid_price():
    net = one_bus(load={"p_mw": 8}, ext_grid={"cp1": 20}, gen=UNIT | {"min_p_mw": 1, "cp1": 10, "cp2": 1})
    plan = solve_one_bus(net, gap=1e-4)
    assert plan.cost == pytest.approx(135, rel=1e-4)
    assert values(plan, "gen") == near([5], 0.02)
    assert plan.gap <= 1e-4


def test_piecewise_cost_is_integrated_from_zero_and_need_not_be_convex():
    unit = UNIT | {"cp1": None, "pwl": [[0, 2, 90], [2, 6, 10], [6, 10, 120]]}
    plan = solve_one_bus(one_bus(load={"p_mw": 8}, ext_grid=GRID, gen=unit))
    assert plan.cost == near(2 * 90 + 4 * 10 + 2 * 100)
    net = one_bus(load={}, ext_grid=GRID | {"cp1": 70, "min_p_mw": 0}, gen=unit | {"min_p_mw": 1})
    plan = solve_one_bus(net, series(load_0_p_mw=[2.2, 4, 8]))
    assert (values(plan, "gen"), plan.cost) == (near([0, 4, 6]), near(2.2 * 70 + 200 + 220 + 2 * 70))
    assert "not convex" in str(problems(one_bus(load={}, ext_grid=GRID, gen=UNIT | {"cp2": -1})))


def test_a_tariff_that_falls_with_power_needs_no_maximum():
    net = one_bus(load={}, ext_grid={"pwl": [[0, 3, 100], [3, 9, 20]], "min_p_mw": 0}, gen={"cp1": 70, "max_p_mw": 9})
    assert values(solve_one_bus(net, series(load_0_p_mw=[2, 4.5, 5])), "ext_grid") == near([0, 0, 5])


def test_no_load_cost_is_paid_per_hour_on():
    net = one_bus(load={}, ext_grid=GRID, gen=UNIT | {"cp0": 12})
    assert solve_one_bus(net, series("15min", load_0_p_mw=[4, 4, 0])).cost == near((12 + 80) / 2)


def test_history_counts_towards_minimum_times():
    net = one_bus(load={}, ext_grid=GRID, gen=UNIT | {"min_down_h": 3, "initial_on_h": -1.5})
    assert values(solve_one_bus(net, series(load_0_p_mw=[5] * 3)), "gen") == near([0, 0, 5])
    net = one_bus(load={}, ext_grid=GRID | {"cp1": 1}, gen=UNIT | {"min_up_h": 3, "initial_on_h": 1})
    assert values(solve_one_bus(net, series(load_0_p_mw=[5] * 3)), "gen") == near([2, 2, 0])


def test_without_history_the_first_state_is_free():
    net = one_bus(load={"p_mw": 5}, ext_grid=GRID, gen=UNIT | {"startup_cost": 1e4, "startup_p_mw": 2})
    assert solve_one_bus(net).cost == near(100)


def test_a_unit_must_ramp_down_before_it_stops():
    unit = UNIT | {"initial_on_h": 5, "initial_p_mw": 10, "ramp_down_mw_per_min": 0.05, "shutdown_p_mw": 4}
    plan = solve_one_bus(one_bus(load={}, ext_grid=GRID | {"cp1": 1}, gen=unit), series(load_0_p_mw=[10] * 4))
    assert values(plan, "gen") == near([7, 4, 0, 0])


def test_commitment_changes_on_the_clock_hour_only():
    profiles = series("30min", "2026-06-01 00:30", load_0_p_mw=[5, 5, 0, 5, 5])
    plan = solve_one_bus(one_bus(load={}, ext_grid=GRID, gen=UNIT), profiles, commitment_step="1h")
    assert values(plan, "gen") == near([5, 0, 0, 5, 5])


@pytest.mark.parametrize("committable", [True, False])
def test_an_outage_overrides_minimum_up_time_and_shutdown_cap(committable):
    unit = UNIT | {"committable": committable, "min_up_h": 9, "initial_on_h": 1, "shutdown_p_mw": 2, "startup_p_mw": 3}
    profiles = series(load_0_p_mw=[8] * 4, gen_0_in_service=[1, 0, 1, 1])
    assert values(solve_one_bus(one_bus(load={}, ext_grid=GRID, gen=unit), profiles), "gen") == near([8, 0, 3, 8])


def test_renewables_are_fixed_unless_controllable():
    net = one_bus(load={"p_mw": 1}, ext_grid={"cp1": -10, "min_p_mw": -9}, sgen=[{}, {"controllable": True}])
    plan = solve_one_bus(net, series(sgen_0_p_mw=[2], sgen_1_p_mw=[3]))
    assert plan["sgen", "p_mw"].iloc[0].tolist() == near([2, 0])
    assert plan["sgen", "curtailed_mw"].iloc[0].tolist() == near([0, 3])


def test_a_gen_follows_its_profile_and_still_offers_headroom():
    plan = solve_one_bus(one_bus(load={"p_mw": 9}, ext_grid=GRID, gen=UNIT), series(gen_0_p_mw=[3, 0]))
    assert values(plan, "gen") == [3, 0]
    assert values(plan, "gen", "reserve_up_mw") == [7, 0]


def least_cost_by_enumeration(unit, load, price):
    """Every on/off pattern, each with a plain linear program for the output."""
    best, steps, was_on = np.inf, len(load), unit["initial_on_h"] > 0
    ramp = unit["ramp_up_mw_per_min"] * 60
    for on in itertools.product([False, True], repeat=steps):
        runs = [
            (state, len(list(run))) for state, run in itertools.groupby([was_on] * abs(unit["initial_on_h"]) + list(on))
        ]
        if any(length < unit["min_up_h" if state else "min_down_h"] for state, length in runs[:-1]):
            continue
        if was_on and not on[0] and unit["initial_p_mw"] > unit["shutdown_p_mw"]:
            continue
        before, bounds, rows = [was_on, *on], [], []
        for t in range(steps):
            low, high = unit["min_p_mw"], min(unit["max_p_mw"], load[t], np.inf if before[t] else unit["startup_p_mw"])
            if t + 1 < steps and not on[t + 1]:
                high = min(high, unit["shutdown_p_mw"])
            if t == 0 and was_on:
                low, high = max(low, unit["initial_p_mw"] - ramp), min(high, unit["initial_p_mw"] + ramp)
            bounds.append((low, high) if on[t] else (0, 0))
            if t and on[t] and before[t]:
                rows += [sign * (np.eye(steps)[t] - np.eye(steps)[t - 1]) for sign in (1, -1)]
        found = linprog(unit["cp1"] - np.array(price), rows or None, [ramp] * len(rows) or None, bounds=bounds)
        if found.success:
            switching = sum(
                unit["startup_cost"] * (b > a) + unit["shutdown_cost"] * (a > b) for a, b in itertools.pairwise(before)
            )
            best = min(best, found.fun + np.dot(price, load) + switching + unit["cp0"] * sum(on))
    return best


@seeded
@given(st.integers(0, 10**6))
def test_commitment_equals_brute_force(seed):
    for draw in range(2):
        pick = np.random.default_rng([seed, draw]).integers
        history, ramp = int(pick(1, 4)) * (1 if pick(2) else -1), pick(1, 9) / 60
        unit = UNIT | {
            "cp0": pick(60), "cp1": 50, "startup_cost": pick(90), "shutdown_cost": pick(30), "initial_on_h": history,
            "min_up_h": pick(4), "min_down_h": pick(4), "startup_p_mw": pick(2, 11), "shutdown_p_mw": pick(2, 11),
            "ramp_up_mw_per_min": ramp, "ramp_down_mw_per_min": ramp, "initial_p_mw": pick(2, 9) * (history > 0),
        }  # fmt: skip
        load, price = pick(8, 13, 5), pick(0, 130, 5)
        profiles = series(load_0_p_mw=load, ext_grid_0_buy_price_per_mwh=price)
        plan = solve_one_bus(one_bus(load={}, ext_grid=GRID, gen=unit), profiles)
        assert plan.cost == near(least_cost_by_enumeration(unit, load, price), 1e-3)


def test_the_first_step_that_cannot_be_served_is_named():
    net = one_bus(load={}, gen={"max_p_mw": 10, "cp1": 20})
    profiles = series(load_0_p_mw=[3, 12, 15])
    with pytest.raises(ppr.InfeasibleError, match=r"Step 2 .* 2 MW short.*gen 0 is at its max_p_mw of 10") as caught:
        ppr.schedule(net, profiles)
    assert (caught.value.time, caught.value.missing_mw) == (profiles.index[1], near(2))


def test_a_surplus_is_named_too():
    net = one_bus(load={}, gen={"max_p_mw": 10, "cp1": 20, "ramp_down_mw_per_min": 0.05})
    with pytest.raises(ppr.InfeasibleError, match=r"Step 3 .* 4 MW in surplus.*ramp"):
        ppr.schedule(net, series(load_0_p_mw=[9, 9, 2]), network="none")


@pytest.mark.slow
@seeded
@given(st.integers(0, 10**6))
def test_the_rows_that_ramps_imply_cut_off_no_plan(seed):
    random = np.random.default_rng(seed)
    units = [
        UNIT
        | {"cp1": price, "cp0": 30, "min_up_h": int(random.integers(2, 7)), "initial_on_h": -9}
        | {f"ramp_{side}_mw_per_min": random.uniform(1, 4) / 60 for side in ("up", "down")}
        for price in (20, 45)
    ]
    profiles = series(
        load_0_p_mw=random.uniform(4, 22, 14),
        gen_0_max_p_mw=random.uniform(7, 10, 14),
        ext_grid_0_buy_price_per_mwh=np.repeat(random.choice([1.0, 150.0], 7), 2),
    )
    net = one_bus(load={}, ext_grid=GRID | {"min_p_mw": -50}, gen=units)
    without = solve_one_bus(net, profiles, extend=lambda model: model.del_component("unit_trajectory"))
    assert solve_one_bus(net, profiles).cost == pytest.approx(without.cost, rel=1e-6)
