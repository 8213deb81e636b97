"""Why no plan exists: the first step that cannot be served, by how much, and which limits stand in the way."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, listed
from pp_reserve.model.operation import Operation
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solver import Solver


def explain(op: Operation, solver: Solver) -> InfeasibleError:
    program, system = op.program, op.system
    step, zone = np.nonzero(system.live)
    gaps = program.column_numbers(program.variables("imbalance_mw", 0, np.inf, np.ones((2, len(step)), dtype=bool)))
    name = next(name for name, rows in program.rows.items() if rows.ids is op.balance.ids)
    program.rows[name] = _loosened(program.rows[name], gaps, len(program.columns))
    solver.moves.release()
    problem = replace(solver.problem(), offset=0.0)

    def attempt(served_steps: int, measure: bool = False) -> Floats | None:
        """A solution that serves the first steps, with the least imbalance in the next."""
        upper, cost = problem.upper.copy(), np.zeros(len(problem.cost))
        upper[gaps[:, step < served_steps]] = 0
        cost[gaps[:, step == served_steps]] = measure
        return solver.run(replace(problem, cost=cost, upper=upper), "diagnosis", insist=True).x

    try:
        if attempt(0) is None:
            cause = "the constraints added by extend, or " if op.options.extend else ""
            return InfeasibleError(
                f"No plan exists, whatever the load: {cause}an element's own limits, ramps, minimum times and "
                "initial or final state contradict each other."
            )
        served, unserved = 0, len(system.horizon)
        while unserved - served > 1:
            middle = (served + unserved) // 2
            served, unserved = (served, middle) if attempt(middle) is None else (middle, unserved)
        x = attempt(served, measure=True)
    except SolverError:
        return InfeasibleError("No plan exists. The time limit ended before the first step at fault was found.")
    assert x is not None
    return _unserved(op, x, served, zone, np.where(step == served, x[gaps[0]] - x[gaps[1]], 0))


def _unserved(op: Operation, x: Floats, served: int, zone: Integers, missing: Floats) -> InfeasibleError:
    """The error for the step after those that can be `served`. `missing` is by row of the balance, as `zone` is."""
    system = op.system
    worst = int(np.abs(missing).argmax())
    time, amount = system.horizon.times[served], float(missing[worst])
    where = f" in the zone of bus {system.network.zone_buses[zone[worst]]}" if system.zones > 1 else ""
    state = "short" if amount > 0 else "in surplus"
    remedy = (
        "Add supply, raise a limit, or let load be shed with shed_cost_per_mwh."
        if amount > 0
        else "Make a renewable controllable, a unit committable, or allow more export."
    )
    limits = listed(_limits_at_fault(op, x, served, zone[worst], amount > 0)) or "nothing can be controlled"
    if op.options.extend:
        limits += "; the constraints added by extend apply too"
    message = f"Step {op.first_step + served + 1} ({time}) cannot be served{where}: {abs(amount):.6g} MW {state}."
    return InfeasibleError(f"{message} At fault: {limits}. {remedy}", time, amount)


def _loosened(rows: Rows, gaps: Integers, width: int) -> Rows:
    count = len(rows.counts)
    matrix = rows.matrix(width)
    matrix += sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), gaps.ravel())), matrix.shape
    )
    return replace(rows, counts=np.diff(matrix.indptr), columns=matrix.indices, values=matrix.data)


def _limits_at_fault(op: Operation, x: Floats, step: int, zone: int, short: bool) -> list[str]:
    system, elements = op.system, op.system.elements
    p_mw, on = (op.program.linear(values[step])(x) for values in (op.dispatch.p_mw, op.dispatch.on))
    in_zone = system.network.zone_of_bus[system.network.state_of_step[step], elements.bus] == zone
    found = []
    for element in np.flatnonzero(in_zone & (elements.table != "load") & elements.available.any(axis=0)):
        column = "max_p_mw" if short == (elements.sign[element] > 0) else "min_p_mw"
        limit = (elements.p_max_mw if column == "max_p_mw" else elements.p_min_mw)[step, element]
        if not elements.available[step, element]:
            reason = "is out of service" if short else ""
        elif not np.isnan(elements.p_set_mw[step, element]):
            reason = f"is fixed at {p_mw[element]:g} MW" if p_mw[element] else ""
        elif on[element] < 0.5:
            reason = "is held off by its min_down_h, min_p_mw or commitment_step" if short else ""
        elif abs(p_mw[element] - limit) < 1e-6 * system.scale_mw:
            reason = f"is at its {column} of {limit:g}"
        else:
            held_by = {"storage": "energy limits or ramp", "ext_grid": "contract or the network"}
            cause = held_by.get(elements.table[element], "ramp or start and stop caps")
            if elements.table[element] == "storage" and system.storage.drains[element - len(system.units)]:
                cause += ", with its self-discharge and withdrawal_mw"
            reason = f"is held at {p_mw[element]:.6g} MW by its {cause}"
        if reason:
            found.append(f"{elements.table[element]} {elements.index[element]} {reason}")
    return found
