"""Gas pressure limits, fed back from the pipe flow as cuts on the units' offtake.

Pressure only falls as offtake rises, so the state with up reserve deployed is the one that binds. Its square is close
to concave in the offtakes, so a tangent cuts off nothing that is feasible.
"""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions, Floats, Integers
from pp_reserve.features.gas.data import ATMOSPHERE_BAR, PRESSURE_TOLERANCE_BAR, Gas
from pp_reserve.model.devices.commitment import Commitment
from pp_reserve.model.devices.curves import on_pieces
from pp_reserve.model.hooks import ModelHooks
from pp_reserve.model.operation import Operation
from pp_reserve.solver.program import Kind
from pp_reserve.solver.solution import Rank, Solution
from pp_reserve.system.curves import Curve

# Offtake is counted in MW of gas, so that its rows are scaled like those of powers.
MW_PER_KG_PER_S = 50.0
CUTS_PER_DEMAND = 3
WEIGHT_PER_BAR = 100


class GasModel:
    def __init__(self, op: Operation, gas: Gas, p_mw: Expressions, rank: Rank = Rank.NETWORK) -> None:
        program, elements, on = op.program, op.system.elements, op.dispatch.on
        self.program, self.gas, self.rank = program, gas, rank
        columns = []
        for unit, curve in zip(gas.units, gas.curves, strict=True):
            scaled = Curve(
                curve.constant * MW_PER_KG_PER_S, 0, tuple(np.array(curve.slopes) * MW_PER_KG_PER_S), curve.breaks_mw
            )
            columns.append(
                on_pieces(
                    program,
                    scaled,
                    p_mw[:, unit],
                    on[:, unit],
                    elements.p_min_mw[:, unit].min(),
                    op.limited(elements.p_max_mw[:, unit]).max(),
                )
            )
        self.offtake = np.column_stack(columns)
        self.read = program.linear(np.array([p_mw, on]))
        full = gas.offtake(op.limited(elements.p_max_mw).max(axis=0, keepdims=True), np.ones((1, len(elements))))[0]
        self.nudge = 1e-3 * min(full.max(), op.system.scale_mw / 10)
        self.lacking = program.slacks(
            "pressure_lacking_bar", np.ones(len(on), dtype=bool), rank, WEIGHT_PER_BAR, Kind.RATIO
        )
        self.lacking_columns = program.column_numbers(self.lacking)
        self.good: dict[int, list[Floats]] = {}
        self.full = full
        program.generators.append(self)
        program.learns_from_relaxation.append(self)

    def refine(self, solution: Solution) -> bool:
        gas, wrong = self.gas, False
        offtake = gas.offtake(*self.read(solution.x))
        for demand in np.unique(gas.demand_of_step):
            if demand not in self.good:
                self.good[demand] = [self.full] if self._margin(demand, self.full) >= 0 else []
            steps, cuts = np.flatnonzero(gas.demand_of_step == demand), 0
            for step in steps[np.argsort(-offtake[steps].sum(axis=1))]:
                if cuts == CUTS_PER_DEMAND or any((offtake[step] <= good + 1e-12).all() for good in self.good[demand]):
                    continue
                margin = self._margin(demand, offtake[step])
                if margin >= 0:
                    self.good[demand].append(offtake[step])
                elif margin + solution.x[self.lacking_columns[step]] < 0 and np.isfinite(
                    self._margin(demand, 0 * offtake[step])
                ):
                    cuts += self._cut(demand, steps, offtake[step])
            wrong |= cuts > 0
        return wrong

    def _margin(self, demand: int, offtake: Floats) -> float:
        return self.gas.margin_bar(self.gas.pressures(demand, offtake))

    def _cut(self, demand: int, steps: Integers, offtake: Floats) -> bool:
        """A tangent to the squared pressure of the worst junction, for all steps with this demand."""
        gas, program = self.gas, self.program
        if np.isinf(self._margin(demand, offtake)):
            # The flow fails out here: go back to where it holds, and let no step go further in this direction.
            low, high = 0.0, 1.0
            for _ in range(7):
                low, high = (
                    (low, (low + high) / 2)
                    if np.isinf(self._margin(demand, (low + high) / 2 * offtake))
                    else ((low + high) / 2, high)
                )
            direction = offtake / np.linalg.norm(offtake)
            reach = low * float(direction @ offtake) * MW_PER_KG_PER_S
            program.at_most(
                "gas_collapse", self.offtake[steps] @ direction - 1e-3 * program.scale * self.lacking[steps], reach
            )
            offtake = low * offtake

        def square(at: Floats) -> Floats:
            return (gas.pressures(demand, at) + ATMOSPHERE_BAR) ** 2

        junction = int(np.nanargmin(gas.pressures(demand, offtake) - gas.min_p_bar))
        slope = np.array(
            [
                (square(offtake) - square(offtake - step))[junction] / self.nudge
                for step in self.nudge * np.eye(len(offtake))
            ]
        )
        # In bar near the limit. Aiming a little above it ends the iterations on the safe side.
        least = gas.min_p_bar[junction] + ATMOSPHERE_BAR + 2 * PRESSURE_TOLERANCE_BAR
        slope = np.nan_to_num(slope).clip(None, 0) / (2 * least)
        room = (square(offtake)[junction] - least**2) / (2 * least)
        drop = self.offtake[steps] @ (-slope / MW_PER_KG_PER_S)
        program.at_most("gas_pressure", drop - self.lacking[steps], room - float(slope @ offtake))
        return True


def _add_pressures(op: Operation, commitment: Commitment) -> None:
    if not (gas := op.system.feature(Gas)):
        return
    dispatch, elements = op.dispatch, op.system.elements
    GasModel(op, gas, dispatch.p_mw + dispatch.reserve_up_mw)
    # Free reserve is reported in full, and for these units only the model knows how much that is.
    free = np.zeros_like(op.offers_up)
    free[:, gas.units] = (op.offers_up & (elements.reserve_up_price == 0) & np.isfinite(elements.p_max_mw))[
        :, gas.units
    ]
    op.program.pay(-3 * op.program.tie_break_price * free, dispatch.reserve_up_mw)


def _add_deployed(op: Operation) -> None:
    if gas := op.system.feature(Gas):
        GasModel(op, gas, op.dispatch.p_mw, Rank.RESERVE)


HOOKS = ModelHooks(constraints=_add_pressures, deployed=_add_deployed)
