"""A search that chooses how many members of each cluster are 1, before it chooses which.

Branching on one of several equal binaries moves no bound, since another takes its place. Branching on their count does.

1. The counts are whole, and the members need not be. That is a relaxation, so it gives a bound. Members that are
   exactly equal are folded into one.
2. The members are made whole, with those counts. A solution within the gap of the bound ends the search.
3. Otherwise the members differ too much, and everything is searched, starting from that solution.

Nothing here assumes that the members are equal, so no optimum is lost where they are not.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pp_reserve.arrays import Floats, Integers, Mask, places_within
from pp_reserve.solver.folding import folded
from pp_reserve.solver.matrices import Answer, Matrices, Request

# HiGHS's own tolerances, for a whole number and for a closed gap.
WHOLE = ABSOLUTE_GAP = 1e-6


def solve_by_counts(
    solve: Callable[[Matrices, Request], Answer],
    clusters: list[tuple[Integers, Integers]],
    problem: Matrices,
    request: Request,
) -> Answer:
    """Each cluster is the columns of its members, and continuous columns that are whole if their count is."""
    members, counts = np.zeros((2, len(problem.cost)), dtype=bool)
    for own, count in clusters:
        members[own] = counts[count] = problem.integer[own].any()
    if not members.any():
        return solve(problem, request)
    deadline, integer = time.monotonic() + request.time_limit_s, problem.integer | counts
    members &= problem.integer

    def in_time(asked: Request) -> Request:
        return replace(asked, time_limit_s=max(deadline - time.monotonic(), 0))

    # Half of the time is kept back, since counts alone are no solution.
    first = replace(request, goal=f"{request.goal} by counts", time_limit_s=request.time_limit_s / 2)
    smaller, column = folded(replace(problem, integer=integer & ~members))
    relaxed = solve(smaller, first)
    if relaxed.status == "infeasible":
        return relaxed
    found = Answer("failed")
    if relaxed.x is not None:
        x, relaxed = _in_order(relaxed.x[column], column, members), replace(relaxed, x=relaxed.x[column])
        if (np.abs(x - np.round(x))[members] <= WHOLE).all():
            found = solve(_fixed(problem, integer, x), in_time(request)) if (x != relaxed.x).any() else relaxed
            found = replace(found, bound=relaxed.bound, duals=None)
        if _gap(problem, found) > max(request.gap, _gap(problem, relaxed)):
            # So many nodes are one dive through the members.
            dive = replace(request, gap=max(request.gap - _gap(problem, relaxed), 0), most_nodes=int(members.sum()))
            found = solve(_fixed(replace(problem, integer=integer), integer & ~members, x), in_time(dive))
            found = replace(found, bound=relaxed.bound)
        is_proven = _gap(problem, found) <= request.gap
        if is_proven or (found.x is not None and relaxed.ran_out_of_nodes):
            return replace(found, status="optimal", ran_out_of_nodes=not is_proven)
    searched = solve(replace(problem, integer=integer), in_time(request))
    if found.x is not None and problem.cost_of(found.x) < problem.cost_of(searched.x):
        searched = replace(searched, x=found.x, status="time_limit" if searched.status == "time_limit" else "optimal")
    return replace(searched, bound=max(searched.bound, relaxed.bound))


def _in_order(x: Floats, column: Integers, members: Mask) -> Floats:
    """Members that were folded into one column fill their sum one after the other."""
    return np.where(members, (x * np.bincount(column)[column] - places_within(column)).clip(0, 1), x)


def _fixed(problem: Matrices, which: Mask, x: Floats) -> Matrices:
    lower, upper = (np.where(which, np.round(x), own) for own in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper, integer=problem.integer & ~which)


def _gap(problem: Matrices, answer: Answer) -> float:
    cost = problem.cost_of(answer.x)
    return np.inf if answer.x is None else max(cost - answer.bound - ABSOLUTE_GAP, 0) / max(abs(cost), ABSOLUTE_GAP)
