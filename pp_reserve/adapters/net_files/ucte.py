"""UCTE-DEF files. pandapower converts them, once what it would drop has been put in a form that it keeps."""

from __future__ import annotations

import tempfile
from pathlib import Path

import pandas as pd
from pandapower.converter.ucte.from_ucte import from_ucte_dict
from pandapower.converter.ucte.ucte_parser import UCTEParser

from pp_reserve.adapters.nets import Net, without_logging
from pp_reserve.errors import listed, warn
from pp_reserve.tables.cells import refuse

SUFFIXES = (".uct", ".ucte")
UNREAD = {"TT": "the tables of transformers' taps (##TT)", "E": "the scheduled exchanges (##E)"}
POWERS = ["p_load", "q_load", "p_gen", "q_gen"]


def read_ucte(path: Path, data: bytes) -> Net:
    try:
        with tempfile.TemporaryDirectory() as folder, without_logging():
            # The parser takes the system's encoding, and reads an empty line as a record.
            lines = [line for line in _text(data).splitlines() if line.strip()]
            (plain := Path(folder) / "net.uct").write_bytes("\n".join(lines).encode("ascii", "replace"))
            (parser := UCTEParser(str(plain))).parse_file()
            records = parser.get_data()
            _complete(records["N"])
            exact = {"clip_small_x_values": False}.items()
            known = {name: value for name, value in exact if name in from_ucte_dict.__code__.co_varnames}
            net = from_ucte_dict(parser, slack_as_gen=False, **known)
    except Exception as error:  # the converter raises errors of every class
        message = f"pandapower cannot convert it from UCTE-DEF ({type(error).__name__}: {error})"
        refuse(path, message, "Check its fixed columns, and that each branch joins nodes of its ##N block")
    if left_out := [words for block, words in UNREAD.items() if len(records[block])]:
        warn(f"{path.name}: these are left out: {listed(left_out)}.")
    net.name = path.stem
    return net


def _text(data: bytes) -> str:
    """With one character for each column."""
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("latin-1")


def _complete(nodes: pd.DataFrame) -> None:
    """The converter drops a load or generator with a blank P or Q. Files give generation limits in either order."""
    nodes[POWERS] = nodes[POWERS].fillna(0.0)
    for power in "pq":
        low, high = f"min_{power}_gen", f"max_{power}_gen"
        swapped = nodes[low] < nodes[high]  # generation is negative
        nodes.loc[swapped, [low, high]] = nodes.loc[swapped, [high, low]].to_numpy()
