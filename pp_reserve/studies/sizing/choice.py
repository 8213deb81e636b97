"""One choice of a design: the best on a few periods."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pp_reserve.adapters.candidates import Site
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.forms import GivenProfiles
from pp_reserve.adapters.profiles.library import unused_library
from pp_reserve.adapters.read import Inputs
from pp_reserve.adapters.scenarios import read_each, scenario_profiles
from pp_reserve.arrays import Floats, Integers
from pp_reserve.errors import held_warnings, warn
from pp_reserve.model.sizing import Period, SizingModel
from pp_reserve.solver.master import Outcome, optimise
from pp_reserve.studies.parts import Spread
from pp_reserve.studies.rolling import LONGEST_WHOLE_H
from pp_reserve.studies.sizing.brief import Brief
from pp_reserve.studies.sizing.evolution import evolve
from pp_reserve.studies.sizing.periods import (
    WeightedSpan,
    peaks_mw,
    period_costs,
    period_load_mwh,
    typical_spans,
    with_monthly_peaks,
    yearly_costs,
)
from pp_reserve.system.candidates import Candidate
from pp_reserve.system.islands.pickup import LONGEST_INTERRUPTION_H
from pp_reserve.system.options import Options
from pp_reserve.system.rules.island_rule import IslandRule
from pp_reserve.system.scenarios import Scenarios

# Each step of the AC network costs many times as much as one without.
DEFAULT_DAYS, DEFAULT_DAYS_WITH_AC = 30, 12
# Typical days misjudge a year's cost by more than this, so the last of it is not worth a search. Limits stay exact.
LONG_PROFILES_GAP = 1e-3


@dataclass(frozen=True, eq=False)
class Choice:
    counts: Integers
    soc_percent: dict[int, float]  # by candidate: what a new battery starts with
    costs: pd.Series  # yearly, by kind
    served_mwh: float  # of load, in a year
    peak_mw: Floats  # by charge
    misses: bool
    status: str
    gap: float
    is_convex: bool  # whether the rules' growth with what is built could be followed exactly
    has_island_runs: bool  # whether any run of a RideThrough has constrained it

    @property
    def cost(self) -> float:
        return float(self.costs.sum())


class Chooser:
    """Making one reads everything."""

    def __init__(
        self,
        net: Net,
        profiles: GivenProfiles,
        candidates: list[Candidate],
        brief: Brief,
        options: Options,
        has_gap: bool,
    ) -> None:
        self.brief, self.options = brief, options
        self.spread = Spread(brief.executor, brief.workers, brief.folder)
        self.site = site = Site(net, candidates, brief.load_growth)
        scenarios = Scenarios.of([None] if brief.scenarios is None else brief.scenarios)
        self.each = scenario_profiles(site.net, profiles, scenarios, self.options, site.own_series())
        site.require_profiles(self.each[0])
        for message in unused_library(net, site.sized(np.zeros(len(candidates), dtype=int), self.each, {})[1]):
            warn(message)
        self.hours = len(self.each[0].horizon) * self.each[0].horizon.step_h
        self.weights = scenarios.weights * (brief.repeats or 8760 / self.hours)  # how often a year each occurs
        usual = DEFAULT_DAYS_WITH_AC if self.options.network == "ac" else DEFAULT_DAYS
        self.days = brief.days or (usual if brief.scenarios is None and self.hours > LONGEST_WHOLE_H else None)
        if self.hours > LONGEST_WHOLE_H and not has_gap:
            self.options = replace(self.options, gap=LONG_PROFILES_GAP)
        self.yearly = pd.DataFrame([one.yearly_costs(brief.interest, brief.years) for one in candidates], site.names)
        self.capital = np.array([one.capital for one in candidates], dtype=float)
        self.least, self.natural_most = (
            np.array([one.min_units for one in candidates]),
            site.most_units(self._peak_mw()),
        )
        affordable = np.floor((np.inf if brief.budget is None else brief.budget + 1e-9) / self.capital.clip(1e-12))
        self.most = np.minimum(self.natural_most, affordable).astype(int)
        self.largest = read_each(*site.sized(self.most, self.each, {}), self.options, needs_costs=False)
        outages = any(one.event.lost is not None for one in self.options.conditions(self.largest[0].system))
        site.fail_apart(outages or bool(self.options.rules(IslandRule)), self.most * outages)
        if site.apart:
            self.largest = self.built(self.most, {}, self.options, lumped=True)

    def _peak_mw(self) -> float:
        loads = [profiles.frames["load", "p_mw"] for profiles in self.each if ("load", "p_mw") in profiles.frames]
        peaks = [load.abs().sum(axis=1).max() for load in loads]
        return self.site.growth * max(*peaks, self.site.net.load["p_mw"].abs().sum(), 1e-3)

    def built(
        self, counts: Integers, soc_percent: dict[int, float], options: Options, lumped: bool = False
    ) -> list[Inputs]:
        """By scenario. `lumped` is as for `Site.sized`."""
        with held_warnings():  # they were given for the largest design
            each = read_each(*self.site.sized(counts, self.each, soc_percent, lumped), options, needs_costs=False)
        return [replace(one, system=self.site.with_one_tripping(one.system)) for one in each] if lumped else each

    def spans(self, failed: Counter[int], operated: Sequence[Floats] = ()) -> list[WeightedSpan] | None:
        """The typical days, with those that have failed. None where the profiles are used whole."""
        if self.days is None:
            return None
        system, repeats = self.largest[0].system, float(self.weights[0])
        spans = typical_spans(system, repeats, self.days, self.brief.seed, failed, operated)
        return None if spans[0].length == len(self.each[0].horizon) else spans

    def chosen(self, options: Options, spans: list[WeightedSpan] | None, serves_all: bool = False) -> Choice | None:
        """None if no design serves the load."""
        brief, whole, ahead_h = self.brief, self.largest[0].system, options.ride_through_h
        largest = self.largest if options is self.options else self.built(self.most, {}, options, lumped=True)
        periods = [Period(one.system, float(weight)) for one, weight in zip(largest, self.weights, strict=True)]
        if spans:
            periods = [span.of(largest[0].system, ahead_h and ahead_h + LONGEST_INTERRUPTION_H) for span in spans]
        yearly = self.yearly.sum(axis=1).to_numpy()
        limits = self.least, self.most
        model = SizingModel(self.site, whole, periods, options, *limits, yearly, brief.budget, serves_all)
        if brief.method == "milp":
            return self._read(model, optimise(model.solver))
        return self._read(model, evolve(model, *limits, self.capital, brief.budget, brief.seed))

    def _read(self, model: SizingModel, outcome: Outcome | None) -> Choice | None:
        if outcome is None:
            return None
        program, x = model.program, outcome.solution.x
        counts, soc_percent = np.round(program.values(model.counts, x)).astype(int), {}
        for number, (_, stored) in model.stored.items():
            candidate, e_mwh = self.site.candidates[number], program.values(np.array([stored], dtype=object), x)[0]
            capacity_mwh = max(counts[number] * (candidate.unit_mwh or 0), 1e-12)
            percent = float(np.clip(100 * e_mwh / capacity_mwh, candidate.min_soc_percent, 100))
            # Up to 1 would be taken for a share that was meant as a percentage.
            soc_percent[number] = 0.0 if percent < 1e-6 else max(percent, 1.01)
        operating = yearly_costs(
            [period_costs(period, outcome) for period in model.models], [one.op.weight for one in model.models]
        )
        imports = [(one.op.system.ties, program.values(one.op.part("ties").p_mw, x)) for one in model.models]
        operating = with_monthly_peaks(operating, self.largest[0].system, imports)
        costs = pd.concat([self.yearly.T @ counts, operating]).rename("cost") + 0.0
        is_convex = all(growing.is_convex for growing in model.growing)
        served_mwh = sum(period.op.weight * period_load_mwh(period, outcome) for period in model.models)
        misses = bool(outcome.solution.violated) or any(
            one.outages and not one.outages.holds(x) for one in model.models
        )
        misses |= any(own.hopeless.any() for one in model.models for own in one.ride_through)
        has_runs = any(own.cuts.tries or own.joined for one in model.models for own in one.ride_through)
        figures = costs, served_mwh, peaks_mw(self.largest[0].system, imports)
        return Choice(counts, soc_percent, *figures, misses, outcome.status, outcome.gap, is_convex, has_runs)
