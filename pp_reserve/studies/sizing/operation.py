"""Designs scheduled through the whole profiles, which is what they really cost."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import UNSOLVED, held_warnings
from pp_reserve.measures.costs import costs_by_step, curtailed_mw
from pp_reserve.progress import counted, part
from pp_reserve.results.plan import Plan, internals
from pp_reserve.studies.rolling import with_windows
from pp_reserve.studies.schedule import solve_plan
from pp_reserve.studies.sizing.choice import Chooser
from pp_reserve.studies.sizing.periods import with_monthly_peaks, yearly_costs
from pp_reserve.system.options import Options
from pp_reserve.system.rules.chance_reserve import ChanceReserve
from pp_reserve.system.rules.island_rule import IslandRule


@dataclass(frozen=True, eq=False)
class Operated:
    """The figures are a year's."""

    counts: Integers
    plans: list[Plan]  # by scenario
    cost: float  # with that of the equipment
    served_mwh: float
    curtailed_mwh: float
    ok: bool
    operating_costs: pd.Series = field(default_factory=pd.Series)  # by kind

    @cached_property
    def cost_by_step(self) -> Floats:
        """Of the first plan, without the peak charge."""
        planned = internals(self.plans[0])
        by_kind = costs_by_step(planned.system, planned.options, planned.dispatch, None)
        return np.asarray(sum(values for kind, values in by_kind.items() if kind != "peak"))


class Operator:
    """Each design is scheduled once."""

    def __init__(self, chooser: Chooser) -> None:
        self.chooser, self.plain = chooser, without_islanding(chooser.options)
        self._known: dict[tuple[bytes, bool], Operated] = {}

    def __call__(self, counts: Integers, soc_percent: dict[int, float], options: Options) -> Operated:
        starts = np.round([soc for number, soc in soc_percent.items() if counts[number]], 1)
        if (key := (counts.tobytes() + starts.tobytes(), options is self.plain)) not in self._known:
            each = counted(self.chooser.built(counts, soc_percent, options), "scenario")
            self._known[key] = self._summed(counts, [solve_plan(with_windows(one, always=True)) for one in each])
        return self._known[key]

    @cached_property
    def nothing(self) -> Operated | None:
        """The net as it is, without the rules on islanding. None if it cannot serve its load."""
        with part("operating the net as it is", 0.7, 0.9), held_warnings(), suppress(*UNSOLVED):
            return self(0 * self.chooser.most, {}, self.plain)
        return None

    def _summed(self, counts: Integers, plans: list[Plan]) -> Operated:
        chooser, each = self.chooser, [internals(plan) for plan in plans]
        imports = [(one.system.ties, one.dispatch.p_mw[:, one.system.columns("ties")]) for one in each]
        costs = yearly_costs([plan.costs for plan in plans], list(chooser.weights))
        costs = with_monthly_peaks(costs, chooser.largest[0].system, imports)
        cost = float(costs.sum() + chooser.yearly.T.dot(counts).sum())
        sums_mw = [
            (
                one.dispatch.p_mw[:, one.system.columns("loads")].clip(0).sum() + one.system.fixed_mw.clip(0).sum(),
                curtailed_mw(one.system, one.dispatch).clip(0).sum(),
            )
            for one in each
        ]
        served_mwh, curtailed_mwh = (chooser.weights @ sums_mw * each[0].system.horizon.step_h).tolist()
        return Operated(counts, plans, cost, served_mwh, curtailed_mwh, all(plan.ok for plan in plans), costs)


def without_islanding(options: Options) -> Options:
    """The same options if no rule is about islanding."""
    rules = [
        replace(rule, islanding=False) if isinstance(rule, ChanceReserve) and rule.islanding else rule
        for rule in options.reserve
    ]
    rules = [
        rule for rule in rules if not (rule.covers_islanding or rule.ride_through_h or isinstance(rule, IslandRule))
    ]
    return options if tuple(rules) == options.reserve else replace(options, reserve=rules)
