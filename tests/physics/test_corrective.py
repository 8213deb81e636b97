"""The judge of a first moment, against hand calculations, runpp and the checker."""

from functools import partial

import numpy as np
import pandapower as pp
import pytest
from helpers import near
from microgrids import planted_microgrid
from nets import add, feeder

import pp_reserve as ppr
from pp_reserve.adapters.network.islands import with_islands
from pp_reserve.check.deployment import check_deployed
from pp_reserve.check.violations import Violations
from pp_reserve.model.contingencies.search import Optimiser
from pp_reserve.physics.corrective import secure
from pp_reserve.physics.deployment import Cases
from pp_reserve.results.plan import internals
from pp_reserve.security.islanding import with_all_reserve
from pp_reserve.system.islands.islanding import energised
from pp_reserve.system.rules.conditions import ISLANDING
from pp_reserve.system.verdict import Verdict


def islanding(net, profiles=None, study=ppr.schedule):
    """A function that judges every step, and confirms each verdict with the checker."""
    plan = internals(study(net, profiles))
    system = with_islands(net, plan.system, None, True)
    area, planned = energised(system), with_all_reserve(system, plan.options, plan.dispatch)
    cases = Cases.of(area, ISLANDING, np.arange(len(system.horizon)))

    def judged(known=None, searches=False):
        search = Optimiser(plan.options, system.scale_mw).deployments if searches else None
        found, violations = secure(area, planned, cases, system.scale_mw, known, search=search), Violations.of(system)
        check_deployed(area, planned, cases, found.dispatch, violations)
        return found, set(violations.frame()["rule"])

    return judged


def unit_behind_a_line(max_p_mw, max_i_ka=1.0, **columns):
    """It carries 2 MW through 4 ohm. At 1.1 p.u. that takes 53 A and loses 34 kW."""
    net = feeder(2, price=None, max_i_ka=max_i_ka)
    add(net, "ext_grid", 1, cp1=50)
    add(
        net, "gen", 0, min_p_mw=0, max_p_mw=max_p_mw, min_q_mvar=-1, max_q_mvar=1, cp1=200, controllable=True, **columns
    )
    return net


def test_yes_comes_with_set_points_that_runpp_confirms():
    found, broken = islanding(unit_behind_a_line(3))()
    net = feeder(2)
    net.ext_grid["vm_pu"] = found.dispatch.vm_pu[0, 0]
    pp.runpp(net, numba=False)
    assert (found.verdict, broken) == ([Verdict.YES], set())
    assert found.dispatch.p_mw[0, 0] == near(net.res_ext_grid.p_mw[0])


@pytest.mark.parametrize(
    ("net", "unsearched", "broken"),
    [
        ((1.9,), Verdict.NO, {"reserve"}),
        ((2.02,), Verdict.UNPROVEN, {"reserve"}),
        ((3, 0.04), Verdict.UNPROVEN, {"loading"}),
    ],
)
def test_no_takes_a_bound_or_a_search(net, unsearched, broken):
    judged = islanding(unit_behind_a_line(*net))
    found, rules = judged(searches=True)
    assert (judged()[0].verdict, found.verdict, rules) == ([unsearched], [Verdict.NO], broken)


def test_a_search_lowers_the_losses_by_the_voltage():
    judged = islanding(unit_behind_a_line(2.036))
    found, broken = judged(searches=True)
    assert (found.verdict, broken) == ([Verdict.YES], set())
    again = judged(known=found.dispatch)[0]
    assert (again.verdict, again.given) == ([Verdict.YES], [True])


def test_known_set_points_are_not_taken_on_trust():
    judged = islanding(unit_behind_a_line(3))
    known = judged()[0].dispatch
    known.vm_pu[0, 0] = 1.2
    found, broken = judged(known)
    assert (found.verdict, found.given, broken) == ([Verdict.YES], [False], set())


def test_no_where_nothing_forms_the_grid():
    found = islanding(unit_behind_a_line(3, committable=True, cp0=10))(searches=True)[0]
    assert found.verdict == [Verdict.NO]


@pytest.mark.parametrize("seed", range(4))
def test_a_planted_way_to_survive_is_found(seed):
    found, broken = islanding(*planted_microgrid(seed), partial(ppr.evaluate, network="none"))(searches=True)
    assert found.holds.all()
    assert not broken
