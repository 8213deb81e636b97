"""The rule that the net outlasts the trip of any one line or transformer."""

from __future__ import annotations

import numbers
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from pp_reserve.arrays import Mask
from pp_reserve.errors import bad_option, listed, raise_any
from pp_reserve.system.rules.conditions import Condition
from pp_reserve.system.rules.outlook import Outlook
from pp_reserve.system.rules.rule import ReserveRule, register_rule
from pp_reserve.system.system import Network

FIELDS = {"line": "lines", "trafo": "trafos", "trafo3w": "trafo3ws"}


@register_rule
@dataclass(frozen=True)
class BranchOutages(ReserveRule):
    """After any one of these branches trips, reserve brings the net back within its limits, by AC power flow.

    Each field lists indices; None means all, and [] none. Three-winding transformers are left out once `trafos` is
    given, unless `trafo3ws` names them. A part that a trip cuts off must carry its critical load as an island.
    Of a branch with `parallel` above 1, one circuit trips. pandapower's N-1 limit columns count where they are set.
    """

    lines: Sequence[int] | None = None
    trafos: Sequence[int] | None = None
    trafo3ws: Sequence[int] | None = None

    def __post_init__(self) -> None:
        for table, name in FIELDS.items():
            if (given := getattr(self, name)) is None:
                continue
            named = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
            if not all(isinstance(index, numbers.Integral) and not isinstance(index, bool) for index in named):
                raise_any([bad_option(name, f"got {given!r:.60}", f"Give indices of net.{table}, or None for all")])
            object.__setattr__(self, name, tuple(dict.fromkeys(map(int, named))))

    def conditions(self, outlook: Outlook) -> list[Condition]:
        """It asks nothing of the pool as a whole: where the reserve sits is what counts."""
        branches = outlook.system.network.branches
        raise_any(
            bad_option(name, f"{table} {listed(unknown)} is not in the net", f"Give indices of net.{table}")
            for table, name in FIELDS.items()
            if (unknown := [index for index in getattr(self, name) or () if index not in branches[table]])
        )
        return []

    def words(self, power: Callable[[float], str]) -> str:
        parts = [
            f"any {word}" if named is None else f"{word} {listed(named)}"
            for table, word in (("line", "line"), ("trafo", "transformer"), ("trafo3w", "three-winding transformer"))
            if (named := _named(self, table)) or (named is None and table != "trafo3w")
        ]
        return f"cover for the trip of {' or '.join(parts) or 'no branch'}"


def _named(rule: BranchOutages, table: str) -> Sequence[int] | None:
    given: Sequence[int] | None = getattr(rule, FIELDS[table])
    return () if given is None and table == "trafo3w" and rule.trafos is not None else given


def may_trip(network: Network, rules: list[BranchOutages]) -> Mask:
    """By the network's branches."""
    found = {table: np.zeros(len(index), dtype=bool) for table, index in network.branches.items()}
    for rule in rules:
        for table in FIELDS:
            named = _named(rule, table)
            found[table] |= named is None or network.branches[table].isin(named)
    return np.concatenate(list(found.values()))
