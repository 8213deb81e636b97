"""MATPOWER cases and workbooks."""

import numpy as np
import pandapower as pp
import pytest
from helpers import checked, near, solve
from nets import add, feeder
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
