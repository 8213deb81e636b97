"""Unit commitment and reserve scheduling for pandapower nets, corrected by the AC power flow."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pp_reserve.errors import InfeasibleError, InputError, PlanWarning, Problem, SolverError

if TYPE_CHECKING:
    from pp_reserve.adapters.gas_supply import GasSupply
    from pp_reserve.files.loading import load_plan
    from pp_reserve.files.study import example, load_study
    from pp_reserve.files.sweep import sweep
    from pp_reserve.results.plan import Plan
    from pp_reserve.results.readiness import Readiness
    from pp_reserve.studies.actuals import sample_actuals
    from pp_reserve.studies.dispatch import Dispatcher, dispatch
    from pp_reserve.studies.evaluate import evaluate
    from pp_reserve.studies.readiness import islanding_readiness
    from pp_reserve.studies.robustness import islanding_success_rate, opportunity, robustness, robustness_curve
    from pp_reserve.studies.scenarios import scenarios
    from pp_reserve.studies.schedule import schedule
    from pp_reserve.studies.sizing import size
    from pp_reserve.studies.stochastic import schedule_stochastic
    from pp_reserve.system.bounded_reserve import BoundedReserve
    from pp_reserve.system.candidates import Candidate
    from pp_reserve.system.chance_reserve import ChanceReserve
    from pp_reserve.system.contract import VariabilityContract
    from pp_reserve.system.fixed_reserve import FixedReserve
    from pp_reserve.system.info_gap import InfoGapReserve
    from pp_reserve.system.ride_through import RideThrough
    from pp_reserve.system.scenarios import Scenarios
    from pp_reserve.system.weather import Panel, Turbine
    from pp_reserve.tables.read import read_profiles, read_series

__version__ = "0.1.0"
__all__ = [
    "BoundedReserve",
    "Candidate",
    "ChanceReserve",
    "Dispatcher",
    "FixedReserve",
    "GasSupply",
    "InfeasibleError",
    "InfoGapReserve",
    "InputError",
    "Panel",
    "Plan",
    "PlanWarning",
    "Problem",
    "Readiness",
    "RideThrough",
    "Scenarios",
    "SolverError",
    "Turbine",
    "VariabilityContract",
    "dispatch",
    "evaluate",
    "example",
    "islanding_readiness",
    "islanding_success_rate",
    "load_plan",
    "load_study",
    "opportunity",
    "read_profiles",
    "read_series",
    "robustness",
    "robustness_curve",
    "sample_actuals",
    "scenarios",
    "schedule",
    "schedule_stochastic",
    "size",
    "sweep",
]

# Loaded on first use, so that `pp-reserve --help` does not wait for pandapower.
_MODULES = {
    "BoundedReserve": "system.bounded_reserve",
    "Candidate": "system.candidates",
    "ChanceReserve": "system.chance_reserve",
    "Dispatcher": "studies.dispatch",
    "FixedReserve": "system.fixed_reserve",
    "GasSupply": "adapters.gas_supply",
    "InfoGapReserve": "system.info_gap",
    "Panel": "system.weather",
    "Plan": "results.plan",
    "Readiness": "results.readiness",
    "RideThrough": "system.ride_through",
    "Scenarios": "system.scenarios",
    "Turbine": "system.weather",
    "VariabilityContract": "system.contract",
    "dispatch": "studies.dispatch",
    "evaluate": "studies.evaluate",
    "example": "files.study",
    "islanding_readiness": "studies.readiness",
    "islanding_success_rate": "studies.robustness",
    "load_plan": "files.loading",
    "load_study": "files.study",
    "opportunity": "studies.robustness",
    "read_profiles": "tables.read",
    "read_series": "tables.read",
    "robustness": "studies.robustness",
    "robustness_curve": "studies.robustness",
    "sample_actuals": "studies.actuals",
    "scenarios": "studies.scenarios",
    "schedule": "studies.schedule",
    "schedule_stochastic": "studies.stochastic",
    "size": "studies.sizing",
    "sweep": "files.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
