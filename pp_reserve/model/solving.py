"""A study's options, as the solver takes them."""

from __future__ import annotations

from pp_reserve.solver.program import Program
from pp_reserve.solver.solver import Solver
from pp_reserve.solver.strategy import Settings
from pp_reserve.system.options import Options


def solver_for(program: Program, options: Options, most_nodes: int | None = None) -> Solver:
    """Its time limit counts from now."""
    given = options.solver, options.gap, options.time_limit_s, bool(options.extend)
    return Solver(program, Settings(*given, most_nodes=most_nodes))
