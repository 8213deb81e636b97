"""What the dispatch layer did with a plan."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from pp_reserve.arrays import Floats, Integers, unset_to
from pp_reserve.errors import listed
from pp_reserve.measures.sufficiency import shortfall_table, sufficiency_table
from pp_reserve.physics.reserve import deliverable
from pp_reserve.physics.sales import SOLD
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.plan_view import Followed, PlanView
from pp_reserve.results.dispatcher_state import Stored, state_text
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.plan_files import record_file
from pp_reserve.results.saving import within
from pp_reserve.results.stage import Figures, Files
from pp_reserve.system.first_instant import NeverDark
from pp_reserve.system.options import Options
from pp_reserve.system.rules.bounded_reserve import BoundedReserve, regulating
from pp_reserve.system.rules.conditions import NORMAL, Condition
from pp_reserve.system.system import Dispatch, System
from pp_reserve.system.tiers import Tiers
from pp_reserve.system.tolerances import RELATIVE_TOLERANCE
from pp_reserve.text import counted_steps, csv_text, lasted_words, when

INDICES = {"fopp": "Tie flow off its plan (FOPP)", "lnsp": "Load not supplied (LNSP)", "pnup": "Power not used (PNUP)"}
NO_REAL_CALLS = "Real calls of the reserve that is sold: none are played, only their average by its called_share."


class Dispatched(Plan):
    """Tables, `check`, `apply` and the report work as for any plan; `plan` is the day-ahead one that was followed.

    `steps` has, by time, the reserve that was allowed each way, the adjustments that it took, and the power that went
    unserved or unused beyond the plan.
    """

    def __init__(self, ran: Plan, plan: Plan, stored: Stored, within: Integers, tie_aim_mw: Floats) -> None:
        vars(self).update(vars(ran))
        self.plan: Plan = plan
        self._stored, self._tracking, self._within, self._tie_aim_mw = stored, stored.tracking, within, tie_aim_mw
        self._history = {name: np.array([row[name] for row in stored.history]) for name in stored.history[0]}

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
    def by_priority(self) -> pd.DataFrame:
        """By tier of the loads: the critical `unserved_mwh`, and the `served_h` in which all of it was served."""
        system, rows = self._system, {}
        if tiers := self.plan._system.feature(Tiers):
            shed_mw, priority = self["load", "shed_mw"].to_numpy(), tiers.priority[tiers.is_load]
            spare_mw = (shed_mw + self["load", "p_mw"].to_numpy()) * (1 - tiers.critical_share[self._within])
            lost_mw = (shed_mw - spare_mw.clip(0)).clip(0)
            for tier in np.unique(priority[tiers.can_be_critical[tiers.is_load]]).tolist():
                own_mw = lost_mw[:, priority == tier].sum(axis=1)
                rows[tier] = own_mw.sum(), (own_mw <= RELATIVE_TOLERANCE * system.scale_mw).sum()
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["unserved_mwh", "served_h"], dtype=float)
        return table.rename_axis("priority") * system.horizon.step_h

    @property
    def costs(self) -> pd.Series:
        """Both layers. "schedule" is the plan's cost, and "energy" what running differently added to it."""
        return self.costs_by_step.sum(skipna=False).rename("cost") + 0.0

    @property
    def costs_by_step(self) -> pd.DataFrame:
        """Time x the kinds of `costs`. Each of the plan's steps is shared evenly among its dispatch steps."""
        system, tracking, step_h = self._system, self._tracking, self._system.horizon.step_h
        share = step_h / self.plan._system.horizon.step_h
        scheduled = {kind: values[self._within] * share for kind, values in internals(self.plan).costs_by_step.items()}
        ran = internals(self).costs_by_step
        # Reserve was paid for in the plan. What goes unserved or unused beside the plan has its own two kinds.
        energy = sum(ran[kind] - scheduled[kind] for kind in ran if kind not in ("reserve", "shedding", "curtailment"))
        deviation = np.abs(internals(self).dispatch.p_mw - self._history["aim_mw"]) * np.isnan(
            self._history["given_mw"]
        )
        shed_mw, unused = self["load", "shed_mw"].to_numpy(), self._wasted_mw[1]
        unserved_price = unset_to(
            self.plan._system.loads.shed_cost_per_mwh[self._within], tracking.unserved_cost_per_mwh or 0
        )
        costs = {
            "schedule": sum(scheduled.values()) + sum(self.plan._extra_costs.values()) * share / len(self.plan.times),
            "energy": energy,
            "tracking": tracking.weight(self.plan._system.scale_mw, step_h) * (deviation**2).sum(axis=1),
            "regulation": tracking.regulation_cost_per_mwh * deviation[:, regulating(system)].sum(axis=1) * step_h,
            "unserved": (shed_mw * unserved_price).sum(axis=1) * step_h - scheduled["shedding"],
            "unused": unused.sum(axis=1) * (tracking.unused_cost_per_mwh or 0) * step_h
            + ran["curtailment"]
            - scheduled["curtailment"],
        }
        return pd.DataFrame(costs, self.times) + 0.0

    @property
    def money_cost(self) -> float:
        """What the steps really cost: `cost` without the penalties on tracking and on the voltage."""
        return float(self.cost - self.costs["tracking"] - internals(self).costs_by_step["voltage"].sum())

    @property
    def indices(self) -> pd.Series:
        """Tie-line fluctuation (fopp), load not supplied (lnsp) and power not used (pnup), as fractions."""
        tie = self["ext_grid", "p_mw"].to_numpy()
        miss = np.linalg.norm(tie - self._tie_aim_mw)
        shed = self["load", "shed_mw"].to_numpy().sum()
        unused = self["sgen", "curtailed_mw"].to_numpy().sum()
        load = self["load", "p_mw"].to_numpy().sum() + shed
        ratios = {"fopp": (miss, np.linalg.norm(tie)), "lnsp": (shed, load), "pnup": (unused, load)}
        return pd.Series(
            {name: part / whole if whole else np.nan if part else 0.0 for name, (part, whole) in ratios.items()}
        )

    @property
    def shortfall(self) -> pd.DataFrame:
        """Time x condition: the MW by which the reserve that is left misses the plan's rules."""
        return shortfall_table(*self._reserve_left(), self._asked())

    @property
    def sufficiency(self) -> pd.DataFrame:
        """Time x condition: the probability that the reserve that is left covers it, with the forecast error on top."""
        return sufficiency_table(*self._reserve_left(), self._asked())

    def _reserve_left(self) -> tuple[System, Options, Dispatch]:
        """Units and storage count with all they could deliver; ties, loads and units on a fuel network as bought."""
        ran, planned, options = internals(self).dispatch, internals(self.plan).dispatch, self.plan._options
        asked = self.plan._system.at(self._within)
        system = replace(self._system, islands=asked.islands)
        if never_dark := asked.feature(NeverDark):
            system = system.with_feature(never_dark)
        in_full = regulating(system) & ~system.on_fuel_network
        used_mw = system.elements.sign * (ran.p_mw - planned.p_mw[self._within])
        bought_mw = planned.reserve_up_mw[self._within] - used_mw, planned.reserve_down_mw[self._within] + used_mw
        up_mw, down_mw = (
            np.where(in_full, most, np.maximum(free, np.minimum(bought, most)))
            for most, bought, free in zip(
                deliverable(system, options, ran), bought_mw, (ran.reserve_up_mw, ran.reserve_down_mw), strict=True
            )
        )
        return system, options, replace(ran, reserve_up_mw=up_mw, reserve_down_mw=down_mw)

    def _asked(self) -> list[Condition]:
        """What the rules asked of the plan, by dispatch step. A user's rule may know no other times than the plan's."""
        found = []
        for own in self.plan._options.conditions(self.plan._system):
            arrays = {name: values[self._within] for name, values in vars(own).items() if np.ndim(values)}
            found.append(replace(own, **arrays))
        return found

    def _lost_reserve(self, view: PlanView) -> str:
        names = {own.event.name for own in self._asked()}
        if self.plan._options.rules(BoundedReserve):
            names.add(NORMAL.name)
        if not names or not (short := self.shortfall.filter(sorted(names))).any(axis=None):
            return ""
        time, event = short.max(axis=1).idxmax(), short.max().idxmax()
        return (
            f"short of the plan's rules in {counted_steps(int(short.any(axis=1).sum()))}, by up to "
            f"{short.max(axis=None) * view.per_mw:,.4g} {view.unit} at {when(time)} ({event}). See its shortfall"
        )

    @property
    def _wasted_mw(self) -> tuple[Floats, Floats]:
        system, history = self._system, self._history
        short = (history["aim_mw"] - internals(self).dispatch.p_mw).clip(0) * ~np.isnan(history["given_mw"])
        planned = self.plan["load", "shed_mw"].to_numpy()[self._within]
        return (self["load", "shed_mw"].to_numpy() - planned).clip(0), short[:, system.columns("units")]

    def __repr__(self) -> str:
        indices = ", ".join(f"{name.upper()} {value:.2e}" for name, value in self.indices.items())
        head, cost, *rest = super().__repr__().replace("Plan for", "Dispatch of", 1).splitlines()
        money = f"  Money cost   {self.money_cost:,.2f}{self._left_in_storage()}"
        notes = {"Started": self._started(), "Reserve": self._lost_reserve(self._view())}
        notes["Calls"] = "no real ones are played, only their average" * bool(self._calls_left_open())
        for tier, lost_mwh, served_h in self.by_priority.itertuples():
            notes[f"Priority {tier}"] = f"served for {lasted_words(served_h)}, {lost_mwh:.3g} MWh unserved"
        noted = [f"  {name:<13}{text}" for name, text in notes.items() if text]
        return "\n".join(
            [head, money, cost.replace("Cost     ", "In all   ", 1), *noted, *rest, f"  Indices      {indices}"]
        )

    def _left_in_storage(self) -> str:
        """Energy that the plan would have left is no part of the cost, and should not be overlooked."""
        if (
            len(self.times) * self._system.horizon.step_h
            < len(self.plan.times) * self.plan._system.horizon.step_h - 1e-9
        ):
            return ""
        view = self._view()
        more = (self["storage", "e_mwh"].iloc[-1].sum() - self.plan["storage", "e_mwh"].iloc[-1].sum()) * view.per_mw
        return f"; storage ends {abs(more):,.1f} {view.unit}h {'above' if more > 0 else 'below'} its plan" * bool(
            abs(more) >= 0.05
        )

    def _started(self) -> str:
        units, view = self._system.units, self._view()
        on = internals(self).dispatch.on[:, : len(units)] > 0.5
        beside = (on & (internals(self.plan).dispatch.on[self._within, : len(units)] < 0.5)).sum(axis=0)
        names = (
            f"{view.name(units.table[unit], units.index[unit])} for {counted_steps(beside[unit])}"
            for unit in np.flatnonzero(beside)
        )
        return listed(names, 4) + " beside the plan" * bool(beside.any())

    def _view(self) -> PlanView:
        planned_mw = self._tie_aim_mw.sum(axis=1)
        return PlanView(internals(self), Followed(planned_mw, self._history["allowance_mw"].sum(axis=2).T))

    def _left_open(self) -> list[str]:
        return self._calls_left_open() + super()._left_open()

    def _calls_left_open(self) -> list[str]:
        return [NO_REAL_CALLS] if SOLD in self.plan and self.plan[SOLD].any(axis=None) else []

    def _figures(self, earlier: Figures) -> Figures:
        return super()._figures(earlier) | {"money_cost": self.money_cost} | self.indices.to_dict()

    def _plan_files(self) -> Files:
        own = {
            "dispatcher.json": state_text(internals(self.plan).fingerprint, self._stored),
            "steps.csv": csv_text(self.steps),
            "indices.csv": csv_text(self.indices.rename_axis("index").rename("value")),
        }
        own |= {"by_priority.csv": csv_text(tiers)} if len(tiers := self.by_priority) else {}
        return self._table_files() | within("plan", self.plan._plan_files()) | own | record_file("dispatch", {})

    def _cost_chart(self, currency: str) -> Chart:
        return bars("Costs", "Both layers. Tracking is a penalty, not money spent.", currency, self.costs)

    def _summary_rows(self, printed: dict[str, str]) -> dict[str, str]:
        indices = {INDICES[name]: f"{100 * value:.3g} %" for name, value in self.indices.dropna().items()}
        rows = {"Cost with penalties" if name == "In all" else name: text for name, text in printed.items()}
        return {name: text for name, text in rows.items() if name != "Indices"} | indices
