"""An island clears its faults and starts its motors, where the data are given."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pp_reserve.adapters.net_tables import column_of
from pp_reserve.arrays import Floats, Mask, unset_to
from pp_reserve.features.faults.check.causes import Causes
from pp_reserve.features.faults.measures import (
    OF_FAULTS,
    OF_STARTS,
    inrush_table,
    inrush_words,
    lacking_words,
    unjudged_busbars,
)
from pp_reserve.features.faults.physics.clearing import Faults
from pp_reserve.features.faults.physics.requirements import (
    AnyRequirement,
    Clearing,
    Island,
    Starting,
    able_mva,
    distinct,
    islands_of,
    planned_mva,
    running_mva,
)
from pp_reserve.features.faults.read.devices import devices_in_service
from pp_reserve.features.faults.read.islands import Lacking, read_faults, read_starts, started_motors
from pp_reserve.features.faults.read.sources import gives_source_data
from pp_reserve.features.faults.read.typical import TYPICAL_START
from pp_reserve.features.faults.rule import FaultClearing, MotorStarts, strictest_clearing, strictest_starts
from pp_reserve.physics.islands.dispatch_book import Finding
from pp_reserve.security.criteria.criterion import Criterion, CriterionHooks
from pp_reserve.security.islanding import Islanding
from pp_reserve.security.not_judged import PROTECTION, Gap
from pp_reserve.system.forming import may_form
from pp_reserve.system.rules.rule import ReserveRule
from pp_reserve.system.system import Dispatch, System

# A motor is large where it draws more at rest than the island's sources are rated for. Behind a typical genset's
# 0.25 p.u., that is where the voltage falls below 0.8 p.u.
LARGE_SHARE = 1.0


class _OfSources(Criterion):
    """What depends only on which sources run."""

    is_of_network = True

    def __init__(self, asked: Islanding) -> None:
        super().__init__(asked)
        self.inputs, self.lacking = replace(asked.planned.inputs, net=asked.net), Lacking()
        self.requirement = self._read()
        self.judges_states = self.requirement is not None
        self._causes = Causes(self.requirement) if self.requirement else None
        self._findings: dict[tuple[Island, bytes], Finding] = {}

    def _read(self) -> AnyRequirement | None:
        raise NotImplementedError

    def at_islanding(self) -> list[str] | None:
        if not (one := self.requirement) or not self._causes:
            return None
        system = self.asked.system
        islands, position = islands_of(system, one.data, planned_mva(system, one.data, self.asked.dispatch, False))
        return list(self._causes.by_step(islands, position, able_mva(system.islanded, one.data.sources)))

    def in_states(self, islands: System, dispatch: Dispatch) -> list[Finding]:
        """An island in which nothing runs is dark, which is for others to judge."""
        assert self.requirement is not None
        data, times = self.requirement.data, self.asked.system.horizon.times
        steps, whole = times.get_indexer(islands.horizon.times), self.asked.system.islanded
        mva = running_mva(islands, data.sources, dispatch.on, dispatch.e_mwh[:, islands.columns("storage")] > 0)
        zone, able = whole.zone[np.ix_(steps, data.sources.element)], able_mva(islands, data.sources)
        each, position = distinct(data, data.cases[steps], zone, np.zeros((len(steps), whole.zones), dtype=bool), mva)
        found = []
        for places, most in zip(position.tolist(), able, strict=True):
            own = [self._finding(each[place], most) for place in places if place >= 0]
            found.append(own[0] if len(own) == 1 else _worst(own))
        return found

    def _finding(self, island: Island, able: Floats) -> Finding:
        assert self.requirement is not None and self._causes is not None
        if (key := (island, able.tobytes())) not in self._findings:
            found, cause = self.requirement.found(island) if self.requirement.applies(island) else None, ""
            figures = {}
            if isinstance(found, Faults):
                figures["clearing_time_s"] = float(found.time_s.max(where=found.judged, initial=0))
            elif found:
                figures["start_min_vm_pu"] = float(found.lowest_vm_pu.min())
            is_final = bool(cause := self._causes(island, able)) and not self._causes.mending_sources(island, able).size
            self._findings[key] = Finding(cause, is_final and not self.lacking.sources, figures)
        return self._findings[key]

    def _lacks(self, lead: str, matters: bool) -> list[Gap]:
        """What is missing, and what follows from that."""
        names, lacking = self.asked.system.names, self.lacking
        if not self.requirement:
            return [Gap(f"{lead}: data are missing or faulty: {lacking_words(lacking.problems, names)}.", matters)]
        return [
            Gap(f"{text}: data are missing or faulty: {lacking_words(problems, names)}.", matters)
            for text, problems in (
                (f"{lead} with the help of every source", lacking.sources),
                ("Earth faults", lacking.earth_faults),
                ("The start of some motors", lacking.motors),
            )
            if problems
        ] + [Gap(f"Whether typical values fit. {text}") for text in self.requirement.data.assumptions]


def _worst(findings: list[Finding]) -> Finding:
    """Of several islands."""
    figures = [one.figures for one in findings if one.figures]
    worst = {name: (min if "min" in name else max)(own[name] for own in figures) for own in figures[:1] for name in own}
    first = max(findings, key=lambda one: (one.is_final, bool(one.cause)), default=Finding("", False, {}))
    return first._replace(figures=worst)


class Protection(_OfSources):
    def _read(self) -> Clearing | None:
        if not len(devices_in_service(self.inputs.net)):
            return None
        data, self.lacking = read_faults(self.inputs.net, self.inputs.profiles, self.asked.system)
        self.answers = (PROTECTION,)
        return Clearing(data, _clearing_rule(self.asked).max_time_s) if data else None

    def not_judged(self, survives: Mask) -> list[Gap]:
        if not self.answers:
            return []
        found = self._lacks("Fault clearing", bool(survives.any()) and gives_source_data(self.inputs.net))
        if isinstance(one := self.requirement, Clearing):
            system = self.asked.system
            islands = islands_of(system, one.data, able_mva(system.islanded, one.data.sources))[0]
            # The busbars do not depend on the load.
            widest = {island._replace(low=0, high=0): island for island in islands}
            found += map(Gap, [*unjudged_busbars(one, list(widest.values())), *OF_FAULTS])
        return found


class Motors(_OfSources):
    def _read(self) -> Starting | None:
        net, self.data = self.inputs.net, None
        if gives_source_data(net) and (len(net.motor) or "inrush_pu" in net.trafo):
            self.data, self.lacking = read_starts(net, self.inputs.profiles, self.asked.system)
        if not self.data or not self.data.motors.starts.any():
            return None
        return Starting(self.data, _starts_rule(self.asked).min_vm_pu)

    def not_judged(self, survives: Mask) -> list[Gap]:
        net, system, any_ready = self.inputs.net, self.asked.system, bool(survives.any())
        found, judged = [], self.data.motors.starts.any(axis=0) if self.data else np.zeros(len(net.motor), dtype=bool)
        started = started_motors(net, system) if len(net.motor) else judged
        if self.requirement:
            found += [*self._lacks("Motor starts", any_ready), *map(Gap, OF_STARTS)]
        elif started.any() and self.lacking.problems:
            found += self._lacks("Motor starts", any_ready)
        elif started.any():
            found.append(Gap("Motor starts: the sources have no xds_pu and k, nor typical_faults."))
        found += [Gap(text, any_ready) for text in self._large(np.asarray(started & ~judged))]
        if not self.asked.question.is_seamless and len(net.trafo):
            given = column_of(net.trafo, "inrush_pu") > 0
            if self.data and given.any():
                limit = _starts_rule(self.asked).min_vm_pu
                table = inrush_table(net, self.inputs.profiles, system, self.data, limit)
                found += [Gap(text, any_ready) for text in inrush_words(table, system.names)]
            if len(devices_in_service(net)) and (unknown := net.trafo.index[~(given & bool(self.data))]).size:
                lack = "inrush_pu is not set" if self.data or not given.any() else "the sources' data are missing"
                found.append(Gap(f"The inrush of {system.names.listed('trafo', unknown, 3)} at a black start: {lack}."))
        return found

    def _large(self, unjudged: Mask) -> list[str]:
        """By a rule of thumb, with a typical direct start for what is not known."""
        if not unjudged.any():
            return []
        net, islands, motors = self.inputs.net, self.asked.system.islanded, self.inputs.net.motor
        rated_mva = motors["pn_mech_mw"] / motors["efficiency_percent"] * 100 / motors["cos_phi"]
        typical = motors["typical_start"] if "typical_start" in motors else [None] * len(motors)
        presets = [TYPICAL_START.get(str(word).strip().lower(), TYPICAL_START["direct"]) for word in typical]
        times = [
            unset_to(column_of(motors, name), np.array([one[name] for one in presets]))
            for name in ("lrc_pu", "start_share")
        ]
        locked_mva = rated_mva.to_numpy(dtype=float) * times[0] * times[1]
        by_island = islands.by_zone(may_form(islands) * islands.elements.rating_mva.clip(None, 1e9)).max(axis=0)
        zone = islands.network.zone_of_bus[:, net.bus.index.get_indexer(motors["bus"])]
        sources_mva = np.append(np.where(by_island > 0, by_island, np.inf), np.inf)[zone].min(axis=0)
        if not (share := np.where(unjudged, np.nan_to_num(locked_mva / sources_mva), 0.0)).max() > LARGE_SHARE:
            return []
        large = self.asked.system.names.listed("motor", motors.index[share > LARGE_SHARE], 3)
        return [
            f"The start of {large}: at rest it draws about {share.max():.1f} times what the island's sources are rated "
            "for, which may pull the voltage below 0.8 p.u. motor_starts says what to set."
        ]


def _clearing_rule(asked: Islanding) -> FaultClearing:
    return strictest_clearing(asked.planned.followed_options) or FaultClearing()


def _starts_rule(asked: Islanding) -> MotorStarts:
    return strictest_starts(asked.planned.followed_options) or MotorStarts()


def _rules(asked: Islanding) -> list[ReserveRule]:
    """Those whose data are whole, and that the plan's own sources do not meet."""
    if not asked.question.is_seamless or not gives_source_data(asked.planned.inputs.net):
        return []
    both = ((Protection(asked), _clearing_rule(asked)), (Motors(asked), _starts_rule(asked)))
    return [rule for one, rule in both if not one.lacking.problems and any(one.at_islanding() or ())]


HOOKS = CriterionHooks(criteria=[Protection, Motors], rules=_rules)
