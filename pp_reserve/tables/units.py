"""Units in headers, and the factors that bring them to pandapower's."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from pp_reserve.errors import warn
from pp_reserve.tables.cells import refuse

_POWER = {"w": 1e-6, "kw": 1e-3, "mw": 1, "gw": 1e3}
_REACTIVE = {"var": 1e-6, "kvar": 1e-3, "mvar": 1}
_ENERGY = {f"{unit}h": factor for unit, factor in _POWER.items()} | {"j": 1 / 3.6e9, "kj": 1 / 3.6e6, "mj": 1 / 3.6e3}
# By the ending of pandapower's column name: what a value in each unit is multiplied by.
UNITS: dict[str, dict[str, float]] = {
    "price_per_mwh": {"/mwh": 1, "/kwh": 1e3, "ct/kwh": 10, "mills/kwh": 1},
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
# Anywhere in a header or a title. These are hints: `unit` overrules them.
_LOOSE_PRICE = re.compile(r"([^\s/\[\](),_]{1,10})[ _]?(?:/|(?:per|pro|par|je)[ _])[ _]?([km]wh)", re.IGNORECASE)
_LOOSE_UNIT = re.compile(
    r"(?<![^\W_])(?<!/)([kmg]wh?|wh|[km]varh?|(?<=[_\[(])(?:w|[km]?j)|(?<=\[)k w|"
    r"(?:kilo|mega)watt(?:[- ]?(?:hours?|stunden?))?)(?![^\W_]|/(?!h))",
    re.IGNORECASE,
)
_SIZE = re.compile(r"(?<![\w.:-])\d+([.,]\d+)? ?[kmg]wh?\b", re.IGNORECASE)  # as in "PV 5 kW"
_HUNDREDTHS = re.compile(
    r"GBp|(?i:(euro|eur|us|€)?[- ]?(cents?|cts?|c|¢)(€|eur)?|"
    r"centimes?|c[eé]ntimos?|p|pence|rp|rappen|[oöø]re|snt|senti?|gr|paise|sen)\.?"
)
_CURRENCY = re.compile(
    r"[A-Z]{3}|(?i:.{0,2}[€$£¥₹₩₺元円]|euros?|eur|usd|gbp|chf|dollars?|kr|fr|zł|kč|ft|lei|rs|yuan|price|cost|)\.?"
)
# To m/s, W/m² and °C: a factor, and then a term.
WEATHER = {
    "wind_speed": {"km/h": (1 / 3.6, 0), "kmh": (1 / 3.6, 0), "mph": (0.44704, 0), "mp/h": (0.44704, 0)}
    | dict.fromkeys(("kn", "kt", "kts", "knots"), (1852 / 3600, 0)),
    "temperature": {"k": (1, -273.15)} | dict.fromkeys(("°f", "f", "degf"), (5 / 9, -160 / 9)),
    "irradiance": {"kw/m2": (1e3, 0)},
}
# In Wh/m², for each step.
IRRADIATION = {"wh/m2": 1, "kwh/m2": 1e3, "mj/m2": 1e6 / 3600, "j/m2": 1 / 3600, "j/cm2": 1e4 / 3600}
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


def hinted_in(text: str) -> str | None:
    if re.search(r"\.[a-z]+_[a-z_]+$", text, re.IGNORECASE):  # a profile's own name
        return None
    if price := _LOOSE_PRICE.search(text):
        return f"{price[1]}/{price[2]}"
    words = {re.sub(r"[- ]?(hours?|stunden?)", "h", own.lower()) for own in _LOOSE_UNIT.findall(_SIZE.sub("", text))}
    units = {own.replace("ilowatt", "w").replace("egawatt", "w").replace(" ", "") for own in words}
    return units.pop().replace("m", "M").replace("w", "W").replace("j", "J") if len(units) == 1 else None


def in_weather_units(kind: str, header: str, step_h: float) -> tuple[float, float]:
    """The factor and the term for the unit that this header states."""
    per_step = {unit: (wh / step_h, 0) for unit, wh in IRRADIATION.items()} if kind == "irradiance" else {}
    known: dict[str, tuple[float, float]] = {**WEATHER[kind], **per_step}  # type: ignore[dict-item]
    plain = header.lower().replace("²", "2").replace("^", "")
    words = (word for word in re.split(r"[\s_,\[\]()]+", plain)[1:] if word in known)
    return known[word] if (word := next(words, None)) else (1.0, 0.0)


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


def conversion(
    path: Path, header: str, stated: str | None, target: str, unit: str | None, hint: str | None = None
) -> Conversion:
    """`stated` is the header's word for the unit, `hint` what else in the file suggests one, and `unit` the user's."""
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
    by_hint = None if stated else _known(hint, factors)
    if by_option and by_hint not in (None, by_option):
        warn(f"{path}, {header}: the file seems to be in {hint}, but is read in {unit}, as unit says.")
    if (by_file or by_hint) == "/kwh" and not _CURRENCY.fullmatch(
        money := re.split("(?i)/| per ", str(stated or hint))[0].strip()
    ):
        if not by_option:
            warn(f"{path}, {header}: {money} is taken as the currency. If it is a hundredth of it, pass unit='ct/kWh'.")
        by_file = by_option or by_file
    if by_file and by_option and by_file != by_option:
        refuse(path, f"its header says {stated}, but unit is {unit!r}", "Leave unit out", header)
    key = by_file or by_option or by_hint or ""
    per_step = key.endswith(("h", "j")) and name.endswith(("_mw", "_mvar"))
    return Conversion(name, factors.get(key, 1.0), by_option is not None, per_step)


def _key(text: str | None) -> str:
    return (text or "").lower().replace(" per ", "/").replace(" ", "").replace("whr", "wh")


def _known(text: str | None, factors: dict[str, float]) -> str | None:
    key = _key(text)
    if key.endswith("h/h"):
        key = key.removesuffix("h/h")
    money, slash, energy = re.sub(" per ", "/", str(text), flags=re.IGNORECASE).partition("/")
    if slash and _key(energy) in ("kwh", "mwh"):
        small = "ct" if _HUNDREDTHS.fullmatch(money.strip()) else "mills" if _key(money) in ("mill", "mills") else ""
        key = f"{small * (_key(energy) == 'kwh')}/{_key(energy)}"
    return key if key in factors else None
