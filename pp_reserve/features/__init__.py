"""The features. Each is a folder, whose modules are named for their roles; docs/architecture.md lists those."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import TypeVar

FEATURES = [
    "taps",
    "gas",
    "frequency",
    "faults",
    "switching",
]
Hooks = TypeVar("Hooks")


def modules(role: str) -> list[ModuleType]:
    """Of the features that have this role. They are loaded only now, so a stage loads no role but its own."""
    return [module for feature in FEATURES if (module := _module(feature, role))]


def hooks(role: str, kind: type[Hooks]) -> list[Hooks]:
    """What each of those modules gives as its `HOOKS`. One that has none to give says `HOOKS = None`."""
    found = [module for module in modules(role) if getattr(module, "HOOKS", False) is not None]
    for module in found:
        if not isinstance(getattr(module, "HOOKS", None), kind):
            raise TypeError(f"{module.__name__} is not joined to the core. End it with HOOKS = {kind.__name__}(...)")
    return [module.HOOKS for module in found]


@cache
def _module(feature: str, role: str) -> ModuleType | None:
    name = f"{__name__}.{feature}.{role}"
    return import_module(name) if find_spec(name) else None
