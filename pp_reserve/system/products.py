"""Reserve for sale: the products, their terms in each step, and what a plan has sold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import pandas as pd

from pp_reserve.errors import bad_option, raise_any
from pp_reserve.system.declared import Positive, Share, problems_of
from pp_reserve.system.horizon import Length
from pp_reserve.system.validate import Instance


@dataclass(frozen=True, eq=False)
class ReserveProduct:
    """Reserve that the site may sell to the grid's operator. Give a list of them as `products=`.

    Args:
        name: Its column in `plan["product", "sold_mw"]`.
        price: For each MW and hour: a number, a Series by time, or a list with a value for each step.
        direction: "both" is the same MW each way, paid once.
        response_min: It must arrive within this time (default the plan's `response_min`).
        sustain_min: Storage sets aside the energy for a call of this length (default the plan's `sustain_min`).
        block: The MW sold stay the same through each such period of the clock, such as "4h".
        min_mw: The smallest bid.
        increment_mw: A bid is a whole multiple of this.
        called_share: How much of what is sold is called on average, in each of its directions.
    """

    name: Annotated[str, Instance(str, 'Give a text, such as "FCR"')]
    price: float | pd.Series | Sequence[float]
    direction: Literal["up", "down", "both"] = "both"
    response_min: Positive | None = None
    sustain_min: Positive | None = None
    block: Length | None = None
    min_mw: float = 0
    increment_mw: Positive | None = None
    called_share: Share = 0

    def __post_init__(self) -> None:
        problems = problems_of(ReserveProduct, vars(self))
        if not problems and not self.name.strip():
            problems.append(bad_option("name", "it is empty", 'Give a text, such as "FCR"'))
        if not problems and self.direction == "both" and self.called_share > 0.5:
            message = f"{self.called_share:g} each way is more than all of the time"
            problems.append(bad_option("called_share", message, "Give at most 0.5"))
        raise_any(problems)
