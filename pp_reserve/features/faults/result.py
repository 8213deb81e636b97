"""A plan's faults and motor starts, step by step."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from pp_reserve.arrays import Array
from pp_reserve.errors import listed
from pp_reserve.features.faults.check.causes import KIND_WORDS, Causes, ampere_words, second_words, worst_fault
from pp_reserve.features.faults.measures import OF_FAULTS, OF_STARTS, inrush_words, unjudged_busbars
from pp_reserve.features.faults.physics.clearing import OUTCOMES, Faults, Outcome
from pp_reserve.features.faults.physics.requirements import (
    AnyRequirement,
    Clearing,
    Island,
    Starting,
    able_mva,
    counts_on_standby,
    islands_of,
    planned_mva,
)
from pp_reserve.features.faults.report.charts import start_chart, time_current_chart
from pp_reserve.report.charts import Chart
from pp_reserve.report.page import Summary
from pp_reserve.results.about_plans import AboutPlans
from pp_reserve.results.plan import Plan, internals
from pp_reserve.results.stage import Figures, Files, by_cause, first_causes
from pp_reserve.system.system import System
from pp_reserve.text import counted_steps, csv_text

Columns = dict[str, Array]
# The report's table has the buses that fare worst.
MOST_BUSES = 30
WITH_STANDBY = "Sets at rest count as running, as they do after an interruption or where an island has nothing else."


class OverSteps:
    """One requirement, with the sources that a plan runs."""

    def __init__(self, plan: Plan, system: System, requirement: AnyRequirement) -> None:
        planned, data, self.requirement, self.times = internals(plan), requirement.data, requirement, plan.times
        area, interrupted = system.islanded if data.islanded else system, planned.followed_options.transition
        mva = planned_mva(system, data, planned.dispatch, interrupted == "interrupted")
        self.islands, self.position = islands_of(system, data, mva)
        self.able_mva = able_mva(area, data.sources)
        standby = counts_on_standby(area, interrupted == "interrupted")[:, data.sources.element]
        self.with_standby = data.islanded and bool((standby * mva).any())

    def causes(self) -> Array:
        return Causes(self.requirement).by_step(self.islands, self.position, self.able_mva)

    def by_step(self, figure: Callable[[Island], float], worst: np.ufunc) -> Array:
        return np.asarray(worst.reduce(np.array([*map(figure, self.islands), np.nan])[self.position], axis=1))

    def table(self, rows: Callable[[Island], Columns], index: list[str]) -> pd.DataFrame:
        """Each step has the rows of its islands."""
        each = [pd.DataFrame(rows(island)) for island in self.islands]
        sizes, (step, zone) = np.array([len(one) for one in each]), np.nonzero(self.position >= 0)
        own = self.position[step, zone]
        row = np.repeat(np.cumsum(sizes)[own] - np.cumsum(sizes[own]), sizes[own]) + np.arange(sizes[own].sum())
        found = pd.concat([one for one in each if len(one)] or each[:1], ignore_index=True).take(row)
        return found.assign(time=self.times[np.repeat(step, sizes[own])]).set_index(["time", *index]).sort_index()


class _OfSources(AboutPlans):
    _miss: str

    def __init__(self, plan: Plan, judged: OverSteps) -> None:
        self.plan: Plan = plan
        """The plan that was judged."""
        self._judged, causes = judged, judged.causes()
        self.steps: pd.DataFrame = pd.DataFrame({"ok": causes == "", **self._by_step(), "cause": causes}, plan.times)
        """By time: `ok`, the worst figures, and the `cause` with its remedy."""
        self.not_judged: list[str] = []
        """What the verdict leaves open."""

    @property
    def ok(self) -> bool:
        """Whether every step is."""
        return bool(self.steps["ok"].all())

    @abstractmethod
    def _by_step(self) -> Columns: ...

    def _text(self, head: str, verdict: str, lines: list[str]) -> str:
        head += f": {'' if self.ok else 'NOT '}{verdict} ({self.steps['ok'].sum()} of {len(self.steps)} steps are ok)"
        lines = [*lines, *[f"  Sources       {WITH_STANDBY}"] * self._judged.with_standby]
        gaps = ["  Not judged:", *(f"  - {gap}" for gap in self.not_judged)]
        return "\n".join([head, *lines, *first_causes(self.steps["cause"], ".steps"), *gaps])

    def _shown(self) -> Plan:
        return self.plan

    def _with(self, earlier: Figures, own: Figures) -> Figures:
        gaps = " ".join(filter(None, [earlier.get("not_judged"), *self.not_judged]))
        return super()._figures(earlier) | earlier | own | {"not_judged": gaps}

    def _own_misses(self) -> list[str]:
        return by_cause(self._miss, self.steps["cause"])

    def _assumed(self) -> list[str]:
        return self._judged.requirement.data.assumptions + super()._assumed()

    def _judges_islanding(self) -> bool:
        return self._judged.requirement.data.islanded

    def _left_open(self) -> list[str]:
        return self.not_judged


class FaultStudy(_OfSources):
    """What `fault_clearing` finds."""

    _miss = "a fault is not cleared"

    def __init__(self, plan: Plan, judged: OverSteps, other_mode: OverSteps | None, gaps: list[str]) -> None:
        assert isinstance(judged.requirement, Clearing)
        self._clearing = judged.requirement
        super().__init__(plan, judged)
        self._mode = "in the island" if self._clearing.data.islanded else "on the grid"
        modes = {one.requirement.data.islanded: one for one in (other_mode, judged) if one}
        self._modes = {name: modes.get(name == "island") for name in ("grid", "island")}
        self.not_judged += [*gaps, *unjudged_busbars(self._clearing, judged.islands), *OF_FAULTS]

    def _by_step(self) -> Columns:
        def longest_s(island: Island) -> float:
            found = self._clearing.found(island)
            return float(found.time_s.max(where=found.judged, initial=0)) if found else np.nan

        def earthed(island: Island) -> float:
            found = self._clearing.found(island)
            return 1.0 - found.unearthed.any() if found else 1.0

        by_step = self._judged.by_step
        return {"time_s": by_step(longest_s, np.fmax), "earthed": by_step(earthed, np.fmin) != 0}

    @cached_property
    def faults(self) -> pd.DataFrame:
        """By time, bus and kind: `current_ka`, `time_s` and `outcome`, and the `device` that should act. Also
        `curve_time_s`, `fault_ka`, the `upstream` device that acts in its place, `judged` and `ok`."""
        return self._judged.table(lambda island: _rows(self._clearing, island, True), ["bus", "kind"])

    @cached_property
    def branch_faults(self) -> pd.DataFrame:
        """The same by time, place and kind, for faults on a line or transformer just behind a device or open switch."""
        return self._judged.table(lambda island: _rows(self._clearing, island, False), ["place", "kind"])

    @cached_property
    def levels(self) -> pd.DataFrame:
        """By bus and kind: the least current in the fault over the steps with supply, as `grid_ka` and `island_ka`."""
        found = {}
        for name, mode in self._modes.items():
            if (
                mode
                and isinstance(one := mode.requirement, Clearing)
                and (live := list(filter(one.found, mode.islands)))
            ):
                rows = pd.concat(pd.DataFrame(_rows(one, island, True)) for island in live)
                found[f"{name}_ka"] = rows.groupby(["bus", "kind"], sort=False)["fault_ka"].min()
        if not found:
            return pd.DataFrame(
                np.zeros((0, 2)), pd.MultiIndex.from_arrays([[], []], names=["bus", "kind"]), ["grid_ka", "island_ka"]
            )
        return pd.DataFrame(found).reindex(columns=["grid_ka", "island_ka"])

    @cached_property
    def _worst(self) -> tuple[Island, Faults, int] | None:
        """Of the faults that a device should clear."""
        tried = []
        for island in self._judged.islands:
            if (found := self._clearing.found(island)) and (own := found.judged & (found.device >= 0)).any():
                own = own & ~found.unearthed if (own & ~found.unearthed).any() else own
                row = worst_fault(self._clearing, island, found._replace(judged=own))
                tried.append((found.badness[row], island, found, row))
        return max(tried, key=lambda one: one[0])[1:] if tried else None

    def __repr__(self) -> str:
        lines, clearing = [], self._clearing
        for name in ("grid", "island"):
            if len(own := 1e3 * self.levels[f"{name}_ka"].dropna()):
                lines.append(
                    f"  {name.capitalize():14}{ampere_words(own.min())} to {ampere_words(own.max())} in a fault"
                )
        if self._worst:
            island, found, row = self._worst
            device = clearing.circuit(island).devices[found.device[row]]
            time = second_words(found.time_s[row], clearing.limit) if np.isfinite(found.time_s[row]) else "no end"
            lines.append(f"  Slowest       {device.name}: {time} at {ampere_words(found.device_a[row])}")
        unearthed, pairs = dict[str, None](), dict[str, None]()
        for island in self._judged.islands:
            if own_faults := clearing.found(island):
                circuit, nodes = clearing.circuit(island), np.flatnonzero(own_faults.unearthed) // 3
                unearthed |= dict.fromkeys(circuit.places[node] for node in np.intersect1d(nodes, circuit.node_of_bus))
                for first, due in np.unique([own_faults.upstream, own_faults.device], axis=1).T:
                    if first >= 0 and due >= 0:
                        pairs[f"{circuit.devices[first].name} before {circuit.devices[due].name}"] = None
        if unearthed:
            count = counted_steps(int((~self.steps["earthed"]).sum()))
            lines.append(f"  Unearthed     {listed(unearthed, 4)}, in {count}")
        lines += [f"  Upstream      {listed(pairs, 3)}"] * bool(pairs)
        return self._text(f"Faults {self._mode}, within {clearing.limit:g} s", "CLEARED", lines)

    def _figures(self, earlier: Figures) -> Figures:
        return self._with(earlier, {"faults_cleared": self.ok, "clearing_time_s": self.steps["time_s"].max()})

    def _own_files(self) -> Files:
        """Each fault in its worst step, since a year of them all would fill the disk."""
        files = {"faults.csv": csv_text(self.steps), "faults.levels.csv": csv_text(self.levels.reset_index(), False)}
        for name, table in (("worst", self.faults), ("worst_on_branches", self.branch_faults)):
            rows = table.reset_index().sort_values(["ok", "time_s"], ascending=[True, False], kind="stable")
            files[f"faults.{name}.csv"] = csv_text(rows.drop_duplicates(table.index.names[1:]).sort_index(), False)
        return files

    def _own_tables(self) -> list[Summary]:
        if self.levels.empty:
            return []
        wide, names = self.levels.unstack("kind"), self._clearing.data.names
        columns = [(mode, kind) for mode in ("grid", "island") for kind in self._clearing.data.kinds]
        weakest = (self.levels["island_ka"] / self.levels["grid_ka"]).groupby("bus").min().sort_values(kind="stable")
        wide = wide.loc[weakest.index[:MOST_BUSES]].sort_index()
        rows = {
            names.of("bus", bus): tuple(
                "not known" if np.isnan(ka := row[f"{mode}_ka", kind]) else ampere_words(1e3 * ka)
                for mode, kind in columns
            )
            for bus, row in wide.iterrows()
        }
        head = "Least fault currents, on the grid and in the island"
        head += f" (the {MOST_BUSES} of {len(weakest)} buses that lose most)" * (len(weakest) > MOST_BUSES)
        return [Summary(head, rows, tuple(f"{mode.capitalize()}, {kind}" for mode, kind in columns))]

    def _own_charts(self, currency: str) -> list[Chart]:
        if not self._worst:
            return []
        island, found, row = self._worst
        circuit, (node, kind) = self._clearing.circuit(island), divmod(row, len(self._clearing.data.kinds))
        device, place = circuit.devices[found.device[row]], circuit.places[node]
        currents_a = {self._mode: float(found.device_a[row])}
        other = self._modes["grid" if self._clearing.data.islanded else "island"]
        if other and isinstance(one := other.requirement, Clearing) and kind < len(one.data.kinds):
            there = [
                own.device_a[same]
                for each in other.islands
                if place in (places := one.circuit(each).places) and (own := one.found(each))
                if own.device[same := places.index(place) * len(one.data.kinds) + kind] >= 0
                and one.circuit(each).devices[own.device[same]].switch == device.switch
            ]
            currents_a["in the island" if one.data.islanded else "on the grid"] = min(there, default=0.0)
        return [time_current_chart(device, f"{KIND_WORDS[kind]} at {place}", currents_a, self._clearing.limit)]

    def _headline(self, missed: bool) -> str | None:
        if not self.ok:
            return f"Not every fault is cleared {self._mode}"
        return None if missed else f"Faults are cleared {self._mode} at every step"


def _rows(clearing: Clearing, island: Island, at_buses: bool) -> Columns:
    """Where no source runs, nothing flows and nothing acts."""
    circuit, kinds = clearing.circuit(island), clearing.data.kinds
    buses = np.flatnonzero(circuit.node_of_bus >= 0)
    nodes = circuit.node_of_bus[buses] if at_buses else np.setdiff1d(np.arange(len(circuit)), circuit.node_of_bus)
    if (found := clearing.found(island)) is None:
        none, never, fails = (np.full(len(circuit) * len(kinds), own) for own in (-1, np.inf, clearing.fails(island)))
        zero, stopped = np.zeros(len(none)), np.full(len(none), Outcome.SOURCES_STOP)
        found = Faults(
            zero, none, zero, never, never, stopped, none, none, fails, none > 0, fails, zero, none, zero, none
        )
    rows = (nodes[:, None] * len(kinds) + np.arange(len(kinds))).ravel()
    devices = np.array([*(device.name for device in circuit.devices), ""], dtype=object)
    labels = np.array(clearing.data.buses)[buses] if at_buses else np.array(circuit.places, dtype=object)[nodes]
    return {
        "bus" if at_buses else "place": np.repeat(labels, len(kinds)),
        "kind": np.tile(np.array(kinds, dtype=object), len(nodes)),
        "current_ka": found.device_a[rows] / 1e3,
        "time_s": found.time_s[rows],
        "outcome": np.array(OUTCOMES, dtype=object)[found.outcome[rows]],
        "device": devices[found.device[rows]],
        "curve_time_s": found.curve_s[rows],
        "fault_ka": found.fault_a[rows] / 1e3,
        "upstream": devices[found.upstream[rows]],
        "judged": found.judged[rows],
        "ok": ((found.outcome == Outcome.CLEARED) & ~found.darkens)[rows],
    }


class MotorStudy(_OfSources):
    """What `motor_starts` finds."""

    _miss = "a motor does not start"

    def __init__(self, plan: Plan, judged: OverSteps, inrush: pd.DataFrame, gaps: list[str]) -> None:
        assert isinstance(judged.requirement, Starting)
        self._starting = judged.requirement
        super().__init__(plan, judged)
        self.inrush: pd.DataFrame = inrush
        """By transformer with `inrush_pu`, at a black start: `peak_current_pu`, `rms_vm_pu`, `ok` and the `source`."""
        self.not_judged += [*inrush_words(inrush, self._starting.data.names), *gaps, *OF_STARTS]

    def _rows(self, island: Island) -> Columns:
        """Where no source runs, there is no voltage."""
        motors = self._starting.motors(island)
        found = self._starting.found(island) if motors.size else None
        names = ("vm_pu", "source_current_pu", "source_vm_pu", "lowest_vm_pu")
        figures = {name: getattr(found, name) if found else np.zeros(len(motors)) for name in names}
        ok = ~found.fails if found else motors < 0
        return {"motor": np.array(self._starting.data.motors.labels)[motors], **figures, "ok": ok}

    def _by_step(self) -> Columns:
        def lowest(island: Island) -> float:
            return float(np.fmin.reduce(self._rows(island)["lowest_vm_pu"], initial=np.nan))

        return {"lowest_vm_pu": self._judged.by_step(lowest, np.fmin)}

    @cached_property
    def starts(self) -> pd.DataFrame:
        """By time and motor: `vm_pu` at the motor, the highest `source_current_pu`, and `ok`. Also `source_vm_pu`,
        and the `lowest_vm_pu` of any bus."""
        return self._judged.table(self._rows, ["motor"])

    def __repr__(self) -> str:
        lines, starts = [], self.starts
        if len(starts):
            worst = self._starting.data.names.of("motor", starts["lowest_vm_pu"].idxmin()[1])
            lines.append(f"  Voltage       {starts['lowest_vm_pu'].min():.3f} p.u. at worst ({worst})")
            lines.append(f"  Current       {starts['source_current_pu'].max():.2f} times a source's rating at most")
        else:
            lines.append("  Motors        no island has one to start")
        return self._text(f"Motor starts in the island, at {self._starting.limit:g} p.u. or more", "OK", lines)

    def _figures(self, earlier: Figures) -> Figures:
        return self._with(earlier, {"motors_start": self.ok, "start_min_vm_pu": self.steps["lowest_vm_pu"].min()})

    def _own_files(self) -> Files:
        files = {"motor_starts.csv": csv_text(self.steps)}
        files["motor_starts.by_motor.csv"] = csv_text(self.starts.reset_index(), False)
        return files | ({"motor_starts.inrush.csv": csv_text(self.inrush)} if len(self.inrush) else {})

    def _own_charts(self, currency: str) -> list[Chart]:
        lowest, names = self.starts["lowest_vm_pu"].groupby("motor").min(), self._starting.data.names
        named = lowest.rename(lambda motor: names.of("motor", motor))
        return [start_chart(named, self._starting.limit)] if len(lowest) else []

    def _headline(self, missed: bool) -> str | None:
        if not self.ok:
            return "Not every motor starts in the island"
        return None if missed or self.starts.empty else "Every motor starts in the island at every step"
