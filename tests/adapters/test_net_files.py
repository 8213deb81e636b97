"""MATPOWER cases and workbooks."""

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, confirm_with_runpp, near, solve, values
from nets import add, feeder, series
from scipy.io import savemat

import pp_reserve as ppr
from pp_reserve.adapters.net_files.read import read_net
from pp_reserve.cli import main

# A transformer whose tap is on the lower voltage, with charging; and a branch out of service between two voltages.
BUS = [
    [n, kind, p, p / 4, 0, 0, 1, 1, 0, kv, 1, 1.1, 0.9]
    for n, kind, p, kv in ((1, 3, 0, 220), (2, 1, 150, 110), (5, 2, 0, 110))
]
GEN = [[1, 0, 0, 300, -300, 1.02, 100, 1, 300, 0], [5, 0, 0, 100, -100, 1, 100, 1, 120, 0]]
BRANCH = [
    [2, 1, 0.002, 0.05, 0.04, 200, 0, 0, 0.97, 3, 1, -360, 360],
    [2, 5, 0.01, 0.08, 0.02, 0, 0, 0, 0, 0, 1, -360, 360],
    [1, 5, 0.01, 0.05, 0, 90, 0, 0, 0, 0, 0, -360, 360],
]
GENCOST = [[2, 0, 0, 3, 0, 50, 7, 0, 0, 0], [1, 400, 0, 3, 0, 0, 110, 2200, 120, 3000]]
CASE = {"bus": BUS, "gen": GEN, "branch": BRANCH, "gencost": GENCOST}


def case_text(more=""):
    tables = {name: ";\n".join(", ".join(map(str, row)) for row in rows) for name, rows in CASE.items()}
    body = "".join(f"mpc.{name} = [ % {name}\n{rows};\n];\n" for name, rows in tables.items())
    return f"function mpc = mine\nmpc.version = '2';\nmpc.baseMVA = 100;\n{body}{more}"


@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_matpower_case_keeps_its_network_and_costs(tmp_path, suffix):
    path = tmp_path / f"mine{suffix}"
    if suffix == ".m":
        path.write_text(case_text())
    else:
        savemat(path, {"mpc": {"version": "2", "baseMVA": 100} | {name: np.array(rows) for name, rows in CASE.items()}})
    net = read_net(path)
    plan = solve(net)
    assert (plan["gen", "p_mw"].iat[0, 0], net.gen["startup_cost"][0]) == (near(110, 1e-3), 400)
    assert plan.cost == near(2200 + 7 + 50 * plan["ext_grid", "p_mw"].iat[0, 0], 0.1)

    admittance, place = np.zeros((3, 3), dtype=complex), {1: 0, 2: 1, 5: 2}
    for start, end, r, x, b, _, _, _, ratio, shift, *_ in BRANCH[:2]:
        i, j, y, tap = place[start], place[end], 1 / (r + 1j * x), (ratio or 1) * np.exp(1j * np.radians(shift))
        admittance[[i, j, i, j], [i, j, j, i]] += (
            (y + 0.5j * b) / abs(tap) ** 2,
            y + 0.5j * b,
            -y / tap.conj(),
            -y / tap,
        )
    voltage = (plan["bus", "vm_pu"] * np.exp(1j * np.radians(plan["bus", "va_degree"]))).to_numpy()[0]
    assert 100 * (voltage * np.conj(admittance @ voltage))[1] == near(-150 - 37.5j)
    assert main(["init", str(path), str(tmp_path / "study")]) == 0


@pytest.mark.parametrize("q_mvar", ["300", "Inf"])
def test_every_voltage_of_a_case_is_free_within_its_limits(tmp_path, q_mvar):
    """Not the 1 p.u. of the file: losses are least with the load at its highest voltage and no Q."""
    (path := tmp_path / "mine.m").write_text(
        f"""mpc.baseMVA = 100;
        mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.08 0.9; 2 2 100 0 0 0 1 1 0 110 1 1.03 0.9];
        mpc.gen = [1 0 0 {q_mvar} -{q_mvar} 1 100 1 300 0; 2 0 0 {q_mvar} -{q_mvar} 1 100 1 0 0];
        mpc.branch = [1 2 0.05 0.05 0 0 0 0 0 0 1 -360 360];
        mpc.gencost = [2 0 0 2 50 0; 2 0 0 2 50 0];""".replace("  ", "")
    )
    plan = solve(read_net(path))
    assert plan["bus", "vm_pu"].to_numpy()[0] == near([1.08, 1.03], 2e-3)
    assert plan.cost == pytest.approx(50 * 100 * (1 + 0.05 / 1.03**2), rel=1e-4)


def test_what_a_case_has_beyond_its_tables_is_spoken_of(tmp_path):
    path = tmp_path / "mine.m"
    path.write_text(case_text("mpc.reserves.req = 150;\n"))
    with pytest.warns(ppr.PlanWarning, match="left out: mpc.reserves"):
        read_net(path)
    for text, words in ((case_text("mpc.bus(:, 3) = mpc.bus(:, 3) / 1e3;"), "code"), ("x = 1;", "no MATPOWER case")):
        path.write_text(text)
        with pytest.raises(ppr.InputError, match=f"{words}.*savecase"):
            read_net(path)


def test_a_workbook_keeps_its_piecewise_costs(tmp_path):
    net = feeder(4)
    add(net, "sgen", 1, controllable=True, max_p_mw=3, pwl=[[0, np.float64(1), 10], [1, 3, 90]])
    pp.to_excel(net, tmp_path / "net.xlsx")
    (tmp_path / "study.toml").write_text('format_version = 1\nnet = "net.xlsx"\n[options]\nnetwork = "none"\n')
    assert checked(ppr.load_study(tmp_path).run()).cost == near(160)


def two_buses(folder, load_mw=0, **tables):
    tables = {
        "bus": [[1, 3, 0, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9], [2, 2, load_mw, 0, 0, 0, 1, 1, 0, 110, 1, 1.1, 0.9]],
        "branch": [[1, 2, 0, 1e-3, 0, 0, 0, 0, 0, 0, 1, -360, 360]],
    } | tables
    savemat(path := folder / "two.mat", {"baseMVA": 100} | {name: np.array(rows) for name, rows in tables.items()})
    return path


@pytest.mark.parametrize(
    ("q_limits", "cost", "served_mw", "worth"),
    [
        ([0, -15], [2, 0, 0, 3, 0, 90, 4, 0, 0, 0], 24, 90 * 24 - 4),  # up to the 6 Mvar that the grid has
        ([15, 0], [1, 0, 0, 3, -60, -3000, -20, -1400, 0, 0], 24, 1400 + 40 * 4),
        ([0, 0], [2, 0, 0, 3, 1, 90, 0, 0, 0, 0], 30, 90 * 30 - 30**2),  # until 90 - 2 P falls to 30
    ],
)
def test_a_dispatchable_load_keeps_its_power_factor(tmp_path, q_limits, cost, served_mw, worth):
    gens = [[1, -60, 0, *q_limits, 1, 100, 1, 0, -60], [1, 0, 0, 6, -6, 1, 100, 1, 100, 0]]
    net = read_net(two_buses(tmp_path, gen=gens, gencost=[cost, [2, 0, 0, 2, 30, 0, 0, 0, 0, 0]]))
    plan = solve(net, gap=1e-7)
    assert values(plan, "load") == near([served_mw], 0.05)
    assert values(plan, "load", "q_mvar") == near([-sum(q_limits) / 60 * values(plan, "load")[0]])
    assert plan.cost == near(30 * served_mw - worth, 0.1)
    confirm_with_runpp(plan, net)


def test_q_follows_p_in_every_study():
    net = feeder(0)
    net.load = net.load.assign(p_mw=1.0, controllable=True, min_p_mw=0.5, max_p_mw=2.0, q_mvar_per_mw=0.5)
    pp.create_poly_cost(net, 0, "load", -100)
    add(net, "gen", 0, max_p_mw=3, min_q_mvar=-2, max_q_mvar=2, cp1=80)
    plan = solve(net, prices := series(ext_grid_0_buy_price_per_mwh=[50, 50]))
    assert values(plan, "load", "q_mvar") == near([1, 1])
    assert values(checked(ppr.dispatch(plan, prices)), "load", "q_mvar") == near([1, 1])
    assert values(ppr.evaluate(net), "load", "q_mvar") == near([0.5])
    assert values(solve(net, series(load_0_p_mw=[1.5, 1])), "load", "q_mvar") == near([0.75, 0.5])
    assert ppr.islanding_readiness(plan).ready
    plan["load", "q_mvar"].iloc[:] = 0.0
    assert "given_power" in set(plan.check()["rule"])


@pytest.mark.parametrize("sent_mw", [20, 0, -20])
def test_a_dc_line_has_matpowers_losses_in_both_directions(tmp_path, sent_mw):
    gens = [[bus, 0, 0, 500, -500, 1.02, 100, 1, 200 * (bus == 1), 0] for bus in (1, 2)]
    line = [1, 2, 1, sent_mw, 0, 0, 0, 1.01, 1.01, -40, 30, -50, 50, -50, 50, 1, 0.05]
    path = two_buses(tmp_path, 50, gen=gens, gencost=[[2, 0, 0, 2, 10, 0]] * 2, dcline=[line])
    with pytest.warns(ppr.PlanWarning, match="left out: the dispatch of DC lines"):
        net = read_net(path)
    plan = solve(net)
    lost_mw = 1 + 0.05 * sent_mw
    assert plan.cost == near(10 * (50 + lost_mw), 1e-3)
    flows = confirm_with_runpp(plan, net).res_dcline.loc[0, ["p_from_mw", "p_to_mw"]].tolist()
    assert flows == near([sent_mw, lost_mw - sent_mw])
