"""The files of programs that pandapower converts only with further software."""

from __future__ import annotations

from pathlib import Path

from pp_reserve.tables.cells import refuse

_SAVE = "and save the net with pandapower.to_json"
# By suffixes: the program, the way to convert its files, and what that loses.
WAYS = {
    (".dss",): (
        "OpenDSS",
        f"Install 'pandapower[opendss]' 3.5.6 or later, call pandapower.converter.opendss.from_opendss, {_SAVE}",
        "unbalance (single-phase laterals become three-phase), generators, PV, storage, load shapes and the control of "
        "regulators and capacitors",
    ),
    (".raw", ".rawx", ".sav"): (
        "PSS/E",
        "Save it as RAW, and in MATPOWER call psse2mpc and savecase; that case is read as it is",
        "the control of taps and switched shunts, the voltage dependence of loads, FACTS devices and all dynamic and "
        "sequence data. A RAW file has no costs",
    ),
    (".pfd", ".dgs"): (
        "PowerFactory",
        "Export it as CGMES, which is read as it is; or, with PowerFactory running, call "
        f"pandapower.converter.powerfactory.from_pfd, {_SAVE}",
        "dynamic models, protection, costs, time characteristics, and all but the active study case",
    ),
}


def refuse_foreign(path: Path) -> None:
    for suffixes, (program, way, lost) in WAYS.items():
        if path.suffix.lower() in suffixes:
            refuse(path, f"{program} files must be converted first", f"{way}. That loses {lost}")
