"""How long islands serve their critical load from a given state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pp_reserve.model.late_integers import LateIntegers
from pp_reserve.model.operation import Start
from pp_reserve.model.program import Kind, Program, Rows
from pp_reserve.model.ride_through import add_island_run
from pp_reserve.model.solver import Solver
from pp_reserve.system.arrays import Array, previous
from pp_reserve.system.options import Options
from pp_reserve.system.ride_through import needs_forming
from pp_reserve.system.system import System


@dataclass(frozen=True)
class Survival:
    hours: float
    steps: int
    cause: str = ""  # "empty", "full", "short", "surplus" or "dark"; none if it lasts through the whole system


class Endurance:
    """One model of the whole window. Asking about fewer steps only lifts the later balances and energy limits."""

    def __init__(self, ahead: System, options: Options, scale_mw: float) -> None:
        self.program = program = Program(scale_mw)
        # The initial state is a set of fixed variables, so that one model serves several states.
        switches = ahead.units.committable | ahead.units.can_trip
        held = np.broadcast_to(ahead.units.committable, ahead.units.available.shape)
        dynamic = np.arange(len(ahead.elements)) < len(ahead.units) + len(ahead.storage)
        self.start = Start(
            p_mw=program.variables("start_p_mw", 0, 0, dynamic),
            knows_p=dynamic,
            e_mwh=program.variables("start_e_mwh", 0, 0, np.isnan(ahead.storage.p_set_mw[0])),
            on=program.variables("start_on", 0, 0, switches, 1.0, Kind.RATIO),
            knows_on=np.ones(len(switches), dtype=bool),
            held_on=program.variables("held_on", 0, 0, held, kind=Kind.RATIO),
            held_off=program.variables("held_off", 0, 0, held, kind=Kind.RATIO),
        )
        self.op = op = add_island_run(program, ahead, options, self.start, may_miss=False)
        LateIntegers(program, [op.part("units").on])
        # Any solution will do.
        self.solver = Solver(program, replace(options, gap=1e9, time_limit_s=None))
        self.energy = program.column_numbers(op.part("storage").e_mwh)
        self.limits = program.lower.copy(), program.upper.copy()
        self.by_step = [(op.balance, np.nonzero(ahead.live)[0]), *([op.formed] if op.formed else [])]
        self.names = {id(rows.ids): name for name, rows in program.rows.items()}

    def survival(self, started: System, guess: int) -> Survival:
        """From the initial state of `started`. The search goes outwards from a guess at the number of whole steps."""
        state, self.initial_e_mwh = Start.of(started), started.storage.initial_e_mwh
        for name in ("p_mw", "e_mwh", "on", "held_on", "held_off"):
            columns = self.program.column_numbers(getattr(self.start, name))
            for limit in self.limits:
                limit[columns[columns >= 0]] = getattr(state, name)[columns >= 0]
        step_h, total = self.op.step_h, len(self.op.system.horizon)
        served, unserved, stride = 0, total + 1, 1
        trial = min(max(guess, 1), total)
        while unserved - served > 1:
            if self._solve(trial, trial) is None:
                unserved, trial = trial, trial - stride
            else:
                served, trial = trial, trial + stride
            stride *= 2
            trial = trial if served < trial < unserved else (served + unserved) // 2
        if served == total:
            return Survival(total * step_h, total)
        share, cause = self._last_step(served)
        return Survival((served + share) * step_h, served, cause)

    def _last_step(self, t: int) -> tuple[float, str]:
        """How much of the first unserved step the stored energy lasts, and what ends it."""
        program, system, s = self.program, self.op.system, self.op.system.storage
        if (needs_forming(system) & (system.by_zone(system.elements.grid_forming) == 0))[t].any():
            return 0.0, "dark"
        k = self.energy[t] >= 0
        level, size = self.op.part("storage").e_mwh[t, k], np.maximum(-s.p_min_mw, s.p_max_mw)[t, k] * self.op.step_h
        low, high = (limit[self.energy[t, k]] for limit in self.limits)
        overrun = program.variables("overrun", 0, np.inf, np.ones(1, dtype=bool), kind=Kind.RATIO)
        program.at_most("below_floor", low - level, size * overrun)
        program.at_most("above_top", level - high, size * overrun)
        program.pay(1.0, overrun)
        loose, self.solver.options = self.solver.options, replace(self.solver.options, gap=1e-4)
        x = self._solve(t + 1, t) if k.any() else None
        # The next question starts from the model as it was.
        program.cost[program.column_numbers(overrun)], self.solver.options = 0.0, loose
        if x is None:
            return 0.0, "short" if self._solve(t + 1, t, spill=True) is None else "surplus"
        energy = x[self.energy[:, k]]
        before, after = previous(energy, self.initial_e_mwh[k])[t], energy[t]
        beyond = np.maximum(low - after, after - high)
        share = 1 - np.divide(beyond, np.abs(after - before), out=np.zeros(len(after)), where=beyond > 1e-9 * size)
        worst = share.argmin()
        return float(np.clip(share[worst], 0, 1)), "empty" if after[worst] < before[worst] else "full"

    def _solve(self, balanced_steps: int, limited_steps: int, spill: bool = False) -> Array | None:
        program = self.program
        for rows, step in self.by_step:
            if id(rows.ids) in self.names:
                program.rows[self.names[id(rows.ids)]] = _lifted(rows, step >= balanced_steps)
        if spill:
            rows, step = self.by_step[0]
            lifted = _lifted(rows, step >= balanced_steps)
            program.rows[self.names[id(rows.ids)]] = replace(lifted, upper=np.full(len(step), np.inf))
        known = len(self.limits[0])
        program.lower[:known], program.upper[:known] = self.limits
        later = self.energy[limited_steps:][self.energy[limited_steps:] >= 0]
        program.lower[later], program.upper[later] = -np.inf, np.inf
        while (solution := self.solver.solve()) is not None:
            if not any([part.refine(solution, self.solver) for part in program.refiners]):  # noqa: C419
                return solution.x
        return None


def _lifted(rows: Rows, where: Array) -> Rows:
    return replace(rows, lower=np.where(where, -np.inf, rows.lower), upper=np.where(where, np.inf, rows.upper))
