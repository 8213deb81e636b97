"""A net's passive network as a key, so that sweeps, remedies and sizing need not convert the same one again."""

from __future__ import annotations

import hashlib
import pickle
from dataclasses import dataclass, field

import pandas as pd

from pp_reserve.adapters.net_tables import COSTS
from pp_reserve.adapters.nets import Net
from pp_reserve.arrays import Integers
from pp_reserve.system.system import TABLES

LEFT_OUT = (*TABLES, *COSTS, "controller")


@dataclass(frozen=True)
class Passive:
    """Two are equal only if pandapower would convert them alike."""

    net: Net = field(compare=False)
    zone_of_bus: Integers = field(compare=False)
    ac: bool
    digest: object

    @classmethod
    def of(cls, net: Net, zone_of_bus: Integers, ac: bool) -> Passive:
        content = {
            name: own
            for name, own in net.items()
            if name not in LEFT_OUT and not name.startswith(("res_", "_"))
            if not isinstance(own, pd.DataFrame) or len(own)
        }
        try:
            digest: object = hashlib.sha256(pickle.dumps((content, zone_of_bus))).digest()
        except Exception:  # a net may hold any object, and that may raise any error
            digest = object()
        return cls(net, zone_of_bus, ac, digest)
