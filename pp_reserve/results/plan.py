"""The result of scheduling."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from pp_reserve.adapters.controllers import silence_controllers
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.read import Inputs
from pp_reserve.adapters.write import Settings, add_controller, require_elements, settings, write_step
from pp_reserve.check.branch_outages import outage_table
from pp_reserve.check.plan import check_tables
from pp_reserve.errors import bad_option, listed, raise_any
from pp_reserve.features.gas.read.pipe_flow import split_nets, write_offtake
from pp_reserve.measures.boundaries import boundaries
from pp_reserve.measures.edges import edge_surcharge
from pp_reserve.measures.internals import PlanInternals
from pp_reserve.measures.sufficiency import shortfall_table, sufficiency_table
from pp_reserve.measures.tables import Tables, fuel_table
from pp_reserve.measures.unset_limits import beyond_usual
from pp_reserve.measures.variability import variability_table
from pp_reserve.physics.islands.evidence import EVERY_RUN, planned_runs, run_evidence
from pp_reserve.progress import part, task
from pp_reserve.report.assumptions import plan_assumptions
from pp_reserve.report.charts import Chart, bars
from pp_reserve.report.plan_view import PlanView
from pp_reserve.report.summary import not_judged, proof, summary
from pp_reserve.results.output import Output
from pp_reserve.results.plan_files import input_files, table_files
from pp_reserve.results.stage import Figures, Files
from pp_reserve.system.horizon import Time
from pp_reserve.system.rules.bounded_reserve import BoundedReserve
from pp_reserve.system.rules.branch_outages import BranchOutages
from pp_reserve.text import csv_text


class Plan(Output):
    """A schedule. `plan[table, column]` is a DataFrame of time x element index.

    Costs, shortfalls and the verdict are worked out from those tables, so they follow any edit to them.
    """

    def __init__(
        self,
        inputs: Inputs,
        tables: Tables,
        status: str,
        gap: float,
        prices: pd.DataFrame,
        extra_costs: dict[str, float],
        supplement: Tables | None = None,
    ) -> None:
        self._inputs, self._system, self._options = inputs, inputs.system, inputs.options
        self._extra_costs, self._supplement = extra_costs, supplement or {}
        self.tables: Tables = tables
        """Every table, by (table, column)."""
        self.status: str = status
        """One of "optimal", "not_proven", "time_limit" or "not_converged"."""
        self.gap: float = gap
        """How far the cost may be above the least, as a share."""
        self.prices: pd.DataFrame = prices
        """By time: what one more MWh of energy, of up reserve and of down reserve would cost."""
        self._checked: tuple[str, pd.DataFrame] | None = None

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        if key not in self.tables and key[0] == EVERY_RUN and self._options.ride_through_h:
            return self._every_run()[key]
        if key not in self.tables:
            alike = [known for known in self.tables if known[0] == key[0] or known[0] == key] or list(self.tables)
            hint = ' Voltages need network="ac".' if key == ("bus", "vm_pu") else ""
            raise KeyError(f"The plan has no {key}.{hint} It has {listed(alike, 12)}")
        return self.tables[key]

    def __contains__(self, key: object) -> bool:
        return key in self.tables

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self.tables)

    def _ipython_key_completions_(self) -> list[tuple[str, str]]:
        return list(self.tables)

    def by_name(self, table: str, column: str) -> pd.DataFrame:
        """A copy of `plan[table, column]` with the elements' names as its columns.

        Names become text. One that is missing reads "gen 2", and one that a table has twice "Diesel (gen 2)".
        """
        return self._view().names.as_columns(table, self[table, column])

    def __repr__(self) -> str:
        view = self._view()
        losses_earn = view.options.network == "ac" and bool((self.prices["energy"] < -1e-6).any(axis=None))
        return summary(view, proof(self.status, self.gap, losses_earn), self.costs, self.check())

    @property
    def times(self) -> pd.Index:
        """The start of each step."""
        return self._system.horizon.times

    @property
    def costs(self) -> pd.Series:
        """The cost by kind, on the true cost curves."""
        totals = {kind: values.sum() for kind, values in internals(self).costs_by_step.items()}
        return pd.Series(totals | self._extra_costs, name="cost") + 0.0

    @property
    def costs_by_step(self) -> pd.DataFrame:
        """Time x kind; its columns add up to `costs`. A peak is charged in the steps that raise it."""
        return internals(self).cost_table

    @property
    def cost(self) -> float:
        """The sum of `costs`."""
        return float(self.costs.sum(skipna=False))

    @property
    def worst_cost(self) -> float:
        """The cost at the dearer edge of each step, for a plan with an info-gap band. Otherwise the cost."""
        banded = self._options.alpha is not None
        return self.cost + (
            edge_surcharge(self._system, self._options, internals(self).dispatch, self.tables) if banded else 0.0
        )

    @property
    def fuel(self) -> pd.DataFrame:
        """Time x unit, such as "gen.0": the fuel burnt in each step, in the unit of its fuel columns."""
        return fuel_table(self._system, internals(self).dispatch)

    @property
    def variability(self) -> pd.DataFrame:
        """The ties' changes from step to step, within hours and across them: sum of sizes, and standard deviation."""
        return variability_table(self._system, internals(self).dispatch)

    @property
    def boundaries(self) -> pd.DataFrame:
        """The lower and upper reserve boundaries for each dispatch step, summed over the zones."""
        rule = next(iter(self._options.rules(BoundedReserve)), BoundedReserve())
        found = boundaries(self._system, self._options, internals(self).dispatch, rule)
        step_h = min(rule.step_min / 60, self._system.horizon.step_h)
        horizon, within = self._system.horizon.finer(pd.Timedelta(minutes=round(step_h * 60, 6)))
        columns = {
            f"{side}_{edge}_mw": getattr(found, edge)[number].sum(axis=1)[within]
            for number, side in enumerate(("up", "down"))
            for edge in ("lower", "upper")
        }
        return pd.DataFrame(columns, horizon.times)

    @property
    def ok(self) -> bool:
        """Whether `check` finds no violation."""
        return self.check().empty

    @property
    def shortfall(self) -> pd.DataFrame:
        """Time x condition: the MW of reserve missing, up and down together."""
        return shortfall_table(self._system, self._options, internals(self).dispatch)

    @property
    def sufficiency(self) -> pd.DataFrame:
        """Time x condition: the probability that the reserve held covers it, with the forecast error on top."""
        return sufficiency_table(self._system, self._options, internals(self).dispatch)

    @property
    def outages(self) -> pd.DataFrame:
        """By time and branch of `BranchOutages`: whether its trip is covered, the extremes, and who would go dark."""
        return outage_table(self._system, self._options, internals(self).dispatch, internals(self).evidence)

    def check(self) -> pd.DataFrame:
        """Every violation (rule, time, element, amount), found from the tables and a fresh power flow alone."""
        fingerprint = internals(self).fingerprint
        if self._checked is None or self._checked[0] != fingerprint:
            with task("Check", self._options.progress), part("checking the plan", 0.95):
                self._checked = (
                    fingerprint,
                    check_tables(self._system, self._options, internals(self).evidence),
                )
        return self._checked[1].copy()

    def apply(self, net: Net, time: Time, *, deployed: bool = False) -> None:
        """Write one step into the net, ready for runpp. `time` is one of `times`.

        A plan made with `gas` also takes the gas net, or the multinet, and writes the offtakes for pipeflow; with
        `deployed`, those with all up reserve called.
        """
        system, step = self._system, self._system.horizon.position(time)
        power_nets, gas_nets = split_nets(net) if system.fuel_network else ([net], [])
        if deployed and not gas_nets:
            raise_any([bad_option("deployed", "it applies to a gas net only", "Leave it out")])
        for power_net in power_nets:
            require_elements(power_net, values := self._settings())
            write_step(power_net, values, step)
        for gas_net in gas_nets:
            dispatch = internals(self).dispatch
            write_offtake(
                gas_net,
                system,
                dispatch.p_mw + dispatch.reserve_up_mw if deployed else dispatch.p_mw,
                dispatch.on,
                step,
            )

    def add_controllers(self, net: Net) -> None:
        """Make pandapower's run_timeseries play the whole plan. Controllers that would undo it go out of service."""
        require_elements(net, values := self._settings())
        add_controller(net, values, self._system.horizon)
        silence_controllers(net, values, self._inputs.profiles, self._options)

    def _every_run(self) -> Tables:
        """A long plan does not list them, so they are worked out when asked for."""
        planned = internals(self)
        each = planned_runs(self._system, self._options, planned.dispatch, planned.evidence)
        return run_evidence(EVERY_RUN, ((run, chosen, runs) for run, chosen, _, runs in each))

    def _settings(self) -> Settings:
        found, frames = settings(self._system, internals(self).dispatch), self._inputs.profiles.frames
        # runpp shares a bus's Q among its gens by these.
        for column in ("min_q_mvar", "max_q_mvar"):
            if len(frame := frames.get(("gen", column), ())) == len(self.times):
                found[f"gen.{column}"] = pd.DataFrame(frame).reset_index(drop=True)
        return found

    def _view(self) -> PlanView:
        return PlanView(internals(self))

    def _violations(self) -> pd.DataFrame:
        return self.check()

    def _figures(self, earlier: Figures) -> Figures:
        found = {"status": self.status, "cost": self.cost, "gap": self.gap}
        if ("bus", "vm_pu") in self:
            found |= {
                "min_vm_pu": self["bus", "vm_pu"].min(axis=None),
                "max_vm_pu": self["bus", "vm_pu"].max(axis=None),
            }
        if unusual := beyond_usual(self._system, self.tables):
            found |= {"beyond_usual_limits": "; ".join(unusual)}
        return found

    def _left_open(self) -> list[str]:
        return not_judged(self._view())

    def _assumed(self) -> list[str]:
        return plan_assumptions(self._view())

    def _plan_files(self) -> Files:
        return self._table_files() | input_files(internals(self), self.status, self.gap, self._warnings())

    def _table_files(self) -> Files:
        outages = {"outages.csv": csv_text(self.outages)} if self._options.rules(BranchOutages) else {}
        return (
            table_files(internals(self))
            | outages
            | ({"fuel_burnt.csv": csv_text(self.fuel)} if self._system.units.burns.any() else {})
            | {
                "costs.csv": csv_text(self.costs.rename_axis("kind")),
                "costs_by_step.csv": csv_text(self.costs_by_step),
                "prices.csv": csv_text(self.prices),
                "sufficiency.csv": csv_text(self.sufficiency),
                "shortfall.csv": csv_text(self.shortfall),
                "violations.csv": csv_text(self.check(), index=False),
            }
        )

    def _cost_chart(self, currency: str) -> Chart:
        return bars("Costs", "By kind; revenue is below zero.", currency, self.costs)


def internals(plan: Plan) -> PlanInternals:
    return PlanInternals(plan._inputs, plan.tables, plan._extra_costs, plan._supplement)


def require_plan(plan: object) -> None:
    if not isinstance(plan, Plan):
        remedy = "Pass the result of schedule or evaluate, or another study's .plan or one of its .plans"
        raise_any([bad_option("plan", f"got a {type(plan).__name__}", remedy)])
