"""The three answers to "does it survive?"."""

from __future__ import annotations

from enum import IntEnum


class Verdict(IntEnum):
    """In this order, so that the verdict on several cases is the least of theirs."""

    NO = 0  # a bound or an exact search shows it
    UNPROVEN = 1
    YES = 2  # set points are known that hold every limit
