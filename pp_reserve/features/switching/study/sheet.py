"""From the switch states of a plan to the operations that reach them, with each stage on the way proven."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.arrays import Floats, Integers, Mask, spread, sum_of_step_by
from pp_reserve.errors import InfeasibleError, SolverError
from pp_reserve.features.frequency.rule import FrequencyLimits
from pp_reserve.features.switching.data import Demand, Operation, Sheet, States
from pp_reserve.features.switching.physics.order import Capacity, Move, Ordering, Stage, unbalanced_words
from pp_reserve.features.switching.study.proof import frequency_causes, prove
from pp_reserve.features.switching.study.search import Found
from pp_reserve.features.switching.study.site import Site
from pp_reserve.results.plan import internals
from pp_reserve.system.forming import FORMING_H
from pp_reserve.system.horizon import Horizon

LIFTED_IN_A_STAGE = ("ramp_up_mw_per_min", "ramp_down_mw_per_min", "startup_p_mw", "min_down_h", "initial_on_h")
# What the writing of a step changes, and a further try at it takes back.
PROGRESS = ("operations", "failures", "minute", "closed", "live", "back_min", "warm_min")


@dataclass
class SheetWriter:
    """It opens before it closes, so that no ring is ever made."""

    site: Site
    demand: Demand
    found: Found
    rests: Mask  # by element: it does not run when the outage comes
    delay_min: Floats
    black_start: bool
    switching_min: float
    frequency: FrequencyLimits | None
    largest_step_mw: Floats | None  # step x element, where the frequency is judged
    operations: list[Operation] = field(default_factory=list)
    stranded: dict[tuple[int, int], str] = field(default_factory=dict)  # by step and block: why it cannot be lit
    failures: list[str] = field(default_factory=list)

    def sheet(self) -> Sheet:
        site, switches, states = self.site, self.site.switches, self.found.states
        planned = internals(self.found.proof.plan)
        elements = planned.system.elements
        is_source = np.isin(elements.table, ("gen", "sgen", "storage"))
        self.on = (planned.dispatch.on > 0.5) & (planned.system.zone >= 0) & is_source
        units = planned.system.units
        self.is_started = is_source & (
            elements.grid_forming | np.pad(units.committable, (0, len(elements) - len(units)))
        )
        self.is_started |= self.rests
        self.forms, self.minute = elements.grid_forming & is_source, 0.0
        self.closed, self.live = switches.closed.copy(), np.zeros(switches.blocks, dtype=bool)
        self.back_min, self.warm_min = np.full(switches.blocks, np.inf), np.zeros(switches.blocks)
        back_min = []
        for step in range(site.steps):
            self._reach_in_parts(step)
            back_min.append(np.where(states.live[step], self.back_min, np.inf))
            if self.stranded:
                break
        return Sheet(self.operations, self.first_live, np.array(back_min))

    def _note(self, minute: float, action: str, place: int, step: int, synchronises: bool = False) -> None:
        self.operations.append(
            Operation(minute, action, place, step, self.closed.copy(), self.live.copy(), synchronises)
        )

    def _reach_in_parts(self, step: int) -> None:
        """A section that cannot be picked up at once is halved, until only single blocks of load fail."""
        before = {name: getattr(self, name) for name in PROGRESS}
        apart = np.zeros(len(self.site.switches), dtype=bool)
        has_load = sum_of_step_by(self.demand.critical_mw[step], self.demand.block, self.site.switches.blocks) > 0
        while True:
            vars(self).update({name: copy(value) for name, value in before.items()})
            kept = self._reach(step, apart)
            section, failed = self.site.switches.parts(kept), [block for _, block in self.stranded]
            halving = [one for own in set(section[failed]) for one in self._halving(step, kept, section == own)]
            if not halving:
                break
            apart[halving] = True
        # What only lies on the way to such a block may still carry power to others.
        innocent = ~has_load & np.isin(section, section[has_load])
        self.stranded = {key: cause for key, cause in self.stranded.items() if not innocent[key[1]]}

    def _halving(self, step: int, kept: Mask, blocks: Mask) -> list[int]:
        """The switch that parts the load of these blocks most evenly, if any parts it."""
        switches = self.site.switches
        load_mw = sum_of_step_by(self.demand.critical_mw[step], self.demand.block, switches.blocks)
        lesser_mw = np.zeros(len(switches))
        for one in np.flatnonzero(kept & blocks[switches.sides[:, 0]]):
            part = switches.parts(kept & (np.arange(len(kept)) != one))
            lesser_mw[one] = np.bincount(part, load_mw)[part[switches.sides[one]]].min()
        return [int(lesser_mw.argmax())] if lesser_mw.any() else []

    def _capacity(self, step: int, section: Integers) -> Capacity:
        site, demand, count = self.site, self.demand, len(section)
        most_mw, critical_mw = site.system.injection_limits_mw[1][step].clip(0), demand.critical_mw[step]
        loads, circuit = site.system.columns("loads"), site.circuit
        given_mw = np.where(site.on_grid[step], np.inf, 0.0)
        given_mw += np.bincount(circuit.block_of_node, circuit.fixed_mva[step].real.clip(0), count)
        given_mw += sum_of_step_by(most_mw[loads], site.block[loads], count)
        warm_mw, cold_mw = (
            sum_of_step_by(critical_mw * factor, demand.block, count) for factor in (1, demand.cold_load_factor)
        )
        return Capacity(
            np.bincount(section, warm_mw).tolist(),
            np.bincount(section, cold_mw).tolist(),
            np.bincount(section, given_mw).tolist(),
            section[site.block].tolist(),
            most_mw.tolist(),
            None if self.largest_step_mw is None else self.largest_step_mw[step].tolist(),
        )

    def _reach(self, step: int, apart: Mask) -> Mask:
        """The switches `apart` are opened and closed again. Returns those that stay closed throughout."""
        site, switches, (closed, live) = self.site, self.site.switches, (own[step] for own in self.found.states)
        self.minute = max(self.minute, step * site.profiles.horizon.step_h * 60)
        is_black, near = self.black_start and step == 0, switches.sides[:, 0]
        kept = self.closed & closed & ~apart
        if is_black:
            kept &= ~live[near] | self._feeds_a_bare_line(kept)
        section = switches.parts(kept)
        was_on = self.on[step - 1] if step else ~self.rests & (not is_black)
        to_start = self.on[step] & self.is_started & ~was_on

        def of_sections(blocks: Integers | Mask) -> set[int]:
            return set(section[blocks].tolist())

        carried = of_sections(site.block[self.on[step] & self.forms & was_on])
        lit = of_sections(site.on_grid[step] & live) | (carried & of_sections(self.live))
        opened_min = self._open(step, kept, section, lit, is_black)
        # A source runs until others have taken over, unless its section goes dark.
        to_stop = was_on & self.is_started & ~self.on[step] & site.system.elements.available[max(step - 1, 0)]
        stops_last = to_stop & np.isin(section[site.block], list(lit | carried))
        for unit in np.flatnonzero(to_stop & ~stops_last).tolist():
            self._note(self.minute, "stop", unit, step)

        each_min = self.switching_min
        moves = [
            Move(one, tuple(section[switches.sides[one]].tolist()), each_min)
            for one in np.flatnonzero(closed & ~kept & live[near]).tolist()
        ]
        for own, forms, delay in sorted(
            {(section[site.block[one]], self.forms[one], self.delay_min[one]) for one in np.flatnonzero(to_start)}
        )[::-1]:
            units = np.flatnonzero(
                to_start & (section[site.block] == own) & (self.forms == forms) & (self.delay_min == delay)
            )
            # In a black start the clock begins with the first closing, and the sources are started before it.
            takes_min = each_min * len(units) * (not (is_black and forms))
            moves.insert(0, Move(-1, (int(own),), takes_min, frozenset(units.tolist()), bool(forms)))
        moves = [Move(-1, (own,), 0.0, forms=True) for own in sorted(carried - lit)] + moves
        passive = self.on[step] & ~to_start
        count, demand = len(section), self.demand
        cold_min = np.zeros(count)
        np.maximum.at(cold_min, section[demand.block], demand.cold_load_min * (demand.critical_mw[step] > 0))
        ordering = Ordering(
            moves,
            {own: float(self.warm_min[section == own].max()) for own in sorted(lit)},
            sum_of_step_by(demand.weighted_cost(switches.blocks)[step], section, count),
            cold_min,
            self.delay_min,
            {
                own: frozenset(np.flatnonzero(passive & (section[site.block] == own)).tolist())
                for own in of_sections(site.block[passive])
            },
            not is_black,
            partial(self._judge, step, kept, section, frozenset(of_sections(live))),
            self._capacity(step, section),
        )
        order = ordering.best(self.minute)
        for minute, stage in order:
            move, own = stage.move, section == stage.picked
            self.live |= own
            self.back_min[own] = opened_min[own].max(initial=0) if move.carries_on and not stage.started else minute
            self.warm_min[own] = minute + cold_min[stage.picked] * (stage.picked in stage.cold)
            if move.switch >= 0:
                self.closed[move.switch] = True
                self._note(minute, "close", move.switch, step, stage.picked < 0 or stage.picked in carried)
            # Sources that light a section together start together.
            for number, unit in enumerate(sorted(stage.started)):
                self._note(
                    minute + number * each_min * (stage.picked < 0 and bool(move.takes_min)), "start", unit, step
                )
            self.minute = minute + move.takes_min
        for unit in np.flatnonzero(stops_last).tolist():
            self._note(self.minute, "stop", unit, step)
        for switch in np.flatnonzero(closed & ~self.closed & ~live[near]).tolist():
            self.closed[switch] = True
            self._note(self.minute, "close", switch, step)
            self.minute += each_min

        started = frozenset[int]().union(*(stage.started for _, stage in order))
        done = {stage.move for _, stage in order} | {move for move in moves if move.units & started}
        undone = {
            move for move in set(moves) - done if not (move.carries_on and self.live[section == move.sections[0]].any())
        }
        failed = ordering.failures(undone)
        part = switches.parts(closed)
        is_wanted = np.isin(part, part[demand.block[demand.mw[step] > 0]])  # a set that stands alone may rest
        dark = np.flatnonzero(live & is_wanted & ~self.live).tolist()
        self.stranded = {(step, block): failed[section[block]] for block in dark if section[block] in failed}
        if not self.stranded:
            self.stranded = {(step, block): "no order of closing was found" for block in dark}
            self.failures += list(failed.values())[:1] * (not dark)
        return np.asarray(kept)

    def _open(self, step: int, kept: Mask, section: Integers, lit: set[int], is_black: bool) -> Floats:
        """Damage is isolated first. Returns, by block, the minute from which no opening holds it back."""
        switches, before = self.site.switches, self.site.switches.parts(self.closed)
        stays, opened_min = np.isin(section, list(lit)), np.zeros(switches.blocks)
        tripped = np.isin(before, before[switches.damaged])
        if step == 0:
            self.live = self.first_live = np.isin(before, before[self.site.on_grid[0]]) & ~tripped
        self.back_min[self.live & np.isinf(self.back_min)] = self.minute
        isolating = switches.at_damage
        for switch in sorted(np.flatnonzero(self.closed & ~kept).tolist(), key=lambda one: not isolating[one]):
            self.closed[switch] = False
            part = switches.parts(self.closed)
            fed = np.isin(part, part[stays | self.site.on_grid[step]]) & ~np.isin(part, part[switches.damaged])
            opened_min[np.isin(section, section[switches.sides[switch]])] = self.minute
            self.back_min[stays & fed & ~self.live] = self.minute
            self.live = (self.live | stays) & fed
            self._note(self.minute, "open", switch, step)
            self.minute += self.switching_min * (not is_black)
        self.back_min[stays & np.isinf(self.back_min)] = step * self.site.profiles.horizon.step_h * 60
        self.live, self.back_min[~stays] = stays, np.inf
        return opened_min

    def _feeds_a_bare_line(self, closed: Mask) -> Mask:
        """Of the switches of a block without a bus, one need not be opened."""
        switches, found = self.site.switches, np.zeros(len(closed), dtype=bool)
        own = np.flatnonzero(closed & ~np.isin(switches.sides[:, 1], switches.block_of_bus))
        found[own[np.unique(switches.sides[own, 1], return_index=True)[1]]] = True
        return found

    def _judge(self, step: int, kept: Mask, section: Integers, whole: frozenset[int], stages: list[Stage]) -> list[str]:
        states, sources = self.found.states, np.flatnonzero(self.on[step])
        closings = (states.closed[step] & ~kept & states.live[step, self.site.switches.sides[:, 0]]).sum()

        def is_known(stage: Stage) -> bool:
            """A further source does no harm, and the plan has proven the step's own state."""
            if stage.picked < 0 and stage.move.switch < 0:
                return True
            is_sudden = self.frequency and stage.is_sudden
            all_run = stage.running >= {one for one in sources if section[self.site.block[one]] in stage.live}
            is_whole = closings == 0 or (stage.live == whole and len(stage.closed) == closings)
            return bool(all_run and is_whole and not stage.cold and not is_sudden)

        open_ = [stage for stage in stages if not is_known(stage)]
        causes = dict(zip(open_, self._causes(step, kept, section, open_) if open_ else [], strict=False))
        last = next((stages.index(stage) for stage in open_ if stage not in causes), len(stages))
        return [causes.get(stage, "") for stage in stages[:last]]

    def _causes(self, step: int, kept: Mask, section: Integers, stages: list[Stage]) -> list[str]:
        """Each stage is one short step of a plan. It ends early at the first whose sources do not suffice."""
        demand, switches = self.demand, self.site.switches
        running = np.array([np.isin(np.arange(self.on.shape[1]), list(one.running)) for one in stages])
        live, cold, picked = (
            np.array([np.isin(section, list(own)) for own in sets])
            for sets in zip(*((one.live, one.cold, {one.picked}) for one in stages), strict=True)
        )
        closed = kept | np.array([np.isin(np.arange(len(switches)), list(one.closed)) for one in stages])
        factor = np.where(spread(cold, demand.block, False), demand.cold_load_factor, 1.0)
        site, states = self._staged(step, factor, running), States(closed, live)
        drawn_mw = demand.by_block(demand.critical_mw[step] * factor, switches.blocks)
        try:
            proof = prove(site, states)
        except (InfeasibleError, SolverError):
            if len(stages) == 1:
                part = switches.parts(closed[0])
                own = part == part[section == stages[0].move.sections[0]][0]
                return [unbalanced_words(drawn_mw[0, own].sum(), bool(cold[0, own].any()))]
            half = len(stages) // 2
            first = self._causes(step, kept, section, stages[:half])
            return first if any(first) else first + self._causes(step, kept, section, stages[half:])
        causes = proof.causes
        if self.frequency:
            step_mw = (drawn_mw * picked).sum(axis=1) * [one.is_sudden for one in stages]
            causes = np.where(
                causes == "", frequency_causes(site, states, proof.plan, picked, step_mw, self.frequency), causes
            )
        return list(causes)

    def _staged(self, step: int, factor: Floats, running: Mask) -> Site:
        """The critical load of one step times `factor`. For so short a time, a unit may run below its minimum."""
        site, demand, system = self.site, self.demand, self.site.system
        horizon = Horizon(pd.RangeIndex(len(factor)), FORMING_H)
        frames = {
            key: frame.iloc[[step] * len(factor)].set_axis(horizon.times) for key, frame in site.profiles.frames.items()
        }
        staged = replace(site, profiles=Profiles(horizon, frames))
        share = np.divide(demand.critical_mw, demand.mw, out=np.ones(demand.mw.shape), where=demand.mw > 0)[step]
        changes: dict[tuple[str, str], tuple[Any, Any]] = {
            ("load", "scaling"): (
                True,
                staged.table("load").series("scaling", 1.0) * (share * factor)[:, : len(system.loads)],
            ),
            ("load", "shed_cost_per_mwh"): (True, np.nan),
        }
        for name in ("gen", "sgen", "storage"):
            own = system.elements.table == name
            changes[name, "in_service"] = True, running[:, own]
            changes |= {(name, column): (True, np.nan) for column in (*LIFTED_IN_A_STAGE, "committable")}
        changes |= {(name, "min_p_mw"): (True, np.nan) for name in ("gen", "sgen")}
        storage, e_mwh = system.storage, internals(self.found.proof.plan).dispatch.e_mwh[:, system.columns("storage")]
        level = (np.vstack([storage.initial_e_mwh, e_mwh])[step] + e_mwh[step]) / 2
        changes["storage", "soc_percent"] = level > 0, (100 * level / storage.capacity_mwh.clip(1e-12)).clip(0, 100)
        return staged.changed(changes)
