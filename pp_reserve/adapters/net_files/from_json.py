"""pandapower's JSON reader, spared the work that is the same for every net. That is most of it, for a small one."""

from __future__ import annotations

import json
from functools import lru_cache

import pandapower as pp
import pandas as pd

from pp_reserve.adapters.nets import Net, empty_net

NET_CLASS = "pandapowerNet"


def net_from_json(text: str, **checks: bool) -> Net:
    """Tables without rows are decoded once, and the net that takes the others is not built anew."""
    stored = json.loads(text)
    is_net = isinstance(stored, dict) and stored.get("_class") == NET_CLASS and isinstance(stored.get("_object"), dict)
    # pandapower would put a net within the net into the same object.
    if not is_net or text.count(NET_CLASS) > 1:
        return pp.from_json_string(text, convert=True, **checks)
    net, tables = empty_net(), stored["_object"]
    for name in [name for name, table in tables.items() if _has_no_rows(table)]:
        net[name] = _empty_table(json.dumps(tables.pop(name))).copy(deep=False)
    return pp.from_json_string(json.dumps(stored), convert=True, empty_dict_like_object=net, **checks)


def _has_no_rows(table: object) -> bool:
    if not isinstance(table, dict) or table.get("_class") != "DataFrame":
        return False
    return str(table.get("_object")).endswith('"index":[],"data":[]}')


@lru_cache(maxsize=512)
def _empty_table(text: str) -> pd.DataFrame:
    return pp.from_json_string(text)
