"""Why no plan exists: the first step that cannot be served, by how much, and which limits stand in the way."""

from __future__ import annotations

import datetime
import time
from bisect import bisect_left
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import InfeasibleError, SolverError, listed
from pp_reserve.model.conflict import LEAST, MOST, Limit, Limits, conflict
from pp_reserve.model.operation import Operation
from pp_reserve.solver.matrices import Matrices
from pp_reserve.solver.rows import Rows
from pp_reserve.solver.solver import Solver

# To single out the limits at fault takes many solves. Many errors are caught and never read, so it may not take long.
CONFLICT_S = 10


def explain(op: Operation, solver: Solver) -> InfeasibleError:
    program, system = op.program, op.system
    step, zone = np.nonzero(system.live)
    gaps = program.column_numbers(program.variables("imbalance_mw", 0, np.inf, np.ones((2, len(step)), dtype=bool)))
    name = next(name for name, rows in program.rows.items() if rows.ids is op.balance.ids)
    program.rows[name] = _loosened(program.rows[name], gaps, len(program.columns))
    problem = replace(solver.problem(), offset=0.0)

    limits, costless = Limits.of(op), replace(problem, cost=np.zeros(len(problem.cost)))

    def serving(steps: int) -> Matrices:
        upper = problem.upper.copy()
        upper[gaps[:, step < steps]] = 0
        return replace(costless, upper=upper)

    try:
        if not _is_feasible(solver, costless):
            return _contradiction(op, solver, limits, costless)
        served = _first_failing(len(system.horizon), lambda last: _is_feasible(solver, serving(last + 1)))
        cost, failing = costless.cost.copy(), gaps[:, step == served]
        cost[failing] = 1
        x = solver.run(replace(least := serving(served), cost=cost), "diagnosis", insist=True).x
    except SolverError:
        return InfeasibleError("No plan exists. The time limit ended before the first step at fault was found.")
    assert x is not None
    # What keeps the imbalance from being any smaller. The limits on power are read off the solution.
    least.upper[failing] = x[failing].clip(0) * (1 - max(2 * solver.settings.gap, 1e-3))
    power = [limit for limit in limits.known if limit.words in (LEAST, MOST)]
    binding = _conflict(solver, limits, least, power)
    return _unserved(op, x, served, zone, np.where(step == served, x[gaps[0]] - x[gaps[1]], 0), binding)


def _is_feasible(solver: Solver, problem: Matrices) -> bool:
    return solver.run(problem, "diagnosis", insist=True).x is not None


def _first_failing(steps: int, holds_up_to: Callable[[int], bool]) -> int:
    """The last step is known to fail."""
    return bisect_left(range(steps - 1), True, key=lambda last: not holds_up_to(last))


def _conflict(solver: Solver, limits: Limits, problem: Matrices, given: list[Limit]) -> list[Limit] | None:
    """The limits that make the problem infeasible, besides the `given` ones. None if they are not found in time."""
    deadline = time.monotonic() + CONFLICT_S

    def can_hold(own: Matrices, kept: list[Limit]) -> bool:
        if time.monotonic() > deadline:
            raise TimeoutError
        return solver.run(limits.only(own, given + kept), "diagnosis").x is not None

    others = [limit for limit in limits.known if limit not in given]
    # The first are preferred. The rows of the start and stop caps take the minimum up time for granted.
    others.sort(key=lambda limit: limit.words != "min_up_h")
    relaxed = replace(problem, integer=np.zeros_like(problem.integer))
    with suppress(SolverError, TimeoutError):
        for own in (relaxed, problem):
            if not can_hold(own, others):
                return conflict(others, partial(can_hold, own))
    return None


def _contradiction(op: Operation, solver: Solver, limits: Limits, problem: Matrices) -> InfeasibleError:
    """The error where more supply or more load would not help."""
    if not (found := _conflict(solver, limits, problem, [])):
        cause = "the constraints added by extend, or " if op.options.extend else ""
        return InfeasibleError(
            f"No plan exists: {cause}an element's limits, ramps, minimum times and initial or final "
            f"state contradict each other."
        )
    times = op.system.horizon.times
    step = _first_failing(len(times), lambda last: _is_feasible(solver, limits.only(problem, found, last)))
    is_dated = any(limit.element >= 0 for limit in found)
    when = f" in step {_step_words(op, step)}" if is_dated else ""
    remedy = "Loosen one of these limits" if len(found) > 1 else "Loosen that limit"
    message = f"No plan exists: limits contradict each other{when}. At fault: {'; '.join(_named(op, found))}. {remedy}."
    return InfeasibleError(message, times[step] if is_dated else None)


def _step_words(op: Operation, step: int) -> str:
    """Numbered steps go by their own number, as everywhere else."""
    time = op.system.horizon.times[step]
    return f"{op.first_step + step + 1} ({time})" if isinstance(time, datetime.datetime) else str(time)


def _named(op: Operation, limits: list[Limit]) -> list[str]:
    keys = op.system.elements.names
    return [
        f"the {_own_words(op, limits, element)} of {op.system.names.in_words(keys[element])}"
        for element in sorted({limit.element for limit in limits} - {-1})
    ] + [limit.words for limit in limits if limit.element < 0]


def _own_words(op: Operation, limits: list[Limit], element: int) -> str:
    words = [limit.words for limit in limits if limit.element == element]
    is_storage = op.system.elements.table[element] == "storage"
    if words and is_storage and op.system.storage.drains[element - len(op.system.units)]:
        words.append("self-discharge or withdrawal_mw")
    return " and ".join(words)


def _unserved(
    op: Operation, x: Floats, served: int, zone: Integers, missing: Floats, found: list[Limit] | None
) -> InfeasibleError:
    """The error for the step after those that can be `served`. `missing` is by row of the balance, as `zone` is."""
    system, binding = op.system, found or []
    worst = int(np.abs(missing).argmax())
    moment, amount = system.horizon.times[served], float(missing[worst])
    first = system.names.of("bus", system.network.zone_buses[zone[worst]])
    where = f" in the zone of {first}" if system.zones > 1 else ""
    state = "short" if amount > 0 else "in surplus"
    remedy = (
        "Add supply, raise a limit, or let load be shed with shed_cost_per_mwh."
        if amount > 0
        else "Make a renewable controllable, a unit committable, or allow more export."
    )
    states = _states(op, x, served, zone[worst], amount > 0, found)
    # What is not plain to see comes first, since a long list is cut.
    held = {limit.element for limit in binding}
    causes = [states[element] for element in states if element in held]
    causes += _named(op, [limit for limit in binding if limit.element not in states])
    limits = (
        listed(causes + [states[element] for element in states if element not in held]) or "nothing can be controlled"
    )
    if binding:
        remedy = f"Loosen one of these limits. Or {remedy[0].lower()}{remedy[1:]}"
    message = f"Step {_step_words(op, served)} cannot be served{where}: {abs(amount):.6g} MW {state}."
    return InfeasibleError(f"{message} At fault: {limits}. {remedy}", moment, amount)


def _loosened(rows: Rows, gaps: Integers, width: int) -> Rows:
    count = len(rows.counts)
    matrix = rows.matrix(width)
    matrix += sparse.csr_array(
        (np.repeat([1.0, -1.0], count), (np.tile(np.arange(count), 2), gaps.ravel())), matrix.shape
    )
    return replace(rows, counts=np.diff(matrix.indptr), columns=matrix.indices, values=matrix.data)


def _states(op: Operation, x: Floats, step: int, zone: int, short: bool, binding: list[Limit] | None) -> dict[int, str]:
    """By element of the zone: why it does no more."""
    system, elements = op.system, op.system.elements
    p_mw, on = (op.program.linear(values[step])(x) for values in (op.dispatch.p_mw, op.dispatch.on))
    in_zone = system.network.zone_of_bus[system.network.state_of_step[step], elements.bus] == zone
    found = {}
    is_source_or_moves = (elements.table != "load") | (np.isnan(elements.p_set_mw[step]) & elements.available[step])
    for element in np.flatnonzero(in_zone & is_source_or_moves & elements.available.any(axis=0)).tolist():
        column = MOST if short == (elements.sign[element] > 0) else LEAST
        is_switched = element < len(system.units) and system.units.committable[element]
        steps = " and its commitment_step" if op.options.commitment_step and is_switched else ""
        limit = (elements.p_max_mw if column == MOST else elements.p_min_mw)[step, element]
        if cause := _own_words(op, binding or [], element):
            state = "off" if on[element] < 0.5 and element < len(system.units) else f"at {p_mw[element] + 0:.6g} MW"
            reason = f"is held {state} by its {cause}"
        elif not elements.available[step, element]:
            reason = "is out of service" if short else ""
        elif not np.isnan(elements.p_set_mw[step, element]):
            reason = f"is fixed at {p_mw[element]:g} MW" if p_mw[element] else ""
        elif on[element] < 0.5:
            reason = f"is held off by its min_p_mw{steps}" if short else ""
        elif abs(p_mw[element] - limit) < 1e-6 * system.scale_mw:
            reason = f"is at its {column} of {limit:g}" + (
                ", and kept on by commitment_step" if steps and not short else ""
            )
        else:
            reason = f"is held at {p_mw[element]:.6g} MW" + " by its other limits" * (binding is None)
        if reason:
            found[element] = f"{op.system.names.of(elements.table[element], elements.index[element])} {reason}"
    return found
