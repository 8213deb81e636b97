"""Typical values, for the columns `typical_faults` and `typical_start`. Saved nets name them, so they never change."""

from __future__ import annotations

GENSET, CONVERTER = "pmg genset", "converter"
# All are assumed. A self-excited machine keeps up no fault current, so it has no typical values.
TYPICAL_FAULTS = {
    GENSET: {"xds_pu": 0.25, "k": 3.0, "fault_time_s": 10.0, "earthed": 1.0},
    CONVERTER: {"xds_pu": 0.1, "k": 1.2, "fault_time_s": 2.0, "earthed": 1.0},
}
# lrc_pu and rx are assumed. The third follows from the connection: in star, a winding has 1/√3 of its voltage.
TYPICAL_START = {
    "direct": {"lrc_pu": 7.0, "rx": 0.42, "start_share": 1.0},
    "star-delta": {"lrc_pu": 7.0, "rx": 0.42, "start_share": 1 / 3},
}
