"""What the dispatch layer did with a plan."""

from __future__ import annotations

import numpy as np
import pandas as pd

from pp_reserve.results.plan import Plan
from pp_reserve.system.arrays import Array, unset_to
from pp_reserve.system.bounded_reserve import regulating
from pp_reserve.system.tracking import Tracking


class Dispatched(Plan):
    """Tables, `check`, `apply` and the report work as for any plan; `plan` is the day-ahead one that was followed.

    `steps` has, by time, the reserve that was allowed each way, the adjustments that it took, and the power that went
    unserved or unused beyond the plan.
    """

    def __init__(self, ran: Plan, plan: Plan, tracking: Tracking, within: Array, history: dict[str, Array]) -> None:
        vars(self).update(vars(ran))
        self.plan, self._tracking, self._within, self._history = plan, tracking, within, history

    @property
    def steps(self) -> pd.DataFrame:
        allowed = self._history["allowance_mw"].sum(axis=2)
        columns = {
            "allowed_up_mw": allowed[:, 0],
            "allowed_down_mw": allowed[:, 1],
            "adjustments": self._history["adjustments"],
        }
        unserved, unused = self._wasted_mw
        return pd.DataFrame(
            columns | {"unserved_mw": unserved.sum(axis=1), "unused_mw": unused.sum(axis=1)}, self.times
        )

    @property
    def costs(self) -> pd.Series:
        """Both layers. "schedule" is the plan's cost, and "energy" what running differently added to it."""
        system, tracking, step_h = self._system, self._tracking, self._system.horizon.step_h
        share = np.bincount(self._within, minlength=len(self.plan.times)) * step_h / self.plan._system.horizon.step_h
        scheduled = {kind: float(values @ share) for kind, values in self.plan._costs_by_step.items()}
        ran = {kind: float(values.sum()) for kind, values in self._costs_by_step.items()}
        # Reserve was paid for in the plan; what is unserved or unused beyond the plan counts as risk.
        energy = sum(ran[kind] - scheduled[kind] for kind in ran if kind not in ("reserve", "shedding", "curtailment"))
        deviation = np.abs(self._dispatch.p_mw - self._history["aim_mw"]) * np.isnan(self._history["given_mw"])
        unserved, unused = self._wasted_mw
        unserved_price = unset_to(
            self.plan._system.loads.shed_cost_per_mwh[self._within], tracking.unserved_cost_per_mwh or 0
        )
        costs = {
            "schedule": sum(scheduled.values()) + sum(self.plan._extra_costs.values()) * share.mean(),
            "energy": energy,
            "tracking": tracking.weight(self.plan._system) * (deviation**2).sum(),
            "regulation": tracking.regulation_cost_per_mwh * deviation[:, regulating(system)].sum() * step_h,
            "unserved": (unserved * unserved_price).sum() * step_h,
            "unused": unused.sum() * (tracking.unused_cost_per_mwh or 0) * step_h,
        }
        return pd.Series(costs, name="cost") + 0.0

    @property
    def indices(self) -> pd.Series:
        """Tie-line fluctuation (fopp), load not supplied (lnsp) and power not used (pnup), as fractions."""
        tie = self["ext_grid", "p_mw"].to_numpy()
        miss = np.linalg.norm(tie - self.plan["ext_grid", "p_mw"].to_numpy()[self._within])
        shed, unused = self["load", "shed_mw"].to_numpy().sum(), self["sgen", "curtailed_mw"].to_numpy().sum()
        load = self["load", "p_mw"].to_numpy().sum() + shed
        ratios = {"fopp": (miss, np.linalg.norm(tie)), "lnsp": (shed, load), "pnup": (unused, load)}
        return pd.Series(
            {name: part / whole if whole else np.nan if part else 0.0 for name, (part, whole) in ratios.items()}
        )

    @property
    def _wasted_mw(self) -> tuple[Array, Array]:
        system, history = self._system, self._history
        short = (history["aim_mw"] - self._dispatch.p_mw).clip(0) * ~np.isnan(history["given_mw"])
        loads, planned = system.columns("loads"), self.plan["load", "shed_mw"].to_numpy()[self._within]
        # A blackout has no aim, but its load is unserved all the same.
        unserved = np.where(planned > 0, short[:, loads], self["load", "shed_mw"].to_numpy())
        return unserved, short[:, system.columns("units")]

    def __repr__(self) -> str:
        indices = ", ".join(f"{name.upper()} {value:.2e}" for name, value in self.indices.items())
        return f"{super().__repr__()}\n  Indices      {indices}".replace("Plan for", "Dispatch of", 1)
