"""Plans that hold the frequency: against brute force, by hand, and with the checker on broken plans."""

import itertools

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, seeded, solve, solve_missing, solve_one_bus, values
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from nets import add, feeder, series
from swings import DIESEL, FOLLOWING, FORMING, GAS, fleet_of, integrate, island, replay

import pp_reserve as ppr

SWITCHED = {"committable": True, "min_p_mw": 0.05}
UNITS = [DIESEL | SWITCHED | {"cp1": 120, "cp0": 6}, GAS | SWITCHED | {"cp1": 90, "cp0": 4}]
UNITS += [DIESEL | SWITCHED | {"cp1": 140, "cp0": 2, "sn_mva": 0.4, "max_p_mw": 0.3}]
LATE = {"p_mw": 0.06, "critical_share": 0, "drop_delay_s": 0.15}
IDLE = {"p_mw": 0, "controllable": False, "min_p_mw": -0.1, "max_p_mw": 0.1, "sn_mva": 0.1}
LIMITS = {"max_deviation_hz": 1.2, "max_rocof_hz_per_s": 2.2, "margin": 0}


def brute_force(net, load_mw, price, points=7, zooms=6):
    """The least cost of one step: every commitment, and a grid of outputs that closes in on the best secure point."""
    fleet, units, best = fleet_of(net), len(net.gen), np.inf
    late_mw, costs = net.load["p_mw"][1:].sum(), net.poly_cost[net.poly_cost["et"] == "gen"]
    on = np.array([running for running in itertools.product((0, 1), repeat=units) if price or sum(running) > 1])
    low, high = on * net.gen["min_p_mw"].to_numpy(), on * net.gen["max_p_mw"].to_numpy()
    centre, reach = (low + high) / 2, (high - low) / 2
    offsets = np.array(list(itertools.product(np.linspace(-1, 1, points), repeat=units)))
    for _ in range(zooms):
        p_mw = (centre[:, None] + reach[:, None] * offsets).clip(low[:, None], high[:, None])
        if not price:  # the last unit that runs takes the balance
            last = units - 1 - on[:, ::-1].argmax(axis=1)
            p_mw[np.arange(len(on)), :, last] += load_mw + late_mw - p_mw.sum(axis=2)
        within = ((low[:, None] <= p_mw) & (p_mw <= high[:, None])).all(axis=2)
        injected = np.pad(p_mw.reshape(-1, units).T, ((0, len(fleet) - units), (0, 0)))
        running = np.pad(on.repeat(len(offsets), axis=0).T, ((0, len(fleet) - units), (0, 0)), constant_values=1)
        tie_mw = load_mw + late_mw - injected.sum(axis=0)
        events = (
            [(running, tie_mw, late_mw)]
            if price
            else [(running * (np.arange(len(fleet)) != k)[:, None], injected[k], 0) for k in range(units)]
        )
        left, lost, dropped = (
            np.concatenate([np.broadcast_to(event[part], np.shape(event[min(part, 1)])) for event in events], axis=-1)
            for part in range(3)
        )
        peak, rate, _ = integrate(
            fleet, left, np.tile(injected, len(events)), lost, dropped, 0.15, seconds=2.5, dt=0.01
        )
        utilisation = np.maximum(peak / 1.2, rate / 2.2).reshape(len(events), *within.shape).max(axis=0)
        cost = p_mw @ costs["cp1_eur_per_mw"].to_numpy() + (on @ costs["cp0_eur"].to_numpy())[:, None]
        cost = cost + (price or 0) * tie_mw.reshape(within.shape)
        best = min(best, cost[within & (utilisation <= 1)].min(initial=np.inf))
        rank = np.where(within & (utilisation <= 1), cost, 1e6 + np.where(within, utilisation.clip(0, 100), 200))
        centre, reach = p_mw[np.arange(len(on)), rank.argmin(axis=1)], reach * 0.45
    return best


def assert_secure(net, plan, trips=False):
    """Returns the largest share of a limit."""
    peak, rate, _ = replay(net, plan, trips, seconds=10)
    utilisation = max(peak.max() / 1.2, rate.max() / 2.2)
    assert utilisation <= 1
    return utilisation


@pytest.mark.parametrize(
    ("load_mw", "price", "rows"),
    [
        (0.45, 40, {}),
        (0.3, 200, {"storage": FOLLOWING | IDLE}),
        (0.5, 60, {"storage": FORMING | IDLE, "load": [LATE]}),
        (0.4, None, {"storage": FOLLOWING | IDLE}),
    ],
)
@pytest.mark.slow
def test_the_cost_is_that_of_brute_force(load_mw, price, rows):
    net = island(load_mw, price, gen=UNITS, **rows)
    plan = solve_one_bus(net, reserve=ppr.FrequencyLimits(**LIMITS))
    assert assert_secure(net, plan, trips=not price) > 0.99
    least = brute_force(net, load_mw, price)
    assert 0.98 * least <= plan.cost <= 1.002 * least


@pytest.mark.slow
@settings(seeded, max_examples=4, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.sampled_from([[], FORMING, FOLLOWING]), st.booleans(), st.sampled_from(["none", "ac"]))
def test_a_finer_integration_finds_no_insecure_step(seed, battery, outages, network):
    random = np.random.default_rng(seed)
    net = island(0, gen=[unit | {"startup_cost": 3} for unit in UNITS], storage=battery, load=[LATE])
    net.load["frequency_damping"] = random.choice([0, 1.5])
    profiles = series(
        load_0_p_mw=random.uniform(0.15, 0.45, 5), ext_grid_0_buy_price_per_mwh=random.uniform(30, 200, 5)
    )
    plan = solve(net, profiles, network=network, reserve=ppr.FrequencyLimits(**LIMITS, outages=outages))
    assert assert_secure(net, plan, outages) > 0.9


@pytest.mark.parametrize(
    ("limits", "battery", "import_mw"),
    [
        ({"max_deviation_hz": 0.5, "margin": 0}, {}, 0.15),
        ({"max_deviation_hz": 0.5}, {}, 0.135),
        ({"max_deviation_hz": 3, "max_settled_hz": 0.4, "margin": 0}, {}, 0.12),
        ({"max_deviation_hz": 3, "max_rocof_hz_per_s": 1, "margin": 0}, {}, 0.15),
        ({"max_deviation_hz": 3}, {}, 0.3),
        ({"max_deviation_hz": 3}, {"q_mvar": 0.18}, 0.24),
        ({"max_deviation_hz": 3}, {"max_step_share": 0.5}, 0.15),
        ({"max_deviation_hz": 3}, {"max_e_mwh": 0.002}, 0.12),
    ],
)
def test_a_battery_alone_limits_the_import_by_hand(limits, battery, import_mw):
    """It gives 0.3 MW for each Hz. Half of 2 kWh lasts 30 s at 0.12 MW. A dear fuel cell makes up the rest."""
    cell = {"controllable": True, "max_p_mw": 1, "cp1": 200}
    net = island(0.6, storage=FORMING | {"controllable": False} | battery, sgen=cell)
    plan = solve_one_bus(net, reserve=ppr.FrequencyLimits(**limits))
    assert values(plan, "ext_grid")[0] == pytest.approx(import_mw, rel=2e-3)


def test_a_forming_converter_must_also_take_the_lost_q():
    net = island(0.6, storage=FORMING | {"controllable": False}, sgen={"controllable": True, "max_p_mw": 1, "cp1": 200})
    net.load["q_mvar"] = 0.18
    assert values(solve(net, reserve=ppr.FrequencyLimits(3)), "ext_grid") == near([0.24], 1e-4)
    net.sgen["min_q_mvar"], net.sgen["max_q_mvar"] = -0.5, 0.5
    assert values(solve(net, reserve=ppr.FrequencyLimits(3)), "ext_grid") == near([0.3], 1e-3)


def test_an_engine_accepts_only_its_step():
    net = island(0.4, gen=DIESEL | {"cp1": 100, "max_step_share": 0.2})
    assert values(solve_one_bus(net, reserve=ppr.FrequencyLimits(5)), "ext_grid") == near([0.1])


def test_an_island_behind_a_switch_counts_its_losses():
    net = feeder(1)
    net.ext_grid["bus"] = pp.create_bus(net, 20)
    switch = pp.create_switch(net, 2, 0, "b")
    add(net, "load", 2, p_mw=5)
    add(net, "storage", 0, **FORMING | {"controllable": False})
    add(net, "sgen", 0, controllable=True, max_p_mw=2, cp1=200)
    plan = solve(net, island_switches=[switch], reserve=ppr.FrequencyLimits(0.5, margin=0))
    assert plan["zone", "loss_mw"].iloc[0, 0] > 0.01
    assert values(plan, "ext_grid")[0] - 5 == pytest.approx(0.15, rel=2e-3)


def test_a_second_machine_is_started_to_calm_a_stiff_battery():
    battery = FOLLOWING | {"sn_mva": 0.35, "droop_percent": 2, "response_lag_s": 0.3, "response_delay_s": 0.105}
    machine = SWITCHED | {"sn_mva": 0.8, "max_p_mw": 0.5, "inertia_s": 1, "cp1": 100, "cp0": 5}
    plan = solve_one_bus(island(0.2, gen=[machine, machine], storage=battery), reserve=ppr.FrequencyLimits(3))
    assert plan["gen", "on"].all(axis=None)


def test_a_drop_that_overshoots_a_charging_battery_is_foreseen():
    """Once 0.25 MW of load has gone, the battery must take what the dear export of the cheap cell left over."""
    battery = FORMING | {"controllable": False, "max_p_mw": 0.1}
    cell = {"controllable": True, "max_p_mw": 1, "cp1": 10}
    net = island(0.3, storage=battery, sgen=cell, load=[LATE | {"p_mw": 0.25}])
    assert values(solve_one_bus(net, reserve=ppr.FrequencyLimits(3)), "ext_grid") == near([0.15], 1e-3)


def test_sizing_finds_the_smallest_battery_that_makes_it_seamless():
    """Each unit of 0.05 MVA gives 0.05 MW for each Hz, so 0.42 MW within 0.9 Hz take ten."""
    columns = {"droop_percent": 2, "response_lag_s": 0.05}
    battery = ppr.Candidate("battery", 0, 0.05, 0.05, capital=1e5, columns=columns)
    design = ppr.size(island(0.42), series(load_0_p_mw=[0.42, 0.42]), [battery], reserve=ppr.FrequencyLimits(1))
    checked(design.plan)
    assert design.units["battery"] == 10


def test_what_cannot_be_secured_is_missed_and_said():
    plan = solve_missing(["frequency_deviation"], island(0.25, storage=FORMING), reserve=ppr.FrequencyLimits(0.5))
    assert plan.check()["amount"].tolist() == near([0.25 / 0.3 - 0.45])
    solve_missing(["frequency_collapse"], island(0.25, storage=FOLLOWING), reserve=ppr.FrequencyLimits(0.5))


@pytest.mark.parametrize(
    ("rule", "limits", "more_mw"),
    [
        ("frequency_deviation", {"max_deviation_hz": 1}, 0.001),
        ("frequency_rocof", {"max_deviation_hz": 5, "max_rocof_hz_per_s": 1}, 0.001),
        ("frequency_settled", {"max_deviation_hz": 5, "max_settled_hz": 0.2}, 0.001),
        ("frequency_collapse", {"max_deviation_hz": 15}, 0.01),
    ],
)
def test_the_checker_simulates_an_edited_plan(rule, limits, more_mw):
    plan = solve_one_bus(
        island(0.4, gen=DIESEL | {"cp1": 100, "max_step_share": 0.6}), reserve=ppr.FrequencyLimits(**limits)
    )
    plan["gen", "p_mw"].iloc[0] -= more_mw
    plan["gen", "reserve_down_mw"].iloc[0] = 0.0
    plan["ext_grid", "p_mw"].iloc[0] += more_mw
    assert plan.check()[["rule", "element"]].to_numpy().tolist() == [[rule, "islanding"]]


def test_a_governor_that_stays_within_its_deadband_does_no_harm():
    stiff = FOLLOWING | IDLE | {"sn_mva": 1, "droop_percent": 1, "response_delay_s": 0.2, "deadband_hz": 0.5}
    plans = [
        solve_one_bus(island(0.4, gen=DIESEL | {"cp1": 100}, storage=battery), reserve=ppr.FrequencyLimits(0.5))
        for battery in ([], stiff)
    ]
    assert plans[1].cost == near(plans[0].cost)


def test_a_plane_from_another_commitment_does_not_bar_the_only_secure_one():
    """A late drop bounds the import from both sides, so only both machines together will do."""
    slow = SWITCHED | {"min_p_mw": 0.1, "deadband_hz": 0.2, "response_delay_s": 0.01}
    units = [
        slow
        | {
            "sn_mva": 1.167,
            "max_p_mw": 0.93,
            "inertia_s": 1.7,
            "droop_percent": 5.12,
            "response_lag_s": 0.46,
            "cp1": 150,
        },
        slow
        | {
            "sn_mva": 1.376,
            "max_p_mw": 1.1,
            "inertia_s": 0.845,
            "droop_percent": 5.73,
            "response_lag_s": 0.61,
            "cp1": 100,
        },
    ]
    battery = FORMING | IDLE | {"sn_mva": 0.218, "min_p_mw": -0.218, "max_p_mw": 0.218, "droop_percent": 3.29}
    net = island(0.74, gen=units, storage=battery, load=[LATE | {"p_mw": 0.26, "drop_delay_s": 0.5}])
    net.load["frequency_damping"] = 2
    plan = solve_one_bus(net, reserve=ppr.FrequencyLimits(0.57, 1.4))
    assert 0.99 < replay(net, plan)[0, 0] / (0.9 * 0.57) <= 1


def test_two_batteries_may_take_turns_at_forming_the_grid():
    net = island(0.01, storage=[FORMING | {"soc_percent": 0}, FORMING | {"soc_percent": 10}])
    plan = ppr.evaluate(net, series(storage_0_p_mw=[0.1, 0], storage_1_p_mw=[-0.1, 0], load_0_p_mw=[0, 0]))
    assert not ppr.frequency_response(plan).steps["collapses"].any()
