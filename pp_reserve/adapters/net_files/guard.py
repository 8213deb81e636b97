"""What a net file may name.

pandapower's reader imports any module that a file names, and can call what it finds there. So a file is first read
as plain JSON, the JSON nested in its strings included, and refused if it names anything that ordinary nets do not.
"""

from __future__ import annotations

import json
import re
from typing import Any

from pp_reserve.nesting import from_json

_NUMBERS = r"(u?int|float|complex)(8|16|32|64|128)?|intc|longlong|bool_?|str_|array"
ALLOWED = {
    r"pandapower\.auxiliary": "pandapowerNet",
    r"pandas(\.core\.frame)?": "DataFrame",
    r"pandas(\.core\.series)?": "Series",
    r"pandas(\.core\.indexes\.(base|range|numeric))?": "(Range|Int64)?Index",
    r"numpy": _NUMBERS,
    r"builtins": "tuple|set|frozenset|complex",
    r"pandapower\.control\.controller\.const_control": "ConstControl",
    r"pandapower\.control\.controller\.trafo\.(Continuous|Discrete)TapControl": "(Continuous|Discrete)TapControl",
    r"pandapower\.control\.controller\.shunt_control": "DiscreteShuntController",
    r"pandapower\.control\.util\.characteristic": "(Spline|LogSpline)?Characteristic",
    r"pandapower\.protection\.protection_devices\.(fuse|ocrelay)": "Fuse|OCRelay",
    r"pandapower\.timeseries\.data_sources\.frame_data": "DFData",
    r"pandapipes\.pandapipes_net": "pandapipesNet",
    r"pandapipes\.properties\.fluids": r"Fluid(Property(Constant|Linear|InterExtra|Polynominal|Sutherland))?",
    r"pandapipes\.std_types\.std_type_class": r"(Pump|Regression|Interpolation)?StdType",
    r"pandapipes\.component_models\.\w+_component": (
        "Junction|Pipe|ExtGrid|Sink|Source|Valve|Pump|Compressor|MassStorage|(Flow|Pressure)ControlComponent"
        "|HeatExchanger|HeatConsumer|CirculationPump(Mass|Pressure)"
    ),
}
# The other keys of a stored table are passed to pandas.read_json, which has options that read it differently.
TABLE_KEYS = {"_module", "_class", "_object", "orient", "dtype", "typ", "is_multiindex", "is_multicolumn"}
TABLE_KEYS |= {"index_name", "index_names", "column_name", "column_names"}


class UnsafeError(ValueError):
    pass


def inspect_json(text: str) -> None:
    """Raises UnsafeError, NestingError, or json's own ValueError if this is no JSON at all."""
    from_json(text)
    _inspect_strings(json.loads(text, object_pairs_hook=_inspect_object))


def inspect_text(text: str) -> None:
    """A string that may be JSON, or may be a name."""
    if text.lstrip("\ufeff \t\r\n")[:1] in ("{", "[", '"'):
        try:
            inspect_json(text)
        except json.JSONDecodeError:
            if re.search(r"_module|\\u00", text):
                raise UnsafeError("it holds nested text that cannot be inspected") from None


def _inspect_strings(value: Any) -> None:
    if isinstance(value, str):
        inspect_text(value)
    elif isinstance(value, list):
        for item in value:
            if type(item) is not float:
                _inspect_strings(item)


def _inspect_object(pairs: list[tuple[str, Any]]) -> None:
    """Called for every object, innermost first. Pairs keep repeated keys, which two parsers may settle differently."""
    found = dict(pairs)
    if any("\0" in key for key in found):
        raise UnsafeError("a key holds a null character")
    if "_module" in found:
        module, name = found["_module"], found.get("_class")
        plain = isinstance(module, str) and isinstance(name, str) and len(found) == len(pairs)
        if not plain or not any(
            re.fullmatch(module_name, module) and re.fullmatch(class_name, str(name))
            for module_name, class_name in ALLOWED.items()
        ):
            raise UnsafeError(f"it names {module}.{name}, which an ordinary net does not use")
        if name in ("DataFrame", "Series"):
            if not found.keys() <= TABLE_KEYS or not isinstance(found.get("_object"), str):
                raise UnsafeError("a table is stored in an unusual way")
            try:
                return inspect_json(found["_object"])
            except json.JSONDecodeError:
                raise UnsafeError("a table's content is no JSON") from None
    for _, value in pairs:
        _inspect_strings(value)
    return None
