"""What a feature's `read` module can give."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from pp_reserve.adapters.elements.table import Table
from pp_reserve.adapters.findings import Findings
from pp_reserve.adapters.nets import Net
from pp_reserve.adapters.profiles.align import Profiles
from pp_reserve.features import hooks
from pp_reserve.system.feature_data import FeatureData
from pp_reserve.system.options import Options
from pp_reserve.system.system import System


@dataclass(frozen=True)
class Column:
    """Study files can then set it, and a misspelt or misplaced one is named."""

    name: str
    tables: tuple[str, ...]
    is_text: bool = False
    grows: bool = False  # a sizing's candidate gives it for one unit, and an element of several has the sum


@dataclass(frozen=True)
class ReadHooks:
    columns: Sequence[Column] = ()
    # From gen, sgen, storage, load and ext_grid, with their profiles. None where the net does not use the feature.
    from_tables: Callable[[Mapping[str, Table]], FeatureData | None] = lambda *_: None
    # For what needs other tables, the options, the network or its islands. It returns `system.with_feature(...)`.
    from_system: Callable[[Net, Profiles, Options, System, Findings], System | None] = lambda *_: None
    # The presets, by column, that a remedy's new gen or storage needs for the feature to judge it.
    of_new_source: Callable[[Net, str], dict[str, str]] = lambda *_: {}


def read_hooks() -> list[ReadHooks]:
    return hooks("read", ReadHooks)


def presets_of_new(net: Net, table: str) -> tuple[tuple[str, str], ...]:
    return tuple(preset for own in read_hooks() for preset in own.of_new_source(net, table).items())


def feature_columns(table: str | None = None) -> list[Column]:
    return [column for own in read_hooks() for column in own.columns if table is None or table in column.tables]
