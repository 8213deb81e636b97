"""Units in headers, and the factors that bring them to pandapower's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from pp_reserve.tables.cells import refuse

_POWER = {"w": 1e-6, "kw": 1e-3, "mw": 1, "gw": 1e3}
_REACTIVE = {"var": 1e-6, "kvar": 1e-3, "mvar": 1}
_ENERGY = {f"{unit}h": factor for unit, factor in _POWER.items()}
# By the ending of pandapower's column name: what a value in each unit is multiplied by.
UNITS: dict[str, dict[str, float]] = {
    "price_per_mwh": {"/mwh": 1, "/kwh": 1e3, "ct/kwh": 10},
    "_mw": _POWER | _ENERGY,
    "_mvar": _POWER | _REACTIVE | {f"{unit}h": factor for unit, factor in _REACTIVE.items()},
    "_mwh": _ENERGY,
}
_PRICE = r"[^\s/\[\](),_.]{1,10}(?: ?/ ?| per )[km]whr?"
_PER_STEP = r"(?: ?/ ?(?:hh|interval|\d+ ?min))?"
_UNIT = rf"[kmg]?(?:wh?|varh?)|{_PRICE}"
BRACKETED_UNIT = re.compile(rf"\s*[\[(]\s*(?:in )?({_UNIT}){_PER_STEP}\s*[\])]", re.IGNORECASE)
# Without brackets, the W of "Feeder W" and the kW of "PV 5 kW" are part of a name.
LAST_UNIT = re.compile(
    rf"\s+in ({_UNIT})$|(?:^|[\s,]+)({_PRICE})$|(?<![\d\s,])[\s,]+(?:/ )?([kmg](?:wh?|varh?))$", re.IGNORECASE
)
_JOINED_UNIT = re.compile(r"[_/](kw|kvar)$|(?<!per)_([km]wh|kvarh)$|^(k(?:wh?|varh?)|mwh)(?:$|/hh| ?\()", re.IGNORECASE)
# Units that only repeat what a profile's name says.
SAME_UNIT = {
    "price_per_mwh": "[€$£¥]|EUR|USD|GBP|CHF|CNY",
    "_pu": r"p\.?u\.?",
    "_percent": "%",
    "kg_per_s": "kg/s",
}


@dataclass(frozen=True)
class Conversion:
    name: str  # of the profile
    factor: float = 1.0
    by_option: bool = False  # whether the unit that the user gave applied
    per_step: bool = False  # energy in each step, for a profile of power


def is_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, text, re.IGNORECASE) is not None


def stated_in(header: str) -> str | None:
    if price := re.search(r"_(eur|usd|gbp|chf|ct|cents?)_(?:per_)?([km]wh)$", header, re.IGNORECASE):
        return f"{price[1]}/{price[2]}"
    found = _JOINED_UNIT.search(header) or BRACKETED_UNIT.search(header) or LAST_UNIT.search(header)
    return found[found.lastindex or 0] if found else None


def profile_name(header: str) -> str:
    """Without its unit, and with "Wind.P MW" as "Wind.p_mw"."""
    element, dot, column = header.rpartition(".")
    words = "_".join(column.lower().split())
    if dot and re.fullmatch(r"((min|max)_)?[pqe]_[km](wh?|var)|(buy|sell)_price_per_[km]wh|vm_pu|in_service", words):
        return f"{element}.{words}"
    for ending, unit in SAME_UNIT.items():
        header = re.sub(rf"(?<={ending})\s*[\[(](?:{unit})[\])]$", "", header, flags=re.IGNORECASE)
    header = BRACKETED_UNIT.sub("", header)
    return LAST_UNIT.sub("", header) if dot else header


def conversion(path: Path, header: str, stated: str | None, target: str, unit: str | None) -> Conversion:
    """`stated` is the file's word for the unit, and `unit` the user's."""
    element, dot, column = target.rpartition(".")
    if not dot:
        return Conversion(target)
    if small := re.fullmatch(r"(.*_)(kw|kvar|kwh)", column.lower()):
        own = f"/{small[2]}" if small[1].endswith("per_") else small[2]
        column, stated = f"{small[1]}m{small[2][1:]}", stated if _key(stated) == f"{own}h" else own
    name = f"{element}.{column.lower()}"
    factors = next((table for ending, table in UNITS.items() if name.endswith(ending)), {})
    # In "price_mwh", and in a profile's own name, the last word does not state the values' unit.
    if _JOINED_UNIT.search(header) and _key(stated) in _ENERGY and name.endswith("price_per_mwh") and not small:
        stated = None if unit else f"/{stated}"
    if _key(stated) == "mwh" and header.lower().endswith("_mwh") and name.endswith("_mwh"):
        stated = None
    by_file, by_option = (_known(text, factors) for text in (stated, unit))
    if stated and factors and by_file is None:
        refuse(
            path,
            f"its unit, {stated}, is not that of {name}",
            "Choose another column or profile, or correct the header",
            header,
        )
    if by_file and by_option and by_file != by_option:
        refuse(path, f"its header says {stated}, but unit is {unit!r}", "Leave unit out", header)
    key = by_file or by_option or ""
    per_step = key.endswith("h") and name.endswith(("_mw", "_mvar"))
    return Conversion(name, factors.get(key, 1.0), by_option is not None, per_step)


def _key(text: str | None) -> str:
    return (text or "").lower().replace(" per ", "/").replace(" ", "").replace("whr", "wh")


def _known(text: str | None, factors: dict[str, float]) -> str | None:
    key = _key(text)
    if key.endswith("h/h"):
        key = key.removesuffix("h/h")
    cents = re.sub(r"^((euro)?cents?|c|¢|p|pence|rp|[oöø]re)/", "ct/", key)
    return next((own for own in (cents, key[key.find("/") :] if "/" in key else key) if own in factors), None)
