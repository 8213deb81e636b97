"""What a criterion is. Readiness, resilience, remedies and sizing see each one through this alone."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Floats, Integers, Labels, Mask
from pp_reserve.physics.islands.dispatch_book import Finding
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import Gap
from pp_reserve.system.rules.rule import ReserveRule
from pp_reserve.system.system import Dispatch, System


class Criterion:
    """Override what applies. Making one reads its data."""

    # Where it fails at the islanding, no power flow is tried, and only the first such cause is named.
    is_precondition = False
    judges_states = False
    is_of_network = False  # another bus or a stronger branch may mend what fails at the islanding
    answers: tuple[Gap, ...] = ()  # of what is left open of any outage, since it says more of that

    def __init__(self, asked: Islanding) -> None:
        self.asked = asked

    def at_islanding(self) -> Sequence[str] | None:
        """By step of the plan: why a seamless transition fails; empty where it does not."""
        return None

    def in_states(self, islands: System, dispatch: Dispatch) -> Sequence[Finding]:
        """For each step of `islands`, a steady state whose balanced power flow holds. It needs `judges_states`.

        Runs share their states, so a storage's `e_mwh` only tells whether it can form a grid: infinite, or else 0.
        The first instant is such a state too, with the plan's own energy, unless `at_islanding` has judged it.
        """
        return []

    def columns(self) -> dict[str, Floats]:
        """For `Readiness.steps`, beside the worst of its findings' figures."""
        return {}

    def not_judged(self, survives: Mask) -> list[Gap]:
        """What it leaves open, for a verdict by step."""
        return []


@dataclass(frozen=True)
class CriterionHooks:
    """What a feature's `criterion` module gives."""

    criteria: Sequence[type[Criterion]]
    # Rules that would make a plan meet what it misses of them. A remedy that holds reserve adds them.
    rules: Callable[[Islanding], list[ReserveRule]] = lambda _: []


def findings(criteria: Sequence[Criterion], islands: System, steps: Integers, dispatch: Dispatch) -> Labels:
    """By state: the first finding that fails, with the figures of all."""
    found, system = np.full(len(steps), None), islands.at(steps)
    for state, own in enumerate(zip(*(one.in_states(system, dispatch) for one in criteria), strict=True)):
        figures = {name: value for finding in own for name, value in finding.figures.items()}
        found[state] = next((finding for finding in own if finding.cause), own[0])._replace(figures=figures)
    return found


def worst_figures(found: Labels, cases: Integers) -> dict[str, Floats]:
    """By row of `cases`, which are positions in `found` or -1. The worst is the highest, unless it is named a "min"."""
    used, place = np.unique(cases, return_inverse=True)
    figures: list[dict[str, float]] = [found[case].figures if case >= 0 and found[case] else {} for case in used]
    worst = {}
    for name in dict.fromkeys(name for own in figures for name in own):
        values = np.array([own.get(name, np.nan) for own in figures])[place.reshape(cases.shape)]
        worst[name] = worse(name).reduce(values, axis=1)
    return worst


def worse(name: str) -> np.ufunc:
    return np.fmin if "min" in name.split("_") else np.fmax
