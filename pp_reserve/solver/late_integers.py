"""Integers that are left continuous until a solution gives one of them a fraction."""

from __future__ import annotations

import numpy as np

from pp_reserve.arrays import Expressions
from pp_reserve.solver.program import Kind, Program
from pp_reserve.solver.solution import Solution


class LateIntegers:
    """For the on/off decisions of a contingency. Running costs nothing there, so they mostly come out whole."""

    def __init__(self, program: Program, groups: list[Expressions]) -> None:
        self.program = program
        self.groups = [
            group[(group >= 0) & (program.kind[group] == Kind.INTEGER)]
            for group in map(program.column_numbers, groups)
            if len(program.kind)
        ]
        columns = np.concatenate([np.empty(0, dtype=int), *self.groups])
        program.kind[columns] = Kind.RATIO
        nudge = program.tie_break_price * program.scale / 10
        program.cost[columns] -= nudge
        program.offset += nudge * len(columns)
        program.safer_up.append(columns)
        program.generators.append(self)

    def refine(self, solution: Solution) -> bool:
        if solution.interior:
            return False
        broken = [
            group for group in self.groups if (np.abs(solution.x[group] - np.round(solution.x[group])) > 1e-7).any()
        ]
        for columns in broken:
            self.program.kind[columns] = Kind.INTEGER
            # The next iteration keeps the integers of this solution, and running is the safer guess.
            solution.x[columns] = np.ceil(solution.x[columns] - 1e-7)
        return bool(broken)
