"""Units in headers, and the factors that bring them to pandapower's."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pp_reserve.errors import listed, warn
from pp_reserve.tables.cells import refuse

_POWER = {"w": 1e-6, "kw": 1e-3, "mw": 1, "gw": 1e3}
_REACTIVE = {"var": 1e-6, "kvar": 1e-3, "mvar": 1}
_ENERGY = {f"{unit}h": factor for unit, factor in _POWER.items()}
_ENERGY |= {"j": 1 / 3.6e9, "kj": 1 / 3.6e6, "mj": 1 / 3.6e3, "gj": 1 / 3.6}
# To the unit that it is at a power factor of 1.
_APPARENT = {f"{size}va{hours}": f"{size}w{hours}" for size in ("", "k", "m", "g") for hours in ("", "h")}
# By the ending of pandapower's column name: what a value in each unit is multiplied by.
UNITS: dict[str, dict[str, float]] = {
    "price_per_mwh": {"/mwh": 1, "/kwh": 1e3, "ct/kwh": 10, "mills/kwh": 1},
    "_mw": _POWER | _ENERGY | {unit: (_POWER | _ENERGY)[active] for unit, active in _APPARENT.items()},
    "_mvar": _POWER | _REACTIVE | {f"{unit}h": factor for unit, factor in _REACTIVE.items()},
    "_mwh": _ENERGY,
}
_PRICE = r"[^\s/\[\](),_.]{1,10}(?: ?/ ?| per )[km]wh"
# As in "kW-hr" and "kWh/15min", but not in "MW hour ending".
_HOURS = re.compile(
    r"(?<![a-z])([kmg]?(?:w|var?))[ ·⋅∙•.*-]{0,3}h(?:ou)?r?s?(?![^\W_]| (?:end|beg|start|av|mean|max))"
    r"(?: ?/ ?(?:[hq]h|interval\w*|period|step|[\d.,]+[ -]?(?:min\w*|h))\b|( ?/ ?hr?\b))?",
    re.IGNORECASE,
)
_UNIT = rf"[kmg]?(?:wh?|var?h?)|{_PRICE}"
# Those that are not converted.
_OTHER_UNIT = re.compile(
    r"[mk]?[AV]|[kM]V[ ·.*]A|Hz|[€$£¥%]|EUR|USD|GBP|CHF|CNY|(?i:p\.?u\.?|(°|deg ?)[CF]|m/s|kg/s|m[3³](/h)?|"
    r"amps?|volts?|hp|therms?|ccf|(k|mm)?btu(/hr?)?|[kmg]cal(/h)?|twh?|[km]?wh?/(m\^?[2²]|kwp))"
)
BRACKETED_UNIT = re.compile(rf"\s*[\[(]\s*(?:in )?({_UNIT})\s*[\])]", re.IGNORECASE)
# Without brackets, the W of "Feeder W" and the kW of "PV 5 kW" are part of a name.
LAST_UNIT = re.compile(
    rf"\s+in ({_UNIT})$|(?:^|[\s,]+)({_PRICE})$|(?<![\d\s,])[\s,]+(?:/ )?([kmg](?:wh?|var?h?))$", re.IGNORECASE
)
_JOINED_UNIT = re.compile(
    r"[_/](kw|kvar?|mva)$|(?-i:(?<=[a-z])(?<![Pp]er)(k(?:W|VA)h?))$|"
    r"(?<!per)_([km]wh|kvar?h)$|^(k(?:wh?|var?h?)|mwh)(?:$| ?\()",
    re.IGNORECASE,
)
# Anywhere in a header or a title. These are hints: `unit` overrules them.
_LOOSE_PRICE = re.compile(r"([^\s/\[\](),_]{1,10})[ _]?(?:/|(?:per|pro|par|je)[ _])[ _]?([km]wh)", re.IGNORECASE)
_LOOSE_UNIT = re.compile(
    r"(?<![^\W_])(?<!/)([kmg]wh?|wh|[km]var?h?|vah|(?<=[_\[(])(?:w|va|[kmg]?j)|(?<=\b[ie]n )w(?! \w)|(?<=\[)k w|"
    r"(?:(?:kilo|mega)watts?|(?:(?<=[_\[(])|(?<=\bin ))watts?)(?:[- ]?(?:hours?|stunden?))?)(?![^\W_]|/(?!h))",
    re.IGNORECASE,
)
# What is left of a header's units when none of those fits, as in "kWh/day".
_UNKNOWN_UNIT = re.compile(r"(?<![a-z\d])(?<!\d )(?:k[Ww]|KW\b|[MG]Wh)[^\s\])]*|\bVA$")
_SIZE = re.compile(r"(?<![\w.:-])\d+([.,]\d+)? ?[kmg](wh?|var?)\b", re.IGNORECASE)  # as in "PV 5 kW"
UNIT_WORD = re.compile("unidad|unit[eéà]?|uom|einheit|eenheid|enhe[dt]", re.IGNORECASE)
_FIGURE = re.compile(r"-?\d[\d.,' ]*")
_OWN_FIGURE = re.compile(rf"[:=] ?{_FIGURE.pattern}$|\d[.,]\d+ ?{_PRICE}", re.IGNORECASE)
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
class Hints:
    """What a file says of a column's unit, outside the end of its header."""

    units: Sequence[str] = ()
    doubts: Sequence[str] = ()  # units that cannot be converted, or that may be those of something else


NO_HINTS = Hints()


@dataclass(frozen=True)
class Conversion:
    name: str  # of the profile
    factor: float = 1.0
    by_option: bool = False  # whether the unit that the user gave applied
    per_step: bool = False  # energy in each step, for a profile of power
    has_unit: bool = False  # from the file or from the user


def _respelled(text: str) -> str:
    """With each energy written as kWh is, and kWh/h as kW."""
    return _HOURS.sub(lambda found: found[1] + "h" * (not found[2]), text)


def is_unit(text: str) -> bool:
    return re.fullmatch(_UNIT, _respelled(text), re.IGNORECASE) is not None


def is_other_unit(text: str) -> bool:
    return _OTHER_UNIT.fullmatch(text) is not None


def unknown_in(header: str) -> list[str]:
    return _UNKNOWN_UNIT.findall(header)


def stated_in(header: str) -> str | None:
    header = _respelled(header)
    if price := re.search(r"_(eur|usd|gbp|chf|ct|cents?)_(?:per_)?([km]wh)$", header, re.IGNORECASE):
        return f"{price[1]}/{price[2]}"
    found = _JOINED_UNIT.search(header) or BRACKETED_UNIT.search(header) or LAST_UNIT.search(header)
    return found[found.lastindex or 0] if found else None


def hinted_in(text: str) -> str | None:
    if re.search(r"\.[a-z]+_[a-z_]+$", text, re.IGNORECASE):  # a profile's own name
        return None
    if price := _LOOSE_PRICE.search(text := _respelled(text)):
        return f"{price[1]}/{price[2]}"
    words = {re.sub(r"[- ]?(hours?|stunden?)", "h", own.lower()) for own in _LOOSE_UNIT.findall(_SIZE.sub("", text))}
    units = {re.sub("ilo|ega|atts?| ", "", own) for own in words}
    return re.sub("[mgwj]|va(?!r)", lambda found: found[0].upper(), units.pop()) if len(units) == 1 else None


def units_in(titles: list[list[str]]) -> Hints:
    """A label stands before its fact or above it. The unit of a figure, such as a total, need not be the table's."""
    cells = {
        (nth, place): unicodedata.normalize("NFKC", cell)
        for nth, row in enumerate(titles)
        for place, cell in enumerate(row)
        if cell
    }
    units, doubts = list[str](), list[str]()
    for (nth, place), cell in cells.items():
        before, after, over = (cells.get(own, "") for own in ((nth, place - 1), (nth, place + 1), (nth - 1, place)))
        is_labelled = UNIT_WORD.search(" ".join([over, *titles[nth][: place + 1]]))
        plain = re.sub(rf"(?i)^.*([:=]|({UNIT_WORD.pattern})s? )", "", cell).strip("[]() ")
        if is_labelled and is_other_unit(plain):
            doubts.append(plain)
        elif is_unit(plain := re.sub("(?i)^watts?$", "W", plain)):
            # A W may be a direction.
            is_sure = plain != "W" or all(is_unit(own) for own in titles[nth] if own)
            (units if is_labelled or (is_sure and not _FIGURE.fullmatch(before)) else doubts).append(plain)
        elif unit := hinted_in(cell):
            has_figure = _FIGURE.fullmatch(after or cells.get((nth + 1, place), "")) or _OWN_FIGURE.search(cell)
            (doubts if has_figure else units).append(unit)
    return Hints(units, doubts)


def factor_between(unit: str, other: str) -> float | None:
    """None unless they differ at most in their prefix."""
    own, others = (re.fullmatch("([kmg]?)(.*)", text.lower()) for text in (unit, other))
    assert own and others
    return _POWER[f"{own[1]}w"] / _POWER[f"{others[1]}w"] if own[2] == others[2] else None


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
    header = BRACKETED_UNIT.sub("", plain) if BRACKETED_UNIT.search(plain := _respelled(header)) else header
    return LAST_UNIT.sub("", plain) if dot and LAST_UNIT.search(plain := _respelled(header)) else header


def conversion(
    path: Path, header: str, stated: str | None, target: str, unit: str | None, hints: Hints = NO_HINTS
) -> Conversion:
    """`stated` is the header's word for the unit, `hints` what else in the file suggests one, and `unit` the user's."""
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
    fitting = {} if stated else {key: text for text in hints.units if (key := _known(text, factors))}
    if len(fitting) > 1 and not by_option:
        message = f"the lines above it name several units: {listed(fitting.values())}"
        refuse(path, message, f"Pass the one that it is in, as in unit={next(iter(fitting.values()))!r}", header)
    by_hint = by_option if by_option in fitting else next(iter(fitting), None)
    hint = fitting.get(by_hint or "")
    if by_option and by_hint and by_option not in (by_hint, _APPARENT.get(by_hint)):
        warn(f"{path}, {header}: the file seems to be in {hint}, but is read in {unit}, as unit says.")
    if (by_file or by_hint) == "/kwh" and not _CURRENCY.fullmatch(
        money := re.split("(?i)/| per ", str(stated or hint))[0].strip()
    ):
        if not by_option:
            warn(f"{path}, {header}: {money} is taken as the currency. If it is a hundredth of it, pass unit='ct/kWh'.")
        by_file = by_option or by_file
    if by_file and by_option and by_option not in (by_file, _APPARENT.get(by_file)):
        refuse(path, f"its header says {stated}, but unit is {unit!r}", "Leave unit out", header)
    key = by_option or by_file or by_hint or ""
    if key in _APPARENT:
        active = _APPARENT[key].replace("w", "W").replace("m", "M").replace("g", "G")
        warn(
            f"{path}, {header}: {stated or unit or hint} is apparent power, and is taken at a power factor of 1. "
            f"Pass unit={active!r} to confirm that. In a study, scale can then give the power factor."
        )
    if re.fullmatch("mWh?", stated or "") and not unit:
        warn(
            f"{path}, {header}: {stated} is read as M{str(stated)[1:]}. Pass unit='M{str(stated)[1:]}' to confirm that."
        )
    mentioned = (text for text in (*hints.units, *hints.doubts) if not re.fullmatch(_PRICE, text, re.IGNORECASE))
    doubts = [text for text in mentioned if _key(text) not in ("mw", "mvar")]
    if doubts and not key and name.endswith(("_mw", "_mvar")):
        own = "MW" if name.endswith("_mw") else "Mvar"
        warn(f"{path}, {header}: it is read as {own}, though the file mentions {doubts[0]}. Pass its unit.")
    per_step = key.endswith(("h", "j")) and name.endswith(("_mw", "_mvar"))
    return Conversion(name, factors.get(key, 1.0), by_option is not None, per_step, bool(key) or header == name)


def rescaled_among(headers: Sequence[str], name: str) -> str | None:
    """The first header whose unit would change the values, if they were this profile's."""
    factors = next((table for ending, table in UNITS.items() if name.endswith(ending)), {})
    for header in headers:
        key = _known(stated_in(header) or hinted_in(header), factors)
        if key and factors[key] != 1:
            return header
    return None


def _key(text: str | None) -> str:
    return _respelled(text or "").lower().replace(" per ", "/").replace(" ", "")


def _known(text: str | None, factors: dict[str, float]) -> str | None:
    key = _key(text)
    money, slash, energy = re.sub(" per ", "/", str(text), flags=re.IGNORECASE).partition("/")
    if slash and _key(energy) in ("kwh", "mwh"):
        small = "ct" if _HUNDREDTHS.fullmatch(money.strip()) else "mills" if _key(money) in ("mill", "mills") else ""
        key = f"{small * (_key(energy) == 'kwh')}/{_key(energy)}"
    return key if key in factors else None
