"""What a plan rests on. Users meet it only through `Plan`; the other packages work from this."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pp_reserve.adapters.read import Inputs
from pp_reserve.arrays import Floats
from pp_reserve.measures.costs import costs_by_step
from pp_reserve.measures.hooks import feature_costs
from pp_reserve.measures.tables import Tables, dispatch_of
from pp_reserve.system.options import Options
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True, eq=False)
class PlanInternals:
    """Good until the tables are edited. Take a new one from the plan for each piece of work."""

    inputs: Inputs
    tables: Tables
    extra_costs: dict[str, float]  # what `extend` added
    supplement: Tables  # evidence that an earlier release did not save

    @property
    def system(self) -> System:
        return self.inputs.system

    @property
    def options(self) -> Options:
        return self.inputs.options

    @property
    def followed_options(self) -> Options:
        """A dispatch has no rules of its own. These are its plan's."""
        return self.inputs.followed or self.options

    @property
    def times(self) -> pd.Index:
        return self.system.horizon.times

    @property
    def evidence(self) -> Tables:
        """All that the checker is given."""
        return self.tables | self.supplement

    @cached_property
    def dispatch(self) -> Dispatch:
        return dispatch_of(self.system, self.tables)

    @cached_property
    def costs_by_step(self) -> dict[str, Floats]:
        vm_pu = self.tables["bus", "vm_pu"].to_numpy() if ("bus", "vm_pu") in self.tables else None
        return costs_by_step(self.system, self.options, self.dispatch, vm_pu) | feature_costs(self.system, self.tables)

    @property
    def cost_table(self) -> pd.DataFrame:
        """Time x kind. Of what `extend` added, the last step has whatever belongs to no step."""
        found = dict(self.costs_by_step)
        for kind, total in self.extra_costs.items():
            placed = self.tables.get((kind, "cost"))
            found[kind] = np.zeros(len(self.times)) if placed is None else placed.sum(axis=1).to_numpy(copy=True)
            found[kind][-1] += total - found[kind].sum()
        return pd.DataFrame(found, self.times) + 0.0

    @property
    def fingerprint(self) -> str:
        """It changes with any number in the tables. A dispatcher's saved state names its plan by it."""
        digest = hashlib.sha256()
        for key in sorted(self.tables):
            values = self.tables[key].to_numpy(dtype=float)
            digest.update(np.ascontiguousarray(np.where(np.isnan(values), np.nan, values + 0.0)).tobytes())
        return digest.hexdigest()
