"""Reserve deployed as part of a program: the AC power flow of some cases, each element moved within its reserve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers
from pp_reserve.features.taps.model import TapModel
from pp_reserve.model.balance import add_balance
from pp_reserve.model.hooks import model_hooks
from pp_reserve.model.network.power_flow import NetworkModel
from pp_reserve.model.operation import Built, Operation
from pp_reserve.model.weights import SUPPLY_WEIGHT
from pp_reserve.physics.deployment import Cases
from pp_reserve.solver.program import Program, is_variable, numbers
from pp_reserve.solver.solution import Rank
from pp_reserve.system.islands.islanding import kept_share
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.voltage_control import reactive_per_mw


class DeploymentModel:
    """`planned` holds expressions when a plan is being made, and numbers when one is being judged."""

    def __init__(
        self,
        program: Program,
        area: System,
        options: Options,
        planned: Dispatch,
        cases: Cases,
        built: Built | None = None,
    ) -> None:
        system = area.at(cases.step)
        dispatch = cases.before_reserve(area, planned).map(lambda values: values.astype(object))
        self.op = op = Operation(
            program, system, replace(options, network="ac", voltage_penalty=0), weight=0, built=built
        )
        elements, inside, ties = system.elements, system.zone >= 0, system.columns("ties")
        moves = []
        for reserve in (dispatch.reserve_up_mw, dispatch.reserve_down_mw):
            most = op.limited(numbers(reserve, np.inf))
            moves.append(program.variables("deployed_mw", 0, most, inside & (most > 0)))
            where = inside & is_variable(reserve)
            program.at_most("deployed_within_reserve", moves[-1][where], reserve[where])
        p_mw = dispatch.p_mw + elements.sign * (moves[0] - moves[1])
        op.dispatch.p_mw[inside], op.dispatch.on[inside] = p_mw[inside], dispatch.on[inside]
        if (has_tie := system.by_zone(1.0, "ties") > 0).any():
            own = op.part("ties").p_mw[:] = program.variables(
                "tie_p_mw", op.limited(system.ties.p_min_mw), op.limited(system.ties.p_max_mw), inside[:, ties]
            )
            if cases.each_tie:
                program.equal("deployed_tie", own[inside[:, ties]], p_mw[:, ties][inside[:, ties]])
            else:
                # The network shares the flow among the ties, so only their sum is held.
                sums = system.by_zone(own, "ties")[has_tie], system.by_zone(p_mw[:, ties], "ties")[has_tie]
                program.equal("deployed_tie", *sums)
        per_mw, loads = reactive_per_mw(system), inside & (elements.table == "load")
        op.dispatch.q_mvar[loads] = (elements.q_set_mvar * (kept_share(system) if cases.islanded else 1))[loads]
        where = inside & (per_mw != 0)
        op.dispatch.q_mvar[where] = per_mw[where] * p_mw[where]
        self.network = NetworkModel(op, Rank.RESERVE)
        add_balance(op, SUPPLY_WEIGHT)
        if not is_variable(dispatch.reserve_up_mw).any():  # a plan being made holds the features' own constraints
            for feature in model_hooks():
                feature.deployed(op)
        # Among equals: deploy little, and spare the loads.
        for move in moves:
            program.pay(self.network.tie_break_price * np.where(elements.table == "load", 2.0, 1.0), move)
        self.width = len(program.columns)

    def follow(self, taps: TapModel, steps: Integers, cases_in: Callable[[System], System], at: Dispatch) -> None:
        """Where the plan's tap positions are variables, these cases have the same. The slopes are taken `at`."""
        slopes = taps.slopes_of(self.op.system, steps, cases_in, at, self.network.keeps_q)
        for state, own in self.network.states.items():
            own.tangents.taps = slopes[state]

    def dispatch(self, x: Floats) -> Dispatch:
        return self.network.flow(x).dispatch
