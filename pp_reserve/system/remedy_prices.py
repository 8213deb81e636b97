"""What remedies cost, where the user does not say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Annotated, TypeAlias

from pp_reserve.errors import bad_option, nearest, raise_any
from pp_reserve.system.candidates import recovery_factor
from pp_reserve.system.declared import Positive, Share, problems_of
from pp_reserve.system.validate import Number

Price: TypeAlias = Annotated[float, Number(high=1e30)]


@dataclass(frozen=True)
class RemedyPrices:
    """Every default is assumed: a round figure in euros, with installation, that serves to rank the remedies."""

    battery_per_kw: Price = 300
    battery_per_kwh: Price = 400
    generator_per_kw: Price = 600
    line_per_km: Price = 100_000
    trafo_per_kva: Price = 40
    fuel_per_unit: Price = 3  # a litre of diesel, with its room in a tank
    interest: Share = 0.06
    years: Positive = 15

    @classmethod
    def of(cls, given: object) -> RemedyPrices:
        known = [field.name for field in fields(cls)]
        if given is None:
            return cls()
        if not isinstance(given, Mapping):
            raise_any([bad_option("prices", f"got {given!r}", f"Give numbers by name: {', '.join(known)}")])
        assert isinstance(given, Mapping)
        problems = [
            bad_option("prices", f"{name!r} is not known", nearest(name, known)) for name in given if name not in known
        ]
        raise_any(problems + problems_of(cls, given))
        return cls(**given)

    def yearly(self, investment: float) -> float:
        return investment * recovery_factor(self.interest, self.years)
