"""What a feature's `measures` module can give."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from pp_reserve.arrays import Floats
from pp_reserve.features import hooks
from pp_reserve.measures.tables import Tables
from pp_reserve.system.system import Dispatch, System


@dataclass(frozen=True)
class MeasureHooks:
    # Further tables of a plan, as time x element index. They are saved with it.
    tables: Callable[[System, Dispatch], Tables] = lambda *_: {}
    # By kind, for each step: what the feature's model pays. A sizing's own table of costs leaves them out.
    costs: Callable[[System, Tables], dict[str, Floats]] = lambda *_: {}


def feature_tables(system: System, dispatch: Dispatch) -> Tables:
    return {
        key: table for own in hooks("measures", MeasureHooks) for key, table in own.tables(system, dispatch).items()
    }


def feature_costs(system: System, tables: Tables) -> dict[str, Floats]:
    return {kind: cost for own in hooks("measures", MeasureHooks) for kind, cost in own.costs(system, tables).items()}
