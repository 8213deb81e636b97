"""pandapower's and pandapipes' net files."""

from __future__ import annotations

import io
import json
import re
from pathlib import Path
from typing import Any

import pandapower as pp
import pandas as pd

from pp_reserve.adapters.net_files import cgmes, ucte
from pp_reserve.adapters.net_files.foreign import refuse_foreign
from pp_reserve.adapters.net_files.from_json import net_from_json
from pp_reserve.adapters.net_files.guard import UnsafeError, inspect_json, inspect_text
from pp_reserve.adapters.net_files.matpower import read_matpower
from pp_reserve.adapters.nets import Net, quietly
from pp_reserve.errors import InputError, nearest
from pp_reserve.features.gas.read.supply import import_pandapipes
from pp_reserve.nesting import TOO_DEEP, NestingError
from pp_reserve.tables.cells import decoded, read_bytes, refuse


def read_net(path: Path, trusted: bool = False, gas: bool = False) -> Any:
    """From JSON, xlsx, MATPOWER, CGMES or UCTE. The first two are inspected beforehand, unless they are `trusted`."""
    if not gas and (path.is_dir() or (path.suffix.lower() in cgmes.SUFFIXES and path.exists())):
        return cgmes.read_cgmes(path)
    data = read_bytes(path)
    refuse_foreign(path)
    if path.suffix.lower() in (".p", ".pkl", ".pickle") or data.startswith(b"\x80"):
        remedy = "If you trust it, load it yourself and save it with pandapower.to_json"
        refuse(path, "it is a pickle, which can run any code and so is never loaded", remedy)
    if path.suffix.lower() in (".m", ".mat") and not gas:
        return read_matpower(path, data)
    if path.suffix.lower() in ucte.SUFFIXES and not gas:
        return ucte.read_ucte(path, data)
    library = import_pandapipes() if gas else pp
    try:
        with quietly(), quietly("pandapipes"):
            if data.startswith(b"PK\x03\x04") and not gas:
                net = _from_excel(data, trusted)
            else:
                text = decoded(path, data)
                if not trusted:
                    inspect_json(text)
                checks = (
                    {"skip_checks": True}
                    if trusted and "skip_checks" in library.from_json_string.__code__.co_varnames
                    else {}
                )
                net = library.from_json_string(text, convert=True, **checks) if gas else net_from_json(text, **checks)
    except (NestingError, RecursionError):
        refuse(path, TOO_DEEP, f"Save the net again with {library.__name__}.to_json")
    except UnsafeError as error:
        remedy = "Loading it could run code. If you trust its source, pass --trust, or trusted=True"
        refuse(path, str(error), remedy)
    except InputError:
        raise
    except Exception as error:  # the readers raise errors of every class
        refuse(
            path,
            f"it is no {library.__name__} net ({type(error).__name__}: {error})",
            f"Save it with {library.__name__}.to_json",
        )
    if type(net).__name__ != f"{library.__name__}Net" or not len(net["junction" if gas else "bus"]):
        refuse(path, f"it holds no {library.__name__} net", f"Save one with {library.__name__}.to_json")
    return net


def read_simbench(code: str) -> Net:
    """A SimBench grid by its code, from the simbench package, which holds them all."""
    try:
        import simbench
    except ImportError:
        refuse(Path(code), "a SimBench grid needs the simbench package", 'Install it: pip install ".[simbench]"')
    if code not in (known := simbench.collect_all_simbench_codes()):
        refuse(Path(code), "there is no such file, and no SimBench grid has this code", nearest(code, known))
    with quietly(), quietly("simbench"):
        net = simbench.get_simbench_net(code)
    net.name = code
    return net


def _from_excel(data: bytes, trusted: bool) -> Net:
    """Some cells of pandapower's workbooks are JSON, which its reader decodes like a net file."""
    sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, index_col=0, engine="openpyxl")
    for sheet in () if trusted else sheets.values():
        for cell in sheet.select_dtypes(object).to_numpy().flat:
            if isinstance(cell, str):
                inspect_text(cell)
    net = pp.io_utils.from_dict_of_dfs(sheets)
    pp.convert_format(net)
    net.pwl_cost["points"] = [_points(cell) for cell in net.pwl_cost["points"]]
    return net


def _points(cell: Any) -> Any:
    """A workbook holds a piecewise cost as the text of a list, at times with numpy's names around its numbers."""
    try:
        return json.loads(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell).replace("(", "[").replace(")", "]"))
    except (TypeError, ValueError):
        return cell


def net_text(net: Net) -> str:
    with quietly():
        return (pp if isinstance(net, pp.pandapowerNet) else import_pandapipes()).to_json(net)
