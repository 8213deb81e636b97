"""What remedies cost, where the user does not say."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields

from pp_reserve.errors import bad_option, nearest, raise_any
from pp_reserve.system.candidates import recovery_factor
from pp_reserve.system.validate import number


@dataclass(frozen=True)
class RemedyPrices:
    """Every default is assumed: a round figure in euros, with installation, that serves to rank the remedies."""

    battery_per_kw: float = 300
    battery_per_kwh: float = 400
    generator_per_kw: float = 600
    line_per_km: float = 100_000
    trafo_per_kva: float = 40
    fuel_per_unit: float = 3  # a litre of diesel, with its room in a tank
    interest: float = 0.06
    years: float = 15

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
        for name in set(given) & set(known):
            problems += number(name, given[name], high=1 if name == "interest" else 1e30, strict=name == "years")
        raise_any(problems)
        return cls(**given)

    def yearly(self, investment: float) -> float:
        return investment * recovery_factor(self.interest, self.years)
