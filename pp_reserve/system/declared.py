"""Arguments as a function or a dataclass declares them: type, range, default, and the meaning under `Args:`.

The checks, the keys of a study file and the manual's tables are all read from there.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, TypeAlias, TypeVar, Union, get_args, get_origin, get_type_hints

from pp_reserve.errors import Problem, bad_option
from pp_reserve.system.validate import Number, Whole, choice, flag

# A `float` or an `int` is at least 0. `Annotated` gives any other check, as a function of the name and the value.
Positive: TypeAlias = Annotated[float, Number(strict=True)]
Share: TypeAlias = Annotated[float, Number(high=1)]
Count: TypeAlias = Annotated[int, Whole(1)]
Check = Callable[[str, Any], list[Problem]]
BY_TYPE: dict[object, list[Check]] = {float: [Number()], int: [Whole(0)], bool: [flag]}
Function = TypeVar("Function", bound=Callable[..., Any])


class Declared(NamedTuple):
    kind: Any
    default: Any  # inspect.Parameter.empty where it is required
    meaning: str


@cache
def declared(owner: Callable[..., Any]) -> dict[str, Declared]:
    """By name, without those that `takes` has added."""
    kinds, meanings = get_type_hints(owner, include_extras=True), _meanings(owner)
    return {
        name: Declared(kinds[name], parameter.default, meanings.get(name, ""))
        for name, parameter in inspect.signature(owner).parameters.items()
        if name in kinds and parameter.kind != parameter.VAR_KEYWORD
    }


def problems_of(owner: Callable[..., Any], given: Mapping[str, Any]) -> list[Problem]:
    """Of each value that `owner` has an argument for. One whose type has no check is left to whoever reads it."""
    return [
        problem
        for name, own in declared(owner).items()
        if name in given
        for problem in _problems(name, given[name], own.kind)
    ]


def alternatives(kind: Any) -> tuple[Any, ...]:
    return get_args(kind) if get_origin(kind) in (Union, UnionType) else (kind,)


def checks_of(kind: Any) -> Sequence[Check]:
    """Each is made only if those before it pass."""
    return kind.__metadata__ if get_origin(kind) is Annotated else BY_TYPE.get(kind, ())


def _problems(name: str, value: Any, kind: Any) -> list[Problem]:
    kind, *others = alternatives(kind)
    if others not in ([], [NoneType]) or (others and value is None):
        return []
    if get_origin(kind) is Literal:
        return choice(name, value, get_args(kind))
    if get_origin(kind) is Sequence and get_origin(entry := get_args(kind)[0]) is Annotated:
        if isinstance(value, str) or not isinstance(value, Collection):
            return [bad_option(name, f"got {value!r}", "Give a list, such as [1, 4, 8]")]
        return [problem for one in value for problem in _problems(name, one, entry)]
    return next(filter(None, (check(name, value) for check in checks_of(kind))), [])


def takes(settings: type, without: Collection[str] = ()) -> Callable[[Function], Function]:
    """For a function that passes its `**keywords` to this dataclass: `help` and a notebook then know each of them."""

    def with_each(function: Function) -> Function:
        own = inspect.signature(function)
        *named, rest = own.parameters.values()
        added = [
            parameter.replace(kind=parameter.KEYWORD_ONLY)
            for name, parameter in inspect.signature(settings).parameters.items()
            if name not in (*without, *own.parameters)
        ]
        meanings = _meanings(settings)
        lines = [f"    {parameter.name}: {meanings.get(parameter.name)}" for parameter in added]
        function.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Keyword Args:", *lines])
        function.__signature__ = own.replace(parameters=[*named, *added, rest])  # type: ignore[attr-defined]
        return function

    return with_each


def _meanings(owner: object) -> dict[str, str]:
    section = re.search(r"^Args:\n((?: +.*\n?)+)", inspect.getdoc(owner) or "", re.MULTILINE)
    entries = re.findall(r"^ {4}(\w+): (.*(?:\n {8}.*)*)", section[1] if section else "", re.MULTILINE)
    return {name: " ".join(text.split()) for name, text in entries}
