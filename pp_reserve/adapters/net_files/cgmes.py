"""CGMES models, by pandapower's converter."""

from __future__ import annotations

import io
import tempfile
import zipfile
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from pp_reserve.adapters.nets import Net, without_logging
from pp_reserve.errors import InputError, listed, warn
from pp_reserve.tables.cells import MAX_UNPACKED_MB, read_bytes, refuse

SUFFIXES = (".zip", ".xml", ".rdf")
NEEDED = {"eq": "equipment (EQ)", "ssh": "steady-state hypothesis (SSH)"}
# They carry no current of their own in a balanced power flow.
WITHOUT_FLOW = {"BusbarSection", "Junction", "Ground", "GroundDisconnector", "GroundingImpedance", "PetersenCoil"}
CONVERTERS = {"VsConverter", "CsConverter"}
# Exporters write the largest float for no limit, which pandapower cannot read back from JSON.
NO_LIMIT = 1e30
# Archives often hold one archive for each profile.
DEEPEST = 3
WHOLE = "Give a zip file or a folder with all profiles of one model, and its boundary set"


def read_cgmes(path: Path) -> Net:
    """From a folder or a zip file with the model's profiles."""
    try:
        from pandapower.converter.cim.cim2pp.from_cim import from_cim_dict
        from pandapower.converter.cim.cim_classes import CimParser
    except ImportError as error:
        refuse(path, f"pandapower's CGMES converter cannot be loaded ({error})", "Install it: pip install lxml")
    try:
        with tempfile.TemporaryDirectory() as folder, without_logging():
            files, version = _unpacked(path, Path(folder))
            parser = CimParser(cgmes_version=version).parse_files(files)
            if lacking := [words for name, words in NEEDED.items() if not _has(parser.cim.get(name, {}))]:
                refuse(path, f"it holds no CGMES profile for the {' or the '.join(lacking)}", WHOLE)
            equipment = _equipment(parser.cim["eq"])
            _fill_states(parser.prepare_cim_net().cim)
            net = from_cim_dict(parser.set_cim_data_types(), cim_version=version)
    except InputError:
        raise
    except Exception as error:  # the converter raises errors of every class
        refuse(path, f"pandapower cannot convert it from CGMES ({type(error).__name__}: {error})", WHOLE)
    if not len(net.bus):
        refuse(path, "it has no nodes", WHOLE)
    if (unrated := net.bus["vn_kv"].isna()).any():
        refuse(path, f"the base voltage of node {listed(net.bus['name'][unrated], 3)} is not in it", WHOLE)
    _mend(net, parser.cim["ssh"].get("Equipment", pd.DataFrame(columns=["rdfId", "inService"])))
    # No net file can hold these.
    report, _ = net.pop("report_container"), net.pop("CGMES", None)
    if left_out := _left_out(net, equipment):
        warn(f"{path.name}: these are left out: {listed(left_out, len(left_out))}.")
    if remarks := [log.message.strip() for log in report.logs if log.level.name in ("WARNING", "ERROR")]:
        warn(f"{path.name}: pandapower's converter says: {listed(dict.fromkeys(remarks), 5)}")
    net.name = path.stem
    return net


def _unpacked(path: Path, folder: Path) -> tuple[list[str], str]:
    """The model's XML files, written into the folder, and their version."""
    given = sorted(own for own in path.iterdir() if own.suffix.lower() in SUFFIXES) if path.is_dir() else [path]
    files: list[str] = []
    version, size = "2.4.15", 0
    for text in (text for own in given for text in _documents(own.name, read_bytes(own), DEEPEST)):
        if (size := size + len(text)) > MAX_UNPACKED_MB * 2**20:
            refuse(path, f"it unpacks to more than the limit of {MAX_UNPACKED_MB} MB", "Give a smaller model")
        version = "3.0" if b"iec.ch/TC57/CIM100" in text else version
        (target := folder / f"{len(files)}.xml").write_bytes(text)
        files.append(str(target))
    return files, version


def _documents(name: str, data: bytes, depth: int) -> Iterator[bytes]:
    if not name.lower().endswith(".zip"):
        yield data
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = [own for own in archive.infolist() if own.filename.lower().endswith(SUFFIXES)]
        if not depth or sum(own.file_size for own in members) > MAX_UNPACKED_MB * 2**20:
            raise ValueError(f"{name} is nested too deeply, or is too large")
        for member in members:
            if not Path(member.filename).name.startswith("._"):  # macOS adds these
                yield from _documents(member.filename, archive.read(member), depth - 1)


def _has(profile: dict[str, pd.DataFrame]) -> bool:
    return any(len(rows) for rows in profile.values())


def _equipment(profile: dict[str, pd.DataFrame]) -> dict[Any, str]:
    """By identifier: the class of everything that has a terminal."""
    connected = set(profile["Terminal"]["ConductingEquipment"])
    return {own: kind for kind, rows in profile.items() for own in rows.get("rdfId", ()) if own in connected}


def _fill_states(profiles: dict[str, dict[str, pd.DataFrame]]) -> None:
    """The converter takes an unset inService of version 3.0 for False, and asks lines for one that it never reads."""
    for rows in profiles["ssh"].values():
        if "inService" in rows:
            rows["inService"] = rows["inService"].astype(object).fillna("true")
    profiles["eq"]["ACLineSegment"]["inService"] = True


def _mend(net: Net, states: pd.DataFrame) -> None:
    """`states` has the inService of lines, transformers and the like."""
    out_of_service = states["rdfId"][~states["inService"].astype(bool)]
    # The converter would leave the voltage of a neighbouring grid for the plan to choose.
    net.ext_grid["controllable"] = False
    for rows in _tables(net):
        if "origin_id" in rows and "in_service" in rows:
            rows.loc[rows["origin_id"].isin(out_of_service), "in_service"] = False
        for column in rows.select_dtypes(float):
            rows[column] = rows[column].mask(rows[column].abs() > NO_LIMIT)


def _tables(net: Net) -> list[pd.DataFrame]:
    return [rows for rows in net.values() if isinstance(rows, pd.DataFrame) and len(rows)]


def _left_out(net: Net, equipment: dict[Any, str]) -> list[str]:
    kept = {own for rows in _tables(net) for own in rows.get("origin_id", ())}
    known = WITHOUT_FLOW | (CONVERTERS if len(net.dcline) else set())
    counts = Counter(kind for own, kind in equipment.items() if own not in kept and kind not in known)
    return [f"{count} {kind}" for kind, count in counts.items()]
