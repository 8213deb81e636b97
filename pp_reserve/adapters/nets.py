"""Copies of a net, so that the user's own is never touched."""

from __future__ import annotations

import copy
import logging
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeAlias

import numpy as np
import pandapower as pp
import pandas as pd
from pandapower.control import ConstControl, ContinuousTapControl, DiscreteTapControl
from pandapower.control.controller.shunt_control import DiscreteShuntController
from pandapower.timeseries import DFData

from pp_reserve.errors import InputError, PlanWarning, Problem

Net: TypeAlias = pp.pandapowerNet
# How `apply` names the gen that it sets beside a converter that forms the grid. It is no unit of the user's.
STAND_IN = "pp_reserve slack for "
TAP_CONTROLLERS = (DiscreteTapControl, ContinuousTapControl, DiscreteShuntController)
VOLTAGE_DEPENDENCE = ("const_z_p_percent", "const_i_p_percent", "const_z_q_percent", "const_i_q_percent")


def require_net(net: object) -> None:
    if not isinstance(net, pp.pandapowerNet):
        message = f"got a {type(net).__name__}"
        raise InputError([Problem("net", None, None, message, "Pass a pandapower net, as from pandapower.from_json")])


def is_known(controller: Any) -> bool:
    """A subclass may do anything, so only pandapower's own classes count."""
    if type(controller) is ConstControl:
        return type(controller.data_source) is DFData and controller.element != "controller"
    return type(controller) in TAP_CONTROLLERS


def copied(net: Net) -> Net:
    """A deep copy. Most of a net's hundred tables are empty, and have no values that two nets could share."""
    found, filled = copy.copy(net), copy.copy(net)
    for name, own in net.items():
        if isinstance(own, pd.DataFrame) and not len(own):
            found[name] = filled.pop(name).copy(deep=False)
    found.update(copy.deepcopy(filled))
    return found


def empty_net() -> Net:
    return copied(_empty_net())


@cache
def _empty_net() -> Net:
    """To build one takes fifty times as long as to copy it."""
    return pp.create_empty_network()


def snapshot(net: Net) -> Net:
    """A copy without SimBench's year of profiles and without the controllers that no plan can follow."""
    light = copy.copy(net)
    light.pop("profiles", None)
    light.pop("output_writer", None)
    if len(net.controller):
        light["controller"] = net.controller.loc[[is_known(own) for own in net.controller["object"]]]
    light["_ppc"] = None
    light["gen"] = net.gen.loc[[not str(name).startswith(STAND_IN) for name in net.gen["name"]]]
    light = copied(light)
    fill_voltage_dependence(light)
    return light


def fill_voltage_dependence(net: Net) -> None:
    """Some SimBench versions leave these columns NaN, and runpp diverges on that."""
    for column in VOLTAGE_DEPENDENCE:
        if column in net.load and net.load[column].isna().any():
            net.load[column] = net.load[column].astype(float).fillna(0.0)


def add_row(net: Net, table: str, *arguments: Any, **columns: Any) -> Any:
    """A new element. pandapower's own functions also fill in what the other rows left unset, which has a meaning."""
    before = net[table].copy()
    index = getattr(pp, f"create_{table}")(net, *arguments, **columns)
    for column in net[table].columns if len(before) else ():
        was_unset = before.index[before[column].isna()] if column in before else before.index
        if net[table].loc[was_unset, column].notna().any():
            net[table][column] = net[table][column].astype(object)
            net[table].loc[was_unset, column] = np.nan
    return index


def with_changes(net: Net, changes: Mapping[tuple[str, str], pd.Series]) -> Net:
    """A view of the net with some values replaced. Only the changed tables are copied."""
    view = copy.copy(net)
    for (table, column), values in changes.items():
        view[table] = view[table].copy()
        set_column(view[table], column, values)
    return view


def set_column(frame: pd.DataFrame, column: str, values: pd.Series) -> None:
    if column in ("in_service", "closed", "slack"):
        values = values.astype(bool)
    elif column in frame and frame[column].dtype.kind in "iu":
        frame[column] = frame[column].astype(float)
    frame.loc[values.index, column] = values.to_numpy()


@contextmanager
def quietly(library: str = "pandapower") -> Iterator[None]:
    """Silence a library's remarks on our working copies, which the user cannot act on."""
    logger = logging.getLogger(library)
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", PlanWarning)  # filters are shared, and another thread may be warning
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def without_logging() -> Iterator[None]:
    """For pandapower's converters, whose loggers are named after their classes and have no common parent."""
    level = logging.root.manager.disable
    logging.disable(logging.CRITICAL)
    try:
        with quietly():
            yield
    finally:
        logging.disable(level)
