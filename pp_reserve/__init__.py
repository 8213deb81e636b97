"""Unit commitment and reserve scheduling for pandapower nets, corrected by the AC power flow."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from pp_reserve.errors import InfeasibleError, InputError, PlanWarning, Problem, SolverError

if TYPE_CHECKING:
    from pp_reserve.files.bundled import example
    from pp_reserve.results.plan import Plan
    from pp_reserve.results.readiness import Readiness
    from pp_reserve.studies.evaluate import evaluate
    from pp_reserve.studies.readiness import islanding_readiness
    from pp_reserve.studies.robustness import islanding_success_rate, opportunity, robustness, robustness_curve
    from pp_reserve.studies.schedule import schedule
    from pp_reserve.system.bounded_reserve import BoundedReserve
    from pp_reserve.system.chance_reserve import ChanceReserve
    from pp_reserve.system.contract import VariabilityContract
    from pp_reserve.system.fixed_reserve import FixedReserve
    from pp_reserve.system.info_gap import InfoGapReserve
    from pp_reserve.system.ride_through import RideThrough

__version__ = "0.1.0"
__all__ = [
    "BoundedReserve",
    "ChanceReserve",
    "FixedReserve",
    "InfeasibleError",
    "InfoGapReserve",
    "InputError",
    "Plan",
    "PlanWarning",
    "Problem",
    "Readiness",
    "RideThrough",
    "SolverError",
    "VariabilityContract",
    "evaluate",
    "example",
    "islanding_readiness",
    "islanding_success_rate",
    "opportunity",
    "robustness",
    "robustness_curve",
    "schedule",
]

# Loaded on first use, so that `pp-reserve --help` does not wait for pandapower.
_MODULES = {
    "BoundedReserve": "system.bounded_reserve",
    "ChanceReserve": "system.chance_reserve",
    "FixedReserve": "system.fixed_reserve",
    "InfoGapReserve": "system.info_gap",
    "Plan": "results.plan",
    "Readiness": "results.readiness",
    "RideThrough": "system.ride_through",
    "VariabilityContract": "system.contract",
    "evaluate": "studies.evaluate",
    "example": "files.bundled",
    "islanding_readiness": "studies.readiness",
    "islanding_success_rate": "studies.robustness",
    "opportunity": "studies.robustness",
    "robustness": "studies.robustness",
    "robustness_curve": "studies.robustness",
    "schedule": "studies.schedule",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
