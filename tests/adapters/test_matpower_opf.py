"""A net that is read from a MATPOWER file states the file's optimal power flow."""

import numpy as np
import pytest
from helpers import checked, near, solve
from matpower_opf import Case

import pp_reserve as ppr
from pp_reserve.adapters.net_files.read import read_net

# The power is cheap at bus 1, and drawn at bus 3. The reference bus's first gen is off.
TEXT = """function mpc = mine
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 220 1 1.08 0.92;
2 1 20 5 2 10 1 1 0 110 1 1.1 0.9;
3 2 200 40 0 0 1 1 0 110 1 1.06 0.9;
];
mpc.gen = [
1 0 0 10 -10 1 100 0 10 0;
1 0 0 40 -40 1 100 1 300 10;
3 0 0 90 -90 1 100 1 300 0;
];
mpc.branch = [
2 1 0.004 0.06 0.3 {trafo} 0 0 0.97 3 1 {least} 30;
2 3 0.02 0.08 0.05 {line} 0 0 0 0 1 -30 {most};
1 3 0.03 0.2 0.04 {impedance} 0 0 0 0 1 -360 360;
];
mpc.gencost = [
2 0 0 3 0 1 500;
2 0 0 3 0.01 10 70;
2 0 0 3 0.02 60 30;
];
"""
WIDE = {"trafo": 400, "line": 400, "impedance": 400, "least": -30, "most": 30}


def written(folder, **limits):
    (path := folder / "mine.m").write_text(TEXT.format(**WIDE | limits))
    return read_net(path), Case(path)


@pytest.mark.parametrize(
    ("limit", "value", "rule", "element"),
    [
        ("trafo", 90, "loading", "trafo.0"),
        pytest.param("line", 70, "loading", "line.0", marks=pytest.mark.slow),
        pytest.param("impedance", 60, "loading", "impedance.0", marks=pytest.mark.slow),
        ("least", 0, "angle", "trafo.0"),
        pytest.param("most", 3, "angle", "line.0", marks=pytest.mark.slow),
    ],
)
def test_another_solvers_optimum_is_ours(tmp_path, limit, value, rule, element):
    net, case = written(tmp_path, **{limit: value})
    best = case.by_slsqp()
    assert checked(ppr.evaluate(case.net_at(net, best))).cost == pytest.approx(case.cost(best), rel=1e-6)

    plan = solve(net)
    assert plan.cost == pytest.approx(case.cost(best), rel=5e-4)
    assert case.excess(case.point_of(plan, net)) < 1e-4

    tighter, _ = written(tmp_path, **{limit: 0.999 * value if rule == "loading" else value + 0.1 * np.sign(1 - value)})
    with pytest.warns(ppr.PlanWarning, match=rule):
        found = ppr.evaluate(case.net_at(tighter, best)).check()
    assert found[["rule", "element", "amount"]].to_numpy().tolist() == [[rule, element, near(0.1, 1e-3)]]


def test_a_pair_of_zeros_and_a_full_turn_limit_no_angle(tmp_path):
    (path := tmp_path / "mine.m").write_text(TEXT.format(**WIDE).replace("-30 30", "0 0"))
    net = read_net(path)
    for table in ("line", "trafo", "impedance"):
        assert net[table][["min_va_diff_degree", "max_va_diff_degree"]].isna().all(axis=None)
