"""A study's options, as the solver takes them."""

from __future__ import annotations

from pp_reserve.solver.program import Program
from pp_reserve.solver.solver import Settings, Solver
from pp_reserve.system.options import Options


def solver_for(
    program: Program,
    options: Options,
    trusts_guide: bool = False,
    estimates: bool = False,
    is_rough: bool = False,
    most_nodes: int | None = None,
) -> Solver:
    """Its time limit counts from now."""
    given = options.solver, options.gap, options.time_limit_s, bool(options.extend)
    return Solver(
        program,
        Settings(
            *given, trusts_guide=trusts_guide, estimates=estimates or is_rough, is_rough=is_rough, most_nodes=most_nodes
        ),
    )
