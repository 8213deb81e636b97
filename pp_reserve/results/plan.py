"""The result of scheduling."""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.gas import split_nets, write_offtake
from pp_reserve.adapters.read import Inputs
from pp_reserve.adapters.write import Settings, add_controller, require_elements, settings, write_step
from pp_reserve.errors import bad_option, listed, raise_any
from pp_reserve.physics.evidence import Evidence
from pp_reserve.physics.power_flow import power_flow
from pp_reserve.physics.reserve import with_free_reserve
from pp_reserve.progress import part, task
from pp_reserve.results.boundaries import boundaries
from pp_reserve.results.check import check_tables
from pp_reserve.results.costs import costs_by_step
from pp_reserve.results.edges import edge_surcharge
from pp_reserve.results.gas import gas_tables
from pp_reserve.results.output import Output
from pp_reserve.results.sufficiency import shortfall_table, sufficiency_table
from pp_reserve.results.summary import summary
from pp_reserve.results.tables import Tables, dispatch_of, element_tables, evidence_tables, network_tables
from pp_reserve.results.variability import variability_table
from pp_reserve.system.arrays import Array
from pp_reserve.system.bounded_reserve import BoundedReserve
from pp_reserve.system.system import Dispatch, System

PRICES = ("energy", "reserve_up", "reserve_down")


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
    ) -> None:
        self._inputs, self._system, self._options = inputs, inputs.system, inputs.options
        self.tables, self.status, self.gap, self.prices = tables, status, gap, prices
        self._extra_costs = extra_costs
        self._supplement: Tables = {}  # evidence that an earlier release did not save
        self._checked: tuple[str, pd.DataFrame] | None = None

    def __getitem__(self, key: tuple[str, str]) -> pd.DataFrame:
        if key not in self.tables:
            alike = [known for known in self.tables if known[0] == key[0] or known[0] == key] or list(self.tables)
            hint = ' Voltages need network="ac".' if key == ("bus", "vm_pu") else ""
            raise KeyError(f"The plan has no {key}.{hint} It has {listed(alike, 12)}")
        return self.tables[key]

    def __contains__(self, key: object) -> bool:
        return key in self.tables

    def __iter__(self) -> Iterator[tuple[str, str]]:
        return iter(self.tables)

    def __repr__(self) -> str:
        return summary(self, self._system)

    @property
    def times(self) -> pd.Index:
        return self._system.horizon.times

    @property
    def costs(self) -> pd.Series:
        """The cost by kind, on the true cost curves."""
        totals = {kind: values.sum() for kind, values in self._costs_by_step.items()}
        return pd.Series(totals | self._extra_costs, name="cost") + 0.0

    @property
    def cost(self) -> float:
        return float(self.costs.sum(skipna=False))

    @property
    def worst_cost(self) -> float:
        """The cost at the dearer edge of each step, for a plan with an info-gap band. Otherwise the cost."""
        banded = self._options.alpha is not None
        return self.cost + (edge_surcharge(self._system, self._options, self._dispatch, self.tables) if banded else 0.0)

    @property
    def variability(self) -> pd.DataFrame:
        """The ties' changes from step to step, within hours and across them: sum of sizes, and standard deviation."""
        return variability_table(self._system, self._dispatch)

    @property
    def boundaries(self) -> pd.DataFrame:
        """The lower and upper reserve boundaries for each dispatch step, summed over the zones."""
        rule = next(iter(self._options.rules(BoundedReserve)), BoundedReserve())
        found = boundaries(self._system, self._options, self._dispatch, rule)
        step_h = min(rule.step_min / 60, self._system.horizon.step_h)
        horizon, within = self._system.horizon.finer(pd.Timedelta(minutes=round(step_h * 60, 6)))
        columns = {
            f"{side}_{edge}_mw": getattr(found, edge)[k].sum(axis=1)[within]
            for k, side in enumerate(("up", "down"))
            for edge in ("lower", "upper")
        }
        return pd.DataFrame(columns, horizon.times)

    @property
    def ok(self) -> bool:
        return self.check().empty

    @property
    def shortfall(self) -> pd.DataFrame:
        """Time x condition: the MW of reserve missing, up and down together."""
        return shortfall_table(self._system, self._options, self._dispatch)

    @property
    def sufficiency(self) -> pd.DataFrame:
        """Time x condition: the probability that the reserve held covers it, with the forecast error on top."""
        return sufficiency_table(self._system, self._options, self._dispatch)

    def check(self) -> pd.DataFrame:
        """Every violation (rule, time, element, amount), found from the tables and a fresh power flow alone."""
        fingerprint = self._fingerprint
        if self._checked is None or self._checked[0] != fingerprint:
            with task("Check", self._options.progress), part("checking the plan", 0.95):
                self._checked = fingerprint, check_tables(self._system, self._options, self.tables | self._supplement)
        return self._checked[1].copy()

    def apply(self, net: Any, time: Any, *, deployed: bool = False) -> None:
        """Write one step into the net, ready for runpp. `time` is one of `times`.

        A plan made with `gas` also takes the gas net, or the multinet, and writes the offtakes for pipeflow; with
        `deployed`, those with all up reserve called.
        """
        system, step = self._system, self._system.horizon.position(time)
        power_nets, gas_nets = split_nets(net) if system.gas else ([net], [])
        if deployed and not gas_nets:
            raise_any([bad_option("deployed", "it applies to a gas net only", "Leave it out")])
        for power_net in power_nets:
            require_elements(power_net, values := self._settings())
            write_step(power_net, values, step)
        for gas_net in gas_nets:
            d = self._dispatch
            write_offtake(gas_net, system, d.p_mw + d.reserve_up_mw if deployed else d.p_mw, d.on, step)

    def add_controllers(self, net: Any) -> None:
        """Make pandapower's run_timeseries play the whole plan."""
        require_elements(net, values := self._settings())
        add_controller(net, values, self._system.horizon)

    @property
    def _dispatch(self) -> Dispatch:
        return dispatch_of(self._system, self.tables)

    @property
    def _costs_by_step(self) -> dict[str, Array]:
        vm_pu = self["bus", "vm_pu"].to_numpy() if ("bus", "vm_pu") in self else None
        return costs_by_step(self._system, self._options, self._dispatch, vm_pu)

    @property
    def _fingerprint(self) -> str:
        digest = hashlib.sha256()
        for key in sorted(self.tables):
            values = self.tables[key].to_numpy(dtype=float)
            digest.update(np.ascontiguousarray(np.where(np.isnan(values), np.nan, values + 0.0)).tobytes())
        return digest.hexdigest()

    def _settings(self) -> Settings:
        found, frames = settings(self._system, self._dispatch), self._inputs.profiles.frames
        # runpp shares a bus's Q among its gens by these.
        for column in ("min_q_mvar", "max_q_mvar"):
            if len(frame := frames.get(("gen", column), ())) == len(self.times):
                found[f"gen.{column}"] = pd.DataFrame(frame).reset_index(drop=True)
        return found


def require_plan(plan: Any) -> None:
    if not isinstance(plan, Plan):
        remedy = "Pass the result of schedule or evaluate, or another study's .plan or one of its .plans"
        raise_any([bad_option("plan", f"got a {type(plan).__name__}", remedy)])


def make_plan(
    inputs: Inputs,
    dispatch: Dispatch,
    evidence: Evidence,
    prices: Array,
    status: str,
    gap: float,
    extra_costs: dict[str, float],
    fill_reserve: bool = True,
) -> Plan:
    system, options = inputs.system, inputs.options
    dispatch = with_free_reserve(system, options, dispatch) if fill_reserve else dispatch
    tables = element_tables(system, dispatch) | evidence_tables(system, evidence)
    if system.gas:
        tables |= gas_tables(system, system.gas, dispatch)
    if options.network != "none":
        flow = power_flow(system, dispatch, options.network == "ac")
        tables |= network_tables(system, flow, options.network == "ac")
        status = status if flow.converged.all() else "not_converged"
    return Plan(inputs, tables, status, gap, _price_table(system, prices), extra_costs)


def _price_table(system: System, prices: Array) -> pd.DataFrame:
    """With several zones, the main columns are weighted by load and each zone has its own as well."""
    weight = np.where(system.live, np.abs(system.demand_mw) + 1e-12, 0)
    mean = (np.where(system.live, prices, 0) * weight / weight.sum(axis=1, keepdims=True)).sum(axis=2)
    columns = dict(zip(PRICES, mean, strict=True))
    for z, bus in enumerate(system.network.zone_buses if system.zones > 1 else ()):
        columns |= {f"{name}.zone.{bus}": price[:, z] for name, price in zip(PRICES, prices, strict=True)}
    return pd.DataFrame(columns, system.horizon.times)
